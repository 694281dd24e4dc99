"""Telling the user why a model may hurt: it does not know the input's words."""

import math
import threading
from collections import Counter
from itertools import islice

import numpy as np

from rescore.base.arrays import I32
from rescore.base.errors import log
from rescore.base.processes import in_parent, inherit
from rescore.core.hypotheses import NO_WORD
from rescore.core.vocabulary import UNKNOWN, UNKNOWN_SPELLINGS, Sentences, Vocabulary
from rescore.lm.model import UNKNOWN_FLOOR, Model, SentenceScores, warner
from rescore.lm.query.lookup import CASES, WordLookup
from rescore.lm.spelled import SpelledModel, parted
from rescore.rescoring.score.coverage_kernels import count_words
from rescore.rescoring.weights import IN_MEMORY

_MANY = 0.15
_MANY_FOR_OLD_MODEL = 0.01
_WORTH_A_FLAG = 0.02
_MOST_EXAMPLES = 5000
_TRIED = 200
"""Unknown words enough to tell whether a flag cures most. Most runs have to ask."""
_ENOUGH_TO_JUDGE = 50


class Coverage:
    """A model, the way to its word ids, and a count of the words that it lacks."""

    def __init__(self, model: Model, case: str = "keep", *, old: bool = False) -> None:
        self.model = model
        self.ids = WordLookup(model, case)
        self.name = model.file or IN_MEMORY
        self._case = case
        self._old = old
        self._tried: tuple[int, str | None] = 0, None
        self._warned = False
        self._lock = threading.Lock()
        self.forget()
        inherit(self)

    def forget(self) -> None:
        self.words = self.unknown = 0
        self._examples: Counter[str] = Counter()
        self._examined = self._sampled = 0
        """The examples that this process has spelled, and those that all have added."""

    def count(self, vocabulary: Vocabulary, words: I32) -> None:
        lacking = np.empty_like(words)
        ids = self.ids(vocabulary)
        if isinstance(self.model, SpelledModel):
            used = np.unique(words[words != NO_WORD])
            ids = ids.copy()
            ids[used[self.model.lacks(ids[used])]] = UNKNOWN
        spoken, unknown = count_words(words, ids, lacking)
        examples = {}
        if unknown and self._examined < _MOST_EXAMPLES:
            distinct, counts = np.unique(lacking[:unknown], return_counts=True)
            self._examined += len(distinct)
            lines = vocabulary.decode(Sentences(distinct, np.arange(len(distinct) + 1)))
            examples = dict(zip(lines.decode().split("\n"), counts.tolist(), strict=False))
        self._add(spoken, unknown, examples)

    @in_parent
    def _add(self, words: int, unknown: int, examples: dict[str, int]) -> None:
        with self._lock:
            self.words += words
            self.unknown += unknown
            if examples and self._sampled < _MOST_EXAMPLES:
                self._sampled += len(examples)
                self._examples.update(examples)

    def score_quietly(self, texts: list[str]) -> SentenceScores | None:
        """Score and count some texts, unless their unknown words may call for a first warning."""
        if self._case != "keep":
            texts = list(map(CASES[self._case], texts))
        scored = self.model.sentence_scores(texts)
        with self._lock:
            words, unknown = self.words + sum(scored[1]), self.unknown + scored[2]
            limit = 0 if self.model.unknown_word == UNKNOWN else _MANY
            if unknown > limit * words and not self._warned:
                return None
            self.words, self.unknown = words, unknown
        return scored

    def finds_gibberish(self, vocabulary: Vocabulary, sentences: Sentences) -> bool:
        """Whether known words in this order are less likely than words drawn at random."""
        if isinstance(self.model, SpelledModel):
            return False
        words = Sentences(self.ids(vocabulary).take(sentences.words), sentences.starts)
        words = words.keeping(words.words != UNKNOWN)
        if len(words.words) < _ENOUGH_TO_JUDGE or not self.model.merges_paths:
            return False
        return bool(self.model.token_scores(words).mean() < -math.log(len(self.model.vocabulary)))

    def warn(self, *, once: bool = False) -> None:
        if not self.unknown:
            return
        say = warner(self.model, once=once)
        share = self.unknown / self.words
        cure = None
        if share > _WORTH_A_FLAG and not self._old:
            cure = self._cure()
        limit = _MANY_FOR_OLD_MODEL if self._old else _WORTH_A_FLAG if cure else _MANY
        self._warned |= share > limit or self.model.unknown_word == UNKNOWN
        with self._lock:
            common = ", ".join(repr(word) for word, _ in self._examples.most_common(5))
        if share <= limit and not once:
            log.info(
                "%.2g%% of the input's words are unknown to %s, such as %s",
                *(100 * share, self.name, common),
            )
        if share > limit:
            if self._old:
                remedy = "Check that --old-lm is the model that the recogniser used."
            elif cure:
                remedy = cure
            else:
                remedy = "Check that its text is spelled and tokenised as the recogniser's is."
            say(
                "%.0f%% of the input's words are unknown to %s, such as %s. %s",
                *(100 * share, self.name, common, remedy),
            )
        if parted(self.model)[0].unknown_word == UNKNOWN and not self._old:
            say(
                "%s has no entry for unknown words (%s), so %.2g%% of the input's words scored "
                "as unigrams of probability %.0e",
                *(self.name, UNKNOWN_SPELLINGS[0], 100 * share, math.exp(UNKNOWN_FLOOR)),
            )

    def _cure(self) -> str | None:
        from rescore.lm.remedies import best_remedy, tokenizer_hint

        # A server asks after every list, so the trials are repeated only as the sample doubles.
        if len(self._examples) >= 2 * self._tried[0]:
            with self._lock:
                kinds, step = len(self._examples), self._examples.total() // _TRIED + 1
                sample = Counter(islice(self._examples.elements(), 0, None, step))
            remedy = best_remedy(self.model, self._case, sample)
            advice = f"{remedy.flags} would cure most of them." if remedy else None
            self._tried = kinds, advice or tokenizer_hint(self.model)
        return self._tried[1]
