"""Lowers a system's rates to a straight-line program, with every number moved out into a vector of constants.

The program depends only on the form of the expressions, so other parameter values need no new compilation.
Constant factors are gathered into one: where N is conserved, beta·S·I/N becomes p·(S·I).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np

from surto import limits
from surto.errors import SurtoError
from surto.locale import N_
from surto.model.condition import COMPARISONS
from surto.model.expression import apply, fold
from surto.model.schedule import Value
from surto.model.system import System

_FADE_RANGE = 1e-9
"""The fraction of the population over which the ODEs fade out a flow as its source empties.

It applies to a rate that does not vanish by itself there. A sudden stop would make the solvers chatter.
"""

FIRST_DRIFT = 1
"""The index among a program's constants of the first drift's factor. Any others follow it."""


class Step(NamedTuple):
    """One instruction of a program.

    Usually `op` is an operation, and `args` are the indices of earlier steps. The op "t" reads the time. The
    ops "x" and "p" read item `args[0]` of the state and of the constants.
    """

    op: str
    args: tuple[int, ...]


@dataclass(frozen=True)
class Program:
    """All that a model's machine code depends on. It has no parameter values."""

    steps: tuple[Step, ...]
    rates: tuple[int, ...]
    """The index of the step that gives each transition's rate."""
    reactants: tuple[tuple[int, ...], ...]
    """[transition][compartment]: the individuals that one event consumes."""
    change: tuple[tuple[int, ...], ...]
    """[transition][compartment]: the net change that one event makes."""
    infected: tuple[bool, ...]
    """Whether each compartment counts towards prevalence."""
    in_subsystem: tuple[bool, ...]
    """Whether each compartment is in the infected subsystem."""
    cases: tuple[int, ...]
    """What one event of each transition adds to the final size."""
    constants: int
    """The number of constants."""
    test_steps: tuple[Step, ...]
    """A second list of operations, which evaluates the triggers' conditions."""
    tests: tuple[int, ...]
    """The index in `test_steps` of each trigger's condition, and then of each comparison within those."""

    def __hash__(self) -> int:
        return hash((len(self.steps), self.rates, self.constants))  # This is quick, and `==` checks the rest.

    @cached_property
    def columns(self) -> list[list[tuple[int, int]]]:
        """A list for each compartment of the transitions that change it, as (transition's index, change)."""
        return [[(j, n) for j, n in enumerate(column) if n] for column in zip(*self.change, strict=True)]

    @cached_property
    def watched(self) -> tuple[bool, ...]:
        """Whether each compartment is read by a rate, holds infection, or is a transition's source."""
        read = {step.args[0] for step in self.steps if step.op == "x"}
        return tuple(
            i in read or is_carrier or any(reactants[i] for reactants in self.reactants)
            for i, is_carrier in enumerate(self.in_subsystem)
        )

    def factors(self, index: int, through: tuple[str, ...] = ("*",)) -> set[int]:
        """Return the compartments that are factors of the step at `index`, searching through these ops.

        By default there are none unless the whole step is a product of compartments and constants, which is
        surely 0 if any of them is. If `through` includes "/", numerators are searched as well, and other
        kinds of factor are allowed.
        """
        compartments, seen, stack = set[int](), set[int](), [index]
        while stack:
            step = self.steps[stack.pop()]
            if step.op == "x":
                compartments.add(step.args[0])
            elif step.op in through:
                unseen = set(step.args[: 1 if step.op == "/" else 2]) - seen
                seen |= unseen
                stack += unseen
            elif step.op != "p" and "/" not in through:
                return set()
        return compartments

    @cached_property
    def timed(self) -> bool:
        """Whether any rate depends on t."""
        return Step("t", ()) in self.steps

    @cached_property
    def stateless(self) -> dict[int, Step]:
        """The steps that depend only on t and the constants, by their index."""
        steps: dict[int, Step] = {}
        for index, step in enumerate(self.steps):
            if step.op != "x" and all(arg in steps for arg in operands(step)):
                steps[index] = step
        return steps

    @cached_property
    def possible_squares(self) -> list[Step]:
        """The products of two sums in t, such as (t - 50) * (t - 50), which may be the centre of a pulse."""
        products = (step for step in self.stateless.values() if step.op == "*")
        return [step for step in products if all(self.steps[arg].op in ("+", "-") for arg in step.args)]


def lower(
    system: System, people: Value = None, evaluate: Callable[..., Value] = apply
) -> tuple[Program, tuple[Value, ...]]:
    """Return the system's program and its constants, the first of which is the reciprocal of the fade range.

    The program is the list of operations that compute the rates, with every number moved out into the
    constants. The fade range is `_FADE_RANGE` times the population: the count below which the ODEs fade out a
    flow from an emptying compartment. If no event changes the total, the default N is a constant.

    Args:
        system: The system, whose constants may be arrays with a value for each point or stratum.
        people: The size of the population. By default it is the sum of the initial state.
        evaluate: Applies an operation to constants, as `evaluate(op, *args)`. With a function that builds
            expression trees, the system's constants and `people` may be formulas.

    Raises:
        SurtoError: If the rates need too many operations or constants.
    """
    model, people = system.model, system.initial.sum(axis=-1) if people is None else people
    # Nothing can happen in an empty population, whatever N is, but 1/N must stay finite.
    population = evaluate("where", people, people, 1.0)
    fade_range = evaluate("*", _FADE_RANGE, evaluate("max", population, 1e-100))
    builder = _Builder([_as_float(evaluate("/", 1.0, fade_range))], evaluate)
    state = builder.state(len(model.compartments))
    is_conserved = not system.change.sum(axis=1).any()
    total = _Term(population) if is_conserved else reduce(partial(builder.call, "+"), state)
    time = _Term(step=builder.emit("t"))
    # No other constant is gathered with a drift's factor, so that an engine can change the factor alone.
    factors = [_Term(step=builder.step(_Term(system.constants[drift.factor]))) for drift in system.drift]
    terms = system.drifted(factors).interpret(
        time, state, total, _as_term, builder.call, partial(_Term, literal=True)
    )
    outputs = tuple(map(builder.step, terms))
    steps, rates = _prune(tuple(builder.steps), outputs)
    test_steps, tests = _lower_conditions(system, _Builder(builder.constants))
    operations = len(steps) + len(test_steps)
    if operations > limits.OPERATIONS or len(builder.constants) > limits.CONSTANTS:
        cause = N_(
            "the rates take {operations:,} operations on {constants:,} constants; "
            "the limits are {max_operations:,} and {max_constants:,}",
            operations=operations,
            constants=len(builder.constants),
            max_operations=limits.OPERATIONS,
            max_constants=limits.CONSTANTS,
        )
        raise SurtoError(cause, key=("model",))
    program = Program(
        steps,
        rates,
        reactants=tuple(transition.takes for transition in model.transitions),
        change=tuple(map(tuple, model.change.tolist())),
        infected=tuple(model.is_infected.tolist()),
        in_subsystem=tuple(model.roles.carries.tolist()),
        cases=tuple(model.cases.tolist()),
        constants=len(builder.constants),
        test_steps=test_steps,
        tests=tests,
    )
    return program, tuple(builder.constants)


def lower_pieces(system: System, starts: np.ndarray) -> tuple[Program, np.ndarray]:
    """Return the program, and its constants [piece, ..., constant] for the pieces that begin at `starts`.

    A piece is the time from one break of the schedule to the next, during which no constant changes.
    """
    program, constants = lower(system.at(starts))
    table = np.empty((*starts.shape, len(constants)))
    for index, values in enumerate(constants):
        table[..., index] = values
    return program, table


def _lower_conditions(system: System, builder: "_Builder") -> tuple[tuple[Step, ...], tuple[int, ...]]:
    """Return the steps that evaluate the triggers' conditions, and the indices of the steps that are tests.

    A trigger is a move that waits for a condition. The tests are each trigger's condition, and then each
    comparison within those. `builder` must have no steps yet, and the conditions' constants are appended to
    its list.

    Constant factors are not gathered here, since that changes the rounding: I/N > 0.05 must be false at 500
    in 10,000, as it is written.
    """
    if not system.schedule.triggers:
        return (), ()

    def call(op: str, *terms: _Term) -> _Term:
        """Emit an operation just as it is written, except that a negation becomes a product with −1."""
        terms = (_Term(-1.0), *terms) if op == "neg" else terms
        return _Term(step=builder.emit("*" if op == "neg" else op, *map(builder.step, terms)))

    def total(terms: list[_Term]) -> _Term:
        return reduce(partial(call, "+"), terms) if terms else _Term(0.0)

    model = system.model
    state = dict(zip(model.compartments, builder.state(len(model.compartments)), strict=True))
    values = {"N": total([*state.values()]), "prevalence": total([state[x] for x in model.infected])} | state
    values |= {name: _Term(value) for name, value in system.constants.items()}
    conditions = [
        builder.step(fold(move.when, values, _Term, call))
        for move in system.schedule.moves
        if move.when is not None
    ]
    comparisons = [
        index for step, index in builder.steps.items() if step.op in COMPARISONS and index not in conditions
    ]
    return _prune(tuple(builder.steps), (*conditions, *comparisons))


def _as_float(value: Value) -> Value:
    """Return a scalar as a Python float. An array or a formula is returned as it is."""
    return float(value) if getattr(value, "ndim", None) == 0 or isinstance(value, int) else value


class _Term(NamedTuple):
    """The product of a constant factor and the value of a step. Either one may be absent."""

    factor: Value | None = None
    step: int | None = None
    literal: bool = False
    """Whether the factor is a number written in the expression, which no parameter can change."""


def _as_term(value: Value) -> _Term:
    return value if isinstance(value, _Term) else _Term(value)


class _Builder:
    """Collects steps and constants while an expression is folded. Identical steps are stored only once."""

    def __init__(self, constants: list[Value], evaluate: Callable[..., Value] = apply) -> None:
        self.constants, self._evaluate = constants, evaluate
        self.steps: dict[Step, int] = {}

    def emit(self, op: str, *args: int) -> int:
        """Return the index of a step, which is added if it is new."""
        return self.steps.setdefault(Step(op, args), len(self.steps))

    def state(self, compartments: int) -> list[_Term]:
        """Return a term that reads each compartment."""
        return [_Term(step=self.emit("x", index)) for index in range(compartments)]

    def step(self, term: _Term) -> int:
        """Return the index of a step that gives the term's value. Its factor becomes a new constant."""
        if term.factor is None:
            assert term.step is not None
            return term.step
        self.constants.append(_as_float(term.factor))
        constant = self.emit("p", len(self.constants) - 1)
        return constant if term.step is None else self.emit("*", constant, term.step)

    def call(self, op: str, *terms: _Term) -> _Term:
        """Return the term for an operation on terms, each of which is a constant factor times a step's value.

        An operation on constants is evaluated at once. A product or a quotient gathers its operands' factors,
        so that they cost one multiplication in the end. A constant over a step is not gathered, since there
        is no step to divide. A literal power of 2, 3 or 4 becomes multiplications.
        """
        if all(term.step is None for term in terms):
            return _Term(self._evaluate(op, *(term.factor for term in terms)))
        a, b = terms[0], terms[-1]
        if op == "neg":
            return self.call("*", _Term(-1.0), a)
        if op in ("*", "/") and not (op == "/" and a.step is None):
            factor = a.factor
            if b.factor is not None:
                factor = self._evaluate(op, 1.0 if factor is None else factor, b.factor)
            step = b.step if a.step is None else a.step if b.step is None else self.emit(op, a.step, b.step)
            return _Term(factor, step)
        if op == "**" and b.literal and b.factor in (2, 3, 4):
            base = self.step(a)
            square = self.emit("square", base)
            power = square if b.factor == 2 else self.emit("*", square, base if b.factor == 3 else square)
            return _Term(step=power)
        return _Term(step=self.emit(op, *map(self.step, terms)))


def operands(step: Step) -> tuple[int, ...]:
    """Return the indices of the earlier steps that a step reads.

    The ops "x" and "p" read none: their argument is an index into the state or the constants.
    """
    return () if step.op in ("x", "p") else step.args


@lru_cache(maxsize=64)
def _prune(steps: tuple[Step, ...], outputs: tuple[int, ...]) -> tuple[tuple[Step, ...], tuple[int, ...]]:
    """Drop the steps that no output needs. Return the remaining steps, and the outputs' new indices."""
    needed = set(outputs)
    for index in reversed(range(len(steps))):
        if index in needed:
            needed.update(operands(steps[index]))
    renumbered = {old: new for new, old in enumerate(sorted(needed))}
    kept = (steps[old] for old in renumbered)
    return (
        tuple(Step(step.op, tuple(renumbered[arg] for arg in operands(step)) or step.args) for step in kept),
        tuple(renumbered[output] for output in outputs),
    )
