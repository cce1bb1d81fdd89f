"""What the stepper is told, and what it keeps between calls."""

import numpy as np

# The fields of a solution's record.
(
    TIME,
    STEP,  # the next one to try; with a fixed step, the step
    SLOT,  # the next output time to fill
    PIECE,  # the next break
    STEPS,
    EVALUATIONS,
    FORCED,  # steps that were accepted at the least size, with too large an error
    STIFF_STEPS,  # lately, those that stability held back
    NEGATIVE_SINCE,  # when a compartment first fell below 0; inf while none has
    FAULT_TIME,
    PEAK,
    PEAK_TIME,
    PEAK_SLOPE,  # how fast prevalence was still rising there
    # The step control:
    RULE,
    LEAST_STEP,
    GREATEST_STEP,
    TOLERANCE,
    DOUBLE_BELOW,
    FLOOR,  # errors are relative to each value plus this
    MARGIN,  # how far before a break its old rates surely hold
    FIELDS,
) = range(21)

FIXED, HALVE_OR_DOUBLE, SMOOTH = range(3)

# The rows of the working array: each a state, and then each transition's flow so far.
# FLOORS stands in for FLOOR while a value is above 0.
NOW, NEXT, TRIAL, SLOPE, FAULT, FLOORS, ROWS = range(7)

DEEPEST = 1e-300
"""The floor of the infected. A later wave grows from them, however few, so they keep their digits."""

PROBES = 8  # places within a step at which the triggers are tested

# Why the stepper returned.
BUSY, ARRIVED, STIFF, BAD_RATE, GROWN = range(5)

# The fields of a lane, when many points are solved at once. Those with a namesake above mean the same.
(
    LANE_TIME,
    LANE_TARGET,  # the end of the step that is being taken
    LANE_TAKEN,  # its length
    LANE_STOP,  # the next break
    LANE_LATEST,  # the last time at which its old rates surely hold
    LANE_STEP,
    LANE_TRIES,
    LANE_GAVE_UP,
    LANE_SLOT,
    LANE_DUE,  # that slot's time
    LANE_FLOOR,
    LANE_PEAK,
    LANE_PEAK_TIME,
    LANE_PEAK_SLOPE,
    LANE_STATE,  # then the state and the flows, the constants, and the working rows
) = range(15)
LANE_ROWS = 15  # the state's own, and the working ones

Outputs = tuple[np.ndarray, np.ndarray, int]
"""paths[compartment, point, time], events[point, time, kind], and the point of the first lane."""
