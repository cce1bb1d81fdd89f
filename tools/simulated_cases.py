"""Writes the two simulated case files in src/surto/examples. Run it as `python tools/simulated_cases.py`."""

from pathlib import Path

import numpy as np
import pandas as pd

from surto.surveillance.generation_time import GenerationTime

EXAMPLES = Path(__file__).parents[1] / "src" / "surto" / "examples"
DAYS = pd.date_range("2025-06-01", "2025-12-13")
WEEKDAYS = np.array([1.25, 1.2, 1.1, 1.05, 1.0, 0.8, 0.6])
REGIONS = {
    "North": (40, [1.0, 0.97, 0.95, 1.0, 1.08, 1.14, 1.2]),
    "South": (25, [1.02, 1.1, 1.12, 1.05, 0.98, 0.92, 0.88]),
    "East": (90, [0.97, 0.95, 1.0, 1.04, 1.08, 1.07, 1.08]),
    "West": (60, [1.0, 1.0, 1.06, 1.08, 1.03, 1.0, 0.99]),
    "Centre": (200, [0.94, 0.96, 1.02, 1.07, 1.06, 0.99, 0.92]),
    "Islands": (12, [1.0, 1.03, 1.02, 0.98, 1.0, 1.03, 1.05]),
}
"""Each region's daily cases at the start, and its Rt at even intervals from then to the end."""


def infections(first: float, rt: list[float]) -> np.ndarray:
    """Return the mean daily cases, by the renewal equation with a generation time of 3 days."""
    weights = GenerationTime.checked(3, None).weights
    cases = [first] * len(weights)
    for value in np.interp(np.linspace(0, 1, len(DAYS)), np.linspace(0, 1, len(rt)), rt):
        cases.append(value * weights @ cases[: -len(weights) - 1 : -1])
    return np.array(cases[len(weights) :])


def main() -> None:
    rng, frames = np.random.default_rng(1), []
    for region, (first, rt) in REGIONS.items():
        means = infections(first, rt) * WEEKDAYS[DAYS.day_of_week]
        frames.append(
            pd.DataFrame(
                {"date": DAYS, "region": region, "cases": rng.negative_binomial(40, 40 / (40 + means))}
            )
        )
    onsets = DAYS[-70:].repeat(rng.poisson(3 * np.exp(0.03 * np.arange(70))))
    reports = onsets + pd.to_timedelta(rng.negative_binomial(3, 0.45, len(onsets)), "D")
    patients = pd.DataFrame({"onset": onsets, "report": reports})
    tables = {"simulated-cases": pd.concat(frames), "simulated-line-list": patients[reports <= DAYS[-1]]}
    for name, table in tables.items():
        text = table.to_csv(index=False, lineterminator="\n")
        (EXAMPLES / f"{name}.csv").write_text(f"Simulated data: these are not real cases\n{text}", "utf-8")


if __name__ == "__main__":
    main()
