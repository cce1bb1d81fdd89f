import sys

import numpy as np
import pytest

import surto

from scenarios import own

# The final size is a·b: a product of two uniform inputs, whose indices are known.
PRODUCT = own(["-> I: a * b + 0 * c"], {"I": 0}, 1, infected=["I"], a=1, b=1, c=1)


def test_the_indices_of_a_product_are_the_analytic_ones():
    result = surto.sensitivity(PRODUCT, {"a": (0, 1), "b": (1, 3), "c": "0:1"}, seed=0)
    first_order = np.array([2**2 / 12, 0.5**2 / 3, 0])  # mean(b)²·var(a), mean(a)²·var(b)
    interaction = np.array([1, 1, 0]) / 36
    variance = first_order.sum() + 1 / 36
    data = result.data.sel(outcome="final_size")
    for order, exact in (
        ("first_order", first_order / variance),
        ("total", (first_order + interaction) / variance),
    ):
        assert data[order].values == pytest.approx(exact, abs=2e-3)
        assert (data[f"{order}_low"] <= exact).all() and (exact <= data[f"{order}_high"]).all()
    assert result.summary()["peak_time"]["total"]["a"]["value"] is None  # it is always the end
    assert result.summary() == surto.sensitivity(PRODUCT, result.summary()["ranges"], seed=0).summary()


def test_by_default_the_free_parameters_vary_and_only_r0_sets_the_size():
    summary = surto.sensitivity("measles-ilha-grande", samples=256, seed=1).summary()
    assert list(summary["ranges"]) == ["R0", "gamma"] and summary["ranges"]["R0"] == [4.8, 7.2]
    assert summary["final_size"]["total"]["gamma"]["value"] < 1e-9


def test_a_range_may_be_of_dates():
    result = surto.sensitivity("rio-lockdown", {"interventions.1.start": "2020-03-15:2020-06-13"}, samples=8)
    assert result.summary()["ranges"] == {"interventions.1.start": [10, 100]}


@pytest.mark.parametrize(
    ("ranges", "options", "message"),
    [
        ({"bta": (1, 2)}, {}, "Did you mean 'beta'"),
        ({"beta": (2, 1)}, {}, "must rise"),
        ({"beta": (1, 2, 3)}, {}, "two numbers"),
        ({"beta": (-1, 2)}, {"samples": 8}, "(?s)at beta = -.*Every point is needed"),
        (None, {"samples": 1000}, "such as 512 or 1024"),
    ],
)
def test_bad_input_is_refused(ranges, options, message):
    with pytest.raises(surto.SurtoError, match=message):
        surto.sensitivity("town", ranges, **options)


def test_without_salib_it_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "SALib.analyze.sobol", None)
    with pytest.raises(surto.SurtoError, match="pip install"):
        surto.sensitivity("town")
