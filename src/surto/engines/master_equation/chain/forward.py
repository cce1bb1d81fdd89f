"""The forward Kolmogorov equation of a listed chain."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from surto.engines.master_equation.budget import Budget, call, count
from surto.engines.master_equation.chain.absorption import Outbreak
from surto.engines.master_equation.chain.state_graph import StateGraph
from surto.engines.master_equation.chain.uniformisation import NEGLIGIBLE
from surto.engines.master_equation.final_outcomes import EPSILON

_SLICE = 3 * 10**7  # states times ticks between returns to Python
_MOVE_SECONDS = 5e-10
_MOST_TICKS = 10**7  # each is kept
_LEFT = 1e-11  # the chance of going on, at which a duration's law is complete


class _Ticker:
    """`dropped` and `rounding` bound the probability that was lost, and misplaced, so far."""

    def __init__(self, graph: StateGraph, sinks: np.ndarray) -> None:
        own = np.arange(len(graph), dtype=np.int32)
        targets = np.where((graph.targets < 0) | (sinks > 0)[:, None], own[:, None], graph.targets)
        lowest, highest = np.minimum(targets.min(axis=1), own), np.maximum(targets.max(axis=1), own)
        self._reach = np.column_stack(
            [np.minimum.accumulate(lowest[::-1])[::-1], np.maximum.accumulate(highest)]
        )
        self._moving = sinks == 0
        rates = np.where(targets == own[:, None], 0, graph.rates)
        totals = rates.sum(axis=1)
        self._chain = (*_inward(targets, rates), totals)
        self._sinks = np.column_stack([np.flatnonzero(sinks), sinks[sinks > 0]]).astype(np.int64)
        # The greatest total rate that can still be met from each state on. Where states recur, that is any.
        ahead = np.maximum.accumulate(totals[::-1])[::-1]
        self.speeds = (1 + 1e-9) * (ahead if (lowest == own).all() else np.full(len(own), ahead[0]))
        self.tick_seconds = self._chain[0].size * _MOVE_SECONDS + 5e-8
        self.laws, self.dropped, self.rounding = np.zeros((2, len(graph))), 0.0, 0.0

    def begin(self, law: np.ndarray) -> float:
        """Gives the speed of the clock."""
        held = law > 0
        self.laws[:] = law, np.zeros(len(law))
        self.window = np.array([held.argmax(), len(law) - held[::-1].argmax(), 0])
        moving = held & self._moving
        self._speed = float(self.speeds[moving.argmax()]) if moving.any() else 0.0
        return self._speed

    def ticks(self, total: int, weights: np.ndarray, mixed: np.ndarray) -> Iterator[np.ndarray]:
        """What sinks [tick, sink] in each slice, until all has."""
        done, pace = 0, 1 / self._speed if self._speed else 0.0
        while done < total and self.window[1]:
            sunk = np.zeros((min(total - done, max(1, _SLICE // (len(self._moving) + 1000))), 4))
            chain = (*self._chain, pace, self._sinks, self._reach)
            call("chain/uniformisation", "tick", self.laws, self.window, *chain, weights[done:], mixed, sunk)
            done += len(sunk)
            self.dropped += float(sunk[:, 0].sum())
            self.rounding += EPSILON * len(sunk) * (len(self._chain[0]) + 3)
            yield sunk


def _inward(targets: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sources [k, state] of each state and their rates, padded with rate 0 to an even number.

    A tick gathers rather than scatters: no store then waits for another.
    """
    sources, transitions = np.nonzero(rates)
    order = np.argsort(targets[sources, transitions], kind="stable")
    sources, transitions = sources[order], transitions[order]
    ends = targets[sources, transitions]
    places = np.arange(len(ends)) - np.searchsorted(ends, ends)
    shape = (2 * (places.max(initial=0) // 2 + 1), len(targets))
    found = np.zeros(shape, np.uint32), np.zeros(shape)
    found[0][places, ends], found[1][places, ends] = sources, rates[sources, transitions]
    return found


def ticks_over(means: np.ndarray) -> float:
    """Those to take in spans that have so many on average: the Poisson tails too."""
    return float((means + 9 * np.sqrt(means) + 12).sum())


def laws_over_time(
    graph: StateGraph, start: int, spans: np.ndarray, work: Budget
) -> Iterator[tuple[np.ndarray, float]]:
    """The law of the states after each span in turn, with a bound on its error."""
    ticker = _Ticker(graph, graph.targets.max(axis=1) < 0)
    means = ticker.speeds[0] * spans
    ticks = ticks_over(means)
    size = f"{count(ticks)} steps over {graph.size}"
    work.check(
        size, ticks * ticker.tick_seconds + len(spans) * (1e-4 + 1e-8 * graph.states.size), 32 * means.max()
    )
    law = graph.certain(start)
    for done, span in enumerate(spans):
        weights = _poisson(ticker.begin(law) * span)
        law = np.zeros(len(graph))
        for _ in ticker.ticks(len(weights), np.column_stack([weights, weights[::-1].cumsum()[::-1]]), law):
            work.watch(done / len(spans))
        law[law < NEGLIGIBLE**2] = 0
        yield law, ticker.dropped + ticker.rounding


def _poisson(mean: float) -> np.ndarray:
    """From the mode outwards, so that nothing overflows."""
    mode = math.floor(mean)
    below = np.cumprod(np.arange(mode, 0, -1) / max(mean, 1))[::-1]
    above = np.cumprod(mean / np.arange(mode + 1, mode + 9 * math.sqrt(mean) + 25))
    weights = np.concatenate([below, [1], above[above > 1e-18]])
    return weights / weights.sum()


@dataclass(frozen=True)
class Durations:
    """The distribution function of the duration, known up to the horizon."""

    speed: float
    ended: np.ndarray
    """[outbreak, tick]: the chance that it is over, and of that kind."""
    horizon: float
    neglected: float
    rounding: float

    def chance_by(self, kind: int, times: np.ndarray, given: float = 1.0) -> np.ndarray:
        out = np.empty(len(times))
        call("chain/uniformisation", "mix", self.ended[kind], self.speed * times, out, long=len(times) > 100)
        return out / given


def durations(outbreak: Outbreak, longest: float, work: Budget, brief: bool) -> Durations:
    """Until hardly any outbreak is left, if `longest` is affordable; else to the scenario's end.

    If `brief`, only as far as a figure shows.
    """
    graph, system = outbreak.graph, outbreak.graph.structure.system
    major = graph.cases > outbreak.threshold
    ticker = _Ticker(graph, np.where(outbreak.over, 2 - major, 3 * outbreak.ends))
    speed = ticker.begin(graph.certain())
    horizon, whole = system.end - system.start, (1.25 if brief else 4) * longest
    cost = speed * horizon
    if speed * whole * ticker.tick_seconds <= min(work.seconds, 60) and speed * whole <= _MOST_TICKS:
        horizon, cost = whole if brief else max(horizon, whole), speed * whole
    work.check(f"{count(cost)} steps over {graph.size}", cost * ticker.tick_seconds, 100 * cost)

    ticks = int(speed * horizon + 9 * math.sqrt(speed * horizon) + 25)
    parts, done = [], 0
    for sunk in ticker.ticks(ticks, np.empty((0, 2)), np.empty(0)):
        parts.append(sunk[:, 1:3])
        done += len(sunk)
        work.watch(min(done / max(cost, 1), 1))
        if (left := float(ticker.laws.sum())) < _LEFT:
            ticker.dropped += left
            break
    ended = np.concatenate(parts).cumsum(axis=0).T
    ended[ended < NEGLIGIBLE**2] = 0
    ended = np.array([ended.sum(axis=0), *ended])
    if done < ticks:
        needed = int(np.searchsorted(ended[0], ended[0, -1] - _LEFT))
        horizon = min(horizon, (needed + 7 * math.sqrt(needed)) / speed) if speed else 0.0
    return Durations(speed, ended, horizon, ticker.dropped, ticker.rounding)
