"""The public `backtest`: forecasts at past dates, each from what was known then, and their scores."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from surto.analysis.cases import time_option
from surto.errors import SurtoError, plain_error
from surto.execution.arguments import (
    Progress,
    checked_seed,
    issue_warnings,
    progress_between,
    progress_callback,
    whole_number,
)
from surto.execution.executor import Executor
from surto.execution.threads import checked_threads
from surto.io.panel import Panel, listed
from surto.locale import N_, Message
from surto.locale.attributes import message_attributes
from surto.results import ScoreResult
from surto.scenario.scenario import ScenarioLike
from surto.surveillance.ensemble import Settings, make_forecast
from surto.surveillance.generation_time import GenerationTime
from surto.surveillance.scoring import LEVELS, check_period, flat_baseline, score_variables, true_counts
from surto.surveillance.settings import checked_settings
from surto.surveillance.source import SURPRISE, Data, Snapshot, Source
from surto.surveillance.variables import score_dataset

_DEFAULT_CUT_OFFS = 12
_UNSETTLED = 0.05  # A count that is expected to change by more than this share is not scored against.


class _Made(NamedTuple):
    """The forecasts of one cut-off. The arrays of quantiles are [place, horizon, level]."""

    places: list[str]
    times: np.ndarray
    quantiles: np.ndarray
    baseline: np.ndarray
    warnings: list[Message]


def backtest(
    data: Data,
    *,
    start: object = None,
    end: object = None,
    every: int | None = None,
    truth: Data | None = None,
    horizon: int = 4,
    population: object = None,
    generation_time: float | None = None,
    generation_sd: float | None = None,
    scenario: ScenarioLike | None = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: object = None,
    progress: Progress | None = None,
    **options: Any,
) -> ScoreResult:
    """Make the forecast of each past cut-off from what was known then, and score it against what followed.

    The cut-offs are the dates of the file's versions if it has any, and else the last day of each period.

    Args:
        data: A case file, a data frame, or a result of `read_cases`.
        start: The earliest cut-off, as a date. By default there are the last 12.
        end: The latest cut-off. By default it is the last that has a count after it.
        every: The fewest days between cut-offs; by default, 7. With plain times it is in their unit, and 1.
        truth: The final counts, if they are not those of `data`. They are read with the same options.
        horizon: As for `forecast`.
        population: As for `forecast`.
        generation_time: As for `forecast`.
        generation_sd: As for `forecast`.
        scenario: As for `forecast`.
        seed: As for `forecast`. The quantiles, and so the scores, do not depend on it.
        threads: The number of threads, by default one for each core. It does not change the result.
        scheduler: A Dask scheduler's address, or a client, to make the forecasts there.
        progress: A function that is called now and then with the share of the work that is done.
        **options: Those of `read_cases`, such as `by` and `version`; and `reported`.

    Returns:
        Every forecast with its scores, and those of the flat baseline.

    Raises:
        SurtoError: If the data or an option cannot be used, or no forecast can be scored.

    Examples:
        >>> scores = surto.backtest("simulated-cases", by="region", period="week", start="2025-11-01")
        >>> scores.summary()["relative_wis"] < 1
        True
    """
    progress, threads, _ = progress_callback(progress), checked_threads(threads), checked_seed(seed)
    generation = GenerationTime.checked(generation_time, generation_sd)
    source = Source(data, options, progress_between(progress, 0, 0.05))
    latest = source.snapshot()
    settings = checked_settings(latest, horizon, generation, population, scenario)
    first, last = (
        time_option("start", start, source.reader.clock, -np.inf),
        time_option("end", end, source.reader.clock),
    )
    final = latest.panel
    if truth is not None:
        kept = {name: x for name, x in options.items() if name not in ("version", "as_of", "reported")}
        final = Source(truth, kept, lambda done: progress(0.05)).panel(np.inf)
        check_period(latest.panel.step, final.step)
    days = None if every is None else whole_number("every", every, 1, 10**4)
    dates = cut_offs(source, latest, final, (first, last), days)
    dates = dates[-_DEFAULT_CUT_OFFS:] if start is None else dates
    if not len(dates):
        hint = N_(
            "The counts run from {first} to {last}.",
            **{key: final.clock.label(final.times[k]) for key, k in (("first", 0), ("last", -1))},
        )
        raise SurtoError(N_("no cut-off between start and end has a count after it"), hint=hint)
    with Executor(scheduler) as executor:
        is_final = None if truth is not None else final_counts(latest)
        scores, warnings = run_backtest(
            source, settings, dates, (final, is_final), executor, threads, progress_between(progress, 0.05, 1)
        )
    if not scores["wis"].notnull().any():
        cause = warnings[-1] if warnings and not scores.sizes["forecast"] else None
        raise SurtoError(cause or N_("no forecast has a count to be scored against"))
    notes = list(latest.panel.notes)
    if is_final is not None and not is_final.all():
        notes.append(N_("Counts that are expected to change by over 5% are not scored against."))
    attrs = message_attributes("notes", notes) | issue_warnings([*latest.warnings, *warnings])
    return ScoreResult(scores.assign_attrs(attrs))


def final_counts(latest: Snapshot) -> np.ndarray:
    """Return which counts [place, time] will change so little that they can be scored against."""
    return np.asarray(np.abs(latest.completeness.share - 1) <= _UNSETTLED)


def cut_offs(
    source: Source, latest: Snapshot, final: Panel, span: tuple[float, float], every: int | None
) -> np.ndarray:
    """Return the cut-offs within the span, at least `every` apart, that come before the last final count."""
    panel, versions = latest.panel, source.reader.versions
    dates = versions[versions <= source.as_of] if len(versions) else panel.times + panel.days_before_end
    dates = dates[
        (span[0] <= dates) & (dates <= span[1]) & (dates < final.times[-1] + final.days_before_end[-1])
    ]
    chosen, gap = list[float](), every or (7 if panel.clock.period else 1)
    for date in dates.tolist():  # A version may come a day or two early.
        if not chosen or date - chosen[-1] >= gap - (2 if len(versions) and panel.step >= 7 else 0):
            chosen.append(date)
    return np.array(chosen)


def run_backtest(
    source: Source,
    settings: Settings,
    dates: np.ndarray,
    truth: tuple[Panel, np.ndarray | None],
    executor: Executor,
    threads: int,
    progress: Progress,
) -> tuple[xr.Dataset, list[Message]]:
    """Return the dataset of the forecasts at these cut-offs with their scores, and the last one's warnings.

    `truth` holds the final counts, and which of them to use. A cut-off that gives no forecast is left out.
    """
    made, failures = dict[float, _Made](), dict[str, SurtoError]()

    def snapshot(date: float) -> Snapshot | SurtoError:
        try:
            return source.snapshot(date)
        except SurtoError as error:
            return plain_error(error)

    def merge(index: int, result: _Made | SurtoError) -> None:
        if isinstance(result, SurtoError):
            failures[source.reader.clock.label(dates[index])] = result
        else:
            made[dates[index]] = result

    executor.run_tasks(_forecast_at, settings, dates.tolist(), merge, threads, progress, snapshot)
    warnings = [warning for each in list(made.values())[-1:] for warning in each.warnings]
    if failures:
        cause = next(iter(failures.values())).cause
        warnings.append(
            N_("there is no forecast at {dates}, because {cause}", dates=listed(list(failures)), cause=cause)
        )
    rows = [
        (date, place, step, time)
        for date, each in made.items()
        for place in each.places
        for step, time in enumerate(each.times.tolist(), 1)
    ]
    columns: dict[str, Any] = {
        name: [row[k] for row in rows] for k, name in enumerate(("cut_off", "place", "horizon", "date"))
    }
    quantiles, baseline = (
        np.concatenate(
            [np.empty((0, len(LEVELS))), *(getattr(x, name).reshape(-1, len(LEVELS)) for x in made.values())]
        )
        for name in ("quantiles", "baseline")
    )
    observed = true_counts(truth[0], columns["place"], np.array(columns["date"]), truth[1])
    scores = score_variables(quantiles, LEVELS, observed) | score_variables(
        baseline, LEVELS, observed, "baseline_"
    )
    method = "scenario" if settings.scenario else "ensemble"
    return score_dataset(
        source.title, source.reader.clock, columns, (quantiles, LEVELS, observed), scores, method
    ), warnings


def _forecast_at(
    settings: Settings, snapshot: Snapshot | SurtoError, progress: Progress
) -> _Made | SurtoError:
    """Make one cut-off's forecast and its baseline. An error is returned, so that the others go on."""
    if isinstance(snapshot, SurtoError):
        return snapshot
    try:
        with np.errstate(all="ignore"):
            forecast = make_forecast(snapshot, settings, 1, progress)
    except SurtoError as error:
        return plain_error(error)
    panel, horizon = snapshot.panel, settings.horizon
    warnings = [warning for warning in forecast.warnings if SURPRISE not in warning]
    places = [panel.places[k] for k in forecast.places]
    baseline = flat_baseline(panel, forecast.places, horizon)
    return _Made(
        places, panel.later_times(horizon), forecast.distribution.quantiles(LEVELS), baseline, warnings
    )
