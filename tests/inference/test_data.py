"""Which period each count covers, where counts come from, and what is refused."""

import datetime
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import surto

from fits import IN_BED, new_cases, school, town, values

ORIGIN = datetime.date(2020, 1, 1)


def dates(days):
    return [str(ORIGIN + datetime.timedelta(int(day))) for day in days]


def expected(data, **fit):
    counts = surto.fit(town(130, {"origin": ORIGIN}, **fit), data, intervals=False).to_pandas("counts")
    return counts[counts.used].expected.values


@pytest.mark.parametrize(
    ("times", "edges"),
    [
        ([7, 14, 21], [0, 7, 14, 21]),
        (dates([3, 4, 5]), [3, 4, 5, 6]),
        (dates([4, 11, 18]), [4, 11, 18, 25]),
        (["2020-01-01", "2020-02-01", "2020-03-01"], [0, 31, 60, 91]),
        (["2020-01-31", "2020-02-29", "2020-03-31"], [0, 31, 60, 91]),
    ],
)
def test_a_plain_time_ends_its_period_and_a_date_begins_it(times, edges):
    assert expected({"time": times, "cases": [5, 9, 7]}) == pytest.approx(new_cases(edges), rel=1e-6)


def test_a_date_ends_its_period_if_its_column_or_the_table_says_so():
    weeks, cases = dates([6, 13, 20]), [5, 9, 7]
    assert expected({"week_ending": weeks, "cases": cases}) == pytest.approx(
        new_cases([0, 7, 14, 21]), rel=1e-6
    )
    found = expected({"date": weeks, "cases": cases}, time_marks="end")
    assert found == pytest.approx(new_cases([0, 7, 14, 21]), rel=1e-6)
    found = expected({"day": [0, 1, 2], "cases": cases}, time_marks="start")
    assert found == pytest.approx(new_cases(range(4)), rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "data", "message"),
    [
        ({}, {"week": range(1, 15), "in_bed": IN_BED}, "seem to count weeks"),
        ({}, {"day": range(1, 15), "in_bed": 100 * IN_BED}, "cannot reach the counts of I"),
        ({}, {"day": range(1, 15), "in_bed": 0 * IN_BED}, "every count is 0"),
        ({}, {"day": [3], "in_bed": [9]}, "more estimates (2) than counts"),
        ({"fit.estimate": {"time.start": [-2, 3]}, "fit.size": 9}, None, "upper bound of time.start; lower"),
    ],
)
def test_data_that_are_likely_misread_are_warned_of(changes, data, message):
    with pytest.warns(UserWarning) as caught:
        surto.fit(school(changes), data, starts=1, intervals=False)
    assert any(message in str(each.message) for each in caught)


def test_a_formula_is_never_dropped_silently():
    with pytest.raises(surto.SurtoError, match="changes with the time"):
        surto.fit(school({"beta": "where(t < 6, 2, 1)"}))
    notes = surto.fit(school({"beta": "3 * gamma"}), intervals=False).summary()["notes"]
    assert "takes the place of its formula" in notes[0]


def test_a_gap_is_not_a_zero():
    data = {"date": dates(range(5)), "cases": [5, 9, None, 7, 8]}
    with pytest.warns(UserWarning, match="missing, and not zero"):
        assert expected(data) == pytest.approx(new_cases(range(6))[[0, 1, 3, 4]], rel=1e-6)


def test_a_rise_in_a_running_total_covers_the_gap_before_it():
    data = {"date": dates([2, 3, 4, 7, 8]), "cases": [50, 60, 75, 130, 160]}
    with pytest.warns(UserWarning, match="the next holds their cases"):
        assert expected(data, cumulative=True) == pytest.approx(new_cases([3, 4, 5, 8, 9]), rel=1e-6)


def test_start_and_end_choose_the_counts():
    data = {"date": dates(range(9)), "cases": [5, 9, 7] * 3}
    found = expected(data, start=datetime.date(2020, 1, 3), end=5)
    assert found == pytest.approx(new_cases(range(2, 7)), rel=1e-6)


def test_counts_past_the_end_are_left_out_with_a_warning():
    with pytest.warns(UserWarning, match="left out 4 of the counts of I .*after time.end"):
        assert surto.fit(school({"time.end": 10}), intervals=False).summary()["observations"] == 10


def test_every_source_gives_the_same_fit(tmp_path):
    frame = pd.DataFrame({"day": range(1, 15), "in_bed": IN_BED})
    (tmp_path / "away").mkdir()
    frame[::-1].to_csv("away/boys.csv", sep=";", index=False)
    text = (Path(surto.__file__).parent / "examples/boarding-school.toml").read_text("utf-8")
    Path("away/school.toml").write_text(text.split("[fit.data]")[0] + 'data = "boys.csv"\n')
    fits = [surto.fit("away/school.toml", intervals=False)]
    for data in ("away/boys.csv", frame, frame.set_index("day").in_bed, surto.read_cases("away/boys.csv")):
        fits.append(surto.fit("boarding-school", data, intervals=False))
    assert all(values(each) == values(surto.fit("boarding-school", intervals=False)) for each in fits)


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        ({"estimate": {"bta": [0, 1]}}, "(?s)no parameter 'bta'.*beta"),
        ({"estimate": {"beta": [2, 1]}}, "do not rise"),
        ({"estimate": {"beta": 2}}, "two bounds"),
        ({"estimate": {"beta": [0, float("inf")]}}, "finite"),
        ({"estimate": {"R0": [1, 9]}}, "follow from the others"),
        ({"estimate": {"time.end": [1, 9]}}, "no number of the model"),
        ({"estimate": {"fit.reporting": [0, 2]}}, "from 0 to 1"),
        ({"estimate": {"beta": [-2, -1]}}, "(?s)negative.*No point"),
        ({"observes": {"X": "in_bed"}}, "no compartment or transition"),
        ({"observes": {"in_bed": "I"}}, "name comes first"),
        ({"observes": {"I + infection": "in_bed"}}, "adds compartments to transitions"),
        ({"observes": {"I": "ill"}}, "(?s)'ill'.*in_bed"),
        ({"likelihood": "gauss"}, "poisson"),
        ({"likelihood": "poisson", "size": 3}, "is of the negative binomial"),
        ({"likelihood": "least-squares", "process": "stochastic"}, "does not go with"),
        ({"particles": 100}, "takes no particles"),
        ({"final_size": 5}, "final size alone"),
        ({"where": {"a": "b"}}, "is for a file"),
        ({"data": "absent.csv"}, "absent.csv"),
        ({"data": {"day": [1, 2], "in_bed": [1, -2]}}, "negative"),
        ({"data": {"day": [50, 51], "in_bed": [1, 2]}}, "no count of I lies within"),
        ({"data": {"date": dates([1, 2]), "in_bed": [1, 2]}}, "no time.origin"),
        ({"data": {"in_bed": [1, 2, 9]}}, "no column seems to hold the times"),
        ({"data": {"deaths": [0, 2, 1], "in_bed": [1, 2, 9]}}, "no column seems to hold the times"),
        ({"observes": {"I": "day"}}, "both the time and the value"),
        ({"observes": {"I[old]": "in_bed"}}, "no groups or patches"),
        ({"start": 10, "end": 3}, "fit.end comes before"),
        ({"priors": {"beta": "cauchy(1)"}}, "not one that surto knows"),
        ({"priors": {"beta": "uniform(7, 8)"}}, "no chance"),
        ({"priors": {"delta": "normal(1, 1)"}}, "is not estimated"),
    ],
)
def test_a_bad_table_is_refused(fit, message):
    with pytest.raises(surto.SurtoError, match=message):
        surto.fit(school(**fit), intervals=False)


@pytest.mark.parametrize("options", [{"method": "abc"}, {"starts": 0}, {"draws": -1}, {"intervals": "no"}])
def test_a_bad_option_is_refused_by_name(options):
    with pytest.raises(surto.SurtoError, match=next(iter(options))):
        surto.fit("boarding-school", **options)


@pytest.mark.skipif("SURTO_TEST_DATA" not in os.environ, reason="SURTO_TEST_DATA is not set")
@pytest.mark.filterwarnings("ignore::surto.errors.SurtoWarning")
def test_the_manuals_fit_of_rio_has_the_likelihood_that_scipy_gives_it():
    from scipy import stats
    from scipy.integrate import odeint

    (path,) = Path(os.environ["SURTO_TEST_DATA"], "surveillance").glob("wcota*")
    manual = (Path(__file__).parents[2] / "docs/fitting-rio.md").read_text("utf-8")
    Path("rio.toml").write_text(manual.split("```toml")[1].split("```")[0], "utf-8")
    result = surto.fit("rio.toml", path, intervals=False)
    r0, infected, start, scale, share, size = values(result).values()
    assert (r0, scale) == pytest.approx((3.00, 0.45), abs=0.01)

    own = result.scenario
    gamma, sigma, people = 1 / 5, 1 / 4, own.initial["S"] + infected

    def rhs(x, t):
        infections = r0 * gamma * (scale if t >= start else 1) * x[0] * x[2] / people
        return -infections, infections - sigma * x[1], sigma * x[1] - gamma * x[2], sigma * x[1]

    path_of_onsets = odeint(rhs, [own.initial["S"], 0, infected, 0], range(181), rtol=1e-11, hmax=0.1)[:, 3]
    mean, table = share * np.diff(path_of_onsets), pd.read_csv(path)
    counts = table[table.state == "RJ"].newCases.values[:180]
    log_likelihood = stats.nbinom.logpmf(counts, size, size / (size + mean)).sum()
    assert result.summary()["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-3)
