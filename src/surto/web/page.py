"""The page's elements."""

import secrets
import tomllib
from functools import cache
from importlib import resources
from itertools import groupby
from typing import Any

from dash import dcc, html

from surto.web.answers import Answer, answers
from surto.web.charts import EMPTY
from surto.web.sliders import Slider
from surto.web.words import LANGUAGES, Words

RUNS = (100, 1_000, 10_000)
DOWNLOADS = {"scenario": "scenario.toml", "numbers": "numbers.csv", "report": "report.html"}
_FIRST = ("measles-ilha-grande", "influenza", "vaccination", "rio-lockdown", "moving-agents")


@cache
def examples() -> dict[str, str]:
    """Their texts, by name."""
    files = (resources.files("surto") / "examples").iterdir()
    texts = {x.name.removesuffix(".toml"): x.read_text("utf-8") for x in files if x.name.endswith(".toml")}
    return {name: texts[name] for name in (*_FIRST, *sorted(texts))}


def word(english: str, say: Words, where: str = "") -> html.Span:
    """Text that follows the language. `where` tells its repeats apart."""
    return html.Span(say(english), id={"word": english, "where": where})


def layout(text: str, lang: str) -> html.Div:
    say = Words(lang)
    languages = dcc.RadioItems(LANGUAGES, lang, id="lang", inline=True)
    motto = html.P(word("What will this outbreak do, and how sure can we be?", say))
    return html.Div(
        [
            html.Header([html.H1("surto"), motto, languages]),
            html.Main([_controls(text, say), _results(say)]),
            dcc.Store("visit", data=secrets.token_hex(16)),
            *(dcc.Store(name) for name in ("source", "shown", "film", "wanted")),
            dcc.Download("file"),
        ]
    )


def _controls(text: str, say: Words) -> html.Section:
    titles = {name: f"{name}: {tomllib.loads(each)['title']}" for name, each in examples().items()}
    chosen = next((name for name, each in examples().items() if each == text), None)
    picker = dcc.Dropdown(titles, chosen, id="example", clearable=False, searchable=False, placeholder="…")
    editor = [
        html.Summary(word("Edit the scenario", say)),
        html.Label([word("Scenario file", say), dcc.Textarea(id="text", value=text, spellCheck=False)]),
        html.Button(word("Apply", say), id="apply", className="main"),
    ]
    runs = dcc.RadioItems([{"label": f"{n}", "value": n} for n in RUNS], 1000, id="runs", inline=True)
    return html.Section(
        [
            html.Label(word("Example", say), htmlFor="example", className="legend"),
            picker,
            html.Details(editor, id="editor"),
            *(html.Pre(id=name, className="error", role="alert") for name in ("text-error", "run-error")),
            html.Div(id="sliders"),
            html.Fieldset([html.Legend(word("Runs", say)), runs]),
            html.Button(word("Reset the sliders", say), id="reset"),
        ],
        className="controls",
    )


def _results(say: Words) -> html.Section:
    def chart(name: str, heading: str) -> html.Figure:
        graph = dcc.Graph(
            name, figure=EMPTY, config={"displayModeBar": False}, responsive=True, className="chart"
        )
        return html.Figure([html.Figcaption(word(heading, say)), graph], id=f"{name}-figure")

    film = [
        html.Figcaption(word("The first run, person by person", say)),
        html.Canvas(id="canvas", width=600, height=600),
        html.Div([html.Button(word("Pause or play", say), id="play"), html.Span(id="film-key")]),
    ]
    downloads = [html.Button(word(name.capitalize(), say), id={"download": name}) for name in DOWNLOADS]
    pins = [html.Button(word("Pin to compare", say), id="pin"), html.Button(word("Unpin", say), id="unpin")]
    return html.Section(
        [
            html.Div([html.H2(id="title"), *pins], className="heading"),
            _waiting("view", say),
            html.Div(id="answers", **_aria(live="polite")),
            html.Div(
                [
                    chart("infected", "Infected over time"),
                    html.Figure(film, id="film-figure", hidden=True),
                    chart("sizes", "How large it gets"),
                    chart("compartments", "Compartments: the equations, and 95% bands"),
                ],
                className="charts",
            ),
            html.Div(id="notes"),
            html.Div([html.Strong(word("Download", say)), *downloads], className="downloads"),
            _waiting("download", say),
        ],
        className="results",
    )


def _waiting(slot: str, say: Words) -> html.Div:
    """A job's progress. Its timer fires once for each reply that asks for it."""
    bar = html.Progress(id=f"{slot}-share", max="1", **_aria(labelledby=f"{slot}-status"))
    cancel = html.Button(word("Cancel", say, slot), id=f"{slot}-cancel")
    return html.Div(
        [
            html.Span(id=f"{slot}-status", role="status"),
            html.Div([bar, cancel], id=f"{slot}-busy", hidden=True),
            dcc.Interval(f"{slot}-timer", interval=100, max_intervals=0),
        ],
        className="waiting",
    )


def sliders(found: list[Slider], say: Words) -> list[html.Fieldset]:
    def row(slider: Slider) -> html.Div:
        ends: Any = {"min": slider.low, "max": slider.high, "step": slider.step}
        control = dcc.Input(slider.value, id={"slider": slider.key}, type="range", **ends)
        shown = html.B(id={"value": slider.key}, **_aria(hidden="true"))
        label = html.Label([html.Span(slider.label), shown, control])
        return html.Div([label, html.Pre(id={"error": slider.key}, className="error", role="alert")])

    return [
        html.Fieldset([html.Legend(word(section, say)), *map(row, rows)], className="sliders")
        for section, rows in groupby(found, lambda slider: slider.section)
    ]


def cards(view: dict[str, Any], pinned: dict[str, Any] | None, say: Words) -> list[Any]:
    """Dash's elements are slow to draw, so there are few."""
    before = answers(pinned, say) if pinned else {}

    def card(heading: str, answer: Answer) -> html.Div:
        parts: list[Any] = [html.H3(say(heading)), html.Strong(answer.value), answer.meaning]
        beside = [html.P(say("Pinned: {}", before[heading].value), className="pinned")] if before else []
        return html.Div(parts + beside)

    found: list[Any] = [card(heading, answer) for heading, answer in answers(view, say).items()]
    if pinned:
        changes = (
            f"{key.removeprefix('parameters.')} = {say.number(x)}" for key, x in pinned["changes"].items()
        )
        found.append(html.P(say("Pinned: {}", "; ".join([pinned["title"], *changes])), className="pinned"))
    return found


def _aria(**values: str) -> Any:
    return {f"aria-{name}": value for name, value in values.items()}
