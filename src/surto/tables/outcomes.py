"""The outcomes of runs in a table: medians with intervals, and notes on what they do and do not describe."""

import math
from typing import Any

import numpy as np
import xarray as xr

from surto.datasets import names, outbreaks
from surto.datasets.ensemble import wilson
from surto.scenario.resolved import from_json
from surto.tables.formatting import number, percent
from surto.tables.text_table import Cell

SPREAD = "A value is the median, with the middle 95% of outbreaks under it; or a mean, where it says so."
SO_FAR = "A value 'so far' is that at the end of the time span, before the outbreak is over."

_OF = {
    "final_size": "By final size",
    "duration": "By duration",
    "peak": "By the height of the peak",
    "peak_time": "By the time of the peak",
}


CANNOT_TELL = Cell("cannot tell")
"""What stands in place of a chance, where the threshold cannot tell major from minor."""


def chance_cell(share: float, runs: int) -> Cell:
    """Return a share of the runs with its confidence interval. One run has none."""
    if runs == 1:
        return Cell("yes" if share else "no")
    return Cell(percent(share), " to ".join(percent(float(end)) for end in wilson(share, runs)))


def spread_cell(statistics: Any) -> Cell:
    """Return the median and the middle 95% from values of `names.STATISTICS`; or else the mean and the sd."""
    mean, sd, low, _, median, _, high = statistics[:7]
    if math.isfinite(low + median + high):
        return Cell(number(median), f"{number(low)} to {number(high)}" * bool(low != high))
    if not math.isfinite(mean) or sd == 0:
        return Cell(number(mean))
    return Cell(f"mean {number(mean)}", f"sd {number(sd)}" * math.isfinite(sd))


def sampled_cell(stat: dict[str, Any]) -> Cell:
    """Return the cell of one STAT of a summary."""
    quantiles = stat.get("quantiles", dict.fromkeys(names.QUANTILES))
    return spread_cell(np.array([stat["mean"], stat["sd"], *quantiles.values()], float))


def threshold_note(data: xr.Dataset) -> str:
    """Return the note that defines a major outbreak, or says why the threshold cannot."""
    threshold, fault = f"{math.floor(data.attrs['outbreak_threshold']):,}", outbreaks.threshold_fault(data)
    if fault is None:
        return f"Major: over {threshold} cases."
    reason = "the initial cases pass it already" if fault == "passed" else "no outbreak can pass it"
    return f"A threshold of {threshold} cases cannot tell major from minor: {reason}. See outbreak_threshold."


def chance_notes(data: xr.Dataset, chance: float) -> list[str]:
    """Return the notes on the chance of a major outbreak, where both kinds may happen."""
    notes = ["Outbreaks are minor or major, and the rows without 'if major' mix those two groups."]
    system = from_json(data.attrs["scenario"]).system
    is_timed = system.varying or "t" in system.model.used_names()
    may_change = system.schedule or system.individuals or system.model.roles.is_renewed(system.change)
    if chance > 0 and data.attrs["Re"] < 1 and not (is_timed or may_change):
        return ["Re is below 1, so an outbreak that passes the threshold has still not taken off."]
    return notes if 0 < chance < 1 else []


def group_notes(data: xr.Dataset, major_only: bool) -> list[str]:
    """Return a note for each outcome in which the runs fall into two groups, with next to none between."""
    notes = []
    for name in names.OUTCOMES if "run" in data["major"].dims else ():
        values = data[name].values[data["major"].values if major_only else slice(None)]
        if groups := outbreaks.two_groups(values):
            low, high = (
                f"{percent(len(x) / len(values))} near {number(float(np.median(x)))}" for x in groups
            )
            whose = "the major outbreaks" if major_only else "the runs"
            notes.append(f"{_OF[name]}, {whose} fall into two groups: {low}, and {high}.")
    return notes
