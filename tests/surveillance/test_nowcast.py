"""Nowcasts, and the same correction in Rt, forecasts and fits, on line lists whose truth is known."""

import numpy as np
import pandas as pd
import pytest

import surto
from surto.errors import SurtoWarning

DAYS = pd.date_range("2024-01-07", periods=80)
DATES = {"time": "onset", "reported": "report"}


def patients(seed, rate=0.02, first=15, closed_at_weekends=False):
    """Return every case of a growing outbreak. Its delay has a mean of 5 days and a variance of 35/3."""
    rng = np.random.default_rng(seed)
    onsets = DAYS.repeat(rng.poisson(first * np.exp(rate * np.arange(len(DAYS)))))
    reports = onsets + pd.to_timedelta(rng.negative_binomial(3.75, 3 / 7, len(onsets)), "D")
    if closed_at_weekends:
        reports += pd.to_timedelta(np.array([0, 0, 0, 0, 0, 2, 1])[reports.day_of_week], "D")
    return pd.DataFrame({"onset": onsets, "report": reports})


def known(frame):
    return frame[frame["report"] <= DAYS[-1]]


def test_the_delay_allows_for_right_truncation():
    frame = known(patients(1, rate=0.08, first=3))
    delay = surto.nowcast(frame, seed=1, **DATES).summary()["delay"]
    assert (frame["report"] - frame["onset"]).dt.days.mean() < 4.3
    assert delay == pytest.approx({"mean": 5, "sd": np.sqrt(35 / 3)}, abs=0.2)


@pytest.mark.parametrize("closed", [False, True])
def test_the_last_week_is_unbiased_and_its_interval_covers(closed):
    """The cut-offs go through the weekdays. A false alarm has a probability under 0.001."""
    errors, uncorrected, covered = [], [], []
    for seed in range(28):
        frame, day = patients(seed, closed_at_weekends=closed), DAYS[-1 - seed % 7]
        week = surto.nowcast(frame, as_of=day, seed=1, **DATES).summary()["last_week"]
        true = frame["onset"].between(week["first"], week["last"]).sum()
        errors.append(np.log(week["expected"]["value"] / true))
        uncorrected.append(np.log(true / week["reported"]))
        covered.append(week["expected"]["low"] <= true <= week["expected"]["high"])
    assert abs(np.mean(errors)) < 3.7 * np.std(errors, ddof=1) / np.sqrt(28)
    assert np.mean(np.abs(errors)) < np.mean(uncorrected) / 5
    assert sum(covered) >= 23


def test_reports_after_as_of_change_nothing():
    whole = surto.nowcast(patients(2), as_of=DAYS[-1], seed=1, **DATES)
    assert whole.data.equals(surto.nowcast(known(patients(2)), seed=1, **DATES).data)


def test_counts_by_both_dates_are_the_same_as_their_line_list():
    frame = known(patients(3))
    counted = frame.value_counts().rename("cases").reset_index()
    assert surto.nowcast(counted, seed=1, **DATES).data.equals(surto.nowcast(frame, seed=1, **DATES).data)


def test_the_ebola_list_has_its_known_last_week(published):
    file, dates = (
        next(published.glob("surveillance/linelist*")),
        {"time": "date_of_onset", "reported": "date_of_hospitalisation"},
    )
    week = surto.nowcast(file, as_of="2014-09-20", seed=1, **dates).summary()["last_week"]
    assert week["reported"] == 215 and week["expected"]["low"] <= 317 <= week["expected"]["high"]


@pytest.mark.parametrize("options", [{}, {"period": "week"}, {"method": "cori"}])
def test_rt_does_not_fall_with_the_reports_and_warns_without_their_dates(options):
    frame, options = known(patients(4, first=60)), options | {"generation_time": 4.7}
    true = surto.estimate_rt(patients(4, first=60).groupby("onset").size(), cumulative=False, **options)
    rt = surto.estimate_rt(frame, **DATES, **options).summary()["places"]["all"]["Rt"]
    assert rt["value"] == pytest.approx(true.summary()["places"]["all"]["Rt"]["value"], abs=0.06)
    with pytest.warns(SurtoWarning) as caught:
        surto.estimate_rt(frame, time="onset", **options)
    assert any("last days of a line list are usually incomplete" in str(x.message) for x in caught)


@pytest.mark.parametrize(("options", "days"), [({}, [80]), ({"period": "week"}, range(77, 84))])
def test_a_forecast_is_of_the_complete_counts(options, days):
    result = surto.forecast(known(patients(5, first=60)), generation_time=4.7, **DATES, **options)
    assert result.summary()["places"]["all"][0]["median"] == pytest.approx(
        sum(60 * np.exp(0.02 * np.array(days))), rel=0.15
    )


@pytest.mark.parametrize("drift", [{}, {"k": {"sd": 0.02}}])
def test_a_fit_is_of_the_complete_counts(drift):
    known(patients(6, first=60)).to_csv("patients.csv", index=False)
    growth = surto.Scenario(
        model={"compartments": ["A"], "transitions": {"onset": "-> A: k * exp(r * t)"}},
        parameters={"k": 50, "r": 0.01},
        initial={"A": 1},
        time={"origin": "2024-01-07", "end": 85},
        drift=drift,
        fit={"data": "patients.csv", "observes": "onset", "likelihood": "poisson", "time": "onset"}
        | {"estimate": {"k": [1, 500], "r": [-0.1, 0.1]}},
    )
    rate = surto.fit(growth.replace({"fit.reported": "report"}), draws=0).summary()["estimates"]["r"]
    assert rate["value"] == pytest.approx(0.02, abs=rate["high"] - rate["low"])
    with pytest.warns(SurtoWarning, match=r"usually incomplete.*in \[fit\]: reported"):
        assert surto.fit(growth, intervals=False).summary()["estimates"]["r"]["value"] < rate["low"]


def test_places_add_up_and_one_with_hardly_any_cases_has_an_answer():
    frame = known(pd.concat([patients(7).assign(town="A"), patients(8).iloc[[5, 900]].assign(town="B")]))
    summary = surto.nowcast(frame, by="town", seed=1, **DATES).summary()
    assert summary["places"]["B"]["expected"]["high"] <= 2
    assert summary["last_week"]["expected"] == pytest.approx(summary["places"]["A"]["expected"], abs=2)


def test_faulty_dates_are_named():
    frame = known(patients(9))
    with pytest.raises(surto.SurtoError, match="needs the date on which each case was reported"):
        surto.nowcast(frame, time="onset")
    with pytest.raises(surto.SurtoError, match="Give --time the earlier date"):
        surto.nowcast(frame, time="report", reported="onset")
    with pytest.warns(SurtoWarning, match="3 rows have no report, and are left out"):
        surto.nowcast(frame.assign(report=frame["report"].mask(frame.index < 3)), **DATES)
    with pytest.warns(SurtoWarning, match="few cases are old enough"):
        surto.nowcast(frame, as_of=DAYS[4], **DATES)
