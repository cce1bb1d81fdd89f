"""What a worker process sends to the page about one scenario."""

from typing import Any, TypedDict

from surto.locale import Message

Changes = dict[str, float]
"""The values of the sliders that were moved, by dotted key."""

Line = list[float | None]
"""Values to five significant digits, with None for any that is not finite."""


class View(TypedDict, total=False):
    """A scenario's results, as plain values in no language. Keys are added as the work advances."""

    changes: Changes
    notes: list[Message]
    warnings: list[Message]

    # These come from the ODE solution.
    title: str
    unit: str
    names: list[str]
    times: list[float]
    until: float
    """The time after which little changes, where the charts end."""
    ode: dict[str, Any]
    """The result's summary."""
    infected: Line | None
    baseline: Line | None
    """The infected with no interventions."""
    compartments: dict[str, Line]

    # These come from the runs.
    runs: dict[str, Any]
    """The result's summary."""
    compartment_bands: dict[str, list[Line]]
    """The quantiles 2.5% and 97.5% of each compartment."""
    band: list[Line]
    """The quantiles 2.5%, 25%, 50%, 75% and 97.5% of the infected."""
    edges: list[float]
    shares: list[float]
    """The histogram of the final size, between `edges`."""

    # These come from the exact distribution.
    exact_probability: float | None
    exact_shares: list[float]

    film: dict[str, object]
    """The frames of the first run in a space, for assets/explorer.js."""
