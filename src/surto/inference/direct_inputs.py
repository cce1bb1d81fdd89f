"""The ODE lanes' inputs as formulas in the unknowns, which spares working the scenario out at each step.

It serves a scenario with no interventions, whose times are plain. Any other goes by `Space.together`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from surto import limits
from surto.compiler.program import lower
from surto.engines.ode.batched import Repeated
from surto.inference.parameters import ParameterSpace
from surto.model.expression import OPERATIONS, Call, Expression, Name, Number, apply, fold, names
from surto.model.parser import normal
from surto.scenario.quantities import parsed


def has_shortcut(space: ParameterSpace) -> bool:
    scenario, system = space.scenario, space.scenario.system
    has_formula = any(isinstance(scenario.time[name], str) for name in ("start", "end", "step"))
    places = [each.place for each in space.unknowns]
    is_constant = (normal(place[1]) in system.constants for place in places if place[0] == "parameters")
    return not system.schedule and not has_formula and all(is_constant)


class Shortcut:
    def __init__(self, space: ParameterSpace, tolerance: float) -> None:
        scenario, self._tolerance = space.scenario, tolerance
        system = self._system = scenario.system
        self._columns = {
            "initial " * (each.place[0] == "initial") + normal(each.place[1]): k  # no parameter has a space
            for k, each in enumerate(space.unknowns)
            if each.place[0] != "fit"
        }
        given = {normal(name): value for name, value in scenario.parameters.items()}
        given |= {f"initial {normal(name)}": value for name, value in scenario.initial.items()}
        counts = [f"initial {name}" for name in system.model.compartments]
        self._fixed = {**system.constants, **dict(zip(counts, system.initial, strict=True))}
        self._derived: dict[str, Expression] = {}
        known: dict[str, Any] = {}
        for name, value in self._fixed.items():  # each comes after those that it uses
            tree = parsed(given.get(name, 0), ())
            if name not in self._columns and any(isinstance(known[use.name], Name) for use in names(tree)):
                self._derived[name] = tree
            known[name] = Name(name) if name in self._columns or name in self._derived else value
        self._counts = counts if any(isinstance(known[name], Name) for name in counts) else []
        constants = {name: known[name] for name in system.constants}
        people = Name("all the people") if self._counts else None
        self._program, self._constants = lower(replace(system, constants=constants), people, _formula)
        self._solvers: dict[int, Repeated] = {}

    def solve(
        self, values: np.ndarray, times: np.ndarray, watch: Callable[[], None]
    ) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray, np.ndarray]:
        """The paths and the events at values[point, unknown]; which points are sound, and which solved."""
        known = self._fixed | {name: values[:, k] for name, k in self._columns.items()}
        sound, initial = np.ones(len(values), bool), None
        for name, tree in self._derived.items():
            known[name] = fold(tree, known, np.float64, _operate)
            sound &= np.isfinite(known[name])
        if self._counts:
            initial = np.column_stack(np.broadcast_arrays(*(known[name] for name in self._counts)))
            people = known["all the people"] = initial.sum(axis=1)
            sound &= (initial.min(axis=1) >= 0) & (people <= limits.POPULATION)
        constants = np.empty((len(values), len(self._constants)))
        for k, each in enumerate(self._constants):
            constants[:, k] = each if isinstance(each, float) else fold(each, known, np.float64, _operate)
        if len(times) not in self._solvers:  # the data's times are among all the times, so the number tells
            self._solvers[len(times)] = Repeated(
                replace(self._system, times=times), self._program, self._tolerance
            )
        out, solved = self._solvers[len(times)].solve(constants, initial, sound, watch)
        return out, sound, solved


def _operate(op: str, *args: Any) -> Any:
    return OPERATIONS[op](*args)


def _formula(op: str, *args: Any) -> Any:
    if not any(isinstance(arg, Name | Call) for arg in args):
        return apply(op, *args)
    return Call(op, tuple(arg if isinstance(arg, Name | Call) else Number(float(arg)) for arg in args))
