"""The constants and functions through which a kernel reads the model that is linked into it.

Each function runs while a kernel is compiled, and writes the model's own instructions in place of its call.
Throughout, x is the state, p is the program's constants, and `counts` has a number of events for each
transition. Each is a tuple, a record or an array, of floats or of SIMD packs.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from itertools import compress
from typing import Any

from surto.compiler import interval_arithmetic as intervals
from surto.compiler.interval_arithmetic import Interval
from surto.compiler.jit import Real, Reals
from surto.compiler.language.emitter import model_program
from surto.compiler.language.model_constant import model_constant
from surto.compiler.operations import step_bounds, step_values
from surto.compiler.primitives import larger, select, smaller, spread
from surto.compiler.program import Program

COMPARTMENTS = model_constant(lambda program: len(program.infected))
TRANSITIONS = model_constant(lambda program: len(program.rates))
CONSTANTS = model_constant(lambda program: program.constants)
TESTS = model_constant(lambda program: len(program.tests))
"""The number of values that `tests` returns. It is 0 if the scenario has no triggers."""
TIMED = model_constant(lambda program: program.timed)
"""Whether any rate depends on t."""
WATCHED = model_constant(lambda program: program.watched)
"""Whether each compartment is in the infected subsystem, is a transition's source, or is read by a rate."""
CASES = model_constant(lambda program: tuple(map(float, program.cases)))
"""What one event of each transition adds to the final size."""
ORDINALS = model_constant(lambda program: tuple(j + 1.0 for j in range(len(program.rates))))
"""1, 2, and so on for each transition. Its dot product with one event's counts is 0 if nothing fired."""


def _rises(program: Program) -> tuple[float, ...]:
    return tuple(float(sum(compress(row, program.infected))) for row in program.change)


RISE = model_constant(_rises)
"""What one event of each transition adds to prevalence."""
POSITIVE_RISE = model_constant(lambda program: tuple(max(rise, 0.0) for rise in _rises(program)))
CHANGES_PREVALENCE = model_constant(lambda program: tuple(float(rise != 0.0) for rise in _rises(program)))


def rates(t: Real, x: Any, p: Any) -> Reals:
    """Return each transition's rate, which is 0 if x lacks the individuals that it consumes.

    The rates are SIMD packs if t is one, so that they all have one type.
    """
    program = model_program()
    values = step_values(program.steps, t, x, p)
    return tuple(_if_enough(program, j, x, spread(values[rate], t)) for j, rate in enumerate(program.rates))


def bounds(t0: Real, t1: Real, x: Any, reach: Real, p: Any) -> tuple[Reals, Reals]:
    """Return lower and upper bounds on the rates.

    They hold at every time in [t0, t1], and in every state that lies within `reach` events of x.
    """
    return _bounds_in_box(t0, t1, _reachable_box(x, reach), p)


def bounds_within(t0: Real, t1: Real, lowest: Any, highest: Any, p: Any) -> tuple[Reals, Reals]:
    """Return lower and upper bounds on the rates, from t0 to t1, in the states between two extremes."""
    return _bounds_in_box(t0, t1, [(lowest[i], highest[i]) for i in range(len(model_program().infected))], p)


def extremes_after(x: Any, counts: Any) -> tuple[Reals, Reals]:
    """Return each compartment's lowest and highest count, after at most these events in any order."""
    columns = list(enumerate(model_program().columns))
    lowest = (_weighted_sum([(j, n) for j, n in column if n < 0], counts, x[i]) for i, column in columns)
    highest = (_weighted_sum([(j, n) for j, n in column if n > 0], counts, x[i]) for i, column in columns)
    return tuple(larger(count, 0.0) for count in lowest), tuple(highest)


def scarcest_changed(x: Any) -> Reals:
    """Return, for each transition, the smallest count among the compartments that it changes."""
    return tuple(
        reduce(smaller, (x[i] for i, _ in _nonzero(row)), math.inf) for row in model_program().change
    )


def _bounds_in_box(t0: Real, t1: Real, box: Sequence[Interval], p: Any) -> tuple[Reals, Reals]:
    """Return lower and upper bounds on the rates, from t0 to t1, with each compartment in its interval.

    A bound is 0 if the same side of the box lacks the individuals that the transition consumes.
    """
    program = model_program()
    steps = step_bounds(program.steps, range(len(program.steps)), (t0, t1), box, p)

    def side(k: int, clip: Callable[[Real], Real]) -> Reals:
        corner, ends = [interval[k] for interval in box], (steps[rate][k] for rate in program.rates)
        return tuple(_if_enough(program, j, corner, clip(spread(end, t0))) for j, end in enumerate(ends))

    return side(0, intervals.low_rate), side(1, intervals.high_rate)


def changed(x: Any, counts: Any) -> Reals:
    """Return the state after these events."""
    return tuple(_weighted_sum(column, counts, x[i]) for i, column in enumerate(model_program().columns))


def prevalence(x: Any) -> Real:
    """Return the sum of the infected compartments."""
    return spread(_weighted_sum(_nonzero(model_program().infected), x), x[0])


def carriers(x: Any) -> Real:
    """Return the sum over the infected subsystem. An outbreak is not over while it is above 0."""
    return spread(_weighted_sum(_nonzero(model_program().in_subsystem), x), x[0])


def flows(x: Sequence[Any], p: Any, values: Sequence[Any]) -> list[Any]:
    """Return each transition's flow in the ODEs, given the `values` of the program's steps in the state x.

    No flow may leave an empty compartment. Unless the source is a factor of the rate, the flow is faded out
    linearly as the source falls below 1 / p[0], a tiny share of the population that `lower` sets.
    """
    program, result = model_program(), []
    for rate, reactants in zip(program.rates, program.reactants, strict=True):
        flow = values[rate]
        for i in compress(range(len(x)), reactants):
            if i not in program.factors(rate, through=("*", "/")):
                flow = select(x[i] > 0.0, flow * smaller(x[i] * p[0], 1.0), 0.0)
            elif i not in program.factors(rate):
                flow = select(x[i] != 0.0, flow, 0.0)  # The rate may be 0/0 once everybody is gone.
        result.append(flow)
    return result


def derivative(t: Real, y: Any, lowest: float, p: Any, out: Any) -> None:
    """Write the right-hand side of the ODEs, dy/dt, into `out`.

    y holds the state, and then each transition's cumulative flow. Compartments below `lowest` count as that.
    """
    program = model_program()
    x = [larger(lowest, y[i]) for i in range(len(program.infected))]
    write_derivatives(flows(x, p, step_values(program.steps, t, x, p)), out)


def write_derivatives(transition_flows: Sequence[Real], out: Any) -> None:
    """Write the net flow into each compartment to `out`, and after those the flow of each transition."""
    columns = model_program().columns
    for j, flow in enumerate(transition_flows):
        out[len(columns) + j] = flow
    for i, column in enumerate(columns):
        out[i] = _weighted_sum(column, transition_flows)


def may_switch(t0: float, t1: float, p: Any) -> Real:
    """Return whether a function of time alone may jump, bend or pulse in [t0, t1].

    A zero of a power's base counts too, since it is the centre of a pulse such as exp(-((t - 50) / 0.01)^2).
    So does a common zero of two factors, which may be such a square written as a product.
    """
    program, switches = model_program(), []
    steps = step_bounds(program.steps, program.stateless, (t0, t1), (), p)
    for index, (op, args) in program.stateless.items():
        if op in ("<", "<=", "==", "!=", "floor"):
            switches.append(steps[index][0] != steps[index][1])
        elif op in ("abs", "square", "**"):
            switches.append((steps[args[0]][0] < 0.0) & (steps[args[0]][1] >= 0.0))
        elif op in ("min", "max"):
            a, b = steps[args[0]], steps[args[1]]
            switches.append((a[0] < b[1]) & (b[0] < a[1]))
    for _, args in program.possible_squares:
        a, b = steps[args[0]], steps[args[1]]
        switches.append((a[0] <= 0.0) & (a[1] >= 0.0) & (b[0] <= 0.0) & (b[1] >= 0.0))
    return _any(switches)


def tests(x: Any, p: Any) -> Reals:
    """Return 1 or 0 for each trigger's condition, and then for each comparison within those."""
    program = model_program()
    values = step_values(program.test_steps, 0.0, x, p)
    return tuple(spread(values[test], x[0]) for test in program.tests)


def crosses(x: Any, y: Any, p: Any) -> Real:
    """Return whether any of the `tests` differs between the states x and y."""
    return _any(a != b for a, b in zip(tests(x, p), tests(y, p), strict=True))


def may_cross(x: Any, reach: Real, p: Any) -> Real:
    """Return whether any of the `tests` may change within `reach` events of x."""
    program = model_program()
    box = _reachable_box(x, reach) if program.tests else ()
    steps = step_bounds(program.test_steps, range(len(program.test_steps)), (0.0, 0.0), box, p)
    return _any(steps[test][0] != steps[test][1] for test in program.tests)


def _reachable_box(x: Any, reach: Real) -> list[Interval]:
    """Return the interval of each compartment over the states within `reach` events of x.

    Every event is taken to make the largest loss or the largest gain that any transition can. A loss stops at
    0.
    """
    box = []
    for i, column in enumerate(model_program().columns):
        changes = [0, *(change for _, change in column)]
        low = larger(_weighted_sum([(0, min(changes))], [reach], x[i]), 0.0) if min(changes) else x[i]
        box.append((low, _weighted_sum(_nonzero([max(changes)]), [reach], x[i])))
    return box


def _if_enough(program: Program, transition: int, x: Any, rate: Real) -> Real:
    """Return the rate, or 0 if x lacks the individuals that the transition consumes.

    No check is needed for a single individual whose compartment is a factor of a plain product, as in
    gamma·I.
    """
    for i, n in _nonzero(program.reactants[transition]):
        if n > 1 or i not in program.factors(program.rates[transition]):
            rate = select(x[i] >= float(n), rate, 0.0)
    return rate


def _nonzero(weights: Iterable[int]) -> list[tuple[int, int]]:
    return [(k, weight) for k, weight in enumerate(weights) if weight]


def _weighted_sum(weights: Iterable[tuple[int, int]], items: Any, first: Real = None) -> Real:
    """Return `first` plus Σ weight·items[k] over the pairs (k, weight), or 0 if there are no terms at all."""
    total = first
    for k, weight in weights:
        term = items[k] if abs(weight) == 1 else float(abs(weight)) * items[k]
        if weight < 0:
            total = (0.0 if total is None else total) - term
        else:
            total = term if total is None else total + term
    return 0.0 if total is None else total


def _any(conditions: Iterable[Real]) -> Real:
    return reduce(operator.or_, conditions, False)
