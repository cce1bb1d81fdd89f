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
from surto.model.compartment_model import CompartmentModel
from surto.model.individuals import Network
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
from surto.scenario.stratum_values import StratumValues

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

    def parts(self, table: ScenarioTable) -> StratumValues | None:
        if not (table.groups or table.patches):
            return None
        return StratumValues(
            self._places(table.patches, read_patches), self._places(table.groups, read_groups)
        )

    def _places(self, table: Any, read: Callable[..., Places]) -> Places | None:
        if table is None:
            return None
        name = repr([each for each in table if each[0] not in ("migration", "commuting", "balance")])
        found = self.places.get(name) or read(table, self.path)
        return self.places.setdefault(name, found) if len(self.places) < _KEPT_PLACES else found


class ResolvedScenario:
    """A scenario as the rest of surto uses it: its checked values, and the `System` that they resolve to.

    It is immutable. The public `Scenario` wraps this class, and shows only the user's own values.
    """

    title: str
    model: CompartmentModel
    parameters: Mapping[str, Any]
    initial: Mapping[str, Any]
    time: Mapping[str, Any]
    outbreak_threshold: float

    values: dict[str, Any]
    origin: Origin
    system: System
    stratum_values: StratumValues | None

    def replace(self, changes: Mapping[str, Any]) -> "ResolvedScenario":
        """Return a copy with other values at these dotted keys. A bare name means a parameter."""
        if not isinstance(changes, Mapping):
            raise SurtoError('replace takes a mapping of keys to values, such as {"beta": 0.3}')
        values, changed = self._changed(changes)
        replaced = (*self.origin.replaced, *changed)
        return ResolvedScenario(
            values, replace(self.origin, replaced=replaced, may_be_idle=frozenset(self.parameters))
        )

    @staticmethod
    def from_toml(text: str) -> "ResolvedScenario":
        """The scenario that a file with this text would hold. It can name no file, so none is read."""
        if not isinstance(text, str):
            raise SurtoError(f"a scenario's text is expected, not {type(text).__name__}")
        if len(text) > limits.FILE_BYTES:
            raise SurtoError(f"a scenario's text may have up to {limits.FILE_BYTES:,} characters")
        document = Document("scenario", text.removeprefix("\ufeff").replace("\r\n", "\n"))
        return ResolvedScenario(document.values(), Origin(document, folder=None))

    def to_toml(self) -> str:
        """The text of a scenario file, with the values of any file but a fit's data. No parameter is idle."""
        import tomli_w

        idle = Resolver(*read_table(self.values), self.origin.path, parts=self.stratum_values).idle(())
        parameters = {name: value for name, value in self.parameters.items() if normal(name) not in idle}
        return tomli_w.dumps({**self.self_contained_values, "parameters": parameters})

    def batched_system(self, changes: Mapping[str, Any], points: int) -> tuple[System, np.ndarray]:
        """The system of these points, given as `Many` numbers; and which of them `replace` would accept."""
        values, changed = self._changed(changes)
        if any(is_sbml(x) for x in changes.values()):
            raise Uneven
        if all(key[0] != "model" for key in changed):
            values["model"] = values["model"] if isinstance(values["model"], str) else self.model
        if any(values.get(name) is not None for name in ("groups", "patches", "space", "network")):
            raise Uneven
        resolver = Resolver(*read_table(values), self.origin.path, (points,))
        resolver.check_used(self.parameters)
        return resolver.system, resolver.sound

    def _changed(self, changes: Mapping[str, Any]) -> tuple[dict[str, Any], list[Key]]:
        values = dotted_keys.copied(self.values)
        return values, [
            dotted_keys.change(values, str(dotted), value, self.model) for dotted, value in changes.items()
        ]

    def without(self, table: str) -> "ResolvedScenario":
        """[sweep] or [fit], on which nothing else hangs."""
        bare = object.__new__(ResolvedScenario)
        vars(bare).update(vars(self), values={key: each for key, each in self.values.items() if key != table})
        return bare

    def path(self, key: Key) -> Path:
        return self.origin.path(key, dotted_keys.value_at(self.values, key, ""))

    @property
    def self_contained_values(self) -> dict[str, Any]:
        """Its values, with no need of the files of its groups, patches or network."""
        if isinstance(people := self.system.individuals, Network) and "edges" in self.values["network"]:
            kept = {key: each for key, each in self.values["network"].items() if key not in OF_EDGES}
            return self.values | {"network": kept | {"edges": people.graph.packed}}
        return without_files(self.values, self.stratum_values) if self.stratum_values else self.values

    def doing_nothing(self) -> "ResolvedScenario | None":
        """Without its interventions, but for imported cases. None if it has no others."""
        tables = self.values.get("interventions", ())
        named = ((table.get("name", f"intervention {k}"), table) for k, table in enumerate(tables, 1))
        kept = [table for name, table in named if name in self.system.imports]
        return self.replace({"interventions": kept}) if len(kept) < len(tables) else None

    def __init__(self, values: Mapping[str, Any], origin: Origin) -> None:
        vars(self)["origin"] = origin
        with self.locating():
            values, notes, idle = with_sbml(values, origin.path)
            if notes or idle:
                origin = vars(self)["origin"] = replace(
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
            "model": table.model if isinstance(table.model, str) else model.to_table(defaults=False),
        }
        vars(self).update(
            title=table.title,
            model=resolver.model,
            parameters=MappingProxyType(table.parameters),
            initial=MappingProxyType(table.initial),
            time=MappingProxyType(plain["time"]),
            outbreak_threshold=float(resolver.threshold),
            values=plain,
            stratum_values=parts,
            system=replace(resolver.system, notes=origin.notes) if origin.notes else resolver.system,
        )

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Give the errors raised within their place in the file, unless their key was replaced since."""
        try:
            yield
        except SurtoError as error:
            document = self.origin.document
            if document and error.key and not error.place and not self.origin.is_replaced(error.key):
                document.locate(error)
            raise

    @cached_property
    def reproduction(self) -> Reproduction | None:
        return Reproduction(self.system) if self.model.infected else None

    @cached_property
    def thresholds(self) -> dict[str, float]:
        if self.reproduction is None:
            return dict.fromkeys(THRESHOLDS, np.nan)
        return {name: float(values[0]) for name, values in self.reproduction.thresholds().items()}

    def to_json(self) -> str:
        return json.dumps(self.self_contained_values, default=str)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Scenario is immutable; replace() gives a changed copy")

    def __reduce__(self) -> tuple[Any, ...]:
        return ResolvedScenario, (self.values, self.origin)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, ResolvedScenario)
            and self.self_contained_values == other.self_contained_values
            and self.model == other.model
        )

    def __hash__(self) -> int:
        return hash(self.model)

    def __repr__(self) -> str:
        shown = (f"{key}={value!r}" for key, value in self.values.items() if value and key != "format")
        return f"Scenario({', '.join(shown)})"


@lru_cache(maxsize=4)
def from_json(text: str) -> ResolvedScenario:
    """The scenario that a result records. It may hold parameters that were left idle by `replace`."""
    values = json.loads(text)
    return ResolvedScenario(values, Origin(may_be_idle=frozenset(values.get("parameters", ()))))
