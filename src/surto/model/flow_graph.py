"""A model's transitions as a graph: who moves where, what is born, and which compartments drive each.

The graph follows from the form of the rates alone. roles.py and disease_free.py read it.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from surto.model.rate_drivers import Drive, RateReader
from surto.model.transition import Transition

Pair = tuple[int, int]


def reachable(links: np.ndarray) -> np.ndarray:
    """Return the reflexive, transitive closure of links[a, b]: whether b is a, or can be reached from it.

    Each squaring of the matrix doubles the length of the paths that it covers.
    """
    reach = np.minimum(np.eye(len(links)) + links, 1)
    for _ in range(len(reach).bit_length()):
        reach = np.minimum(reach @ reach, 1)
    return np.asarray(reach > 0)


def indices(mask: ArrayLike) -> frozenset[int]:
    """Return the positions at which a mask is true."""
    return frozenset(np.flatnonzero(mask).tolist())


class FlowGraph:
    """The moves and births of a model. A matrix [a, b] says whether there is a link from compartment a to b.

    A *move* here is an individual's passage from one compartment to another by a transition. It is *by
    contact* if another compartment drives its rate, and *spontaneous* if some term of the rate needs no
    driver. A *population* is a set of compartments that moves connect.

    Args:
        transitions: The model's transitions.
        reader: Finds the drivers of their rates.
        infected: [compartment], whether the model lists it as infected.
        susceptible: [compartment], whether the model lists it as susceptible.
    """

    def __init__(
        self,
        transitions: Sequence[Transition],
        reader: RateReader,
        infected: np.ndarray,
        susceptible: np.ndarray,
    ) -> None:
        self._transitions, self._reader, self._infected = transitions, reader, infected
        self.size = len(infected)
        self.change = np.array([transition.change for transition in transitions])
        self.reads = [reader.reads(transition.rate) for transition in transitions]
        """For each transition, the compartments that its rate names."""
        self._head_counts = [reader.head_counts(transition.rate) for transition in transitions]
        self.counts = [frozenset[int]().union(*head_counts) for head_counts in self._head_counts]
        """For each transition, the same as `reads`, but every compartment if the rate uses the default N."""

        self.pairs = self._match_pairs()
        """For each transition, the source and the target of each individual that it moves."""
        self.moves = self._link_matrix([pair for pairs in self.pairs for pair in pairs])
        self.births = [
            sorted(indices(row > 0) - {target for _, target in pairs})
            for row, pairs in zip(self.change, self.pairs, strict=True)
        ]
        """For each transition, the compartments in which it makes something new."""
        self.actors = [
            pairs[0][0] if pairs else min(indices(row < 0), default=None)
            for row, pairs in zip(self.change, self.pairs, strict=True)
        ]
        """For each transition, the compartment of the individual to whom it happens, if there is one."""

        # A rate such as mu * N names everybody, so the uninfected must be known before its drivers are.
        self.drives = self._drives(np.zeros(self.size, bool))
        self.population = self._populations()
        """[compartment]: the first compartment of its population."""
        self.uninfected = self._uninfected(susceptible)
        """[compartment]: whether it surely holds no infection."""
        self.drives = self._drives(self.uninfected)
        self.spontaneous = self._spontaneous(self.uninfected)
        """[a, b]: the moves that need no contact."""
        self._join_bystanders()

    def moves_by_contact(self) -> np.ndarray:
        """Return [a, b]: whether individuals go from a to b at a rate that another compartment drives.

        I drives S -> I in beta * S * I / N, for example. Only the first move of each transition counts, which
        is that of the individual to whom it happens.
        """
        drives = zip(self.pairs, self.drives, strict=True)
        return self._link_matrix([pairs[0] for pairs, drive in drives if pairs and drive.drivers])

    def _match_pairs(self) -> list[list[Pair]]:
        """Return for each transition the (source, target) compartments of the individuals that it moves.

        This matches what a transition takes with what it gives, as in S + I -> 2 I, or I -> R + 10 W. A pair
        is possible if plain one-to-one transitions already join its compartments, if the target gains as many
        as the source loses, or if the transition keeps the total. Each source is matched at most once, and
        `unfilled` counts the gains that are still unmatched.

        The matching is greedy. It prefers compartments that plain transitions join, then a source that is not
        shed by others as larvae are, then the earlier source, and then a pair that is an infection. The sort
        is stable, so the written order settles the rest.
        """
        is_plain = (np.abs(self.change).sum(axis=1) == 2) & (self.change.sum(axis=1) == 0)
        plain = self._link_matrix([(row.argmin(), row.argmax()) for row in self.change[is_plain]])
        linked = reachable(plain | plain.T)
        infects, is_shed, all_pairs = np.outer(~self._infected, self._infected), self._shed(linked), []
        for transition, row in zip(self._transitions, self.change, strict=True):
            order = list(dict.fromkeys(transition.written))
            unfilled, pairs = Counter({k: row[k] for k in order if row[k] > 0}), list[Pair]()
            options = [(a, b) for a in order for b in unfilled if row[a] < 0]
            options.sort(key=lambda x: (not linked[x], is_shed[x[0]], order.index(x[0]), not infects[x]))
            for a, b in options:
                fits = linked[a, b] or row[b] == -row[a] or not row.sum()
                if fits and unfilled[b] > 0 and a not in dict(pairs):
                    pairs.append((a, b))
                    unfilled[b] += row[a]
            all_pairs.append(pairs)
        return all_pairs

    def _shed(self, linked: np.ndarray) -> np.ndarray:
        """Return [compartment]: whether it is made only by others, as larvae are by the people who shed them.

        A compartment is judged together with those that it is linked to. A transition that raises the total
        and adds to this group is the group's own if it takes nothing from outside the group, and its rate can
        be positive with nobody outside it. The group is shed if it has such transitions, and none is its own.

        Args:
            linked: [a, b], whether plain moves join the two.
        """
        by_others, by_itself = np.zeros((2, self.size), bool)
        for transition, row in zip(self._transitions, self.change, strict=True):
            for k in np.flatnonzero(row > 0) if row.sum() > 0 else ():
                drive = self._reader.drive(transition.rate, indices(linked[k]))
                is_own = drive.is_spontaneous and not np.array(transition.takes)[~linked[k]].any()
                (by_itself if is_own else by_others)[k] = True
        return np.asarray((linked @ by_others) & ~(linked @ by_itself))

    def _populations(self) -> np.ndarray:
        """Return [compartment]: the first compartment of those that individuals' moves connect it with.

        An uninfected compartment that nobody leaves, and that drives no rate, joins only the first
        compartment that leads to it. Two species therefore stay apart even if their dead are counted in one
        compartment.
        """
        links, is_active = self.moves.copy(), self._infected | self.moves.any(axis=1)
        for pairs, drive in zip(self.pairs, self.drives, strict=True):
            if pairs or len(drive.drivers) == 1:  # A birth with many drivers, as in mu * N, is ignored.
                is_active[list(drive.drivers)] = True
        for k in np.flatnonzero(links.any(axis=0) & ~is_active):
            links[links[:, k].argmax() + 1 :, k] = False
        return np.asarray(reachable(links | links.T).argmax(axis=1))

    def _drives(self, uninfected: np.ndarray) -> list[Drive]:
        """Return for each transition a `Drive`: which compartments must hold somebody for it to happen.

        The compartment of the individual to whom it happens (its actor) is taken to hold somebody, and so are
        those in uninfected[compartment], so none of these is a driver. Any other compartment on the left
        side, such as I in S + I -> 2 I, counts as a factor of the rate.
        """
        drives, known = [], np.flatnonzero(uninfected).tolist()
        for transition, actor in zip(self._transitions, self.actors, strict=True):
            present = frozenset(known if actor is None else [*known, actor])
            drive = self._reader.drive(transition.rate, present)
            if partners := indices(transition.takes) - present:
                drive = self._reader.product(drive, Drive(False, partners))
            drives.append(drive)
        return drives

    def _uninfected(self, susceptible: np.ndarray) -> np.ndarray:
        """Return [compartment]: whether it surely holds no infection.

        A compartment is at risk if it is not listed as infected, and people leave it by contact. The search
        starts from those that the model lists in susceptible[compartment], and from the compartments at risk
        that no contact leads to, even through later moves. A population with neither starts from its first
        compartment at risk. The search follows the moves that need no contact, but not into the infected.
        """
        contacts = self.moves_by_contact()
        at_risk = contacts.any(axis=1) & ~self._infected
        roots = susceptible | (at_risk & ~(contacts.any(axis=0) @ reachable(self.moves)))
        for first in set(self.population[at_risk].tolist()) - set(self.population[roots].tolist()):
            roots[(at_risk & (self.population == first)).argmax()] = True
        return np.asarray(roots @ reachable(self._spontaneous(roots) & ~contacts & ~self._infected))

    def _spontaneous(self, uninfected: np.ndarray) -> np.ndarray:
        """Return [a, b]: the moves that need no contact, without infections that come from outside the model.

        Some moves happen both spontaneously and by contact. If any of them leaves a compartment in
        uninfected[compartment], as with beta * (I + iota), they are all taken for imported infections and
        left out. Otherwise they are progress of the disease, as from latent tuberculosis, and are kept.
        """
        drives = zip(self.pairs, self.drives, strict=True)
        moves = self._link_matrix([pair for pairs, drive in drives if drive.is_spontaneous for pair in pairs])
        beside_contact = moves & self.moves_by_contact()
        return moves & ~beside_contact if beside_contact[uninfected].any() else moves

    def _join_bystanders(self) -> None:
        """Count people whom no transition joins to the others, such as the vaccinated, in their population.

        This changes `population` in place. It applies to each population that has no listed infected
        compartment, and that neither acts on others nor is acted on. Such people join the population that a
        rate adds them to in a sum such as S + V, unless that sum is everybody. Failing that, they join the
        population of the first infected compartment that a move leads to.
        """
        hosts = self.population[self._infected & self.moves.any(axis=0)].tolist()
        for first in np.setdiff1d(self.population, self.population[self._infected]) if hosts else ():
            is_member = self.population == first
            members = indices(is_member)
            if not self._acts_on_others(members):
                sums = (count for counts in self._head_counts for count in counts if len(count) < self.size)
                partners = (min(count - members) for count in sums if count & members and count - members)
                partner = next(partners, hosts[0])
                joined = is_member | (self.population == self.population[partner])
                self.population[joined] = joined.argmax()

    def _acts_on_others(self, members: frozenset[int]) -> bool:
        """Return whether the compartments `members` act on others or are acted on, as water and beds do.

        That is so if a transition changes them, and also changes or is driven by another compartment. It is
        also so if a transition that leaves them unchanged has them on its left side, or reads them in its
        rate other than in a sum with other compartments.
        """
        for j, transition in enumerate(self._transitions):
            changed, taken = indices(self.change[j]), indices(transition.takes)
            if changed & members and (changed | self.drives[j].drivers) - members:
                return True
            is_read = any(count <= members for count in self._head_counts[j])
            if not changed & members and (taken & members or is_read):
                return True
        return False

    def _link_matrix(self, pairs: Sequence[Pair]) -> np.ndarray:
        """Return [a, b]: whether (a, b) is one of the pairs."""
        links = np.zeros((self.size, self.size), bool)
        for pair in pairs:
            links[pair] = True
        return links
