"""Draws matplotlib figures from the datasets of results. Nothing here runs an engine.

A figure is a `draw_*` function that fills an empty `Figure`. `figures.py` chooses the figures of an outbreak
and renders any figure; `theme.py` holds the colours, the layout and the axes that all figures share, and
`ticks.py` their tick labels. Most other files draw one family of figures, such as `time_series.py`,
`histograms.py`, `sweeps.py` and `fits.py`.

Throughout, `ode` is the dataset of a deterministic (ODE) solution, `runs` that of an ensemble of stochastic
runs, and `exact` that of the exact distributions from the master equation.

Text is translated as it is drawn, and tick labels as they are rendered, so a language must stay active from
the drawing of a figure until it is saved.
"""
