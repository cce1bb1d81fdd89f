"""Reads the datasets of Rt, nowcasts, forecasts and scores, for their summaries, tables and figures."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from surto.datasets.fits import moment
from surto.datasets.names import Summary, finite

MOST_PLACES = 60
"""The most places that a table or a figure shows."""

LIKELY, UNLIKELY = 0.9, 0.1
"""Cases are said to be growing, or falling, if that is at least this probable."""

COMPLETE = 0.95
"""Sentences and figures call a count incomplete if less than this share of it has been reported."""

MIDDLE = ["50%", "2.5%", "97.5%"]
"""The statistics of a value and of the ends of its interval."""

_SCORES = ("wis", "log_wis", "coverage_50", "coverage_95")


def dates(data: xr.Dataset, times: np.ndarray) -> np.ndarray:
    """Return times as dates if the dataset has an origin, and else as they are. NaN becomes NaT."""
    if "origin" not in data.attrs:
        return times
    return np.asarray(
        pd.Timestamp(data.attrs["origin"]).as_unit("s") + pd.to_timedelta(times, "D").as_unit("s")
    )


def estimate(value: float, low: float, high: float) -> dict[str, float | None]:
    return {"value": finite(value), "low": finite(low), "high": finite(high)}


def shown_places(data: xr.Dataset) -> np.ndarray:
    """Return the indices of the places with the most recent cases, in order of growth if that is known."""
    recent = np.nansum(data["cases"].values[:, -4 * max(1, round(7 / data.attrs["days"])) :], axis=1)
    chosen = np.argsort(-recent, kind="stable")[:MOST_PLACES]
    if "growth_rate" not in data:
        return chosen
    return np.asarray(chosen[np.argsort(-data["growth_rate"].values[chosen, -1], kind="stable")])


def present_rt(data: xr.Dataset) -> Summary:
    """Return Rt at the last date, for each place that has it. A negative doubling time is a halving time."""
    last, date = data.isel(time=-1), moment(data, data["time"].values[-1])
    columns = (
        last[name].values.tolist() for name in ("place", "Rt", "Rt_low", "Rt_high", "growing", "growth_rate")
    )
    return {
        place: {
            "date": date,
            "Rt": estimate(*rt),
            "growing": growing,
            "doubling_time": math.log(2) / rate if rate else None,
            "growth_rate": rate,
        }
        for place, *rt, growing, rate in zip(*columns, strict=True)
        if not math.isnan(growing)
    }


def nowcast_summary(data: xr.Dataset) -> Summary:
    """Return the cases of the last week, in all and by place, and the delay's mean and sd in days."""
    week, times = int(data.attrs["week"]), data["time"].values[-int(data.attrs["week"]) :]
    reported, expected = (
        data["cases"].values[:, -week:].sum(axis=1),
        data["last_week"].sel(statistic=MIDDLE).values,
    )
    delays, probabilities = data["delay"].values, data["delay_probability"].values
    mean = float(delays @ probabilities)
    return {
        "last_week": {
            "first": moment(data, times[0]),
            "last": moment(data, times[-1]),
            "reported": _count(reported.sum()),
            "expected": estimate(*data["last_week_total"].sel(statistic=MIDDLE).values),
        },
        "delay": {"mean": mean, "sd": math.sqrt((delays - mean) ** 2 @ probabilities)},
        "places": {
            place: {"reported": _count(count), "expected": estimate(*ends)}
            for place, count, ends in zip(data["place"].values.tolist(), reported, expected.T, strict=True)
        },
    }


def forecasts(data: xr.Dataset) -> Summary:
    """Return each horizon's date, median and middle 95%, for each place that has a forecast."""
    middle, dates = data["quantiles"].sel(quantile=[0.5, 0.025, 0.975]).values, _target_dates(data)
    pairs = zip(data["place"].values.tolist(), middle, strict=True)
    return {place: _horizons(dates, values) for place, values in pairs if not np.isnan(values).any()}


def total_forecast(data: xr.Dataset) -> list[Summary]:
    """Return the same for the sum over the places, without any that is itself a total."""
    return _horizons(_target_dates(data), data["total"].sel(statistic=MIDDLE).values.T)


def recent_scores(data: xr.Dataset) -> xr.Dataset:
    """Return the scores that a forecast holds of its recent cut-offs, laid out as a backtest's."""
    past = {
        str(name)[5:]: ("forecast", x.values) for name, x in data.items() if str(name).startswith("past_")
    }
    return xr.Dataset(past, {"time": data["time"]}, data.attrs)


def score_rows(data: xr.Dataset) -> pd.DataFrame:
    """Return a row for each forecast, with its count and its scores, which are NaN if no count followed."""
    frame = pd.DataFrame({name: x.values for name, x in data.items() if x.dims == ("forecast",)})
    first = ["cut_off", "place", "horizon", "date", "observed", *_SCORES]
    frame = frame[[*first, *(f"baseline_{name}" for name in _SCORES if f"baseline_{name}" in frame)]]
    return frame.assign(**{name: dates(data, frame[name].to_numpy()) for name in ("cut_off", "date")})


def mean_scores(data: xr.Dataset, by: str | None) -> pd.DataFrame:
    """Return the number of scored forecasts and their mean scores, by a column of `score_rows` or over all.

    A relative score is the ratio of the mean to the baseline's, and is NaN if that is 0.
    """
    rows = score_rows(data).dropna(subset="wis")
    groups = rows.groupby(np.zeros(len(rows)) if by is None else by)
    means = groups[[name for name in rows if name.removeprefix("baseline_") in _SCORES]].mean()
    for name in ("wis", "log_wis") if "baseline_wis" in means else ():
        means[f"relative_{name}"] = (means[name] / means[f"baseline_{name}"]).replace(np.inf, np.nan)
    means.insert(0, "forecasts", groups.size())
    return means


def score_summary(data: xr.Dataset) -> Summary:
    """Return the mean scores over all the forecasts, and under "horizons" those of each horizon."""

    def plain(row: pd.Series) -> Summary:
        return {str(name): finite(value) for name, value in row.items()} | {
            "forecasts": int(row["forecasts"])
        }

    horizons = [{"horizon": int(k)} | plain(row) for k, row in mean_scores(data, "horizon").iterrows()]
    return plain(mean_scores(data, None).iloc[0]) | {"horizons": horizons}


def _count(value: float) -> float:
    return int(value) if value.is_integer() else float(value)


def _target_dates(data: xr.Dataset) -> list[str | float]:
    return [moment(data, time) for time in data["target_time"].values]


def _horizons(dates: list[str | float], middle: np.ndarray) -> list[Summary]:
    return [
        {"date": date, "horizon": k, "median": median, "low": low, "high": high}
        for k, (date, (median, low, high)) in enumerate(zip(dates, middle.tolist(), strict=True), 1)
    ]
