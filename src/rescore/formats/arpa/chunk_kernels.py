"""Eight bytes of text as one integer, first byte lowest. The text must not end within them."""

from typing import Any

import numpy as np

from rescore.base.kernels import inlined


@inlined
def printable_mask(bits: Any) -> Any:
    """All ones in the bytes before the first that is a space or below, and zeros from there."""
    low = (bits - np.uint64(0x2121212121212121)) & ~bits & np.uint64(0x8080808080808080)
    return ((low & (~low + np.uint64(1))) >> np.uint64(7)) - np.uint64(1)


@inlined
def mask_length(mask: Any) -> int:
    """The number of bytes that `mask` covers."""
    ones = np.uint64(0x0101010101010101)
    return int(np.int64((mask & ones) * ones >> np.uint64(56)))
