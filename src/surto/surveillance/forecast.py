"""The public `forecast`."""

import json
from datetime import date
from typing import Any

import numpy as np
import xarray as xr

from surto.datasets.ensemble import statistics
from surto.datasets.names import QUANTILES, STATISTICS
from surto.datasets.places import LIKELY
from surto.errors import SurtoError
from surto.execution.arguments import (
    Progress,
    check_memory,
    checked_seed,
    issue_warnings,
    progress_between,
    progress_callback,
    whole_number,
)
from surto.execution.executor import Executor
from surto.execution.threads import checked_threads
from surto.io.agency_terms import AGGREGATE, fold
from surto.io.panel import by_place, listed
from surto.locale import N_, Message
from surto.locale.attributes import message_attributes
from surto.results import ForecastResult
from surto.scenario.scenario import ScenarioLike
from surto.surveillance.backtest import cut_offs, final_counts, run_backtest
from surto.surveillance.ensemble import Forecast, Settings, make_forecast
from surto.surveillance.generation_time import GenerationTime
from surto.surveillance.rt import rt_attributes, rt_variables
from surto.surveillance.scoring import LEVELS
from surto.surveillance.settings import checked_settings
from surto.surveillance.source import Data, Snapshot, Source
from surto.surveillance.variables import left_out_notes, place_dataset

_TOTAL_DRAWS, _DRAWS_AT_ONCE = 2000, 100


def forecast(
    data: Data,
    *,
    horizon: int = 4,
    population: object = None,
    generation_time: float | None = None,
    generation_sd: float | None = None,
    scenario: ScenarioLike | None = None,
    paths: int = 100,
    backtests: int = 0,
    hub_target: str | None = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: object = None,
    progress: Progress | None = None,
    **options: Any,
) -> ForecastResult:
    """Forecast the next counts of each place, with quantiles and sample paths; and estimate Rt.

    Args:
        data: A case file, a data frame, or a result of `read_cases`.
        horizon: The number of periods to forecast, in the file's own days, weeks or months.
        population: Each place's size: a file or a data frame, a mapping from places, or a number for one
            place. It bounds the forecast, and scales a `scenario` to each place.
        generation_time: As for `estimate_rt`.
        generation_sd: As for `estimate_rt`.
        scenario: A scenario of your own, best with a [drift], in the place of the bundled ensemble.
        paths: The number of sample paths.
        backtests: The number of recent cut-offs at which to score the same forecast, as `backtest` does.
        hub_target: The name of a forecast hub's target. The default table then has the hubverse format.
        seed: The seed of the sample paths. By default one is drawn, and recorded in the result.
        threads: The number of threads, by default one for each core. It does not change the result.
        scheduler: A Dask scheduler's address, or a client, for the backtests.
        progress: A function that is called now and then with the share of the work that is done.
        **options: Those of `read_cases`, such as `by` and `period`; and `reported`, the column with the date
            on which each case was reported, to correct the latest counts as `nowcast` does.

    Returns:
        The forecast at the hubs' 23 quantile levels, its sample paths, and Rt.

    Raises:
        SurtoError: If the data or an option cannot be used, or no place has enough counts.

    Examples:
        >>> result = surto.forecast("simulated-cases", by="region", period="week", generation_time=3)
        >>> list(result.to_pandas("quantiles").columns)
        ['place', 'horizon', 'date', 'quantile', 'value']
    """
    progress, threads, seed = progress_callback(progress), checked_threads(threads), checked_seed(seed)
    paths, backtests = whole_number("paths", paths, 0, 10**6), whole_number("backtests", backtests, 0, 1000)
    generation = GenerationTime.checked(generation_time, generation_sd)
    source = Source(data, options, progress_between(progress, 0, 0.05))
    snapshot = source.snapshot()
    panel, settings = snapshot.panel, checked_settings(snapshot, horizon, generation, population, scenario)
    if hub_target is not None and not (
        isinstance(hub_target, str) and hub_target.strip() and panel.clock.period
    ):
        raise SurtoError(N_("the hubverse format needs the name of a target, and counts with dates"))
    check_memory(
        40 * paths * len(panel.places) * settings.horizon, N_("the paths"), N_("Ask for fewer paths.")
    )
    middle = 0.05 + 0.95 / (1 + backtests / 2)
    with np.errstate(all="ignore"):
        made = make_forecast(snapshot, settings, threads, progress_between(progress, 0.05, 0.7 * middle))
        rt, no_rt = rt_variables(
            snapshot, generation, "smooth", 0, progress_between(progress, 0.7 * middle, middle)
        )
    variables = _variables(snapshot, made, paths, np.random.default_rng(seed)) | rt
    if settings.populations is not None:
        variables["population"] = (("place",), [settings.populations.get(x, np.nan) for x in panel.places])
    notes = left_out_notes({x: y for x, y in no_rt.items() if x not in made.reasons} | made.reasons)
    if totals := [panel.places[k] for k in made.places if not variables["in_total"][1][k]]:
        notes.append(
            N_("The total leaves out {places}, as a sum of the other places.", places=listed(totals))
        )
    notes += _slowing_notes(snapshot, rt, variables["quantiles"][1])
    if backtests:
        with Executor(scheduler) as executor:
            variables |= _recent_scores(
                source,
                snapshot,
                settings,
                backtests,
                executor,
                threads,
                progress_between(progress, middle, 1),
            )
    attrs = {"kind": "forecast", "method": "scenario" if settings.scenario else "ensemble", "seed": seed}
    attrs |= {"members": json.dumps(made.members)} | ({"hub_target": hub_target} if hub_target else {})
    attrs |= rt_attributes(generation, "smooth", no_rt) | message_attributes("no_forecast", made.reasons)
    warnings: list[Message] = [*snapshot.warnings, *made.warnings, *generation.warnings]
    found = place_dataset(source, snapshot, variables, notes, **attrs, **issue_warnings(warnings))
    later = panel.later_times(settings.horizon) - panel.times[0] + found["time"].values[0]
    ends = later + (np.diff(panel.later_times(settings.horizon + 1)) - 1) * panel.days_before_end.any()
    labels = {"horizon": np.arange(1, settings.horizon + 1), "quantile": LEVELS, "member": list(made.members)}
    return ForecastResult(
        found.assign_coords(
            labels
            | {
                "target_time": ("horizon", later),
                "target_end": ("horizon", ends),
                "statistic": list(STATISTICS),
            }
        )
    )


def _variables(snapshot: Snapshot, made: Forecast, paths: int, rng: np.random.Generator) -> dict[str, Any]:
    """Return the quantiles, the paths, the members' medians, and the statistics of the places' total."""
    panel, distribution = snapshot.panel, made.distribution

    def for_all_places(values: np.ndarray) -> np.ndarray:
        found = np.full((len(panel.places), *values.shape[1:]), np.nan)
        found[made.places] = values
        return found

    is_part = ~_is_total(panel.cases[made.places], [panel.places[k] for k in made.places])
    drawn = distribution.paths(paths, rng)
    if is_part.sum() == 1:  # The total of one place is that place's own forecast, to the last digit.
        levels = (np.arange(_TOTAL_DRAWS) + 0.5) / _TOTAL_DRAWS
        totals = statistics(distribution.quantiles(levels)[is_part][0].T)
        totals[2:] = distribution.quantiles(np.array(list(QUANTILES.values())))[is_part][0].T
    else:
        batches = range(_TOTAL_DRAWS // _DRAWS_AT_ONCE)
        totals = statistics(
            np.vstack([distribution.paths(_DRAWS_AT_ONCE, rng)[:, is_part].sum(axis=1) for _ in batches])
        )
    return {
        "quantiles": (("place", "horizon", "quantile"), for_all_places(distribution.quantiles(LEVELS))),
        "paths": (("place", "horizon", "path"), for_all_places(np.moveaxis(drawn, 0, -1))),
        "member_medians": (
            ("place", "horizon", "member"),
            for_all_places(made.medians),
        ),
        "total": (("statistic", "horizon"), totals),
        "in_total": (("place",), for_all_places(is_part) == 1),
    }


def _slowing_notes(snapshot: Snapshot, rt: dict[str, Any], quantiles: np.ndarray) -> list[Message]:
    """Name the places that are very likely growing, and at their present rate would pass the 95% interval."""
    week, horizon = snapshot.periods_in(7), quantiles.shape[1]
    counts, rate = snapshot.counts[:, -week:], rt["growth_rate"][1][:, -1:] * snapshot.days
    with np.errstate(all="ignore"):
        course = snapshot.exposure[:, -week:] * np.exp(rate * np.arange(1 - counts.shape[1], 1))
        level = np.nansum(counts, axis=1) / (course * (counts >= 0)).sum(axis=1)
        continued = level * np.exp(rate[:, 0] * horizon) * snapshot.later_weekdays(horizon)[:, -1]
    is_faster = (rt["growing"][1][:, -1] >= LIKELY) & (continued > quantiles[:, -1, LEVELS == 0.975][:, 0])
    note = N_("The forecast expects growth to slow. At the present rate, cases would pass its 95% interval.")
    return by_place([(snapshot.panel.places[k], note) for k in np.flatnonzero(is_faster)])


def _is_total(cases: np.ndarray, places: list[str]) -> np.ndarray:
    """Return which places stand for all the others: by a name such as Total, or by their counts."""
    sums = np.nansum(cases, axis=1)
    is_named = np.array([fold(place) != "na" and bool(AGGREGATE.fullmatch(fold(place))) for place in places])
    by_time = np.abs(2 * np.nan_to_num(cases) - np.nansum(cases, axis=0)).sum(axis=1)
    is_total = is_named | ((by_time < 0.03 * sums) & (len(places) > 2))
    return np.asarray(is_total & ~is_total.all())


def _recent_scores(
    source: Source,
    snapshot: Snapshot,
    settings: Settings,
    count: int,
    executor: Executor,
    threads: int,
    progress: Progress,
) -> dict[str, Any]:
    """Return the scores of the forecasts at the last cut-offs, as variables named "past_..."."""
    earliest = snapshot.panel.times[-1] - 2 * count * snapshot.periods_in(7) * snapshot.panel.step
    dates = cut_offs(source, snapshot, snapshot.panel, (-np.inf, np.inf), None)[-count:]
    dates = dates[dates >= earliest]  # Versions may have stopped for months.
    if not len(dates):
        return {}
    scores = run_backtest(
        source, settings, dates, (snapshot.panel, final_counts(snapshot)), executor, threads, progress
    )[0]
    scored: xr.Dataset = scores.isel(forecast=scores["wis"].notnull().values).drop_vars(
        ["quantiles", "quantile", "time"]
    )
    if (
        snapshot.panel.clock.period and scored.sizes["forecast"]
    ):  # Their dates must count from the same origin.
        shift = date.fromisoformat(scores.attrs["origin"]).toordinal() - snapshot.panel.times[0]
        scored = scored.assign({name: scored[name] + shift for name in ("cut_off", "date")})
    return {f"past_{name}": (("past_forecast",), x.values) for name, x in scored.variables.items() if x.size}
