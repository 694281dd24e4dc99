"""Ranking one list at a time, as a server does."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, Self

from rescore.base.errors import UsageError
from rescore.base.options import check_options, settings_from
from rescore.core.vocabulary import Vocabulary
from rescore.formats.hotwords import Phrases
from rescore.glossary.terms import EVIDENCE, Glossary
from rescore.io.mapping import check_mappings_if_due
from rescore.rescoring.decide.rankings import Ranked, rankings
from rescore.rescoring.last_list import LastList
from rescore.rescoring.options import ModelNames, ScoreSettings, WeightOptions
from rescore.rescoring.read.memory_lists import as_arrays, read_list
from rescore.rescoring.score.coverage import CountUnknown
from rescore.rescoring.score.scoring import Scoring
from rescore.rescoring.stream import Notes, Step, run
from rescore.rescoring.weights import check_columns
from rescore.text.pieces import has_any_mark

_MOST_WORDS, _MOST_LAYOUTS = 30_000, 100


@dataclass(frozen=True)
class _Cache:
    """What calls would work out again and again. It is dropped when full, and changes no result."""

    scoring: Scoring
    words: Vocabulary = field(default_factory=Vocabulary)
    """The steps keep what they work out for a word as long as its vocabulary lives."""
    steps: dict[object, list[Step]] = field(default_factory=dict)
    """By the layout of lists that are not in pieces, which is all that they depend on."""


class Rescorer:
    """Holds models and weights. The options are those of `rescore_nbest`. Threads may share one."""

    def __init__(self, lm: ModelNames = None, **options: Any) -> None:
        check_options(options, ScoreSettings, WeightOptions)
        weights = settings_from(options, WeightOptions).chosen()
        self._scoring = Scoring.load(lm, settings_from(options, ScoreSettings), weights)
        self._weighted = frozenset(weights.columns)
        self._cache: _Cache | None = None
        self._last_list: LastList[Rescorer] = LastList()
        self._examined: set[object] = set()
        """Kinds of list. Looking for what to warn of takes many times as long as ranking."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cache": None}

    def rank(
        self, hypotheses: Iterable[Mapping[str, Any]], *, hotwords: Phrases | None = None
    ) -> list[Ranked]:
        """Order hypotheses such as `{"text": "a b", "score": -3.2}`, best first.

        A number is a score if it is named like one or has a weight; any other is a field.
        `hotwords` stand in, for this call, for the list that the rescorer was built with.
        """
        if hotwords is not None:
            return self._last_list(hotwords, self._with_hotwords).rank(hypotheses)
        if not isinstance(hypotheses, list):
            if isinstance(hypotheses, Mapping | str):
                raise UsageError("rank was given no list", "Give a list of dictionaries.")
            hypotheses = list(hypotheses)
        if not hypotheses:
            return []
        cache, given = self._cache, read_list(hypotheses, self._weighted)
        if not cache or len(cache.words) > _MOST_WORDS or len(cache.steps) > _MOST_LAYOUTS:
            cache = self._cache = _Cache(self._scoring.for_run())
        batch, notes = [as_arrays({"": given}, cache.words, given.weights)], Notes(list)
        is_usual = not has_any_mark(" ".join(given.texts))
        if is_usual and (steps := cache.steps.get(given.layout)):
            (scored,), _ = run(steps, batch, notes)
        else:
            scoring = cache.scoring
            (scored,), steps = run([*scoring.reading_steps(), *scoring.steps()], batch, notes)
            check_columns(scoring.weights, scored.scores)
            if (kind := (is_usual, *scored.scores)) not in self._examined:
                self._examined.add(kind)
                scoring.warn(notes, once=True)
            if is_usual:
                cache.steps[given.layout] = [it for it in steps if not isinstance(it, CountUnknown)]
        texts = given.as_written(scored.indices)
        if scored.indices is not None and EVIDENCE[0] in scored.scores:
            rows = zip(texts, scored.texts(), scored.scores[EVIDENCE[0]], strict=True)
            texts = [new if is_new else old for old, new, is_new in rows]
        (ranking,) = rankings(scored, 0, texts)
        check_mappings_if_due()
        return ranking

    def _with_hotwords(self, hotwords: Glossary) -> Self:
        other = copy(self)  # which leaves the cache behind
        other._scoring, other._last_list = replace(self._scoring, hotwords=hotwords), LastList()
        return other
