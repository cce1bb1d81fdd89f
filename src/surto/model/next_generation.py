"""The next-generation matrix F·V⁻¹, whose spectral radius is the reproduction number.

Its rows and columns are *types*: the compartments of the infected subsystem, in each stratum. F holds the new
infections of hosts, and V all else that happens within the subsystem. Shedding into a reservoir therefore
belongs to V, and a generation runs from one infected host to the next. In the code, F is `infecting` and V is
`leaving`.
"""

from functools import cached_property

import numpy as np

from surto.model.linearisation import split_rates
from surto.model.stratified_next_generation import MAX_DENSE_TYPES, StratifiedNextGeneration
from surto.model.stratum_model import stratum_model_of
from surto.model.system import System


class NextGeneration:
    """F and V at each of times[point], with states[point, compartment] or [point, stratum, compartment].

    If a structure has more than `MAX_DENSE_TYPES` types, no matrix is formed and only the first point is
    used.
    """

    def __init__(
        self, system: System, times: np.ndarray, states: np.ndarray, factors: np.ndarray | None = None
    ) -> None:
        """Linearise the rates in the infected, from which the matrices are formed when they are needed.

        `factors[point, drift]` are those of any drifting parameters, and are 1 by default. `_strata` does
        this for a system with a structure. `_sparse` is the same object if there are too many types for dense
        matrices, and otherwise None.
        """
        self._system, self._carries = system, system.model.roles.carries
        self.types = system.stratum_count * int(self._carries.sum())
        self._strata = None
        if system.structure:
            self._strata = StratifiedNextGeneration(stratum_model_of(system), times, states, factors)
        else:
            system = system if factors is None else system.drifted(factors.T)
            self._bases, self._shares = split_rates(system.at(times), times, states)
        self._sparse = self._strata if self.types > MAX_DENSE_TYPES else None

    def radius(self, chosen: np.ndarray | None = None) -> np.ndarray:
        """Return [point]: the reproduction number, which is the spectral radius of F·V⁻¹.

        It is inf where the infection grows in a reservoir. chosen[compartment] weights the infections into
        each compartment, so a mask counts only some of them.
        """
        weights = np.ones(len(self._carries)) if chosen is None else chosen
        with np.errstate(all="ignore"):
            if self._sparse:
                radii = np.array([self._sparse.radius(weights[self._carries])])
            else:
                infecting = self._matrices[0] if chosen is None else self._infections_into(chosen)
                radii = _spectral_radius(infecting, self._matrices[1])
        return np.where(self.grows_in_reservoir, np.inf, radii)

    def type_number(self, chosen: np.ndarray) -> np.ndarray:
        """Return [point]: how many `chosen` cases one such case causes, directly or through other types.

        This is the type reproduction number of Roberts and Heesterbeek (2003), for the mask
        chosen[compartment]. Infections into the other compartments are moved from F to V, so that they do not
        end a generation. The number has a meaning only where the other types cannot keep the infection going
        by themselves.
        """
        if self._sparse:
            return np.array([self._critical_divisor(chosen)])
        with np.errstate(all="ignore"):
            leaving = self._matrices[1] - self._infections_into(~chosen)
            return _spectral_radius(self._infections_into(chosen), leaving)

    @cached_property
    def grows_in_reservoir(self) -> np.ndarray:
        """[point]: whether the infection multiplies in a reservoir, such as water, with no host at all.

        With no new infections the infected follow dx/dt = −V·x, so they grow if an eigenvalue of V has a
        negative real part, by more than rounding explains. With too many types for a dense V, each stratum's
        own block is tested. A model with no reservoir gives a single False.
        """
        if not self._system.model.roles.has_reservoir:
            return np.zeros(1, bool)
        leaving = self._sparse.diagonal_blocks() if self._sparse else self._matrices[1]
        leaving = np.nan_to_num(leaving, posinf=0, neginf=0)
        grows = np.linalg.eigvals(leaving).real.min(axis=1) < -1e-12 * np.abs(leaving).max(axis=(1, 2))
        return np.asarray(grows.any(keepdims=True) if self._sparse else grows)

    def events(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the events that change the infected subsystem, for the branching process.

        The result is change[event, type], bases[point, event] and shares[point, event, type]. A base is the
        event's rate with nobody infected, and a share is what one individual of a type adds to that rate.
        With a structure there must be only one point, and the bases are listed by stratum and transition, so
        they need not line up with the events: they serve only to show whether any is not 0.
        """
        model = stratum_model_of(self._system).system.model if self._strata else self._system.model
        change = model.change[:, model.roles.carries]
        is_relevant = change.any(axis=1)
        if not self._strata:
            return change[is_relevant], self._bases[:, is_relevant], self._shares[:, is_relevant]
        bases = self._strata.bases[..., is_relevant].reshape(1, -1)
        change, shares = self._strata.events()
        return change[change.any(axis=1)], bases, shares[None, change.any(axis=1)]

    @cached_property
    def _matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """F and V, [point, type, type]: the rates of new infections, and of all other net losses.

        Entry [a, b] is the rate for type a, per individual of type b.
        """
        with np.errstate(all="ignore"):
            if self._strata:
                return self._strata.matrices()
            model = self._system.model
            change, new = model.change[:, self._carries], model.new_infections[:, self._carries]
            return new.T @ self._shares, (new - change).T @ self._shares

    def _infections_into(self, chosen: np.ndarray) -> np.ndarray:
        """Return F, the matrix of new infections, with those into each compartment weighted by `chosen`."""
        weights = np.tile(chosen[self._carries], self._system.stratum_count)
        return np.asarray(self._matrices[0] * weights[:, None])

    def _critical_divisor(self, chosen: np.ndarray) -> float:
        """Return the type reproduction number at the first point, without forming a matrix.

        It is the number by which the infections into chosen[compartment] must be divided to make the spectral
        radius 1. The secant method finds its log to within 1e-6, or gives NaN after 40 steps. The log of the
        radius is convex in the log of the divisor, and is linear for a host and a vector. The first two
        guesses are 1 and the radius itself, which is exact if every infection is chosen.
        """

        def log_radius(log_divisor: float) -> float:
            return float(np.log(self.radius(np.where(chosen, np.exp(-log_divisor), 1.0))[0]))

        with np.errstate(all="ignore"):
            a, at_a = 0.0, log_radius(0.0)
            b = at_a
            for _ in range(40):
                if not np.isfinite(b) or abs(b - a) < 1e-6:
                    return float(np.exp(b))
                at_b = log_radius(b)
                a, at_a, b = b, at_b, b - np.divide(at_b * (b - a), at_b - at_a)
        return np.nan


def _spectral_radius(infecting: np.ndarray, leaving: np.ndarray) -> np.ndarray:
    """Return the spectral radius of F·V⁻¹ at each point, or NaN where F or V is not finite.

    `infecting` is F, the rates of new infections, and `leaving` is V, those of all other net losses. Both are
    [point, type, type].

    A compartment with no way out makes V singular, so V is then given a slight leak, of 1e-14 of the largest
    rates. If the compartment's members infect for ever, the radius depends on the leak: one that is four
    times as large cuts it by more than a factor of 1.5, and the result is inf. If not, they infect nobody,
    and the leak does no harm.
    """
    defined = np.isfinite(infecting + leaving).all(axis=(1, 2))
    infecting, leaving = (np.where(defined[:, None, None], m, 0) for m in (infecting, leaving))
    if leaving.shape[1] == 1:  # the same, without a call to LAPACK for each point
        ratios = np.where(infecting == 0, 0, np.abs(infecting / np.maximum(leaving, 0)))
        return np.where(defined, ratios[:, 0, 0], np.nan)
    is_singular = np.linalg.slogdet(leaving).sign == 0
    scale = np.abs(leaving).max(axis=(1, 2)) + np.abs(infecting).max(axis=(1, 2)) + 1e-100
    leak = (1e-14 * is_singular * scale)[:, None, None] * np.eye(leaving.shape[1])

    def radius(leaving: np.ndarray) -> np.ndarray:
        return np.asarray(np.abs(np.linalg.eigvals(np.linalg.solve(leaving, infecting))).max(axis=1))

    radii = radius(leaving + leak)
    if is_singular.any():
        radii[radii > 1.5 * radius(leaving + 4 * leak)] = np.inf
    return np.where(defined, radii, np.nan)
