"""Kernels over cells: the spans `text[begins[i] : ends[i]]`."""

import numpy as np

from rescore.base.arrays import F64, I32, I64, Bools, Bytes, Out
from rescore.base.kernels import inlined, kernel
from rescore.formats.text_kernels import (
    at,
    eight_at,
    holds,
    is_space,
    read_float,
    word_end,
    write_float,
)
from rescore.formats.vocabulary_kernels import WordTable, find_word

_TAB, _OPEN, _CLOSE, _COMMA, _DASH, _ZERO, _NINE = b"\t(),-09"


@inlined
def _shared_head(text: Bytes, begin: int, other: Bytes, other_begin: int, limit: int) -> int:
    size = 0
    while size + 8 <= limit and eight_at(text, begin + size) == eight_at(other, other_begin + size):
        size += 8
    while size < limit and at(text, begin + size) == at(other, other_begin + size):
        size += 1
    return size


@inlined
def _shared_tail(text: Bytes, end: int, other_end: int, limit: int) -> int:
    size = 8
    while size <= limit and eight_at(text, end - size) == eight_at(text, other_end - size):
        size += 8
    size -= 8
    while size < limit and at(text, end - 1 - size) == at(text, other_end - 1 - size):
        size += 1
    return size


@kernel
def compare_cells(
    text: Bytes,
    begins: I64,
    ends: I64,
    other: Bytes,
    other_begins: I64,
    other_ends: I64,
    equal: Out[Bools],
) -> None:
    for cell in range(len(equal)):
        size = ends[cell] - begins[cell]
        equal[cell] = size == other_ends[cell] - other_begins[cell] and size == _shared_head(
            text, begins[cell], other, other_begins[cell], size
        )


@kernel
def trim(text: Bytes, begins: Out[I64], ends: Out[I64]) -> None:
    for cell in range(len(begins)):
        begin, end = begins[cell], ends[cell]
        while begin < end and is_space(text[begin]):
            begin += 1
        while begin < end and is_space(text[end - 1]):
            end -= 1
        begins[cell], ends[cell] = begin, end


@kernel
def find_breaks(text: Bytes, begins: I64, ends: I64, tabs_only: bool, breaks: Out[I64]) -> None:
    """Each cell's first tab or first white space, or else its end."""
    for cell in range(len(begins)):
        position, end = begins[cell], ends[cell]
        if tabs_only:
            while position + 8 <= end and not holds(eight_at(text, position), _TAB):
                position += 8
            while position < end and at(text, position) != _TAB:
                position += 1
        else:
            position = word_end(text[:end], position)
        breaks[cell] = position


@kernel
def find_ranks(text: Bytes, begins: I64, ends: I64, dashes: Out[I64]) -> None:
    """Where each cell's closing `-N` starts, or else its end. N has no leading zero."""
    for cell in range(len(begins)):
        digits = end = ends[cell]
        while digits > begins[cell] and _ZERO <= text[digits - 1] <= _NINE:
            digits -= 1
        ranked = begins[cell] + 1 < digits < end and text[digits - 1] == _DASH
        dashes[cell] = digits - 1 if ranked and text[digits] != _ZERO else end


@kernel
def read_numbers(text: Bytes, begins: I64, ends: I64, numbers: Out[F64]) -> None:
    """Read `-1.5`, `(-1.5)` and `tensor(-1.5, device='cuda:0')`. Anything else is NaN."""
    for cell in range(len(begins)):
        begin, end = begins[cell], ends[cell]
        if begin < end and text[end - 1] == _CLOSE:
            last = end - 1
            while begin < last and text[begin] != _OPEN:
                begin += 1
            begin = end = begin + 1
            while end < last and text[end] != _COMMA:
                end += 1
        numbers[cell] = read_float(text, begin, end)


@kernel
def write_numbers(numbers: F64, digits: int, text: Out[Bytes], starts: Out[I64]) -> None:
    starts[0] = 0
    for cell in range(len(numbers)):
        starts[cell + 1] = write_float(text, starts[cell], numbers[cell], digits)


@kernel
def copy_cells(text: Bytes, begins: I64, ends: I64, target: Out[Bytes], places: Out[I64]) -> None:
    """Copy each cell to its place in `target`, and move the place on."""
    for cell in range(len(begins)):
        shift = places[cell] - begins[cell]
        for position in range(begins[cell], ends[cell]):
            target[np.uint64(position + shift)] = at(text, position)
        places[cell] = ends[cell] + shift


@inlined
def _copy_word(words: Out[I32], offsets: Out[I32], source: int, target: int, shift: int) -> None:
    words[np.uint64(target)] = at(words, source)
    offsets[np.uint64(target)] = at(offsets, source) + shift


@kernel
def find_words(
    table: WordTable,
    text: Bytes,
    begins: I64,
    ends: I64,
    words: Out[I32],
    starts: Out[I64],
    offsets: Out[I32],
    new_begins: Out[I64],
    new_ends: Out[I64],
) -> int:
    """Split cells into word ids. The k-th span that `table` lacks is noted, and has id −1 − k.

    Neighbouring hypotheses differ in few words, so the words that a cell's beginning and end
    share with the cell before are copied, not looked up. `offsets` is scratch space for where
    each word begins in its cell. Returns the number of spans noted.
    """
    count = new = last_begin = last_end = last_first = 0
    starts[0] = 0
    for cell in range(len(begins)):
        begin, end, first = begins[cell], ends[cell], count
        limit = min(end - begin, last_end - last_begin)
        head = _shared_head(text, begin, text, last_begin, limit)
        tail = _shared_tail(text, end, last_end, limit - head)

        position, shared = begin, last_first
        while shared + 1 < first and at(offsets, shared + 1) <= head:
            _copy_word(words, offsets, shared, count, 0)
            count += 1
            shared += 1
            position = begin + at(offsets, shared)

        while True:
            while position < end and is_space(at(text, position)):
                position += 1
            if position == end or end - position < tail:
                break
            word_begin, position = position, word_end(text[:end], position)
            word = find_word(table, text, word_begin, position)
            if word < 0:
                new_begins[new], new_ends[new] = word_begin, position
                new += 1
                word = -new
            words[np.uint64(count)], offsets[np.uint64(count)] = word, word_begin - begin
            count += 1

        growth = (end - begin) - (last_end - last_begin)
        for index in range(shared, first):
            _copy_word(words, offsets, index, count, growth)
            count += int(at(offsets, index) + growth >= position - begin)
        starts[cell + 1] = count
        last_begin, last_end, last_first = begin, end, first
    return new
