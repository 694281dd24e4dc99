"""The one model interface.

Words are ids in the model's vocabulary, with UNKNOWN for any other word. Scores are natural
log-probabilities. A state is an integer that stands for as much of the history as still matters.
"""

import math
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise, starmap
from pathlib import Path
from typing import Any, ClassVar, Self, TypeAlias, TypeVar

import numpy as np

from rescore.base.arrays import F64, I32, I64, Bools, row_sums
from rescore.base.errors import UsageError, log, warn_once
from rescore.core.token_batches import QueryTree, steps, token_starts
from rescore.core.vocabulary import (
    SENTENCE_END,
    SENTENCE_START,
    UNKNOWN,
    UNKNOWN_NAMES,
    Sentences,
    Vocabulary,
    split_words,
)
from rescore.formats.rlm.container import Record, damaged
from rescore.io.mapping import by_reference, check_mappings
from rescore.io.source import PathLike

MARKERS = (SENTENCE_START, SENTENCE_END)
UNKNOWN_FLOOR = math.log(1e-10)
"""The unigram score of an unknown word in a model that has no entry for such words."""

SentenceScores: TypeAlias = tuple[list[float], list[int], int]
"""Each sentence's score, each one's number of words, and the number of unknown words in all."""
_Spare = TypeVar("_Spare")


class ScratchPool(list[_Spare]):
    """Scratch space that a thread takes, uses and appends again. A pickle of it is empty."""

    def take(self) -> _Spare | None:
        try:
            return self.pop()
        except IndexError:
            return None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()


class Scorer(ABC):
    """Answers queries for one thread. Its states mean nothing to any other scorer."""

    @abstractmethod
    def start(self) -> int:
        """The state at the start of a sentence."""

    @abstractmethod
    def advance(self, states: I32, words: I32) -> tuple[F64, I32]:
        """For each state and word: the word's score, which is finite, and the state after it."""

    @abstractmethod
    def finish(self, states: I32) -> F64:
        """The score of ending the sentence in each state."""

    def bound_advance(self, size: I64, states: I32, words: I32, scores: F64) -> Callable[[], None]:
        """A call that does `advance` in place on the first `size[0]` cells, whatever they hold.

        A scorer need not define this. One that does makes a search with many small batches quicker.
        It need not check the states and words.
        """

        def advance() -> None:
            cells = slice(size[0])
            scores[cells], states[cells] = self.advance(states[cells], words[cells])

        return advance

    def tree_scores(self, tree: QueryTree) -> F64:
        """Each query's score. A scorer need not define this either."""
        ends, parents, words = tree
        scores, states = np.empty(len(words)), np.full(len(words), self.start(), np.int32)
        for level in starmap(slice, pairwise(np.unique(ends[:-1]).tolist())):
            scores[level], states[level] = self.advance(states.take(parents[level]), words[level])
        scores[ends[-2] :] = self.finish(states.take(parents[ends[-2] :]))
        return scores


class Model(ABC):
    """A language model. Get one from `train`, `load_model` or `mix`."""

    kind: ClassVar[str]
    """Names the class in `.rlm` files and in `rescore info`."""
    merges_paths: bool = True
    """False if every history is a state of its own; lattices then go through their N best."""
    history_length: int | None = None
    """How many words back a score can depend on, if there is a limit."""
    is_open: bool = False
    """Whether it takes any word. Its vocabulary then grows by those that `word_ids` is given."""
    format: str | None = None
    """Of the file that it was read from."""
    writer: ClassVar[Callable[..., None]]
    """What `save` calls. `storage.files`, which every way to get a model imports, sets it."""

    def __init__(self, vocabulary: Vocabulary, training: dict[str, Any] | None = None) -> None:
        self.vocabulary = vocabulary
        self.training = training or {}
        """How the model was made, as JSON data."""
        self.file: str | None = None
        self.start_word, self.end_word = map(vocabulary.find, MARKERS)
        self.unknown_word = unknown_word_in(vocabulary)

    def __getstate__(self) -> dict[str, Any]:
        """Arrays that lie in a mapped file are pickled as its path and their places in it."""
        state = {name: by_reference(value) for name, value in vars(self).items()}
        # Naming the writer makes the process that unpickles this import it.
        return state | {"_writer": getattr(Model, "writer", None)}

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    @abstractmethod
    def scorer(self) -> Scorer:
        """A scorer for one batch of work. What it remembers is freed with it."""

    def word_ids(self, words: Vocabulary) -> I32:
        """This model's id for each of `words`."""
        return self.vocabulary.ids_of(words, add=self.is_open)

    def lacks(self, words: I32) -> Bools:
        """Whether each of these ids stands for a word that the model does not know."""
        lacking: Bools = words == UNKNOWN
        return lacking

    def for_run(self) -> Self:
        """The model to take word ids from for one run or call, so that this one does not grow.

        It is this model unless that `is_open`, and else a light copy with ids of its own.
        """
        return self

    def token_scores(self, sentences: Sentences) -> F64:
        """The score of each sentence's words and then of its end, sentence after sentence."""
        return walk_in_step(self.scorer(), sentences, self.history_length)[0]

    def words(self) -> list[str]:
        """The words that the model lists, with `<s>`, `</s>` and any entry for unknown words."""
        return list(self.vocabulary.words())

    def word_scores(self, sentence: str) -> list[tuple[str, float]]:
        """Each word of a sentence and then `</s>`, with its natural log-probability."""
        scores = self._text_scores([sentence])[1].tolist()
        return list(zip([*split_words(sentence), SENTENCE_END], scores, strict=True))

    def log_probability(self, sentence: str) -> float:
        """The natural log-probability of a sentence's words and its end."""
        return math.fsum(score for _, score in self.word_scores(sentence))

    def sentence_scores(self, sentences: Sequence[str]) -> SentenceScores:
        """`log_probability` for one or more sentences, as one call. Nothing is remembered."""
        text, scores = self._text_scores(sentences)
        totals = row_sums(scores, token_starts(text))
        return totals.tolist(), text.lengths.tolist(), int(np.count_nonzero(text.words < 0))

    def _text_scores(self, sentences: Sequence[str]) -> tuple[Sentences, F64]:
        model, words = self.for_run(), Vocabulary()
        ids, starts = words.encode(as_lines(sentences) + b"\n", add=True)
        text = Sentences(model.word_ids(words)[ids], starts)
        scores = model.token_scores(text)
        check_mappings()
        return text, scores

    def summary(self) -> dict[str, Any]:
        """Facts for `rescore info`, as JSON data."""
        return {"kind": self.kind, "words": len(self.vocabulary), "training": self.training}

    def save(self, path: PathLike, *, bits: int | None = None) -> None:
        """Write the model in the format that the name asks for: `.rlm`, `.arpa`, `.arpa.gz`.

        `bits` makes an `.rlm` file small, by rounding each probability to so many bits.
        """
        Model.writer(self, path, bits=bits)

    def as_backoff(self) -> "Model":
        """The `BackoffModel` that stands for this model in an ARPA file."""
        raise UsageError(f"a {self.kind} model has no ARPA form", "Give the output an .rlm name.")

    def to_record(self) -> Record:
        """What an `.rlm` file holds. A subclass adds to this record."""
        text = np.frombuffer(self.vocabulary.lines(), np.uint8)
        return Record(self.kind, {"training": self.training}, {"spellings": text})

    @classmethod
    def from_record(cls, record: Record, *parts: "Model") -> Self:
        """The reverse of `to_record`, but for `training`. `parts` are those of `record`, loaded."""
        raise NotImplementedError


def walk_in_step(
    scorer: Scorer, sentences: Sentences, history_length: int | None
) -> tuple[F64, I32]:
    """The score of each of `Model.token_scores`, and the state before it."""
    size = len(sentences.words) + sentences.size
    scores, before = np.empty(size + 1), np.empty(size + 1, np.int32)
    for cells, states, words in steps(sentences, scorer.start(), history_length):
        before[cells] = states
        if words is None:
            scores[cells] = scorer.finish(states)
        else:
            scores[cells], states[:] = scorer.advance(states, words)
    return scores[:size], before[:size]


def as_lines(sentences: Sequence[str]) -> bytes:
    """With a newline between each two, and no other."""
    text = "\n".join(sentences)
    if text.count("\n") >= len(sentences):
        text = "\n".join(sentence.replace("\n", " ") for sentence in sentences)
    return text.encode()


def open_vocabulary() -> Vocabulary:
    """What an open model starts from."""
    return Vocabulary([*MARKERS, UNKNOWN_NAMES[0]])


def unknown_word_in(vocabulary: Vocabulary) -> int:
    """The id of the entry for unknown words, by its most usual name, or UNKNOWN."""
    return next((int(word) for word in vocabulary.ids(UNKNOWN_NAMES) if word >= 0), UNKNOWN)


def warner(*models: Model, once: bool) -> Callable[..., None]:
    """`log.warning`, or with `once` one that says each thing of these models only once."""
    # A plug-in need not be hashable, as a dataclass is not.
    about = tuple(Path(m.file).absolute() if m.file else weakref.ref(m.vocabulary) for m in models)
    return partial(warn_once, about=about) if once else log.warning


def stored_vocabulary(record: Record) -> Vocabulary:
    """The vocabulary that `Model.to_record` put in `record`."""
    text = record.array("spellings", np.uint8).tobytes()
    try:
        text.decode()
    except UnicodeDecodeError:
        raise damaged(record.file, "its words are not UTF-8") from None
    return Vocabulary.from_lines(text)
