"""Exact likelihoods of the Markov chain: of its compartments at some times, and of a final size alone."""

from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from surto.engines.master_equation.budget import Budget, TooExpensive
from surto.engines.master_equation.chain.bridges import Bridge, Bridges
from surto.engines.master_equation.final_outcomes import FinalOutcomes
from surto.engines.master_equation.method_choice import Routes
from surto.errors import SurtoError
from surto.execution.arguments import Progress, counted
from surto.inference.likelihood import Likelihood, Objective, Problem
from surto.inference.observation_noise import log_binomial
from surto.inference.observations import Rows
from surto.inference.particles import Particles, on_times

_INSTEAD = 'A particle filter has no such limit: process = "stochastic", with likelihood = "poisson".'
_KEY = ("fit", "likelihood")
_SECONDS = 10.0  # of a nominal core, at one point
_OUT_OF_SIGHT = -1000.0  # below the log of any chance that a final-size law holds


def _routes(problem: Problem) -> Routes:
    """At a point within the bounds that is in no way special."""
    space = problem.space
    inner = np.clip(space.own, 0.03, 0.97) + 0.01 * np.sin(1 + np.arange(len(space)))
    scenario, own = space.at(inner), space.scenario.system
    if (scenario.system.initial != own.initial).any() or scenario.system.start != own.start:
        cause = "an exact likelihood needs a known start in whole people, so that cannot be estimated"
        raise SurtoError(cause, key=("fit", "estimate"), hint=_INSTEAD)
    return Routes(counted(scenario), scenario.outbreak_threshold)


def _refusal(error: TooExpensive, hint: str) -> SurtoError:
    return SurtoError(f"there is no exact likelihood: {error.cause}", key=_KEY, hint=hint)


class States(Likelihood):
    """The forward algorithm. Each person is seen with the chance `reporting`, by default 1."""

    is_quick = False

    def __init__(self, problem: Problem, rows: Rows) -> None:
        super().__init__(problem, rows)
        for measure in (each for each in rows.measures if each.of_events):
            cause = f"an exact likelihood takes compartments, and '{measure.name}' counts events"
            raise SurtoError(cause, key=_KEY, hint=_INSTEAD)
        if (broken := self.data.count % 1 != 0).any():
            cause = f"an exact likelihood takes whole counts, and not {self.data.count[broken][0]:g}"
            raise SurtoError(cause, key=("fit", "data"))
        try:
            graph = _routes(problem).graph(Budget(60.0, lambda share: problem.pulse()))
        except TooExpensive as error:
            raise _refusal(error, _INSTEAD) from None
        self._legs = list(self._bridges(Bridges(graph), graph.states))

    def _bridges(self, bridges: Bridges, states: np.ndarray) -> Iterator[tuple[Bridge | None, np.ndarray]]:
        """For each time, the way to it and the states that the counts there allow."""
        data, space = self.data, self.problem.space
        is_whole = self.problem.noise.reporting(space.values(np.zeros(len(space)))) == 1
        levels = states @ self._weights
        ends = np.zeros(1, int)
        for time in range(len(data.times)):
            own, counts = data.measure[data.last == time], data.count[data.last == time]
            allowed = np.where(is_whole[own], levels[:, own] == counts, levels[:, own] >= counts).all(axis=1)
            found = bridges.between(ends, allowed) if time else (None, ends) if allowed[0] else None
            if found is None:
                seen = ", ".join(f"{data.measures[k].name} = {x:g}" for k, x in zip(own, counts, strict=True))
                cause = f"the model cannot come to {seen} at t = {data.times[time]:g}"
                cause += " from the counts before" if time else ": it starts from [initial]"
                hint = 'If the counts have errors, use process = "stochastic" with likelihood = "poisson".'
                raise SurtoError(cause, key=("fit", "data"), hint=hint)
            bridge, ends = found
            yield bridge, states[ends]
            self.problem.pulse()

    @property
    def _weights(self) -> np.ndarray:
        return np.transpose([each.weights for each in self.data.measures])

    def at(self, points: np.ndarray) -> np.ndarray:
        found = self.problem.each(lambda k, watch: self._forward(points[k], watch)[0], len(points))
        return np.array([-np.inf if each is None else each for each in found])

    def _forward(self, point: np.ndarray, watch: Progress) -> tuple[float, list[np.ndarray]]:
        """Also the law of the state at each time, given the counts so far."""
        space, data = self.problem.space, self.data
        system, shares = space.at(point).system, self.problem.noise.reporting(space.values(point))
        height, laws = 0.0, list[np.ndarray]()
        for time, (bridge, states) in enumerate(self._legs):
            law, scale = np.ones(1), 0.0
            if bridge:
                law, scale = bridge.cross(system, laws[-1], data.times[time] - data.times[time - 1])
            if (shares < 1).any() or len(law) > 1:
                own, counts = data.measure[data.last == time], data.count[data.last == time]
                logs = log_binomial(counts, states @ self._weights[:, own], shares[own]).sum(axis=1)
                law, scale = law * np.exp(logs - logs.max()), scale + logs.max()
            if not law.sum() > 0:
                return -np.inf, []
            height += scale + np.log(law.sum())
            laws.append(law / law.sum())
            watch(0)
        return height, laws

    def futures(self, point: np.ndarray, runs: int, seed: int, watch: Progress) -> np.ndarray:
        system, laws = (
            on_times(self.problem.space.at(point).system, self.rows),
            self._forward(point, watch)[1],
        )
        particles = Particles(system, self.rows, runs, seed, watch)
        for time, law, (_, states) in zip(self.data.times, laws, self._legs, strict=True):
            while particles.time < np.searchsorted(self.rows.times, time):
                particles.step()
            particles.place(states[particles.random.choice(len(law), runs, p=law)], np.empty(0))
        return particles.finish()

    def reported(
        self, point: np.ndarray, true: np.ndarray, random: np.random.Generator, steady: bool
    ) -> np.ndarray:
        shares = self.problem.noise.reporting(self.problem.space.values(point))
        return random.binomial(true.astype(np.int64), shares[self.rows.measure])


class FinalSize(Objective):
    is_quick = False

    def __init__(self, problem: Problem, size: int) -> None:
        self.problem, self.size = problem, size
        if not problem.space.scenario.model.infected:
            raise SurtoError(
                "the model names no infected compartments, so it has no final size", key=("fit",)
            )
        try:
            routes = _routes(problem)
            routes.ending(Budget(_SECONDS, lambda share: problem.pulse()), timed=False)
        except TooExpensive as error:
            raise _refusal(error, "Fit counts over time instead.") from None

    def ending(self, point: np.ndarray, watch: Progress) -> FinalOutcomes:
        scenario = self.problem.space.at(point)
        return Routes(counted(scenario), scenario.outbreak_threshold).ending(
            Budget(_SECONDS, watch), timed=False
        )

    def at(self, points: np.ndarray) -> np.ndarray:
        found = self.problem.each(lambda k, watch: self._height(points[k], watch), len(points))
        return np.array([-np.inf if each is None else each for each in found])

    def _height(self, point: np.ndarray, watch: Progress) -> float:
        law = self.ending(point, watch)
        share = self.problem.noise.reporting(self.problem.space.values(point))[0]
        found = logsumexp(np.log(np.maximum(law.chances, 0)) + log_binomial(self.size, law.sizes, share))
        # In a large population the law is narrow. Its distance still shows the search which way to go.
        distance = np.abs(share * law.sizes - self.size).min() / np.sqrt(self.size + 1)
        return found if found > -np.inf else _OUT_OF_SIGHT - distance

    def check_top(self, height: float) -> None:
        if height <= _OUT_OF_SIGHT:
            cause = f"a final size of {self.size:,} has no chance anywhere within the bounds"
            hint = "It counts the initially infected, and cannot be more than they and the susceptible."
            raise SurtoError(cause, key=("fit", "final_size"), hint=hint)
