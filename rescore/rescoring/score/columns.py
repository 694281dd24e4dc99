"""The steps that give lattices and lists a model's columns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rescore.base.arrays import F64, I32, I64, Out
from rescore.base.errors import counted, log
from rescore.base.kernels import kernel
from rescore.core.columns import DROPPED, UNK_SPELLING, UNK_WORDS
from rescore.core.hypotheses import NO_WORD, AnyItem, Lattice, NbestLists
from rescore.core.vocabulary import Sentences
from rescore.core.weights import Weights
from rescore.lattice import paths
from rescore.lattice.expansion import Scorer, expand, expand_in_beam
from rescore.lm.lookup import CASES
from rescore.lm.ngram.ngram_model import SHORT
from rescore.lm.ngram.shared_scores import shared_sentence_scores
from rescore.rescoring.defaults import acoustic_scores, raw_weight
from rescore.rescoring.score.models import LETTERS, SIZE, UNLISTED, ColumnModel
from rescore.rescoring.score.old_model import OLD
from rescore.rescoring.selection import totals
from rescore.rescoring.stream import Notes

BEAMED = "beamed"
"""The notes of the utterances that were too large to expand exactly."""
CHOICES = "choices"
"""And of each transformer's column, with the options that its trials chose."""
_DROPPED_WORD = {DROPPED: 16.0}
"""In nats: about what a model gains by leaving out a rare word."""


@dataclass(frozen=True)
class AddColumn:
    """A model that cannot merge paths sees a lattice's `nbest` best.

    If it prices unknown words, that goes into its own column, unless it is given their `factors`.
    """

    model: ColumnModel
    max_arcs: int
    nbest: int
    factors: Mapping[str, float] | None = None

    def __call__(self, batch: list[Any], notes: Notes) -> list[Any]:
        if isinstance(batch[0], NbestLists):
            return list(map(self._scored_lists, batch))
        respells = [self.model.respells(it) for it in batch]
        lattices = list(batch)
        for how in set(respells):
            places = [place for place, it in enumerate(respells) if it == how]
            scored = self._scored_lattices([batch[place] for place in places], how, notes)
            for place, lattice in zip(places, scored, strict=True):
                lattices[place] = lattice
        if not self.model.prices_unknown:
            return lattices
        return [self._with(it, it.scores[self.model.column]) for it in lattices]

    def _scored_lists(self, lists: NbestLists) -> NbestLists:
        respells = self.model.respells(lists)
        if respells and len(lists.sentences.words) < SHORT:
            return self._with(lists, self.model.text_scores(lists.texts()))
        model, (ids,) = self.model.reader([lists.vocabulary], respells)
        return self._with(lists, shared_sentence_scores(model, lists.sentences, ids))

    def _scored_lattices(self, batch: list[Lattice], respells: bool, notes: Notes) -> list[Lattice]:
        def weight(lattice: Lattice) -> float:
            """The old model is in the graph cost already."""
            return 0.0 if name == OLD else lattice.weights.lm_scale

        name = self.model.column
        model, word_ids = self.model.reader([it.vocabulary for it in batch], respells)
        if model.merges_paths:
            return expanded(batch, word_ids, model.scorer(), name, self.max_arcs, weight, notes)
        pairs = zip(batch, word_ids, strict=True)
        return [scored_paths(it, ids, name, self.nbest, model.token_scores) for it, ids in pairs]

    def _with(self, item: AnyItem, scores: F64) -> AnyItem:
        name = self.model.column
        if not self.model.prices_unknown:
            return item.with_columns({name: scores})
        facts = self.model.facts(item)
        if self.factors:
            columns = {name: scores, UNK_WORDS: facts[UNLISTED], UNK_SPELLING: facts[LETTERS]}
            return item.with_columns(columns, self.factors)
        own = self.model.unknown_factors
        scores = scores + own[UNK_WORDS] * facts[UNLISTED] + own[UNK_SPELLING] * facts[LETTERS]
        return item.with_columns({name: scores})


@dataclass(frozen=True)
class GuardLength:
    """Adds the column DROPPED to lists, with the words counted as `model` sees them.

    A model likes any shorter sentence better, and the beams of an end-to-end recogniser often
    hold one that stops early or skips words.
    """

    model: ColumnModel

    def __call__(self, batch: list[Any], _: Notes) -> list[Any]:
        return list(map(self._guarded, batch)) if isinstance(batch[0], NbestLists) else batch

    def _guarded(self, lists: NbestLists) -> NbestLists:
        sizes = self.model.facts(lists)[SIZE].copy()
        count_dropped(acoustic_scores(lists), lists.first_hypothesis, sizes)
        return lists.with_columns({DROPPED: sizes}, _DROPPED_WORD)


@kernel
def count_dropped(acoustic: F64, first_hypothesis: I64, sizes: Out[F64]) -> None:
    """Replace each hypothesis's size by its DROPPED. An HMM's lists get zeros."""
    for utterance in range(len(first_hypothesis) - 1):
        best, end = first_hypothesis[utterance], first_hypothesis[utterance + 1]
        for row in range(best, end):
            best = row if acoustic[row] > acoustic[best] else best
        # One word fewer is as often right as wrong: a false start, or two words for one.
        least = 0.0 if raw_weight(acoustic[best], int(sizes[best])) else sizes[best] - 1
        for row in range(first_hypothesis[utterance], end):
            sizes[row] = min(sizes[row] - least, 0.0)


def without_fillers(models: Sequence[ColumnModel], batch: list[Any], _: Notes) -> list[Any]:
    """A step after which the fillers that a model does not list are no words."""
    return [_silenced(it, models) if isinstance(it, Lattice) and it.fillers else it for it in batch]


def _silenced(item: Lattice, models: Sequence[ColumnModel]) -> Lattice:
    unlisted = [
        word
        for word in item.fillers
        for it in models
        if CASES[it.case](item.vocabulary[word]) not in it.model.vocabulary
    ]
    return item.changed(
        words=np.where(np.isin(item.words, unlisted), np.int32(NO_WORD), item.words)
    )


def expanded(
    lattices: list[Lattice],
    word_ids: list[I32],
    scorer: Scorer,
    name: str,
    max_arcs: int,
    weight: Callable[[Lattice], float],
    notes: Notes,
) -> list[Lattice]:
    """With the column `name`. A lattice that needs a beam is pruned at that column's `weight`."""
    exact, results = expand(lattices, word_ids, scorer, name, max_arcs), []
    for lattice, ids, result in zip(lattices, word_ids, exact, strict=True):
        if result is None:
            notes[BEAMED].append(lattice.key)
            scores = totals(lattice)
            result = expand_in_beam(lattice, ids, scorer, name, max_arcs, scores, weight(lattice))
        results.append(result)
    return results


def warn_of_beams(notes: Notes, max_arcs: int) -> None:
    if beamed := set(notes[BEAMED]):
        log.warning(
            "%s would have grown beyond %s and fell back to a beam, such as %s. "
            "Raise --max-arcs for exact results.",
            *(counted(len(beamed), "lattice"), counted(max_arcs, "arc"), min(beamed)),
        )


def scored_paths(
    lattice: Lattice,
    word_ids: I32,
    name: str,
    count: int,
    token_scores: Callable[[Sentences], F64],
    guide: Weights | None = None,
) -> Lattice:
    """The `count` best word sequences under `guide`, each scored as a whole."""
    best = paths.distinct_paths(lattice, totals(lattice, guide), count)
    chains, arcs = paths.only_paths(lattice, best)
    is_token = (chains.words != NO_WORD) | (chains.targets == chains.states - 1)
    words, starts = paths.words_on(chains, arcs)
    sentences = Sentences(word_ids.take(words), starts)
    scores = np.zeros(chains.arcs)
    scores[arcs.words[is_token[arcs.words]]] = token_scores(sentences)
    return chains.with_columns({name: scores})
