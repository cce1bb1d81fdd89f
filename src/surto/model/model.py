"""A model: compartments, and transitions with rate expressions. No numbers."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from types import MappingProxyType
from typing import Any

import numpy as np

from surto import limits
from surto.errors import Key, SurtoError, suggest
from surto.model.expression import Expression, names
from surto.model.parser import KEYWORDS, NAME, normal, parse

_RESULT_NAMES = frozenset(
    "run time date transition group patch outbreak statistic outcome bin event sample "  # noqa: SIM905
    "events final_size duration peak peak_time major censored prevalence Rt histogram bin_start bin_width "
    "sample_prevalence sample_major event_run event_time event_transition "
    "compartment count_value count_law outbreak_law final_size_value final_size_law final_size_tail "
    "duration_value duration_cdf peak_value peak_law "
    "quasi_stationary_law extinction_time first_passage".split()
)
_TERM = re.compile(rf"\s*(?:([1-9][0-9]{{0,2}})\s*\*?\s*)?({NAME})\s*")
_FORM = 'A transition reads "S -> I: beta * S * I / N"; an empty side is a birth or a death.'


@dataclass(frozen=True)
class Transition:
    name: str
    text: str
    takes: tuple[int, ...]
    """How many it needs, and takes, from each compartment."""
    gives: tuple[int, ...]
    rate: Expression

    @property
    def key(self) -> Key:
        return ("model", "transitions", self.name) if self.text else ("patches", self.name)


class Model:
    """Compartments and the transitions between them, with the keys of a file's [model] table.

    >>> Model(compartments=["S", "I"], infected=["I"],
    ...       transitions={"infection": "S -> I: beta * S * I / N"})
    """

    compartments: tuple[str, ...]
    transitions: Mapping[str, str]
    infected: tuple[str, ...]
    susceptible: tuple[str, ...]
    infections: tuple[str, ...]

    _declared: tuple[str, ...]
    _transitions: tuple[Transition, ...]
    _change: np.ndarray  # [transition, compartment]
    _is_infected: np.ndarray  # [compartment]
    _cases: np.ndarray  # [transition]: what one event adds to the final size

    def __init__(
        self,
        *,
        compartments: Sequence[str],
        transitions: Mapping[str, str],
        infected: Sequence[str] = (),
        susceptible: Sequence[str] | None = None,
        infections: Sequence[str] | None = None,
    ) -> None:
        declared = ("susceptible",) * (susceptible is not None) + ("infections",) * (infections is not None)
        compartments = _compartments(compartments)
        parsed = _transitions(transitions, compartments)
        infected = _listed(infected, "infected", compartments, "compartment")
        change = np.array([np.subtract(each.gives, each.takes) for each in parsed])
        is_infected = np.isin(compartments, infected)
        rise = change @ is_infected

        if infections is None:
            infections = [each.name for each, up in zip(parsed, rise, strict=True) if up > 0]
        infections = _listed(infections, "infections", transitions, "transition")
        is_infection = np.array([each.name in infections for each in parsed])

        if susceptible is None:
            sources = (change[is_infection] < 0).any(axis=0) & ~is_infected
            susceptible = [name for name, source in zip(compartments, sources, strict=True) if source]
        susceptible = _listed(susceptible, "susceptible", compartments, "compartment")
        for name in susceptible:
            if name in infected:
                raise SurtoError(f"'{name}' is both susceptible and infected", key=("model", "susceptible"))

        vars(self).update(
            compartments=compartments,
            transitions=MappingProxyType(dict(transitions)),
            infected=infected,
            susceptible=susceptible,
            infections=infections,
            _declared=declared,
            _transitions=parsed,
            _change=change,
            _is_infected=is_infected,
            _cases=is_infection * np.maximum(rise, 1),
        )

    def _table(self, defaults: bool = True) -> dict[str, Any]:
        """The [model] table, with or without the keys that were left to their defaults."""
        lists = ["compartments", "infected", *(("susceptible", "infections") if defaults else self._declared)]
        return {key: list(getattr(self, key)) for key in lists} | {"transitions": dict(self.transitions)}

    def _remainder(self) -> str:
        """The compartment that takes the rest of a population whose size is given; or none."""
        return (*self.susceptible, *(name for name in self.compartments if name not in self.infected), "")[0]

    def _uses(self) -> set[str]:
        return {use.name for each in self._transitions for use in names(each.rate)}

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Model is immutable")

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_table, (self._table(defaults=False),)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        return f"Model({', '.join(f'{key}={value!r}' for key, value in self._table().items())})"


def assembled(
    model: Model, compartments: Sequence[str], transitions: Sequence[Transition], also_infected: Any = False
) -> Model:
    """With more compartments, and these transitions: its own first, and then some that are no infections."""
    return altered(
        model,
        transitions,
        compartments=(*model.compartments, *compartments),
        _is_infected=np.append(model._is_infected, np.zeros(len(compartments), bool) | also_infected),
        _cases=np.pad(model._cases, (0, len(transitions) - len(model._cases))),
    )


def altered(model: Model, transitions: Sequence[Transition], /, **fields: Any) -> Model:
    """For an engine alone: nothing is checked, and its texts stay the user's."""
    found, change = (
        object.__new__(Model),
        np.array([np.subtract(each.gives, each.takes) for each in transitions]),
    )
    vars(found).update(vars(model), _transitions=tuple(transitions), _change=change, **fields)
    return found


def builtin_names() -> list[str]:
    return sorted(file.name.removesuffix(".toml") for file in _BUILTIN.iterdir())


@cache
def builtin(name: str) -> Model:
    if name not in builtin_names():
        raise SurtoError(
            f"unknown model '{name}'", key=("model",), hint=suggest(name, builtin_names(), "built-in models")
        )
    return _from_table(tomllib.loads((_BUILTIN / f"{name}.toml").read_text("utf-8"))["model"])


def is_free(name: str) -> bool:
    return name not in ("t", "pi", *KEYWORDS) and name not in _RESULT_NAMES


def check_name(name: str, key: Key) -> None:
    """Refuse what cannot name a compartment or a parameter."""
    if not re.fullmatch(NAME, name):
        cause = f"'{name}' is not a name: use letters, digits and _, with no digit first"
    elif name in ("t", "pi", *KEYWORDS):
        cause = f"the name '{name}' is reserved: it has its own meaning in expressions"
    elif name in _RESULT_NAMES:
        cause = f"the name '{name}' is reserved: results use it for a variable or a dimension"
    else:
        return
    raise SurtoError(cause, key=key, hint="Choose another name.")


_BUILTIN = resources.files("surto.model") / "builtin"


def _from_table(table: dict[str, Any]) -> Model:
    return Model(**table)


def _listed(given: object, field: str, known: Iterable[str] | None = None, kind: str = "") -> tuple[str, ...]:
    key = ("model", field)
    if not isinstance(given, list | tuple) or not all(isinstance(name, str) for name in given):
        raise SurtoError(f'{field} must be a list of names, such as ["A", "B"]', key=key)
    listed = tuple(given if kind == "transition" else map(normal, given))
    for name, count in Counter(listed).items():
        if count > 1:
            raise SurtoError(f"'{name}' is listed twice in {field}", key=key)
        if known is not None and name not in known:
            raise SurtoError(
                f"unknown {kind} '{name}' in {field}", key=key, hint=suggest(name, known, kind + "s")
            )
    return listed


def _compartments(given: object) -> tuple[str, ...]:
    key = ("model", "compartments")
    compartments = _listed(given, "compartments")
    if not 0 < len(compartments) <= limits.COMPARTMENTS:
        raise SurtoError(
            f"a model has 1 to {limits.COMPARTMENTS} compartments, not {len(compartments)}", key=key
        )
    for name in compartments:
        check_name(name, key)
    return compartments


def _transitions(given: object, compartments: tuple[str, ...]) -> tuple[Transition, ...]:
    key = ("model", "transitions")
    if not isinstance(given, Mapping):
        raise SurtoError("transitions must be a table of names and transitions", key=key, hint=_FORM)
    if not 0 < len(given) <= limits.TRANSITIONS:
        raise SurtoError(f"a model has 1 to {limits.TRANSITIONS} transitions, not {len(given)}", key=key)
    parsed = []
    for name, text in given.items():
        try:
            parsed.append(_transition(name, text, compartments))
        except SurtoError as error:
            error.cause += f" in transition '{name}'"
            error.key = (*key, str(name))
            raise
    return tuple(parsed)


def _transition(name: object, text: object, compartments: tuple[str, ...]) -> Transition:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w\u0300-\u036f -]*", name):
        raise SurtoError("a name may hold only letters, digits, spaces, _ and -")
    if not isinstance(text, str):
        raise SurtoError("text in quotes is expected", hint=_FORM)
    colon = text.find(":")
    arrow = re.search("->|→", text if colon < 0 else text[:colon])
    if arrow is None or colon < 0:
        raise SurtoError(
            f"the {'arrow ->' if arrow is None else 'colon before the rate'} is missing",
            quote=text,
            hint=_FORM,
        )
    takes = _side(text, 0, arrow.start(), compartments)
    gives = _side(text, arrow.end(), colon, compartments)
    if not any(takes) and not any(gives):
        raise SurtoError("both sides are empty", quote=text, span=arrow.span(), hint=_FORM)
    return Transition(name, text, takes, gives, parse(text, colon + 1))


def _side(text: str, start: int, stop: int, compartments: tuple[str, ...]) -> tuple[int, ...]:
    counts = dict.fromkeys(compartments, 0)
    for term in text[start:stop].split("+") if text[start:stop].strip() else ():
        span = (start, start + len(term))
        match = _TERM.fullmatch(text, *span)
        if match is None:
            raise SurtoError(
                "a compartment such as 'I' or '2 I' is expected", quote=text, span=span, hint=_FORM
            )
        name = normal(match[2])
        if name not in counts:
            hint = suggest(name, compartments, "compartments")
            raise SurtoError(f"unknown compartment '{name}'", quote=text, span=match.span(2), hint=hint)
        counts[name] += int(match[1] or 1)
        start += len(term) + 1
    return tuple(counts.values())
