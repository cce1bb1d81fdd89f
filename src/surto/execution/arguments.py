"""What the public calls share: checks on their arguments, progress and warnings."""

import math
import numbers
import secrets
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from surto import limits
from surto.errors import SurtoError, SurtoWarning, suggest
from surto.locale import Message
from surto.locale.attributes import message_attributes
from surto.model.system import System, whole_people
from surto.scenario.resolved import ResolvedScenario

Progress = Callable[[float], None]
"""Called now and then, in the caller's thread, with the share that is done. It may raise, to stop it."""


def choice(name: str, value: object, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise SurtoError(f"unknown {name} '{value}'", hint=suggest(value, choices))
    return value


def whole(name: str, value: object, least: int, most: int) -> int:
    """1e6 will do for a million."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise SurtoError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")
    return int(value)


def positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise SurtoError(f"{name} must be a number above 0, not {value!r}")
    return float(value)


def progress_callback(progress: object) -> Progress:
    if progress is not None and not callable(progress):
        raise SurtoError(f"progress must be a function of the share that is done, not {progress!r}")
    return progress or (lambda share: None)


def issue_warnings(messages: Sequence[Message], depth: int = 0) -> dict[str, str]:
    """Warn the caller of a public function, `depth` calls up; and give the attribute that records it."""
    for message in messages:
        warnings.warn(message, SurtoWarning, stacklevel=3 + depth)
    return message_attributes("warnings", messages)


def progress_between(progress: Progress, first: float, last: float) -> Progress:
    """For a stage that takes the whole work from one share to another."""
    return lambda share: progress(first + share * (last - first))


def checked_seed(seed: object) -> int:
    return secrets.randbelow(2**32) if seed is None else whole("seed", seed, 0, 2**63 - 1)


def check_memory(needed: float, what: str, hint: str) -> None:
    if needed > limits.memory():
        cause = f"{what} would take {needed / 1e9:,.1f} GB of memory; "
        cause += f"the limit here is {limits.memory() / 1e9:,.1f} GB"
        raise SurtoError(cause, hint=hint)


def refuse_tables(scenario: ResolvedScenario, study: str, *tables: str) -> None:
    """And those of individuals."""
    for name in (name for name in ("space", "network", *tables) if name in scenario.values):
        with scenario.locating():
            raise SurtoError(f"{study} cannot take [{name}]", key=(name,), hint="Leave that table out.")


def counted(scenario: ResolvedScenario) -> System:
    """Its system, with whole individuals. 0.29 * 100 is 29, though floating point says otherwise."""
    system, hint = scenario.system, "Round it, or set round_counts = true. Fractions are fine for solve."
    whole = rounded(system)
    if scenario.values.get("round_counts"):
        return whole
    for part, k in np.argwhere(np.abs(system.by_stratum - whole.by_stratum) > 1e-14 * system.initial.sum())[
        :1
    ]:
        name, where = (
            system.model.compartments[k],
            system.structure and f" in {system.structure.called(part)}",
        )
        count = system.by_stratum[part, k]
        cause = f"initial.{name} is {count:.15g}{where or ''}, but chance acts on whole individuals"
        raise SurtoError(cause, key=("initial", name), hint=hint)
    for move, made in zip(system.schedule.moves, whole.schedule.moves, strict=True):
        if abs(move.amount - made.amount) > 1e-14 * move.amount:
            cause = f"'{move.name}' moves {move.amount:.15g} people, but chance acts on whole individuals"
            raise SurtoError(cause, key=("interventions",), hint=hint)
    return whole


def rounded(system: System) -> System:
    """Return the system with whole people in its initial state and its moves."""
    moves = tuple(
        move if move.is_fraction else replace(move, amount=float(whole_people(move.amount)))
        for move in system.schedule.moves
    )
    counts, schedule = whole_people(system.by_stratum), replace(system.schedule, moves=moves)
    structure = system.structure and replace(system.structure, initial=counts)
    return replace(system, initial=counts.sum(axis=0), schedule=schedule, structure=structure)
