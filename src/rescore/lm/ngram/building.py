"""Building a back-off model from n-grams in any order, with repeats and gaps."""

import threading
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rescore.base.arrays import F32, I32, I64, starts_of
from rescore.base.errors import RescoreError
from rescore.base.threads import for_slices, ordered_map
from rescore.formats.arpa.rows import LOG_ZERO, NgramRows
from rescore.formats.vocabulary import SENTENCE_END, SENTENCE_START, Vocabulary
from rescore.lm.model import UNKNOWN_FLOOR
from rescore.lm.ngram.backoff import BackoffModel
from rescore.lm.ngram.trie import MOST_NODES, ROOT, NgramTrie


class _Level(NamedTuple):
    """N-grams of one order. `parents` count from the start of the order below."""

    parents: I32
    words: I32
    log_probabilities: F32
    backoffs: F32


class Placed(NamedTuple):
    """Rows whose contexts have been looked up. Those not found have a negative parent."""

    level: _Level
    missing_contexts: I32


class BackoffBuilder:
    """Takes the orders from 1 up: `place` each run of rows, then `add_level` with them all.

    The last of equal n-grams counts. A missing prefix gets the probability that backing off
    gives it and no back-off weight, so that it changes no score; so does a row whose probability
    is NaN. The vocabulary may grow meanwhile, and a word with no unigram gets UNKNOWN_FLOOR.
    `oddities` counts these events.
    """

    def __init__(self, vocabulary: Vocabulary, jobs: int | None = None) -> None:
        self.vocabulary = vocabulary
        self.oddities: Counter[str] = Counter()
        self._jobs = jobs
        self._levels: list[_Level] = []
        self._trie: NgramTrie | None = None
        self._lock = threading.Lock()

    def place(self, rows: NgramRows) -> Placed:
        """Look up the contexts of rows. Threads may call this side by side."""
        contexts = rows.words[:, :-1]
        length = contexts.shape[1]
        if length < 2:
            parents = contexts[:, 0].copy() if length else np.zeros(len(contexts), np.int32)
        else:
            trie = self._trie_so_far()
            parents = trie.find(contexts) - trie.level(length).start
        backoffs = np.where(np.isnan(rows.backoffs), np.float32(0), rows.backoffs)
        level = _Level(parents, rows.words[:, -1].copy(), rows.log_probabilities, backoffs)
        return Placed(level, contexts[parents < 0])

    def add_level(self, pieces: list[Placed]) -> None:
        """Add the next order. `pieces` is emptied, to free its memory."""
        before = sum(len(level.words) for level in self._levels[1:])
        given = sum(len(piece.level.words) for piece in pieces)
        if 1 + len(self.vocabulary) + before + given > MOST_NODES:
            raise RescoreError(f"the model has over {MOST_NODES:,} n-grams", "Prune it.")
        self._add(pieces, renumber=False)
        self._trie = None
        self.oddities["repeated"] += given - len(self._levels[-1].words)
        self.oddities["prefix"] += sum(len(level.words) for level in self._levels[1:-1]) - before
        self.oddities["empty"] += given == 0 and len(self._levels) > 2
        self._pad_unigrams()

    def finish(self, *, interpolated: bool = False) -> BackoffModel:
        """The model. If `interpolated`, each probability gains its share of the lower order's."""
        markers = self.vocabulary.ids([SENTENCE_START, SENTENCE_END], add=True)
        self._pad_unigrams()
        levels = self._levels
        unigrams = levels[0].log_probabilities
        absent = np.isnan(unigrams)
        self.oddities["unigram"] += int(np.count_nonzero(absent))
        unigrams[absent] = UNKNOWN_FLOOR
        if absent[markers[0]]:
            unigrams[markers[0]] = LOG_ZERO
        self.oddities["top back-off"] += int(np.count_nonzero(levels[-1].backoffs))
        # Back-offs below an empty order still count, and keep that order alive.
        while len(levels) > 1 and not len(levels[-1].words) and not levels[-2].backoffs.any():
            levels.pop()

        arrays = self._arrays()
        log_probabilities = _joined(UNKNOWN_FLOOR, [level.log_probabilities for level in levels])
        backoffs = _joined(0, [level.backoffs for level in levels[:-1]])
        levels.clear()
        trie = NgramTrie.linked(*arrays, self._jobs)
        model = BackoffModel(self.vocabulary, trie, log_probabilities, backoffs)
        for order in range(2, trie.order + 1):
            _complete_level(model, order, interpolated)
        return model

    def _trie_so_far(self) -> NgramTrie:
        """The finished orders, without suffix links. It is made once for each order."""
        with self._lock:
            if self._trie is None:
                level_starts, words, first_child = self._arrays()
                suffixes = np.zeros(len(words), np.int32)
                self._trie = NgramTrie(level_starts, words, first_child, suffixes)
            return self._trie

    def _add(self, pieces: list[Placed], *, renumber: bool) -> I64:
        """Append a level. If `renumber`, returns the place that each n-gram got in it."""
        missing = [piece.missing_contexts for piece in pieces if len(piece.missing_contexts)]
        empty = _Level(*np.empty((2, 0), np.int32), *np.empty((2, 0), np.float32))
        columns = zip(empty, *(piece.level for piece in pieces), strict=True)
        level = _Level(*ordered_map(np.concatenate, columns, self._jobs))
        del columns
        pieces.clear()
        if missing:
            contexts = np.concatenate(missing)
            unstated = np.full((2, len(contexts)), np.nan, np.float32)
            below = self._levels.pop()
            extended = [Placed(below, contexts[:0]), self.place(NgramRows(contexts, *unstated))]
            places = self._add(extended, renumber=True)
            orphans = level.parents < 0
            level.parents[orphans] = len(below.words) + np.arange(len(contexts))
            level.parents[:] = places[level.parents]
        self._levels.append(_sorted_and_distinct(level, self._jobs))
        if not renumber:
            return np.empty(0, np.int64)
        return _keys(self._levels[-1]).searchsorted(_keys(level))

    def _pad_unigrams(self) -> None:
        given, size = self._levels[0], len(self.vocabulary)
        if len(given.words) < size:
            level = self._levels[0] = _Level(
                np.zeros(size, np.int32),
                np.arange(size, dtype=np.int32),
                np.full(size, np.nan, np.float32),
                np.zeros(size, np.float32),
            )
            level.log_probabilities[given.words] = given.log_probabilities
            level.backoffs[given.words] = given.backoffs

    def _arrays(self) -> tuple[I64, I32, I32]:
        """A trie's `level_starts`, `words` and `first_child`."""
        level_starts = starts_of([1, *(len(level.words) for level in self._levels)])
        first_child = np.ones(level_starts[-2] + 1, np.int32)
        for order, level in enumerate(self._levels):
            begin, end = level_starts[order : order + 2]
            children = np.bincount(level.parents, minlength=end - begin)
            np.add(children.cumsum(out=children), end, out=first_child[begin + 1 : end + 1])
        words = np.concatenate([np.full(1, -1, np.int32), *(level.words for level in self._levels)])
        return level_starts, words, first_child


def model_from_rows(
    vocabulary: Vocabulary, levels: Iterable[NgramRows], jobs: int | None = None
) -> BackoffModel:
    """The model with these n-grams of order 1, 2… See `BackoffBuilder` for what is mended."""
    builder = BackoffBuilder(vocabulary, jobs)
    for rows in levels:
        builder.add_level([builder.place(rows)])
    return builder.finish()


def _joined(root_value: float, levels: Sequence[F32]) -> F32:
    return np.concatenate([np.full(ROOT + 1, root_value, np.float32), *levels])


def _keys(level: _Level) -> I64:
    return level.parents.astype(np.int64) << 32 | level.words


def _stable_order(values: I32) -> I64:
    """A stable argsort. Sorting the values with their indices attached is several times faster."""
    keys = np.arange(len(values))
    keys.view(np.int32)[1::2] = values
    keys.sort()
    keys &= 0xFFFFFFFF
    return keys


def _taken(level: _Level, indices: NDArray[Any], jobs: int | None) -> _Level:
    result = _Level._make(np.empty(len(indices), column.dtype) for column in level)

    def take(begin: int, end: int) -> None:
        for column, target in zip(level, result, strict=True):
            column.take(indices[begin:end], out=target[begin:end], mode="clip")

    for_slices(take, len(indices), jobs)
    return result


def _sorted_and_distinct(level: _Level, jobs: int | None) -> _Level:
    """Files in trie order need no sort, and those sorted by last word, as KenLM's are, need one."""
    parents, words = level.parents, level.words
    grouped = (parents[1:] >= parents[:-1]).all()
    if not (grouped and ((parents[1:] > parents[:-1]) | (words[1:] >= words[:-1])).all()):
        if (words[1:] >= words[:-1]).all():
            order = _stable_order(parents)
        else:
            order = _stable_order(words)
            order = order[_stable_order(parents[order])]
        level = _taken(level, order, jobs)
    repeated = (level.parents[1:] == level.parents[:-1]) & (level.words[1:] == level.words[:-1])
    if repeated.any():
        level = _taken(level, np.flatnonzero(np.append(~repeated, True)), jobs)
    return level


def _complete_level(model: BackoffModel, order: int, interpolated: bool) -> None:
    """Work out the probabilities that depend on the lower orders, which are complete."""
    level = model.trie.level(order)
    values = model.log_probabilities[level]
    unstated = np.isnan(values)
    chosen = np.arange(len(values)) if interpolated else np.flatnonzero(unstated)
    if len(chosen):
        parents = model.trie.parents(level.start, level.stop)[chosen]
        lower, _ = model.advance(model.trie.suffixes[parents], model.trie.words[level][chosen])
        own = np.where(unstated[chosen], -np.inf, values[chosen])
        values[chosen] = np.logaddexp(own, model.backoffs[parents] + lower)
