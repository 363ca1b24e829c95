"""Random numbers that anyone can make again from a text."""

import hashlib

import numpy as np
from scipy import special

from .betting import Array

_BITS = 52  # so that a half added to the last one is still exact


class Stream:
    """It uses only the raw bits of PCG64, which numpy promises never to change."""

    def __init__(self, text: str) -> None:
        self._bits = np.random.PCG64(int.from_bytes(hashlib.sha256(text.encode()).digest(), "big"))

    def uniform(self, *shape: int) -> Array:
        """Strictly between 0 and 1."""
        return ((self._bits.random_raw(shape) >> np.uint64(64 - _BITS)) + 0.5) / 2.0**_BITS

    def normal(self, *shape: int) -> Array:
        return special.ndtri(self.uniform(*shape))
