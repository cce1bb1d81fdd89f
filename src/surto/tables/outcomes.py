"""The outcomes of runs in a table: medians with intervals, and notes on what they do and do not describe."""

import math

import numpy as np
import xarray as xr

from surto.datasets import names, outbreaks
from surto.datasets.ensemble import wilson
from surto.datasets.names import Summary
from surto.locale import N_, _
from surto.scenario.resolved import from_json
from surto.tables.formatting import interval, number, percent
from surto.tables.text_table import Cell

SPREAD = N_("A value is the median, with the middle 95% of outbreaks under it; or a mean, where it says so.")
SO_FAR = N_("A value 'so far' is that at the end of the time span, before the outbreak is over.")
_BY_OUTCOME = {
    "final_size": N_("By final size"),
    "duration": N_("By duration"),
    "peak": N_("By the height of the peak"),
    "peak_time": N_("By the time of the peak"),
}


def cannot_tell() -> Cell:
    """Return what stands in place of a probability, where the threshold cannot tell major from minor."""
    return Cell(_("cannot tell"))


def share_cell(share: float, runs: int) -> Cell:
    """Return a share of the runs with its confidence interval. One run has none."""
    if runs == 1:
        return Cell(_("yes") if share else _("no"))
    return Cell(percent(share), interval(*(percent(float(end)) for end in wilson(share, runs))))


def spread_cell(statistics: np.ndarray) -> Cell:
    """Return the median and the middle 95% from values of `names.STATISTICS`; or else the mean and the sd.

    The mean is used if a quantile is missing. It is shown bare if it is not finite or the value is constant.
    """
    mean, sd, low, median, high = statistics[[0, 1, 2, 4, 6]]
    if math.isfinite(low + median + high):
        return Cell(number(median), interval(number(low), number(high)) if low != high else "")
    if not math.isfinite(mean) or sd == 0:
        return Cell(number(mean))
    return Cell(_("mean {value}", value=number(mean)), sd_text(sd) if math.isfinite(sd) else "")


def sd_text(sd: float | None) -> str:
    return _("sd {value}", value=number(sd))


def sampled_cell(stat: Summary) -> Cell:
    """Return the cell of a summary's mean, sd and quantiles."""
    quantiles = stat.get("quantiles", dict.fromkeys(names.QUANTILES))
    return spread_cell(np.array([stat["mean"], stat["sd"], *quantiles.values()], float))


def threshold_note(data: xr.Dataset) -> str:
    """Return the note that defines a major outbreak, or says why the threshold cannot."""
    cases, fault = math.floor(data.attrs["outbreak_threshold"]), outbreaks.threshold_fault(data)
    if fault is None:
        return _("Major: over {cases:,} cases.", cases=cases)
    return _(
        "A threshold of {cases:,} cases cannot tell major from minor: {reason}. See outbreak_threshold.",
        cases=cases,
        reason=_("the initial cases pass it already") if fault == "passed" else _("no outbreak can pass it"),
    )


def major_notes(data: xr.Dataset, probability: float) -> list[str]:
    """Return any note on how to read the probability of a major outbreak.

    If major outbreaks happen though Re, the reproduction number at the start, is below 1, the note says that
    they have not taken off. That is not claimed if Re may rise or mislead: with rates that vary,
    interventions, individuals or new susceptibles. Otherwise, if both major and minor outbreaks happen, the
    note says that the plain rows mix them.
    """
    system = from_json(data.attrs["scenario"]).system
    is_timed = system.varying or "t" in system.model.used_names()
    may_change = system.schedule or system.individuals or system.model.roles.is_renewed(system.change)
    if probability > 0 and data.attrs["Re"] < 1 and not (is_timed or may_change):
        return [_("Re is below 1, so an outbreak that passes the threshold has still not taken off.")]
    mixed = _("Outbreaks are minor or major, and the rows without 'if major' mix those two groups.")
    return [mixed] if 0 < probability < 1 else []


def group_notes(data: xr.Dataset, major_only: bool) -> list[str]:
    """Return a note for each outcome in which the runs fall into two groups, with next to none between.

    With `major_only`, only the major outbreaks are examined. There are no notes unless each run was kept.
    """
    notes, who = [], _("the major outbreaks") if major_only else _("the runs")
    for name, by in _BY_OUTCOME.items() if "run" in data["major"].dims else ():
        values = data[name].values[data["major"].values if major_only else slice(None)]
        if groups := outbreaks.two_groups(values):
            shares = ((percent(len(x) / len(values)), number(float(np.median(x)))) for x in groups)
            low, high = (_("{share} near {value}", share=share, value=value) for share, value in shares)
            notes.append(_("{by}, {who} fall into two groups: {a}, and {b}.", by=by, who=who, a=low, b=high))
    return notes
