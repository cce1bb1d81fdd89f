"""Other people's models, with their known answers."""

import numpy as np
import pandas as pd
import pytest

import surto

import suite

pytestmark = pytest.mark.skipif(not suite.folder().is_dir(), reason="SURTO_TEST_DATA is not set")


@pytest.mark.parametrize("algorithm", suite.ALGORITHMS)
@pytest.mark.slow
def test_the_stochastic_test_suite_passes_and_a_rate_2_percent_off_does_not(algorithm):
    scores = [suite.score(case, algorithm, 10_000) for case in suite.CASES]
    assert suite.passes(scores), scores
    assert not suite.passes([suite.score(1, algorithm, 10_000, {"Mu": 0.11 * 1.02}), *scores[1:]])


@pytest.mark.parametrize("name", ["955_Giordano2020", "957_Roda2020", "958_Ndairou2020"])
def test_biomodels_match_their_reference_solutions(name):
    path = suite.folder().with_name("biomodels") / f"BIOMD0000000{name}.xml"
    data, expected = (
        surto.solve(path).data,
        pd.read_csv(path.with_name(f"{path.stem}_amounts.csv"), index_col=0),
    )
    for species, amounts in expected.items():
        assert np.abs(data[species].values - amounts.values).max() <= 1e-6 * amounts.abs().max(), species
