"""The public `estimate_rt`."""

from typing import Any

import numpy as np

from surto.errors import SurtoError
from surto.execution.arguments import (
    Progress,
    choice,
    issue_warnings,
    progress_between,
    progress_callback,
    whole_number,
)
from surto.io.panel import by_place
from surto.locale import N_, Message, join
from surto.locale.attributes import message_attributes
from surto.results import RtResult
from surto.surveillance.generation_time import GenerationTime
from surto.surveillance.rt_methods import METHODS, RtSeries
from surto.surveillance.screening import last_jumps
from surto.surveillance.source import SURPRISE, Data, Snapshot, Source
from surto.surveillance.variables import left_out_notes, place_dataset

_FEWEST_CASES = 10
"""There is an estimate only at a time with this many cases in the four weeks up to it."""


def estimate_rt(
    data: Data,
    *,
    generation_time: float | None = None,
    generation_sd: float | None = None,
    method: str = "smooth",
    window: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> RtResult:
    """Estimate the effective reproduction number Rt over time from counts of cases, for each place.

    Args:
        data: A case file, a data frame, or a result of `read_cases`.
        generation_time: The mean time from one infection to the next, in days. The default, with a warning,
            is the 4.7 of COVID-19.
        generation_sd: Its standard deviation. The default is 0.62 times the mean.
        method: "smooth" allows for weekday patterns, overdispersion, gaps and backlogs. "cori" is the method
            of Cori and others (2013), as in EpiEstim.
        window: The days over which "cori" takes Rt to be constant; by default, 7.
        progress: A function that is called now and then with the share of the work that is done.
        **options: Those of `read_cases`, such as `by`; and `reported`, the column with the date on which each
            case was reported, to correct the latest counts as `nowcast` does.

    Returns:
        Rt with its 95% interval, the probability that it is above 1, and the doubling time.

    Raises:
        SurtoError: If the data or an option cannot be used, or no place has enough cases.

    Examples:
        >>> result = surto.estimate_rt("simulated-cases", by="region", generation_time=3)
        >>> result.summary()["places"]["North"]["growing"] > 0.9
        True
    """
    choice("method", method, METHODS)
    if window is not None and method != "cori":
        cause = N_("the method '{method}' takes no {name}", method=method, name="window")
        raise SurtoError(cause, hint=N_("It is for the method {method}.", method="cori"))
    days = 7 if window is None else whole_number("window", window, 1, 365)
    generation, progress = GenerationTime.checked(generation_time, generation_sd), progress_callback(progress)
    source = Source(data, options, progress_between(progress, 0, 0.2))
    snapshot = source.snapshot()
    variables, reasons = rt_variables(snapshot, generation, method, days, progress_between(progress, 0.2, 1))
    if np.isnan(variables["Rt"][1]).all():
        raise SurtoError(
            join(" ", left_out_notes(reasons)) if "by" in source.options else reasons["all"],
            place=source.title,
        )
    attrs = rt_attributes(generation, method, reasons) | ({"window": days} if method == "cori" else {})
    warnings = snapshot.warnings
    if method == "cori":
        warnings = [*snapshot.data_warnings, *snapshot.outlier_warnings(_kept_by_cori)]
    jumps = last_jumps(snapshot.counts / snapshot.exposure) & (snapshot.days > 1)
    warnings += by_place([(snapshot.panel.places[k], SURPRISE) for k in np.flatnonzero(jumps)])
    attrs |= issue_warnings(warnings + generation.warnings)
    return RtResult(
        place_dataset(source, snapshot, variables, left_out_notes(reasons), kind="rt", method=method, **attrs)
    )


def _kept_by_cori(count: int, time: str) -> Message:
    return N_(
        "'cori' keeps counts that are far out of line with their neighbours ({count:,}, the last on {time}), "
        "so its Rt is wrong for some weeks after each; the default method leaves them out",
        count=count,
        time=time,
    )


def rt_variables(
    snapshot: Snapshot, generation: GenerationTime, method: str, window: int, progress: Progress
) -> tuple[dict[str, Any], dict[str, Message]]:
    """Return the variables [place, time] of `RtSeries`, and the reason of each place with no present Rt."""
    places, span = snapshot.panel.places, 4 * snapshot.periods_in(7)
    found, reasons = np.full((len(RtSeries._fields), *snapshot.counts.shape), np.nan), {}
    for place, (counts, is_stale) in enumerate(zip(snapshot.counts, snapshot.stale(), strict=True)):
        progress(place / len(places))
        recent, known = (
            np.convolve(x, np.ones(span))[: len(counts)] for x in (np.nan_to_num(counts), counts >= 0)
        )
        has_enough = (recent >= _FEWEST_CASES) & (np.cumsum(counts > 0) >= 3) & (known >= min(span, 7) / 2)
        is_quiet = np.convolve(counts == 0, np.ones(span // 2))[: len(counts)] >= span // 2
        has_enough &= ~is_quiet
        if has_enough.any():
            found[:, place] = np.where(
                has_enough, METHODS[method](snapshot, place, generation, window), np.nan
            )
        if is_stale or (np.isnan(found[0, place, -1]) and np.isnan(counts[-span // 2 :]).all()):
            reasons[places[place]] = N_("there is no recent count, and so no present Rt")
        elif recent[-1] < _FEWEST_CASES:
            reasons[places[place]] = N_(
                "there are fewer than {count} recent cases, too few for a present Rt", count=_FEWEST_CASES
            )
        elif is_quiet[-1]:
            reasons[places[place]] = N_(
                "the latest counts are all 0, so the outbreak or its reporting has stopped"
            )
        elif np.isnan(found[0, place, -1]):
            reasons[places[place]] = N_("there are too few counts for a present Rt")
    return {name: (("place", "time"), x) for name, x in zip(RtSeries._fields, found, strict=True)}, reasons


def rt_attributes(generation: GenerationTime, method: str, reasons: dict[str, Message]) -> dict[str, Any]:
    """Return the attributes that record how Rt was estimated, and why some places have none at present."""
    record = {"rt_method": method, "generation_time": generation.mean, "generation_sd": generation.sd}
    return record | message_attributes("no_rt", reasons)
