"""The next-generation matrix F·V⁻¹. A *type* is a compartment of the infected subsystem, in one part.

F holds the new infections of hosts, and V all else that happens within the subsystem. So shedding into a
reservoir belongs to V, and a generation runs from one infected host to the next.
"""

from functools import cached_property

import numpy as np

from surto.model.linearisation import split_rates
from surto.model.stratified_next_generation import DENSE, StratifiedNextGeneration
from surto.model.system import System


class NextGeneration:
    """The matrices at each of states[point, compartment], or states[point, part, compartment].

    Past DENSE types of a structure, no matrix is formed, and only the first point is worked out.
    """

    def __init__(self, system: System, times: np.ndarray, states: np.ndarray) -> None:
        self._system, self._carries = system, system.model.roles.carries
        self.types = system.stratum_count * int(self._carries.sum())
        self._strata = (
            StratifiedNextGeneration(system.stratum_model, times, states) if system.structure else None
        )
        self._sparse = self._strata if self.types > DENSE else None
        if not system.structure:
            self._bases, self._shares = split_rates(system.at(times), times, states)

    def radius(self, chosen: np.ndarray | None = None) -> np.ndarray:
        """Return the spectral radius, counting only the infections into the `chosen` compartments."""
        weights = np.ones(len(self._carries)) if chosen is None else chosen
        with np.errstate(all="ignore"):
            if self._sparse:
                found = np.array([self._sparse.radius(weights[self._carries])])
            else:
                infecting, leaving = self._matrices
                found = _spectral_radius(infecting if chosen is None else self._into(chosen), leaving)
        return np.where(self.grows_unaided, np.inf, found)

    def type_number(self, chosen: np.ndarray) -> np.ndarray:
        """Return the cases of the `chosen` compartments that one causes, directly or through any others.

        This is the type reproduction number of Roberts and Heesterbeek (2003). It has a meaning only where
        the others cannot keep the infection going by themselves.
        """
        if self._sparse:
            return np.array([self._critical_divisor(chosen)])
        with np.errstate(all="ignore"):
            return _spectral_radius(self._into(chosen), self._matrices[1] - self._into(~chosen))

    @cached_property
    def grows_unaided(self) -> np.ndarray:
        """[point]: whether the infection multiplies in a reservoir, with no host at all."""
        if not self._system.model.roles.has_reservoir:
            return np.zeros(1, bool)
        leaving = self._sparse.within_parts() if self._sparse else self._matrices[1]
        leaving = np.nan_to_num(leaving, posinf=0, neginf=0)
        grows = np.linalg.eigvals(leaving).real.min(axis=1) < -1e-12 * np.abs(leaving).max(axis=(1, 2))
        return grows.any(keepdims=True) if self._sparse else grows

    def events(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return change[event, type], bases[point, event] and shares[point, event, type]: see `linear`."""
        model = self._system.stratum_model.system.model if self._strata else self._system.model
        change = model.change[:, model.roles.carries]
        matters = change.any(axis=1)
        if not self._strata:
            return change[matters], self._bases[:, matters], self._shares[:, matters]
        bases = self._strata.bases[..., matters].reshape(1, -1)
        change, shares = self._strata.events()
        return change[change.any(axis=1)], bases, shares[None, change.any(axis=1)]

    @cached_property
    def _matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """F and V, [point, type, type]."""
        with np.errstate(all="ignore"):
            if self._strata:
                return self._strata.matrices()
            model = self._system.model
            change, new = model.change[:, self._carries], model.new_infections[:, self._carries]
            return new.T @ self._shares, (new - change).T @ self._shares

    def _into(self, chosen: np.ndarray) -> np.ndarray:
        return self._matrices[0] * np.tile(chosen[self._carries], self._system.stratum_count)[:, None]

    def _critical_divisor(self, chosen: np.ndarray) -> float:
        """Find the divisor of the chosen infections that makes the radius 1, which is the type number.

        The radius is convex in the divisor, with both in logarithms, and is straight for a host and a vector.
        """

        def level(log_divisor: float) -> float:
            return float(np.log(self.radius(np.where(chosen, np.exp(-log_divisor), 1.0))[0]))

        with np.errstate(all="ignore"):
            a, at_a = 0.0, level(0.0)
            b = at_a
            for _ in range(40):
                if not np.isfinite(b) or abs(b - a) < 1e-6:
                    return float(np.exp(b))
                at_b = level(b)
                a, at_a, b = b, at_b, b - np.divide(at_b * (b - a), at_b - at_a)
        return np.nan


def _spectral_radius(infecting: np.ndarray, leaving: np.ndarray) -> np.ndarray:
    defined = np.isfinite(infecting + leaving).all(axis=(1, 2))
    infecting, leaving = (np.where(defined[:, None, None], m, 0) for m in (infecting, leaving))
    if leaving.shape[1] == 1:  # the same, without a call to LAPACK for each point
        return np.where(
            defined, np.where(infecting == 0, 0, np.abs(infecting / np.maximum(leaving, 0)))[:, 0, 0], np.nan
        )
    # A compartment with no way out makes V singular. Give it a slight leak: if the answer then
    # hangs on the leak, its members infect for ever; if not, they infect nobody.
    closed = np.linalg.slogdet(leaving).sign == 0
    scale = np.abs(leaving).max(axis=(1, 2)) + np.abs(infecting).max(axis=(1, 2)) + 1e-100
    leak = (1e-14 * closed * scale)[:, None, None] * np.eye(leaving.shape[1])

    def radius(leaving: np.ndarray) -> np.ndarray:
        return np.abs(np.linalg.eigvals(np.linalg.solve(leaving, infecting))).max(axis=1)

    found = radius(leaving + leak)
    if closed.any():
        found[found > 1.5 * radius(leaving + 4 * leak)] = np.inf
    return np.where(defined, found, np.nan)
