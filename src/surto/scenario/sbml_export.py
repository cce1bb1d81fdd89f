"""A scenario as SBML Level 3 Version 2, in one compartment of size 1 and with every species an amount."""

import json
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from functools import reduce
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from surto.errors import SurtoError, printable
from surto.io.sbml.document import ANNOTATED_KEYS, ANNOTATION, libsbml
from surto.io.sbml.mathml import CHAINED, PLAIN, RELATIONS, ZERO, call
from surto.model.expression import Call, Expression, Name, Number, added, names, substituted
from surto.model.parser import normal
from surto.model.schedule import Move
from surto.scenario.quantities import parsed
from surto.scenario.resolved import ResolvedScenario

_KINDS = {op: kind for kind, op in (PLAIN | CHAINED | RELATIONS).items()}
_KINDS |= {"-": "MINUS", "neg": "MINUS", "/": "DIVIDE", "**": "FUNCTION_POWER", "sqrt": "FUNCTION_ROOT"}
_TRUTHS = (*RELATIONS.values(), "and", "or", "not")
_MOST_EVENTS = 2000
_TIME = Name("t")

Assignments = Mapping[str, Expression]


def is_own(path: Path) -> bool:
    with path.open("rb") as file:
        return ANNOTATION.encode() in file.read(4000)


def as_sbml(scenario: ResolvedScenario) -> str:
    with scenario.locating():
        for name in ("groups", "patches", "space", "network", "stays"):
            if name in scenario.values:
                raise SurtoError(f"SBML cannot hold [{name}]", key=(name,), hint="Leave that table out.")
        if scenario.system.start:
            raise SurtoError("SBML's time starts at 0, and the scenario's does not", key=("time", "start"))
        return _Writer(scenario).text()


class _Writer:
    def __init__(self, scenario: ResolvedScenario) -> None:
        self._scenario, self._system, self._library = scenario, scenario.system, libsbml()
        self._document = self._library.SBMLDocument(3, 2)
        self._model, self._ids = self._document.createModel(), dict[tuple[str, str], str]()

    def text(self) -> str:
        scenario, model = self._scenario, self._model
        for name in (*scenario.model.compartments, *map(normal, scenario.parameters)):  # these keep their own
            self._id(name)
        _set(model, Id=self._id("outbreak", "model"), Name=printable(scenario.title))
        _set(
            model.createCompartment(),
            Id=self._id("population", "place"),
            Size=1,
            SpatialDimensions=3,
            Constant=True,
        )
        self._species()
        self._parameters()
        self._reactions()
        for count, (name, trigger, values, at_start) in enumerate(self._events()):
            if count == _MOST_EVENTS:
                raise SurtoError(
                    f"the interventions make more than {_MOST_EVENTS:,} events", key=("interventions",)
                )
            event = _set(model.createEvent(), Id=self._id(name, str(count)), UseValuesFromTriggerTime=False)
            _set(
                event.createTrigger(),
                Math=self._math(trigger, True),
                InitialValue=not at_start,
                Persistent=True,
            )
            _set(event.createPriority(), Math=self._math(Number(-float(count))))
            for target, value in values.items():
                _set(event.createEventAssignment(), Variable=self._id(target), Math=self._math(value))
        table, kept = (
            scenario.model.to_table(defaults=False),
            ("time", "outbreak_threshold", "round_counts", "outputs"),
        )
        own = {
            "model": {key: table[key] for key in ANNOTATED_KEYS if key in table},
            "scenario": {key: scenario.values[key] for key in kept if key in scenario.values},
            "names": {
                key: name
                for (name, kind), key in self._ids.items()
                if key != name and (kind == "reaction" or not (kind or " " in name))
            },
        }
        model.setAnnotation(
            f'<surto:scenario xmlns:surto="{ANNOTATION}" json={quoteattr(json.dumps(own, default=str))}/>'
        )
        return self._library.writeSBMLToString(self._document)

    def _id(self, name: str, kind: str = "") -> str:
        """All kinds share one space of identifiers, in ASCII."""
        if (name, kind) not in self._ids:
            letters = (
                c if c.isascii() else unicodedata.name(c, "x").split()[-1].lower()
                for c in unicodedata.normalize("NFKD", name)
                if not unicodedata.combining(c)
            )
            key = re.sub(r"\W|^(?=\d)", "_", "".join(letters))
            while key in self._ids.values():
                key += "_"
            self._ids[name, kind] = key
        return self._ids[name, kind]

    def _species(self) -> None:
        given = {normal(name): value for name, value in self._scenario.initial.items()}
        for name, count in zip(self._scenario.model.compartments, self._system.initial.tolist(), strict=True):
            species = _set(self._model.createSpecies(), Id=self._id(name), Name=name, InitialAmount=count)
            _set(species, Compartment=self._id("population", "place"), HasOnlySubstanceUnits=True)
            _set(species, BoundaryCondition=False, Constant=False)
            self._first(name, given.get(name, 0))

    def _first(self, name: str, given: Any) -> None:
        if isinstance(given, str):
            tree = substituted(parsed(given, ()), self._bases)
            _set(self._model.createInitialAssignment(), Symbol=self._id(name), Math=self._math(tree))

    @property
    def _bases(self) -> dict[str, Expression]:
        """For a parameter that an intervention changes, or that follows one: its value with none."""
        return {name: Name(f"{name} base") for name in self._system.varying if name in self._system.constants}

    def _parameters(self) -> None:
        system, bases = self._system, self._bases
        for name, given in ((normal(name), given) for name, given in self._scenario.parameters.items()):
            if name in system.constants:
                own = f"{name} base" if name in bases else name
                _set(
                    self._model.createParameter(),
                    Id=self._id(own),
                    Value=system.constants[name],
                    Constant=True,
                )
                self._first(own, given)
        for name, value in system.schedule.controls(0.0).items():
            _set(self._model.createParameter(), Id=self._id(name), Value=float(value), Constant=False)
        rules = {
            name: substituted(tree, {name: bases.get(name, ZERO)}) for name, tree in system.varying.items()
        }
        if "N" not in (*system.constants, *rules, *system.model.compartments):
            rules["N"] = added([Name(name) for name in system.model.compartments])
        for name, tree in rules.items():
            _set(self._model.createParameter(), Id=self._id(name), Constant=False)
            _set(self._model.createAssignmentRule(), Variable=self._id(name), Math=self._math(tree))

    def _reactions(self) -> None:
        compartments = self._scenario.model.compartments
        for each in self._scenario.model.transitions:
            reaction = _set(
                self._model.createReaction(), Id=self._id(each.name, "reaction"), Reversible=False
            )
            reads = {use.name for use in names(each.rate)}
            for name, takes, gives in zip(compartments, each.takes, each.gives, strict=True):
                for count, create in ((takes, reaction.createReactant), (gives, reaction.createProduct)):
                    if count:
                        _set(create(), Species=self._id(name), Stoichiometry=count, Constant=True)
                if name in reads and not (takes or gives):
                    _set(reaction.createModifier(), Species=self._id(name))
            _set(reaction.createKineticLaw(), Math=self._math(each.rate))

    def _events(self) -> Iterator[tuple[str, Expression, Assignments, bool]]:
        """In the order in which they act at one time."""
        schedule, end = self._system.schedule, self._system.end
        controls = schedule.controls(0.0)
        for t in schedule.breaks(0.0, np.finfo(float).max)[1:-1].tolist() if schedule.effects else ():
            before, controls = controls, schedule.controls(t)
            if changed := {name: Number(float(x)) for name, x in controls.items() if x != before[name]}:
                yield f"change {t:g}", _from(t), changed, True
        for move in (move for move in schedule.moves if move.when is None):
            yield from (
                (move.name, _from(t), self._moved(move), True) for t in move.times_within(0, end).tolist()
            )
        infected = {"prevalence": added([Name(name) for name in self._system.model.infected] or [ZERO])}
        for move in schedule.triggers:
            tests, values = [substituted(move.when or ZERO, self._bases | infected)], dict(self._moved(move))
            tests += [_from(move.start)] * math.isfinite(move.start)
            tests += [call("<", _TIME, Number(float(move.end)))] * math.isfinite(move.end)
            if move.once:
                done = f"{move.name} done"
                _set(self._model.createParameter(), Id=self._id(done), Value=0, Constant=False)
                tests, values[done] = [*tests, call("<", Name(done), Number(0.5))], Number(1.0)
            yield move.name, reduce(lambda a, b: call("and", a, b), tests), values, move.at_start

    def _moved(self, move: Move) -> Assignments:
        counts = [Name(name) for name in self._system.model.compartments]
        if move.resets:
            return {counts[k].name: substituted(tree, self._bases) for k, tree in move.resets}
        people: Expression = Number(float(move.amount))
        if move.source is not None:
            people = call("*" if move.is_fraction else "min", people, counts[move.source])
        sides = ((move.source, "-"), (move.target, "+"))
        return {counts[k].name: call(op, counts[k], people) for k, op in sides if k is not None}

    def _math(self, tree: Expression, as_truth: bool = False) -> Any:
        """MathML keeps truths and numbers apart."""
        if as_truth and not (isinstance(tree, Call) and tree.op in _TRUTHS):
            tree = Call("!=", (tree, ZERO))
        if isinstance(tree, Number):
            node = self._node("CONSTANT_PI" if tree.value == math.pi else "REAL")
            return node if tree.value == math.pi else _set(node, Value=float(tree.value))
        if isinstance(tree, Name):
            return (
                _set(self._node("NAME_TIME"), Name="time")
                if tree == _TIME
                else _set(self._node("NAME"), Name=self._id(tree.name))
            )
        if tree.op in _TRUTHS and not as_truth:
            tree = Call("where", (tree, Number(1.0), ZERO))
        if tree.op == "where":
            test, yes, no = tree.args
            return self._node("FUNCTION_PIECEWISE", self._math(yes), self._math(test, True), self._math(no))
        args = (Number(2.0), *tree.args) if tree.op == "sqrt" else tree.args
        return self._node(
            _KINDS[tree.op], *(self._math(arg, tree.op in ("and", "or", "not")) for arg in args)
        )

    def _node(self, kind: str, *children: Any) -> Any:
        node = self._library.ASTNode(getattr(self._library, f"AST_{kind}"))
        for child in children:
            node.addChild(child)
        return node


def _from(t: float) -> Expression:
    return call("<=", Number(float(t)), _TIME) if math.isfinite(t) else ZERO


def _set(element: Any, **fields: Any) -> Any:
    for name, value in fields.items():
        getattr(element, f"set{name}")(value)
    return element
