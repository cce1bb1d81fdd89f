"""The page's elements, in the active language. The callbacks find them by their ids."""

import secrets
import tomllib
from functools import cache
from importlib import resources
from itertools import groupby
from typing import Any

from dash import dcc, html

from surto.locale import LANGUAGES, N_, Message, _, active_language, translate
from surto.locale.scenario_text import scenario_title
from surto.web.answers import Answer, answers
from surto.web.charts import EMPTY
from surto.web.sliders import Slider
from surto.web.view import View
from surto.web.words import number

RUNS = (100, 1_000, 10_000)
DOWNLOADS = {"scenario": "scenario.toml", "numbers": "numbers.csv", "report": "report.html"}
"""The name of the file that each download task makes."""

_FIRST_EXAMPLES = ("measles-ilha-grande", "influenza", "vaccination", "rio-lockdown", "moving-agents")


@cache
def examples() -> dict[str, str]:
    """Return the text of each bundled example, by name, in the order of the menu."""
    files = (resources.files("surto") / "examples").iterdir()
    texts = {x.name.removesuffix(".toml"): x.read_text("utf-8") for x in files if x.name.endswith(".toml")}
    return {name: texts[name] for name in (*_FIRST_EXAMPLES, *sorted(texts))}


def example_titles() -> dict[str, str]:
    """Return the entries of the menu of examples, by name."""
    return {name: f"{name}: {scenario_title(tomllib.loads(x)['title'])}" for name, x in examples().items()}


def _label(text: Message, where: str = "") -> html.Span:
    """Return text that a callback translates again when the language changes.

    Its id holds the English. Ids must be unique, so `where` tells repeats of the same text apart.
    """
    return html.Span(translate(text), id={"word": text.template, "where": where})


def layout(text: str) -> html.Div:
    """Return the whole page for a new session, with a scenario's text in its editor and no results yet.

    The stores are the callbacks' memory in the browser: the session's id, the scenario last applied
    ("source"), what the page displays ("shown"), the film's frames, and a download in progress ("pending").
    """
    languages = dcc.RadioItems(LANGUAGES, active_language(), id="lang", inline=True)
    motto = html.P(_label(N_("What will this outbreak do, and how sure can we be?")))
    return html.Div(
        [
            html.Header([html.H1("surto"), motto, languages]),
            html.Main([_controls(text), _results()]),
            dcc.Store("session", data=secrets.token_hex(16)),
            *(dcc.Store(name) for name in ("source", "shown", "film", "pending")),
            dcc.Download("file"),
        ]
    )


def _controls(text: str) -> html.Section:
    """Return the menu of examples, the editor, the place for the sliders, and the choice of runs."""
    titles, chosen = example_titles(), next((name for name, x in examples().items() if x == text), None)
    picker = dcc.Dropdown(titles, chosen, id="example", clearable=False, searchable=False, placeholder="…")
    editor = [
        html.Summary(_label(N_("Edit the scenario"))),
        html.Label([_label(N_("Scenario file")), dcc.Textarea(id="text", value=text, spellCheck=False)]),
        html.Button(_label(N_("Apply")), id="apply", className="main"),
    ]
    runs = dcc.RadioItems([{"label": f"{n}", "value": n} for n in RUNS], 1000, id="runs", inline=True)
    return html.Section(
        [
            html.Label(_label(N_("Example")), htmlFor="example", className="legend"),
            picker,
            html.Details(editor, id="editor"),
            *(html.Pre(id=name, className="error", role="alert") for name in ("text-error", "run-error")),
            html.Div(id="sliders"),
            html.Fieldset([html.Legend(_label(N_("Runs"))), runs]),
            html.Button(_label(N_("Reset the sliders")), id="reset"),
        ],
        className="controls",
    )


def _results() -> html.Section:
    """Return the empty places for the answers, the charts, the film and the notes, and the buttons."""

    def chart(name: str, heading: Message) -> html.Figure:
        graph = dcc.Graph(
            name, figure=EMPTY, config={"displayModeBar": False}, responsive=True, className="chart"
        )
        return html.Figure([html.Figcaption(_label(heading)), graph], id=f"{name}-figure")

    film = [
        html.Figcaption(_label(N_("The first run, person by person"))),
        html.Canvas(id="canvas", width=600, height=600),
        html.Div([html.Button(_label(N_("Pause or play")), id="play"), html.Span(id="film-key")]),
    ]
    labels = N_("Scenario"), N_("Numbers"), N_("Report")
    downloads = [
        html.Button(_label(x), id={"download": task}) for task, x in zip(DOWNLOADS, labels, strict=True)
    ]
    pins = [html.Button(_label(N_("Pin to compare")), id="pin"), html.Button(_label(N_("Unpin")), id="unpin")]
    return html.Section(
        [
            html.Div([html.H2(id="title"), *pins], className="heading"),
            _progress("view"),
            html.Div(id="answers", **_aria(live="polite")),
            html.Div(
                [
                    chart("infected", N_("Infected over time")),
                    html.Figure(film, id="film-figure", hidden=True),
                    chart("sizes", N_("How large it gets")),
                    chart("compartments", N_("Compartments: the equations, and 95% bands")),
                ],
                className="charts",
            ),
            html.Div(id="notes"),
            html.Div([html.Strong(_label(N_("Download"))), *downloads], className="downloads"),
            _progress("download"),
        ],
        className="results",
    )


def _progress(slot: str) -> html.Div:
    """Return a job's status, progress bar and cancel button, and a timer that fires when a reply arms it.

    `slot` is the kind of job, "view" or "download", and begins each element's id.
    """
    bar = html.Progress(id=f"{slot}-share", max="1", **_aria(labelledby=f"{slot}-status"))
    cancel = html.Button(_label(N_("Cancel"), slot), id=f"{slot}-cancel")
    return html.Div(
        [
            html.Span(id=f"{slot}-status", role="status"),
            html.Div([bar, cancel], id=f"{slot}-busy", hidden=True),
            dcc.Interval(f"{slot}-timer", interval=100, max_intervals=0),
        ],
        className="waiting",
    )


def sliders(scenario_sliders: list[Slider]) -> list[html.Fieldset]:
    """Return the sliders by section, each with a place for its value and one for an error."""

    def row(slider: Slider) -> html.Div:
        ends: Any = {"min": slider.low, "max": slider.high, "step": slider.step}
        control = dcc.Input(slider.value, id={"slider": slider.key}, type="range", **ends)
        shown = html.B(id={"value": slider.key}, **_aria(hidden="true"))
        label = html.Label([html.Span(slider.label), shown, control])
        return html.Div([label, html.Pre(id={"error": slider.key}, className="error", role="alert")])

    return [
        html.Fieldset([html.Legend(_label(section)), *map(row, rows)], className="sliders")
        for section, rows in groupby(scenario_sliders, lambda slider: slider.section)
    ]


def cards(view: View, pinned: View | None) -> list[html.Div | html.P]:
    """Return a card for each answer, with any pinned value. Elements are slow to draw, so they are few.

    `pinned` is a view that the user kept for comparison. A last line then gives its title and the sliders
    that it had moved.
    """
    pinned_answers = answers(pinned) if pinned else {}

    def pinned_note(value: str) -> html.P:
        return html.P(_("Pinned: {value}", value=value), className="pinned")

    def card(heading: str, answer: Answer) -> html.Div:
        beside = [pinned_note(pinned_answers[heading].value)] if pinned_answers else []
        return html.Div([html.H3(heading), html.Strong(answer.value), answer.meaning, *beside])

    elements: list[html.Div | html.P] = [card(heading, answer) for heading, answer in answers(view).items()]
    if pinned:
        changes = (f"{key.removeprefix('parameters.')} = {number(x)}" for key, x in pinned["changes"].items())
        elements.append(pinned_note("; ".join([scenario_title(pinned["title"]), *changes])))
    return elements


def _aria(**values: str) -> dict[str, Any]:
    return {f"aria-{name}": value for name, value in values.items()}
