"""The report: one HTML page that needs no other file and no network."""

import base64
import json
from collections.abc import Mapping, Sequence
from functools import cache
from html import escape

import jinja2
import xarray as xr

from surto._version import __version__
from surto.errors import SurtoError
from surto.locale.language import ENGLISH, Language, language
from surto.results.result import Result
from surto.scenario.resolved import ResolvedScenario, from_json
from surto.tables.columns import TextTable
from surto.tables.description import describe
from surto.tables.side_by_side import tabulate

FIGURES = {
    "curve": {
        "curves": "The outbreak, until it settles or time ends. A band holds its share of them at each time.",
        "Rt": "The reproduction number over time. Infection spreads while it is above 1.",
        "final_size": "The whole distribution of the final size, from the smallest outbreaks to the largest.",
        "outcomes": "How outbreaks turn out. Each column describes only the outbreaks named above it.",
        "quasi_stationary": "The law of each compartment, given that infection has long persisted.",
        "patches": "Each patch's outbreak, coloured by its position.",
        "heat_map": "Where and when people are infected, as a share of each patch's people at the start.",
        "groups": "Each group's outbreak, coloured by its position.",
        "attack_rates": "Who is infected by the end.",
        "contacts": "Who meets whom in a unit of time, with no intervention.",
        "snapshots": "Where people are in the first run: all of them, or an even sample of a few thousand.",
        "nodes": "The share of runs in which each node is ever infected, against how many can infect it.",
    },
    "sweep": {
        "sweep_curves": "The sweep's curves, coloured by value, until they settle or time ends.",
        "sweep_outcomes": "The sweep's outcomes, against each value.",
        "sweep_map": "The sweep's outcomes, over two keys. Grey points failed, or have no such outcome.",
    },
    "sensitivity": {"indices": "The share of each outcome's variance that a key explains."},
    "solvers": {"work_precision": "What each method's accuracy costs. Lower and further left is better."},
    "fit": {
        "fit": "The data, and what the fitted model expects.",
        "fit_residuals": "The counts less the fit. About 95% should be in the grey, in no pattern.",
        "fit_profiles": "The best fit at each value. The 95% interval (shaded) ends at the dashed line.",
        "fit_posterior": "The posterior of each quantity, with its median and its middle 95%.",
        "fit_traces": "Chains that have converged overlap, and show no drift.",
    },
}
"""The captions, by the kind of result. Ensembles and laws share the figures of a curve."""

_CAPTIONS = {name: caption for each in FIGURES.values() for name, caption in each.items()}
_WORDY = ("Flows", "At the start", "Time")  # the other sections quote the scenario


def report(*results: Result, lang: str = "en") -> str:
    """The text of one HTML page on results of one scenario, each of another kind. `lang` is "en" or "pt"."""
    chosen = language(lang)
    if not results or not all(isinstance(each, Result) and "scenario" in each.data.attrs for each in results):
        raise SurtoError(
            "report takes one or more results of a scenario, such as those of solve and simulate"
        )
    by_kind = {each.data.attrs["kind"]: each.data for each in results}
    if len(by_kind) < len(results):
        raise SurtoError("report takes at most one result of each kind")
    data = [
        by_kind[kind] for kind in dict.fromkeys(("curve", "ensemble", "law", *by_kind)) if kind in by_kind
    ]
    scenarios = [from_json(each.attrs["scenario"]) for each in data]
    first, *others = (each.without("fit").without("sweep") for each in scenarios)
    if any(x != first and each.attrs["kind"] != "fit" for x, each in zip(others, data[1:], strict=True)):
        raise SurtoError("these results are of different scenarios", hint="Make a report on each.")
    from surto.plotting import figures  # matplotlib is slow to import

    images, film = figures.images(by_kind, chosen), figures.animation(by_kind.get("ensemble"), chosen)
    return page(scenarios[0], data, tabulate(*data), images, film, [], chosen)


def page(
    scenario: ResolvedScenario,
    results: Sequence[xr.Dataset],
    tables: list[TextTable],
    images: Mapping[str, Mapping[str, bytes]],
    animation: bytes | None,
    notes: Sequence[str],
    language: Language,
) -> str:
    warnings = [*notes, *(x for each in results for x in json.loads(each.attrs["warnings"]))]
    description = {
        language(heading): [
            (language(label) if heading == "Time" else label, language(text) if heading in _WORDY else text)
            for label, text in lines
        ]
        for heading, lines in describe(scenario).items()
    }
    return _template("report.html").render(
        say=language,
        tables=language.tables(tables),
        warnings=list(dict.fromkeys(warnings)),
        figures=[
            (language(_CAPTIONS[name]), base64.b64encode(forms["svg"]).decode())
            for name, forms in images.items()
        ],
        animation=animation and base64.b64encode(animation).decode(),
        description=description,
        version=__version__,
        methods=(language(_method(each)) for each in results),
    )


def as_html(data: xr.Dataset) -> str:
    """The tables alone, for a notebook."""
    warnings, render = json.loads(data.attrs["warnings"]), _template("table.html").render
    tables = (
        f"<h4>{escape(each.title)}</h4>{render(say=ENGLISH, comparison=each, warnings=[] if k else warnings)}"
        for k, each in enumerate(tabulate(data))
    )
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(tables)}</div>'


def _method(data: xr.Dataset) -> str:
    attrs = data.attrs
    if attrs["kind"] == "curve":
        return f"Equations: {attrs['solver']}, in {attrs['steps']:,} steps."
    if attrs["kind"] == "law":
        return "Exact: the law of the Markov chain, with no sampling."
    if attrs["kind"] == "sweep":
        runs = f", with {attrs['runs']:,} runs a point and seed {attrs['seed']}" if "runs" in attrs else ""
        return f"Sweep: {attrs['method']}{runs}."
    if attrs["kind"] == "fit":
        return f"Fit: {attrs['method']}, from {attrs['starts']:,} starts, with seed {attrs['seed']}."
    if attrs["kind"] != "ensemble":
        return {"sensitivity": "Sobol indices: SALib."}.get(attrs["kind"], "")
    bands = (
        f"; bands from the first {attrs['band_runs']:,}"
        if attrs.get("band_runs", attrs["runs"]) < attrs["runs"]
        else ""
    )
    method = "person by person" if "individuals" in attrs else attrs["method"]
    return f"Runs: {method}, {attrs['runs']:,} of them with seed {attrs['seed']}{bands}."


@cache
def _template(name: str) -> jinja2.Template:
    loader = jinja2.PackageLoader("surto.reports")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template(name)
