"""Chooses the figures of an outbreak, and renders any figure on the screen or as image files."""

import io
import warnings
from collections.abc import Callable, Mapping
from functools import partial

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from surto.datasets.strata import totals
from surto.plotting import individuals, single_runs, strata
from surto.plotting.axes import STYLE
from surto.plotting.final_sizes import draw_final_sizes, has_final_sizes
from surto.plotting.histograms import draw_histograms, outcomes_of
from surto.plotting.time_series import draw_curves, draw_law, draw_quasi_stationary, draw_rt
from surto.waiting import awaited, started

_DPI = 200

Drawing = Callable[[Figure], None]
"""A function that fills an empty figure."""


def outbreak_drawings(
    ode: xr.Dataset | None, ensemble: xr.Dataset | None, law: xr.Dataset | None, prefer_runs: bool
) -> dict[str, Drawing]:
    """Return the figures of an ODE solution, runs and exact distributions, any of which may be missing.

    The figures of patches and groups show the ODE solution, or with `prefer_runs` the mean of any runs.
    """
    curve, runs = (None if data is None else totals(data) for data in (ode, ensemble))
    found: dict[str, Drawing] = {}
    if runs is None and law is not None and "count_law" in law:
        found["curves"] = partial(draw_law, curve=curve, law=law)
    elif runs is not None and single_runs.are_few(runs):
        found["curves"] = partial(single_runs.draw_runs, curve=curve, runs=runs)
    elif runs is not None or (curve is not None and law is None):
        found["curves"] = partial(draw_curves, curve=curve, runs=runs)
    if curve is not None and "Rt" in curve and (curve["Rt"] < float("inf")).any():
        found["Rt"] = partial(draw_rt, curve=curve)
    if has_final_sizes(runs, law):
        found["final_size"] = partial(draw_final_sizes, curve=curve, runs=runs, law=law)
    if bars := outcomes_of(runs, law):
        found["outcomes"] = partial(draw_histograms, bars=bars, curve=curve, runs=runs, law=law)
    if law is not None and "quasi_stationary_law" in law:
        found["quasi_stationary"] = partial(draw_quasi_stationary, law=law)
    return found | strata.drawings(ode, ensemble, prefer_runs) | individuals.drawings(runs)


def draw_on_pyplot(draw: Drawing) -> Figure:
    """Draw on a new figure of pyplot's, so that `pyplot.show()` and notebooks find it."""
    from matplotlib import pyplot

    with matplotlib.rc_context(STYLE):
        figure = pyplot.figure()
        draw(figure)
    return figure


def render_images(drawings: Mapping[str, Drawing]) -> dict[str, dict[str, bytes]]:
    """Return each figure as "svg" and as "png". A thread compresses one image while the next is drawn."""
    drawn = {}
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The SVG file still has the text.
        for name, draw in drawings.items():
            figure, svg = Figure(dpi=_DPI), io.BytesIO()
            draw(figure)
            canvas = FigureCanvasAgg(figure)
            canvas.draw()
            png = started(_png, np.array(canvas.buffer_rgba()))
            figure.savefig(svg, format="svg", metadata={"Date": None})
            drawn[name] = svg, png
    return {name: {"svg": svg.getvalue(), "png": awaited(png)} for name, (svg, png) in drawn.items()}


def _png(pixels: np.ndarray) -> bytes:
    image = io.BytesIO()
    imsave(image, pixels, format="png", dpi=_DPI, origin="upper", pil_kwargs={"compress_level": 3})
    return image.getvalue()
