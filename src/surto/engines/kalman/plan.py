"""Lays out the filter's state, and lists what happens at each of its knots."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surto.model.system import System


@dataclass(frozen=True)
class Measurements:
    """What is counted, and when. A *row* is one count of one observable."""

    counts_events: np.ndarray
    """[observable]: whether it is a sum of events over a period, and not a sum of compartments."""
    weights: list[np.ndarray]
    """Each observable's weights, flattened from [stratum, compartment or kind of event]."""
    observable: np.ndarray
    """[row]"""
    first: np.ndarray
    last: np.ndarray
    """[row]: the times at which its period begins and ends. One observable's periods do not overlap."""


class Layout(NamedTuple):
    """How the parts of the state relate to the model."""

    compartments: int
    first_drift: int
    """The index in the state of the first drift. The running sums lie between the compartments and this."""
    readout: np.ndarray
    """[observable, state]: the weights that give an observable's true count."""
    flows: np.ndarray
    """[running sum, stratum·transition]: the weights of the flows that each sum collects."""
    carriers: np.ndarray
    """The compartments of the infected subsystem."""
    population: np.ndarray
    """[compartment]: a number that is shared by those among which people move, within one stratum."""
    populations: int


class Knots(NamedTuple):
    """The filter's stops. At each it arrives, takes any counts, restarts running sums and steps the drift.

    A time at which people are moved has two knots. The move is made between them, and the second has the
    rest.
    """

    times: np.ndarray
    piece: np.ndarray
    """[knot]: the piece of the schedule through which it is reached."""
    starts: np.ndarray
    """[knot + 1]: the rows that end at knot k are rows[starts[k] : starts[k + 1]]."""
    rows: np.ndarray
    observable: np.ndarray
    """[row]"""
    kept: np.ndarray
    """[knot, state]: 0 for a sum that restarts, the persistence for a drift that steps, and else 1."""
    step_sd: np.ndarray
    """[knot, drift]: the sd of a drift that steps, and else 0."""


def lay_out(system: System, measurements: Measurements) -> tuple[Layout, np.ndarray]:
    """Return the layout of a system with no dwell times, and the weights [sum, stratum·move] of moves."""
    strata, model, is_sum = system.stratum_count, system.model, measurements.counts_events
    compartments, sums = system.initial_by_stratum.size, int(is_sum.sum())
    readout = np.zeros((len(is_sum), compartments + sums + len(system.drift)))
    readout[is_sum, compartments + np.arange(sums)] = 1
    for k in np.flatnonzero(~is_sum):
        readout[k, :compartments] = measurements.weights[k]
    events = np.reshape(
        [measurements.weights[k] for k in np.flatnonzero(is_sum)], (sums, strata, len(system.change))
    )
    flows, moves = (
        part.reshape(sums, strata * part.shape[2]).copy()
        for part in np.split(events, [len(model.change)], axis=2)
    )
    labels = np.add.outer(len(model.compartments) * np.arange(strata), model.roles.population).ravel()
    distinct, population = np.unique(labels, return_inverse=True)
    carriers = np.flatnonzero(np.tile(model.roles.carries, strata))
    return Layout(
        compartments, compartments + sums, readout, flows, carriers, population, len(distinct)
    ), moves


def plan_knots(system: System, measurements: Measurements, layout: Layout, switches: np.ndarray) -> Knots:
    """Return the knots: the output times, the periods' ends, and each break, switch or step of drift."""
    first, last = measurements.first, measurements.last
    times = np.unique(np.concatenate([system.times, system.stochastic_breaks, switches, first, last]))
    moves = [move.times for move in system.schedule.moves]
    moves += [system.structure.departures] if system.structure else []
    times = np.sort(np.append(times, np.intersect1d(times[1:], np.concatenate([[], *moves]))))
    is_final = np.append(times[1:] > times[:-1], True)

    ends = np.searchsorted(times, last, "right") - 1
    rows = np.argsort(ends, kind="stable")
    kept, step_sd = np.ones((len(times), layout.readout.shape[1])), np.zeros((len(times), len(system.drift)))
    for index, k in enumerate(np.flatnonzero(measurements.counts_events), layout.compartments):
        kept[is_final & np.isin(times, first[measurements.observable == k]), index] = 0
    for index, drift in enumerate(system.drift):
        steps = is_final & drift.steps_at(times)
        kept[steps, layout.first_drift + index], step_sd[steps, index] = drift.persistence, drift.sd
    piece = np.maximum(np.searchsorted(system.breaks, times) - 1, 0)
    starts = np.searchsorted(ends[rows], np.arange(len(times) + 1))
    return Knots(times, piece, starts, rows, np.ascontiguousarray(measurements.observable), kept, step_sd)
