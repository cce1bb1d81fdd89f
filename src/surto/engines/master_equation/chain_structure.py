"""What can be known of a Markov chain from its transitions, before any state is listed."""

import math
from functools import cached_property

import numpy as np

from surto.model.flow_graph import reachable
from surto.model.polynomial import polynomials
from surto.model.system import System


class ChainStructure:
    """The transitions that can fire, and the properties of the chain that follow from them.

    Attributes:
        extinction_is_final: Whether infection certainly cannot return once nobody is infected.
        can_fire: [transition of the model]: False where the rate is always 0. Everything else here leaves
            those transitions out.
        rates: Each transition's rate as a polynomial in the compartments, or None if it is no polynomial.
        change: [transition, compartment]: the stoichiometry, which is what an event adds to the state.
        cases: [transition]: what an event adds to the final size.
        reactants: [transition, compartment]: the people who must be present for an event.
        grows: Whether any transition adds to the population.
    """

    def __init__(self, system: System) -> None:
        """Find the transitions that can fire, and whether extinction is final.

        A rate of {} is the zero polynomial. Extinction is final if every transition that adds to the infected
        subsystem or to the cases needs somebody infected, as a reactant or for its rate to be above 0. If so,
        and nobody is infected at the start, no transition that needs somebody infected can ever fire.
        """
        self.system = system
        rates, model = polynomials(system), system.model
        self.reactants = np.array([transition.takes for transition in model.transitions])
        infected = model.roles.carries
        is_zero = [rate == {} for rate in polynomials(system, empty=np.flatnonzero(infected).tolist())]
        needs_infected = np.array(is_zero) | self.reactants[:, infected].any(axis=1)
        infects = (model.change @ infected > 0) | (model.cases > 0)
        self.extinction_is_final = bool(needs_infected[infects].all())
        self.can_fire = np.array([rate != {} for rate in rates])
        if self.extinction_is_final and not system.initial @ infected:
            self.can_fire &= ~needs_infected
        self.rates = [rates[j] for j in np.flatnonzero(self.can_fire)]
        self.change, self.cases = model.change[self.can_fire], model.cases[self.can_fire]
        self.reactants = self.reactants[self.can_fire]
        self.grows = bool((self.change.sum(axis=1) > 0).any())

    @cached_property
    def is_infinite(self) -> bool:
        """Whether there are certainly infinitely many states. False does not prove that there are not.

        It is certain if some birth can happen in the initial state, and further births cannot lower its rate.

        A birth is a transition that adds to some count and takes from none. Its rate must be a polynomial
        with only positive coefficients, of which some term has no empty compartment among its factors.
        """
        initial = self.system.initial
        return any(
            change.any()
            and (change >= 0).all()
            and (initial >= reactants).all()
            and rate is not None
            and min(rate.values()) > 0
            and any(initial[list(factors)].all() for factors in rate)
            for change, reactants, rate in zip(self.change, self.reactants, self.rates, strict=True)
        )

    @cached_property
    def leads_to(self) -> np.ndarray:
        """[a, b]: whether a person in compartment a can reach compartment b. It is true where a is b."""
        return reachable((self.change < 0).T.astype(float) @ (self.change > 0))

    @cached_property
    def max_counts(self) -> np.ndarray:
        """[compartment]: the most people that it can hold, unless the population grows."""
        return np.asarray(self.system.initial @ self.leads_to)

    @property
    def people(self) -> float:
        """The number of people who start in a compartment that can be left."""
        return float(self.system.initial @ (self.change < 0).any(axis=0))

    @property
    def max_rate(self) -> float:
        """A rough estimate of the greatest total rate of any state.

        It is the greatest term of any rate, when the people are shared equally among that term's factors.
        """
        maxima, people = self.max_counts.tolist(), self.people
        terms = (
            coefficient * math.prod(min(maxima[i], people / len(factors)) for i in factors)
            for rate in self.rates
            for factors, coefficient in (rate or {}).items()
        )
        return float(max(terms, default=0.0))

    @cached_property
    def max_states(self) -> float:
        """An upper bound on the number of states, unless the population grows.

        It is a product over the groups of compartments that transitions link. A group with d free counts has
        at most C(people + d, d) states, and at most the product of the ranges of those counts. If the group's
        total is conserved, one count follows from the others and is not free.

        People who start in a compartment that cannot be left are `stuck`, and add no states. A bound of e^700
        or more is near the largest float, and is returned as inf.
        """
        in_use = (self.max_counts > 0) & self.change.any(axis=0)
        linked = reachable(np.abs(self.change).T @ np.abs(self.change))
        log_count = 0.0
        for group in {tuple(np.flatnonzero(row * in_use).tolist()) for row in linked[in_use]}:
            members = list(group)
            stuck = self.system.initial[members] * ~(self.change[:, members] < 0).any(axis=0)
            people = float((self.system.initial[members] - stuck).sum())
            ranges = sorted(self.max_counts[members] - stuck + 1)
            if not self.change[:, members].sum(axis=1).any():
                ranges.pop()
            log_binomial = sum(math.log1p(people / k) for k in range(1, len(ranges) + 1))
            log_count += min(log_binomial, sum(map(math.log, ranges)))
        return round(math.exp(log_count)) if log_count < 700 else math.inf

    @cached_property
    def ordering(self) -> tuple[dict[int, int], np.ndarray]:
        """A lexicographic order of the states that transitions only increase, and the changes that it omits.

        The order maps compartments, the most significant first, to signs. In SIR it is {S: −1, I: −1}, since
        S never rises, and I only falls while S is fixed. The omitted changes [transition, compartment] touch
        none of those compartments, and only they can make a state recur.
        """
        signs, cyclic = {}, self.change[self.change.any(axis=1)]
        while len(cyclic):
            one_way = [
                (i, sign)
                for sign in (-1, 1)
                for i, column in enumerate(sign * cyclic.T)
                if column.min() >= 0 < column.max()
            ]
            if not one_way:
                break
            compartment, sign = one_way[0]
            signs[compartment], cyclic = sign, cyclic[cyclic[:, compartment] == 0]
        return signs, cyclic

    @property
    def may_reinfect(self) -> bool:
        """Whether a cycle of states may include a new case, as in SIS and SIRS.

        Only a transition that changes none of the compartments in `ordering` can lie on a cycle.
        """
        signs, cyclic = self.ordering
        may_recur = ~self.change[:, list(signs)].any(axis=1)
        return bool(len(cyclic) and self.cases[may_recur].any())

    @cached_property
    def state_determines_cases(self) -> bool:
        """Whether the number of cases so far follows from the state, as N − S does in SIR.

        It does if the cases that each transition adds are a linear function of its changes to the
        compartments.
        """
        return rank(np.column_stack([self.change, self.cases])) == rank(self.change)


def rank(matrix: np.ndarray) -> int:
    """Return the rank of a matrix, which may be empty."""
    return int(np.linalg.matrix_rank(matrix)) if matrix.size else 0


def independent_columns(matrix: np.ndarray, candidates: list[int]) -> list[int]:
    """Return the candidate columns that are not linear combinations of earlier candidates."""
    chosen: list[int] = []
    for column in candidates:
        if rank(matrix[:, [*chosen, column]]) > len(chosen):
            chosen.append(column)
    return chosen
