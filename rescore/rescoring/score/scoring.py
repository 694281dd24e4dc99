"""The score step as a row of small ones, in the order that keeps lattices small."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from rescore.base.errors import UsageError, log, warn_once
from rescore.base.threads import ordered_map
from rescore.core.columns import DROPPED, GRAPH, LM, UNK_SPELLING, has_graph_as_lm, stored_column
from rescore.core.hypotheses import Item, NbestLists
from rescore.core.weights import Weights
from rescore.formats.hotwords import read_hotwords
from rescore.glossary.bonus import Bonus
from rescore.glossary.terms import EVIDENCE, GLOSSARY, HOTWORDS, Glossary
from rescore.lm.lookup import CASES
from rescore.lm.model import Model
from rescore.lm.remedies import implied_spelling
from rescore.lm.spelled import split_spelling
from rescore.lm.unknown_words import default_factors, word_model
from rescore.rescoring.defaults import DefaultWeight
from rescore.rescoring.options import ModelNames, ScoreSettings, as_list
from rescore.rescoring.score.columns import AddColumn, GuardLength, warn_of_beams, without_fillers
from rescore.rescoring.score.coverage import CountUnknown, warn_of_gibberish, warn_of_unknown
from rescore.rescoring.score.hotwords import AddHotwords, warn_if_unlisted, word_costs
from rescore.rescoring.score.models import ColumnModel, open_for_rescoring
from rescore.rescoring.score.old_model import OLD, Reweight
from rescore.rescoring.score.pieces import JoinPieces, piece_joiner
from rescore.rescoring.stream import Notes, Step, Stream, Undecided, each
from rescore.rescoring.weights import check_order, mistuning

_COLUMNS = "columns"
_GRAPH_SHARE = 1 / 3
"""What stays of Kaldi's graph cost if the old model cannot be taken out of it."""


@dataclass(frozen=True)
class Scoring:
    """A run's models, hot words and weights. One model's column is `lm`; several are `lm1`…"""

    settings: ScoreSettings
    weights: Weights
    models: tuple[ColumnModel, ...] = ()
    old: ColumnModel | None = None
    hotwords: Glossary | None = None
    searched: str | None = None
    """After a CTC search, which has done all but the further models: its model's column, if any."""
    defers: bool = False
    """Transformers give columns of zeros, for `with_transformers` to fill."""

    @classmethod
    def load(cls, lm: ModelNames, settings: ScoreSettings, weights: Weights) -> Self:
        new, hotwords = as_list(lm), None
        if settings.has_hotwords:
            hotwords = read_hotwords(settings.hotwords, settings.hotwords_by_id, settings.encoding)
        numbered = [stored_column(f"{LM}{place + 1}") for place in range(len(new))]
        wanted = dict(zip([LM] if len(new) == 1 else numbered, new, strict=True))
        wanted = {OLD: settings.old_lm, **wanted} if settings.old_lm else wanted

        if settings.case == "keep" and weights.tuning.get("case") in CASES:
            settings = replace(settings, case=weights.tuning["case"])

        def opened(name: str) -> Model:
            return open_for_rescoring(wanted[name], settings, old=name == OLD, alone=len(new) == 1)

        models = dict(zip(wanted, ordered_map(opened, wanted), strict=True))
        old = ColumnModel(OLD, models.pop(OLD)).for_run() if settings.old_lm else None
        # The files' names are of no further use, and a list given as a generator is spent.
        settings = replace(settings, old_lm=None, hotwords=None, hotwords_by_id=None)
        scoring = cls(settings, weights, (), old, hotwords).with_models(models, settings.case)
        if settings.unk_spelling and not any(it.prices_unknown for it in scoring.models):
            raise UsageError(
                "no model lacks any word", "Give --unk-spelling with a model of words."
            )
        check_order(weights, scoring.setting())
        return scoring

    def with_models(self, models: Mapping[str, Model], case: str) -> Self:
        """`models` are by column. What their words show of their spelling overrides `case`."""
        prices = self.settings.unk_spelling or self._has_column(UNK_SPELLING)
        columns = []
        for column, model in models.items():
            of_words = word_model(model)
            implied = implied_spelling(model) if self.infers and of_words is model else None
            own_case, spelling = implied or (case, None)
            own_case = case if own_case == "keep" else own_case
            columns.append(
                ColumnModel(column, model, own_case, spelling, prices and bool(of_words))
            )
            prices &= self.infers or not of_words  # or the weights were tuned for one model's
        return replace(
            self, settings=replace(self.settings, case=case), models=tuple(columns)
        ).for_run()

    def for_run(self) -> Self:
        """With models that have met no words yet."""
        models = tuple(it.for_run() for it in self.models)
        return replace(self, models=models, old=self.old and self.old.for_run())

    @property
    def infers(self) -> bool:
        """Whether models see text in the spelling that their words show, as they did in tuning."""
        tuning = self.weights.tuning
        return not self.settings.plain and bool(tuning.get("inferred", not tuning))

    @property
    def _has_whole_weights(self) -> bool:
        """Weights that come as a whole name all that they want."""
        return self.settings.weights is not None or bool(self.weights.tuning)

    def _has_column(self, name: str) -> bool:
        """For one that is on by default."""
        return name in self.weights.columns or not (self._has_whole_weights or self.settings.plain)

    @property
    def bonus(self) -> Bonus:
        named, plain = self.weights.columns, self.settings.plain
        model = next(filter(None, (word_model(it.model) for it in self.models)), None)
        by_words = HOTWORDS in named or (plain and GLOSSARY not in named)
        return Bonus(by_words, plain, partial(word_costs, model) if model else None)

    def reading_steps(self) -> list[Step]:
        """For the input as it is read, before any step that ranks its hypotheses."""
        is_given = self.weights.lm_weight is not None
        sums = self.weights.tuning.get("sums", not self._has_whole_weights)
        if self.settings.plain or (is_given and not sums):
            return []
        keeps_parts = self.settings.add_lm or GRAPH in self.weights.columns
        return [DefaultWeight(bool(self.models), is_given, keeps_parts)]

    @property
    def columns(self) -> list[str]:
        return [it.column for it in self.models]

    @property
    def spellings(self) -> dict[str, str]:
        """By column, for the models that do not see the words as they are written."""
        return {it.column: it.outline for it in self.models if it.outline}

    @property
    def transformers(self) -> list[ColumnModel]:
        if all(it.model.merges_paths for it in self.models):
            return []
        from rescore.lm.neural.transformer import TransformerModel

        return [it for it in self.models if isinstance(it.model, TransformerModel)]

    def scored(self, stream: Stream[Item], *, words_needed: bool = False) -> Stream[Item]:
        """`words_needed` says that something other than our models needs words, not labels."""
        inputs = stream.inputs
        inputs.check_words(needed=bool(words_needed or self.models or self.old or self.hotwords))
        ahead = None
        if self.transformers:
            from rescore.rescoring.score.neural import ReadAhead

            stream = stream.continued(ahead := ReadAhead(stream, self.transformers))
        steps = self.steps(ahead, check_labels=inputs.symbols is not None)
        # A program may pass one list after another in a loop.
        return stream.then(*steps, ending=partial(self.warn, once=not inputs.names))

    def with_transformers(self, stream: Stream[Item], guide: Weights) -> Stream[Item]:
        """Fill in the deferred columns, for the hypotheses that are best under `guide`."""
        from rescore.rescoring.score.neural import ReadAhead, transformer_steps

        ahead = ReadAhead(stream, self.transformers)
        steps = transformer_steps(
            self.transformers, self.weights, self.settings.nbest, ahead, guide
        )
        return stream.continued(ahead).then(*steps)

    def steps(self, ahead: Any = None, *, check_labels: bool = False) -> list[Step]:
        """`ahead` is the `ReadAhead` of a run that has transformers."""

        def decided(batch: list[Item], _: Notes) -> list[Step]:
            joiner = self.joiner(batch)
            if joiner and not (self.settings.join_pieces or self.hotwords):
                log.info("the input is in pieces marked with %s, which are joined", joiner.marks)
            judge = self.old or next(iter(self.models), None)
            if judge and check_labels and not joiner:
                warn_of_gibberish(batch, judge)
            proposes = not check_labels and _is_text(batch[0])
            scoring = self._keeping_graph() if has_graph_as_lm(batch[0].scores) else self
            return [*scoring._steps(joiner, ahead, proposes=proposes), Undecided(_note_columns)]

        return [Undecided(decided)]

    def _keeping_graph(self) -> Self:
        """To replace all of a graph cost would lose the lexicon's and the transitions' part."""
        is_exact = self.old or self.weights.tuning.get("old_lm")
        if not self.models or is_exact or self.settings.add_lm or not self._has_column(GRAPH):
            return self
        shares = dict.fromkeys(self.columns, round((1 - _GRAPH_SHARE) / len(self.models), 3))
        columns = {GRAPH: round(_GRAPH_SHARE, 3), **shares, **self.weights.columns}
        log.info("part of Kaldi's graph cost stays, for its lexicon. With --old-lm that is exact")
        settings = replace(self.settings, add_lm=True)
        return replace(self, settings=settings, weights=self.weights.changed(columns=columns))

    def joiner(self, batch: Sequence[Item]) -> JoinPieces | None:
        wanted = self.settings.join_pieces
        wanted = True if wanted is None and self.hotwords else wanted
        if self.searched is not None or (self.settings.plain and not self.settings.join_pieces):
            return None
        return piece_joiner(batch, self.models, wanted, self.settings.max_arcs)

    def _steps(self, joiner: JoinPieces | None, ahead: Any, *, proposes: bool) -> Iterator[Step]:
        settings, transformers = self.settings, self.transformers
        models = [it for it in self.models if it.column != self.searched]
        if self.searched is None:
            yield partial(without_fillers, self.models)
            yield from [CountUnknown(self.old)] if self.old else []
            add_old = self.old and AddColumn(self.old, settings.max_arcs, settings.nbest)
            yield Reweight(self.weights, bool(self.old or models), settings.add_lm, add_old)
            if joiner:
                early = [it for it in models if it.column in joiner.unjoined]
                models = [it for it in models if it not in early]
                yield from (*map(CountUnknown, early), *self._adding(early), joiner)
        yield from map(CountUnknown, models)
        if self.searched is None:
            if models and self._has_column(DROPPED):
                yield GuardLength(models[0])
            if self.hotwords:
                yield AddHotwords(self.hotwords, self.bonus, settings.max_arcs)
            if self.hotwords and proposes and self._has_column(EVIDENCE[0]):
                from rescore.rescoring.proposing import ProposeTerms

                yield ProposeTerms(self.hotwords)
        yield from self._adding([it for it in models if it not in transformers])
        if transformers:
            from rescore.rescoring.score.neural import add_zeros, transformer_steps

            yield each(partial(add_zeros, [it.column for it in transformers]))
            if not self.defers:
                yield from transformer_steps(transformers, self.weights, settings.nbest, ahead)

    def _adding(self, models: list[ColumnModel]) -> Iterator[Step]:
        """Models that see lattices only through their N best choose them with the others' help."""
        for model in sorted(models, key=lambda it: not it.model.merges_paths):
            factors = None
            if model is next((it for it in self.models if it.prices_unknown), None):
                share = self.weights.factors(self.columns)[model.column]
                factors = default_factors(split_spelling(model.model)[0], share)
            yield AddColumn(model, self.settings.max_arcs, self.settings.nbest, factors)

    def setting(self) -> dict[str, Any]:
        """What weights depend on, beside the input."""
        return {
            "models": {it.column: it.name for it in self.models},
            "old_lm": self.old is not None,
            "add_lm": bool(self.models and self.settings.add_lm),
            "case": self.settings.case if self.models else "keep",
            "spelling": [it.spelling.outline() for it in self.models],
            "inferred": self.infers,
            "sums": not self.settings.plain,
        }

    def warn(self, notes: Notes, *, once: bool = False) -> None:
        """Say what may have spoilt the result; if `once`, only what has not been said before."""
        if warning := mistuning(self.weights, dict.fromkeys(notes[_COLUMNS]), self.setting()):
            (warn_once if once else log.warning)("%s", warning)
        for model in filter(None, [self.old, *self.models]):
            warn_of_unknown(model, notes, once=once)
        if self.hotwords and not once:
            warn_if_unlisted(self.hotwords, notes)
        warn_of_beams(notes, self.settings.max_arcs)


def _is_text(item: Item) -> bool:
    """Labels and timed words belong to the recogniser's own words, which must then stay."""
    if not isinstance(item, NbestLists):
        return False
    return not item.details or isinstance(item.details[0] or {}, dict)


def _note_columns(batch: list[Item], notes: Notes) -> list[Step]:
    notes[_COLUMNS] += batch[0].scores
    return []
