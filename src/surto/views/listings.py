"""The tables of `sweep`, `sensitivity` and `compare`: a row for each point, key or trial."""

import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from surto.errors import printable
from surto.results import names, sweep
from surto.results.summary import summarise
from surto.scenario.scenario import from_json
from surto.views.cases import of_cases
from surto.views.cells import Cell, Comparison
from surto.views.fits import of_fit
from surto.views.outcomes import chance_cell, spread_cell
from surto.views.transmission import count_notes
from surto.views.wording import number, outcome_labels, percent, setting, short_key

_ALL_ROWS, _SOME_ROWS = 100, 25


def of_sweep(data: xr.Dataset) -> Comparison:
    values, errors = sweep.values_of(data), sweep.errors(data)
    points = sweep.rows(data, "points")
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
    return Comparison(_title(data), [], list(columns), rows, notes, ", ".join(map(short_key, values)))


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
    columns = {"R0": plain(own("R0"))}
    if not runs:
        columns |= {labels[name]: plain(own(name)) for name in names.CURVE_OUTCOMES}
        chances = own("branching_outbreak_probability")
        if np.isnan(chances).all():
            return columns, ["These are of the equations."]
        columns["Takes off"] = plain(chances, percent)
        return columns, ["These are of the equations. The chance of taking off is by branching theory."]
    chances = np.nan_to_num(own("outbreak_probability"))
    columns["Major outbreak"] = [chance_cell(chance, runs) for chance in chances]
    for name in names.CURVE_OUTCOMES:
        columns[labels[name]] = spread(own("statistics")[:, names.OUTCOMES.index(name), 1])
    notes += ["The share of major outbreaks has a 95% confidence interval."]
    notes += ["The other columns are of major outbreaks alone: their mean, and their middle 95% or sd."]
    if censored := int(sweep.censored(data).sum()):
        notes.append(f"In {censored:,} of the runs the infection was still there at the end (censored).")
    return columns, notes


def of_sensitivity(data: xr.Dataset) -> Comparison:
    summary, labels = summarise(data), outcome_labels(names.unit(data))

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
    return Comparison(_title(data), facts, [labels[name] for name in names.CURVE_OUTCOMES], rows, notes)


def of_solvers(data: xr.Dataset) -> Comparison:
    def share(value: float | None) -> Cell:
        return Cell("blows up" if value is None else f"{value:.1e}" if value else "0")

    rows = []
    for trial in summarise(data)["trials"]:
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
    return Comparison(_title(data), [], columns, rows, notes, "Method")


def _title(data: xr.Dataset) -> str:
    return printable(names.title(data))


LISTINGS = {
    "sweep": of_sweep,
    "sensitivity": of_sensitivity,
    "solvers": of_solvers,
    "cases": of_cases,
    "fit": of_fit,
}
