"""The figures of a fit: the data with bands, the residuals, the profile likelihoods and the posterior."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from surto.datasets import fits, names
from surto.datasets.names import Summary
from surto.errors import printable
from surto.locale import _
from surto.locale.scenario_text import unit_name
from surto.plotting import theme
from surto.plotting.interventions import mark_interventions
from surto.plotting.labels import shortened
from surto.tables.formatting import short_key

_GREY = "#777777"
_TRACE_POINTS = 400


def drawings(data: xr.Dataset, summary: Summary) -> dict[str, theme.Drawing]:
    """Return the figures, by name, for which the fit has the variables."""
    candidates = [
        ("fit", "observed", partial(_draw_counts, data=data)),
        ("fit", "final_size_law", partial(_draw_final_size, data=data)),
        ("fit_Rt", "Rt", partial(_draw_rt, data=data)),
        ("fit_residuals", "residual", partial(_draw_residuals, data=data)),
        ("fit_profiles", "profile_value", partial(_draw_profiles, data=data, summary=summary)),
        ("fit_posterior", "posterior", partial(_draw_posterior, data=data, summary=summary)),
        ("fit_traces", "posterior", partial(_draw_traces, data=data)),
    ]
    return {name: draw for name, variable, draw in candidates if variable in data}


def _series_panels(
    figure: Figure, data: xr.Dataset, height: float, right: float
) -> Iterator[tuple[Axes, xr.Dataset, np.ndarray]]:
    """Yield for each fitted series its titled axes, its data at its own times, and their x positions.

    A series' own times are those at which it has an observed or an expected count. "of_events" says that it
    counts events in each period, rather than people at a moment. The `height` of a panel and the `right`
    margin are in inches.
    """
    grid = theme.lay_out(figure, data, data.sizes["series"], height=height, right=right)[:, 0]
    for k, (axes, name) in enumerate(zip(grid, shortened(data["series"].values, 50), strict=True)):
        series = data.isel(series=k)
        series = series.isel(time=(series["expected"].notnull() | series["observed"].notnull()).values)
        axes.set_title(_("{name}: new in each period", name=name) if series["of_events"] else name)
        yield axes, series, theme.time_positions(data, series["time"].values)


def _draw_counts(figure: Figure, data: xr.Dataset) -> None:
    """Draw the observed counts as dots, over the fitted model's expected counts and any forecast.

    "used" marks the counts that were fitted, and the others are hollow dots. "ahead" marks the times of the
    forecast. "reported", if the fit has it, holds the quantiles of the counts that the model predicts would
    be reported: they give the 50% and 95% bands, and the forecast's median. The vertical axis ends at no more
    than four times the highest observed or expected count.
    """
    is_filtered = data.attrs["process"] != "ode" or data.attrs.get("drifts")
    fit_label = _("Fit") if not is_filtered else _("Expected, given\nthe counts before")
    for axes, series, x in _series_panels(figure, data, 2.9 if data.sizes["series"] == 1 else 1.9, 1.9):
        observed, expected, used, ahead = (
            series[k].values for k in ("observed", "expected", "used", "ahead")
        )
        dots = theme.Style(markersize=4 if len(x) < 80 else 2.2, color="black", clip_on=False, zorder=4)
        legend: theme.Legend = {_("Data"): axes.plot(x[used], observed[used], "o", **dots)[0]}
        if (unused := ~used & np.isfinite(observed)).any():
            dots |= {"fillstyle": "none", "color": _GREY, "markeredgewidth": 0.7}
            legend[_("Data not fitted")] = axes.plot(x[unused], observed[unused], "o", **dots)[0]
        segments = [(fit_label, expected, ~ahead, theme.BLUE)]
        if ahead.any():
            future = ahead | np.append(ahead[1:], False)  # It starts at the last count, so the lines meet.
            label, line = _("Forecast"), expected
            if "reported" in series:
                label, line = _("Forecast, median"), series["reported"].sel(statistic="50%").values
            segments.append((label, line, future, theme.VERMILION))
        for label, line, shown, colour in segments:
            legend[label] = axes.plot(x[shown], line[shown], color=colour, zorder=3)[0]
            if "reported" in series:
                bands = theme.draw_bands(axes, x[shown], series["reported"][:, shown], colour)
                legend |= {name: band for name, band in bands.items() if name not in legend}
        span = axes.get_xlim()
        marks = mark_interventions(axes, data)
        # A forecast that takes off must not flatten the data.
        y_max = min(axes.get_ylim()[1], 4 * max(np.nanmax(observed), np.nanmax(expected), 1e-300))
        axes.set(xlim=span, ylim=(0, y_max))
        theme.time_axis(axes, data)
        theme.legend(axes, legend, marks)


def _draw_rt(figure: Figure, data: xr.Dataset) -> None:
    """Draw the median of Rt with its 50% and 95% bands, in another colour after the last fitted count."""
    axes = theme.lay_out(figure, data, height=2.4, right=1.9)[0, 0]
    x, ahead, rt = theme.time_positions(data, data["Rt_time"].values), data["Rt_ahead"].values, data["Rt"]
    segments = [(_("Median"), ~ahead, theme.BLUE)]
    if ahead.any():
        segments.append((_("Forecast, median"), ahead | np.append(ahead[1:], False), theme.VERMILION))
    legend: theme.Legend = {}
    for label, shown, colour in segments:
        legend[label] = axes.plot(x[shown], rt.sel(statistic="50%").values[shown], color=colour)[0]
        legend = theme.draw_bands(axes, x[shown], rt[:, shown], colour) | legend
    legend["Rt = 1"] = axes.axhline(1, color=_GREY, linewidth=0.8, linestyle="--")
    span, marks = axes.get_xlim(), mark_interventions(axes, data)
    top = min(axes.get_ylim()[1], 2 * max(float(rt.sel(statistic="75%").max()), 1))
    axes.set(title=_("New cases caused by each case"), ylabel="Rt", xlim=span, ylim=(0, top))
    theme.time_axis(axes, data)
    theme.legend(axes, dict(sorted(legend.items(), key=lambda entry: "%" in entry[0])), marks)


def _draw_residuals(figure: Figure, data: xr.Dataset) -> None:
    """Draw the standardised residuals over time, on a grey band of two standard deviations either way."""
    for axes, series, x in _series_panels(figure, data, 1.7, 0.35):
        used = series["used"].values
        residuals = series["residual"].values[used]
        axes.axhspan(-2, 2, color="#eeeeee", zorder=0)
        axes.axhline(0, color=_GREY, linewidth=0.7)
        axes.plot(x[used], residuals, "o", color=theme.BLUE, markersize=4 if used.sum() < 80 else 2.2)
        limit = 1.1 * np.nanmax(np.abs(residuals), initial=2.5)
        axes.set(ylabel=_("(Data − fit) / sd"), ylim=(-limit, limit))
        theme.time_axis(axes, data)


def _quantity_panels(figure: Figure, data: xr.Dataset, summary: Summary, ylabel: str) -> Iterator[Axes]:
    """Yield the axes of each estimated quantity in turn: the fitted keys, and then perhaps the model's R0.

    Once the caller has drawn on a panel, this marks the estimate and its interval from the fit's `summary`,
    and labels the axes. The scale is logarithmic if the values span over a factor of 100. There are up to
    three panels in a row, but four make a square.
    """
    quantities = fits.quantities(data)
    if quantities[-1] == fits.MODEL_R0 and np.isclose(summary["estimates"]["R0"]["value"], summary["R0"]):
        quantities.pop()  # The model's R0 is the parameter R0, which has a panel already.
    labels, count = shortened(map(short_key, quantities), 30), len(quantities)
    columns = min(count, 2 if count == 4 else 3)
    rows, right = -(-count // columns), 0.3 if columns > 1 else 2.5
    grid = theme.lay_out(figure, data, rows, columns, height=1.6, right=right, row_gap=0.7)
    for k, axes in enumerate(grid.flat):
        if k >= count:
            axes.set_axis_off()
            continue
        yield axes
        estimate = summary["estimates"].get(quantities[k], summary["R0_interval"])
        axes.axvspan(estimate["low"], estimate["high"], color=theme.BLUE, alpha=0.12, linewidth=0, zorder=0)
        axes.axvline(estimate["value"], color="black", linewidth=0.8)
        low, high = axes.dataLim.intervalx
        if low > 0 and high > 100 * low:
            axes.set_xscale("log")
            theme.log_ticks(axes.xaxis)
            axes.xaxis.get_major_locator().set_params(subs=(1,), numticks=4)
        else:
            axes.locator_params(axis="x", nbins=4)
        is_time = k < data.sizes["key"] and data["is_time"].values[k]
        axes.set_xlabel(
            f"{labels[k]} ({printable(unit_name(names.unit(data)))[:9]})" if is_time else labels[k]
        )
        axes.set_ylabel(ylabel if k % columns == 0 else "")


def _draw_profiles(figure: Figure, data: xr.Dataset, summary: Summary) -> None:
    """Draw each profile log-likelihood as its fall from the maximum, with the fall that ends the interval.

    That fall is the attribute "drop", and is a dashed line. The vertical axis is inverted, so that the best
    fit is at the top.
    """
    profiles, drop = data["profile_log_likelihood"].values, data.attrs["drop"]
    for k, axes in enumerate(_quantity_panels(figure, data, summary, _("Fall in log-likelihood"))):
        axes.plot(data["profile_value"].values[k], np.nanmax(profiles) - profiles[k], color=theme.BLUE)
        axes.axhline(drop, color=_GREY, linewidth=0.8, linestyle="--")
        axes.set_ylim(1.5 * drop, -0.08 * drop)


def _draw_posterior(figure: Figure, data: xr.Dataset, summary: Summary) -> None:
    """Draw a histogram of each quantity's posterior draws, from all the chains.

    Its 40 bars leave out 0.1% of the draws at each end. They are spaced logarithmically if the rest span over
    a factor of 100.
    """
    for k, axes in enumerate(_quantity_panels(figure, data, summary, _("Share of the draws"))):
        draws = data["posterior"].values[k].ravel()
        low, high = np.quantile(draws, [0.001, 0.999])
        edges = np.geomspace(low, high, 41) if 0 < 100 * low < high else np.linspace(low, high, 41)
        axes.stairs(np.histogram(draws, edges)[0] / len(draws), edges, fill=True, color=theme.BLUE, alpha=0.8)


def _draw_traces(figure: Figure, data: xr.Dataset) -> None:
    """Draw a trace plot of each quantity, from the first four MCMC chains.

    A long chain is thinned evenly, to at most `_TRACE_POINTS` draws.
    """
    quantities = fits.quantities(data)
    grid = theme.lay_out(figure, data, len(quantities), height=0.8, right=0.35, row_gap=0.5)[:, 0]
    shown = np.arange(0, data.sizes["draw"], -(-data.sizes["draw"] // _TRACE_POINTS))
    for quantity, chains, axes in zip(quantities, data["posterior"].values, grid, strict=True):
        for chain, colour in zip(chains, theme.PALETTE[:4], strict=False):
            axes.plot(shown, chain[shown], color=colour, linewidth=0.6, alpha=0.8)
        axes.set(title=short_key(quantity), xlim=(0, shown[-1]))
        axes.locator_params(axis="y", nbins=3)
    grid[-1].set_xlabel(_("Draw, in four of the chains"))


def _draw_final_size(figure: Figure, data: xr.Dataset) -> None:
    """Draw the exact distribution of the final size at the estimate, and the size that was reported.

    The axis of probability is logarithmic, and sizes with a probability of 1e-7 or less are left out.
    """
    axes = theme.lay_out(figure, data, height=2.4, right=1.6)[0, 0]
    shown = data["final_size_law"].values > 1e-7
    sizes, probabilities = data["final_size_value"].values[shown], data["final_size_law"].values[shown]
    dots = axes.plot(
        sizes, probabilities, "o", color=theme.BLUE, markersize=2.5, rasterized=len(sizes) > 2000
    )
    reported = axes.axvline(data.attrs["final_size"], color="black", linewidth=1)
    axes.set_title(_("The distribution of the final size, at the estimate"))
    axes.set(xlabel=_("Final size"), ylabel=_("Probability"), yscale="log")
    theme.log_ticks(axes.yaxis)
    theme.legend(axes, {_("Exact"): dots[0], _("Reported"): reported})
