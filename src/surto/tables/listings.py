"""The tables of `sweep`, `sensitivity` and `compare`: a row for each point, key or trial."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from surto.datasets import names, sweep
from surto.datasets.outbreaks import ENOUGH_MAJOR_RUNS
from surto.errors import printable
from surto.scenario.resolved import from_json
from surto.tables.formatting import number, outcome_labels, percent, setting, short_key
from surto.tables.outcomes import CANNOT_TELL, SO_FAR, SPREAD, chance_cell, spread_cell
from surto.tables.text_table import Cell, TextTable
from surto.tables.transmission import count_notes

_ALL_ROWS, _SOME_ROWS = 100, 25


def of_sweep(data: xr.Dataset) -> TextTable:
    values, errors = sweep.values_of(data), sweep.errors(data)
    points = sweep.point_count(data)
    shown = np.unique(
        np.linspace(0, points - 1, points if points <= _ALL_ROWS else _SOME_ROWS).round().astype(int)
    )
    columns, notes = _sweep_columns(data, shown)
    notes += count_notes(from_json(data.attrs["scenario"]))
    r0 = sweep.flat(data, sweep.own(data, "R0"))
    if np.isnan(r0).all() or (
        "R0" in values and values["R0"].dtype.kind in "if" and np.allclose(values["R0"], r0)
    ):
        del columns["R0"]
    rows = [
        (
            ", ".join(setting(column[point]) for column in values.values()),
            [
                Cell("failed" * (not n)) if point in errors else cells[k]
                for n, cells in enumerate(columns.values())
            ],
        )
        for k, point in enumerate(shown)
    ]
    if len(shown) < points:
        notes.append(f"These are {len(shown)} of the {points:,} points; the table `points` has them all.")
    return TextTable(_title(data), [], list(columns), rows, notes, ", ".join(map(short_key, values)))


def _sweep_columns(data: xr.Dataset, shown: np.ndarray) -> tuple[dict[str, list[Cell]], list[str]]:
    def own(name: str) -> np.ndarray:
        return sweep.flat(data, sweep.own(data, name))[shown]

    def plain(values: np.ndarray, form: Callable[[float], str] = number) -> list[Cell]:
        return [Cell("undefined" if math.isnan(value) else form(value)) for value in values]

    def spread(statistics: np.ndarray) -> list[Cell]:
        return [Cell() if math.isnan(each[0]) else spread_cell(each) for each in statistics]

    labels, runs = outcome_labels(names.unit(data)), data.attrs.get("runs")
    notes = [f"Each point has {runs:,} runs, with seed {data.attrs['seed']}."] if runs else []
    if not names.infected(data):
        ends = zip(names.compartments(data)[:6], own("final_state").swapaxes(0, 1), strict=False)
        return {"R0": plain(own("R0"))} | {
            f"{name} at the end": (spread if runs else plain)(each) for name, each in ends
        }, notes
    if runs:
        columns, remarks = _run_columns(data, shown)
    else:
        columns = {labels[name]: plain(own(name)) for name in names.CURVE_OUTCOMES}
        remarks = ["These are of the equations."]
        if not np.isnan(chances := own("branching_outbreak_probability")).all():
            columns["Takes off"] = plain(chances, percent)
            remarks = ["These are of the equations. The chance of taking off is by branching theory."]
    for name in names.CURVE_OUTCOMES:
        for k in np.flatnonzero(sweep.flag(data, f"{name.removesuffix('_time')}_so_far")[shown]):
            columns[labels[name]][k] = columns[labels[name]][k].so_far()
    remarks += [SO_FAR] * bool(sweep.flag(data, "final_size_so_far")[shown].any())
    return {"R0": plain(own("R0"))} | columns, notes + remarks


def _run_columns(data: xr.Dataset, shown: np.ndarray) -> tuple[dict[str, list[Cell]], list[str]]:
    """Return the columns of a sweep's runs. A row describes all its runs if too few are major."""
    runs, labels = data.attrs["runs"], outcome_labels(names.unit(data))
    chances = np.nan_to_num(sweep.flat(data, sweep.own(data, "outbreak_probability")))
    statistics = sweep.flat(data, sweep.own(data, "statistics"))
    faults, undecided = (sweep.flag(data, x) for x in ("has_threshold_fault", "outbreak_probability_so_far"))
    columns: dict[str, list[Cell]] = {"Major outbreak": [], "Described": []}
    for point in shown:
        chance, major = chance_cell(chances[point], runs), round(chances[point] * runs)
        columns["Major outbreak"].append(
            CANNOT_TELL if faults[point] else chance.so_far() if undecided[point] else chance
        )
        by_major = major >= ENOUGH_MAJOR_RUNS and not faults[point]
        columns["Described"].append(Cell(f"{major:,} major" if by_major else "all"))
        for name in names.CURVE_OUTCOMES:
            cell = spread_cell(statistics[point, names.OUTCOMES.index(name), int(by_major)])
            columns.setdefault(labels[name], []).append(cell)
    notes = ["The share of major outbreaks has a 95% confidence interval.", SPREAD] * (runs > 1)
    notes.append(
        f"A row describes its major outbreaks, or all its runs if under {ENOUGH_MAJOR_RUNS} are major."
    )
    notes += ["Where the threshold cannot tell major from minor, see outbreak_threshold."] * bool(
        faults[shown].any()
    )
    if censored := int(sweep.censored(data).sum()):
        notes.append(f"In {censored:,} of the runs the infection was still there at the end (censored).")
    return columns, notes


def of_sensitivity(data: xr.Dataset, summary: dict[str, Any]) -> TextTable:
    labels = outcome_labels(names.unit(data))

    def cell(index: dict[str, float]) -> Cell:
        if index["value"] is None:
            return Cell("does not vary")
        value, low, high = (f"{round(100 * index[end], 1) + 0:.1f}%" for end in ("value", "low", "high"))
        return Cell(value, f"{low} to {high}")

    rows = [
        (label, [cell(summary[name][order][key]) for name in names.CURVE_OUTCOMES])
        for key in summary["ranges"]
        for order, label in (("first_order", f"{short_key(key)}, alone"), ("total", "  with others"))
    ]
    spreads = (summary[name] for name in names.CURVE_OUTCOMES)
    rows.append(("Mean", [Cell(number(each["mean"]), f"sd {number(each['sd'])}") for each in spreads]))
    facts = [(printable(key), " to ".join(map(setting, ends))) for key, ends in summary["ranges"].items()]
    notes = [
        "Each share is of the outcome's variance in the equations, with a 95% confidence interval: "
        "Sobol's first-order index (alone), and the total one (with others).",
        f"They come from {summary['samples'] * (len(facts) + 2):,} solutions, with seed {summary['seed']}.",
    ]
    notes += [f"The infected are {' + '.join(names.infected(data))}."] * (len(names.infected(data)) > 1)
    notes += count_notes(from_json(data.attrs["scenario"]))
    return TextTable(_title(data), facts, [labels[name] for name in names.CURVE_OUTCOMES], rows, notes)


def of_solvers(data: xr.Dataset, summary: dict[str, Any]) -> TextTable:
    def share(value: float | None) -> Cell:
        return Cell("blows up" if value is None else f"{value:.1e}" if value else "0")

    rows = []
    for trial in summary["trials"]:
        step = f"dt {trial['dt']:g}" if trial["dt"] else f"tol {trial['tolerance']:.3g}"
        costs = (
            [f"{trial['evaluations']:,}", f"{1e3 * trial['seconds']:,.2f}"] if trial["seconds"] else ["", ""]
        )
        cells = [Cell(step), share(trial["error"]), *map(Cell, costs), share(trial["drift"])]
        rows.append((trial["method"] + " (!)" * bool(trial["warning"]), cells))
    notes = [
        f"The error is the largest of any compartment at any output time, against a solution at tolerance "
        f"{data.attrs['tolerance']:g}. It and the drift are shares of N."
    ]
    notes += ["(!) has a warning."] * any(data["warning"].values)
    columns = ["Step", "Error", "Evaluations", "Time (ms)", "Drift of N"]
    return TextTable(_title(data), [], columns, rows, notes, "Method")


def _title(data: xr.Dataset) -> str:
    return printable(names.title(data))
