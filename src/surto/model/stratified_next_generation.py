"""The next-generation matrix of a stratified population, whose types are [stratum, infected compartment]."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from surto.model.compartment_model import assembled
from surto.model.linearisation import split_rates
from surto.model.stratum_model import StratumModel

MAX_DENSE_TYPES = 200
"""The most types for which F and V are formed as dense matrices."""


class StratifiedNextGeneration:
    """F and V at each of times[point] and states[point, stratum, compartment].

    Each stratum's rates are linearised in its own infected compartments and in its exposures. The exposures
    are linear in the infected of all the strata, so the chain rule gives the full matrices.
    """

    def __init__(
        self, stratum: StratumModel, times: np.ndarray, states: np.ndarray, factors: np.ndarray | None = None
    ) -> None:
        """Split each stratum's rates into a base, with nobody infected, and a share for each infected count.

        An exposure is what a stratum's people meet of a source, such as I/N, in one contact layer. The
        exposures to infected sources are treated as further infected compartments, so that `split_rates`
        gives their shares too. Each pair of a point and a stratum is passed to it as one point.

        `_change`, `_new` and `_emigration` are [transition, infected compartment]: the net change of one
        event, its new infections, and the change that migration alone makes.
        """
        self._stratum, model, local = stratum, stratum.original.model, stratum.system.model
        points, strata = states.shape[:2]
        infected, layers = np.flatnonzero(model.roles.carries), len(stratum.contacts)
        is_source = [infected == index for index, _ in stratum.sources]
        self._sources = np.array(is_source, float).reshape(-1, len(infected))
        """[source, infected compartment]: 1 where the source counts that compartment."""
        self._is_infectious = np.repeat(self._sources.any(axis=1), layers)
        """[exposure]: whether its source is in the infected subsystem."""
        exposure_names = local.compartments[len(model.compartments) :]
        linear = assembled(model, exposure_names, local.transitions, carries=self._is_infectious)
        moments = np.repeat(times, strata)
        constants = {k: np.tile(x, points) if np.ndim(x) else x for k, x in stratum.system.constants.items()}
        system = replace(stratum.system, model=linear, constants=constants).at(moments)
        system = system if factors is None else system.drifted(np.repeat(factors.T, strata, axis=1))
        bases, shares = split_rates(system, moments, stratum.extended(states).reshape(points * strata, -1))
        shares = shares.reshape(points, strata, *shares.shape[1:])
        self.bases = bases.reshape(points, strata, -1)
        self._local_shares, self._exposure_shares = shares[..., : len(infected)], shares[..., len(infected) :]
        """The shares of a stratum's own infected, and of its exposures: [point, stratum, transition, ...]."""
        self._divisors, self._change = stratum.divisors(states), local.change[:, infected]
        self._new = local.new_infections[:, infected]
        is_migration = np.arange(len(self._change)) >= len(model.transition_texts)
        self._emigration = self._change * is_migration[:, None]
        self.types = strata * len(infected)

    def matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """Return F and V as dense arrays, each [point, type, type].

        A type is an infected compartment in one stratum. F holds the rates of new infections, and V those of
        all other net losses. A stratum's own transitions only remove its emigrants, so their arrivals
        elsewhere are then entered in V as negative losses.
        """
        shares = self._shares()

        def summed(weights: np.ndarray) -> np.ndarray:
            """Return [point, type, type]: the shares, summed with weights[transition, infected]."""
            return np.asarray((weights.T @ shares).reshape(len(shares), self.types, self.types))

        leaving = summed(self._new - self._change)
        if self._emigration.any():
            leaving += self._routes().toarray() @ summed(self._emigration)
        return summed(self._new), leaving

    def events(self) -> tuple[np.ndarray, np.ndarray]:
        """Return change[event, type] and shares[event, type] at the first point, for the branching process.

        A type is an infected compartment in one stratum, and a share is what one individual of that type adds
        to the event's rate. The events are each stratum's own transitions, and then the migration of each
        type along each route.
        """
        shares, strata = self._shares()[0], len(self._stratum.structure)
        is_local = ~self._emigration.any(axis=1)
        change = np.kron(np.eye(strata), self._change[is_local])
        rates = shares[:, is_local].reshape(-1, self.types)
        if is_local.all():
            return change, rates
        routes, types = self._routes().tocoo(), np.eye(self.types)
        migrating = -(self._emigration.T @ shares).reshape(self.types, -1)[routes.col] * routes.data[:, None]
        return np.vstack([change, types[routes.row] - types[routes.col]]), np.vstack([rates, migrating])

    def fastest_rate(self) -> float:
        """Return the highest rate of a transition per infected person.

        It is the larger of two: the most that one person adds to a rate of their own stratum, other than
        through the contact matrix, and the highest total rate per person if every infected compartment were
        spread over the strata as the people are.
        """
        people = self._stratum.structure.initial.sum(axis=1)
        rates = self._rates(np.repeat(people[:, None], self._local_shares.shape[3], axis=1))
        return float(max(self._local_shares.max(), rates.sum(axis=0).max() / max(people.sum(), 1e-300)))

    def _rates(self, counts: np.ndarray) -> np.ndarray:
        """Return [stratum, transition]: what the infected counts[stratum, infected] add to the rates.

        They act within their own stratum, and on any stratum through contacts. The linearisation is that of
        the first point.
        """
        exposures = self._exposures(counts, self._divisors[0])
        local = np.einsum("uji,ui->uj", self._local_shares[0], counts)
        return np.asarray(local + np.einsum("ujk,uk->uj", self._exposure_shares[0], exposures))

    def diagonal_blocks(self) -> np.ndarray:
        """Return each stratum's own block of V at the first point, [stratum, infected, infected].

        V holds the net rates of loss from the infected compartments, apart from new infections. A block
        leaves out arrivals by migration, and whatever depends on contacts.
        """
        return np.asarray((self._new - self._change).T @ self._local_shares[0])

    def radius(self, weights: np.ndarray | float = 1.0) -> float:
        """Return the spectral radius of F·V⁻¹ at the first point, by Arnoldi iteration, with no dense matrix.

        `weights` scale the new infections of each compartment of the subsystem. The result is NaN if a rate
        is not finite, if V depends on the exposures (contacts with the infected) or is singular, or if the
        iteration fails.

        Cases are first spread as the people are, plus 1e-9 so that no stratum is left out, and taken through
        two generations. If the second multiplies every type by the same ratio, that ratio is the answer.
        Otherwise the iteration starts from there, and seeks the eigenvalue with the largest real part, which
        for a non-negative matrix is the radius.
        """
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

        local, by_exposure = self._local_shares[0], self._exposure_shares[0]
        is_finite = np.isfinite(local).all() and np.isfinite(by_exposure).all()
        if not is_finite or ((self._new - self._change).T @ by_exposure).any():
            return np.nan
        try:
            v_inverse = self._v_inverse()
        except (np.linalg.LinAlgError, RuntimeError):  # some of the infected never stop being so
            return np.nan

        def next_generation(cases: np.ndarray) -> np.ndarray:
            """Return F·V⁻¹·cases: the new cases of each type that cases[type] cause in all."""
            person_time = v_inverse(cases.ravel()).reshape(len(local), -1)
            return np.ravel(self._rates(person_time) @ (self._new * weights))

        people = self._stratum.structure.initial.sum(axis=1) + 1e-9
        start = next_generation(np.repeat(people, local.shape[2]))
        after = next_generation(start)
        ratios = after[start > 0] / start[start > 0]
        if not after.any() or (np.ptp(ratios) < 1e-9 * ratios.max() and not after[start <= 0].any()):
            return float(ratios.max(initial=0))  # Collatz and Wielandt's bounds meet
        operator = LinearOperator((self.types,) * 2, next_generation, dtype=float)
        try:
            return float(eigs(operator, 1, v0=after, which="LR", tol=1e-6, maxiter=300)[0][0].real)
        except ArpackError:
            return np.nan

    def _v_inverse(self) -> Callable[[np.ndarray], np.ndarray]:
        """Return a function that multiplies a vector by V⁻¹, which turns new cases into person-time.

        V holds the net rates of loss from each stratum's infected compartments at the first point. It is
        block-diagonal, less the arrivals by migration. A block of zeros, as an empty stratum may have, is
        replaced by the identity so that it can be inverted.

        Where at most half of any type emigrate, a Neumann series in the arrivals is far quicker than a sparse
        LU factorisation. Each term is the time spent after one more journey, and the series stops once a term
        is below 1e-12 of the total.
        """
        from scipy import sparse
        from scipy.sparse.linalg import splu

        def blocks(values: np.ndarray) -> Any:
            """Return the sparse block-diagonal matrix of values[stratum, infected, infected]."""
            return sparse.bsr_array((values, np.arange(len(values)), np.arange(len(values) + 1))).tocsr()

        local = self.diagonal_blocks()
        local[~local.any(axis=(1, 2))] = np.eye(local.shape[1])
        inverse = blocks(np.linalg.inv(local))
        if not self._emigration.any():
            return lambda cases: inverse @ cases
        arriving = -self._routes() @ blocks(self._emigration.T @ self._local_shares[0])
        emigrating = (blocks(-self._emigration.T @ self._local_shares[0]) @ inverse).diagonal().max()
        if emigrating > 0.5:
            factors = splu((blocks(local) - arriving).tocsc())
            return lambda cases: factors.solve(cases)

        def series(cases: np.ndarray) -> np.ndarray:
            total = term = inverse @ cases
            while np.abs(term).sum() > 1e-12 * np.abs(total).sum():
                term = inverse @ (arriving @ term)
                total = total + term
            return np.asarray(total)

        return series

    def _routes(self) -> Any:
        """Return the sparse matrix [type on arrival, type that leaves] of the shares of emigrants.

        A type is an infected compartment of one group in one patch. An emigrant changes only the patch.
        """
        from scipy import sparse

        migration = self._stratum.structure.migration
        assert migration
        routes = migration.routes
        matrix = sparse.csr_array((routes.shares, (routes.targets, routes.origins)), (routes.patches,) * 2)
        return sparse.kron(matrix, sparse.eye_array(self.types // routes.patches), "csr")

    def _shares(self) -> np.ndarray:
        """Return [point, stratum, transition, type]: what one individual of each type adds to each rate.

        A type is an infected compartment in one stratum. Its individual acts on that stratum's rates
        directly, and on those of every stratum through contacts.
        """
        strata, infected = self._local_shares.shape[1], self._local_shares.shape[3]
        units = np.eye(self.types).reshape(self.types, strata, infected)
        exposures = self._exposures(units, self._divisors[:, None]).transpose(0, 2, 3, 1)
        return np.asarray(self._local_shares @ units.transpose(1, 2, 0) + self._exposure_shares @ exposures)

    def _exposures(self, counts: np.ndarray, divisors: np.ndarray) -> np.ndarray:
        """Return the infectious exposures [..., stratum, exposure] to counts[..., stratum, infected].

        An exposure is what each person of a stratum meets of a source, such as I/N, in one contact layer.
        divisors[..., stratum, source] holds the reciprocal of each source's head count, such as 1/N.
        """
        return self._stratum.exposures(counts @ self._sources.T, divisors)[..., self._is_infectious]
