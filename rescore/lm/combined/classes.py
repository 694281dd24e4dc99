"""The class n-gram model: P(w | h) = P(w | g(w)) · P(g(w) | the classes of h) (Martin et al.)."""

from typing import Any, Self, cast

import numpy as np

from rescore.base.arrays import F32, F64, I32
from rescore.base.kernels import bound
from rescore.core.vocabulary import Vocabulary
from rescore.formats.rlm.container import Record
from rescore.lm.combined.merging import Combined
from rescore.lm.combined.ngram_view import WrappingScorer
from rescore.lm.combined.parts import check_words, longest_text_of, stored_classes
from rescore.lm.combined.plan_kernels import take_scores, translate
from rescore.lm.model import Model, Scorer, stored_vocabulary
from rescore.lm.ngram.ngram_model import KernelModel, Plan, Tokens


class ClassModel(Combined):
    """`inner` is a model over classes, and its states are this model's.

    `class_of` has each word's id in `inner`, and `memberships` its ln P(w | g(w)). Both have one
    more entry, for UNKNOWN.
    """

    kind = "classes"

    def __init__(
        self, vocabulary: Vocabulary, class_of: I32, memberships: F32, inner: Model
    ) -> None:
        super().__init__(vocabulary)
        self.class_of = class_of
        self.memberships = memberships
        self.inner = inner
        self.history_length = inner.history_length
        self.longest_text = longest_text_of(inner)

    def scorer(self) -> Scorer:
        return _ClassScorer(self)

    def plan(self, tokens: Tokens) -> Plan:
        classes = tokens.alike()
        calls, rows = cast("KernelModel", self.inner).plan(classes)
        first = bound(translate, tokens.size, tokens.words, self.class_of, classes.words)
        return Plan([first, *calls, bound(take_scores, classes, 1, self.memberships, tokens)], rows)

    def class_map(self) -> dict[str, str]:
        """The name of each word's class, class by class and likeliest word first."""
        words, names = self.vocabulary.words(), self.inner.vocabulary.words()
        ordered = np.lexsort((-self.memberships[:-1], self.class_of[:-1])).tolist()
        markers = (self.start_word, self.end_word)
        return {words[word]: names[self.class_of[word]] for word in ordered if word not in markers}

    def summary(self) -> dict[str, Any]:
        classes = len(self.inner.vocabulary) - 2
        return {**super().summary(), "classes": classes, "inner": self.inner.summary()}

    def to_record(self) -> Record:
        record = super().to_record()
        record.arrays.update(class_of=self.class_of, memberships=self.memberships)
        record.parts.append(self.inner.to_record())
        return record

    @classmethod
    def from_record(cls, record: Record, *parts: Model) -> Self:
        vocabulary = stored_vocabulary(record)
        (inner,) = parts
        classes = stored_classes(record, len(vocabulary), len(inner.vocabulary))
        return cls(vocabulary, *classes, inner)


class _ClassScorer(WrappingScorer):
    def __init__(self, model: ClassModel) -> None:
        self._model = model
        self.inner = model.inner.scorer()

    def start(self) -> int:
        return self.inner.start()

    def advance(self, states: I32, words: I32) -> tuple[F64, I32]:
        check_words(words, len(self._model.vocabulary))
        scores, states = self.inner.advance(states, self.tokens(words))
        return scores + self._model.memberships.take(words), states

    def finish(self, states: I32) -> F64:
        return self.inner.finish(states)

    def contexts(self, states: I32) -> I32:
        return states

    def tokens(self, words: I32) -> I32:
        return self._model.class_of.take(words)
