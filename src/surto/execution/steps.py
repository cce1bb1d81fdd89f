"""Takes many states of a compiled model from one time to another, by stochastic simulation on threads."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from surto import limits
from surto.engines.compiled_model import CompiledModel
from surto.engines.ode.solver import check_step
from surto.engines.stochastic.engine import EngineOptions
from surto.engines.stochastic.stepping import Stepper
from surto.errors import SurtoError
from surto.execution.arguments import rounded
from surto.execution.ensemble import SimulationOptions
from surto.execution.threads import in_batches
from surto.locale import N_
from surto.model.stages import staged_system
from surto.model.system import System
from surto.scenario.quantities import NotBatchable

Stepped = tuple[np.ndarray, np.ndarray]
"""The new states [state, stratum·compartment], and the events [state, stratum·kind]."""

_MIN_BATCH = 512  # A step is short, so a smaller batch would not repay its set-up.


def step_states(
    model: CompiledModel,
    states: np.ndarray,
    span: tuple[float, float],
    values: np.ndarray,
    options: SimulationOptions,
) -> Stepped:
    """Simulate each of states[state, count] over the span, at values[key] or at its own values[state, key].

    State k draws from the random stream of run k. States with values of their own go through the engine
    together if those change only the constants, and otherwise in groups that have the same values.
    """
    system = staged_system(model.scenario.system)
    _check(system, states, span, values)
    found = (
        states.astype(np.int64),
        np.zeros((len(states), len(system.change) * system.stratum_count), np.int64),
    )
    if span[0] == span[1] or not len(states):
        return found
    rows = np.arange(len(states))
    if values.ndim == 1:
        _step_rows(model.system_at(values), states, rows, span, options, found)
        return found
    with suppress(NotBatchable, SurtoError):  # A group's own system gives the error its right numbers.
        _step_rows(model.system_at(values[0]), states, rows, span, options, found, model, values)
        return found
    distinct, groups = np.unique(values, axis=0, return_inverse=True)
    for k, point in enumerate(distinct):
        members = rows[groups.ravel() == k]
        try:
            _step_rows(model.system_at(point), states, members, span, options, found)
        except SurtoError as error:
            error.cause = N_("at {point}: {message}", point=f"values[{members[0]}]", message=error.cause)
            raise
    return found


def _step_rows(
    system: System,
    states: np.ndarray,
    rows: np.ndarray,
    span: tuple[float, float],
    options: SimulationOptions,
    out: Stepped,
    model: CompiledModel | None = None,
    values: np.ndarray | None = None,
) -> None:
    """Simulate these rows of the states into `out`. A `model` gives each row its own `values`."""
    system = staged_system(system)
    system = replace(system, schedule=rounded(system).schedule)  # Moves take whole people.
    largest, dt = states[states.sum(axis=1).argmax()], options.step_control.get("dt", 0.0)
    stepper = Stepper(system, span, options.method, EngineOptions(options.seed, dt=dt), largest)
    if dt:
        check_step(stepper.engine.system, dt)

    def step_batch(batch: range, progress: Callable[[float], None]) -> None:
        some, constants = rows[batch.start : batch.stop], None
        if model and values is not None:
            _, constants, is_valid = model.inputs(values[np.append(0, some)], stepper.engine.plan.breaks[:-1])
            if not is_valid.all():
                raise NotBatchable
            constants = constants[
                :, 1:
            ]  # The first point was there to check that the others match the engine.
        out[0][some], out[1][some] = stepper.step(states[some], some, constants, progress)

    size = stepper.engine.batch_size(max(len(rows), 16 * _MIN_BATCH))
    if len(rows) <= size:
        step_batch(range(len(rows)), lambda done: None)
    else:
        in_batches(step_batch, lambda nothing: None, len(rows), size, options.threads, lambda done: None)


def _check(system: System, states: np.ndarray, span: tuple[float, float], values: np.ndarray) -> None:
    """Refuse states that are not whole people, times outside the scenario's, and moves that need a memory."""
    if not system.start <= span[0] <= span[1] <= system.end:
        cause = N_(
            "a step from {t0:g} to {t1:g} must go forwards, within the time from {start:g} to {end:g}",
            t0=span[0],
            t1=span[1],
            start=system.start,
            end=system.end,
        )
        raise SurtoError(cause)
    if values.ndim == 2 and len(values) != len(states):
        cause = N_(
            "there are {states:,} states, and values for {rows:,}", states=len(states), rows=len(values)
        )
        raise SurtoError(cause)
    is_count = (states >= 0) & (states <= limits.GROWN_POPULATION) & (states == np.floor(states))
    for row, column in np.argwhere(~is_count)[:1]:
        where, count = f"states[{row}, {column}]", states[row, column]
        raise SurtoError(
            N_("{where} is {count:.15g}, which is no count of whole people", where=where, count=count)
        )
    for move in (move for move in system.schedule.triggers if move.once):
        cause = N_("'{name}' acts only once, and a state does not say whether it has", name=move.name)
        raise SurtoError(cause, key=("interventions",), hint=N_("Leave that intervention out."))
