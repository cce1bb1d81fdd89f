"""The figures of groups and patches: curves, a heat map, attack rates and the contact matrix."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from surto.datasets import names, strata
from surto.plotting import axes as look
from surto.plotting import compartments, peaks
from surto.plotting.interventions import mark
from surto.plotting.labels import shortened
from surto.plotting.time_range import even_columns, points, until_settled
from surto.scenario.resolved import from_json
from surto.tables.formatting import curve_label

_CURVES, _NAMED, _LAYERS = 200, 12, 5


def drawings(
    curve: xr.Dataset | None, runs: xr.Dataset | None, of_runs: bool
) -> dict[str, Callable[[Figure], None]]:
    """Over time they show the curve; or the mean of the runs, if that is asked for or there is none."""
    data = runs if runs is not None and (of_runs or curve is None) else curve
    if data is None:
        return {}
    found: dict[str, Callable[[Figure], None]] = {}
    if "patch" in data.dims and names.infected(data):
        found["patches"] = partial(draw_curves, data=data, dim="patch")
        found["heat_map"] = partial(draw_heat_map, data=data)
    if "group" in data.dims and names.infected(data):
        found["groups"] = partial(draw_curves, data=data, dim="group")
        found["attack_rates"] = partial(draw_attack_rates, curve=curve, runs=runs)
    return found | ({"contacts": partial(draw_contacts, data=data)} if "group" in data.dims else {})


def _whose(data: xr.Dataset) -> str:
    if "runs" not in data.attrs:
        return ", in the equations"
    return ", in the one run" if data.attrs["runs"] == 1 else ", the mean of the runs"


def _labels(data: xr.Dataset, dim: str, width: int = 12) -> np.ndarray:
    return np.array(shortened(data[dim].values, width))


def _settled_prevalence(data: xr.Dataset, dim: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the places of the times on an axis, and prevalence[time, patch or group] until it settles."""
    times, levels = data["time"].values, strata.prevalence(data, dim)
    count = until_settled(times, [levels.sum(axis=1)])
    return look.moments(data, times[:count]), levels[:count]


def _name_ticks(axis: Axis, labels: np.ndarray, most: int) -> None:
    every = -(-len(labels) // most)
    axis.set_ticks(np.arange(len(labels))[::every], labels[::every], fontsize=8)
    if axis.axis_name == "x" and len(labels[::every]) * (max(map(len, labels)) + 1) > 3.3 * most:  # type: ignore[attr-defined]
        axis.set_tick_params(labelrotation=90, labelsize=7, pad=1)


def draw_curves(figure: Figure, data: xr.Dataset, dim: str) -> None:
    (x, levels), labels = _settled_prevalence(data, dim), _labels(data, dim)
    chosen = np.sort(np.argsort(-np.nan_to_num(levels).max(axis=0), kind="stable")[:_CURVES])
    axes = look.lay_out(figure, data, 1, 1, 2.6, 1.75, notes=peaks.notes(data))[0, 0]
    scale = ScalarMappable(Normalize(0, max(len(labels) - 1, 1)), look.ORDERED)
    colours, lines = scale.to_rgba(chosen), [np.column_stack(points(x, levels[:, k])) for k in chosen]
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=1.3 if len(chosen) < 30 else 0.7))
    axes.autoscale_view()
    marks = mark(axes, data, data if "runs" not in data.attrs else None)
    some = f"; the {len(chosen)} highest" * (len(chosen) < len(labels))
    axes.set(title=f"Infected in each {dim}{_whose(data)}{some}", xlim=(x[0], x[-1]))
    axes.set_ylabel(compartments.count_label(data))
    axes.set_ylim(bottom=0)
    look.time_axis(axes, data)
    if len(labels) <= _NAMED:
        keys = (Line2D([], [], color=colour) for colour in colours)
        look.legend(axes, dict(zip(_labels(data, dim, 18), keys, strict=True)), marks, title=dim.capitalize())
        return
    bar = figure.colorbar(scale, cax=axes.inset_axes((1.03, 0, 0.03, 1 - 0.1 * len(marks))))
    _name_ticks(bar.ax.yaxis, labels, 8)
    if marks:
        look.legend(axes, marks)


def draw_heat_map(figure: Figure, data: xr.Dataset) -> None:
    (x, levels), labels = _settled_prevalence(data, "patch"), _labels(data, "patch")
    people, arrivals = strata.populations(data, "patch"), strata.outcomes(data, "patch")["arrival_time"][0]
    is_sorted = "mobility" in from_json(data.attrs["scenario"]).values["patches"]
    order = np.argsort(arrivals, kind="stable") if is_sorted else np.arange(len(labels))
    axes = look.lay_out(figure, data, 1, 1, 3.0, 1.2, left=1.1, notes=peaks.notes(data))[0, 0]
    shares = even_columns(x, levels) / np.where(people > 0, people, np.nan)
    style: Any = {"aspect": "auto", "cmap": "magma_r", "vmin": 0, "interpolation": "nearest"}
    image = axes.imshow(
        shares.T[order].astype(np.float32), extent=(x[0], x[-1], len(labels) - 0.5, -0.5), **style
    )
    figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.03, 1)), format=PercentFormatter(1))
    axes.set(
        title=f"The share infected{_whose(data)}", ylabel="Patch" + ", in the order of arrival" * is_sorted
    )
    axes.set_facecolor("#dddddd")
    _name_ticks(axes.yaxis, labels[order], 18)
    look.time_axis(axes, data)


def draw_attack_rates(figure: Figure, curve: xr.Dataset | None, runs: xr.Dataset | None) -> None:
    data = curve if curve is not None else runs
    assert data is not None
    axes, x = look.lay_out(figure, data, 1, 1, 2.3, 1.75, bottom=0.8)[0, 0], np.arange(data.sizes["group"])
    legend: dict[str, Any] = {}
    if curve is not None:
        legend[curve_label(curve)] = axes.bar(x, curve["attack_rate"].values, color=look.SKY)
    if runs is not None:
        mean, sd = strata.outcomes(runs, "group")["attack_rate"]
        legend["The run" if runs.attrs["runs"] == 1 else "Runs: mean ± sd"] = axes.errorbar(
            x, mean, sd, fmt="o", color="black", markersize=3, linewidth=0.8
        )
    axes.set(title="The attack rate: each group's cases, over its people", xlabel="Group")
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _name_ticks(axes.xaxis, _labels(data, "group", 18 if len(x) <= 3 else 12), 20)
    look.legend(axes, legend)


def draw_contacts(figure: Figure, data: xr.Dataset) -> None:
    structure, labels = from_json(data.attrs["scenario"]).system.structure, _labels(data, "group")
    assert structure
    layers = structure.layers
    named = list(zip(shortened(layers, 30), layers.values(), strict=True))
    shown = [("Contacts of one person", sum(layers.values())), *named[: _LAYERS * (len(layers) > 1)]]
    columns = min(len(shown), 2)
    sizes = (3.6, 2.4) if columns == 1 else (1.9, 0.7)
    grid = look.lay_out(figure, data, -(-len(shown) // columns), columns, *sizes, 1.1, 1.1, 0.8, bottom=0.8)
    for axes, (name, matrix) in zip(grid.flat, shown, strict=False):
        image = axes.imshow(
            matrix, origin="lower", aspect="auto", cmap="magma_r", vmin=0, interpolation="nearest"
        )
        figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.05, 1)))
        axes.set(title=name, xlabel="The group met", ylabel="The person's group")
        for axis in (axes.xaxis, axes.yaxis):
            _name_ticks(axis, labels, 16 // columns)
    for axes in grid.flat[len(shown) :]:
        axes.set_axis_off()
