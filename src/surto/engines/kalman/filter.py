"""`KalmanFilter`: the likelihood of counts under ODEs whose parameters drift, and the state behind them."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.random import Generator

from surto import limits
from surto.engines.kalman import kernel
from surto.engines.kalman.kernel import Belief, Counts, History, Predictions
from surto.engines.kalman.plan import Measurements, lay_out, plan_knots
from surto.engines.kalman.propagation import STAGES, Integrator
from surto.engines.moves import Mover
from surto.engines.ode import solver_state
from surto.engines.ode.solver import problem_for
from surto.engines.strata.moves import StratifiedMover
from surto.errors import SurtoError
from surto.locale import N_
from surto.model.stages import staged_system, stages_of
from surto.model.system import System

_SLICE = 3e7  # A rough count of the operations between returns to Python.
_NUDGE = 1e-6


def check_supported(system: System) -> None:
    """Refuse a system that has a move which waits for a condition, or too many compartments."""
    hint = N_('Use the particle filter, with process = "stochastic" in [fit].')
    for move in system.schedule.triggers:
        cause = N_("the Kalman filter cannot follow '{name}', which waits for a condition", name=move.name)
        raise SurtoError(cause, key=("interventions",), hint=hint)
    if (count := staged_system(system).initial_by_stratum.size) > (limit := limits.KALMAN_COMPARTMENTS):
        cause = N_(
            "the Kalman filter would follow {count:,} compartments; the limit is {limit:,}",
            count=count,
            limit=limit,
        )
        raise SurtoError(cause, key=("drift",), hint=hint)


class KalmanFilter:
    """The filter for one system and one table of measurements. It has work arrays, and so serves one thread.

    Attributes:
        system: The system, with its dwell times as stages.
        layout: The parts of the state.
        knots: The times at which the filter stops, which include the system's output times.
        initial: The system's own state at the start.
    """

    def __init__(
        self, system: System, measurements: Measurements, tolerance: float, poll: Callable[[], None]
    ) -> None:
        """`tolerance` is the relative error of an ODE step. `poll` is called now and then, and may raise."""
        check_supported(system)
        measurements = _by_stage(system, measurements) if system.dwell_times else measurements
        self.system = system = staged_system(system)
        self._problem = problem_for(replace(system, times=system.times[[0, -1]]), lambda done: None)
        self.layout, self._move_weights = lay_out(system, measurements)
        self.knots = plan_knots(system, measurements, self.layout, self._problem.switch_times())
        self.initial = np.zeros(self.layout.readout.shape[1])
        self.initial[: self.layout.compartments] = self._problem.work[
            solver_state.NOW, : self.layout.compartments
        ]
        self._tolerance, self._poll, self._integrators = tolerance, poll, dict[bool, Integrator]()

    def knot_at(self, times: Any) -> Any:
        """Return the last knot at each of these times."""
        return np.searchsorted(self.knots.times, times, "right") - 1

    def belief(self, states: np.ndarray, covariance: np.ndarray | None) -> Belief:
        """Return a copy of states[series, state], with their covariance, which is None for draws."""
        count, size = states.shape
        covariances = np.empty((count, 0, 0))
        if covariance is not None:
            covariances = np.broadcast_to(covariance, (count, size, size)).copy()
        return Belief(np.array(states, order="C"), covariances, np.full(count, np.inf))

    def predictions(self, series: int) -> Predictions:
        """Return the arrays that `advance` fills for this many series."""
        return Predictions(*np.full((3, series, len(self.knots.rows)), np.nan))

    def history(self, series: int, parts: int) -> History:
        """Return the arrays in which `advance` records the first `parts` fields of a `History`."""
        knots, size = len(self.knots.times), len(self.initial)
        shapes = [(knots, size), (knots, size, size), (knots, size, size), (len(self.knots.rows), 3, size)]
        history = History(*(np.zeros((series * (k < parts), *shape)) for k, shape in enumerate(shapes)))
        history.jacobians[:] = np.eye(size)
        return history

    def advance(
        self,
        belief: Belief,
        knots: range,
        data: Counts,
        out: Predictions,
        history: History | None = None,
        rng: Generator | None = None,
    ) -> None:
        """Take the belief through these knots, in place. With `rng`, its states are draws that drift on."""
        times, (count, size) = self.knots.times, belief.state.shape
        history, work = history or self.history(0, 0), np.zeros((3, max(size, 3), size))
        integrator = self._integrator(with_tangents=rng is None)
        stride = max(1, int(_SLICE / (count * len(integrator.y) * size * (size + 300))))
        moves = {knot for knot in (np.flatnonzero(times[1:] == times[:-1]) + 1).tolist() if knot in knots}
        for first, stop in pairwise(sorted({*knots[::stride], *moves, knots.stop}) if knots else ()):
            if first in moves:
                self._move(belief, first, history)
            shape = (count, stop - first, len(self.system.drift))
            shocks = np.empty((0, 0, 0)) if rng is None else rng.standard_normal(shape)
            arguments = (self.layout, self.knots, first, stop, data, belief, shocks, out, history, work)
            kernel.advance.for_model(self._problem.program)(integrator, *arguments)
            self._poll()

    def draw(
        self, states: np.ndarray, changes: np.ndarray, covariances: np.ndarray, draws: int, rng: Generator
    ) -> np.ndarray:
        """Return draws [draw, row, state] about states[row, state] plus changes on the log scale."""
        variances, axes = np.linalg.eigh(covariances)
        normal = rng.standard_normal((draws, *states.shape)) * np.sqrt(np.maximum(variances, 0))
        offsets = np.ascontiguousarray(changes + np.einsum("rij,drj->dri", axes, normal))
        drawn = np.tile(states, (draws, 1))
        kernel.displace_all(self.layout, drawn, offsets.reshape(drawn.shape))
        return drawn.reshape(offsets.shape)

    def failure(self, belief: Belief) -> SurtoError | None:
        """Return the error for the first series whose ODEs could not be solved, or None if all were."""
        for series in np.flatnonzero(belief.failed_at < np.inf):
            cause = N_("the ODEs with drift cannot be solved after t = {t:.6g}", t=belief.failed_at[series])
            hint = N_("Look for a rate that drift makes negative or far too high, such as 1 - p if p drifts.")
            return SurtoError(cause, key=("drift",), hint=hint)
        return None

    def _integrator(self, with_tangents: bool) -> Integrator:
        """Return the solver's arrays, for the solution alone or with its tangents too."""
        if with_tangents not in self._integrators:
            problem, strata, drifts = self._problem, self.system.stratum_count, len(self.system.drift)
            pieces: list[Any] = [problem.equations_in(piece) for piece in range(len(self.system.breaks) - 1)]
            table = np.array([piece.constants.reshape(strata, -1) for piece in pieces])
            constants = pieces[0].constants.copy()
            shape = (1 + with_tangents * (problem.compartments + drifts), problem.size)
            self._integrators[with_tangents] = Integrator(
                pieces[0]._replace(constants=constants),
                constants.reshape(strata, -1),
                table,
                np.zeros((1 + drifts, *table.shape[1:])),
                np.zeros(shape),
                np.zeros(shape),
                np.zeros((STAGES, *shape)),
                self._tolerance,
                2 * problem.resolution,
            )
        return self._integrators[with_tangents]

    def _move(self, belief: Belief, knot: int, history: History) -> None:
        """Make the moves of people that are due at a knot. Their Jacobian comes from finite differences."""
        system, layout, (count, size) = self.system, self.layout, belief.state.shape
        compartments, varied = layout.compartments, layout.first_drift * bool(belief.covariance.size)
        factors = np.vstack([np.ones(layout.first_drift), 1 + _NUDGE * np.eye(varied, layout.first_drift)])
        states = (belief.state[:, None, : layout.first_drift] * factors).reshape(-1, layout.first_drift)
        people, t = states[:, :compartments].copy(), self.knots.times[knot]
        if system.structure:
            mover: Mover = StratifiedMover(system, people.reshape(len(people), system.stratum_count, -1), t)
        else:
            mover = Mover(system, people, t)
        mover.scheduled()
        sums = states[:, compartments:] + mover.moved.reshape(len(people), -1) @ self._move_weights.T
        after = np.maximum(np.hstack([people, sums]), 0).reshape(count, len(factors), -1)
        belief.state[:, : layout.first_drift] = after[:, 0]
        if varied:
            ratios = np.divide(after[:, 1:], after[:, :1], np.ones_like(after[:, 1:]), where=after[:, :1] > 0)
            jacobians = np.tile(np.eye(size), (count, 1, 1))
            jacobians[:, :varied, :varied] = (ratios - 1).swapaxes(1, 2) / _NUDGE
            belief.covariance[:] = jacobians @ belief.covariance @ jacobians.swapaxes(1, 2)
            if len(history.jacobians):
                history.jacobians[:, knot] = jacobians


def _by_stage(system: System, measurements: Measurements) -> Measurements:
    """Return the measurements with a weight for each stage of a dwell time, and for each of their events."""
    stages, staged = stages_of(system), staged_system(system)
    events = stages.events(np.eye(system.stratum_count * len(staged.change)))
    states = stages.states(np.eye(staged.initial_by_stratum.size), -1)
    pairs = zip(measurements.counts_events, measurements.weights, strict=True)
    return replace(measurements, weights=[(events if is_sum else states) @ each for is_sum, each in pairs])
