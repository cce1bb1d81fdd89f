"""The next-generation matrix of a structure: a type is an infected compartment in one part."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from surto.model.compartment_model import assembled
from surto.model.linearisation import split_rates
from surto.model.stratum_model import StratumModel
from surto.model.system import System

DENSE = 200  # types


class StratifiedNextGeneration:
    """At each of states[point, part, compartment]."""

    def __init__(self, part: StratumModel, times: np.ndarray, states: np.ndarray) -> None:
        self._part, model, local = part, part.whole.model, part.system.model
        points, parts = states.shape[:2]
        infected, layers = np.flatnonzero(model.roles.carries), len(part.contacts)
        self._sources = np.array([infected == index for index, _ in part.sources], float).reshape(
            -1, len(infected)
        )
        """[source, infected]"""
        self._carries = np.repeat(self._sources.any(axis=1), layers)
        met = local.compartments[len(model.compartments) :]
        linear = assembled(model, met, local.transitions, carries=self._carries)
        moments = np.repeat(times, parts)
        constants = {
            name: np.tile(x, points) if np.ndim(x) else x for name, x in part.system.constants.items()
        }
        system: System = replace(part.system, model=linear, constants=constants).at(moments)
        bases, shares = split_rates(system, moments, part.extended(states).reshape(points * parts, -1))
        shares = shares.reshape(points, parts, *shares.shape[1:])
        self.bases = bases.reshape(points, parts, -1)
        self._own, self._met = shares[..., : len(infected)], shares[..., len(infected) :]
        """[point, part, transition, ...]"""
        self._divisors, self._change = part.divisors(states), local.change[:, infected]
        self._new = local.new_infections[:, infected]
        self._leaving = self._change * (np.arange(len(self._change)) >= len(model.transition_texts))[:, None]
        self.types = parts * len(infected)

    def matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """F and V, [point, type, type]."""
        shares = self._shares()

        def summed(weights: np.ndarray) -> np.ndarray:
            return (weights.T @ shares).reshape(len(shares), self.types, self.types)

        leaving = summed(self._new - self._change)
        if self._leaving.any():
            leaving += self._routes().toarray() @ summed(self._leaving)
        return summed(self._new), leaving

    def events(self) -> tuple[np.ndarray, np.ndarray]:
        """At the first point: change[event, type] and shares[event, type]. Each route is an event."""
        shares, parts = self._shares()[0], len(self._part.structure)
        stays = ~self._leaving.any(axis=1)
        change, rates = np.kron(np.eye(parts), self._change[stays]), shares[:, stays].reshape(-1, self.types)
        if stays.all():
            return change, rates
        routes, types = self._routes().tocoo(), np.eye(self.types)
        going = -(self._leaving.T @ shares).reshape(self.types, -1)[routes.col] * routes.data[:, None]
        return np.vstack([change, types[routes.row] - types[routes.col]]), np.vstack([rates, going])

    def quickest(self) -> float:
        """The highest rate of a transition for each infected person, were they spread as the people are."""
        people = self._part.structure.initial.sum(axis=1)
        rates = self._rates(np.repeat(people[:, None], self._own.shape[3], axis=1))
        return float(max(self._own.max(), rates.sum(axis=0).max() / max(people.sum(), 1e-300)))

    def _rates(self, counts: np.ndarray) -> np.ndarray:
        """[part, transition], at the first point, from counts[part, infected]."""
        felt = self._part.meeting(counts @ self._sources.T, self._divisors[0])[:, self._carries]
        return np.einsum("uji,ui->uj", self._own[0], counts) + np.einsum("ujk,uk->uj", self._met[0], felt)

    def within_parts(self) -> np.ndarray:
        """Return each part's own block of V at the first point, [part, type, type]."""
        return (self._new - self._change).T @ self._own[0]

    def radius(self, weights: Any = 1.0) -> float:
        """Return the spectral radius at the first point, with no dense matrix; NaN if it cannot be found.

        `weights` scale the new infections of each compartment of the subsystem.
        """
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

        own, met = self._own[0], self._met[0]
        if (
            not (np.isfinite(own).all() and np.isfinite(met).all())
            or ((self._new - self._change).T @ met).any()
        ):
            return np.nan
        try:
            stays = self._stays()
        except (np.linalg.LinAlgError, RuntimeError):  # some of the infected never stop being so
            return np.nan

        def next_generation(cases: np.ndarray) -> np.ndarray:
            return (self._rates(stays(cases.ravel()).reshape(len(own), -1)) @ (self._new * weights)).ravel()

        people = self._part.structure.initial.sum(axis=1) + 1e-9
        start = next_generation(np.repeat(people, own.shape[2]))
        after = next_generation(start)
        ratios = after[start > 0] / start[start > 0]
        if not after.any() or (np.ptp(ratios) < 1e-9 * ratios.max() and not after[start <= 0].any()):
            return float(ratios.max(initial=0))  # Collatz and Wielandt's bounds meet
        operator = LinearOperator((self.types,) * 2, next_generation, dtype=float)
        try:
            return float(eigs(operator, 1, v0=after, which="LR", tol=1e-6, maxiter=300)[0][0].real)
        except ArpackError:
            return np.nan

    def _stays(self) -> Callable[[np.ndarray], np.ndarray]:
        """V⁻¹. Where travel is slow, a series in it is far quicker than a factorisation."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        def blocks(values: np.ndarray) -> Any:
            return sparse.bsr_array((values, np.arange(len(values)), np.arange(len(values) + 1))).tocsr()

        local = self.within_parts()
        local[~local.any(axis=(1, 2))] = np.eye(local.shape[1])
        inverse = blocks(np.linalg.inv(local))
        if not self._leaving.any():
            return lambda cases: inverse @ cases
        arriving = -self._routes() @ blocks(self._leaving.T @ self._own[0])
        pace = (blocks(-self._leaving.T @ self._own[0]) @ inverse).diagonal().max()
        if pace > 0.5:
            return splu((blocks(local) - arriving).tocsc()).solve

        def series(cases: np.ndarray) -> np.ndarray:
            found = term = inverse @ cases
            while np.abs(term).sum() > 1e-12 * np.abs(found).sum():
                term = inverse @ (arriving @ term)
                found = found + term
            return found

        return series

    def _routes(self) -> Any:
        """[type that they become, type that leaves]"""
        from scipy import sparse

        migration = self._part.structure.migration
        assert migration
        routes = migration.routes
        matrix = sparse.csr_array((routes.shares, (routes.targets, routes.origins)), (routes.patches,) * 2)
        return sparse.kron(matrix, sparse.eye_array(self.types // routes.patches), "csr")

    def _shares(self) -> np.ndarray:
        """[point, part, transition, type]"""
        parts, infected = self._own.shape[1], self._own.shape[3]
        units = np.eye(self.types).reshape(self.types, parts, infected)
        felt = self._part.meeting(units @ self._sources.T, self._divisors[:, None])[..., self._carries]
        return self._own @ units.transpose(1, 2, 0) + self._met @ felt.transpose(0, 2, 3, 1)
