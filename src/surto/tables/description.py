"""A scenario in words: its flows, equations and numbers."""

from surto.datasets import strata
from surto.errors import printable
from surto.locale import N_, _, localise_digits, translate
from surto.model.compartment_model import CompartmentModel
from surto.model.equations import equations
from surto.scenario.resolved import ResolvedScenario
from surto.tables.formatting import plural

Lines = list[tuple[str, str]]
"""The lines of a section, each with its label."""

_HEADINGS = {
    "patches": N_("Patches"),
    "groups": N_("Groups"),
    "space": N_("Space"),
    "network": N_("Network"),
    "stays": N_("Stays"),
    "drift": N_("Drift"),
}


def describe(scenario: ResolvedScenario) -> dict[str, Lines]:
    """Return the sections that describe a scenario, by their headings. An empty section is left out."""
    system, model, values = scenario.system, scenario.model, scenario.values
    span = {
        "start": system.start,
        "end": system.end,
        "units": plural(scenario.time["unit"]),
        "step": system.step,
    }
    sections: dict[str, Lines] = {
        _("Flows"): _diagram(model),
        _("Equations"): [(f"d{name}/dt", f"= {text}") for name, text in equations(model).items()],
        _("Parameters"): [
            (name, _inline(x) + _worked_out(scenario, name)) for name, x in scenario.parameters.items()
        ],
        _("At the start"): [
            (name, localise_digits(f"{count:,.12g}") + (_("  (infected)") if name in model.infected else ""))
            for name, count in zip(model.compartments, system.initial, strict=True)
        ],
        **{
            translate(heading): _table_lines(scenario, name)
            for name, heading in _HEADINGS.items()
            if name in values
        },
        _("Interventions"): [
            (
                table.get("name", _("intervention {position}", position=position)),
                _inline({key: value for key, value in table.items() if key != "name"})[2:-2],  # no braces
            )
            for position, table in enumerate(values.get("interventions", ()), 1)
        ],
        _("Sweep"): [(printable(key), _inline(value)) for key, value in values.get("sweep", {}).items()],
        _("Fit"): [(key, _inline(value)) for key, value in values.get("fit", {}).items()],
        _("Time"): [
            (_("span"), _("{start:g} to {end:g} {units}, every {step:g}", **span)),
            *([(_("origin"), str(scenario.time["origin"]))] if "origin" in scenario.time else []),
        ],
    }
    return {
        heading: [(x, printable(text)) for x, text in lines] for heading, lines in sections.items() if lines
    }


def _worked_out(scenario: ResolvedScenario, name: str) -> str:
    """Return " = value" for a parameter that is an expression with one constant value, or else nothing."""
    value = scenario.system.constants.get(name)
    return (
        f" = {value:.6g}" if isinstance(scenario.parameters[name], str) and isinstance(value, float) else ""
    )


def _table_lines(scenario: ResolvedScenario, name: str) -> Lines:
    """Return each key of one table of the scenario, with its value cut to 400 characters.

    Groups and patches start with their labels.
    """
    table, structure = scenario.values[name], scenario.system.structure
    if structure and name in strata.TABLES:
        table = {"labels": list(structure.labels[strata.TABLES[name]])} | table
    return [(key, _inline(value)[:400]) for key, value in table.items()]


def _inline(value: object) -> str:
    """Write a value on one line, much as in a TOML file. A long list loses its middle."""
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, [*value[:9], '...', value[-1]] if len(value) > 12 else value))}]"
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_inline(each)}" for key, each in value.items()) + " }"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _diagram(model: CompartmentModel) -> Lines:
    """Return an arrow for each transition, such as "S --- infection ---> I", with its rate.

    A transition's text has the form "S -> I: rate", so the rate is what follows its first colon. The sources
    and the arrows are padded to line up.
    """

    def side(counts: tuple[int, ...]) -> str:
        """Write one side of a transition, such as "S + 2 I", from its count in each compartment."""
        terms = zip(model.compartments, counts, strict=True)
        return " + ".join(f"{count} " * (count > 1) + name for name, count in terms if count)

    sources = [side(each.takes) for each in model.transitions]
    width, left = max(map(len, model.transition_texts)), max(map(len, sources))
    return [
        (
            f"{source:>{left}} {f' {each.name} ':-^{width + 6}}> {side(each.gives)}",
            _("at {rate}", rate=each.text.split(":", 1)[1].strip()),
        )
        for source, each in zip(sources, model.transitions, strict=True)
    ]
