"""An SBML model's reactions, and all its parts together as a scenario's keys."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from surto.errors import SurtoError
from surto.io.sbml.document import ANNOTATED_KEYS, ANNOTATION, opened
from surto.io.sbml.events import Events
from surto.io.sbml.mathml import ZERO, call
from surto.io.sbml.symbols import Symbols, plain
from surto.model.expression import Call, Expression, Name, Number, added, names, operations
from surto.model.printing import as_text

END = 100  # SBML has no time span

_SECONDS = {1: "second", 60: "minute", 3600: "hour", 86400: "day", 604800: "week"}


def read_sbml(path: Path) -> tuple[dict[str, Any], list[str]]:
    """With notes on what was renamed or added."""
    document = opened(path)  # which owns the model's memory
    try:
        return _scenario(path, document.getModel())
    except RecursionError:
        raise SurtoError("the formulas are nested too deeply", place=str(path)) from None
    except SurtoError as error:
        error.place = error.place or str(path)
        raise


def _scenario(path: Path, model: Any) -> tuple[dict[str, Any], list[str]]:
    own = _annotation(model)
    symbols = Symbols(path, model, own.get("names", {}))
    parameters = {name: tree for name, tree in symbols.starts.items() if name not in symbols.species}
    parameters |= symbols.rules
    transitions: dict[str, str] = {}
    for reaction in model.getListOfReactions():
        key, law, local = reaction.getId(), reaction.getKineticLaw(), dict[str, Expression]()
        for name, value in symbols.locals_of(law).items():
            local[name] = Name(fresh := symbols.fresh(f"{key}_{name}"))
            parameters[fresh] = Number(value)
        with symbols.locating(reaction, f"reaction '{key}'"):
            rate = symbols.read(law or None, f"reaction '{key}'", local)
            for suffix, text in _directions(reaction, rate, symbols):
                name = own.get("names", {}).get(key, key) + suffix
                transitions[name + "_" * bool(suffix and model.getReaction(name))] = text
    if not transitions:
        raise SurtoError("the model has no reaction that changes a species")
    events = Events(model, symbols, set(transitions))
    compartments = [*symbols.species, *events.switches.values()]
    if parameters.get("N") == added([Name(name) for name in compartments]):  # which is what N means anyway
        del parameters["N"]
    values = {
        "title": model.getName() or ("" if own else model.getId()),
        "model": {"compartments": compartments, "transitions": transitions, **own.get("model", {})},
        "parameters": {name: plain(tree) for name, tree in (parameters | events.parameters).items()},
        "initial": {
            name: plain(symbols.starts[name]) for name in symbols.species if symbols.starts[name] != ZERO
        },
        "time": {"end": END, "unit": _unit(model)},
        "interventions": events.interventions,
        "outputs": symbols.outputs,
    }
    notes = [
        f"SBML's '{key}' is called '{name}' here, since that name is reserved"
        for key, name in symbols.renamed.items()
    ]
    notes += [
        f"the compartment {x} is added, to count which value of {name} is in force"
        for name, x in events.switches.items()
    ]
    return values | own.get("scenario", {}), notes


def _annotation(model: Any) -> dict[str, Any]:
    """What surto's own export adds: the infected, the time span, and names that SBML cannot hold."""
    annotation = model.getAnnotation()
    for child in map(annotation.getChild, range(annotation.getNumChildren())) if annotation else ():
        if child.getURI() == ANNOTATION:
            try:
                found = json.loads(child.getAttrValue("json"))
                kept = {
                    "model": ANNOTATED_KEYS,
                    "scenario": ("time", "outbreak_threshold", "round_counts", "outputs"),
                }
                tables = {
                    name: {key: x for key, x in found[name].items() if key in keys}
                    for name, keys in kept.items()
                }
                return tables | {"names": {key: str(name) for key, name in found["names"].items()}}
            except (ValueError, KeyError, TypeError, AttributeError):
                raise SurtoError("surto's annotation of the model is damaged", hint="Remove it.") from None
    return {}


def _directions(reaction: Any, rate: Expression, symbols: Symbols) -> Iterator[tuple[str, str]]:
    """A reversible one gives two transitions, with these endings to their names."""
    left, right = (
        _side(each, symbols) for each in (reaction.getListOfReactants(), reaction.getListOfProducts())
    )
    if left == right:
        return
    forward, backward = rate, None
    if reaction.getReversible() and operations(symbols.opened(rate)) & {"-", "neg"}:
        forward, backward = _halves(rate, symbols) or (
            call("max", rate, ZERO),
            call("max", call("neg", rate), ZERO),
        )
    yield "", f"{left} -> {right}: {as_text(forward)}".lstrip()
    if backward:
        yield "_back", f"{right} -> {left}: {as_text(backward)}".lstrip()


def _halves(rate: Expression, symbols: Symbols) -> tuple[Expression, Expression] | None:
    """Of a difference, which may have constant factors and any divisor."""
    if not isinstance(rate, Call) or rate.op not in ("-", "*", "/"):
        return None
    a, b = rate.args
    if rate.op == "-":
        return a, b

    def reads_species(tree: Expression) -> bool:
        return any(use.name in symbols.species for use in names(symbols.opened(tree)))

    if reads_species(a) and (rate.op == "/" or not reads_species(b)) and (found := _halves(a, symbols)):
        return call(rate.op, found[0], b), call(rate.op, found[1], b)
    if rate.op == "*" and reads_species(b) and not reads_species(a) and (found := _halves(b, symbols)):
        return call("*", a, found[0]), call("*", a, found[1])
    return None


def _side(references: Any, symbols: Symbols) -> str:
    """Reactions change no boundary or constant species."""
    counts: dict[str, float] = {}
    for each in references:
        species = each.getModel().getSpecies(each.getSpecies())
        if species is None:
            raise SurtoError(f"there is no species '{each.getSpecies()}'")
        if not (species.getBoundaryCondition() or species.getConstant()):
            name, count = symbols.names[species.getId()], each.getStoichiometry()
            counts[name] = counts.get(name, 0) + (1 if math.isnan(count) else count)
    for name, count in counts.items():
        if name not in symbols.species:
            raise SurtoError(f"'{name}' has a rule, so it must be a boundary species")
        if not 0 <= count < 1000 or count % 1:
            raise SurtoError(
                f"the stoichiometry of '{name}' is {count:g}, and must be a whole number below 1,000"
            )
    return " + ".join(f"{count:.0f} " * (count > 1) + name for name, count in counts.items() if count)


def _unit(model: Any) -> str:
    key = model.getTimeUnits() if model.getLevel() == 3 else "time"
    definition = model.getUnitDefinition(key)
    if definition is None or definition.getNumUnits() != 1 or not definition.getUnit(0).isSecond():
        return "second" if key == "second" else "time"
    unit = definition.getUnit(0)
    return _SECONDS.get(unit.getMultiplier() * 10.0 ** max(min(unit.getScale(), 99), -99), "time")
