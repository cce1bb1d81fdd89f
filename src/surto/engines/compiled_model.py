"""`CompiledModel`: a scenario with some keys set free, through which other values reach the engines."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from surto.compiler.formulas import Formulas, NotFormulas
from surto.compiler.program import lower_pieces
from surto.engines.ode.batched import allocate_outputs, can_batch, integrate_many
from surto.engines.ode.repeated import RepeatedSolver, SolvedBatch
from surto.engines.strata.mixing import mixing_of
from surto.engines.strata.piecewise_constants import PiecewiseConstants
from surto.errors import SurtoError
from surto.model.stages import staged_system
from surto.model.stratum_model import stratum_model_of
from surto.model.system import System
from surto.scenario import dotted_keys
from surto.scenario.quantities import NotBatchable
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.value_checks import PointValues


class Inputs(NamedTuple):
    """The numbers that the machine code takes at each point, with any dwell times as stages."""

    initial: np.ndarray
    """[point, stratum·compartment]"""
    constants: np.ndarray
    """[piece, point, stratum, constant]"""
    is_valid: np.ndarray
    """[point]. The numbers of an invalid point are meaningless."""


class CompiledModel:
    """A scenario as a function of a vector of values, one for each of `keys`. A *point* is one such vector.

    Sweeps, fits and `surto.compile` all change values through this class. Parameters and initial counts go
    through `Formulas`, which takes microseconds. A key that moves an intervention, a time or the strata needs
    the scenario to be resolved again, which is done for a whole batch of points at once where it can be.
    """

    def __init__(
        self, scenario: ResolvedScenario, keys: Sequence[str], fixed: Mapping[str, Any] = {}
    ) -> None:
        """`keys` are dotted keys, and `fixed` holds further changes that are the same at every point."""
        self.scenario, self.keys, self._fixed = scenario, list(keys), dict(fixed)
        self._solvers: dict[tuple[bytes, float], RepeatedSolver] = {}

    @cached_property
    def _formulas(self) -> Formulas | None:
        scenario = self.scenario
        with suppress(NotFormulas):
            if not self._fixed:
                return Formulas(
                    scenario, [dotted_keys.find(k, scenario.values, scenario.model) for k in self.keys]
                )
        return None

    @cached_property
    def is_batchable(self) -> bool:
        """Whether `solve` may take the points together, with one in each SIMD lane."""
        program = self._formulas.program if self._formulas else None
        return not self.scenario.stratum_values and can_batch(self.scenario.system, program)

    def scenario_at(self, values: np.ndarray) -> ResolvedScenario:
        """Return the whole scenario at values[key], or raise the error that says why they are invalid."""
        return self.scenario.replace(self._fixed | dict(zip(self.keys, values.tolist(), strict=True)))

    def system_at(self, values: np.ndarray) -> System:
        """Return the system at values[key], or raise the error that says why they are invalid."""
        system = self.scenario.system
        if self._formulas:
            initial, _, is_valid, varied = self._formulas.evaluate(values[None], system.times[:1])
            if is_valid.all():
                columns = zip(self._formulas.varied, varied[0, 0].T, strict=True)
                changed = {name: x if (x != x[0]).any() else float(x[0]) for name, x in columns}
                counts = system.initial if system.structure else initial[0, 0, 0, : len(system.initial)]
                return replace(system, constants={**system.constants, **changed}, initial=counts)
        return self.scenario_at(values).system

    def systems(self, values: np.ndarray) -> tuple[System, np.ndarray]:
        """Return one system for all of values[point, key], and a mask of the points that are valid.

        Raises:
            NotBatchable: If the points cannot share a system, as with strata or individuals.
        """
        system = self.scenario.system
        if not self._formulas or system.structure:
            changes = {key: PointValues(column) for key, column in zip(self.keys, values.T, strict=True)}
            return self.scenario.batched_system(self._fixed | changes, len(values))
        initial, _, is_valid, varied = (x[0, :, 0] for x in self._formulas.evaluate(values, system.times[:1]))
        varied, initial = (np.where(is_valid, x, 1.0) for x in (varied, initial[:, : len(system.initial)]))
        constants = {**system.constants, **dict(zip(self._formulas.varied, varied.T, strict=True))}
        return replace(system, constants=constants, initial=initial), is_valid[:, 0] != 0

    def inputs(self, values: np.ndarray, starts: np.ndarray) -> Inputs:
        """Return the numbers for values[point, key], in the pieces of the schedule that begin at `starts`.

        Raises:
            NotBatchable: If the points may differ in more than those numbers, or none is valid.
        """
        if self._formulas:
            initial, constants, is_valid, _ = self._formulas.evaluate(values, starts)
            system, counts = staged_system(self.scenario.system), initial[0, :, 0]
            counts = (
                np.tile(system.structure.initial.ravel(), (len(values), 1)) if system.structure else counts
            )
            return Inputs(counts, np.ascontiguousarray(constants), np.asarray(is_valid.all(axis=(0, 2, 3))))
        found = {}
        for point, each in enumerate(values):
            with suppress(SurtoError):
                found[point] = _numbers_of(staged_system(self.scenario_at(each).system), starts)
        if len({form for form, _, _ in found.values()}) != 1:
            raise NotBatchable
        rows = [found.get(point) or next(iter(found.values())) for point in range(len(values))]
        is_found = np.array([point in found for point in range(len(values))])
        return Inputs(
            np.array([row[1] for row in rows]), np.stack([row[2] for row in rows], axis=1), is_found
        )

    def solve(
        self, values: np.ndarray, times: np.ndarray, tolerance: float, poll: Callable[[], None]
    ) -> SolvedBatch:
        """Solve the ODEs at all of values[point, key] together, with outputs at `times`.

        The caller must take any point that is not solved by itself. `poll` may raise to stop the work.

        Raises:
            NotBatchable: If no point can be solved in this way.
        """
        if solver := self.repeated_solver(times, tolerance):
            return solver.solve(values, poll)
        if not self.is_batchable:
            raise NotBatchable
        system, is_valid = self.systems(values)
        system = replace(system, times=times)
        out = allocate_outputs(system, len(values))
        return SolvedBatch(
            *out, is_valid, integrate_many(system, is_valid, tolerance, (*out, 0), poll).is_solved
        )

    def repeated_solver(self, times: np.ndarray, tolerance: float) -> RepeatedSolver | None:
        """Return the solver that goes from values to solutions in one call, or None if there is none."""
        key, system = (times.tobytes(), tolerance), self.scenario.system
        if key not in self._solvers and self._formulas and self.is_batchable and not system.schedule:
            self._solvers[key] = RepeatedSolver(replace(system, times=times), self._formulas, tolerance)
        return self._solvers.get(key)


def _numbers_of(system: System, starts: np.ndarray) -> tuple[object, np.ndarray, np.ndarray]:
    """Return a system's form, its flat initial state, and its constants [piece, stratum, constant].

    Two systems have equal forms if they differ only in those numbers. Moves are taken to differ always.
    """
    if system.structure:
        pieces, mixing = PiecewiseConstants(system, starts), mixing_of(stratum_model_of(system))
        program, constants = pieces.program, np.array([pieces[k] for k in range(len(pieces))])
        arrays = [array for part in mixing for array in (part if isinstance(part, tuple) else [part])]
        if (migration := system.structure.migration) and len(migration.times):
            arrays += [migration.amounts, migration.times]
    else:
        program, table = lower_pieces(system, starts)
        constants, arrays = table[:, None], []
    form = (
        program,
        system.schedule.moves,
        *(array.tobytes() for array in (system.times, system.breaks, *arrays)),
    )
    return form, system.initial_by_stratum.ravel(), constants
