"""A Markov chain as a directed graph of all its reachable states, and the graph's communicating classes."""

import math
from dataclasses import dataclass

import numpy as np

from surto import limits
from surto.compiler.program import lower
from surto.engines.master_equation.budget import Budget, TooExpensive, amount
from surto.engines.master_equation.chain import state_search, tarjan
from surto.engines.master_equation.chain_structure import ChainStructure
from surto.engines.master_equation.final_outcomes import EPSILON
from surto.engines.master_equation.kernel_calls import run_kernel
from surto.locale import N_, Message

_MAX_GROWING_STATES = 2 * 10**6
"""The search gives up here if the population grows, since nothing then bounds the number of states."""
_SECONDS_PER_EDGE = 4e-7
"""The cost of listing and sorting a state, for each transition."""


@dataclass(frozen=True)
class StateGraph:
    """The reachable states, in breadth-first order from the initial state, which is state 0."""

    structure: ChainStructure
    states: np.ndarray
    """[state, compartment]"""
    cases: np.ndarray
    """[state]: the cases so far, up to the cap at which `list_states` stops counting."""
    targets: np.ndarray
    """[state, transition]: the state that follows, or −1 if the transition cannot fire there."""
    rates: np.ndarray
    """[state, transition]"""

    def __len__(self) -> int:
        return len(self.states)

    @property
    def size_text(self) -> Message:
        """The number of states, as a phrase for use in messages."""
        return N_("{count} states", count=amount(len(self)))

    @property
    def prevalence(self) -> np.ndarray:
        """[state]: the number of people who are infected."""
        return np.asarray(self.states @ self.structure.system.model.is_infected.astype(float))

    @property
    def has_infection(self) -> np.ndarray:
        """[state]: whether any compartment of the infected subsystem is occupied."""
        return np.asarray(self.states @ self.structure.system.model.roles.carries.astype(float)) > 0

    @property
    def rounding(self) -> float:
        """An allowance for the rounding error of the probabilities from a linear solve on this graph.

        It is 8 machine epsilons for each state.
        """
        return 8 * EPSILON * len(self)

    def point_mass(self, state: int = 0) -> np.ndarray:
        """Return the distribution that gives this state a probability of 1."""
        return np.eye(1, len(self), state).ravel()

    def targets_stopped_at(self, is_absorbing: np.ndarray) -> np.ndarray:
        """Return a copy of `targets` in which no transition leaves the states of a mask."""
        return np.where(is_absorbing[:, None], np.int32(-1), self.targets)


def check_size(structure: ChainStructure, budget: Budget) -> None:
    """Refuse a chain whose transitions alone show that it has too many states to list."""
    if structure.is_infinite:
        raise TooExpensive(N_("the chain has infinitely many states, since births can go on for ever"))
    if not structure.grows:
        task = N_("a chain of up to {count} states", count=amount(structure.max_states))
        if structure.max_states > (limit := limits.EXACT_STATES):
            raise TooExpensive(N_("{chain} is past the limit of {limit:,}", chain=task, limit=limit))
        budget.check(task, seconds_to_list(structure), structure.max_states * _bytes_per_state(structure))


def seconds_to_list(structure: ChainStructure) -> float:
    """Return the estimated cost of `list_states`."""
    return structure.max_states * len(structure.can_fire) * _SECONDS_PER_EDGE


def list_states(structure: ChainStructure, budget: Budget, threshold: float | None) -> StateGraph:
    """Find all the reachable states of a chain that has passed `check_size`.

    With a `threshold`, states also differ by their cases so far, which are counted until they pass it.
    That tells major from minor outbreaks. If the state determines the cases, they are counted in full.
    A search that fills its arrays starts again with larger ones, until the budget is reached.

    `room` is the number of states that the arrays can take. The first guess is the bound on the states,
    doubled if counting cases splits them, or a small number if the population grows. The hash table is a
    power of 2 over twice as long, so it stays under half full.
    """
    system, model, case_cap = structure.system, structure.system.model, 0.0
    if threshold is not None:
        case_cap = math.inf if structure.state_determines_cases else math.floor(threshold) + 1.0
    program, constants = lower(system)
    steps = np.column_stack([model.change, model.cases]).astype(float)
    limit = min(
        _MAX_GROWING_STATES if structure.grows else limits.EXACT_STATES,
        int(budget.seconds / (len(steps) * _SECONDS_PER_EDGE)),
        limits.memory() // _bytes_per_state(structure),
    )
    copies = 2 if 0 < case_cap < math.inf else 1
    room = 4096 if structure.grows else int(structure.max_states * copies) + 4096
    while True:
        room = min(room, limit)
        states = np.empty((room + 1, steps.shape[1]))
        states[0] = np.append(system.initial, system.initial_cases)
        hash_table = np.zeros(2 << room.bit_length(), np.int32)
        targets, rates = np.empty((room + 1, len(steps)), np.int32), np.empty((room + 1, len(steps)))
        args = (states, steps, case_cap, constants, hash_table, targets, rates)
        size = run_kernel(state_search.search, *args, program=program, slow=room > 10**5)
        if size < 0:
            raise system.bad_rate(None, states[-1 - size, :-1], is_discrete=True)
        if size:
            return StateGraph(structure, states[:size, :-1], states[:size, -1], targets[:size], rates[:size])
        if room == limit:
            finite = N_("the chain has over {count} states", count=amount(limit))
            growing = N_("the chain has over {count} states, and may have no end", count=amount(limit))
            raise TooExpensive(growing if structure.grows else finite)
        room *= 8


def communicating_classes(targets: np.ndarray) -> np.ndarray:
    """Return each state's communicating class, numbered so that no transition leads to a lower number."""
    labels, scratch = np.empty(len(targets), np.int32), np.zeros((5, len(targets)), np.int32)
    count = run_kernel(tarjan.label_classes, targets, labels, scratch, slow=len(targets) > 10**6)
    return np.asarray(count - 1 - labels)


def within_class(targets: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Return the mask [state, transition] of the transitions that lead to a state of the same class.

    targets[state, transition] is the state that follows, or −1 for none. `classes` is each state's class.
    """
    return np.asarray((targets >= 0) & (classes[targets] == classes[:, None]))


def in_closed_class(targets: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Return the mask of the states whose class can never be left.

    targets[state, transition] is the state that follows, or −1 for none. `classes` is each state's
    communicating class. A state with no transitions is a closed class of its own.
    """
    leaves = ((targets >= 0) & (classes[targets] != classes[:, None])).any(axis=1)
    return np.asarray(np.bincount(classes, leaves)[classes] == 0)


def _bytes_per_state(structure: ChainStructure) -> int:
    """Estimate the bytes that a listed state takes, with the copies that a linear solve makes.

    There is a share for each compartment, a share for each transition, and a fixed overhead.
    """
    return 16 * len(structure.system.initial) + 48 * len(structure.can_fire) + 120
