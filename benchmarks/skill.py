"""Scores the forecasts, Rt and the nowcast: python benchmarks/skill.py [NAME ...], or `make skill`.

The real data are in the folder that SURTO_TEST_DATA names.
"""

import os
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from reporting import heading

import surto

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import renewal

DATA = Path(os.environ.get("SURTO_TEST_DATA", ""))
FORECASTS, SURVEILLANCE = DATA / "forecasts", DATA / "surveillance"


def figure(label: str, value: float, low: float = -np.inf, high: float = np.inf) -> None:
    target = (
        f"from {low} to {high}"
        if np.isfinite([low, high]).all()
        else f"at least {low}"
        if np.isfinite(low)
        else f"at most {high}"
    )
    verdict = (
        f"{target}: {'met' if low <= value <= high else 'MISSED'}" if np.isfinite([low, high]).any() else ""
    )
    print(f"    {label:<48}{value:>10,.3f}   {verdict}".rstrip(), flush=True)


def coverage(summary: dict[str, Any]) -> None:
    figure("counts in the 50% interval", summary["coverage_50"], 0.42, 0.60)
    figure("counts in the 95% interval", summary["coverage_95"], 0.90, 0.98)


def against_flat(title: str, most: float, data: Path, **options: Any) -> None:
    summary = surto.backtest(data, **options).summary()
    heading(f"{title}: {summary['forecasts']:,} forecasts")
    figure("WIS over the flat baseline's", summary["relative_wis"], high=most)
    figure("log WIS over the flat baseline's", summary["relative_log_wis"])
    coverage(summary)


def influenza() -> None:
    """Score the same forecasts as the hub's ensemble and baseline made, each from that week's version."""
    hub = pd.read_csv(
        FORECASTS / "flusight_scores.csv.gz", dtype={"location": str}, parse_dates=["target_end_date"]
    )
    hub = hub.assign(place=hub["location"], date=hub["target_end_date"], horizon=hub["horizon"] + 1)
    for season, start, end in (
        ("2023-24", "2023-10-11", "2024-05-01"),
        ("2024-25", "2024-11-20", "2025-05-28"),
    ):
        result = surto.backtest(
            FORECASTS / "flu_admissions_versions.csv.gz",
            by="location",
            version="as_of",
            start=start,
            end=end,
            truth=FORECASTS / "flu_admissions_final.csv",
            population=FORECASTS / "us_populations.csv",
            generation_time=3,
        )
        both = result.to_pandas().merge(hub, on=["place", "date", "horizon"]).dropna(subset="wis")
        means = both.mean(numeric_only=True)
        heading(f"US influenza admissions, {season}: {len(both):,} forecasts")
        figure(
            "the FluSight ensemble's WIS over the baseline's",
            theirs := means["wis_ensemble"] / means["wis_baseline"],
        )
        figure("WIS over the hub baseline's", means["wis"] / means["wis_baseline"], high=round(theirs, 3))
        figure("log WIS over the hub baseline's", means["log_wis"] / means["log_wis_baseline"])
        coverage(result.summary())


def brazil() -> None:
    file = FORECASTS / "covid_brazil_states_daily.csv.gz"
    for name, column, most in (("cases", "casosNovos", 1.0), ("deaths", "obitosNovos", 0.9)):
        options = {
            "value": column,
            "by": "estado",
            "period": "week",
            "start": "2020-06-06",
            "population": file,
        }
        against_flat(f"COVID-19 {name} in Brazil's states", most, file, **options)


def dengue() -> None:
    file = SURVEILLANCE / "infodengue_fortaleza.csv"
    against_flat("Dengue in Fortaleza", 0.85, file, value="casos", start="2019-01-01", generation_time=17)


def countries() -> None:
    options = {"value": "cases", "by": "geoId", "period": "week", "start": "2020-04-01"}
    against_flat("COVID-19 in six countries, 2020", np.inf, SURVEILLANCE / "ecdc_2020_slice.csv", **options)


def unseen() -> None:
    """Score data on which no default was chosen."""
    leeds = DATA / "outbreaks" / "measles_leeds_weekly.csv"
    against_flat(
        "Measles in Leeds", np.inf, leeds, time="day", value="cases", start=1800, every=28, generation_time=12
    )
    options = {"value": 2, "start": "2020-05-01", "horizon": 14}
    against_flat(
        "COVID-19 in Germany, daily",
        np.inf,
        SURVEILLANCE / "rki_nowcasting_2021-02_decimal_comma.csv",
        **options,
    )
    options = {"by": 1, "start": "2013-02-15", "generation_time": 17, "every": 14}
    against_flat(
        "Dengue in the towns of Minas Gerais, 2013",
        np.inf,
        SURVEILLANCE / "tabnet_dengue_MG_2013.csv",
        **options,
    )


def rt() -> None:
    """Compare each method with the true Rt, from day 15 on. Cori's window is also centred."""
    rng, shares = np.random.default_rng(1), []
    for kind in ("wave", "steps", "walk"):
        truth = np.array([renewal.course(kind, 120, rng) for _ in range(100)])
        frame = pd.concat([renewal.outbreak(x, rng).assign(run=f"{k:03}") for k, x in enumerate(truth)])
        heading(f"Rt in 100 simulated outbreaks ({kind}), with weekdays and overdispersion")
        errors = {}
        for method in ("smooth", "cori"):
            data = surto.estimate_rt(frame, by="run", generation_time=4.7, method=method).data
            estimate, low, high = (data[name].values for name in ("Rt", "Rt_low", "Rt_high"))
            covered = np.where(np.isnan(estimate), np.nan, (low <= truth) & (truth <= high))
            bounds = (0.90, 0.98) if method == "smooth" else ()
            figure(f"{method}: days in the 95% interval", np.nanmean(covered[:, 14:]), *bounds)
            figure(f"{method}: last days in the 95% interval", np.nanmean(covered[:, -1]))
            shares += [np.nanmean(covered[:, 14:])] * (method == "smooth")
            errors[method] = np.nanmean(np.abs(estimate - truth)[:, 14:])
        figure("mean error over Cori's", errors["smooth"] / errors["cori"], high=1)
        figure(
            "the same, with Cori's window centred",
            errors["smooth"] / np.nanmean(np.abs(estimate[:, 17:] - truth[:, 14:-3])),
        )
        data = surto.estimate_rt(frame, by="run", generation_time=4.7, period="week", weeks="iso").data
        weekly = truth[:, :119].reshape(-1, 17, 7).mean(axis=2)
        covered = ((data["Rt_low"] <= weekly) & (weekly <= data["Rt_high"])).where(data["Rt"] > 0)
        figure("from weekly sums: weeks in the 95% interval", float(covered[:, 2:].mean()), 0.90, 0.98)
    heading("Rt in all those outbreaks")
    figure("smooth: days in the 95% interval", np.mean(shares), 0.90, 0.98)


def nowcast() -> None:
    """Nowcast the last week's onsets at each Saturday whose cases were nearly all reported in the end."""
    file, dates = (
        SURVEILLANCE / "linelist_ebola_simulated.csv",
        {"time": "date_of_onset", "reported": "date_of_hospitalisation"},
    )
    onsets, covered, errors = pd.read_csv(file, parse_dates=["date_of_onset"])["date_of_onset"], [], []
    for day in pd.date_range("2014-05-03", "2014-09-27", freq="7D"):
        week = surto.nowcast(file, as_of=day, seed=1, **dates).summary()["last_week"]
        true, expected = onsets.between(week["first"], week["last"]).sum(), week["expected"]
        covered.append(expected["low"] <= true <= expected["high"])
        errors.append([abs(expected["value"] - true), true - week["reported"]])
    heading(f"The nowcast of a simulated Ebola line list: {len(covered)} weekly cut-offs")
    figure("weeks in the 95% interval", np.mean(covered), low=0.85)
    figure("mean error over that of the count so far", np.divide(*np.sum(errors, axis=0)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", surto.errors.SurtoWarning)
    checks = {check.__name__: check for check in (influenza, brazil, dengue, countries, unseen, rt, nowcast)}
    if unknown := set(sys.argv[1:]) - checks.keys():
        sys.exit(f"There is no check '{unknown.pop()}'. They are: {', '.join(checks)}.")
    if set(sys.argv[1:]) != {"rt"} and not FORECASTS.is_dir():
        sys.exit("Set SURTO_TEST_DATA to the folder of published files: see docs/development.md.")
    for name in sys.argv[1:] or checks:
        checks[name]()
