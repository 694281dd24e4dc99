"""Tokens, a model and weights, made ready for any number of searches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from numpy.typing import NDArray

from rescore.base.arrays import I32, code_points, starts_of
from rescore.base.errors import RescoreError, UsageError
from rescore.core.columns import ACOUSTIC, LM, UNK_SPELLING, UNK_WORDS, WORD_COUNT
from rescore.core.hypotheses import Lattice
from rescore.core.vocabulary import Vocabulary
from rescore.core.weights import Weights
from rescore.ctc.default_weight import USUAL, DefaultWeight
from rescore.ctc.frames import NO_FRAMES, Shortlists, as_frames, kind_of, shortlists
from rescore.ctc.hotwords import Matching
from rescore.ctc.search import Search
from rescore.ctc.search_kernels import Factors, Guide, Spellings
from rescore.ctc.searched_model import as_seen, is_of_characters, searched_model
from rescore.ctc.tokens import Tokens
from rescore.ctc.trace import Found, lattice_of
from rescore.glossary.automaton import Automata
from rescore.glossary.bonus import Bonus
from rescore.glossary.terms import GLOSSARY
from rescore.lm.letters import symbols_of
from rescore.lm.model import Model
from rescore.lm.unknown_words import default_factors, word_model
from rescore.text.characters import characters_apart

_BEAM, _WIDE_BEAM, _STRONG_BONUS = 10.0, 20.0, 15.0
"""A hot word's bonus cannot bring back what the beam has dropped, so a strong one widens it."""
_LEAST_REACH, _MODEL_LEAD = 1.0, 20.0
"""A model of little weight cannot make up much: about its lead, in nats, times that weight."""
_LATTICE_SHARE, _PROMISED_SHARE = 0.8, 0.6
"""How much of the beam the lattice keeps, and how much an unfinished hot word may be ahead."""
_SIZE, _SIZE_WITHOUT_LEXICON = 64, 256
_PREVIEW_SHARE = 4
"""A search whose result will be replaced keeps so many times fewer hypotheses."""
_MOST_TOKENS = 16
"""Of a frame, unless the beam is large."""
_WIDEST, _LARGEST = 1e4, 100_000


@dataclass(frozen=True)
class Beam:
    search_beam: float | None = None
    beam_size: int | None = None

    def __post_init__(self) -> None:
        size = 1 if self.beam_size is None else self.beam_size
        width = 1 if self.search_beam is None else self.search_beam
        if not (width > 0 and isinstance(size, Integral) and 1 <= size <= _LARGEST):
            raise UsageError(
                "the search beam or the beam size is out of range",
                f"Give a beam above 0, and a whole size from 1 to {_LARGEST:,}.",
            )


@dataclass(frozen=True, init=False, eq=False)
class Searcher:
    """Threads share one. Without a `beam` each frame has only its best token: that is greedy.

    The model's scores are the column `column`. `weights` may leave anything to the defaults.
    `shares` are the default factors of all models' columns, which this one stands in for.
    """

    tokens: Tokens
    columns: list[str]
    weights: Weights
    """If `by_utterance`, its LM weight serves only until an utterance has ended."""
    matching: Matching
    bonus: Bonus
    joins_characters: bool
    """The spaces between Chinese or Japanese characters are ours, and not the network's."""
    _default_weight: DefaultWeight | None
    _model: Model | None
    _case: str | None
    _column: str
    _guide: Guide
    _may_widen: bool
    _may_narrow: bool
    """Not if the user has set the beam, or another model is to rescore the lattices."""

    def __init__(
        self,
        tokens: Tokens,
        model: Model | None,
        case: str,
        weights: Weights,
        beam: Beam | None,
        bonus: Bonus,
        column: str = LM,
        shares: Mapping[str, float] | None = None,
    ) -> None:
        searched = searched_model(model, tokens.is_decomposed)
        unknown, by_utterance = searched.unknown, bool(shares) and weights.lm_weight is None
        shares = {name: weights.columns.get(name, it) for name, it in (shares or {LM: 1.0}).items()}
        own, whole = shares.get(column, 1.0), sum(shares.values()) if model else 0.0
        defaults = default_factors(inner, own) if (inner := word_model(model)) else {}
        weights = weights.over(Weights(USUAL, 0.0, defaults, by_utterance=by_utterance))

        texts, joins = ["", " ", *tokens.texts], tokens.parts_characters
        if model and tokens.may_lack_spaces and is_of_characters(model):
            texts, joins = list(map(characters_apart, texts)), True
        written = "".join(texts)
        matching, seen = Matching(tokens, written), as_seen(model, case, written)
        spellings = Spellings(
            starts_of(list(map(len, texts))),
            code_points(written),
            seen,
            matching.points,
            symbols_of(searched.spelling.alphabet, seen),
        )
        width = float(min((beam and beam.search_beam) or _BEAM, _WIDEST))
        usual = _SIZE_WITHOUT_LEXICON if model and unknown is None else _SIZE
        size = beam.beam_size or usual if beam else 1
        most_tokens = min(len(texts), max(_MOST_TOKENS, size // 16)) if beam else 1
        guide = Guide(
            spellings,
            searched.lexicon,
            searched.spelling,
            Automata.of({}),
            _factors(weights.changed(lm_weight=1.0), bonus, unknown, own, whole),
            width,
            _LATTICE_SHARE * width,
            _PROMISED_SHARE * width,
            size,
            most_tokens,
            most_tokens * max(map(len, texts)),
        )
        vars(self).update(
            tokens=tokens,
            columns=[ACOUSTIC, *([column] if model else []), *defaults],
            weights=weights,
            matching=matching,
            bonus=bonus,
            joins_characters=joins,
            _default_weight=DefaultWeight.of(guide, case) if by_utterance else None,
            _model=model,
            # A lexicon is in characters, so it misses the words that tokens spell in bytes.
            _case=None if word_model(model) is model and not tokens.has_bytes else case,
            _column=column,
            _guide=guide,
            _may_widen=not (beam and beam.search_beam),
            _may_narrow=beam == Beam() and bool(model) and len(shares) == 1,
        )

    def shortlists(
        self,
        array: Any,
        phrases: Automata | None = None,
        columns: I32 | None = None,
        *,
        may_be_empty: bool = False,
    ) -> Shortlists:
        """Check an utterance's array, and keep what a search for `phrases` can use of it.

        `columns` are those of `Tokens.columns` for a whole batch or run, if it has this width.
        """
        if isinstance(array, Shortlists):
            return array
        if not len(frames := as_frames(array)):
            if may_be_empty:
                return NO_FRAMES
            raise RescoreError("the array has no frames", "Check its audio, or leave it out.")
        if columns is None or len(columns) != frames.shape[1]:
            columns = self.tokens.columns([frames])[0]
        return self.pruned(frames, kind_of(frames), columns, phrases)

    def pruned(
        self, frames: NDArray[Any], kind: str, columns: I32, phrases: Automata | None
    ) -> Shortlists:
        return shortlists(frames, kind, columns, self._beam(phrases), self._guide.most_tokens)

    def lm_weights(self, utterances: Sequence[Shortlists]) -> list[float]:
        if self._default_weight:
            return self._default_weight(utterances, self._model and self._model.for_run())
        return [self.weights.lm_scale] * len(utterances)

    def begin(self, phrases: Automata | None, lm_weights: Sequence[float] = ()) -> Search:
        """With a lane for each weight. With none it is for a stream, and if weights go by
        utterance it then serves only to show the text so far."""
        guide = self._guide
        guide = guide._replace(phrases=phrases, beam=self._beam(phrases)) if phrases else guide
        if self._default_weight and not lm_weights:
            guide = guide._replace(size=-(-guide.size // _PREVIEW_SHARE), lattice_beam=0.0)
        model = self._model and self._model.for_run()
        lm_weights = lm_weights or [self.weights.lm_scale]
        reaches = [self._reach(phrases, weight) for weight in lm_weights]
        return Search(guide, model, self._case, lm_weights, reaches)

    def search(self, utterances: Sequence[Shortlists], phrases: Automata | None) -> list[Found]:
        search = self.begin(phrases, self.lm_weights(utterances))
        search.feed(utterances, last=True)
        return search.results()

    def _beam(self, phrases: Automata | None) -> float:
        is_strong = self._may_widen and self._most_bonus(phrases) > _STRONG_BONUS
        return _WIDE_BEAM if is_strong else self._guide.beam

    def _reach(self, phrases: Automata | None, lm_weight: float) -> float:
        lead = _MODEL_LEAD * abs(lm_weight * self._guide.factors.lm) + self._most_bonus(phrases)
        return _LEAST_REACH + lead if self._may_narrow else _WIDEST

    def _most_bonus(self, phrases: Automata | None) -> float:
        return phrases.strongest * abs(self._guide.factors.bonus) if phrases else 0.0

    def lattice(
        self, found: Found, key: str, words: Vocabulary, frame_shift: float | None, *, hot: bool
    ) -> Lattice:
        """With the column of hot words, if `hot`."""
        names = {name: LM if name == self._column else name for name in self.columns}
        weights = self.weights.changed(lm_weight=found.lm_weight)
        if hot:
            names[self.bonus.column] = GLOSSARY
            weights = replace(
                weights, columns={self.bonus.column: self.bonus.weight, **weights.columns}
            )
        return lattice_of(found, key, words, names, weights, frame_shift)


def _factors(
    weights: Weights, bonus: Bonus, unknown: float | None, own: float, whole: float
) -> Factors:
    """The model's column has the factor `own`, but in the search it has all models' `whole`."""
    given = weights.multipliers([ACOUSTIC, UNK_WORDS, UNK_SPELLING])
    if not given[ACOUSTIC] > 0:
        raise UsageError("the acoustic weight is not above 0", "Leave it at 1 for a search.")
    lm = spelling = weights.lm_scale * whole
    offset = 0.0
    if unknown is not None:
        scale = whole / own if own else 1.0
        offset, spelling = scale * given[UNK_WORDS], scale * given[UNK_SPELLING]
    factors = (
        lm,
        given[WORD_COUNT],
        offset,
        spelling,
        weights.columns.get(bonus.column, bonus.weight),
    )
    return Factors._make([*(factor / given[ACOUSTIC] for factor in factors), unknown or 0.0])
