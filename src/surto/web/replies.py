"""How the server replies to the page. A reply never waits long: the page asks again while a job works."""

import math
import secrets
from collections.abc import Iterable
from typing import Any

from dash import ALL, ClientsideFunction, Dash, Input, Output, State, ctx, dcc, html, no_update
from dash.exceptions import PreventUpdate

from surto.web import answers, charts, page
from surto.web.visits import Visits
from surto.web.words import Words
from surto.web.workers import Job

_PATIENCE = 0.5  # seconds
_STATES = {
    "working": "Working… A new model compiles first, which takes some seconds.",
    "cancelled": "Cancelled.",
    "too slow": "This takes longer than the page allows. Ask for fewer runs, or use the command.",
    "too large": "This takes more memory than the page allows. Use the command.",
    "busy": "The server is busy. Try again in a moment.",
    "failed": "The computation failed. The server's terminal may say why.",
}
_SLIDERS = {"slider": ALL}


def connect(app: Dash) -> None:
    visits = Visits()
    for register in (_on_scenario, _on_sliders, _on_download):
        register(app, visits)

    @app.callback(Output({"word": ALL, "where": ALL}, "children"), Input("lang", "value"))
    def translate(lang: str) -> list[str]:
        return [Words(lang)(each["id"]["word"]) for each in ctx.outputs_list]

    def in_browser(name: str, *links: Any) -> None:
        app.clientside_callback(ClientsideFunction("surto", name), *links)

    in_browser("label", Output({"value": ALL}, "children"), Input(_SLIDERS, "value"), Input("lang", "value"))
    in_browser("film", Output("film-figure", "hidden"), Input("film", "data"), Input("play", "n_clicks"))


def _on_scenario(app: Dash, visits: Visits) -> None:
    @app.callback(
        [Output("source", "data"), Output("sliders", "children"), Output("text", "value")],
        Output("text-error", "children"),
        [Input("example", "value"), Input("apply", "n_clicks"), Input("reset", "n_clicks")],
        [State("text", "value"), State("source", "data"), State("visit", "data"), State("lang", "value")],
    )
    def load(example: str, _apply: int, _reset: int, text: str, source: Any, name: str, lang: str) -> Any:
        visit, say, occasion = visits[name], Words(lang), secrets.token_hex(4)
        edited: Any = no_update
        if ctx.triggered_id == "example":
            text = edited = page.examples().get(example, text)
        elif ctx.triggered_id == "reset" and source:
            text = source["text"]
        if source and text != source["text"]:
            visit.cancel("view")
        job = visit.job("read", occasion, "read", str(text))
        job.ended.wait()
        if job.state != "done":
            return no_update, no_update, edited, job.error or say(_STATES[job.state])
        source = {"text": text, "occasion": occasion, "values": {x.key: x.value for x in job.value}}
        return source, page.sliders(job.value, say), edited, ""


def _on_sliders(app: Dash, visits: Visits) -> None:
    """Only what differs from `shown` is sent, since each element costs the browser time."""
    parts = ["title.children", "notes.children", "run-error.children", "unpin.hidden", *_progress("view")]
    parts += ["infected-figure.hidden", "sizes-figure.hidden"]
    drawn = ["infected.figure", "sizes.figure", "compartments.figure", "answers.children"]

    @app.callback(
        [Output("shown", "data"), Output({"error": ALL}, "children"), Output("film", "data")],
        _outputs(parts + drawn),
        [Input("source", "data"), Input(_SLIDERS, "value"), Input("runs", "value"), Input("lang", "value")],
        [Input(name, "n_clicks") for name in ("pin", "unpin", "view-cancel")],
        Input("view-timer", "n_intervals"),
        [State("shown", "data"), State("visit", "data")],
    )
    def redraw(source: Any, _values: Any, runs: int, lang: str, *others: Any) -> Any:
        *_, ticks, shown, name = others
        visit, say, shown = visits[name], Words(lang), shown or {}
        request, causes = _request(source, ctx.inputs_list[1], runs), ctx.triggered_prop_ids.values()
        visit.moved = next((each["slider"] for each in causes if isinstance(each, dict)), visit.moved)
        if "pin" in causes or "unpin" in causes:
            visit.pinned = visit.latest if "pin" in causes else None
        job = visit.job("view", source["occasion"], "view", *request)
        if "view-cancel" in causes:
            visit.cancel("view")
        job.ended.wait(_PATIENCE)
        state = "working" if job.is_replaced else job.state  # requests can overtake one another
        view, pinned = job.value, visit.pinned

        beside = visit.moved if job.error and visit.moved in request[1] else None
        wanted = _progress("view", job, state, ticks, say)
        wanted |= {"beside": [beside, job.error], "run-error.children": "" if beside else job.error}
        if view:
            visit.latest = view
            wanted |= {"title.children": view["title"], "unpin.hidden": not pinned}
            wanted["notes.children"] = answers.notes(view, say)
            wanted |= {f"{x}-figure.hidden": view["infected"] is None for x in ("infected", "sizes")}
            wanted["view"] = [job.number, id(view), id(pinned), lang]
            wanted["film"] = "film" in view and [job.number, lang]
        sent = {key: each for key, each in wanted.items() if key not in shown or each != shown[key]}
        if "notes.children" in sent:
            sent["notes.children"] = [html.P(text, className=kind) for kind, text in sent["notes.children"]]
        if "view" in sent:
            figures = charts.infected(view, pinned, say), charts.sizes(view, pinned, say)
            made = *figures, charts.compartments(view, say), page.cards(view, pinned, say)
            sent |= dict(zip(drawn, made, strict=True))
        if sent.get("film"):
            about = {"names": view["names"], "colours": charts.COLOURS, "unit": say(view["unit"])}
            sent["film"] = view["film"] | about
        errors = [
            job.error * (each["id"]["error"] == beside) if "beside" in sent else no_update
            for each in ctx.outputs_list[1]
        ]
        return shown | wanted, errors, *(sent.get(key, no_update) for key in ("film", *parts, *drawn))


def _on_download(app: Dash, visits: Visits) -> None:
    @app.callback(
        [Output("file", "data"), Output("wanted", "data"), *_outputs(_progress("download"))],
        [Input({"download": ALL}, "n_clicks"), Input("download-cancel", "n_clicks")],
        Input("download-timer", "n_intervals"),
        [State("source", "data"), State(_SLIDERS, "value"), State("runs", "value"), State("lang", "value")],
        [State("wanted", "data"), State("visit", "data")],
        prevent_initial_call=True,
    )
    def download(_asked: Any, _cancel: int, ticks: int, source: Any, _values: Any, *others: Any) -> Any:
        runs, lang, wanted, name = others
        if isinstance(ctx.triggered_id, dict):
            text, changes, runs = _request(source, ctx.states_list[1], runs)
            wanted = [secrets.token_hex(4), ctx.triggered_id["download"], text, changes, runs, lang]
        if not wanted or wanted[1] not in page.DOWNLOADS:
            raise PreventUpdate
        job = visits[name].job("download", wanted[0], wanted[1], *_checked(*wanted[2:5]), wanted[5])
        if ctx.triggered_id == "download-cancel":
            visits[name].cancel("download")
        job.ended.wait(_PATIENCE)
        state = job.state
        status, *progress = _progress("download", job, state, ticks, Words(lang)).values()
        file = dcc.send_string(job.value, page.DOWNLOADS[wanted[1]]) if state == "done" else no_update
        return file, wanted if state == "working" else None, job.error or status, *progress


def _outputs(properties: Iterable[str]) -> list[Output]:
    return [Output(name, which) for name, which in (each.split(".") for each in properties)]


def _request(source: Any, sliders: list[dict[str, Any]], runs: int) -> tuple[str, dict[str, float], int]:
    if not source:
        raise PreventUpdate
    values = {each["id"]["slider"]: each.get("value") for each in sliders}
    text, changes, runs = _checked(source["text"], values, runs)
    return text, {key: x for key, x in changes.items() if x != source["values"].get(key, x)}, runs


def _checked(text: Any, changes: Any, runs: Any) -> tuple[str, dict[str, float], int]:
    """A page can send anything, and a change that was text could name a file."""
    try:
        numbers = {str(key): float(value) for key, value in changes.items()}
    except (AttributeError, TypeError, ValueError):
        raise PreventUpdate from None
    if runs not in page.RUNS or not all(map(math.isfinite, numbers.values())):
        raise PreventUpdate
    return str(text), {key: int(x) if x.is_integer() else x for key, x in numbers.items()}, runs


def _progress(
    slot: str, job: Job | None = None, state: str = "", ticks: int | None = 0, say: Any = str
) -> dict[str, Any]:
    """The values of the elements that show it, by id.property."""
    is_working = state == "working"
    return {
        f"{slot}-status.children": say(_STATES.get(state, "")),
        f"{slot}-busy.hidden": not is_working,
        f"{slot}-share.value": f"{job.share:.3f}" if job and is_working and job.share else None,
        f"{slot}-timer.max_intervals": (ticks or 0) + 1 if is_working else 0,
    }
