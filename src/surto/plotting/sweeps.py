"""A sweep's figures: time series coloured by value, outcomes against the value, and heat maps of two keys."""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axis import Axis, XAxis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from surto.datasets import ensemble, names, sweep
from surto.datasets.outbreaks import ENOUGH_MAJOR_RUNS, FEW_RUNS, threshold_fault
from surto.locale import N_, _
from surto.plotting import peaks, theme, ticks, unfinished
from surto.plotting import sweep_slices as slices
from surto.plotting.interventions import mark_interventions
from surto.plotting.labels import shortened
from surto.plotting.time_range import thinned, until_settled
from surto.scenario.resolved import from_json
from surto.tables.formatting import outcome_labels

_MAX_COMPARTMENTS, _MAX_LINES, _MAX_LEGEND_ENTRIES = 6, 41, 12
_MAJOR_NOTE = N_(
    "Each curve is of major outbreaks, or of all runs where fewer than {count} are major.",
    count=ENOUGH_MAJOR_RUNS,
)
_DOTS_NOTE = N_("Dots mark the true peaks.")


class _Outcome(NamedTuple):
    """What one panel shows at each point of a slice."""

    label: str
    values: np.ndarray
    interval: ArrayLike | None = None
    """The low and the high ends of a 95% interval, for a sweep of runs."""
    comparison: np.ndarray | None = None
    """A dashed line for a sweep of runs: the same statistic of all outbreaks, or branching theory's value."""


def draw_sweep_curves(figure: Figure, data: xr.Dataset) -> None:
    """Draw time series coloured by the swept value, in a panel for each drawn dimension and compartment.

    The figure has at most three swept dimensions (`slices.drawn_dims`), the first `_MAX_COMPARTMENTS`
    compartments, and `_MAX_LINES` evenly chosen values of each dimension. While one dimension varies, the
    others are held at one value. A point of the sweep is one choice of all the values. Its line is the ODE
    solution, or the centre of its runs: of the major outbreaks, if there are enough.

    Where the output times miss a peak, a note says so, and a dot may mark the true peak. Time is on a
    logarithmic axis if the quickest outbreaks would otherwise vanish, and that axis starts before the
    earliest missed peak. Interventions are marked only if their times are the same at every point. A colour
    bar replaces the legend if there are many lines.
    """
    series, dims = names.compartments(data)[:_MAX_COMPARTMENTS], slices.drawn_dims(data)
    by_dim = {dim: slices.slice_along(data, dim) for dim in dims}
    chosen_by_dim = {
        x: np.unique(np.linspace(0, data.sizes[x] - 1, _MAX_LINES).round().astype(int)) for x in dims
    }
    points = {dim: [by_dim[dim].data.isel({dim: k}) for k in chosen_by_dim[dim]] for dim in dims}
    missed = {dim: np.array([peaks.are_missed(point) for point in points[dim]]) for dim in dims}
    by_kind = _splits_outbreaks(data)
    # The recorded peak is that of prevalence, which has a panel only if one compartment is infected.
    dotted = names.infected(data) if "runs" not in data.attrs and len(names.infected(data)) == 1 else []
    notes = [_MAJOR_NOTE] * by_kind
    if any(is_missed.any() for is_missed in missed.values()):
        notes += [peaks.SWEEP_NOTE] + [_DOTS_NOTE] * any(name in series for name in dotted)
    titles = {name: _with_statistic(x, data) for name, x in zip(series, shortened(series, 30), strict=True)}
    grid = theme.lay_out(
        figure, data, len(dims) * len(series), height=1.15, right=1.9, row_gap=0.72, notes=notes
    )
    for dim, panels in zip(dims, grid.reshape(len(dims), -1), strict=True):
        (sliced, held), chosen = by_dim[dim], chosen_by_dim[dim]
        missed_points = sliced.isel({dim: chosen[missed[dim]]})
        paths = np.array([_paths(point, series, by_kind) for point in points[dim]])  # [point, series, time]
        count = until_settled(data["time"].values, map(_without_gaps, paths.reshape(-1, paths.shape[2])))
        x, is_log = theme.time_positions(data, data["time"].values[:count]), _needs_log_time(sliced)
        scale = _colour_scale(data, dim) if len(chosen) > _MAX_LEGEND_ENTRIES else None
        by_rank = theme.ORDERED(np.linspace(0, 1, len(chosen)))
        colours = by_rank if scale is None else scale.to_rgba(slices.positions(data, dim)[chosen])
        for name, axes, lines in zip(series, panels, paths.swapaxes(0, 1)[..., :count], strict=True):
            drawn = [
                axes.plot(*_points_to_draw(x, line, is_log), color=colour, linewidth=1.2)[0]
                for line, colour in zip(lines, colours, strict=True)
            ]
            if name in dotted and missed[dim].any():
                peak_x = theme.time_positions(data, missed_points["peak_time"].values)
                axes.scatter(peak_x, missed_points["peak"].values, 12, colours[missed[dim]], zorder=3)
            marks = mark_interventions(axes, data) if _has_fixed_timing(data) else {}
            axes.set(title=titles[name] + held, ylabel=_("People"), xlim=(x[0], x[-1]))
            theme.start_at_zero(axes)
            theme.time_axis(axes, data)
            if is_log:
                peak_times = missed_points["peak_time"].values  # These may precede x[1].
                first = (0.7 * peak_times[peak_times > 0]).min(initial=x[1])
                axes.set(xlim=(first, x[-1]), xscale="log")
                theme.log_ticks(axes.xaxis)
        if marks and panels[1:].size:
            theme.legend(panels[-1], marks)
        if scale is None:
            entries = dict(zip(slices.value_labels(data, dim)[chosen].tolist(), drawn, strict=True))
            theme.legend(panels[0], entries, title=slices.dim_label(data, dim))
        else:
            bar = figure.colorbar(scale, cax=panels[0].inset_axes((1.03, 0, 0.03, 1)), format=ticks.Scalar())
            if isinstance(scale.norm, LogNorm):
                theme.log_ticks(bar.ax.yaxis)
            bar.set_label(
                slices.dim_label(data, dim) if slices.is_numeric(data, dim) else _("Position in the list")
            )


def draw_sweep_outcomes(figure: Figure, data: xr.Dataset) -> None:
    """Draw the peak, its time, the final size and the probability of a major outbreak against swept values.

    Each of at most three swept dimensions (`slices.drawn_dims`) has these four panels, with the other
    dimensions held at one value. The ODE's probability is that of branching theory. A sweep of runs also has
    vertical bars for 95% intervals, and dashed lines for comparison: the statistic of all the runs beside
    that of the major outbreaks, and branching theory's probability beside the runs' share.

    Up to 30 values are dots, which are joined if the values are numbers, and more are just a line. Listed
    cases stand at their R0 if those differ. Values that seem to be spaced logarithmically get such an axis.
    """
    dims = slices.drawn_dims(data)
    sizes = theme.Style(height=1.5, right=0.3, row_gap=0.8, column_gap=0.3)
    grid = theme.lay_out(figure, data, 2 * len(dims), 2, notes=unfinished.notes(data), **sizes)
    for dim, panels in zip(dims, grid.reshape(len(dims), -1), strict=True):
        (sliced, held), is_numeric = slices.slice_along(data, dim), slices.is_numeric(data, dim)
        x, xlabel = _horizontal_axis(sliced, dim)
        order = np.argsort(x)
        style = ("o" if len(x) <= 30 else "") + ("-" if is_numeric or len(x) > 30 else "")
        for axes, outcome in zip(panels, _outcomes(data, sliced), strict=True):
            lines = axes.plot(x[order], outcome.values[order], style, color=theme.BLUE, markersize=3.5)
            if outcome.interval is not None:
                axes.vlines(x, *np.asarray(outcome.interval), color=theme.BLUE, alpha=0.3, linewidth=3)
            if outcome.comparison is not None:
                lines += axes.plot(
                    x[order], outcome.comparison[order], "--", color=theme.VERMILION, linewidth=1.1
                )
            if axes is panels[0] and "runs" in data.attrs:
                axes.legend(lines, _statistic_labels(data, outcome), fontsize=7.5, handlelength=1.6)
            elif axes is panels[-1] and outcome.comparison is not None:
                axes.legend(lines, [_("Runs, 95% CI"), _("Branching")], fontsize=7.5, handlelength=1.6)
            axes.set_ylim(theme.limits_above_error(data, *axes.get_ylim()))
            axes.set(title=outcome.label, xlabel=xlabel + held)
            if np.isnan(outcome.values).all():
                theme.write_in_centre(axes, _("Undefined here"))
                axes.set_xticks([])
            elif xlabel != "R0" and not is_numeric:
                _value_ticks(axes.xaxis, slices.value_labels(data, dim), x)
            elif _is_log_spaced(x):
                axes.set_xscale("log")
                theme.log_ticks(axes.xaxis)
        panels[-1].set_ylim(-0.03, 1.03)
        panels[-1].yaxis.set_major_formatter(ticks.Percent(1))


def draw_sweep_map(figure: Figure, data: xr.Dataset) -> None:
    """Draw heat maps of the peak, its time, the final size and the probability of a major outbreak.

    The axes are the first two swept dimensions that have several values, and any others are held at one
    value. Each value has a cell of equal size, and a cell is grey where the outcome is undefined.
    """
    x_dim, y_dim = slices.drawn_dims(data)[:2]
    (sliced, held), by_kind = slices.slice_along(data, x_dim, y_dim), _splits_outbreaks(data)
    sizes = theme.Style(height=1.9, right=0.85, row_gap=0.8, column_gap=0.75)
    grid = theme.lay_out(figure, data, 2, 2, notes=unfinished.notes(data), **sizes)
    for axes, outcome in zip(grid.flat, _outcomes(data, sliced), strict=True):
        is_probability = axes is grid[-1, -1]
        limits = {"vmin": 0, "vmax": 1} if is_probability else {}
        image = axes.imshow(outcome.values.T, origin="lower", aspect="auto", interpolation="none", **limits)
        if np.isfinite(outcome.values).any():
            image.set_clim(theme.limits_above_error(data, *image.get_clim()))
        axes.xaxis.labelpad = 0
        formatter = ticks.Percent(1) if is_probability else ticks.Plain()
        figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.05, 1)), format=formatter)
        title = (
            _("{title} if major", title=outcome.label) if by_kind and not is_probability else outcome.label
        )
        axes.set(title=title + held if axes is grid[0, 0] else title, facecolor="#dddddd")
        for axis, dim in ((axes.xaxis, x_dim), (axes.yaxis, y_dim)):
            axis.set_label_text(slices.dim_label(data, dim))
            _value_ticks(axis, slices.value_labels(data, dim), np.arange(data.sizes[dim]))


def has_map(data: xr.Dataset) -> bool:
    """Tell whether at least two dimensions have several values, as a heat map needs."""
    return len(slices.drawn_dims(data)) > 1


def _splits_outbreaks(data: xr.Dataset) -> bool:
    """Tell whether the sweep has enough runs, and a usable threshold, to describe major outbreaks apart."""
    return data.attrs.get("runs", 0) > FEW_RUNS and bool(names.infected(data)) and not threshold_fault(data)


def _with_statistic(title: str, data: xr.Dataset) -> str:
    """Add to a title what a line stands for, if the sweep is of stochastic runs."""
    if "runs" not in data.attrs:
        return title
    if data.attrs["runs"] == 1:
        return _("{title}, in the one run", title=title)
    if data.attrs["runs"] <= FEW_RUNS:
        return _("{title}, the mean of the runs", title=title)
    return _("{title}, the median of the runs", title=title)


def _statistic_labels(data: xr.Dataset, outcome: _Outcome) -> list[str]:
    """Return the labels of an outcome's one or two lines in a sweep of runs.

    There are two lines if the outcome has a `comparison`: the major outbreaks, and then all the runs.
    """
    if outcome.comparison is not None:
        return [_("If major: median, 95%") if _has_medians(data) else _("If major: mean"), _("All")]
    label = _("All runs: median") if _has_medians(data) else _("All runs: mean")
    return [label if outcome.interval is None else f"{label}, 95%"]


def _has_medians(data: xr.Dataset) -> bool:
    """Tell whether a point's runs are shown by their median, as in the table. keep="totals" has none."""
    return bool(data.attrs["keep"] != "totals")


def _paths(point: xr.Dataset, series: list[str], by_kind: bool) -> list[np.ndarray]:
    """Return the line over time of each series at one point of the sweep, which is one choice of its values.

    It is the ODE solution, the mean of up to `FEW_RUNS` runs, or the median of more. With `by_kind`, the
    median is of the major outbreaks alone, if the point has enough of them.
    """
    if "runs" not in point.attrs:
        return [point[name].values for name in series]
    lines = ensemble.bands(point, series).sel(statistic="mean" if point.attrs["runs"] <= FEW_RUNS else "50%")
    major = lines.sel(outbreak="major")
    if by_kind and _major_runs(point) >= ENOUGH_MAJOR_RUNS and np.isfinite(major.to_dataarray()).any():
        return [major[name].values for name in series]
    return [lines[name].sel(outbreak="all").values for name in series]


def _major_runs(data: xr.Dataset) -> np.ndarray:
    """Count the major outbreaks at each point."""
    counts: np.ndarray = np.round(sweep.variable(data, "outbreak_probability").values * data.attrs["runs"])
    return counts


def _points_to_draw(x: np.ndarray, line: np.ndarray, is_log: bool) -> tuple[np.ndarray, np.ndarray]:
    """Thin a line and drop its gaps, and return the x and the y of the points that are left.

    A logarithmic time axis (`is_log`) stretches the start, so the first 300 points are all kept, except the
    one at time 0, which has no place on it.
    """
    shown = np.union1d(thinned(line), np.arange(min(300 * is_log, len(line))))
    shown = shown[np.isfinite(line[shown]) & (shown >= is_log)]
    return x[shown], line[shown]


def _needs_log_time(data: xr.Dataset) -> bool:
    """Tell whether the quickest outbreaks would vanish beside the slowest on a linear time axis.

    The heuristic is that the latest peak comes over 20 times as late as the earliest, and the end over 200
    times. It applies only to ODE solutions whose times start at 0 and are not dates.
    """
    starts_at_zero = data["time"][0] == 0 and names.dates(data, 0) is None
    if "runs" in data.attrs or "peak_time" not in data or not starts_at_zero:
        return False
    times = data["peak_time"].values[data["peak_time"].values > 0]
    return bool(len(times) and times.max() > 20 * times.min() and data["time"][-1] > 200 * times.min())


def _without_gaps(path: np.ndarray) -> np.ndarray:
    """Interpolate over the times that a point lacks, so that they do not count as movement."""
    known = np.flatnonzero(np.isfinite(path))
    return np.interp(np.arange(len(path)), known, path[known]) if len(known) else np.zeros(len(path))


def _outcomes(data: xr.Dataset, sliced: xr.Dataset) -> list[_Outcome]:
    """List the peak, its time, the final size and the probability of a major outbreak, over a sweep's slice.

    `data` is the whole sweep, and `sliced` the part to draw. For runs, each of the first three is a median
    (or a mean, with keep="totals") with the middle 95% of the runs, if there are enough runs for that. If
    major outbreaks can be told apart, it is of those alone, is NaN where they are too few, and is compared
    with the same statistic of all the runs.

    The probability is the share of runs that were major, with Wilson's 95% interval, and is compared with
    that of branching theory. The theory stands alone for ODE solutions, and if the outbreak threshold is
    unusable.
    """
    by_kind = _splits_outbreaks(data)
    labels = {name: outcome_labels(names.unit(data))[name][:24] for name in names.ODE_OUTCOMES}
    branching = sweep.variable(sliced, "branching_outbreak_probability").values
    takes_off = _Outcome(_("Takes off (branching theory)"), branching)
    if "runs" not in data.attrs:
        return [*(_Outcome(label, sliced[name].values) for name, label in labels.items()), takes_off]
    kind, centre, outcomes = "major" if by_kind else "all", "50%" if _has_medians(data) else "mean", []
    has_enough = _major_runs(sliced) >= ENOUGH_MAJOR_RUNS if by_kind else data.attrs["runs"] > FEW_RUNS
    for name, label in labels.items():
        middle, low, high = (sweep.statistic(sliced, name, kind, x).values for x in (centre, "2.5%", "97.5%"))
        middle = np.where(has_enough, middle, np.nan) if by_kind else middle
        interval = np.where(has_enough, [low, high], np.nan) if np.any(has_enough) else None
        of_all = sweep.statistic(sliced, name, "all", centre).values if by_kind else None
        outcomes.append(_Outcome(label, middle, interval, of_all))
    if not by_kind and threshold_fault(data):
        return [*outcomes, takes_off]
    share = sweep.variable(sliced, "outbreak_probability").values
    return [
        *outcomes,
        _Outcome(_("Major outbreak"), share, ensemble.wilson(share, data.attrs["runs"]), branching),
    ]


def _horizontal_axis(data: xr.Dataset, dim: str) -> tuple[np.ndarray, str]:
    """Return where the points of a slice along `dim` go on the horizontal axis, and the axis's label.

    A dimension that lists cases, each of which sets several keys, has no numbers of its own. Its cases stand
    at their R0, if those are finite and all differ by more than a millionth of their size.
    """
    r0 = sweep.variable(data, "R0").values
    is_listed = not slices.is_single_key(data, dim)
    if is_listed and np.isfinite(r0).all() and (np.diff(np.sort(r0)) > 1e-6 * np.sort(r0)[1:]).all():
        return r0, "R0"
    return slices.positions(data, dim), slices.dim_label(data, dim)


def _is_log_spaced(values: np.ndarray) -> bool:
    """Tell whether values seem to have been chosen on a logarithmic scale.

    The heuristic is that they are positive and span over a factor of 15, and their median is under 30% of the
    highest, where even spacing would put it near half.
    """
    lowest, median, highest = np.quantile(values, [0, 0.5, 1])
    return bool(lowest > 0 and highest > 15 * lowest and median < 0.3 * highest)


def _colour_scale(data: xr.Dataset, dim: str) -> ScalarMappable:
    """Map a dimension's positions to colours, logarithmically if they seem to be spaced that way."""
    values = slices.positions(data, dim)
    norm = LogNorm if _is_log_spaced(values) else Normalize
    return ScalarMappable(norm(values.min(), values.max()), theme.ORDERED)


def _value_ticks(axis: Axis, labels: np.ndarray, positions: np.ndarray) -> None:
    """Label as many of the positions as fit. Up to ten short labels are all kept, in smaller type.

    A horizontal axis is taken to have room for 32 characters, with 2 between labels, and a vertical axis for
    8 labels.
    """
    is_horizontal, longest = isinstance(axis, XAxis), max(map(len, labels))
    max_ticks = max(2, 32 // (2 + longest)) if is_horizontal else 8
    if max_ticks < len(labels) <= 10 and longest <= 7:
        max_ticks = 10
        axis.set_tick_params(labelsize=7, labelrotation=45 if is_horizontal else 0, pad=1)
    every = -(-len(labels) // max_ticks)
    axis.set_ticks(positions[::every], labels[::every])


def _has_fixed_timing(data: xr.Dataset) -> bool:
    """Tell whether the interventions surely come at the same times at every point.

    They may not if a key that shifts them is swept, or if a time has a letter, and so may name a parameter.

    The keys that shift them are the start, the origin and the unit of time, and any key of an intervention
    but its `scale`, `set` and `move`, which say only what it does.
    """
    tables = from_json(data.attrs["scenario"]).values.get("interventions", ())
    timings = [table.get(key, "") for table in tables for key in ("start", "end", "at", "every", "times")]
    swept = " ".join(key for keys in sweep.swept(data).values() for key in keys)
    shifts = re.search(r"\btime\.(start|origin|unit)|\binterventions(?!\S*\.(scale|set|move)\b)", swept)
    return not shifts and not re.search(r"[^\W\d]", str(timings))
