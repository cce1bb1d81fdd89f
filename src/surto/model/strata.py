"""A stratified population: its groups and patches, contact matrices, commuting and migration.

A stratum is one group within one patch. Its index is patch · (number of groups) + group.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from surto.locale import N_, Message, join
from surto.model.expression import Expression
from surto.model.schedule import Move

CONTACTS = "contacts"
"""The name by which an intervention acts on all the contact layers together."""

_GOLDEN_RATIO_FRACTION = (5**0.5 - 1) / 2


def layer_control(layer: str) -> str:
    """Return the name of the parameter that scales a layer's contacts. No user's name holds a space."""
    return f"layer {layer}"


@dataclass(frozen=True, eq=False)
class Links:
    """A sparse [origin, target] matrix over the patches, with an entry for each link, sorted by origin."""

    patches: int
    origins: np.ndarray
    targets: np.ndarray
    weights: np.ndarray

    @classmethod
    def from_entries(
        cls, patches: int, origins: ArrayLike = (), targets: ArrayLike = (), weights: ArrayLike = 1.0
    ) -> "Links":
        """Build the matrix from entries in any order. Repeated entries add up, and zeros are dropped.

        Entry k is a link from the patch origins[k] to targets[k], of weight weights[k]. A single weight
        serves for all.
        """
        cells = np.asarray(origins, np.int64) * patches + np.asarray(targets, np.int64)
        cells, inverse = np.unique(cells, return_inverse=True)
        sums = np.bincount(inverse, np.broadcast_to(weights, inverse.shape), len(cells)).astype(float)
        return cls(patches, cells[sums > 0] // patches, cells[sums > 0] % patches, sums[sums > 0])

    @cached_property
    def starts(self) -> np.ndarray:
        """[patch + 1]: the links from patch k are those from starts[k] up to starts[k + 1]."""
        return np.searchsorted(self.origins, np.arange(self.patches + 1))

    @cached_property
    def totals(self) -> np.ndarray:
        """[patch]: the sum of the weights of the links from it."""
        return np.bincount(self.origins, self.weights, self.patches).astype(float)

    @cached_property
    def shares(self) -> np.ndarray:
        """[link]: its weight, as a share of its origin's total."""
        return np.asarray(self.weights / self.totals[self.origins])

    @cached_property
    def running_shares(self) -> np.ndarray:
        """[link]: the cumulative sum of the shares within each origin, which ends at exactly 1."""
        sums = np.cumsum(self.shares)
        running = np.minimum(sums - np.append(0.0, sums)[self.starts[self.origins]], 1.0)
        running[self.starts[1:][self.totals > 0] - 1] = 1.0
        return np.asarray(running)

    @cached_property
    def transposed(self) -> "Links":
        return Links.from_entries(self.patches, self.targets, self.origins, self.weights)


@dataclass(frozen=True, eq=False)
class Migration:
    """People who move to another patch for good, either at a rate or in fixed numbers at fixed times."""

    compartments: tuple[int, ...]
    routes: Links
    amounts: np.ndarray
    """[patch]: how many leave each group and compartment at each of `times`, or else a factor on `rate`."""
    times: np.ndarray
    rate: Expression | None = None
    """The rate at which each person leaves, or None if people leave at `times`."""


@dataclass(frozen=True, eq=False)
class Structure:
    """The strata of a population, and how they meet and exchange people."""

    labels: Mapping[str, tuple[str, ...]]
    """The labels along the dimensions "patch" and "group", in that order. Either may be absent."""
    initial: np.ndarray
    """The initial state, [stratum, compartment]."""
    layers: Mapping[str, np.ndarray]
    """The contact matrix [group, group met] of each layer, such as home or school. They add up."""
    visits: Links
    """The commuting matrix: the share of their contacts that each patch's residents make in each patch."""
    migration: Migration | None
    warnings: tuple[Message, ...]

    def __len__(self) -> int:
        """Return the number of strata. It is never 0, so a structure is always true."""
        return len(self.initial)

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.labels)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels.values()))

    @property
    def patches(self) -> int:
        return self.visits.patches

    @property
    def groups(self) -> int:
        return len(self) // self.patches

    @property
    def mixes(self) -> bool:
        """Whether the contacts differ from those of an unstratified model in each patch.

        They do if there are several groups, if the contact matrices are anything but a single 1, or if
        anybody commutes.
        """
        is_plain = self.groups == 1 and [matrix.item() for matrix in self.layers.values()] == [1]
        return not is_plain or bool((self.visits.origins != self.visits.targets).any())

    @property
    def departures(self) -> np.ndarray:
        """The times at which fixed numbers of people migrate."""
        return self.migration.times if self.migration else np.empty(0)

    def stratum_label(self, stratum: int) -> Message:
        """Return a stratum's name for a message, such as "patch 'north', group 'children'"."""
        indices = zip(self.labels.items(), np.unravel_index(stratum, self.shape), strict=True)
        dims = {"patch": N_("patch"), "group": N_("group")}
        return join(
            ", ", (N_("{dim} '{label}'", dim=dims[dim], label=labels[k]) for (dim, labels), k in indices)
        )

    def people(
        self, move: Move, states: np.ndarray, offsets: Callable[[], np.ndarray] | None = None
    ) -> np.ndarray:
        """Return how many people a move takes, [row, stratum], from states[row, stratum, compartment].

        A row is one run or solution. The move's tiers are the sets of strata in which it acts, in order of
        priority. A fraction is taken from each of those strata. A count is taken from one tier after another,
        and within a tier in proportion to the people available. Arrivals are shared among all the tiers at
        once, in proportion to the strata's sizes, or equally if all are empty.

        The result is an expected value. With `offsets`, which draws a uniform number for each row, a count is
        shared in whole people by systematic sampling, so that each stratum is within one of its share. The
        running sum of the fractional parts is rounded to 9 decimals, so that rounding error loses nobody.
        """
        tiers, moved = move.tiers or (np.arange(len(self)),), np.zeros(states.shape[:2])
        available = np.maximum(states.sum(axis=2) if move.source is None else states[..., move.source], 0)
        remaining = np.full(len(states), move.amount)
        for tier in [np.concatenate(tiers)] if move.source is None else tiers:
            in_tier = available[:, tier]
            if move.is_fraction:
                moved[:, tier] = move.amount * in_tier
                continue
            if move.source is None:
                in_tier[~in_tier.any(axis=1)] = 1
            total = in_tier.sum(axis=1)
            taken = remaining if move.source is None else np.minimum(remaining, total)
            shares = in_tier * (taken / np.where(total > 0, total, 1))[:, None]
            if offsets:
                extra = np.floor(np.cumsum(shares % 1, axis=1).round(9) + offsets()[:, None])
                shares = np.floor(shares) + np.diff(extra, prepend=0)
            moved[:, tier], remaining = shares, remaining - taken
        return moved

    def migrate(self, t: float, states: np.ndarray) -> None:
        """Apply the migration that is due at t to states[row, stratum, compartment], in place.

        A row is one run or solution. Whole people leave all the patches at once: the set number from each
        group and migrating compartment, or as many as there are. They are shared among the routes by
        systematic rounding, which floors the cumulative shares plus an offset. The offset starts at 0.5,
        which rounds to the nearest. It advances by the golden ratio at each departure, so that the routes
        take turns at the remainders.
        """
        migration = self.migration
        assert migration
        routes = migration.routes
        offset = (0.5 + _GOLDEN_RATIO_FRACTION * np.searchsorted(migration.times, t)) % 1
        if not len(routes.origins):
            return
        grid, migrants = states.reshape(len(states), self.patches, self.groups, -1), migration.compartments
        wanted = migration.amounts * (routes.totals > 0)
        leaving = np.minimum(np.floor(np.maximum(grid[..., migrants], 0)), wanted[:, None, None])
        cumulative = np.floor(leaving[:, routes.origins] * routes.running_shares[:, None, None] + offset)
        sent, firsts = np.diff(cumulative, axis=1, prepend=0), routes.starts[:-1][routes.totals > 0]
        sent[:, firsts] = cumulative[:, firsts]
        change = -leaving
        np.add.at(change.swapaxes(0, 1), routes.targets, sent.swapaxes(0, 1))
        grid[..., migrants] += change
