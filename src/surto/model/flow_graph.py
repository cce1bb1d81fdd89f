"""A model's transitions as a graph: who moves where, what is born, and what brings each of these about."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from surto.model.rate_drivers import Drive, RateReader

if TYPE_CHECKING:
    from surto.model.compartment_model import Transition

Pair = tuple[int, int]


def reachable(links: np.ndarray) -> np.ndarray:
    """Return [a, b]: whether b is a, or any number of links away from it."""
    reach = np.minimum(np.eye(len(links)) + links, 1)
    for _ in range(len(reach).bit_length()):
        reach = np.minimum(reach @ reach, 1)
    return reach > 0


class FlowGraph:
    """The moves and births of a model. A matrix [a, b] says whether there is a link from a to b.

    Args:
        infected: [compartment], whether the model lists it as infected.
        susceptible: [compartment], whether the model lists it as susceptible.
    """

    def __init__(
        self,
        transitions: Sequence["Transition"],
        reader: RateReader,
        infected: np.ndarray,
        susceptible: np.ndarray,
    ) -> None:
        self._transitions, self._reader, self._infected = transitions, reader, infected
        self.size = len(infected)
        self.change = np.array([np.subtract(each.gives, each.takes) for each in transitions])
        self.reads = [reader.reads(each.rate) for each in transitions]
        """For each transition, the compartments that its rate names."""
        self._head_counts = [reader.head_counts(each.rate) for each in transitions]
        self.counts = [frozenset[int]().union(*each) for each in self._head_counts]
        """Those, and all the others if the rate reads N as their sum."""

        self.pairs = self._pairs()
        """For each transition, the source and the target of each individual that it moves."""
        self.moves = self._matrix([pair for pairs in self.pairs for pair in pairs])
        self.births = [
            sorted(set(np.flatnonzero(row > 0).tolist()) - {target for _, target in pairs})
            for row, pairs in zip(self.change, self.pairs, strict=True)
        ]
        """For each transition, the compartments in which it makes something new."""
        self.actors = [
            pairs[0][0] if pairs else next(iter(np.flatnonzero(row < 0).tolist()), None)
            for row, pairs in zip(self.change, self.pairs, strict=True)
        ]
        """For each transition, the compartment of the individual to whom it happens, if there is one."""

        # A rate such as mu * N names everybody, so the uninfected must be known before its drivers are.
        self.drives = self._drives(np.zeros(self.size, bool))
        self.population = self._populations()
        """[compartment]: the first compartment of its population."""
        self.uninfected = self._uninfected(susceptible)
        """[compartment]: those that surely hold no infection."""
        self.drives = self._drives(self.uninfected)
        self.spontaneous = self._spontaneous(self.uninfected)
        """[a, b]: the moves that need no contact."""
        self._join_bystanders()

    def moves_by_contact(self) -> np.ndarray:
        """Return [a, b]: the moves that another compartment brings about."""
        drives = zip(self.pairs, self.drives, strict=True)
        return self._matrix([pairs[0] for pairs, drive in drives if pairs and drive.drivers])

    def _pairs(self) -> list[list[Pair]]:
        """Match what each transition takes with what it gives, as in S + I -> 2 I, or I -> R + 10 W."""
        is_plain = (np.abs(self.change).sum(axis=1) == 2) & (self.change.sum(axis=1) == 0)
        plain = self._matrix([(row.argmin(), row.argmax()) for row in self.change[is_plain]])
        linked = reachable(plain | plain.T)
        infects, is_shed, found = np.outer(~self._infected, self._infected), self._shed(linked), []
        for each, row in zip(self._transitions, self.change, strict=True):
            order = list(dict.fromkeys(each.written))
            room, pairs = Counter({k: row[k] for k in order if row[k] > 0}), list[Pair]()
            options = [(a, b) for a in order for b in room if row[a] < 0]
            # Compartments that other transitions join come first. Otherwise the source is one that is not
            # shed, and its target an infected one. The sort is stable, so the written order settles the rest.
            options.sort(key=lambda x: (not linked[x], is_shed[x[0]], order.index(x[0]), not infects[x]))
            for a, b in options:
                fits = linked[a, b] or row[b] == -row[a] or not row.sum()
                if fits and room[b] > 0 and a not in dict(pairs):
                    pairs.append((a, b))
                    room[b] += row[a]
            found.append(pairs)
        return found

    def _shed(self, linked: np.ndarray) -> np.ndarray:
        """Return [compartment]: whether it is made only by others, as larvae are by the people who shed them.

        Args:
            linked: [a, b], whether plain moves join the two.
        """
        by_others, by_itself = np.zeros((2, self.size), bool)
        for each, row in zip(self._transitions, self.change, strict=True):
            for k in np.flatnonzero(row > 0) if row.sum() > 0 else ():
                drive = self._reader.drive(each.rate, frozenset(np.flatnonzero(linked[k]).tolist()))
                is_own = drive.is_spontaneous and not np.array(each.takes)[~linked[k]].any()
                (by_itself if is_own else by_others)[k] = True
        return (linked @ by_others) & ~(linked @ by_itself)

    def _populations(self) -> np.ndarray:
        """Join the compartments that moves connect. An end that drives nothing joins only its first source.

        So two species stay apart though their dead are counted together.
        """
        links, matters = self.moves.copy(), self._infected | self.moves.any(axis=1)
        for pairs, drive in zip(self.pairs, self.drives, strict=True):
            if pairs or len(drive.drivers) == 1:  # births in proportion to everybody single nobody out
                matters[list(drive.drivers)] = True
        for k in np.flatnonzero(links.any(axis=0) & ~matters):
            links[links[:, k].argmax() + 1 :, k] = False
        return reachable(links | links.T).argmax(axis=1)

    def _drives(self, uninfected: np.ndarray) -> list[Drive]:
        found, known = [], np.flatnonzero(uninfected).tolist()
        for each, actor in zip(self._transitions, self.actors, strict=True):
            present = frozenset(known if actor is None else [*known, actor])
            drive = self._reader.drive(each.rate, present)
            if partners := frozenset(np.flatnonzero(each.takes).tolist()) - present:
                drive = self._reader.product(drive, Drive(False, partners))
            found.append(drive)
        return found

    def _uninfected(self, susceptible: np.ndarray) -> np.ndarray:
        """Return each population's first susceptible compartment, and all that follow it with no contact."""
        contacts = self.moves_by_contact()
        at_risk = contacts.any(axis=1) & ~self._infected
        roots = susceptible | (at_risk & ~(contacts.any(axis=0) @ reachable(self.moves)))
        for first in set(self.population[at_risk].tolist()) - set(self.population[roots].tolist()):
            roots[(at_risk & (self.population == first)).argmax()] = True
        return roots @ reachable(self._spontaneous(roots) & ~contacts & ~self._infected)

    def _spontaneous(self, uninfected: np.ndarray) -> np.ndarray:
        """Return the moves that need no contact, without infections that come from outside the model.

        A spontaneous move beside one by contact is an import if the uninfected make one too, as with
        beta * (I + iota). If they do not, it is progress of the disease, as from latent tuberculosis.
        """
        drives = zip(self.pairs, self.drives, strict=True)
        found = self._matrix([pair for pairs, drive in drives if drive.is_spontaneous for pair in pairs])
        beside_contact = found & self.moves_by_contact()
        return found & ~beside_contact if beside_contact[uninfected].any() else found

    def _join_bystanders(self) -> None:
        """Count people whom no transition joins to the others, such as the vaccinated, in their population.

        They join the population that they are added to in a head count, or else the first with infection.
        """
        hosts = self.population[self._infected & self.moves.any(axis=0)].tolist()
        for first in np.setdiff1d(self.population, self.population[self._infected]) if hosts else ():
            is_own = self.population == first
            own = frozenset(np.flatnonzero(is_own).tolist())
            if not self._acts_on_others(own):
                sums = (count for each in self._head_counts for count in each if len(count) < self.size)
                partner = next((min(count - own) for count in sums if count & own and count - own), hosts[0])
                joined = is_own | (self.population == self.population[partner])
                self.population[joined] = joined.argmax()

    def _acts_on_others(self, own: frozenset[int]) -> bool:
        """Return whether these compartments act on others or are acted on, as water, beds and tallies are."""
        for j, each in enumerate(self._transitions):
            changed, taken = (set(np.flatnonzero(row).tolist()) for row in (self.change[j], each.takes))
            if changed & own and (changed | self.drives[j].drivers) - own:
                return True
            if not changed & own and (taken & own or any(count <= own for count in self._head_counts[j])):
                return True
        return False

    def _matrix(self, pairs: Sequence[Pair]) -> np.ndarray:
        found = np.zeros((self.size, self.size), bool)
        for pair in pairs:
            found[pair] = True
        return found
