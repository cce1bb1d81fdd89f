"""The figure of the scores of forecasts."""

import xarray as xr
from matplotlib import dates as mdates
from matplotlib.figure import Figure

from surto.datasets import places
from surto.locale import _
from surto.plotting import theme


def draw_scores(figure: Figure, data: xr.Dataset) -> None:
    """Draw the mean WIS by the date that was forecast, beside any baseline's; and under it, the coverage."""
    above, below = theme.lay_out(figure, data, 2, height=1.7)[:, 0]
    means = places.mean_scores(data, "date")
    x = mdates.date2num(means.index.values) if "origin" in data.attrs else means.index.values
    panels = (
        (
            above,
            _("Mean WIS"),
            {"wis": (_("Forecast"), theme.BLUE), "baseline_wis": (_("Flat baseline"), "#777777")},
        ),
        (
            below,
            _("Share of the counts in the intervals (dashed: as it should be)"),
            {
                "coverage_95": (_("95% interval"), theme.BLUE),
                "coverage_50": (_("50% interval"), theme.ORANGE),
            },
        ),
    )
    for axes, title, lines in panels:
        legend: theme.Legend = {
            label: axes.plot(x, means[name].values, "o-", color=colour, markersize=2.5, linewidth=1.2)[0]
            for name, (label, colour) in lines.items()
            if name in means
        }
        axes.set_title(title)
        theme.time_axis(axes, data)
        theme.legend(axes, legend)
    for level, colour in ((0.95, theme.BLUE), (0.5, theme.ORANGE)):
        below.axhline(level, color=colour, linewidth=0.8, linestyle="--")
    above.set_ylim(bottom=0)
    below.set_ylim(0, 1.05)
