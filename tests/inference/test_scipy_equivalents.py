"""What is written by hand to avoid the slow import of `scipy.stats` is held to that library."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

from surto.inference.importance_sampling import Proposal
from surto.inference.levenberg_marquardt import roberts_sequence
from surto.inference.observation_model import binomial_log_pmf


@pytest.mark.parametrize("axes", [1, 2, 3, 4, 6])
def test_the_starts_fill_the_cube_more_evenly_than_random_points(axes):
    """The count is that of a default fit. The bound is the expected discrepancy of random points."""
    count = 64 * axes
    assert qmc.discrepancy(roberts_sequence(count, axes)) < (1.25**axes - (13 / 12) ** axes) / count


def test_the_proposal_has_the_density_of_a_multivariate_t_up_to_a_constant():
    centre, scale_matrix = np.array([0.3, 0.6]), np.array([[0.02, 0.01], [0.01, 0.03]])
    reference, points = stats.multivariate_t(centre, scale_matrix, df=5), roberts_sequence(50, 2)
    expected = reference.logpdf(points) - reference.logpdf(centre)
    assert Proposal(centre, scale_matrix).log_density(points) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("probability", [0, 0.3, 1])
def test_the_binomial_log_pmf_is_that_of_scipy(probability):
    seen, true = np.mgrid[:9, :9]
    expected = stats.binom.logpmf(seen, true, probability)
    assert binomial_log_pmf(seen, true, probability) == pytest.approx(expected, abs=1e-12)
