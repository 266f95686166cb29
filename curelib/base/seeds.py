"""Random streams that depend on the seed and their purpose, never on the order of the work."""

import zlib

import numpy as np


def stream(seed: int, purpose: str, number: int = 0) -> np.random.Generator:
    """The generator for the `number`th start, replicate or chain."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), number])
