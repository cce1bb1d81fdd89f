"""Reads the travel between [patches]: the routes of a layout or a mobility table, commuting and migration."""

import math
from dataclasses import dataclass

import numpy as np

from surto import limits
from surto.errors import Key, SurtoError, suggest
from surto.locale import N_, Message
from surto.model.expression import Number
from surto.model.parser import normalise_name
from surto.model.strata import Links, Migration
from surto.scenario.groups_and_patches import Places, PlacesReader
from surto.scenario.labels import check_not_negative
from surto.scenario.quantities import Quantities, round_times
from surto.scenario.schema import FindFile, MigrationTable, PatchesTable

_MOBILITY, _MIGRATION, _COMMUTING = (("patches", name) for name in ("mobility", "migration", "commuting"))


def read_patches(table: PatchesTable, find_file: FindFile) -> Places:
    """Return the patches, with the flows between them. Flows from a patch to itself are dropped.

    The flows are the links of a `layout`, or those of a `mobility` table, which is a matrix or a list of
    origins, destinations and amounts. More people may leave a patch than live there if they are migrants over
    time, but not if they are commuters. That is not known yet, so the error is only stored, in
    `commuter_error`. It points at the line where the running total first exceeds the residents.
    """
    reader = PlacesReader("patch", table, find_file)
    if table.layout and table.mobility is not None:
        cause = N_("the patches have both a layout and a mobility table")
        raise SurtoError(cause, key=_MOBILITY, hint=N_("Give one."))
    if table.columns is not None and table.layout != "grid":
        raise SurtoError(N_('patches.columns is for layout = "grid"'), key=("patches", "columns"))
    if table.mobility is None:
        patches = reader.places(None)
        patches.flows = _layout_links(table, len(patches.labels)) if table.layout else None
        return patches
    known, columns = reader.known_labels, table.mobility_columns
    flows = reader.numbers(_MOBILITY, table.mobility, lambda sheet: sheet.flows(known), columns)
    patches = reader.places(flows)
    labels, names, size = patches.labels, patches.labels.names, len(patches.labels)
    if flows.are_flows:
        origins, targets = (labels.indices(ends, flows.lines, flows) for ends in flows.labels)
        amounts, lines = flows.values[:, 0], np.array(flows.lines)
        if n := len(origins) - len(np.unique(origins * size + targets)):
            warning = N_("{n:,} rows of the mobility table repeat a pair of places, and are added up", n=n)
            patches.warnings.append(warning)
    else:
        matrix = labels.square_matrix(flows)
        origins, targets = np.nonzero(matrix)
        rows = np.argsort(labels.indices(flows.labels[0] if flows.labels else names, flows.lines, flows))
        amounts, lines = matrix[origins, targets], np.array(flows.lines)[rows][origins]
    check_not_negative(flows, names)
    links = patches.flows = Links.from_entries(size, origins, targets, amounts * (origins != targets))
    entries = zip(links.origins.tolist(), links.targets.tolist(), links.weights.tolist(), strict=True)
    inlined, residents = [[names[i], names[j], flow] for i, j, flow in entries], patches.populations
    patches.inlined["mobility"] = inlined or [[names[0], names[0], 0]]
    if residents is not None and (over := links.totals > residents * (1 + 1e-9)).any():
        k = int(over.argmax())
        outgoing = np.flatnonzero((origins == k) & (targets != k))
        line = lines[outgoing[(np.cumsum(amounts[outgoing]) > residents[k]).argmax()]]
        cause = _too_many_commuters(names[k], links.totals[k], residents[k])
        patches.commuter_error = flows.make_error(cause, None, int(line))
    return patches


def _too_many_commuters(name: str, commuters: float, residents: float) -> Message:
    fields = {"name": name, "count": commuters, "n": residents}
    return N_("the patch '{name}' has more commuters ({count:,.10g}) than residents ({n:,.10g})", **fields)


def _layout_links(table: PatchesTable, size: int) -> Links:
    """Return two-way links between the neighbours in a ring, a line, a grid or a complete graph.

    The `size` patches fill a grid row by row, and each is linked to the next one across and the next one
    down. A line is a grid of one row, and a ring also links its last patch to its first. Every link has the
    weight 1.
    """
    index, key, most = np.arange(size), ("patches", "layout"), limits.LINKS
    if table.layout == "complete":
        if size**2 > most:
            fields = {"n": size, "most": most}
            cause = N_(
                "{n:,} patches that are all joined have too many links; the limit is {most:,}", **fields
            )
            raise SurtoError(cause, key=key)
        return Links.from_entries(size, *np.nonzero(index[:, None] != index))
    width = (table.columns or math.isqrt(size)) if table.layout == "grid" else size
    if width < 1 or (table.layout == "grid" and table.columns is None and width**2 != size):
        cause = N_("{n:,} patches make no square grid", n=size)
        cause = cause if width > 0 else N_("{key} must be above 0", key="patches.columns")
        raise SurtoError(cause, key=key, hint=N_("Give the grid's width: columns = ..."))
    across, down = index[(index % width < width - 1) & (index < size - 1)], index[: max(size - width, 0)]
    first, second = np.append(across, down), np.append(across + 1, down + width)
    if table.layout == "ring" and size > 2:
        first, second = np.append(first, size - 1), np.append(second, 0)
    return Links.from_entries(size, np.append(first, second), np.append(second, first))


@dataclass
class TravelReader:
    """Evaluates commuting and migration, from the parameters and the initial `residents` [patch]."""

    table: PatchesTable
    patches: Places
    residents: np.ndarray
    quantities: Quantities

    def visits(self, commuting_share: object) -> Links:
        """Return the share of their contacts that each patch's residents make in each patch.

        The links are a sparse matrix [home, patch visited], whose rows sum to 1. In a layout, everybody makes
        `commuting_share` of their contacts away, divided evenly among the neighbouring patches. With a
        mobility table, only the commuters that it counts do so, and they may not outnumber the residents
        beyond rounding error.
        """
        residents, index = self.residents, np.arange(len(self.residents))
        flows, share = self._routes(_COMMUTING), self._number(commuting_share, (*_COMMUTING, "share"), 1)
        away = share * flows.shares
        if self.table.mobility is not None:
            for k in np.flatnonzero(flows.totals > residents * (1 + 1e-9)):
                cause = _too_many_commuters(self.patches.labels.names[k], flows.totals[k], residents[k])
                raise self.patches.commuter_error or SurtoError(cause, key=_MOBILITY)
            away = share * flows.weights / residents[flows.origins]
        home = np.maximum(1 - np.bincount(flows.origins, away, len(index)), 0)
        origins, targets = np.append(flows.origins, index), np.append(flows.targets, index)
        return Links.from_entries(len(index), origins, targets, np.append(away, home))

    def migration(
        self, table: MigrationTable, known: tuple[str, ...], span: tuple[float, float]
    ) -> Migration:
        """Return the migration of the compartments that the table lists, or else of all the `known` ones.

        People leave at a `rate` for each person, or as a `count` at regular times, or at the mobility table's
        flows times a `scale`. A scaled flow becomes a rate for each person, by dividing it by the patch's
        initial residents. A rate or a scale may be a formula, and is checked not to be negative only if it is
        a plain number. `span` is the run's start and end.
        """
        modes = [name for name in ("rate", "count", "scale") if getattr(table, name) is not None]
        if modes not in (["scale"], ["rate"] if table.every is None else ["count"]):
            hint = N_(
                "Give a rate for each person; or a count and every; or a scale on the mobility table's flows."
            )
            raise SurtoError(N_("migration must say, in one way, how many leave"), key=_MIGRATION, hint=hint)
        mode, residents = modes[0], self.residents
        if mode == "scale" and self.table.mobility is None:
            cause = N_("migration has a scale, and no mobility table for it to act on")
            raise SurtoError(cause, key=_MIGRATION)
        for name in (name for name in table.compartments or () if normalise_name(name) not in known):
            cause = N_("unknown compartment '{name}' in {where}", name=name, where="migration")
            hint = suggest(name, known, N_("compartments"))
            raise SurtoError(cause, key=(*_MIGRATION, "compartments"), hint=hint)
        moving = tuple(
            k for k, name in enumerate(known) if name in map(normalise_name, table.compartments or known)
        )
        routes, value, key = self._routes(_MIGRATION), getattr(table, mode), (*_MIGRATION, mode)
        if mode == "count":
            return self._periodic_migration(table, moving, routes, span)
        rate = self.quantities.formula(value, key)
        if isinstance(rate, Number):
            self._number(value, key)
        if mode == "rate":
            return Migration(moving, routes, np.ones(routes.patches), np.empty(0), rate)
        if table.every is not None:
            cause = N_("migration with a scale goes on all the time, so it takes no 'every'")
            raise SurtoError(cause, key=_MIGRATION)
        for k in np.flatnonzero((routes.totals > 0) & (residents == 0)):
            name = self.patches.labels.names[k]
            cause = N_("the mobility table has people leave the patch '{name}', which is empty", name=name)
            raise SurtoError(cause, key=_MOBILITY)
        flows_per_person = routes.totals / np.where(residents > 0, residents, 1)
        return Migration(moving, routes, flows_per_person, np.empty(0), rate)

    def _periodic_migration(
        self, table: MigrationTable, moving: tuple[int, ...], routes: Links, span: tuple[float, float]
    ) -> Migration:
        """Return a migration of `count` people after every period. In a ring, all go the same way.

        That many leave each patch, from each group and each of the compartments whose indices are in
        `moving`. The times are rounded as the output times are. One more than fits in the `span` is tried, so
        that rounding error cannot lose a migration at the very end.
        """
        count, period = (self._number(getattr(table, key), (*_MIGRATION, key)) for key in ("count", "every"))
        (start, end), index, most = span, np.arange(routes.patches), limits.BREAKS
        if count % 1:
            cause = N_("migration moves whole people, not {n:g}", n=count)
            raise SurtoError(cause, key=(*_MIGRATION, "count"))
        if period * most < end - start:
            cause = N_("migration every {dt:g} comes too often; the limit is {n:,} times", dt=period, n=most)
            raise SurtoError(cause, key=(*_MIGRATION, "every"))
        times = round_times(start + period * np.arange(1, int((end - start) / period) + 2), *span)
        times[times == round_times(end, *span)] = end
        if self.table.layout == "ring" and len(index) > 1:
            routes = Links.from_entries(len(index), index, np.roll(index, -1))
        return Migration(moving, routes, np.full(len(index), count), times[times <= end])

    def _routes(self, key: Key) -> Links:
        """Return the routes for the commuting or the migration at `key`. A single patch needs none."""
        if not self.patches.flows and len(self.residents) > 1:
            hint = N_('Give the patches a layout ("ring", "line", "grid" or "complete") or a mobility table.')
            raise SurtoError(N_("{key} has no routes to follow", key=key[1]), key=key, hint=hint)
        return self.patches.flows or Links.from_entries(1)

    def _number(self, value: object, key: Key, most: float = math.inf) -> float:
        """Evaluate a constant that must lie from 0 to `most`."""
        number: float = self.quantities.number(value, key)
        if not 0 <= number <= most:
            fields = {"key": ".".join(key), "value": number}
            negative = N_("{key} is {value:g}; it must not be negative", **fields)
            outside = N_("{key} is {value:g}; it must lie from 0 to {most:g}", most=most, **fields)
            raise SurtoError(outside if most < math.inf else negative, key=key)
        return number
