"""The sample-averaged model: the mean of the probabilities that a chain's samples give."""

from typing import Any, Self

import numpy as np

from rescore.base.arrays import F64, I32
from rescore.base.errors import log
from rescore.base.kernels import bound
from rescore.base.threads import for_slices
from rescore.core.vocabulary import Vocabulary
from rescore.formats.arpa.rows import LOG_ZERO
from rescore.formats.rlm.container import Record, damaged
from rescore.lm.model import UNKNOWN_FLOOR, Model, stored_vocabulary
from rescore.lm.ngram.backoff import BackoffModel
from rescore.lm.ngram.ngram_model import KernelModel, Plan, Tokens
from rescore.lm.ngram.trie import NO_BACKOFFS, ROOT, NgramTrie
from rescore.lm.ngram.trie_kernels import LANES
from rescore.lm.ngram.trie_model import TrieModel
from rescore.lm.pitman_yor.model_kernels import (
    Samples,
    average,
    average_tokens,
    fit_backoffs,
    mean_scores,
)

_DRAWS = 100_000


class PitmanYorModel(TrieModel, KernelModel):
    """All samples share the trie."""

    kind = "pitman-yor"

    def __init__(
        self,
        vocabulary: Vocabulary,
        trie: NgramTrie,
        samples: Samples,
        training: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(vocabulary, trie, training)
        self.samples = samples
        self.sample_count: int = samples.probabilities.shape[1]

    def _score(self, states: I32, words: I32 | None) -> tuple[F64, I32, I32]:
        contexts, nodes = self.match(states, words)
        scores, factors = np.empty(len(states)), np.empty(self.sample_count)
        average(self.trie.links, self.samples, states, contexts, nodes, scores, factors)
        return scores, nodes, contexts

    def plan(self, tokens: Tokens) -> Plan:
        tokens.states[:] = self.start()
        cells, lanes = np.empty((4, 1), np.int32), np.empty((4, LANES), np.uint32)
        work = cells, NO_BACKOFFS, lanes, np.empty(self.sample_count)
        model = self.trie.links, self.samples, self.unknown_word
        return Plan([bound(average_tokens, *model, tokens, *work)])

    def summary(self) -> dict[str, Any]:
        return {**super().summary(), "samples": self.sample_count}

    def as_backoff(self) -> BackoffModel:
        return fitted_backoff(self, self.samples)

    def to_record(self) -> Record:
        record = super().to_record()
        record.arrays.update(self.samples._asdict())
        return record

    @classmethod
    def from_record(cls, record: Record, *parts: Model) -> Self:
        vocabulary = stored_vocabulary(record)
        trie = NgramTrie.from_record(record, len(vocabulary))
        probabilities = record.array("probabilities", np.float32, None, None)
        weights = record.array("weights", np.float32, None, 2 * probabilities.shape[1])
        if not (probabilities.size and weights.size):
            raise damaged(record.file, "it holds no samples")
        samples = Samples(
            record.array("top_scores", np.float32, trie.size - trie.inner_size),
            record.array("node_rows", np.int32, trie.inner_size),
            probabilities,
            record.array("context_rows", np.int32, trie.inner_size),
            weights,
        )
        return cls(vocabulary, trie, samples)


def fitted_backoff(model: TrieModel, samples: Samples) -> BackoffModel:
    """The back-off model nearest to the average. `training["export_loss"]` is in nats a word.

    Every n-gram keeps its mean probability, and each context leaves its unseen words the mass that
    the average gives them. What is lost is how a sample's back-off weight varies together with its
    lower-order probability.
    """
    trie, count = model.trie, samples.probabilities.shape[1]
    scores = np.full(trie.size, np.nan, np.float32)
    scores[ROOT], scores[trie.inner_size :] = UNKNOWN_FLOOR, samples.top_scores
    backoffs = np.empty(trie.inner_size, np.float32)

    def find_means(begin: int, end: int) -> None:
        mean_scores(trie.links, samples, begin, end, scores, np.empty(count))

    def find_backoffs(begin: int, end: int) -> None:
        fit_backoffs(trie.links, samples, scores, begin, end, backoffs, np.empty(count))

    for_slices(find_means, int(trie.level_starts[-3]))
    for_slices(find_backoffs, trie.inner_size)
    backoffs[ROOT] = 0
    if model.start_word >= 0:
        scores[model.start_word + 1] = LOG_ZERO
    export = BackoffModel(model.vocabulary, trie, scores, backoffs, dict(model.training))
    loss = export.training["export_loss"] = divergence(model, export)
    log.info(
        "the back-off form differs from the average by %.2g nats a word (%.2g%% in perplexity)",
        loss,
        100 * loss,
    )
    return export


def divergence(model: TrieModel, export: BackoffModel) -> float:
    """The export's Kullback-Leibler divergence, averaged over the contexts of all n-grams.

    It is found by importance sampling: words are drawn from those seen after a shorter context.
    """
    trie, rng = model.trie, np.random.default_rng(0)
    if trie.size == trie.level_starts[2]:
        return 0.0
    nodes = np.sort(rng.integers(trie.level_starts[2], trie.size, _DRAWS, np.int32))
    # Links are clipped because a mapped file can change.
    chain = [(np.searchsorted(trie.first_child, nodes, "right") - 1).astype(np.int32)]
    for _ in range(trie.order - 1):
        chain.append(trie.suffixes.take(chain[-1], mode="clip"))
    contexts = np.array(chain).clip(ROOT, trie.inner_size - 1)
    states, shorter = contexts[0], contexts[1:]
    firsts = trie.first_child[shorter]
    widths = (trie.first_child[shorter + 1] - firsts).clip(1)
    chosen = rng.integers(len(shorter), size=_DRAWS), np.arange(_DRAWS)
    words = trie.words.take(firsts[chosen] + rng.integers(widths[chosen]), mode="clip")
    words = words.clip(0, len(model.vocabulary) - 1)
    offered = np.array([trie.match(context, words)[0] == context for context in shorter])
    chance = (offered / widths).mean(axis=0).clip(1e-30)
    exact, fitted = model.advance(states, words)[0], export.advance(states, words)[0]
    # Adding q − p, which sums to 0, makes every term positive and the estimate far steadier.
    terms = np.exp(exact) * (exact - fitted - 1) + np.exp(fitted)
    return max(float((terms / chance).mean()), 0.0)
