"""The public `fit`, which runs the stages of an inference and gathers their results into a `Fit`."""

import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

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
    whole_number,
)
from surto.execution.executor import Executor
from surto.execution.threads import checked_threads
from surto.inference import diagnostics
from surto.inference.estimation import Estimate, maximum_likelihood, repeated_filter, with_profiles
from surto.inference.forecast import RUNS_PER_DRAW, predictive_bands
from surto.inference.importance_sampling import draw_points
from surto.inference.kalman_likelihood import KalmanLikelihood
from surto.inference.likelihood import SeriesLikelihood
from surto.inference.ode_likelihood import ODELikelihood, counts_people
from surto.inference.particle_filter import ParticleFilter
from surto.inference.priors import Posterior, Priors
from surto.inference.profiles import covariance
from surto.inference.rt import rt_variables
from surto.inference.setup import Setup, set_up
from surto.inference.variables import Variable, estimate_variables, profile_variables, series_variables
from surto.locale import N_, join
from surto.locale.attributes import message_attributes
from surto.results import Fit, Result
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.scenario import ScenarioLike, as_scenario

_BAND_DRAWS = 200


def fit(
    scenario: ScenarioLike,
    data: str | os.PathLike[str] | Result | pd.DataFrame | pd.Series | Mapping[str, object] | None = None,
    *,
    method: str = "mle",
    starts: int | None = None,
    draws: int | None = None,
    intervals: bool = True,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: object = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Estimate the keys that the scenario's [fit] table names, and forecast to the end of its time span.

    Some defaults are smaller where the likelihood is slow to compute, as with a particle filter, an exact
    likelihood, groups or patches, or an estimated start.

    Args:
        scenario: A `Scenario` with a [fit] table, the path of such a file, or the name of an example.
        data: The counts, in place of the table's own: the path of a file, a result of `read_cases`, a data
            frame, or a mapping from names to columns.
        method: "mle" for maximum likelihood with profile intervals, or "mcmc" for draws from the posterior.
        starts: The number of points from which the search starts. The scenario's own values are the first.
            The default is 8, or 4 for a slow likelihood.
        draws: The number of draws of the parameters. With "mle" they make the bands: the default is 200, and
            0 gives no bands. With "mcmc" the default is 20,000, or 4,000 for a slow likelihood.
        intervals: Whether to compute profiles and bands. False gives the point estimate alone.
        seed: The seed of all the random numbers. By default one is drawn, and recorded in the result.
        threads: The number of threads, by default one for each core. The result does not depend on it.
        scheduler: A Dask cluster for the search from the starts, given as for `simulate`.
        checkpoint: A file that keeps the progress of that search, so that an interrupted fit can resume.
        progress: A function that is called now and then with the fraction that is done. It may raise an
            exception to stop the fit.

    Returns:
        The estimates and R0 with their 95% intervals, the fitted counts, Rt over time and the forecast.
        The result's `scenario` has the estimated values.

    Raises:
        SurtoError: If the [fit] table, the data or an option cannot be used, if no point tried makes the
            data possible, or if "mcmc" is asked for and emcee or ArviZ is not installed.

    Examples:
        >>> school = surto.fit("boarding-school", intervals=False)
        >>> round(school.summary()["estimates"]["beta"]["value"], 2)
        1.73
    """
    options = (starts, draws, intervals, seed, threads, scheduler, checkpoint)
    return Fitting(as_scenario(scenario), data, method, *options).run(progress)


class Fitting:
    """One call of `fit`. The constructor checks the options, and `run` does the work.

    Each stage of the work adds to the variables, labels, attributes, notes and warnings of the result.
    """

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
        """Check the options, which are those of `fit`. MCMC needs at least 100 draws, and its libraries."""
        self._executor, self._has_seed = Executor(scheduler, checkpoint), seed is not None
        self._scenario, self._data, self._method = scenario, data, choice("method", method, ("mle", "mcmc"))
        self._seed, self._threads = checked_seed(seed), checked_threads(threads)
        self._starts = None if starts is None else whole_number("starts", starts, 1, 1000)
        self._draws = None if draws is None else whole_number("draws", draws, 100 * (method == "mcmc"), 10**7)
        if not isinstance(intervals, bool):
            raise SurtoError(N_("intervals must be True or False, not {value}", value=repr(intervals)))
        if not intervals and (method == "mcmc" or draws):
            raise SurtoError(N_("a fit with no intervals takes no draws, and so no mcmc"))
        self._with_intervals = intervals
        for library in ("emcee", "arviz") if method == "mcmc" else ():
            bayes_library(library)

    def run(self, progress: Progress | None = None) -> Fit:
        """Run the fit, and issue its warnings. NumPy's are silenced, since the model may fail at a point.

        A checkpoint belongs to one job, which is told by the scenario, a hash of the data, and the number of
        starts. If a resumed job has another seed than the one drawn, the fit is set up again with that seed.
        """
        self._progress, self._fraction_done = progress_callback(progress), 0.0
        self._variables: dict[str, Variable] = {}
        self._labels: dict[str, object] = {}
        self._attrs: dict[str, Any] = {"method": self._method, "seed": self._seed}
        with self._scenario.locating(), np.errstate(all="ignore"):
            self._setup = self._set_up(self._data)
            self._notes, self._warnings = list(self._setup.notes), list(self._setup.warnings)
            with self._executor as executor:
                data = None if executor.is_plain else self._setup.loaded_data
                job = ["fit", data and data.digest, self._starts]
                if (
                    seed := executor.open_checkpoint(self._scenario, job, self._seed, self._has_seed)
                ) != self._seed:
                    self._seed = self._attrs["seed"] = seed  # A resumed fit takes its checkpoint's seed.
                    self._setup = self._set_up(data)
                fitted = self._run_stages()
                self._warnings += transmission.r0_warnings(fitted)
        self._report(1)
        self._attrs |= message_attributes("notes", self._notes) | issue_warnings(self._warnings, depth=1)
        return Fit(dataset(fitted, self._variables, self._labels, kind="fit", **self._attrs))

    def _set_up(self, data: object) -> Setup:
        """Check the [fit] table, read `data` (or the table's own, if None) and build the likelihood."""
        return set_up(self._scenario, data, self._seed, self._threads, lambda: self._report(0))

    def _report(self, fraction: float) -> None:
        """Report progress, which never goes back. Reporting 0 thus only lets the callback stop the work."""
        self._fraction_done = max(self._fraction_done, fraction)
        self._progress(self._fraction_done)

    def _run_stages(self) -> ResolvedScenario:
        """Find the estimate and its uncertainty, and predict the data. Returns the fitted scenario.

        It first checks that the bands will fit in memory, allowing 120 bytes for each simulated count. The
        search takes the progress to 0.3, the profiles or MCMC to 0.7, and the bands to the end. If the fitted
        scenario counts people, and has a fractional initial count or move, it gets `round_counts` so that it
        can be simulated.
        """
        setup, space, likelihood = self._setup, self._setup.problem.space, self._setup.series_likelihood
        if self._method == "mcmc" and not len(space):
            raise SurtoError(N_("mcmc needs something to estimate"), key=("fit", "estimate"))
        if likelihood:
            draws = self._draws if self._method == "mle" and self._draws else _BAND_DRAWS
            needed = 120 * RUNS_PER_DRAW * draws * len(likelihood.rows)
            hint = N_("Use fewer draws, or an earlier time.end.")
            check_memory(needed, N_("the bands of {count:,} draws", count=draws), hint)
        starts = self._starts or (8 if setup.likelihood.is_cheap else 4)
        progress = progress_between(self._report, 0, 0.3)
        estimate = maximum_likelihood(setup, starts, self._seed, progress, self._executor)
        self._report(0.3)
        self._labels["key"], self._attrs["starts"] = np.array(space.keys, str), starts
        if self._method == "mcmc":
            point, band_points = self._add_posterior(estimate)
        else:
            estimate = self._add_profiles(estimate)
            point, band_points = estimate.point, self._draw_band_points(estimate)
        self._report(0.7)
        self._add_log_likelihood(estimate)
        fitted = space.scenario_at(point)
        moved = [move.amount for move in fitted.system.schedule.moves if not move.is_fraction]
        if (
            any(count % 1 for count in [*fitted.system.initial_by_stratum.ravel(), *moved])
            and self._counts_people
        ):
            fitted = fitted.replace({"round_counts": True})
        if likelihood:
            self._add_series(likelihood, estimate, point, band_points)
        else:
            self._add_final_size(point)
        return fitted

    @property
    def _counts_people(self) -> bool:
        """Whether the model can have stochastic runs. One in fractions or percentages cannot."""
        return self._setup.process != "ode" or counts_people(self._scenario.system)

    @property
    def _has_stochastic_bands(self) -> bool:
        return self._counts_people and not isinstance(self._setup.likelihood, KalmanLikelihood)

    def _add_profiles(self, estimate: Estimate) -> Estimate:
        """Record the estimate with any profile intervals, and return it, since profiling may improve it.

        `intervals[quantity, side]` has a row for each free parameter and a last one for R0, and is NaN where
        there is no interval. An R0 that does not depend on the free parameters has no profile, so both its
        ends are its value.
        """
        setup, space = self._setup, self._setup.problem.space
        intervals = np.full((len(space) + 1, 2), np.nan)
        if self._with_intervals and len(space):
            estimate = with_profiles(setup, estimate)
            intervals[-1] = space.r0(estimate.point[None])[0] if space.scenario.model.infected else np.nan
            intervals[: len(estimate.profiles)] = [profile.interval for profile in estimate.profiles]
            self._warnings += diagnostics.widen_to_other_optima(space, estimate, intervals[:-1])
            self._variables |= profile_variables(estimate.profiles)
            self._labels["quantity"] = [*space.keys, MODEL_R0][: len(estimate.profiles)]
            self._attrs["drop"] = estimate.drop
        self._warnings += diagnostics.search_warnings(setup, estimate)
        if "priors" in self._scenario.values["fit"]:
            self._notes.append(N_("The priors are for the method mcmc, and play no part here."))
        self._add_estimates(estimate.point, intervals)
        self._report(0.6)
        return estimate

    def _draw_band_points(self, estimate: Estimate) -> np.ndarray:
        """Draw points in proportion to the likelihood, under MCMC's default priors, if bands are wanted.

        Returns points[draw, axis] of the unit cube, with no draws if there are to be no bands. The 6 beside
        the seed keeps these random numbers apart from those of the other stages.
        """
        space, draws = self._setup.problem.space, _BAND_DRAWS if self._draws is None else self._draws
        if not (self._with_intervals and draws and self._setup.series_likelihood):
            return np.empty((0, len(space)))
        target, rng = Posterior(estimate.objective, Priors(space, {})), np.random.default_rng([self._seed, 6])
        return draw_points(target, estimate.point, covariance(estimate.quadratic.curvature), draws, rng)

    def _add_posterior(self, estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
        """Run MCMC and record its draws. Returns the point of their medians, and a sample for the bands.

        Points are in the unit cube. `smooth` is the posterior with a particle filter's surrogate in place of
        the filter, and is otherwise the same. R0 is computed once for each distinct point, in batches, since
        a rejected step repeats a point. It joins the recorded quantities only if it is finite and varies. The
        intervals hold the middle 95% of the draws.
        """
        from surto.inference import mcmc

        setup, space = self._setup, self._setup.problem.space
        count = self._draws or (20_000 if setup.likelihood.is_cheap else 4_000)
        check_memory(200 * count * len(space), N_("{count:,} draws", count=count), N_("Ask for fewer."))
        posterior = Posterior(setup.likelihood, setup.priors)
        smooth = Posterior(estimate.objective, setup.priors)
        progress = progress_between(self._report, 0.3, 0.7)
        chains = mcmc.sample(posterior, smooth, estimate.point, count, self._seed, progress)
        points = chains.points.reshape(-1, len(space))
        draws, quantities = space.values(points).T, list(space.keys)
        intervals = np.full((len(space) + 1, 2), np.nan)
        if space.scenario.model.infected:
            distinct, index = np.unique(points, axis=0, return_inverse=True)
            batches = np.array_split(distinct, len(distinct) // 4096 + 1)
            r0 = np.concatenate([space.r0(batch) for batch in batches])[index.ravel()]
            intervals[-1] = np.quantile(r0, [0.025, 0.975], method="nearest")
            if np.isfinite(r0).all() and np.ptp(r0) > 1e-9 * r0.max():
                draws, quantities = np.vstack([draws, r0]), [*quantities, MODEL_R0]
        intervals[: len(draws)] = np.quantile(draws, [0.025, 0.975], axis=1).T
        draws = draws.reshape(len(draws), *chains.log_posterior.shape)
        checks = mcmc.convergence_checks(draws)
        self._variables["posterior"] = (("quantity", "chain", "draw"), draws)
        self._variables["log_posterior"] = (("chain", "draw"), chains.log_posterior)
        self._variables |= {name: (("quantity",), values) for name, values in checks.items()}
        self._labels["quantity"], self._attrs["acceptance"] = quantities, chains.acceptance
        self._warnings += diagnostics.chain_warnings(space, points, quantities, checks)
        median = np.median(points, axis=0)
        self._add_estimates(median, intervals)
        return median, points[np.random.default_rng([self._seed, 6]).choice(len(points), _BAND_DRAWS)]

    def _add_estimates(self, point: np.ndarray, intervals: np.ndarray) -> None:
        """Record the values at a point, and intervals[quantity, side], whose last row is that of R0."""
        self._variables |= estimate_variables(self._setup.problem.space, point, intervals[:-1])
        self._attrs |= {"R0_low": intervals[-1, 0], "R0_high": intervals[-1, 1]}

    def _add_log_likelihood(self, estimate: Estimate) -> None:
        """Record the maximum log-likelihood and the AIC, which counts the variance of least squares too.

        A particle filter is run again several times at the estimate, since the search saw only its surrogate.
        There is a warning if the sd of those log-likelihoods is 2 or more.
        """
        setup, likelihood = self._setup, self._setup.likelihood
        kind = setup.problem.observation_model.kind
        maximum, extras = float(estimate.quadratic.log_density), dict[str, float]()
        if isinstance(likelihood, ODELikelihood) and kind == "least-squares":
            extras = {"sum_of_squares": likelihood.sum_of_squares(maximum)}
        if isinstance(likelihood, ParticleFilter):
            maximum, standard_error, sd = repeated_filter(likelihood, estimate.point)
            extras = {"particles": likelihood.particles, "log_likelihood_error": standard_error}
            if not sd < 2:
                warning = N_(
                    "the particle filter's log-likelihood has an sd of {sd:.3g}, too much to trust the fit; "
                    "use more particles, or a likelihood that allows more scatter",
                    sd=sd,
                )
                self._warnings.append(warning)
        count = len(likelihood.data) if isinstance(likelihood, SeriesLikelihood) else 1
        aic = 2 * (len(setup.problem.space) + (kind == "least-squares")) - 2 * maximum
        table = json.dumps(self._scenario.values["fit"], default=str)
        self._attrs |= {"likelihood": kind, "process": setup.process, "observations": count}
        extras |= {"drifts": len(self._scenario.system.drift)} if self._scenario.system.drift else {}
        self._attrs |= {"log_likelihood": maximum, "aic": aic, "fit": table, **extras}

    def _add_series(
        self, likelihood: SeriesLikelihood, estimate: Estimate, point: np.ndarray, band_points: np.ndarray
    ) -> None:
        """Record the counts, their means and Pearson residuals at `point`, and bands from `band_points`.

        `band_points[draw, axis]` are draws of the parameters, and with none there are no bands. A residual is
        NaN if a count differs from a mean that has no variance. The failure kept from the search is cleared,
        so that the warning reports only a failure in these draws.
        """
        counts, (means, variances) = likelihood.rows.count, likelihood.moments(point, self._seed)
        residuals = np.where(counts == means, 0.0, (counts - means) / np.sqrt(variances))
        residuals[np.isinf(residuals)] = np.nan
        self._warnings += diagnostics.count_warnings(likelihood, means)
        self._notes += diagnostics.residual_notes(likelihood, estimate, residuals)
        bands = None
        if draws := len(band_points):
            self._setup.problem.failure = None
            progress = progress_between(self._report, 0.7, 0.9)
            bands = predictive_bands(likelihood, band_points, self._seed, progress)
            if failure := likelihood.problem.failure:
                loss = N_("there are no bands")
                if bands:
                    loss = N_(
                        "the bands leave out {failed:,} of {count:,} draws", failed=bands.failed, count=draws
                    )
                self._warnings.append(join(": ", [loss, failure.cause]))
        if bands:
            self._attrs |= {"band_draws": draws, "band_process": int(self._has_stochastic_bands)}
            self._variables |= rt_variables(
                likelihood, band_points, self._seed, progress_between(self._report, 0.9, 1)
            )
        variables, labels = series_variables(likelihood.rows, means, residuals, bands)
        self._variables |= variables
        self._labels |= labels

    def _add_final_size(self, point: np.ndarray) -> None:
        """Record the observed final size, and its distribution at `point`."""
        from surto.inference.exact_likelihood import FinalSizeLikelihood, final_size_distribution

        likelihood, scenario = self._setup.likelihood, self._setup.problem.space.scenario_at(point)
        assert isinstance(likelihood, FinalSizeLikelihood)
        outcomes = final_size_distribution(scenario, lambda done: self._report(0))
        self._variables["final_size_law"] = (("final_size_value",), outcomes.probabilities)
        self._labels["final_size_value"], self._attrs["final_size"] = outcomes.sizes, likelihood.size
