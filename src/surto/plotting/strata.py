"""The figures of groups and patches: prevalence over time, a heat map, attack rates and contact matrices."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axis import Axis, XAxis
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from surto.datasets import names, strata
from surto.locale import _
from surto.plotting import compartments, peaks, theme, ticks
from surto.plotting.interventions import mark_interventions
from surto.plotting.labels import shortened
from surto.plotting.time_range import even_columns, thinned_points, until_settled
from surto.scenario.resolved import from_json
from surto.tables.formatting import ode_label

_MAX_LINES, _MAX_LEGEND_ENTRIES, _MAX_LAYERS = 200, 12, 5
_HEAT_MAP = theme.Style(aspect="auto", cmap="magma_r", vmin=0, interpolation="nearest")


def drawings(ode: xr.Dataset | None, runs: xr.Dataset | None, prefer_runs: bool) -> dict[str, theme.Drawing]:
    """Return the figures of any patches and groups, by name.

    Those over time show the ODE solution, or the mean of the runs if that is preferred or is all there is.
    """
    data = runs if runs is not None and (prefer_runs or ode is None) else ode
    if data is None:
        return {}
    figures: dict[str, theme.Drawing] = {}
    if "patch" in data.dims and names.infected(data):
        figures["patches"] = partial(_draw_prevalence, data=data, dim="patch")
        figures["heat_map"] = partial(_draw_heat_map, data=data)
    if "group" in data.dims and names.infected(data):
        figures["groups"] = partial(_draw_prevalence, data=data, dim="group")
        figures["attack_rates"] = partial(_draw_attack_rates, ode=ode, runs=runs)
    return figures | ({"contacts": partial(_draw_contacts, data=data)} if "group" in data.dims else {})


def _with_source(title: str, data: xr.Dataset) -> str:
    """Add to a title whether the figure shows the ODE solution, one run or the mean of the runs."""
    if "runs" not in data.attrs:
        return _("{title}, in the equations", title=title)
    if data.attrs["runs"] == 1:
        return _("{title}, in the one run", title=title)
    return _("{title}, the mean of the runs", title=title)


def _labels(data: xr.Dataset, dim: str, width: int = 12) -> np.ndarray:
    return np.array(shortened(data[dim].values, width))


def _settled_prevalence(data: xr.Dataset, dim: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the times on an axis, and prevalence[time, patch or group] until it settles."""
    times, prevalence = data["time"].values, strata.prevalence(data, dim)
    count = until_settled(times, [prevalence.sum(axis=1)])
    return theme.time_positions(data, times[:count]), prevalence[:count]


def _name_ticks(axis: Axis, labels: np.ndarray, max_ticks: int) -> None:
    """Label the positions 0, 1, 2... with `labels`, or an even choice of at most `max_ticks` of them.

    Labels on a horizontal axis are turned on end if they take over 3.3 characters for each tick allowed,
    which is a heuristic for the room that they have.
    """
    every = -(-len(labels) // max_ticks)
    axis.set_ticks(np.arange(len(labels))[::every], labels[::every], fontsize=8)
    if isinstance(axis, XAxis) and len(labels[::every]) * (max(map(len, labels)) + 1) > 3.3 * max_ticks:
        axis.set_tick_params(labelrotation=90, labelsize=7, pad=1)


def _draw_prevalence(figure: Figure, data: xr.Dataset, dim: str) -> None:
    """Draw the number infected over time in each patch or group, as `dim` says, coloured by its position.

    Of more than `_MAX_LINES`, those with the highest peaks are drawn. If there are too many for a legend, a
    colour bar names them.
    """
    (x, prevalence), labels = _settled_prevalence(data, dim), _labels(data, dim)
    chosen = np.sort(np.argsort(-np.nan_to_num(prevalence).max(axis=0), kind="stable")[:_MAX_LINES])
    axes = theme.lay_out(figure, data, height=2.6, notes=peaks.notes(data))[0, 0]
    scale = ScalarMappable(Normalize(0, max(len(labels) - 1, 1)), theme.ORDERED)
    colours, lines = scale.to_rgba(chosen), [thinned_points(x, prevalence[:, k]) for k in chosen]
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=1.3 if len(chosen) < 30 else 0.7))
    axes.autoscale_view()
    marks = mark_interventions(axes, data, data if "runs" not in data.attrs else None)
    title = _with_source(_("Infected in each patch") if dim == "patch" else _("Infected in each group"), data)
    if len(chosen) < len(labels):
        title = _("{title}; the {count} highest", title=title, count=len(chosen))
    axes.set(title=title, xlim=(x[0], x[-1]), ylabel=compartments.count_label(data))
    axes.set_ylim(bottom=0)
    theme.time_axis(axes, data)
    if len(labels) <= _MAX_LEGEND_ENTRIES:
        entries = dict(zip(_labels(data, dim, 18), (Line2D([], [], color=c) for c in colours), strict=True))
        theme.legend(axes, entries, marks, title=_("Patch") if dim == "patch" else _("Group"))
        return
    bar = figure.colorbar(scale, cax=axes.inset_axes((1.03, 0, 0.03, 1 - 0.1 * len(marks))))
    _name_ticks(bar.ax.yaxis, labels, 8)
    if marks:
        theme.legend(axes, marks)


def _draw_heat_map(figure: Figure, data: xr.Dataset) -> None:
    """Draw the share of each patch's people who are infected, by time and patch.

    If the scenario gives the patches a `mobility`, the rows are in the order in which the infection arrives,
    on average for runs. Otherwise they keep their own order. A patch with no people is grey.
    """
    (x, prevalence), labels = _settled_prevalence(data, "patch"), _labels(data, "patch")
    people, arrivals = strata.populations(data, "patch"), strata.outcomes(data, "patch")["arrival_time"][0]
    is_sorted = "mobility" in from_json(data.attrs["scenario"]).values["patches"]
    order = np.argsort(arrivals, kind="stable") if is_sorted else np.arange(len(labels))
    axes = theme.lay_out(figure, data, height=3.0, right=1.2, left=1.1, notes=peaks.notes(data))[0, 0]
    shares = even_columns(x, prevalence) / np.where(people > 0, people, np.nan)
    extent = x[0], x[-1], len(labels) - 0.5, -0.5
    image = axes.imshow(shares.T[order].astype(np.float32), extent=extent, **_HEAT_MAP)
    figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.03, 1)), format=ticks.Percent(1))
    axes.set(title=_with_source(_("The share infected"), data), facecolor="#dddddd")
    axes.set_ylabel(_("Patch, in the order of arrival") if is_sorted else _("Patch"))
    _name_ticks(axes.yaxis, labels[order], 18)
    theme.time_axis(axes, data)


def _draw_attack_rates(figure: Figure, ode: xr.Dataset | None, runs: xr.Dataset | None) -> None:
    """Draw each group's attack rate: the ODE solution's as a bar, and the runs' mean and sd as a dot."""
    data = ode if ode is not None else runs
    assert data is not None
    axes, x = theme.lay_out(figure, data, height=2.3, bottom=0.8)[0, 0], np.arange(data.sizes["group"])
    legend = {}
    if ode is not None:
        legend[ode_label(ode)] = axes.bar(x, ode["attack_rate"].values, color=theme.SKY)
    if runs is not None:
        mean, sd = strata.outcomes(runs, "group")["attack_rate"]
        label = _("The run") if runs.attrs["runs"] == 1 else _("Runs: mean ± sd")
        legend[label] = axes.errorbar(x, mean, sd, fmt="o", color="black", markersize=3, linewidth=0.8)
    axes.set(title=_("The attack rate: each group's cases, over its people"), xlabel=_("Group"))
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(ticks.Percent(1))
    _name_ticks(axes.xaxis, _labels(data, "group", 18 if len(x) <= 3 else 12), 20)
    theme.legend(axes, legend)


def _draw_contacts(figure: Figure, data: xr.Dataset) -> None:
    """Draw the total contact matrix, and then its first few layers if it has more than one.

    A layer is the matrix of one setting, such as home or school, and the total is the sum of the layers. A
    row is a person's group, and a column is the group met.
    """
    structure, labels = from_json(data.attrs["scenario"]).system.structure, _labels(data, "group")
    assert structure
    layers = structure.layers
    matrices = [(_("Contacts of one person"), sum(layers.values()))]
    if len(layers) > 1:
        matrices += list(zip(shortened(layers, 30), layers.values(), strict=True))[:_MAX_LAYERS]
    columns, height, right = (1, 3.6, 2.4) if len(matrices) == 1 else (2, 1.9, 0.7)
    margins = theme.Style(right=right, left=1.1, bottom=0.8, row_gap=1.1, column_gap=0.8)
    grid = theme.lay_out(figure, data, -(-len(matrices) // columns), columns, height=height, **margins)
    for axes, (title, matrix) in zip(grid.flat, matrices, strict=False):
        image = axes.imshow(matrix, origin="lower", **_HEAT_MAP)
        figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.05, 1)), format=ticks.Scalar())
        axes.set(title=title, xlabel=_("The group met"), ylabel=_("The person's group"))
        for axis in (axes.xaxis, axes.yaxis):
            _name_ticks(axis, labels, 16 // columns)
    for axes in grid.flat[len(matrices) :]:
        axes.set_axis_off()
