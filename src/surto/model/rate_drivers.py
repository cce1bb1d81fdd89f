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
        """Record what each name stands for, so that a formula is read only once.

        `_reads` holds the compartments that each name reads. `_head_counts` holds the members of each name
        that is a plain sum of compartments, such as the default N, and `_head_counts_in` those of the sums
        within each formula. `_drives` is filled by `drive`.
        """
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
        """Return the compartments of each count in an expression: of N, of a sum, or of a lone compartment.

        For beta * S * I / (S + I + R) they are {S}, {I} and {S, I, R}, as indices. Formulas are looked into.
        """
        if members := self._head_count(tree):
            return {members}
        if isinstance(tree, Call):
            return set().union(*map(self.head_counts, tree.args))
        return self._head_counts_in.get(tree.name, set()) if isinstance(tree, Name) else set()

    def drive(self, tree: Expression, present: frozenset[int]) -> Drive:
        """Return which compartments must hold somebody for an expression to be positive, as a `Drive`.

        `present` holds the indices of the compartments that are taken to hold somebody already, and so are
        never drivers. With S present, I drives beta * S * I / N, and gamma * S is spontaneous: it needs no
        driver. The drives of the formulas are found first, and are kept for later calls.
        """
        for name, formula in self._formulas.items():  # in order, so that a long chain needs no deep recursion
            if (name, present) not in self._drives:
                self._drives[name, present] = self._drive(formula, present)
        return self._drive(tree, present)

    def _drive(self, tree: Expression, present: frozenset[int]) -> Drive:
        """Return which compartments must hold somebody for an expression to be positive, by recursion.

        The resulting `Drive` lists those compartments, the drivers, and says whether some term is
        spontaneous, which means that it needs none. `present` holds the compartments that are taken to hold
        somebody already. `drive` must have stored the drives of the formulas that the expression uses.

        A compartment, or a plain sum of compartments, is spontaneous if a member is present, and is otherwise
        driven by its members. The number 0 is never positive. Any other number, t, and a parameter with no
        formula are spontaneous.

        A quotient, a power, a difference and a function such as sqrt follow their first argument, since the
        second only scales or lessens it. The exceptions are 1 - exp(x) and 1 - a^x, which are 0 while x is,
        and so follow x. A test a < b or a <= b follows b, which must be positive to exceed a threshold. `*`,
        `min` and `and` need both arguments, and `+`, `max` and `or` need either. where(test, a, b) is read as
        test·a + b. Any other operation, such as exp or cos, counts as spontaneous.
        """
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
        """Return which compartments must hold somebody for a product to be positive, given its factors'.

        A factor that is never positive makes the product so. The product is spontaneous, needing no driver,
        only if both factors are. If either is spontaneous, a factor's drivers are kept only where the other
        factor is spontaneous. If both factors need a driver, the drivers that they share count, or else the
        infected ones, or else all.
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
    """Return what makes a sum positive: either term's drivers. It needs none if either term needs none."""
    return Drive(a.is_spontaneous or b.is_spontaneous, a.drivers | b.drivers)
