"""Maximum-likelihood estimation from several starts, and the profile intervals around the estimate."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, stdtrit

from surto.datasets.names import Z_95
from surto.errors import SurtoError
from surto.execution.arguments import Progress, progress_between
from surto.execution.executor import Executor
from surto.inference.distributed import DistributedObjective, starting_objective
from surto.inference.levenberg_marquardt import Optima, maximise, starting_points
from surto.inference.likelihood import Objective, Quadratic
from surto.inference.ode_likelihood import ODELikelihood
from surto.inference.particle_filter import ParticleFilter
from surto.inference.profiles import Profile, Profiler
from surto.inference.setup import Setup
from surto.locale import N_, join

_TOLERANCE = 1e-8
_MAX_SURROGATE_CHECKS = 10
_FILTER_REPEATS = 20


@dataclass(frozen=True)
class Estimate:
    """The result of the search: its optima with the best first, and the profiles once they are traced."""

    objective: Objective
    """What was maximised: the likelihood, or a smooth surrogate for a particle filter's."""
    optima: Optima
    drop: float
    """How far the profile log-likelihood falls at the end of a 95% interval."""
    profiles: list[Profile]
    is_stable: bool = True
    """False if, at the last try, the surrogate still missed the filter or a profile found a better point."""

    @property
    def point(self) -> np.ndarray:
        return self.optima.points[0, :]

    @property
    def quadratic(self) -> Quadratic:
        return self.optima.quadratic.select(0)


def maximum_likelihood(
    setup: Setup, starts: int, seed: int, progress: Progress, executor: Executor
) -> Estimate:
    """Return the best of the searches from `starts` points. With nothing to estimate, it only evaluates.

    The searches run as the executor's tasks if it has a cluster or a checkpoint. A particle filter's
    likelihood is too noisy to search directly, so the ODE solution is fitted first, and the ends of its two
    best searches are the guesses for a smooth surrogate of the filter. `seed` and `progress` serve only that
    stage.
    """
    space = setup.problem.space
    objective: Objective = setup.likelihood
    if len(space):
        objective = starting_objective(setup) if executor.is_plain else DistributedObjective(setup, executor)
    optima = maximise(objective, starting_points(objective, space.guess, space.is_size, starts), _TOLERANCE)
    if len(space) and isinstance(setup.likelihood, ParticleFilter):
        return _maximise_surrogate(setup, optima.points[:2], starts, seed, progress)
    return _checked_estimate(setup, setup.likelihood, optima)


def _checked_estimate(setup: Setup, objective: Objective, optima: Optima) -> Estimate:
    """Return the estimate, or raise the reason why even the best point makes the data impossible."""
    maximum = float(optima.quadratic.log_density[0])
    if maximum == -np.inf:
        cause = N_("the data have no chance under the model")
        error = setup.problem.failure or SurtoError(cause, key=("fit",))
        if len(setup.problem.space):
            hints = (error.hint, N_("No point that was tried within the bounds does better."))
            error.hint = join(" ", filter(None, hints))
        raise error
    objective.check_maximum(maximum)
    return Estimate(objective, optima, _critical_drop(setup), [])


def _maximise_surrogate(
    setup: Setup, guesses: np.ndarray, starts: int, seed: int, progress: Progress
) -> Estimate:
    """Maximise a particle filter's likelihood through a surrogate, starting from the ODE fit's `guesses`.

    The surrogate is a smooth regression of the filter's noisy values. Each search starts from the last
    optimum and from the surrogate's best `starts` training points. The surrogate is refined until it agrees
    with the filter at the optimum and at the ends of the intervals. If it still disagrees after
    `_MAX_SURROGATE_CHECKS` checks, the estimate is marked as not stable.
    """
    from surto.inference.surrogate import Surrogate  # SciPy's optimisers are slow to import.

    agrees, best = False, setup.problem.space.guess
    guesses = np.vstack([best, guesses])
    surrogate = Surrogate(setup.likelihood, guesses, seed, progress_between(progress, 0, 0.6))
    for checks in range(_MAX_SURROGATE_CHECKS + 1):
        optima = maximise(surrogate, np.vstack([best, surrogate.points[:starts]]), _TOLERANCE)
        estimate = _checked_estimate(setup, surrogate, optima)
        if agrees or checks == _MAX_SURROGATE_CHECKS:
            break
        estimate = with_profiles(setup, estimate)
        best, end_points = estimate.point, np.vstack([profile.end_points for profile in estimate.profiles])
        agrees = surrogate.check_and_refine(best, end_points)
        progress(0.6 + 0.4 * checks / _MAX_SURROGATE_CHECKS)
    return replace(estimate, is_stable=agrees)


def _critical_drop(setup: Setup) -> float:
    """Return how far the profile log-likelihood falls at the end of a 95% interval.

    That is half the χ² quantile, 1.92. But if an ODE fit to n counts estimates their scatter too, it is
    (n/2)·log(1 + t²/ν), with Student's t on the ν degrees of freedom that the other parameters leave.
    """
    likelihood, space = setup.likelihood, setup.problem.space
    estimates_scatter = space.is_size.any() or setup.problem.observation_model.kind == "least-squares"
    if not isinstance(likelihood, ODELikelihood) or not estimates_scatter:
        return Z_95**2 / 2
    n = len(likelihood.data)
    freedom = max(n - int((~space.is_size).sum()), 1)
    return float(n / 2 * np.log1p(stdtrit(freedom, 0.975) ** 2 / freedom))


def with_profiles(setup: Setup, estimate: Estimate) -> Estimate:
    """Return the estimate with the profile likelihood of each free parameter and of R0.

    If a profile finds a better point than the optimum, the search and the profiles are done again, up to
    three times. The estimate is marked as not stable if the last profiles still find one.
    """
    space, objective = setup.problem.space, estimate.objective
    for tries_left in (3, 2, 1, 0):
        profiler = Profiler(objective, space, estimate.point, estimate.quadratic, estimate.drop)
        profiles = profiler.profiles()
        if profiler.better_point is None or not tries_left:
            break
        starts = np.vstack([profiler.better_point, estimate.optima.points])
        estimate = replace(estimate, optima=maximise(objective, starts, _TOLERANCE))
    is_stable = estimate.is_stable and profiler.better_point is None
    return replace(estimate, profiles=profiles, is_stable=is_stable)


def repeated_filter(likelihood: ParticleFilter, point: np.ndarray) -> tuple[float, float, float]:
    """Repeat the filter. Returns the log of the mean likelihood, its standard error, and one repeat's sd.

    The likelihoods are averaged, and not their logarithms, because the filter is unbiased for the likelihood.
    The standard error assumes that the errors of the filter's log-likelihood are normal: the mean of n
    repeats then has the relative error √((exp(sd²) − 1)/n). It is capped at the sd of one repeat.
    """
    logs = likelihood.log_density(np.tile(point, (_FILTER_REPEATS, 1)))
    sd = float(logs.std(ddof=1))
    standard_error = min(np.sqrt(np.expm1(min(sd, 5.0) ** 2) / _FILTER_REPEATS), sd)
    return float(logsumexp(logs) - np.log(_FILTER_REPEATS)), float(standard_error), sd
