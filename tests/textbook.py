"""Markov chains solved as in a textbook, with no code of surto's."""

import numba
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, splu


class Textbook:
    """The full Markov chain of a small model, with its generator and the moments of its duration.

    A state holds the counts, then the cases so far (up to `cap`), and then the highest prevalence so far. A
    state with no prevalence is absorbing, and `over` marks those.
    """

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

        solve, occupancy = splu(-self.generator[~self.over][:, ~self.over]).solve, self.start[~self.over]
        self.moments = np.zeros((3, len(states)))
        """[k, state]: E[T^k; the outbreak ends in this state], where T is the duration."""
        for k in range(3):
            occupancy = max(k, 1) * solve(occupancy)
            self.moments[k, self.over] = self.generator[self.over][:, ~self.over] @ occupancy

    def duration(self, chosen=True):
        """Return the duration's mean and standard deviation, given that it ends in a chosen state."""
        probability, first, second = (self.moments * chosen).sum(axis=1)
        return first / probability, np.sqrt(second / probability - (first / probability) ** 2)

    def at(self, time):
        """Return the probability of each state at a time."""
        return expm_multiply(self.generator * time, self.start)


@numba.njit
def sir(susceptible, infected, contact, recovery):
    """Return [k, n]: E[T^k; there are n infections] for the duration T of an SIR outbreak, and k up to 2.

    The recursion visits every state. Infections happen at the rate contact·S·I, and recoveries at recovery·I.
    """
    visits, ended = np.zeros((3, susceptible + infected + 2)), np.zeros((3, susceptible + 1))
    visits[0, infected], lowest, highest = 1, infected, infected  # No state outside those two is entered.
    for k in range(susceptible + 1):
        rate_per_case = contact * (susceptible - k) + recovery
        recovers, m0, m1, m2 = recovery / rate_per_case, 0.0, 0.0, 0.0
        for i in range(highest, 0, -1):
            if i < lowest and m0 == 0:
                visits[:, i + 1], lowest = 0, i + 1
                break
            holding_time = 1 / (rate_per_case * i)
            m0 = recovers * m0 + visits[0, i]
            m1 = recovers * m1 + visits[1, i] + holding_time * m0
            m2 = recovers * m2 + visits[2, i] + 2 * holding_time * m1
            if m0 < 1e-280:  # denormals are slow
                m0 = m1 = m2 = 0.0
            visits[0, i + 1], visits[1, i + 1] = (1 - recovers) * m0, (1 - recovers) * m1
            visits[2, i + 1] = (1 - recovers) * m2
        else:
            visits[:, 1], lowest = 0, 1
        highest += 1
        while highest > lowest and visits[0, highest] == 0:
            highest -= 1
        ended[0, k], ended[1, k], ended[2, k] = recovers * m0, recovers * m1, recovers * m2
    return ended
