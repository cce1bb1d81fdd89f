"""A system's rates as a straight-line program, with every number moved out into its constants.

The program follows from the shape of the expressions alone, so other values never compile anew.
Constant factors are gathered: where N is conserved, beta·S·I/N becomes p·(S·I).
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

from surto import limits
from surto.errors import SurtoError
from surto.model.expression import apply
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
    cases: tuple[int, ...]

    @property
    def timed(self) -> bool:
        return Step("t", ()) in self.steps


def lower(system: System) -> tuple[Program, tuple[float, ...]]:
    """The program and its constants, of which the first is the reciprocal of the fading range."""
    model = system.model
    population = float(system.initial.sum())
    builder = _Builder([1 / (_FADE * max(population, 1e-100) if population else _FADE)])
    state = [_Term(None, builder.emit("x", index)) for index in range(len(model.compartments))]
    conserved = not model._change.sum(axis=1).any()
    # With nobody there nothing can happen, whatever N is; but 1/N must stay finite.
    fixed = _Term(population or 1.0, None)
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
    steps, rates = _prune(list(builder.steps), outputs)
    if len(steps) > limits.OPERATIONS or len(builder.constants) > limits.CONSTANTS:
        raise SurtoError(
            f"the rates take {len(steps):,} operations on {len(builder.constants):,} constants; "
            f"the limits are {limits.OPERATIONS:,} and {limits.CONSTANTS:,}",
            key=("model",),
        )
    program = Program(
        steps,
        rates,
        takes=tuple(each.takes for each in model._transitions),
        change=tuple(map(tuple, model._change.tolist())),
        infected=tuple(model._is_infected.tolist()),
        cases=tuple(model._cases.tolist()),
    )
    return program, tuple(builder.constants)


class _Term(NamedTuple):
    """factor · step, where either may be absent."""

    factor: float | None
    step: int | None
    literal: bool = False


class _Builder:
    def __init__(self, constants: list[float]) -> None:
        self.constants = constants
        self.steps: dict[Step, int] = {}

    def emit(self, op: str, *args: int) -> int:
        return self.steps.setdefault(Step(op, args), len(self.steps))

    def step(self, term: _Term) -> int:
        if term.factor is None:
            assert term.step is not None
            return term.step
        self.constants.append(float(term.factor))
        constant = self.emit("p", len(self.constants) - 1)
        return constant if term.step is None else self.emit("*", constant, term.step)

    def call(self, op: str, *terms: _Term) -> _Term:
        if all(term.step is None for term in terms):
            return _Term(float(apply(op, *(term.factor for term in terms))), None)
        a, b = terms[0], terms[-1]
        if op == "neg":
            return self.call("*", _Term(-1.0, None), a)
        if op in ("*", "/") and not (op == "/" and a.step is None):
            factor = (
                a.factor
                if b.factor is None
                else float(apply(op, 1.0 if a.factor is None else a.factor, b.factor))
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


def _prune(steps: list[Step], outputs: list[int]) -> tuple[tuple[Step, ...], tuple[int, ...]]:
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
