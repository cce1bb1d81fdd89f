"""The public `compile`, which offers a scenario as functions of plain arrays, for one's own algorithms."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surto.analysis.simulate import check_options
from surto.engines import registry
from surto.engines.compiled_model import CompiledModel
from surto.engines.ode.right_hand_side import RightHandSide
from surto.engines.ode.solver import TOLERANCE, SolverOptions, integrate
from surto.engines.sensitivities import sensitivities
from surto.errors import SurtoError
from surto.execution.arguments import check_memory, issue_warnings, number_array, positive
from surto.execution.steps import step_states
from surto.locale import N_
from surto.model.expression import names
from surto.model.stages import staged_system
from surto.scenario.free_keys import free_values
from surto.scenario.quantities import NotBatchable
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.scenario import ScenarioLike, as_scenario

_MIN_TOLERANCE, _MAX_TOLERANCE = 1e-13, 0.1


def compile(scenario: ScenarioLike, free: Sequence[str] = (), *, tolerance: float = TOLERANCE) -> "Compiled":
    """Return a scenario as fast functions of plain arrays, for one's own optimiser, sampler or filter.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or the name of an example.
        free: The dotted keys whose values each call may give, in this order: parameters, initial counts such
            as "initial.I", numbers of an intervention, and rates of travel.
        tolerance: The relative error of the ODE solver, from 1e-13 to 0.1.

    Returns:
        The compiled model.

    Raises:
        SurtoError: If a key is not a single number of the scenario, or the scenario has a space or a network.

    Examples:
        >>> model = surto.compile("sir", free=["beta", "gamma"])
        >>> model.solve([0.3, 0.1]).shape == (len(model.times), 3)
        True
    """
    return Compiled(as_scenario(scenario), free, tolerance)


class Compiled:
    """A scenario as functions of plain arrays, which `surto.compile` returns. Threads may share it.

    A *state* is an array with a count for each of `compartments`. Every method takes `values`, with a number
    for each of `keys`; by default they are the scenario's own.

    Attributes:
        keys: The free keys.
        values: The scenario's own values of those keys.
        compartments: The name of each count in a state. With groups or patches there is one for each
            compartment in each stratum, such as "I[children]", stratum by stratum. A gamma dwell time adds
            its stages, such as "I 2".
        events: The name of each count of events, in the same manner: the transitions, and then the moves.
        times: The output times.
    """

    def __init__(self, scenario: ResolvedScenario, free: Sequence[str], tolerance: float) -> None:
        registry.COMPILE.refuse_tables(scenario)
        self._tolerance = positive("tolerance", tolerance)
        if not _MIN_TOLERANCE <= tolerance <= _MAX_TOLERANCE:
            raise SurtoError(
                N_("the tolerance must be from 1e-13 to 0.1, not {value}", value=repr(tolerance))
            )
        self._scenario, self._staged = (
            scenario.without("fit").without("sweep"),
            staged_system(scenario.system),
        )
        defaults = free_values(self._scenario, free)
        self.keys, self.values, self.times = (
            list(defaults),
            np.array([*defaults.values()]),
            scenario.system.times.copy(),
        )
        self.values.flags.writeable = self.times.flags.writeable = False
        self._model = CompiledModel(self._scenario, self.keys)
        self._solver = self._model.repeated_solver(self.times, self._tolerance)
        self._latest_rhs: tuple[bytes, RightHandSide] | None = None
        structure = self._staged.structure
        places = (
            [f"[{', '.join(x)}]" for x in itertools.product(*structure.labels.values())]
            if structure
            else [""]
        )
        self.compartments = [name + place for place in places for name in self._staged.model.compartments]
        self.events = [name + place for place in places for name in self._staged.event_names]
        issue_warnings(scenario.system.warnings, depth=1)

    def initial(self, values: ArrayLike | None = None) -> np.ndarray:
        """Return the state at the start, before any people are moved there.

        Args:
            values: A number for each of `keys`.

        Returns:
            The counts [compartment].

        Raises:
            SurtoError: If the values are invalid.

        Examples:
            >>> surto.compile("town", free=["initial.I"]).initial([20]).tolist()
            [9995.0, 20.0, 0.0]
        """
        return staged_system(self._model.system_at(self._values(values))).initial_by_stratum.flatten()

    def rhs(self, t: float, state: ArrayLike, values: ArrayLike | None = None) -> np.ndarray:
        """Return the right-hand side of the ODEs, under the interventions that are in force at time t.

        A negative count is read as 0. Moves of people are jumps, and so are no part of it.

        Args:
            t: The time.
            state: A count for each of `compartments`.
            values: A number for each of `keys`.

        Returns:
            The derivative of each count with respect to time.

        Raises:
            SurtoError: If an argument has the wrong shape, or the values are invalid.

        Examples:
            >>> surto.compile("town", free=["beta", "gamma"]).rhs(0, [900, 100, 0], [2, 1]).round(9).tolist()
            [-180.0, 80.0, 100.0]
        """
        return self._right_hand_side(values).rhs(self._time("t", t), self._state(state, 1))

    def jacobian(self, t: float, state: ArrayLike, values: ArrayLike | None = None) -> np.ndarray:
        """Return the exact Jacobian of `rhs` with respect to the state.

        N is the sum of the compartments, unless the scenario declares it, and so it has a derivative too.

        Args:
            t: The time.
            state: A count for each of `compartments`.
            values: A number for each of `keys`.

        Returns:
            The matrix whose item [i, j] is the derivative of rhs[i] with respect to state[j].

        Raises:
            SurtoError: If an argument has the wrong shape, the values are invalid, or memory is short.

        Examples:
            >>> model = surto.compile("town", free=["beta", "gamma"])
            >>> float(model.jacobian(0, [1000, 0, 0], [2.5, 1])[1, 1])
            1.5
        """
        size = len(self.compartments)
        check_memory(8 * size**2, N_("the Jacobian of {count:,} counts", count=size), N_("Use fewer strata."))
        return self._right_hand_side(values).jacobian(self._time("t", t), self._state(state, 1))

    def solve(self, values: ArrayLike | None = None, *, events: bool = False) -> Any:
        """Solve the ODEs from the initial state, with all the interventions.

        Args:
            values: A number for each of `keys`; or values[point, key], to solve many points together.
            events: Whether to return the counts of `events` too, each since the previous output time.

        Returns:
            The states [time, compartment], or [point, time, compartment]. With `events`, a pair of those and
            the events, in the same layout.

        Raises:
            SurtoError: If the values are invalid, or the ODEs cannot be solved there.

        Examples:
            >>> model = surto.compile("town", free=["beta"])
            >>> model.solve([[2.0], [2.5]])[:, -1, 0].round().tolist()
            [2030.0, 1073.0]
        """
        values = self._values(values, 2)
        if values.ndim == 2:
            solution = self._solve_many(values)
        else:
            solution = (self._solver and self._solver.solve_one(values)) or self._solve_singly(values)
        return solution if events else solution[0]

    def sensitivities(self, values: ArrayLike | None = None, *, events: bool = False) -> Any:
        """Return the derivatives of what `solve` returns with respect to each of `keys`.

        They are forward sensitivities, which are integrated beside the solution. If people are moved, if a
        rate jumps at a time that depends on the state or on a key, or if a key changes the mixing between
        strata, they are finite differences instead, and good to about six digits. Where the solution has a
        kink or a jump in a key, as when a move falls on an output time, they are the slope on a continuous
        side.

        Args:
            values: A number for each of `keys`.
            events: Whether to return the derivatives of the events too.

        Returns:
            The derivatives [time, compartment, key]. With `events`, a pair of those and [time, event, key].

        Raises:
            SurtoError: If the values are invalid, or the ODEs cannot be solved there.

        Examples:
            >>> model = surto.compile("town", free=["beta", "gamma"])
            >>> model.sensitivities()[-1, 2].round().tolist()
            [1309.0, -3272.0]
        """
        with self._scenario.locating():
            found = [
                np.moveaxis(x, 0, -1)
                for x in sensitivities(self._model, self._values(values), self._tolerance)
            ]
        return tuple(found) if events else found[0]

    def step(
        self,
        states: ArrayLike,
        t0: float,
        t1: float,
        values: ArrayLike | None = None,
        *,
        seed: int | None = None,
        method: str = "ssa",
        dt: float | None = None,
        threads: int | None = None,
        events: bool = False,
    ) -> Any:
        """Take each of many states from t0 to t1 by stochastic simulation, as a particle filter needs.

        People are moved as scheduled after t0 and up to t1, and at t0 too if that is the scenario's start.
        Otherwise a condition that holds at t0 is taken to have made its move already.

        Args:
            states: Whole counts [state, compartment], or a single state.
            t0: The time of the states, within the scenario's time span.
            t1: A time that is no earlier, and also within that span.
            values: A number for each of `keys`; or values[state, key], to give each state its own.
            seed: The seed of the random numbers. Use another one for each step. By default one is drawn.
            method: "ssa", "direct" or "tau", as for `simulate`.
            dt: A fixed step for "tau".
            threads: The number of threads, by default one for each core. It does not change the result.
            events: Whether to return the counts of `events` from t0 to t1 too.

        Returns:
            New states of the same shape. With `events`, a pair of those and the events [state, event].

        Raises:
            SurtoError: If an argument is invalid, if a rate becomes impossible, or if an intervention has
                `once`, since a state does not say whether that has acted.

        Examples:
            >>> model = surto.compile("town", free=["beta"])
            >>> later = model.step([[990, 10, 0]] * 500, 0, 1, [2.5], seed=1)
            >>> later.shape, set(later.sum(axis=1).tolist())
            ((500, 3), {1000})
        """
        states, values = self._state(states, 2), self._values(values, 2)
        options = check_options(1, seed, method, "outcomes", threads, dt)
        span, rows = (self._time("t0", t0), self._time("t1", t1)), np.atleast_2d(states)
        with self._scenario.locating():
            found = step_states(self._model_of_any_size, rows, span, values, options)
        found = found if states.ndim == 2 else (found[0][0], found[1][0])
        return found if events else found[0]

    def __repr__(self) -> str:
        return f"<compiled model of {len(self.compartments):,} counts, with the free keys {self.keys}>"

    def __reduce__(self) -> tuple[object, ...]:
        return Compiled, (self._scenario, self.keys, self._tolerance)

    @cached_property
    def _model_of_any_size(self) -> CompiledModel:
        """The model with N written out as a sum, for states whose total is not that of the scenario.

        Where no event changes the total, N is otherwise compiled as a constant.
        """
        scenario, system = self._scenario, self._scenario.system
        trees = [*system.varying.values(), *(transition.rate for transition in system.model.transitions)]
        is_declared = "N" in (*system.constants, *system.varying, *system.model.compartments)
        if system.structure or is_declared or all(use.name != "N" for tree in trees for use in names(tree)):
            return self._model
        return CompiledModel(scenario.replace({"N": " + ".join(system.model.compartments)}), self.keys)

    def _right_hand_side(self, values: ArrayLike | None) -> RightHandSide:
        """Return the ODEs at these values. The latest are kept, since a solver asks at every step."""
        values, latest = self._values(values), self._latest_rhs
        if latest is None or latest[0] != values.tobytes():
            system = staged_system(self._model_of_any_size.system_at(values))
            latest = self._latest_rhs = values.tobytes(), RightHandSide(system)
        return latest[1]

    def _solve_singly(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the states and the events at one point, by the solver that handles every case."""
        with self._scenario.locating():
            system = staged_system(self._model.system_at(values))
            solution = integrate(system, SolverOptions(tolerance=self._tolerance), lambda done: None)
        issue_warnings(solution.warnings, depth=1)
        finest, times = solution.finest, len(self.times)
        return finest.states.reshape(times, -1), finest.events.reshape(times, -1)

    def _solve_many(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the states and the events [point, time, ...]. An error names the first point that fails."""
        shapes = [(len(values), len(self.times), len(labels)) for labels in (self.compartments, self.events)]
        what = N_("the solutions at {count:,} points", count=len(values))
        check_memory(8 * sum(map(math.prod, shapes)), what, N_("Ask for fewer."))
        try:
            with np.errstate(all="ignore"):
                paths, events, _, is_solved = self._model.solve(
                    values, self.times, self._tolerance, lambda: None
                )
            states = np.moveaxis(paths, 0, -1)
        except NotBatchable:
            states, events, is_solved = np.empty(shapes[0]), np.empty(shapes[1]), np.zeros(len(values), bool)
        for point in np.flatnonzero(~is_solved):
            try:
                states[point], events[point] = self._solve_singly(values[point])
            except SurtoError as error:
                error.cause = N_("at {point}: {message}", point=f"values[{point}]", message=error.cause)
                raise
        return states, events

    def _values(self, values: ArrayLike | None, max_axes: int = 1) -> np.ndarray:
        return self.values if values is None else number_array("values", values, self.keys, max_axes)

    def _state(self, state: ArrayLike, max_axes: int) -> np.ndarray:
        return number_array("states" if max_axes > 1 else "state", state, self.compartments, max_axes)

    @staticmethod
    def _time(name: str, t: Any) -> float:
        if not isinstance(t, int | float | np.integer | np.floating) or not math.isfinite(t):
            raise SurtoError(N_("{name} must be a finite number, not {value}", name=name, value=repr(t)[:40]))
        return float(t)
