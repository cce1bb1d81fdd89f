"""Finds the contact terms of a rate, so that stratum_model.py can apply the contact matrix to them.

The *actor* of a transition is the compartment X that loses a person. A contact term is X·Y/N or X·Y, times
any other factors, and its *source* is the Y/N or the Y. N may be any head count.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from surto.model.expression import Call, Expression, Name, names
from surto.model.individuals import HeadCount
from surto.model.system import System
from surto.model.transition import Transition

Replacer = Callable[[int, HeadCount | None], Expression]
"""A function that gives the replacement for a source, from its compartment and its head count, if any."""


class _Rewritten(NamedTuple):
    """An expression whose sources have been replaced."""

    tree: Expression
    is_pure: bool
    """Whether every one of its terms is a contact term."""


class _Divisor(NamedTuple):
    """A head count that divides a term: its expression, and its weights."""

    tree: Expression
    head_count: HeadCount


def _dry_run(compartment: int, head_count: HeadCount | None) -> Expression:
    """Return a placeholder for a contact term's source, so that a rewriting can be tried with no effect.

    The real `Replacer` records each source that it is given.
    """
    return Name("")


class ContactRewriter:
    """Rewrites the rates of one system, with what `replacer` gives in the place of each source."""

    def __init__(self, system: System, replacer: Replacer) -> None:
        """Find the compartments that each varying parameter reads.

        `_state` holds the names that stand for the state: the compartments, and N unless the scenario
        declares it.
        """
        self._system, self._model, self._replacer = system, system.model, replacer
        self._state = {*system.model.compartments, *({"N"} - system.constants.keys() - system.varying.keys())}
        self._reads: dict[str, set[str]] = {name: {name} for name in self._state}
        for name, tree in system.varying.items():
            self._reads[name] = self.reads(tree)

    def reads(self, tree: Expression) -> set[str]:
        """Return the compartments that an expression reads, even through parameters, and the default N."""
        return set().union(*(self._reads.get(use.name, ()) for use in names(tree)))

    def actor(self, transition: Transition) -> str | None:
        """Return the compartment that loses a person, if any. Of several, it prefers an uninfected one."""
        sides = zip(self._model.compartments, transition.takes, transition.gives, strict=True)
        taken = [name for name, takes, gives in sides if takes > gives]
        return min(taken, key=lambda name: name in self._model.carriers, default=None)

    def rewritten(self, transition: Transition) -> Expression | None:
        """Return the transition's rate with its sources replaced, or None if it is not by contact.

        In a contact term such as beta·S·I/N, the source is I/N: those whom the people of S meet. Only an
        infection may mix contact terms with others, such as imported cases. A dry run decides this first,
        since the replacer records every source that it is given.
        """
        if (actor := self.actor(transition)) is None:
            return None
        trial = self._rewrite(transition.rate, actor, False, None, _dry_run)
        if not trial or not (trial.is_pure or self._model.infects(transition)):
            return None
        rate = self._rewrite(transition.rate, actor, False, None, self._replacer)
        return rate.tree if rate else None

    def _rewrite(
        self, tree: Expression, actor: str, has_actor: bool, divisor: _Divisor | None, replacer: Replacer
    ) -> _Rewritten | None:
        """Return tree / divisor with its sources replaced, or None if it has no contact term.

        `actor` is the compartment that loses a person, and `has_actor` says whether it is among the factors
        outside this tree. If so, any other compartment is a source, and `replacer` gives the expression that
        takes its place. `divisor` is a head count, such as N, that was taken from those factors: a source
        absorbs it, and any other term is divided by it.

        Both terms of a sum are rewritten, and so are both branches of a `where`, but not its test.
        """
        tree = self._inlined(tree)
        compartments = self._model.compartments
        if isinstance(tree, Name) and tree.name in compartments and has_actor and tree.name != actor:
            head_count = divisor.head_count if divisor else None
            return _Rewritten(replacer(compartments.index(tree.name), head_count), True)
        if isinstance(tree, Call) and tree.op in ("*", "/"):
            return self._rewrite_product(tree, actor, has_actor, divisor, replacer)
        if not isinstance(tree, Call) or tree.op not in ("+", "where"):
            return None
        branches = [self._rewrite(arg, actor, has_actor, divisor, replacer) for arg in tree.args[-2:]]
        terms = (
            branch.tree if branch else Call("/", (arg, divisor.tree)) if divisor else arg
            for branch, arg in zip(branches, tree.args[-2:], strict=True)
        )
        is_pure = all(branch and branch.is_pure for branch in branches)
        return _Rewritten(Call(tree.op, (*tree.args[:-2], *terms)), is_pure) if any(branches) else None

    def _rewrite_product(
        self, tree: Call, actor: str, has_actor: bool, divisor: _Divisor | None, replacer: Replacer
    ) -> _Rewritten | None:
        """Rewrite a product or a quotient, with the arguments and the result of `_rewrite`.

        A denominator that is N or a sum of several compartments becomes the divisor, unless there is one
        already. Only one numerator is rewritten, since a contact term has one source. Each is tried in a dry
        run. One that reads the infected is preferred, then one that holds only contact terms, and then the
        last.
        """
        factors = list(self._factors(tree, True))
        numerators = [factor for factor, is_numerator in factors if is_numerator]
        denominators = [factor for factor, is_numerator in factors if not is_numerator]
        for k, factor in enumerate(denominators):
            weights = None if divisor else self._head_count(factor)
            if weights is not None and (weights[-1] or weights.sum() > 1):
                divisor = _Divisor(denominators.pop(k), tuple(weights.tolist()))

        def rewrite_factor(k: int, replacer: Replacer) -> _Rewritten | None:
            others = numerators[:k] + numerators[k + 1 :]
            meets_actor = has_actor or any(actor in self.reads(factor) for factor in others)
            return self._rewrite(numerators[k], actor, meets_actor, divisor, replacer)

        trials = {k: trial for k in range(len(numerators)) if (trial := rewrite_factor(k, _dry_run))}
        if not trials:
            return None
        infected = self._model.carriers
        best = max(trials, key=lambda k: (bool(self.reads(numerators[k]) & infected), trials[k].is_pure, k))
        numerators[best] = (rewrite_factor(best, replacer) or trials[best]).tree
        product = reduce(lambda a, b: Call("*", (a, b)), numerators)
        return _Rewritten(reduce(lambda a, b: Call("/", (a, b)), denominators, product), trials[best].is_pure)

    def _factors(self, tree: Expression, is_numerator: bool) -> Iterator[tuple[Expression, bool]]:
        """Yield the factors of nested products and quotients, each with whether it is a numerator."""
        tree = self._inlined(tree)
        if isinstance(tree, Call) and tree.op in ("*", "/"):
            yield from self._factors(tree.args[0], is_numerator)
            yield from self._factors(tree.args[1], is_numerator == (tree.op == "*"))
        else:
            yield tree, is_numerator

    def _head_count(self, tree: Expression) -> np.ndarray | None:
        """Return the weights of a sum or difference of compartments, such as N - R, or else None.

        There is a weight for each compartment, and a last one for an N that the scenario declares as a
        constant. The default N gives every compartment the weight 1.
        """
        tree, known = self._inlined(tree), [*self._model.compartments, "N"]
        if isinstance(tree, Name) and tree.name in known and tree.name not in self._system.varying:
            weights = np.zeros(len(known), int)
            weights[known.index(tree.name)] = 1  # A compartment that is called N comes first.
            return 1 - weights if weights[-1] and "N" in self._state else weights
        if isinstance(tree, Call) and tree.op in ("+", "-"):
            first, second = map(self._head_count, tree.args)
            if first is not None and second is not None:
                return np.asarray(first + second if tree.op == "+" else first - second)
        return None

    def _inlined(self, tree: Expression) -> Expression:
        """Return the formula of a parameter that depends on the state, and any other expression as it is."""
        while isinstance(tree, Name) and tree.name in self._system.varying and self._reads[tree.name]:
            tree = self._system.varying[tree.name]
        return tree
