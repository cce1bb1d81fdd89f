"""The right-hand side of the ODEs for a model with groups or patches.

y holds the compartments [stratum, compartment], and then the cumulative flows [stratum, transition], both
flattened. The model's functions describe one stratum. They take its exposure to each source of infection as
further compartments, and their last transitions are migration, whose flows y does not keep.
"""

import math
from typing import NamedTuple

import numpy as np

from surto.compiler.derivatives import tangent
from surto.compiler.jit import helper, inline, kernel
from surto.compiler.model_functions import (
    COMPARTMENTS,
    CONSTANTS,
    TRANSITIONS,
    crosses,
    derivative,
    prevalence,
)
from surto.compiler.primitives import larger
from surto.compiler.records import fields, row_of
from surto.engines.ode.solver_state import INFECTED_FLOOR, RELATIVE_FLOOR
from surto.engines.strata.mixing import Mixing, mix, mix_tangent, spread_over_routes
from surto.engines.strata.outcomes import ARRIVAL, PEAK, PEAK_TIME


class StratifiedEquations(NamedTuple):
    """The `Equations` of a model with strata."""

    constants: np.ndarray
    """[stratum, constant]"""
    compartments: int
    has_tests: bool
    mixing: Mixing
    x: np.ndarray
    """Each stratum's compartments and exposures. This and the next three are the work arrays of `mix`."""
    stratum_terms: np.ndarray
    place_terms: np.ndarray
    exposure: np.ndarray
    patches: np.ndarray
    """[patch, field]: each patch's peak and arrival time so far."""
    infected: np.ndarray
    """The indices of the equations in the infected subsystem."""
    scratch: np.ndarray
    """Two rows, each as long as one stratum's equations."""
    dx: np.ndarray
    """The derivatives of `x`, for `tangent`."""

    @helper
    def rhs(self, t: float, y: np.ndarray, lowest: float, out: np.ndarray) -> bool:
        """Write dy/dt into `out`, and return whether all flows are finite and no migration runs backwards.

        It first mixes the strata to find each one's exposure. It then evaluates the model in each stratum,
        and adds the migrants who leave it to their destinations.

        No count is read below `lowest`. The exposures are left in self.x, after each stratum's compartments.
        A stratum's first `kinds` transitions are the model's own, and the rest are the departures of
        migrants.
        """
        mixing, x, local = self.mixing, self.x, self.scratch[0]
        compartments, kinds, total_flow = mixing.weights.shape[1], TRANSITIONS - len(mixing.travellers), 0.0
        for stratum in range(len(x)):
            for c in range(compartments):
                x[stratum, c] = larger(lowest, y[stratum * compartments + c])
                out[stratum * compartments + c] = 0.0
        mix(mixing, x, self.stratum_terms, self.place_terms, self.exposure, 1.0)
        for stratum in range(len(x)):
            derivative(t, x[stratum], lowest, fields(row_of(self.constants, stratum), 0, CONSTANTS), local)
            self.add_stratum(stratum, local, out)
            for j in range(TRANSITIONS):
                total_flow += abs(local[COMPARTMENTS + j])
            for k in range(len(mixing.travellers)):
                leaving = local[COMPARTMENTS + kinds + k]
                total_flow += math.inf if leaving < 0.0 <= x[stratum, mixing.travellers[k]] else 0.0
        return total_flow < math.inf

    @helper
    def tangent(
        self, t: float, y: np.ndarray, dy: np.ndarray, d_constants: np.ndarray, out: np.ndarray
    ) -> None:
        """Follow the steps of `rhs`, with each value's derivative in its place."""
        mixing, dx, local = self.mixing, self.dx, self.scratch[0]
        compartments = mixing.weights.shape[1]
        for i in range(self.compartments):
            dx[i // compartments, i % compartments], out[i] = 0.0 if y[i] < 0.0 else dy[i], 0.0
        mix_tangent(mixing, dx, self.place_terms, self.exposure)
        for stratum in range(len(dx)):
            tangent(t, self.x[stratum], dx[stratum], self.constants[stratum], d_constants[stratum], local)
            self.add_stratum(stratum, local, out)

    @inline
    def add_stratum(self, stratum: int, local: np.ndarray, out: np.ndarray) -> None:
        """Put one stratum's derivatives and flows, `local`, into `out`, and add its migrants there."""
        mixing = self.mixing
        compartments, kinds = mixing.weights.shape[1], TRANSITIONS - len(mixing.travellers)
        for c in range(compartments):
            out[stratum * compartments + c] += local[c]
        for j in range(kinds):
            out[self.compartments + stratum * kinds + j] = local[COMPARTMENTS + j]
        for k in range(len(mixing.travellers)):
            spread_over_routes(
                mixing, stratum, local[COMPARTMENTS + kinds + k], out, mixing.travellers[k], compartments
            )

    @helper
    def has_negative_flow(self, t: float, y: np.ndarray, flows: np.ndarray, scratch: np.ndarray) -> bool:
        """Return whether dy/dt, which is given as `flows`, has a flow that is surely negative.

        A flow counts as negative only if it stays so when each compartment of its own stratum is nudged down
        and up. The exposures are left from the last evaluation in self.x, which was near enough to y for this
        test.

        A nudge is one part in a million. The counter `nudge` is twice the compartment's index, plus 1 for
        upwards. `scratch` is not needed.
        """
        kinds, compartments = TRANSITIONS - len(self.mixing.travellers), self.mixing.weights.shape[1]
        local, nudged = self.scratch[0], self.scratch[1]
        for j in range(self.compartments, len(y)):
            negative, nudge = flows[j] < 0.0, 0
            while negative and nudge < 2 * compartments:
                stratum, kind = divmod(j - self.compartments, kinds)
                for c in range(COMPARTMENTS):
                    nudged[c] = y[stratum * compartments + c] if c < compartments else self.x[stratum, c]
                nudged[nudge >> 1] *= 1.0 + 1e-6 if nudge & 1 else 1.0 - 1e-6
                derivative(t, nudged, 0.0, fields(row_of(self.constants, stratum), 0, CONSTANTS), local)
                negative, nudge = local[COMPARTMENTS + kind] < 0.0, nudge + 1
            if negative:
                return True
        return False

    @helper
    def prevalence(self, y: np.ndarray) -> float:
        """Return the prevalence in y over all strata. Given dy/dt, it returns its derivative."""
        return prevalence(sum_strata(y, self, 0, len(self.x), self.scratch[0]))

    @helper
    def tests_differ(self, a: np.ndarray, b: np.ndarray) -> bool:
        """Return whether any trigger's test differs between the totals of the states a and b.

        The tests are the triggers' conditions and the comparisons in them, with the first stratum's
        constants.
        """
        first, second = (
            sum_strata(a, self, 0, len(self.x), self.scratch[0]),
            sum_strata(b, self, 0, len(self.x), self.scratch[1]),
        )
        return crosses(first, second, fields(row_of(self.constants, 0), 0, CONSTANTS))

    @helper
    def after_step(
        self, t: float, h: float, ends: tuple[np.ndarray, ...], is_curved: bool, floors: np.ndarray
    ) -> None:
        """Update each patch's peak and arrival time after the step from t to t + h, and set the error floors.

        `ends` holds y at the step's start and end, and then dy/dt at both. In between, a patch's prevalence
        follows the Hermite cubic, or a straight line unless `is_curved`. Bisection finds its maximum, and the
        time at which it first reaches one person, as fractions θ of the step.

        An error floor is the amount that is added to a value's magnitude when its relative error is measured.
        Each equation of the infected subsystem gets RELATIVE_FLOOR times the total prevalence in
        floors[equation], and at least INFECTED_FLOOR.
        """
        patches, work, groups, all_infected = (
            self.patches,
            self.scratch[0],
            self.mixing.contacts.shape[1],
            0.0,
        )
        for patch in range(len(patches)):
            first, last = patch * groups, (patch + 1) * groups
            a = prevalence(sum_strata(ends[0], self, first, last, work))
            b = prevalence(sum_strata(ends[1], self, first, last, work))
            da = h * prevalence(sum_strata(ends[2], self, first, last, work)) if is_curved else b - a
            db = h * prevalence(sum_strata(ends[3], self, first, last, work)) if is_curved else b - a
            all_infected, theta = all_infected + b, 1.0
            if da > 0.0 > db:
                theta, stride = 0.5, 0.25
                while stride > 1e-12:
                    change = (1.0 - theta) * (1.0 - 3.0 * theta) * da + theta * (3.0 * theta - 2.0) * db
                    theta += stride if change + 6.0 * theta * (1.0 - theta) * (b - a) > 0.0 else -stride
                    stride *= 0.5
            highest = hermite(a, b, da, db, theta)
            if highest > patches[patch, PEAK]:
                patches[patch, PEAK], patches[patch, PEAK_TIME] = highest, t + theta * h
            if highest >= 1.0 and patches[patch, ARRIVAL] == math.inf:
                low = 0.0
                while theta - low > 1e-12:
                    middle = 0.5 * (low + theta)
                    low, theta = (low, middle) if hermite(a, b, da, db, middle) >= 1.0 else (middle, theta)
                patches[patch, ARRIVAL] = t + theta * h
        for i in self.infected:
            floors[i] = larger(RELATIVE_FLOOR * all_infected, INFECTED_FLOOR)


@inline
def sum_strata(
    y: np.ndarray, equations: StratifiedEquations, first: int, last: int, out: np.ndarray
) -> np.ndarray:
    """Sum each compartment of y over the strata in range(first, last), into `out`, and return that.

    `out` has the layout of one stratum's state, whose compartments are followed by its exposures. Those are
    set to 0, so that the model's functions can read it.
    """
    compartments = equations.mixing.weights.shape[1]
    for c in range(COMPARTMENTS):
        out[c] = 0.0
    for stratum in range(first, last):
        for c in range(compartments):
            out[c] += y[stratum * compartments + c]
    return out


@inline
def hermite(a: float, b: float, da: float, db: float, s: float) -> float:
    """Return the cubic Hermite interpolant at s. At 0 and 1, it is a and b, with derivatives da and db."""
    return a + s * (b - a) + s * (1.0 - s) * ((1.0 - s) * (da - b + a) - s * (db - b + a))


@kernel
def call_after_step(
    t: float, h: float, ends: tuple[np.ndarray, ...], floors: np.ndarray, equations: StratifiedEquations
) -> None:
    """Make `after_step` callable from Python, for LSODA's steps."""
    equations.after_step(t, h, ends, True, floors)
