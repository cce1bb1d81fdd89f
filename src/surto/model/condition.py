"""Conditions on the state, such as I >= 50."""

from collections.abc import Callable

import numpy as np

from surto.errors import SurtoError, suggest
from surto.model.expression import Call, evaluate, names
from surto.model.parser import parse
from surto.model.system import System

_TESTS = ("<", "<=", "==", "!=", "and", "or", "not")


def condition(system: System, text: object) -> Callable[[np.ndarray], np.ndarray]:
    """A test of states[state, compartment]. It may use them, N, prevalence and the constant parameters."""
    model = system.model
    try:
        tree = parse(text) if isinstance(text, str) else None
        if not isinstance(tree, Call) or tree.op not in _TESTS:
            raise SurtoError(f"{text!r} is not a condition", hint='Write one such as "I >= 50" or "I == 0".')
        known = [*model.compartments, "N", "prevalence", *system.constants]
        for use in names(tree):
            if use.name not in known:
                cause, hint = (
                    f"a condition cannot use '{use.name}'",
                    suggest(use.name, known, "names that it can"),
                )
                raise SurtoError(cause, quote=str(text), span=use.span, hint=hint)
    except SurtoError as error:
        error.place = "until"
        raise

    def holds(states: np.ndarray) -> np.ndarray:
        values = {"N": states.sum(axis=1), "prevalence": states @ model._is_infected, **system.constants}
        values |= dict(zip(model.compartments, states.T, strict=True))
        return np.broadcast_to(evaluate(tree, values) != 0, len(states))

    return holds
