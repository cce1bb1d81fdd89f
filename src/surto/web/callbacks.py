"""The Dash callbacks, by which the server replies to the page.

A reply never waits long for a job. While the job works, the reply arms a timer, and the page asks again.
"""

import math
import secrets
from collections.abc import Iterable
from typing import Any, TypedDict

from dash import ALL, ClientsideFunction, Dash, Input, Output, State, ctx, dcc, html, no_update
from dash.exceptions import PreventUpdate

from surto.locale import N_, active_language, translate
from surto.locale.catalogue import catalogue
from surto.locale.scenario_text import scenario_title, unit_name
from surto.web import answers, charts, page
from surto.web.sessions import Sessions
from surto.web.view import Changes
from surto.web.words import page_language
from surto.web.workers import Job

_WAIT_SECONDS = 0.5
_STATUS = {
    "working": N_("Working…"),
    "cancelled": N_("Cancelled."),
    "too slow": N_("This takes longer than the page allows. Ask for fewer runs, or use the command."),
    "too large": N_("This takes more memory than the page allows. Use the command."),
    "busy": N_("The server is busy. Try again in a moment."),
    "failed": N_("The computation failed. The server's terminal may say why."),
}
_SLIDERS = {"slider": ALL}


class _Source(TypedDict):
    """The scenario that was last applied, which the browser keeps in its store "source"."""

    text: str
    token: str
    """It is new each time, so that applying the same text again restarts a job that was cancelled."""
    values: dict[str, float]
    """Each slider's value in the text, by dotted key."""


def connect(app: Dash) -> None:
    """Register all the callbacks, and start the first worker process."""
    sessions = Sessions()
    for register in (_on_scenario, _on_sliders, _on_download):
        register(app, sessions)

    @app.callback(
        Output({"word": ALL, "where": ALL}, "children"), Output("example", "options"), Input("lang", "value")
    )
    def translate_labels(lang: str) -> tuple[list[str], dict[str, str]]:
        """Translate each label, whose id holds its English text, and the menu of examples."""
        with page_language(lang):
            gettext = catalogue(active_language()).gettext
            return [gettext(label["id"]["word"]) for label in ctx.outputs_list[0]], page.example_titles()

    def in_browser(name: str, *links: Input | Output) -> None:
        """Register the function `name` of assets/explorer.js as a callback that needs no server."""
        app.clientside_callback(ClientsideFunction("surto", name), *links)

    in_browser("label", Output({"value": ALL}, "children"), Input(_SLIDERS, "value"), Input("lang", "value"))
    in_browser("film", Output("film-figure", "hidden"), Input("film", "data"), Input("play", "n_clicks"))


def _on_scenario(app: Dash, sessions: Sessions) -> None:
    """Read a scenario and rebuild its sliders, when an example is chosen or the user applies or resets."""

    @app.callback(
        [Output("source", "data"), Output("sliders", "children"), Output("text", "value")],
        Output("text-error", "children"),
        [Input("example", "value"), Input("apply", "n_clicks"), Input("reset", "n_clicks")],
        [State("text", "value"), State("source", "data"), State("session", "data"), State("lang", "value")],
    )
    def load(
        example: str, _apply: int, _reset: int, text: str, source: _Source | None, session_id: str, lang: str
    ) -> tuple[object, ...]:
        """Read the scenario in a worker, and wait for its sliders.

        The text is that of a chosen example, or on a reset the one last applied, or else the editor's. The
        outputs are the new `_Source`, the sliders, the editor's text and any error.
        """
        session, token = sessions[session_id], secrets.token_hex(4)
        editor_text: object = no_update
        if ctx.triggered_id == "example":
            text = editor_text = page.examples().get(example, text)
        elif ctx.triggered_id == "reset" and source:
            text = source["text"]
        if source and text != source["text"]:
            session.cancel("view")
        job = session.job("read", token, "read", str(text))
        job.ended.wait()
        with page_language(lang):
            if job.state != "done":
                return no_update, no_update, editor_text, str(job.error or translate(_STATUS[job.state]))
            source = {"text": text, "token": token, "values": {x.key: x.value for x in job.value}}
            return source, page.sliders(job.value), editor_text, ""


def _on_sliders(app: Dash, sessions: Sessions) -> None:
    """Keep the results in step with the sliders, the number of runs, the language and the pinned scenario.

    Each element that changes costs the browser time, so only changes are sent. The store "shown" holds the
    last values of the small properties, and a key that identifies each of the large ones.
    """
    small = ["title.children", "notes.children", "run-error.children", "unpin.hidden", *_progress("view")]
    small += ["infected-figure.hidden", "sizes-figure.hidden"]
    large = ["infected.figure", "sizes.figure", "compartments.figure", "answers.children"]

    @app.callback(
        [Output("shown", "data"), Output({"error": ALL}, "children"), Output("film", "data")],
        _outputs(small + large),
        [Input("source", "data"), Input(_SLIDERS, "value"), Input("runs", "value"), Input("lang", "value")],
        [Input(name, "n_clicks") for name in ("pin", "unpin", "view-cancel")],
        Input("view-timer", "n_intervals"),
        [State("shown", "data"), State("session", "data")],
    )
    def redraw(source: _Source, _values: object, runs: int, lang: str, *others: Any) -> tuple[object, ...]:
        """Start or poll the job for the present sliders, and return the outputs that have changed.

        `others` holds the three buttons' clicks, the timer's ticks, the store "shown" and the session's id.
        `wanted` is what the page should show, and `sent` is the part that differs from what it does show. In
        those, "view" and "film" hold keys that change whenever the charts or the film must be sent again. An
        error goes under the slider that moved last, if that differs from the scenario's text, and otherwise
        above the sliders. A job that a later request replaced counts as working, so that the page asks again.
        """
        *_clicks, ticks, shown, session_id = others
        session, shown, triggers = sessions[session_id], shown or {}, ctx.triggered_prop_ids.values()
        text, changes, runs = _request(source, ctx.inputs_list[1], runs)
        session.last_moved = next((x["slider"] for x in triggers if isinstance(x, dict)), session.last_moved)
        if "pin" in triggers or "unpin" in triggers:
            session.pinned = session.latest if "pin" in triggers else None
        job = session.job("view", source["token"], "view", text, changes, runs)
        if "view-cancel" in triggers:
            session.cancel("view")
        job.ended.wait(_WAIT_SECONDS)
        state = "working" if job.is_replaced else job.state  # Requests can overtake one another.
        view, pinned = job.value, session.pinned

        with page_language(lang):
            error = str(job.error or "")
            at_fault = session.last_moved if error and session.last_moved in changes else None
            wanted = _progress("view", job, state, ticks)
            wanted |= {"slider-error": [at_fault, error], "run-error.children": "" if at_fault else error}
            if view:
                session.latest = view
                wanted |= {"title.children": scenario_title(view["title"]), "unpin.hidden": not pinned}
                wanted["notes.children"] = answers.notes(view)
                wanted |= {f"{x}-figure.hidden": view["infected"] is None for x in ("infected", "sizes")}
                wanted["view"] = [job.number, id(view), id(pinned), lang]
                wanted["film"] = "film" in view and [job.number, lang]
            sent = {key: value for key, value in wanted.items() if key not in shown or value != shown[key]}
            if "notes.children" in sent:
                sent["notes.children"] = [html.P(note, className=kind) for kind, note in answers.notes(view)]
            if "view" in sent:
                figures = (
                    charts.infected(view, pinned),
                    charts.final_sizes(view, pinned),
                    charts.compartments(view),
                )
                sent |= dict(zip(large, [*figures, page.cards(view, pinned)], strict=True))
            if sent.get("film"):
                about = {"names": view["names"], "colours": charts.COLOURS, "unit": unit_name(view["unit"])}
                sent["film"] = view["film"] | about
        slider_errors = [
            error * (output["id"]["error"] == at_fault) if "slider-error" in sent else no_update
            for output in ctx.outputs_list[1]
        ]
        return shown | wanted, slider_errors, *(sent.get(key, no_update) for key in ("film", *small, *large))


def _on_download(app: Dash, sessions: Sessions) -> None:
    """Make the file of a download button. The store "pending" keeps the request until its job ends."""

    @app.callback(
        [Output("file", "data"), Output("pending", "data"), *_outputs(_progress("download"))],
        [Input({"download": ALL}, "n_clicks"), Input("download-cancel", "n_clicks")],
        Input("download-timer", "n_intervals"),
        [State("source", "data"), State(_SLIDERS, "value"), State("runs", "value"), State("lang", "value")],
        [State("pending", "data"), State("session", "data")],
        prevent_initial_call=True,
    )
    def download(
        _clicks: object, _cancel: int, ticks: int, source: _Source, *others: Any
    ) -> tuple[object, ...]:
        """Start, poll or cancel the job of a download, and send its file once it is done.

        `others` holds the sliders' values, the number of runs, the language, the store "pending" and the
        session's id. A download button, whose id is a dict, sets "pending" to [token, task, request,
        language]. The new token makes each click a new job, and the rest keep later moves of the sliders from
        changing the file.
        """
        _values, runs, lang, pending, session_id = others
        if isinstance(ctx.triggered_id, dict):
            request = _request(source, ctx.states_list[1], runs)
            pending = [secrets.token_hex(4), ctx.triggered_id["download"], request, lang]
        if not pending or pending[1] not in page.DOWNLOADS:
            raise PreventUpdate
        token, task, request, file_lang = pending
        job = sessions[session_id].job("download", token, task, *_checked(*request), file_lang)
        if ctx.triggered_id == "download-cancel":
            sessions[session_id].cancel("download")
        job.ended.wait(_WAIT_SECONDS)
        state = job.state
        file = dcc.send_string(job.value, page.DOWNLOADS[task]) if state == "done" else no_update
        with page_language(lang):
            status, *progress = _progress("download", job, state, ticks).values()
            return file, pending if state == "working" else None, str(job.error or status), *progress


def _outputs(properties: Iterable[str]) -> list[Output]:
    """Turn names of the form "id.property" into outputs."""
    return [Output(element, attribute) for element, attribute in (name.split(".") for name in properties)]


def _request(source: _Source | None, sliders: list[dict[str, Any]], runs: int) -> tuple[str, Changes, int]:
    """Return the scenario's text, the sliders that differ from it, and the number of runs.

    `sliders` holds Dash's record of each slider, with its id and its value. Nothing is updated until a
    scenario has been read into `source`.
    """
    if not source:
        raise PreventUpdate
    text, values, runs = _checked(source["text"], {x["id"]["slider"]: x.get("value") for x in sliders}, runs)
    return text, {key: x for key, x in values.items() if x != source["values"].get(key, x)}, runs


def _checked(text: object, changes: dict[str, Any], runs: int) -> tuple[str, Changes, int]:
    """Ignore a request unless its changes are finite numbers, and its number of runs is one of those offered.

    A browser can send anything, and a change that was text could name a file on the server. Whole numbers are
    returned as integers.
    """
    try:
        numbers = {str(key): float(value) for key, value in changes.items()}
    except (AttributeError, TypeError, ValueError):
        raise PreventUpdate from None
    if runs not in page.RUNS or not all(map(math.isfinite, numbers.values())):
        raise PreventUpdate
    return str(text), {key: int(x) if x.is_integer() else x for key, x in numbers.items()}, runs


def _progress(slot: str, job: Job | None = None, state: str = "", ticks: int | None = 0) -> dict[str, object]:
    """Return the values that show a job's progress, by "id.property". `slot` is "view" or "download".

    `ticks` is the number of times that the slot's timer has fired. While the job works, the timer may fire
    once more, which makes the page ask again. With no job, the result serves to list the properties.
    """
    is_working = state == "working"
    return {
        f"{slot}-status.children": translate(_STATUS.get(state, "")),
        f"{slot}-busy.hidden": not is_working,
        f"{slot}-share.value": f"{job.share:.3f}" if job and is_working and job.share else None,
        f"{slot}-timer.max_intervals": (ticks or 0) + 1 if is_working else 0,
    }
