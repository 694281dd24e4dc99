"""Linear interpolation of any models: at run time, or merged into one back-off model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from rescore.base.arrays import F64
from rescore.core.token_batches import with_ends
from rescore.core.vocabulary import Sentences
from rescore.formats.rlm.container import Record, damaged
from rescore.lm.combined.gate import Gate
from rescore.lm.combined.merging import Combined, merge_backoff
from rescore.lm.combined.mixture_scorer import Mixer, MixtureScorer, UnionVocabulary
from rescore.lm.combined.ngram_view import NgramView
from rescore.lm.combined.parts import check_words, longest_text_of
from rescore.lm.model import Model, Scorer
from rescore.lm.ngram.backoff import BackoffModel
from rescore.lm.ngram.ngram_model import Plan, Tokens

_EXPORTED = "exported."


class MixtureModel(Combined):
    """Σ weight · P(w | h) over `parts`, with fixed `weights` or with those that `gate` gives.

    The vocabulary has the words of all parts. A part sees a word that only others have as unknown.
    """

    kind = "mixture"

    def __init__(
        self,
        parts: Sequence[Model],
        weights: F64,
        gate: Gate | None = None,
        training: dict[str, Any] | None = None,
        *,
        shares_unknown: bool = True,
    ) -> None:
        self.union = UnionVocabulary(parts, shares_unknown=shares_unknown)
        super().__init__(self.union.vocabulary, training)
        self.parts = list(parts)
        self.weights = weights
        self.gate = gate
        self.exported: MixtureModel | None = None
        """The first parts, or all, with weights that suit the back-off form."""
        self.merges_paths = all(part.merges_paths for part in parts)
        lengths = [part.history_length for part in parts if part.history_length is not None]
        self.history_length = max(lengths) if len(lengths) == len(parts) else None
        self.longest_text = longest_text_of(*parts)

    def scorer(self) -> Scorer:
        return MixtureScorer(self.parts, self.union, self.weights, self.gate)

    def plan(self, tokens: Tokens) -> Plan:
        scorers = [part.scorer() for part in self.parts]
        return Mixer(self.union, self.weights, self.gate, scorers).plan(self.parts, tokens)

    def batch_scores(self, sentences: Sentences) -> F64:
        if self.gate:
            return super().batch_scores(sentences)
        scores: F64 = np.log(np.einsum("m,mt->t", self.weights, self.part_probabilities(sentences)))
        return scores

    def part_probabilities(self, sentences: Sentences) -> F64:
        """[part, token], with the tokens of `token_scores`."""
        check_words(sentences.words, len(self.vocabulary))
        own = zip(self.parts, self.union.own_words(sentences.words), strict=True)
        scores = [part.token_scores(Sentences(words, sentences.starts)) for part, words in own]
        return self.union.probabilities(np.stack(scores), with_ends(sentences, self.end_word).words)

    def summary(self) -> dict[str, Any]:
        return {
            **super().summary(),
            "weights": self.weights.tolist(),
            "by_context": self.gate is not None,
            "parts": [part.summary() for part in self.parts],
        }

    def merged(self, size: int | None = None, jobs: int | None = None) -> BackoffModel:
        it = self.exported or self
        return merge_backoff(it.parts, it.union, it.weights, it.gate, size, jobs)

    def to_record(self) -> Record:
        arrays = self._arrays("") | (self.exported._arrays(_EXPORTED) if self.exported else {})
        parts = [part.to_record() for part in self.parts]
        record = Record(self.kind, {"training": self.training}, arrays, parts)
        if self.union.shares_unknown:
            record.fields["shares_unknown"], record.version = True, 2
        return record

    @classmethod
    def from_record(cls, record: Record, *parts: Model) -> Self:
        mixture = cls._stored(record, "", parts)
        if (weights := record.arrays.get(_EXPORTED + "weights")) is not None:
            mixture.exported = cls._stored(record, _EXPORTED, parts[: len(weights)])
        return mixture

    def _arrays(self, prefix: str) -> dict[str, Any]:
        arrays = {"weights": self.weights, **(self.gate._asdict() if self.gate else {})}
        return {prefix + name: array for name, array in arrays.items()}

    @classmethod
    def _stored(cls, record: Record, prefix: str, parts: Sequence[Model]) -> Self:
        own = {
            name.removeprefix(prefix): array
            for name, array in record.arrays.items()
            if name.startswith(prefix)
        }
        record = replace(record, arrays=own)
        weights = record.array("weights", np.float64, len(parts))
        gate = _stored_gate(record, parts) if "layers" in record.arrays else None
        if not (weights > 0).all() or not np.isfinite(weights).all():
            raise damaged(record.file, "its weights make no sense")
        return cls(parts, weights, gate, shares_unknown="shares_unknown" in record.fields)


def _stored_gate(record: Record, parts: Sequence[Model]) -> Gate:
    views = [NgramView(part.scorer()) for part in parts]
    layers = record.array("layers", np.int32, len(parts)).copy()
    hidden = record.array("hidden", np.float32, None, sum(part.features for part in views) + 1)
    output = record.array("output", np.float32, int(layers.sum()), len(hidden) + 1)
    fitting = (count in (1, part.most_layers) for count, part in zip(layers, views, strict=True))
    if not (all(fitting) and np.isfinite(hidden).all() and np.isfinite(output).all()):
        raise damaged(record.file, "its weights make no sense")
    return Gate(layers, hidden, output)
