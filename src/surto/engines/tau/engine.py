"""The engines for tau-leaping. They take steps of `dt`, or else the longest that the `tolerance` allows."""

import numpy as np

from surto.engines.stochastic import run_record
from surto.engines.stochastic.batch import Batch
from surto.engines.stochastic.engine import Engine
from surto.engines.strata.engine import StratifiedEngine
from surto.engines.strata.run_arrays import StrataState
from surto.engines.tau import leaping, stratified


class TauEngine(Engine[None]):
    """Tau-leaping for a population that mixes evenly."""

    def advance(self, batch: Batch[None]) -> None:
        """Run the kernel in `leaping.py`, with one working record that the runs use in turn."""
        scratch = np.empty((1, run_record.tau_fields(self.compartment_count, self.transition_count)))
        batch.run_kernel(leaping.advance, scratch, float(self.options.dt), float(self.options.tolerance))


class StratifiedTauEngine(StratifiedEngine):
    """Tau-leaping for groups and patches."""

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
