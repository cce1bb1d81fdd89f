"""The final size and the duration where no state recurs: one pass over a box of states, keeping one slab."""

import math
from dataclasses import dataclass

import numpy as np

from surto.compiler.program import lower
from surto.engines.master_equation.budget import Budget, call, count
from surto.engines.master_equation.chain_structure import ChainStructure, independent
from surto.engines.master_equation.final_outcomes import EPSILON, FinalOutcomes, from_sizes

_LINE_SECONDS, _STATE_SECONDS = 4e-8, 4e-9
_SLICE = 10**7  # states between returns to Python


@dataclass(frozen=True)
class Lattice:
    """Point y of the box is the state corner + y·basis, whose last entry counts the cases.

    Every transition moves y on in dictionary order, so that is the order of the sweep.
    """

    structure: ChainStructure
    shape: tuple[int, ...]
    corner: np.ndarray
    basis: np.ndarray
    moves: np.ndarray
    start: np.ndarray

    @property
    def states(self) -> float:
        return self.structure.states * (1 if self.structure.state_tells_cases else self.shape[-1])

    @property
    def seconds(self) -> float:
        return math.prod(map(float, self.shape[:-1])) * _LINE_SECONDS + self.states * _STATE_SECONDS


def lattice_of(structure: ChainStructure) -> Lattice | None:
    order, recurring = structure.ordering
    if len(recurring) or not order or structure.grows or not structure.is_closed:
        return None
    if not structure.change.any(axis=1).all():  # an event that changes nothing leads back to its state
        return None
    system, change = structure.system, structure.change
    simple = (np.abs(change) <= 1).all() and ((change < 0).sum(axis=1) == 1).all()
    if not structure.state_tells_cases and not simple:
        return None  # only in a simple model does each person make each move at most once
    steps = np.column_stack([change, structure.cases])
    here = np.append(system.initial, system.initial_cases)
    caps = np.append(structure.caps, here[-1] + structure.cases @ (change < 0) @ structure.caps)
    axes = independent(steps, [i for i, _ in order] + list(range(len(here))))
    signs = np.array([dict(order).get(i, 1) for i in axes])
    moves = steps[:, axes] * signs

    start = np.where(signs < 0, caps[axes] - here[axes], here[axes])
    basis = np.linalg.lstsq(moves, steps)[0].round(13)
    shape = tuple(int(cap) + 1 for cap in caps[axes])
    return Lattice(structure, shape, here - start @ basis, basis, moves, start)


def ending(lattice: Lattice, threshold: float, work: Budget) -> FinalOutcomes:
    structure, shape = lattice.structure, lattice.shape
    system, size = structure.system, f"a sweep of up to {count(lattice.states)} states"
    work.check(size, lattice.seconds)
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    offsets = np.zeros(len(structure.live), np.int64)
    offsets[structure.live] = lattice.moves @ strides
    room = 1 << int(offsets.max()).bit_length()
    reach = np.maximum(lattice.basis[:, -1], 0) @ (np.array(shape) - 1)
    sizes = np.arange(round(lattice.corner[-1] + reach) + 1)
    work.check(size, lattice.seconds, 24 * room + 80 * len(sizes))

    first = int(lattice.start.astype(np.int64) @ strides)
    ring, ended = np.zeros((room, 3)), np.zeros((len(sizes), 4))
    ring[first % room, 0] = 1
    scratch, dropped = np.zeros((2, len(lattice.corner))), np.zeros(1)
    program, constants = lower(system)
    geometry = (np.array(shape), lattice.corner, lattice.basis, offsets)
    lines, batch = math.prod(shape[:-1]), max(1, _SLICE // (shape[-1] + 10))
    for line in range(first // shape[-1], lines, batch):
        args = (line, min(line + batch, lines), *geometry, constants, ring, scratch, ended, dropped)
        if not call("lattice_kernel", "sweep", *args, program=program, long=batch == 1):
            raise system.bad_rate(None, scratch[1, :-1], whole=True)
        work.watch(line / lines)

    kept = ended[:, 0] + ended[:, 3] > 0
    sizes, ended = sizes[kept], ended[kept]
    endless = ended[:, 3] > 0
    absorbed = np.array([ended[:, 0] + ended[:, 3], ended[:, 1], 2 * ended[:, 2]])
    found = from_sizes(sizes, absorbed, threshold, float(dropped[0]), 4 * EPSILON * len(offsets) * sum(shape))
    assert found.time_moments is not None
    major = sizes > threshold
    found.time_moments[1:, [endless.any(), endless[major].any(), endless[~major].any()]] = np.inf
    return found
