"""Reads [time]: the times at which a run's state is reported."""

import math

import numpy as np

from surto import limits
from surto.errors import SurtoError, suggest
from surto.locale import N_
from surto.scenario.quantities import DAYS_IN, NotBatchable, Quantities, days_in, round_times
from surto.scenario.schema import TimeTable


def read_output_times(time: TimeTable, quantities: Quantities) -> tuple[np.ndarray, float]:
    """Return the output times and their step. The last time is the end, even if its step is shorter.

    The factor 1 − 1e-12 stops rounding error from adding a tiny last step. The times cannot differ between
    the points of a batch.
    """
    if time.origin is not None and days_in(time.unit) is None:
        cause = N_("dates need a unit of known length, not '{unit}'", unit=time.unit)
        raise SurtoError(cause, key=("time", "unit"), hint=suggest(time.unit, DAYS_IN, N_("units")))
    start, end = (quantities.moment(getattr(time, name), ("time", name)) for name in ("start", "end"))
    step = quantities.number(time.step, ("time", "step"))
    if np.ndim(start + end + step):
        raise NotBatchable
    if end <= start:
        cause = N_("time.end ({end:g}) must come after time.start ({start:g})", end=end, start=start)
        raise SurtoError(cause, key=("time", "end"))
    if step <= 0:
        raise SurtoError(N_("time.step must be above 0, not {step:g}", step=step), key=("time", "step"))
    steps, most = (end - start) / step, limits.OUTPUT_TIMES
    if steps > most:
        cause = N_("there would be {count:.3g} output times; the limit is {most:,}", count=steps, most=most)
        hint = N_("Use a larger time.step, or an earlier time.end.")
        raise SurtoError(cause, key=("time", "step"), hint=hint)
    if min(step, end - start) < 1e-9 * max(abs(start), abs(end)):
        cause = N_("time.start is too far from 0 for such short steps to be told apart")
        raise SurtoError(cause, key=("time", "start"), hint=N_("Count time from nearer the start."))
    times = round_times(start + step * np.arange(max(1, math.ceil(steps * (1 - 1e-12))) + 1), start, end)
    times[0], times[-1] = start, end
    return times, step
