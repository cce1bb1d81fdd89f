"""Computes the exposures and the rates of stratified runs in SIMD lanes."""

import math

from surto.compiler.jit import Real, Reals, helper, inline
from surto.compiler.model_functions import COMPARTMENTS, CONSTANTS, TRANSITIONS, rates
from surto.compiler.primitives import fma, larger, select, smaller, spread
from surto.compiler.records import Record, subrecord
from surto.compiler.tuples import least, scaled, total
from surto.engines.ssa.stratified.layout import Layout
from surto.engines.strata.mixing import Mixing

UNBOUNDED_SHARE = 1e100
"""The upper bound on a share whose divisor may fall to 0. Unlike inf, it gives 0 when there is no contact."""


def _read(pack: Record, starts: tuple[int, ...], field: int) -> Reals:
    """Return the same field of several blocks."""
    return tuple(pack[start + field] for start in starts)


def _write(pack: Record, starts: tuple[int, ...], field: int, values: Reals) -> None:
    for start, value in zip(starts, values, strict=True):
        pack[start + field] = value


def _accumulated(sums: Reals, weight: float, values: Reals) -> Reals:
    return tuple(fma(weight, value, before) for before, value in zip(sums, values, strict=True))


def _ratios(numerators: Reals, divisors: Reals) -> Reals:
    """Return a share, such as I/N, or its lower and upper bounds. It is 0 where nobody is present."""
    low = select(divisors[0] > 0.0, numerators[0] / divisors[-1], 0.0)
    if len(numerators) == 1:
        return (low,)
    return low, select(
        divisors[1] > 0.0, smaller(numerators[1] / larger(divisors[0], 1e-300), UNBOUNDED_SHARE), 0.0
    )


def _scratch_blocks(layout: Layout, sides: int) -> list[tuple[int, ...]]:
    """Return three sets of working blocks [stratum], each with a block for every side."""
    return [
        tuple(layout.at.scratch + (2 * k + side) * layout.strata for side in range(sides)) for k in range(3)
    ]


@helper
def expose(pack: Record, layout: Layout, mixing: Mixing, blocks: tuple[int, ...]) -> None:
    """Write each stratum's exposures after its counts, as `strata.mixing.mix` does for a single run.

    `blocks` is the block of the true counts, or the two blocks of their lower and upper bounds. No weight is
    negative, so a bound on a sum is the sum of the bounds.
    """
    numerators, divisors, shares = _scratch_blocks(layout, len(blocks))
    (layers, groups, _), compartments = mixing.contacts.shape, mixing.weights.shape[1]
    zeros, patches = scaled(_read(pack, blocks, 0), 0.0), len(mixing.visits[0]) - 1
    for source in range(len(mixing.sources)):
        for stratum in range(layout.strata):
            counts = _read(pack, blocks, stratum * COMPARTMENTS + mixing.sources[source])
            _write(pack, numerators, stratum, scaled(counts, mixing.scale[stratum, source]))
            people = _accumulated(zeros, mixing.base[stratum, source], (1.0, 1.0)[: len(blocks)])
            for c in range(compartments):
                counts = _read(pack, blocks, stratum * COMPARTMENTS + c)
                people = _accumulated(people, mixing.weights[source, c], counts)
            _write(pack, divisors, stratum, people)

        starts, homes, weights = mixing.visitors
        for patch in range(patches):
            for group in range(groups):
                present = people = zeros
                for link in range(max(starts[patch], 0), starts[patch + 1]):
                    home = homes[link] * groups + group
                    present = _accumulated(present, weights[link], _read(pack, numerators, home))
                    people = _accumulated(people, weights[link], _read(pack, divisors, home))
                share = _ratios(present, people) if mixing.divides[source] else present
                _write(pack, shares, patch * groups + group, share)

        starts, visited, weights = mixing.visits
        for layer in range(layers):
            for patch in range(patches):  # What a person meets in each patch takes the numerators' place.
                for group in range(groups):
                    met = zeros
                    for other in range(groups):
                        share = _read(pack, shares, patch * groups + other)
                        met = _accumulated(met, mixing.contacts[layer, other, group], share)
                    _write(pack, numerators, patch * groups + group, met)
            for patch in range(patches):
                for group in range(groups):
                    mean = zeros
                    for link in range(max(starts[patch], 0), starts[patch + 1]):
                        met = _read(pack, numerators, visited[link] * groups + group)
                        mean = _accumulated(mean, weights[link], met)
                    exposure = compartments + source * layers + layer
                    _write(pack, blocks, (patch * groups + group) * COMPARTMENTS + exposure, mean)


@inline
def state_and_constants(pack: Record, layout: Layout, stratum: int) -> tuple[Record, Record]:
    at = layout.at
    return subrecord(pack, at.x + stratum * COMPARTMENTS), subrecord(pack, at.constants + stratum * CONSTANTS)


@inline
def split_over_links(pack: Record, layout: Layout, block: int) -> None:
    """Give each link in a block of rates its share of its migration's rate."""
    links = subrecord(pack, block + layout.strata * TRANSITIONS)
    for link in range(len(layout.link_origins)):
        links[link] = layout.link_shares[link] * pack[block + layout.link_origins[link]]


@inline
def fill_rates(pack: Record, layout: Layout, t: Real) -> tuple[Real, Real]:
    """Write each channel's rate at time t into the block `rates`. Return the least of them, and their sum.

    The exposures must be up to date.
    """
    lowest, summed = spread(math.inf, t), spread(0.0, t)
    for stratum in range(layout.strata):
        x, p = state_and_constants(pack, layout, stratum)
        rates_now = pack[layout.at.rates + stratum * TRANSITIONS] = rates(t, x, p)
        lowest, summed = smaller(least(rates_now), lowest), summed + total(rates_now)
    split_over_links(pack, layout, layout.at.rates)
    return lowest, summed
