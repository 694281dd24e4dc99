"""What models that hold an n-gram trie have in common."""

from abc import abstractmethod
from typing import Any

import numpy as np

from rescore.base.arrays import F64, I32
from rescore.core.vocabulary import UNKNOWN, Vocabulary
from rescore.formats.rlm.container import Record
from rescore.lm.model import Model, Scorer
from rescore.lm.ngram.trie import ROOT, NgramTrie


class TrieModel(Model, Scorer):
    """A state is a trie node, so the model is its own scorer."""

    def __init__(
        self, vocabulary: Vocabulary, trie: NgramTrie, training: dict[str, Any] | None = None
    ) -> None:
        super().__init__(vocabulary, training)
        self.trie = trie
        self.history_length = trie.order - 1

    def scorer(self) -> Scorer:
        return self

    def start(self) -> int:
        return self.start_word + 1 if self.trie.order > 1 else ROOT

    def advance(self, states: I32, words: I32) -> tuple[F64, I32]:
        return self._score(states, words)[:2]

    def finish(self, states: I32) -> F64:
        return self._score(states, None)[0]

    def summary(self) -> dict[str, Any]:
        return {**super().summary(), "order": self.trie.order, "ngrams": self.trie.level_sizes()}

    def to_record(self) -> Record:
        record = super().to_record()
        record.arrays.update(level_starts=self.trie.level_starts, **self.trie.links._asdict())
        return record

    @abstractmethod
    def _score(self, states: I32, words: I32 | None) -> tuple[F64, I32, I32]:
        """Scores, next states and the contexts that matched."""

    def match(self, states: I32, words: I32 | None) -> tuple[I32, I32]:
        """`trie.match`, with the unknown word standing in. No words mean the sentences' ends."""
        if words is None:
            words = np.full(len(states), self.end_word, np.int32)
        elif self.unknown_word != UNKNOWN:
            words = np.where(words < 0, np.int32(self.unknown_word), words)
        return self.trie.match(states, words)
