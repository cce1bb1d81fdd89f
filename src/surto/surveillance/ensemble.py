"""Makes the forecast of one snapshot: a weighted geometric mean of its members, with its bands."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from surto.errors import SurtoError
from surto.execution.arguments import Progress
from surto.io.panel import by_place
from surto.locale import N_, Message
from surto.scenario.files import load_example
from surto.scenario.resolved import ResolvedScenario, from_json
from surto.surveillance.calibration import Distribution, calibrated
from surto.surveillance.flat_line import flat_line, latest_level
from surto.surveillance.member import Member, Predicted, Task
from surto.surveillance.past_errors import combined, partly_pooled
from surto.surveillance.periods import FEWEST_COUNTS, period_edges
from surto.surveillance.populations import checked_populations
from surto.surveillance.source import SURPRISE, Snapshot

MEMBERS = {"forecast-trend": 1, "forecast-seasonal": 365}
"""The bundled scenarios in the ensemble, beside the flat line. The first gives the shape of the variance.

Each has the days of counts that it needs for its full weight. Within a first wave, a season and the number of
susceptible people can be fitted to almost any past, which says little of the future.
"""

_ORIGINS = 104
"""The ensemble learns from its forecasts at this many past periods, which are three apart if daily."""
_WEEKLY_CASES = 300
"""A place is scaled so that its mean week is this many reported cases in a bundled member."""


@dataclass(frozen=True)
class Settings:
    """The options of a forecast, in a form that can be sent to a worker."""

    horizon: int
    generation_time: float
    scenario: str | None = None
    """The user's own scenario as JSON, or None for the bundled ensemble."""
    populations: Mapping[str, float] | None = None


class Forecast(NamedTuple):
    """The forecast for the places that have enough data, whose indices are `places`."""

    places: np.ndarray
    distribution: Distribution
    medians: np.ndarray
    """[place, horizon, member]: each member's own forecast."""
    members: dict[str, dict[str, object]]
    """Each member's weight and constants, by its name."""
    reasons: dict[str, Message]
    """Why each of the other places has no forecast."""
    warnings: list[Message]


def make_forecast(snapshot: Snapshot, settings: Settings, threads: int, progress: Progress) -> Forecast:
    """Forecast each place that has enough data. It is an error if none has."""
    own = from_json(settings.scenario) if settings.scenario else None
    edges, warnings = period_edges(snapshot, settings.horizon, own)
    places, reasons = _usable_places(snapshot, len(edges) - 1 - settings.horizon)
    names = [snapshot.panel.places[k] for k in places]
    task = _task(snapshot, places, edges, settings.horizon)
    population = checked_populations(names, settings.populations, task.counts, warnings)
    level = np.nanmean(task.counts / np.maximum(task.exposure, 0.2), axis=1) + 0.1 * snapshot.days / 7
    if own:
        scenarios, sizes = {"scenario": own}, _sizes(level, population, own)
        warnings += _scenario_warnings(own, len(places) > 1 and settings.populations is None)
        warnings += _outgrown(names, np.nansum(task.counts, axis=1) / sizes, own)
    else:
        scenarios, sizes = _bundled(settings), level * 7 / snapshot.days / _WEEKLY_CASES
    scaled = replace(task, exposure=task.exposure * sizes[:, None])
    predicted = {
        name: _predict(scenario, scaled, 2 if own else 1, threads, _at(progress, k / len(scenarios)))
        for k, (name, scenario) in enumerate(scenarios.items())
    }

    observed, exposure = np.log1p(task.counts[:, task.targets]), scaled.exposure[:, task.targets]
    members = {
        name: partly_pooled(np.log1p(each.median * exposure), np.log1p(each.pooled * exposure), observed)
        for name, each in predicted.items()
    }
    variances = np.nan_to_num(next(iter(predicted.values())).variance, nan=1)
    flat, is_surprise = flat_line(task, next(iter(members.values())), variances, snapshot.periods_in(7))
    warnings += by_place([(names[k], SURPRISE) for k in np.flatnonzero(is_surprise)])
    members |= {} if own else {"flat": flat}
    span = len(task.counts.T) * snapshot.days
    trust = [min(span / MEMBERS.get(name, 1), 1) ** 2 for name in members]
    centres, weights = combined(np.array(list(members.values())), observed, np.array(trust))
    centre, scale, correlation = calibrated(
        np.expm1(centres), variances, np.expm1(observed), _unsettled(snapshot)[places]
    )

    works = np.isfinite(centre).all(axis=1)
    reasons |= {
        names[k]: N_("the scenario cannot be solved for these counts") for k in np.flatnonzero(~works)
    }
    highest = np.nan_to_num(population[works], nan=np.inf)
    distribution = Distribution(centre[works], scale[works], correlation, highest, snapshot.panel.is_whole)
    too_many = N_("the forecast adds up to more cases than there are people, so it is too high")
    warnings += by_place(
        [(names[k], too_many) for k in np.flatnonzero(np.expm1(centre).sum(axis=1) > population)]
    )
    record = {
        name: {"weight": weight, "constants": predicted[name].constants if name in predicted else {}}
        for name, weight in zip(members, weights.tolist(), strict=True)
    }
    return Forecast(
        places[works],
        distribution.reaching(latest_level(task, is_surprise, snapshot.periods_in(7))[works]),
        np.stack([np.expm1(member[works, -1]) for member in members.values()], axis=-1),
        record,
        reasons,
        warnings,
    )


def _usable_places(snapshot: Snapshot, periods: int) -> tuple[np.ndarray, dict[str, Message]]:
    """Return the places that have enough counts in the last periods, and the reason for each other one."""
    names, is_short = snapshot.panel.places, (snapshot.counts[:, -periods:] >= 0).sum(axis=1) < FEWEST_COUNTS
    reasons = {names[k]: N_("there are too few counts for a forecast") for k in np.flatnonzero(is_short)}
    reasons |= {
        names[k]: N_("there is no recent count, and so no forecast") for k in np.flatnonzero(snapshot.stale())
    }
    if len(reasons) == len(names):
        raise SurtoError(reasons[names[0]])
    return np.array([k for k, name in enumerate(names) if name not in reasons]), reasons


def _task(snapshot: Snapshot, places: np.ndarray, edges: np.ndarray, horizon: int) -> Task:
    """Return what is to be forecast."""
    periods, later = len(edges) - 1 - horizon, snapshot.later_weekdays(horizon)[places]
    counts = np.hstack([snapshot.counts[places, -periods:], later * np.nan])
    exposure = np.hstack([snapshot.exposure[places, -periods:], np.maximum(later, 1e-6)])
    origins = np.arange(periods - 1, 1, -3 if snapshot.days == 1 else -1)[:_ORIGINS][::-1]
    return Task(counts, exposure, edges, origins, horizon)


def _unsettled(snapshot: Snapshot) -> np.ndarray:
    """Return [place]: the sd by which the logarithm of the last week's counts may still be revised."""
    share, log_sd = (x[:, -snapshot.periods_in(7) :] for x in snapshot.completeness)
    return np.asarray(np.average(log_sd, axis=1, weights=share + 1e-9))


def _at(progress: Progress, share: float) -> Callable[[], None]:
    return lambda: progress(share)


def _predict(
    scenario: ResolvedScenario, task: Task, starts: int, threads: int, poll: Callable[[], None]
) -> Predicted:
    with scenario.locating():
        return Member(scenario, task, threads, poll).predict(starts)


def _bundled(settings: Settings) -> dict[str, ResolvedScenario]:
    return {
        name: load_example(name).replace({"generation_time": settings.generation_time}) for name in MEMBERS
    }


def _sizes(level: np.ndarray, population: np.ndarray, scenario: ResolvedScenario) -> np.ndarray:
    """Return each place's size as a multiple of the scenario's population.

    A place with no known population has one in proportion to its mean count `level`. If none is known, the
    mean place is as large as the scenario.
    """
    sizes, is_known = population / scenario.system.people_by_stratum.sum(), np.isfinite(population)
    ratio = sizes[is_known].sum() / level[is_known].sum() if is_known.any() else 1 / level.mean()
    return np.asarray(np.where(is_known, sizes, ratio * level))


def _outgrown(names: list[str], cases: np.ndarray, scenario: ResolvedScenario) -> list[Message]:
    """Warn of places whose cases[place], at the scenario's own size, outnumber the people it can infect."""
    system = scenario.system
    if system.can_grow or system.model.roles.is_renewed(system.change):
        return []
    warning = N_(
        "the cases outnumber the scenario's people, so its forecast is wrong; look at the population"
    )
    return by_place([(names[k], warning) for k in np.flatnonzero(cases > system.people_by_stratum.sum())])


def _scenario_warnings(scenario: ResolvedScenario, lacks_populations: bool) -> list[Message]:
    """Return the warnings on a user's own scenario."""
    rigid = N_("the scenario has no [drift], so it cannot follow a change in transmission")
    sizes = N_("with no --population, each place's size is the scenario's, in proportion to its cases")
    return [*scenario.system.warnings, *[rigid] * (not scenario.system.drift), *[sizes] * lacks_populations]
