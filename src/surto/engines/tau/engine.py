"""The engines for tau-leaping. They take steps of `dt`, or else the longest that the `tolerance` allows."""

import numpy as np

from surto.engines.stochastic import run_record
from surto.engines.stochastic.batch import Batch
from surto.engines.stochastic.engine import Engine
from surto.engines.stochastic.workload import Workload
from surto.engines.strata.engine import StratifiedEngine
from surto.engines.strata.run_arrays import StrataState
from surto.engines.tau import leaping, stratified
from surto.engines.tau.event_counts import MIN_CHANGE


class TauEngine(Engine[None]):
    """Tau-leaping for a population that mixes evenly."""

    def nanoseconds(self, work: Workload) -> float:
        """An event that changes a small count is a step of its own, unless the step is fixed."""
        step = 100 + 55 * self.transition_count
        if self.options.dt:
            return float(step * (self.system.end - self.system.start) / self.options.dt)
        singly = work.events[work.counts < MIN_CHANGE / self.options.tolerance].sum()
        return float(step * (work.tau_steps(self.options.tolerance).sum() + 0.5 * singly))

    def advance(self, batch: Batch[None]) -> None:
        """Run the kernel in `leaping.py`, with one working record that the runs use in turn."""
        scratch = np.empty((1, run_record.tau_fields(self.compartment_count, self.transition_count)))
        batch.run_kernel(leaping.advance, scratch, float(self.options.dt), float(self.options.tolerance))


class StratifiedTauEngine(StratifiedEngine):
    """Tau-leaping for groups and patches."""

    def nanoseconds(self, work: Workload) -> float:
        """An adaptive step ends at each output time, and gives way to exact events that are cheaper."""
        system, structure = self.system, self._structure
        mixing = (2 * len(structure.visits.origins) + len(structure)) * structure.groups
        step = 200 + 55 * len(structure) * self.transition_count + 3 * mixing
        if self.options.dt:
            return float(step * (system.end - system.start) / self.options.dt)
        steps = np.maximum(work.tau_steps(self.options.tolerance), len(system.times) / len(work.events))
        return float(np.minimum(1.5 * step * steps, self.event_nanoseconds * work.by_interval).sum())

    def advance(self, batch: Batch[StrataState]) -> None:
        """Run the kernel for fixed steps if `dt` is set, and else the one for steps that adapt.

        `scratch` holds two states [stratum, compartment], for the Runge-Kutta stages and for arriving
        migrants. `rates` receives each stratum's rates at the start of an adaptive step.
        """
        dt, tolerance = float(self.options.dt), float(self.options.tolerance)
        scratch = np.zeros((2, self.system.stratum_count, self.compartment_count))
        if dt:
            batch.run_kernel(stratified.step_fixed, scratch, dt)
        else:
            rates = np.zeros((self.system.stratum_count, self.transition_count))
            batch.run_kernel(stratified.step_adapting, scratch, rates, tolerance, batch.log)
