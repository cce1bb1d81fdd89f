"""A model's differential equations, as text."""

from surto.model.compartment_model import CompartmentModel
from surto.model.expression import Call

_NEED_BRACKETS = ("+", "-", "neg", "<", "<=", "==", "!=", "and", "or", "not")


def equations(model: CompartmentModel) -> dict[str, str]:
    """Return the right-hand side of each compartment's equation, with the rates as the user wrote them.

    A transition's text is "SOURCES -> TARGETS: RATE", so its rate is what follows the colon.
    """
    terms: list[list[str]] = [[] for _ in model.compartments]
    for transition, change in zip(model.transitions, model.change, strict=True):
        rate = " ".join(transition.text.split(":", 1)[1].split())
        if isinstance(transition.rate, Call) and transition.rate.op in _NEED_BRACKETS:
            rate = f"({rate})"
        for k in change.nonzero()[0]:
            factor = f"{abs(change[k])} * " if abs(change[k]) > 1 else ""
            terms[k].append(f"{'-' if change[k] < 0 else '+'} {factor}{rate}")
    return {name: " ".join(terms[k]).removeprefix("+ ") or "0" for k, name in enumerate(model.compartments)}
