"""Writes a scenario as SBML Level 3 Version 2.

Each of the model's compartments becomes a species, measured as an amount, in one SBML compartment of size 1.
Transitions become reactions, and interventions become events. An annotation holds what SBML cannot express,
such as the time span, so that surto can read the scenario back.
"""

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
from surto.locale import N_
from surto.model.expression import Call, Expression, Name, Number, added, names, substituted
from surto.model.parser import normalise_name
from surto.model.schedule import Move
from surto.scenario.quantities import parsed
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.schema import STRUCTURE_TABLES

_NODE_TYPES = {op: kind for kind, op in (PLAIN | CHAINED | RELATIONS).items()}
_NODE_TYPES |= {"-": "MINUS", "neg": "MINUS", "/": "DIVIDE", "**": "FUNCTION_POWER", "sqrt": "FUNCTION_ROOT"}
_BOOLEAN_OPS = (*RELATIONS.values(), "and", "or", "not")
_MOST_EVENTS = 2000
_TIME = Name("t")

Assignments = Mapping[str, Expression]


def is_own(path: Path) -> bool:
    """Return whether surto wrote this SBML file, and so may overwrite it.

    It looks for the namespace of surto's annotation in the first 4,000 bytes.
    """
    with path.open("rb") as file:
        return ANNOTATION.encode() in file.read(4000)


def as_sbml(scenario: ResolvedScenario) -> str:
    """Return the scenario as the text of an SBML file.

    It must start at t = 0, and have no [groups], [patches], [space], [network], [stays] or [drift].
    """
    with scenario.locating():
        for name in (*STRUCTURE_TABLES, "drift"):
            if name in scenario.values:
                hint = N_("Leave that table out.")
                raise SurtoError(N_("SBML cannot hold [{table}]", table=name), key=(name,), hint=hint)
        if scenario.system.start:
            cause = N_("SBML's time starts at 0, and the scenario's does not")
            raise SurtoError(cause, key=("time", "start"))
        return _Writer(scenario).text()


class _Writer:
    """Builds one document with libSBML, whose objects have no type annotations."""

    def __init__(self, scenario: ResolvedScenario) -> None:
        self._scenario, self._system, self._libsbml = scenario, scenario.system, libsbml()
        self._document = self._libsbml.SBMLDocument(3, 2)
        self._model, self._ids = self._document.createModel(), dict[tuple[str, str], str]()

    def text(self) -> str:
        """Fill the document, and return it as XML."""
        scenario, model = self._scenario, self._model
        for name in (*scenario.model.compartments, *map(normalise_name, scenario.parameters)):
            self._id(name)  # The user's own names get the first choice of identifiers.
        _set(model, Id=self._id("outbreak", "model"), Name=printable(scenario.title))
        population = self._id("population", "place")
        _set(model.createCompartment(), Id=population, Size=1, SpatialDimensions=3, Constant=True)
        self._add_species()
        self._add_parameters()
        self._add_reactions()
        self._add_events()
        annotation = quoteattr(json.dumps(self._annotation(), default=str))
        model.setAnnotation(f'<surto:scenario xmlns:surto="{ANNOTATION}" json={annotation}/>')
        return str(self._libsbml.writeSBMLToString(self._document))

    def _add_events(self) -> None:
        """Add the interventions as events, with priorities that keep their order.

        SBML fires the highest priority first, so each event's is minus its position. An event computes its
        values when it fires, after the earlier ones have acted. A trigger fires on turning true, so its
        initial value is false if it may fire at t = 0.
        """
        for count, (name, trigger, values, at_start) in enumerate(self._events()):
            if count == _MOST_EVENTS:
                cause = N_("the interventions make more than {most:,} events", most=_MOST_EVENTS)
                raise SurtoError(cause, key=("interventions",))
            event, event_id = self._model.createEvent(), self._id(name, str(count))
            _set(event, Id=event_id, UseValuesFromTriggerTime=False)
            condition = self._math(trigger, as_boolean=True)
            _set(event.createTrigger(), Math=condition, InitialValue=not at_start, Persistent=True)
            _set(event.createPriority(), Math=self._math(Number(-float(count))))
            for target, value in values.items():
                _set(event.createEventAssignment(), Variable=self._id(target), Math=self._math(value))

    def _annotation(self) -> dict[str, object]:
        """Return the keys that SBML cannot express, and the original name of each identifier that differs.

        Only the user's names are listed: those of reactions, and those with no `kind` (see `_id`), which are
        the species and the parameters. A name with a space in it is a parameter that surto added.
        """
        table, values = self._scenario.model.to_table(defaults=False), self._scenario.values
        kept = ("time", "outbreak_threshold", "round_counts", "outputs")
        return {
            "model": {key: table[key] for key in ANNOTATED_KEYS if key in table},
            "scenario": {key: values[key] for key in kept if key in values},
            "names": {
                key: name
                for (name, kind), key in self._ids.items()
                if key != name and (kind == "reaction" or not (kind or " " in name))
            },
        }

    def _id(self, name: str, kind: str = "") -> str:
        """Return the SBML identifier for a name, which is ASCII (β becomes beta) and unique in the document.

        `kind` tells apart things that have the same name, such as a parameter and a reaction. Accents are
        dropped, and any other character outside ASCII becomes the last word of its Unicode name. An
        underscore replaces what an identifier cannot hold, precedes a first digit, and is appended until the
        identifier is unique.
        """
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

    def _add_species(self) -> None:
        """Add a species for each of the model's compartments, as an amount that starts at its count."""
        initial = {normalise_name(name): value for name, value in self._scenario.initial.items()}
        for name, count in zip(self._scenario.model.compartments, self._system.initial.tolist(), strict=True):
            species = _set(self._model.createSpecies(), Id=self._id(name), Name=name, InitialAmount=count)
            _set(species, Compartment=self._id("population", "place"), HasOnlySubstanceUnits=True)
            _set(species, BoundaryCondition=False, Constant=False)
            self._initial_assignment(name, initial.get(name, 0))

    def _initial_assignment(self, name: str, value: object) -> None:
        """If a value was written as an expression, keep that formula as an initial assignment."""
        if isinstance(value, str):
            tree = substituted(parsed(value, ()), self._baselines)
            _set(self._model.createInitialAssignment(), Symbol=self._id(name), Math=self._math(tree))

    @property
    def _baselines(self) -> dict[str, Expression]:
        """For each constant that an intervention changes, even indirectly, the name of its base value."""
        return {name: Name(f"{name} base") for name in self._system.varying if name in self._system.constants}

    def _add_parameters(self) -> None:
        """Add the constants, the controls that events set, and an assignment rule for whatever varies.

        A constant that an intervention changes becomes two parameters: the constant "NAME base", and NAME,
        whose rule uses that base. The controls are the schedule's values that say how each intervention acts
        at the time; they start as they are at t = 0. Unless the scenario defines N, it gets a rule as the sum
        of the compartments.
        """
        system, bases = self._system, self._baselines
        for written, value in self._scenario.parameters.items():
            if (name := normalise_name(written)) in system.constants:
                constant = f"{name} base" if name in bases else name
                self._add_parameter(constant, Value=system.constants[name], Constant=True)
                self._initial_assignment(constant, value)
        for name, value in system.schedule.controls(0.0).items():
            self._add_parameter(name, Value=float(value), Constant=False)
        rules = {x: substituted(tree, {x: bases.get(x, ZERO)}) for x, tree in system.varying.items()}
        if "N" not in (*system.constants, *rules, *system.model.compartments):
            rules["N"] = added([Name(name) for name in system.model.compartments])
        for name, tree in rules.items():
            self._add_parameter(name, Constant=False)
            _set(self._model.createAssignmentRule(), Variable=self._id(name), Math=self._math(tree))

    def _add_parameter(self, name: str, **fields: object) -> None:
        _set(self._model.createParameter(), Id=self._id(name), **fields)

    def _add_reactions(self) -> None:
        """Add a reaction for each transition. A compartment that only its rate reads is a modifier."""
        compartments = self._scenario.model.compartments
        for transition in self._scenario.model.transitions:
            reaction = self._model.createReaction()
            _set(reaction, Id=self._id(transition.name, "reaction"), Reversible=False)
            reads = {use.name for use in names(transition.rate)}
            for name, takes, gives in zip(compartments, transition.takes, transition.gives, strict=True):
                for count, create in ((takes, reaction.createReactant), (gives, reaction.createProduct)):
                    if count:
                        _set(create(), Species=self._id(name), Stoichiometry=count, Constant=True)
                if name in reads and not (takes or gives):
                    _set(reaction.createModifier(), Species=self._id(name))
            _set(reaction.createKineticLaw(), Math=self._math(transition.rate))

    def _events(self) -> Iterator[tuple[str, Expression, Assignments, bool]]:
        """Yield each event's name, trigger and assignments, and whether it may fire at t = 0.

        They come in the order in which simultaneous events act: changes of parameters, moves at fixed times,
        and then moves on a condition. Parameters change by new values of the schedule's controls, at each
        break, which is a time when the schedule changes. In a condition, "prevalence" is written out as the
        sum of the infected. A move with `once` gets a parameter "NAME done", which it sets from 0 to 1;
        testing that it is below 0.5 tells the two apart.
        """
        schedule, end = self._system.schedule, self._system.end
        controls = schedule.controls(0.0)
        for t in schedule.breaks(0.0, np.finfo(float).max)[1:-1].tolist() if schedule.effects else ():
            before, controls = controls, schedule.controls(t)
            if changed := {name: Number(float(x)) for name, x in controls.items() if x != before[name]}:
                yield f"change {t:g}", _time_reached(t), changed, True
        for move in (move for move in schedule.moves if move.when is None):
            for t in move.times_within(0, end).tolist():
                yield move.name, _time_reached(t), self._assignments(move), True
        infected = {"prevalence": added([Name(name) for name in self._system.model.infected] or [ZERO])}
        for move in schedule.triggers:
            tests = [substituted(move.when or ZERO, self._baselines | infected)]
            values = dict(self._assignments(move))
            tests += [_time_reached(move.start)] * math.isfinite(move.start)
            tests += [call("<", _TIME, Number(float(move.end)))] * math.isfinite(move.end)
            if move.once:
                done = f"{move.name} done"
                self._add_parameter(done, Value=0, Constant=False)
                tests, values[done] = [*tests, call("<", Name(done), Number(0.5))], Number(1.0)
            yield move.name, reduce(lambda a, b: call("and", a, b), tests), values, move.at_start

    def _assignments(self, move: Move) -> Assignments:
        """Return the formula of the new count of each compartment that a move or a reset changes.

        A move takes its fraction of the source, or its count, but never more people than are there.
        """
        counts = [Name(name) for name in self._system.model.compartments]
        if move.resets:
            return {counts[k].name: substituted(tree, self._baselines) for k, tree in move.resets}
        people: Expression = Number(float(move.amount))
        if move.source is not None:
            people = call("*" if move.is_fraction else "min", people, counts[move.source])
        sides = ((move.source, "-"), (move.target, "+"))
        return {counts[k].name: call(op, counts[k], people) for k, op in sides if k is not None}

    def _math(self, tree: Expression, as_boolean: bool = False) -> Any:
        """Convert a tree to a libSBML node that gives a number, or a Boolean if `as_boolean`.

        In surto a condition is worth 1 or 0, whereas MathML keeps the two types apart and needs conversions.
        MathML's root takes its degree first, which is 2 for `sqrt`.
        """
        if as_boolean and not (isinstance(tree, Call) and tree.op in _BOOLEAN_OPS):
            tree = Call("!=", (tree, ZERO))
        if isinstance(tree, Number):
            node = self._node("CONSTANT_PI" if tree.value == math.pi else "REAL")
            return node if tree.value == math.pi else _set(node, Value=float(tree.value))
        if tree == _TIME:
            return _set(self._node("NAME_TIME"), Name="time")
        if isinstance(tree, Name):
            return _set(self._node("NAME"), Name=self._id(tree.name))
        if tree.op in _BOOLEAN_OPS and not as_boolean:
            tree = Call("where", (tree, Number(1.0), ZERO))
        if tree.op == "where":
            test, yes, no = tree.args
            return self._node("FUNCTION_PIECEWISE", self._math(yes), self._math(test, True), self._math(no))
        args = (Number(2.0), *tree.args) if tree.op == "sqrt" else tree.args
        children = (self._math(arg, tree.op in ("and", "or", "not")) for arg in args)
        return self._node(_NODE_TYPES[tree.op], *children)

    def _node(self, kind: str, *children: Any) -> Any:
        """Return a libSBML node of the type `AST_<kind>`, such as `AST_MINUS`, with these children."""
        node = self._libsbml.ASTNode(getattr(self._libsbml, f"AST_{kind}"))
        for child in children:
            node.addChild(child)
        return node


def _time_reached(t: float) -> Expression:
    """Return the condition that the time is at least t. For an infinite t, it is never true."""
    return call("<=", Number(float(t)), _TIME) if math.isfinite(t) else ZERO


def _set(element: Any, **fields: object) -> Any:
    """Call a libSBML element's setters, such as `setId` for `Id=`, and return the element."""
    for name, value in fields.items():
        getattr(element, f"set{name}")(value)
    return element
