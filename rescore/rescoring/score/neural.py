"""A transformer's column: what a long run needs beside the scores.

It chooses the model's open options, caches scores, gives each utterance its context, skips what
cannot win, searches lattices within a budget, and says how much time is left.
"""

import os
import re
import time
from bisect import bisect_left, insort
from collections import defaultdict, deque
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rescore.base.arrays import F64, I32, I64, Bools, rows_of
from rescore.base.errors import counted, log
from rescore.base.places import cache_folder
from rescore.core.columns import model_columns
from rescore.core.hypotheses import AnyItem, Item, Lattice, NbestLists
from rescore.core.vocabulary import Sentences
from rescore.core.weights import Weights
from rescore.lattice.histories import rescore_within
from rescore.lm.neural import trials
from rescore.lm.neural.cache import ScoreCache
from rescore.lm.neural.transformer import TransformerModel
from rescore.rescoring.score.columns import CHOICES, scored_paths
from rescore.rescoring.score.models import ColumnModel
from rescore.rescoring.selection import best_words, totals, within_beam
from rescore.rescoring.stream import Notes, Step, Undecided
from rescore.rescoring.weights import scoring_name

_LEAST_SAMPLE, _SAMPLE, _SAMPLE_WORDS = 10, 12, 25
_LEAST_FOR_SPEED = 200
"""Hypotheses. A smaller run is quick anyway, and stays exact."""
_READ_AHEAD = 5_000_000
"""Arcs or words: days of work for a network, and little memory beside it."""
_SECONDS_BETWEEN_REPORTS = 30
_NUMBERED = re.compile(r"(.*?)(?:[-_](\d+))?[-_](\d+)")


class ReadAhead:
    """The same items, which are counted and noted as context long before they are scored."""

    def __init__(self, source: Iterable[Item], models: Sequence[ColumnModel]) -> None:
        self._source = source
        self.countdowns = {it.column: _Countdown(it.model.file) for it in models}
        needed = any(int(_transformer(it).options.context) for it in models)
        self.contexts = _Contexts() if needed else None

    def __iter__(self) -> Iterator[Item]:
        waiting: deque[tuple[Item, int]] = deque()
        room = _READ_AHEAD
        for item in self._source:
            for countdown in self.countdowns.values():
                countdown.total += len(item.keys)
            if self.contexts:
                self.contexts.note(item)
            size = item.arcs + 50 if isinstance(item, Lattice) else len(item.sentences.words)
            waiting.append((item, size))
            room -= size
            while room < 0:
                room += waiting[0][1]
                yield waiting.popleft()[0]
        for countdown in self.countdowns.values():
            countdown.is_whole = True
        while waiting:
            yield waiting.popleft()[0]


def add_zeros(columns: Sequence[str], item: AnyItem) -> AnyItem:
    """So that the models share the LM weight as they will in the end."""
    size = item.arcs if isinstance(item, Lattice) else item.sentences.size
    return item.with_columns({name: np.zeros(size) for name in columns})


def has_beam(model: ColumnModel) -> bool:
    return bool(_transformer(model).options.beam)


def transformer_steps(
    models: Sequence[ColumnModel],
    weights: Weights,
    nbest: int,
    ahead: ReadAhead | None,
    guide: Weights | None = None,
) -> Iterator[Step]:
    """Tuned weights hold only for the choices that they were tuned with, so those come along."""
    tuned = weights.tuning.get("models")
    for it in sorted(models, key=has_beam):  # a beam needs all the other columns
        then = tuned.get(it.column) if isinstance(tuned, Mapping) else None
        known = weights.tuning if scoring_name(then) == scoring_name(it.name) else {}
        network = _transformer(it)
        if known:
            network = network.with_choices(known.get("choices", {}).get(it.column, {}))
        own = guide or (Weights.from_json(known["guide"]) if known.get("guide") else None)
        step = AddTransformer(it, network, nbest, own, ahead)
        # A server's lists are too small to try choices on, and never come again.
        yield Undecided(partial(step.after_trials, tries_text=not known)) if ahead else step


@dataclass(frozen=True)
class AddTransformer:
    model: ColumnModel
    network: TransformerModel
    """The same model, with the choices that have been made."""
    nbest: int
    guide: Weights | None
    """The weights that choose what the model sees, if not the input's own."""
    ahead: ReadAhead | None
    cache: ScoreCache | None = None

    def __call__(self, batch: list[Any], _: Notes) -> list[Any]:
        return list(map(self._scored, batch))

    def after_trials(self, batch: list[Item], notes: Notes, *, tries_text: bool) -> list[Step]:
        """This step with its open options chosen on the best hypotheses of `batch`."""
        assert self.ahead
        network, cache, sample = self.network, None, []
        for item in batch[:_SAMPLE]:
            words, starts = best_words(item)
            sample += self._texts(Sentences(self.model.ids(item.vocabulary)[words], starts))
        sample = [words[-_SAMPLE_WORDS:] for words in sample if words]
        sample = sample[:: max(1, len(sample) // _SAMPLE)][:_SAMPLE]
        total = self.ahead.countdowns[self.model.column].total
        enough = total >= _LEAST_SAMPLE and bool(sample)
        if enough and total * _hypotheses_each(batch[0]) >= _LEAST_FOR_SPEED:
            network = trials.in_bfloat16(network, [words[:8] for words in sample[:8]])
        if (folder := network.options.cache) != "off":
            place = Path(os.path.expanduser(folder)) if folder else cache_folder() / "scores"  # noqa: PTH111
            cache = ScoreCache(place, network.network.identity)
        # A few utterances say little, but capitals throughout would spoil every score.
        if tries_text and (enough or "".join(map("".join, sample)).isupper()):
            network = trials.with_best_text(network, sample, cache)
        if enough or network.choices:
            choices = {**network.choices, "dtype": network.network.dtype}
            log.info("%s scores with %s", network.file, trials.described(choices))
        notes[CHOICES].append((self.model.column, network.choices))
        return [replace(self, network=network, cache=cache)]

    def _scored(self, item: AnyItem) -> AnyItem:
        name, options = self.model.column, self.network.options
        guide = self.guide or _in_our_place(item, name)
        if options.beam:
            item = within_beam(item, float(options.beam) / guide.posterior_scale, guide)
        ids = self.model.ids(item.vocabulary)
        if isinstance(item, NbestLists):
            sentences = item.sentences._replace(words=ids[item.sentences.words])
            rows = self._scores(item.keys, rows_of(item.first_hypothesis), sentences)
            return item.with_columns({name: np.array([row.sum() for row in rows])})
        if budget := int(options.budget):
            return self._searched(item, ids, totals(item, guide), budget)

        def token_scores(sentences: Sentences) -> F64:
            return np.concatenate(
                self._scores(item.keys, np.zeros(sentences.size, "i4"), sentences)
            )

        return scored_paths(item, ids, name, self.nbest, token_scores, guide)

    def _searched(self, lattice: Lattice, ids: I32, scores: F64, budget: int) -> Lattice:
        """What the budget pays for of `lattice`."""

        def sizes(words: I32) -> I64:
            distinct, places = np.unique(ids[words], return_inverse=True)
            known = self.model.model.vocabulary.words()
            counts = self.network.token_counts([known[word] for word in distinct.tolist()])
            return np.array(counts, np.int64)[places]

        def last_scores(sentences: Sentences, ended: Bools) -> F64:
            owners, unfinished = np.zeros(len(ended), "i4"), set(np.flatnonzero(~ended).tolist())
            sentences = sentences._replace(words=ids[sentences.words])
            rows = self._scores(lattice.keys, owners, sentences, unfinished)
            return np.array([row[-1 if end else -2] for row, end in zip(rows, ended, strict=True)])

        return rescore_within(lattice, scores, budget, sizes, last_scores, self.model.column)

    def _scores(
        self, keys: list[str], owners: I32, sentences: Sentences, unfinished: Container[int] = ()
    ) -> list[F64]:
        def advance(share: float, computed: bool) -> None:
            if self.ahead:
                self.ahead.countdowns[self.model.column].advance(share * len(keys), computed)

        said, size = self.ahead and self.ahead.contexts, int(self.network.options.context)
        by_key = [said.before(key, size) if said else [] for key in keys]
        contexts = [by_key[owner] for owner in owners.tolist()]
        texts = self._texts(sentences)
        return self.network.scores_by_word(texts, contexts, self.cache, advance, unfinished)

    def _texts(self, sentences: Sentences) -> list[list[str]]:
        lines = self.model.model.vocabulary.decode(sentences).decode().split("\n")[:-1]
        return [line.split(" ") if line else [] for line in lines]


def _transformer(model: ColumnModel) -> TransformerModel:
    assert isinstance(model.model, TransformerModel)
    return model.model


class _Contexts:
    """The first pass's best words of each recording's utterances."""

    def __init__(self) -> None:
        self._recordings: dict[str, list[tuple[int, str]]] = defaultdict(list)

    def note(self, item: Item) -> None:
        lines = item.vocabulary.decode(best_words(item)).decode().split("\n")
        for key, line in zip(item.keys, lines, strict=False):
            recording, place = _place(key)
            insort(self._recordings[recording], (place, line))

    def before(self, key: str, size: int) -> list[list[str]]:
        recording, place = _place(key)
        said = list(self._recordings.get(recording, ()))
        end = bisect_left(said, (place, ""))
        return [line.split() for _, line in said[max(0, end - size) : end]]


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


def _hypotheses_each(item: Item) -> float:
    return (
        item.sentences.size / len(item.keys) if isinstance(item, NbestLists) else _LEAST_FOR_SPEED
    )
