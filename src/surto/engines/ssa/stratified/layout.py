"""Where a SIMD lane keeps a stratified run, and the table of the run's possible events.

A *channel* is one kind of event in one place. Transition j in stratum s is the channel s·transitions + j. The
*links* follow those: there is one for each stratum, each compartment that migrates, and each route out of the
stratum's patch. A migration's own channel is never drawn, and only holds the sum over its links.

A *series* is a prevalence whose peak is recorded. There is one for each patch, and then one for the whole
population if there are several patches.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from surto.compiler.language.model_constant import value_in
from surto.compiler.program import Program
from surto.engines.ssa import exact_leaps
from surto.engines.strata import outcomes
from surto.model.stratum_model import StratumModel

FORCED = exact_leaps.LOW
"""A lane's field: the channel whose event must end the present leap, or −1. The blocks of `Blocks` follow."""


class Blocks(NamedTuple):
    """The first field of each block of a lane. The blocks before `counts` last from one step to the next."""

    x: int
    """[stratum, compartment]: the counts, and then the exposures."""
    constants: int
    """[stratum, constant]"""
    series: int
    """[series, field]: records like those of `strata.outcomes`."""
    tally: int
    """[channel]: the events that have not been added to the outputs yet."""
    rates: int
    """[channel]: the rates at the latest candidate event."""
    counts: int
    """[channel]: the events that are about to be applied."""
    low: int
    """[channel]: the lower bounds on the rates during a leap."""
    low_sums: int
    """[channel]: the cumulative sums of those."""
    budgets: int
    """[channel]: the most events that a leap may hold."""
    x_low: int
    """[stratum, compartment]: the lower bounds on `x` during a leap."""
    x_high: int
    scratch: int
    """[stratum, 6]: working values of the mixing."""
    end: int


class Layout(NamedTuple):
    """All that the kernels need to know of the strata, besides the mixing."""

    at: Blocks
    strata: int
    groups: int
    series: int
    drawn: np.ndarray
    """The channels whose events are drawn."""
    link_origins: np.ndarray
    """[link]: the channel of the migration that it is a part of."""
    link_shares: np.ndarray
    """[link]: its share of that migration."""
    link_sources: np.ndarray
    """[link]: the index in the block `x` of the count that it lowers."""
    link_targets: np.ndarray
    """[link]: the index of the count that it raises."""
    rises: tuple[np.ndarray, np.ndarray, np.ndarray]
    """Sparse [series, channel], in CSR form: what one event adds to the series."""
    changing: np.ndarray
    """The channels that change any series."""


def channel_count(stratum_model: StratumModel) -> int:
    """Return the number of channels whose events are drawn, without listing them."""
    structure, travellers = stratum_model.structure, len(stratum_model.travellers)
    routes = len(structure.migration.routes.origins) if structure.migration else 0
    local = len(stratum_model.original.model.transitions)
    return len(structure) * local + travellers * routes * structure.groups


def layout_of(stratum_model: StratumModel, program: Program) -> Layout:
    """Lay out a lane, and list the channels, for the program of one stratum."""
    structure, model = stratum_model.structure, stratum_model.system.model
    strata, groups, (transitions, width) = len(structure), structure.groups, model.change.shape
    local = transitions - len(stratum_model.travellers)
    series = structure.patches + (structure.patches > 1)
    origins, targets, travellers, shares = _links(stratum_model)
    compartments = np.array(stratum_model.travellers, np.int64)[travellers]

    own = np.arange(strata * transitions).reshape(strata, transitions)[:, :local]
    links, rise = strata * transitions + np.arange(len(origins)), model.change @ model.is_infected
    rises = np.zeros((series, strata * transitions + len(links)))
    rises[np.arange(strata)[:, None] // groups, own] = rises[-1, own] = rise[:local]
    np.subtract.at(rises, (origins // groups, links), model.is_infected[compartments])
    np.add.at(rises, (targets // groups, links), model.is_infected[compartments])
    rows, columns = np.nonzero(rises)

    sizes = [strata * width, strata * program.constants, series * outcomes.FIELDS]
    sizes += [rises.shape[1]] * 6 + [strata * width] * 2 + [6 * strata]
    return Layout(
        Blocks(*accumulate(sizes, initial=value_in(program, FORCED) + 1)),
        strata,
        groups,
        series,
        np.append(own, links).astype(np.uint32),
        (origins * transitions + local + travellers).astype(np.uint32),
        shares,
        (origins * width + compartments).astype(np.uint32),
        (targets * width + compartments).astype(np.uint32),
        (np.searchsorted(rows, np.arange(series + 1)), columns.astype(np.uint32), rises[rows, columns]),
        np.unique(columns).astype(np.uint32),
    )


def _links(stratum_model: StratumModel) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return each link's two strata, the position of its compartment among the travellers, and its share."""
    structure = stratum_model.structure
    routes = structure.migration.routes if structure.migration else structure.visits
    shape = (len(routes.origins), structure.groups, len(stratum_model.travellers))
    route, group, traveller = np.indices(shape).reshape(3, -1)
    origins, targets = (ends[route] * structure.groups + group for ends in (routes.origins, routes.targets))
    return origins, targets, traveller, routes.shares[route]
