"""Scoring short texts in kernels, and what every back-off model does alike, however it is stored.

A server scores one sentence or one list at a time, and then each call into numpy costs more than
all the look-ups. So text goes through a few kernels, whose arguments are bound ahead.
"""

import sys
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from rescore.base.arrays import F64, I32, I64, Bytes, Matrix, Out
from rescore.base.kernels import bound, inlined, kernel
from rescore.base.text_kernels import NEWLINE, at, skip_blanks, word_end
from rescore.core.vocabulary import SENTENCE_END, UNKNOWN, Sentences, split_words
from rescore.core.vocabulary_kernels import WordTable, find_word
from rescore.io.mapping import check_mappings_if_due
from rescore.lm.model import Model, ScratchPool, SentenceScores, as_lines

BYTES, UNKNOWN_WORDS = range(2)
NO_HISTORY = 0
"""The state that holds no word, not even `<s>`."""
SHORT = 2000
"""Below so many tokens, looking for those that sentences share costs more than it saves."""
USUAL_BYTES = 16_400
"""No power of two, or the rows of a matrix this wide would compete for one place in the cache."""
STATE, CONTEXT, NODE = range(3)
NO_ROWS = np.empty((0, 0), np.int32)


class Tokens(NamedTuple):
    """Sentence i has the tokens `starts[i] : starts[i + 1]`, and begins in the state `states[i]`.

    The arrays may be longer than needed, so that they can serve one call after another.
    """

    sentences: Out[I64]
    """Their number, in one cell."""
    size: Out[I64]
    """That of the tokens, likewise."""
    starts: Out[I64]
    states: Out[I32]
    words: Out[I32]
    """`</s>` is a word like any other here."""
    scores: Out[F64]
    orders: Out[Bytes]
    """Of the n-gram that gave each token its probability."""
    histories: Out[Bytes]
    """How many words the state before each token holds."""
    totals: Out[F64]
    """Each sentence's score."""
    trail: Out[Matrix[I32]]
    """For a gate: the STATE before each token, and in a trie the CONTEXT and NODE that matched."""

    @classmethod
    def of(cls, sentences: Sentences) -> Self:
        """With room for the states and the results."""
        words, starts = sentences
        count, states = sentences.size, np.empty(sentences.size, np.int32)
        results = np.empty(len(words)), np.empty(len(words), "u1"), np.empty(len(words), "u1")
        sizes, trail = np.array([[count], [len(words)]]), np.empty((3, len(words)), np.int32)
        return cls(sizes[0], sizes[1], starts, states, words, *results, np.empty(count), trail)

    def alike(self) -> Self:
        """As many tokens in the same sentences, with room for words and results of their own."""
        other = self.of(Sentences(np.empty_like(self.words), self.starts))
        return other._replace(sentences=self.sentences, size=self.size)


class Plan(NamedTuple):
    """Made one after another, the `calls` score what some `Tokens` hold by then."""

    calls: list[Callable[[], None]]
    rows: Matrix[I32] = NO_ROWS
    """If a packed model is at the core, the row of each STATE in the trail. The next follows it."""


@kernel
def encode_lines(
    table: WordTable, end_word: int, text: Out[Bytes], counts: Out[I64], lengths: Out[I64],
    tokens: Tokens,
) -> None:  # fmt: skip
    """A sentence for each line of the first `counts[BYTES]` bytes, after which a newline is put.

    `lengths` gets the number of words of each.
    """
    text[counts[BYTES]] = NEWLINE
    position = count = sentences = unknown = tokens.starts[0] = 0
    while position <= counts[BYTES]:
        begin = skip_blanks(text, position)
        if at(text, begin) == NEWLINE:
            position, tokens.words[count] = begin + 1, end_word
            lengths[sentences] = count - tokens.starts[sentences]
            sentences += 1
            tokens.starts[sentences] = count + 1
        else:
            position = word_end(text, begin)
            tokens.words[count] = word = find_word(table, text, begin, position)
            unknown += word < 0
        count += 1
    tokens.sentences[0], tokens.size[0], counts[UNKNOWN_WORDS] = sentences, count, unknown


@kernel
def lay_out(
    words: I32, starts: I64, ids: I32, end_word: int, tokens: Out[I32], cuts: Out[I64]
) -> None:
    """The `words` and `starts` of `Tokens`, for sentences whose words have the given `ids`."""
    for sentence in range(len(starts) - 1):
        for place in range(starts[sentence], starts[sentence + 1]):
            is_inside = np.uint64(words[place]) < np.uint64(len(ids))
            tokens[place + sentence] = ids[words[place]] if is_inside else UNKNOWN
        tokens[starts[sentence + 1] + sentence] = end_word
        cuts[sentence + 1] = starts[sentence + 1] + sentence + 1
    cuts[0] = 0


@inlined
def add_up_sentences(tokens: Tokens) -> None:
    for sentence in range(tokens.sentences[0]):
        total = 0.0
        for token in range(at(tokens.starts, sentence), at(tokens.starts, sentence + 1)):
            total += at(tokens.scores, token)
        tokens.totals[sentence] = total


class KernelModel(Model):
    """A model that scores whole sentences in kernels."""

    longest_text = sys.maxsize
    """Text of so many bytes is scored in batches instead. With 0, it has no `plan`."""

    @abstractmethod
    def plan(self, tokens: Tokens) -> Plan:
        """The states of `tokens` are set to the start, if it has any."""

    def word_scores(self, sentence: str) -> list[tuple[str, float]]:
        if len(text := as_lines([sentence])) >= self.longest_text:
            return super().word_scores(sentence)
        lines = self._scored(text)
        scores = list(zip([*split_words(sentence), SENTENCE_END], lines.results[0], strict=False))
        self._scratch.append(lines)
        return scores

    def log_probability(self, sentence: str) -> float:
        text = sentence.replace("\n", " ").encode()
        if len(text) >= self.longest_text:
            return super().log_probability(sentence)
        lines = self._scored(text)
        total: float = lines.totals[0]
        self._scratch.append(lines)
        return total

    def sentence_scores(self, sentences: Sequence[str]) -> SentenceScores:
        if len(text := as_lines(sentences)) >= self.longest_text:
            return super().sentence_scores(sentences)
        lines, count = self._scored(text), len(sentences)
        totals, lengths = lines.totals[:count].tolist(), lines.lengths[:count].tolist()
        unknown = lines.counts[UNKNOWN_WORDS]
        self._scratch.append(lines)
        return totals, lengths, unknown

    def short_scores(self, sentences: Sentences, ids: I32) -> tuple[F64, F64]:
        """Of each sentence and each token. There are under SHORT tokens, with these `ids`."""
        lines, count = self._scratch.take() or _Lines(self, USUAL_BYTES), sentences.size
        tokens, size = lines.tokens, len(sentences.words) + count
        lay_out(*sentences, ids, self.end_word, tokens.words, tokens.starts)
        tokens.sentences[0], tokens.size[0] = count, size
        for call in lines.calls[1:]:
            call()
        scores = tokens.totals[:count].copy(), tokens.scores[:size].copy()
        self._scratch.append(lines)
        return scores

    @cached_property
    def _scratch(self) -> ScratchPool["_Lines"]:
        return ScratchPool()

    def _scored(self, text: bytes, from_start: bool = True) -> "_Lines":
        """Scratch space with the results. The caller hands it back to `_scratch`."""
        size, lines = len(text), self._scratch.take()
        room = size + 1 if size >= USUAL_BYTES else USUAL_BYTES
        if lines is None or lines.room != room:
            lines = _Lines(self, room)
        lines.text[:size], lines.counts[BYTES] = text, size
        if not from_start:
            lines.states[0] = NO_HISTORY
        for call in lines.calls:
            call()
        check_mappings_if_due()
        return lines


class NgramModel(KernelModel):
    """Each word gets the probability of one n-gram, and the back-offs on the way to it."""

    @abstractmethod
    def token_matches(self, sentences: Sentences) -> tuple[F64, Bytes]:
        """`token_scores`, and the order of the n-gram that gave each its probability."""

    def trace(self, sentence: str, from_start: bool) -> list[tuple[int, float, int, int]]:
        """The `words`, `scores`, `orders` and `histories` of a sentence's `Tokens`, by token."""
        lines = self._scored(sentence.replace("\n", " ").encode(), from_start)
        tokens = list(zip(lines.words[: lines.lengths[0] + 1], *lines.results, strict=False))
        lines.states[0] = lines.start
        self._scratch.append(lines)
        return tokens


class _Lines:
    """Room for `size` bytes of text. Memory views are quicker than arrays for a few cells."""

    def __init__(self, model: KernelModel, size: int) -> None:
        text, counts, lengths = np.zeros(size, np.uint8), np.zeros(2, "i8"), np.empty(size, "i8")
        tokens = Tokens.of(Sentences(np.empty(size, np.int32), np.empty(size + 1, np.int64)))
        table = model.vocabulary.table
        encode = bound(encode_lines, table, model.end_word, text, counts, lengths, tokens)
        self.room, self.tokens, self.calls = size, tokens, [encode, *model.plan(tokens).calls]
        self.text, self.counts, self.lengths = text.data, counts.data, lengths.data
        self.states, self.words = tokens.states.data, tokens.words.data
        self.start = self.states[0]
        self.results: tuple[Any, ...] = (
            tokens.scores.data,
            tokens.orders.data,
            tokens.histories.data,
        )
        self.totals: Any = tokens.totals.data
