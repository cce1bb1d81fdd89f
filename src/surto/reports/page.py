"""The report: one HTML page that needs no other file and no network."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass

from surto._version import __version__
from surto.errors import SurtoError, checked_language
from surto.locale import N_, Message, active_language, translate, use_language
from surto.results import EnsembleResult, ExactResult, Fit, ODEResult, Result
from surto.results.collection import ResultCollection
from surto.results.places import PlacesResult
from surto.scenario.resolved import ResolvedScenario, from_json
from surto.tables.description import describe
from surto.tables.html import render
from surto.tables.text_table import TextTable

_FIRST = (ODEResult, EnsembleResult, ExactResult)


@dataclass(frozen=True)
class Report:
    """A finished page, with the images that it embeds."""

    html: str
    images: dict[str, dict[str, bytes]]
    """Each figure by its name, as "svg" and as "png"."""
    animation: bytes | None


def report(*results: Result, lang: str = "en") -> str:
    """Write a report on one scenario: its tables, warnings and figures, and the scenario itself.

    Args:
        *results: Results of the same scenario, at most one of each kind. Or one result of `estimate_rt`,
            `nowcast`, `forecast`, `backtest` or `score`.
        lang: The language of the report: "en" for English, or "pt" for Portuguese.

    Returns:
        The text of an HTML page that needs no other file.

    Raises:
        SurtoError: If the results are of different scenarios, or two are of the same kind.

    Examples:
        >>> page = surto.report(surto.solve("sir"), lang="pt")
        >>> "Tamanho final" in page
        True
    """
    language = checked_language(lang)
    if len(results) == 1 and isinstance(results[0], PlacesResult):
        with use_language(language):
            collection = ResultCollection(results)
            return build_report(None, collection, collection.text_tables(), []).html
    if not results or not all(isinstance(each, Result) and "scenario" in each.data.attrs for each in results):
        raise SurtoError(
            N_("report takes one or more results of a scenario, such as those of solve and simulate")
        )
    if len(set(map(type, results))) < len(results):
        raise SurtoError(N_("report takes at most one result of each kind"))
    ordered = sorted(results, key=lambda result: (*_FIRST, type(result)).index(type(result)))
    scenarios = [from_json(result.data.attrs["scenario"]) for result in ordered]
    first, *others = (each.without("fit").without("sweep") for each in scenarios)
    # A fit's scenario holds its estimates, and so may differ from the first.
    if any(x != first and not isinstance(result, Fit) for x, result in zip(others, ordered[1:], strict=True)):
        raise SurtoError(N_("these results are of different scenarios"), hint=N_("Make a report on each."))
    collection = ResultCollection(ordered)
    with use_language(language):
        return build_report(scenarios[0], collection, collection.text_tables(), []).html


def build_report(
    scenario: ResolvedScenario | None,
    results: ResultCollection,
    tables: list[TextTable],
    warnings: Sequence[Message],
) -> Report:
    """Draw the figures and fill in the page, in the active language. `warnings` precede the results' own.

    A warning that occurs twice is shown once.
    """
    from surto.plotting.figures import render_images  # matplotlib is slow to import.

    images, animation, captions = render_images(results.drawings()), results.animation(), results.captions()
    html = render(
        "reports/report.html",
        language=active_language(),
        tables=tables,
        warnings=list(map(translate, dict.fromkeys([*warnings, *results.warnings()]))),
        figures=[(captions[name], base64.b64encode(image["svg"]).decode()) for name, image in images.items()],
        animation=animation and base64.b64encode(animation).decode(),
        description=describe(scenario) if scenario else {},
        version=__version__,
        methods=results.method_notes(),
    )
    return Report(html, images, animation)
