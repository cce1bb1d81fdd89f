"""The fields of a run's record: all that is needed to resume it, in any engine."""

from surto.compiler.random_streams import WORDS
from surto.compiler.simd import WIDTH

(
    RUN,  # its row in the batch
    TIME,
    STOP,  # the next break; or the time at which a trigger's test changed
    FAULT,  # when a rate became impossible; inf while none has
    STEPS,
    PEAK,
    PEAK_TIME,
    CLEARED,  # when the infected subsystem last became empty
    WINDOW,  # how far ahead rates that depend on t are bounded
    STRIDE,  # leaps: the most candidate events in the next one. tau: exact events to take before it leaps
    SLOT,  # leaps, direct, tau: the output step that is being filled
    SLOT_END,  # leaps: the time at which that step ends. parts: until when its ceilings hold
    STACKED,  # leaps: how many stretches may still hold the peak
    LOGGED,  # direct: where its next event goes in the log
    STREAM,
) = range(15)
SIDE_STREAM = STREAM + WORDS  # for draws that only fill in an output time, or find a peak
STATE = SIDE_STREAM + WORDS  # then a field for each compartment, and then the leaps' tally of each transition

LANES = 32
PACKS = LANES // WIDTH

STACK = 1024  # stretches kept for each run that leaps
STACK_ROOM = (
    STACK + 256
)  # for halving them: each level adds one, and a level past 60 has a chance of 2^-60 or so
STRETCH_FIELDS = 3  # its start, its end and the prevalence at its start; then a count for each transition


def tau_fields(compartments: int, transitions: int) -> int:
    return 4 * compartments + 3 * transitions


def lane_fields(compartments: int, transitions: int) -> int:
    """A lane holds a run's record, and then its engine's working values."""
    return STATE + compartments + 5 * transitions + 16
