"""Markov chains solved as in a textbook, with no code of surto's."""

import numba
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, splu


class Textbook:
    """A state is the counts, then the cases so far (up to `cap`), then the highest prevalence so far."""

    def __init__(self, transitions, initial, infected, cap, **parameters):
        def prevalence(counts):
            return sum(counts[name] for name in infected)

        first = (*initial.values(), min(prevalence(initial), cap), prevalence(initial))
        index, states, entries = {first: 0}, [first], [(0.0, 0, 0)]
        for here, (*values, cases, peak) in enumerate(states):
            counts = dict(zip(initial, values, strict=True))
            for text in transitions if prevalence(counts) else ():
                sides, formula = text.split(":")
                takes, gives = (side.replace("+", " ").split() for side in sides.split("->"))
                if any(counts[name] < takes.count(name) for name in takes):
                    continue
                if rate := eval(formula, parameters | counts | {"N": sum(values)}):
                    new = {name: counts[name] - takes.count(name) + gives.count(name) for name in counts}
                    more = max(prevalence(new) - prevalence(counts), 0)
                    state = (*new.values(), min(cases + more, cap), max(peak, prevalence(new)))
                    if state not in index:
                        index[state] = len(states)
                        states.append(state)
                    entries += [(rate, index[state], here), (-rate, here, here)]
        rates, rows, columns = zip(*entries, strict=True)
        self.generator = sparse.csc_array((rates, (rows, columns)), (len(states),) * 2)
        *counts, self.cases, self.peaks = np.transpose(states)
        self.counts = dict(zip(initial, counts, strict=True))
        self.over = prevalence(self.counts) == 0
        self.start = np.eye(1, len(states))[0]

        solve, stays = splu(-self.generator[~self.over][:, ~self.over]).solve, self.start[~self.over]
        self.moments = np.zeros((3, len(states)))
        """E[T^k; the outbreak ends in this state]"""
        for k in range(3):
            stays = max(k, 1) * solve(stays)
            self.moments[k, self.over] = self.generator[self.over][:, ~self.over] @ stays

    def duration(self, chosen=True):
        chance, first, second = (self.moments * chosen).sum(axis=1)
        return first / chance, np.sqrt(second / chance - (first / chance) ** 2)

    def at(self, time):
        return expm_multiply(self.generator * time, self.start)


@numba.njit
def sir(susceptible, infected, contact, recovery):
    """E[T^k; so many infections], over [k, infections], from every state of SIR."""
    visits, ended = np.zeros((3, susceptible + infected + 2)), np.zeros((3, susceptible + 1))
    visits[0, infected] = 1
    for k in range(susceptible + 1):
        each = contact * (susceptible - k) + recovery
        down, m0, m1, m2 = recovery / each, 0.0, 0.0, 0.0
        for i in range(infected + k, 0, -1):
            stay = 1 / (each * i)
            m0 = down * m0 + visits[0, i]
            m1 = down * m1 + visits[1, i] + stay * m0
            m2 = down * m2 + visits[2, i] + 2 * stay * m1
            if m0 < 1e-280:  # denormals are slow
                m0 = m1 = m2 = 0.0
            visits[0, i + 1], visits[1, i + 1] = (1 - down) * m0, (1 - down) * m1
            visits[2, i + 1] = (1 - down) * m2
        visits[:, 1] = 0
        ended[0, k], ended[1, k], ended[2, k] = down * m0, down * m1, down * m2
    return ended
