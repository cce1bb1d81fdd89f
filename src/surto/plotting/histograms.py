"""How outbreaks turn out. Minor and major ones differ too much to share an axis."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from surto.datasets import ensemble, names
from surto.datasets.distributions import distribution
from surto.datasets.outbreaks import FEW_RUNS, threshold_fault
from surto.plotting import axes as look
from surto.plotting import unfinished
from surto.tables.formatting import curve_label, percent

_BARS = 45
_WHOLE = ("final_size", "peak")

_RESCALED_NOTE = (
    "The bars of each panel add up to 100% of that kind of outbreak. They are not overall chances."
)
_DOTS_NOTE = "Each dot is one run, where there are too few for a histogram."


class Bars(NamedTuple):
    """A histogram of one outcome, or else the few values that would have made it."""

    shares: np.ndarray
    edges: np.ndarray
    dots: np.ndarray | None = None


def outcomes_of(runs: xr.Dataset | None, law: xr.Dataset | None) -> dict[str, dict[str, Bars]]:
    """The bars of each kind of outbreak and each outcome: the runs' if there are any, and else the law's."""
    found: dict[str, dict[str, Bars]] = {}
    if runs is not None and names.infected(runs):
        counted = ensemble.histograms(runs)
        is_whole = threshold_fault(runs) or runs.attrs["runs"] <= FEW_RUNS
        for kind in ("all",) if is_whole else ("major", "minor"):
            if counted["histogram"].sel(outbreak=kind).any():
                found[kind] = {
                    name: _sampled(runs, counted.sel(outcome=name, outbreak=kind)) for name in names.OUTCOMES
                }
    elif law is not None and "outbreak_law" in law:
        shares = law["outbreak_law"].to_series()
        for kind in ("all",) if shares.isna().any() or threshold_fault(law) else ("major", "minor"):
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
    """Draw a column for each kind of outbreak, with a row for each outcome."""
    data = law if runs is None else runs
    assert data is not None
    outcomes = [name for name in names.OUTCOMES if any(name in each for each in bars.values())]
    dotted = [kind for kind, own in bars.items() if any(each.dots is not None for each in own.values())]
    notes = [_RESCALED_NOTE] * bool(bars.keys() - {"all", *dotted}) + [_DOTS_NOTE] * bool(dotted)
    notes += unfinished.notes(runs)
    height = 1.05 if outcomes[2:] else 1.6
    grid = look.lay_out(figure, data, len(outcomes), len(bars), height, 0.35, 0.55, between=0.3, notes=notes)
    labels = ("Final size", f"Duration ({look.units(data)})", "Peak", f"Peak {names.unit(data)[:30]}")
    legend: dict[str, Any] = {}
    for kind, column in zip(bars, grid.T, strict=True):
        column[0].set_title(_title(data, kind))
        for outcome, axes in zip(outcomes, column, strict=True):
            axes.set_xlabel(labels[names.OUTCOMES.index(outcome)], labelpad=2)
            if outcome not in bars[kind]:
                axes.text(0.5, 0.5, "Mostly beyond the range computed", ha="center", transform=axes.transAxes)
                axes.set(xticks=[], yticks=[])
                continue
            edges = bars[kind][outcome].edges
            place = _panel(
                axes, data, outcome, bars[kind][outcome], look.MINOR if kind == "minor" else look.MAJOR
            )
            if kind not in dotted:
                axes.set_ylabel(("Chance" if runs is None else "Share") + f",\nif {kind}" * (kind != "all"))
                exact = None if law is None or runs is None else _shares(law, outcome, kind, edges)
                if exact is not None and not _cut_short(data, kind):
                    style: dict[str, Any] = {"color": "black", "linewidth": 1, "baseline": None}
                    legend["Exact"] = axes.stairs(exact, place(edges), **style)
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
    if legend:
        grid[0, 0].legend(
            legend.values(), legend, loc="upper left", fontsize=7.5, handlelength=1.6, borderpad=0
        )


def _cut_short(runs: xr.Dataset, kind: str) -> bool:
    """Censored runs are not drawn from the law, which goes on to extinction."""
    censored, major, total = runs["censored"].values, runs["major"].values, runs.attrs["runs"]
    if not censored.ndim:
        return bool(censored > 0.01 * {"all": total, "major": major, "minor": total - major}[kind])
    return bool(censored[_selection(runs, kind)].mean() > 0.01)


def _selection(runs: xr.Dataset, kind: str) -> slice | np.ndarray:
    return ensemble.by_outbreak(runs["major"].values)[names.OUTBREAKS.index(kind)]


def _title(data: xr.Dataset, kind: str) -> str:
    if kind == "all":
        return "All runs" if "runs" in data.attrs else "All outbreaks"
    if "outbreak_law" in data:
        share = f"a chance of {percent(float(data['outbreak_law'].sel(outbreak=kind)))}"
    else:
        major = int(data["major"].sum()) / data.attrs["runs"]
        share = f"{percent(major if kind == 'major' else 1 - major)} of the runs"
    return f"{kind.capitalize()} outbreaks: {share}"


def _few_values(runs: xr.Dataset, found: xr.Dataset) -> np.ndarray:
    """Return each run's outcome. With keep="totals" it is known to within 1/128 of the runs' range."""
    values = runs[found["outcome"].item()]
    if "run" in values.dims:
        return values.values[_selection(runs, found["outbreak"].item())]
    return np.repeat(found["bin_start"].values, found["histogram"].values)


def _sampled(runs: xr.Dataset, found: xr.Dataset) -> Bars:
    counts = np.trim_zeros(found["histogram"].values, "b")
    first, width = float(found["bin_start"][0]), float(found["bin_width"])
    if counts.sum() <= FEW_RUNS:
        dots = _few_values(runs, found)
        margin = max(
            0.1 * dots.max(), 1 if found["outcome"].item() in _WHOLE else 1e-3 * np.ptp(runs["time"].values)
        )
        return Bars(np.empty(0), np.array([dots.min() - margin, dots.max() + margin]), dots)
    merged = -(-len(counts) // int(min(_BARS, 3 + 1.5 * counts.sum() ** 0.5)))
    counts = np.add.reduceat(counts, np.arange(0, len(counts), merged))
    edges = first + width * merged * np.arange(len(counts) + 1)
    if found["outcome"].item() in _WHOLE:
        edges -= 0.5
    elif len(counts) == 1:  # all alike, as when every run is censored
        edges = first + np.array([-0.01, 0.01]) * np.ptp(runs["time"].values)
    return Bars(counts / counts.sum(), edges)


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
    return None if shares is None or edges[0] == edges[-1] else Bars(shares, edges)


def _shares(law: xr.Dataset, outcome: str, kind: str, edges: np.ndarray) -> np.ndarray | None:
    if (found := distribution(law, outcome, kind)) is None:
        return None
    values, cumulative = found
    if outcome in _WHOLE:
        return np.diff(np.append(0, cumulative)[np.searchsorted(values, edges)])
    return np.diff(np.interp(edges, values, cumulative))


def _panel(axes: Axes, data: xr.Dataset, outcome: str, bars: Bars, colour: str) -> Any:
    """Gives the function that puts values on its axis."""
    dated = outcome == "peak_time" and names.dates(data, 0) is not None

    def place(values: Any) -> Any:
        return look.moments(data, values) if dated else values

    shares, edges, dots = bars
    if dots is None:
        axes.stairs(shares, place(edges), fill=True, color=colour, alpha=0.75, linewidth=0)
        axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=int(shares.max() < 0.03)))
    else:  # Each run has a height of its own, so that equal values do not hide each other.
        axes.plot(place(dots), np.arange(len(dots)), "o", color=colour, markersize=5)
        axes.set(yticks=[], ylim=(len(dots), -1))
    ends = edges[[0, -1]] + np.array([-1, 1]) * np.ptp(edges) * (2 if len(shares) == 1 else 0.04)
    axes.set_xlim(*place(ends))
    axes.tick_params(labelsize=8, pad=2)
    if dated:
        look.date_axis(axes, "Peak date", ticks=6)
    else:
        ticks = 6 if edges[-1] < 1e4 else 4 if edges[-1] < 1e8 else 3
        locator = MaxNLocator(ticks, steps=[1, 2, 4, 5, 10], integer=outcome in _WHOLE, min_n_ticks=1)
        axes.xaxis.set_major_locator(locator)
    return place
