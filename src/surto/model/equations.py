"""A model's differential equations, as text."""

from surto.model.compartment_model import CompartmentModel


def equations(model: CompartmentModel) -> dict[str, str]:
    """The right-hand side of each compartment's differential equation, in the model's own words."""
    found = {}
    for name, column in zip(model.compartments, model.change.T, strict=True):
        terms = []
        for each, count in zip(model.transitions, column, strict=True):
            if count:
                rate = " ".join(each.text.split(":", 1)[1].split())
                if getattr(each.rate, "op", "*") in (
                    "+",
                    "-",
                    "neg",
                    "<",
                    "<=",
                    "==",
                    "!=",
                    "and",
                    "or",
                    "not",
                ):
                    rate = f"({rate})"
                terms.append(
                    f"{'-' if count < 0 else '+'} {f'{abs(count)} * ' * (abs(int(count)) > 1)}{rate}"
                )
        found[name] = " ".join(terms).removeprefix("+ ") or "0"
    return found
