"""Finding the runs of words that are spelled nearly as a term is, however they are spaced.

Only terms that share some triples of letters with a run are compared with it. In a triple all
vowels count alike, since those are what a recogniser most often gets wrong.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rescore.base.arrays import F64, I32, I64, Matrix, Out, code_points, starts_of
from rescore.base.kernels import helper, inlined, kernel

LONGEST = 62
"""Letters of a run or a term, so that each is a bit of one number."""
STOP = "."
"""No run goes on past this."""
_SPACE, _STOP = ord(" "), ord(STOP)
_ALIKE = np.arange(128, dtype=np.int32)
_ALIKE[code_points("eiouycqz")] = code_points("aaaaakks")
_SHARED_TENTHS = 3
_MASKS = 1 << 12


class _Index(NamedTuple):
    """Terms are in order of length."""

    letters: I32
    starts: I64
    sizes: I32
    """Each term's triples."""
    first_of_length: I64
    first_holder: I64
    holders: I32
    """For each hash of a triple, the terms that have it."""
    alike: I32


class _Work(NamedTuple):
    run: Out[I32]
    triples: Out[I32]
    masks: Out[I64]
    counts: Out[I32]
    enough: Out[I32]


class NearIndex:
    """Of strings without spaces. `most_words` limits a run."""

    def __init__(self, terms: Sequence[str], most_words: int = 4) -> None:
        lengths = np.array(list(map(len, terms)), np.int64)
        order = np.argsort(lengths, kind="stable")
        self._order, self._most_words = order[lengths[order] <= LONGEST], most_words
        lengths = lengths[self._order]
        letters = code_points("".join([terms[it] for it in self._order.tolist()]))
        starts, hashes = starts_of(lengths), 1 << (2 * len(letters)).bit_length()
        triples, sizes = np.empty(len(letters), np.int32), np.empty(len(lengths), np.int32)
        triples = triples[: list_triples(letters, starts, _ALIKE, hashes, triples, sizes)]
        owners = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
        self._index = _Index(
            letters,
            starts,
            sizes,
            np.searchsorted(lengths, np.arange(2 * LONGEST + 2)),
            starts_of(np.bincount(triples, minlength=hashes)),
            owners[np.argsort(triples, kind="stable")],
            _ALIKE,
        )

    def find(self, text: str, shares: F64) -> Iterator[list[int]]:
        """In words that each end in a space or a STOP: a run's first word, the word after it, a
        term, and the edits between them. Their share of the longer's letters is at most a half,
        and at most the largest of `shares`, which has one for each word."""
        terms, points = len(self._order), code_points(text)
        small = np.zeros((4, max(terms, LONGEST) + 1), np.int32)
        work = _Work(small[0], small[1], np.zeros(_MASKS, np.int64), small[2], small[3])
        found = np.empty((2 * self._most_words * terms + 256, 4), np.int64)
        place = word = 0
        while terms and place < len(points):
            place, word, count = find_runs(
                self._index, points, shares, place, word, self._most_words, work, found
            )
            found[:count, 2] = self._order[found[:count, 2]]
            for begin in range(0, count, 1024):
                yield from found[begin : min(begin + 1024, count)].tolist()


@helper
def _triples(letters: I32, alike: I32, hashes: int, triples: Out[I32]) -> int:
    """With a space at each end, and doubled letters single. Returns how many."""
    first, second, count = 0, _SPACE, 0
    for place in range(len(letters) + 1):
        third = int(letters[place]) if place < len(letters) else _SPACE
        third = int(alike[third]) if third < len(alike) else third
        if third != second:
            if first:
                triples[count] = ((first * 1009 + second) * 1013 + third) * 40503 >> 7 & hashes - 1
                count += 1
            first, second = second, third
    return count


@kernel
def list_triples(
    letters: I32, starts: I64, alike: I32, hashes: int, triples: Out[I32], sizes: Out[I32]
) -> int:
    count = 0
    for term in range(len(sizes)):
        sizes[term] = _triples(
            letters[starts[term] : starts[term + 1]], alike, hashes, triples[count:]
        )
        count += int(sizes[term])
    return count


@inlined
def _edits(masks: I64, length: int, letters: I32) -> int:
    """Myers's (1999) edit distance, from a string that has `masks` of where each letter is."""
    edits, ups, downs = length, -1, 0
    for letter in letters:
        same = masks[letter & _MASKS - 1] | downs
        level = ((same & ups) + ups ^ ups) | same
        rises, falls = downs | ~(level | ups), ups & level
        edits += (rises >> length - 1 & 1) - (falls >> length - 1 & 1)
        rises = rises << 1 | 1
        ups, downs = falls << 1 | ~(level | rises), rises & level
    return edits


@helper
def _near_terms(
    index: _Index, length: int, share: float, work: _Work, found: Out[Matrix[I64]], count: int
) -> int:
    """Put the terms near the run, and their edits, after `count` rows. Returns the new count."""
    run, triples, masks, counts, enough = work
    size = _triples(run[:length], index.alike, len(index.first_holder) - 1, triples)
    least, passed = (_SHARED_TENTHS * size + 9) // 10, 0
    # Terms of other lengths are too far off.
    low = index.first_of_length[length - int(share * length)]
    high = index.first_of_length[2 * length + 1]
    for triple in triples[:size]:
        for place in range(index.first_holder[triple + 1] - 1, index.first_holder[triple] - 1, -1):
            term = np.uint32(index.holders[np.uint64(place)])
            if term < low:
                break
            counts[term] += 1
            if counts[term] == least:
                enough[passed] = term
                passed += 1
    for place in range(length):
        masks[run[place] & _MASKS - 1] |= 1 << place
    for term in enough[:passed]:
        if term < high and 10 * counts[term] >= _SHARED_TENTHS * index.sizes[term]:
            letters = index.letters[index.starts[term] : index.starts[term + 1]]
            edits = _edits(masks, length, letters)
            if edits <= share * max(length, len(letters)):
                found[count, 2], found[count, 3] = term, edits
                count += 1
    for place in range(length):
        masks[run[place] & _MASKS - 1] = 0
    rest = counts[low:]
    for place in range(len(rest)):
        rest[place] = 0
    return count


@kernel
def find_runs(
    index: _Index,
    text: I32,
    shares: F64,
    place: int,
    word: int,
    most_words: int,
    work: _Work,
    found: Out[Matrix[I64]],
) -> tuple[int, int, int]:
    """From `word`, which is at `place`, while `found` has room. Returns both, and its rows."""
    count = 0
    while place < len(text) and count + most_words * len(index.sizes) <= len(found):
        length, words, share = 0, 0, 0.0
        for letter in text[place:]:
            if letter != _SPACE and letter != _STOP:
                if length == LONGEST:
                    break
                work.run[length] = letter
                length += 1
                continue
            share, before = max(share, min(shares[word + words], 0.5)), count
            words += 1
            if length:
                count = _near_terms(index, length, share, work, found, count)
            for row in range(before, count):
                found[row, 0], found[row, 1] = word, word + words
            if letter == _STOP or words == most_words:
                break
        while place < len(text) and text[place] != _SPACE and text[place] != _STOP:
            place += 1
        place, word = place + 1, word + 1
    return place, word, count
