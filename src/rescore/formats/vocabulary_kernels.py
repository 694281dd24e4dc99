"""Kernels that turn spellings into ids and back."""

from typing import NamedTuple

import numpy as np

from rescore.base.arrays import I32, I64, Bytes, Out
from rescore.base.interning_kernels import scramble
from rescore.base.kernels import inlined, kernel
from rescore.formats.text_kernels import NEWLINE, SPACE


class WordTable(NamedTuple):
    """Word i is `spellings[offsets[i] : offsets[i + 1] − 1]`; a newline follows each.

    `slots` is a hash table of (fingerprint, id) pairs, with id −1 in a free pair.
    """

    spellings: Out[Bytes]
    offsets: Out[I64]
    slots: Out[I64]


@inlined
def _fingerprint(text: Bytes, begin: int, end: int) -> int:
    """A word of up to 7 bytes is its own fingerprint, so most look-ups compare no spelling."""
    bits = np.uint64(1)
    for position in range(begin, end):
        bits = (bits << np.uint64(8) | np.uint64(text[position])) + (bits >> np.uint64(56)) * (
            np.uint64(0x9E3779B97F4A7C15)
        )
    if end - begin > 7:
        bits |= np.uint64(1 << 63)
    return int(np.int64(bits))


@inlined
def _slot_of(table: WordTable, text: Bytes, begin: int, end: int, fingerprint: int) -> int:
    mask = len(table.slots) - 2
    slot = scramble(fingerprint) & mask
    while table.slots[slot + 1] >= 0:
        if table.slots[slot] == fingerprint:
            if fingerprint >= 0:
                break
            word = table.slots[slot + 1]
            shift = table.offsets[word] - begin
            if table.offsets[word + 1] - 1 == end + shift:
                position = begin
                while position < end and text[position] == table.spellings[position + shift]:
                    position += 1
                if position == end:
                    break
        slot = (slot + 2) & mask
    return slot


@inlined
def find_word(table: WordTable, text: Bytes, begin: int, end: int) -> int:
    """The id of the word `text[begin:end]`, or −1."""
    fingerprint = _fingerprint(text, begin, end)
    slot = _slot_of(table, text, begin, end, fingerprint)
    word = int(table.slots[slot + 1])
    # Another thread may just have filled the free slot with another word.
    return word if table.slots[slot] == fingerprint else -1


@kernel
def find_spans(table: WordTable, text: Bytes, begins: I64, ends: I64, ids: Out[I32]) -> None:
    for span in range(len(ids)):
        ids[span] = find_word(table, text, begins[span], ends[span])


@kernel
def add_spans(
    table: WordTable, size: int, text: Bytes, begins: I64, ends: I64, ids: Out[I32]
) -> tuple[int, int]:
    """Number new words from `size` on, until the table is full. Returns spans done and size."""
    for span in range(len(ids)):
        begin, end = begins[span], ends[span]
        fingerprint = _fingerprint(text, begin, end)
        slot = _slot_of(table, text, begin, end, fingerprint)
        if table.slots[slot + 1] < 0:
            shift = table.offsets[size] - begin
            if size + 1 >= len(table.offsets) or end + shift >= len(table.spellings):
                return span, size
            for position in range(begin, end):
                table.spellings[position + shift] = text[position]
            table.spellings[end + shift] = NEWLINE
            table.offsets[size + 1] = end + shift + 1
            table.slots[slot] = fingerprint
            table.slots[slot + 1] = size
            size += 1
        ids[span] = table.slots[slot + 1]
    return len(ids), size


@kernel
def split_lines(
    text: Bytes, begins: Out[I64], ends: Out[I64], line_starts: Out[I64]
) -> tuple[int, int]:
    """Find the words of `text`, which ends in a newline. Returns the counts of words and lines.

    The loop has no branch on the text: word lengths are too irregular to predict.
    """
    begun = ended = lines = 0
    after_space = True
    line_starts[0] = 0
    for position in range(len(text)):
        byte = text[position]
        space = (byte == SPACE) | ((byte >= 9) & (byte <= 13))
        begins[np.uint64(begun)] = position
        ends[np.uint64(ended)] = position
        begun += int(after_space & (not space))
        ended += int(space & (not after_space))
        after_space = space
        if byte == NEWLINE:
            lines += 1
            line_starts[lines] = ended
    return ended, lines


@inlined
def write_word(table: WordTable, word: int, text: Out[Bytes], position: int) -> int:
    """Write a word's spelling and return the position after it."""
    for letter in range(table.offsets[word], table.offsets[word + 1] - 1):
        text[position] = table.spellings[letter]
        position += 1
    return position


@kernel
def write_lines(table: WordTable, words: I32, starts: I64, text: Out[Bytes]) -> int:
    position = 0
    for line in range(len(starts) - 1):
        for index in range(starts[line], starts[line + 1]):
            if index > starts[line]:
                text[position] = SPACE
                position += 1
            position = write_word(table, words[index], text, position)
        text[position] = NEWLINE
        position += 1
    return position
