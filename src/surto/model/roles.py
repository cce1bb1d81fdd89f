"""The role that each compartment plays in transmission, as it is read off the transitions.

The *infected subsystem* holds the compartments that the model lists as infected, and all that lie on the way
from an infection to them or to the next infection (van den Driessche and Watmough 2002). A *host* population
is one whose members can be infected. A *reservoir*, such as water, is in the subsystem but is no host.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from surto.model.flow_graph import FlowGraph, reachable

_NONE = -1


@dataclass(frozen=True, eq=False)
class Roles:
    """The roles of a model's compartments. Each field is an array with a value for each compartment."""

    population: np.ndarray
    """The first compartment of its population."""
    is_host: np.ndarray
    """Whether the members of its population can be infected. Water, or a tally of cases, cannot."""
    carries: np.ndarray
    """Whether it is in the infected subsystem."""
    is_susceptible: np.ndarray
    is_counted: np.ndarray
    """Whether the final size counts the cases of its population."""
    is_case: np.ndarray
    """Whether the final size counts somebody who starts in it, or who is moved into it."""
    strain: np.ndarray
    """The first compartment of its strain, or -1 if it belongs to none."""

    @cached_property
    def hosts(self) -> list[int]:
        """The first compartment of each population that can be infected."""
        return sorted(set(self.population[self.is_host].tolist()))

    @cached_property
    def strains(self) -> list[int]:
        """The first compartment of each strain. It is empty unless there are several."""
        return sorted(set(self.strain.tolist()) - {_NONE})

    @cached_property
    def has_reservoir(self) -> bool:
        """Whether some compartment, such as water, holds infection but is in no population of hosts."""
        return bool((self.carries & ~self.is_host).any())

    @cached_property
    def infected_hosts(self) -> np.ndarray:
        """[compartment, host population]: whether it holds infected members of that population."""
        return np.asarray(np.equal.outer(self.population, self.hosts) & self.carries[:, None])

    def infections(self, change: np.ndarray) -> np.ndarray:
        """Return [event, host population]: how many of its members each event infects.

        That is the net gain of the population's infected compartments, from change[event, compartment].
        """
        return np.asarray(np.maximum(change @ self.infected_hosts, 0))

    def new_infections(self, change: np.ndarray) -> np.ndarray:
        """Return [event, compartment]: the newly infected that each event puts there.

        They are the gains in change[event, compartment] of the infected compartments of each host population
        whose infected become more. Progress from one infected compartment to another is not counted.
        """
        return np.asarray(np.maximum(change, 0) * ((self.infections(change) > 0) @ self.infected_hosts.T))

    def is_renewed(self, change: np.ndarray) -> bool:
        """Return whether any event of change[event, compartment] replenishes the susceptible.

        Only the populations whose cases the final size counts are looked at.
        """
        return bool((change[:, self.is_susceptible & self.is_counted] > 0).any())

    def of_stages(self, owners: list[int]) -> "Roles":
        """Return the roles of Erlang stages, where stage k has those of the compartment owners[k]."""
        return Roles(*(getattr(self, field.name)[owners] for field in fields(self)))

    def extended(self, carries: np.ndarray) -> "Roles":
        """Return the roles with further compartments, which belong to no population.

        `carries` says for each new compartment whether it is in the infected subsystem.
        """
        none, no = np.full(len(carries), _NONE), np.zeros(len(carries), bool)
        more = Roles(none, no, carries, no, no, no, none)
        return Roles(*(np.append(getattr(self, f.name), getattr(more, f.name)) for f in fields(self)))


def read_roles(
    graph: FlowGraph, infected: np.ndarray, susceptible: np.ndarray, counted: np.ndarray | None
) -> tuple[Roles, np.ndarray]:
    """Return the compartments' roles, and what one event of each transition adds to the final size.

    The fields of `Roles` define the roles. A population is a host if its members move into the infected
    subsystem, or if births stand for their infection. Its susceptible compartments are those that the model
    lists, or else those from which people move into the subsystem. An event adds to the final size what it
    adds to the counted populations' infected. If the model lists its `infections`, only those add, and each
    adds at least 1.

    Args:
        graph: The model's flow graph.
        infected: [compartment], whether the model lists it as infected.
        susceptible: [compartment], whether the model lists it as susceptible.
        counted: [transition], whether it is among the model's `infections`; None if the model lists none.
    """
    carries = _subsystem(graph, infected)
    sources = (graph.moves & carries).any(axis=1) & ~carries
    is_host = _in_populations(graph, sources | _infected_by_births(graph, carries))
    # An infected population with no births is no reservoir, even if no transition infects its members.
    is_born = np.isin(np.arange(graph.size), [k for births in graph.births for k in births])
    is_made = _in_populations(graph, is_born)
    is_host |= _in_populations(graph, infected & ~(is_made & is_host.any()))
    sources = np.where(_in_populations(graph, susceptible), susceptible, sources)

    # The final size counts the populations that the model's `infections`, or else its `infected`, touch.
    asked = infected if counted is None else (graph.change[counted] != 0).any(axis=0)
    is_counted = _in_populations(graph, asked & is_host) if (asked & is_host).any() else is_host
    is_case = carries & is_counted
    if counted is None:
        cases = np.maximum(graph.change @ is_case, 0)
    else:
        cases = counted * np.maximum(graph.change @ is_case, 1)
        is_case &= ~_counted_later(graph, carries, counted)
    strain = _strains(graph, carries, sources)
    return Roles(graph.population, is_host, carries, sources, is_counted, is_case, strain), cases


def _in_populations(graph: FlowGraph, chosen: np.ndarray) -> np.ndarray:
    """Return [compartment]: whether its population holds one of the chosen compartments."""
    return np.asarray(np.equal.outer(graph.population, graph.population[chosen]).any(axis=1))


def _subsystem(graph: FlowGraph, infected: np.ndarray) -> np.ndarray:
    """Return [compartment]: whether it is in the infected subsystem, that is, whether it holds infection.

    infected[compartment] marks those that the model lists as infected. A compartment is in the subsystem if
    it leads to a listed one, and follows from a listed one or from a cycle of transmission. What drives a
    move of the infected, as free beds drive admission, does not infect them. A second pass therefore leaves
    out the drivers of those that the first pass found to be infected.
    """

    def subsystem_given(carries: np.ndarray) -> np.ndarray:
        """Return the subsystem, if those in carries[compartment] are infected, and the rest at risk."""
        progress, causes = _links(graph, carries, ~carries)
        reach = reachable(progress | causes)
        on_cycle = (causes & reach.T).any(axis=0)
        return np.asarray(((on_cycle | infected) @ reach) & (reach @ infected))

    return subsystem_given(subsystem_given(infected))


def _links(graph: FlowGraph, carries: np.ndarray, at_risk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return [a, b] twice: whether somebody in a goes on to b, and whether a brings a new member of b about.

    The first matrix holds the moves that need no contact, and every move out of carries[compartment], the
    compartments that are known to hold infection.

    The second links the compartments that drive a transition's rate to those that the transition fills, as I
    to E in an infection. It does so only if the transition happens to nobody, as a birth does, or to somebody
    in at_risk[compartment]. It also links an individual to what that individual gives rise to, if it holds
    infection or needs no contact to do so. No link touches a compartment that is surely uninfected.
    """
    progress, causes = graph.spontaneous.copy(), np.zeros_like(graph.moves)
    flows = zip(graph.pairs, graph.births, graph.actors, graph.drives, strict=True)
    for pairs, births, actor, drive in flows:
        targets = [target for _, target in pairs] + births
        if actor is None or at_risk[actor]:
            causes[np.ix_(list(drive.drivers), targets)] = True
        if actor is not None and (carries[actor] or drive.is_spontaneous):
            causes[actor, births] = True
        for source, target in pairs:
            progress[source, target] |= carries[source] and not graph.uninfected[target]
    possible = np.outer(~graph.uninfected, ~graph.uninfected)
    return progress & possible, causes & possible


def _infected_by_births(graph: FlowGraph, carries: np.ndarray) -> np.ndarray:
    """Return [compartment]: whether it gains infections whose susceptibles have no compartment.

    An example is Iv in "-> Iv: a * (M - Iv) * Ih", whose rate reads Iv but is driven by another compartment.

    Only a compartment in carries[compartment], the infected subsystem, can be one.
    """
    is_target = np.zeros(graph.size, bool)
    for births, reads, drive in zip(graph.births, graph.reads, graph.drives, strict=True):
        for k in births:
            is_target[k] |= carries[k] and bool(drive.drivers) and k in reads - drive.drivers
    return is_target


def _counted_later(graph: FlowGraph, carries: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Return [compartment]: whether a counted transition, such as onset, has yet to count its infected.

    counted[transition] marks those that the final size counts, and carries[compartment] the infected
    subsystem. The result marks the compartments that are, or lead within the subsystem to, a source of a
    counted transition, unless a counted transition also fills them.
    """
    sources, targets = ((sign * graph.change[counted] > 0).any(axis=0) for sign in (-1, 1))
    return np.asarray((reachable(graph.moves & np.outer(carries, carries)) @ (sources & carries)) & ~targets)


def _strains(graph: FlowGraph, carries: np.ndarray, susceptible: np.ndarray) -> np.ndarray:
    """Return [compartment]: the first compartment of its strain, or -1.

    Strains are separate cycles of transmission that compete for one susceptible compartment. A cycle is a set
    of compartments of the infected subsystem, carries[compartment], that all lead to one another, and among
    which one causes new members of another or of itself. Second infections and coinfections are left out,
    since they cannot happen in the disease-free state: only the surely uninfected among
    susceptible[compartment] are at risk.
    """
    naive = susceptible & graph.uninfected
    spontaneous, causes = _links(graph, np.zeros_like(carries), naive)
    reach = reachable((spontaneous | causes) & np.outer(carries, carries))
    same_cycle = reach & reach.T
    firsts = np.unique(same_cycle.argmax(axis=1)[(causes & same_cycle).any(axis=0) & carries])
    infects = graph.moves[naive] @ same_cycle[:, firsts]  # [susceptible compartment, cycle]
    competing = firsts[infects[infects.sum(axis=1) > 1].any(axis=0)]
    return np.where(same_cycle[:, competing].any(axis=1), same_cycle.argmax(axis=1), _NONE)
