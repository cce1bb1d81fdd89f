"""Gaussian random walks in the unit square. The normal draws are made in SIMD packs."""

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
def displace(positions: np.ndarray, normals: np.ndarray, step: float, has_walls: bool) -> None:
    """Add step·normals to one coordinate of each position, and reflect or wrap it back into [0, 1]."""
    if has_walls:  # Reflection at both walls has a period of two sides.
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
    """Move each point by an independent normal step along each axis, with the standard deviation `step`.

    The draws come from the Box-Muller transform, for BLOCK points at a time. They are written to `packs` and
    read from `normals`, which are two views of the same memory.

    x and y are coordinates in the unit square, and are changed in place. `streams` is a SIMD pack of random
    streams, so each pass of the inner loop serves WIDTH points, and the number of passes is rounded up. The
    first half of `packs` gets the draws for x, and the second half those for y.
    """
    for first in range(0, len(x), BLOCK):
        last = min(first + BLOCK, len(x))
        for k in range(-((first - last) // WIDTH)):
            prefetch(x, first + WIDTH * k)
            prefetch(y, first + WIDTH * k)
            length, angle = sqrt(2.0 * exponential(streams)), 2.0 * math.pi * uniform(streams)
            pack_of(packs, k)[0] = length * cos(angle)
            pack_of(packs, k + BLOCK // WIDTH)[0] = length * sin(angle)
        displace(x[first:last], normals[0], step, has_walls)
        displace(y[first:last], normals[1], step, has_walls)
