"""`ResolvedScenario`, the form of a scenario that the rest of surto uses, and the `Origin` of its values."""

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
from surto.locale import N_, Message
from surto.model.compartment_model import CompartmentModel
from surto.model.individuals import Network
from surto.model.parser import normalise_name
from surto.model.reproduction import THRESHOLDS, Reproduction
from surto.model.system import System
from surto.scenario import dotted_keys, sweeps
from surto.scenario.contact_matrix import read_groups
from surto.scenario.graphs import EDGE_OPTIONS
from surto.scenario.groups_and_patches import Places
from surto.scenario.mobility import read_patches
from surto.scenario.quantities import NotBatchable
from surto.scenario.resolve import Resolver
from surto.scenario.sbml_import import is_sbml, with_sbml
from surto.scenario.schema import PlacesTable, ScenarioTable, plain_values, read_table
from surto.scenario.strata import with_files_inlined
from surto.scenario.stratum_values import StratumValues

_DROPPED_IF_EMPTY = ("interventions", "sweep", "fit", "stays", "outputs", "drift")
_PLACES_CACHE_SIZE = 16


@dataclass(frozen=True)
class Origin:
    """Where a scenario's values came from, so that errors can point there and its files can be found.

    Attributes:
        document: The TOML text, if there was one.
        replaced: The keys whose values were changed since, and so are no longer those of the text.
        may_be_unused: The parameters that need not be used, such as those that a change made redundant.
        folder: The folder from which relative paths start. It is None for bare text, which may name no file.
        places: A cache of the [groups] and [patches] that were read. Changed copies share it.
        notes: The SBML reader's notes.
    """

    document: Document | None = None
    replaced: tuple[Key, ...] = ()
    may_be_unused: frozenset[str] = frozenset()
    folder: Path | None = Path()
    places: dict[str, Places] = field(default_factory=dict, compare=False)
    notes: tuple[Message, ...] = ()

    def is_replaced(self, key: Key) -> bool:
        """Return whether the value at this key, or a table that holds it, has been changed."""
        return any(changed == key[: len(changed)] for changed in self.replaced)

    def find_file(self, key: Key, name: str) -> Path:
        """Return the path of the file that `key` names, which is relative to the scenario's own file.

        A name that replaced the original, as `--set` does, is looked for in the working folder first. A
        scenario that was given as text has no `folder`, and can name a file only by such a replacement. If
        the folder is the working one, a relative name stays relative.
        """
        path = Path(os.path.expanduser(name))  # noqa: PTH111
        if self.folder is None:
            if self.is_replaced(key):
                return path
            hint = N_("Write its values in the scenario itself.")
            raise SurtoError(N_("a scenario that is given as text cannot name a file"), key=key, hint=hint)
        beside = self.folder / path
        if self.is_replaced(key) and (os.path.lexists(path) or not os.path.lexists(beside)):
            return path
        return path if self.folder == Path.cwd() else beside

    def read_strata(self, table: ScenarioTable) -> StratumValues | None:
        """Read the scenario's [patches] and [groups], or return None if it has neither."""
        patches, groups = self._cached(table.patches, read_patches), self._cached(table.groups, read_groups)
        return StratumValues(patches, groups) if patches or groups else None

    def _cached(self, table: PlacesTable | None, read: Callable[..., Places]) -> Places | None:
        """Return the [groups] or [patches] that `read` makes of a table, or None if there is no table.

        The result is cached, so that the changed copies of a scenario do not read its files again. The cache
        ignores the keys that `read` does not use, and takes no more entries once it is full.
        """
        if table is None:
            return None
        cache_key = repr([item for item in table if item[0] not in ("migration", "commuting", "balance")])
        places = self.places.get(cache_key) or read(table, self.find_file)
        return self.places.setdefault(cache_key, places) if len(self.places) < _PLACES_CACHE_SIZE else places


class ResolvedScenario:
    """A scenario as the rest of surto uses it: its checked values, and the `System` that they resolve to.

    It is immutable. The public `Scenario` wraps this class, and shows only the first six attributes.

    Attributes:
        values: All the scenario's keys, as dicts and lists. They resolve to an equal scenario.
        origin: Where those values came from.
        system: The model with all its numbers, ready for an engine.
        stratum_values: The groups and patches, if there are any.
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

    def __init__(self, values: Mapping[str, Any], origin: Origin) -> None:
        """Check and resolve a scenario's raw values, after merging in any SBML file that they name.

        The attributes are set through `vars`, because assignment is refused.
        """
        vars(self)["origin"] = origin
        with self.locating():
            values, notes, imported = with_sbml(values, origin.find_file)
            if notes or imported:
                origin = replace(origin, notes=tuple(notes), may_be_unused=origin.may_be_unused | imported)
            table, model = read_table(values)
            strata = origin.read_strata(table)
            resolver = Resolver(table, model, origin.find_file, strata=strata)
            resolver.check_used(origin.may_be_unused)
            checked = {key: x for key, x in plain_values(table).items() if x or key not in _DROPPED_IF_EMPTY}
            if table.sweep:
                checked["sweep"] = dict(sweeps.flattened(table.sweep))
                sweeps.read_axes(checked["sweep"])
        checked["model"] = table.model if isinstance(table.model, str) else model.to_table(defaults=False)
        vars(self).update(
            title=table.title,
            model=resolver.model,
            parameters=MappingProxyType(table.parameters),
            initial=MappingProxyType(table.initial),
            time=MappingProxyType(checked["time"]),
            outbreak_threshold=float(resolver.threshold),
            values=checked,
            origin=origin,
            stratum_values=strata,
            system=replace(resolver.system, notes=origin.notes) if origin.notes else resolver.system,
        )

    @staticmethod
    def from_toml(text: str) -> "ResolvedScenario":
        """Read a scenario from TOML text. The text may name no file, so nothing is read from the disk."""
        if not isinstance(text, str):
            raise SurtoError(N_("a scenario's text is expected, not {type}", type=type(text).__name__))
        if len(text) > limits.FILE_BYTES:
            cause = N_("a scenario's text may have up to {most:,} characters", most=limits.FILE_BYTES)
            raise SurtoError(cause)
        document = Document("scenario", text.removeprefix("\ufeff").replace("\r\n", "\n"))
        return ResolvedScenario(document.values(), Origin(document, folder=None))

    def replace(self, changes: Mapping[str, Any]) -> "ResolvedScenario":
        """Return a copy with other values at these dotted keys. A bare name means a parameter.

        The copy may leave any of the present parameters unused, since a change can make one redundant.
        """
        if not isinstance(changes, Mapping):
            raise SurtoError(N_('replace takes a mapping of keys to values, such as {{"beta": 0.3}}'))
        values, keys = dotted_keys.with_changes(self.values, changes, self.model)
        replaced, exempt = (*self.origin.replaced, *keys), frozenset(self.parameters)
        return ResolvedScenario(values, replace(self.origin, replaced=replaced, may_be_unused=exempt))

    def batched_system(self, changes: Mapping[str, Any], points: int) -> tuple[System, np.ndarray]:
        """Resolve a batch of points. In `changes`, a value that differs between them is a `PointValues`.

        Returns:
            One system for all the points, and a mask [point] of those that `replace` would accept.

        Raises:
            NotBatchable: If the points must be resolved one at a time, as with strata or individuals.
        """
        values, keys = dotted_keys.with_changes(self.values, changes, self.model)
        is_structured = any(values.get(key) is not None for key in ("groups", "patches", "space", "network"))
        if is_structured or any(map(is_sbml, changes.values())):
            raise NotBatchable
        if all(key[0] != "model" for key in keys) and not isinstance(values["model"], str):
            values["model"] = self.model  # This saves parsing it again.
        resolver = Resolver(*read_table(values), self.origin.find_file, (points,))
        resolver.check_used(self.parameters)
        return resolver.system, resolver.valid

    def without(self, table: str) -> "ResolvedScenario":
        """Return a copy without its "sweep" or its "fit". The system uses neither, so it is shared."""
        bare = object.__new__(ResolvedScenario)
        vars(bare).update(vars(self), values={key: x for key, x in self.values.items() if key != table})
        return bare

    def doing_nothing(self) -> "ResolvedScenario | None":
        """Return a copy with only the moves that import cases, or None if it has no other interventions.

        It is the baseline against which the interventions are measured. A move imports cases if it adds to
        the compartments that carry infection.
        """
        tables = self.values.get("interventions", ())
        named = ((table.get("name", f"intervention {k}"), table) for k, table in enumerate(tables, 1))
        kept = [table for name, table in named if name in self.system.imports]
        return self.replace({"interventions": kept}) if len(kept) < len(tables) else None

    def path(self, key: Key) -> Path:
        """Return the path of the file that the value at this key names."""
        return self.origin.find_file(key, dotted_keys.value_at(self.values, key, ""))

    @property
    def self_contained_values(self) -> dict[str, Any]:
        """The `values`, with the contents of the files of its groups, patches or network written inline."""
        if isinstance(network := self.system.individuals, Network) and "edges" in self.values["network"]:
            kept = {key: value for key, value in self.values["network"].items() if key not in EDGE_OPTIONS}
            return self.values | {"network": kept | {"edges": network.graph.packed}}
        return with_files_inlined(self.values, self.stratum_values) if self.stratum_values else self.values

    def to_toml(self) -> str:
        """Return the text of a scenario file that names no file but a fit's data, and no unused parameter."""
        import tomli_w

        resolver = Resolver(*read_table(self.values), self.origin.find_file, strata=self.stratum_values)
        unused = resolver.unused_parameters()
        parameters = {
            name: value for name, value in self.parameters.items() if normalise_name(name) not in unused
        }
        return tomli_w.dumps({**self.self_contained_values, "parameters": parameters})

    def to_json(self) -> str:
        """Return the text that a result records as its scenario, and that `from_json` reads."""
        return json.dumps(self.self_contained_values, default=str)

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Add the file and line to any error raised in the block, unless the value at fault was replaced."""
        try:
            yield
        except SurtoError as error:
            document = self.origin.document
            if document and error.key and not error.place and not self.origin.is_replaced(error.key):
                document.locate(error)
            raise

    @cached_property
    def reproduction(self) -> Reproduction | None:
        """The calculator of its reproduction numbers, or None if the model has no infected compartments."""
        return Reproduction(self.system) if self.model.infected else None

    @cached_property
    def thresholds(self) -> dict[str, float]:
        """R0, Re and the other `THRESHOLDS` by name. They are NaN if there are no infected compartments."""
        if self.reproduction is None:
            return dict.fromkeys(THRESHOLDS, np.nan)
        return {name: float(values[0]) for name, values in self.reproduction.thresholds().items()}

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Scenario is immutable; replace() gives a changed copy")

    def __reduce__(self) -> tuple[object, ...]:
        return ResolvedScenario, (self.values, self.origin)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ResolvedScenario):
            return False
        return self.self_contained_values == other.self_contained_values and self.model == other.model

    def __hash__(self) -> int:
        return hash(self.model)

    def __repr__(self) -> str:
        shown = (f"{key}={value!r}" for key, value in self.values.items() if value and key != "format")
        return f"Scenario({', '.join(shown)})"


@lru_cache(maxsize=4)
def from_json(text: str) -> ResolvedScenario:
    """Return the scenario that a result records. It may hold parameters that `replace` left unused."""
    values = json.loads(text)
    return ResolvedScenario(values, Origin(may_be_unused=frozenset(values.get("parameters", ()))))
