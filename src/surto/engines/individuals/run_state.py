"""What both engines for individuals do to a run's record."""

import math

import numpy as np

from surto.compiler.jit import Reals, helper, inline
from surto.compiler.model_functions import COMPARTMENTS, CONSTANTS, TESTS, TRANSITIONS, crosses, rates
from surto.compiler.records import Record, fields, row_of
from surto.engines.individuals.rules import LEVEL, Rules
from surto.engines.stochastic.run_record import CLEARED, FAULT, PEAK, PEAK_TIME, SLOT, STATE, STOP, TIME


@inline
def totals(run: Record) -> Reals:
    """Of the program's compartments, which are the model's only where there are tests, or t in a rate."""
    return fields(run, STATE, COMPARTMENTS)


@inline
def constants(p: np.ndarray, group: int) -> Reals:
    return fields(row_of(p, group), 0, CONSTANTS)


@helper
def is_evaluated(run: Record, t: float, p: np.ndarray, values: np.ndarray) -> bool:
    """Work out values that depend on t. An impossible one ends the run."""
    for group in range(len(values)):
        row_of(values, group)[0] = rates(t, totals(run), constants(p, group))
        for k in range(TRANSITIONS):
            if not 0.0 <= values[group, k] < math.inf:
                run[FAULT], run[TIME] = t, run[STOP]
                return False
    return True


@inline
def divisor(run: Record, rules: Rules, term: int) -> float:
    last = rules.heads.shape[1] - 1
    found = rules.heads[term, last]
    for c in range(last):
        found += rules.heads[term, c] * run[STATE + c]
    return found


@inline
def take_level(run: Record, rules: Rules) -> None:
    run[LEVEL] = 0.0
    for c in range(len(rules.infected) - 1):
        run[LEVEL] += rules.infected[c] * run[STATE + c]


@inline
def slot_of(run: Record, times: np.ndarray, t: float) -> int:
    """Output step i holds the events in (times[i − 1], times[i]]."""
    slot = int(run[SLOT])
    while times[slot] < t:
        slot += 1
    run[SLOT] = slot
    return slot


@inline
def count(run: Record, rules: Rules, actor: int, target: int, t: float) -> None:
    carriers = run[LEVEL]
    for k in range(len(rules.unlisted)):
        carriers += run[STATE + rules.unlisted[k]]
    if carriers > 0.0:
        run[CLEARED] = t
    run[LEVEL] += rules.infected[target] - rules.infected[actor]
    run[STATE + actor] -= 1.0
    if target < len(rules.infected) - 1:
        run[STATE + target] += 1.0


@inline
def settle(run: Record, t: float, before: Reals, p: np.ndarray) -> None:
    """After the events at t. The run stops there if a trigger's test has changed."""
    run[TIME] = t
    if run[LEVEL] > run[PEAK]:
        run[PEAK], run[PEAK_TIME] = run[LEVEL], t
    if TESTS and crosses(before, totals(run), constants(p, 0)):
        run[STOP] = t
