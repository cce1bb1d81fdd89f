import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from surto.datasets.ensemble import quantiles
from surto.datasets.histogram import BINS, Histogram
from surto.datasets.moments import Moments

samples = st.lists(st.integers(-(10**9), 10**9) | st.integers(0, 300), max_size=30).map(
    lambda v: np.array(v) / 8
)


@given(samples, samples.filter(len))
def test_merged_histograms_count_what_numpy_counts(first, second):
    merged, values = Histogram.of(first, -3) + Histogram.of(second, -3), np.append(first, second)
    edges = (merged.first + np.arange(len(merged.counts) + 1)) * 2.0**merged.scale
    assert merged.counts.tolist() == np.histogram(values, edges)[0].tolist()
    assert merged.counts.sum() == len(values) and len(merged.counts) <= BINS
    assert merged.scale == Histogram.of(values, -3).scale


@given(samples, samples.filter(lambda values: len(values) > 1))
def test_merged_moments_and_quantiles_are_numpys(first, second):
    values = np.append(first, second)
    merged = Moments.of(first + 1e9) + Moments.of(second + 1e9)
    np.testing.assert_allclose(merged.mean_and_sd(), [values.mean() + 1e9, values.std(ddof=1)], atol=1e-6)
    np.testing.assert_allclose(
        quantiles(values), np.quantile(values, [0.025, 0.25, 0.5, 0.75, 0.975]), atol=1e-6
    )
