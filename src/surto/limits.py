"""The sizes beyond which surto refuses work. Each lies above real use, and docs/limits.md lists them."""

import os
from functools import cache
from pathlib import Path

POPULATION = 1e12
GROWN_POPULATION = 1e13  # Past this, growth is unbounded. It is far below 2^53, so counts stay exact.
COMPARTMENTS = 200
TRANSITIONS = 500
OPERATIONS = 5_000  # This counts all the rates of a model, after the constants are folded.
CONSTANTS = 990
EXPRESSION_LENGTH = 10_000
EXPRESSION_DEPTH = 200
FILE_BYTES = 1_000_000
SBML_BYTES = 5 * 10**7
TABLE_BYTES = 8 * 10**9  # This is the size of a text table once unpacked.
SHEET_BYTES = 10**9  # A spreadsheet is held whole in memory, unpacked.
SERIES_TIMES = 10**6  # The gaps of a longer case series are not filled in.
OUTPUT_TIMES = 10**7
RUNS = 10**12
STEPS = 10**10  # This applies to one run or one ODE solution.
BREAKS = 10**6  # A break is a time at which a rate jumps or bends, or people are moved.
INTERVENTIONS = 200
GROUPS = 1_000
PATCHES = 10**6
STRATA = 10**6  # There is a stratum for each group in each patch.
LINKS = 10**7  # A complete layout links every pair of patches.
IMPLICIT_EQUATIONS = 1_500  # LSODA's Jacobian is dense, which limits a stratified model.
INDIVIDUALS = 5 * 10**7  # This applies to a space or a network.
EDGES = 10**8
STAGES = 50  # The engines for compartments split a dwell time into Erlang stages.
POINTS = 10**7  # This applies to one sweep.
ESTIMATES = 40  # This counts the keys that one fit estimates.
FORECAST_TIMES = 10**5
KALMAN_COMPARTMENTS = 300  # The Kalman filter's work grows as the cube of this, over all strata and stages.
HORIZON = 104  # This counts the periods of a forecast from a case file.
PARTICLES = 10**6
THREADS = 1024
CACHE_BYTES = 50 * 10**6  # Beyond this, the machine code that was used least recently is deleted.
EXACT_STATES = 10**7  # This applies where every state is listed and kept.
EXACT_SIR_POPULATION = 10**9
EXACT_SECONDS = 600.0  # The time of each exact answer is estimated beforehand, for a nominal core.


@cache
def memory() -> int:
    """Return the bytes that a result may take: half of the machine's memory, or of its container's.

    A container's limit is read from the files of cgroup versions 2 and 1. A machine that cannot report its
    memory is assumed to have 8 GiB.
    """
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        total = 8 * 2**30
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            total = min(total, int(Path("/sys/fs/cgroup", name).read_text()))
        except (OSError, ValueError):
            continue
    return total // 2
