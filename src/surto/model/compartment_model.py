"""A model: compartments, and transitions with rate expressions. No numbers."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib import resources
from types import MappingProxyType
from typing import Any

import numpy as np

from surto import limits
from surto.errors import Key, SurtoError, suggest
from surto.model.expression import Expression, names
from surto.model.flow_graph import FlowGraph
from surto.model.parser import KEYWORDS, NAME, normal, parse
from surto.model.rate_drivers import RateReader
from surto.model.roles import Roles, read_roles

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
    written: tuple[int, ...] = ()
    """The compartments on its two sides, in the order of the text."""
    saturates: bool = False
    """Whether this is a well-mixed rate under the contact rule "any-neighbour". Such a rate is proportional
    to the compartment that loses a person, and every other compartment in it counts possible neighbours."""

    @property
    def key(self) -> Key:
        return ("model", "transitions", self.name) if self.text else ("patches", self.name)


class CompartmentModel:
    """Compartments and parsed transitions, with what follows from them.

    The public `Model` wraps this class.
    """

    compartments: tuple[str, ...]
    transition_texts: Mapping[str, str]
    infected: tuple[str, ...]
    susceptible: tuple[str, ...]
    infections: tuple[str, ...]
    disease_free: Mapping[str, Any]

    declared_keys: tuple[str, ...]
    transitions: tuple[Transition, ...]
    change: np.ndarray  # [transition, compartment]
    is_infected: np.ndarray  # [compartment]
    cases: np.ndarray  # [transition]: what one event adds to the final size
    roles: Roles
    flow_graph: FlowGraph  # of the compartments as the user wrote them, with no stages
    formulas: tuple[tuple[str, Expression], ...]  # the parameters that the graph was read with

    def __init__(
        self,
        compartments: Sequence[str],
        transitions: Mapping[str, str],
        infected: Sequence[str] = (),
        susceptible: Sequence[str] | None = None,
        infections: Sequence[str] | None = None,
        disease_free: Mapping[str, Any] | None = None,
    ) -> None:
        given = {"susceptible": susceptible, "infections": infections, "disease_free": disease_free}
        compartments = _compartments(compartments)
        parsed = _parse_transitions(transitions, compartments)
        infected = _listed(infected, "infected", compartments, "compartment")
        infections = _listed(
            () if infections is None else infections, "infections", transitions, "transition"
        )
        susceptible = _listed(
            () if susceptible is None else susceptible, "susceptible", compartments, "compartment"
        )
        for name in susceptible:
            if name in infected:
                raise SurtoError(f"'{name}' is both susceptible and infected", key=("model", "susceptible"))

        vars(self).update(
            compartments=compartments,
            transition_texts=MappingProxyType(dict(transitions)),
            infected=infected,
            susceptible=susceptible,
            infections=infections,
            disease_free=MappingProxyType(_counts(disease_free, compartments)),
            declared_keys=tuple(key for key, value in given.items() if value is not None),
            transitions=parsed,
            change=np.array([np.subtract(each.gives, each.takes) for each in parsed]),
            is_infected=np.isin(compartments, infected),
        )
        # The cache keeps a copy, since this model's lists are about to change.
        vars(self).update(_transmission(altered(self, parsed), self.declared_keys, ()))
        defaults = {
            "susceptible": self.names_of(self.counted_susceptible),
            "infections": tuple(each.name for each, cases in zip(parsed, self.cases, strict=True) if cases),
        }
        vars(self).update({key: value for key, value in defaults.items() if key not in self.declared_keys})

    def to_table(self, defaults: bool = True) -> dict[str, Any]:
        """The [model] table, with or without the keys that were left to their defaults."""
        lists = [key for key in ("susceptible", "infections") if defaults or key in self.declared_keys]
        found: dict[str, Any] = {
            key: list(getattr(self, key)) for key in ("compartments", "infected", *lists)
        }
        found |= {"disease_free": dict(self.disease_free)} if self.disease_free else {}
        return found | {"transitions": dict(self.transition_texts)}

    @property
    def new_infections(self) -> np.ndarray:
        """[transition, compartment]: the newly infected hosts that one event puts there."""
        return self.roles.new_infections(self.change)

    @property
    def carriers(self) -> set[str]:
        """The compartments of the infected subsystem."""
        return set(self.names_of(self.roles.carries))

    @property
    def counted_susceptible(self) -> np.ndarray:
        """[compartment]: whether it holds susceptible members of a population that the final size counts."""
        if "susceptible" in self.declared_keys:
            return np.isin(self.compartments, self.susceptible)
        return self.roles.is_susceptible & self.roles.is_counted

    def infects(self, transition: Transition) -> bool:
        """Return whether a transition infects a host, or is counted as an infection."""
        change = np.subtract(transition.gives, transition.takes)
        return transition.name in self.infections or bool(self.roles.infections(change).any())

    def names_of(self, chosen: np.ndarray) -> tuple[str, ...]:
        return tuple(name for name, is_chosen in zip(self.compartments, chosen, strict=True) if is_chosen)

    def remainder_compartment(self) -> str:
        """The compartment that takes the rest of a population whose size is given; or none."""
        listed = (
            self.susceptible
            if "susceptible" in self.declared_keys
            else self.names_of(self.counted_susceptible)
        )
        return (*listed, *self.names_of(~self.roles.carries), "")[0]

    def used_names(self) -> set[str]:
        return {use.name for each in self.transitions for use in names(each.rate)}

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Model is immutable")

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_table, (self.to_table(defaults=False),)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CompartmentModel) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        return f"Model({', '.join(f'{key}={value!r}' for key, value in self.to_table().items())})"


def assembled(
    model: CompartmentModel,
    compartments: Sequence[str],
    transitions: Sequence[Transition],
    carries: Any = False,
) -> CompartmentModel:
    """With more compartments, and these transitions: its own first, and then some that are no infections."""
    return altered(
        model,
        transitions,
        compartments=(*model.compartments, *compartments),
        is_infected=np.append(model.is_infected, np.zeros(len(compartments), bool)),
        roles=model.roles.extended(np.zeros(len(compartments), bool) | carries),
        cases=np.pad(model.cases, (0, len(transitions) - len(model.cases))),
    )


def altered(model: CompartmentModel, transitions: Sequence[Transition], /, **fields: Any) -> CompartmentModel:
    """For an engine alone: nothing is checked, and its texts stay the user's."""
    found, change = (
        object.__new__(CompartmentModel),
        np.array([np.subtract(each.gives, each.takes) for each in transitions]),
    )
    vars(found).update(vars(model), transitions=tuple(transitions), change=change, **fields)
    return found


def with_formulas(model: CompartmentModel, formulas: Mapping[str, Expression]) -> CompartmentModel:
    """Return the model, read again with the parameters that depend on the state.

    Each formula comes after those that it uses. One for N says that N is not the sum of the compartments.
    """
    if not formulas and not model.formulas:
        return model
    fields = _transmission(model, model.declared_keys, tuple(formulas.items()))
    return altered(model, model.transitions, **fields)


@lru_cache(maxsize=64)  # a fit or a sweep makes the same model again at each point
def _transmission(
    model: CompartmentModel, declared: tuple[str, ...], formulas: tuple[tuple[str, Expression], ...]
) -> dict[str, Any]:
    """Return the fields of a model that say how infection is passed on."""
    infected, names = model.is_infected, model.compartments
    susceptible = np.isin(names, model.susceptible) & ("susceptible" in declared)
    counted = np.isin(list(model.transition_texts), model.infections) if "infections" in declared else None
    reader = RateReader(names, frozenset(np.flatnonzero(infected).tolist()), dict(formulas))
    graph = FlowGraph(model.transitions, reader, infected, susceptible)
    roles, cases = read_roles(graph, infected, susceptible, counted)
    return {"flow_graph": graph, "roles": roles, "cases": cases, "formulas": formulas}


def builtin_names() -> list[str]:
    return sorted(file.name.removesuffix(".toml") for file in _BUILTIN.iterdir())


@cache
def builtin(name: str) -> CompartmentModel:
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


def _from_table(table: dict[str, Any]) -> CompartmentModel:
    return CompartmentModel(**table)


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


def _counts(given: object, compartments: tuple[str, ...]) -> dict[str, Any]:
    """Check the names in `disease_free`. Its values may use parameters, so a scenario checks those."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        cause = "disease_free must be a table of counts, such as { S = 1000 }"
        raise SurtoError(cause, key=("model", "disease_free"))
    names = _listed(list(given), "disease_free", compartments, "compartment")
    plain = (
        value.tolist() if isinstance(value, np.ndarray | np.generic) else value for value in given.values()
    )
    return dict(zip(names, plain, strict=True))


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


def _parse_transitions(given: object, compartments: tuple[str, ...]) -> tuple[Transition, ...]:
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
    if not takes and not gives:
        raise SurtoError("both sides are empty", quote=text, span=arrow.span(), hint=_FORM)
    counts = (tuple(side[each] for each in compartments) for side in (takes, gives))
    written = tuple(map(compartments.index, [*takes, *gives]))
    return Transition(name, text, next(counts), next(counts), parse(text, colon + 1), written)


def _side(text: str, start: int, stop: int, compartments: tuple[str, ...]) -> Counter[str]:
    counts = Counter[str]()
    for term in text[start:stop].split("+") if text[start:stop].strip() else ():
        span = (start, start + len(term))
        match = _TERM.fullmatch(text, *span)
        if match is None:
            raise SurtoError(
                "a compartment such as 'I' or '2 I' is expected", quote=text, span=span, hint=_FORM
            )
        name = normal(match[2])
        if name not in compartments:
            hint = suggest(name, compartments, "compartments")
            raise SurtoError(f"unknown compartment '{name}'", quote=text, span=match.span(2), hint=hint)
        counts[name] += int(match[1] or 1)
        start += len(term) + 1
    return counts
