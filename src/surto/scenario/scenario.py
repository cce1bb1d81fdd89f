"""A scenario: a model with parameters, an initial state and a time span."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from surto import limits
from surto.errors import Key, SurtoError
from surto.io.toml import Document
from surto.model.individuals import Network
from surto.model.model import Model
from surto.model.parser import normal
from surto.model.reproduction import THRESHOLDS, Reproduction
from surto.model.system import System
from surto.scenario import dotted_keys, sweeps
from surto.scenario.graphs import OF_EDGES
from surto.scenario.groups_and_patches import Places, read_groups, read_patches
from surto.scenario.quantities import Uneven
from surto.scenario.resolve import Resolver
from surto.scenario.sbml_import import is_sbml, with_sbml
from surto.scenario.schema import FORMAT, ScenarioTable, as_given, read_table
from surto.scenario.strata import without_files
from surto.scenario.stratum_values import Parts

_OPTIONAL = ("interventions", "sweep", "fit", "stays", "outputs")
_KEPT_PLACES = 16


@dataclass(frozen=True)
class Origin:
    """Where a scenario's values came from, so that an error can point there."""

    document: Document | None = None
    replaced: tuple[Key, ...] = ()
    may_be_idle: frozenset[str] = frozenset()
    folder: Path | None = Path()
    """Of the file: the paths in it start from there. Mere text has none, and may name no file."""
    places: dict[str, Places] = field(default_factory=dict, compare=False)
    """What was read for [groups] and [patches]. A changed copy shares it, and reads no file again."""
    notes: tuple[str, ...] = ()
    """Of the SBML reader."""

    def is_replaced(self, key: Key) -> bool:
        return any(each == key[: len(each)] for each in self.replaced)

    def path(self, key: Key, given: str) -> Path:
        """A path that was given in place of the file's own is looked for in the working folder first."""
        path = Path(os.path.expanduser(given))  # noqa: PTH111
        if self.folder is None:
            if self.is_replaced(key):
                return path
            hint = "Write its values in the scenario itself."
            raise SurtoError("a scenario that is given as text cannot name a file", key=key, hint=hint)
        beside = self.folder / path
        if self.is_replaced(key) and (os.path.lexists(path) or not os.path.lexists(beside)):
            return path
        return path if self.folder == Path.cwd() else beside

    def parts(self, table: ScenarioTable) -> Parts | None:
        if not (table.groups or table.patches):
            return None
        return Parts(self._places(table.patches, read_patches), self._places(table.groups, read_groups))

    def _places(self, table: Any, read: Callable[..., Places]) -> Places | None:
        if table is None:
            return None
        name = repr([each for each in table if each[0] not in ("migration", "commuting", "balance")])
        found = self.places.get(name) or read(table, self.path)
        return self.places.setdefault(name, found) if len(self.places) < _KEPT_PLACES else found


class Scenario:
    """An outbreak, described with the keys of a scenario file. Immutable: see `replace`.

    >>> Scenario(model="sir", parameters={"beta": 0.5, "gamma": 0.2},
    ...          initial={"S": 999, "I": 1}, time={"end": 160})

    The other keys are `title`, `outbreak_threshold`, `round_counts`, `interventions` (a list of mappings),
    `groups`, `patches`, `space`, `network`, `stays`, `sweep`, `fit`, `outputs` and `format`. `model` is a
    built-in name, an SBML file, a `Model`, or a mapping.
    """

    title: str
    model: Model
    parameters: Mapping[str, Any]
    initial: Mapping[str, Any]
    time: Mapping[str, Any]
    outbreak_threshold: float

    _values: dict[str, Any]
    _origin: Origin
    _system: System
    _parts: Parts | None

    def __init__(self, **keys: Any) -> None:
        self._fill(keys, Origin())

    def replace(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with other values at these dotted keys. A bare name means a parameter.

        >>> flu.replace({"beta": 0.3, "initial.I": 5, "time.end": 400})
        """
        if not isinstance(changes, Mapping):
            raise SurtoError('replace takes a mapping of keys to values, such as {"beta": 0.3}')
        values, changed = self._changed(changes)
        replaced = (*self._origin.replaced, *changed)
        return build(values, replace(self._origin, replaced=replaced, may_be_idle=frozenset(self.parameters)))

    @staticmethod
    def from_toml(text: str) -> "Scenario":
        """The scenario that a file with this text would hold. It can name no file, so none is read."""
        if not isinstance(text, str):
            raise SurtoError(f"a scenario's text is expected, not {type(text).__name__}")
        if len(text) > limits.FILE_BYTES:
            raise SurtoError(f"a scenario's text may have up to {limits.FILE_BYTES:,} characters")
        document = Document("scenario", text.removeprefix("\ufeff").replace("\r\n", "\n"))
        return build(document.values(), Origin(document, folder=None))

    def to_toml(self) -> str:
        """The text of a scenario file, with the values of any file but a fit's data. No parameter is idle."""
        import tomli_w

        idle = Resolver(*read_table(self._values), self._origin.path, parts=self._parts).idle(())
        parameters = {name: value for name, value in self.parameters.items() if normal(name) not in idle}
        return tomli_w.dumps({**self._whole, "parameters": parameters})

    def _many(self, changes: Mapping[str, Any], points: int) -> tuple[System, np.ndarray]:
        """The system of these points, given as `Many` numbers; and which of them `replace` would accept."""
        values, changed = self._changed(changes)
        if any(is_sbml(x) for x in changes.values()):
            raise Uneven
        if all(key[0] != "model" for key in changed):
            values["model"] = values["model"] if isinstance(values["model"], str) else self.model
        if any(values.get(name) is not None for name in ("groups", "patches", "space", "network")):
            raise Uneven
        resolver = Resolver(*read_table(values), self._origin.path, (points,))
        resolver.check_used(self.parameters)
        return resolver.system, resolver.sound

    def _changed(self, changes: Mapping[str, Any]) -> tuple[dict[str, Any], list[Key]]:
        values = dotted_keys.copied(self._values)
        return values, [
            dotted_keys.change(values, str(dotted), value, self.model) for dotted, value in changes.items()
        ]

    def _without(self, table: str) -> "Scenario":
        """[sweep] or [fit], on which nothing else hangs."""
        bare = object.__new__(Scenario)
        vars(bare).update(
            vars(self), _values={key: each for key, each in self._values.items() if key != table}
        )
        return bare

    def _path(self, key: Key) -> Path:
        return self._origin.path(key, dotted_keys.value_at(self._values, key, ""))

    @property
    def _whole(self) -> dict[str, Any]:
        """Its values, with no need of the files of its groups, patches or network."""
        if isinstance(people := self._system.individuals, Network) and "edges" in self._values["network"]:
            kept = {key: each for key, each in self._values["network"].items() if key not in OF_EDGES}
            return self._values | {"network": kept | {"edges": people.graph.packed}}
        return without_files(self._values, self._parts) if self._parts else self._values

    def _doing_nothing(self) -> "Scenario | None":
        """Without its interventions, but for imported cases. None if it has no others."""
        tables = self._values.get("interventions", ())
        named = ((table.get("name", f"intervention {k}"), table) for k, table in enumerate(tables, 1))
        kept = [table for name, table in named if name in self._system.imports]
        return self.replace({"interventions": kept}) if len(kept) < len(tables) else None

    def _fill(self, values: Mapping[str, Any], origin: Origin) -> None:
        vars(self)["_origin"] = origin
        with self._locating():
            values, notes, idle = with_sbml(values, origin.path)
            if notes or idle:
                origin = vars(self)["_origin"] = replace(
                    origin, notes=tuple(notes), may_be_idle=origin.may_be_idle | idle
                )
            table, model = read_table(values)
            parts = origin.parts(table)
            resolver = Resolver(table, model, origin.path, parts=parts)
            resolver.check_used(origin.may_be_idle)
            plain = {name: value for name, value in as_given(table).items() if value or name not in _OPTIONAL}
            if table.sweep:
                plain["sweep"] = dict(sweeps.flattened(table.sweep))
                sweeps.read_axes(plain["sweep"])
        plain |= {
            "format": FORMAT,
            "model": table.model if isinstance(table.model, str) else model._table(defaults=False),
        }
        vars(self).update(
            title=table.title,
            model=resolver.model,
            parameters=MappingProxyType(table.parameters),
            initial=MappingProxyType(table.initial),
            time=MappingProxyType(plain["time"]),
            outbreak_threshold=float(resolver.threshold),
            _values=plain,
            _parts=parts,
            _system=replace(resolver.system, notes=origin.notes) if origin.notes else resolver.system,
        )

    @contextmanager
    def _locating(self) -> Iterator[None]:
        """Give the errors raised within their place in the file, unless their key was replaced since."""
        try:
            yield
        except SurtoError as error:
            document = self._origin.document
            if document and error.key and not error.place and not self._origin.is_replaced(error.key):
                document.locate(error)
            raise

    @cached_property
    def _reproduction(self) -> Reproduction | None:
        return Reproduction(self._system) if self.model.infected else None

    @cached_property
    def _thresholds(self) -> dict[str, float]:
        if self._reproduction is None:
            return dict.fromkeys(THRESHOLDS, np.nan)
        return {name: float(values[0]) for name, values in self._reproduction.thresholds().items()}

    def _json(self) -> str:
        return json.dumps(self._whole, default=str)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Scenario is immutable; replace() gives a changed copy")

    def __reduce__(self) -> tuple[Any, ...]:
        return build, (self._values, self._origin)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self._whole == other._whole and self.model == other.model

    def __hash__(self) -> int:
        return hash(self.model)

    def __repr__(self) -> str:
        shown = (f"{key}={value!r}" for key, value in self._values.items() if value and key != "format")
        return f"Scenario({', '.join(shown)})"


def build(values: Mapping[str, Any], origin: Origin) -> Scenario:
    scenario = object.__new__(Scenario)
    scenario._fill(values, origin)
    return scenario


@lru_cache(maxsize=4)
def from_json(text: str) -> Scenario:
    """The scenario that a result records. It may hold parameters that were left idle by `replace`."""
    values = json.loads(text)
    return build(values, Origin(may_be_idle=frozenset(values.get("parameters", ()))))
