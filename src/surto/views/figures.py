"""Which figures a result has, and their files."""

import io
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from surto.errors import SurtoError, SurtoWarning, suggest
from surto.results import names
from surto.scenario.scenario import from_json
from surto.studies.solve import solve
from surto.views.axes import STYLE
from surto.views.curves import draw_curves, draw_rt
from surto.views.histograms import draw_histograms

FIGURES = ("curves", "Rt", "outcomes")
FORMATS = ("svg", "png")

_DPI = 200


def plot(data: xr.Dataset, name: str) -> Figure:
    """On a figure of pyplot's, so that `plt.show()` and notebooks find it."""
    from matplotlib import pyplot

    is_curve = data.attrs["kind"] == "curve"
    drawings = _drawings(data, None) if is_curve else _drawings(_curve_of(data), data)
    if name not in drawings:
        raise SurtoError(
            f"this result has no figure '{name}'", hint=suggest(name, drawings, "figures that it has")
        )
    with matplotlib.rc_context(STYLE):
        figure = pyplot.figure()
        drawings[name](figure)
    return figure


def images(curve: xr.Dataset | None, runs: xr.Dataset | None) -> dict[str, dict[str, bytes]]:
    """Each figure in each format."""
    found: dict[str, dict[str, bytes]] = {}
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the SVG file still has the text
        for name, draw in _drawings(curve, runs).items():
            figure = Figure()
            draw(figure)
            found[name] = {kind: _image(figure, kind) for kind in FORMATS}
    return found


def _drawings(curve: xr.Dataset | None, runs: xr.Dataset | None) -> dict[str, Callable[[Figure], None]]:
    found: dict[str, Callable[[Figure], None]] = {"curves": partial(draw_curves, curve=curve, runs=runs)}
    if curve is not None and "Rt" in curve and (curve["Rt"] < float("inf")).any():
        found["Rt"] = partial(draw_rt, curve=curve)
    if runs is not None and names.infected(runs):
        found["outcomes"] = partial(draw_histograms, runs=runs)
    return found


def _curve_of(runs: xr.Dataset) -> xr.Dataset | None:
    """None for the rare model whose runs are sound though its equations are not."""
    with suppress(SurtoError), warnings.catch_warnings():
        warnings.simplefilter("ignore", SurtoWarning)
        return solve(from_json(runs.attrs["scenario"])).data
    return None


def _image(figure: Figure, kind: str) -> bytes:
    image = io.BytesIO()
    options = {"metadata": {"Date": None}} if kind == "svg" else {"pil_kwargs": {"compress_level": 3}}
    figure.savefig(image, format=kind, dpi=_DPI, **options)
    return image.getvalue()
