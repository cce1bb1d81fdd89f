"""The speed of forecasts from a case file, on made-up weekly counts with a season."""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from reporting import duration, heading, peak_memory, ratio

import surto
from surto.surveillance.generation_time import GenerationTime

OPTIONS = {"by": "place", "generation_time": 3}


def weekly_counts(places: int, weeks: int) -> np.ndarray:
    rng, t = np.random.default_rng(1), np.arange(weeks)
    season = 2 * np.cos(2 * np.pi * (t + rng.normal(0, 2, (places, 1))) / 52)
    means = np.exp(
        rng.normal(4, 1, (places, 1)) + season + np.cumsum(rng.normal(0, 0.06, (places, weeks)), axis=1)
    )
    return rng.negative_binomial(50, 50 / (50 + means))


def table(counts: np.ndarray) -> pd.DataFrame:
    axes = (
        [f"P{k}" for k in range(len(counts))],
        pd.date_range("2015-01-03", periods=counts.shape[1], freq="7D"),
    )
    return pd.DataFrame(
        {"cases": counts.ravel()}, pd.MultiIndex.from_product(axes, names=["place", "date"])
    ).reset_index()


def seconds_for(places: int, weeks: int) -> float:
    """Return the median time of three forecasts, from the data frame to the quantiles, the paths and Rt."""
    frame, times = table(weekly_counts(places, weeks)), []
    for _ in range(3):
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            surto.forecast(frame, **OPTIONS)
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def everything(python: str) -> None:
    heading("A forecast of 52 places from 100 weeks")
    ours, weights = seconds_for(52, 100), GenerationTime.checked(3, None).weights
    for weeks in (100, 26):
        given = json.dumps(
            {"weights": weights.tolist(), "counts": weekly_counts(52, 100)[:4, -weeks:].tolist()}
        )
        peer = [python, str(Path(__file__).with_name("numpyro_peer.py"))]
        each = np.mean(
            json.loads(
                subprocess.run(peer, input=given, stdout=subprocess.PIPE, text=True, check=True).stdout
            )
        )
        print(f"    surto {duration(ours)}; NumPyro on the last {weeks} weeks, {duration(each)} a place")
        ratio("times as fast as NumPyro's NUTS", 52 * each / ours, least=100)
    ratio("520 places over 52", seconds_for(520, 100) / ours, most=12)
    ratio("500 weeks over 50", seconds_for(52, 500) / seconds_for(52, 50), most=12)

    heading("surto forecast on 5,570 places and 156 weeks")
    with tempfile.TemporaryDirectory() as folder:
        table(weekly_counts(5570, 156)).to_csv(file := f"{folder}/towns.csv", index=False)
        began, flags = (
            time.perf_counter(),
            ["--by", "place", "--generation-time", "3", "--out", f"{folder}/out.nc"],
        )
        peak = peak_memory([sys.executable, "-m", "surto", "forecast", file, *flags])
    print(f"    it takes {duration(time.perf_counter() - began)}")
    ratio("peak memory, in GB", peak / 1e9, most=2)
