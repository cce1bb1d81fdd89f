"""A view as Plotly figures. Plotly reads HTML tags in text, so a user's words are escaped."""

from html import escape
from itertools import pairwise
from typing import Any

from surto.locale import _, localise_digits
from surto.web.view import Line, View
from surto.web.words import plural

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000")  # Okabe and Ito's
_BLUE, _BLACK, _PINNED = COLOURS[0], "#1b1f23", "#B4468C"

Plotly = dict[str, Any]
"""A figure, a trace or an axis, in Plotly's JSON schema."""

EMPTY: Any = {"data": [], "layout": {"xaxis": {"visible": False}, "yaxis": {"visible": False}}}


def infected(view: View, pinned: View | None) -> Plotly:
    """Chart the number infected: the runs' bands and median, the ODE solution, and any pinned scenario.

    `band` holds the quantiles 2.5%, 25%, 50%, 75% and 97.5%. The baseline with no interventions is drawn if
    there is one. `pinned` is a view that the user kept for comparison, and is drawn as its median, or as its
    ODE solution if it has no runs.
    """
    times, until, traces = view["times"], view["until"], []
    if band := view.get("band"):
        traces.append(_band(times, band[0], band[4], _BLUE, 0.15, "95%"))
        traces.append(_band(times, band[1], band[3], _BLUE, 0.3, "50%"))
        traces.append(_line(times, band[2], _("Median"), _BLUE))
    if view["infected"]:
        traces.append(_line(times, view["infected"], _("Equations"), _BLACK, "dash"))
    if view["baseline"]:
        traces.append(_line(times, view["baseline"], _("Doing nothing"), "#777777", "dot"))
    if pinned and pinned["infected"]:
        line = pinned["band"][2] if "band" in pinned else pinned["infected"]
        traces.append(_line(pinned["times"], line, _("Pinned"), _PINNED))
        until = max(until, pinned["until"])
    return _over_time(traces, view, until)


def compartments(view: View) -> Plotly:
    """Chart the ODE solution of the first seven compartments, each within the 95% band of any runs."""
    traces = []
    for (name, line), colour in zip(view["compartments"].items(), COLOURS, strict=False):
        if bands := view.get("compartment_bands"):
            traces.append(_band(view["times"], bands[name][0], bands[name][-1], colour, 0.15, ""))
        traces.append(_line(view["times"], line, escape(name[:20]), colour))
    return _over_time(traces, view, view["until"])


def final_sizes(view: View, pinned: View | None) -> Plotly:
    """Chart the histogram of the runs' final sizes, under the exact distribution and any pinned one."""
    if not (edges := view.get("edges")):
        return dict(EMPTY)
    middles = [(low + high) / 2 for low, high in pairwise(edges)]
    bars = {"type": "bar", "x": middles, "y": view["shares"], "name": _("Runs")}
    traces = [bars | {"marker": {"color": _rgba(_BLUE, 0.6)}}]
    if "exact_shares" in view:
        traces.append(_steps(edges, view["exact_shares"], 1, _("Exact"), _BLACK))
    if pinned and "edges" in pinned:  # Its shares are rescaled to bars of this width.
        scale = (edges[1] - edges[0]) / (pinned["edges"][1] - pinned["edges"][0])
        shares = pinned.get("exact_shares", pinned["shares"])
        traces.append(_steps(pinned["edges"], shares, scale, _("Pinned"), _PINNED))
    y_axis = _axis(_("Chance"), tickformat="~%", hoverformat=".1%", rangemode="tozero")
    return {"data": traces, "layout": _layout(_axis(_("Cases in all")), y_axis) | {"bargap": 0.08}}


def _over_time(traces: list[Plotly], view: View, until: float) -> Plotly:
    """Return a figure of people over time, up to `until`. The unit's name is cut to 20 characters."""
    label = _("Time ({units})", units=escape(plural(view["unit"][:20])))
    x_axis, y_axis = _axis(label, range=[view["times"][0], until]), _axis(_("People"), rangemode="tozero")
    return {"data": traces, "layout": _layout(x_axis, y_axis)}


def _line(x: list[float], y: Line, name: str, colour: str, dash: str = "solid") -> Plotly:
    return {"x": x, "y": y, "name": name, "mode": "lines", "line": {"color": colour, "dash": dash}}


def _steps(edges: list[float], shares: list[float], scale: float, name: str, colour: str) -> Plotly:
    """Return the outline of a histogram, with its shares multiplied by `scale`.

    There is one more edge than there are shares, so the last share is repeated to finish its step.
    """
    trace = _line(edges, [scale * share for share in (*shares, shares[-1])], name, colour)
    return trace | {"line": {"color": colour, "width": 1.5, "shape": "hv"}}


def _band(x: list[float], low: Line, high: Line, colour: str, alpha: float, name: str) -> Plotly:
    """Return a shaded band between two lines. It is in the legend only if it has a name."""
    outline = {"x": x + x[::-1], "y": low + high[::-1], "name": name, "showlegend": bool(name)}
    return outline | {
        "mode": "none",
        "fill": "toself",
        "fillcolor": _rgba(colour, alpha),
        "hoverinfo": "skip",
    }


def _rgba(colour: str, alpha: float) -> str:
    """Turn a colour "#RRGGBB" and an opacity from 0 to 1 into CSS's "rgba(r,g,b,a)"."""
    return f"rgba({','.join(map(str, bytes.fromhex(colour[1:])))},{alpha})"


def _axis(title: str, **settings: object) -> Plotly:
    """Return an axis in the page's style, which cannot be zoomed. `settings` add to it or override it."""
    style = {"fixedrange": True, "gridcolor": "#e9edf0", "zerolinecolor": "#aab3bb", "hoverformat": ",.4~r"}
    return {"title": {"text": title, "font": {"size": 13}}, **style, **settings}


def _layout(x_axis: Plotly, y_axis: Plotly) -> Plotly:
    """Return the layout that all the charts share, with the active language's marks in numbers."""
    return {
        "xaxis": x_axis,
        "yaxis": y_axis,
        "margin": {"l": 62, "r": 14, "t": 30, "b": 44},
        "legend": {"orientation": "h", "x": 0, "y": 1.03, "yanchor": "bottom", "traceorder": "normal"},
        "showlegend": True,
        "hovermode": "x unified",
        "separators": localise_digits(".,"),  # These are the decimal mark, and then that of thousands.
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": _BLACK},
    }
