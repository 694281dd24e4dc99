"""Giving lattices and lists all their new columns, in the order that keeps lattices small."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rescore.base.arrays import I32, row_sums
from rescore.base.errors import UsageError, counted, log, warn_once
from rescore.base.processes import in_parent, inherit
from rescore.base.threads import ordered_map
from rescore.core.columns import LM, UNK_SPELLING, stored_column
from rescore.core.hypotheses import NO_WORD, AnyItem, Item, Lattice, NbestLists
from rescore.core.token_batches import token_starts
from rescore.core.vocabulary import Sentences
from rescore.core.weights import Weights
from rescore.formats.hotwords import read_hotwords
from rescore.io.source import PathLike
from rescore.lattice import paths
from rescore.lattice.expansion import Scorer, expand, expand_in_beam
from rescore.lm.model import Model
from rescore.lm.ngram.shared_scores import shared_sentence_scores
from rescore.lm.query.lookup import CASES
from rescore.lm.spelled import parted
from rescore.rescoring.options import ModelNames, as_list
from rescore.rescoring.score.coverage import Coverage
from rescore.rescoring.score.hotwords import HOTWORD_COLUMNS, HotwordScorer, with_default_bonus
from rescore.rescoring.score.models import ScoreSettings, open_for_rescoring, piece_joiner
from rescore.rescoring.score.old_model import OLD, without_old_model
from rescore.rescoring.score.safeguards import Safeguards
from rescore.rescoring.selection import best_words, totals
from rescore.rescoring.stream import Stream
from rescore.rescoring.weights import check_order, first_pass_weights, mistuning
from rescore.text.hotwords import HOTWORDS

if TYPE_CHECKING:
    from rescore.ctc.unknown_words import UnknownWords
    from rescore.rescoring.score.neural import NeuralColumn


class ColumnScorer:
    """Gives lattices and lists their new columns. Threads share one.

    One model's column is `lm`; several are `lm1`, `lm2`… in the order given.
    """

    def __init__(self, lm: ModelNames, settings: ScoreSettings, weights: Weights) -> None:
        self.weights = weights
        self.beamed: list[str] = []
        """The utterances that were too large to expand exactly."""
        self.searched: str | None = None
        """After a CTC search, which has done all but the further models: its model, if any."""
        self.settings = settings
        self.defers = False
        """Whether transformers leave their work to `add_deferred`, with columns of zeros."""
        self._judged = False
        self._mistuning: str | None = None
        self.hotwords = None
        if settings.has_hotwords:
            listed = read_hotwords(settings.hotwords, settings.hotwords_by_id, settings.encoding)
            self.hotwords = HotwordScorer(listed)
        new, old = as_list(lm), settings.old_lm
        names = (
            [LM]
            if len(new) == 1
            else [stored_column(f"{LM}{place + 1}") for place in range(len(new))]
        )
        wanted = {**({OLD: old} if old else {}), **dict(zip(names, new, strict=True))}
        alone = len(new) == 1
        loaded = ordered_map(lambda name: self._load(wanted[name], name == OLD, alone), wanted)
        self.models = dict(zip(wanted, loaded, strict=True))
        self._old = self.models.pop(OLD, None)
        models = [coverage.model for coverage in self.models.values()]
        self.joiner = piece_joiner(models, settings)
        self._neural: dict[str, NeuralColumn] = {}
        if not all(model.merges_paths for model in models):
            from rescore.rescoring.score.neural import neural_columns

            self._neural = neural_columns(self.models, weights)
        self._safeguards = Safeguards(models, weights)
        inherit(self)

    @property
    def case(self) -> str:
        return self.settings.case

    @case.setter
    def case(self, case: str) -> None:
        if case != self.case:
            self.settings = replace(self.settings, case=case)
            self.models = {name: Coverage(it.model, case) for name, it in self.models.items()}

    def scored(self, stream: Stream[Item], *, words_needed: bool = False) -> Stream[Item]:
        """`words_needed` says that something other than our models needs words, not labels."""
        needed = words_needed or self.models or self._old or self.hotwords
        stream.inputs.check_words(needed=bool(needed))
        self._judged = stream.inputs.symbols is None
        self.beamed = stream.inputs.beamed
        for column in self._neural.values():
            stream = replace(stream, source=column.read_ahead(stream.source))
        # A program may pass one list after another in a loop.
        return stream.map_batches(self.add_scores, lambda: self.warn(once=not stream.inputs.names))

    def add_scores(
        self, batch: Sequence[AnyItem], hotwords: HotwordScorer | None = None
    ) -> list[AnyItem]:
        """The batch with its new columns, and with the weights to use as its `weights`.

        `hotwords` stand in for our own.
        """
        if self.searched is None:
            items, models, unexpanded = self._prepared(batch, hotwords)
        else:
            items = unexpanded = list(batch)
            models = {name: it for name, it in self.models.items() if name != self.searched}
        items = self._with_columns(items, models, unexpanded)
        items = list(map(self._safeguards.added, items, batch))
        # A beam needs all the other columns, and the safeguards need all the hypotheses.
        for name in () if self.defers else self.with_beams:
            items = self._with_contenders_scored(items, name)
        if self._mistuning is None:
            check_order(self.weights, self.setting())
            self._mistuning = mistuning(self.weights, items[0].scores, self.setting())
        return items

    @property
    def transformers(self) -> list[str]:
        """Their columns."""
        return list(self._neural)

    @property
    def with_beams(self) -> list[str]:
        """The columns of the transformers that have `beam=`."""
        return [name for name, column in self._neural.items() if column.beam is not None]

    def add_deferred(self, items: list[AnyItem], guide: Weights) -> list[AnyItem]:
        """Fill in the transformers' columns, for the hypotheses that are best under `guide`."""
        self.defers = False
        for name, column in self._neural.items():
            column.guide = guide
            items = self._with_contenders_scored(items, name)
        return items

    def _with_contenders_scored(self, items: list[AnyItem], name: str) -> list[AnyItem]:
        contenders = [self._neural[name].contenders(item, name) for item in items]
        return self._with_column(contenders, self.models[name], name)

    def _prepared(
        self, batch: Sequence[AnyItem], hotwords: HotwordScorer | None
    ) -> tuple[list[AnyItem], dict[str, Coverage], Sequence[AnyItem]]:
        """All that comes before the models of words. Returns the arguments of `_with_columns`."""
        batch = list(map(self.silenced, batch))
        joins = self.joiner.finds_pieces(batch[0])
        if not (self._judged or joins):
            self._judge_words(batch)
        items = [replace(item, weights=first_pass_weights(self.weights, item)) for item in batch]
        if self._old:
            _count_unknown(items, self._old)
            items = self._with_column(items, self._old, OLD)
        items = list(map(self._reweighted, items, batch))
        models = self.models
        if joins:
            early = {name: it for name, it in models.items() if it.model in self.joiner.in_pieces}
            items = list(map(self.joiner.joined, self._with_columns(items, early, items)))
            models = {name: it for name, it in models.items() if name not in early}
        unexpanded = items if joins else batch
        if self._spells_unknown(batch[0]):
            items = list(map(self._with_spelling, items))
        if hotwords := hotwords or self.hotwords:
            items = [replace(item, weights=with_default_bonus(item.weights)) for item in items]
            if isinstance(items[0], NbestLists):
                items = list(map(hotwords.scored_lists, items))
            else:
                items = hotwords.scored_lattices(items, self._expanded)
        return items, models, unexpanded

    def _spells_unknown(self, own: Item) -> bool:
        """If asked to, or else a second pass would let in the misspellings of a CTC search."""
        if self.settings.unk_spelling or (self.models and UNK_SPELLING in self.weights.columns):
            return True
        if UNK_SPELLING not in own.scores or self.settings.add_lm or self.weights.tuning:
            return False
        from rescore.ctc.unknown_words import word_model

        return any(word_model(it.model) for it in self.models.values())

    @cached_property
    def _unknown_words(self) -> "tuple[str, UnknownWords]":
        from rescore.ctc.unknown_words import UnknownWords, word_model

        for name, coverage in self.models.items():
            if word_model(coverage.model):
                return name, UnknownWords(coverage.model, self.case)
        raise UsageError("no model lacks any word", "Give --unk-spelling with a model of words.")

    def _with_spelling(self, item: AnyItem) -> AnyItem:
        name, unknown = self._unknown_words
        model, ids = self.models[name].model, self.models[name].ids(item.vocabulary)
        if isinstance(item, Lattice):
            columns = unknown.columns(model, item.vocabulary, ids, item.words)
        else:
            words, starts = item.sentences
            by_word = unknown.columns(model, item.vocabulary, ids, words)
            columns = {column: row_sums(scores, starts) for column, scores in by_word.items()}
        factors = unknown.factors(item.weights.factors(self.models)[name])
        weights = replace(item.weights, columns={**factors, **item.weights.columns})
        return replace(item, scores={**item.scores, **columns}, weights=weights)

    def silenced(self, item: Any) -> Any:
        """A lattice in which the fillers that a model does not list are no words."""
        if not (isinstance(item, Lattice) and item.fillers):
            return item
        recase = CASES.get(self.settings.case, str)
        unlisted = [
            word
            for word in item.fillers
            for coverage in self.models.values()
            if recase(item.vocabulary[word]) not in coverage.model.vocabulary
        ]
        words = np.where(np.isin(item.words, unlisted), np.int32(NO_WORD), item.words)
        return replace(item, words=words)

    def setting(self) -> dict[str, Any]:
        """What weights depend on, beside the input."""
        choices = {name: column.model.choices for name, column in self._neural.items()}
        guides = [column.guide for column in self._neural.values() if column.guide]
        return {
            "models": {name: model.name for name, model in self.models.items()},
            "old_lm": self._old is not None,
            "add_lm": bool(self.models and self.settings.add_lm),
            "case": self.settings.case if self.models else "keep",
            **({"choices": choices} if choices else {}),
            **({"guide": guides[0].to_json()} if guides else {}),
            "spelling": [parted(it.model)[1].outline() for it in self.models.values()],
        }

    def warn(self, *, once: bool = False) -> None:
        """Say what may have spoilt the result; if `once`, only what has not been said before."""
        for warning in filter(None, [self._mistuning, self._safeguards.warning]):
            (warn_once if once else log.warning)("%s", warning)
        for coverage in filter(None, [self._old, *self.models.values()]):
            coverage.warn(once=once)
        if self.hotwords and not once:
            self.hotwords.warn()
        if self.beamed:
            log.warning(
                "%s would have grown beyond %s and fell back to a beam, such as %s. "
                "Raise --max-arcs for exact results.",
                counted(len(self.beamed), "lattice"),
                counted(self.settings.max_arcs, "arc"),
                min(self.beamed),
            )

    def forget_words(self) -> None:
        """Count unknown words afresh, after a trial."""
        for coverage in filter(None, [self._old, *self.models.values()]):
            coverage.forget()

    def _load(self, model: Model | PathLike, old: bool, alone: bool) -> Coverage:
        case = "keep" if old else self.settings.case
        opened = open_for_rescoring(model, self.settings, old=old, alone=alone)
        return Coverage(opened, case, old=old)

    def _judge_words(self, batch: Sequence[Item]) -> None:
        """A words.txt of the right size but of another lang folder shows only as nonsense."""
        self._judged = True
        coverage = self._old or next(iter(self.models.values()), None)
        alike = [item for item in batch[:10] if item.vocabulary is batch[0].vocabulary]
        best = Sentences.joined([best_words(item) for item in alike])
        if coverage and coverage.finds_gibberish(batch[0].vocabulary, best):
            log.warning(
                "to %s the input's best paths are less likely than random words. "
                "Check that words.txt is the one that the lattices were decoded with.",
                coverage.name,
            )

    def _reweighted(self, item: AnyItem, own: AnyItem) -> AnyItem:
        """`own` is the item as it came."""
        weights = own.weights
        if self._old or self.models:
            item = without_old_model(item, weights, add_lm=self.settings.add_lm)
            weights = item.weights
        return replace(item, weights=self.weights.over(weights))

    def _with_columns(
        self, items: list[AnyItem], models: dict[str, Coverage], unexpanded: Sequence[Item]
    ) -> list[AnyItem]:
        # Models that see lattices only through their N best choose them with the others' help.
        for name in sorted(models, key=lambda name: not models[name].model.merges_paths):
            _count_unknown(unexpanded, models[name])
            if neural := self._neural.get(name):
                neural.settle(items, models[name].ids)
            if neural and (self.defers or neural.beam is not None):
                items = [_with_zeros(item, name) for item in items]
            else:
                items = self._with_column(items, models[name], name)
        return items

    def _with_column(self, items: list[AnyItem], model: Coverage, name: str) -> list[AnyItem]:
        neural = self._neural.get(name)
        if isinstance(items[0], NbestLists):
            return [_scored_lists(item, model, name, neural) for item in items]
        if neural and neural.budget:
            return [neural.searched(item, model.ids(item.vocabulary), name) for item in items]
        if not model.model.merges_paths:
            return [_scored_paths(item, model, name, self.settings.nbest, neural) for item in items]
        word_ids = [model.ids(item.vocabulary) for item in items]
        return self._expanded(items, word_ids, model.model.scorer(), name)

    def _expanded(
        self, items: list[Lattice], word_ids: list[I32], scorer: Scorer, name: str
    ) -> list[Lattice]:
        max_arcs = self.settings.max_arcs
        exact = expand(items, word_ids, scorer, name, max_arcs)
        results = []
        for lattice, ids, expanded in zip(items, word_ids, exact, strict=True):
            if expanded is None:
                self._note_beamed(lattice.key)
                # The old model is in the graph cost already.
                weight = 0.0 if name == OLD else lattice.weights.lm_scale
                if name in HOTWORD_COLUMNS:
                    weight = lattice.weights.columns[HOTWORDS]
                expanded = expand_in_beam(
                    lattice, ids, scorer, name, max_arcs, totals(lattice), weight
                )
            results.append(expanded)
        return results

    @in_parent
    def _note_beamed(self, key: str) -> None:
        if key not in self.beamed:
            self.beamed.append(key)


def _count_unknown(items: Sequence[Item], coverage: Coverage) -> None:
    for item in items:
        words = item.words if isinstance(item, Lattice) else item.sentences.words
        coverage.count(item.vocabulary, words)


def _with_zeros(item: AnyItem, name: str) -> AnyItem:
    size = item.arcs if isinstance(item, Lattice) else item.sentences.size
    return replace(item, scores={**item.scores, name: np.zeros(size)})


def _scored_lists(
    lists: NbestLists, model: Coverage, name: str, neural: "NeuralColumn | None"
) -> NbestLists:
    (words, starts), ids = lists.sentences, model.ids(lists.vocabulary)
    if neural:
        by_word = neural.token_scores(
            lists.keys, lists.first_hypothesis, Sentences(ids[words], starts)
        )
        scores = row_sums(by_word, token_starts(lists.sentences))
    else:
        scores = shared_sentence_scores(model.model, lists.sentences, ids)
    return replace(lists, scores={**lists.scores, name: scores})


def _scored_paths(
    lattice: Lattice, model: Coverage, name: str, count: int, neural: "NeuralColumn | None"
) -> Lattice:
    best = paths.distinct_paths(lattice, totals(lattice, neural.guide if neural else None), count)
    chains, arcs = paths.only_paths(lattice, best)
    is_token = (chains.words != NO_WORD) | (chains.targets == chains.states - 1)
    scores = np.zeros(chains.arcs)
    tokens = arcs.words[is_token[arcs.words]]
    words, starts = paths.words_on(chains, arcs)
    sentences = Sentences(model.ids(lattice.vocabulary).take(words), starts)
    if neural:
        scores[tokens] = neural.token_scores(lattice.keys, np.array([0, arcs.size]), sentences)
    else:
        scores[tokens] = model.model.token_scores(sentences)
    return replace(chains, scores={**chains.scores, name: scores})
