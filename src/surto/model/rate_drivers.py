"""Finds the compartments that drive a rate, such as I and W in S * (beta * I / N + b * W).

The answer follows from the form of the expression, so it is the same for all values of the parameters.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from surto.model.expression import Call, Expression, Name, Number, names

_DRIVEN_BY_FIRST_ARGUMENT = ("/", "**", "neg", "log", "sqrt", "tanh", "abs", "floor")


class Drive(NamedTuple):
    """Which compartments must hold somebody for an expression to be positive."""

    is_spontaneous: bool
    """Whether some term of the expression needs no driver."""
    drivers: frozenset[int] = frozenset()
    """The compartments that make its other terms positive. One that only scales a term, as a divisor does, is
    no driver.
    """


_SPONTANEOUS, _NEVER = Drive(True), Drive(False)


class RateReader:
    """Finds the compartments that the rates of one model read, and those that drive them.

    Args:
        compartments: The model's compartments.
        infected: The indices of those that the model lists as infected.
        formulas: The parameters that depend on the state, and N if the scenario declares it.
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
        self._head_counts_in: dict[str, set[frozenset[int]]] = {}
        for name, tree in formulas.items():  # each comes after those that it uses
            self._reads[name], self._head_counts_in[name] = self.reads(tree), self.head_counts(tree)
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
        return self._head_counts_in.get(tree.name, set()) if isinstance(tree, Name) else set()

    def drive(self, tree: Expression, present: frozenset[int]) -> Drive:
        """Return what drives an expression, given that the compartments `present` hold somebody."""
        for name, formula in self._formulas.items():  # in order, so that a long chain needs no deep recursion
            if (name, present) not in self._drives:
                self._drives[name, present] = self._drive(formula, present)
        return self._drive(tree, present)

    def _drive(self, tree: Expression, present: frozenset[int]) -> Drive:
        """Do the work of `drive` by recursion, once the drives of the formulas are known."""
        if members := self._head_count(tree):
            return _SPONTANEOUS if members & present else Drive(False, members)
        if isinstance(tree, Number):
            return _SPONTANEOUS if tree.value else _NEVER
        if isinstance(tree, Name):
            return self._drives.get((tree.name, present), _SPONTANEOUS)
        first, last = tree.args[0], tree.args[-1]
        if tree.op in _DRIVEN_BY_FIRST_ARGUMENT:
            return self._drive(first, present)
        if tree.op in ("<", "<="):
            return self._drive(last, present)
        if tree.op == "-":
            # The probability of at least one contact is written 1 - exp(-b * I), or 1 - (1 - p)^I.
            last = self._formulas.get(last.name, last) if isinstance(last, Name) else last
            if first == Number(1.0) and isinstance(last, Call) and last.op in ("exp", "**"):
                return self._drive(last.args[-1], present)
            return self._drive(first, present)
        drives = [self._drive(arg, present) for arg in tree.args]
        if tree.op in ("*", "min", "and"):
            return self.product(*drives)
        if tree.op in ("+", "max", "or"):
            return _sum(*drives)
        return _sum(self.product(*drives[:2]), drives[2]) if tree.op == "where" else _SPONTANEOUS

    def product(self, a: Drive, b: Drive) -> Drive:
        """Return what drives a product.

        If both factors need a driver, the drivers that they share count, or else the infected ones, or else
        all.
        """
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
    """Return what drives a sum: whatever drives either term."""
    return Drive(a.is_spontaneous or b.is_spontaneous, a.drivers | b.drivers)
