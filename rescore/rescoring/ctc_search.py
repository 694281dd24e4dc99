"""The transform that makes lattices of CTC emissions."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from rescore.base.errors import RescoreError, UsageError, log
from rescore.base.options import settings_from
from rescore.core.emissions import Emissions, TokenList
from rescore.core.hypotheses import Lattice
from rescore.core.vocabulary import Vocabulary
from rescore.core.weights import Weights
from rescore.ctc.searched_model import check_script, in_its_spelling, with_tokeniser
from rescore.ctc.searcher import Beam, Searcher
from rescore.ctc.tokens import Tokens
from rescore.formats.emissions.tokens import names_by_id, read_tokens
from rescore.formats.transcripts.subtitles import subtitle_format
from rescore.glossary.automaton import Automata
from rescore.glossary.terms import Glossary
from rescore.lm.spelled import split_spelling
from rescore.lm.unknown_words import word_model
from rescore.rescoring.options import ModelNames, ScoreSettings, as_list
from rescore.rescoring.score.coverage import CountUnknown
from rescore.rescoring.score.hotwords import note_listed
from rescore.rescoring.score.models import ColumnModel
from rescore.rescoring.score.scoring import Scoring
from rescore.rescoring.stream import Notes, Step, Stream, Undecided, each
from rescore.scoring.settings import WerSettings
from rescore.text.normalising import rule_names


@dataclass(frozen=True)
class CtcSettings:
    listed: TokenList
    tokens: Tokens
    beam: Beam | None
    """None if the user said nothing of it."""
    frame_shift: float | None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """From a public function's keywords."""
        if options.get("old_lm") or options.get("add_lm"):
            raise UsageError("emissions hold no language model", "Leave out --old-lm and --add-lm.")
        if options.get("join_pieces") is not None:
            cause = "a CTC search always joins its tokens into words"
            raise UsageError(cause, "Leave out --join-pieces and --keep-pieces.")
        if options.get("plain"):
            cause = "a CTC search has no bare formula, as it must price unknown words"
            raise UsageError(cause, "Leave out --plain.")
        listed = _token_list(options["tokens"], options.get("encoding"))
        tokens = Tokens(listed, options.get("blank"), options.get("word_delimiter"))
        stated = any(options.get(name) is not None for name in Beam.__dataclass_fields__)
        shift = options.get("frame_shift") or listed.frame_shift
        needs_times = options.get("ctm") or subtitle_format(options.get("best"))
        if needs_times and not shift and tokens.are_pieces:
            raise UsageError(
                "the tokens state no frame shift, and networks of subword pieces differ in theirs",
                "Give --frame-shift: 0.04 for Conformers and Zipformers, 0.08 for FastConformers "
                "such as Parakeet, 0.02 for wav2vec2.",
            )
        return cls(listed, tokens, settings_from(options, Beam) if stated else None, shift)

    def models(self, lm: ModelNames) -> ModelNames:
        """`lm`, or else the model in the network's folder."""
        if as_list(lm) or not self.listed.model:
            return lm
        log.info("language model: %s", self.listed.model)
        return self.listed.model

    def settled(self, stream: Stream[Any]) -> Stream[Any]:
        """The same emissions, whose first ones settle the blank for all."""

        def decided(batch: list[Emissions], _: Notes) -> list[Step]:
            columns = self.tokens.settled((it.array for it in batch), say=True)
            return [each(partial(replace, columns=columns))]

        return stream.then(Undecided(decided))

    def fitted(self, scoring: Scoring) -> Scoring:
        """With the tokenisers and the spellings that these tokens need. The first model that can
        merge paths is the search's, and the others rescore its lattices."""
        tokens, case, models = self.tokens, scoring.settings.case, {}
        for it in scoring.models:
            model = with_tokeniser(tokens, it.model)
            models[it.column] = in_its_spelling(tokens, model, case, infers=scoring.infers)
        searched = next((name for name, (it, _) in models.items() if it.merges_paths), "")
        if searched:
            check_script(tokens, *models[searched])
        scoring = scoring.with_models({name: it for name, (it, _) in models.items()}, case)

        def fitted(it: ColumnModel) -> ColumnModel:
            lists_words = word_model(split_spelling(it.model)[0]) or not searched
            return replace(it, case=models[it.column if lists_words else searched][1], implied=None)

        return replace(scoring, models=tuple(map(fitted, scoring.models)), searched=searched)

    def search(self, scoring: Scoring) -> "CtcSearch":
        """`scoring` has been `fitted`."""
        beam = self.beam or (Beam() if scoring.models or scoring.hotwords else None)
        own = next((it for it in scoring.models if it.column == scoring.searched), None)
        model, weights = own.model if own else None, scoring.weights
        if model and self.listed.alpha_beta and model.file == self.listed.model:
            alpha, beta = self.listed.alpha_beta
            weights = weights.over(Weights(alpha, -beta / alpha if alpha else 0.0))
        case, shares = own.case if own else "keep", Weights().factors(scoring.columns)
        searcher = Searcher(
            self.tokens, model, case, weights, beam, scoring.bonus, scoring.searched or "", shares
        )
        search = CtcSearch(searcher, self.frame_shift, CountUnknown(own) if own else None)
        return search.with_hotwords(scoring.hotwords) if scoring.hotwords else search

    def greedy(self) -> "CtcSearch":
        return replace(self, beam=None).search(Scoring(ScoreSettings(), Weights()))

    def scoring_rules(self, rules: WerSettings) -> WerSettings:
        """Tokens of one case say nothing about case, so references may have any."""
        if not self.tokens.case:
            return rules
        return replace(rules, normalise=rule_names([*rules.normalise, "case"]))


@dataclass(frozen=True)
class CtcSearch:
    searcher: Searcher
    frame_shift: float | None
    count_unknown: CountUnknown | None
    hotwords: Glossary | None = None
    phrases: Automata | None = None
    """Those for all utterances."""

    @property
    def steps(self) -> list[Step]:
        return [each(self.shortlisted), self.lattices]

    def with_hotwords(self, hotwords: Glossary) -> Self:
        self.searcher.matching.name_unspellable(hotwords)
        common = self._patterns(hotwords, hotwords.common)
        return replace(self, hotwords=hotwords, phrases=Automata.of(common))

    def with_own(self, glossary: Glossary, key: str) -> Automata:
        common = self.phrases or Automata.of({})
        return common.with_own(self._patterns(glossary, glossary.own(key)))

    def _patterns(self, glossary: Glossary, factors: Mapping[str, float]) -> dict[str, float]:
        return self.searcher.matching.spelled(self.searcher.bonus.patterns(glossary, factors))

    def shortlisted(self, emissions: Emissions) -> Emissions:
        """The same utterance, checked and much smaller."""
        try:
            short = self.searcher.shortlists(emissions.array, self.phrases, emissions.columns)
            return replace(emissions, array=short)
        except RescoreError as error:
            error.file, error.utterance = emissions.file, emissions.key
            raise

    def lattices(self, batch: Sequence[Emissions], notes: Notes) -> list[Lattice]:
        """Of `shortlisted` emissions."""
        searcher, hotwords, words = self.searcher, self.hotwords, Vocabulary()
        if hotwords and note_listed(hotwords, [it.key for it in batch], notes):
            own = ((it.array, self.with_own(hotwords, it.key)) for it in batch)
            found = [searcher.search([frames], phrases)[0] for frames, phrases in own]
        else:
            found = searcher.search([emissions.array for emissions in batch], self.phrases)
        lattices = [
            searcher.lattice(one, emissions.key, words, self.frame_shift, hot=bool(hotwords))
            for emissions, one in zip(batch, found, strict=True)
        ]
        if self.count_unknown:  # only the best paths: the others are full of misspellings
            best = words.ids([word for one in found for word in one.words()], add=True)
            self.count_unknown.note([(words, best)], notes)
        return lattices


def _token_list(tokens: Any, encoding: str | None) -> TokenList:
    if isinstance(tokens, str | os.PathLike):
        return read_tokens(tokens, encoding)
    if hasattr(tokens, "get_vocab"):  # a tokeniser of transformers
        tokens = tokens.get_vocab()
    elif hasattr(tokens, "id_to_piece"):  # SentencePiece's
        tokens = tokens.id_to_piece(list(range(len(tokens))))
    if isinstance(tokens, Mapping):
        tokens = names_by_id(tokens.items())
    names = list(tokens) if isinstance(tokens, Iterable) else [tokens]
    if not all(isinstance(name, str) for name in names):
        raise UsageError("a token is not a string", "Give the tokens' names, or their file.")
    return TokenList(names)
