"""Places the periods of a snapshot, and those to be forecast, on a scenario's time."""

import numpy as np

from surto.errors import SurtoError
from surto.locale import N_, Message
from surto.scenario.quantities import days_in
from surto.scenario.resolved import ResolvedScenario
from surto.surveillance.source import Snapshot

FEWEST_COUNTS = 3
"""A place with fewer counts has no forecast."""

_HISTORY = 520  # Only so many of the latest periods are used.


def period_edges(
    snapshot: Snapshot, horizon: int, own: ResolvedScenario | None
) -> tuple[np.ndarray, list[Message]]:
    """Return the ends of the latest periods and of those to come, in the scenario's time, and any warning.

    A scenario with no origin starts with the first of those periods. One with an origin keeps its own dates,
    and the periods that begin before its start are left out.
    """
    panel = snapshot.panel
    times = np.append(panel.times, panel.later_times(horizon + 1))
    if not panel.clock.period:
        days = np.arange(len(times)) * snapshot.days
    elif panel.days_before_end.any():
        days = times
    else:
        days = np.append(times[0] - panel.step, times[:-1]) + 1
    unit, start = (days_in(own.time["unit"]) or 1.0, own.system.start) if own else (1.0, 0.0)
    if not (own and "origin" in own.time and panel.clock.period):
        days = days[-(_HISTORY + horizon + 1) :]
        return start + (days - days[0]) / unit, []
    edges = (days - own.time["origin"].toordinal()) / unit
    if (early := int((edges < start - 1e-9).sum())) > len(panel.times) - FEWEST_COUNTS:
        raise SurtoError(N_("the scenario starts after the counts end"), key=("time", "origin"))
    warning = N_("left out {count:,} of the times, which begin before the scenario's start", count=early)
    return np.maximum(edges[early:], start), [warning] if early else []
