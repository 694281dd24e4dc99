"""Words as dense integer ids, and sentences as ragged arrays of them."""

import threading
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from rescore.base.arrays import I32, I64, Bools, Bytes, as_bytes, starts_of
from rescore.base.instructions import WINDOW
from rescore.base.text_kernels import copy_spans
from rescore.core import vocabulary_kernels as kernels
from rescore.core.vocabulary_kernels import WordTable

SENTENCE_START = "<s>"
SENTENCE_END = "</s>"
UNKNOWN_NAMES = ("<unk>", "<UNK>", "!!UNK")
UNKNOWN = -1
_LANES = 256


def split_words(line: str) -> list[str]:
    """The words of `line`. Unlike `str.split`, only ASCII white space separates them."""
    return [word.decode() for word in line.encode().split()]


class Spans(NamedTuple):
    """Where the words of a text lie. Line i has the words `line_starts[i]:line_starts[i + 1]`."""

    begins: I64
    ends: I64
    line_starts: I64


def split_text(text: bytes) -> Spans:
    """Find the words of every line, blank ones included. `text` is empty or ends in a newline."""
    # Untouched pages cost nothing, so room for the worst case is cheaper than counting first.
    most_words = len(text) // 2 + WINDOW
    begins, ends = np.empty(most_words, np.int64), np.empty(most_words, np.int64)
    line_starts = np.empty(len(text) + 1, np.int64)
    words, lines = kernels.split_lines(as_bytes(text), begins, ends, line_starts)
    return Spans(begins[:words], ends[:words], line_starts[: lines + 1].copy())


class Sentences(NamedTuple):
    """Sentence i is `words[starts[i] : starts[i + 1]]`, without sentence markers."""

    words: I32
    starts: I64

    @classmethod
    def of(cls, rows: Sequence[Sequence[int] | I32]) -> Self:
        words = np.concatenate([np.empty(0, np.int32), *rows]).astype(np.int32, copy=False)
        return cls(words, starts_of([len(row) for row in rows]))

    @classmethod
    def joined(cls, parts: Sequence["Sentences"]) -> Self:
        words = np.concatenate([np.empty(0, np.int32), *(part.words for part in parts)])
        lengths = np.concatenate([np.empty(0, np.int64), *(part.lengths for part in parts)])
        return cls(words, starts_of(lengths))

    @property
    def size(self) -> int:
        """The number of sentences."""
        return len(self.starts) - 1

    @property
    def lengths(self) -> I64:
        return self.starts[1:] - self.starts[:-1]

    def row(self, index: int) -> I32:
        return self.words[self.starts[index] : self.starts[index + 1]]

    def take(self, indices: NDArray[Any]) -> "Sentences":
        begins, ends = self.starts[:-1][indices], self.starts[1:][indices]
        if ((begins < 0) | (ends < begins) | (ends > len(self.words))).any():
            raise IndexError("a sentence lies outside the words")
        starts, width = starts_of(ends - begins), np.int64(self.words.itemsize)
        words = np.empty(starts[-1], self.words.dtype)
        source = np.ascontiguousarray(self.words).view(np.uint8)
        copy_spans(source, width * begins, width * ends, words.view(np.uint8), width * starts)
        return Sentences(words, starts)

    def keeping(self, wanted: Bools) -> "Sentences":
        """The same sentences with only the words that `wanted` marks."""
        dropped = np.flatnonzero(~wanted)
        return Sentences(self.words[wanted], self.starts - np.searchsorted(dropped, self.starts))


class Vocabulary:
    """Numbers words in order of first sight. Threads may read it while one of them adds."""

    def __init__(self, words: Iterable[str] = ()) -> None:
        self._size = 0
        self._adding = threading.Lock()
        self.table = _empty_table(0, 0)
        self._list: list[str] = []
        if words := list(words):
            self.ids(words, add=True)

    @classmethod
    def from_lines(cls, letters: bytes) -> Self:
        """The reverse of `lines`. A word that is repeated keeps its first id."""
        vocabulary = cls()
        vocabulary.span_ids(letters, *_line_spans(letters), add=True)
        return vocabulary

    def __reduce__(self) -> tuple[Any, ...]:
        return Vocabulary.from_lines, (self.lines(),)

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, word: int) -> str:
        if not 0 <= word < self._size:
            raise IndexError(word)
        letters, offsets, _ = self.table
        return letters[offsets[word] : offsets[word + 1] - 1].tobytes().decode()

    def __contains__(self, word: str) -> bool:
        return self.find(word) != UNKNOWN

    def lines(self, first: int = 0) -> bytes:
        """The words from id `first` on, each followed by a newline."""
        size = self._size
        letters, offsets, _ = self.table
        return letters[offsets[first] : offsets[size]].tobytes()

    def words(self) -> list[str]:
        """All words in order of id. The list is shared: do not change it."""
        known = self._list
        if len(known) < self._size:
            known = self._list = known + self.lines(len(known)).decode().split("\n")[:-1]
        return known

    def find(self, word: str) -> int:
        """The id of `word`, or UNKNOWN."""
        return int(self.ids([word])[0])

    def ids(self, words: Sequence[str], *, add: bool = False) -> I32:
        """The ids of `words`, which hold no newline. A new word is added, or else is UNKNOWN."""
        text = "\n".join([*words, ""]).encode()
        begins, ends = _line_spans(text)
        if len(ends) != len(words):
            raise ValueError("a word holds a newline")
        return self.span_ids(text, begins, ends, add=add)

    def ids_of(self, other: "Vocabulary", *, add: bool = False) -> I32:
        """Our id for each word of `other`."""
        text = other.lines()
        return self.span_ids(text, *_line_spans(text), add=add)

    def span_ids(self, text: bytes | Bytes, begins: I64, ends: I64, *, add: bool = False) -> I32:
        """The ids of the words `text[begins[i] : ends[i]]`."""
        data = np.frombuffer(text, np.uint8)
        ids = np.empty(len(begins), np.int32)
        if not add:
            kernels.find_spans(self.table, data, begins, ends, ids, np.empty(_LANES, np.int64))
            return ids
        with self._adding:
            done = 0
            while True:
                count, self._size = kernels.add_spans(
                    self.table, self._size, data, begins[done:], ends[done:], ids[done:]
                )
                done += count
                if done == len(ids):
                    return ids
                self._grow(int(ends[done] - begins[done]))

    def encode(self, text: bytes, *, add: bool = False) -> Sentences:
        """One sentence for each line of `text`, which is empty or ends in a newline."""
        begins, ends, line_starts = split_text(text)
        return Sentences(self.span_ids(text, begins, ends, add=add), line_starts)

    def decode(self, sentences: Sentences) -> bytes:
        """One line for each sentence, with single spaces."""
        words, starts = sentences
        known = self._size
        table = self.table
        if (size := kernels.measure_lines(table, known, words)) < 0:
            raise IndexError("a word id is outside the vocabulary")
        text = np.empty(size + len(starts), np.uint8)
        return text[: kernels.write_lines(table, words, starts, text)].tobytes()

    def _grow(self, extra_bytes: int) -> None:
        """Swap in a larger table whole, so that a reader never sees one half filled."""
        letters, offsets, _ = self.table
        size = self._size
        table = _empty_table(4 * size, 4 * int(offsets[size]) + extra_bytes)
        ends = offsets[1 : size + 1] - 1
        kernels.add_spans(table, 0, letters, offsets[:size], ends, np.empty(size, np.int32))
        self.table = table


def _empty_table(words: int, text_bytes: int) -> WordTable:
    capacity = max(1024, 1 << (words - 1).bit_length())
    return WordTable(
        np.empty(max(text_bytes + 1, 16 * capacity), np.uint8),
        np.zeros(capacity + 1, np.int64),
        np.full(4 * capacity, -1, np.int64),
    )


def _line_spans(text: bytes) -> tuple[I64, I64]:
    ends = np.flatnonzero(as_bytes(text) == ord("\n"))
    return np.concatenate([[0], ends + 1])[:-1], ends
