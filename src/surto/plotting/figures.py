"""Which figures a result has, and their files."""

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

from surto.datasets import strata
from surto.datasets.names import infected
from surto.errors import SurtoError, suggest
from surto.execution.reference_solution import curve_beside, refined
from surto.locale.language import ENGLISH, Language
from surto.plotting import fits, individuals, single_runs, sweeps
from surto.plotting import strata as strata_figures
from surto.plotting.axes import STYLE
from surto.plotting.final_sizes import draw_final_sizes, has_final_sizes
from surto.plotting.histograms import draw_histograms, outcomes_of
from surto.plotting.lettering import translate
from surto.plotting.sensitivity_and_solvers import draw_indices, draw_work_precision
from surto.plotting.time_series import draw_curves, draw_law, draw_quasi_stationary, draw_rt
from surto.tables.cases import draw_cases
from surto.waiting import awaited, started

_DPI = 200

ByKind = Mapping[str, xr.Dataset | None]


def plot(data: xr.Dataset, name: str | None) -> Figure:
    """On a figure of pyplot's, so that `plt.show()` and notebooks find it."""
    from matplotlib import pyplot

    kind = data.attrs["kind"]
    found = _drawings(
        {"curve": curve_beside(data) if kind in ("ensemble", "law") else None, kind: data}, kind == "ensemble"
    )
    drawings = {each.removeprefix(f"{kind}_"): draw for each, draw in found.items()}
    if name is None:
        defaults = ("outcomes", "curves", "quasi_stationary", "final_size") if kind == "law" else drawings
        name = next((each for each in defaults if each in drawings), None)
    if name is None and kind == "sweep":
        raise SurtoError("this sweep has no outcomes to draw, and kept no curves", hint="Set keep to paths.")
    if name is None:
        raise SurtoError(
            "this result has no law to draw", hint="Ask exact for more parts, such as final_size."
        )
    if name not in drawings:
        raise SurtoError(
            f"this result has no figure '{name}'", hint=suggest(name, drawings, "figures that it has")
        )
    with matplotlib.rc_context(STYLE):
        figure = pyplot.figure()
        drawings[name](figure)
    return figure


def images(results: ByKind, language: Language = ENGLISH) -> dict[str, dict[str, bytes]]:
    """Each figure as SVG and PNG. One is compressed while the next is drawn."""
    drawn = {}
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the SVG file still has the text
        for name, draw in _drawings(results).items():
            figure, svg = Figure(dpi=_DPI), io.BytesIO()
            draw(figure)
            translate(figure, language)
            canvas = FigureCanvasAgg(figure)
            canvas.draw()
            png = started(_png, np.array(canvas.buffer_rgba()))
            figure.savefig(svg, format="svg", metadata={"Date": None})
            drawn[name] = svg, png
    return {name: {"svg": svg.getvalue(), "png": awaited(png)} for name, (svg, png) in drawn.items()}


def animation(runs: xr.Dataset | None, language: Language = ENGLISH) -> bytes | None:
    """A GIF, of an ensemble in a space."""
    if runs is None or individuals.kind_of(runs) != "space":
        return None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        return individuals.animation(strata.totals(runs), language)


def _drawings(given: ByKind, of_runs: bool = False) -> dict[str, Callable[[Figure], None]]:
    if (coarse := given.get("curve")) is not None:
        given = {**given, "curve": refined(coarse)}
    results = {kind: None if data is None else strata.totals(data) for kind, data in given.items()}
    curve, runs, law = (results.get(kind) for kind in ("curve", "ensemble", "law"))
    found: dict[str, Callable[[Figure], None]] = {}
    if runs is None and law is not None and "count_law" in law:
        found["curves"] = partial(draw_law, curve=curve, law=law)
    elif runs is not None and single_runs.are_few(runs):
        found["curves"] = partial(_draw_few_runs, curve=curve, runs=runs)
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
    found |= strata_figures.drawings(given.get("curve"), given.get("ensemble"), of_runs)
    found |= individuals.drawings(runs)
    if (sweep := results.get("sweep")) is not None:
        if "events" in sweep:
            found["sweep_curves"] = partial(sweeps.draw_sweep_curves, data=sweep)
        if infected(sweep):
            found["sweep_outcomes"] = partial(sweeps.draw_sweep_outcomes, data=sweep)
        if infected(sweep) and sweeps.has_map(sweep):
            found["sweep_map"] = partial(sweeps.draw_sweep_map, data=sweep)
    if (fit := results.get("fit")) is not None:
        found |= fits.drawings(fit)
    for kind, name, draw in (
        ("cases", "cases", draw_cases),
        ("sensitivity", "indices", draw_indices),
        ("solvers", "work_precision", draw_work_precision),
    ):
        if (data := results.get(kind)) is not None:
            found[name] = partial(draw, data=data)
    return found


def _draw_few_runs(figure: Figure, curve: xr.Dataset | None, runs: xr.Dataset) -> None:
    """Draw the runs beside the ODE solution, even in a report that has only the runs."""
    if curve is None and (solved := curve_beside(runs)) is not None:
        curve = strata.totals(refined(solved))
    single_runs.draw_runs(figure, curve, runs)


def _png(pixels: np.ndarray) -> bytes:
    image = io.BytesIO()
    imsave(image, pixels, format="png", dpi=_DPI, origin="upper", pil_kwargs={"compress_level": 3})
    return image.getvalue()
