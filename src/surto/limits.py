"""What surto refuses. Each limit lies above real use; docs/limits.md lists them."""

import os
from functools import cache
from pathlib import Path

POPULATION = 1e12
GROWN_POPULATION = 1e13  # where a model is taken to grow without bound; far below 2^53, so counts stay exact
COMPARTMENTS = 200
TRANSITIONS = 500
OPERATIONS = 5_000  # in all the rates of a model, after the constants are folded
CONSTANTS = 990  # numba's tuples hold 1,000 items
EXPRESSION_LENGTH = 10_000
EXPRESSION_DEPTH = 200
FILE_BYTES = 1_000_000
SBML_BYTES = 5 * 10**7
TABLE_BYTES = 8 * 10**9  # of text, unpacked
SHEET_BYTES = 10**9  # of a spreadsheet, unpacked; it is held whole
SERIES_TIMES = 10**6  # past which the gaps of a series are not filled in
OUTPUT_TIMES = 10**7
RUNS = 10**12
STEPS = 10**10  # of one run or one solution
BREAKS = 10**6  # times at which a rate jumps or bends, or people are moved
INTERVENTIONS = 200
GROUPS = 1_000
PATCHES = 10**6
STRATA = 10**6  # patches times groups
LINKS = 10**7  # of a complete layout
IMPLICIT_EQUATIONS = 1_500  # of a structure: LSODA's Jacobian is dense
INDIVIDUALS = 5 * 10**7  # in a space or a network
EDGES = 10**8
STAGES = 50  # of a stay, in the engines for compartments
POINTS = 10**7  # of a sweep
ESTIMATES = 40  # keys of a fit
FORECAST_TIMES = 10**5
PARTICLES = 10**6
THREADS = 1024
EXACT_STATES = 10**7  # that are listed and kept
EXACT_SIR_POPULATION = 10**9
EXACT_SECONDS = 600.0  # for each answer, as counted beforehand for a nominal core


@cache
def memory() -> int:
    """The bytes that a result may take: half of the machine's memory, or of its container's."""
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
