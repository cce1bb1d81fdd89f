import numpy as np
import pytest
from scipy import stats

import surto
from surto import SurtoError
from surto.locale import Message
from surto.locale.attributes import read_messages

from scenarios import SEASONAL, builtin, own
from textbook import Textbook

VILLAGE = surto.load("measles-ilha-grande")


def test_each_compartments_distribution_solves_the_forward_equation():
    transitions, initial = ["S -> I: 2*S*I/N", "I -> R: I"], {"S": 12, "I": 2, "R": 3}
    exact = surto.exact(own(transitions, initial, 7, 0.5, start=3, infected="I"), parts=["compartments"]).data
    textbook = Textbook(transitions, initial, "I", 0)
    for time in (3, 3.5, 7):
        for name, counts in textbook.counts.items():
            expected = np.bincount(counts, textbook.at(time - 3), 18)
            np.testing.assert_allclose(exact.count_law.sel(compartment=name, time=time), expected, atol=1e-12)


def test_a_model_with_no_infection_has_binomial_bands():
    exact = surto.exact(own(["A -> B: 0.3 * A"], {"A": 200, "B": 0}, 10)).data.sel(time=4)
    expected = stats.binom(200, np.exp(-1.2))
    np.testing.assert_allclose(exact.A[:2], [expected.mean(), expected.std()], rtol=1e-11)
    assert exact.A[2:7].values.tolist() == expected.ppf([0.025, 0.25, 0.5, 0.75, 0.975]).tolist()


def test_the_duration_of_recoveries_alone_is_the_greatest_of_exponentials():
    exact = surto.exact(builtin("sir", {"I": 5}, 1, beta=1, gamma=2)).data.sel(outbreak="all")
    np.testing.assert_allclose(exact.duration_cdf, (1 - np.exp(-2 * exact.duration_value)) ** 5, atol=1e-10)
    assert exact.duration_cdf[-1] > 1 - 1e-9
    assert exact.duration.sel(statistic="50%") == pytest.approx(-np.log(1 - 0.5**0.2) / 2)


def test_a_first_passage_of_si_is_a_sum_of_exponentials():
    summary = surto.exact(builtin("si", {"S": 99, "I": 1}, 1, beta=2), parts=[], until="I >= N / 2").summary()
    means = np.array([100 / (2 * i * (100 - i)) for i in range(1, 50)])
    time = summary["first_passage"]["time"]
    assert summary["first_passage"]["probability"] == pytest.approx(1)
    assert (time["mean"], time["sd"]) == pytest.approx((means.sum(), np.sqrt(means @ means)), rel=1e-11)


def test_a_first_passage_is_timed_given_that_it_happens():
    exact = surto.exact(VILLAGE, parts=["peak"], until="I >= 50").data
    assert exact.until_probability == pytest.approx(exact.peak_law[0].sel(peak_value=slice(50, None)).sum())
    second = surto.exact(builtin("sis", {"S": 9, "I": 1}, 1, beta=2, gamma=1), parts=[], until="I == 2").data
    assert (second.until_probability, second.first_passage[0]) == pytest.approx((1.8 / 2.8, 1 / 2.8))


@pytest.mark.parametrize(("until", "probability", "mean"), [("I >= 1", 1, 0), ("I > 500", 0, None)])
def test_a_condition_that_holds_at_once_or_never(until, probability, mean):
    summary = surto.exact(VILLAGE, parts=[], until=until).summary()["first_passage"]
    assert (summary["probability"], summary["time"]["mean"]) == (probability, mean)


def test_an_infection_that_never_ends_has_an_infinite_duration():
    exact = surto.exact(builtin("si", {"S": 19, "I": 1}, 5, beta=2)).data.sel(outbreak="all")
    assert exact.final_size[0] == exact.peak[0] == 20 and exact.duration[0] == np.inf
    assert not exact.duration_cdf.any()


@pytest.mark.parametrize("people", [20, 1e10])
def test_nobody_infected_is_an_outbreak_of_none(people):
    summary = surto.exact(builtin("sir", {"S": people}, 5, beta=2, gamma=1)).summary()
    assert [summary[name]["mean"] for name in ("final_size", "duration", "peak")] == [0, 0, 0]
    assert summary["outbreak_probability"] == 0 and summary["major"]["duration"]["mean"] is None


def test_an_outbreak_is_not_over_while_a_case_can_be_imported():
    imports = own(["S -> I: S", "I -> R: I"], {"S": 2, "I": 0, "R": 0}, 5, infected="I")
    exact = surto.exact(imports).data.sel(outbreak="all")
    # The later of two independent Erlang times: 2 + 2 − E[the earlier], and that is 5/4.
    assert (exact.final_size[0], exact.duration[0]) == pytest.approx((2, 2.75))


def test_what_is_not_affordable_is_left_out_and_named():
    result = surto.exact("town")
    assert list(result.summary()["left_out"]) == ["duration_law", "peak", "compartments"]
    assert "Left out of exact" in repr(result) and result.summary()["peak"]["mean"] is None
    assert all(isinstance(cause, Message) for cause in read_messages(result.data.attrs, "left_out").values())


@pytest.mark.parametrize(
    ("scenario", "options", "cause"),
    [
        ("endemic", {}, "infinitely many states"),
        ("covid-rio", {"parts": ["peak"]}, r"no exact peak: a chain of up to 1.5e\+14 states"),
        ("covid-rio", {"until": "I > 9"}, "no exact first passage"),
        (builtin("sir", {"S": 8e9, "I": 1}, 1, beta=2, gamma=1), {}, "8,000,000,001 people"),
        (builtin("sirs", {"S": 1e6, "I": 1}, 1, beta=2, gamma=1, omega=1), {}, "500,002,500,003 states"),
        (builtin("sir", {"S": 9, "I": 1}, 1, beta=SEASONAL, b=2, gamma=1), {}, "depends on t"),
        (builtin("sir", {"S": 9, "I": 1}, 1, beta=2e200, gamma=1e200), {}, "from 1e-100 to 1e100"),
        (own(["I -> 2 I: sqrt(I)", "I -> : I"], {"I": 1}, 1, infected="I"), {}, "may have no end"),
    ],
)
def test_what_is_out_of_reach_is_refused_with_a_pointer_to_simulate(scenario, options, cause):
    with pytest.raises(SurtoError, match=f"(?s){cause}.*simulate"):
        surto.exact(scenario, **options)


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({}, {"parts": ["paek"]}, "Did you mean 'peak'"),
        ({}, {"parts": []}, "parts must be a list"),
        ({}, {"until": "J > 3"}, "cannot use 'J'"),
        ({}, {"until": "t > 3"}, "cannot use 't'"),
        ({}, {"until": "I + 3"}, "is not a condition"),
        ({}, {"until": "I = 3"}, "write =="),
        ({"initial.I": 0.5}, {}, "whole"),
        ({"beta": "0.5 - R / 500"}, {}, "infection"),
    ],
)
def test_bad_input_is_refused(changes, options, cause):
    with pytest.raises(SurtoError, match=cause):
        surto.exact(VILLAGE.replace(changes), **options)


@pytest.mark.parametrize("model", ["sir", "sis"])
@pytest.mark.parametrize("scale", [1e-90, 1e90])
def test_the_unit_of_time_only_scales_the_duration(model, scale):
    plain, scaled = (
        surto.exact(
            builtin(model, {"S": 20, "I": 1}, 1 / k, 1 / k, beta=2 * k, gamma=k), parts=["duration_law"]
        )
        for k in (1, scale)
    )
    np.testing.assert_allclose(scaled.data.duration[:, :-1] * scale, plain.data.duration[:, :-1], rtol=1e-8)


def test_a_truncated_distribution_says_so_and_brief_outbreaks_get_a_fine_grid():
    result = surto.exact(surto.load("sis").replace({"initial.S": 29, "initial.I": 1}))
    assert (
        "The exact distribution of the size stops at" in repr(result)
        and result.data.final_size_tail.max() <= 1
    )
    assert result.data.duration_cdf.sel(outbreak="minor").diff("duration_value").max() < 0.03


def test_progress_rises_to_one():
    fractions = []
    surto.exact(VILLAGE, parts=["final_size", "peak"], progress=fractions.append)
    assert fractions == sorted(fractions) and fractions[-1] == 1 and len(fractions) > 10
