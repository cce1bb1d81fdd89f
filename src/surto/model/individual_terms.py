"""Splits a rate into terms that apply to one person, as individual-based engines and stages need.

A term is spontaneous (k·X) or by contact (b·X·Y, perhaps over a head count), where X is the compartment that
the person leaves. The split multiplies the expression out, so it does not depend on how the rate is written.
"""

from functools import reduce

import numpy as np

from surto.errors import SurtoError
from surto.locale import N_, Message
from surto.model.expression import Call, Expression, Name, Number, apply, names
from surto.model.individuals import HeadCount, Term
from surto.model.system import System
from surto.model.transition import Transition

_Sum = dict[tuple[tuple[int, ...], HeadCount | None], Expression]
"""An expression that has been multiplied out. Each key is a term's factors and its divisor, and each value is
that term's coefficient, which reads no compartment. A factor is an index into a `HeadCount`.
"""

_ONE, _ZERO = Number(1.0), Number(0.0)
_STATE_FREE = ((), None)
_MAX_TERMS = 2000


class TermReader:
    """Splits the transitions of one system into `Term`s."""

    def __init__(self, system: System) -> None:
        """Collect in `_state_names` the compartments, N, and the varying parameters that read any of those.

        An N that is a varying parameter is among them only if its formula reads the state.
        """
        self._system, self._compartments = system, system.model.compartments
        self._declares_n = "N" in system.constants
        self._state_names = {*self._compartments, *({"N"} - system.varying.keys())}
        for name, tree in system.varying.items():
            self._state_names |= {name} if self._reads_state(tree) else set()

    def of(self, index: int, why: Message) -> list[Term]:
        """Return the terms whose sum is the rate of the transition with this index.

        A term is spontaneous, k·X, or by contact, b·X·Y, perhaps over a head count such as N. X is the actor,
        which is the compartment that the person leaves, and Y is the source, which the person must meet. A
        catalyst stands on both sides of the transition, as I does in S + I -> 2 I, and is allowed only as the
        one source of each term. A declared N among a term's factors goes into its coefficient. A rate that
        cannot be multiplied out is treated as a bare constant, which has no actor and so is refused.

        Raises:
            SurtoError: If the transition does not move exactly one person, or a term is neither spontaneous
                nor by contact. `why` ends the message, and says what needs such a form.
        """
        transition = self._system.model.transitions[index]
        change = transition.change
        actors, targets = np.flatnonzero(change < 0).tolist(), np.flatnonzero(change > 0).tolist()
        if len(actors) != 1 or len(targets) > 1 or np.abs(change).max() > 1:
            fault = N_("is a birth") if not actors and targets else N_("does not move one person")
            raise _refusal(transition, fault, why)
        terms, catalysts = [], np.minimum(transition.takes, transition.gives)
        for (factors, heads), coefficient in (self._expanded(transition.rate) or {_STATE_FREE: _ONE}).items():
            people = [k for k in factors if k < len(change)]
            others = [k for k in people if k != actors[0]]
            source = others[0] if others else None
            needs_another = any(count > (k == source) for k, count in enumerate(catalysts))
            if len(people) != len(others) + 1 or others[1:] or needs_another or (heads and not others):
                raise _refusal(transition, N_("is neither spontaneous nor by contact"), why)
            coefficient = reduce(_times, [Name("N")] * (len(factors) - len(people)), coefficient)
            terms.append(Term(index, actors[0], targets[0] if targets else None, source, coefficient, heads))
        return terms

    def follows_state(self, tree: Expression) -> bool:
        """Return whether an expression changes with the compartments. A declared, constant N does not."""
        changing = self._state_names - {"N"} if self._declares_n else self._state_names
        return any(use.name in changing for use in names(tree))

    def _reads_state(self, tree: Expression) -> bool:
        """Return whether an expression reads a compartment or any N, even through parameters."""
        return any(use.name in self._state_names for use in names(tree))

    def _expanded(self, tree: Expression) -> _Sum | None:
        """Multiply an expression out, or return None if it is no sum of products over head counts.

        The result maps each term's (factors, divisor) to its coefficient, which reads no compartment. The
        factors are indices of compartments, and the index after the last compartment stands for a declared N.
        The default N expands to the sum of the compartments. The divisor is a `HeadCount` or None. A `where`
        whose test does not depend on the state moves into the coefficients. A product of more than
        `_MAX_TERMS` terms gives None.
        """
        count = len(self._compartments)
        if not self._reads_state(tree):
            return {_STATE_FREE: tree}
        if isinstance(tree, Name):
            if tree.name in self._system.varying:
                return self._expanded(self._system.varying[tree.name])
            if tree.name != "N" or "N" in self._compartments:
                return {((self._compartments.index(tree.name),), None): _ONE}
            return {((k,), None): _ONE for k in ([count] if self._declares_n else range(count))}
        assert isinstance(tree, Call)
        # With a declared N, an expression such as sqrt(N) is a coefficient, but beta / N has a divisor.
        is_constant = not self.follows_state(tree) and tree.op not in ("+", "-", "*")
        if is_constant and (tree.op != "/" or self._divided(*map(self._expanded, tree.args)) is None):
            return {_STATE_FREE: tree}
        a, b = (self._expanded(arg) for arg in (tree.args[-min(len(tree.args), 2)], tree.args[-1]))
        if a is None or b is None:
            return None
        if tree.op == "neg":
            return {key: _call("neg", value) for key, value in b.items()}
        if tree.op in ("+", "-") or (tree.op == "where" and not self.follows_state(tree.args[0])):
            test = tree.args[:-2]  # Only `where` has one.
            joined = {key: _call(tree.op, *test, a.get(key, _ZERO), b.get(key, _ZERO)) for key in a | b}
            return {key: value for key, value in joined.items() if value != _ZERO}
        if tree.op == "*" and len(a) * len(b) <= _MAX_TERMS:
            return _product(a, b)
        return self._divided(a, b) if tree.op == "/" else None

    def _divided(self, numerator: _Sum | None, denominator: _Sum | None) -> _Sum | None:
        """Return the quotient of two results of `_expanded`, or None if either is None or it is not allowed.

        The denominator must be free of the state, or be a multiple of a head count: a sum of several
        compartments, or one that includes a declared N. Its terms must therefore all have the same
        coefficient. A lone compartment is no head count.
        """
        if numerator is None or not denominator or len(coefficients := set(denominator.values())) > 1:
            return None
        inverse, count = _call("/", _ONE, coefficients.pop()), len(self._compartments)
        if list(denominator) == [_STATE_FREE]:
            return _product(numerator, {_STATE_FREE: inverse})
        if any(len(factors) != 1 or heads for factors, heads in denominator):
            return None
        heads = tuple(int(((k,), None) in denominator) for k in range(count + 1))
        return _product(numerator, {((), heads): inverse}) if heads[-1] or sum(heads) > 1 else None


def _product(a: _Sum, b: _Sum) -> _Sum | None:
    """Multiply two multiplied-out sums term by term, or return None if a term would have two divisors.

    Each maps a term's (factors, head count that divides it) to its coefficient.
    """
    product: _Sum = {}
    for (a_factors, a_heads), x in a.items():
        for (b_factors, b_heads), y in b.items():
            if a_heads and b_heads:
                return None
            key = (tuple(sorted(a_factors + b_factors)), a_heads or b_heads)
            product[key] = _call("+", product.get(key, _ZERO), _times(x, y))
    return product


def _times(a: Expression, b: Expression) -> Expression:
    """Return a·b, without a factor of 1."""
    return b if a == _ONE else a if b == _ONE else _call("*", a, b)


def _call(op: str, *args: Expression) -> Expression:
    """Build an operation, but fold constants and leave out the addition or subtraction of 0."""
    numbers = [arg.value for arg in args if isinstance(arg, Number)]
    if len(numbers) == len(args):
        return Number(float(apply(op, *map(np.float64, numbers))))
    if op in ("+", "-") and args[1] == _ZERO:
        return args[0]
    return args[1] if op == "+" and args[0] == _ZERO else Call(op, args)


def _refusal(transition: Transition, fault: Message, why: Message) -> SurtoError:
    """Return the error for a transition that cannot be split into terms.

    `fault` says what is wrong with it, such as "is a birth", and `why` says what needs the terms.
    """
    hint = N_(
        "A rate must be spontaneous, as in gamma * I; by contact, as in beta * S * I / N; or a sum of those."
    )
    cause = N_("transition '{name}' {fault}, and {why}", name=transition.name, fault=fault, why=why)
    return SurtoError(cause, key=transition.key, quote=transition.text, hint=hint)
