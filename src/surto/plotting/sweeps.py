"""A sweep's figures: its curves coloured by value, its outcomes against the value, and a heat map for two."""

import re
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from surto.datasets import ensemble, names, sweep
from surto.datasets.outbreaks import ENOUGH_MAJOR_RUNS, FEW_RUNS, threshold_fault
from surto.plotting import axes as look
from surto.plotting import peaks, unfinished
from surto.plotting.interventions import mark
from surto.plotting.labels import shortened
from surto.plotting.time_range import thinned, until_settled
from surto.scenario import dotted_keys
from surto.scenario.resolved import from_json
from surto.scenario.sweeps import iso_date, label
from surto.tables.formatting import outcome_labels, setting, short_key

_DIMENSIONS, _COMPARTMENTS, _CURVES, _NAMED = 3, 6, 41, 12
_MEDIAN_NOTE = (
    f"Each curve is of major outbreaks, or of all runs where fewer than {ENOUGH_MAJOR_RUNS} are major."
)
_DOTS_NOTE = "Dots mark the true peaks."


class _Cut(NamedTuple):
    """The sweep along some of its dimensions."""

    data: xr.Dataset
    held: str
    """The values of the others, in words."""


class _Outcome(NamedTuple):
    label: str
    values: np.ndarray
    band: Any = None
    beside: np.ndarray | None = None
    """Of runs: the median of all outbreaks; or the chance that branching theory gives."""


def draw_sweep_curves(figure: Figure, data: xr.Dataset) -> None:
    """Draw a panel for each compartment and swept key, with a curve for each of the key's values."""
    series, dims = names.compartments(data)[:_COMPARTMENTS], _varying(data)
    cuts = {dim: _cut(data, dim) for dim in dims}
    drawn_points = {
        dim: np.unique(np.linspace(0, data.sizes[dim] - 1, _CURVES).round().astype(int)) for dim in dims
    }
    points = {dim: [cuts[dim].data.isel({dim: k}) for k in drawn_points[dim]] for dim in dims}
    missed = {dim: np.array([peaks.are_missed(point) for point in points[dim]]) for dim in dims}
    by_kind = _splits_outbreaks(data)
    # The recorded peak is that of prevalence, which has a panel only if one compartment is infected.
    dotted = names.infected(data) if "runs" not in data.attrs and len(names.infected(data)) == 1 else []
    notes = [_MEDIAN_NOTE] * by_kind
    if any(each.any() for each in missed.values()):
        notes += [peaks.SWEEP_NOTE] + [_DOTS_NOTE] * any(name in series for name in dotted)
    titles = dict(zip(series, shortened(series, 30), strict=True))
    grid = look.lay_out(figure, data, len(dims) * len(series), 1, 1.15, 1.9, gap=0.72, notes=notes)
    for dim, panels in zip(dims, grid.reshape(len(dims), -1), strict=True):
        cut, chosen = cuts[dim], drawn_points[dim]
        paths = np.array([_paths(point, series, by_kind) for point in points[dim]])
        count = until_settled(data["time"].values, map(_filled, paths.reshape(-1, paths.shape[2])))
        is_log = _needs_log_time(cut.data)
        x = look.moments(data, data["time"].values[:count])
        scale = _colour_scale(data, dim) if len(chosen) > _NAMED else None
        by_rank = look.ORDERED(np.linspace(0, 1, len(chosen)))
        colours = by_rank if scale is None else scale.to_rgba(_positions(data, dim)[chosen])
        for name, axes, lines in zip(series, panels, paths.swapaxes(0, 1)[..., :count], strict=True):
            drawn = [
                axes.plot(*_known_points(x, line, is_log), color=colour, linewidth=1.2)[0]
                for line, colour in zip(lines, colours, strict=True)
            ]
            if name in dotted and missed[dim].any():
                tops = cut.data.isel({dim: chosen[missed[dim]]})
                where = look.moments(data, tops["peak_time"].values)
                axes.scatter(where, tops["peak"].values, 12, colours[missed[dim]], zorder=3)
            marks = mark(axes, data) if _keeps_its_timing(data) else {}
            axes.set(title=f"{titles[name]}{_whose(data)}{cut.held}", ylabel="People", xlim=(x[0], x[-1]))
            look.start_at_zero(axes)
            look.time_axis(axes, data)
            if is_log:
                peak_times = cut.data["peak_time"].values[chosen[missed[dim]]]  # These may precede x[1].
                first = (0.7 * peak_times[peak_times > 0]).min(initial=x[1])
                axes.set(xlim=(first, x[-1]), xscale="log")
                look.logarithmic(axes.xaxis)
        if marks and panels[1:].size:
            look.legend(panels[-1], marks)
        if scale is None:
            entries = dict(zip(_texts(data, dim)[chosen].tolist(), drawn, strict=True))
            look.legend(panels[0], entries, title=_name(data, dim))
        else:
            bar = figure.colorbar(scale, cax=panels[0].inset_axes((1.03, 0, 0.03, 1)))
            if isinstance(scale.norm, LogNorm):
                look.logarithmic(bar.ax.yaxis)
            bar.set_label(_name(data, dim) if _is_numeric(data, dim) else "Position in the list")


def draw_sweep_outcomes(figure: Figure, data: xr.Dataset) -> None:
    dims = _varying(data)
    major_label = "If major: median, 95%" if _centre(data) == "median" else "If major: mean"
    grid = look.lay_out(
        figure, data, 2 * len(dims), 2, 1.5, 0.3, gap=0.8, between=0.3, notes=unfinished.notes(data)
    )
    for dim, panels in zip(dims, grid.reshape(len(dims), -1), strict=True):
        cut = _cut(data, dim)
        x, name = _abscissa(cut.data, dim)
        order = np.argsort(x)
        style = ("o" if len(x) <= 30 else "") + ("-" if _is_numeric(data, dim) or len(x) > 30 else "")
        for axes, outcome in zip(panels, _outcomes(data, cut.data), strict=True):
            ours = axes.plot(x[order], outcome.values[order], style, color=look.BLUE, markersize=3.5)[0]
            if outcome.band is not None:
                axes.vlines(x, *outcome.band, color=look.BLUE, alpha=0.3, linewidth=3)
            if outcome.beside is not None:
                other = axes.plot(x[order], outcome.beside[order], "--", color=look.VERMILION, linewidth=1.1)
                texts = ("Runs, 95% CI", "Branching") if axes is panels[-1] else (major_label, "All")
                if axes in (panels[0], panels[-1]):
                    axes.legend([ours, *other], texts, fontsize=7.5, handlelength=1.6)
            elif axes is panels[0] and "runs" in data.attrs:
                text = f"All runs: {_centre(data)}" + ", 95%" * (outcome.band is not None)
                axes.legend([ours], [text], fontsize=7.5, handlelength=1.6)
            axes.set_ylim(look.limits_above_error(data, *axes.get_ylim()))
            axes.set(title=outcome.label, xlabel=name + cut.held)
            if np.isnan(outcome.values).all():
                axes.text(0.5, 0.5, "Undefined here", ha="center", transform=axes.transAxes)
                axes.set_xticks([])
                continue
            if name != "R0" and not _is_numeric(data, dim):
                _ticks(axes.xaxis, _texts(data, dim), x)
            elif _is_wide(x):
                axes.set_xscale("log")
                look.logarithmic(axes.xaxis)
        panels[-1].set_ylim(-0.03, 1.03)
        panels[-1].yaxis.set_major_formatter(PercentFormatter(1))


def draw_sweep_map(figure: Figure, data: xr.Dataset) -> None:
    across, up = _varying(data)[:2]
    cut, by_kind = _cut(data, across, up), _splits_outbreaks(data)
    grid = look.lay_out(figure, data, 2, 2, 1.9, 0.85, gap=0.8, between=0.75, notes=unfinished.notes(data))
    for axes, outcome in zip(grid.flat, _outcomes(data, cut.data), strict=True):
        is_chance = axes is grid[-1, -1]
        ends: dict[str, Any] = {"vmin": 0, "vmax": 1} if is_chance else {}
        image = axes.imshow(outcome.values.T, origin="lower", aspect="auto", interpolation="none", **ends)
        if np.isfinite(outcome.values).any():
            image.set_clim(look.limits_above_error(data, *image.get_clim()))
        axes.xaxis.labelpad = 0
        axes.set_facecolor("#dddddd")
        numbers = PercentFormatter(1) if is_chance else look.Plain()
        figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.05, 1)), format=numbers)
        whose = " if major" * (by_kind and not is_chance)
        title = outcome.label + whose + cut.held * (axes is grid[0, 0])
        axes.set(title=title, xlabel=_name(data, across), ylabel=_name(data, up))
        for axis, dim in ((axes.xaxis, across), (axes.yaxis, up)):
            _ticks(axis, _texts(data, dim), np.arange(data.sizes[dim]))


def has_map(data: xr.Dataset) -> bool:
    return len(_varying(data)) > 1


def _varying(data: xr.Dataset) -> list[str]:
    dims = list(sweep.swept(data))
    return [dim for dim in dims if data.sizes[dim] > 1][:_DIMENSIONS] or dims[:1]


def _cut(data: xr.Dataset, *dims: str) -> _Cut:
    """Each of the others stays at its value nearest to the scenario's own, or else at its first."""
    scenario, held = from_json(data.attrs["scenario"]), {}
    for dim in (dim for dim in sweep.swept(data) if dim not in dims):
        key = sweep.swept(data)[dim][0]
        own = dotted_keys.value_at(
            scenario.values, dotted_keys.find(key, scenario.values, scenario.model), None
        )
        own = scenario.system.constants.get(key, own) if _is_numeric(data, dim) else own
        held[dim] = int(np.argmin(_distances(data[key].values, own)))
    words = [
        f"{_name(data, dim)} = {_texts(data, dim)[k]}" if sweep.swept(data)[dim] == [dim] else f"case {k + 1}"
        for dim, k in held.items()
    ]
    return _Cut(data.isel(held), f", at {shortened(['; '.join(words)], 43)[0]}" if held else "")


def _distances(values: np.ndarray, own: Any) -> Any:
    if values.dtype.kind in "if" and isinstance(own, int | float):
        return np.nan_to_num(np.abs(values - own), nan=np.inf)
    dates = [iso_date(label(each)) for each in (own, *values.tolist())]
    days = np.array([date.toordinal() for date in dates if date])
    return (
        np.abs(days[1:] - days[0]) if all(dates) else [label(each) != label(own) for each in values.tolist()]
    )


def _splits_outbreaks(data: xr.Dataset) -> bool:
    """Tell whether the sweep has enough runs, and a fit threshold, to describe major outbreaks apart."""
    return data.attrs.get("runs", 0) > FEW_RUNS and bool(names.infected(data)) and not threshold_fault(data)


def _whose(data: xr.Dataset) -> str:
    """Return the part of a title that says what a curve of a stochastic sweep stands for."""
    if "runs" not in data.attrs:
        return ""
    if data.attrs["runs"] == 1:
        return ", in the one run"
    return ", the mean of the runs" if data.attrs["runs"] <= FEW_RUNS else ", the median of the runs"


def _paths(point: xr.Dataset, series: list[str], by_kind: bool) -> list[np.ndarray]:
    if "runs" not in point.attrs:
        return [point[name].values for name in series]
    lines = ensemble.bands(point, series).sel(statistic="mean" if point.attrs["runs"] <= FEW_RUNS else "50%")
    major = lines.sel(outbreak="major")
    if by_kind and _major_runs(point) >= ENOUGH_MAJOR_RUNS and np.isfinite(major.to_dataarray()).any():
        return [major[name].values for name in series]
    return [lines[name].sel(outbreak="all").values for name in series]


def _major_runs(data: xr.Dataset) -> np.ndarray:
    return np.round(sweep.own(data, "outbreak_probability").values * data.attrs["runs"])


def _known_points(x: np.ndarray, line: np.ndarray, is_log: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the points to draw of a curve. A logarithmic axis takes all the earliest, except time 0."""
    shown = np.union1d(thinned(line), np.arange(min(300 * is_log, len(line))))
    shown = shown[np.isfinite(line[shown]) & (shown >= is_log)]
    return x[shown], line[shown]


def _needs_log_time(data: xr.Dataset) -> bool:
    """Whether the quickest outbreaks would vanish beside the slowest."""
    if (
        "runs" in data.attrs
        or "peak_time" not in data
        or data["time"][0] != 0
        or names.dates(data, 0) is not None
    ):
        return False
    times = data["peak_time"].values[data["peak_time"].values > 0]
    return bool(len(times) and times.max() > 20 * times.min() and data["time"][-1] > 200 * times.min())


def _filled(path: np.ndarray) -> np.ndarray:
    """A point that lacks some of the times does not move during them."""
    known = np.flatnonzero(np.isfinite(path))
    return np.interp(np.arange(len(path)), known, path[known]) if len(known) else np.zeros(len(path))


def _outcomes(whole: xr.Dataset, data: xr.Dataset) -> list[_Outcome]:
    """List what the four panels show, for a cut through the whole sweep."""
    by_kind = _splits_outbreaks(whole)
    labels = {name: outcome_labels(names.unit(data))[name][:24] for name in names.CURVE_OUTCOMES}
    branching = sweep.own(data, "branching_outbreak_probability").values
    takes_off = _Outcome("Takes off (branching theory)", branching)
    if "runs" not in data.attrs:
        return [*(_Outcome(text, data[name].values) for name, text in labels.items()), takes_off]
    kind, found = "major" if by_kind else "all", []
    centre = "50%" if _centre(data) == "median" else "mean"
    has_band = _major_runs(data) >= ENOUGH_MAJOR_RUNS if by_kind else data.attrs["runs"] > FEW_RUNS
    for name, text in labels.items():
        middle, low, high = (sweep.statistic(data, name, kind, x).values for x in (centre, "2.5%", "97.5%"))
        middle = np.where(has_band, middle, np.nan) if by_kind else middle
        band = np.where(has_band, [low, high], np.nan) if np.any(has_band) else None
        beside = sweep.statistic(data, name, "all", centre).values if by_kind else None
        found.append(_Outcome(text, middle, band, beside))
    if not by_kind and threshold_fault(whole):
        return [*found, takes_off]
    chance = sweep.own(data, "outbreak_probability").values
    return [
        *found,
        _Outcome("Major outbreak", chance, ensemble.wilson(chance, data.attrs["runs"]), branching),
    ]


def _centre(data: xr.Dataset) -> str:
    """Name the statistic that stands for a point's runs, as in the table. Totals alone have no median."""
    return "mean" if data.attrs["keep"] == "totals" else "median"


def _abscissa(data: xr.Dataset, dim: str) -> tuple[np.ndarray, str]:
    """Listed cases stand at their R0, where that tells them apart."""
    r0 = sweep.own(data, "R0").values
    is_listed = sweep.swept(data)[dim] != [dim]
    if is_listed and np.isfinite(r0).all() and (np.diff(np.sort(r0)) > 1e-6 * np.sort(r0)[1:]).all():
        return r0, "R0"
    return _positions(data, dim), _name(data, dim)


def _is_numeric(data: xr.Dataset, dim: str) -> bool:
    return (
        sweep.swept(data)[dim] == [dim]
        and data[dim].dtype.kind in "if"
        and bool(np.isfinite(data[dim]).all())
    )


def _positions(data: xr.Dataset, dim: str) -> np.ndarray:
    return data[dim].values if _is_numeric(data, dim) else np.arange(1, data.sizes[dim] + 1)


def _is_wide(values: np.ndarray) -> bool:
    """Whether they were chosen on a logarithmic scale."""
    least, middle, most = np.quantile(values, [0, 0.5, 1])
    return bool(least > 0 and most > 15 * least and middle < 0.3 * most)


def _colour_scale(data: xr.Dataset, dim: str) -> ScalarMappable:
    values = _positions(data, dim)
    return ScalarMappable(
        (LogNorm if _is_wide(values) else Normalize)(values.min(), values.max()), look.ORDERED
    )


def _name(data: xr.Dataset, dim: str) -> str:
    dims = sweep.swept(data)
    texts = shortened((", ".join(map(short_key, each)) for each in dims.values()), 40)
    return texts[list(dims).index(dim)]


def _texts(data: xr.Dataset, dim: str) -> np.ndarray:
    columns = (_settings(data[key].values) for key in sweep.swept(data)[dim])
    return np.array(shortened(map(", ".join, zip(*columns, strict=True)), 24))


def _settings(values: np.ndarray) -> list[str]:
    """Write the values of a swept key, with more digits than usual if that is needed to tell them apart."""
    texts = list(map(setting, values))
    for digits in range(7, 18) if values.dtype.kind in "if" else ():
        if len(set(texts)) >= len(np.unique(values)):
            break
        texts = [f"{value:.{digits}g}" for value in values]
    return texts


def _ticks(axis: Any, texts: np.ndarray, places: np.ndarray) -> None:
    most = 8 if axis.axis_name == "y" else max(2, 32 // (2 + max(map(len, texts))))
    if most < len(texts) <= 10 and max(map(len, texts)) <= 7:
        most = 10
        axis.set_tick_params(labelsize=7, labelrotation=45 * (axis.axis_name == "x"), pad=1)
    every = -(-len(texts) // most)
    axis.set_ticks(places[::every], texts[::every])


def _keeps_its_timing(data: xr.Dataset) -> bool:
    """Whether the interventions surely come at the same times at every point."""
    tables = from_json(data.attrs["scenario"]).values.get("interventions", ())
    timings = [table.get(key, "") for table in tables for key in ("start", "end", "at", "every", "times")]
    swept = " ".join(key for each in sweep.swept(data).values() for key in each)
    shifts = re.search(r"\btime\.(start|origin|unit)|\binterventions(?!\S*\.(scale|set|move)\b)", swept)
    return not shifts and not re.search(r"[^\W\d]", str(timings))
