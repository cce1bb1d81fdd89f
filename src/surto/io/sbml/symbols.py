"""Resolves each identifier of an SBML model to an expression, both at any time and at the start."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from surto.errors import SurtoError
from surto.io.sbml.document import Element, error_at
from surto.io.sbml.mathml import ONE, ZERO, FormulaConverter, call
from surto.locale import N_, Message
from surto.model.compartment_model import is_unreserved
from surto.model.expression import Expression, Name, Number, evaluate, names, substituted
from surto.model.printing import as_text


def scenario_value(tree: Expression) -> float | str:
    """Return an expression as a scenario holds it: as an integer or a float if it is one, or else as text.

    A whole number of 1e15 or more in size stays a float.
    """
    if isinstance(tree, Number):
        return int(tree.value) if tree.value.is_integer() and abs(tree.value) < 1e15 else tree.value
    return as_text(tree)


class Symbols:
    """The symbol table of an SBML model: its species, parameters and compartments.

    A `key` is an SBML identifier, and a `name` is what surto calls it. `exported_names` maps keys to names
    for a file that surto wrote. An SBML compartment is a container with a size; it is the species that become
    surto's compartments. Their values are always amounts, never concentrations.

    Attributes:
        names: The name of each key.
        renamed: The new name of each key that is a reserved word in surto.
        species: The names of the species that have no assignment rule.
        outputs: The names of the species that have one.
        rules: The expression of each assignment rule, by name.
        changed: The names of the parameters that events assign to.
        initial: The value at the start of each name that has no rule, in terms of constant parameters.
    """

    def __init__(self, path: Path, model: Element, exported_names: Mapping[str, str]) -> None:
        """Name every element, and read its assignment rule or else its declared value at the start.

        An SBML compartment of size 1 drops out of the formulas, and so gets no value. In `initial`,
        everything that varies over time is replaced by its own value at time 0, and constant parameters stay
        as names.
        """
        self._path, self._model, self._converter = path, model, FormulaConverter(model, self._resolve)
        rules = {rule.getVariable(): rule for rule in model.getListOfRules() if rule.isSetMath()}
        self._assignments = {x.getSymbol(): x for x in model.getListOfInitialAssignments() if x.isSetMath()}
        events = model.getListOfEvents()
        changed = {x.getVariable() for event in events for x in event.getListOfEventAssignments()}
        elements = (*model.getListOfSpecies(), *model.getListOfParameters(), *model.getListOfCompartments())
        self._elements = {element.getId(): element for element in elements}
        self._taken, self._resolving = set(self._elements), list[str]()
        reserved = [key for key in self._elements if not exported_names.get(key) and not is_unreserved(key)]
        self.renamed = {key: self.unique_name(key) for key in reserved}
        self.names = {key: exported_names.get(key) or self.renamed.get(key, key) for key in self._elements}
        for key in (key for key in (*rules, *self._assignments, *changed) if key not in self._elements):
            cause = N_("'{name}' is assigned to, and is no species, parameter or compartment", name=key)
            raise error_at(path, cause, model, N_("A stoichiometry must be a fixed whole number."))
        self._sizes = {x.getId(): self._size(x, {*rules, *changed}) for x in model.getListOfCompartments()}

        self.rules, self._declared = dict[str, Expression](), dict[str, Expression]()
        self.species, self.outputs = list[str](), list[str]()
        for key, element in self._elements.items():
            name, is_species = self.names[key], element.getElementName() == "species"
            if key in rules:
                formula = self.read(rules[key], N_("the rule for '{name}'", name=key))
                self.rules[name] = self.amount(key, formula)
                self.outputs += [name] * is_species
            elif self._sizes.get(key) != ONE:
                self._declared[name] = self._declared_value(key, element)
                self.species += [name] * is_species
        self.changed = {self.names[key] for key in changed} - {*self.species}
        self._definitions, varying = self._declared | self.rules, {*self.species, *self.changed, *self.rules}
        at_start = {name: tree for name, tree in self._definitions.items() if name in varying}
        self.initial = {
            name: substituted(_expand(tree, at_start, (name,)), {"t": ZERO})
            for name, tree in self._declared.items()
        }

    def unique_name(self, name: str) -> str:
        """Claim a name, with as many underscores added as it needs to be neither taken nor reserved."""
        while name in self._taken or not is_unreserved(name):
            name += "_"
        self._taken.add(name)
        return name

    def read(
        self, element: Element, where: Message, scope: Mapping[str, Expression] | None = None
    ) -> Expression:
        """Convert an element's formula. `where` describes it for errors, and `scope` has its local names."""
        with self.locating(element, where):
            if element is None or not element.isSetMath():
                raise SurtoError(N_("a formula is missing"))
            tree = self._converter.convert(element.getMath(), scope or {})
            as_text(tree)  # This refuses a tree that is too large.
            return tree

    def amount(self, key: str, value: Expression) -> Expression:
        """Convert a value that is assigned to a key into an amount, if the key stands for a concentration."""
        return call("*", value, self._volume(key))

    def inline_rules(self, tree: Expression) -> Expression:
        """Replace each variable of an assignment rule by the rule's expression, until none is left."""
        return _expand(tree, self.rules)

    def value_at_start(self, tree: Expression) -> float:
        """Evaluate an expression at time 0."""
        return float(evaluate(_expand(tree, self._definitions), {"t": 0.0}))

    def local_parameters(self, kinetic_law: Element) -> dict[str, float]:
        """Return the values of a kinetic law's local parameters by key. The kinetic law may be None."""
        if not kinetic_law:
            return {}
        parameters = kinetic_law.getListOfParameters()
        if kinetic_law.getLevel() == 3:
            parameters = kinetic_law.getListOfLocalParameters()
        for parameter in parameters:
            if not (parameter.isSetValue() and math.isfinite(parameter.getValue())):
                cause = N_("local parameter '{name}' has no finite value", name=parameter.getId())
                raise error_at(self._path, cause, parameter)
        return {parameter.getId(): parameter.getValue() for parameter in parameters}

    @contextmanager
    def locating(self, element: Element, where: Message) -> Iterator[None]:
        """If an error in the block has no place yet, give it the element's line, and say `where` it arose."""
        try:
            yield
        except SurtoError as error:
            if error.place:
                raise
            cause = N_("{cause}, in {element}", cause=error.cause, element=where)
            raise error_at(self._path, cause, element or self._model, error.hint) from None

    def _size(self, compartment: Element, varying: set[str]) -> Expression:
        """Return an SBML compartment's size: the number 1 if it is 1 or is not given, and else its name.

        `varying` holds the keys that rules or events assign to. A compartment among them is refused.
        """
        key = compartment.getId()
        if key in varying:
            cause = N_("the size of compartment '{name}' changes, which surto does not support", name=key)
            raise error_at(self._path, cause, compartment)
        is_one = key not in self._assignments and (not compartment.isSetSize() or compartment.getSize() == 1)
        return ONE if is_one else Name(self.names[key])

    def _container_size(self, species: Element) -> Expression:
        """Return the size of the SBML compartment that holds a species."""
        if species.getCompartment() not in self._sizes:
            cause = N_("species '{name}' is in no known compartment", name=species.getId())
            raise error_at(self._path, cause, species)
        return self._sizes[species.getCompartment()]

    def _volume(self, key: str) -> Expression:
        """Return the factor from a key's value in formulas to its amount: 1, unless it is a concentration.

        In SBML's formulas a species means its concentration, unless it has only substance units or its
        compartment has no dimensions. The factor is then the size of that compartment.
        """
        element = self._elements[key]
        if element.getElementName() != "species" or element.getHasOnlySubstanceUnits():
            return ONE
        size = self._container_size(element)
        return ONE if self._elements[element.getCompartment()].getSpatialDimensionsAsDouble() == 0 else size

    def _declared_value(self, key: str, element: Element) -> Expression:
        """Return a key's amount or value at the start, from its initial assignment or its attributes."""
        if key in self._assignments:
            where = N_("the initial assignment to '{name}'", name=key)
            return self.amount(key, self.read(self._assignments[key], where))
        kind = element.getElementName()
        factor: Expression = ONE
        if kind == "species" and element.isSetInitialConcentration():
            value, factor = element.getInitialConcentration(), self._container_size(element)
        else:
            field = {"species": "InitialAmount", "parameter": "Value", "compartment": "Size"}[kind]
            value = getattr(element, f"get{field}")() if getattr(element, f"isSet{field}")() else math.nan
        if not math.isfinite(value):
            cause = N_("{kind} '{name}' has no finite value at the start", kind=kind, name=key)
            raise error_at(self._path, cause, element)
        return call("*", Number(value), factor)

    def _resolve(self, key: str) -> Expression:
        """Return the expression that an SBML identifier stands for in a formula.

        A compartment stands for its size, and a parameter for itself. A species stands for its amount, which
        is divided by its compartment's size if SBML means a concentration. A reaction stands for its rate,
        and `_resolving` holds the reactions being expanded, to detect a cycle.
        """
        if key in self._sizes:
            return self._sizes[key]
        if key in self._elements:
            return call("/", Name(self.names[key]), self._volume(key))
        if (reaction := self._model.getReaction(key)) is None:
            raise SurtoError(N_("the name '{name}' is not a known symbol", name=key))
        if key in self._resolving:
            raise SurtoError(N_("the name '{name}' is defined by itself", name=key))
        self._resolving.append(key)
        scope = {name: Number(x) for name, x in self.local_parameters(reaction.getKineticLaw()).items()}
        rate = self.read(reaction.getKineticLaw(), N_("reaction '{name}'", name=key), scope)
        self._resolving.pop()
        return rate


def _expand(tree: Expression, definitions: dict[str, Expression], path: tuple[str, ...] = ()) -> Expression:
    """Substitute the definitions recursively. `path` holds the names being expanded, to detect a cycle."""
    expanded = {}
    for name in {use.name for use in names(tree)} & definitions.keys():
        if name in path:
            raise SurtoError(N_("values are defined in a circle: {names}", names=" -> ".join((*path, name))))
        expanded[name] = _expand(definitions[name], definitions, (*path, name))
    as_text(tree := substituted(tree, expanded))  # This refuses a tree that has grown too large.
    return tree
