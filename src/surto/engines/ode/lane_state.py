"""The layout of a lane's fields, which `batched` and `batched_kernel` share and import as `at`.

A field that has a namesake in `solver_state` means the same. The fixed fields are followed by the state and
the cumulative flows, then by the program's constants, and then by the kernel's work rows.
"""

import numpy as np

(
    TIME,
    TARGET,  # The end of the step that is being taken.
    DT,  # The length of that step.
    STOP,  # The time of the next break.
    LATEST,  # The last time before that break at which the rates surely have not switched.
    STEP,
    TRIES,  # The steps tried so far, whether accepted or not.
    GAVE_UP,  # 1 if the lane has failed or is not in use, and otherwise 0.
    NEXT_OUTPUT,
    DUE,  # The time of that output.
    FLOOR,
    PEAK,
    PEAK_TIME,
    PEAK_GROWTH,
    STATE,
) = range(15)

ROWS = 15
"""How many rows of a lane are as long as the state and the flows together: those, and 14 work rows."""

Outputs = tuple[np.ndarray, np.ndarray, int]
"""paths[compartment, point, time], events[point, time, kind], and the point that the first lane solves."""
