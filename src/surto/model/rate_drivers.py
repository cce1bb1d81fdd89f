"""Finds the compartments that drive a rate, such as I and W in S * (beta * I / N + b * W).

The answer follows from the form of the expression, so it is the same for all values of the parameters.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from surto.model.expression import Call, Expression, Name, Number, names

_KEEP_THEIR_ARGUMENT = ("/", "**", "neg", "log", "sqrt", "tanh", "abs", "floor")


class Drive(NamedTuple):
    """What makes an expression positive."""

    is_spontaneous: bool
    """Whether some term of it needs no driver."""
    drivers: frozenset[int] = frozenset()
    """The compartments that bring it about. One that only scales it, as a divisor does, is no driver."""


_SPONTANEOUS, _NEVER = Drive(True), Drive(False)


class RateReader:
    """Reads the rates of one model.

    Args:
        compartments: the model's compartments.
        infected: the indices of those that the model lists as infected.
        formulas: the parameters that depend on the state, and N if the scenario declares it.
    """

    def __init__(
        self, compartments: Sequence[str], infected: frozenset[int], formulas: Mapping[str, Expression]
    ) -> None:
        self._index = {name: k for k, name in enumerate(compartments)}
        self._infected, self._formulas = infected, formulas
        self._reads: dict[str, frozenset[int]] = {name: frozenset({k}) for name, k in self._index.items()}
        self._drives: dict[tuple[str, frozenset[int]], Drive] = {}
        self._head_counts = dict(self._reads)
        if "N" not in formulas:
            self._head_counts.setdefault("N", frozenset(self._index.values()))
        self._groups: dict[str, set[frozenset[int]]] = {}
        for name, tree in formulas.items():  # each comes after those that it uses
            self._reads[name], self._groups[name] = self.reads(tree), self.head_counts(tree)
            if members := self._head_count(tree):
                self._head_counts[name] = members

    def reads(self, tree: Expression) -> frozenset[int]:
        """Return the compartments that an expression names, itself or through parameters."""
        return frozenset().union(*(self._reads.get(use.name, ()) for use in names(tree)))

    def head_counts(self, tree: Expression) -> set[frozenset[int]]:
        """Return the members of each count in an expression: of N, of a sum, or of a lone compartment."""
        if members := self._head_count(tree):
            return {members}
        if isinstance(tree, Call):
            return set().union(*map(self.head_counts, tree.args))
        return self._groups.get(tree.name, set()) if isinstance(tree, Name) else set()

    def drive(self, tree: Expression, present: frozenset[int]) -> Drive:
        """Return what drives an expression, given that the compartments `present` hold somebody."""
        for name, formula in self._formulas.items():  # in order, so that a long chain needs no deep recursion
            if (name, present) not in self._drives:
                self._drives[name, present] = self._drive(formula, present)
        return self._drive(tree, present)

    def _drive(self, tree: Expression, present: frozenset[int]) -> Drive:
        if members := self._head_count(tree):
            return _SPONTANEOUS if members & present else Drive(False, members)
        if isinstance(tree, Number):
            return _SPONTANEOUS if tree.value else _NEVER
        if isinstance(tree, Name):
            return self._drives.get((tree.name, present), _SPONTANEOUS)
        first, last = tree.args[0], tree.args[-1]
        if tree.op in _KEEP_THEIR_ARGUMENT:
            return self._drive(first, present)
        if tree.op in ("<", "<="):
            return self._drive(last, present)
        if tree.op == "-":
            # The chance of at least one contact is written 1 - exp(-b * I), or 1 - (1 - p)^I.
            last = self._formulas.get(last.name, last) if isinstance(last, Name) else last
            if first == Number(1.0) and isinstance(last, Call) and last.op in ("exp", "**"):
                return self._drive(last.args[-1], present)
            return self._drive(first, present)
        found = [self._drive(arg, present) for arg in tree.args]
        if tree.op in ("*", "min", "and"):
            return self.product(*found)
        if tree.op in ("+", "max", "or"):
            return _sum(*found)
        return _sum(self.product(*found[:2]), found[2]) if tree.op == "where" else _SPONTANEOUS

    def product(self, a: Drive, b: Drive) -> Drive:
        """Return what drives a product. Of two drivers that need each other, an infected one counts."""
        if _NEVER in (a, b):
            return _NEVER
        if a.is_spontaneous or b.is_spontaneous:
            kept = [x.drivers for x, other in ((a, b), (b, a)) if other.is_spontaneous]
            return Drive(a.is_spontaneous and b.is_spontaneous, frozenset().union(*kept))
        both = a.drivers | b.drivers
        return Drive(False, a.drivers & b.drivers or both & self._infected or both)

    def _head_count(self, tree: Expression) -> frozenset[int]:
        """Return the members of a plain count such as S + I or N - R, and none for any other expression."""
        if isinstance(tree, Name):
            return self._head_counts.get(tree.name, frozenset())
        if isinstance(tree, Call) and tree.op in ("+", "-") and (b := self._head_count(tree.args[1])):
            a = self._head_count(tree.args[0])
            return a and (a | b if tree.op == "+" else a - b)
        return frozenset()


def _sum(a: Drive, b: Drive) -> Drive:
    return Drive(a.is_spontaneous or b.is_spontaneous, a.drivers | b.drivers)
