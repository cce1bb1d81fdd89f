"""Constants of a kernel that differ from model to model, such as the number of compartments."""

from collections.abc import Callable
from typing import Any

from surto.compiler.language.emitter import current, model_program
from surto.compiler.program import Program


class ModelConstant:
    """A global name that a kernel reads as a constant, and whose value is a function of the model's program.

    Sums and products of such constants are constants too, so a module can lay out a record with them.
    """

    def __init__(self, of_program: Callable[[Program], Any]) -> None:
        self.of_program = of_program

    def resolved(self) -> Any:
        """Return the value for the model that is being compiled."""
        program, memo = model_program(), current().unit.memo
        if self not in memo:
            memo[self] = self.of_program(program)
        return memo[self]

    def __add__(self, other: Any) -> "ModelConstant":
        return ModelConstant(lambda program: self.of_program(program) + value_in(program, other))

    def __mul__(self, other: Any) -> "ModelConstant":
        return ModelConstant(lambda program: self.of_program(program) * value_in(program, other))

    __radd__, __rmul__ = __add__, __mul__


def model_constant(of_program: Callable[[Program], Any]) -> Any:
    """Return a `ModelConstant`. To mypy it is `Any`, since a kernel uses it as the value itself."""
    return ModelConstant(of_program)


def value_in(program: Program, constant: Any) -> Any:
    """Return the value of a `ModelConstant` for a program, for use in Python. A plain number is itself."""
    return constant.of_program(program) if isinstance(constant, ModelConstant) else constant
