"""A system's rates as a straight-line program, with every number moved out into its constants.

The program follows from the shape of the expressions alone, so other values never compile anew.
Constant factors are gathered: where N is conserved, beta·S·I/N becomes p·(S·I).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from surto import limits
from surto.errors import SurtoError
from surto.model.condition import COMPARISONS
from surto.model.expression import apply, fold
from surto.model.schedule import Value
from surto.model.system import System

# An exit that does not slow by itself as its source empties is faded out, in the differential
# equations, over the last billionth of the population. A sudden stop would make the solvers chatter.
_FADE = 1e-9


class Step(NamedTuple):
    """An operation on earlier steps; or "t"; or slot `args[0]` of the state "x" or the constants "p"."""

    op: str
    args: tuple[int, ...]


@dataclass(frozen=True)
class Program:
    steps: tuple[Step, ...]
    rates: tuple[int, ...]
    """The step that gives each transition's rate."""
    takes: tuple[tuple[int, ...], ...]
    change: tuple[tuple[int, ...], ...]
    infected: tuple[bool, ...]
    carries: tuple[bool, ...]
    """Whether each compartment is in the infected subsystem."""
    cases: tuple[int, ...]
    constants: int
    test_steps: tuple[Step, ...]
    tests: tuple[int, ...]
    """The test step that gives each trigger's condition; and then each comparison within those."""

    @property
    def timed(self) -> bool:
        return Step("t", ()) in self.steps


def lower(
    system: System, people: Value = None, work: Callable[..., Value] = apply
) -> tuple[Program, tuple[Value, ...]]:
    """The program and its constants, of which the first is the reciprocal of the fading range.

    With another arithmetic to `work` in, the system's constants and its number of `people` can be formulas.
    """
    model, people = system.model, system.initial.sum(axis=-1) if people is None else people
    # With nobody there nothing can happen, whatever N is; but 1/N must stay finite.
    population = work("where", people, people, 1.0)
    builder = _Builder([_plain(work("/", 1.0, work("*", _FADE, work("max", population, 1e-100))))], work)
    state = builder.state(len(model.compartments))
    fixed, conserved = _Term(population, None), not system.change.sum(axis=1).any()
    total = fixed if conserved else reduce(lambda a, b: builder.call("+", a, b), state)
    terms = system.interpret(
        _Term(None, builder.emit("t")),
        state,
        total,
        constant=lambda value: _Term(value, None),
        call=builder.call,
        literal=lambda value: _Term(value, None, literal=True),
    )
    outputs = [builder.step(term) for term in terms]
    steps, rates = _prune(tuple(builder.steps), tuple(outputs))
    test_steps, tests = _tests(system, _Builder(builder.constants))
    operations = len(steps) + len(test_steps)
    if operations > limits.OPERATIONS or len(builder.constants) > limits.CONSTANTS:
        raise SurtoError(
            f"the rates take {operations:,} operations on {len(builder.constants):,} constants; "
            f"the limits are {limits.OPERATIONS:,} and {limits.CONSTANTS:,}",
            key=("model",),
        )
    program = Program(
        steps,
        rates,
        takes=tuple(each.takes for each in model.transitions),
        change=tuple(map(tuple, model.change.tolist())),
        infected=tuple(model.is_infected.tolist()),
        carries=tuple(model.roles.carries.tolist()),
        cases=tuple(model.cases.tolist()),
        constants=len(builder.constants),
        test_steps=test_steps,
        tests=tests,
    )
    return program, tuple(builder.constants)


def lower_pieces(system: System, starts: np.ndarray) -> tuple[Program, np.ndarray]:
    """The program, and its constants [piece, ..., constant] from each of these times to the next break."""
    program, constants = lower(system.at(starts))
    table = np.empty((*starts.shape, len(constants)))
    for index, values in enumerate(constants):
        table[..., index] = values
    return program, table


def _tests(system: System, builder: "_Builder") -> tuple[tuple[Step, ...], tuple[int, ...]]:
    """No factor is gathered here: I/N > 0.05 must be false at 500 in 10,000, as it is written."""
    if not system.schedule.triggers:
        return (), ()

    def call(op: str, *terms: _Term) -> _Term:
        terms = (_Term(-1.0, None), *terms) if op == "neg" else terms
        return _Term(None, builder.emit("*" if op == "neg" else op, *map(builder.step, terms)))

    def total(terms: list[_Term]) -> _Term:
        return reduce(lambda a, b: call("+", a, b), terms) if terms else _Term(0.0, None)

    model = system.model
    state = dict(zip(model.compartments, builder.state(len(model.compartments)), strict=True))
    values = state | {"N": total([*state.values()]), "prevalence": total([state[x] for x in model.infected])}
    values |= {name: _Term(value, None) for name, value in system.constants.items()}
    conditions = [
        builder.step(fold(move.when, values, lambda value: _Term(value, None), call))
        for move in system.schedule.moves
        if move.when is not None
    ]
    inner = [
        index for step, index in builder.steps.items() if step.op in COMPARISONS and index not in conditions
    ]
    return _prune(tuple(builder.steps), (*conditions, *inner))


def _plain(value: Any) -> Value:
    return float(value) if getattr(value, "ndim", None) == 0 or isinstance(value, int) else value


class _Term(NamedTuple):
    """factor · step, where either may be absent."""

    factor: Value | None
    step: int | None
    literal: bool = False


class _Builder:
    def __init__(self, constants: list[Value], work: Callable[..., Value] = apply) -> None:
        self.constants, self._work = constants, work
        self.steps: dict[Step, int] = {}

    def emit(self, op: str, *args: int) -> int:
        return self.steps.setdefault(Step(op, args), len(self.steps))

    def state(self, compartments: int) -> list[_Term]:
        return [_Term(None, self.emit("x", index)) for index in range(compartments)]

    def step(self, term: _Term) -> int:
        if term.factor is None:
            assert term.step is not None
            return term.step
        self.constants.append(_plain(term.factor))
        constant = self.emit("p", len(self.constants) - 1)
        return constant if term.step is None else self.emit("*", constant, term.step)

    def call(self, op: str, *terms: _Term) -> _Term:
        if all(term.step is None for term in terms):
            return _Term(self._work(op, *(term.factor for term in terms)), None)
        a, b = terms[0], terms[-1]
        if op == "neg":
            return self.call("*", _Term(-1.0, None), a)
        if op in ("*", "/") and not (op == "/" and a.step is None):
            factor = (
                a.factor
                if b.factor is None
                else self._work(op, 1.0 if a.factor is None else a.factor, b.factor)
            )
            step = b.step if a.step is None else a.step if b.step is None else self.emit(op, a.step, b.step)
            return _Term(factor, step)
        if op == "**" and b.literal and b.factor in (2, 3, 4):
            base = self.step(a)
            square = self.emit("square", base)
            return _Term(
                None, square if b.factor == 2 else self.emit("*", square, base if b.factor == 3 else square)
            )
        return _Term(None, self.emit(op, *map(self.step, terms)))


def operands(step: Step) -> tuple[int, ...]:
    return () if step.op in ("x", "p") else step.args


@lru_cache(maxsize=64)
def _prune(steps: tuple[Step, ...], outputs: tuple[int, ...]) -> tuple[tuple[Step, ...], tuple[int, ...]]:
    """Drop the steps that no output needs."""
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
