"""An open-addressing set of digests, in which 0 marks a free slot."""

from rescore.base.arrays import I64, Bools, Out
from rescore.base.interning_kernels import scramble
from rescore.base.kernels import kernel


@kernel
def add_digests(slots: Out[I64], digests: I64, repeated: Out[Bools]) -> None:
    """Add all but zeros, and mark those that were there. `slots` has room to spare."""
    for index in range(len(digests)):
        digest = digests[index]
        if digest:
            slot = scramble(digest) % len(slots)
            while slots[slot] and slots[slot] != digest:
                slot = slot + 1 if slot + 1 < len(slots) else 0
            repeated[index] = slots[slot] == digest
            slots[slot] = digest
