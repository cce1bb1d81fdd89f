"""The layout of the arrays that hold one solution's progress, which Python and the kernels share.

Other modules import this one as `at`, so that `record[at.TIME]` reads a field.
"""

# The fields of a solution's record.
(
    TIME,
    STEP,  # The length of the next step to try.
    NEXT_OUTPUT,  # The index of the next output time to fill.
    NEXT_BREAK,  # The index of the next break.
    STEPS,
    EVALUATIONS,
    FORCED_STEPS,  # The steps that were accepted with too large an error, because they were of MIN_STEP.
    STIFF_STEPS,  # A decaying count of the steps whose length was limited by stability.
    NEGATIVE_SINCE,  # The time at which a compartment first fell below 0, or inf if none has.
    FAULT_TIME,  # The time at which a rate was negative or not finite.
    PEAK,
    PEAK_TIME,
    PEAK_GROWTH,  # The derivative of prevalence at the peak: 0 at a true maximum, and inf after a move.
    RULE,  # This field and the rest control the step.
    MIN_STEP,
    MAX_STEP,
    TOLERANCE,
    DOUBLE_BELOW,  # The error below which HALVE_OR_DOUBLE doubles the step.
    FLOOR,  # An error is measured relative to the value's magnitude plus this.
    MARGIN,  # The rates are read at least this long before a break, so that they surely have not switched.
    FIELDS,
) = range(21)

FIXED, HALVE_OR_DOUBLE, CONTINUOUS = range(3)
"""The rules for the step's length. CONTINUOUS scales it by the fifth root of tolerance / error."""

NOW, NEXT, TRIAL, SCRATCH, FAULT, FLOORS, ROWS = range(7)
"""The rows of the work array. Each has an item for every compartment, and then for every cumulative flow.

NOW and NEXT are the values at the step's two ends, TRIAL those of a stage, and FAULT those at FAULT_TIME.
FLOORS has each value's own error floor, which takes the place of FLOOR while that value is above 0.
"""

INFECTED_FLOOR = 1e-300
"""The error floor of the infected. A later wave grows from them, however few, so they need every digit."""

RELATIVE_FLOOR = 1e-6
"""The error floor of a stratum's infected, and of late stages, as a fraction of all the infected."""

PROBES = 8
"""The number of places within a step at which the triggers are tested."""

BUSY, ARRIVED, STIFF, BAD_RATE, UNBOUNDED = range(5)
"""The reasons for which `runge_kutta.advance` returns. Its docstring explains them."""
