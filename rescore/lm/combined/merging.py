"""The back-off form of a combined model: choose n-grams, and give each the model's probability.

The n-grams are those that the parts list. A class model lists none, and its worth lies in those
that no text had, so the likeliest of these are added.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from rescore.base.arrays import F32, F64, I32, I64, ranges, starts_of
from rescore.base.errors import RescoreError, log
from rescore.core.token_batches import with_ends
from rescore.core.vocabulary import UNKNOWN, Sentences
from rescore.formats.arpa.rows import LOG_ZERO
from rescore.lm.combined.gate import Gate
from rescore.lm.combined.mixture_scorer import Mixer, UnionVocabulary
from rescore.lm.combined.parts import check_words
from rescore.lm.drawing import drawn_sentences, empty_state
from rescore.lm.memory.workspace import PIECE, Workspace
from rescore.lm.model import MARKERS, UNKNOWN_FLOOR, Model, unknown_word_in
from rescore.lm.ngram.backoff import BackoffModel
from rescore.lm.ngram.ngram_model import SHORT, USUAL_BYTES, KernelModel
from rescore.lm.ngram.normalising import renormalise
from rescore.lm.ngram.trie import MOST_NODES, ROOT, NgramTrie
from rescore.lm.ngram.trie_model import TrieModel

_WORDS_AN_NGRAM = 50
"""For a model of N n-grams, the candidates are those expected once in N times so many words."""
_MOST_NGRAMS = 500_000
"""Unless a size is asked for, N is a third of what the parts list, and no more than this."""
_ABSENT = -1
_FARTHEST = 256.0
"""In nats: no log-probability that matters lies further below 0."""
_SENTENCES, _LONGEST = 300, 25


class Combined(KernelModel):
    """A model that a back-off model can only come close to."""

    longest_text = USUAL_BYTES

    def token_scores(self, sentences: Sentences) -> F64:
        if len(sentences.words) + sentences.size >= SHORT or not self.longest_text:
            return self.batch_scores(sentences)
        check_words(sentences.words, len(self.vocabulary))
        places = np.arange(len(sentences.words), dtype=np.int32)
        ids = np.ascontiguousarray(sentences.words)
        return self.short_scores(Sentences(places, sentences.starts), ids)[1]

    def batch_scores(self, sentences: Sentences) -> F64:
        """`token_scores` for a long text."""
        return super().token_scores(sentences)

    def outline(self) -> NgramTrie | None:
        """The n-grams of words that it has values of their own for."""
        return None

    def merged(self, size: int | None = None, jobs: int | None = None) -> BackoffModel:
        """With `size`, n-grams that pruning to that size would never keep are left out."""
        return merge_backoff([self], UnionVocabulary([self]), np.ones(1), None, size, jobs)

    def as_backoff(self, jobs: int | None = None) -> BackoffModel:
        export = self.merged(None, jobs)
        report_kept(self, export)
        return export


def report_kept(model: Model, export: BackoffModel, dev: Sentences | None = None) -> None:
    """Compare the two on `dev`, or if the form is a rough one, on sentences drawn from `model`."""
    parts = getattr(model, "parts", [model])
    plain = [part for part in parts if not lists_too_few(part)]
    if dev is None and len(plain) == len(parts):
        return
    text = dev or Sentences.joined(list(drawn_sentences(model, _SENTENCES, 0, _LONGEST)))
    tokens = with_ends(text, model.end_word)
    counted = (tokens.words != UNKNOWN) & (tokens.words != model.unknown_word)
    if dev is None:
        counted[tokens.starts[1:][text.lengths == _LONGEST] - 1] = False  # cut off, not ended

    def entropy(other: Model) -> float:
        ids = np.append(other.word_ids(model.vocabulary), np.int32(UNKNOWN))
        return -float(other.token_scores(Sentences(ids[text.words], text.starts))[counted].mean())

    exact, rough, kept = entropy(model), entropy(export), ""
    if len(plain) == 1 < len(parts) and (words := entropy(plain[0])) > max(exact, rough):
        share = min((words - rough) / (words - exact), 1)
        kept = f": it keeps {share:.0%} of the gain over word n-grams ({math.exp(words):.1f})"
    log.info(
        "on %s, the model has perplexity %.1f, and its back-off form of %s n-grams %.1f%s",
        "the dev text" if dev else "sentences drawn from it",
        math.exp(exact),
        f"{export.trie.size - 1:,}",
        math.exp(rough),
        kept,
    )


class _Level(NamedTuple):
    """N-grams of one order. The last two have a row for each part, or for each outline."""

    parents: I32
    """Counted from the start of the order below."""
    words: I32
    suffixes: I32
    scores: F32
    states: I32
    listed: I32
    """The node in the outline, or _ABSENT."""


def merge_backoff(
    parts: Sequence[Model],
    union: UnionVocabulary,
    weights: F64,
    gate: Gate | None,
    size: int | None,
    jobs: int | None,
) -> BackoffModel:
    """Only words that back off in the result differ from the mixture."""
    return _Merger(parts, union, weights, gate, size).merged(jobs)


class _Merger:
    """Builds the trie order by order. The highest so far holds the contexts of the next."""

    def __init__(
        self,
        parts: Sequence[Model],
        union: UnionVocabulary,
        weights: F64,
        gate: Gate | None,
        size: int | None,
    ) -> None:
        self._union, self._weights, self._gate = union, weights, gate
        forms = [part if lists_too_few(part) else _exact_form(part) for part in parts]
        self._trainings = [form.training for form in forms]
        # A gate must see the parts that it was trained on.
        self._parts = parts if gate else forms
        self._scorers = [part.scorer() for part in self._parts]
        self._outlines: list[tuple[NgramTrie, I32]] = []
        for form in forms:
            if trie := _outline(form):
                ids = union.vocabulary.ids_of(form.vocabulary)
                ids[ids == UNKNOWN] = unknown_word_in(union.vocabulary)  # spelled otherwise there
                self._outlines.append((trie, ids))
        orders = [trie.order for trie, _ in self._outlines]
        self._order = max(orders or [1 + (part.history_length or 0) for part in parts])
        listed = sum(trie.size for trie, _ in self._outlines)
        usual = min(listed / 3 or len(union.vocabulary) ** 1.5, _MOST_NGRAMS)
        self._least = -math.log(_WORDS_AN_NGRAM * (size or usual))
        """The log-frequency that an n-gram needs to be added, or if `_drops`, to be kept."""
        self._grows = any(map(lists_too_few, parts))
        self._drops = size is not None and listed > 4 * size
        self._start, self._end = union.vocabulary.ids(MARKERS)

    def merged(self, jobs: int | None) -> BackoffModel:
        # The scorers of tries alone can serve several threads.
        shareable = all(isinstance(each, TrieModel) for each in self._scorers)
        workspace, level = Workspace(jobs if shareable else 1), self._unigrams()
        size = len(level.words)
        starts, words = np.array([0, 1, 1 + size]), np.arange(-1, size, dtype=np.int32)
        trie = NgramTrie(starts, words, np.array([1, 1 + size], np.int32), np.zeros_like(words))
        scores = np.append(np.float32(UNKNOWN_FLOOR), level.scores)
        frequencies = level.scores.copy()  # by the chain rule, which is near enough to choose by
        frequencies[[self._start, self._end]] = frequencies[self._end], -_FARTHEST
        while trie.order < self._order:
            longer = self._longer(trie, level, frequencies, workspace)
            if not len(longer.words):
                break
            if trie.size + len(longer.words) > MOST_NODES:
                raise RescoreError(f"the model has over {MOST_NODES:,} n-grams", "Prune it.")
            edges = trie.size + np.bincount(longer.parents, minlength=len(level.words)).cumsum()
            level, frequencies = longer, frequencies[longer.parents] + longer.scores
            frequencies[level.words == self._end] = -_FARTHEST
            scores = np.append(scores, level.scores)
            trie = NgramTrie(
                np.append(trie.level_starts, edges[-1]),
                np.append(trie.words, level.words),
                np.append(trie.first_child, edges.astype(np.int32)),
                np.append(trie.suffixes, level.suffixes),
            )
        training = {"method": "merged", "weights": self._weights.tolist(), "parts": self._trainings}
        backoffs = np.zeros(trie.inner_size, np.float32)
        model = BackoffModel(self._union.vocabulary, trie, scores, backoffs, training)
        return renormalise(model, jobs)

    def _unigrams(self) -> _Level:
        words = np.arange(len(self._union.vocabulary), dtype=np.int32)
        empty = [[empty_state(*each)] for each in zip(self._scorers, self._parts, strict=True)]
        scores, states = self._scored(np.array(empty, np.int32), np.zeros_like(words), words)
        states[:, self._start] = [scorer.start() for scorer in self._scorers]
        scores[self._start] = -np.inf
        scores -= math.log(np.exp(scores, dtype=np.float64).sum())
        scores[self._start] = LOG_ZERO
        listed = np.full((len(self._outlines), len(words)), _ABSENT, np.int32)
        for row, (_, ids) in zip(listed, self._outlines, strict=True):
            row[ids] = 1 + np.arange(len(ids))
        return _Level(
            np.zeros_like(words), words, np.full_like(words, ROOT), scores, states, listed
        )

    def _longer(
        self, trie: NgramTrie, level: _Level, frequencies: F32, workspace: Workspace
    ) -> _Level:
        """The n-grams that continue `level`, which is the top order of `trie`."""
        needed = self._least - frequencies
        sources = [
            _children(outline, np.where(self._drops & (needed > 0), _ABSENT, nodes))
            for (outline, _), nodes in zip(self._outlines, level.listed, strict=True)
        ]
        likeliest = level.words
        if self._grows:
            # A context's new words are the likeliest after its suffix, so none lacks its own.
            keys = level.parents * _FARTHEST - level.scores.clip(1 - _FARTHEST, 0)
            likeliest, keys = level.words[ranking := np.argsort(keys)], keys[ranking]
            origins = (level.suffixes - trie.level_starts[-3]) * _FARTHEST
            firsts, ends = (np.searchsorted(keys, origins - at) for at in (0, needed.clip(max=0)))
            sources.append((firsts, ends - firsts))
        width = len(self._union.vocabulary)

        def extend(contexts: slice) -> _Level:
            places = [ranges(firsts[contexts], sizes[contexts]) for firsts, sizes in sources]
            words = [
                ids[it.words[at]] for (it, ids), at in zip(self._outlines, places, strict=False)
            ]
            words += [likeliest[at] for at in places[len(words) :]]
            rows = np.arange(contexts.start, contexts.stop) * width
            keys = np.concatenate([rows.repeat(sizes[contexts]) for _, sizes in sources])
            keys, _, unique = np.unique(keys + np.concatenate(words), True, True)
            parents, last = (each.astype(np.int32) for each in np.divmod(keys, width))
            listed = np.full((len(self._outlines), len(keys)), _ABSENT, np.int32)
            cuts = starts_of([len(at) for at in places])
            for row, at, first in zip(listed, places, cuts, strict=False):
                row[unique[first : first + len(at)]] = at
            suffixes = trie.match(level.suffixes[parents], last)[1]
            if self._drops:
                whole = suffixes >= trie.inner_size
                parents, last, suffixes, listed = (
                    each[..., whole] for each in (parents, last, suffixes, listed)
                )
            scores, states = self._scored(level.states, parents, last)
            if trie.order + 1 == self._order:
                states, listed = states[:0], listed[:0]
            found = _Level(parents, last, suffixes, scores, states, listed)
            keep = scores > needed[parents] if self._drops else slice(None)
            return _Level._make(each[..., keep] for each in found)

        totals = starts_of(np.sum([sizes for _, sizes in sources], axis=0))
        cuts = np.searchsorted(totals, np.arange(PIECE, totals[-1], PIECE)).tolist()
        runs = [slice(*pair) for pair in pairwise(sorted({0, *cuts, len(needed)}))]
        found = zip(*workspace.map(extend, runs), strict=True)
        return _Level(*(np.concatenate(arrays, axis=-1) for arrays in found))

    def _scored(self, states: I32, contexts: I32, words: I32) -> tuple[F32, I32]:
        """The mixture's score for each word after its column of `states`, and the next states."""
        columns, own_words = states.take(contexts, axis=1), self._union.own_words(words)
        scores, following = np.empty(columns.shape), np.empty_like(columns)
        for part, scorer in enumerate(self._scorers):
            scores[part], following[part] = scorer.advance(columns[part], own_words[part])
        mixer, places = Mixer(self._union, self._weights, self._gate, self._scorers), contexts
        if self._gate:
            distinct, inverse = np.unique(contexts, return_inverse=True)
            places = inverse.astype(np.int32)
            mixer.add_states(slice(0, len(distinct)), states.take(distinct, axis=1))
        mixed = mixer.mixed(places, columns, words, scores)
        return np.maximum(mixed, LOG_ZERO).astype(np.float32), following


def lists_too_few(model: Model) -> bool:
    """Whether it knows more of some n-grams than backing off from those that it lists can."""
    return isinstance(model, Combined) and not hasattr(model, "parts")


def _exact_form(model: Model) -> Model:
    return model.merged() if isinstance(model, Combined) else model.as_backoff()


def _outline(form: Model) -> NgramTrie | None:
    return form.outline() if isinstance(form, Combined) else cast("BackoffModel", form).trie


def _children(trie: NgramTrie, nodes: I32) -> tuple[I32 | I64, I32 | I64]:
    """The first and the number of each node's. _ABSENT has none, like the top order."""
    firsts, ends = (trie.first_child.take(at, mode="clip") for at in (nodes, nodes + 1))
    return firsts, ends - firsts
