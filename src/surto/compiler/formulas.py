"""Computes a model's constants and initial state from a vector of parameters, without resolving the scenario.

The scenario's formulas are recorded once as a *tape*: a list of operations on numbered registers. One kernel
interprets any tape, so another choice of parameters needs no new machine code.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from surto import limits
from surto.compiler.jit import helper, kernel
from surto.compiler.operations import VALUES
from surto.compiler.program import lower
from surto.errors import Key
from surto.model.expression import apply, fold, names
from surto.model.parser import normalise_name
from surto.model.schedule import Schedule
from surto.model.stages import staged_system
from surto.model.stratum_model import stratum_model_of
from surto.scenario.quantities import parsed
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.value_checks import LARGEST

_WORD = re.compile(r"[^\W\d]\w*")
_OPS = tuple(VALUES)
_ARITIES = {"where": 3} | dict.fromkeys(
    ("exp", "log", "sqrt", "tanh", "floor", "sin", "cos", "square", "abs", "not"), 1
)
_OPERATIONS = tuple((code, VALUES[op], _ARITIES.get(op, 2)) for code, op in enumerate(_OPS))
_TABLES_OF_FORMULAS = ("title", "model", "parameters", "initial", "outputs", "fit", "sweep")


class Tape(NamedTuple):
    """The recorded operations, as arrays that a kernel can read."""

    steps: np.ndarray
    """[step, 5]: the code of an operation, the register of its result, and those of up to three operands."""
    registers: np.ndarray
    """The registers before any step. The first ones are for the parameters, and the numbers are filled in."""
    given: np.ndarray
    """The registers of the values that differ between pieces of the schedule or between strata."""
    outputs: np.ndarray
    """The registers of the results."""

    @helper
    def run(self, values: np.ndarray, registers: np.ndarray) -> None:
        """Fill `registers`, which begins as a copy of the tape's own, for the parameters values[key]."""
        for key in range(len(values)):
            registers[key] = values[key]
        for step in self.steps:
            operands = (registers[step[2]], registers[step[3]], registers[step[4]])
            for code, operation, arity in _OPERATIONS:
                if step[0] == code:
                    registers[step[1]] = operation(*operands[:arity])
                    break


@kernel
def _evaluate(
    tape: Tape, values: np.ndarray, given: np.ndarray, registers: np.ndarray, out: np.ndarray
) -> None:
    """Fill out[case, point, output] for values[point, key] and given[case, value]."""
    for case in range(len(given)):
        for k in range(len(tape.given)):
            registers[tape.given[k]] = given[case, k]
        for point in range(len(values)):
            tape.run(values[point], registers)
            for k in range(len(tape.outputs)):
                out[case, point, k] = registers[tape.outputs[k]]


@dataclass(frozen=True)
class _Register:
    index: int


class _Recorder:
    """Records a tape. It stands in for arithmetic, and computes at once whatever holds no register."""

    def __init__(self) -> None:
        self.numbers: list[float] = []
        self.steps: list[tuple[int, ...]] = []

    def register(self, value: Any = np.nan) -> _Register:
        """Return a register as it is, and put a number into a new one."""
        if isinstance(value, _Register):
            return value
        self.numbers.append(value)
        return _Register(len(self.numbers) - 1)

    def apply(self, op: str, *args: Any) -> Any:
        if not any(isinstance(arg, _Register) for arg in args):
            return apply(op, *args)
        op, args = ("*", (-1.0, *args)) if op == "neg" else (op, args)
        operands, result = [self.register(arg).index for arg in args], self.register()
        self.steps.append((_OPS.index(op), result.index, *operands, 0, 0)[:5])
        return result


class NotFormulas(Exception):
    """The keys change more than the rates' constants and the initial state, or are not plain numbers."""


class Formulas:
    """A scenario's numbers as functions of the values of some keys.

    The tape's outputs are the initial state, the program's constants, 1 or 0 for whether the values are
    valid, and then the `varied` parameters. With strata, the initial state is never varied, and is left out.

    Attributes:
        program: The program of the system, with its dwell times as stages; with strata, that of one stratum.
        varied: The names of the parameters that depend on the keys.
    """

    def __init__(self, scenario: ResolvedScenario, paths: Sequence[Key]) -> None:
        """Record the tape for the keys at these paths, or raise `NotFormulas`."""
        original, recorder = scenario.system, _Recorder()
        free = {_name_of(path, scenario): recorder.register() for path in paths}
        system = staged_system(original)
        system = self._system = stratum_model_of(system).system if system.structure else system
        self._strata, controls = original.stratum_count, system.schedule.controls(system.start)
        self._given = [name for name, value in system.constants.items() if np.ndim(value)] + list(controls)
        symbols: dict[str, Any] = {**system.constants, **{name: recorder.register() for name in self._given}}
        given = [symbols[name].index for name in self._given]

        # "initial S" cannot clash with a parameter's name, which has no space.
        written = {normalise_name(name): value for name, value in scenario.parameters.items()}
        counts = [] if original.structure else [f"initial {name}" for name in original.model.compartments]
        symbols |= dict(zip(counts, original.initial, strict=False))
        written |= {f"initial {normalise_name(name)}": value for name, value in scenario.initial.items()}
        varied = dict(free)
        for name in (*original.constants, *counts):  # Each comes after those that its formula uses.
            if name not in free and isinstance(text := written.get(name), str):
                tree = parsed(text, ())
                if any(use.name in varied for use in names(tree)):
                    varied[name] = fold(tree, symbols | varied, float, recorder.apply)
        if not varied.keys().isdisjoint(_names_used_elsewhere(scenario)):
            raise NotFormulas
        symbols |= varied

        initial = [symbols[name] for name in counts]
        people = reduce(lambda a, b: recorder.apply("+", a, b), initial) if initial else None
        checks = [recorder.apply("<", recorder.apply("abs", value), LARGEST) for value in varied.values()]
        checks += [recorder.apply("<=", 0.0, count) for count in initial]
        checks.append(recorder.apply("<=", people, limits.POPULATION) if initial else 1.0)
        symbolic = replace(system, constants=symbols, schedule=Schedule(moves=system.schedule.moves))
        mean_size = original.initial.sum() / self._strata
        self.program, constants = lower(symbolic, people if initial else mean_size, recorder.apply)

        initial += [0.0] * (len(system.initial) - len(initial)) * bool(initial)  # The later stages are empty.
        self.varied = [name for name in varied if name not in counts]
        is_valid = reduce(lambda a, b: recorder.apply("and", a, b), checks)
        outputs = [*initial, *constants, is_valid, *(varied[name] for name in self.varied)]
        indices = np.array([recorder.register(output).index for output in outputs], np.uint32)
        steps = np.array(recorder.steps, np.uint32).reshape(-1, 5)
        self.tape = Tape(steps, np.array(recorder.numbers, float), np.array(given, np.uint32), indices)
        self._sections = np.cumsum([len(initial), len(constants), 1])

    def evaluate(self, values: np.ndarray, starts: np.ndarray) -> list[np.ndarray]:
        """Return the outputs' four sections, each [piece, point, stratum, output], at values[point, key].

        `starts` are the times at which the pieces of the schedule begin.
        """
        columns = {**self._system.constants, **self._system.schedule.controls(starts[:, None])}
        given = np.empty((len(starts), self._strata, len(self._given)))
        for k, name in enumerate(self._given):
            given[..., k] = columns[name]
        out = np.empty((len(starts) * self._strata, len(values), len(self.tape.outputs)))
        _evaluate(self.tape, values, given.reshape(len(out), -1), self.tape.registers.copy(), out)
        by_piece = out.reshape(len(starts), self._strata, *out.shape[1:]).swapaxes(1, 2)
        return np.split(by_piece, self._sections, axis=-1)


def _name_of(path: Key, scenario: ResolvedScenario) -> str:
    """Return the name of the constant parameter or the initial count at a path, or raise `NotFormulas`.

    A value would take the place of a parameter's formula, and so free it from the interventions on the
    parameters that the formula uses. With strata, N also enters the mixing, and the counts have a remainder.
    """
    system, name = scenario.system, normalise_name(path[-1])
    if len(path) != 2 or system.individuals:
        raise NotFormulas
    if path[0] == "initial" and name in system.model.compartments and not system.structure:
        return f"initial {name}"
    is_formula = isinstance(scenario.parameters.get(path[1], ""), str)
    if path[0] != "parameters" or name not in system.constants or (is_formula and name in system.varying):
        raise NotFormulas
    return name


def _names_used_elsewhere(scenario: ResolvedScenario) -> set[str]:
    """Return every word in the scenario's other values, where a name may fix a time, a move or the strata."""
    values = scenario.values
    others = [table for name, table in values.items() if name not in _TABLES_OF_FORMULAS]
    others += [value for value in scenario.parameters.values() if not isinstance(value, str)]
    others += [values["initial"], "N"] if scenario.system.structure else []
    others += [values["model"].get("disease_free")] if isinstance(values["model"], dict) else []
    return {normalise_name(word) for text in _texts(others) for word in _WORD.findall(text)}


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    for item in (
        value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
    ):
        yield from _texts(item)
