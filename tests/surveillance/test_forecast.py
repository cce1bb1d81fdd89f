"""Forecasts from a case file, their backtests, and their report."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import surto
from surto.cli.main import execute
from surto.errors import SurtoWarning

WEEKS = pd.date_range("2023-01-07", periods=70, freq="7D")
OPTIONS = {"by": "place", "generation_time": 3, "cumulative": False}
QUIET = pytest.mark.filterwarnings("ignore::surto.errors.SurtoWarning")


def table(counts, dates=WEEKS):
    frames = (
        pd.DataFrame({"date": dates[: len(x)], "place": f"P{k:02}", "cases": x}) for k, x in enumerate(counts)
    )
    return pd.concat(frames, ignore_index=True)


def waves(seed, places=4, weeks=40, shared=0.0):
    """Return weekly counts whose growth is autoregressive. The places share some of its variance."""
    rng, growth, logs = np.random.default_rng(seed), np.zeros(places), [np.full(places, 6.0)]
    for _ in range(weeks - 1):
        growth = 0.8 * growth + 0.08 * (
            np.sqrt(shared) * rng.normal() + np.sqrt(1 - shared) * rng.normal(size=places)
        )
        logs.append(logs[-1] + growth - 0.01 * (logs[-1] - 6))
    return rng.negative_binomial(100, 100 / (100 + np.exp(logs).T))


def with_versions(final, shares):
    """Return each week's version of the counts, whose latest are these shares of their final values."""
    frames = []
    for day in sorted(set(final["date"]))[3:]:
        known = final[final["date"] <= day]
        age = np.minimum((day - known["date"]).dt.days // 7, len(shares))
        frames.append(
            known.assign(
                cases=(known["cases"] * np.append(shares, 1)[age]).round(), issued=day + pd.Timedelta(days=4)
            )
        )
    return pd.concat(frames, ignore_index=True)


@QUIET
def test_the_intervals_cover_and_the_forecast_beats_the_flat_line():
    summary = surto.backtest(table(waves(1, 20, 70)), start="2023-07-01", every=21, **OPTIONS).summary()
    assert summary["relative_log_wis"] < 0.9
    assert 0.42 <= summary["coverage_50"] <= 0.60 and 0.90 <= summary["coverage_95"] <= 0.98


def test_a_constant_poisson_mean_is_forecast_with_its_own_quantiles():
    quantiles = surto.forecast(table(np.random.default_rng(2).poisson(400, (12, 70))), **OPTIONS).data[
        "quantiles"
    ]
    found = quantiles.sel(quantile=[0.025, 0.25, 0.5, 0.75, 0.975]).mean(["place", "horizon"])
    np.testing.assert_allclose(found, stats.poisson.ppf(found["quantile"], 400), atol=0.75 * np.sqrt(400))


def test_daily_forecasts_keep_the_weekday_pattern():
    pattern = np.array([200, 180, 170, 160, 150, 60, 0])
    frame = table(
        [np.random.default_rng(3).poisson(np.tile(pattern, 12))], pd.date_range("2024-01-01", periods=84)
    )
    medians = [x["median"] for x in surto.forecast(frame, horizon=7, **OPTIONS).summary()["places"]["P00"]]
    np.testing.assert_allclose(medians, pattern, rtol=0.12, atol=1)


@QUIET
def test_places_that_move_together_learn_from_each_other():
    """A place with few cases does better beside those that share its growth than alone or elsewhere."""
    counts = waves(4, 8, 60, shared=1.0)
    counts[0] = np.random.default_rng(4).binomial(counts[0], 15 / counts[0].mean())
    together, alone, among_strangers = (
        surto.backtest(table(x), start="2023-06-01", every=21, **OPTIONS).to_pandas("places")["log_wis"][
            "P00"
        ]
        for x in (counts, counts[:1], [counts[0], *waves(5, 7, 60)])
    )
    assert together < min(alone, among_strangers)


def test_the_paths_have_the_quantiles_and_depend_only_on_the_seed():
    frame = table(waves(5, 3))
    data = surto.forecast(frame, paths=20_000, seed=1, threads=1, **OPTIONS).data
    paths, quantiles, error = data["paths"], data["quantiles"], 4.5 * np.sqrt(0.25 / 20_000)
    assert ((paths < quantiles).mean("path") < data["quantile"] + error).all()
    assert ((paths <= quantiles).mean("path") > data["quantile"] - error).all()
    assert np.corrcoef(np.log1p(data["paths"][0, 2:]))[0, 1] > 0.6
    assert data.equals(surto.forecast(frame, paths=20_000, seed=1, threads=2, **OPTIONS).data)


@QUIET
@pytest.mark.parametrize("kind", ["weekly", "daily totals", "versions", "line list"])
def test_nothing_after_a_cut_off_changes_the_forecast_made_at_it(kind):
    rng, day, options = np.random.default_rng(6), pd.Timestamp("2023-06-24"), dict(OPTIONS)
    frame, column = table(waves(6, 3, 32)), "date"
    if kind == "daily totals":
        frame = table(
            waves(6, 3, 32).repeat(7, axis=1).cumsum(axis=1), pd.date_range("2023-01-01", periods=224)
        )
        options |= {"cumulative": True, "period": "week"}
    elif kind == "versions":
        frame, column, day = with_versions(frame, [0.8, 0.95]), "issued", day + pd.Timedelta(days=4)
        options |= {"version": "issued"}
    elif kind == "line list":
        frame = frame.loc[frame.index.repeat(frame["cases"] // 20)].reset_index(drop=True)
        frame["date"] -= pd.to_timedelta(rng.integers(7, size=len(frame)), "D")
        frame["report"], column = frame["date"] + pd.to_timedelta(rng.poisson(4, len(frame)), "D"), "report"
        frame, options = (
            frame.assign(cases=1),
            options | {"time": "date", "reported": "report", "period": "week"},
        )
    later = frame[column] > day
    changed = frame.assign(cases=frame["cases"].mask(later, rng.integers(0, 5000, len(frame))))
    changed = pd.concat([changed, changed[later].replace({"P00": "New"}).query("place == 'New'")]).sample(
        frac=1, random_state=1
    )
    made = [surto.backtest(x, start=day, end=day, **options).to_pandas("quantiles") for x in (frame, changed)]
    alone = surto.forecast(frame[~later], **options).to_pandas("quantiles")
    assert len(alone) == 3 * 4 * 23
    for each in made:
        pd.testing.assert_frame_equal(each[alone.columns], alone, check_dtype=False, check_exact=True)


def test_the_last_counts_are_corrected_as_earlier_versions_were_revised():
    final = table(10 * waves(7, 3))
    provisional = surto.forecast(with_versions(final, [0.6, 0.9]), version="issued", **OPTIONS)
    np.testing.assert_allclose(provisional.data["completeness"][:, -3:], [[1, 0.9, 0.6]] * 3, rtol=0.01)
    medians = [x.data["quantiles"].sel(quantile=0.5) for x in (provisional, surto.forecast(final, **OPTIONS))]
    np.testing.assert_allclose(*medians, rtol=0.03)


def own_scenario(**changes):
    """A model in weeks, with dates, whose transmission is cut just after the counts end."""
    return surto.Scenario(
        model="seir",
        parameters={"beta": 2.6, "sigma": 2, "gamma": 2},
        initial={"S": 10**6, "I": 100},
        time={"end": 30, "unit": "week", "origin": "2023-01-01"},
        interventions=[{"start": "2023-04-09", "scale": {"beta": 0.5}}],
        drift={"beta": {"sd": 0.01}},
        fit={"observes": "infection", "reporting": 0.2, "estimate": {"beta": [2, 4]}},
    ).replace(changes)


def test_a_users_own_scenario_is_fitted_scaled_to_each_place_and_followed():
    true = (
        surto.solve(own_scenario(beta=2.8, drift={})).data["events"].sel(transition="infection").values[1:19]
        / 5
    )
    counts = np.random.default_rng(8).poisson(np.outer([1, 3], true[:14]))
    result = surto.forecast(
        table(counts), scenario=own_scenario(), population={"P00": 1e6, "P01": 3e6}, **OPTIONS
    )
    assert result.summary()["members"]["scenario"]["constants"]["beta"] == pytest.approx(2.8, rel=0.02)
    np.testing.assert_allclose(
        result.data["quantiles"].sel(quantile=0.5), np.outer([1, 3], true[14:]), rtol=0.1
    )
    with pytest.warns(SurtoWarning, match=r"no \[drift\]"):
        surto.forecast(table(counts[:1]), scenario=own_scenario(drift={}), **OPTIONS)
    with pytest.raises(surto.SurtoError, match="the scenario starts after the counts end"):
        surto.forecast(table(counts), scenario=own_scenario(**{"time.origin": "2023-04-02"}), **OPTIONS)


BAD = {
    "all zeros": (np.zeros(40), 0, 1),
    "a few cases a month": (np.random.default_rng(9).poisson(0.7, 40), 0, 10),
    "gaps": (np.where(np.arange(40) % 3 == 1, np.nan, 300), 200, 450),
    "a backlog": (np.r_[np.full(30, 300), 9000, np.full(9, 300)], 200, 450),
    "a backlog at the end": (np.r_[np.random.default_rng(9).poisson(300, 39), 9000], 20, 4500),
    "no report at the end": (np.r_[np.random.default_rng(9).poisson(300, 39), 0], 200, 450),
    "a negative correction": (np.r_[np.full(38, 300), -900, 300], 150, 500),
    "an outbreak that ended": (np.r_[waves(9)[0, :20], np.zeros(20)], 0, 10),
}


@QUIET
@pytest.mark.parametrize("kind", BAD)
def test_bad_counts_have_a_sensible_forecast(kind):
    counts, least, most = BAD[kind]
    result = surto.forecast(table([counts]), **OPTIONS)
    ahead = json.loads(json.dumps(result.summary(), allow_nan=False))["places"]["P00"]
    assert len(ahead) == 4 and all(least <= x["low"] <= x["median"] <= x["high"] <= most for x in ahead), (
        ahead
    )


def test_places_with_too_little_are_named_and_the_others_go_on():
    frame = table([*waves(10, 2), [5, 7], waves(10)[3, :20]])
    Path("sizes.csv").write_text("code;nome;população\nP00;a;1.234.567\nP02;b;50.000\n", "utf-8")
    with pytest.warns(SurtoWarning) as caught:
        result = surto.forecast(frame, population="sizes.csv", **OPTIONS)
    for warning in ("no population for P01", "there is no count after that of"):
        assert any(warning in str(x.message) for x in caught)
    assert list(result.summary()["places"]) == ["P00", "P01"] and set(result.summary()["left_out"]) == {
        "P02",
        "P03",
    }
    assert result.data["population"][0] == 1_234_567


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"population": 1000}, "one population cannot serve 2 places"),
        (
            {"population": pd.DataFrame({"name": ["X"], "population": [5]})},
            "no column names any of the places",
        ),
        (
            {"population": pd.DataFrame({"name": ["P00"] * 2, "population": [5, 6]})},
            "more than one population",
        ),
        ({"population": {"P00": -1}}, r"population\['P00'\]"),
        ({"horizon": 0}, "horizon"),
        ({"as_of": "2023-01-15"}, "too few counts for a forecast"),
        ({"scenario": "moving-agents"}, r"cannot take \[space\]"),
    ],
)
def test_a_faulty_option_is_refused(options, message):
    with pytest.raises(surto.SurtoError, match=message):
        surto.forecast(table(waves(11, 2)), **OPTIONS, **options)


def test_a_backtest_warns_as_its_forecasts_would():
    frame = table(waves(15, 2)).drop(5)
    with pytest.warns(SurtoWarning) as caught:
        surto.backtest(frame, start="2023-09-30", population={"P00": 1e6}, **OPTIONS)
    assert [str(x.message)[:25] for x in caught] == ["P00: the count is missing", "there is no population fo"]


@QUIET
@pytest.mark.parametrize(
    "outbreak", [[30, 45, 60], [30, 45, 40, 80, 100], [2, 3, 13, 10, 15, 18], [17, 42, 93, 74]]
)
def test_a_new_outbreak_is_neither_a_backlog_nor_a_weekday_pattern(outbreak):
    frame = table([[0] * 50 + outbreak], pd.date_range("2025-01-05", periods=60))
    summary = surto.forecast(frame, horizon=7, **OPTIONS).summary()
    least = 0.9 if outbreak[-1] == max(outbreak) else 0.8  # A dip on the last day leaves more doubt.
    assert not summary["warnings"] and summary["Rt"]["P00"]["growing"] > least
    assert all(x["median"] > outbreak[-1] / 4 and x["high"] > outbreak[-1] for x in summary["places"]["P00"])


def test_the_band_reaches_a_last_jump_that_may_be_real():
    with pytest.warns(SurtoWarning, match="last count is far from what was expected"):
        summary = surto.forecast(table([[95, 110, 102, 88, 105, 97] * 5 + [600]]), **OPTIONS).summary()
    assert all(x["low"] < 100 and x["high"] > 600 for x in summary["places"]["P00"])


@pytest.mark.parametrize("last_days", [[0] * 9 + [1000], [0] * 3, [0] * 3 + [400] + [100] * 6])
def test_a_pause_in_daily_reports_is_not_taken_for_a_change_in_the_weekly_sums(last_days):
    counts = np.random.default_rng(1).poisson(100, 140)
    counts[-len(last_days) :] = last_days
    frame = table([counts], pd.date_range("2025-01-05", periods=140))
    with pytest.warns(SurtoWarning, match="like a backlog"):
        summary = surto.forecast(frame, period="week", **OPTIONS).summary()
    assert all(x["low"] < 700 < x["high"] and abs(x["median"] - 700) < 70 for x in summary["places"]["P00"])


def test_a_pause_that_is_made_up_within_its_week_leaves_the_sum_alone():
    frame = table([[100] * 134 + [0, 0, 300, 100, 100, 100]], pd.date_range("2025-01-05", periods=140))
    assert not surto.forecast(frame, period="week", **OPTIONS).summary()["warnings"]


@QUIET
@pytest.mark.parametrize("seed", range(8))
def test_no_band_is_narrower_than_poisson_chance(seed):
    means = np.r_[np.full(130, 0.2), np.exp(0.25 * np.arange(1, 11))]
    frame = table([np.random.default_rng(seed).poisson(means)], pd.date_range("2025-01-05", periods=140))
    for row in surto.forecast(frame, **OPTIONS).summary()["places"]["P00"]:
        low, high = stats.poisson.interval(0.95, row["median"])
        assert row["high"] - row["low"] >= high - low - 1  # The ends are rounded.


@QUIET
def test_a_note_says_where_the_present_growth_would_pass_the_band():
    means = np.full((2, 140), 20.0)
    means[1, -12:] *= np.exp(0.2 * np.arange(1, 13))
    frame = table(np.random.default_rng(1).poisson(means), pd.date_range("2025-01-05", periods=140))
    summary = surto.forecast(frame, horizon=14, **OPTIONS).summary()
    assert summary["places"]["P01"][-1]["high"] < means[1, -1] * np.exp(0.2 * 14)
    assert [note[:40] for note in summary["notes"]] == ["P01: The forecast expects growth to slow"]


def test_a_forecast_of_more_cases_than_people_gets_a_warning():
    with pytest.warns(SurtoWarning, match="more cases than there are people"):
        surto.forecast(table([np.random.default_rng(1).poisson(1000, 14)]), population=3000, **OPTIONS)


def test_the_figure_shows_where_an_incomplete_count_should_end():
    final = table([np.full(30, 1000)])
    figure = surto.forecast(with_versions(final, [0.5]), version="issued", **OPTIONS).plot()
    counts, circles = (line.get_ydata() for line in figure.axes[0].lines[:2])
    assert counts[-1] == 500 and circles == pytest.approx([1000], rel=0.1)


def test_a_population_that_the_counts_outgrow_gets_a_warning():
    frame = table([np.random.default_rng(1).poisson(3000, 14)])
    with pytest.warns(SurtoWarning, match="a count is above the population"):
        assert surto.forecast(frame, population=1000, **OPTIONS).summary()["total"][0]["median"] > 2800
    with pytest.warns(SurtoWarning) as caught:
        surto.forecast(frame, population=10_000, scenario=own_scenario(), **OPTIONS)
    assert any("the cases outnumber the scenario's people" in str(x.message) for x in caught)


def test_a_place_that_stopped_reporting_gets_a_warning():
    with pytest.warns(SurtoWarning, match="P01: there is no count after that of 2023-09-16"):
        summary = surto.forecast(table([waves(1)[0], waves(1)[1, :37]]), **OPTIONS).summary()
    assert "P01: there is no recent count, and so no present Rt." in summary["notes"]


def test_counts_that_will_be_revised_are_not_scored_against():
    result = surto.backtest(
        with_versions(table(10 * waves(7, 1)), [0.5, 0.8]), version="issued", start="2023-09-01", **OPTIONS
    )
    assert result.to_pandas().dropna()["date"].max() == WEEKS[37]


def test_a_hub_dates_a_summed_week_by_its_last_day():
    result = surto.forecast(
        "simulated-cases", where={"region": "West"}, period="week", generation_time=3, hub_target="x"
    )
    assert result.summary()["total"][0]["date"] == "2025-12-14"
    assert (
        result.to_pandas()[["reference_date", "target_end_date"]].iloc[0].tolist()
        == [pd.Timestamp("2025-12-20")] * 2
    )


def test_places_that_differ_by_an_accent_keep_their_own_populations_and_counts():
    frame = table([waves(2)[0], 10 * waves(2)[1]]).replace({"P00": "Goiana", "P01": "Goianá"})
    sizes = pd.DataFrame({"town": ["Goianá", "Goiana"], "population": [9e6, 8e5]})
    result = surto.forecast(frame, population=sizes, as_of=WEEKS[38], horizon=1, **OPTIONS)
    assert result.data["population"].values.tolist() == [8e5, 9e6]
    assert surto.score(result, frame).to_pandas()["observed"].tolist() == frame["cases"][[39, 79]].tolist()


def test_a_total_among_the_places_is_not_added_to_them():
    counts = waves(12, 3)
    totals = [
        surto.forecast(table(x), seed=1, **OPTIONS).summary()["total"][0]
        for x in (counts, [*counts, counts.sum(axis=0)])
    ]
    assert totals[1]["median"] == pytest.approx(totals[0]["median"], rel=0.1)


def test_the_hubverse_file_has_the_hubs_layout_and_scores_as_the_result_does():
    frame = table(waves(13, 2)).replace({"P00": "01", "P01": "02"})
    frame.to_csv("flu.csv", index=False)
    flags = ["--by", "place", "--generation-time", "3", "--as-of", "2023-08-02"]
    for _ in range(2):  # The second time, it replaces its own file.
        assert (
            execute(["forecast", "flu.csv", *flags, "--hub-target", "wk inc flu hosp", "--out", "hub.csv"])
            == 0
        )
    header, first, *others = Path("hub.csv").read_text().splitlines()
    assert header == "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value"
    assert re.fullmatch(r"2023-08-05,wk inc flu hosp,0,2023-08-05,01,quantile,0\.01,\d+", first)
    assert (
        others[-1].startswith("2023-08-05,wk inc flu hosp,3,2023-08-26,02,quantile,0.99,")
        and len(others) == 183
    )
    own = surto.backtest(frame, start="2023-07-29", end="2023-07-29", **OPTIONS).summary()
    assert surto.score("hub.csv", "flu.csv").summary()["wis"] == pytest.approx(own["wis"])


def test_the_sentence_the_table_and_the_figure_agree():
    result = surto.forecast(
        "simulated-cases", by="region", period="week", generation_time=3, backtests=2, seed=1
    )
    summary, (first, scores) = result.summary(), result._text_tables()
    order = sorted(summary["Rt"], key=lambda place: -summary["Rt"][place]["Rt"]["value"])
    assert [label for label, _ in first.rows] == order and order[0] == "North" and order[-1] == "South"
    assert (
        "fastest in North" in first.lead and f"is {summary['total'][-1]['median']:,.0f} in all" in first.lead
    )
    for (place, cells), axes in zip(first.rows, result.plot().axes[::2], strict=True):
        median = summary["places"][place][-1]["median"]
        assert (axes.get_title("left"), axes.lines[1].get_ydata()[-1], cells[-1].value) == (
            place,
            median,
            f"{median:,.0f}",
        )
    alone = surto.estimate_rt("simulated-cases", by="region", period="week", generation_time=3)
    past = surto.backtest(
        "simulated-cases", by="region", period="week", generation_time=3, start="2025-11-29"
    )
    assert (
        summary["Rt"] == alone.summary()["places"]
        and f"{past.summary()['relative_wis']:.2f} times" in scores.lead
    )
    pd.testing.assert_frame_equal(result.to_pandas("scores"), past.to_pandas().dropna(ignore_index=True))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("rt simulated-cases --where region=North --generation-time 3", "muito provavelmente crescem"),
        ("nowcast simulated-line-list --time onset --reported report", "são esperados ao final"),
        ("forecast simulated-cases --by region --period week --backtests 1", "Como estas previsões teriam"),
        (
            "backtest simulated-cases --where region=East --period week --start 2025-11-29",
            "referência constante",
        ),
    ],
)
def test_each_command_writes_a_report_in_portuguese_and_a_result_that_opens(line, words, capsys):
    assert execute([*line.split(), "--lang", "pt", "--out", "out", "--json"]) == 0
    result = surto.open(next(Path("out").glob("*.nc")))
    assert result.summary() == json.loads(capsys.readouterr().out)
    assert words in Path("out/report.html").read_text("utf-8") and words in surto.report(result, lang="pt")


@pytest.mark.slow
def test_a_cluster_gives_the_same_backtest_as_threads():
    from distributed import Client

    options = OPTIONS | {"start": "2023-08-20"}
    with Client(n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        remote = surto.backtest(table(waves(14, 2)), scheduler=client, **options)
    assert remote.data.equals(surto.backtest(table(waves(14, 2)), threads=1, **options).data)
