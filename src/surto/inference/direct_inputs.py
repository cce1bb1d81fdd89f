"""A fast path to the ODE solutions of a fit, which does not resolve the scenario again at each point.

The batched solver's constants and initial state are kept as formulas in the free parameters. This serves a
scenario with no interventions, whose times are plain numbers. Any other goes by
`ParameterSpace.system_batch`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from surto import limits
from surto.compiler.program import lower
from surto.engines.ode.batched import RepeatedSolver
from surto.inference.parameters import ParameterSpace
from surto.model.expression import OPERATIONS, Call, Expression, Name, Number, apply, fold, names
from surto.model.parser import normalise_name
from surto.scenario.quantities import parsed

_POPULATION = "total population"


class SolvedBatch(NamedTuple):
    """ODE solutions at many points: paths[compartment, point, time] and events[point, time, kind]."""

    paths: np.ndarray
    events: np.ndarray
    is_valid: np.ndarray
    """Whether the point's values make a valid scenario."""
    is_solved: np.ndarray


def can_solve_directly(space: ParameterSpace) -> bool:
    """Return whether `DirectSolver` can serve this fit, so that the scenario is not resolved at each point.

    `DirectSolver` works out only the ODEs' constants and initial state from the estimated values, so nothing
    else may depend on them. Hence there must be no interventions (the system's `schedule`), and the start,
    end and step in [time] must not be formulas, which are strings. Each estimated key of [parameters] must
    also be a constant of the system, and not a formula of the time or the state. The caller checks that the
    batched solver can take the system at all.
    """
    scenario, system = space.scenario, space.scenario.system
    has_formula = any(isinstance(scenario.time[name], str) for name in ("start", "end", "step"))
    estimated = (normalise_name(p.path[1]) for p in space.parameters if p.path[0] == "parameters")
    return not system.schedule and not has_formula and all(name in system.constants for name in estimated)


class DirectSolver:
    """Solves the ODEs at many values of the free parameters, by evaluating the solver's inputs as formulas.

    In the formulas, the initial count of compartment X is named "initial X". That name and `_POPULATION`
    cannot clash with a parameter's, which has no space.
    """

    def __init__(self, space: ParameterSpace, tolerance: float) -> None:
        """Translate the rates once into a program whose constants are formulas in the free parameters.

        `_axes` gives the column of the estimated values for each estimated parameter or initial count. In
        `symbols`, a quantity that is estimated, or whose formula uses one that varies, stands as a `Name`,
        and any other as its number. `lower` then yields each of the program's constants as a number or a
        formula, for `solve` to evaluate. `tolerance` is that of the ODE solver.
        """
        scenario, self._tolerance = space.scenario, tolerance
        system = self._system = scenario.system
        self._axes = {
            "initial " * (parameter.path[0] == "initial") + normalise_name(parameter.path[1]): axis
            for axis, parameter in enumerate(space.parameters)
            if parameter.path[0] != "fit"
        }
        written = {normalise_name(name): value for name, value in scenario.parameters.items()}
        written |= {f"initial {normalise_name(name)}": value for name, value in scenario.initial.items()}
        initial_names = [f"initial {name}" for name in system.model.compartments]
        self._defaults = {**system.constants, **dict(zip(initial_names, system.initial, strict=True))}
        self._derived: dict[str, Expression] = {}
        """The formulas of the quantities that depend on a free parameter."""
        symbols: dict[str, Any] = {}
        for name, value in self._defaults.items():  # Each quantity comes after those that its formula uses.
            tree = parsed(written.get(name, 0), ())
            if name not in self._axes and any(isinstance(symbols[use.name], Name) for use in names(tree)):
                self._derived[name] = tree
            symbols[name] = Name(name) if name in self._axes or name in self._derived else value
        initial_varies = any(isinstance(symbols[name], Name) for name in initial_names)
        self._initial_names = initial_names if initial_varies else []
        symbolic = replace(system, constants={name: symbols[name] for name in system.constants})
        population = Name(_POPULATION) if initial_varies else None
        self._program, self._constants = lower(symbolic, population, _apply_symbolically)
        self._solvers: dict[int, RepeatedSolver] = {}
        """By the number of output times, which is enough since the fitted times are among all the times."""

    def solve(
        self, values: np.ndarray, times: np.ndarray, check_cancelled: Callable[[], None]
    ) -> SolvedBatch:
        """Return the solutions at `times` for each of values[point, axis].

        Each point gives a value to every free parameter. It is invalid, and is not solved, if a quantity
        derived from those values is not finite, an initial count is negative, or the population is over the
        limit. `check_cancelled` is called now and then, and may raise to stop the work.
        """
        by_name = self._defaults | {name: values[:, axis] for name, axis in self._axes.items()}
        is_valid, initial = np.ones(len(values), bool), None
        for name, tree in self._derived.items():
            by_name[name] = _evaluate(tree, by_name)
            is_valid &= np.isfinite(by_name[name])
        if self._initial_names:
            initial = np.column_stack(np.broadcast_arrays(*(by_name[name] for name in self._initial_names)))
            population = by_name[_POPULATION] = initial.sum(axis=1)
            is_valid &= (initial.min(axis=1) >= 0) & (population <= limits.POPULATION)
        constants = np.empty((len(values), len(self._constants)))
        for k, constant in enumerate(self._constants):
            constants[:, k] = constant if isinstance(constant, float) else _evaluate(constant, by_name)
        if len(times) not in self._solvers:
            system = replace(self._system, times=times)
            self._solvers[len(times)] = RepeatedSolver(system, self._program, self._tolerance)
        out, is_solved = self._solvers[len(times)].solve(constants, initial, is_valid, check_cancelled)
        return SolvedBatch(*out, is_valid, is_solved)


def _evaluate(tree: Expression, values: dict[str, Any]) -> Any:
    """Evaluate a formula on numbers or arrays, without `evaluate`'s cost of an error state per operation."""
    return fold(tree, values, np.float64, lambda op, *args: OPERATIONS[op](*args))


def _apply_symbolically(op: str, *args: Any) -> Any:
    """Return the result of an operation: a number if all its arguments are numbers, and else a formula."""
    if not any(isinstance(arg, Name | Call) for arg in args):
        return apply(op, *args)
    return Call(op, tuple(arg if isinstance(arg, Name | Call) else Number(float(arg)) for arg in args))
