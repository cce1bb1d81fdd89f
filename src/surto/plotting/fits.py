"""The figures of a fit: data and bands, residuals, profiles, and posterior draws."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from surto.datasets import fits, names
from surto.errors import printable
from surto.plotting import axes as look
from surto.plotting.interventions import mark
from surto.plotting.labels import shortened
from surto.tables.formatting import short_key

_GREY = "#777777"
_TRACE_POINTS = 400


def drawings(data: xr.Dataset, summary: dict[str, Any]) -> dict[str, Callable[[Figure], None]]:
    needs: list[tuple[str, str, Callable[..., None]]] = [
        ("fit", "observed", draw_counts),
        ("fit", "final_size_law", draw_final_size),
        ("fit_residuals", "residual", draw_residuals),
        ("fit_profiles", "profile_value", partial(draw_profiles, summary=summary)),
        ("fit_posterior", "posterior", partial(draw_posterior, summary=summary)),
        ("fit_traces", "posterior", draw_traces),
    ]
    return {name: partial(draw, data=data) for name, variable, draw in needs if variable in data}


def _each_series(
    figure: Figure, data: xr.Dataset, height: float, right: float
) -> Iterator[tuple[Axes, xr.Dataset, Any]]:
    """Its axes, its own times' values, and where those go along the axis."""
    grid = look.lay_out(figure, data, data.sizes["series"], 1, height, right)[:, 0]
    for k, axes in enumerate(grid):
        own = data.isel(series=k)
        own = own.isel(time=(own["expected"].notnull() | own["observed"].notnull()).values)
        yield axes, own, look.moments(data, own["time"].values)


def _called(data: xr.Dataset, own: xr.Dataset) -> str:
    """Title the panel of one of the fit's series."""
    series = data["series"].values.tolist()
    name = shortened(series, 50)[series.index(own["series"].item())]
    return f"{name}: new in each period" if own["of_events"] else name


def draw_counts(figure: Figure, data: xr.Dataset) -> None:
    is_curve = data.attrs["process"] == "ode"
    for axes, own, x in _each_series(figure, data, 2.9 if data.sizes["series"] == 1 else 1.9, 1.9):
        observed, used, ahead = (own[name].values for name in ("observed", "used", "ahead"))
        dots: Any = {"markersize": 4 if len(x) < 80 else 2.2, "color": "black", "clip_on": False, "zorder": 4}
        legend: dict[str, Any] = {"Data": axes.plot(x[used], observed[used], "o", **dots)[0]}
        if (unused := ~used & np.isfinite(observed)).any():
            dots |= {"fillstyle": "none", "color": _GREY, "markeredgewidth": 0.7}
            legend["Data not fitted"] = axes.plot(x[unused], observed[unused], "o", **dots)[0]
        future = ahead | np.append(ahead[1:], False)  # from the last count on, so that the two parts meet
        parts = (("Fit" if is_curve else "Expected, given\nthe counts before", ~ahead, look.BLUE),)
        for label, chosen, colour in (*parts, *[("Forecast", future, look.VERMILION)] * bool(ahead.any())):
            is_median = label == "Forecast" and "reported" in own
            line = (own["reported"].sel(statistic="50%") if is_median else own["expected"]).values[chosen]
            legend[label + ", median" * is_median] = axes.plot(x[chosen], line, color=colour, zorder=3)[0]
            for share, ends, alpha in (("50%", ["25%", "75%"], 0.25), ("95%", ["2.5%", "97.5%"], 0.15)):
                if "reported" in own:
                    low, high = own["reported"].sel(statistic=ends).values[:, chosen]
                    band = axes.fill_between(x[chosen], low, high, color=colour, alpha=alpha, linewidth=0)
                    legend.setdefault(f"Middle {share}", band)
        span = axes.get_xlim()
        marks = mark(axes, data)
        # A forecast that takes off must not flatten the data.
        top = min(axes.get_ylim()[1], 4 * max(np.nanmax(observed), np.nanmax(own["expected"].values), 1e-300))
        axes.set(title=_called(data, own), xlim=span, ylim=(0, top))
        look.time_axis(axes, data)
        look.legend(axes, legend, marks)


def draw_residuals(figure: Figure, data: xr.Dataset) -> None:
    for axes, own, x in _each_series(figure, data, 1.7, 0.35):
        used = own["used"].values
        axes.axhspan(-2, 2, color="#eeeeee", zorder=0)
        axes.axhline(0, color=_GREY, linewidth=0.7)
        axes.plot(
            x[used],
            own["residual"].values[used],
            "o",
            color=look.BLUE,
            markersize=4 if used.sum() < 80 else 2.2,
        )
        reach = 1.1 * np.nanmax(np.abs(own["residual"].values[used]), initial=2.5)
        axes.set(title=_called(data, own), ylabel="(Data − fit) / sd", ylim=(-reach, reach))
        look.time_axis(axes, data)


def _each_quantity(
    figure: Figure, data: xr.Dataset, summary: dict[str, Any], label: str
) -> Iterator[tuple[int, Axes, dict[str, Any]]]:
    """Its axes, with the estimate and the interval marked once the caller has drawn on them."""
    labels = fits.quantities(data)
    if labels[-1] == fits.MODEL_R0 and np.isclose(summary["estimates"]["R0"]["value"], summary["R0"]):
        labels.pop()  # the parameter R0 is the model's
    titles = shortened(map(short_key, labels), 30)
    columns = min(len(labels), 2 if len(labels) == 4 else 3)
    grid = look.lay_out(
        figure, data, -(-len(labels) // columns), columns, 1.6, 0.3 if columns > 1 else 2.5, 0.7
    )
    for k, axes in enumerate(grid.flat):
        if k >= len(labels):
            axes.set_axis_off()
            continue
        estimate = summary["estimates"].get(labels[k], summary["R0_interval"])
        yield k, axes, estimate
        axes.axvspan(estimate["low"], estimate["high"], color=look.BLUE, alpha=0.12, linewidth=0, zorder=0)
        axes.axvline(estimate["value"], color="black", linewidth=0.8)
        low, high = axes.dataLim.intervalx
        if low > 0 and high > 100 * low:
            axes.set_xscale("log")
            look.logarithmic(axes.xaxis)
            axes.xaxis.get_major_locator().set_params(subs=(1,), numticks=4)
        else:
            axes.locator_params(axis="x", nbins=4)
        is_time = k < data.sizes["key"] and data["is_time"].values[k]
        axes.set_xlabel(titles[k] + f" ({printable(names.unit(data))[:9]})" * bool(is_time))
        axes.set_ylabel(label * (k % columns == 0))


def draw_profiles(figure: Figure, data: xr.Dataset, summary: dict[str, Any]) -> None:
    top, drop = np.nanmax(data["profile_log_likelihood"].values), data.attrs["drop"]
    for k, axes, _ in _each_quantity(figure, data, summary, "Fall in log-likelihood"):
        falls = top - data["profile_log_likelihood"].values[k]
        axes.plot(data["profile_value"].values[k], falls, color=look.BLUE)
        axes.axhline(drop, color=_GREY, linewidth=0.8, linestyle="--")
        axes.set_ylim(1.5 * drop, -0.08 * drop)


def draw_posterior(figure: Figure, data: xr.Dataset, summary: dict[str, Any]) -> None:
    for k, axes, _ in _each_quantity(figure, data, summary, "Share of the draws"):
        draws = data["posterior"].values[k].ravel()
        low, high = np.quantile(draws, [0.001, 0.999])
        edges = np.geomspace(low, high, 41) if 0 < 100 * low < high else np.linspace(low, high, 41)
        axes.stairs(np.histogram(draws, edges)[0] / len(draws), edges, fill=True, color=look.BLUE, alpha=0.8)


def draw_traces(figure: Figure, data: xr.Dataset) -> None:
    labels = fits.quantities(data)
    grid = look.lay_out(figure, data, len(labels), 1, 0.8, 0.35, gap=0.5)[:, 0]
    shown = np.arange(0, data.sizes["draw"], -(-data.sizes["draw"] // _TRACE_POINTS))
    for label, chains, axes in zip(labels, data["posterior"].values, grid, strict=True):
        for chain, colour in zip(chains, look.PALETTE[:4], strict=False):
            axes.plot(shown, chain[shown], color=colour, linewidth=0.6, alpha=0.8)
        axes.set(title=short_key(label), xlim=(0, shown[-1]))
        axes.locator_params(axis="y", nbins=3)
    grid[-1].set_xlabel("Draw, in four of the chains")


def draw_final_size(figure: Figure, data: xr.Dataset) -> None:
    axes = look.lay_out(figure, data, 1, 1, 2.4, 1.6)[0, 0]
    sizes, chances = data["final_size_value"].values, data["final_size_law"].values
    shown = chances > 1e-7
    law = axes.plot(
        sizes[shown], chances[shown], "o", color=look.BLUE, markersize=2.5, rasterized=shown.sum() > 2000
    )
    seen = axes.axvline(data.attrs["final_size"], color="black", linewidth=1)
    axes.set(
        title="The law of the final size, at the estimate",
        xlabel="Final size",
        ylabel="Probability",
        yscale="log",
    )
    look.logarithmic(axes.yaxis)
    look.legend(axes, {"Exact": law[0], "Reported": seen})
