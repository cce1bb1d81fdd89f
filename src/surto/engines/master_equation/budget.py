"""The limit on the time and memory of an exact computation, and the error for work that is beyond it."""

from collections.abc import Callable
from dataclasses import dataclass

from surto import limits
from surto.errors import SurtoError
from surto.locale import N_, Message

_USE_SIMULATE = N_("simulate has no such limit: its runs are exact too.")


class TooExpensive(SurtoError):
    """An output that is too large to compute, or that this chain does not have. Other outputs may succeed."""

    def __init__(self, cause: Message, hint: Message | None = _USE_SIMULATE) -> None:
        super().__init__(cause, hint=hint)


@dataclass(frozen=True)
class Budget:
    """The time that one output may take, and the callback that is told the fraction of its work that is done.

    Costs are estimated beforehand, in the seconds of a nominal core, so whether a task fits in the time
    never depends on the machine.
    """

    seconds: float = limits.EXACT_SECONDS
    progress: Callable[[float], None] = lambda fraction: None

    def check(self, task: Message, seconds: float, memory: float = 0) -> None:
        """Raise `TooExpensive` if a task needs too many seconds, or too many bytes of `memory`."""
        if memory > limits.memory():
            raise TooExpensive(N_("{task} would take {gb} GB of memory", task=task, gb=amount(memory / 1e9)))
        if seconds > self.seconds:
            raise TooExpensive(N_("{task} would take too long", task=task))


def amount(number: float) -> Message:
    """Return a count for use in a message: in full below 10^12, and in scientific notation from there on.

    A number from 1e300 on, which includes inf, is given as "over 1e300".
    """
    template = "{number:,.0f}" if number < 1e12 else "{number:.1e}"
    return Message(template, {"number": number}) if number < 1e300 else N_("over 1e300")
