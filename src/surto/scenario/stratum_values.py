"""Values by group and by patch, and the parts that an intervention acts on."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from surto import limits
from surto.errors import Key, SurtoError
from surto.scenario.groups_and_patches import Places
from surto.scenario.labels import PLURAL, Labels


class StratumValues:
    def __init__(self, patches: Places | None, groups: Places | None) -> None:
        self.patches, self.groups = patches, groups
        self.levels = [each.labels for each in (patches, groups) if each]
        self.shape = tuple(map(len, self.levels))
        self.size, self.group_count = int(np.prod(self.shape)), len(groups.labels) if groups else 1
        if self.size > limits.STRATA:
            cause = f"patches times groups make {self.size:,} parts; the limit is {limits.STRATA:,}"
            raise SurtoError(cause, key=("patches",))

    def called(self, part: int) -> str:
        places = zip(self.levels, np.unravel_index(part, self.shape), strict=True)
        return ", ".join(f"{each.kind} '{each.names[k]}'" for each, k in places)

    def values(
        self, given: Any, key: Key, number: Callable[[Any, Key], float], default: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """[part]; and whether each was named on its own. A label that is left out has the `default`."""
        found, is_named = np.empty(self.shape), np.zeros(self.shape, bool)

        def fill(given: Any, key: Key, levels: list[Labels], at: tuple[Any, ...]) -> None:
            if not isinstance(given, list | Mapping):
                found[at], is_named[at] = number(given, key), not levels and slice(None) not in at
                return
            if not levels:
                raise SurtoError(f"{'.'.join(key)} must be a number, not a list or a table", key=key)
            level, *inner = levels
            if inner and _suits(given, inner[0]) and not _suits(given, level):  # the same in every patch
                fill(given, key, inner, (*at, slice(None)))
                return
            for k, (name, each) in enumerate(_by_label(given, level, key, default)):
                fill(each, (*key, name), inner, (*at, k))

        fill(given, key, self.levels, ())
        return found.ravel(), is_named.ravel()

    def populations(self) -> np.ndarray | None:
        """[part]. Where both kinds have them, each patch is shared out as the groups are, in whole people."""
        towns, ages = (each.populations if each else None for each in (self.patches, self.groups))
        if towns is None:
            return None if ages is None else np.tile(ages, self.size // len(ages))
        if not self.groups:
            return towns
        if ages is None or not ages.any():
            hint = "Give groups.populations: any numbers in the right proportions."
            raise SurtoError(
                "the patches have populations, and the groups no shares of them", key=("groups",), hint=hint
            )
        so_far = np.outer(towns, np.cumsum(ages) / ages.sum())
        so_far[:, :-1], so_far[:, -1] = np.minimum(so_far[:, :-1].round(), towns[:, None]), towns
        return np.diff(so_far, prepend=0).ravel()

    def named(self, text: str, key: Key) -> np.ndarray:
        """The parts of a patch or a group; or the one of both, with a comma between them."""
        levels, text = self.levels, text.strip()
        fitting = [k for k, each in enumerate(levels) if each.find(text) is not None]
        if len(fitting) > 1:
            raise SurtoError(
                f"'{text}' is both a patch and a group", key=key, hint="Give them distinct labels."
            )
        labels = (
            dict(enumerate(text.rsplit(",", 1))) if levels[1:] and not fitting else {max([0, *fitting]): text}
        )
        at = [
            levels[k].index(labels[k].strip(), _blaming(key)) if k in labels else slice(None)
            for k in range(len(levels))
        ]
        return np.arange(self.size).reshape(self.shape)[tuple(at)].ravel()

    def tiers(self, patches: Any, groups: Any, key: Key) -> tuple[np.ndarray, ...]:
        """The parts of each listed group in turn; or all the chosen ones together, if no group is."""
        chosen = []
        for name, places, given in (("patches", self.patches, patches), ("groups", self.groups, groups)):
            if given is not None and not places:
                raise SurtoError(f"the scenario has no [{name}]", key=(*key, name))
            if not places or given is None:
                chosen.append(np.arange(len(places.labels) if places else 1))
            else:
                found = (places.labels.index(each, _blaming((*key, name))) for each in given)
                chosen.append(np.array(list(dict.fromkeys(found))))
        table = np.add.outer(chosen[0] * self.group_count, chosen[1])
        return (table.ravel(),) if groups is None else tuple(table.T)


def _blaming(key: Key) -> Callable[[str, str], SurtoError]:
    return lambda cause, hint: SurtoError(f"{cause}, in {'.'.join(key)}", key=key, hint=hint)


def _suits(given: Any, level: Labels) -> bool:
    if isinstance(given, list):
        return len(given) == len(level)
    return all(level.find(name) is not None for name in given)


def _by_label(given: Any, level: Labels, key: Key, default: float | None) -> list[tuple[str, Any]]:
    if isinstance(given, list):
        if len(given) != len(level):
            cause = f"{'.'.join(key)} has {len(given):,} values for {len(level):,} {PLURAL[level.kind]}"
            raise SurtoError(cause, key=key, hint="Give one for each; or a table by label.")
        return list(zip(level.names, given, strict=True))
    found = {level.index(name, _blaming(key)): each for name, each in given.items()}
    if len(found) < len(given):
        raise SurtoError(f"{'.'.join(key)} names one {level.kind} twice", key=key)
    for name in (name for k, name in enumerate(level.names) if default is None and k not in found):
        raise SurtoError(f"{'.'.join(key)} has no value for the {level.kind} '{name}'", key=key)
    return [(name, found.get(k, default)) for k, name in enumerate(level.names)]
