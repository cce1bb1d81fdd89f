"""The commands that present or hand over a scenario: show, export, serve, examples and new."""

import json
import math
import os
import shlex
import sys
from importlib import resources
from pathlib import Path

from surto.cli import flags
from surto.datasets import transmission
from surto.errors import SurtoError, import_optional, printable, suggest
from surto.locale import N_, _
from surto.locale.scenario_text import scenario_title
from surto.model.equations import equations
from surto.model.expression import names
from surto.model.stages import staged_system
from surto.model.stratum_model import stratum_model_of
from surto.scenario.files import example_names, example_text, read_document
from surto.scenario.resolved import ResolvedScenario
from surto.tables import terminal
from surto.tables.description import describe


def show(scenario: ResolvedScenario, code: bool, as_json: bool) -> None:
    """Print a scenario's flows, equations and reproduction numbers, or with `code` its compiled operations.

    `code` lists the operations that are compiled for the model, after dwell times are expanded to stages.
    With groups or patches, it is that of a single stratum. With `as_json`, either form is printed as one JSON
    object.
    """
    if code:
        from surto.compiler.listing import listing

        system = staged_system(scenario.system)
        source = listing(stratum_model_of(system).system if system.structure else system)
        print(json.dumps({"code": source}) if as_json else source)
        return
    from surto.datasets.individuals import record
    from surto.tables.individuals import contacts
    from surto.tables.transmission import population_cells, r0_notes, reproduction_facts

    formula, people = _r0_formula(scenario), record(scenario)
    attrs = {
        **scenario.thresholds,
        **people,
        **transmission.record(scenario),
        "infected": scenario.model.infected,
    }
    if as_json:
        summary = {
            "scenario": json.loads(scenario.to_json()),
            "equations": equations(scenario.model),
            "R0_formula": formula,
        }
        summary |= {
            name: value if math.isfinite(value) else None for name, value in scenario.thresholds.items()
        }
        summary |= {name: json.loads(text) for name, text in people.items()} | transmission.summary(attrs)
        print(json.dumps(summary, allow_nan=False))
        return
    sections = describe(scenario)
    spread = [(_("R0 in the model's terms"), formula)] if formula else []
    spread += reproduction_facts(attrs)
    for name, each in transmission.summary(attrs).get("populations", {}).items():
        reproduction, threshold = population_cells(each, scenario.thresholds["R0"])
        text = _(
            "type reproduction number {number}, herd immunity {share}", number=reproduction, share=threshold
        )
        spread.append((_("Population {name}", name=name), text))
    spread += [(_("Contacts"), line) for line in contacts(people)]
    sections[_("Spread")] = spread + [(_("Note"), note) for note in r0_notes(attrs)]
    console = terminal.console()
    console.print(printable(scenario_title(scenario.title)) or _("Scenario"), style="bold")
    for heading, lines in sections.items():
        console.print(f"\n{heading}", style="bold")
        terminal.print_pairs(console, lines)


def export(scenario: ResolvedScenario, file: str | None) -> None:
    """Write a scenario as SBML, to a file or else to standard output.

    An existing file is replaced only if surto wrote it. On standard output, characters outside ASCII become
    XML's character references, so that the stream's encoding does not matter.
    """
    from surto.io.safe_writing import path_of, write_file
    from surto.scenario import sbml_export

    text = sbml_export.as_sbml(scenario)
    if file is None:
        print(text.encode("ascii", "xmlcharrefreplace").decode(), end="")
        return
    write_file(path_of(file), lambda target: target.write_text(text, "utf-8"), sbml_export.is_own)
    print(_("Wrote {path}", path=file))


def serve(source: str, changes: list[str] | None, host: str, port: int, lang: str, browser: bool) -> None:
    """Start the explorer. Its page reads no file, so a scenario that names files is written out in full.

    The page gets the file's own text, with its comments, only if that text alone gives the same scenario,
    after the `changes` of --set. `browser` opens the page, if the output is a terminal.
    """
    import_optional("dash", "surto serve", "web")
    scenario = flags.scenario(source, changes)
    try:
        text = read_document(source).text
        is_whole = ResolvedScenario.from_toml(text) == scenario
    except SurtoError:
        is_whole = False
    text = text if is_whole else scenario.to_toml()
    ResolvedScenario.from_toml(text)  # This refuses a text that is too long for the page.
    from surto.web.server import serve

    serve(text, host, port, lang, browser and sys.stdout.isatty())


def examples(as_json: bool) -> None:
    """List the examples with their titles. Those that only show a built-in model come last."""
    from surto.io.toml import Document
    from surto.model.compartment_model import builtin_names

    ordered = sorted(example_names(), key=lambda name: name in builtin_names())
    titles = {name: Document(name, example_text(name)).values()["title"] for name in ordered}
    if as_json:
        print(json.dumps({"examples": titles}))
        return
    terminal.print_pairs(terminal.console(), [(name, scenario_title(x)) for name, x in titles.items()])
    print("\n" + _("Run one with `surto run NAME`, or copy it with `surto new my.toml --from NAME`."))


def new(file: str, example: str | None) -> None:
    """Write a new scenario file: a copy of an example, or else the commented template.

    A name with no suffix gets ".toml", and an existing file is never replaced.
    """
    from surto.io.safe_writing import write_file

    if example is not None and example not in example_names():
        hint = suggest(example, example_names(), N_("examples"))
        raise SurtoError(N_("there is no example called '{name}'", name=example), hint=hint)
    text = (
        example_text(example)
        if example
        else (resources.files("surto.cli") / "template.toml").read_text("utf-8")
    )
    if not Path(file).name:
        raise SurtoError(N_("the file needs a name, such as flu.toml"))
    path = Path(file if Path(file).suffix else f"{file}.toml")
    if os.path.lexists(path):
        raise SurtoError(N_("this file exists already"), place=str(path), hint=N_("Choose another name."))
    write_file(path, lambda target: target.write_text(text, "utf-8"), is_own=lambda existing: False)
    print(_("Wrote {path}. Edit it, then: surto run {quoted}", path=path, quoted=shlex.quote(str(path))))


def _r0_formula(scenario: ResolvedScenario) -> str | None:
    """Return R0 as a formula in the parameters, or None if the scenario is not plain enough to have one.

    There is none with groups, patches, dwell times or individuals, nor if R0 is not finite. Nor is there one
    if a parameter depends on the state, since the rates would hide that dependence behind its name. The
    formula is taken at the disease-free state, whose `occupied` compartments are those that hold anybody;
    `sole` is the one that holds every host, if there is one.
    """
    from surto.model.symbolic import r0_formula

    if scenario.stratum_values or scenario.system.dwell_times or scenario.system.individuals:
        return None
    state = {"N", *scenario.model.compartments} - set(scenario.parameters)
    hidden = any(use.name in state for tree in scenario.system.varying.values() for use in names(tree))
    if hidden or scenario.reproduction is None or not math.isfinite(scenario.thresholds["R0"]):
        return None
    sole = transmission.sole_susceptible(scenario)
    occupied = [sole] if sole else scenario.model.names_of(scenario.reproduction.disease_free[0] > 0)
    return r0_formula(scenario.model, occupied, sole is not None, declares_n="N" in scenario.parameters)
