"""The oracle: how few errors any choice of path could make."""

import numpy as np

from rescore.base.arrays import I32
from rescore.formats.hypotheses import Lattice
from rescore.lattice import oracle_kernels


def oracle_errors(lattice: Lattice, reference: I32) -> int:
    """`reference` has ids in the lattice's vocabulary; a negative one matches no word."""
    rows, free = np.empty((2, lattice.states), np.int32)
    needed = oracle_kernels.share_rows(lattice.first_arc, lattice.targets, rows, free)
    table = np.empty((needed, len(reference) + 1), np.int32)
    return oracle_kernels.fewest_errors(
        lattice.first_arc, lattice.targets, lattice.words, reference, rows, table
    )
