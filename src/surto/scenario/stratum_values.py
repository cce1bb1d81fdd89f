"""Matches what a scenario says by group and by patch to the strata, which are numbered patch by patch."""

from collections.abc import Callable, Mapping

import numpy as np

from surto import limits
from surto.errors import Key, SurtoError
from surto.locale import N_, Message, join
from surto.scenario.groups_and_patches import Places
from surto.scenario.labels import Labels


class StratumValues:
    """A scenario's patches and groups, of which one may be None. Each group in each patch is a stratum.

    Attributes:
        levels: The labels of the patches and then those of the groups, as far as they exist.
        shape: The number of labels in each level.
        size: The number of strata.
    """

    def __init__(self, patches: Places | None, groups: Places | None) -> None:
        self.patches, self.groups = patches, groups
        self.levels = [places.labels for places in (patches, groups) if places]
        self.shape, most = tuple(map(len, self.levels)), limits.STRATA
        self.size, self.group_count = int(np.prod(self.shape)), len(groups.labels) if groups else 1
        if self.size > most:
            cause = N_("patches times groups make {n:,} parts; the limit is {most:,}", n=self.size, most=most)
            raise SurtoError(cause, key=("patches",))

    def describe(self, stratum: int | np.integer) -> Message:
        """Return a phrase such as "patch 'Rio', group 'adults'"."""
        return join(", ", map(Labels.describe, self.levels, np.unravel_index(stratum, self.shape)))

    def expand(
        self, value: object, key: Key, number: Callable[[object, Key], float], default: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Expand a single value, or lists or tables by patch and then by group, to a number for each stratum.

        Args:
            value: The value as the scenario has it. One that fits only the groups applies in every patch.
            key: Where it is, for errors.
            number: Evaluates one number or expression.
            default: The number for a label that a table leaves out. If it is None, that is an error.

        Returns:
            Two arrays [stratum]: the numbers, and whether each was given for that stratum alone.
        """
        numbers, is_named = np.empty(self.shape), np.zeros(self.shape, bool)

        def fill(value: object, key: Key, levels: list[Labels], at: tuple[int | slice, ...]) -> None:
            """Fill the strata at the index `at` from a value that may still vary over these `levels`."""
            if not isinstance(value, list | Mapping):
                numbers[at], is_named[at] = number(value, key), not levels and slice(None) not in at
            elif not levels:
                cause = N_("{key} must be a number, not a list or a table", key=".".join(key))
                raise SurtoError(cause, key=key)
            elif levels[1:] and _fits(value, levels[1]) and not _fits(value, levels[0]):
                fill(value, key, levels[1:], (*at, slice(None)))
            else:
                for k, item in enumerate(_in_label_order(value, levels[0], key, default)):
                    fill(item, (*key, levels[0].names[k]), levels[1:], (*at, k))

        fill(value, key, self.levels, ())
        return numbers.ravel(), is_named.ravel()

    def populations(self) -> np.ndarray | None:
        """Return the population of each stratum, or None if the scenario gives none.

        If both kinds have populations, each patch is divided in the groups' proportions. The running totals
        are rounded, which gives whole people and keeps the patch's total.
        """
        by_patch, by_group = (x.populations if x else None for x in (self.patches, self.groups))
        if by_patch is None:
            return None if by_group is None else np.tile(by_group, self.size // len(by_group))
        if not self.groups:
            return by_patch
        if by_group is None or not by_group.any():
            cause = N_("the patches have populations, and the groups no shares of them")
            hint = N_("Give groups.populations: any numbers in the right proportions.")
            raise SurtoError(cause, key=("groups",), hint=hint)
        totals = np.outer(by_patch, np.cumsum(by_group) / by_group.sum())
        totals[:, :-1], totals[:, -1] = np.minimum(totals[:, :-1].round(), by_patch[:, None]), by_patch
        return np.diff(totals, prepend=0).ravel()

    def named(self, text: str, key: Key) -> np.ndarray:
        """Return the indices of the strata that a text names: "PATCH", "GROUP" or "PATCH, GROUP".

        The text is split at its last comma only if there are both patches and groups, and it is no label
        itself. A patch alone means all its groups, and a group alone means that group in every patch.
        """
        levels, text = self.levels, text.strip()
        matches = [k for k, level in enumerate(levels) if level.find(text) is not None]
        if len(matches) > 1:
            cause = N_("'{name}' is both a patch and a group", name=text)
            raise SurtoError(cause, key=key, hint=N_("Give them distinct labels."))
        is_pair = len(levels) > 1 and not matches
        labels = dict(enumerate(text.rsplit(",", 1))) if is_pair else {max(matches, default=0): text}
        at = [_index(x, labels[k].strip(), key) if k in labels else slice(None) for k, x in enumerate(levels)]
        return np.arange(self.size).reshape(self.shape)[tuple(at)].ravel()

    def tiers(self, patches: list[str] | None, groups: list[str] | None, key: Key) -> tuple[np.ndarray, ...]:
        """Return the strata in the listed patches and groups, as an index array for each tier of priority.

        None stands for all the patches, or all the groups. Each listed group is a tier, in the order given.
        If no group is listed, there is a single tier.
        """
        chosen = []
        for name, places, labels in (("patches", self.patches, patches), ("groups", self.groups, groups)):
            if labels is None:
                chosen.append(np.arange(len(places.labels) if places else 1))
            elif places:
                indices = (_index(places.labels, label, (*key, name)) for label in labels)
                chosen.append(np.array(list(dict.fromkeys(indices))))
            else:
                raise SurtoError(N_("the scenario has no [{table}]", table=name), key=(*key, name))
        strata = np.add.outer(chosen[0] * self.group_count, chosen[1])
        return (strata.ravel(),) if groups is None else tuple(strata.T)


def _index(level: Labels, label: object, key: Key) -> int:
    """Return the index of a label that the scenario uses at `key`, or raise an error that points there."""

    def make_error(cause: Message, hint: Message | None, line: int) -> SurtoError:
        return SurtoError(N_("{cause}, in {where}", cause=cause, where=".".join(key)), key=key, hint=hint)

    return level.index(label, make_error)


def _fits(values: list[object] | Mapping[str, object], level: Labels) -> bool:
    """Return whether a list has an item for each of a level's labels, or a table uses only those labels."""
    return len(values) == len(level) if isinstance(values, list) else None not in map(level.find, values)


def _in_label_order(
    values: list[object] | Mapping[str, object], level: Labels, key: Key, default: float | None
) -> list[object]:
    """Return an item for each of a level's labels, from a list in that order or from a table by label."""
    dotted = ".".join(key)
    if isinstance(values, list):
        if len(values) != len(level):
            fields = {"key": dotted, "count": len(values), "n": len(level), "kind": level.plural}
            hint = N_("Give one for each; or a table by label.")
            raise SurtoError(N_("{key} has {count:,} values for {n:,} {kind}", **fields), key=key, hint=hint)
        return values
    by_index = {_index(level, label, key): value for label, value in values.items()}
    if len(by_index) < len(values):
        raise SurtoError(N_("{key} names one {kind} twice", key=dotted, kind=level.noun), key=key)
    for k in (k for k in range(len(level)) if default is None and k not in by_index):
        cause = N_("{key} has no value for the {place}", key=dotted, place=level.describe(k))
        raise SurtoError(cause, key=key)
    return [by_index.get(k, default) for k in range(len(level))]
