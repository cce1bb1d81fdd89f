"""What each kind of result puts in the table: its cells, by the keys of the rows, and its notes."""

import json
import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from surto.datasets import distributions, names, outbreaks
from surto.scenario.resolved import from_json
from surto.tables.formatting import curve_label, number, percent
from surto.tables.outcomes import (
    CANNOT_TELL,
    SO_FAR,
    SPREAD,
    chance_cell,
    chance_notes,
    group_notes,
    sampled_cell,
    spread_cell,
    threshold_note,
)
from surto.tables.text_table import Cell

_PARTS = {
    "final_size": "the final size",
    "duration": "the duration",
    "duration_law": "the duration's law",
    "peak": "the peak",
    "compartments": "the compartments over time",
    "quasi_stationary": "the quasi-stationary law",
}


class Column(NamedTuple):
    heading: str
    cells: dict[str, Cell]
    """Those of major outbreaks alone have keys such as "major peak"."""
    notes: list[str]


def of_curve(data: xr.Dataset, summary: dict[str, Any]) -> Column:
    cells = {
        name: Cell(number(summary[name])) for name in ("final_size", "peak", "peak_time") if name in data
    }
    cells |= {name: cells[name].so_far() for name in summary["so_far"]}
    state = summary["final_state"]
    trace = min(1e-3, 1e-9 * sum(abs(value or 0) for value in state.values()))
    for name, value in state.items():
        cells[f"end {name}"] = Cell("about 0" if value and abs(value) < trace else number(value))
    left = sum(state[name] or 0 for name in names.infected(data))
    averted, notes = _averted(summary["averted"], left >= 1)
    notes += [SO_FAR] * bool(summary["so_far"])
    return Column(curve_label(data), cells | averted | _date(data, summary["peak_time"]), notes)


def of_ensemble(data: xr.Dataset, summary: dict[str, Any]) -> Column:
    runs = summary["runs"]
    every = {f"end {name}": sampled_cell(stat) for name, stat in summary["final_state"].items()}
    heading = f"{runs:,} runs" if runs > 1 else "One run"
    notes = [SPREAD] * (runs > 1) + [f"The runs have seed {summary['seed']}."]
    notes += ["They are by tau-leaping, which is approximate."] * (summary["method"] == "tau")
    if summary["major"] is None:
        return Column(heading, every, notes)
    every |= _sampled_outcomes(data, summary, major_only=False)
    if summary["outbreak_threshold_fault"]:
        every["chance"] = CANNOT_TELL
        notes += [threshold_note(data), *group_notes(data, major_only=False)]
    else:
        own, remarks = _major_runs(data, summary)
        every, notes = every | own, notes + remarks
    averted, remarks = _averted(summary["averted"], summary["censored"] > 0.01 * runs)
    every, notes = every | averted, notes + remarks
    if censored := summary["censored"]:
        system = from_json(data.attrs["scenario"]).system
        to_come = ", or still to come" * bool(system.imports_after(system.end))
        notes.append(
            f"In {censored:,} of the runs the infection was still there at the end{to_come} (censored): "
            "they count with their values then."
        )
    return Column(heading, every, notes)


def _major_runs(data: xr.Dataset, summary: dict[str, Any]) -> tuple[dict[str, Cell], list[str]]:
    """Return the cells and the notes of the major outbreaks. Too few of them get no rows of their own."""
    chance, runs = summary["outbreak_probability"], summary["runs"]
    major, cells = round(chance * runs), {"chance": chance_cell(chance, runs)}
    notes = ["Their share of major outbreaks has a 95% confidence interval."] * (runs > 1)
    notes += [threshold_note(data), *chance_notes(data, chance)]
    if outbreaks.is_undecided(major, summary["undecided"] or 0, runs):
        cells["chance"] = cells["chance"].so_far()
        notes.append(f"Another {summary['undecided']:,} of the runs could still become major after the end.")
    if 0 < major < min(runs, outbreaks.ENOUGH_MAJOR_RUNS):
        notes.append(f"Major outbreaks are only {major} of the runs, too few to describe by themselves.")
    elif 0 < major < runs:
        cells |= _sampled_outcomes(data, summary["major"], major_only=True)
        notes.append(f"The rows 'if major' rest on {major:,} of the runs.")
    return cells, notes + group_notes(data, major_only=0 < major < runs)


def _sampled_outcomes(data: xr.Dataset, stats: dict[str, Any], major_only: bool) -> dict[str, Cell]:
    cells = {name: sampled_cell(stats[name]) for name in names.OUTCOMES}
    cells |= {name: cells[name].so_far() for name in outbreaks.cut_short(data, major_only)}
    cells |= _date(data, stats["peak_time"].get("quantiles", {}).get("50%"))
    return {"major " * major_only + name: cell for name, cell in cells.items()}


def of_law(data: xr.Dataset) -> Column:
    def outcomes(kind: int, prefix: str) -> dict[str, Cell]:
        return {
            prefix + name: _computed(data[name].values[kind]) for name in distributions.LAWS if name in data
        }

    every, error = outcomes(0, ""), max(data.attrs["error_bound"], 1e-16)
    notes = [
        SPREAD,
        f"Exact outcomes have no time limit. The chances are off by at most {error:.0e} in all.",
    ]
    if data.attrs.get("remainder", 0) > 1e-6 and data.sizes["final_size_value"]:
        most, rest = int(data["final_size_value"][-1]), percent(data.attrs["remainder"])
        notes.append(f"The exact law of the size stops at {most:,}; a larger one has a chance of {rest}.")
    if "outbreak_law" in data:
        _, major, minor = data["outbreak_law"].values
        if outbreaks.threshold_fault(data):
            every["chance"] = CANNOT_TELL
            notes.append(threshold_note(data))
        elif math.isnan(major):
            notes.append("Telling major from minor outbreaks exactly would take too many states.")
        else:
            every["chance"] = Cell(percent(major))
            notes += [threshold_note(data), *chance_notes(data, major if min(major, minor) > 1e-6 else 0)]
        if min(major, minor) > 1e-6:
            every |= outcomes(1, "major ")
    if "count_law" in data:
        every |= {f"end {name}": _computed(data[name].values[:, -1]) for name in names.compartments(data)}
    if "extinction_time" in data:
        settled = distributions.from_chances(
            data["count_value"].values, data["quasi_stationary_law"].values[-1]
        )
        every |= {"settled": _computed(settled), "extinction": _computed(data["extinction_time"].values)}
    if "first_passage" in data:
        every["until"] = Cell(percent(data.attrs["until_probability"]))
        every["passage"] = _computed(data["first_passage"].values)
    if left_out := json.loads(data.attrs["left_out"]):
        *others, last = (_PARTS[part] for part in left_out)
        listed = f"{', '.join(others)} and {last}" if others else last
        notes.append(f"Left out of exact: {listed} ({next(iter(left_out.values()))}).")
    return Column("Exact", every, notes)


def _averted(found: dict[str, Any] | None, unfinished: bool) -> tuple[dict[str, Cell], list[str]]:
    if found is None:
        return {}, []
    ends = [number(found[end]) for end in ("low", "high") if found[end] is not None]
    cells = {
        "idle": Cell(number(found["doing_nothing"])),
        "averted": Cell(number(found["infections"]), "CI " * bool(ends) + " to ".join(ends)),
    }
    notes = ["CI is a 95% confidence interval of the mean."] * bool(ends)
    return cells, notes + [
        "Infection is still there at the end, so what is averted may only be delayed."
    ] * unfinished


def _computed(statistics: np.ndarray) -> Cell:
    mean, log10 = statistics[0], statistics[-1]
    if mean == math.inf and math.isfinite(log10):
        return Cell(f"mean {10 ** (log10 % 1):.4g}e+{int(log10)}")
    return spread_cell(statistics)


def _date(data: xr.Dataset, time: float | None) -> dict[str, Cell]:
    date = None if time is None else names.dates(data, time)
    return {} if date is None else {"peak_date": Cell(str(date.astype("datetime64[D]")))}
