"""A population in parts: each group within each patch. Parts are numbered with patches as the outer level."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from surto.model.expression import Expression
from surto.model.schedule import Move

CONTACTS = "contacts"
"""What an intervention calls all the layers together."""

_GOLDEN = (5**0.5 - 1) / 2


def layer_control(layer: str) -> str:
    return f"layer {layer}"  # no parameter has a space


@dataclass(frozen=True, eq=False)
class Links:
    """A sparse matrix over the patches, row by row."""

    patches: int
    origins: np.ndarray
    targets: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, patches: int, origins: Any = (), targets: Any = (), weights: Any = 1.0) -> "Links":
        """Repeated entries add up, and zeros are dropped."""
        cells = np.asarray(origins, np.int64) * patches + np.asarray(targets, np.int64)
        cells, which = np.unique(cells, return_inverse=True)
        sums = np.bincount(which, np.broadcast_to(weights, which.shape), len(cells)).astype(float)
        return cls(patches, cells[sums > 0] // patches, cells[sums > 0] % patches, sums[sums > 0])

    @cached_property
    def starts(self) -> np.ndarray:
        return np.searchsorted(self.origins, np.arange(self.patches + 1))

    @cached_property
    def totals(self) -> np.ndarray:
        return np.bincount(self.origins, self.weights, self.patches).astype(float)

    @cached_property
    def shares(self) -> np.ndarray:
        return self.weights / self.totals[self.origins]

    @cached_property
    def running_shares(self) -> np.ndarray:
        """Within each row, up to exactly 1."""
        sums = np.cumsum(self.shares)
        found = np.minimum(sums - np.append(0.0, sums)[self.starts[self.origins]], 1.0)
        found[self.starts[1:][self.totals > 0] - 1] = 1.0
        return found

    @cached_property
    def transposed(self) -> "Links":
        return Links.of(self.patches, self.targets, self.origins, self.weights)


@dataclass(frozen=True, eq=False)
class Migration:
    compartments: tuple[int, ...]
    routes: Links
    amounts: np.ndarray
    """[patch]: the people who leave at each of the times; or a factor on the rate."""
    times: np.ndarray
    rate: Expression | None = None
    """For each person. None where they leave at the times."""


@dataclass(frozen=True, eq=False)
class Structure:
    labels: Mapping[str, tuple[str, ...]]
    """Of "patch" and of "group", in that order; either may be absent."""
    initial: np.ndarray
    """[part, compartment]"""
    layers: Mapping[str, np.ndarray]
    """[group, group met]"""
    visits: Links
    """The share of its contacts that each patch's residents make in each patch."""
    migration: Migration | None
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        """Never 0."""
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
        """Whether anybody's contacts are other than those of a plain model."""
        is_plain = self.groups == 1 and [each.item() for each in self.layers.values()] == [1]
        return not is_plain or bool((self.visits.origins != self.visits.targets).any())

    @property
    def departures(self) -> np.ndarray:
        return self.migration.times if self.migration else np.empty(0)

    def called(self, part: int) -> str:
        places = zip(self.labels.items(), np.unravel_index(part, self.shape), strict=True)
        return ", ".join(f"{dim} '{labels[k]}'" for (dim, labels), k in places)

    def people(self, move: Move, states: np.ndarray, offsets: Callable[[], Any] | None = None) -> np.ndarray:
        """How many it moves on average, [row, part], from states[row, part, compartment].

        A count goes to one tier after another, and within a tier in proportion. With `offsets`, which are
        uniform draws for each row, the shares are whole.
        """
        tiers, found = move.tiers or (np.arange(len(self)),), np.zeros(states.shape[:2])
        there = np.maximum(states.sum(axis=2) if move.source is None else states[..., move.source], 0)
        left = np.full(len(states), move.amount)
        for tier in [np.concatenate(tiers)] if move.source is None else tiers:
            own = there[:, tier]
            if move.is_fraction:
                found[:, tier] = move.amount * own
                continue
            if move.source is None:
                own[~own.any(axis=1)] = 1
            total = own.sum(axis=1)
            taken = left if move.source is None else np.minimum(left, total)
            shares = own * (taken / np.where(total > 0, total, 1))[:, None]
            if offsets:  # systematically, so each is within one of its share
                extra = np.floor(np.cumsum(shares % 1, axis=1).round(9) + offsets()[:, None])
                shares = np.floor(shares) + np.diff(extra, prepend=0)
            found[:, tier], left = shares, left - taken
        return found

    def migrate(self, t: float, states: np.ndarray) -> None:
        """Whole people, from all the patches at once, in states[row, part, compartment].

        The routes get them in proportion. Which has the odd ones turns from one time to the next.
        """
        migration = self.migration
        assert migration
        routes, turn = migration.routes, (0.5 + _GOLDEN * np.searchsorted(migration.times, t)) % 1
        if not len(routes.origins):
            return
        grid, some = states.reshape(len(states), self.patches, self.groups, -1), migration.compartments
        wanted = migration.amounts * (routes.totals > 0)
        leaving = np.minimum(np.floor(np.maximum(grid[..., some], 0)), wanted[:, None, None])
        so_far = np.floor(leaving[:, routes.origins] * routes.running_shares[:, None, None] + turn)
        sent, firsts = np.diff(so_far, axis=1, prepend=0), routes.starts[:-1][routes.totals > 0]
        sent[:, firsts] = so_far[:, firsts]
        change = -leaving
        np.add.at(change.swapaxes(0, 1), routes.targets, sent.swapaxes(0, 1))
        grid[..., some] += change
