"""Random walks in the unit square, with the normal draws made a pack at a time."""

import math

import numpy as np

from surto.compiler.elementary_functions import cos, sin
from surto.compiler.jit import helper, inline
from surto.compiler.primitives import absolute, floor, sqrt
from surto.compiler.random_streams import exponential, uniform
from surto.compiler.records import Record, pack_of, prefetch
from surto.compiler.simd import WIDTH
from surto.engines.individuals.run_arrays import BLOCK


@inline
def stride(positions: np.ndarray, normals: np.ndarray, step: float, has_walls: bool) -> None:
    if has_walls:  # a mirror at each wall makes a period of two sides
        for k in range(len(positions)):
            moved = positions[k] + step * normals[k]
            positions[k] = absolute(moved - 2.0 * floor(0.5 * moved + 0.5))
    else:
        for k in range(len(positions)):
            moved = positions[k] + step * normals[k]
            positions[k] = moved - floor(moved)


@helper
def walk(
    x: np.ndarray,
    y: np.ndarray,
    step: float,
    has_walls: bool,
    streams: Record,
    packs: np.ndarray,
    normals: np.ndarray,
) -> None:
    """By Box and Muller's transform. `packs` and `normals` are two views of one block."""
    for first in range(0, len(x), BLOCK):
        last = min(first + BLOCK, len(x))
        for k in range(-((first - last) // WIDTH)):
            prefetch(x, first + WIDTH * k)
            prefetch(y, first + WIDTH * k)
            length, angle = sqrt(2.0 * exponential(streams)), 2.0 * math.pi * uniform(streams)
            pack_of(packs, k)[0] = length * cos(angle)
            pack_of(packs, k + BLOCK // WIDTH)[0] = length * sin(angle)
        stride(x[first:last], normals[0], step, has_walls)
        stride(y[first:last], normals[1], step, has_walls)
