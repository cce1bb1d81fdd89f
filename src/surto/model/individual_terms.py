"""A transition as one person meets it: spontaneous (k·X), by contact (b·X·Y, perhaps over N), or a sum."""

from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from surto.errors import SurtoError
from surto.model.compartment_model import Transition
from surto.model.expression import Call, Expression, Name, Number, added, apply, names

if TYPE_CHECKING:
    from surto.model.system import System

Heads = tuple[int, ...]
"""A head count: the weight of each compartment, and last that of a declared N."""

_Sum = dict[tuple[tuple[int, ...], Heads | None], Expression]
"""By its factors, which are places in a head count, and its divisor: a coefficient that reads no state."""

_ONE, _ZERO = Number(1.0), Number(0.0)
_PLAIN = ((), None)
_MOST_TERMS = 2000


@dataclass(frozen=True)
class Term:
    """The rate coefficient·actor·source/heads. Those three are indices of compartments."""

    transition: int
    actor: int
    target: int | None
    """None for a death."""
    source: int | None
    """None where it is spontaneous."""
    coefficient: Expression
    heads: Heads | None

    def rate(self, actor: Expression, counts: list[Expression]) -> Expression:
        """`counts` stand for the compartments."""
        rate = Call("*", (self.coefficient, actor))
        if self.source is not None:
            rate = Call("*", (rate, counts[self.source]))
        if self.heads is None:
            return rate
        present = [each for each, weight in zip([*counts, Name("N")], self.heads, strict=True) if weight]
        return Call("/", (rate, added(present)))


class Terms:
    def __init__(self, system: "System") -> None:
        self._system, self._compartments = system, system.model.compartments
        self._is_declared = "N" in system.constants
        self._state = {*self._compartments, *({"N"} - system.varying.keys())}
        for name, tree in system.varying.items():
            self._state |= {name} if self._reads(tree) else set()

    def of(self, index: int, why: str) -> list[Term]:
        """`why` says what needs the transition to have such a form."""
        each = self._system.model.transitions[index]
        change = np.subtract(each.gives, each.takes)
        actors, targets = np.flatnonzero(change < 0).tolist(), np.flatnonzero(change > 0).tolist()
        if len(actors) != 1 or len(targets) > 1 or np.abs(change).max() > 1:
            kind = "is a birth" if not actors and targets else "does not move one person"
            raise _refusal(each, kind, why)
        found, spare = [], np.minimum(each.takes, each.gives)
        for (factors, heads), coefficient in (self._expanded(each.rate) or {_PLAIN: _ONE}).items():
            people = [k for k in factors if k < len(change)]
            others = [k for k in people if k != actors[0]]
            source = others[0] if others else None
            needs_another = any(count > (k == source) for k, count in enumerate(spare))
            if len(people) != len(others) + 1 or others[1:] or needs_another or (heads and not others):
                raise _refusal(each, "is neither spontaneous nor by contact", why)
            coefficient = reduce(_times, [Name("N")] * (len(factors) - len(people)), coefficient)
            found.append(Term(index, actors[0], targets[0] if targets else None, source, coefficient, heads))
        return found

    def follows_state(self, tree: Expression) -> bool:
        return any(use.name in self._state and not self._is_fixed_n(use.name) for use in names(tree))

    def _is_fixed_n(self, name: str) -> bool:
        return name == "N" and self._is_declared

    def _reads(self, tree: Expression) -> bool:
        return any(use.name in self._state for use in names(tree))

    def _expanded(self, tree: Expression) -> _Sum | None:
        """None if it is no such sum."""
        count = len(self._compartments)
        if not self._reads(tree):
            return {_PLAIN: tree}
        if isinstance(tree, Name):
            if tree.name in self._system.varying:
                return self._expanded(self._system.varying[tree.name])
            if tree.name != "N" or "N" in self._compartments:
                return {((self._compartments.index(tree.name),), None): _ONE}
            return {((k,), None): _ONE for k in ([count] if self._is_declared else range(count))}
        assert isinstance(tree, Call)
        if not self.follows_state(tree) and tree.op not in ("+", "-", "*"):  # such as beta / N, or sqrt(N)
            top, bottom = tree.args[0], tree.args[-1]
            if tree.op != "/" or self._divided(self._expanded(top), self._expanded(bottom)) is None:
                return {_PLAIN: tree}
        a, b = (self._expanded(arg) for arg in (tree.args[-min(len(tree.args), 2)], tree.args[-1]))
        if a is None or b is None:
            return None
        if tree.op == "neg":
            return {key: _call("neg", each) for key, each in b.items()}
        if tree.op in ("+", "-") or (tree.op == "where" and not self.follows_state(tree.args[0])):
            joined = {
                key: _call(tree.op, *tree.args[:-2], a.get(key, _ZERO), b.get(key, _ZERO)) for key in a | b
            }
            return {key: each for key, each in joined.items() if each != _ZERO}
        if tree.op == "*" and len(a) * len(b) <= _MOST_TERMS:
            return _product(a, b)
        return self._divided(a, b) if tree.op == "/" else None

    def _divided(self, top: _Sum | None, bottom: _Sum | None) -> _Sum | None:
        """By a plain factor; or by one times a head count, which is more than a lone compartment."""
        if top is None or not bottom or len(factors := set(bottom.values())) > 1:
            return None
        inverse, count = _call("/", _ONE, factors.pop()), len(self._compartments)
        if list(bottom) == [_PLAIN]:
            return _product(top, {_PLAIN: inverse})
        if any(len(places) != 1 or heads for places, heads in bottom):
            return None
        heads = tuple(int(((k,), None) in bottom) for k in range(count + 1))
        return _product(top, {((), heads): inverse}) if heads[-1] or sum(heads) > 1 else None


def _product(a: _Sum, b: _Sum) -> _Sum | None:
    found: _Sum = {}
    for (ours, our_heads), x in a.items():
        for (theirs, their_heads), y in b.items():
            if our_heads and their_heads:
                return None
            key = (tuple(sorted(ours + theirs)), our_heads or their_heads)
            found[key] = _call("+", found.get(key, _ZERO), _times(x, y))
    return found


def _times(a: Expression, b: Expression) -> Expression:
    return b if a == _ONE else a if b == _ONE else _call("*", a, b)


def _call(op: str, *args: Expression) -> Expression:
    numbers = [arg.value for arg in args if isinstance(arg, Number)]
    if len(numbers) == len(args):
        return Number(float(apply(op, *map(np.float64, numbers))))
    if op in ("+", "-") and args[1] == _ZERO:
        return args[0]
    return args[1] if op == "+" and args[0] == _ZERO else Call(op, args)


def _refusal(transition: Transition, kind: str, why: str) -> SurtoError:
    hint = (
        "A rate must be spontaneous, as in gamma * I; by contact, as in beta * S * I / N; or a sum of those."
    )
    cause = f"transition '{transition.name}' {kind}, and {why}"
    return SurtoError(cause, key=transition.key, quote=transition.text, hint=hint)
