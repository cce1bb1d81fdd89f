"""Rt from counts: against EpiEstim, mathematics, and simulated outbreaks whose Rt is known."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import surto
from surto.errors import SurtoWarning
from surto.surveillance import trend_kernels
from surto.surveillance.generation_time import GenerationTime

import renewal


def daily(counts, start="2024-01-01", freq="D"):
    return pd.DataFrame({"date": pd.date_range(start, periods=len(counts), freq=freq), "cases": counts})


def present(data, **options):
    summary = surto.estimate_rt(data, generation_time=4.7, cumulative=False, **options).summary()
    return summary["places"]["all"]


def test_the_generation_time_has_epiestims_weights():
    weights = GenerationTime.checked(4.7, 2.9).probabilities(40)
    np.testing.assert_allclose(weights[:3], [0.0565008, 0.1780743, 0.1854180], atol=1e-7)
    np.testing.assert_allclose(weights, renewal.WEIGHTS, atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*'cori' keeps counts")
def test_cori_equals_epiestim(published):
    file = next(published.glob("surveillance/wcota*"))
    result = surto.estimate_rt(file, by="state", method="cori", generation_time=4.7, generation_sd=2.9)
    rio = result.to_pandas().query("place == 'RJ'").set_index("date")
    np.testing.assert_allclose(rio["Rt"][["2020-04-03", "2020-09-20"]], [1.4245884, 0.9096206], rtol=1e-7)
    expected = {"value": 1.0215008, "low": 1.0057851, "high": 1.0373366}
    assert result.summary()["places"]["RJ"]["Rt"] == pytest.approx(expected, rel=1e-7)


def test_cori_is_the_gamma_posterior_of_its_window():
    cases = np.random.default_rng(1).poisson(12, 30)
    infectiousness = sum(renewal.WEIGHTS[t - s - 1] * cases[s] for t in range(25, 30) for s in range(t))
    posterior = stats.gamma(1 + cases[25:].sum(), scale=1 / (0.2 + infectiousness))
    found = present(daily(cases), method="cori", window=5)
    assert [*found["Rt"].values(), found["growing"]] == pytest.approx(
        [posterior.mean(), *posterior.interval(0.95), posterior.sf(1)], rel=1e-3
    )


@pytest.mark.parametrize("rate", [0.06, -0.03])
@pytest.mark.parametrize("options", [{}, {"period": "week"}])
def test_steady_growth_has_the_rt_of_euler_and_lotka(rate, options):
    days = np.arange(84)
    found = present(daily(np.round(5000 * np.exp(rate * days) * renewal.WEEKDAYS[days % 7])), **options)
    assert found["Rt"]["value"] == pytest.approx(
        1 / (renewal.WEIGHTS @ np.exp(-rate * np.arange(1, 41))), rel=0.005
    )
    assert found["doubling_time"] == pytest.approx(np.log(2) / rate, rel=0.03)
    assert abs(found["growing"] - (rate > 0)) < 0.01


def test_the_banded_kernels_agree_with_dense_algebra():
    rng, size = np.random.default_rng(2), 12
    differences = np.diff(np.eye(size), 2, axis=0)
    precision, counts, exposure = (
        30 * differences.T @ differences,
        rng.poisson(20, size) * 1.0,
        rng.uniform(0.5, 1, size),
    )
    counts[[3, -1]] = np.nan
    band = np.array([[precision[i, i - k] if k <= i else 0 for k in range(3)] for i in range(size)])

    def log_posterior(f):
        return (
            np.nansum(stats.nbinom.logpmf(counts, 8, 8 / (8 + exposure * np.exp(f)))) - f @ precision @ f / 2
        )

    mode = optimize.minimize(lambda f: -log_posterior(f), np.full(size, 3.0), tol=1e-9).x
    means = exposure * np.exp(mode)
    covariance = np.linalg.inv(
        precision + np.diag(np.nan_to_num(8 * means * (8 + counts) / (8 + means) ** 2))
    )
    trend, factor, weights, out = np.zeros(size), np.zeros_like(band), rng.normal(size=(4, 3)), np.empty(4)
    marginal = trend_kernels.find_mode(band, counts, exposure, 8.0, trend, factor, np.empty((2, size)))
    assert marginal == pytest.approx(log_posterior(mode) + np.linalg.slogdet(covariance)[1] / 2, abs=5e-3)
    np.testing.assert_allclose(trend, mode, atol=1e-4)
    trend_kernels.variances(factor, weights, np.empty_like(band), out)
    blocks = [covariance[i : i - 3 : -1, i : i - 3 : -1] for i in range(size - 4, size)]
    np.testing.assert_allclose(
        out, [w @ block @ w for w, block in zip(weights, blocks, strict=True)], rtol=5e-3
    )
    columns = np.eye(size)
    trend_kernels.draw(factor, columns)
    np.testing.assert_allclose(columns.T @ columns, covariance, atol=5e-3 * covariance.max())


@pytest.mark.filterwarnings("ignore::surto.errors.SurtoWarning")
def test_the_intervals_cover_and_the_error_is_below_coris():
    rng = np.random.default_rng(3)
    truth = np.array([renewal.course(kind, 120, rng) for kind in ("wave", "steps", "walk") * 25])
    frame = pd.concat([renewal.outbreak(rt, rng).assign(run=f"{k:02}") for k, rt in enumerate(truth)])
    smooth, cori = (
        surto.estimate_rt(frame, by="run", generation_time=4.7, method=x).data for x in ("smooth", "cori")
    )
    covered = ((smooth["Rt_low"] <= truth) & (truth <= smooth["Rt_high"])).where(smooth["Rt"] > 0)
    assert 0.90 <= covered[:, 14:].mean() <= 0.98
    assert abs(smooth["Rt"] - truth)[:, 14:].mean() < 0.7 * abs(cori["Rt"] - truth)[:, 14:].mean()


def test_weekly_intervals_cover_the_mean_rt_of_each_week():
    rng = np.random.default_rng(3)
    daily_truth = np.array([renewal.course(kind, 119, rng) for kind in ("wave", "steps", "walk") * 25])
    frame = pd.concat([renewal.outbreak(rt, rng).assign(run=f"{k:02}") for k, rt in enumerate(daily_truth)])
    found = surto.estimate_rt(frame, by="run", generation_time=4.7, period="week", weeks="iso").data
    truth = daily_truth.reshape(-1, 17, 7).mean(axis=2)
    covered = ((found["Rt_low"] <= truth) & (truth <= found["Rt_high"])).where(found["Rt"] > 0)
    assert 0.90 <= covered[:, 2:].mean() <= 0.98


@pytest.mark.parametrize("before", [[0] * 133, [0] * 1000, [3, 2] + [0] * 133, [np.nan] * 133])
@pytest.mark.filterwarnings("ignore:the count is missing")
def test_months_without_cases_do_not_hide_an_outbreak_that_doubles_daily(before):
    found = present(daily([*before, 1, 2, 5, 9, 20, 38, 80]))
    true = 1 / (renewal.WEIGHTS @ 0.5 ** np.arange(1, 41))
    assert found["Rt"]["low"] < true < found["Rt"]["high"] and found["growing"] > 0.99


FAULTS = {
    "a backlog on the last day": {-1: 4000},
    "a backlog three days ago": {-3: 2000},
    "no reports for two days": {-1: 0, -2: 0},
    "six days' reports at once": dict.fromkeys(range(-9, -3), 0) | {-3: 700},
    "a negative correction": {-2: -300},
    "a gap": dict.fromkeys(range(-12, -4), np.nan),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_of_reporting_gets_a_warning_and_is_not_taken_for_growth_or_a_fall(fault):
    counts = np.random.default_rng(4).negative_binomial(40, 40 / 140, 100) * 1.0
    clean = present(daily(counts))["Rt"]
    counts[list(FAULTS[fault])] = list(FAULTS[fault].values())
    with pytest.warns(SurtoWarning):
        found = present(daily(counts))["Rt"]
    assert found["low"] < 1 < found["high"] and abs(found["value"] - clean["value"]) < 0.05


@pytest.mark.parametrize("fault", [name for name in FAULTS if name not in ("a gap", "a negative correction")])
def test_cori_warns_that_it_keeps_a_fault_of_reporting(fault):
    counts = np.random.default_rng(4).poisson(100, 100)
    counts[list(FAULTS[fault])] = list(FAULTS[fault].values())
    with pytest.warns(SurtoWarning, match="'cori' keeps counts that are far out of line"):
        present(daily(counts), method="cori")


def test_a_jump_in_the_last_week_gets_a_warning_and_steady_fast_growth_none():
    with pytest.warns(SurtoWarning, match="last count is far from what was expected"):
        present(daily([500, 520, 480, 510, 490, 2500], freq="7D"))
    assert present(daily([20, 80, 320, 1280, 5120], freq="7D"))["doubling_time"] == pytest.approx(
        3.5, rel=0.05
    )


def test_the_week_that_holds_today_is_not_taken_for_a_fall():
    frame = daily([500] * 9 + [150], datetime.date.today() - datetime.timedelta(days=65), "7D")
    assert present(frame.rename(columns={"date": "week_start"}))["Rt"]["value"] == pytest.approx(1, abs=0.005)


@pytest.mark.filterwarnings("ignore:.*count is missing:surto.errors.SurtoWarning")
def test_a_place_with_too_little_gets_a_reason_and_the_others_go_on():
    rng = np.random.default_rng(5)
    series = {
        "big": rng.poisson(50, 70),
        "none": np.zeros(70),
        "rare": rng.poisson(0.1, 70),
        "silent": rng.poisson(50, 30),
    }
    frame = pd.concat(daily(counts).assign(place=place) for place, counts in series.items())
    with pytest.warns(SurtoWarning, match="silent: there is no count after that of"):
        result = surto.estimate_rt(frame, by="place", generation_time=3)
    summary = json.loads(json.dumps(result.summary(), allow_nan=False))
    assert list(summary["places"]) == ["big"] and set(summary["left_out"]) == {"none", "rare", "silent"}
    assert "none, rare: there are fewer than 10 recent cases" in " ".join(repr(result).split())
    with pytest.raises(surto.SurtoError, match="fewer than 10 recent cases"):
        present(daily(np.zeros(70)))


def test_a_file_a_frame_and_a_result_of_the_reader_give_the_same():
    read = surto.read_cases("simulated-cases", by="region", period="week")
    read.save("cases.nc")
    daily_frame = surto.read_cases("simulated-cases", by="region").to_pandas()[["cases"]]
    sources = [
        ("simulated-cases", {"by": "region"}),
        (read, {}),
        ("cases.nc", {}),
        (daily_frame, {"by": "place"}),
    ]
    found = [
        surto.estimate_rt(data, period="week", generation_time=3, **options).summary()
        for data, options in sources
    ]
    assert all(each["places"] == found[0]["places"] for each in found)


def test_counts_that_have_stopped_have_a_reason_and_yearly_ones_are_refused():
    summary = surto.estimate_rt(daily([60] * 60 + [0] * 20), generation_time=5).summary()
    assert not summary["places"] and "its reporting has stopped" in summary["left_out"]["all"]
    for frame in (daily([300, 280, 310, 290], freq="YS"), pd.DataFrame({"year": [2020, 2021], "cases": 300})):
        with pytest.raises(surto.SurtoError, match="over a month apart"):
            present(frame)


def test_a_frame_may_have_weekly_periods():
    frame = daily([90, 100, 95, 110, 105], "2024-01-06", "7D")
    assert present(frame.assign(date=frame["date"].dt.to_period("W-SAT"))) == present(frame)


def test_the_default_generation_time_gets_a_warning():
    with pytest.warns(SurtoWarning, match="assumes a generation time of 4.7 days"):
        surto.estimate_rt(daily([30] * 20))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"generation_time": 0.5}, "cannot have a mean of 0.5 days"),
        ({"window": 5}, "takes no window"),
        ({"method": "cori", "period": "week"}, "needs daily counts"),
        ({"peroid": "week"}, "Did you mean 'period'"),
    ],
)
def test_a_faulty_option_is_refused(options, message):
    with pytest.raises(surto.SurtoError, match=message):
        surto.estimate_rt(daily([30] * 70), **options)
