"""Reads and updates a run's record, for the kernels for agents and for networks."""

import math

import numpy as np

from surto.compiler.jit import Reals, helper, inline
from surto.compiler.model_functions import COMPARTMENTS, CONSTANTS, TESTS, TRANSITIONS, crosses, rates
from surto.compiler.records import Record, fields, row_of
from surto.engines.individuals.rules import PREVALENCE, RuleTable
from surto.engines.stochastic.run_record import CLEARED, FAULT, PEAK, PEAK_TIME, SLOT, STATE, STOP, TIME


@inline
def totals(run: Record) -> Reals:
    """Return the run's counts as a state of the compiled program.

    That is the model's whole state only if it has triggers or a t in its rates. Otherwise the program is a
    placeholder with one compartment, and nothing reads the result.
    """
    return fields(run, STATE, COMPARTMENTS)


@inline
def constants(p: np.ndarray, group: int) -> Reals:
    """Return a group's row of the program's constants p[group, constant], as a tuple."""
    return fields(row_of(p, group), 0, CONSTANTS)


@helper
def try_evaluate(run: Record, t: float, p: np.ndarray, values: np.ndarray) -> bool:
    """Fill values[group, k] for the time t, and return whether they are all finite and not negative.

    If one is not, t is recorded as the FAULT and the run ends.

    The values are the hazards' coefficients and a space's settings, as `rules.TermValues` lays them out. They
    are compiled as the rates of a dummy model, so TRANSITIONS is their number. p is [group, constant].
    """
    for group in range(len(values)):
        row_of(values, group)[0] = rates(t, totals(run), constants(p, group))
        for k in range(TRANSITIONS):
            if not 0.0 <= values[group, k] < math.inf:
                run[FAULT], run[TIME] = t, run[STOP]
                return False
    return True


@inline
def divisor(run: Record, rules: RuleTable, term: int) -> float:
    """Return the present value of a term's divisor, such as N in beta·S·I/N. It is 1 if the term has none.

    The term's row of `rules.divisors` has a weight for each compartment's count, and last a constant to add.
    """
    last = rules.divisors.shape[1] - 1
    weighted = rules.divisors[term, last]
    for c in range(last):
        weighted += rules.divisors[term, c] * run[STATE + c]
    return weighted


@inline
def recount_prevalence(run: Record, rules: RuleTable) -> None:
    """Recompute the run's PREVALENCE from its counts, which a move may have changed."""
    run[PREVALENCE] = 0.0
    for c in range(len(rules.infected) - 1):
        run[PREVALENCE] += rules.infected[c] * run[STATE + c]


@inline
def advance_slot(run: Record, times: np.ndarray, t: float) -> int:
    """Advance the run's SLOT to the output step that holds t, and return it.

    Output step i holds the events in (times[i − 1], times[i]].
    """
    slot = int(run[SLOT])
    while times[slot] < t:
        slot += 1
    run[SLOT] = slot
    return slot


@inline
def apply_event(run: Record, rules: RuleTable, actor: int, target: int, t: float) -> None:
    """Update the run's counts, PREVALENCE and CLEARED as one person goes from `actor` to `target` at t.

    `actor` and `target` are compartments, and a target past the model's last one is death. CLEARED follows t
    for as long as anyone was in the infected subsystem, and so stays at the time when it emptied. That
    subsystem is those whom prevalence counts, and the `uncounted` compartments.
    """
    carriers = run[PREVALENCE]
    for k in range(len(rules.uncounted)):
        carriers += run[STATE + rules.uncounted[k]]
    if carriers > 0.0:
        run[CLEARED] = t
    run[PREVALENCE] += rules.infected[target] - rules.infected[actor]
    run[STATE + actor] -= 1.0
    if target < len(rules.infected) - 1:
        run[STATE + target] += 1.0


@inline
def finish_step(run: Record, t: float, before: Reals, p: np.ndarray) -> None:
    """Move the run to time t once its events there are applied, and update its peak.

    The run stops at t if a trigger's test differs from what it was in the state `before`.
    """
    run[TIME] = t
    if run[PREVALENCE] > run[PEAK]:
        run[PEAK], run[PEAK_TIME] = run[PREVALENCE], t
    if TESTS and crosses(before, totals(run), constants(p, 0)):
        run[STOP] = t
