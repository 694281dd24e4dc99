"""Giving lattices and lists the column of a glossary's bonuses."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rescore.base.arrays import F64, I32, starts_of
from rescore.base.errors import log
from rescore.core.hypotheses import Lattice, NbestLists
from rescore.core.per_word import PerWord
from rescore.core.vocabulary import Sentences
from rescore.glossary.automaton import PhraseTree, read_words, spelled_words, word_tree
from rescore.glossary.bonus import Bonus
from rescore.glossary.terms import Glossary
from rescore.lm.model import Model
from rescore.lm.unknown_words import unigrams
from rescore.rescoring.score.columns import expanded
from rescore.rescoring.stream import Notes

_OWN = "#own"


@dataclass(frozen=True)
class _ByWord:
    """The automaton as `expand` wants a model. It reads a word as that word's row of `table`."""

    phrases: PhraseTree
    table: Sentences

    def start(self) -> int:
        return self.phrases.start

    def advance(self, states: I32, words: I32) -> tuple[F64, I32]:
        states, bonuses = states.astype(np.int32), np.zeros(len(states))
        read_words(self.phrases, self.table, words, np.arange(len(words) + 1), states, bonuses)
        return bonuses, states

    def finish(self, states: I32) -> F64:
        return np.zeros(len(states))


class AddHotwords:
    """A step. Chinese and Japanese match by characters, however they are parted."""

    def __init__(self, glossary: Glossary, bonus: Bonus, max_arcs: int) -> None:
        self._glossary, self._bonus, self._max_arcs = glossary, bonus, max_arcs
        self._table = PerWord(spelled_words)
        self._common = word_tree(bonus.patterns(glossary, glossary.common))

    def __call__(self, batch: list[Any], notes: Notes) -> list[Any]:
        note_listed(self._glossary, (key for item in batch for key in item.keys), notes)
        if isinstance(batch[0], NbestLists):
            return list(map(self._scored_lists, batch))
        return self._scored_lattices([it.with_columns({}, self._weight(it)) for it in batch], notes)

    def _weight(self, item: Lattice | NbestLists) -> dict[str, float]:
        return {self._bonus.column: self._bonus.weight / item.weights.posterior_scale}

    def _scored_lists(self, lists: NbestLists) -> NbestLists:
        def add(phrases: PhraseTree, begin: int, end: int) -> None:
            states = np.full(end - begin, phrases.start, np.int32)
            read_words(phrases, table, words, starts[begin : end + 1], states, bonuses[begin:end])

        table, (words, starts) = self._table(lists.vocabulary), lists.sentences
        bonuses = np.zeros(len(starts) - 1)
        add(self._common, 0, len(bonuses))
        for place, key in enumerate(lists.keys) if self._glossary.by_id else ():
            if own := self._glossary.own(key):
                add(self._own(own), *lists.first_hypothesis[place : place + 2].tolist())
        return lists.with_columns({self._bonus.column: bonuses}, self._weight(lists))

    def _scored_lattices(self, lattices: list[Lattice], notes: Notes) -> list[Lattice]:
        def weight(lattice: Lattice) -> float:
            return lattice.weights.columns[column]

        def expand(some: list[Lattice], phrases: PhraseTree, name: str) -> list[Lattice]:
            ids, scorer = [runs[it.vocabulary] for it in some], _ByWord(phrases, table)
            return expanded(some, ids, scorer, name, self._max_arcs, weight, notes)

        # One table for the batch, in which each vocabulary has a run of rows.
        tables = {lattice.vocabulary: self._table(lattice.vocabulary) for lattice in lattices}
        table, column = Sentences.joined([*tables.values()]), self._bonus.column
        cuts = starts_of([each.size for each in tables.values()])[1:-1]
        runs = dict(zip(tables, np.split(np.arange(table.size, dtype="i4"), cuts), strict=True))
        lattices = expand(lattices, self._common, column)
        for place, lattice in enumerate(lattices) if self._glossary.by_id else ():
            if own := self._glossary.own(lattice.key):
                (lattice,) = expand([lattice], self._own(own), _OWN)
                scores = dict(lattice.scores)
                scores[column] = scores[column] + scores.pop(_OWN)
                lattices[place] = lattice.changed(scores=scores)
        return lattices

    def _own(self, factors: Mapping[str, float]) -> PhraseTree:
        return word_tree(self._bonus.patterns(self._glossary, factors), self._common)


def word_costs(model: Model, words: list[str]) -> list[float]:
    """As `Bonus.costs`, for a model of words in lower or upper case."""
    ids = model.vocabulary.ids([*words, *map(str.upper, words)])
    costs = np.where(ids < 0, np.inf, -unigrams(model, ids))
    return list(costs.reshape(2, -1).min(axis=0).tolist())


def note_listed(hotwords: Glossary, keys: Iterable[str], notes: Notes) -> bool:
    """Whether any of these utterances has a list of its own."""
    if found := bool(hotwords.by_id) and any(key in hotwords.by_id for key in keys):
        notes[_OWN].append(True)
    return found


def warn_if_unlisted(hotwords: Glossary, notes: Notes) -> None:
    if hotwords.by_id and not notes[_OWN]:
        log.warning(
            "no id of --hotwords-by-id, such as %r, is in the input. Check that both are of the "
            "same set.",
            next(iter(hotwords.by_id)),
        )
