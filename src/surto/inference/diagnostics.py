"""The warnings and notes that tell a user why a fit, or its intervals, should not be trusted."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from surto.datasets.fits import MODEL_R0
from surto.engines.negative_binomial import MIN_MEAN
from surto.inference.estimation import Estimate
from surto.inference.likelihood import SeriesLikelihood
from surto.inference.ode_likelihood import ODELikelihood
from surto.inference.parameters import FreeParameter, ParameterSpace
from surto.inference.profiles import covariance
from surto.inference.setup import Setup
from surto.locale import N_, Message, join

_MAX_R_HAT, _MIN_EFFECTIVE_DRAWS = 1.05, 400
_AT_BOUND = 1e-6  # A coordinate this close to a face of the unit cube is on that bound.


def search_warnings(setup: Setup, estimate: Estimate) -> Iterator[Message]:
    """Warn if the search did not converge, or if a parameter is on a bound or is not fixed by the data.

    Each parameter gets at most one of these warnings: the likelihood is flat along its axis; the estimate is
    on a bound; or its interval reaches a bound. `side` is the nearer face of the unit cube, 0 for the lower
    bound and 1 for the upper. A negative binomial's size that the user did not ask to estimate is reported
    only at its lower bound, where the scatter is greatest. A last warning names the parameters that the data
    cannot tell apart.
    """
    space, point, quadratic = setup.problem.space, estimate.point, estimate.quadratic
    if not (estimate.optima.converged[0] and estimate.is_stable):
        if setup.process == "stochastic" and setup.problem.observation_model.kind != "exact":
            yield N_(
                "the search did not settle; narrow the bounds, or estimate fewer keys, or use more particles"
            )
        else:
            yield N_("the search did not settle; narrow the bounds, or estimate fewer keys")
    all_zero = bool(setup.series_likelihood and not setup.series_likelihood.data.count.any())
    is_flat = (np.diag(quadratic.curvature) < 1e-6) & (np.abs(quadratic.gradient) < 1e-6)
    for axis, parameter in enumerate(space.parameters):
        key, side = parameter.key, int(point[axis] > 0.5)
        is_on_bound = abs(point[axis] - side) < _AT_BOUND
        if is_flat[axis] and not parameter.is_size:
            yield N_(
                "the data say nothing of {key}: near its estimate the fit does not change with it", key=key
            )
        elif is_on_bound and parameter.is_requested:
            yield N_(
                "{key} sits on {bound}; the best fit may lie beyond it",
                key=key,
                bound=_bound(parameter, side),
            )
        elif is_on_bound and not (side or all_zero):
            bound = _bound(parameter, side)
            yield N_("{key} sits on {bound}: the model misses the counts by far", key=key, bound=bound)
        elif estimate.profiles and parameter.is_requested and any(is_open := estimate.profiles[axis].is_open):
            bounds = [_bound(parameter, side) for side in (0, 1) if is_open[side]]
            yield N_(
                "the data do not rule out {key} at {bound}, "
                "so its interval ends there, and the bands depend on it",
                key=key,
                bound=N_("{first} or {second}", first=bounds[0], second=bounds[1])
                if bounds[1:]
                else bounds[0],
            )
    is_confounded = ~is_flat & _is_confounded(estimate)
    yield from _confounding_warning(space, covariance(quadratic.curvature), is_confounded)


def _bound(parameter: FreeParameter, side: int) -> Message:
    """Name the lower bound for side 0, and the upper bound for side 1."""
    if side:
        return N_("its upper bound ({value:.6g})", value=parameter.high)
    return N_("its lower bound ({value:.6g})", value=parameter.low)


def _is_confounded(estimate: Estimate) -> np.ndarray:
    """Return which parameters the data would fix if the others were known, but leave loose if all are free.

    Such a parameter has a large variance inflation factor: its variance with all free, over its variance with
    the others known. The 12 is what `covariance` adds to the curvature for the bounds. Either the factor is
    over 20 and the interval (the profile's, or else 4 sd) spans over 0.3 of the unit cube; or the factor is
    over 1,000, and more still for an sd under 0.1, which marks a ridge that is flat however short the bounds
    make it. The thresholds are heuristics.
    """
    curvature = estimate.quadratic.curvature
    sds = np.sqrt(np.diag(covariance(curvature)))
    widths = 4 * sds
    for axis, profile in enumerate(estimate.profiles[: len(sds)]):
        widths[axis] = abs(profile.end_points[1, axis] - profile.end_points[0, axis])
    inflation = sds**2 * (np.diag(curvature) + 12)
    is_ridge = inflation > 1e3 * np.maximum(1, (0.1 / sds) ** 4)
    return np.asarray(((inflation > 20) & (widths > 0.3)) | is_ridge)


def _confounding_warning(
    space: ParameterSpace, cov: np.ndarray, is_confounded: np.ndarray
) -> Iterator[Message]:
    """Name any confounded parameters, with those that the covariance `cov` correlates most with them.

    `is_confounded[axis]` marks the parameters that the data cannot fix while the others are free. Another is
    named if its correlation with one of them is at least 0.9 in size. That limit is lowered if need be, so
    that at least two are named.
    """
    if not is_confounded.any():
        return
    sds = np.sqrt(np.diag(cov))
    correlation = np.abs(cov / np.outer(sds, sds))[is_confounded].max(axis=0)
    is_named = is_confounded | (correlation >= min(0.9, np.sort(correlation)[-2]))
    *keys, last = (space.keys[axis] for axis in np.flatnonzero(is_named))
    yield N_(
        "the data cannot tell {keys} and {last} apart: a change in one is made up for by {rest}; "
        "fix one from other evidence, or give it a prior",
        keys=", ".join(keys),
        last=last,
        rest=N_("the others") if len(keys) > 1 else N_("the other"),
    )


def widen_to_other_optima(space: ParameterSpace, estimate: Estimate, intervals: np.ndarray) -> list[Message]:
    """If an almost equally good optimum lies outside intervals[axis, side], widen them in place and warn.

    An optimum is almost as good if its log-likelihood is within `estimate.drop` of the best, the fall that
    ends a 95% interval. It counts as outside only if it is beyond an end by more than 2% of the interval's
    width.
    """
    logs, (low, high) = estimate.optima.quadratic.log_density, intervals.T
    values = space.values(estimate.optima.points[logs > logs[0] - estimate.drop])
    margins = 0.02 * np.ptp(intervals, axis=1)
    outside = values[((values < low - margins) | (values > high + margins)).any(axis=1)]
    if not len(outside):
        return []
    low[:], high[:] = np.minimum(low, values.min(axis=0)), np.maximum(high, values.max(axis=0))
    at = ", ".join(f"{key} = {value:.4g}" for key, value in zip(space.keys, outside[0], strict=True))
    warning = N_(
        "another fit is almost as good, at {at}; the intervals take it in, but the bands do not", at=at
    )
    return [warning]


def count_warnings(likelihood: SeriesLikelihood, means: np.ndarray) -> Iterator[Message]:
    """Warn if the fitted means[row] fall far short of a series' total, or are 0 where a count is not.

    A row is one count. Far short means that the observed total is over 3 times the fitted total plus 20, a
    heuristic that is applied only if something is estimated. A mean under 1,000 times `MIN_MEAN` is taken for
    0; that warning is only for the Poisson and negative-binomial likelihoods.
    """
    rows, problem = likelihood.rows, likelihood.problem
    for k, observable in enumerate(rows.observables):
        is_fitted = rows.used & (rows.observable == k)
        fitted, observed = means[is_fitted].sum(), rows.count[is_fitted].sum()
        if observed > 3 * fitted + 20 and len(problem.space):
            yield N_(
                "the fit cannot reach the counts of {name}: they add up to {observed:,.0f}, "
                "and its own to {fitted:,.0f}; look at the population, the reporting and the bounds",
                name=observable.name,
                observed=observed,
                fitted=fitted,
            )
    unexplained = np.flatnonzero(rows.used & (rows.count > 0) & (means < 1e3 * MIN_MEAN))
    if len(unexplained) and problem.observation_model.kind not in ("least-squares", "exact"):
        yield N_(
            "the model has no {name} at t = {time:g}, where the data have {count:g} ({rows:,} such in all); "
            "look at the initial state",
            name=rows.observables[rows.observable[unexplained[0]]].name,
            time=rows.label[unexplained[0]],
            count=rows.count[unexplained[0]],
            rows=len(unexplained),
        )


def residual_notes(
    likelihood: SeriesLikelihood, estimate: Estimate, residuals: np.ndarray
) -> Iterator[Message]:
    """Note where the counts depart from the likelihood's assumptions, in their dispersion or autocorrelation.

    One note says that a negative binomial's size, estimated without being asked for, is at its upper bound.
    The others are only for a fit of the ODE solution, and test `residuals[row]`, the Pearson residual of each
    count. Poisson counts are overdispersed if χ² is over 1.5 times its degrees of freedom, with p < 0.001. A
    series runs in streaks if its lag-1 autocorrelation is above both 0.3 and three standard errors, 3/√n,
    unless the residuals are all negligible.
    """
    rows, space, kind = likelihood.rows, likelihood.problem.space, likelihood.problem.observation_model.kind
    for key, parameter, coordinate in zip(space.keys, space.parameters, estimate.point, strict=True):
        if not parameter.is_requested and coordinate > 1 - _AT_BOUND:
            yield N_("The counts scatter no more than Poisson ones, so {key} has no upper limit.", key=key)
    if not isinstance(likelihood, ODELikelihood):
        return
    chi_squared, freedom = np.nansum(residuals[rows.used] ** 2), max(len(likelihood.data) - len(space), 1)
    if kind == "poisson" and chi_squared > 1.5 * freedom and chdtrc(freedom, chi_squared) < 0.001:
        yield N_(
            "The counts have {ratio:.3g} times the variance of Poisson counts, so the intervals "
            "are too narrow; negative-binomial allows for that.",
            ratio=chi_squared / freedom,
        )
    for k, observable in enumerate(rows.observables):
        series = np.nan_to_num(residuals[rows.used & (rows.observable == k)])
        autocorrelation = series[1:] @ series[:-1] / max(series @ series, 1e-300)
        if autocorrelation > max(0.3, 3 / np.sqrt(len(series))) and np.abs(series).max() > 0.01:
            yield N_(
                "The residuals of {name} run in streaks (autocorrelation {value:.2f}): the model "
                "misses some of the pattern, so the intervals are too narrow.",
                name=observable.name,
                value=autocorrelation,
            )


def chain_warnings(
    space: ParameterSpace, points: np.ndarray, quantities: list[str], checks: dict[str, np.ndarray]
) -> Iterator[Message]:
    """Warn if MCMC has not converged, or if its points[draw, axis] crowd a bound or are confounded.

    `checks` holds R-hat and the effective sample sizes of each of the `quantities`, and a NaN fails. The
    draws crowd a bound if the nearest 2.5% of them are within a twentieth of the median distance to it. A
    parameter is confounded with others if its variance inflation factor is over 20 and 4 sd span over 0.3 of
    the unit cube. These last thresholds are heuristics.
    """
    r_hat, effective = checks["r_hat"], np.minimum(checks["ess_bulk"], checks["ess_tail"])
    if (failed := ~((r_hat <= _MAX_R_HAT) & (effective >= _MIN_EFFECTIVE_DRAWS))).any():
        names, signs = ", ".join(dict.fromkeys(np.array(quantities)[failed])).replace(MODEL_R0, "R0"), []
        if not (worst := r_hat.max()) <= _MAX_R_HAT:
            signs.append(
                N_("R-hat is up to {worst:.3f}, and should be under {limit}", worst=worst, limit=_MAX_R_HAT)
            )
        if not (worst := effective.min()) >= _MIN_EFFECTIVE_DRAWS:
            sign = N_(
                "the effective draws, in the bulk or the tails, are down to {worst:,.0f}, "
                "and should be over {limit}",
                worst=worst,
                limit=_MIN_EFFECTIVE_DRAWS,
            )
            signs.append(sign)
        why = join("; ", signs)
        yield N_("the chains have not converged for {names}: {why}; ask for more draws", names=names, why=why)
    for axis, parameter in enumerate(space.parameters):
        for side in (0, 1) if parameter.is_requested else ():
            distances, bound = np.abs(points[:, axis] - side), _bound(parameter, side)
            if np.quantile(distances, 0.025) < 0.05 * np.quantile(distances, 0.5):
                yield N_("the posterior of {key} is cut off by {bound}", key=parameter.key, bound=bound)
    cov = np.atleast_2d(np.cov(points.T)) + 1e-20 * np.eye(len(space))
    inflation, widths = np.diag(cov) * np.diag(np.linalg.inv(cov)), 4 * np.sqrt(np.diag(cov))
    yield from _confounding_warning(space, cov, (inflation > 20) & (widths > 0.3))
