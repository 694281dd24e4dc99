"""The steps of `NgramSorter`."""

from typing import NamedTuple

import numpy as np

from rescore.base.arrays import I32, I64, U32, Out
from rescore.base.kernels import kernel

BATCH_BITS = 16
_SUFFIX_BITS = 31


class Slots(NamedTuple):
    """One slot for each token, in the order of the n-grams that begin with the tokens."""

    followers: Out[I32]
    """The position after the token."""
    nodes: Out[I32]
    """The n-gram's node, or 0 if the text breaks off before its end."""
    suffixes: Out[I32]
    """The node at the following position, and so the suffix of the n-gram one word longer."""


@kernel
def lay_out(words: I32, starts: I64, opening: int, closing: int, nodes: Out[I32]) -> int:
    """Write each row's unigram nodes, between those of any markers (0: none), and then a 0."""
    position = 0
    for row in range(len(starts) - 1):
        if opening:
            nodes[position] = opening
            position += 1
        for index in range(starts[row], starts[row + 1]):
            nodes[position] = words[index] + 1
            position += 1
        if closing:
            nodes[position] = closing
            position += 1
        nodes[position] = 0
        position += 1
    return position


@kernel
def tally(values: I32, counts: Out[U32]) -> None:
    for index in range(len(values)):
        counts[values[index]] += 1


@kernel
def sort_by_word(nodes: I32, low: int, high: int, cursors: Out[I64], followers: Out[I32]) -> None:
    """A counting sort of the positions whose unigram node is in `low:high`."""
    for position in range(len(nodes)):
        node = nodes[position]
        if low <= node < high:
            followers[cursors[node]] = position + 1
            cursors[node] += 1


@kernel
def batch_end(nodes: I32, begin: int) -> int:
    """A batch is whole runs of one node: up to 2^BATCH_BITS slots, or else a single run."""
    end = begin + (1 << BATCH_BITS)
    if end >= len(nodes):
        return len(nodes)
    node = nodes[end]
    while end > begin and nodes[end - 1] == node:
        end -= 1
    if end == begin:
        while end < len(nodes) and nodes[end] == node:
            end += 1
    return end


@kernel
def pack(batch: Slots, slot_bits: int, keys: Out[I64]) -> None:
    """Keys of run, suffix and slot. Within a run, suffixes sort as their last words do."""
    run = 0
    for slot in range(len(keys)):
        run += int(batch.nodes[slot] != batch.nodes[max(slot - 1, 0)])
        keys[slot] = (run << _SUFFIX_BITS | np.int64(batch.suffixes[slot])) << slot_bits | slot


@kernel
def unpack(keys: I64, slot_bits: int, batch: Slots) -> int:
    """Put the batch in the order of the sorted keys, and return its number of n-grams."""
    for slot in range(len(keys)):
        batch.suffixes[slot] = batch.followers[keys[slot] & ((1 << slot_bits) - 1)]
    ngrams, previous = 0, -1
    for slot in range(len(keys)):
        ngram = keys[slot] >> slot_bits
        suffix = ngram & ((1 << _SUFFIX_BITS) - 1)
        batch.followers[slot] = batch.suffixes[slot]
        batch.suffixes[slot] = suffix
        ngrams += int((ngram != previous) & (suffix != 0))
        previous = ngram
    return ngrams


@kernel
def number_ngrams(
    batch: Slots, first: int, suffixes: Out[I32], counts: Out[U32], child_ends: Out[I32]
) -> None:
    """Make a sorted batch's n-grams the nodes from `first` on, and its slots' new nodes."""
    node, count, previous = first - 1, 0, -1
    for slot in range(len(batch.nodes)):
        context, suffix = np.int64(batch.nodes[slot]), np.int64(batch.suffixes[slot])
        if suffix == 0:
            batch.nodes[slot] = 0
            continue
        ngram = context << 32 | suffix
        new = int(ngram != previous)
        previous = ngram
        node += new
        count = count * (1 - new) + 1
        suffixes[node] = suffix
        counts[node] = count
        child_ends[context] = node + 1
        batch.nodes[slot] = node
