"""The models of a run, and what each makes of an input's words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self, cast

import numpy as np

from rescore.base.arrays import F64, I32, I64, Matrix, Out, row_sums, starts_of
from rescore.base.errors import log
from rescore.base.kernels import kernel
from rescore.core.hypotheses import Item, Lattice
from rescore.core.per_word import PerWord
from rescore.core.vocabulary import UNKNOWN, Vocabulary
from rescore.formats.kaldi.symbols import find_symbols
from rescore.io.source import PathLike
from rescore.lm.letters import letter_scores
from rescore.lm.lookup import CASES, WordLookup
from rescore.lm.model import Model
from rescore.lm.spelled import SpelledModel, split_spelling, with_spelling
from rescore.lm.storage.files import model_file, open_model
from rescore.lm.unknown_words import default_factors, letters_of
from rescore.rescoring.options import ModelNames, ScoreSettings, as_list
from rescore.rescoring.weights import IN_MEMORY
from rescore.text.characters import mixed_tokens
from rescore.text.spelling import Spelling, is_noise

UNLISTED, LETTERS, SIZE, RESPELLED = range(4)


class Words(NamedTuple):
    """A row for each word of an input's vocabulary."""

    ids: I32
    """In the model that sees the tokens, unless the word is RESPELLED."""
    known: I32
    """Negative if the model lacks any of its tokens."""
    facts: Matrix[F64]
    """How many of its parts are UNLISTED, the log-probability of their LETTERS, its SIZE in
    spoken words, and whether it is RESPELLED as anything but one token."""


@dataclass(frozen=True, eq=False)
class ColumnModel:
    column: str
    model: Model
    case: str = "keep"
    implied: Spelling | None = None
    """What the model's own words show of its spelling, if it has none. It applies after `case`."""
    prices_unknown: bool = False

    def __getstate__(self) -> dict[str, object]:
        return {name: vars(self)[name] for name in self.__dataclass_fields__}

    def for_run(self) -> Self:
        """With a model that has met no words yet."""
        return replace(self, model=self.model.for_run())

    @property
    def name(self) -> str:
        return self.model.file or IN_MEMORY

    @property
    def spelling(self) -> Spelling:
        return split_spelling(self.model)[1] if self.implied is None else self.implied

    @property
    def outline(self) -> str:
        """How the model sees the words, in the names of `--case` and `--lm-normalise`."""
        return ",".join(filter(None, [self.case.removeprefix("keep"), self.spelling.outline()]))

    @cached_property
    def ids(self) -> WordLookup:
        """In `model`, of the words as they stand but for their case."""
        return WordLookup(self.model, self.case)

    @cached_property
    def words(self) -> PerWord[Words]:
        return PerWord(self._words)

    @cached_property
    def unknown_factors(self) -> dict[str, float]:
        return default_factors(split_spelling(self.model)[0])

    @cached_property
    def may_respell(self) -> bool:
        return self.implied is not None or bool(self.spelling)

    def facts(self, item: Item) -> Matrix[F64]:
        """Those of `Words`, each in a row, summed for each arc or hypothesis. They are shared."""
        if isinstance(item, Lattice):
            return self._summed(item.vocabulary, item.words, np.arange(item.arcs + 1))
        # One step after another asks for those of the same lists.
        sentences, vocabulary, facts = vars(self).get("_latest", (None, None, None))
        if sentences is not item.sentences or vocabulary is not item.vocabulary:
            facts = self._summed(item.vocabulary, *item.sentences)
            vars(self)["_latest"] = item.sentences, item.vocabulary, facts
        return cast("Matrix[F64]", facts)

    def _summed(self, vocabulary: Vocabulary, words: I32, starts: I64) -> Matrix[F64]:
        sums = np.empty((RESPELLED + 1, len(starts) - 1))
        sum_facts(self.words(vocabulary).facts, words, starts, sums)
        return sums

    def respells(self, item: Item) -> bool:
        return self.may_respell and bool(np.count_nonzero(self.facts(item)[RESPELLED]))

    def reader(self, vocabularies: Sequence[Vocabulary], respells: bool) -> tuple[Model, list[I32]]:
        """A model that scores these words, and their ids in it. It is quicker unless `respells`."""
        if respells:
            model, ids = self._spelled
            return model, list(map(ids, vocabularies))
        return split_spelling(self.model)[0], [self.words(it).ids for it in vocabularies]

    @property
    def as_applied(self) -> Model:
        """With the spelling that its words show. It takes text in `case`."""
        return self._spelled[0]

    def text_scores(self, texts: list[str]) -> F64:
        return np.array(self._spelled[0].sentence_scores(list(map(CASES[self.case], texts)))[0])

    @cached_property
    def _spelled(self) -> tuple[Model, WordLookup]:
        if self.implied is None:
            return self.model, self.ids
        listed = frozenset(self.model.vocabulary.words())
        model = SpelledModel(self.model, replace(self.implied, listed=listed))
        return model, WordLookup(model, self.case)

    def _words(self, written: list[str]) -> Words:
        inner, stored = split_spelling(self.model)
        words = written if self.case == "keep" else list(map(CASES[self.case], written))
        ids = np.full(len(words), UNKNOWN, np.int32) if stored else _ids(inner, words)
        known, facts = ids.copy(), np.zeros((len(words), RESPELLED + 1))
        facts[:, SIZE] = 1
        if not "".join(words).isascii():
            facts[:, SIZE] = list(map(_size, words))
        (places,) = np.nonzero(ids < 0)
        if not len(places) or not (stored or self.implied is not None or self.prices_unknown):
            return Words(ids, known, facts)
        others, spelling = (
            [words[place] for place in places.tolist()],
            split_spelling(self._spelled[0])[1],
        )
        said = list(map(spelling.words, others))
        tokens = list(map(spelling.tokens, others)) if spelling.tokeniser else said
        starts = starts_of(list(map(len, tokens)))
        found = _ids(inner, [token for row in tokens for token in row])
        lacking = row_sums(found < 0, starts) > 0
        is_one = (np.diff(starts) == 1) & ~np.array(list(map(spelling.needs_context, others)))
        ids[places[is_one]], known[places] = found[starts[:-1][is_one]], -lacking.astype(np.int32)
        facts[places, RESPELLED] = ~is_one
        facts[places, SIZE] = [sum(map(_size, row)) for row in said]
        if self.prices_unknown:
            (priced,) = np.nonzero(lacking & ~np.array(list(map(is_noise, others))))
            # A stored spelling lists nothing, so its words are priced whole.
            parts = [[it for it in said[place] if it not in spelling.listed] for place in priced]
            texts = list(map(" ".join, parts))
            facts[places[priced], UNLISTED] = list(map(len, parts)) if spelling.listed else 1
            facts[places[priced], LETTERS] = letter_scores(letters_of(inner), texts) if texts else 0
        return Words(ids, known, facts)


def _size(word: str) -> int:
    """A Chinese or Japanese character counts as a word."""
    return 1 if word.isascii() else len(mixed_tokens(word))


def _ids(model: Model, words: list[str]) -> I32:
    distinct = Vocabulary()
    places = distinct.ids(words, add=True)
    return model.word_ids(distinct)[places]


@kernel
def sum_facts(facts: Matrix[F64], words: I32, starts: I64, sums: Out[Matrix[F64]]) -> None:
    """Column i of `sums` adds up the rows of `facts` for sentence i. Other words count nothing."""
    for sentence in range(len(starts) - 1):
        unlisted = letters = size = respelled = 0.0
        for place in range(np.uint64(starts[sentence]), np.uint64(starts[sentence + 1])):
            word = np.uint64(words[place])
            if word < np.uint64(len(facts)):
                unlisted += facts[word, UNLISTED]
                letters += facts[word, LETTERS]
                size += facts[word, SIZE]
                respelled += facts[word, RESPELLED]
        sums[UNLISTED, sentence], sums[LETTERS, sentence] = unlisted, letters
        sums[SIZE, sentence], sums[RESPELLED, sentence] = size, respelled


def model_paths(lm: ModelNames, settings: ScoreSettings) -> list[PathLike]:
    """The files of the old model and the new ones."""
    models = [settings.old_lm, *as_list(lm)]
    paths = [model.file if isinstance(model, Model) else model for model in models]
    return [model_file(path, old=index == 0) for index, path in enumerate(paths) if path]


def open_for_rescoring(
    model: Model | PathLike, settings: ScoreSettings, *, old: bool = False, alone: bool = True
) -> Model:
    """A Kaldi model is numbered by the words.txt beside it, and only failing that by `words`."""
    words = settings.words
    if words and not isinstance(model, Model) and find_symbols(Path(model)):
        words = None
    spelling = Spelling() if old else Spelling.of(settings.lm_normalise, settings.tokenizer)
    model = open_model(model, words=words, encoding=settings.encoding, jobs=settings.jobs, old=old)
    if spelling and not alone:
        from rescore.lm.neural.transformer import TransformerModel

        if isinstance(model, TransformerModel):  # the spelling is meant for the others
            log.info("%s does not take %s, as it has options of its own", model.file, spelling)
            return model
    return with_spelling(model, spelling)
