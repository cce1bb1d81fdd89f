"""Exact likelihoods of the Markov chain: of its compartments at some times, and of a final size alone.

In both, each person is seen with the probability `fit.reporting`, so a count is binomial.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp

from surto.engines.master_equation.budget import Budget, TooExpensive
from surto.engines.master_equation.chain.bridges import Bridge, Bridges
from surto.engines.master_equation.final_outcomes import FinalOutcomes
from surto.engines.master_equation.method_choice import MasterEquation
from surto.errors import SurtoError
from surto.execution.arguments import Progress, whole_people_system
from surto.inference.likelihood import DataLikelihood, Problem, SeriesLikelihood
from surto.inference.observation_model import binomial_log_pmf
from surto.inference.observations import Observations
from surto.inference.particles import Particles, with_times_of
from surto.locale import N_, Message
from surto.scenario.resolved import ResolvedScenario

_USE_FILTER = N_('A particle filter has no such limit: process = "stochastic", with likelihood = "poisson".')
_SECONDS_PER_POINT = 10.0
"""The budget for one final-size distribution, in seconds of a nominal core."""
_IMPOSSIBLE = -1000.0
"""This is below the logarithm of any positive probability that a final-size distribution can hold."""


class ExactStateLikelihood(SeriesLikelihood):
    """The likelihood of counts of compartments, by the forward algorithm on the chain's states."""

    is_cheap = False

    def __init__(self, problem: Problem, rows: Observations) -> None:
        """List the chain's states, and find once which of them can lie between each count and the next.

        It refuses counts of events, counts that are not whole, and a chain whose listing would take over 60
        seconds of a nominal core. `_weights[compartment, observable]` turns a state into the observed levels.
        """
        super().__init__(problem, rows)
        for name in (observable.name for observable in rows.observables if observable.counts_events):
            cause = N_("an exact likelihood takes compartments, and '{name}' counts events", name=name)
            raise SurtoError(cause, key=("fit", "likelihood"), hint=_USE_FILTER)
        for count in self.data.count[self.data.count % 1 != 0]:
            cause = N_("an exact likelihood takes whole counts, and not {count}", count=f"{count:g}")
            raise SurtoError(cause, key=("fit", "data"))
        try:
            budget = Budget(60.0, lambda done: problem.check_cancelled())
            graph = _solver(_generic_scenario(problem)).graph(budget)
        except TooExpensive as error:
            raise _refusal(error, _USE_FILTER) from None
        self._weights = np.transpose([observable.weights for observable in rows.observables])
        self._intervals = list(self._find_bridges(Bridges(graph), graph.states))

    def _find_bridges(
        self, bridges: Bridges, states: np.ndarray
    ) -> Iterator[tuple[Bridge | None, np.ndarray]]:
        """Yield for each time the bridge that leads to it, and the reachable states that its counts allow.

        `states[state, compartment]` lists the chain, whose initial state has the index 0. A bridge is the
        part of the chain on paths from the states of one time to those of the next, so the start has none. A
        state allows a count that equals its level, or, if not everyone is reported, that does not exceed it.
        An estimated reporting fraction is judged at its lower bound. It is an error if no allowed state can
        be reached.
        """
        data, levels, reachable = self.data, states @ self._weights, np.zeros(1, int)
        lowest = self.problem.space.values(np.zeros(len(self.problem.space)))
        all_reported = self.problem.observation_model.reporting.at(lowest) == 1
        for k, time in enumerate(data.times):
            observed, counts = data.observable[data.last == k], data.count[data.last == k]
            level = levels[:, observed]
            is_allowed = np.where(all_reported[observed], level == counts, level >= counts).all(axis=1)
            at_start = (None, reachable) if is_allowed[0] else None
            interval = bridges.between(reachable, is_allowed) if k else at_start
            if interval is None:
                pairs = (f"{data.observables[i].name} = {x:g}" for i, x in zip(observed, counts, strict=True))
                fields = {"state": ", ".join(pairs), "time": time}
                cause = N_(
                    "the model cannot come to {state} at t = {time:g} from the counts before", **fields
                )
                if not k:
                    cause = N_(
                        "the model cannot come to {state} at t = {time:g}: it starts from [initial]", **fields
                    )
                hint = N_(
                    'If the counts have errors, use process = "stochastic" with likelihood = "poisson".'
                )
                raise SurtoError(cause, key=("fit", "data"), hint=hint)
            bridge, reachable = interval
            yield bridge, states[reachable]
            self.problem.check_cancelled()

    def at_values(self, values: np.ndarray) -> np.ndarray:
        """Return the log-likelihood at each of values[point, axis], or −inf where the model fails."""

        def log_likelihood(k: int, progress: Progress) -> float:
            return self._forward(values[k], progress)[0]

        return np.array(self.problem.map(log_likelihood, len(values), -np.inf))

    def _forward(self, values: np.ndarray, progress: Progress) -> tuple[float, list[np.ndarray]]:
        """Return the log-likelihood, and the state's distribution at each time given the counts so far.

        This is the forward algorithm. At each time, the last distribution is carried across the `bridge`, the
        states that can lie between the two times. It is then weighted by the binomial probability of the
        counts and normalised, and the normalising constants multiply to the likelihood. Each distribution is
        over that time's states in `_intervals`. If the counts are impossible, it returns −inf and no
        distributions.
        """
        system, reporting = (
            self.problem.space.system_with(values),
            self.problem.observation_model.reporting.at(values),
        )
        data, log_likelihood, filtered = self.data, 0.0, list[np.ndarray]()
        for k, (bridge, states) in enumerate(self._intervals):
            weights, log_scale = np.ones(1), 0.0  # The states' probabilities are weights·exp(log_scale).
            if bridge:
                weights, log_scale = bridge.cross(system, filtered[-1], data.times[k] - data.times[k - 1])
            if (reporting < 1).any() or len(weights) > 1:
                observed, counts = data.observable[data.last == k], data.count[data.last == k]
                levels = states @ self._weights[:, observed]
                logs = binomial_log_pmf(counts, levels, reporting[observed]).sum(axis=1)
                weights, log_scale = weights * np.exp(logs - logs.max()), log_scale + logs.max()
            if not weights.sum() > 0:
                return -np.inf, []
            log_likelihood += log_scale + np.log(weights.sum())
            filtered.append(weights / weights.sum())
            progress(0)
        return log_likelihood, filtered

    def simulate_true(self, point: np.ndarray, runs: int, seed: int, progress: Progress) -> np.ndarray:
        """Return true counts [run, row], each simulated from the state at the fitted count before it.

        At each fitted time the runs start again from the filtered distribution, which is that of the state
        given the counts so far. After the last, they go on to the end.
        """
        system = with_times_of(self.rows, self.problem.space.scenario_at(point).system)
        filtered = self._forward(self.problem.space.values(point), progress)[1]
        particles = Particles(system, self.rows, runs, seed, progress)
        for time, probabilities, (_, states) in zip(self.data.times, filtered, self._intervals, strict=True):
            while particles.time_index < np.searchsorted(self.rows.times, time):
                particles.step()
            chosen = particles.rng.choice(len(states), runs, p=probabilities)
            particles.set_states(states[chosen], np.empty(0))
        return particles.finish_counts()

    def simulate_reported(
        self, point: np.ndarray, true: np.ndarray, rng: Generator, smooth: bool
    ) -> np.ndarray:
        """Draw binomial reported counts from the true counts [run, row]. `smooth` has no effect here."""
        return rng.binomial(true.astype(np.int64), self.reporting_at(point))


class FinalSizeLikelihood(DataLikelihood):
    """The likelihood that a whole outbreak has `size` reported cases, by the final-size distribution."""

    is_cheap = False

    def __init__(self, problem: Problem, size: int) -> None:
        """Refuse a model with no final size, or one whose distribution proves too costly in a trial."""
        self.problem, self.size = problem, size
        if not problem.space.scenario.model.infected:
            cause = N_("the model names no infected compartments, so it has no final size")
            raise SurtoError(cause, key=("fit",))
        try:
            final_size_distribution(_generic_scenario(problem), lambda done: problem.check_cancelled())
        except TooExpensive as error:
            raise _refusal(error, N_("Fit counts over time instead.")) from None

    def at_values(self, values: np.ndarray) -> np.ndarray:
        """Return the log-likelihood at each of values[point, axis], or −inf where the model fails.

        The likelihood is the sum, over the true final sizes, of each one's probability times the binomial
        probability that `size` of its cases are reported. Where that is 0, the result is `_IMPOSSIBLE` less
        the distance from `size` to the nearest expected report, in units of √(size + 1). In a large
        population the distribution is narrow, and that distance shows the search which way to go.
        """

        def log_likelihood(k: int, progress: Progress) -> float:
            outcomes = final_size_distribution(self.problem.space.scenario_with(values[k]), progress)
            reporting = self.problem.observation_model.reporting.at(values[k])[0]
            logs = np.log(np.maximum(outcomes.probabilities, 0))
            logs += binomial_log_pmf(self.size, outcomes.sizes, reporting)
            distance = np.abs(reporting * outcomes.sizes - self.size).min() / np.sqrt(self.size + 1)
            return float(total if (total := logsumexp(logs)) > -np.inf else _IMPOSSIBLE - distance)

        return np.array(self.problem.map(log_likelihood, len(values), -np.inf))

    def log_likelihood(self, values: np.ndarray, best_size: bool = False) -> np.ndarray:
        """Return −inf for an impossible size, where `at_values` gives the search a slope to follow."""
        logs = super().log_likelihood(values)
        return np.where(logs > _IMPOSSIBLE, logs, -np.inf)

    def check_maximum(self, log_density: float) -> None:
        """Raise a `SurtoError` if even the best point gives the observed final size no probability."""
        if log_density <= _IMPOSSIBLE:
            cause = N_("a final size of {size:,} has no chance anywhere within the bounds", size=self.size)
            hint = N_("It counts the initially infected, and cannot be more than they and the susceptible.")
            raise SurtoError(cause, key=("fit", "final_size"), hint=hint)


def final_size_distribution(scenario: ResolvedScenario, progress: Progress) -> FinalOutcomes:
    """Return the exact distribution of the final size, or raise `TooExpensive` if it would take too long."""
    return _solver(scenario).final_outcomes(Budget(_SECONDS_PER_POINT, progress), timed=False)


def _solver(scenario: ResolvedScenario) -> MasterEquation:
    """Return the master-equation solver of the scenario, whose counts must be whole people."""
    return MasterEquation(whole_people_system(scenario), scenario.outbreak_threshold)


def _generic_scenario(problem: Problem) -> ResolvedScenario:
    """Return the scenario at an interior point with no special values, whose chain serves for every point.

    A special value, such as a rate of 0 at a bound, would leave transitions out of the chain. So the guess is
    moved off the faces of the unit cube, and shifted by a different small amount on each axis. It refuses a
    fit whose free parameters change the initial state or the start.
    """
    space, original = problem.space, problem.space.scenario.system
    scenario = space.scenario_at(np.clip(space.guess, 0.03, 0.97) + 0.01 * np.sin(1 + np.arange(len(space))))
    if (scenario.system.initial != original.initial).any() or scenario.system.start != original.start:
        cause = N_("an exact likelihood needs a known start in whole people, so that cannot be estimated")
        raise SurtoError(cause, key=("fit", "estimate"), hint=_USE_FILTER)
    return scenario


def _refusal(error: TooExpensive, hint: Message) -> SurtoError:
    """Return the error which says that an exact likelihood is too costly, with `hint` as the way out."""
    cause = N_("there is no exact likelihood: {cause}", cause=error.cause)
    return SurtoError(cause, key=("fit", "likelihood"), hint=hint)
