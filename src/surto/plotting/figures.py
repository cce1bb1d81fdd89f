"""Chooses the figures of an outbreak, and renders any figure on the screen or as image files."""

import io
from collections.abc import Mapping
from functools import partial

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from surto.datasets.strata import totals
from surto.plotting import individuals, single_runs, strata, theme, time_series
from surto.plotting.final_sizes import draw_final_sizes, has_final_sizes
from surto.plotting.histograms import draw_histograms, outcome_histograms
from surto.plotting.theme import Drawing
from surto.waiting import awaited, started

_DPI = 200


def outbreak_drawings(
    ode: xr.Dataset | None, runs: xr.Dataset | None, exact: xr.Dataset | None, prefer_runs: bool
) -> dict[str, Drawing]:
    """Return the figures by name of an ODE solution, runs and exact distributions. Any may be None.

    Each is a function that fills an empty figure, and is included only if the datasets hold what it needs.
    The figures of patches and groups show the ODE solution, or with `prefer_runs` the mean of any runs. All
    other figures show totals over the patches and groups. In the names of variables, a "law" is a probability
    distribution.
    """
    of_strata = strata.drawings(ode, runs, prefer_runs)
    ode, runs = (None if data is None else totals(data) for data in (ode, runs))
    drawings: dict[str, Drawing] = {}
    if runs is None and exact is not None and "count_law" in exact:
        drawings["curves"] = partial(time_series.draw_exact_bands, ode=ode, exact=exact)
    elif runs is not None and single_runs.has_few_runs(runs):
        drawings["curves"] = partial(single_runs.draw_runs, ode=ode, runs=runs)
    elif runs is not None or (ode is not None and exact is None):
        drawings["curves"] = partial(time_series.draw_curves, ode=ode, runs=runs)
    if ode is not None and "Rt" in ode and (ode["Rt"] < np.inf).any():
        drawings["Rt"] = partial(time_series.draw_rt, ode=ode)
    if has_final_sizes(runs, exact):
        drawings["final_size"] = partial(draw_final_sizes, ode=ode, runs=runs, exact=exact)
    if histograms := outcome_histograms(runs, exact):
        drawings["outcomes"] = partial(
            draw_histograms, histograms=histograms, ode=ode, runs=runs, exact=exact
        )
    if exact is not None and "quasi_stationary_law" in exact:
        drawings["quasi_stationary"] = partial(time_series.draw_quasi_stationary, exact=exact)
    drawings |= of_strata
    if runs is not None and individuals.individuals_kind(runs) and "infection_probability" in runs:
        drawings["nodes"] = partial(individuals.draw_nodes, runs=runs)
    return drawings


def draw_on_pyplot(draw: Drawing) -> Figure:
    """Draw on a new figure of pyplot's, so that `pyplot.show()` and notebooks find it."""
    from matplotlib import pyplot

    with matplotlib.rc_context(theme.RC_PARAMS):
        figure = pyplot.figure()
        draw(figure)
    return figure


def render_images(drawings: Mapping[str, Drawing]) -> dict[str, dict[str, bytes]]:
    """Return each figure as "svg" and as "png". A thread compresses one image while the next is drawn.

    The SVG has no date in it, so that the same figure always gives the same bytes.
    """
    images = {}
    with theme.rendering():
        for name, draw in drawings.items():
            figure, svg = Figure(dpi=_DPI), io.BytesIO()
            draw(figure)
            canvas = FigureCanvasAgg(figure)
            canvas.draw()
            png = started(_png, np.array(canvas.buffer_rgba()))
            figure.savefig(svg, format="svg", metadata={"Date": None})
            images[name] = svg, png
    return {name: {"svg": svg.getvalue(), "png": awaited(png)} for name, (svg, png) in images.items()}


def _png(pixels: np.ndarray) -> bytes:
    """Encode pixels[row, column, RGBA] as a PNG, at a level of compression that favours speed over size."""
    image = io.BytesIO()
    imsave(image, pixels, format="png", dpi=_DPI, origin="upper", pil_kwargs={"compress_level": 3})
    return image.getvalue()
