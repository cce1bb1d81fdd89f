"""The random streams, the samplers and the polynomial functions, against SciPy and NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from surto.compiler import elementary_functions, random_streams, random_variates
from surto.compiler.jit import kernel
from surto.compiler.records import pack_of, row_of
from surto.compiler.simd import WIDTH

from distributions import ALARM, fit


def filling(fill):
    """Return a function whose last argument is the length of a new array, which the kernel fills."""

    def filled(*args):
        out = np.empty(args[-1])
        fill(*args[:-1], out)
        return out

    return filled


@filling
@kernel
def uniforms(state, out):
    for k in range(len(out)):
        out[k] = random_streams.uniform(row_of(state, 0))


@filling
@kernel
def binomials(state, n, p, out):
    for k in range(len(out)):
        out[k] = random_variates.binomial(n, p, row_of(state, 0))


@filling
@kernel
def gammas(state, shape, out):
    stream = row_of(state, 0)
    for k in range(len(out)):
        z, u = random_variates.normal(stream), random_streams.uniform(stream)
        out[k] = random_variates.try_gamma(shape, z, u)
        if out[k] == random_variates.UNSETTLED:
            out[k] = random_variates.finish_gamma(shape, z, u, stream)


@kernel
def invert(n, p, zs, out):
    for k in range(len(zs)):
        out[0, k] = random_variates.try_binomial(n, p, zs[k], 1.0)
        out[1, k] = random_variates.finish_binomial(n, p, zs[k], 1.0)


def inverted(n, p, zs):
    """Return the draws of `try_binomial` and of `finish_binomial` at these normal deviates."""
    out = np.empty((2, len(zs)))
    invert(n, p, zs, out)
    return out


@kernel
def evaluate(x, out):
    out[0] = elementary_functions.positive_log(abs(x))
    out[1], out[2] = elementary_functions.sin(x), elementary_functions.cos(x)


def functions(x):
    return filling(evaluate)(x, 3)


def state(seed=1):
    return random_streams.seeded(seed, np.arange(1), 1)


def test_the_generator_is_xoshiro256_plus():
    words, mask, expected = [int(word) for word in state().view(np.uint64)[0]], 2**64 - 1, []
    for _ in range(100):
        expected.append(((((words[0] + words[3]) & mask) >> 12) + 0.5) / 2**52)
        shifted = words[1] << 17 & mask
        words[2] ^= words[0]
        words[3] ^= words[1]
        words[1] ^= words[2]
        words[0] ^= words[3]
        words[2] ^= shifted
        words[3] = (words[3] << 45 | words[3] >> 19) & mask
    assert uniforms(state(), 100).tolist() == expected


def test_the_streams_of_neighbouring_runs_and_seeds_are_unrelated():
    def first_draws(seed):
        return np.array(
            [uniforms(row[None], 1)[0] for row in random_streams.seeded(seed, np.arange(40_000), 1)]
        )

    ours, next_seed = first_draws(1), first_draws(2)
    assert stats.kstest(ours, "uniform").pvalue > ALARM
    assert (
        stats.pearsonr(ours[1:], ours[:-1]).pvalue > ALARM and stats.pearsonr(ours, next_seed).pvalue > ALARM
    )


@pytest.mark.parametrize(
    ("n", "p"), [(1, 0.3), (7, 0.5), (9, 0.5), (40, 0.97), (300, 0.01), (5000, 0.6), (10**7, 3e-7)]
)
def test_binomial_draws_follow_their_distribution(n, p):
    draws = binomials(state(), float(n), p, 400_000)
    support = range(min(n, 5000) + 1)
    assert fit(draws, stats.binom(n, p).pmf(support)) > ALARM
    assert fit(draws, stats.binom(n, 0.98 * p).pmf(support)) < ALARM


@given(st.floats(0, 1), st.floats(-7, np.log10(0.5)), st.booleans())
def test_binomial_inversion_is_exact_on_both_sides_of_every_jump(size, log_p, mirrored):
    p = 1 - 10**log_p if mirrored else 10**log_p
    least = np.ceil(2.001 / (p * (1 - p)))
    n = np.round(least * (2**26 / least) ** size**3)
    distribution = stats.binom(n, p)
    ks = np.unique(distribution.ppf(stats.norm.cdf(np.linspace(-4.5, 4.5, 60))))
    ks = ks[ks < n]
    jumps = stats.norm.ppf(distribution.cdf(ks))
    for shift, expected in ((-2e-6, ks), (2e-6, ks + 1)):
        quick, finished = inverted(n, p, jumps + shift)
        np.testing.assert_array_equal(finished, expected)
        assert ((quick == expected) | (quick == random_variates.UNSETTLED)).all()


@pytest.mark.parametrize("shape", [1, 2, 17, 10**6])
def test_gamma_draws_follow_their_distribution(shape):
    draws = gammas(state(), float(shape), 400_000)
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > ALARM
    assert stats.kstest(1.02 * draws, stats.gamma(shape).cdf).pvalue < ALARM


@given(st.floats(1e-300, 1e6), st.sampled_from([-1, 1]))
def test_polynomials_match_the_c_library(size, sign):
    log, sin, cos = functions(sign * size)
    assert log == pytest.approx(np.log(size), rel=5e-16, abs=0)
    assert (sin, cos) == pytest.approx((np.sin(sign * size), np.cos(size)), abs=5e-16)


@kernel
def try_packs(packs):
    for index in range(len(packs)):
        pack = pack_of(packs, index)
        pack[4] = random_variates.try_binomials(pack[0], pack[1], pack[2], pack[3])
        pack[6] = elementary_functions.moderate_exp(pack[6])


def test_packs_of_binomials_invert_the_distribution_function_whatever_their_neighbours():
    random = np.random.default_rng(1)
    n = np.floor(10 ** random.uniform(-0.5, 7, (5000, WIDTH)))
    rarer = np.minimum(10 ** random.uniform(-3, 2, n.shape) / (n + 1), 0.5) * (random.random(n.shape) > 0.05)
    p, (u, v) = np.where(random.random(n.shape) < 0.3, 1 - rarer, rarer), random.random((2, *n.shape))
    x = random.uniform(-700, 700, n.shape) * u**8
    packs = np.stack([n, p, u, v, n, n, x], axis=1)
    try_packs(packs)
    counts, z, rarer = packs[:, 4], packs[:, 5], np.minimum(p, 1 - p)
    is_small, is_settled = n * rarer < 16, counts != random_variates.UNSETTLED
    of_rarer = stats.binom.ppf(u, n, rarer) * (n * rarer > 0)
    assert (counts == np.where(p > 0.5, n - of_rarer, of_rarer))[is_small].all()
    large = ~is_small & is_settled
    assert (counts[large] == stats.binom.ppf(stats.norm.cdf(z[large]), n[large], p[large])).all()
    assert is_settled.mean() > 0.98 and stats.kstest(z[~is_small], "norm").pvalue > ALARM
    np.testing.assert_allclose(packs[:, 6], np.exp(x), rtol=5e-16)
