"""The columns of the side-by-side table: for the ODE solution, the runs and the exact distributions."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from surto.datasets import distributions, names, outbreaks
from surto.datasets.names import Summary
from surto.locale import N_, _, join, translate
from surto.locale.attributes import read_messages
from surto.scenario.resolved import from_json
from surto.tables import outcomes
from surto.tables.formatting import interval, number, ode_label, percent
from surto.tables.text_table import Cell

_EXACT_OUTPUTS = {
    "final_size": N_("the final size"),
    "duration": N_("the duration"),
    "duration_law": N_("the duration's distribution"),
    "peak": N_("the peak"),
    "compartments": N_("the compartments over time"),
    "quasi_stationary": N_("the quasi-stationary distribution"),
}


class Column(NamedTuple):
    """One result's heading, its cells by the keys of the rows, and its notes."""

    heading: str
    cells: dict[str, Cell]
    """The keys are such as "peak", "major peak" for major outbreaks alone, and "end S" for a final count."""
    notes: list[str]


def ode_column(data: xr.Dataset, summary: Summary) -> Column:
    """Return the column of an ODE solution. A final count that is mere rounding error reads "about 0".

    That is a count other than 0 whose size is below both 0.001 and a billionth of the population. The
    infections averted get a caveat if at least one person is still infected at the end.
    """
    cells = {name: Cell(number(summary[name])) for name in names.ODE_OUTCOMES if name in data}
    cells |= {name: cells[name].so_far() for name in summary["so_far"]}
    state = summary["final_state"]
    noise = min(1e-3, 1e-9 * sum(abs(value or 0) for value in state.values()))
    for name, value in state.items():
        cells[f"end {name}"] = Cell(
            _("about {value}", value=0) if value and abs(value) < noise else number(value)
        )
    averted, notes = _averted(summary["averted"], sum(state[name] or 0 for name in names.infected(data)) >= 1)
    notes += [translate(outcomes.SO_FAR)] if summary["so_far"] else []
    return Column(ode_label(data), cells | averted | _peak_date(data, summary["peak_time"]), notes)


def runs_column(data: xr.Dataset, summary: Summary) -> Column:
    """Return the column of an ensemble: its outcomes over all runs, and over the major outbreaks.

    A model with no infected compartments has only its final counts. The infections averted get a caveat if
    over 1% of the runs are censored, which means still going at the end.
    """
    runs = summary["runs"]
    cells = {f"end {name}": outcomes.sampled_cell(stat) for name, stat in summary["final_state"].items()}
    heading = _("{runs:,} runs", runs=runs) if runs > 1 else _("One run")
    notes = [translate(outcomes.SPREAD)] if runs > 1 else []
    notes.append(_("The runs have seed {seed}.", seed=summary["seed"]))
    notes += [_("They are by tau-leaping, which is approximate.")] if summary["method"] == "tau" else []
    if summary["major"] is None:
        return Column(heading, cells, notes)
    cells |= _sampled_outcomes(data, summary, major_only=False)
    major_cells, major_notes = _major_runs(data, summary)
    averted, averted_notes = _averted(summary["averted"], summary["censored"] > 0.01 * runs)
    notes += major_notes + averted_notes
    if summary["censored"]:
        system = from_json(data.attrs["scenario"]).system
        note = _(
            "In {runs:,} of the runs the infection was still there at the end{to_come} (censored): "
            "they count with their values then.",
            runs=summary["censored"],
            to_come=_(", or still to come") if system.imports_after(system.end) else "",
        )
        notes.append(note)
    return Column(heading, cells | major_cells | averted, notes)


def _major_runs(data: xr.Dataset, summary: Summary) -> tuple[dict[str, Cell], list[str]]:
    """Return the cells and the notes of the major outbreaks. The cell "chance" is their share of the runs.

    They get rows of their own only if there are `ENOUGH_MAJOR_RUNS` of them, and some runs are minor. The
    share is marked "so far" if it is distorted by undecided runs, those still going below the threshold at
    the end. If the threshold cannot tell major from minor, no share is given.
    """
    if summary["outbreak_threshold_fault"]:
        notes = [outcomes.threshold_note(data), *outcomes.group_notes(data, major_only=False)]
        return {"chance": outcomes.cannot_tell()}, notes
    share, runs, undecided = summary["outbreak_probability"], summary["runs"], summary["undecided"] or 0
    major, cells = round(share * runs), {"chance": outcomes.share_cell(share, runs)}
    notes = [_("Their share of major outbreaks has a 95% confidence interval.")] if runs > 1 else []
    notes += [outcomes.threshold_note(data), *outcomes.major_notes(data, share)]
    if outbreaks.is_undecided(major, undecided, runs):
        cells["chance"] = cells["chance"].so_far()
        notes.append(_("Another {n:,} of the runs could still become major after the end.", n=undecided))
    if 0 < major < min(runs, outbreaks.ENOUGH_MAJOR_RUNS):
        notes.append(
            _("Major outbreaks are only {n} of the runs, too few to describe by themselves.", n=major)
        )
    elif 0 < major < runs:
        cells |= _sampled_outcomes(data, summary["major"], major_only=True)
        notes.append(_("The rows 'if major' rest on {n:,} of the runs.", n=major))
    return cells, notes + outcomes.group_notes(data, major_only=0 < major < runs)


def _sampled_outcomes(data: xr.Dataset, stats: Summary, major_only: bool) -> dict[str, Cell]:
    """Return the cells of the four outcomes and the peak's date, over all runs or over the major ones.

    `stats` summarises each outcome over those runs. An outcome that the end of the time span cut short is
    marked "so far". The date is that of the median time of the peak.
    """
    cells = {name: outcomes.sampled_cell(stats[name]) for name in names.OUTCOMES}
    cells |= {name: cells[name].so_far() for name in outbreaks.cut_short(data, major_only)}
    cells |= _peak_date(data, stats["peak_time"].get("quantiles", {}).get("50%"))
    return {f"major {name}" if major_only else name: cell for name, cell in cells.items()}


def exact_column(data: xr.Dataset) -> Column:
    """Return the column of exact distributions, with notes on their error and on what was left out.

    Major outbreaks get rows of their own only if major and minor each have a probability over 1e-6. The
    remainder, the probability of a size above those listed, gets a note if it is over 1e-6 too. The cell
    "settled" is the quasi-stationary prevalence, and "until" is the probability that the user's condition
    ever holds. The error is never stated as below 1e-16, about the precision of a float.
    """

    def outcome_cells(outbreak: int, prefix: str) -> dict[str, Cell]:
        """Return the outcomes' cells over all outbreaks (0) or the major ones (1), with prefixed keys."""
        return {
            prefix + x: _exact_cell(data[x].values[outbreak]) for x in distributions.VARIABLES if x in data
        }

    cells, error = outcome_cells(0, ""), max(data.attrs["error_bound"], 1e-16)
    notes = [
        translate(outcomes.SPREAD),
        _(
            "Exact outcomes have no time limit. The chances are off by at most {error:.0e} in all.",
            error=error,
        ),
    ]
    if data.attrs.get("remainder", 0) > 1e-6 and data.sizes["final_size_value"]:
        n, p = int(data["final_size_value"][-1]), percent(data.attrs["remainder"])
        notes.append(
            _(
                "The exact distribution of the size stops at {n:,}; a larger one has a chance of {p}.",
                n=n,
                p=p,
            )
        )
    if "outbreak_law" in data:
        major, minor = data["outbreak_law"].values[1:]
        has_both = min(major, minor) > 1e-6
        if outbreaks.threshold_fault(data):
            cells["chance"] = outcomes.cannot_tell()
            notes.append(outcomes.threshold_note(data))
        elif math.isnan(major):
            notes.append(_("Telling major from minor outbreaks exactly would take too many states."))
        else:
            cells["chance"] = Cell(percent(major))
            notes += [outcomes.threshold_note(data), *outcomes.major_notes(data, major if has_both else 0)]
        cells |= outcome_cells(1, "major ") if has_both else {}
    if "count_law" in data:
        cells |= {f"end {name}": _exact_cell(data[name].values[:, -1]) for name in names.compartments(data)}
    if "extinction_time" in data:
        settled = distributions.from_probabilities(
            data["count_value"].values, data["quasi_stationary_law"].values[-1]
        )
        cells |= {"settled": _exact_cell(settled), "extinction": _exact_cell(data["extinction_time"].values)}
    if "first_passage" in data:
        cells["until"] = Cell(percent(data.attrs["until_probability"]))
        cells["passage"] = _exact_cell(data["first_passage"].values)
    if left_out := read_messages(data.attrs, "left_out"):
        *others, last = (_EXACT_OUTPUTS[name] for name in left_out)
        listed = _("{others} and {last}", others=join(", ", others), last=last) if others else last
        notes.append(_("Left out of exact: {what} ({why}).", what=listed, why=next(iter(left_out.values()))))
    return Column(_("Exact"), cells, notes)


def _averted(averted: Summary | None, is_unfinished: bool) -> tuple[dict[str, Cell], list[str]]:
    """Return the cells and the notes of the infections that the interventions avert, if counted.

    `averted` is that key of the summary. The cell "idle" is the final size when nothing is done.
    `is_unfinished` says that infection remains at the end, so that cases may only have been delayed.
    """
    if averted is None:
        return {}, []
    spread, notes = "", []
    if averted["low"] is not None:
        spread = _("CI {interval}", interval=interval(number(averted["low"]), number(averted["high"])))
        notes.append(_("CI is a 95% confidence interval of the mean."))
    if is_unfinished:
        notes.append(_("Infection is still there at the end, so what is averted may only be delayed."))
    idle, infections = number(averted["doing_nothing"]), number(averted["infections"])
    return {"idle": Cell(idle), "averted": Cell(infections, spread)}, notes


def _exact_cell(statistics: np.ndarray) -> Cell:
    """Return the cell of a distribution, from its `EXACT_STATISTICS`.

    A mean too large for a float is written from its base-10 logarithm, which is the last of them.
    """
    mean, log10 = statistics[0], statistics[-1]
    if mean == math.inf and math.isfinite(log10):
        value = f"{number(10 ** (log10 % 1))}e+{int(log10)}"
        return Cell(_("mean {value}", value=value))
    return outcomes.spread_cell(statistics)


def _peak_date(data: xr.Dataset, time: float | None) -> dict[str, Cell]:
    """Return the cell "peak_date" for this time of the peak, or nothing if there is no time or no date."""
    date = None if time is None else names.dates(data, time)
    return {} if date is None else {"peak_date": Cell(str(date.astype("datetime64[D]")))}
