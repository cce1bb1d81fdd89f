"""The reasons not to trust a fit, in plain words."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from surto.datasets.fits import MODEL_R0
from surto.inference.estimation import Estimate
from surto.inference.kernels.calls import LEAST_MEAN
from surto.inference.ode_likelihood import ODELikelihood
from surto.inference.parameters import FreeParameter
from surto.inference.profiles import covariance
from surto.inference.setup import Setup

MOST_R_HAT, LEAST_EFFECTIVE = 1.05, 400

_AT_BOUND = 1e-6


def of_the_search(setup: Setup, estimate: Estimate) -> Iterator[str]:
    unknowns, point, local = setup.problem.space.unknowns, estimate.point, estimate.local
    if not (estimate.summits.arrived[0] and estimate.is_settled):
        yield "the search did not settle; narrow the bounds, or estimate fewer keys" + (
            ", or use more particles"
            * (setup.process == "stochastic" and setup.problem.noise.kind != "exact")
        )
    is_empty = bool(setup.series and not setup.series.data.count.any())
    idle = (np.diag(local.curvature) < 1e-6) & (np.abs(local.slope) < 1e-6)
    for k, unknown in enumerate(unknowns):
        side = int(point[k] > 0.5)
        if idle[k] and not unknown.is_size:
            yield f"the data say nothing of {unknown.key}: near its estimate the fit does not change with it"
        elif abs(point[k] - side) < _AT_BOUND and (unknown.is_asked or not (side or is_empty)):
            advice = (
                "; the best fit may lie beyond it"
                if unknown.is_asked
                else ": the model misses the counts by far"
            )
            yield f"{unknown.key} sits on {_bound(unknown, side)}{advice}"
        elif estimate.profiles and unknown.is_asked:
            yield from _open_sides(unknowns, estimate, k)
    yield from _entangled(unknowns, estimate, ~idle)


def _bound(unknown: FreeParameter, side: int) -> str:
    return f"its {('lower', 'upper')[side]} bound ({(unknown.low, unknown.high)[side]:.6g})"


def _open_sides(unknowns: list[FreeParameter], estimate: Estimate, k: int) -> Iterator[str]:
    unknown, profile = unknowns[k], estimate.profiles[k]
    reached = [side for side in (0, 1) if profile.is_open[side]]
    if reached:
        which = " or ".join(_bound(unknown, side) for side in reached)
        yield (
            f"the data do not rule out {unknown.key} at {which}, "
            "so its interval ends there, and the bands depend on it"
        )


def _entangled(unknowns: list[FreeParameter], estimate: Estimate, matters: np.ndarray) -> Iterator[str]:
    """Keys that the data would fix closely one by one, yet that leave one of them loose when all are free."""
    curvature, spread = estimate.local.curvature, covariance(estimate.local.curvature)
    sds = np.sqrt(np.diag(spread))
    widths = 4 * sds
    for k, profile in enumerate(estimate.profiles[: len(unknowns)]):
        widths[k] = abs(profile.edges[1, k] - profile.edges[0, k])
    inflation = sds**2 * (np.diag(curvature) + 12)
    is_ridge = inflation > 1e3 * np.maximum(1, (0.1 / sds) ** 4)  # flat, however short the bounds make it
    yield from _apart(unknowns, spread, matters & (((inflation > 20) & (widths > 0.3)) | is_ridge))


def _apart(unknowns: list[FreeParameter], spread: np.ndarray, loose: np.ndarray) -> Iterator[str]:
    if not loose.any():
        return
    sds = np.sqrt(np.diag(spread))
    together = np.abs(spread / np.outer(sds, sds))[loose].max(axis=0)
    partners = loose | (together >= min(0.9, np.sort(together)[-2]))
    *others, last = (each.key for each, chosen in zip(unknowns, partners, strict=True) if chosen)
    yield (
        f"the data cannot tell {', '.join(others)} and {last} apart: a change in one is made up for by the "
        f"other{'s' * (len(others) > 1)}; fix one from other evidence, or give it a prior"
    )


def of_other_tops(setup: Setup, estimate: Estimate, ends: np.ndarray) -> Iterator[str]:
    """Also widens ends[unknown, side] to take them in."""
    space, summits = setup.problem.space, estimate.summits
    close = summits.points[summits.local.height > summits.local.height[0] - estimate.drop]
    values, margins = space.values(close), 0.02 * np.ptp(ends, axis=1)
    outside = (values < ends[:, 0] - margins) | (values > ends[:, 1] + margins)
    if outside.any():
        other = values[outside.any(axis=1).argmax()]
        where = ", ".join(f"{key} = {value:.4g}" for key, value in zip(space.keys, other, strict=True))
        yield f"another fit is almost as good, at {where}; the intervals take it in, but the bands do not"
        ends[:] = np.column_stack(
            [np.minimum(ends[:, 0], values.min(axis=0)), np.maximum(ends[:, 1], values.max(axis=0))]
        )


def of_the_counts(setup: Setup, means: np.ndarray) -> Iterator[str]:
    assert setup.series
    rows = setup.series.rows
    for k, measure in enumerate(rows.measures):
        ours, theirs = (each[rows.used & (rows.measure == k)].sum() for each in (means, rows.count))
        if theirs > 3 * ours + 20 and len(setup.problem.space):
            yield (
                f"the fit cannot reach the counts of {measure.name}: they add up to {theirs:,.0f}, "
                f"and its own to {ours:,.0f}; look at the population, the reporting and the bounds"
            )
    if setup.problem.noise.kind in ("least-squares", "exact"):
        return
    if (unseen := rows.used & (rows.count > 0) & (means < 1e3 * LEAST_MEAN)).any():
        k = int(unseen.argmax())
        yield (
            f"the model has no {rows.measures[rows.measure[k]].name} at t = {rows.label[k]:g}, where the "
            f"data have {rows.count[k]:g} ({unseen.sum():,} such in all); look at the initial state"
        )


def remarks(setup: Setup, estimate: Estimate, residuals: np.ndarray) -> Iterator[str]:
    """On how far the counts bear out the likelihood's assumptions."""
    series, unknowns = setup.series, setup.problem.space.unknowns
    for k, unknown in enumerate(unknowns):
        if not unknown.is_asked and estimate.point[k] > 1 - _AT_BOUND:
            yield f"The counts scatter no more than Poisson ones, so {unknown.key} has no upper limit."
    if not isinstance(series, ODELikelihood):
        return
    rows, kind = series.rows, setup.problem.noise.kind
    squares, freedom = np.nansum(residuals[rows.used] ** 2), max(len(series.data) - len(unknowns), 1)
    if kind == "poisson" and squares > 1.5 * freedom and chdtrc(freedom, squares) < 0.001:
        yield (
            f"The counts have {squares / freedom:.3g} times the variance of Poisson counts, so the intervals "
            "are too narrow; negative-binomial allows for that."
        )
    for k, measure in enumerate(rows.measures):
        own = np.nan_to_num(residuals[rows.used & (rows.measure == k)])
        lagged = own[1:] @ own[:-1] / max(own @ own, 1e-300)
        if lagged > max(0.3, 3 / np.sqrt(len(own))) and np.abs(own).max() > 0.01:
            yield (
                f"The residuals of {measure.name} run in streaks (autocorrelation {lagged:.2f}): the model "
                "misses some of the pattern, so the intervals are too narrow."
            )


def of_the_chains(
    setup: Setup, points: np.ndarray, quantities: list[str], checks: dict[str, np.ndarray]
) -> Iterator[str]:
    r_hat, effective = checks["r_hat"], np.minimum(checks["ess_bulk"], checks["ess_tail"])
    failed = ~((r_hat <= MOST_R_HAT) & (effective >= LEAST_EFFECTIVE))
    if failed.any():
        which = ", ".join(dict.fromkeys(np.array(quantities)[failed])).replace(MODEL_R0, "R0")
        signs = [f"R-hat is up to {r_hat.max():.3f}, and should be under {MOST_R_HAT}"] * (
            not r_hat.max() <= MOST_R_HAT
        )
        signs += [
            f"the effective draws, in the bulk or the tails, are down to {effective.min():,.0f}, "
            f"and should be over {LEAST_EFFECTIVE}"
        ] * (not effective.min() >= LEAST_EFFECTIVE)
        yield f"the chains have not converged for {which}: {'; '.join(signs)}; ask for more draws"
    unknowns = setup.problem.space.unknowns
    for k, unknown in enumerate(unknowns):
        for side in (0, 1) if unknown.is_asked else ():
            distances = np.abs(points[:, k] - side)
            if np.quantile(distances, 0.025) < 0.05 * np.quantile(distances, 0.5):
                yield f"the posterior of {unknown.key} is cut off by {_bound(unknown, side)}"
    spread = np.atleast_2d(np.cov(points.T)) + 1e-20 * np.eye(len(unknowns))
    inflation, widths = np.diag(spread) * np.diag(np.linalg.inv(spread)), 4 * np.sqrt(np.diag(spread))
    yield from _apart(unknowns, spread, (inflation > 20) & (widths > 0.3))
