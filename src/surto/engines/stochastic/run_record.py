"""The layout of a run's record: a row of floats with all that any engine needs to resume the run.

An *output step* (or slot) i is the interval (times[i − 1], times[i]]. The fields of the record are:

    RUN          the run's row in its batch
    TIME         the time that the run has reached
    STOP         the next break in the schedule, or the time at which a trigger's test changed
    FAULT        the time at which a rate became invalid; inf while none has
    STEPS        the number of steps taken
    PEAK         the highest prevalence so far
    PEAK_TIME    when that prevalence was first reached
    CLEARED      when the infected subsystem last became empty; valid only while it is empty
    WINDOW       how far ahead to bound the rates that depend on t
    STRIDE       exact leaps: the most candidate events in the next leap
                 tau: one more than the number of exact steps to take before trying to leap again
    SLOT         the output step that is being filled; the lanes do not use it
    SLOT_END     exact leaps: the time at which that output step ends
                 strata: the time until which the bounds on the rates hold
    STACK_SIZE   exact leaps: the number of segments that may still hold the peak (see `ssa.exact_peaks`)
    LOGGED       the index of the run's next event in the event log
    STREAM       the state of the main random stream, in WORDS fields
    SIDE_STREAM  a second stream, for draws that only fill in an output time or find a peak; this keeps the
                 run itself independent of the output times
    STATE        the count of each compartment, and then the exact leaps' tally of each transition
    P            the program's constants, which may differ from run to run; with strata, the first stratum's
"""

from surto.compiler.model_functions import COMPARTMENTS, CONSTANTS, TRANSITIONS
from surto.compiler.random_streams import WORDS
from surto.compiler.simd import WIDTH

RUN, TIME, STOP, FAULT, STEPS, PEAK, PEAK_TIME, CLEARED = range(8)
WINDOW, STRIDE, SLOT, SLOT_END, STACK_SIZE, LOGGED, STREAM = range(8, 15)
SIDE_STREAM = STREAM + WORDS
STATE = SIDE_STREAM + WORDS
P = STATE + COMPARTMENTS + TRANSITIONS
RUN_FIELDS = P + CONSTANTS
"""The number of fields that the kernels know. In a SIMD lane, the kernel's working values follow them."""

LANES = 32
"""The number of runs that the SIMD kernels advance together."""
PACKS = LANES // WIDTH

STACK_LIMIT = 1024
"""The number of segments at which the stack of a run that takes exact leaps is pruned."""
STACK_CAPACITY = STACK_LIMIT + 256
"""With room for bisection. Each level adds a segment, and a depth past 60 has a probability near 2^-60."""
SEGMENT_FIELDS = 3
"""A segment holds its start, its end and its first prevalence. A count for each transition follows these."""


def tau_fields(compartments: int, transitions: int) -> int:
    """Return the length of tau-leaping's working record, which `tau.event_counts` lays out.

    It has four blocks with a field for each compartment, and three with a field for each transition.
    """
    return 4 * compartments + 3 * transitions
