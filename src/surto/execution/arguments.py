"""What the public calls share: checks on their arguments, progress callbacks and warnings."""

import math
import numbers
import secrets
import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from surto import limits
from surto.errors import SurtoError, SurtoWarning, suggest
from surto.locale import N_, Message
from surto.locale.attributes import message_attributes
from surto.model.system import System, whole_people
from surto.scenario.resolved import ResolvedScenario

Progress = Callable[[float], None]
"""Called now and then, in the caller's thread, with the share that is done. It may raise, to cancel."""

_ROUND_IT = N_("Round it, or set round_counts = true. Fractions are fine for solve.")


def choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of the choices, or raise a `SurtoError` that calls the argument `name`."""
    if not isinstance(value, str) or value not in choices:
        cause = N_("unknown {name} '{value}'", name=name, value=str(value))
        raise SurtoError(cause, hint=suggest(value, choices))
    return value


def whole_number(name: str, value: object, least: int, most: int) -> int:
    """Return `value` as an int from `least` to `most`, or raise a `SurtoError` that calls it `name`.

    A float with no fraction, such as 1e6, is accepted. A boolean is not.
    """
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        cause = N_(
            "{name} must be a whole number from {least} to {most:,}, not {value}",
            name=name,
            least=least,
            most=most,
            value=repr(value),
        )
        raise SurtoError(cause)
    return int(value)


def positive(name: str, value: object) -> float:
    """Return the value of the argument `name`, which must be a finite number above 0."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise SurtoError(N_("{name} must be a number above 0, not {value}", name=name, value=repr(value)))
    return float(value)


def number_array(name: str, value: Any, labels: Sequence[str], max_axes: int) -> np.ndarray:
    """Return an argument as a contiguous array of floats, whose last axis has an item for each label."""
    try:
        array = np.asarray(value).astype(float, "C", "same_kind", copy=False)
    except (TypeError, ValueError):
        raise SurtoError(
            N_("{name} must be an array of numbers, not {value}", name=name, value=repr(value)[:40])
        ) from None
    if not 0 < array.ndim <= max_axes or array.shape[-1] != len(labels):
        listed = ", ".join([*labels[:8], *["…"] * (len(labels) > 8)])
        cause = N_(
            "{name} has the shape {shape}, and needs {count:,} numbers: [{labels}]",
            name=name,
            shape=str(array.shape),
            count=len(labels),
            labels=listed,
        )
        raise SurtoError(
            cause, hint=N_("It may also have a row of those for each point.") if max_axes > 1 else None
        )
    return array


def checked_seed(seed: object) -> int:
    """Return the seed that was given, or draw one if it is None."""
    return secrets.randbelow(2**32) if seed is None else whole_number("seed", seed, 0, 2**63 - 1)


def progress_callback(progress: object) -> Progress:
    """Return the user's progress callback, or one that does nothing if it is None."""
    if progress is not None and not callable(progress):
        cause = N_("progress must be a function of the share that is done, not {value}", value=repr(progress))
        raise SurtoError(cause)
    return progress or (lambda share: None)


def progress_between(progress: Progress, first: float, last: float) -> Progress:
    """Return the callback for a stage that takes the whole work from the share `first` to `last`."""
    return lambda share: progress(first + share * (last - first))


def issue_warnings(messages: Sequence[Message], depth: int = 0) -> dict[str, str]:
    """Warn the caller of a public function, and return the dataset attributes that record the warnings.

    `depth` is the number of calls that stand between the public function and this one.
    """
    for message in messages:
        warnings.warn(message, SurtoWarning, stacklevel=3 + depth)
    return message_attributes("warnings", messages)


def check_memory(needed: float, what: Message, hint: Message) -> None:
    """Refuse work that needs more bytes than the limit. `what` is a noun phrase for what would be stored."""
    if needed > limits.memory():
        cause = N_(
            "{what} would take {needed:,.1f} GB of memory; the limit here is {limit:,.1f} GB",
            what=what,
            needed=needed / 1e9,
            limit=limits.memory() / 1e9,
        )
        raise SurtoError(cause, hint=hint)


def whole_people_system(scenario: ResolvedScenario) -> System:
    """Return the scenario's system with whole people, as stochastic methods need it.

    A fractional count is an error unless the scenario sets `round_counts`. Floating-point error is forgiven,
    so 0.29 * 100 is 29.
    """
    system, integer_system = scenario.system, rounded(scenario.system)
    if scenario.values.get("round_counts"):
        return integer_system
    is_fractional = (
        np.abs(system.initial_by_stratum - integer_system.initial_by_stratum) > 1e-14 * system.initial.sum()
    )
    for stratum, compartment in np.argwhere(is_fractional):
        name, count = (
            system.model.compartments[compartment],
            f"{system.initial_by_stratum[stratum, compartment]:.15g}",
        )
        if system.structure:
            count = N_("{count} in {stratum}", count=count, stratum=system.structure.stratum_label(stratum))
        cause = N_("initial.{name} is {count}, but chance acts on whole individuals", name=name, count=count)
        raise SurtoError(cause, key=("initial", name), hint=_ROUND_IT)
    for move, integer_move in zip(system.schedule.moves, integer_system.schedule.moves, strict=True):
        if abs(move.amount - integer_move.amount) > 1e-14 * move.amount:
            name, count = move.name, f"{move.amount:.15g}"
            cause = N_(
                "'{name}' moves {count} people, but chance acts on whole individuals", name=name, count=count
            )
            raise SurtoError(cause, key=("interventions",), hint=_ROUND_IT)
    return integer_system


def rounded(system: System) -> System:
    """Return the system with whole people in its initial state and in its interventions' moves.

    Each stratum's counts are rounded, and then summed for the totals. A move of a fraction is left as it is.
    """
    moves = tuple(
        move if move.is_fraction else replace(move, amount=float(whole_people(move.amount)))
        for move in system.schedule.moves
    )
    counts, schedule = whole_people(system.initial_by_stratum), replace(system.schedule, moves=moves)
    structure = system.structure and replace(system.structure, initial=counts)
    return replace(system, initial=counts.sum(axis=0), schedule=schedule, structure=structure)
