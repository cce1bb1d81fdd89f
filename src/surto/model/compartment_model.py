"""`CompartmentModel`: compartments and transitions with rate expressions, but no numbers."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, lru_cache
from importlib import resources
from types import MappingProxyType
from typing import Any

import numpy as np

from surto import limits
from surto.errors import Key, SurtoError, suggest
from surto.locale import N_
from surto.model.expression import Expression, names
from surto.model.flow_graph import FlowGraph, indices
from surto.model.parser import KEYWORDS, NAME, normalise_name
from surto.model.rate_drivers import RateReader
from surto.model.roles import Roles, read_roles
from surto.model.transition import Transition, parse_transitions

_BUILTIN = resources.files("surto.model") / "builtin"
_EXPRESSION_NAMES = ("t", "pi", *KEYWORDS)

_RESULT_NAMES = frozenset(
    "run time date transition group patch outbreak statistic outcome bin event sample "  # noqa: SIM905
    "events final_size duration peak peak_time major censored prevalence Rt histogram bin_start bin_width "
    "sample_prevalence sample_major event_run event_time event_transition "
    "compartment count_value count_law outbreak_law final_size_value final_size_law final_size_tail "
    "duration_value duration_cdf peak_value peak_law "
    "quasi_stationary_law extinction_time first_passage".split()
)
"""The variables and dimensions of results, which no compartment or parameter may be named after."""


class CompartmentModel:
    """Compartments and parsed transitions, with the roles in transmission that follow from them.

    The arguments are those of the public `Model`, which wraps this class. A model is immutable. It is
    compared, hashed and pickled by its [model] table alone, which ignores whatever `altered` did to its
    rates.
    """

    compartments: tuple[str, ...]
    transition_texts: Mapping[str, str]
    infected: tuple[str, ...]
    susceptible: tuple[str, ...]
    infections: tuple[str, ...]
    disease_free: Mapping[str, Any]

    declared_keys: tuple[str, ...]
    """Which of "susceptible", "infections" and "disease_free" the user gave, rather than left to default."""
    transitions: tuple[Transition, ...]
    change: np.ndarray
    """[transition, compartment]: the stoichiometry, which is the net change that one event makes."""
    is_infected: np.ndarray
    """[compartment]: whether it is listed in `infected`, and so counts towards the prevalence."""
    cases: np.ndarray
    """[transition]: what one event adds to the final size."""
    roles: Roles
    flow_graph: FlowGraph
    """The graph of the compartments as the user wrote them, with no stages."""
    formulas: tuple[tuple[str, Expression], ...]
    """The state-dependent parameters that the graph was read with: see `with_formulas`."""

    def __init__(
        self,
        compartments: Sequence[str],
        transitions: Mapping[str, str],
        infected: Sequence[str] = (),
        susceptible: Sequence[str] | None = None,
        infections: Sequence[str] | None = None,
        disease_free: Mapping[str, Any] | None = None,
    ) -> None:
        optional = {"susceptible": susceptible, "infections": infections, "disease_free": disease_free}
        compartments = _checked_compartments(compartments)
        parsed = parse_transitions(transitions, compartments)
        infected = _checked_names(infected, "infected", compartments)
        infections = () if infections is None else _checked_names(infections, "infections", transitions)
        susceptible = () if susceptible is None else _checked_names(susceptible, "susceptible", compartments)
        for name in susceptible:
            if name in infected:
                cause = N_("'{name}' is both susceptible and infected", name=name)
                raise SurtoError(cause, key=("model", "susceptible"))

        vars(self).update(
            compartments=compartments,
            transition_texts=MappingProxyType(dict(transitions)),
            infected=infected,
            susceptible=susceptible,
            infections=infections,
            disease_free=MappingProxyType(_checked_disease_free(disease_free, compartments)),
            declared_keys=tuple(key for key, value in optional.items() if value is not None),
            transitions=parsed,
            change=np.array([transition.change for transition in parsed]),
            is_infected=np.isin(compartments, infected),
        )
        # The cache keeps a copy, since this model's lists are about to change.
        vars(self).update(_transmission_fields(altered(self, parsed), self.declared_keys, ()))
        defaults = {
            "susceptible": self.names_of(self.counted_susceptible),
            "infections": tuple(each.name for each, cases in zip(parsed, self.cases, strict=True) if cases),
        }
        vars(self).update({key: value for key, value in defaults.items() if key not in self.declared_keys})

    def to_table(self, defaults: bool = True) -> dict[str, Any]:
        """Return the [model] table, with or without the keys that were left to their defaults."""
        lists = [key for key in ("susceptible", "infections") if defaults or key in self.declared_keys]
        table: dict[str, Any] = {key: list(vars(self)[key]) for key in ("compartments", "infected", *lists)}
        table |= {"disease_free": dict(self.disease_free)} if self.disease_free else {}
        return table | {"transitions": dict(self.transition_texts)}

    @property
    def new_infections(self) -> np.ndarray:
        """[transition, compartment]: the newly infected hosts that one event puts there."""
        return self.roles.new_infections(self.change)

    @property
    def carriers(self) -> set[str]:
        """The compartments of the infected subsystem: all that hold infection, listed or not."""
        return set(self.names_of(self.roles.carries))

    @property
    def counted_susceptible(self) -> np.ndarray:
        """[compartment]: whether it holds susceptible members of a population that the final size counts."""
        if "susceptible" in self.declared_keys:
            return np.isin(self.compartments, self.susceptible)
        return np.asarray(self.roles.is_susceptible & self.roles.is_counted)

    def infects(self, transition: Transition) -> bool:
        """Return whether a transition infects a host, or is counted as an infection."""
        return transition.name in self.infections or bool(self.roles.infections(transition.change).any())

    def names_of(self, mask: np.ndarray) -> tuple[str, ...]:
        """Return the names of the compartments that are true in mask[compartment]."""
        return tuple(name for name, is_chosen in zip(self.compartments, mask, strict=True) if is_chosen)

    def remainder_compartment(self) -> str:
        """Return the compartment that takes the rest of a population whose size is given.

        It is the first susceptible compartment, or else the first outside the infected subsystem, or else "".
        """
        is_declared = "susceptible" in self.declared_keys
        susceptible = self.susceptible if is_declared else self.names_of(self.counted_susceptible)
        return (*susceptible, *self.names_of(~self.roles.carries), "")[0]

    def used_names(self) -> set[str]:
        """Return every name that appears in a rate."""
        return {use.name for transition in self.transitions for use in names(transition.rate)}

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Model is immutable")

    def __reduce__(self) -> tuple[object, ...]:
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
    carries: np.ndarray | bool = False,
) -> CompartmentModel:
    """Return a copy of the model with more compartments, which belong to no population.

    Args:
        model: The model to extend.
        compartments: The names of the added compartments.
        transitions: One for each of the model's transitions, and then any more, which add no cases.
        carries: Whether each added compartment is in the infected subsystem.
    """
    return altered(
        model,
        transitions,
        compartments=(*model.compartments, *compartments),
        is_infected=np.append(model.is_infected, np.zeros(len(compartments), bool)),
        roles=model.roles.extended(np.zeros(len(compartments), bool) | carries),
        cases=np.pad(model.cases, (0, len(transitions) - len(model.cases))),
    )


def altered(model: CompartmentModel, transitions: Sequence[Transition], **fields: object) -> CompartmentModel:
    """Return a copy of the model with other transitions and fields, for an engine's own use.

    The values are not checked, and the roles and `transition_texts` stay as they were unless they are given.

    Raises:
        TypeError: If a keyword is not a field of the model.
    """
    if unknown := fields.keys() - vars(model).keys():
        raise TypeError(f"a CompartmentModel has no field {min(unknown)!r}")
    copy = object.__new__(CompartmentModel)
    change = np.array([transition.change for transition in transitions])
    vars(copy).update(vars(model), transitions=tuple(transitions), change=change, **fields)
    return copy


def with_formulas(model: CompartmentModel, formulas: Mapping[str, Expression]) -> CompartmentModel:
    """Return the model with its roles read again, given the parameters that depend on the state.

    Each formula comes after those that it uses. A formula for N says that N is not the sum of the
    compartments.

    The roles, such as which compartments hold infection, follow from the compartments that drive each rate,
    and a parameter such as force = "beta * I / N" hides those until its formula is known.
    """
    if not formulas and not model.formulas:
        return model
    fields = _transmission_fields(model, model.declared_keys, tuple(formulas.items()))
    return altered(model, model.transitions, **fields)


@lru_cache(maxsize=64)  # a fit or a sweep makes the same model again at each point
def _transmission_fields(
    model: CompartmentModel, declared: tuple[str, ...], formulas: tuple[tuple[str, Expression], ...]
) -> dict[str, object]:
    """Return the model's fields that say how infection is passed on, as they are read from its rates.

    `declared` is the model's `declared_keys`: its lists `susceptible` and `infections` are used only if the
    user gave them. `formulas` holds the name and the expression of each parameter that depends on the state.
    """
    infected, compartments = model.is_infected, model.compartments
    susceptible = np.isin(compartments, model.susceptible) & ("susceptible" in declared)
    counted = np.isin(list(model.transition_texts), model.infections) if "infections" in declared else None
    reader = RateReader(compartments, indices(infected), dict(formulas))
    graph = FlowGraph(model.transitions, reader, infected, susceptible)
    roles, cases = read_roles(graph, infected, susceptible, counted)
    return {"flow_graph": graph, "roles": roles, "cases": cases, "formulas": formulas}


def builtin_names() -> list[str]:
    return sorted(file.name.removesuffix(".toml") for file in _BUILTIN.iterdir())


@cache
def builtin(name: str) -> CompartmentModel:
    """Return the built-in model of this name, from its file in builtin/."""
    if name not in builtin_names():
        hint = suggest(name, builtin_names(), N_("built-in models"))
        raise SurtoError(N_("unknown model '{name}'", name=name), key=("model",), hint=hint)
    return _from_table(tomllib.loads((_BUILTIN / f"{name}.toml").read_text("utf-8"))["model"])


def is_unreserved(name: str) -> bool:
    """Return whether a name is free for a compartment or a parameter, rather than reserved."""
    return name not in _EXPRESSION_NAMES and name not in _RESULT_NAMES


def check_name(name: str, key: Key) -> None:
    """Raise a `SurtoError` at `key` if the text cannot name a compartment or a parameter."""
    if not re.fullmatch(NAME, name):
        cause = N_("'{name}' is not a name: use letters, digits and _, with no digit first", name=name)
    elif name in _EXPRESSION_NAMES:
        cause = N_("the name '{name}' is reserved: it has its own meaning in expressions", name=name)
    elif name in _RESULT_NAMES:
        cause = N_("the name '{name}' is reserved: results use it for a variable or a dimension", name=name)
    else:
        return
    raise SurtoError(cause, key=key, hint=N_("Choose another name."))


def _from_table(table: dict[str, Any]) -> CompartmentModel:
    """Build a model from a [model] table. Pickle calls this, since it cannot pass keyword arguments."""
    return CompartmentModel(**table)


def _checked_names(value: object, field: str, known: Iterable[str] | None = None) -> tuple[str, ...]:
    """Return a list of the [model] table as a tuple, if its names are distinct and all among `known`.

    The field "infections" lists transitions. The other fields list compartments, whose names are normalised.
    """
    key, of_transitions = ("model", field), field == "infections"
    if not isinstance(value, list | tuple) or not all(isinstance(name, str) for name in value):
        raise SurtoError(N_('{field} must be a list of names, such as ["A", "B"]', field=field), key=key)
    listed = tuple(value if of_transitions else map(normalise_name, value))
    for name, count in Counter(listed).items():
        if count > 1:
            raise SurtoError(N_("'{name}' is listed twice in {field}", name=name, field=field), key=key)
        if known is not None and name not in known:
            if of_transitions:
                cause = N_("unknown transition '{name}' in {field}", name=name, field=field)
                raise SurtoError(cause, key=key, hint=suggest(name, known, N_("transitions")))
            cause = N_("unknown compartment '{name}' in {field}", name=name, field=field)
            raise SurtoError(cause, key=key, hint=suggest(name, known, N_("compartments")))
    return listed


def _checked_disease_free(table: object, compartments: tuple[str, ...]) -> dict[str, object]:
    """Check the names in `disease_free`. Its values may use parameters, so a scenario checks those."""
    if table is None:
        return {}
    if not isinstance(table, Mapping) or not all(isinstance(name, str) for name in table):
        cause = N_("disease_free must be a table of counts, such as {example}", example="{ S = 1000 }")
        raise SurtoError(cause, key=("model", "disease_free"))
    counts = (x.tolist() if isinstance(x, np.ndarray | np.generic) else x for x in table.values())
    return dict(zip(_checked_names(list(table), "disease_free", compartments), counts, strict=True))


def _checked_compartments(value: object) -> tuple[str, ...]:
    """Return the compartments, if there are not too many and each name is allowed."""
    key, limit = ("model", "compartments"), limits.COMPARTMENTS
    compartments = _checked_names(value, "compartments")
    if not 0 < len(compartments) <= limit:
        cause = N_("a model has 1 to {limit} compartments, not {count}", limit=limit, count=len(compartments))
        raise SurtoError(cause, key=key)
    for name in compartments:
        check_name(name, key)
    return compartments
