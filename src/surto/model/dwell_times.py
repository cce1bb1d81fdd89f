"""Gamma-distributed dwell times, as a scenario's [stays] table gives them. stages.py expands them."""

from dataclasses import dataclass

from surto import limits


@dataclass(frozen=True)
class DwellTime:
    """The gamma-distributed time that a person spends in one compartment.

    Its mean is one over the sum of the per-person rates of `transitions`. It ends by one of those
    transitions, which is chosen in proportion to its rate.
    """

    compartment: int
    shape: float
    transitions: tuple[int, ...]

    @property
    def stages(self) -> int:
        """The number of Erlang stages: the shape, rounded, and kept from 1 to `limits.STAGES`."""
        return min(max(round(self.shape), 1), limits.STAGES)
