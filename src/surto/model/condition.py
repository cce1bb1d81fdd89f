"""Conditions on the state, such as I >= 50, which trigger a move or end a first passage."""

from collections.abc import Callable, Iterable

import numpy as np

from surto.errors import SurtoError, suggest
from surto.locale import N_
from surto.model.compartment_model import CompartmentModel
from surto.model.expression import Call, Expression, evaluate, names
from surto.model.parser import parse
from surto.model.system import System

COMPARISONS = ("<", "<=", "==", "!=")


def parse_condition(text: object, model: CompartmentModel, constants: Iterable[str]) -> Expression:
    """Parse a comparison or a logical expression of the compartments, N, prevalence and `constants`."""
    tree = parse(text) if isinstance(text, str) else None
    if not isinstance(tree, Call) or tree.op not in (*COMPARISONS, "and", "or", "not"):
        hint = N_('Write one such as "I >= 50" or "I == 0".')
        raise SurtoError(N_("{text} is not a condition", text=repr(text)), hint=hint)
    known = [*model.compartments, "N", "prevalence", *constants]
    for use in names(tree):
        if use.name not in known:
            cause = N_("a condition cannot use '{name}'", name=use.name)
            hint = suggest(use.name, known, N_("names that it can use"))
            raise SurtoError(cause, quote=str(text), span=use.span, hint=hint)
    return tree


def condition(system: System, text: object) -> Callable[[np.ndarray], np.ndarray]:
    """Parse `text`, the user's `until` condition such as "I >= 50", and return a function that tests it.

    The function takes states[state, compartment], and returns [state]: whether the condition holds.
    """
    model = system.model
    try:
        tree = parse_condition(text, model, system.constants)
    except SurtoError as error:
        error.place = "until"
        raise

    def holds(states: np.ndarray) -> np.ndarray:
        values = {"N": states.sum(axis=1), "prevalence": states @ model.is_infected, **system.constants}
        values |= dict(zip(model.compartments, states.T, strict=True))
        return np.broadcast_to(evaluate(tree, values) != 0, len(states))

    return holds
