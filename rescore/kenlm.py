"""A stand-in for the `kenlm` module, for any model that `load_model` opens.

Scores are log10, as in KenLM.
"""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import Any, Self

from rescore.base.errors import RescoreError
from rescore.core.vocabulary import (
    SENTENCE_END,
    SENTENCE_START,
    UNKNOWN,
    UNKNOWN_NAMES,
    Vocabulary,
    split_words,
)
from rescore.lm import model as models
from rescore.lm.ngram.ngram_model import NgramModel
from rescore.lm.ngram.trie import HIGHEST_ORDER
from rescore.lm.storage.files import open_model

__all__ = [
    "ARPALoadComplain",
    "Config",
    "FullScoreReturn",
    "LanguageModel",
    "LoadMethod",
    "Model",
    "State",
]

_LN_10 = math.log(10)
_MISSING_UNKNOWN = -100 * _LN_10
"""What KenLM gives an unknown word where the model has no `<unk>`."""


class LoadMethod(IntEnum):
    LAZY, POPULATE_OR_LAZY, POPULATE_OR_READ, READ, PARALLEL_READ = range(5)


class ARPALoadComplain(IntEnum):
    ALL, EXPENSIVE, NONE = range(3)


@dataclass
class Config:
    """Taken and ignored: a binary model is always mapped."""

    load_method: int = LoadMethod.POPULATE_OR_READ
    show_progress: bool = True
    arpa_complain: int = ARPALoadComplain.ALL


@dataclass(frozen=True)
class FullScoreReturn:
    log_prob: float
    ngram_length: int
    oov: bool


@dataclass(order=True, unsafe_hash=True, slots=True)
class State:
    """The words of a history that can still change a score."""

    _words: tuple[str, ...] = ()

    def __copy__(self) -> Self:
        return type(self)(self._words)


class Model:
    """`path` may also be a model that is loaded already. Threads may share one."""

    def __init__(
        self, path: str | bytes | os.PathLike[str] | models.Model, config: Config | None = None
    ) -> None:
        try:
            self._model = open_model(path if isinstance(path, models.Model) else os.fsdecode(path))
        except RescoreError as error:
            raise OSError(f"Cannot read model: {error}") from None
        file = self._model.file or ""
        self.path = os.fsencode(os.path.abspath(file) if os.path.exists(file) else file)  # noqa: PTH100, PTH110
        history = self._model.history_length
        self.order = HIGHEST_ORDER if history is None else history + 1
        self._given = path if isinstance(path, models.Model) else self.path
        self._ngrams = self._model if isinstance(self._model, NgramModel) else None
        self._unknown = (UNKNOWN, self._model.unknown_word)
        lacking = self._ngrams and self._model.unknown_word == UNKNOWN
        self._unknown_cost = _MISSING_UNKNOWN - models.UNKNOWN_FLOOR if lacking else 0.0
        self._id_of = lru_cache(1 << 16)(self._look_up)

    def score(self, sentence: str | bytes, bos: bool = True, eos: bool = True) -> float:
        """log10 P(sentence `</s>` | `<s>`). `bos` and `eos` can leave out either marker."""
        if bos and eos and not self._unknown_cost:
            return self._model.log_probability(_text(sentence)) / _LN_10
        return math.fsum(score for score, _, _ in self.full_scores(sentence, bos, eos))

    def perplexity(self, sentence: str | bytes) -> float:
        """Unknown words and `</s>` count."""
        return math.pow(10, -self.score(sentence) / (len(split_words(_text(sentence))) + 1))

    def full_scores(
        self, sentence: str | bytes, bos: bool = True, eos: bool = True
    ) -> Iterator[tuple[float, int, bool]]:
        """For each word: its score, the length of its n-gram, and whether it is unknown."""
        tokens = self._trace(_text(sentence), bos)
        return (self._full_score(*token[:3]) for token in (tokens if eos else tokens[:-1]))

    def BeginSentenceWrite(self, state: State) -> None:  # noqa: N802
        state._words = (SENTENCE_START,)

    def NullContextWrite(self, state: State) -> None:  # noqa: N802
        state._words = ()

    def BaseScore(self, in_state: State, word: str, out_state: State) -> float:  # noqa: N802
        """log10 P(word | in_state). `out_state` becomes the state after the word."""
        return self._advance(in_state, word, out_state)[0]

    def BaseFullScore(self, in_state: State, word: str, out_state: State) -> FullScoreReturn:  # noqa: N802
        return FullScoreReturn(*self._advance(in_state, word, out_state))

    def __contains__(self, word: str | bytes) -> bool:
        return self._id_of(_text(word)) not in self._unknown

    def __repr__(self) -> str:
        return f"<Model from {os.path.basename(self.path)!r}>"  # noqa: PTH119

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._given,)

    def _advance(self, state: State, word: str, following: State) -> tuple[float, int, bool]:
        """A state is only words, so they are scored again: that costs less than a call does."""
        history = state._words
        from_start = history[:1] == (SENTENCE_START,)
        word = word if _is_word(word) else UNKNOWN_NAMES[0]
        ending = word == SENTENCE_END and not self._ngrams
        tokens = self._trace(" ".join(history[from_start:] + (word,) * (not ending)), from_start)
        result = self._full_score(*tokens[-1 if ending else -2][:3])
        if result[2] and self._ngrams:
            word = UNKNOWN_NAMES[0]
        kept = tokens[-1][3]
        following._words = (*history, word)[-kept:] if kept else ()
        return result

    def _full_score(self, word: int, score: float, order: int) -> tuple[float, int, bool]:
        unknown = word in self._unknown
        return (score + unknown * self._unknown_cost) / _LN_10, order, unknown

    def _trace(self, sentence: str, from_start: bool) -> list[tuple[int, float, int, int]]:
        """See `NgramModel.trace`."""
        if self._ngrams:
            return self._ngrams.trace(sentence, from_start)
        # No model has a word after `</s>`, so that is the nearest to an empty history.
        limit = self._model.history_length
        lead = not from_start and limit is not None
        scores = self._model.word_scores(f"{SENTENCE_END} " * lead + sentence)[lead:]
        return [
            (self._id_of(word), score, min(seen + 1, self.order), min(seen, limit or seen))
            for seen, (word, score) in enumerate(scores, from_start)
        ]

    def _look_up(self, word: str) -> int:
        if not _is_word(word):
            return UNKNOWN
        if self._ngrams:
            return self._ngrams.trace(word, False)[0][0]
        model = self._model.for_run()
        ids = model.word_ids(Vocabulary([word]))
        return UNKNOWN if model.lacks(ids)[0] else int(ids[0])


class LanguageModel(Model):
    """KenLM's older name for `Model`."""


def _text(text: str | bytes) -> str:
    if isinstance(text, str):
        return text
    if isinstance(text, bytes):
        return text.decode(errors="replace")
    raise TypeError(f"Cannot convert {type(text)} to string")


def _is_word(word: str) -> bool:
    encoded = word.encode()
    return encoded.split() == [encoded]
