"""Converts an SBML model's reactions into transitions, and assembles the keys of the whole scenario."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from surto.errors import SurtoError
from surto.io.sbml.document import ANNOTATED_KEYS, ANNOTATION, Element, open_document
from surto.io.sbml.events import Events
from surto.io.sbml.mathml import ZERO, call
from surto.io.sbml.symbols import Symbols, scenario_value
from surto.locale import N_, Message
from surto.model.expression import Call, Expression, Name, Number, added, names, operations
from surto.model.printing import as_text

_DEFAULT_END = 100  # SBML has no time span.
_UNIT_BY_SECONDS = {1: "second", 60: "minute", 3600: "hour", 86400: "day", 604800: "week"}
_ANNOTATED = {"model": ANNOTATED_KEYS, "scenario": ("time", "outbreak_threshold", "round_counts", "outputs")}


def read_sbml(path: Path) -> tuple[dict[str, Any], list[Message]]:
    """Return the keys of a scenario for an SBML file, and notes on what was renamed or added."""
    document = open_document(path)  # The document owns the model's memory, so it must stay alive.
    try:
        return _scenario(path, document.getModel())
    except RecursionError:
        raise SurtoError(N_("the formulas are nested too deeply"), place=str(path)) from None
    except SurtoError as error:
        error.place = error.place or str(path)
        raise


def _scenario(path: Path, model: Element) -> tuple[dict[str, Any], list[Message]]:
    """Convert a model into the keys of a scenario, with notes on what was renamed or added.

    Species become compartments, reactions become transitions, events become interventions, and assignment
    rules become parameters. A scenario has no local parameters, so the parameter k of reaction r becomes r_k.
    A backward transition gains an underscore if a reaction already has its name. The annotation of a file
    that surto exported restores the names and the keys that SBML cannot express.
    """
    annotation = _annotation(model)
    symbols = Symbols(path, model, annotation.get("names", {}))
    parameters = {name: tree for name, tree in symbols.initial.items() if name not in symbols.species}
    parameters |= symbols.rules
    transitions: dict[str, str] = {}
    for reaction in model.getListOfReactions():
        key, kinetic_law, scope = reaction.getId(), reaction.getKineticLaw(), dict[str, Expression]()
        for name, value in symbols.local_parameters(kinetic_law).items():
            scope[name] = Name(global_name := symbols.unique_name(f"{key}_{name}"))
            parameters[global_name] = Number(value)
        with symbols.locating(reaction, where := N_("reaction '{name}'", name=key)):
            rate = symbols.read(kinetic_law or None, where, scope)
            for suffix, text in _transitions(reaction, rate, symbols):
                name = annotation.get("names", {}).get(key, key) + suffix
                transitions[name + "_" * bool(suffix and model.getReaction(name))] = text
    if not transitions:
        raise SurtoError(N_("the model has no reaction that changes a species"))
    events = Events(model, symbols, set(transitions))
    compartments = [*symbols.species, *events.switches.values()]
    if parameters.get("N") == added([Name(name) for name in compartments]):  # This is what N means anyway.
        del parameters["N"]
    initial = {name: symbols.initial[name] for name in symbols.species}
    values = {
        "title": model.getName() or ("" if annotation else model.getId()),
        "model": {"compartments": compartments, "transitions": transitions, **annotation.get("model", {})},
        "parameters": {name: scenario_value(tree) for name, tree in (parameters | events.parameters).items()},
        "initial": {name: scenario_value(tree) for name, tree in initial.items() if tree != ZERO},
        "time": {"end": _DEFAULT_END, "unit": _time_unit(model)},
        "interventions": events.interventions,
        "outputs": symbols.outputs,
    }
    notes = [
        N_("SBML's '{key}' is called '{name}' here, since that name is reserved", key=key, name=name)
        for key, name in symbols.renamed.items()
    ] + [
        N_("the compartment {added} is added, to count which value of {name} is in force", added=x, name=name)
        for name, x in events.switches.items()
    ]
    return values | annotation.get("scenario", {}), notes


def _annotation(model: Element) -> dict[str, Any]:
    """Return what surto's own export adds to a model, or {} for a model from elsewhere.

    "model" and "scenario" hold keys that SBML cannot express, and "names" maps identifiers to surto's names.
    """
    annotation = model.getAnnotation()
    for child in map(annotation.getChild, range(annotation.getNumChildren())) if annotation else ():
        if child.getURI() == ANNOTATION:
            try:
                stored = json.loads(child.getAttrValue("json"))
                return {
                    table: {key: value for key, value in stored[table].items() if key in allowed}
                    for table, allowed in _ANNOTATED.items()
                } | {"names": {key: str(name) for key, name in stored["names"].items()}}
            except (ValueError, KeyError, TypeError, AttributeError):
                cause = N_("surto's annotation of the model is damaged")
                raise SurtoError(cause, hint=N_("Remove it.")) from None
    return {}


def _transitions(reaction: Element, rate: Expression, symbols: Symbols) -> Iterator[tuple[str, str]]:
    """Yield the suffix of the name, and the text, of each transition that a reaction becomes.

    A transition's rate cannot be negative. So a reversible reaction whose `rate` has a minus sign in it
    becomes two, with the suffixes "" and "_back". They take the two terms of a plain difference, or else the
    rate's positive part and its negative part. A reaction that changes no species becomes none.
    """
    left, right = _side(reaction.getListOfReactants(), symbols), _side(reaction.getListOfProducts(), symbols)
    if left == right:
        return
    forward, backward = rate, None
    if reaction.getReversible() and operations(symbols.inline_rules(rate)) & {"-", "neg"}:
        by_sign = call("max", rate, ZERO), call("max", call("neg", rate), ZERO)
        forward, backward = _split_difference(rate, symbols) or by_sign
    yield "", f"{left} -> {right}: {as_text(forward)}".lstrip()
    if backward:
        yield "_back", f"{right} -> {left}: {as_text(backward)}".lstrip()


def _split_difference(rate: Expression, symbols: Symbols) -> tuple[Expression, Expression] | None:
    """Split a net rate c * (a - b) / d into c * a / d and c * b / d, or return None if it has another form.

    The factor c must not depend on any species. The divisor d may.
    """
    if not isinstance(rate, Call) or rate.op not in ("-", "*", "/"):
        return None
    a, b = rate.args
    if rate.op == "-":
        return a, b

    def varies(tree: Expression) -> bool:
        return any(use.name in symbols.species for use in names(symbols.inline_rules(tree)))

    if varies(a) and (rate.op == "/" or not varies(b)) and (terms := _split_difference(a, symbols)):
        return call(rate.op, terms[0], b), call(rate.op, terms[1], b)
    if rate.op == "*" and varies(b) and not varies(a) and (terms := _split_difference(b, symbols)):
        return call("*", a, terms[0]), call("*", a, terms[1])
    return None


def _side(references: Element, symbols: Symbols) -> str:
    """Write a reaction's reactants or products, as in "2 A + B", without boundary or constant species.

    A stoichiometry that is not set, which libSBML gives as NaN, counts as 1.
    """
    counts: dict[str, float] = {}
    for reference in references:
        species = reference.getModel().getSpecies(reference.getSpecies())
        if species is None:
            raise SurtoError(N_("there is no species '{name}'", name=reference.getSpecies()))
        if not (species.getBoundaryCondition() or species.getConstant()):
            name, count = symbols.names[species.getId()], reference.getStoichiometry()
            counts[name] = counts.get(name, 0) + (1 if math.isnan(count) else count)
    for name, count in counts.items():
        if name not in symbols.species:
            raise SurtoError(N_("'{name}' has a rule, so it must be a boundary species", name=name))
        if not 0 <= count < 1000 or count % 1:
            fields = {"name": name, "count": f"{count:g}"}
            cause = N_(
                "the stoichiometry of '{name}' is {count}, and must be a whole number below 1,000", **fields
            )
            raise SurtoError(cause)
    return " + ".join(f"{count:.0f} " * (count > 1) + name for name, count in counts.items() if count)


def _time_unit(model: Element) -> str:
    """Return the name of the model's unit of time, or "time" if it is none that surto knows.

    Level 3 names the unit on the model, and Level 2 calls it "time". Its definition gives its length as
    multiplier * 10**scale seconds, and the scale is clipped so that the power cannot overflow.
    """
    key = model.getTimeUnits() if model.getLevel() == 3 else "time"
    definition = model.getUnitDefinition(key)
    if definition is None or definition.getNumUnits() != 1 or not definition.getUnit(0).isSecond():
        return "second" if key == "second" else "time"
    unit = definition.getUnit(0)
    return _UNIT_BY_SECONDS.get(unit.getMultiplier() * 10.0 ** max(min(unit.getScale(), 99), -99), "time")
