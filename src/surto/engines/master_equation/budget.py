"""What the exact engines share: an allowance of work, and the way that they call kernels."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from surto import limits
from surto.compiler.cache import compiled
from surto.compiler.program import Program
from surto.errors import SurtoError
from surto.waiting import interruptibly

INSTEAD = "simulate has no such limit: its runs are exact too."


class TooExpensive(SurtoError):
    """An answer that is too large, or of a kind, that cannot be computed. The others may still be."""

    def __init__(self, cause: str, hint: str = INSTEAD) -> None:
        super().__init__(cause, hint=hint)


@dataclass(frozen=True)
class Budget:
    """Costs are counted beforehand, in the seconds of a nominal core, so they never depend on the machine."""

    seconds: float = limits.EXACT_SECONDS
    watch: Callable[[float], None] = lambda share: None

    def check(self, size: str, seconds: float, memory: float = 0) -> None:
        if memory > limits.memory():
            raise TooExpensive(f"{size} would take {count(memory / 1e9)} GB of memory")
        if seconds > self.seconds:
            raise TooExpensive(f"{size} would take too long")


def call(file: str, function: str, *args: Any, program: Program | None = None, long: bool = False) -> Any:
    """Run a kernel of this package. One that may be `long` runs where Ctrl-C need not wait for it."""
    kernel = compiled(program, Path(__file__).parent / f"{file}.py", function, *args)
    return interruptibly(kernel, *args) if long else kernel(*args)


def count(number: float) -> str:
    return f"{number:,.0f}" if number < 1e12 else f"{number:.1e}" if number < 1e300 else "over 1e300"
