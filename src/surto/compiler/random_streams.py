"""Random streams from the xoshiro256+ generator of Blackman and Vigna.

A stream's state is four 64-bit words, which are stored as the bits of four float fields of a record.
"""

import numpy as np

from surto.compiler.elementary_functions import positive_log
from surto.compiler.jit import Real
from surto.compiler.primitives import from_bits, to_bits
from surto.compiler.records import Record

WORDS = 4
"""The number of fields that one stream takes in a record."""

_ONE = np.float64(1).view(np.uint64)


def seeded(seed: int, runs: np.ndarray, streams: int) -> np.ndarray:
    """Return the streams' initial states [run, streams·WORDS], for the run numbers in `runs`.

    A state depends on the seed and the run's number alone. Each word has its own SplitMix64 sequence, of
    which the run's number picks the term, so no two runs of a seed share a word.

    Each run has `streams` streams, and a stream's state is `WORDS` 64-bit words, which are returned as the
    bits of floats.
    """
    keys = np.random.SeedSequence(seed).generate_state(streams * WORDS, np.uint64)
    return _split_mix(keys, runs).view(np.float64)


def indexed_normals(seed: int, index: tuple[int, ...], runs: np.ndarray) -> np.ndarray:
    """Return a standard normal draw for each run number, which depends on it, the seed and the index alone.

    Two words become uniform draws in (0, 1), and the Box-Muller transform makes those a normal one.
    """
    words = _split_mix(np.random.SeedSequence(seed, spawn_key=index).generate_state(2, np.uint64), runs)
    first, second = ((words >> np.uint64(12)).T + 0.5) * 2.0**-52
    return np.asarray(np.sqrt(-2 * np.log(first)) * np.cos(2 * np.pi * second))


def _split_mix(keys: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Return words[run, key]: the term with the run's number in the SplitMix64 sequence of each key."""
    z = keys + runs.astype(np.uint64)[:, None] * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(z ^ (z >> np.uint64(31)))


def uniform(stream: Record) -> Real:
    """Advance the stream, and return a uniform draw from the midpoints of 2^52 equal parts of (0, 1).

    This is one step of xoshiro256+, whose definition gives the shift of 17, the rotation by 45 and the output
    a + d. The stream's four fields hold the bits of its state. The output's top 52 bits become the mantissa
    of a float in [1, 2), and subtracting 1 − 2^−53 moves that to the midpoint of its part, so a draw is never
    0 or 1.
    """
    a, b, c, d = to_bits(stream[0]), to_bits(stream[1]), to_bits(stream[2]), to_bits(stream[3])
    ca, db = c ^ a, d ^ b
    stream[0] = (
        from_bits(a ^ db),
        from_bits(b ^ ca),
        from_bits(ca ^ (b << 17)),
        from_bits((db << 45) | (db >> 19)),
    )
    return from_bits(((a + d) >> 12) | _ONE) - (1.0 - 2.0**-53)


def exponential(stream: Record) -> Real:
    """Return an exponential draw of mean 1."""
    return 0.0 - positive_log(uniform(stream))
