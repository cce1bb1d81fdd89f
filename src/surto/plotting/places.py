"""The figures of Rt, a nowcast and a forecast: small panels for each place, in the order of the table."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib import dates as mdates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from surto.datasets import places
from surto.locale import _
from surto.plotting import theme, ticks
from surto.plotting.labels import shortened
from surto.tables.places import place_name

_GREY = "#777777"
_LEAST_DRAWN_SHARE = 0.2  # A count that is less complete than this says too little of its final value.
_MOST_LARGE = 6  # With more places than this, each row of the figure holds two.


def draw_rt(figure: Figure, data: xr.Dataset) -> None:
    """Draw each place's counts beside its Rt: all of them for a few places, and else the last half year."""
    recent = (
        data.sizes["time"] if data.sizes["place"] <= _MOST_LARGE else max(26, round(182 / data.attrs["days"]))
    )
    for (left, right), own in _panels(figure, data.isel(time=slice(-recent, None)), data, 2):
        _draw_counts(left, own)
        _draw_completed_counts(left, own)
        _draw_rt(right, own)


def draw_forecast(figure: Figure, data: xr.Dataset) -> None:
    """Draw each place's recent counts and a fan chart of its forecast, beside its Rt."""
    recent = max(4 * data.sizes["horizon"], 42 if data.attrs["days"] == 1 else 16)
    for (left, right), own in _panels(figure, data.isel(time=slice(-recent, None)), data, 2):
        _draw_counts(left, own)
        _draw_completed_counts(left, own)
        _draw_rt(right, own)
        x, quantiles = theme.time_positions(data, own["target_time"].values), own["quantiles"]
        if quantiles.notnull().all():
            x = np.append(x - 0.15 * data.attrs["days"], x + 0.15 * data.attrs["days"]) if len(x) == 1 else x
            for ends, alpha in (([0.025, 0.975], 0.15), ([0.25, 0.75], 0.3)):
                low, high = quantiles.sel(quantile=ends).values.T + 0 * x
                left.fill_between(x, low, high, color=theme.VERMILION, alpha=alpha, linewidth=0)
            left.plot(x, quantiles.sel(quantile=0.5).values + 0 * x, color=theme.VERMILION)
            # A wide band must not flatten the counts.
            highest = max(left.get_ylim()[1] / 1.05, float(quantiles.sel(quantile=0.75).max()))
            left.set_ylim(
                0, 1.05 * max(highest, min(2 * highest, float(quantiles.sel(quantile=0.975).max())))
            )


def draw_nowcast(figure: Figure, data: xr.Dataset) -> None:
    """Draw each place's reported cases, and over the incomplete ones the cases that are expected."""
    is_open = (data["completeness"].values < 0.99).any(axis=0)
    recent = max(2 * int(is_open.sum()), 42 if data.attrs["days"] == 1 else 16)
    for (axes,), own in _panels(figure, data.isel(time=slice(-recent, None)), data, 1):
        _draw_counts(axes, own)
        x, shown = theme.time_positions(data, own["time"].values), (is_open | np.roll(is_open, -1))[-recent:]
        expected = own["expected"][:, shown]
        theme.draw_bands(axes, x[shown], expected, theme.VERMILION)
        axes.plot(x[shown], expected.sel(statistic="50%").values, color=theme.VERMILION)
        axes.set_ylim(0, 1.05 * max(float(own["expected"].sel(statistic="97.5%").max()), 1))


def draw_delay(figure: Figure, data: xr.Dataset) -> None:
    """Draw the distribution of the delay."""
    axes, days = theme.lay_out(figure, data, height=1.8, right=0.35)[0, 0], data.attrs["days"]
    axes.bar(data["delay"].values, data["delay_probability"].values, 0.9 * days, color=theme.BLUE)
    axes.set(xlabel=_("Days until the report"), ylabel=_("Share of the cases"))


def _panels(
    figure: Figure, shown: xr.Dataset, data: xr.Dataset, width: int
) -> Iterator[tuple[np.ndarray, xr.Dataset]]:
    """Yield `width` axes for each place, with its part of `shown`. Titles and ticks are added afterwards."""
    chosen = places.shown_places(data)
    is_large = len(chosen) <= _MOST_LARGE
    across = 1 if is_large else 4 // width
    height, gap = (2.2 if len(chosen) == 1 else 1.3, 0.7) if is_large else (0.8, 0.55)
    grid = theme.lay_out(
        figure,
        data,
        -(-len(chosen) // across),
        across * width,
        height=height,
        left=0.7,
        right=0.2,
        row_gap=gap,
        column_gap=0.2 if is_large else 0.42,
    ).reshape(-1, width)
    labels = shortened(
        [place_name(place) for place in data["place"].values[chosen].tolist()], 40 if is_large else 20
    )
    for k, panels in enumerate(grid):
        if k >= len(chosen):
            for axes in panels:
                axes.remove()
            continue
        yield panels, shown.isel(place=chosen[k])
        panels[0].set_title(labels[k] if len(chosen) > 1 or "by" in data.attrs else _("Cases"), weight="bold")
        for axes in panels:
            _time_ticks(axes, data, is_large, is_last=k >= len(chosen) - across)
            axes.yaxis.set_major_locator(
                MaxNLocator(4 if is_large else 3, steps=[1, 2, 5, 10], integer=axes is panels[0])
            )


def _time_ticks(axes: Axes, data: xr.Dataset, is_large: bool, is_last: bool) -> None:
    """Give a panel a few ticks of time, and an axis label if it is in the last row."""
    if "origin" in data.attrs:
        theme.date_axis(axes, _("Date"), max_ticks=6 if is_large else 4)
        if not is_large:
            positions = np.quantile(axes.get_xlim(), [0.15, 0.8]).round()
            axes.set_xticks(
                positions, [ticks.in_language(f"{day:%d %b}") for day in mdates.num2date(positions)]
            )
    else:
        axes.set_xlabel(_("Time"))
    axes.xaxis.label.set_visible(is_last)
    axes.tick_params(labelsize=8 if is_large else 7)


def _draw_counts(axes: Axes, own: xr.Dataset) -> None:
    """Draw one place's counts as dots on a line."""
    x, cases = theme.time_positions(own, own["time"].values), own["cases"].values
    axes.plot(x, cases, "o-", color="black", linewidth=0.6, markersize=2.2 if len(x) < 60 else 0.8)
    axes.set_ylim(0, 1.05 * max(np.nan_to_num(cases).max(), 1))


def _draw_completed_counts(axes: Axes, own: xr.Dataset) -> None:
    """Draw an open circle where each incomplete count is expected to end, unless too little of it is in."""
    share, cases = own["completeness"].values, own["cases"].values
    is_open = (share >= _LEAST_DRAWN_SHARE) & (share < places.COMPLETE) & (cases >= 0)
    if is_open.any():
        x, completed = theme.time_positions(own, own["time"].values[is_open]), cases[is_open] / share[is_open]
        axes.plot(
            x, completed, "o", color="black", markerfacecolor="white", markersize=3.5, markeredgewidth=0.6
        )
        axes.set_ylim(top=max(axes.get_ylim()[1], 1.05 * completed.max()))


def _draw_rt(axes: Axes, own: xr.Dataset) -> None:
    """Draw one place's Rt with its interval, about the line at 1. Extreme early values are cut off."""
    x, rt = theme.time_positions(own, own["time"].values), own["Rt"].values
    axes.plot(x[[0, -1]], [1, 1], color=_GREY, linewidth=0.8, linestyle="--")
    axes.fill_between(
        x, own["Rt_low"].values, own["Rt_high"].values, color=theme.BLUE, alpha=0.2, linewidth=0
    )
    axes.plot(x, rt, color=theme.BLUE)
    axes.set_title("Rt")
    if np.isnan(rt).all():
        axes.set_ylim(0, 4)
        theme.write_in_centre(axes, _("too few cases"))
    else:
        axes.set_ylim(
            top=min(axes.get_ylim()[1], 1.5 * max(np.nanquantile(rt, 0.98), np.nan_to_num(rt[-1]), 1))
        )
