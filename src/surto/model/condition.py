"""Conditions on the state, such as I >= 50. They may use it, N, prevalence and the constant parameters."""

from collections.abc import Callable, Iterable

import numpy as np

from surto.errors import SurtoError, suggest
from surto.model.compartment_model import CompartmentModel
from surto.model.expression import Call, Expression, evaluate, names
from surto.model.parser import parse
from surto.model.system import System

COMPARISONS = ("<", "<=", "==", "!=")


def parse_condition(text: object, model: CompartmentModel, constants: Iterable[str]) -> Expression:
    tree = parse(text) if isinstance(text, str) else None
    if not isinstance(tree, Call) or tree.op not in (*COMPARISONS, "and", "or", "not"):
        raise SurtoError(f"{text!r} is not a condition", hint='Write one such as "I >= 50" or "I == 0".')
    known = [*model.compartments, "N", "prevalence", *constants]
    for use in names(tree):
        if use.name not in known:
            hint = suggest(use.name, known, "names that it can")
            raise SurtoError(
                f"a condition cannot use '{use.name}'", quote=str(text), span=use.span, hint=hint
            )
    return tree


def condition(system: System, text: object) -> Callable[[np.ndarray], np.ndarray]:
    """A test of states[state, compartment]."""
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
