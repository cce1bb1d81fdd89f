"""How outbreaks turn out. Minor and major ones differ too much to share an axis."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from surto.results import ensemble, names
from surto.results.law import distribution
from surto.views import axes as look
from surto.views.wording import curve_label, percent

_BARS = 45
_WHOLE = ("final_size", "peak")

Bars = tuple[np.ndarray, np.ndarray]
"""Shares, and their edges."""


def outcomes_of(runs: xr.Dataset | None, law: xr.Dataset | None) -> dict[str, dict[str, Bars]]:
    """The bars of each kind of outbreak and each outcome: the runs' if there are any, and else the law's."""
    found: dict[str, dict[str, Bars]] = {}
    if runs is not None and names.infected(runs):
        counted = ensemble.histograms(runs)
        for kind in ("major", "minor"):
            if counted["histogram"].sel(outbreak=kind).any():
                found[kind] = {
                    name: _sampled(runs, counted.sel(outcome=name, outbreak=kind)) for name in names.OUTCOMES
                }
    elif law is not None and "outbreak_law" in law:
        shares = law["outbreak_law"].to_series()
        for kind in ("all",) if shares.isna().any() else ("major", "minor"):
            bars = {name: _computed(law, name, kind) for name in names.OUTCOMES if shares[kind] > 1e-9}
            if any(bars.values()):
                found[kind] = {name: each for name, each in bars.items() if each}
    return found


def draw_histograms(
    figure: Figure,
    bars: dict[str, dict[str, Bars]],
    curve: xr.Dataset | None,
    runs: xr.Dataset | None,
    law: xr.Dataset | None,
) -> None:
    data = law if runs is None else runs
    assert data is not None
    outcomes = [name for name in names.OUTCOMES if any(name in each for each in bars.values())]
    grid = look.lay_out(figure, data, len(outcomes), len(bars), 1.05 if outcomes[2:] else 1.6, 0.35, gap=0.55)
    labels = ("Final size", f"Duration ({look.units(data)})", "Peak", f"Peak {names.unit(data)[:30]}")
    legend: dict[str, Any] = {}
    for kind, column in zip(bars, grid.T, strict=True):
        column[0].set_title(f"{kind.capitalize()} outbreaks: {_share(data, kind)}")
        for outcome, axes in zip(outcomes, column, strict=True):
            axes.set_xlabel(labels[names.OUTCOMES.index(outcome)], labelpad=2)
            if outcome not in bars[kind]:
                axes.text(0.5, 0.5, "Mostly beyond the range computed", ha="center", transform=axes.transAxes)
                axes.set(xticks=[], yticks=[])
                continue
            shares, edges = bars[kind][outcome]
            place = _panel(axes, data, outcome, shares, edges, look.MINOR if kind == "minor" else look.MAJOR)
            exact = None if law is None or runs is None else _shares(law, outcome, kind, edges)
            if exact is not None and not _cut_short(data, kind):
                legend["Exact"] = axes.stairs(exact, place(edges), color="black", linewidth=1, baseline=None)
            if (
                curve is not None
                and outcome in curve
                and kind != "minor"
                and edges[0] < curve[outcome] < edges[-1]
            ):
                where = place(float(curve[outcome]))
                legend[curve_label(curve)] = axes.axvline(
                    where, color=look.VERMILION, linestyle="--", linewidth=1.2
                )
    for axes in grid[:, 0]:
        axes.set_ylabel("Chance" if runs is None else "Share")
    if legend:
        grid[0, 0].legend(
            legend.values(), legend, loc="upper left", fontsize=7.5, handlelength=1.6, borderpad=0
        )


def _cut_short(runs: xr.Dataset, kind: str) -> bool:
    """Censored runs are not drawn from the law, which goes on to extinction."""
    censored, major = runs["censored"].values, runs["major"].values
    if not censored.ndim:
        return bool(censored > 0.01 * (major if kind == "major" else runs.attrs["runs"] - major))
    return bool(censored[major == (kind == "major")].mean() > 0.01)


def _share(data: xr.Dataset, kind: str) -> str:
    if "outbreak_law" in data:
        return f"a chance of {percent(float(data['outbreak_law'].sel(outbreak=kind)))}"
    major = int(data["major"].sum()) / data.attrs["runs"]
    return f"{percent(major if kind == 'major' else 1 - major)} of the runs"


def _sampled(runs: xr.Dataset, found: xr.Dataset) -> Bars:
    counts = np.trim_zeros(found["histogram"].values, "b")
    first, width = float(found["bin_start"][0]), float(found["bin_width"])
    merged = -(-len(counts) // int(min(_BARS, 3 + 1.5 * counts.sum() ** 0.5)))
    counts = np.add.reduceat(counts, np.arange(0, len(counts), merged))
    edges = first + width * merged * np.arange(len(counts) + 1)
    if found["outcome"].item() in _WHOLE:
        edges -= 0.5
    elif len(counts) == 1:  # all alike, as when every run is censored
        edges = first + np.array([-0.01, 0.01]) * np.ptp(runs["time"].values)
    return counts / counts.sum(), edges


def _computed(law: xr.Dataset, outcome: str, kind: str) -> Bars | None:
    """All but the thin tails; None if most of the law lies past what was computed."""
    values, cumulative = distribution(law, outcome, kind) or (np.zeros(1), np.zeros(1))
    if cumulative[-1] < 0.5:
        return None
    low, high = values[np.searchsorted(cumulative, np.array([2e-4, 0.9995]) * cumulative[-1])]
    if outcome in _WHOLE:
        width = (high - low) // (3 * _BARS) + 1
        edges = np.arange(low, high + width + 1, width) - 0.5
    else:
        edges = np.linspace(values[max(np.searchsorted(values, low) - 1, 0)], high, 2 * _BARS + 1)
    shares = _shares(law, outcome, kind, edges)
    return None if shares is None or edges[0] == edges[-1] else (shares, edges)


def _shares(law: xr.Dataset, outcome: str, kind: str, edges: np.ndarray) -> np.ndarray | None:
    if (found := distribution(law, outcome, kind)) is None:
        return None
    values, cumulative = found
    if outcome in _WHOLE:
        return np.diff(np.append(0, cumulative)[np.searchsorted(values, edges)])
    return np.diff(np.interp(edges, values, cumulative))


def _panel(
    axes: Axes, data: xr.Dataset, outcome: str, shares: np.ndarray, edges: np.ndarray, colour: str
) -> Any:
    """Gives the function that puts values on its axis."""
    dated = outcome == "peak_time" and names.dates(data, 0) is not None

    def place(values: Any) -> Any:
        return look.moments(data, values) if dated else values

    ends = edges[[0, -1]] + np.array([-1, 1]) * np.ptp(edges) * (2 if len(shares) == 1 else 0.04)
    axes.stairs(shares, place(edges), fill=True, color=colour, alpha=0.75, linewidth=0)
    axes.set_xlim(*place(ends))
    axes.tick_params(labelsize=8, pad=2)
    axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=int(shares.max() < 0.03)))
    if dated:
        look.date_axis(axes, "Peak date", ticks=6)
    else:
        ticks = 6 if edges[-1] < 1e4 else 4 if edges[-1] < 1e8 else 3
        locator = MaxNLocator(ticks, steps=[1, 2, 4, 5, 10], integer=outcome in _WHOLE, min_n_ticks=1)
        axes.xaxis.set_major_locator(locator)
    return place
