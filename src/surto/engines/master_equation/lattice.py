"""The final size and the duration of a chain in which no state can recur.

The states are points of a box, in an order that every transition increases. One sweep in that order passes
each state's probability on to its successors. Only the slab of points within one transition of the current
point is stored, so the method takes far more states than could be listed.
"""

import math
from dataclasses import dataclass

import numpy as np

from surto.compiler.program import lower
from surto.engines.master_equation import lattice_kernel
from surto.engines.master_equation.budget import Budget, amount
from surto.engines.master_equation.chain_structure import ChainStructure, independent_columns
from surto.engines.master_equation.final_outcomes import EPSILON, FinalOutcomes, outcomes_by_size
from surto.engines.master_equation.kernel_calls import run_kernel
from surto.locale import N_

_SECONDS_PER_LINE, _SECONDS_PER_STATE = 4e-8, 4e-9
_STATES_PER_CALL = 10**7


@dataclass(frozen=True)
class Lattice:
    """A box of integer points, in which point y stands for the state corner + y·basis.

    A state here has one entry more than the compartments, for the cases so far. A *line* is the points that
    differ only along the last axis.
    """

    structure: ChainStructure
    shape: tuple[int, ...]
    corner: np.ndarray
    basis: np.ndarray
    moves: np.ndarray
    """[transition, axis]: what an event adds to y. Each move goes forward in lexicographic order."""
    start: np.ndarray
    """The point of the initial state."""

    @property
    def max_states(self) -> float:
        """An upper bound on the points that are states, with an axis for the cases if they need their own."""
        return self.structure.max_states * (1 if self.structure.state_determines_cases else self.shape[-1])

    @property
    def seconds(self) -> float:
        """The estimated cost of the sweep: a share for each line along the last axis, and for each state."""
        lines = math.prod(map(float, self.shape[:-1]))
        return lines * _SECONDS_PER_LINE + self.max_states * _SECONDS_PER_STATE


def as_lattice(structure: ChainStructure) -> Lattice | None:
    """Lay the chain's states out in a box. Return None if a state may recur, or if no box is known to fit.

    Cases that the state does not determine get an axis of their own. Its length is known only if each
    transition takes one person and changes no count by more than 1, for then nobody makes a move twice.

    The axes are the counts that determine the rest of the state, led by those of `structure.ordering`. An
    axis is reversed if that order has its count falling, so that every transition moves forward. `basis` is
    solved for from moves·basis = steps, and rounded to remove the noise of least squares.
    """
    system, change = structure.system, structure.change
    order, cyclic = structure.ordering
    has_self_loop = not change.any(axis=1).all()
    if len(cyclic) or has_self_loop or not order or structure.grows or not structure.extinction_is_final:
        return None
    moves_one_person = (np.abs(change) <= 1).all() and ((change < 0).sum(axis=1) == 1).all()
    if not structure.state_determines_cases and not moves_one_person:
        return None
    steps = np.column_stack([change, structure.cases])
    initial = np.append(system.initial, system.initial_cases)
    max_cases = initial[-1] + structure.cases @ (change < 0) @ structure.max_counts
    maxima = np.append(structure.max_counts, max_cases)
    axes = independent_columns(steps, [*order, *range(len(initial))])
    signs = np.array([order.get(i, 1) for i in axes])
    moves = steps[:, axes] * signs

    start = np.where(signs < 0, maxima[axes] - initial[axes], initial[axes])
    basis = np.linalg.lstsq(moves, steps)[0].round(13)
    shape = tuple(int(maximum) + 1 for maximum in maxima[axes])
    return Lattice(structure, shape, initial - start @ basis, basis, moves, start)


def final_outcomes(lattice: Lattice, threshold: float, budget: Budget) -> FinalOutcomes:
    """Sweep the box from the initial state. An outbreak of more than `threshold` cases is major.

    A kind of outbreak has an infinite mean duration if it can stop in a state that still holds infection.

    The kernel takes a batch of lines at a time, where a line is the points that differ only along the last
    axis. `ring` holds three moments of time (24 bytes) for each point within one transition of the current
    one. ended[size] gathers E[T^n / n!] for n = 0, 1 and 2 over the outbreaks that end with that size, where
    T is the duration, and then the probability of stopping with infection left. The allowance for rounding is
    4 epsilons for each transition and each unit of the box's sides.
    """
    structure, shape, system = lattice.structure, lattice.shape, lattice.structure.system
    task = N_("a sweep of up to {count} states", count=amount(lattice.max_states))
    budget.check(task, lattice.seconds)
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    offsets = np.zeros(len(structure.can_fire), np.int64)
    offsets[structure.can_fire] = lattice.moves @ strides
    ring_size = 1 << int(offsets.max()).bit_length()
    case_range = np.maximum(lattice.basis[:, -1], 0) @ (np.array(shape) - 1)
    sizes = np.arange(round(lattice.corner[-1] + case_range) + 1)
    budget.check(task, lattice.seconds, 24 * ring_size + 80 * len(sizes))

    first = int(lattice.start.astype(np.int64) @ strides)
    ring, ended = np.zeros((ring_size, 3)), np.zeros((len(sizes), 4))
    ring[first % ring_size, 0] = 1
    scratch, dropped = np.zeros((2, len(lattice.corner))), np.zeros(1)
    program, constants = lower(system)
    geometry = (np.array(shape), lattice.corner, lattice.basis, offsets)
    lines, batch = math.prod(shape[:-1]), max(1, _STATES_PER_CALL // (shape[-1] + 10))
    for line in range(first // shape[-1], lines, batch):
        args = (line, min(line + batch, lines), *geometry, constants, ring, scratch, ended, dropped)
        if not run_kernel(lattice_kernel.sweep, *args, program=program, slow=batch == 1):
            raise system.bad_rate(None, scratch[1, :-1], is_discrete=True)
        budget.progress(line / lines)

    possible = ended[:, 0] + ended[:, 3] > 0
    sizes, ended = sizes[possible], ended[possible]
    endless, major = ended[:, 3] > 0, sizes > threshold
    absorbed = np.array([ended[:, 0] + ended[:, 3], ended[:, 1], 2 * ended[:, 2]])
    rounding = 4 * EPSILON * len(offsets) * sum(shape)
    outcomes = outcomes_by_size(sizes, absorbed, threshold, float(dropped[0]), rounding)
    assert outcomes.time_moments is not None
    outcomes.time_moments[1:, [endless.any(), endless[major].any(), endless[~major].any()]] = np.inf
    return outcomes
