"""The search for the greatest likelihood, and the intervals about it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, stdtrit

from surto.datasets.names import Z_95
from surto.errors import SurtoError
from surto.execution.arguments import Progress, progress_between
from surto.execution.executor import Executor
from surto.inference.distributed import Elsewhere, first_surface
from surto.inference.levenberg_marquardt import Optima, climb, starting_points
from surto.inference.likelihood import Local, Objective
from surto.inference.ode_likelihood import ODELikelihood
from surto.inference.particle_filter import ParticleFilter
from surto.inference.profiles import Profile, Profiler
from surto.inference.setup import Setup

QUICK_STARTS, SLOW_STARTS = 8, 4

_GAIN = 1e-8
_CHECKS = 10  # of the smooth surface against the particle filter
_REPEATS = 20  # of the particle filter, at the estimate


@dataclass(frozen=True)
class Estimate:
    surface: Objective
    """What was climbed: the likelihood, or a smooth stand-in for a particle filter's."""
    summits: Optima
    """The highest first."""
    drop: float
    profiles: list[Profile]
    is_settled: bool = True

    @property
    def point(self) -> np.ndarray:
        return self.summits.points[0]

    @property
    def local(self) -> Local:
        return Local(*(each[0] for each in self.summits.local))


def maximise(setup: Setup, starts: int, seed: int, watch: Progress, executor: Executor) -> Estimate:
    if not len(setup.problem.space):
        return _checked(setup, setup.surface, _summits(setup, setup.surface, starts))
    summits = _summits(
        setup, first_surface(setup) if executor.is_plain else Elsewhere(setup, executor), starts
    )
    if isinstance(setup.surface, ParticleFilter):
        return _through_noise(setup, setup.surface, summits.points[:2], starts, seed, watch)
    return _checked(setup, setup.surface, summits)


def _checked(setup: Setup, surface: Objective, summits: Optima) -> Estimate:
    if summits.local.height[0] == -np.inf:
        error = setup.problem.failure or SurtoError("the data have no chance under the model", key=("fit",))
        if len(setup.problem.space):
            error.hint = f"{error.hint} No point that was tried within the bounds does better.".strip()
        raise error
    surface.check_top(float(summits.local.height[0]))
    return Estimate(surface, summits, _drop(setup), [])


def _through_noise(
    setup: Setup, rough: ParticleFilter, guesses: np.ndarray, starts: int, seed: int, watch: Progress
) -> Estimate:
    """From the equations' fit. The surface is mended until it holds at the intervals' ends."""
    from surto.inference.surrogate import Surrogate  # SciPy's optimisers are slow to import

    own = setup.problem.space.own
    surface = Surrogate(rough, np.vstack([own, guesses]), seed, progress_between(watch, 0, 0.6))
    agrees, top = False, own
    for checks in range(_CHECKS + 1):
        estimate = _checked(setup, surface, _climbed(surface, np.vstack([top, surface.points[:starts]])))
        if agrees or checks == _CHECKS:
            break
        estimate = with_profiles(setup, estimate)
        top = estimate.point
        agrees = surface.check(top, np.vstack([each.edges for each in estimate.profiles]))
        watch(0.6 + 0.4 * checks / _CHECKS)
    return replace(estimate, is_settled=agrees)


def _summits(setup: Setup, surface: Objective, starts: int) -> Optima:
    space = setup.problem.space
    sizes = np.array([each.is_size for each in space.unknowns], bool)
    return _climbed(surface, starting_points(surface, space.own, sizes, starts))


def _climbed(surface: Objective, starts: np.ndarray) -> Optima:
    points, local, arrived = climb(lambda some, _: surface.local(some), starts, _GAIN, are_rivals=True)
    order = np.argsort(-local.height, kind="stable")
    return Optima(points[order], Local(*(each[order] for each in local)), arrived[order])


def _drop(setup: Setup) -> float:
    """Of a 95% interval. Where the scatter is estimated too, it follows Student's t."""
    series, unknowns = setup.series, setup.problem.space.unknowns
    sizes = sum(each.is_size for each in unknowns)
    if not isinstance(series, ODELikelihood) or not (sizes or setup.problem.noise.kind == "least-squares"):
        return Z_95**2 / 2
    counts = len(series.data)
    freedom = max(counts - len(unknowns) + sizes, 1)
    return float(counts / 2 * np.log1p(stdtrit(freedom, 0.975) ** 2 / freedom))


def with_profiles(setup: Setup, estimate: Estimate) -> Estimate:
    """A profile may come upon a higher top, and then they start again from there."""
    for tries_left in (3, 2, 1, 0):
        profiler = Profiler(
            estimate.surface, setup.problem.space, estimate.point, estimate.local, estimate.drop
        )
        profiles = profiler.profiles()
        if profiler.higher is None or not tries_left:
            break
        starts = np.vstack([profiler.higher, estimate.summits.points])
        estimate = replace(estimate, summits=_climbed(estimate.surface, starts))
    return replace(estimate, profiles=profiles, is_settled=estimate.is_settled and profiler.higher is None)


def log_likelihood(setup: Setup, estimate: Estimate) -> tuple[float, float]:
    """At the estimate; and the sd of one particle filter's."""
    if not isinstance(setup.surface, ParticleFilter):
        return float(estimate.local.height), 0.0
    heights = setup.surface.at(np.tile(estimate.point, (_REPEATS, 1)))
    return float(logsumexp(heights) - np.log(_REPEATS)), float(heights.std(ddof=1))


def filter_error(sd: float) -> float:
    """Of the log of the mean of the repeats, were the filter's errors normal."""
    return float(min(np.sqrt(np.expm1(min(sd, 5.0) ** 2) / _REPEATS), sd))
