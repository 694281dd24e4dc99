"""Noticing that an utterance id comes again, without keeping the ids."""

import mmap
from collections.abc import Sequence

import numpy as np

from rescore.formats.seen_keys_kernels import add_digests

_FULLEST = 0.85
_GROWTH = 1.5


class SeenKeys:
    """Keeps a 64-bit hash of each key, in 9 to 15 bytes.

    Among a million keys, two share a hash in one run of 30 million.
    """

    def __init__(self) -> None:
        self._slots = np.zeros(1024, np.int64)
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def add(self, keys: Sequence[str]) -> list[str]:
        """Note `keys`, and return those that came before."""
        needed = (self._size + len(keys)) / _FULLEST
        if needed > len(self._slots):
            # A mapping goes back to the system when it is outgrown, which heap memory may not.
            zeros = mmap.mmap(-1, 8 * int(_GROWTH * needed))
            old, self._slots = self._slots, np.frombuffer(zeros, np.int64)
            add_digests(self._slots, old, np.empty(len(old), np.bool_))
        digests = np.fromiter(map(hash, keys), np.int64, len(keys))
        digests[digests == 0] = 1
        repeated = np.empty(len(keys), np.bool_)
        add_digests(self._slots, digests, repeated)
        repeats = [keys[index] for index in repeated.nonzero()[0].tolist()]
        self._size += len(keys) - len(repeats)
        return repeats
