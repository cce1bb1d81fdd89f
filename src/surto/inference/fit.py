"""A scenario's values, estimated from data."""

import json
import os
from typing import Any

import numpy as np

from surto.datasets import transmission
from surto.datasets.fits import MODEL_R0
from surto.datasets.names import dataset
from surto.datasets.posterior import bayes_library
from surto.errors import SurtoError
from surto.execution.arguments import (
    Progress,
    check_memory,
    checked_seed,
    choice,
    issue_warnings,
    progress_between,
    progress_callback,
    whole,
)
from surto.execution.executor import Executor
from surto.execution.threads import threads_of
from surto.inference import diagnostics, estimation, forecast
from surto.inference import variables as record
from surto.inference.estimation import Estimate
from surto.inference.importance_sampling import draw_points
from surto.inference.ode_likelihood import ODELikelihood
from surto.inference.particle_filter import ParticleFilter
from surto.inference.priors import Posterior, Priors
from surto.inference.profiles import covariance
from surto.inference.setup import Setup, set_up
from surto.results import Fit
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.scenario import ScenarioLike, as_scenario

METHODS = ("mle", "mcmc")

_BAND_DRAWS = 200
_QUICK_DRAWS, _SLOW_DRAWS = 20_000, 4_000  # of MCMC


def fit(
    scenario: ScenarioLike,
    data: Any = None,
    *,
    method: str = "mle",
    starts: int | None = None,
    draws: int | None = None,
    intervals: bool = True,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Estimate what the scenario's [fit] table names, and forecast to the end of its time.

    >>> fit(flu.replace({"fit": {"observes": {"I": "in_bed"}, "estimate": {"beta": [0.1, 5]}}}), "school.csv")

    Args:
        data: in place of the table's own: a file, a result of `read_cases`, a data frame, or columns.
        method: "mle", the greatest likelihood with profile intervals; or "mcmc", draws from the posterior.
        starts: of the search, the scenario's own values first. By default 8, or 4 where a point is slow.
        draws: of the parameters. With "mle" they make the bands: 200 by default, and 0 for none. With
            "mcmc", 20,000 by default, or 4,000 where a point is slow.
        intervals: False for the point estimate alone, with no profiles or bands.
        seed, threads, progress: as in `simulate`.
        scheduler, checkpoint: as there, for the climb from the starts.
    """
    options: Any = {
        "starts": starts,
        "draws": draws,
        "intervals": intervals,
        "seed": seed,
        "threads": threads,
        "scheduler": scheduler,
        "checkpoint": checkpoint,
    }
    return Fitting(as_scenario(scenario), data, method=method, **options).run(progress)


class Fitting:
    """Making one checks the options."""

    def __init__(
        self,
        scenario: ResolvedScenario,
        data: object = None,
        method: str = "mle",
        starts: object = None,
        draws: object = None,
        intervals: object = True,
        seed: object = None,
        threads: object = None,
        scheduler: object = None,
        checkpoint: object = None,
    ) -> None:
        self._executor, self._has_seed = Executor(scheduler, checkpoint), seed is not None
        self._scenario, self._data, self._method = scenario, data, choice("method", method, METHODS)
        self._seed, self._threads = checked_seed(seed), threads_of(threads)
        self._starts = None if starts is None else whole("starts", starts, 1, 1000)
        self._draws = None if draws is None else whole("draws", draws, 100 * (method == "mcmc"), 10**7)
        if not isinstance(intervals, bool):
            raise SurtoError(f"intervals must be True or False, not {intervals!r}")
        if not intervals and (method == "mcmc" or draws):
            raise SurtoError("a fit with no intervals takes no draws, and so no mcmc")
        self._intervals = intervals
        for library in ("emcee", "arviz") if method == "mcmc" else ():
            bayes_library(library)

    def run(self, progress: Progress | None = None) -> Fit:
        self._progress, self._share = progress_callback(progress), 0.0
        self._variables: record.Variables = {}
        self._labels: dict[str, Any] = {}
        self._attrs: dict[str, Any] = {"method": self._method, "seed": self._seed}
        with self._scenario.locating(), np.errstate(all="ignore"):  # for the points at which the model fails
            self._setup = self._set_up(self._data)
            self._notes, self._warnings = list(self._setup.notes), list(self._setup.warnings)
            with self._executor as executor:
                counts = None if executor.is_plain else self._setup.counts
                job = ["fit", counts and counts.digest, self._starts]
                if (seed := executor.seed_for(self._scenario, job, self._seed, self._has_seed)) != self._seed:
                    self._seed = self._attrs["seed"] = seed
                    self._setup = self._set_up(counts)
                fitted = self._work()
                self._warnings += transmission.r0_warnings(fitted)
        self._watch(1)
        self._attrs |= {"notes": json.dumps(self._notes)} | issue_warnings(self._warnings, depth=1)
        return Fit(dataset(fitted, self._variables, self._labels, kind="fit", **self._attrs))

    def _set_up(self, data: object) -> Setup:
        return set_up(self._scenario, data, self._seed, self._threads, lambda: self._watch(0))

    def _watch(self, share: float) -> None:
        self._share = max(self._share, share)
        self._progress(self._share)

    def _work(self) -> ResolvedScenario:
        setup, space = self._setup, self._setup.problem.space
        if self._method == "mcmc" and not len(space):
            raise SurtoError("mcmc needs something to estimate", key=("fit", "estimate"))
        if setup.series:
            draws = self._draws if self._method == "mle" and self._draws else _BAND_DRAWS
            needed = 120 * forecast.RUNS * draws * len(setup.series.rows)
            check_memory(needed, f"the bands of {draws:,} draws", "Use fewer draws, or an earlier time.end.")
        starts = self._starts or (
            estimation.QUICK_STARTS if setup.surface.is_quick else estimation.SLOW_STARTS
        )
        estimate = estimation.maximise(
            setup, starts, self._seed, progress_between(self._watch, 0, 0.3), self._executor
        )
        self._watch(0.3)
        self._labels["key"], self._attrs["starts"] = np.array(space.keys, str), starts
        if self._method == "mcmc":
            point, points = self._posterior(estimate)
        else:
            estimate, points = self._profiles(estimate)
            point = estimate.point
        self._watch(0.7)
        self._likelihood(estimate)
        fitted = space.at(point)
        counts = [
            *fitted.system.by_stratum.ravel(),
            *(m.amount for m in fitted.system.schedule.moves if not m.is_fraction),
        ]
        if any(count % 1 for count in counts) and not (
            isinstance(setup.series, ODELikelihood) and not setup.series.has_people
        ):
            fitted = fitted.replace({"round_counts": True})
        if setup.series:
            self._series(estimate, point, points)
        else:
            self._final_size(point)
        return fitted

    def _profiles(self, estimate: Estimate) -> tuple[Estimate, np.ndarray]:
        """Also the points for the bands."""
        setup, space = self._setup, self._setup.problem.space
        ends = np.full((len(space) + 1, 2), np.nan)
        if self._intervals and len(space):
            estimate = estimation.with_profiles(setup, estimate)
            ends[-1] = space.r0(estimate.point[None])[0] if space.scenario.model.infected else np.nan
            ends[: len(estimate.profiles)] = [each.ends for each in estimate.profiles]
            self._warnings += diagnostics.of_other_tops(setup, estimate, ends[:-1])
            self._variables |= record.of_profiles(estimate.profiles)
            self._labels["quantity"] = [*space.keys, MODEL_R0][: len(estimate.profiles)]
            self._attrs["drop"] = estimate.drop
        self._warnings += diagnostics.of_the_search(setup, estimate)
        if "priors" in self._scenario.values["fit"]:
            self._notes.append("The priors are for the method mcmc, and play no part here.")
        self._estimates(space.values(estimate.point), ends)
        self._watch(0.6)
        draws = _BAND_DRAWS if self._draws is None else self._draws
        if not (self._intervals and draws and setup.series):
            return estimate, np.empty((0, len(space)))
        spread, random = covariance(estimate.local.curvature), np.random.default_rng([self._seed, 6])
        even = Posterior(
            estimate.surface, Priors(space, {})
        )  # in the values, as for mcmc, and not in the cube
        return estimate, draw_points(even, estimate.point, spread, draws, random)

    def _posterior(self, estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
        """The medians' point, and those for the bands."""
        from surto.inference import mcmc

        setup, space = self._setup, self._setup.problem.space
        wanted = self._draws or (_QUICK_DRAWS if setup.surface.is_quick else _SLOW_DRAWS)
        check_memory(200 * wanted * len(space), f"{wanted:,} draws", "Ask for fewer.")
        watch = progress_between(self._watch, 0.3, 0.7)
        chains = mcmc.sample(
            setup.surface, estimate.surface, setup.priors, estimate.point, wanted, self._seed, watch
        )
        points = chains.points.reshape(-1, len(space))
        draws, quantities = space.values(points).T, list(space.keys)
        ends = np.full((len(space) + 1, 2), np.nan)
        if space.scenario.model.infected:
            distinct, which = np.unique(points, axis=0, return_inverse=True)
            r0 = np.concatenate(
                [space.r0(part) for part in np.array_split(distinct, len(distinct) // 4096 + 1)]
            )
            ends[-1] = np.quantile(r0[which.ravel()], [0.025, 0.975], method="nearest")
            if np.isfinite(r0).all() and np.ptp(r0) > 1e-9 * r0.max():
                draws, quantities = np.vstack([draws, r0[which.ravel()]]), [*quantities, MODEL_R0]
        ends[: len(draws)] = np.quantile(draws, [0.025, 0.975], axis=1).T
        draws = draws.reshape(len(draws), *chains.heights.shape)
        checks = mcmc.diagnostics(draws)
        self._variables["posterior"] = (("quantity", "chain", "draw"), draws)
        self._variables["log_posterior"] = (("chain", "draw"), chains.heights)
        self._variables |= {name: (("quantity",), values) for name, values in checks.items()}
        self._labels["quantity"], self._attrs["acceptance"] = quantities, chains.acceptance
        self._warnings += diagnostics.of_the_chains(setup, points, quantities, checks)
        middle = np.median(points, axis=0)
        self._estimates(space.values(middle), ends)
        return middle, points[np.random.default_rng([self._seed, 6]).choice(len(points), _BAND_DRAWS)]

    def _estimates(self, values: np.ndarray, ends: np.ndarray) -> None:
        self._variables |= record.of_estimates(self._setup.problem.space, values, ends[:-1])
        self._attrs |= {"R0_low": ends[-1, 0], "R0_high": ends[-1, 1]}

    def _likelihood(self, estimate: Estimate) -> None:
        setup, kind = self._setup, self._setup.problem.noise.kind
        height, sd = estimation.log_likelihood(setup, estimate)
        counts = len(setup.series.data) if setup.series else 1
        self._attrs |= {"likelihood": kind, "process": setup.process, "observations": counts}
        aic = 2 * (len(setup.problem.space) + (kind == "least-squares")) - 2 * height
        self._attrs |= {"log_likelihood": height, "aic": aic}
        self._attrs["fit"] = json.dumps(self._scenario.values["fit"], default=str)
        if isinstance(setup.series, ODELikelihood) and kind == "least-squares":
            self._attrs["sum_of_squares"] = setup.series.sum_of_squares(height)
        if isinstance(setup.surface, ParticleFilter):
            self._attrs |= {
                "particles": setup.surface.particles,
                "log_likelihood_error": estimation.filter_error(sd),
            }
            if not sd < 2:
                self._warnings.append(
                    f"the particle filter's log-likelihood has an sd of {sd:.3g}, too much to trust the fit; "
                    "use more particles, or a likelihood that allows more scatter"
                )

    def _series(self, estimate: Estimate, point: np.ndarray, points: np.ndarray) -> None:
        setup, series = self._setup, self._setup.series
        assert series
        means, variances = series.moments(point, self._seed)
        residuals = np.where(
            series.rows.count == means, 0.0, (series.rows.count - means) / np.sqrt(variances)
        )
        residuals[np.isinf(residuals)] = np.nan
        self._warnings += diagnostics.of_the_counts(setup, means)
        self._notes += diagnostics.remarks(setup, estimate, residuals)
        bands = None
        if len(points):
            setup.problem.failure = None
            bands = forecast.bands(series, points, self._seed, progress_between(self._watch, 0.7, 1))
            if failure := setup.problem.failure:
                loss = (
                    f"the bands leave out {bands.failed:,} of {len(points):,} draws"
                    if bands
                    else "there are no bands"
                )
                self._warnings.append(f"{loss}: {failure.cause}")
        if bands:
            is_chance = not isinstance(series, ODELikelihood) or series.has_people
            self._attrs |= {"band_draws": len(points), "band_process": int(is_chance)}
        variables, labels = record.of_series(series.rows, means, residuals, bands)
        self._variables |= variables
        self._labels |= labels

    def _final_size(self, point: np.ndarray) -> None:
        from surto.inference.exact_likelihood import FinalSize

        surface = self._setup.surface
        assert isinstance(surface, FinalSize)
        law = surface.ending(point, lambda share: self._watch(0))
        self._variables["final_size_law"] = (("final_size_value",), law.chances)
        self._labels["final_size_value"], self._attrs["final_size"] = law.sizes, surface.size
