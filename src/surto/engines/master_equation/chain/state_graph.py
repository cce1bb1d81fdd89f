"""A chain with all its states listed."""

import math
from dataclasses import dataclass

import numpy as np

from surto import limits
from surto.compiler.program import lower
from surto.engines.master_equation.budget import Budget, TooExpensive, call, count
from surto.engines.master_equation.chain_structure import ChainStructure
from surto.engines.master_equation.final_outcomes import EPSILON

_UNBOUNDED_STATES = 2 * 10**6  # where nothing bounds them, the search gives up here
_STATE_SECONDS = 4e-7  # for each transition: to list a state, and to sort it


@dataclass(frozen=True)
class StateGraph:
    """State 0 is the start."""

    structure: ChainStructure
    states: np.ndarray
    """[state, compartment]"""
    cases: np.ndarray
    """[state]: the cases so far, as far as they are counted."""
    targets: np.ndarray
    """[state, transition]: the state that follows, or −1."""
    rates: np.ndarray

    def __len__(self) -> int:
        return len(self.states)

    @property
    def size(self) -> str:
        return f"{count(len(self))} states"

    @property
    def prevalence(self) -> np.ndarray:
        return self.states @ self.structure.system.model.is_infected.astype(float)

    @property
    def has_infection(self) -> np.ndarray:
        """[state]: whether the infected subsystem holds anybody."""
        return self.states @ self.structure.system.model.roles.carries.astype(float) > 0

    @property
    def rounding(self) -> float:
        """The allowance for it in chances that are solved for."""
        return 8 * EPSILON * len(self)

    def certain(self, state: int = 0) -> np.ndarray:
        """The law that gives this state all the chance."""
        return np.eye(1, len(self), state)[0]

    def stopped(self, where: np.ndarray) -> np.ndarray:
        """The targets, with none from these states."""
        return np.where(where[:, None], np.int32(-1), self.targets)


def check_size(structure: ChainStructure, work: Budget) -> None:
    """Refuse what can be refused without listing a state."""
    if structure.is_infinite:
        raise TooExpensive("the chain has infinitely many states, since births can go on for ever")
    if not structure.grows:
        size = f"a chain of up to {count(structure.states)} states"
        if structure.states > limits.EXACT_STATES:
            raise TooExpensive(f"{size} is past the limit of {limits.EXACT_STATES:,}")
        work.check(size, seconds_to_list(structure), structure.states * _bytes_each(structure))


def seconds_to_list(structure: ChainStructure) -> float:
    return structure.states * len(structure.live) * _STATE_SECONDS


def explore(structure: ChainStructure, work: Budget, threshold: float | None = None) -> StateGraph:
    """With a threshold, states also differ by their cases so far: enough to tell major from minor.

    The structure has passed `check_size`.
    """
    system, model = structure.system, structure.system.model
    cap = (
        0.0 if threshold is None else math.inf if structure.state_tells_cases else math.floor(threshold) + 1.0
    )
    program, constants = lower(system)
    steps = np.column_stack([model.change, model.cases]).astype(float)
    most = min(
        _UNBOUNDED_STATES if structure.grows else limits.EXACT_STATES,
        int(work.seconds / (len(steps) * _STATE_SECONDS)),
        limits.memory() // _bytes_each(structure),
    )
    room = 4096 if structure.grows else int(structure.states * (1 if cap in (0, math.inf) else 2)) + 4096
    while True:
        room = min(room, most)
        states = np.empty((room + 1, steps.shape[1]))
        states[0] = np.append(system.initial, system.initial_cases)
        table = np.zeros(2 << room.bit_length(), np.int32)
        targets, rates = np.empty((room + 1, len(steps)), np.int32), np.empty((room + 1, len(steps)))
        args = (states, steps, cap, constants, table, targets, rates)
        size = call("chain/state_search", "search", *args, program=program, long=room > 10**5)
        if size < 0:
            raise system.bad_rate(None, states[-1 - size, :-1], whole=True)
        if size:
            return StateGraph(structure, states[:size, :-1], states[:size, -1], targets[:size], rates[:size])
        if room == most:
            raise TooExpensive(
                f"the chain has over {count(most)} states" + ", and may have no end" * structure.grows
            )
        room *= 8


def components(targets: np.ndarray) -> np.ndarray:
    """Each state's communicating class, numbered so that no transition leads to a lower number."""
    labels, scratch = np.empty(len(targets), np.int32), np.zeros((5, len(targets)), np.int32)
    found = call("chain/tarjan", "label", targets, labels, scratch, long=len(targets) > 10**6)
    return found - 1 - labels


def within_class(targets: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """[state, transition]: whether it leads to a state of the same class."""
    return (targets >= 0) & (labels[targets] == labels[:, None])


def closed(targets: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The states whose class is never left."""
    leaves = ((targets >= 0) & (labels[targets] != labels[:, None])).any(axis=1)
    return np.bincount(labels, leaves)[labels] == 0


def _bytes_each(structure: ChainStructure) -> int:
    """With the copies that solving makes."""
    transitions, compartments = structure.system.model.change.shape
    return 16 * compartments + 48 * transitions + 120
