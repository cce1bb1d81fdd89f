"""A scenario in words: its flows, equations and numbers."""

from typing import Any

from surto.datasets import strata
from surto.errors import printable
from surto.model.compartment_model import CompartmentModel
from surto.model.equations import equations
from surto.scenario.resolved import ResolvedScenario
from surto.tables.formatting import plural


def describe(scenario: ResolvedScenario) -> dict[str, list[tuple[str, str]]]:
    """Sections of labelled lines."""
    system, model = scenario.system, scenario.model
    parameters = []
    for name, given in scenario.parameters.items():
        worked_out = isinstance(given, str) and name in system.constants
        worked_out = worked_out and isinstance(system.constants[name], float)
        parameters.append((name, _inline(given) + (f" = {system.constants[name]:.6g}" if worked_out else "")))
    time = f"{system.start:g} to {system.end:g} {plural(scenario.time['unit'])}, every {system.step:g}"
    sections: dict[str, list[tuple[str, Any]]] = {
        "Flows": _diagram(model),
        "Equations": [(f"d{name}/dt", f"= {text}") for name, text in equations(model).items()],
        "Parameters": parameters,
        "At the start": [
            (name, f"{count:,.12g}" + "  (infected)" * (name in model.infected))
            for name, count in zip(model.compartments, system.initial, strict=True)
        ],
        **{name.capitalize(): _places(scenario, name) for name in strata.TABLES if name in scenario.values},
        **{
            name.capitalize(): [(key, _inline(value)[:400]) for key, value in scenario.values[name].items()]
            for name in ("space", "network", "stays")
            if name in scenario.values
        },
        "Interventions": [
            (
                table.get("name", f"intervention {position}"),
                _inline({k: v for k, v in table.items() if k != "name"})[2:-2],
            )
            for position, table in enumerate(scenario.values.get("interventions", ()), 1)
        ],
        "Sweep": [
            (printable(key), _inline(values)) for key, values in scenario.values.get("sweep", {}).items()
        ],
        "Fit": [(key, _inline(value)) for key, value in scenario.values.get("fit", {}).items()],
        "Time": [
            ("span", time),
            *([("origin", scenario.time["origin"])] if "origin" in scenario.time else []),
        ],
    }
    return {
        heading: [(label, printable(str(text))) for label, text in lines]
        for heading, lines in sections.items()
        if lines
    }


def _places(scenario: ResolvedScenario, name: str) -> list[tuple[str, str]]:
    structure = scenario.system.structure
    assert structure
    table = {"labels": list(structure.labels[strata.TABLES[name]])} | scenario.values[name]
    return [(key, _inline(value)[:400]) for key, value in table.items()]


def _inline(value: Any) -> str:
    """Much as in the file; a long list loses its middle."""
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, [*value[:9], '...', value[-1]] if len(value) > 12 else value))}]"
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_inline(each)}" for key, each in value.items()) + " }"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _diagram(model: CompartmentModel) -> list[tuple[str, str]]:
    def side(counts: tuple[int, ...]) -> str:
        terms = zip(model.compartments, counts, strict=True)
        return " + ".join(f"{count} " * (count > 1) + name for name, count in terms if count)

    sources = [side(each.takes) for each in model.transitions]
    width, left = max(map(len, model.transition_texts)), max(map(len, sources))
    return [
        (
            f"{source:>{left}} {f' {each.name} ':-^{width + 6}}> {side(each.gives)}",
            "at " + each.text.split(":", 1)[1].strip(),
        )
        for source, each in zip(sources, model.transitions, strict=True)
    ]
