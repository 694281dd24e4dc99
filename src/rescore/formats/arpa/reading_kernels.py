"""The scanner for n-gram lines. It looks ahead by whole chunks, so its text needs SLACK."""

import math
from typing import Any

import numpy as np

from rescore.base.arrays import I64, U64, Bytes, Matrix, Out
from rescore.base.kernels import inlined, kernel
from rescore.formats.arpa.chunk_kernels import mask_length, printable_mask
from rescore.formats.arpa.rows import NgramRows
from rescore.formats.text_kernels import NEWLINE, eight_at, is_space, read_float, word_end
from rescore.formats.vocabulary_kernels import WordTable, find_word

SLACK = 32
_RECENT_BITS = 14
RECENT_WORDS = 1 << _RECENT_BITS


@inlined
def _field(text: Bytes, begin: int) -> tuple[int, Any, Any]:
    """A field's end, and its bytes as two chunks, or as zeros if they do not fit.

    The lengths of words are too irregular to predict, so usual ones are found without a branch.
    """
    first, second = eight_at(text, begin), eight_at(text, begin + 8)
    first_mask = printable_mask(first)
    second_mask = printable_mask(second) * (first_mask >> np.uint64(63))
    end = begin + mask_length(first_mask) + mask_length(second_mask)
    if is_space(text[np.uint64(end)]):
        return end, first & first_mask, second & second_mask
    return word_end(text, end), np.uint64(0), np.uint64(0)


@inlined
def _word_id(
    table: WordTable, recent: Out[U64], text: Bytes, begin: int, end: int, first: Any, second: Any
) -> int:
    """`find_word` behind a small cache, which holds triples of two chunks and an id."""
    mixed = (first + np.uint64(31) * second) * np.uint64(0x9E3779B97F4A7C15)
    slot = (mixed >> np.uint64(64 - _RECENT_BITS)) * np.uint64(3)
    one, two = slot + np.uint64(1), slot + np.uint64(2)
    if (recent[slot] != first) | (recent[one] != second) | (first == 0):
        recent[slot], recent[one] = first, second
        recent[two] = find_word(table, text, begin, end) + 1
    return int(np.int64(recent[two])) - 1


@kernel
def scan_ngrams(
    table: WordTable,
    text: Bytes,
    scale: float,
    rows: NgramRows,
    new_words: Out[Matrix[I64]],
    recent: Out[U64],
) -> tuple[int, int, int]:
    """Read lines of `value words… [value]` from `text`, where SLACK follows the last newline.

    Values are multiplied by `scale`. A word that `table` lacks gets −1, and its span goes to a
    column of `new_words`. `recent` is 3 × RECENT_WORDS zeros. Returns the number of rows, the
    number of new words, and the position of the first faulty line or −1.
    """
    order = rows.words.shape[1]
    count = new_count = position = line = fields = 0
    while position < len(text) - SLACK:
        end, first, second = _field(text, position)
        if end > position:
            if 0 < fields <= order:
                word = _word_id(table, recent, text, position, end, first, second)
                rows.words[np.uint64(count), np.uint64(fields - 1)] = word
                if word < 0:
                    new_words[0, new_count] = position
                    new_words[1, new_count] = end
                    new_count += 1
            else:
                value = _number(text, position, end)
                if fields > order + 1 or not value < 1e9:
                    return count, new_count, line
                if fields == 0:
                    rows.log_probabilities[count] = value * scale
                    rows.backoffs[count] = math.nan
                else:
                    rows.backoffs[count] = value * scale
            fields += 1
        position = end + 1
        if text[np.uint64(end)] == NEWLINE:
            if 0 < fields <= order:
                return count, new_count, line
            count += int(fields > 0)
            line, fields = position, 0
    return count, new_count, -1


@inlined
def _number(text: Bytes, begin: int, end: int) -> float:
    """`read_float`, with a short cut for the usual form: `-d.d` with up to 8 decimals."""
    decimals = end - begin - 3
    head = eight_at(text, begin)
    whole = int(np.int64(head >> np.uint64(8) & np.uint64(255))) - 48
    if (0 < decimals <= 8) & (head & np.uint64(0xFF00FF) == 0x2E002D) & (0 <= whole <= 9):
        wanted = ~np.uint64(0) >> np.uint64(64 - 8 * decimals)
        digits = (eight_at(text, begin + 3) ^ np.uint64(0x3030303030303030)) & wanted
        if (digits | digits + np.uint64(0x7676767676767676)) & np.uint64(0x8080808080808080) == 0:
            # Neighbours join into numbers of two digits, then four, then eight.
            value = int(np.int64(digits))
            value = (10 * value + (value >> 8)) & 0x00FF00FF00FF00FF
            value = (100 * value + (value >> 16)) & 0x0000FFFF0000FFFF
            value = (10_000 * value + (value >> 32)) & 0xFFFFFFFF
            return -(whole * 10**8 + value) * 1e-8
    return read_float(text, begin, end)
