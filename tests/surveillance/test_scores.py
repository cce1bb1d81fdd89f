"""The scores of forecasts, against scoringrules and against a forecast hub's own."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scoringrules
from hypothesis import given, settings
from hypothesis import strategies as st

import surto
from surto.errors import SurtoWarning
from surto.surveillance.scoring import LEVELS

SATURDAYS = pd.date_range("2024-01-06", periods=4, freq="7D")


def hub_table(quantiles, levels=LEVELS):
    """Return quantiles[place, horizon, level] in the hubverse format."""
    index = pd.MultiIndex.from_product([[f"{k + 1:02}" for k in range(len(quantiles))], range(4), levels])
    frame = pd.DataFrame(
        {"value": np.ravel(quantiles)}, index.set_names(["location", "horizon", "output_type_id"])
    ).reset_index()
    return frame.assign(
        reference_date=SATURDAYS[0],
        target="cases",
        target_end_date=SATURDAYS[frame["horizon"]],
        output_type="quantile",
    )


def truth_table(counts):
    return pd.DataFrame(
        [(day, k + 1, n) for k, row in enumerate(counts) for day, n in zip(SATURDAYS, row, strict=True)],
        columns=["date", "location", "value"],
    )


QUANTILES = np.sort(np.random.default_rng(1).gamma(3, 40, (5, 4, 23)))
COUNTS = 7 * np.random.default_rng(2).integers(0, 50, (5, 4))


def test_the_scores_are_those_of_scoringrules():
    result = surto.score(hub_table(QUANTILES), truth_table(COUNTS))
    q, y = QUANTILES.reshape(20, 23), COUNTS.ravel() * 1.0
    for name, scale in (("wis", lambda x: x), ("log_wis", np.log1p)):
        intervals = [
            scoringrules.interval_score(scale(y), scale(q[:, k]), scale(q[:, 22 - k]), 2 * LEVELS[k])
            for k in range(11)
        ]
        expected = (
            abs(scale(y) - scale(q[:, 11])) / 2 + LEVELS[:11] @ np.array(intervals).reshape(11, 20)
        ) / 11.5
        np.testing.assert_allclose(result.to_pandas()[name], expected)
        np.testing.assert_allclose(expected, scoringrules.crps_quantile(scale(y), scale(q), LEVELS))
        np.testing.assert_allclose(result.to_pandas("horizons")[name], expected.reshape(5, 4).mean(axis=0))
        np.testing.assert_allclose(result.to_pandas("places")[name], expected.reshape(5, 4).mean(axis=1))
    summary = result.summary()
    assert summary["forecasts"] == 20 and summary["coverage_50"] == ((q[:, 6] <= y) & (y <= q[:, 16])).mean()
    assert summary["coverage_95"] == ((q[:, 1] <= y) & (y <= q[:, 21])).mean()


def test_the_flusight_ensemble_has_its_published_score(published):
    folder = published / "forecasts"
    summary = surto.score(
        folder / "2024-01-06-FluSight-ensemble.csv.gz", folder / "flu_admissions_final.csv"
    ).summary()
    assert (summary["forecasts"], summary["wis"], summary["log_wis"]) == pytest.approx(
        (208, 106.3531, 0.30522), rel=2e-5
    )
    assert "The truth has no counts for US." in summary["notes"]


def test_daily_truth_is_summed_into_the_forecasts_weeks():
    weekly = truth_table(COUNTS)
    daily = pd.concat(
        weekly.assign(date=weekly["date"] - pd.Timedelta(days=k), value=weekly["value"] // 7)
        for k in range(7)
    )
    assert (
        surto.score(hub_table(QUANTILES), daily).summary()["wis"]
        == surto.score(hub_table(QUANTILES), weekly).summary()["wis"]
    )
    with pytest.raises(surto.SurtoError, match="daily or weekly"):
        surto.score(hub_table(QUANTILES).query("horizon == 1"), daily)


def test_the_baseline_is_the_last_count_spread_by_its_past_changes():
    """The changes are all ±10, so four of them make 40 with the probability 1/16, and 20 with 1/4."""
    frame = pd.DataFrame({"week": range(1, 25), "cases": [100, 110] * 12})
    scores = surto.backtest(frame, start=20, end=20).to_pandas()
    spread = np.select(
        [LEVELS < 1 / 16, LEVELS < 5 / 16, LEVELS < 11 / 16, LEVELS < 15 / 16], [-40, -20, 0, 20], 40
    )
    assert scores["baseline_wis"][3] == pytest.approx(
        scoringrules.crps_quantile(110.0, 110.0 + spread, LEVELS)
    )


def test_other_levels_get_a_warning_and_no_coverage_that_they_lack():
    with pytest.warns(SurtoWarning, match="23 quantile levels"):
        summary = surto.score(hub_table(QUANTILES[..., :3], [0.25, 0.5, 0.75]), truth_table(COUNTS)).summary()
    assert summary["coverage_95"] is None and summary["coverage_50"] is not None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.drop(columns="horizon"), "no column 'horizon'"),
        (lambda x: pd.concat([x, x[30:31]]), r"hub.csv:32: this quantile is given more than once"),
        (lambda x: x.drop(30), "lacks a quantile level"),
        (lambda x: x.assign(value=-x["value"]), "fall as the level rises"),
        (lambda x: x.assign(value=x["value"].mask(x.index == 4)), r"hub.csv:6: '' in 'value' cannot be read"),
        (lambda x: pd.concat([x, x.assign(target="deaths")]), "several targets: cases, deaths"),
        (lambda x: x.assign(output_type="pmf"), "no quantiles"),
        (lambda x: x.assign(location="X" + x["location"]), "no forecast has a count"),
        (
            lambda x: x.assign(target_end_date=x["target_end_date"] + pd.Timedelta(days=3)),
            "no forecast has a count",
        ),
    ],
)
def test_a_faulty_table_is_refused(change, message):
    change(hub_table(QUANTILES)).to_csv("hub.csv", index=False)
    with pytest.raises(surto.SurtoError, match=message):
        surto.score("hub.csv", truth_table(COUNTS))


@pytest.mark.filterwarnings("ignore::surto.errors.SurtoWarning")
@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 12),
            st.integers(0, 7),
            st.sampled_from(["", "NA", "x", "-1", "0.5", "1e999", "2,5", "2024-01-13", "202402"]),
        ),
        max_size=4,
    )
)
def test_a_damaged_table_is_scored_or_refused(damage):
    rows = [
        line.split(",")
        for line in hub_table(QUANTILES[:1, :, :3], [0.25, 0.5, 0.75]).to_csv(index=False).splitlines()
    ]
    for row, column, cell in damage:
        rows[row][column] = cell
    Path("hub.csv").write_text("\n".join(map(";".join, rows)))
    with suppress(surto.SurtoError):
        result = surto.score("hub.csv", truth_table(COUNTS))
        assert result.summary()["wis"] >= 0 and repr(result)
