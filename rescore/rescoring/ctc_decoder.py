"""Decoding CTC emissions in memory: one array, a batch, or a stream of chunks."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from rescore.base.errors import RescoreError, UsageError, log
from rescore.base.options import check_options, options_of
from rescore.base.threads import ordered_map, thread_count
from rescore.core.columns import ACOUSTIC
from rescore.core.hypotheses import Lattice
from rescore.core.vocabulary import Vocabulary
from rescore.ctc.frames import Shortlists, as_array
from rescore.ctc.searcher import Beam, Searcher
from rescore.ctc.stream import StreamSearch
from rescore.ctc.trace import Found, in_seconds
from rescore.formats.hotwords import Phrases, read_hotwords
from rescore.formats.registry import ReadSettings
from rescore.glossary.automaton import Automata
from rescore.glossary.terms import Glossary
from rescore.io.mapping import mappings_checked
from rescore.lattice import mbr
from rescore.rescoring.ctc_search import CtcSearch
from rescore.rescoring.decide.rankings import Ranked, rankings
from rescore.rescoring.last_list import LastList
from rescore.rescoring.options import (
    CtcOptions,
    ModelNames,
    SearchedModelOptions,
    TokenNames,
    WeightOptions,
)
from rescore.rescoring.pipeline import Pipeline
from rescore.rescoring.score.scoring import Scoring
from rescore.rescoring.selection import best_words, totals
from rescore.rescoring.stream import Notes, run
from rescore.rescoring.weights import check_columns
from rescore.text.characters import characters_joined

_SIDE_BY_SIDE = 32


class TimedWord(NamedTuple):
    text: str
    begin: float
    """In seconds."""
    end: float
    confidence: float


class SettledWord(NamedTuple):
    text: str
    begin: float
    end: float


class Transcript(str):
    """The best words. It is a string, and works out the rest when that is asked for."""

    _make_lattice: Callable[[], Lattice]
    _written: Callable[[str], str]

    @classmethod
    def _of(
        cls,
        words: Iterable[str],
        written: Callable[[str], str],
        make_lattice: Callable[[], Lattice],
    ) -> Self:
        transcript = cls(written(" ".join(words)))
        transcript._make_lattice, transcript._written = make_lattice, written
        return transcript

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return (
            str.__new__,
            (type(self), self.text),
            {"lattice": self.lattice, "_written": self._written},
        )

    @property
    def text(self) -> str:
        return str(self)

    @cached_property
    def lattice(self) -> Lattice:
        return self._make_lattice()

    @cached_property
    def words(self) -> list[TimedWord]:
        lattice = self.lattice
        if lattice.details:
            lattice.details.warn_of_assumption()
        scaled = lattice.weights.posterior_scale * totals(lattice)
        found = mbr.decode(lattice, scaled, minimise_risk=False)
        spelled = map(lattice.vocabulary.__getitem__, found.words.tolist())
        numbers = (found.begins.tolist(), found.ends.tolist(), found.confidences.tolist())
        return list(map(TimedWord, spelled, *numbers))

    @property
    def total(self) -> float:
        return self.nbest(1)[0].total

    @property
    def scores(self) -> dict[str, float]:
        return self.nbest(1)[0].scores

    def nbest(self, count: int) -> list[Ranked]:
        """The best distinct texts, as `Rescorer.rank` gives them."""
        if count < 1:
            raise UsageError(f"the count is {count}", "Give 1 or more.")
        ranked = next(rankings(self.lattice, count))
        return [replace(it, text=self._written(it.text)) for it in ranked]


class CtcDecoder:
    """Holds tokens, models and weights. Threads may share one.

    `tokens` is a file or folder as for `rescore ctc --tokens`, a list, or a dictionary of ids.
    The options are that command's flags. With no model, decoding is greedy.
    """

    def __init__(self, tokens: TokenNames, lm: ModelNames = None, **options: Any) -> None:
        idle = {*options_of(ReadSettings), "hotwords_by_id"} - {"frame_shift", "jobs"}
        kinds = CtcOptions, SearchedModelOptions, WeightOptions, ReadSettings
        check_options(options, *kinds, without=idle)
        pipeline = Pipeline.of({**options, "tokens": tokens})
        if pipeline.ctc is None:
            raise UsageError("there are no tokens", "Give the tokens' names, or their file.")
        self._jobs = thread_count(pipeline.reading.jobs)
        self._scoring = pipeline.load(pipeline.models(lm))
        self._search = pipeline.ctc.search(self._scoring)
        self._search_for_hotwords = self._search
        if not (self._scoring.models or pipeline.ctc.beam):  # greedy decoding could not follow them
            plain = replace(self._scoring, hotwords=None)
            self._search_for_hotwords = replace(pipeline.ctc, beam=Beam()).search(plain)
        self._last_list: LastList[CtcSearch] = LastList()
        log.info("tokens: %s", pipeline.ctc.tokens)
        check_columns(pipeline.weights, [*self._search.searcher.columns, *self._scoring.columns])

    def decode(self, array: Any, *, hotwords: Phrases | None = None) -> Transcript:
        """Decode frames × tokens: logits, log-probabilities or probabilities, numpy or torch.

        `hotwords` stand in for the decoder's own, here and in the other methods.
        """
        call = self._call(hotwords)
        return call.transcripts([call.searcher.shortlists(array, call.phrases)])[0]

    def decode_batch(
        self, arrays: Any, lengths: Sequence[int] | None = None, *, hotwords: Any = None
    ) -> list[Transcript]:
        """Decode a list of arrays, or utterances × frames × tokens, on all cores.

        `lengths` are the utterances' frames without padding. `hotwords` may be a list of lists,
        one for each utterance, which then count beside the decoder's own.
        """
        rows = list(as_array(arrays) if hasattr(arrays, "shape") else arrays)
        if lengths is not None:
            counts = as_array(lengths).tolist()
            fit = zip(counts, rows, strict=False)
            if len(counts) != len(rows) or not all(n in range(len(row) + 1) for n, row in fit):
                raise UsageError(
                    f"the lengths do not fit the {len(rows)} arrays",
                    "Give each one's number of frames, which is not its number of samples.",
                )
            rows = [row[: int(count)] for row, count in zip(rows, counts, strict=True)]

        def shortlists(place: int, call: _Call) -> Shortlists:
            try:
                return call.searcher.shortlists(
                    rows[place], call.phrases, columns, may_be_empty=True
                )
            except RescoreError as error:
                error.utterance = str(place)
                raise

        def decoded(first: int) -> list[Transcript]:
            places = range(first, min(first + step, len(rows)))
            if own is None:
                return call.transcripts([shortlists(place, call) for place in places])
            calls = (self._own_call(own, place) for place in places)
            return [
                it.transcripts([shortlists(n, it)])[0] for n, it in zip(places, calls, strict=True)
            ]

        own = self._own_lists(hotwords, len(rows))
        call = self._call(hotwords if own is None else None)
        columns = call.searcher.tokens.settled(rows)
        step = max(1, min(_SIDE_BY_SIDE, -(-len(rows) // self._jobs)))
        groups = ordered_map(decoded, range(0, len(rows), step), self._jobs)
        return [transcript for group in groups for transcript in group]

    def decode_beams(self, array: Any, *, hotwords: Phrases | None = None) -> list[tuple[Any, ...]]:
        """The best text as transformers' speech pipeline wants it from its `decoder`.

        That is pyctcdecode's form: the text, no state, each word with its frames, and two scores.
        """
        call = self._call(hotwords)._replace(frame_shift=1.0)
        (best,) = call.transcripts([call.searcher.shortlists(array, call.phrases)])
        words = [(it.text, (round(it.begin), round(it.end))) for it in best.words]
        return [(best.text, None, words, best.scores[ACOUSTIC], best.total)]

    def stream(self, *, hotwords: Phrases | None = None, live: bool = False) -> "CtcStream":
        """Begin an utterance that comes in chunks. A `live` one has `settled` words."""
        if live and set(self._scoring.columns) - {self._scoring.searched}:
            cause = "a model that rescores the lattice could change any word of a live stream"
            raise UsageError(cause, "Give one n-gram model, or mix yours into one.")
        return CtcStream(self._call(hotwords), live)

    def _own_lists(self, hotwords: Any, count: int) -> Glossary | None:
        """If `hotwords` has a list for each of `count` utterances."""
        if not isinstance(hotwords, list | tuple) or all(isinstance(it, str) for it in hotwords):
            return None
        if len(hotwords) != count:
            cause = f"there are {len(hotwords)} lists of hot words for {count} arrays"
            raise UsageError(cause, "Give each a list, which may be empty.")
        lists = {str(n): () if it is None else it for n, it in enumerate(hotwords)}
        own = read_hotwords(None, lists)
        self._search.searcher.matching.name_unspellable(own)
        common = self._scoring.hotwords.common if self._scoring.hotwords else {}
        by_id = {key: [it for it in terms if it not in common] for key, terms in own.by_id.items()}
        return replace(own, common=common, by_id=by_id)

    def _own_call(self, own: Glossary, place: int) -> "_Call":
        if not own.by_id[str(place)]:
            return self._call(None)
        search = self._search if self._search.phrases else self._search_for_hotwords
        return _Call(
            search.searcher, search.with_own(own, str(place)), self._scoring, search.frame_shift
        )

    def _call(self, hotwords: Phrases | None) -> "_Call":
        search = self._search if hotwords is None else self._last_list(hotwords, self._search_for)
        return _Call(search.searcher, search.phrases, self._scoring, search.frame_shift)

    def _search_for(self, listed: Glossary) -> CtcSearch:
        if listed.common:
            return self._search_for_hotwords.with_hotwords(listed)
        return replace(self._search, phrases=None)


class _Call(NamedTuple):
    searcher: Searcher
    phrases: Automata | None
    scoring: Scoring
    frame_shift: float | None

    @property
    def written(self) -> Callable[[str], str]:
        return characters_joined if self.searcher.joins_characters else str

    @mappings_checked()
    def transcripts(self, utterances: Sequence[Shortlists]) -> list[Transcript]:
        return list(map(self.transcript, self.searcher.search(utterances, self.phrases)))

    def transcript(self, found: Found) -> Transcript:
        def searched() -> Lattice:
            words, hot = Vocabulary(), bool(self.phrases)
            return self.searcher.lattice(found, "utterance", words, self.frame_shift, hot=hot)

        if all(it.column == self.scoring.searched for it in self.scoring.models):
            return Transcript._of(found.words(), self.written, searched)
        (lattice,), _ = run(self.scoring.for_run().steps(), [searched()], Notes(list))
        words = map(lattice.vocabulary.__getitem__, best_words(lattice).words.tolist())
        return Transcript._of(words, self.written, lambda: lattice)


class CtcStream:
    """One utterance, for one thread at a time. How it is cut into chunks changes no result."""

    def __init__(self, call: _Call, live: bool) -> None:
        self._call, self._live = call, live
        self._search = StreamSearch(call.searcher, call.phrases, live)
        self._settled: list[SettledWord] = []
        self._result: Transcript | None = None

    def feed(self, chunk: Any) -> str:
        """Search more frames, and return the best text so far. Later frames may change it."""
        if self._result is not None:
            raise UsageError("this stream is finished", "Begin another with decoder.stream().")
        text = self._search.feed(chunk)
        if new := self._search.settled():
            words, *frames = zip(*new, strict=True)
            times = in_seconds(np.array(frames[0]), np.array(frames[1]), self._call.frame_shift)
            times.warn_of_assumption()
            self._settled += map(SettledWord, words, times.begins.tolist(), times.ends.tolist())
        return self._call.written(text)

    @property
    def settled(self) -> list[SettledWord]:
        """The words so far that can no longer change. The result of `finish` begins with them."""
        if not self._live:
            cause = "any word may change, as this stream may be searched again"
            raise UsageError(cause, "Begin it with decoder.stream(live=True).")
        return self._settled

    @mappings_checked()
    def finish(self) -> Transcript:
        """What `decode` gives for all the frames; if live, at the LM weight that it has kept."""
        if self._result is None:
            self._result = self._call.transcript(self._search.finish())
        return self._result
