"""Rows dated after fit.end do not touch a fit."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import surto
from surto.errors import SurtoWarning
from surto.inference.setup import set_up

from fits import IN_BED, new_cases, school, town

ORIGIN = datetime.date(2020, 1, 1)
QUIET = pytest.mark.filterwarnings("ignore::surto.errors.SurtoWarning")


def date(day):
    return str(ORIGIN + datetime.timedelta(int(day)))


def given_as(source, columns):
    if source == "columns":
        return columns
    pd.DataFrame(columns).to_csv("cases.csv", index=False)
    return "cases.csv" if source == "file" else surto.read_cases("cases.csv")


def fitted_rows(scenario, data):
    """Return all that the likelihood sees of the data, and the notes on them."""
    setup = set_up(scenario._resolved, data, 1, 1, lambda: None)
    rows = setup.series_likelihood.data
    return [each.tolist() for each in (rows.times, rows.first, rows.last, rows.count)], setup.notes


@QUIET
@settings(max_examples=150)
@given(
    source=st.sampled_from(["file", "columns", "read_cases"]),
    heading=st.sampled_from(["cases", "cumulative", "total"]),
    step=st.sampled_from([1, 7]),
    is_dated=st.booleans(),
    early=st.lists(st.integers(-20, 99), min_size=3, max_size=6),
    later=st.lists(st.tuples(st.integers(1, 9), st.integers(-300, 300) | st.none()), min_size=1, max_size=9),
)
@example("file", "total", 1, True, [5, 9, 7], [(1, -21)])  # The fall would make the totals new counts.
@example("read_cases", "cases", 7, True, [5, 9, 7], [(1, 4)] * 9)  # The days would shorten the weeks.
def test_a_fit_sees_the_same_rows_whatever_follows_its_end(source, heading, step, is_dated, early, later):
    if source == "read_cases" and heading == "total":
        heading = "cumulative"  # read_cases itself has no cut-off, and judges this name by all the rows.
    end = step * len(early)
    days = [*range(step, end + 1, step), *(end + np.cumsum([gap for gap, _ in later])).tolist()]
    counts = np.array([*early, *(count for _, count in later)], float)
    counts = counts if heading == "cases" else np.where(np.isnan(counts), np.nan, np.nancumsum(counts))
    columns = {"time": [date(day) for day in days] if is_dated else days, heading: counts.tolist()}
    scenario = town(130, {"origin": ORIGIN}, end=end, observes={"infection": heading})
    cut = {name: column[: len(early)] for name, column in columns.items()}
    assert fitted_rows(scenario, given_as(source, columns)) == fitted_rows(scenario, given_as(source, cut))


@QUIET
@pytest.mark.parametrize("source", ["file", "columns", "read_cases"])
def test_the_likelihood_is_that_of_the_counts_as_they_stood_and_later_ones_are_shown(source):
    columns = {"day": [1, 2, 3, 4, 5, 6], "cases": [10, 12, 14, 15, -30, 20]}
    result = surto.fit(town(end=4, likelihood="poisson"), given_as(source, columns), intervals=False)
    expected = stats.poisson.logpmf([10, 12, 14, 15], new_cases(range(5))).sum()
    assert result.summary()["log_likelihood"] == pytest.approx(expected, rel=1e-6)
    assert result.data.observed.values[0, :6].tolist() == [10, 12, 14, 15, 0, 20]
    assert result.data.used.values[0, :6].tolist() == [True] * 4 + [False] * 2


@QUIET
@pytest.mark.parametrize(
    "process", [{}, {"process": "stochastic", "particles": 20, "estimate": {}, "size": 9}]
)
def test_later_levels_change_no_estimate_even_if_they_are_impossible(process):
    scenario = school(end=8, **process)
    first, second = (
        surto.fit(scenario, {"day": days, "in_bed": counts}, starts=1, seed=1, intervals=False).summary()
        for days, counts in ((range(1, 9), IN_BED[:8]), ([*range(1, 9), 9.5, 11], [*IN_BED[:8], -5, 1e6]))
    )
    for key in ("estimates", "log_likelihood", "warnings", "notes"):
        assert first[key] == second[key]


@pytest.mark.parametrize("rows", ["4,lost", "4,1\n4,1"])
def test_a_fault_after_the_end_is_only_a_warning(rows):
    Path("cases.csv").write_text(f"day,cases\n1,10\n2,12\n3,14\n{rows}\n")
    with pytest.warns(SurtoWarning, match="after the cut-off are not shown"):
        result = surto.fit(town(end=3), "cases.csv", intervals=False)
    assert result.data.observed.values[result.data.used.values].tolist() == [10, 12, 14]


@pytest.mark.parametrize("later", [[6], [9, 9, 40]])
def test_a_line_list_that_goes_on_has_no_cases_on_its_empty_days_up_to_the_end(later):
    Path("cases.csv").write_text("date\n" + "\n".join(map(date, [1, 1, 3, *later])))
    (*_, counts), _ = fitted_rows(town(60, {"origin": ORIGIN}, end=5, line_list=True), "cases.csv")
    assert counts == [2, 0, 1, 0, 0]
