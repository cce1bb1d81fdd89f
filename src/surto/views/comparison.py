"""The answers side by side, in plain words: one table for the terminal, the report and a spreadsheet."""

import csv
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from surto.errors import printable
from surto.results import names
from surto.results.summary import summarise
from surto.views.wording import facts, number, percent, plural

_Z = 1.959964  # of a 95% interval


@dataclass(frozen=True)
class Cell:
    value: str = ""
    spread: str = ""


@dataclass(frozen=True)
class Comparison:
    title: str
    facts: list[tuple[str, str]]
    columns: list[str]
    rows: list[tuple[str, list[Cell]]]
    notes: list[str]


def compare(*results: xr.Dataset) -> Comparison:
    """Of a curve, an ensemble, or both, of one scenario."""
    data, summaries = results[0], [summarise(each) for each in results]
    columns: dict[str, dict[str, Cell]] = {}
    notes: list[str] = []
    for each, summary in zip(results, summaries, strict=True):
        if each.attrs["kind"] == "curve":
            columns["Equations"] = _curve(each, summary)
        else:
            columns |= _ensemble(each, summary)
            notes += _notes(summary)
    labels = {
        "chance": "Major outbreak",
        "final_size": "Cases in all",
        "peak": "Peak infected",
        "peak_time": f"Peak {names.unit(data)}",
        "peak_date": "Peak date",
        "duration": f"Duration ({plural(names.unit(data))})",
        **{f"end {name}": f"{name} at the end" for name in names.compartments(data)},
    }
    rows = [
        (printable(label), [cells.get(key, Cell()) for cells in columns.values()])
        for key, label in labels.items()
        if any(key in cells for cells in columns.values())
    ]
    return Comparison(printable(names.title(data)), facts(data.attrs), list(columns), rows, notes)


def write_csv(path: Path, *results: xr.Dataset) -> None:
    """Every number of the summaries, in full, under its dotted key."""
    rows = [("key", "value")]
    for each in results:
        rows += _flat("solve" if each.attrs["kind"] == "curve" else "simulate", summarise(each))
    with path.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(rows)


def _flat(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _flat(f"{key}.{name}", inner)
    elif isinstance(value, str):
        # A spreadsheet runs text that begins like a formula, and may begin a new cell at each semicolon.
        parts = printable(value).split(";")
        yield key, ";".join("'" * part.lstrip(' "').startswith(tuple("=+-@")) + part for part in parts)
    else:
        yield key, value


def _curve(data: xr.Dataset, summary: dict[str, Any]) -> dict[str, Cell]:
    cells = {
        name: Cell(number(summary[name])) for name in ("final_size", "peak", "peak_time") if name in data
    }
    state = summary["final_state"]
    trace = min(1e-3, 1e-9 * sum(abs(value or 0) for value in state.values()))
    for name, value in state.items():
        cells[f"end {name}"] = Cell("about 0" if value and abs(value) < trace else number(value))
    return cells | _date(data, summary["peak_time"])


def _ensemble(data: xr.Dataset, summary: dict[str, Any]) -> dict[str, dict[str, Cell]]:
    runs = summary["runs"]
    every = {f"end {name}": _stat(stat) for name, stat in summary["final_state"].items()}
    columns = {f"All {runs:,} runs" if runs > 1 else "One run": every}
    if summary["major"] is None:
        return columns
    chance = summary["outbreak_probability"]
    every["chance"] = Cell(percent(chance), " to ".join(map(percent, _wilson(chance, runs))))
    groups = [(every, summary)]
    if 0 < chance < 1:
        groups.append((columns.setdefault(f"The {round(chance * runs):,} major", {}), summary["major"]))
    for cells, stats in groups:
        cells |= {name: _stat(stats[name]) for name in names.OUTCOMES} | _date(
            data, stats["peak_time"]["mean"]
        )
    return columns


def _stat(stat: dict[str, Any]) -> Cell:
    if not stat["sd"]:
        return Cell(number(stat["mean"]))
    if "quantiles" not in stat:
        return Cell(number(stat["mean"]), f"sd {number(stat['sd'])}")
    low, high = stat["quantiles"]["2.5%"], stat["quantiles"]["97.5%"]
    return Cell(number(stat["mean"]), f"{number(low)} to {number(high)}")


def _date(data: xr.Dataset, time: float | None) -> dict[str, Cell]:
    date = None if time is None else names.dates(data, time)
    return {} if date is None else {"peak_date": Cell(str(date.astype("datetime64[D]")))}


def _wilson(share: float, runs: int) -> tuple[float, float]:
    """Wilson's interval, which stays honest at 0 and 1."""
    centre = (share + _Z**2 / (2 * runs)) / (1 + _Z**2 / runs)
    half = _Z * math.sqrt(share * (1 - share) / runs + (_Z / (2 * runs)) ** 2) / (1 + _Z**2 / runs)
    return 0.0 if share == 0 else centre - half, 1.0 if share == 1 else centre + half


def _notes(summary: dict[str, Any]) -> list[str]:
    notes = [f"Runs (seed {summary['seed']}): the mean, then the middle 95% of them, or their sd."]
    if summary["major"] is not None:
        notes.append(
            f"Major: over {number(summary['outbreak_threshold'])} cases. "
            "Its chance has a 95% confidence interval."
        )
    if censored := summary["censored"]:
        notes.append(
            f"In {censored:,} of the runs the infection was still there at the end (censored): "
            "they count with their values then."
        )
    return notes
