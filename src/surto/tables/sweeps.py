"""The table of a sweep, with a row for each point."""

import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from surto.datasets import names, sweep
from surto.datasets.outbreaks import ENOUGH_MAJOR_RUNS
from surto.locale import _, translate
from surto.scenario.resolved import from_json
from surto.tables.formatting import list_separator, number, outcome_labels, percent, setting, short_key, title
from surto.tables.outcomes import SO_FAR, SPREAD, cannot_tell, share_cell, spread_cell
from surto.tables.text_table import Cell, TextTable
from surto.tables.transmission import count_notes

_ALL_ROWS, _SOME_ROWS = 100, 25

Columns = dict[str, list[Cell]]
"""The cells of the points that are shown, by the column's heading."""


def sweep_table(data: xr.Dataset) -> TextTable:
    """Return a row for each point, or for `_SOME_ROWS` evenly spaced points if there are over `_ALL_ROWS`.

    R0 has no column if no point has one, or if it only repeats a swept key "R0".
    """
    values, errors, points = sweep.values_of(data), sweep.errors(data), sweep.point_count(data)
    count = points if points <= _ALL_ROWS else _SOME_ROWS
    shown = np.unique(np.linspace(0, points - 1, count).round().astype(int))
    columns, notes = _outcome_columns(data, shown)
    r0 = sweep.by_point(data, "R0")
    is_swept = "R0" in values and values["R0"].dtype.kind in "if" and np.allclose(values["R0"], r0)
    if not (np.isnan(r0).all() or is_swept):
        columns = {"R0": _plain_cells(r0[shown])} | columns
    failed = [Cell(_("failed")), *[Cell()] * (len(columns) - 1)]
    rows = [
        (
            list_separator().join(setting(column[point]) for column in values.values()),
            failed if point in errors else [cells[k] for cells in columns.values()],
        )
        for k, point in enumerate(shown)
    ]
    notes += count_notes(from_json(data.attrs["scenario"]))
    if len(shown) < points:
        notes.append(
            _(
                "These are {n} of the {total:,} points; the table `points` has them all.",
                n=len(shown),
                total=points,
            )
        )
    return TextTable(title(data), [], list(columns), rows, notes, ", ".join(map(short_key, values)))


def _plain_cells(values: np.ndarray, show: Callable[[float], str] = number) -> list[Cell]:
    """Return a cell for each value, formatted by `show`. NaN reads "undefined"."""
    return [Cell(number(None) if math.isnan(value) else show(value)) for value in values]


def _outcome_columns(data: xr.Dataset, shown: np.ndarray) -> tuple[Columns, list[str]]:
    """Return the columns of outcomes at the points numbered `shown`, with their notes.

    A model with no infected compartments shows the final counts of its first six compartments instead. An
    outcome that the end of the time span cut short is marked "so far"; the time of the peak shares the peak's
    flag.
    """
    labels, runs = outcome_labels(names.unit(data)), data.attrs.get("runs")
    notes = (
        [_("Each point has {runs:,} runs, with seed {seed}.", runs=runs, seed=data.attrs["seed"])]
        if runs
        else []
    )
    if not names.infected(data):
        ends, columns = sweep.by_point(data, "final_state")[shown].swapaxes(0, 1), Columns()
        for name, values in zip(names.compartments(data)[:6], ends, strict=False):
            cells = (
                [Cell() if math.isnan(x[0]) else spread_cell(x) for x in values]
                if runs
                else _plain_cells(values)
            )
            columns[_("{name} at the end", name=name)] = cells
        return columns, notes
    if runs:
        columns, run_notes = _run_columns(data, shown)
        notes += run_notes
    else:
        columns = {
            labels[name]: _plain_cells(sweep.by_point(data, name)[shown]) for name in names.ODE_OUTCOMES
        }
        notes.append(_("These are of the equations."))
        if not np.isnan(takes_off := sweep.by_point(data, "branching_outbreak_probability")[shown]).all():
            columns[_("Takes off")] = _plain_cells(takes_off, percent)
            notes[-1] += " " + _("The chance of taking off is by branching theory.")
    for name in names.ODE_OUTCOMES:
        for k in np.flatnonzero(sweep.flag(data, f"{name.removesuffix('_time')}_so_far")[shown]):
            columns[labels[name]][k] = columns[labels[name]][k].so_far()
    return columns, notes + (
        [translate(SO_FAR)] if sweep.flag(data, "final_size_so_far")[shown].any() else []
    )


def _run_columns(data: xr.Dataset, shown: np.ndarray) -> tuple[Columns, list[str]]:
    """Return the columns and notes of a stochastic sweep, at the points numbered `shown`.

    A row describes its major outbreaks. It describes all its runs instead if too few are major, or if its
    threshold has a fault and so cannot tell major from minor. The share of major outbreaks is marked "so far"
    if many runs were undecided: still going below the threshold at the end. `statistics` is [point, outcome,
    outbreak, statistic], where outbreak 0 is all runs and 1 the major ones.
    """
    runs, labels, statistics = (
        data.attrs["runs"],
        outcome_labels(names.unit(data)),
        sweep.by_point(data, "statistics"),
    )
    shares = np.nan_to_num(sweep.by_point(data, "outbreak_probability"))
    faults, undecided = (sweep.flag(data, x) for x in ("has_threshold_fault", "outbreak_probability_so_far"))
    columns = Columns()
    for point in shown:
        share, major = share_cell(shares[point], runs), round(shares[point] * runs)
        by_major = major >= ENOUGH_MAJOR_RUNS and not faults[point]
        row = {
            _("Major outbreak"): cannot_tell()
            if faults[point]
            else share.so_far()
            if undecided[point]
            else share,
            _("Described"): Cell(_("{n:,} major", n=major) if by_major else _("all")),
            **{
                labels[x]: spread_cell(statistics[point, names.OUTCOMES.index(x), int(by_major)])
                for x in names.ODE_OUTCOMES
            },
        }
        for heading, cell in row.items():
            columns.setdefault(heading, []).append(cell)
    notes = (
        [_("The share of major outbreaks has a 95% confidence interval."), translate(SPREAD)]
        if runs > 1
        else []
    )
    notes.append(
        _("A row describes its major outbreaks, or all its runs if under {n} are major.", n=ENOUGH_MAJOR_RUNS)
    )
    if faults[shown].any():
        notes.append(_("Where the threshold cannot tell major from minor, see outbreak_threshold."))
    if n := int(sweep.censored(data).sum()):
        notes.append(_("In {n:,} of the runs the infection was still there at the end (censored).", n=n))
    return columns, notes
