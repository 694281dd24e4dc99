"""A transformer's column: what a long run needs beside the scores.

It chooses the model's open options, caches scores, gives each utterance its context, skips what
cannot win, searches lattices within a budget, and says how much time is left.
"""

import os
import re
import threading
import time
from bisect import bisect_left, insort
from collections import defaultdict, deque
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rescore.base.arrays import F64, I32, I64, Bools, rows_of
from rescore.base.errors import UsageError, counted, log
from rescore.base.places import cache_folder
from rescore.core.columns import model_columns
from rescore.core.hypotheses import AnyItem, Item, Lattice, NbestLists
from rescore.core.vocabulary import Sentences, Vocabulary
from rescore.core.weights import Weights
from rescore.lattice.histories import rescore_within
from rescore.lm.neural import trials
from rescore.lm.neural.cache import ScoreCache
from rescore.lm.neural.transformer import TransformerModel
from rescore.rescoring.score.coverage import Coverage
from rescore.rescoring.selection import best_words, totals, within_beam
from rescore.rescoring.weights import scoring_name

_LEAST_SAMPLE, _SAMPLE, _SAMPLE_WORDS = 10, 12, 25
_LEAST_FOR_SPEED = 200
"""Hypotheses. A smaller run is quick anyway, and stays exact."""
_READ_AHEAD = 5_000_000
"""Arcs, words or frames: days of work for a network, and little memory beside it."""
_SECONDS_BETWEEN_REPORTS = 30
_NUMBERED = re.compile(r"(.*?)(?:[-_](\d+))?[-_](\d+)")


def neural_columns(models: Mapping[str, Coverage], weights: Weights) -> dict[str, "NeuralColumn"]:
    """Tuned weights hold only for the choices that they were tuned with."""
    tuned, choices = weights.tuning.get("models"), weights.tuning.get("choices", {})
    columns = {}
    for name, coverage in models.items():
        if isinstance(model := coverage.model, TransformerModel):
            then = tuned.get(name) if isinstance(tuned, Mapping) else None
            same = scoring_name(then) == scoring_name(coverage.name)
            columns[name] = NeuralColumn(model, choices.get(name, {}) if same else None)
            if same and (guide := weights.tuning.get("guide")):
                columns[name].guide = Weights.from_json(guide)
    return columns


class NeuralColumn:
    """Threads share one. `choices` take the place of trials."""

    def __init__(self, model: TransformerModel, choices: Mapping[str, str] | None) -> None:
        self.model = model if choices is None else model.with_choices(choices)
        self.budget = int(model.options.budget)
        self.beam = float(model.options.beam) if model.options.beam else None
        self.guide: Weights | None = None
        """The weights that choose what the model sees, if not the input's own."""
        self._tries_text, self._settled = choices is None, False
        self._lock = threading.Lock()
        self._cache: ScoreCache | None = None
        self._countdown: _Countdown | None = None
        self._contexts = _Contexts(int(model.options.context))

    def read_ahead(self, source: Iterable[Any]) -> Iterator[Any]:
        """The same items, counted long before they are scored."""
        countdown = self._countdown = _Countdown(self.model.file)
        waiting: deque[tuple[Any, int]] = deque()
        room = _READ_AHEAD
        for item in source:
            countdown.total += len(item.keys) if isinstance(item, NbestLists) else 1
            self._contexts.note(item)
            waiting.append((item, _size(item)))
            room -= waiting[-1][1]
            while room < 0:
                room += waiting[0][1]
                yield waiting.popleft()[0]
        countdown.is_whole = True
        while waiting:
            yield waiting.popleft()[0]

    def settle(self, items: Sequence[Item], ids: Callable[[Vocabulary], I32]) -> None:
        """Before the first scores, run the trials on the best hypotheses of `items`."""
        with self._lock:
            if self._settled:
                return
            self._settled = True
            if not self._countdown:  # a server's lists are too small to try, and never come again
                return
            sample = []
            for item in items[:_SAMPLE]:
                words, starts = best_words(item)
                sample += self._texts(Sentences(ids(item.vocabulary)[words], starts))
            sample = [words[-_SAMPLE_WORDS:] for words in sample if words]
            sample = sample[:: max(1, len(sample) // _SAMPLE)][:_SAMPLE]
            enough = self._countdown.total >= _LEAST_SAMPLE and bool(sample)
            if enough and self._countdown.total * _hypotheses_each(items[0]) >= _LEAST_FOR_SPEED:
                self.model = trials.in_bfloat16(self.model, [words[:8] for words in sample[:8]])
            if (folder := self.model.options.cache) != "off":
                place = Path(os.path.expanduser(folder)) if folder else cache_folder() / "scores"  # noqa: PTH111
                self._cache = ScoreCache(place, self.model.network.identity)
            if enough and self._tries_text:
                self.model = trials.with_best_text(self.model, sample, self._cache)
            if enough or self.model.choices:
                choices = {**self.model.choices, "dtype": self.model.network.dtype}
                log.info("%s scores with %s", self.model.file, trials.described(choices))

    def token_scores(self, keys: list[str], first_hypothesis: I64, sentences: Sentences) -> F64:
        """As `Model.token_scores`, for the hypotheses of the utterances `keys`."""
        return np.concatenate(self._scores(keys, rows_of(first_hypothesis), sentences))

    def contenders(self, item: AnyItem, name: str) -> AnyItem:
        """The hypotheses within the beam, by all columns but ours, which is `name`."""
        if self.beam is None:
            return item
        guide = self.guide or _in_our_place(item, name)
        return within_beam(item, self.beam / guide.posterior_scale, guide)

    def searched(self, lattice: Lattice, ids: I32, name: str) -> Lattice:
        """What the budget pays for of `lattice`, with the column `name`."""

        def sizes(words: I32) -> I64:
            distinct, places = np.unique(ids[words], return_inverse=True)
            known = self.model.vocabulary.words()
            counts = self.model.token_counts([known[word] for word in distinct.tolist()])
            return np.array(counts, np.int64)[places]

        def last_scores(sentences: Sentences, ended: Bools) -> F64:
            owners, unfinished = (
                np.zeros(len(ended), np.int32),
                set(np.flatnonzero(~ended).tolist()),
            )
            sentences = sentences._replace(words=ids[sentences.words])
            rows = self._scores(lattice.keys, owners, sentences, unfinished)
            return np.array([row[-1 if end else -2] for row, end in zip(rows, ended, strict=True)])

        scores = totals(lattice, self.guide or _in_our_place(lattice, name))
        return rescore_within(lattice, scores, self.budget, sizes, last_scores, name)

    def _scores(
        self, keys: list[str], owners: I32, sentences: Sentences, unfinished: Container[int] = ()
    ) -> list[F64]:
        def advance(share: float, computed: bool) -> None:
            if self._countdown:
                self._countdown.advance(share * len(keys), computed)

        by_key = list(map(self._contexts.of, keys))
        contexts = [by_key[owner] for owner in owners.tolist()]
        texts = self._texts(sentences)
        return self.model.scores_by_word(texts, contexts, self._cache, advance, unfinished)

    def _texts(self, sentences: Sentences) -> list[list[str]]:
        lines = self.model.vocabulary.decode(sentences).decode().split("\n")[:-1]
        return [line.split(" ") if line else [] for line in lines]


class _Contexts:
    """The first pass's best words of each recording's utterances."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._recordings: dict[str, list[tuple[int, str]]] = defaultdict(list)

    def note(self, item: Any) -> None:
        if not self._size:
            return
        if not isinstance(item, Lattice | NbestLists):
            raise UsageError(
                "context= needs the first pass's words, which emissions lack",
                "Write lists or lattices with `rescore ctc -o`, and rescore those.",
            )
        lines = item.vocabulary.decode(best_words(item)).decode().split("\n")
        for key, line in zip(item.keys, lines, strict=False):
            recording, place = _place(key)
            insort(self._recordings[recording], (place, line))

    def of(self, key: str) -> list[list[str]]:
        recording, place = _place(key)
        said = list(self._recordings.get(recording, ()))
        end = bisect_left(said, (place, ""))
        return [line.split() for _, line in said[max(0, end - self._size) : end]]


class _Countdown:
    """Logs the utterances done, and the time left at the pace of those that were computed."""

    def __init__(self, name: str | None) -> None:
        self.total, self.is_whole = 0, False
        self._name = name
        self._done = self._computed = 0.0
        self._began: float | None = None
        self._due = 0.0

    def advance(self, utterances: float, computed: bool) -> None:
        now = time.monotonic()
        self._done += utterances
        if self._began is None:
            if computed:
                self._began, self._due = now, now + _SECONDS_BETWEEN_REPORTS / 6
            return
        self._computed += utterances * computed
        if now >= self._due and self._computed:
            self._due = now + _SECONDS_BETWEEN_REPORTS
            left = max(self.total - self._done, 0) * (now - self._began) / self._computed
            log.info(
                "%s: %d of %s, %s %s left",
                *(self._name, self._done, counted(self.total, "utterance")),
                "about" if self.is_whole else "at least",
                counted(round(left / 60), "minute")
                if left > 90
                else counted(round(left), "second"),
            )


def _in_our_place(item: Item, name: str) -> Weights:
    """The item's weights, with the share of the column `name` given to the first other model."""
    weights, models = item.weights, [it for it in model_columns(item.scores) if it != name]
    if not models or models[0] not in weights.columns:
        return weights
    share = weights.columns[models[0]] + weights.columns.get(name, 0.0)
    return replace(weights, columns={**weights.columns, models[0]: share})


def _place(key: str) -> tuple[str, int]:
    """The recording, and the place in it: `talk-0007`, or with its times `talk_01500_01720`."""
    if not (found := _NUMBERED.fullmatch(key)):
        return key, 0
    name, first, last = found.groups()
    if first and len(first) == len(last) > 4 and first < last:
        return name, int(first)
    return key[: found.start(3) - 1], int(last)


def _size(item: Any) -> int:
    if isinstance(item, NbestLists):
        return len(item.sentences.words)
    return int(item.arcs if isinstance(item, Lattice) else item.work) + 50


def _hypotheses_each(item: Item) -> float:
    return (
        item.sentences.size / len(item.keys) if isinstance(item, NbestLists) else _LEAST_FOR_SPEED
    )
