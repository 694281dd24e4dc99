"""The phrase model: an n-gram model over tokens, some of which are several words (Martin et al.).

Words can be grouped into tokens in many ways, and the probability of any one parse is less than
that of the words. So a word's score sums over parses, those in the middle of a phrase included.

A parse in progress is four integers: the inner model's state before the current token, the first
phrase that this token may still turn out to be, how many of its words have been read (0 between
tokens), and the bits of a float32 weight (0: no parse). The weight times the probability of those
phrases is the parse's share of the words so far.
"""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple, Self, cast

import numpy as np

from rescore.base.arrays import F64, I32, I64, Matrix, Out, ranges, starts_of
from rescore.base.interning import RowInterner
from rescore.base.kernels import bound, inlined, kernel
from rescore.core.vocabulary import Sentences, Vocabulary
from rescore.formats.rlm.container import Record, damaged
from rescore.lm.combined.merging import Combined
from rescore.lm.combined.parts import check_words
from rescore.lm.combined.plan_kernels import NO_EXTRAS, take_scores
from rescore.lm.counting.sorting import NgramSorter, Rows
from rescore.lm.memory.workspace import Workspace
from rescore.lm.model import Model, Scorer, stored_vocabulary
from rescore.lm.ngram.ngram_model import USUAL_BYTES, Plan, Tokens
from rescore.lm.ngram.trie import NgramTrie
from rescore.lm.ngram.trie_model import TrieModel

STATE, PHRASE, READ, WEIGHT = range(4)
FIELDS = 4
MOST_PARSES = 8
_LEAST_WEIGHT = 1e-30
LONGEST_PHRASE = 16
_PIECE = 64


class PhraseTable(NamedTuple):
    """Phrases in lexical order. Phrase p is token `len(first) - 1 + p`, after all the words."""

    words: Matrix[I32]
    """A row for each phrase, padded with −1."""
    lengths: I32
    shared: I32
    """How many words a phrase shares with the start of the one before; then a 0."""
    first: I32
    """The phrases `first[w] : first[w + 1]` start with word w."""


class InnerQueries(NamedTuple):
    """Tokens to ask the inner model about. Query i has those at `starts[i] : starts[i + 1]`."""

    starts: Out[I64]
    states: Out[I32]
    tokens: Out[I32]
    parses: Out[I32]
    """Where in its row the parse lies that the token would continue."""


@inlined
def _matches(table: PhraseTable, phrase: int, words: I32, place: int, end: int) -> bool:
    length = table.lengths[phrase]
    read = 1
    while read < length and place + read < end and words[place + read] == table.words[phrase, read]:
        read += 1
    return bool(read == length)


@kernel
def parse_fewest(
    table: PhraseTable, words: I32, starts: I64, tokens: Out[I32], token_starts: Out[I64],
    costs: Out[I32], choices: Out[I32],
) -> None:  # fmt: skip
    """Parse each sentence into the fewest tokens; of equals, the one with longer tokens first.

    `costs` and `choices` are longer than any sentence.
    """
    size = token_starts[0] = 0
    for sentence in range(len(starts) - 1):
        begin, end = starts[sentence], starts[sentence + 1]
        costs[end - begin] = 0
        for place in range(end - begin - 1, -1, -1):
            word = words[begin + place]
            costs[place], choices[place] = costs[place + 1] + 1, -1
            if word >= 0:
                for phrase in range(table.first[word], table.first[word + 1]):
                    if _matches(table, phrase, words, begin + place, end):
                        cost = costs[place + table.lengths[phrase]] + 1
                        if cost <= costs[place]:
                            costs[place], choices[place] = cost, phrase
        place = 0
        while begin + place < end:
            phrase = choices[place]
            tokens[size] = words[begin + place] if phrase < 0 else len(table.first) - 1 + phrase
            place += 1 if phrase < 0 else table.lengths[phrase]
            size += 1
        token_starts[sentence + 1] = size


@inlined
def _ask(queries: InnerQueries, size: int, state: Any, token: Any, parse: int) -> int:
    if size < len(queries.tokens):
        queries.states[size], queries.tokens[size], queries.parses[size] = state, token, parse
    return size + 1


@kernel
def list_queries(table: PhraseTable, rows: Matrix[I32], words: I32, queries: InnerQueries) -> int:
    """List the tokens that each word could be part of. Returns their number, room or not."""
    size = queries.starts[0] = 0
    for query in range(len(words)):
        word = words[query]
        for parse in range(0, FIELDS * MOST_PARSES, FIELDS):
            if rows[query, parse + WEIGHT] == 0:
                break
            state, read = rows[query, parse + STATE], rows[query, parse + READ]
            low = high = 0
            if read == 0:
                size = _ask(queries, size, state, word, parse)
                if word >= 0:
                    low, high = table.first[word], table.first[word + 1]
            else:
                low = rows[query, parse + PHRASE]
                high = low + 1
                while table.shared[high] >= read:
                    high += 1
            for phrase in range(low, high):
                if word >= 0 and table.words[phrase, read] == word:
                    size = _ask(queries, size, state, len(table.first) - 1 + phrase, parse)
        queries.starts[query + 1] = size
    return size


@inlined
def _keep_heaviest(found: Matrix[I32], weights: F64, masses: F64, count: int, row: I32) -> None:
    """Write the parses with most mass as a state. The first is between tokens, so any word fits."""
    total = 0.0
    kept = min(count, MOST_PARSES)
    for cell in range(FIELDS * kept, len(row)):
        row[cell] = 0
    for place in range(kept):
        best = -1
        for index in range(place, count):
            if (place or found[index, READ] == 0) and (best < 0 or masses[index] > masses[best]):
                best = index
        for field in range(WEIGHT):
            row[FIELDS * place + field] = found[best, field]
            found[best, field] = found[place, field]
        total += masses[best]
        masses[best] = masses[place]
        weights[place], weights[best] = weights[best], weights[place]
    for place in range(kept):
        weight = np.float32(max(weights[place] / total, _LEAST_WEIGHT))
        row[FIELDS * place + WEIGHT] = np.float32(weight).view(np.int32)


@kernel
def sum_parses(
    table: PhraseTable, rows: Out[Matrix[I32]], queries: InnerQueries, answers: F64, following: I32,
    scores: Out[F64], found: Out[Matrix[I32]], work: Out[Matrix[F64]],
) -> None:  # fmt: skip
    """From the inner model's scores and states, each word's score, and in `rows` the next parses.

    `found` and the 2 rows of `work` hold 2·MOST_PARSES parses.
    """
    weights, masses = work[0], work[1]
    for query in range(len(rows)):
        count, total, unfinished_parse, unfinished = 0, 0.0, -1, 0
        for asked in range(queries.starts[query], queries.starts[query + 1]):
            parse = queries.parses[asked]
            weight = np.float64(np.int32(rows[query, parse + WEIGHT]).view(np.float32))
            mass = weight * math.exp(max(answers[asked], -200.0))
            total += mass
            phrase = queries.tokens[asked] - (len(table.first) - 1)
            read = rows[query, parse + READ] + 1
            if phrase < 0 or table.lengths[phrase] == read:
                index = 0
                while index < count and (
                    found[index, READ] or found[index, STATE] != following[asked]
                ):
                    index += 1
                if index == count:
                    found[index, STATE] = following[asked]
                    found[index, PHRASE] = found[index, READ] = 0
                    masses[index] = 0
                    count += 1
                masses[index] += mass
                weights[index] = masses[index]
            else:
                if parse != unfinished_parse:
                    unfinished_parse, unfinished = parse, count
                    found[count, STATE] = rows[query, parse + STATE]
                    found[count, PHRASE], found[count, READ] = phrase, read
                    weights[count], masses[count] = weight, 0
                    count += 1
                masses[unfinished] += mass
        scores[query] = math.log(total)
        _keep_heaviest(found, weights, masses, count, rows[query])


class PhraseModel(Combined):
    """The vocabulary of `inner` is this model's, followed by a token for each phrase."""

    kind = "phrases"

    def __init__(self, vocabulary: Vocabulary, table: PhraseTable, inner: Model) -> None:
        super().__init__(vocabulary)
        self.table = table
        self.inner = inner
        # Another scorer would gather states for as long as the plan lives.
        self.longest_text = USUAL_BYTES if isinstance(inner, TrieModel) else 0

    def scorer(self) -> Scorer:
        return _PhraseScorer(self)

    def plan(self, tokens: Tokens) -> Plan:
        """Each word's parses wait for those before, so words go one at a time, all in place."""
        inner, room = self.inner.scorer(), MOST_PARSES * (1 + len(self.table.words))
        start, queries = _first_row(inner), _room_for(1, room)
        row, word, score, answers = start.copy(), np.empty(1, "i4"), np.empty(1), np.empty(room)
        ask = bound(list_queries, self.table, row, word, queries)
        answer = inner.bound_advance(queries.starts[1:], queries.states, queries.tokens, answers)
        add = bound(sum_parses, self.table, row, queries, answers, queries.states, score, *_work())

        def walk() -> None:
            for begin, end in pairwise(tokens.starts[: tokens.sentences[0] + 1].tolist()):
                row[:] = start
                for token in range(begin, end):
                    word[0] = tokens.words[token]
                    ask()
                    answer()
                    add()
                    tokens.scores[token] = score[0]

        return Plan([walk, bound(take_scores, tokens, 1, NO_EXTRAS, tokens)])

    def batch_scores(self, sentences: Sentences) -> F64:
        """A step costs the same however few sentences are in it, so long ones go in pieces.

        After enough words that are in no phrase, all parses have one state. A piece starts there.
        """
        (words, starts), lead = sentences, max(self.inner.history_length or 0, 1)
        if sentences.lengths.max(initial=0) < 2 * _PIECE:
            return super().batch_scores(sentences)
        joining = starts_of(np.isin(words, self.table.words[self.table.words >= 0]))
        cuts = lead + np.flatnonzero(joining[lead:-1] == joining[: -lead - 1])
        cuts = cuts[np.unique(cuts // _PIECE, return_index=True)[1]]
        places = np.searchsorted(starts, cuts, "right")
        inside = cuts - lead >= starts[places - 1]
        edges = np.insert(starts, places[inside], cuts[inside])
        is_cut = np.insert(np.zeros(len(starts), np.int64), places[inside], 1)
        leads, lengths = lead * is_cut[:-1], np.diff(edges)
        text = Sentences(
            words[ranges(edges[:-1] - leads, lengths + leads)], starts_of(lengths + leads)
        )
        wanted = ranges(text.starts[:-1] + np.arange(text.size) + leads, lengths + 1 - is_cut[1:])
        return super().batch_scores(text)[wanted]

    def outline(self) -> NgramTrie:
        """The inner model's n-grams as words, up to one order more."""
        trie, size = cast("TrieModel", self.inner.as_backoff()).trie, len(self.vocabulary)
        words = np.append(np.arange(size, dtype=np.int32), self.table.words[self.table.words >= 0])
        lengths = np.append(np.ones(size, np.int32), self.table.lengths)
        tokens, texts = Sentences(words, starts_of(lengths)), []
        for order, level in enumerate(map(trie.level, range(1, trie.order + 1)), 1):
            if level.start < level.stop:
                spelled = tokens.take(trie.rows(level.start, level.stop).ravel())
                texts.append(Sentences(spelled.words, spelled.starts[::order]))
        sorter = NgramSorter([Rows(Sentences.joined(texts))], size, trie.order + 1, Workspace())
        for _ in range(trie.order):
            sorter.extend()
        return sorter.trie

    def summary(self) -> dict[str, Any]:
        phrases = len(self.table.words)
        return {**super().summary(), "phrases": phrases, "inner": self.inner.summary()}

    def to_record(self) -> Record:
        record = super().to_record()
        record.arrays["phrases"] = self.table.words
        record.parts.append(self.inner.to_record())
        return record

    @classmethod
    def from_record(cls, record: Record, *parts: Model) -> Self:
        vocabulary = stored_vocabulary(record)
        (inner,) = parts
        rows = record.array("phrases", np.int32, len(inner.vocabulary) - len(vocabulary), None)
        phrases = [tuple(word for word in row if 0 <= word < len(vocabulary)) for row in rows]
        if all(2 <= len(phrase) <= LONGEST_PHRASE for phrase in phrases):
            table = phrase_table(phrases, len(vocabulary))
            if np.array_equal(table.words, rows):
                return cls(vocabulary, table, inner)
        raise damaged(record.file, "its phrases make no sense")


def phrase_table(phrases: Iterable[tuple[int, ...]], vocabulary_size: int) -> PhraseTable:
    ordered = sorted(set(phrases))
    lengths = np.array([len(phrase) for phrase in ordered], np.int32)
    words = np.full((len(ordered), lengths.max(initial=2)), -1, np.int32)
    for row, phrase in zip(words, ordered, strict=True):
        row[: len(phrase)] = phrase
    shared = np.zeros(len(ordered) + 1, np.int32)
    shared[1:-1] = (words[1:] != words[:-1]).argmax(axis=1)
    first = starts_of(np.bincount(words[:, 0], minlength=vocabulary_size))
    return PhraseTable(words, lengths, shared, first.astype(np.int32))


def parse(table: PhraseTable, sentences: Sentences) -> Sentences:
    """The sentences in the fewest tokens."""
    check_words(sentences.words, len(table.first) - 1)
    tokens, starts = np.empty_like(sentences.words), np.empty_like(sentences.starts)
    costs, choices = np.empty((2, sentences.lengths.max(initial=0) + 1), np.int32)
    parse_fewest(table, *sentences, tokens, starts, costs, choices)
    return Sentences(tokens[: starts[-1]], starts)


class _PhraseScorer(Scorer):
    """A state is a row of parses in progress. Parses that reach one inner state become one."""

    def __init__(self, model: PhraseModel) -> None:
        self._table = model.table
        self._inner = model.inner.scorer()
        self._rows = RowInterner(FIELDS * MOST_PARSES)
        self._start = int(self._rows.ids(_first_row(self._inner))[0])

    def start(self) -> int:
        return self._start

    def advance(self, states: I32, words: I32) -> tuple[F64, I32]:
        check_words(words, len(self._table.first) - 1)
        if len(states) != len(words):
            raise ValueError("states and words differ in number")
        rows = self._rows.rows(states)
        queries = _room_for(len(words), 0)
        queries = _room_for(len(words), list_queries(self._table, rows, words, queries))
        list_queries(self._table, rows, words, queries)
        answers, following = self._inner.advance(queries.states, queries.tokens)
        scores = np.empty(len(words))
        sum_parses(self._table, rows, queries, answers, following, scores, *_work())
        return scores, self._rows.ids(rows)

    def finish(self, states: I32) -> F64:
        parses = self._rows.rows(states).reshape(-1, FIELDS)
        weights = parses.view(np.float32)[:, WEIGHT]
        ending = np.flatnonzero((parses[:, READ] == 0) & (weights > 0))
        masses = weights[ending] * np.exp(self._inner.finish(parses[ending, STATE]))
        scores: F64 = np.log(np.bincount(ending // MOST_PARSES, masses, len(states)))
        return scores


def _first_row(inner: Scorer) -> I32:
    row = np.zeros((1, FIELDS * MOST_PARSES), np.int32)
    row[0, STATE] = inner.start()
    row.view(np.float32)[0, WEIGHT] = 1
    return row


def _room_for(words: int, tokens: int) -> InnerQueries:
    return InnerQueries(np.empty(words + 1, np.int64), *np.empty((3, tokens), np.int32))


def _work() -> tuple[I32, F64]:
    return np.empty((2 * MOST_PARSES, FIELDS), np.int32), np.empty((2, 2 * MOST_PARSES))
