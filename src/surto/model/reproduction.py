"""The reproduction numbers R0, Re and Rt, and those of each population and strain."""

from functools import cached_property

import numpy as np

from surto.model.branching import outbreak_probability
from surto.model.disease_free import disease_free_states
from surto.model.linearisation import split_rates
from surto.model.next_generation import NextGeneration
from surto.model.stratified_next_generation import DENSE, StratifiedNextGeneration
from surto.model.system import System

THRESHOLDS = ("R0", "Re", "herd_immunity_threshold", "branching_outbreak_probability")

_MATRIX_ENTRIES = 2_000_000  # held at once, over all the points of a series
_BRANCHING_TYPES = 64
_SERIES_ENTRIES = 10**7  # of a structure's matrices at all the times, past which it has no Rt
_SAME = 1e-4  # R0 is shown with four digits, so a choice that changes it by less does not matter


class Reproduction:
    """The reproduction numbers of a model that names its infected, with the rates as they are at the start.

    Each is an array with a value for each point of the system, and is NaN where it is undefined.
    """

    def __init__(self, system: System) -> None:
        self.system, self._staged = system, system.staged
        self.disease_free, *self._alternatives = states = disease_free_states(system)
        self._choices = list(map(self._at, states))
        self._matrix = self._choices[0]

    @cached_property
    def extremes(self) -> np.ndarray:
        """[choice, point]: R0 at the disease-free state, and then at each alternative to it."""
        return np.array([each.radius() for each in self._choices])

    @cached_property
    def is_open(self) -> np.ndarray:
        """Whether the model leaves a choice of disease-free states that changes R0."""
        if not self._alternatives:
            return np.zeros(self.extremes.shape[1], bool)
        return np.fmax.reduce(self.extremes) > (1 + _SAME) * np.fmin.reduce(self.extremes)

    @property
    def in_doubt(self) -> np.ndarray:
        """[compartment]: whether its count differs among the possible disease-free states."""
        return np.ptp(self._alternatives, axis=0).max(axis=0) > 1e-9 * self.disease_free.sum()

    @cached_property
    def basic(self) -> np.ndarray:
        return self._known(self.extremes[0])

    def of_strain(self, first: int) -> np.ndarray:
        """Return R0 of the strain that begins with this compartment."""
        chosen = self._staged.model.roles.strain == first
        found = np.array([each.radius(chosen) for each in self._choices])
        return np.where(found.max(axis=0) <= (1 + _SAME) * found.min(axis=0), found[0], np.nan)

    def of_population(self, first: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the type reproduction number and the herd-immunity threshold of one population.

        The threshold is NaN where the infection would persist even if all its members were immune.
        """
        roles = self._staged.model.roles
        if len(roles.hosts) == 1:
            number, persists = self.basic, np.zeros(1, bool)
        else:
            chosen = roles.population == first
            persists = self._matrix.radius(~chosen) >= 1
            number = self._known(np.where(persists, np.inf, self._matrix.type_number(chosen)))
        persists = persists | self.grows_in_reservoir
        return number, np.where(persists, np.nan, 1 - 1 / np.maximum(number, 1))

    @property
    def grows_in_reservoir(self) -> np.ndarray:
        return self._matrix.grows_unaided

    def thresholds(self) -> dict[str, np.ndarray]:
        """Return the values of THRESHOLDS. The herd-immunity threshold is that of the first population."""
        system = self._staged
        states = system.opening[None] if system.structure else np.atleast_2d(system.opening)
        now = NextGeneration(system, np.full(len(states), system.start), states)
        herd = self.of_population(system.model.roles.hosts[0])[1]
        chance = np.full(1, np.nan)
        if not system.structure or now.types <= _BRANCHING_TYPES:
            counts = states[..., system.model.roles.carries].reshape(len(states), -1)
            chance = outbreak_probability(system, *now.events(), counts)
        return dict(zip(THRESHOLDS, (self.basic, now.radius(), herd, chance), strict=True))

    def _known(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.is_open, np.nan, values)

    def _at(self, states: np.ndarray) -> NextGeneration:
        system = self.system
        states = system.stages.padded(states) if system.dwell_times else states
        states = states[None] if system.structure else states
        return NextGeneration(self._staged, np.full(len(states), system.start), states)


def thresholds(system: System) -> dict[str, np.ndarray]:
    """Return the values of THRESHOLDS at each point of any system."""
    if not system.model.infected:
        return dict.fromkeys(THRESHOLDS, np.full(len(np.atleast_2d(system.initial)), np.nan))
    return Reproduction(system).thresholds()


def basic_numbers(system: System) -> np.ndarray:
    """Return R0 at each point, of a model that names its infected."""
    return Reproduction(system).basic


def quickest_rate(system: System) -> float:
    """Return the highest rate of any event of one infected person, at the start."""
    system = system.staged
    if system.structure:
        return StratifiedNextGeneration(
            system.stratum_model, system.times[:1], system.opening[None]
        ).quickest()
    return float(split_rates(system, system.times[:1], system.opening[None])[1].max())


def has_series(system: System) -> bool:
    """Return whether Rt is defined, and within reach at every output time."""
    types = system.stratum_count * int(system.staged.model.roles.carries.sum())
    return types > 0 and (
        system.stratum_count == 1 or (types <= DENSE and len(system.times) * types**2 <= _SERIES_ENTRIES)
    )


def reproduction_numbers(system: System, times: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Return the reproduction number at each state; inf where the infectious never stop being so."""
    batch = max(1, _MATRIX_ENTRIES // (system.model.change.size * system.stratum_count**2))
    parts = (slice(first, first + batch) for first in range(0, len(times), batch))
    return np.concatenate([NextGeneration(system, times[part], states[part]).radius() for part in parts])
