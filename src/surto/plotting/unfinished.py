"""The note under a figure whose outbreaks the end of the time span has cut short."""

import xarray as xr

from surto.datasets import names, outbreaks, sweep
from surto.locale import N_, Message

_UNDECIDED = N_("Some runs that count as minor were still going at the end, and could yet become major.")
_SO_FAR = N_("Some outbreaks are not over at the end, so their outcomes are only values so far.")


def notes(data: xr.Dataset | None, of_outcomes: bool = True) -> list[Message]:
    """Return the notes for an ensemble or a sweep whose outbreaks were still going at the end.

    One says that the outcomes are only values so far. A figure over time shows by itself that runs go on, so
    with `of_outcomes` false that note is left out. The other says that runs are undecided: enough of them
    were still going, below the outbreak threshold, to distort the share of major outbreaks.
    """
    if data is None or not names.infected(data):
        return []
    if "swept" in data.attrs:
        undecided = bool(sweep.flag(data, "outbreak_probability_so_far").any())
        so_far = bool(sweep.flag(data, "final_size_so_far").any())
    else:
        counts = int(data["major"].sum()), outbreaks.undecided_runs(data) or 0, data.attrs["runs"]
        undecided = outbreaks.is_undecided(*counts) and not outbreaks.threshold_fault(data)
        so_far = bool(outbreaks.cut_short(data, major_only=False))
    return [_SO_FAR] * (so_far and of_outcomes) + [_UNDECIDED] * undecided
