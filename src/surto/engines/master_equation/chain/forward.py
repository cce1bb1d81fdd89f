"""Solves the forward Kolmogorov equation of a listed chain by uniformisation (Jensen's method).

The chain takes steps at the events of one Poisson process, whose *clock rate* is at least every state's total
rate. At a step it makes each transition with probability rate / clock rate, and otherwise stays where it is.
The distribution at a time is then a Poisson mixture of the distributions after 0, 1, 2, ... steps.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from surto.engines.master_equation.budget import Budget, amount
from surto.engines.master_equation.chain import uniformisation
from surto.engines.master_equation.chain.absorption import OutbreakGraph
from surto.engines.master_equation.chain.state_graph import StateGraph
from surto.engines.master_equation.chain.uniformisation import NEGLIGIBLE
from surto.engines.master_equation.final_outcomes import EPSILON
from surto.engines.master_equation.kernel_calls import run_kernel
from surto.locale import N_

_STATE_STEPS_PER_CALL = 3 * 10**7
_SECONDS_PER_EDGE = 5e-10
_MAX_STORED_STEPS = 10**7
_NEGLIGIBLE_TAIL = 1e-11
"""The distribution of the duration is complete once the outbreak goes on with less than this probability."""


class _UniformisedChain:
    """A distribution over the states, which `start` sets and `advance` moves on step by step.

    Args:
        sinks: [state]: 0 for an ordinary state. Otherwise the state is absorbing, and its probability is
            taken out of the chain and reported in this column, from 1 to 3.

    Attributes:
        clock_rates: [state]: a clock rate that suffices from this state on. If every transition leads to a
            higher index, the rates of earlier states no longer matter. Otherwise any rate may be met.
        step_seconds: The estimated cost of a step.
        buffers: [2, state]: the distribution, in one of the two rows. The other is 0.
        dropped: A bound on the probability that has been neglected so far.
        rounding: An allowance for the rounding error so far.
    """

    def __init__(self, graph: StateGraph, sinks: np.ndarray) -> None:
        """Prepare the arrays that the kernel `take_steps` documents. The class describes `sinks`.

        A transition that cannot fire, or that leaves a sink, is made a loop with a rate of 0. The clock rate
        is a hair above the greatest total rate, so that rounding cannot make the probability of staying
        negative.
        """
        index = np.arange(len(graph), dtype=np.int32)
        targets = np.where((graph.targets < 0) | (sinks > 0)[:, None], index[:, None], graph.targets)
        lowest, highest = np.minimum(targets.min(axis=1), index), np.maximum(targets.max(axis=1), index)
        lowest_ahead = np.minimum.accumulate(lowest[::-1])[::-1]
        self._reach = np.column_stack([lowest_ahead, np.maximum.accumulate(highest)])
        self._is_transient = sinks == 0
        rates = np.where(targets == index[:, None], 0, graph.rates)
        totals = rates.sum(axis=1)
        self._chain = (*_incoming_edges(targets, rates), totals)
        self._sinks = np.column_stack([np.flatnonzero(sinks), sinks[sinks > 0]]).astype(np.int64)
        ahead = np.maximum.accumulate(totals[::-1])[::-1]
        self.clock_rates = (1 + 1e-9) * (ahead if (lowest == index).all() else np.full(len(index), ahead[0]))
        self.step_seconds = self._chain[0].size * _SECONDS_PER_EDGE + 5e-8
        self.buffers, self.dropped, self.rounding = np.zeros((2, len(graph))), 0.0, 0.0

    def start(self, distribution: np.ndarray) -> float:
        """Set the distribution, and return the clock rate at which it will be advanced.

        The clock rate is the rate of steps. It is the one that suffices from the first occupied state that is
        no sink, or 0 if there is none. The window is the kernel's (first, stop, row): the range of occupied
        states, and the row of `buffers` that holds them.
        """
        occupied = distribution > 0
        self.buffers[:] = distribution, np.zeros(len(distribution))
        self._window = np.array([occupied.argmax(), len(distribution) - occupied[::-1].argmax(), 0])
        moving = occupied & self._is_transient
        self._clock_rate = float(self.clock_rates[moving.argmax()]) if moving.any() else 0.0
        return self._clock_rate

    def advance(self, steps: int, weights: np.ndarray, mixture: np.ndarray) -> Iterator[np.ndarray]:
        """Take the steps in batches, and yield for each batch the probability absorbed [step, column].

        It stops early if no probability is left. `weights` and `mixture` are as in the kernel `take_steps`.

        Column 0 is the probability dropped as negligible, and columns 1 to 3 are those of the sinks. Each
        step adds an epsilon to `rounding` for each edge into a state, and three more.
        """
        done, mean_step = 0, 1 / self._clock_rate if self._clock_rate else 0.0
        args = (self.buffers, self._window, *self._chain, mean_step, self._sinks, self._reach)
        batch = max(1, _STATE_STEPS_PER_CALL // (len(self._is_transient) + 1000))
        while done < steps and self._window[1]:
            absorbed = np.zeros((min(steps - done, batch), 4))
            run_kernel(uniformisation.take_steps, *args, weights[done:], mixture, absorbed)
            done += len(absorbed)
            self.dropped += float(absorbed[:, 0].sum())
            self.rounding += EPSILON * len(absorbed) * (len(self._chain[0]) + 3)
            yield absorbed


def _incoming_edges(targets: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sources [k, state] of the edges into each state, and their rates [k, state].

    Both are padded with edges of rate 0 to an even number of rows. With them a step gathers rather than
    scatters, so that no store to memory waits for another.

    `targets` and `rates` are [state, transition], and only a rate above 0 makes an edge. k numbers the edges
    into one state.
    """
    origins, transitions = np.nonzero(rates)
    order = np.argsort(targets[origins, transitions], kind="stable")
    origins, transitions = origins[order], transitions[order]
    destinations = targets[origins, transitions]
    rows = np.arange(len(destinations)) - np.searchsorted(destinations, destinations)
    shape = (2 * (rows.max(initial=0) // 2 + 1), len(targets))
    sources, inflows = np.zeros(shape, np.uint32), np.zeros(shape)
    sources[rows, destinations], inflows[rows, destinations] = origins, rates[origins, transitions]
    return sources, inflows


def steps_needed(means: np.ndarray) -> float:
    """Estimate the steps that cover Poisson distributions with these means, their upper tails included.

    Each takes its mean plus 9 standard deviations, and 12 more for the longer tail of a small mean.
    """
    return float((means + 9 * np.sqrt(means) + 12).sum())


def distributions_over_time(
    graph: StateGraph, start: int, intervals: np.ndarray, budget: Budget
) -> Iterator[tuple[np.ndarray, float]]:
    """Yield the distribution of the chain's state at the end of each interval, with a bound on its error.

    The chain begins in the state numbered `start`, and `intervals` holds the lengths of consecutive periods.

    Each distribution [state] is a Poisson mixture of those after 0, 1, 2, ... steps of the uniformised chain.
    States with no way out are sinks, so their weight is the probability of at least that many steps. Values
    far below what the kernel neglects are set to 0, which removes the floor that it adds against denormals.
    """
    chain = _UniformisedChain(graph, graph.targets.max(axis=1) < 0)
    means = chain.clock_rates[0] * intervals
    steps = steps_needed(means)
    task = N_("{steps} steps over {states}", steps=amount(steps), states=graph.size_text)
    seconds = steps * chain.step_seconds + len(intervals) * (1e-4 + 1e-8 * graph.states.size)
    budget.check(task, seconds, 32 * means.max())
    distribution = graph.point_mass(start)
    for done, interval in enumerate(intervals):
        pmf = _poisson_pmf(chain.start(distribution) * interval)
        distribution = np.zeros(len(graph))
        for _ in chain.advance(len(pmf), np.column_stack([pmf, pmf[::-1].cumsum()[::-1]]), distribution):
            budget.progress(done / len(intervals))
        distribution[distribution < NEGLIGIBLE**2] = 0
        yield distribution, chain.dropped + chain.rounding


def _poisson_pmf(mean: float) -> np.ndarray:
    """Return the Poisson probabilities of 0, 1, 2, ..., until they are negligible.

    They are built from the mode outwards and then normalised, so that nothing overflows.

    They end below 1e-18 of the mode's probability, or 9 standard deviations and 25 steps past the mode.
    """
    mode = math.floor(mean)
    below = np.cumprod(np.arange(mode, 0, -1) / max(mean, 1))[::-1]
    above = np.cumprod(mean / np.arange(mode + 1, mode + 9 * math.sqrt(mean) + 25))
    weights = np.concatenate([below, [1], above[above > 1e-18]])
    return np.asarray(weights / weights.sum())


@dataclass(frozen=True)
class DurationDistribution:
    """The distribution function of the outbreak's duration, which is known up to the time `horizon`."""

    clock_rate: float
    ended: np.ndarray
    """[kind, step]: the probability that the outbreak is of that kind and is over by that step."""
    horizon: float
    dropped: float
    """A bound on the probability that was neglected."""
    rounding: float

    def cdf(self, kind: int, times: np.ndarray, divisor: float = 1.0) -> np.ndarray:
        """Return P(the outbreak is of this kind and is over by each time) / `divisor`.

        With the probability of the kind as the divisor, this is conditional on the kind.

        The kinds 0, 1 and 2 are all, major and minor outbreaks. The steps taken by a time are Poisson with
        the mean clock_rate·time, and `ended` is averaged over them.
        """
        out, means = np.empty(len(times)), self.clock_rate * times
        run_kernel(uniformisation.poisson_mix, self.ended[kind], means, out, slow=len(times) > 100)
        return out / divisor


def duration_distribution(
    outbreak: OutbreakGraph, longest: float, budget: Budget, brief: bool
) -> DurationDistribution:
    """Step the chain until hardly any outbreak is left, or until a horizon.

    `longest` is a duration that few outbreaks exceed. The horizon is 4 times that, and at least the
    scenario's time span. If `brief`, it is 1.25 times `longest`, which is as far as a figure shows. Where
    that costs too much, the horizon is the time span.

    Too much is over the budget, over 60 seconds, or over `_MAX_STORED_STEPS`. The steps by a time are
    Poisson, so 9 standard deviations and 25 steps are taken beyond their mean at the horizon. If the
    outbreaks are over sooner, the horizon is brought in to the time whose mean is 7 standard deviations past
    the steps needed.
    """
    graph, system = outbreak.graph, outbreak.graph.structure.system
    major = graph.cases > outbreak.threshold
    # Column 1 takes the major outbreaks, 2 the minor ones, and 3 those that will never be over.
    chain = _UniformisedChain(graph, np.where(outbreak.is_over, 2 - major, 3 * outbreak.is_terminal))
    rate = chain.start(graph.point_mass())
    horizon, wanted = system.end - system.start, (1.25 if brief else 4) * longest
    mean_steps = rate * horizon
    if rate * wanted * chain.step_seconds <= min(budget.seconds, 60) and rate * wanted <= _MAX_STORED_STEPS:
        horizon, mean_steps = wanted if brief else max(horizon, wanted), rate * wanted
    task = N_("{steps} steps over {states}", steps=amount(mean_steps), states=graph.size_text)
    budget.check(task, mean_steps * chain.step_seconds, 100 * mean_steps)

    steps = int(rate * horizon + 9 * math.sqrt(rate * horizon) + 25)
    batches, done = [], 0
    for absorbed in chain.advance(steps, np.empty((0, 2)), np.empty(0)):
        batches.append(absorbed[:, 1:3])
        done += len(absorbed)
        budget.progress(min(done / max(mean_steps, 1), 1))
        if (tail := float(chain.buffers.sum())) < _NEGLIGIBLE_TAIL:
            chain.dropped += tail
            break
    ended = np.concatenate(batches).cumsum(axis=0).T
    ended[ended < NEGLIGIBLE**2] = 0
    ended = np.array([ended.sum(axis=0), *ended])
    if done < steps:
        needed = int(np.searchsorted(ended[0], ended[0, -1] - _NEGLIGIBLE_TAIL))
        horizon = min(horizon, (needed + 7 * math.sqrt(needed)) / rate) if rate else 0.0
    return DurationDistribution(rate, ended, horizon, chain.dropped, chain.rounding)
