"""A transition between compartments, and the parser of its text, such as "S -> I: beta * S * I / N"."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from surto import limits
from surto.errors import Key, SurtoError, suggest
from surto.locale import N_
from surto.model.expression import Expression
from surto.model.parser import NAME, normalise_name, parse

_TERM = re.compile(rf"\s*(?:([1-9][0-9]{{0,2}})\s*\*?\s*)?({NAME})\s*")
_FORM = N_('A transition reads "S -> I: beta * S * I / N"; an empty side is a birth or a death.')


@dataclass(frozen=True)
class Transition:
    """One kind of event: what it removes from and adds to the compartments, and how often it happens."""

    name: str
    text: str
    """The transition as the user wrote it. It is empty for one that surto adds, such as migration."""
    takes: tuple[int, ...]
    """[compartment]: how many individuals one event needs, and removes."""
    gives: tuple[int, ...]
    """[compartment]: how many individuals one event adds."""
    rate: Expression
    written: tuple[int, ...] = ()
    """The indices of the compartments on its two sides, in the order of the text."""
    saturates: bool = False
    """Whether this is a well-mixed rate under the contact rule "any-neighbour". Such a rate is proportional
    to the compartment that loses a person, and every other compartment in it counts possible neighbours."""

    @property
    def key(self) -> Key:
        """The scenario's key that an error in this transition points to."""
        return ("model", "transitions", self.name) if self.text else ("patches", self.name)

    @property
    def change(self) -> np.ndarray:
        """[compartment]: the net change that one event makes."""
        return np.asarray(np.array(self.gives) - np.array(self.takes))

    def widened(self, extra: int, rate: Expression) -> "Transition":
        """Return a copy with a new rate, for a model with `extra` more compartments that it leaves alone."""
        return replace(self, takes=self.takes + (0,) * extra, gives=self.gives + (0,) * extra, rate=rate)


def parse_transitions(table: object, compartments: tuple[str, ...]) -> tuple[Transition, ...]:
    """Parse the [model.transitions] table. An error names the transition that is at fault."""
    key = ("model", "transitions")
    if not isinstance(table, Mapping):
        raise SurtoError(N_("transitions must be a table of names and transitions"), key=key, hint=_FORM)
    if not 0 < (count := len(table)) <= limits.TRANSITIONS:
        cause = N_("a model has 1 to {limit} transitions, not {count}", limit=limits.TRANSITIONS, count=count)
        raise SurtoError(cause, key=key)
    transitions = []
    for name, text in table.items():
        try:
            transitions.append(_parse_transition(name, text, compartments))
        except SurtoError as error:
            error.cause = N_("{cause} in transition '{name}'", cause=error.cause, name=str(name))
            error.key = (*key, str(name))
            raise
    return tuple(transitions)


def _parse_transition(name: object, text: object, compartments: tuple[str, ...]) -> Transition:
    """Parse one transition of the form "SOURCES -> TARGETS: RATE"."""
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w\u0300-\u036f -]*", name):
        raise SurtoError(N_("a name may hold only letters, digits, spaces, _ and -"))
    if not isinstance(text, str):
        raise SurtoError(N_("text in quotes is expected"), hint=_FORM)
    sides, colon, _ = text.partition(":")
    if not (arrow := re.search("->|→", sides)):
        raise SurtoError(N_("the arrow -> is missing"), quote=text, hint=_FORM)
    if not colon:
        raise SurtoError(N_("the colon before the rate is missing"), quote=text, hint=_FORM)
    left = _parse_side(text, 0, arrow.start(), compartments)
    right = _parse_side(text, arrow.end(), len(sides), compartments)
    if not left and not right:
        raise SurtoError(N_("both sides are empty"), quote=text, span=arrow.span(), hint=_FORM)
    takes, gives = (tuple(side[compartment] for compartment in compartments) for side in (left, right))
    written = tuple(map(compartments.index, [*left, *right]))
    return Transition(name, text, takes, gives, parse(text, len(sides) + 1), written)


def _parse_side(text: str, start: int, stop: int, compartments: tuple[str, ...]) -> Counter[str]:
    """Return the count of each compartment in text[start:stop], which is a sum such as "S + 2 I".

    The terms are separated by "+". Each is a compartment's name, after an optional multiplier from 1 to 999
    and an optional "*". An empty side has no terms. `start` follows the terms, so that an error can point at
    one.
    """
    counts = Counter[str]()
    for term in text[start:stop].split("+") if text[start:stop].strip() else ():
        span = (start, start + len(term))
        if not (match := _TERM.fullmatch(text, *span)):
            cause = N_("a compartment such as 'I' or '2 I' is expected")
            raise SurtoError(cause, quote=text, span=span, hint=_FORM)
        if (name := normalise_name(match[2])) not in compartments:
            cause = N_("unknown compartment '{name}'", name=name)
            hint = suggest(name, compartments, N_("compartments"))
            raise SurtoError(cause, quote=text, span=match.span(2), hint=hint)
        counts[name] += int(match[1] or 1)
        start += len(term) + 1
    return counts
