"""Keeps a stratified run in a SIMD lane: loads it, applies its events, writes its outputs and stores it.

The functions that take a `record` serve one lane or a whole pack. `layout` defines a channel and a series.
"""

import math
from typing import NamedTuple

import numpy as np

from surto.compiler.jit import Real, Reals, helper, inline
from surto.compiler.model_functions import CASES, COMPARTMENTS, CONSTANTS, TRANSITIONS, changed, prevalence
from surto.compiler.primitives import select, smaller
from surto.compiler.records import Record, fields, row_of, subrecord
from surto.compiler.tuples import dot, plus, scaled
from surto.engines.ssa.stratified.layout import Layout
from surto.engines.stochastic.run_record import PEAK, PEAK_TIME, RUN, SLOT, SLOT_END, STATE
from surto.engines.strata import outcomes
from surto.engines.strata.mixing import Mixing
from surto.engines.strata.recorder import select_run, write_slots
from surto.engines.strata.run_arrays import StrataState, constants_of_run


class LaneStorage(NamedTuple):
    """The arrays of a batch, from which `lane_scheduler` fills the lanes, and to which they write."""

    batch: StrataState
    first: int
    """The index in the paths of the batch's first run."""
    mixing: Mixing
    p: np.ndarray
    """[run, stratum, constant], with a single run if all share their constants."""
    layout: Layout
    rates: np.ndarray
    """[run, channel]: the block `rates` of a run that is not in a lane."""
    stacks: np.ndarray
    """[run, position, field]: the segments of `peaks`. It is empty unless the runs take leaps."""

    @helper
    def load(self, lane: Record) -> None:
        """Fill the blocks of a lane that has just been given a run's record."""
        at, k = self.layout.at, int(lane[RUN])
        x, p, patches = self.batch.x[k], constants_of_run(self.p, k), self.batch.patches[k]
        for stratum in range(self.layout.strata):
            lane[at.x + stratum * COMPARTMENTS] = fields(row_of(x, stratum), 0, COMPARTMENTS)
            lane[at.constants + stratum * CONSTANTS] = fields(row_of(p, stratum), 0, CONSTANTS)
        for patch in range(len(patches)):
            series_of(lane, self.layout, patch)[0] = fields(row_of(patches, patch), 0, outcomes.FIELDS)
        whole = series_of(lane, self.layout, self.layout.series - 1)
        whole[outcomes.PREVALENCE] = prevalence(subrecord(lane, STATE))
        whole[outcomes.PEAK], whole[outcomes.PEAK_TIME] = lane[PEAK], lane[PEAK_TIME]
        for channel in range(self.rates.shape[1]):
            lane[at.tally + channel], lane[at.rates + channel] = 0.0, self.rates[k, channel]
        lane[SLOT_END] = self.batch.times[int(lane[SLOT])]

    @helper
    def store(self, lane: Record) -> None:
        """Copy a lane's blocks back to the batch's arrays, before its record is copied out."""
        k, whole = int(lane[RUN]), series_of(lane, self.layout, self.layout.series - 1)
        self.write_back(lane)
        patches = self.batch.patches[k]
        for patch in range(len(patches)):
            row_of(patches, patch)[0] = fields(series_of(lane, self.layout, patch), 0, outcomes.FIELDS)
        lane[PEAK], lane[PEAK_TIME] = whole[outcomes.PEAK], whole[outcomes.PEAK_TIME]
        for channel in range(self.rates.shape[1]):
            self.rates[k, channel] = lane[self.layout.at.rates + channel]

    @inline
    def copy(self, source: Record, target: Record) -> None:
        """Copy the blocks that last between steps from one lane to another."""
        for field in range(self.layout.at.x, self.layout.at.counts):
            target[field] = source[field]

    @helper
    def write_back(self, lane: Record) -> None:
        """Copy a lane's counts to the batch, and add its tally to the output step and the cases."""
        at, k = self.layout.at, int(lane[RUN])
        events, by_stratum = self.batch.events[k, int(lane[SLOT])], len(self.batch.prevalence) == 0
        for stratum in range(self.layout.strata):
            row_of(self.batch.x[k], stratum)[0] = fields(lane, at.x + stratum * COMPARTMENTS, COMPARTMENTS)
            tally = subrecord(lane, at.tally + stratum * TRANSITIONS)
            self.batch.cases[k, stratum] += dot(fields(tally, 0, TRANSITIONS), CASES)
            for j in range(TRANSITIONS - len(self.mixing.travellers)):
                events[stratum * by_stratum, j] += int(tally[j])
            tally[0] = scaled(CASES, 0.0)

    @helper
    def write_outputs(self, lane: Record, t: float) -> None:
        """Write the lane's present state at each output time before t, and open the step that holds t."""
        self.write_back(lane)
        write_slots(lane, select_run(self.batch, int(lane[RUN]), self.first), t)
        lane[SLOT_END] = self.batch.times[int(lane[SLOT])]


@inline
def series_of(record: Record, layout: Layout, series: int) -> Record:
    """Return the record of a series: its prevalence, its peak and its time of arrival."""
    return subrecord(record, layout.at.series + series * outcomes.FIELDS)


@inline
def update_peak(series: Record, t: Real, infected: Real) -> None:
    """Record a prevalence that is above the series' peak, or equal to it and earlier."""
    peak, when = series[outcomes.PEAK], series[outcomes.PEAK_TIME]
    is_peak = (infected > peak) | ((infected == peak) & (t < when))
    series[outcomes.PEAK], series[outcomes.PEAK_TIME] = (
        select(is_peak, infected, peak),
        select(is_peak, t, when),
    )


@inline
def advance_series(series: Record, t: Real, infected: Real) -> None:
    """Record the prevalence that a series has at the run's new time t."""
    series[outcomes.PREVALENCE] = infected
    series[outcomes.ARRIVAL] = smaller(series[outcomes.ARRIVAL], select(infected > 0.0, t, math.inf))
    update_peak(series, t, infected)


@inline
def sum_links(record: Record, layout: Layout, block: int) -> None:
    """Set each migration's own channel in a block to the sum over its links."""
    links = subrecord(record, block + layout.strata * TRANSITIONS)
    for origin in layout.link_origins:
        record[block + origin] = 0.0
    for link in range(len(layout.link_origins)):
        record[block + layout.link_origins[link]] += links[link]


@helper
def apply_counts(record: Record, layout: Layout, compartments: int, t: Real) -> Reals:
    """Apply the events in the block `counts`, which have happened by time t. Return the new totals.

    The tally, the series and the totals in the run's STATE are brought up to date. The totals are 0 for the
    exposures, which follow the first `compartments` of a stratum.
    """
    at, totals = layout.at, scaled(fields(record, STATE, COMPARTMENTS), 0.0)
    sum_links(record, layout, at.counts)
    for link in range(len(layout.link_targets)):
        record[at.x + layout.link_targets[link]] += record[at.counts + layout.strata * TRANSITIONS + link]
    patch, stratum = 0, 0
    while stratum < layout.strata:
        infected = 0.0
        for _ in range(layout.groups):
            x, channel = subrecord(record, at.x + stratum * COMPARTMENTS), stratum * TRANSITIONS
            counts = fields(record, at.counts + channel, TRANSITIONS)
            state = x[0] = changed(x, counts)
            record[at.tally + channel] = plus(fields(record, at.tally + channel, TRANSITIONS), counts)
            infected, totals, stratum = infected + prevalence(state), plus(totals, state), stratum + 1
        advance_series(series_of(record, layout, patch), t, infected)
        patch += 1
    if patch > 1:
        advance_series(series_of(record, layout, patch), t, prevalence(totals))
    record[STATE] = totals
    for exposure in range(compartments, COMPARTMENTS):
        record[STATE + exposure] = 0.0
    return fields(record, STATE, COMPARTMENTS)
