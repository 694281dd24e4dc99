"""How well models saw a context in training: what a mixture's weights may depend on.

It is all read from states, never from the word to come, so the weights keep a distribution true.
"""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from rescore.base.arrays import F32, F64, I32
from rescore.formats.vocabulary import Sentences
from rescore.lm.combined.evidence_kernels import FACTS, describe_contexts
from rescore.lm.model import Model, Scorer
from rescore.lm.ngram.backoff import BackoffModel
from rescore.lm.ngram.trie import NgramTrie
from rescore.lm.sentence_scores import score_in_step


class WrappingScorer(Scorer):
    """A scorer that predicts each word from one state of an n-gram model inside it."""

    inner_model: Model

    @abstractmethod
    def contexts(self, states: I32) -> I32:
        """The inner state that the next word is predicted from."""


def evidence_width(scorers: Sequence[Scorer]) -> int:
    """The number of facts that `evidence` gives on a context."""
    tries = (_trie_behind(scorer)[0] for scorer in scorers)
    return sum(FACTS * (trie.order - 1) for trie in tries if trie)


def evidence(scorers: Sequence[Scorer], states: Sequence[I32]) -> F32:
    """A row of facts for each context, given as a state of each scorer.

    A model that does not live on one trie has nothing to tell.
    """
    facts = np.zeros((len(states[0]), evidence_width(scorers)), np.float32)
    first = 0
    for scorer, nodes in zip(scorers, states, strict=True):
        trie, backoffs = _trie_behind(scorer)
        if trie:
            nodes = scorer.contexts(nodes) if isinstance(scorer, WrappingScorer) else nodes
            describe_contexts(trie.links, trie.level_starts, backoffs, nodes, first, facts)
            first += FACTS * (trie.order - 1)
    return facts


def token_evidence(model: Model, sentences: Sentences) -> F32:
    """`evidence` on the context of each token, in the order of `Model.token_scores`."""
    scorer = model.scorer()
    if not evidence_width([scorer]):
        return np.zeros((len(sentences.words) + sentences.size, 0), np.float32)
    states = score_in_step(_StatesAsScores(scorer), sentences, model.history_length)
    return evidence([scorer], [states.astype(np.int32)])


def _trie_behind(scorer: Scorer) -> tuple[NgramTrie | None, F32]:
    model = scorer.inner_model if isinstance(scorer, WrappingScorer) else scorer
    backoffs = model.backoffs if isinstance(model, BackoffModel) else np.empty(0, np.float32)
    return getattr(model, "trie", None), backoffs


class _StatesAsScores(Scorer):
    """Gives the state before a token in place of its score."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer

    def start(self) -> int:
        return self._scorer.start()

    def advance(self, states: I32, words: I32) -> tuple[F64, I32]:
        return self.finish(states), self._scorer.advance(states, words)[1]

    def finish(self, states: I32) -> F64:
        return states.astype(np.float64)
