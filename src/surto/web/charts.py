"""A view as Plotly figures. Plotly reads tags in text, so a user's words are escaped."""

from html import escape
from itertools import pairwise
from typing import Any

from surto.web.words import Words

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000")  # Okabe and Ito's
_BLUE, _INK, _PINNED = COLOURS[0], "#1b1f23", "#B4468C"

View = dict[str, Any]
Chart = dict[str, Any]

EMPTY: Any = {"data": [], "layout": {"xaxis": {"visible": False}, "yaxis": {"visible": False}}}


def infected(view: View, pinned: View | None, say: Words) -> Chart:
    times, traces = view["times"], []
    if band := view.get("band"):
        traces.append(_band(times, band[0], band[4], _BLUE, 0.15, "95%"))
        traces.append(_band(times, band[1], band[3], _BLUE, 0.3, "50%"))
        traces.append(_line(times, band[2], say("Median"), _BLUE))
    if view["infected"]:
        traces.append(_line(times, view["infected"], say("Equations"), _INK, "dash"))
    if view["idle"]:
        traces.append(_line(times, view["idle"], say("Doing nothing"), "#777777", "dot"))
    until = view["until"]
    if pinned and pinned["infected"]:
        line = pinned["band"][2] if "band" in pinned else pinned["infected"]
        traces.append(_line(pinned["times"], line, say("Pinned"), _PINNED))
        until = max(until, pinned["until"])
    return _over_time(traces, view, until, say)


def compartments(view: View, say: Words) -> Chart:
    traces = []
    for (name, line), colour in zip(view["compartments"].items(), COLOURS, strict=False):
        if band := view.get("compartment_bands"):
            traces.append(_band(view["times"], band[name][0], band[name][1], colour, 0.15, ""))
        traces.append(_line(view["times"], line, escape(name[:20]), colour))
    return _over_time(traces, view, view["until"], say)


def sizes(view: View, pinned: View | None, say: Words) -> Chart:
    traces = []
    if edges := view.get("edges"):
        middles = [(low + high) / 2 for low, high in pairwise(edges)]
        bars = {"type": "bar", "x": middles, "y": view["shares"], "name": say("Runs")}
        traces.append(bars | {"marker": {"color": _faint(_BLUE, 0.6)}})
        if "exact" in view:
            traces.append(_steps(edges, view["exact"], 1, say("Exact"), _INK))
        if pinned and "edges" in pinned:  # as shares of bars of this width
            scale = (edges[1] - edges[0]) / (pinned["edges"][1] - pinned["edges"][0])
            shares = pinned["exact" if "exact" in pinned else "shares"]
            traces.append(_steps(pinned["edges"], shares, scale, say("Pinned"), _PINNED))
    across, up = _axis(say("Cases in all")), _axis(say("Chance"), tickformat="~%", hoverformat=".1%")
    layout = _layout(across, up | {"rangemode": "tozero"}, say) | {"bargap": 0.08}
    return {"data": traces, "layout": layout} if traces else EMPTY


def _over_time(traces: list[Chart], view: View, until: float, say: Words) -> Chart:
    across = _axis(say("Time ({})", escape(say.units(view["unit"][:20]))), range=[view["times"][0], until])
    return {"data": traces, "layout": _layout(across, _axis(say("People"), rangemode="tozero"), say)}


def _line(x: list[float], y: list[float], name: str, colour: str, dash: str = "solid") -> Chart:
    return {"x": x, "y": y, "name": name, "mode": "lines", "line": {"color": colour, "dash": dash}}


def _steps(edges: list[float], shares: list[float], scale: float, name: str, colour: str) -> Chart:
    trace = _line(edges, [scale * each for each in (*shares, shares[-1])], name, colour)
    return trace | {"line": {"color": colour, "width": 1.5, "shape": "hv"}}


def _band(x: list[float], low: list[float], high: list[float], colour: str, alpha: float, name: str) -> Chart:
    outline = {"x": x + x[::-1], "y": low + high[::-1], "name": name, "showlegend": bool(name)}
    return outline | {
        "mode": "none",
        "fill": "toself",
        "fillcolor": _faint(colour, alpha),
        "hoverinfo": "skip",
    }


def _faint(colour: str, alpha: float) -> str:
    return f"rgba({','.join(map(str, bytes.fromhex(colour[1:])))},{alpha})"


def _axis(title: str, **more: Any) -> Chart:
    look = {"fixedrange": True, "gridcolor": "#e9edf0", "zerolinecolor": "#aab3bb", "hoverformat": ",.4~r"}
    return {"title": {"text": title, "font": {"size": 13}}, **look, **more}


def _layout(across: Chart, up: Chart, say: Words) -> Chart:
    return {
        "xaxis": across,
        "yaxis": up,
        "margin": {"l": 62, "r": 14, "t": 30, "b": 44},
        "legend": {"orientation": "h", "x": 0, "y": 1.03, "yanchor": "bottom", "traceorder": "normal"},
        "showlegend": True,
        "hovermode": "x unified",
        "separators": say.marks,
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": _INK},
    }
