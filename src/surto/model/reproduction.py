"""The reproduction numbers R0, Re and Rt, and those of each population and strain.

Each is the spectral radius of the next-generation matrix: the basic reproduction number R0 at the
disease-free state, Re at the initial state, and Rt along a solution. docs/reproduction-numbers.md gives the
definitions.
"""

from functools import cached_property

import numpy as np

from surto.model.branching import outbreak_probability
from surto.model.disease_free import disease_free_states
from surto.model.linearisation import split_rates
from surto.model.next_generation import NextGeneration
from surto.model.stages import staged_system, stages_of
from surto.model.stratified_next_generation import MAX_DENSE_TYPES, StratifiedNextGeneration
from surto.model.stratum_model import stratum_model_of
from surto.model.system import System

THRESHOLDS = ("R0", "Re", "herd_immunity_threshold", "branching_outbreak_probability")

_MATRIX_ENTRIES = 2_000_000
"""The most matrix entries that are held at once, over all the points of a series."""
_BRANCHING_TYPES = 64
"""The most types of a structure for which the branching process is solved."""
_SERIES_ENTRIES = 10**7
"""The most entries in a structure's matrices, over all the output times, for which Rt is given."""
_R0_TOLERANCE = 1e-4
"""R0 is shown with four digits, so a choice that changes it by a smaller share does not matter."""


class Reproduction:
    """The reproduction numbers of a model that names its infected, with the rates as they are at the start.

    Each is an array with a value for each point of the system, and is NaN where it is undefined.
    """

    def __init__(self, system: System) -> None:
        """Find the disease-free state and its alternatives, and set up a next-generation matrix at each.

        There are alternatives if people may have come from several susceptible compartments. `_staged` is the
        system with its dwell times expanded into Erlang stages.
        """
        self.system, self._staged = system, staged_system(system)
        self.disease_free, *self._alternatives = states = disease_free_states(system)
        self._candidates = list(map(self._matrix_at, states))
        self._matrix = self._candidates[0]

    @cached_property
    def _candidate_r0(self) -> np.ndarray:
        """[candidate, point]: R0 at the disease-free state, and then at each alternative to it."""
        return np.array([matrix.radius() for matrix in self._candidates])

    @cached_property
    def is_ambiguous(self) -> np.ndarray:
        """[point]: whether the model leaves a choice of disease-free states that changes R0."""
        if not self._alternatives:
            return np.zeros(self._candidate_r0.shape[1], bool)
        highest, lowest = np.fmax.reduce(self._candidate_r0), np.fmin.reduce(self._candidate_r0)
        return np.asarray(highest > (1 + _R0_TOLERANCE) * lowest)

    @property
    def ambiguous_compartments(self) -> np.ndarray:
        """[compartment]: whether its count differs among the alternative disease-free states.

        A difference below 1e-9 of everybody is ignored. There must be alternatives, as where `is_ambiguous`.
        """
        return np.asarray(np.ptp(self._alternatives, axis=0).max(axis=0) > 1e-9 * self.disease_free.sum())

    @cached_property
    def basic(self) -> np.ndarray:
        """[point]: the basic reproduction number, R0."""
        return self._unless_ambiguous(self._candidate_r0[0])

    def of_strain(self, first: int) -> np.ndarray:
        """Return [point]: R0 of the strain whose first compartment has the index `first`.

        It is NaN where the choice among the possible disease-free states changes it.
        """
        chosen = self._staged.model.roles.strain == first
        radii = np.array([matrix.radius(chosen) for matrix in self._candidates])
        return np.where(radii.max(axis=0) <= (1 + _R0_TOLERANCE) * radii.min(axis=0), radii[0], np.nan)

    def of_population(self, first: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the type reproduction number T and the herd-immunity threshold of one population, by point.

        `first` is the index of the population's first compartment. T counts the cases that one case causes in
        this population, directly or through the others, and is R0 if there is only one host population. The
        threshold is 1 − 1/T, or 0 if T is below 1. It is NaN where the infection would persist even if all
        the members were immune.
        """
        roles = self._staged.model.roles
        if len(roles.hosts) == 1:
            number, persists = self.basic, np.zeros(1, bool)
        else:
            chosen = roles.population == first
            persists = self._matrix.radius(~chosen) >= 1
            number = self._unless_ambiguous(np.where(persists, np.inf, self._matrix.type_number(chosen)))
        persists = persists | self.grows_in_reservoir
        return number, np.where(persists, np.nan, 1 - 1 / np.maximum(number, 1))

    @property
    def grows_in_reservoir(self) -> np.ndarray:
        """[point]: whether the infection multiplies in a reservoir with no host, which makes R0 infinite."""
        return self._matrix.grows_in_reservoir

    def thresholds(self) -> dict[str, np.ndarray]:
        """Return R0, Re, the herd-immunity threshold and the probability of a major outbreak, by their names.

        Re and the probability are taken at the initial state, after any moves at the very start. The
        herd-immunity threshold is that of the first host population. The probability is NaN for a structure
        with more than `_BRANCHING_TYPES` types, which are the infected compartments of all the strata.
        """
        system = self._staged
        initial = system.initial_after_moves
        states = initial[None] if system.structure else np.atleast_2d(initial)
        at_start = NextGeneration(system, np.full(len(states), system.start), states)
        herd = self.of_population(system.model.roles.hosts[0])[1]
        probability = np.full(1, np.nan)
        if not system.structure or at_start.types <= _BRANCHING_TYPES:
            counts = states[..., system.model.roles.carries].reshape(len(states), -1)
            probability = outbreak_probability(system, *at_start.events(), counts)
        return dict(zip(THRESHOLDS, (self.basic, at_start.radius(), herd, probability), strict=True))

    def _unless_ambiguous(self, values: np.ndarray) -> np.ndarray:
        """Return values[point], with NaN where the choice of disease-free state changes R0."""
        return np.where(self.is_ambiguous, np.nan, values)

    def _matrix_at(self, states: np.ndarray) -> NextGeneration:
        """Return the next-generation matrix at disease-free states[point or stratum, compartment]."""
        system = self.system
        states = stages_of(system).padded(states) if system.dwell_times else states
        states = states[None] if system.structure else states
        return NextGeneration(self._staged, np.full(len(states), system.start), states)


def thresholds(system: System) -> dict[str, np.ndarray]:
    """Return the values of THRESHOLDS at each point. They are NaN if the model names no infected."""
    if not system.model.infected:
        return dict.fromkeys(THRESHOLDS, np.full(len(np.atleast_2d(system.initial)), np.nan))
    return Reproduction(system).thresholds()


def basic_reproduction_numbers(system: System) -> np.ndarray:
    """Return R0 at each point, of a model that names its infected."""
    return Reproduction(system).basic


def quickest_rate(system: System) -> float:
    """Return the highest rate of any event of one infected person, at the start."""
    system = staged_system(system)
    times, states = system.times[:1], system.initial_after_moves[None]
    if system.structure:
        return StratifiedNextGeneration(stratum_model_of(system), times, states).fastest_rate()
    return float(split_rates(system, times, states)[1].max())


def has_rt_series(system: System) -> bool:
    """Return whether Rt is defined, and cheap enough to compute at every output time.

    It is defined if some compartment holds infection. With several strata, the next-generation matrix has a
    row for each such compartment in each stratum. It must be small enough to be dense, and to have at most
    `_SERIES_ENTRIES` entries over all the times.
    """
    types = system.stratum_count * int(staged_system(system).model.roles.carries.sum())
    is_affordable = types <= MAX_DENSE_TYPES and len(system.times) * types**2 <= _SERIES_ENTRIES
    return types > 0 and (system.stratum_count == 1 or is_affordable)


def reproduction_numbers(
    system: System, times: np.ndarray, states: np.ndarray, factors: np.ndarray | None = None
) -> np.ndarray:
    """Return [point]: the reproduction number at each time and state of a system with no dwell times.

    `times` is [point], and `states` is [point, compartment] or [point, stratum, compartment].
    `factors[point, drift]` are those of any drifting parameters, and are 1 by default. The result is
    inf where the infectious never stop being so. The points are taken in batches, to limit the memory.
    """
    batch = max(1, _MATRIX_ENTRIES // (system.model.change.size * system.stratum_count**2))
    batches = (slice(first, first + batch) for first in range(0, len(times), batch))
    factors = np.ones((len(times), len(system.drift))) if factors is None else factors
    return np.concatenate(
        [NextGeneration(system, times[rows], states[rows], factors[rows]).radius() for rows in batches]
    )
