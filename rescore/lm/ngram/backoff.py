"""The back-off n-gram model: what an ARPA file holds."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from rescore.base.arrays import F32, F64, I32, I64, U32, Bytes, Matrix, Out
from rescore.base.instructions import choose, prefetch
from rescore.base.kernels import bound, inlined, kernel
from rescore.base.text_kernels import at
from rescore.core.token_batches import START, QueryTree, steps
from rescore.core.vocabulary import Sentences, Vocabulary
from rescore.formats.rlm.container import Record
from rescore.lm.model import Model, stored_vocabulary
from rescore.lm.ngram.ngram_model import (
    CONTEXT,
    NODE,
    STATE,
    NgramModel,
    Plan,
    Tokens,
    add_up_sentences,
)
from rescore.lm.ngram.trie import NgramTrie
from rescore.lm.ngram.trie_kernels import (
    LANES,
    ROOT,
    BackoffSums,
    Links,
    match_queries,
    order_of,
    suffix_of,
)
from rescore.lm.ngram.trie_model import TrieModel

_NO_PARENTS = np.empty(0, np.int32)


class Backoff(NamedTuple):
    """A `BackoffModel`'s arrays, and scratch space for LANES queries."""

    links: Links
    log_probabilities: F32
    backoffs: F32
    unknown: int
    words: Out[I32]
    work: Out[Matrix[U32]]


@inlined
def _step(
    model: Backoff, asked: I32, contexts: Out[I32], nodes: Out[I32], scores: Out[F64], ending: bool
) -> None:
    """Score the words `asked` in up to LANES states `nodes`, which move on unless `ending`.

    `contexts` get the contexts that matched, and `model.words` the n-grams. The next state is the
    n-gram's longest suffix that can still change a score. The work goes in stages, as in `match`.
    """
    links, words, lanes = model.links, model.words[: len(nodes)], model.work[0]
    for lane in range(np.uint64(len(nodes))):
        contexts[lane], scores[lane] = nodes[lane], 0.0
        words[lane] = asked[lane] if asked[lane] >= 0 else model.unknown
    match_queries(links, words, contexts, nodes, BackoffSums(model.backoffs, scores), model.work)
    for lane in range(np.uint64(len(nodes))):
        prefetch(model.log_probabilities, nodes[lane])
    for lane in range(np.uint64(len(nodes))):
        scores[lane] += at(model.log_probabilities, nodes[lane])
        prefetch(links.first_child, min(nodes[lane], len(model.backoffs)))
        lanes[lane], words[lane] = lane, nodes[lane]
    count = np.uint64(0 if ending else len(nodes))
    while count:
        count = _childless(links, nodes, lanes[:count])
        count = _shorten_if_free(links, model.backoffs, nodes, lanes[:count])


@kernel
def advance_in_place(
    model: Backoff, ends: I64, parents: I32, words: I32, states: Out[I32], scores: Out[F64],
    contexts: Out[I32], ending: bool,
) -> None:  # fmt: skip
    """`_step` for the levels of a `QueryTree`. If `ending`, the last level ends sentences.

    Without `parents`, each query starts in its own cell of `states`.
    """
    begin = START + 1 if len(parents) else 0
    for level in range(len(ends)):
        for first in range(begin, ends[level], LANES):
            nodes = states[first : min(first + LANES, ends[level])]
            for lane in range(len(nodes) if len(parents) else 0):
                nodes[lane] = at(states, at(parents, first + lane))
            last = ending and level == len(ends) - 1
            _step(model, words[first:], contexts[first:], nodes, scores[first:], last)
        begin = ends[level]


@kernel
def score_tokens(
    model: Backoff, level_starts: I64, tokens: Tokens, lanes: Out[Matrix[I32]], sums: Out[F64]
) -> None:
    """`_step` for all tokens at once, so that their cache misses overlap. `lanes` is 3 × LANES.

    Each token's state is guessed to be the word before it, and it is scored again whenever the
    step before leads to another. That ends within as many rounds as a state has words.
    """
    places, contexts, nodes = lanes[0], lanes[1], lanes[2]
    before, follows, size = tokens.trail[STATE], tokens.histories, tokens.size[0]
    for place in range(np.uint64(1), np.uint64(size)):
        word = tokens.words[place - np.uint64(1)]
        before[place], follows[place] = 1 + (word if word >= 0 else model.unknown), True
    for sentence in range(tokens.sentences[0]):
        token = np.uint64(tokens.starts[sentence])
        before[token], follows[token] = tokens.states[sentence], False
    for first in range(0, size, LANES):
        count = min(LANES, size - first)
        end = first + count
        for lane in range(count):
            places[lane] = first + lane
        while count:
            for lane in range(count):
                token = np.uint64(places[lane])
                model.words[lane], nodes[lane] = tokens.words[token], before[token]
            _step(model, model.words, contexts, nodes[:count], sums, False)
            asked, count = count, 0
            for lane in range(asked):
                token, later = np.uint64(places[lane]), min(places[lane] + 1, size - 1)
                tokens.scores[token], tokens.trail[CONTEXT, token] = sums[lane], contexts[lane]
                tokens.trail[NODE, token] = model.words[lane]
                guess = at(before, later)
                wrong = (guess != nodes[lane]) & (at(follows, later) != 0) & (later > places[lane])
                before[np.uint64(later)], places[count] = choose(wrong, nodes[lane], guess), later
                count += int(wrong & (later < end))
    for place in range(np.uint64(size)):
        tokens.orders[place] = order_of(level_starts, tokens.trail[CONTEXT, place]) + 1
        tokens.histories[place] = order_of(level_starts, before[place])
    add_up_sentences(tokens)


@inlined
def _childless(links: Links, nodes: I32, lanes: Out[U32]) -> Any:
    """Keep the lanes whose node nothing continues, and count them."""
    count, last = np.uint64(0), len(links.first_child) - 1
    for index in range(np.uint64(len(lanes))):
        lane = lanes[index]
        low = at(links.first_child, min(nodes[lane], last))
        high = at(links.first_child, min(nodes[lane] + 1, last))
        lanes[count] = lane
        count += np.uint64((low >= high) & (nodes[lane] != ROOT))
    return count


@inlined
def _shorten_if_free(links: Links, backoffs: F32, nodes: Out[I32], lanes: Out[U32]) -> Any:
    """Move on, and keep, the lanes whose node has no back-off weight."""
    count, last = np.uint64(0), len(backoffs) - 1
    for index in range(np.uint64(len(lanes))):
        prefetch(links.suffixes, nodes[lanes[index]])
        prefetch(backoffs, min(nodes[lanes[index]], last))
    for index in range(np.uint64(len(lanes))):
        node = nodes[lanes[index]]
        lanes[count] = lanes[index]
        count += np.uint64((node > last) | (at(backoffs, min(node, last)) == 0))
    for index in range(count):
        nodes[lanes[index]] = node = suffix_of(links, nodes[lanes[index]])
        prefetch(links.first_child, node)
    return count


class BackoffModel(TrieModel, NgramModel):
    """A probability for each n-gram, and a back-off weight for each context.

    `log_probabilities` has a finite entry for each node; ROOT's is the score of an unknown word
    when there is no unknown-word entry (UNKNOWN_FLOOR). `backoffs` has one for each node below
    the top order. Both are natural logarithms.
    """

    kind = "backoff"

    def __init__(
        self,
        vocabulary: Vocabulary,
        trie: NgramTrie,
        log_probabilities: F32,
        backoffs: F32,
        training: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(vocabulary, trie, training)
        self.log_probabilities = log_probabilities
        self.backoffs = backoffs

    def bound_advance(self, size: I64, states: I32, words: I32, scores: F64) -> Callable[[], None]:
        queries, contexts = (size, _NO_PARENTS, words), np.empty_like(states)
        return bound(advance_in_place, self._arrays(), *queries, states, scores, contexts, False)

    def tree_scores(self, tree: QueryTree) -> F64:
        tree.words[tree.ends[-2] :] = self.end_word
        self.trie.check(tree.words)
        states, scores = np.full_like(tree.words, self.start()), np.empty(len(tree.words))
        advance_in_place(self._arrays(), *tree, states, scores, np.empty_like(states), True)
        return scores

    def token_matches(self, sentences: Sentences) -> tuple[F64, Bytes]:
        size = len(sentences.words) + sentences.size
        scores, contexts = np.empty(size + 1), np.empty(size + 1, np.int32)
        for cells, states, words in steps(sentences, self.start(), self.history_length):
            scores[cells], states[:], contexts[cells] = self._score(states, words)
        orders = np.ones(size, np.uint8)
        for first in self.trie.level_starts[1:-2].tolist():
            orders += contexts[:size] >= first
        return scores[:size], orders

    def plan(self, tokens: Tokens) -> Plan:
        tokens.states[:] = self.start()
        work = np.empty((3, LANES), np.int32), np.empty(LANES)
        return Plan([bound(score_tokens, self._arrays(), self.trie.level_starts, tokens, *work)])

    def _score(self, states: I32, words: I32 | None) -> tuple[F64, I32, I32]:
        asked = np.full_like(states, self.end_word) if words is None else words
        self.trie.check(asked, states)
        queries = np.array([len(states)]), _NO_PARENTS, asked
        scores, nodes, contexts = np.empty(len(states)), states.copy(), np.empty_like(states)
        advance_in_place(self._arrays(), *queries, nodes, scores, contexts, words is None)
        return scores, nodes, contexts

    def _arrays(self) -> Backoff:
        values = self.log_probabilities, self.backoffs, self.unknown_word
        return Backoff(self.trie.links, *values, np.empty(LANES, "i4"), np.empty((4, LANES), "u4"))

    def as_backoff(self) -> Self:
        return self

    def to_record(self) -> Record:
        record = super().to_record()
        record.arrays.update(log_probabilities=self.log_probabilities, backoffs=self.backoffs)
        return record

    @classmethod
    def from_record(cls, record: Record, *parts: Model) -> Self:
        vocabulary = stored_vocabulary(record)
        trie = NgramTrie.from_record(record, len(vocabulary))
        return cls(
            vocabulary,
            trie,
            record.array("log_probabilities", np.float32, trie.size),
            record.array("backoffs", np.float32, trie.inner_size),
        )
