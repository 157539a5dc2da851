"""Random numbers by SplitMix64 (Steele, Lea and Flood, 2014).

Its state is one number, so a kernel can give each place a stream of its own. Then a line's fate
does not change with a correction far away, or with the tile that sees it.
"""

import numpy as np

from tiledforest.kernels.jit import inlined_kernel

Stream = np.ndarray  # of one unsigned integer, which may be set to any seed


def stream_from(rng: np.random.Generator) -> Stream:
    return rng.integers(2**64, size=1, dtype=np.uint64)


def seeds_for(keys: np.ndarray, seed: int) -> np.ndarray:
    """One for each row of integers."""
    factors = np.random.default_rng(seed).integers(2**64, size=keys.shape[1], dtype=np.uint64)
    return keys.astype(np.uint64) @ (factors | np.uint64(1))


@inlined_kernel
def uniform(stream: Stream) -> float:
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = (stream[0] ^ (stream[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return 2.0**-53 * np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))


@inlined_kernel
def exponential(stream: Stream) -> float:
    return -np.log(1.0 - uniform(stream))
