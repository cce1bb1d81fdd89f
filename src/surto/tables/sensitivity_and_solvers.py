"""The tables of `sensitivity` and `compare`, with rows for each key or trial."""

import xarray as xr

from surto.datasets import names
from surto.datasets.names import Summary
from surto.errors import printable
from surto.locale import _, localise_digits
from surto.scenario.resolved import from_json
from surto.tables.formatting import interval, number, outcome_labels, setting, short_key, title
from surto.tables.outcomes import sd_text
from surto.tables.text_table import Cell, TextTable
from surto.tables.transmission import count_notes


def sensitivity_table(data: xr.Dataset, summary: Summary) -> TextTable:
    """Return each key's first-order and total Sobol index, with a column for each outcome."""
    outcomes, ranges, labels = (
        [summary[x] for x in names.ODE_OUTCOMES],
        summary["ranges"],
        outcome_labels(names.unit(data)),
    )
    rows = [
        (label, [_index_cell(outcome[order][key]) for outcome in outcomes])
        for key in ranges
        for order, label in (
            ("first_order", _("{key}, alone", key=short_key(key))),
            ("total", _("  with others")),
        )
    ]
    rows.append((_("Mean"), [Cell(number(outcome["mean"]), sd_text(outcome["sd"])) for outcome in outcomes]))
    facts = [(printable(key), interval(*map(setting, ends))) for key, ends in ranges.items()]
    solutions = summary["samples"] * (len(ranges) + 2)
    notes = [
        _(
            "Each share is of the outcome's variance in the equations, with a 95% confidence interval: "
            "Sobol's first-order index (alone), and the total one (with others)."
        ),
        _("They come from {n:,} solutions, with seed {seed}.", n=solutions, seed=summary["seed"]),
    ]
    if len(infected := names.infected(data)) > 1:
        notes.append(_("The infected are {sum}.", sum=" + ".join(infected)))
    notes += count_notes(from_json(data.attrs["scenario"]))
    return TextTable(title(data), facts, [labels[name] for name in names.ODE_OUTCOMES], rows, notes)


def _index_cell(index: Summary) -> Cell:
    """Return an index and its interval as percentages. Adding 0 turns a rounded -0.0 into 0.0."""
    if index["value"] is None:
        return Cell(_("does not vary"))
    value, low, high = (
        localise_digits(f"{round(100 * index[x], 1) + 0:.1f}%") for x in ("value", "low", "high")
    )
    return Cell(value, interval(low, high))


def solver_table(data: xr.Dataset, summary: Summary) -> TextTable:
    """Return the error, the cost and the drift of the population's size, for each method and step."""

    def share(value: float | None) -> str:
        """Format an error or a drift, which is None if the trial gave no finite solution."""
        return _("blows up") if value is None else f"{value:.1e}" if value else "0"

    rows = []
    for trial in summary["trials"]:
        step = f"dt {trial['dt']:g}" if trial["dt"] else f"tol {trial['tolerance']:.3g}"
        costs = (
            [f"{trial['evaluations']:,}", f"{1e3 * trial['seconds']:,.2f}"] if trial["seconds"] else ["", ""]
        )
        cells = [
            Cell(localise_digits(x)) for x in (step, share(trial["error"]), *costs, share(trial["drift"]))
        ]
        rows.append((trial["method"] + (" (!)" if trial["warning"] else ""), cells))
    meaning = _(
        "The error is the largest of any compartment at any output time, against a solution at tolerance "
        "{tolerance:g}. It and the drift are shares of N.",
        tolerance=data.attrs["tolerance"],
    )
    notes = [meaning, _("(!) has a warning.")] if any(data["warning"].values) else [meaning]
    columns = [_("Step"), _("Error"), _("Evaluations"), _("Time (ms)"), _("Drift of N")]
    return TextTable(title(data), [], columns, rows, notes, _("Method"))
