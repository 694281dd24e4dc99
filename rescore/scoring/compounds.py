"""Alignment in which "white paper" matches "whitepaper", as with kaldialign's `merge_compounds`.

Several words of one side match one of the other at no cost if, joined, they spell it.
"""

from itertools import count
from typing import NamedTuple

import numpy as np

from rescore.base.arrays import I32, I64, Bytes, Matrix, Out, as_bytes, rows_of, starts_of
from rescore.base.errors import RescoreError, UsageError
from rescore.base.kernels import helper, kernel
from rescore.core.vocabulary import Sentences, Vocabulary
from rescore.scoring.alignment import MOST_SCRATCH, Alignments, edit_counts
from rescore.scoring.alignment_kernels import (
    CORRECT,
    DELETION,
    GAP,
    INSERTION,
    SUBSTITUTION,
    Costs,
    Networks,
)

_DIAGONAL, _UP, _LEFT, _SAID_APART, _HEARD_APART = range(5)
_OUTSIDE = 1 << 28


class Side(NamedTuple):
    """Sentences, with each run of their words that spells a word of the other side."""

    words: I32
    starts: I64
    runs: I64
    """Those that end with word i are `runs[i] : runs[i + 1]`."""
    sizes: I32
    spelled: I32


def align_compounds(
    references: Sentences | Networks,
    hypotheses: Sentences | Networks,
    costs: Costs,
    vocabulary: Vocabulary,
) -> Alignments:
    """A word is CORRECT with its first piece. The further pieces are CORRECT with GAP."""
    if isinstance(references, Networks) or isinstance(hypotheses, Networks):
        cause = "compounds cannot be merged among alternations"
        raise UsageError(cause, "Leave out --merge-compounds.")
    said, heard = (
        _side(references, hypotheses, vocabulary),
        _side(hypotheses, references, vocabulary),
    )
    # A path that strays further than the margin pays more for gaps than plain alignment costs,
    # even if every run takes it sideways for nothing.
    pairs = np.arange(references.size, dtype=np.int32)
    plain = edit_counts(references, hypotheses, pairs, costs=costs, jobs=1) @ np.array(costs[:3])
    surplus = hypotheses.lengths - references.lengths
    least = np.maximum(surplus * costs.insertion, -surplus * costs.deletion)
    free = _free_gaps(said) * costs.deletion + _free_gaps(heard) * costs.insertion
    margins = (plain + free - least) // (costs.deletion + costs.insertion)
    widths = np.minimum(abs(surplus) + 2 * margins, hypotheses.lengths) + 1
    cells = int((widths * (references.lengths + 1)).max(initial=0))
    shape = int(said.sizes.max(initial=1)) + 1, int(hypotheses.lengths.max(initial=0)) + 3
    if cells + 4 * shape[0] * shape[1] > MOST_SCRATCH:
        cause = f"{references.lengths.max():,} words are too many for --merge-compounds"
        raise RescoreError(cause, "Cut the longest recordings into shorter ones.")
    steps = np.empty((len(said.words) + len(heard.words), 4), np.int32)
    starts, ring = np.empty_like(said.starts), np.empty(shape, np.int32)
    trace_compounds(said, heard, costs, margins, ring, np.empty(cells, np.uint8), steps, starts)
    reference, hypothesis, edits, places = steps[starts[0] :].T.copy()
    return Alignments(reference, hypothesis, edits, places, starts - starts[0])


def _side(own: Sentences, other: Sentences, vocabulary: Vocabulary) -> Side:
    text = vocabulary.decode(own).translate(None, b" \n")
    lengths = np.diff(np.flatnonzero(as_bytes(vocabulary.lines()) == ord("\n")), prepend=-1) - 1
    edges, owners = starts_of(lengths[own.words]), rows_of(own.starts)
    longest = np.zeros(own.size, np.int64)
    np.maximum.at(longest, rows_of(other.starts), lengths[other.words])
    is_length = np.bincount(lengths[other.words], minlength=1) > 0
    found, lasts = [np.empty((3, 0), np.int64)], np.arange(len(own.words))
    for size in count(2):
        lasts = lasts[lasts - size + 1 >= own.starts[owners[lasts]]]
        letters = edges[lasts + 1] - edges[lasts - size + 1]
        fits = letters <= longest[owners[lasts]]
        if not len(lasts := lasts[fits]):
            break
        tried = lasts[is_length[letters[fits]]]
        ids = vocabulary.span_ids(text, edges[tried - size + 1], edges[tried + 1])
        found.append(np.stack([tried, np.full_like(tried, size), ids])[:, ids >= 0])
    runs = np.hstack(found)
    # Not np.isin, whose hash table is many times slower over so many distinct keys.
    in_pair = np.sort(rows_of(other.starts).astype(np.int64) << 32 | other.words)
    wanted = owners[runs[0]].astype(np.int64) << 32 | runs[2]
    runs = runs[:, in_pair.searchsorted(wanted) < in_pair.searchsorted(wanted, "right")]
    lasts, sizes, spelled = runs[:, runs[0].argsort()]
    firsts = starts_of(np.bincount(lasts, minlength=len(own.words)))
    return Side(*own, firsts, sizes.astype(np.int32), spelled.astype(np.int32))


def _free_gaps(side: Side) -> I64:
    """For each sentence, the most words that merging can take out of it."""
    gaps = np.diff(starts_of(side.sizes - 1)[side.runs[side.starts]])
    return np.minimum(gaps, np.diff(side.starts))


@helper
def _run_size(side: Side, last: int, word: int) -> int:
    """How many words, up to `last`, spell `word`; or 0."""
    for run in range(side.runs[last], side.runs[last + 1]):
        if side.spelled[run] == word:
            return int(side.sizes[run])
    return 0


@kernel
def trace_compounds(
    said: Side,
    heard: Side,
    costs: Costs,
    margins: I64,
    ring: Out[Matrix[I32]],
    moves: Out[Bytes],
    steps: Out[Matrix[I32]],
    starts: Out[I64],
) -> None:
    """Fill `steps` from its end. Row i has the columns from i + low to i + high.

    A row of `ring` has column j at j + 1. A compound wins only if it is cheaper, as in kaldialign.
    """
    at = starts[len(margins)] = len(steps)
    for pair in range(len(margins) - 1, -1, -1):
        top, left = said.starts[pair] - 1, heard.starts[pair] - 1
        height, width = said.starts[pair + 1] - top - 1, heard.starts[pair + 1] - left - 1
        low, high = min(0, width - height) - margins[pair], max(0, width - height) + margins[pair]
        stride = min(high - low, width) + 1
        for i in range(height + 1):
            first, last = max(0, i + low), min(width, i + high)
            here, above = ring[i % len(ring)], ring[(i + len(ring) - 1) % len(ring)]
            here[first] = here[last + 2] = _OUTSIDE
            for j in range(first, last + 1):
                if i == 0 or j == 0:
                    here[j + 1] = i * costs.deletion + j * costs.insertion
                    moves[i * stride + j - first] = _UP if i else _LEFT
                    continue
                word, other = said.words[top + i], heard.words[left + j]
                diagonal = above[j] + (0 if word == other else costs.substitution)
                way = min(
                    diagonal << 5 | costs.diagonal_rank << 3 | _DIAGONAL,
                    (above[j + 1] + costs.deletion) << 5 | costs.deletion_rank << 3 | _UP,
                    (here[j] + costs.insertion) << 5 | costs.insertion_rank << 3 | _LEFT,
                )
                size = _run_size(said, top + i, other)
                if size and j - 1 - i + size <= high:
                    way = min(way, ring[(i - size) % len(ring), j] << 5 | 3 << 3 | _SAID_APART)
                size = _run_size(heard, left + j, word)
                if size and j - size - i + 1 >= low:
                    way = min(way, above[j - size + 1] << 5 | 3 << 3 | _HEARD_APART)
                here[j + 1], moves[i * stride + j - first] = way >> 5, way & 7
        i, j = height, width
        while i or j:
            move = moves[i * stride + j - max(0, i + low)]
            rows, columns = int(move != _LEFT), int(move != _UP)
            edit = DELETION if move == _UP else INSERTION if move == _LEFT else CORRECT
            if move == _SAID_APART:
                rows = _run_size(said, top + i, heard.words[left + j])
            elif move == _HEARD_APART:
                columns = _run_size(heard, left + j, said.words[top + i])
            elif move == _DIAGONAL and said.words[top + i] != heard.words[left + j]:
                edit = SUBSTITUTION
            i, j, at = i - rows, j - columns, at - max(rows, columns)
            for piece in range(max(rows, columns)):
                step = steps[at + piece]
                step[0] = said.words[top + i + piece + 1] if piece < rows else GAP
                step[1] = heard.words[left + j + piece + 1] if piece < columns else GAP
                step[2], step[3] = edit, i + min(piece + 1, rows)
        starts[pair] = at
