"""What each of an SBML model's identifiers stands for, at any time and at the start."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from surto.errors import SurtoError
from surto.io.sbml.document import refusal
from surto.io.sbml.mathml import ONE, ZERO, Formulas, call
from surto.model.compartment_model import is_free
from surto.model.expression import Expression, Name, Number, evaluate, names, substituted
from surto.model.printing import as_text


def plain(tree: Expression) -> Any:
    """As a scenario holds it."""
    if isinstance(tree, Number):
        return int(tree.value) if tree.value.is_integer() and abs(tree.value) < 1e15 else tree.value
    return as_text(tree)


class Symbols:
    """Species are amounts. All the mappings go by surto's names. `known` are those from its own export."""

    def __init__(self, path: Path, model: Any, known: Mapping[str, str]) -> None:
        self._path, self._model, self.formulas = path, model, Formulas(model, self._meaning)
        self._rules = {rule.getVariable(): rule for rule in model.getListOfRules() if rule.isSetMath()}
        self._firsts = {x.getSymbol(): x for x in model.getListOfInitialAssignments() if x.isSetMath()}
        events = (each for event in model.getListOfEvents() for each in event.getListOfEventAssignments())
        changed = {each.getVariable() for each in events}
        lists = (model.getListOfSpecies(), model.getListOfParameters(), model.getListOfCompartments())
        self._elements = {each.getId(): each for listed in lists for each in listed}
        self._taken, self._open, self.renamed = set(self._elements), list[str](), dict[str, str]()
        self.names = {key: known.get(key) or self._name(key) for key in self._elements}
        for key in (key for key in (*self._rules, *self._firsts, *changed) if key not in self._elements):
            cause = f"'{key}' is assigned to, and is no species, parameter or compartment"
            raise refusal(path, cause, model, "A stoichiometry must be a fixed whole number.")
        self._sizes = {each.getId(): self._size(each, changed) for each in model.getListOfCompartments()}

        self.rules: dict[str, Expression] = {}
        self._given: dict[str, Expression] = {}
        self.species, self.outputs = list[str](), list[str]()
        for key, element in self._elements.items():
            is_species = element.getElementName() == "species"
            if key in self._rules:
                self.rules[self.names[key]] = self.amount(
                    key, self.read(self._rules[key], f"the rule for '{key}'")
                )
                self.outputs += [self.names[key]] * is_species
            elif self._sizes.get(key) != ONE:
                self._given[self.names[key]] = self._first_value(key, element)
                self.species += [self.names[key]] * is_species
        self.changed = {self.names[key] for key in changed} - {*self.species}
        """The parameters that events assign to."""
        self._moving = {*self.species, *self.changed, *self.rules}
        self.starts = {name: self.at_start(tree, (name,)) for name, tree in self._given.items()}

    def fresh(self, wanted: str) -> str:
        """A name that nothing else has."""
        while wanted in self._taken or not is_free(wanted):
            wanted += "_"
        self._taken.add(wanted)
        return wanted

    def read(self, element: Any, where: str, own: Mapping[str, Expression] | None = None) -> Expression:
        """The formula of one that has math."""
        with self.locating(element, where):
            if element is None or not element.isSetMath():
                raise SurtoError("a formula is missing")
            tree = self.formulas.tree(element.getMath(), own or {})
            as_text(tree)
            return tree

    def amount(self, key: str, value: Expression) -> Expression:
        """From what the symbol stands for, which may be a concentration."""
        return call("*", value, self._volume(key))

    def opened(self, tree: Expression, within: tuple[str, ...] = ()) -> Expression:
        """With no variable of a rule."""
        return self._replaced(tree, self.rules, set(self.rules), within)

    def at_start(self, tree: Expression, within: tuple[str, ...] = ()) -> Expression:
        """In terms of the parameters that never change."""
        return substituted(self._replaced(tree, self._given | self.rules, self._moving, within), {"t": ZERO})

    def value(self, tree: Expression) -> float:
        """At the start."""
        every = self._given | self.rules
        return float(evaluate(self._replaced(tree, every, set(every), ()), {"t": 0.0}))

    @contextmanager
    def locating(self, element: Any, where: str) -> Iterator[None]:
        try:
            yield
        except SurtoError as error:
            if error.place:
                raise
            raise refusal(
                self._path, f"{error.cause}, in {where}", element or self._model, error.hint
            ) from None

    def _replaced(
        self, tree: Expression, trees: Mapping[str, Expression], chosen: set[str], within: tuple[str, ...]
    ) -> Expression:
        found = {}
        for name in {use.name for use in names(tree)} & chosen:
            if name in within:
                raise SurtoError(f"values are defined in a circle: {' -> '.join((*within, name))}")
            found[name] = self._replaced(trees[name], trees, chosen, (*within, name))
        as_text(tree := substituted(tree, found))
        return tree

    def _name(self, key: str) -> str:
        if not is_free(key):
            self.renamed[key] = self.fresh(key)
        return self.renamed.get(key, key)

    def _size(self, compartment: Any, changed: set[str]) -> Expression:
        key = compartment.getId()
        if key in self._rules or key in changed:
            cause = f"the size of compartment '{key}' changes, which surto does not support"
            raise refusal(self._path, cause, compartment)
        is_one = key not in self._firsts and (not compartment.isSetSize() or compartment.getSize() == 1)
        return ONE if is_one else Name(self.names[key])

    def _home(self, species: Any) -> Expression:
        if species.getCompartment() not in self._sizes:
            raise refusal(self._path, f"species '{species.getId()}' is in no known compartment", species)
        return self._sizes[species.getCompartment()]

    def _volume(self, key: str) -> Expression:
        element = self._elements[key]
        if element.getElementName() != "species" or element.getHasOnlySubstanceUnits():
            return ONE
        size = self._home(element)
        return ONE if self._elements[element.getCompartment()].getSpatialDimensionsAsDouble() == 0 else size

    def _first_value(self, key: str, element: Any) -> Expression:
        if key in self._firsts:
            return self.amount(key, self.read(self._firsts[key], f"the initial assignment to '{key}'"))
        kind, factor = element.getElementName(), ONE
        if kind == "species" and element.isSetInitialConcentration():
            value, factor = element.getInitialConcentration(), self._home(element)  # type: ignore[assignment]
        else:
            field = {"species": "InitialAmount", "parameter": "Value", "compartment": "Size"}[kind]
            value = getattr(element, f"get{field}")() if getattr(element, f"isSet{field}")() else math.nan
        if not math.isfinite(value):
            raise refusal(self._path, f"{kind} '{key}' has no finite value at the start", element)
        return call("*", Number(value), factor)

    def _meaning(self, key: str) -> Expression:
        if key in self._sizes:
            return self._sizes[key]
        if key in self._elements:
            return call("/", Name(self.names[key]), self._volume(key))
        if (reaction := self._model.getReaction(key)) is None or key in self._open:
            raise SurtoError(
                f"the name '{key}' is {'defined by itself' if reaction else 'not a known symbol'}"
            )
        self._open.append(key)
        law = reaction.getKineticLaw()
        found = self.read(
            law, f"reaction '{key}'", {name: Number(x) for name, x in self.locals_of(law).items()}
        )
        self._open.pop()
        return found

    def locals_of(self, law: Any) -> dict[str, float]:
        listed = law and (
            law.getListOfLocalParameters() if law.getLevel() == 3 else law.getListOfParameters()
        )
        for each in (
            each for each in listed or () if not (each.isSetValue() and math.isfinite(each.getValue()))
        ):
            raise refusal(self._path, f"local parameter '{each.getId()}' has no finite value", each)
        return {each.getId(): each.getValue() for each in listed or ()}
