"""Where a listed chain stops, when, and after how many cases.

Everything here comes from `OccupationSolver`, which gives the expected time spent in each transient state
and the probability of stopping in each terminal state. E[X; event] is the mean of X times the event's
indicator, and the kinds of outbreak are all, major and minor, in that order.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surto.engines.master_equation.budget import Budget, TooExpensive
from surto.engines.master_equation.chain import state_graph
from surto.engines.master_equation.chain.linear_solver import Arithmetic, OccupationSolver, without_overflow
from surto.engines.master_equation.chain.state_graph import StateGraph
from surto.engines.master_equation.chain_structure import ChainStructure, rank
from surto.engines.master_equation.final_outcomes import FinalOutcomes
from surto.locale import N_

QUASI_STATIONARY_TOLERANCE = 1e-12
"""How much the quasi-stationary distribution may still change, judged by its last changes."""

_NEGLIGIBLE_TAIL = 1e-13
_SECONDS_FOR_SIZES, _OVERHEAD_SECONDS = 2.0, 5e-5
"""The most that `_size_distribution` spends in all, and Python's overhead for each size."""


@dataclass(frozen=True)
class OutbreakGraph:
    """A state graph that stops where the outbreak is over.

    The graph counts enough cases to tell major outbreaks, which have more than `threshold`, from minor ones.
    If it does not, the threshold is NaN, and no state is of either kind.
    """

    graph: StateGraph
    threshold: float

    @cached_property
    def is_over(self) -> np.ndarray:
        """[state]: whether nobody is infected, and no path leads to infection or to a new case.

        Where infection can return from nothing, the `active` states spread backwards along the transitions
        until no more are found.
        """
        graph = self.graph
        active = graph.has_infection
        while not graph.structure.extinction_is_final:
            adds_case = graph.structure.system.model.cases > 0
            revives = ~active & ((graph.targets >= 0) & (active[graph.targets] | adds_case)).any(axis=1)
            if not revives.any():
                break
            active |= revives
        return ~active

    @cached_property
    def classes(self) -> np.ndarray:
        """[state]: its communicating class in the stopped chain."""
        return state_graph.communicating_classes(self.graph.targets_stopped_at(self.is_over))

    @cached_property
    def is_terminal(self) -> np.ndarray:
        """[state]: whether the outbreak is over, or has entered a closed class in which it never will be."""
        return state_graph.in_closed_class(self.graph.targets_stopped_at(self.is_over), self.classes)

    @cached_property
    def reinfects(self) -> np.ndarray:
        """[state]: whether its class has a cycle that adds a case, so that the cases have no upper bound."""
        targets = self.graph.targets_stopped_at(self.is_over)[:, self.graph.structure.system.model.cases > 0]
        on_cycle = state_graph.within_class(targets, self.classes).any(axis=1)
        return np.asarray(np.bincount(self.classes, on_cycle)[self.classes] > 0)

    @cached_property
    def terminal_by_kind(self) -> np.ndarray:
        """[kind, state]: the terminal states of all, major and minor outbreaks."""
        terminal, cases = self.is_terminal, self.graph.cases
        return np.array([terminal, terminal & (cases > self.threshold), terminal & (cases <= self.threshold)])

    @property
    def has_duration(self) -> bool:
        """Whether the outbreak can only become over at the moment when its last infection ends.

        Otherwise it is known only later that a case was the last, as when cases can be imported until
        everybody is vaccinated, and the duration is undefined.
        """
        targets = self.graph.targets[~self.is_over & ~self.graph.has_infection]
        return not self.is_over[targets[targets >= 0]].any()


def final_outcomes(outbreak: OutbreakGraph, budget: Budget, with_distribution: bool) -> FinalOutcomes:
    """Return the moments of the final size and of the duration, and the distribution of the size.

    If the state does not determine the cases, the moments of their number X come from two more solves: an
    event that adds c cases turns X into X + c, and X² into X² + 2·c·X + c². The distribution then takes a
    solve for each size, so it is left empty unless `with_distribution` is set.
    """
    graph, terminal, kinds = outbreak.graph, outbreak.is_terminal, outbreak.terminal_by_kind

    def compute(ops: Arithmetic) -> FinalOutcomes:
        """Return the outcomes, computed in the arithmetic `ops`, which is floats or logarithms.

        `occupation` is the time spent in each transient state, and the probability of stopping in each
        terminal one. At a terminal state, powers[k] is E[X^k; it stops there], where X is the final size. A
        kind of outbreak (all, major or minor) has infinite moments of time if it can stop without being over,
        and of size if it can stop in a class that keeps adding cases.
        """
        solver, start = OccupationSolver(graph, terminal, ops, budget), ops.encode(graph.point_mass())
        time_moments, occupation = _time_moments(solver, start, terminal, kinds)
        time_moments[1:, (kinds & ~outbreak.is_over).any(axis=1)] = np.inf
        rounding = graph.rounding * (1 + ops.in_logs * float(np.abs(ops.log(occupation).max())))
        masses: np.ndarray
        sizes, masses, remainder = np.empty(0, np.int64), np.empty(0), 1.0
        if graph.structure.state_determines_cases:
            sizes, size_index = np.unique(graph.cases[terminal].astype(np.int64), return_inverse=True)
            masses, remainder = np.bincount(size_index, np.exp(ops.log(occupation[terminal]))), 0.0
            powers = [ops.multiply(occupation, ops.encode(graph.cases**k)) for k in range(3)]
        else:
            added, initial = graph.structure.system.model.cases, graph.structure.system.initial_cases
            sources = [ops.multiply(start, ops.encode(initial**k)) for k in (1, 2)]
            first = solver.solve(_add_flows(outbreak, ops, occupation, added, sources[0]))
            squares = _add_flows(outbreak, ops, occupation, added**2, sources[1])
            powers = [occupation, first, solver.solve(_add_flows(outbreak, ops, first, 2 * added, squares))]
            del solver  # This frees its factors before the next solver makes its own.
            if with_distribution:
                sizes, masses, remainder = _size_distribution(outbreak, budget)
        size_moments = _log_sums(ops, powers, kinds)
        size_moments[1:, (kinds & outbreak.reinfects).any(axis=1)] = np.inf
        durations = time_moments if outbreak.has_duration else None
        return FinalOutcomes(sizes, masses, size_moments, durations, 0.0, rounding, remainder)

    return without_overflow(compute)


def _time_moments(
    solver: OccupationSolver, start: np.ndarray, terminal: np.ndarray, kinds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return log E[T^k; kind] at [k, kind] for the time T to absorption, and the occupation times.

    `kinds` [kind, state] marks the terminal states of each kind. Moment k is solved for with k times the
    previous solution, on the transient states, as its starting mass.

    T is the time to reach a state of the mask `terminal` from the distribution `start`. That distribution and
    the occupation times, which are the expected time in each state, are encoded in the solver's arithmetic.
    """
    ops, solutions = solver.ops, [solver.solve(start)]
    for k in (1, 2):
        mass = np.where(terminal, ops.zero, ops.multiply(solutions[-1], ops.encode(k)))
        solutions.append(solver.solve(mass))
    return _log_sums(ops, solutions, kinds), solutions[0]


def _log_sums(ops: Arithmetic, moments: list[np.ndarray], kinds: np.ndarray) -> np.ndarray:
    """Return at [k, kind] the logarithm of the sum of moments[k] over the states of that kind.

    Each of `moments` is [state], encoded in the arithmetic `ops`, and `kinds` is a mask [kind, state].
    """
    return ops.log(np.array([[ops.add.reduce(moment[kind]) for kind in kinds] for moment in moments]))


def _add_flows(
    outbreak: OutbreakGraph, ops: Arithmetic, occupation: np.ndarray, weights: np.ndarray, mass: np.ndarray
) -> np.ndarray:
    """Add each transition's flow, times its weight, to `mass` at the states that it leads to. Return `mass`.

    The flow out of a transient state is its occupation time times the transition's rate.

    `weights` is [transition], in ordinary numbers. `occupation` and `mass` are [state], encoded in `ops`.
    """
    graph = outbreak.graph
    for j in np.flatnonzero(weights):
        sources = np.flatnonzero((graph.targets[:, j] >= 0) & ~outbreak.is_terminal)
        flows = ops.multiply(occupation[sources], ops.encode(weights[j] * graph.rates[sources, j]))
        ops.add.at(mass, graph.targets[sources, j], flows)
    return mass


def _size_distribution(outbreak: OutbreakGraph, budget: Budget) -> tuple[np.ndarray, np.ndarray, float]:
    """Return final sizes, their probabilities, and the probability of a size above the last.

    The sizes are taken in turn, with the transitions that add cases cut from the chain. The probability that
    leaves by such a transition waits in `pending` as the starting mass of a larger size. The work stops after
    a fixed cost, or when hardly any probability is pending.
    """
    graph, terminal, system = outbreak.graph, outbreak.is_terminal, outbreak.graph.structure.system
    added = system.model.cases
    finite, endless = (np.flatnonzero(terminal & mask) for mask in (~outbreak.reinfects, outbreak.reinfects))

    def compute(ops: Arithmetic) -> tuple[np.ndarray, np.ndarray, float]:
        """Solve for one size after another, in the arithmetic `ops`, which is floats or logarithms.

        pending[k] is the starting mass of the size k above the next one to solve. At least 20 sizes are
        allowed, whatever they cost. Probability that stops in a class which keeps adding cases is
        `unbounded`, and counts as above the last size.
        """
        solver = OccupationSolver(graph, terminal, ops, budget, cut=added > 0)
        pending = [ops.encode(graph.point_mass()), *np.full((added.max(), len(graph)), ops.zero)]
        cost = solver.seconds + 20 * len(graph) * ops.seconds + _OVERHEAD_SECONDS
        max_sizes = max(int(min(_SECONDS_FOR_SIZES, budget.seconds / 8) / cost), 20)
        masses: list[float] = []
        tail, unbounded = 1.0, 0.0
        while len(masses) < max_sizes and tail > _NEGLIGIBLE_TAIL:
            occupation = solver.solve(pending.pop(0))
            for jump in np.unique(added[added > 0]):
                _add_flows(outbreak, ops, occupation, added == jump, pending[jump - 1])
            tail = sum(map(ops.total, pending))
            pending.append(np.full(len(graph), ops.zero))
            masses.append(ops.total(occupation[finite]))
            unbounded += ops.total(occupation[endless])
            budget.progress(len(masses) / max_sizes)
        return int(system.initial_cases) + np.arange(len(masses)), np.array(masses), tail + unbounded

    return without_overflow(compute)


def peak_sweeps(structure: ChainStructure) -> float:
    """Estimate the cost of `peak_distribution`, in passes over the states.

    There is a solve for each level of prevalence. Where states recur, its cost grows with the level's width.

    There are about as many levels as people. The width is taken as that of a grid with a side of half the
    people, and one dimension fewer than the transitions that can recur. The constants are heuristics.
    """
    people, dimensions = structure.people, rank(structure.ordering[1])
    width = (people / 2) ** min(dimensions - 1, 10) if dimensions > 1 else 0
    return people * (1.5 * len(structure.change) + width)


def peak_distribution(outbreak: OutbreakGraph, budget: Budget) -> tuple[np.ndarray, np.ndarray]:
    """Return the possible peaks of prevalence, and the joint probabilities [kind, peak].

    A ceiling on prevalence is raised one level at a time. The probability that stops under a ceiling, but did
    not under the one before, has that ceiling as its peak. A closed class visits all its states, so they all
    take the highest prevalence of the class as their level.

    The kinds are all, major and minor outbreaks. A peak whose probability is 0 is left out.
    """
    graph, levels = outbreak.graph, outbreak.graph.prevalence
    highest = np.zeros(outbreak.classes.max() + 1)
    np.maximum.at(highest, outbreak.classes, levels)
    levels = np.where(outbreak.is_terminal, highest[outbreak.classes], levels)
    terminal, rounds = np.flatnonzero(outbreak.is_terminal), len(np.unique(levels))
    kinds = outbreak.terminal_by_kind[:, terminal].T.astype(float)

    def compute(ops: Arithmetic) -> tuple[np.ndarray, np.ndarray]:
        """Raise the ceiling through every level, in the arithmetic `ops`, and gather what stops at each.

        A solve visits only the states under its ceiling, so it is costed at half of a full one.
        """
        solver = OccupationSolver(graph, outbreak.is_terminal, ops, budget, levels=levels)
        budget.check(N_("the peak over {states}", states=graph.size_text), rounds * solver.seconds / 2)
        by_peak = {}
        for level, stopped in solver.absorbed_by_level(ops.encode(graph.point_mass()), terminal):
            by_peak[level] = np.exp(ops.log(stopped)) @ kinds
            budget.progress(len(by_peak) / rounds)
        joint = np.transpose(list(by_peak.values()))
        return np.array(list(by_peak), np.int64)[joint[0] > 0], joint[:, joint[0] > 0]

    return without_overflow(compute)


def first_passage(graph: StateGraph, is_goal: np.ndarray, budget: Budget) -> np.ndarray:
    """Return log E[T^k; T is finite] for k = 0, 1 and 2, where T is the first passage time to a goal.

    The chain starts in its initial state, and the goals are the mask is_goal[state]. It stops at a goal, or
    in a closed class from which none can be reached.
    """
    targets = graph.targets_stopped_at(is_goal)
    terminal = state_graph.in_closed_class(targets, state_graph.communicating_classes(targets))

    def compute(ops: Arithmetic) -> np.ndarray:
        """Return the three log moments in the arithmetic `ops`, summed over the goals alone."""
        solver = OccupationSolver(graph, terminal, ops, budget)
        return _time_moments(solver, ops.encode(graph.point_mass()), terminal, is_goal[None])[0][:, 0]

    return without_overflow(compute)


def quasi_stationary(graph: StateGraph, budget: Budget) -> tuple[np.ndarray, float]:
    """Return the quasi-stationary distribution, and the logarithm of the mean time from it to extinction.

    This is the distribution of the state given that infection has long persisted. It is found by inverse
    iteration, which converges fastest where extinction is slowest. The iteration's changes fall
    geometrically, so those still to come sum to change·ratio/(1 − ratio), which is held to the tolerance.
    """
    outbreak = OutbreakGraph(graph, 0)
    if not outbreak.reinfects.any():
        raise TooExpensive(N_("from this state infection cannot persist, as it can in SIS or SIRS"), None)
    if (outbreak.is_terminal & ~outbreak.is_over).any():
        raise TooExpensive(
            N_("infection may never die out, so there is no quasi-stationary distribution"), None
        )

    def compute(ops: Arithmetic) -> tuple[np.ndarray, float]:
        """Iterate in the arithmetic `ops`, from an even spread over the states where infection can recur.

        Each round solves for the time spent in each transient state, and normalises that to give the next
        distribution. Its total is the mean time to extinction. With ratio = change/last_change, `converged`
        says that change·ratio/(1 − ratio) is within the tolerance. A change as small as rounding error also
        ends the iteration. `TooExpensive` is raised after the rounds that the budget affords, or 20,000.
        """
        solver = OccupationSolver(graph, outbreak.is_terminal, ops, budget)
        rounds = int(min(budget.seconds / (solver.seconds + 30 * len(graph) * ops.seconds + 1e-4), 20_000))
        distribution = outbreak.reinfects / outbreak.reinfects.sum()
        mass, last_change = ops.encode(distribution), np.inf
        for done in range(rounds):
            occupation = np.where(outbreak.is_terminal, ops.zero, solver.solve(mass))
            log_time = float(ops.log(ops.add.reduce(occupation)))
            mass = occupation - log_time if ops.in_logs else occupation / occupation.sum()
            previous, distribution = distribution, np.exp(mass) if ops.in_logs else mass
            change = float(np.abs(distribution - previous).sum())
            converged = done and change**2 < QUASI_STATIONARY_TOLERANCE * (last_change - change)
            if converged or change < 1e-14 * (1 + ops.in_logs * abs(log_time)):
                return distribution, log_time
            last_change = change
            budget.progress(done / rounds)
        cause = N_(
            "the quasi-stationary distribution of {size} would take too long to settle", size=graph.size_text
        )
        raise TooExpensive(cause)

    return without_overflow(compute)
