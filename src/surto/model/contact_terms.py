"""Finds the contact terms of a rate: the Y/N in X·Y/N, where the transition takes an X."""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from surto.model.compartment_model import Transition
from surto.model.expression import Call, Expression, Name, names
from surto.model.individual_terms import Heads
from surto.model.system import System

Met = Callable[[int, Heads | None], Expression]
"""What takes the place of a compartment over a head count; or over none, in a rate of density."""


class _Found(NamedTuple):
    tree: Expression
    is_pure: bool
    """Whether each of its terms is a contact."""


class _Divisor(NamedTuple):
    tree: Expression
    heads: Heads


class Contacts:
    def __init__(self, system: System, met: Met) -> None:
        self._system, self._model, self._met = system, system.model, met
        self._state = {*system.model.compartments, *({"N"} - system.constants.keys() - system.varying.keys())}
        self._reads: dict[str, set[str]] = {name: {name} for name in self._state}
        for name, tree in system.varying.items():
            self._reads[name] = self.reads(tree)

    def reads(self, tree: Expression) -> set[str]:
        """The compartments, through any parameters."""
        return set().union(*(self._reads.get(use.name, ()) for use in names(tree)))

    def actor(self, transition: Transition) -> str | None:
        """Whom it changes; for choice, somebody who is not infected."""
        sides = zip(self._model.compartments, transition.takes, transition.gives, strict=True)
        taken = [name for name, takes, gives in sides if takes > gives]
        return min(taken, key=lambda name: name in self._model.carriers, default=None)

    def rewritten(self, transition: Transition) -> Expression | None:
        """None if it has no contact term. Only an infection may have other terms beside them."""
        if (actor := self.actor(transition)) is None:
            return None
        is_infection = self._model.infects(transition)
        found = self._visit(transition.rate, actor, False, None, lambda *_: Name(""))
        if not found or not (found.is_pure or is_infection):
            return None
        found = self._visit(transition.rate, actor, False, None, self._met)
        return found.tree if found else None

    def _visit(
        self, tree: Expression, actor: str, acts: bool, divisor: _Divisor | None, met: Met
    ) -> _Found | None:
        """The tree over the divisor. `acts`: the actor is among the factors around it."""
        tree = self._opened(tree)
        if isinstance(tree, Name) and tree.name in self._model.compartments and acts and tree.name != actor:
            index = self._model.compartments.index(tree.name)
            return _Found(met(index, divisor.heads if divisor else None), True)
        if isinstance(tree, Call) and tree.op in ("*", "/"):
            return self._product(tree, actor, acts, divisor, met)
        if not isinstance(tree, Call) or tree.op not in ("+", "where"):
            return None
        found = [self._visit(arg, actor, acts, divisor, met) for arg in tree.args[-2:]]
        terms = (
            each.tree if each else Call("/", (arg, divisor.tree)) if divisor else arg
            for each, arg in zip(found, tree.args[-2:], strict=True)
        )
        is_pure = all(each and each.is_pure for each in found)
        return _Found(Call(tree.op, (*tree.args[:-2], *terms)), is_pure) if any(found) else None

    def _product(
        self, tree: Call, actor: str, acts: bool, divisor: _Divisor | None, met: Met
    ) -> _Found | None:
        factors = list(self._factors(tree, True))
        tops, bottoms = ([each for each, is_top in factors if is_top == side] for side in (True, False))
        for k, each in enumerate(bottoms):
            if not divisor and (heads := self._heads(each)) is not None and (heads[-1] or heads.sum() > 1):
                divisor = _Divisor(bottoms.pop(k), tuple(heads.tolist()))

        def visit(k: int, met: Met) -> _Found | None:
            beside = any(actor in self.reads(each) for each in tops[:k] + tops[k + 1 :])
            return self._visit(tops[k], actor, acts or beside, divisor, met)

        tried = {k: found for k in range(len(tops)) if (found := visit(k, lambda *_: Name("")))}
        if not tried:
            return None
        infected = self._model.carriers
        best = max(tried, key=lambda k: (bool(self.reads(tops[k]) & infected), tried[k].is_pure, k))
        tops[best] = (visit(best, met) or tried[best]).tree
        top = reduce(lambda a, b: Call("*", (a, b)), tops)
        return _Found(reduce(lambda a, b: Call("/", (a, b)), bottoms, top), tried[best].is_pure)

    def _factors(self, tree: Expression, is_top: bool) -> Iterator[tuple[Expression, bool]]:
        tree = self._opened(tree)
        if isinstance(tree, Call) and tree.op in ("*", "/"):
            yield from self._factors(tree.args[0], is_top)
            yield from self._factors(tree.args[1], is_top == (tree.op == "*"))
        else:
            yield tree, is_top

    def _heads(self, tree: Expression) -> np.ndarray | None:
        tree, known = self._opened(tree), [*self._model.compartments, "N"]
        if isinstance(tree, Name) and tree.name in known and tree.name not in self._system.varying:
            own = np.array([name == tree.name for name in known], int)
            return 1 - own if tree.name == "N" and "N" in self._state else own
        if isinstance(tree, Call) and tree.op in ("+", "-"):
            first, second = map(self._heads, tree.args)
            if first is not None and second is not None:
                return first + second if tree.op == "+" else first - second
        return None

    def _opened(self, tree: Expression) -> Expression:
        """A parameter that follows the state gives way to its formula."""
        while isinstance(tree, Name) and tree.name in self._system.varying and self._reads[tree.name]:
            tree = self._system.varying[tree.name]
        return tree
