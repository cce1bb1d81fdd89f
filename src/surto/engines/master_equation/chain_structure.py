"""What can be known of a chain from its transitions, before a single state is listed."""

import math
from functools import cached_property

import numpy as np

from surto.model.flow_graph import reachable
from surto.model.polynomial import polynomials
from surto.model.system import System


class ChainStructure:
    """Transitions whose rate is always 0 are left out of everything here."""

    def __init__(self, system: System) -> None:
        self.system = system
        rates, model = polynomials(system), system.model
        takes = np.array([each.takes for each in model.transitions])
        infected = model.roles.carries
        quiet = polynomials(system, empty=np.flatnonzero(infected).tolist())
        idle = np.array([rate == {} for rate in quiet]) | takes[:, infected].any(axis=1)
        self.is_closed = bool(idle[(model.change @ infected > 0) | (model.cases > 0)].all())
        """Whether infection surely never returns, once nobody has it."""
        if self.is_closed and not system.initial @ infected:
            rates = [{} if never else rate for never, rate in zip(idle, rates, strict=True)]
        self.live = np.array([rate != {} for rate in rates])
        self.rates = [rate for rate in rates if rate != {}]
        self.change, self.cases = model.change[self.live], model.cases[self.live]
        self.takes = takes[self.live]
        self.grows = bool((self.change.sum(axis=1) > 0).any())

    @cached_property
    def is_infinite(self) -> bool:
        """True only where it is certain: a birth that can happen now, and that births make no rarer."""
        initial = self.system.initial
        return any(
            change.any()
            and (change >= 0).all()
            and (initial >= takes).all()
            and rate is not None
            and min(rate.values()) > 0
            and any(initial[list(factors)].all() for factors in rate)
            for change, takes, rate in zip(self.change, self.takes, self.rates, strict=True)
        )

    @cached_property
    def leads_to(self) -> np.ndarray:
        """[a, b]: whether somebody in compartment a is, or can come to be, in b."""
        return reachable((self.change < 0).T.astype(float) @ (self.change > 0))

    @cached_property
    def caps(self) -> np.ndarray:
        """The most that each compartment can hold, unless the model grows."""
        return self.system.initial @ self.leads_to

    @property
    def people(self) -> float:
        """Those who can move."""
        return float(self.system.initial @ (self.change < 0).any(axis=0))

    @property
    def speed(self) -> float:
        """Roughly the greatest total rate: the greatest term, with the people shared among its factors."""
        return max(
            (
                coefficient * math.prod(min(float(self.caps[i]), self.people / len(factors)) for i in factors)
                for rate in self.rates
                for factors, coefficient in (rate or {}).items()
            ),
            default=0.0,
        )

    @cached_property
    def states(self) -> float:
        """A bound on their number, unless the model grows: the ways to share out each group of people."""
        from_start = (self.caps > 0) & self.change.any(axis=0)
        linked = reachable(np.abs(self.change).T @ np.abs(self.change))
        log_count = 0.0
        for group in {tuple(np.flatnonzero(row * from_start).tolist()) for row in linked[from_start]}:
            members = list(group)
            stuck = self.system.initial[members] * ~(self.change[:, members] < 0).any(axis=0)
            people = float((self.system.initial[members] - stuck).sum())
            ranges = sorted(self.caps[members] - stuck + 1)
            if not self.change[:, members].sum(axis=1).any():
                ranges.pop()  # it follows from the others
            shares = sum(math.log1p(people / k) for k in range(1, len(ranges) + 1))
            log_count += min(shares, sum(map(math.log, ranges)))
        return round(math.exp(log_count)) if log_count < 700 else math.inf

    @cached_property
    def ordering(self) -> tuple[list[tuple[int, int]], np.ndarray]:
        """Compartments, each with a sign, by which transitions move states on as in a dictionary.

        Also the changes of the transitions that no such order takes in: only they can make a state recur.
        """
        order, rest = [], self.change[self.change.any(axis=1)]
        while len(rest):
            one_way = [
                (i, sign)
                for sign in (-1, 1)
                for i, column in enumerate(sign * rest.T)
                if column.min() >= 0 < column.max()
            ]
            if not one_way:
                break
            order.append(one_way[0])
            rest = rest[rest[:, one_way[0][0]] == 0]
        return order, rest

    @property
    def may_reinfect(self) -> bool:
        order, rest = self.ordering
        recurs = ~self.change[:, [i for i, _ in order]].any(axis=1)
        return bool(len(rest) and self.cases[recurs].any())

    @cached_property
    def state_tells_cases(self) -> bool:
        """Whether the cases so far follow from the state, as N − S does in SIR."""
        return rank(np.column_stack([self.change, self.cases])) == rank(self.change)


def rank(matrix: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(matrix)) if matrix.size else 0


def independent(matrix: np.ndarray, candidates: list[int]) -> list[int]:
    """Those of these columns that do not follow from the ones before."""
    chosen: list[int] = []
    for column in candidates:
        if rank(matrix[:, [*chosen, column]]) > len(chosen):
            chosen.append(column)
    return chosen
