"""Driving the search kernel: its memory, and the model's answers to its questions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rescore.base.arrays import F64, I32, grown, starts_of
from rescore.base.kernels import bound
from rescore.core.prefix_tree import NONE
from rescore.core.vocabulary import UNKNOWN, Vocabulary
from rescore.ctc import search_kernels as kernels
from rescore.ctc import trace as traced
from rescore.ctc.frames import LAST_FRAME, NO_FRAMES, Shortlists, joined
from rescore.ctc.search_kernels import Beams, Guide
from rescore.ctc.trace import Found, Trace, path_since, spelled
from rescore.lm.lookup import WordLookup
from rescore.lm.model import Model, Scorer

_LAST_FRAME = Shortlists(np.arange(2), np.array([LAST_FRAME], np.int32), np.zeros(1, np.float32))
_FIRST_ROOM, _SPARE_CELLS = 1 << 15, 1 << 10


class Search:
    """Some utterances, searched side by side so that the model is asked for all of them at once.

    Given a `case`, words are looked up in `model` by their spelling. Else the lexicon has its ids.
    """

    def __init__(
        self,
        guide: Guide,
        model: Model | None,
        case: str | None,
        lm_weights: Sequence[float],
        reaches: Sequence[float],
    ) -> None:
        self._guide, self._model, lanes = guide, model, len(lm_weights)
        self._scorer = scorer = model.scorer() if model else _NoModel()
        self._ids_of = WordLookup(model, case) if model and case else None
        self._spelled = Vocabulary() if self._ids_of else None
        self._text, self._text_ends = "", {NONE: 0}
        """What `partial_text` has spelled, and its length at each node of its path."""
        self._frames: Any = NO_FRAMES
        self._search: Callable[[], tuple[int, bool]] | None = None
        """Binding the kernel costs more than a small chunk does, so chunks share one buffer."""
        self._shared = NONE
        """The node up to which `settled` has given words."""
        kept, candidates = lanes * guide.size, guide.size * guide.most_tokens + 1
        self._hypotheses = hypotheses = kernels.Hypotheses(
            np.empty((kept + candidates, kernels.FIELDS), np.int64),
            np.empty((kept + candidates, kernels.SCORES)),
        )
        self._beams = beams = Beams(
            np.zeros((lanes, kernels.LANE_FIELDS), np.int64),
            np.array(lm_weights, np.float64),
            np.array(reaches, np.float64),
            np.full(lanes, guide.beam),
            hypotheses,
            np.empty(guide.most_tokens),
            np.empty(candidates, np.int64),
            np.empty(4 * candidates + 128, np.int32),
        )
        nodes, states, words = np.empty((3, kept), np.int32)
        self._questions = kernels.Questions(
            np.zeros(1, np.int64), nodes, states, words, np.empty(kept)
        )
        self._answer = scorer.bound_advance(
            self._questions.size, states, words, self._questions.scores
        )
        spare = lanes + min(guide.size * guide.room, 4 * _FIRST_ROOM)  # for a frame's worst case
        self._trace = trace = Trace(
            np.empty((_FIRST_ROOM + spare, traced.NODE_FIELDS), np.int32),
            np.empty((_FIRST_ROOM + spare, traced.NODE_SCORES)),
            np.empty((8 * _FIRST_ROOM + spare, 2), np.int32),
            np.array([lanes, 0]),
        )
        starts, firsts = trace.nodes[:lanes], hypotheses.fields[: kept : guide.size]
        starts[:] = firsts[:] = trace.scores[:lanes] = 0
        hypotheses.scores[: kept : guide.size] = 0
        starts[:, : traced.STATE], starts[:, traced.STATE] = NONE, scorer.start()
        starts[:, traced.LANE] = firsts[:, kernels.NODE] = np.arange(lanes)
        firsts[:, kernels.LETTERS], firsts[:, kernels.CONTEXT] = NONE, guide.spelling.start
        firsts[:, kernels.PHRASE], beams.lanes[:, kernels.COUNT] = guide.phrases.start, 1

    def feed(self, frames: Sequence[Shortlists], *, last: bool = False) -> None:
        """Search each lane's next frames."""
        lanes = self._beams.lanes
        bounds = starts_of([len(part.starts) - 1 + last for part in frames])
        lanes[:, kernels.ROW], lanes[:, kernels.STOP] = bounds[:-1], bounds[1:]
        if last:
            frames = [piece for part in frames for piece in (part, _LAST_FRAME)]
        new: Sequence[Any] = joined(frames)
        if any(len(part) > len(room) for part, room in zip(new, self._frames, strict=True)):
            rooms = (np.empty(len(it) + _SPARE_CELLS, it.dtype) for it in new)
            self._frames, self._search = Shortlists._make(rooms), None
        for part, room in zip(new, self._frames, strict=True):
            room[: len(part)] = part
        self._run()

    def partial_text(self) -> str:
        """The first lane's best hypothesis so far. Only what is new in it is spelled."""
        best, ends = self._hypotheses.fields[0], self._text_ends
        new, node = path_since(self._trace, best[kernels.NODE], ends)
        while next(reversed(ends)) != node:
            ends.popitem()
        letters = np.append(self._trace.nodes[new, traced.LETTERS], best[kernels.LETTERS])
        *words, unfinished = spelled(self._trace, letters)
        end = ends[node]
        self._text = self._text[:end] + " ".join([*words, ""])
        for node, word in zip(new, words, strict=True):
            ends[node] = end = end + len(word) + 1
        return self._text + unfinished if unfinished else self._text[:-1]

    def settled(self) -> list[tuple[str, int, int]]:
        """The words, with their frames, that all hypotheses share and did not at the last call."""
        trace = self._trace
        nodes = set(self._hypotheses.fields[self._live_rows(), kernels.NODE].tolist())
        while len(nodes) > 1:  # a parent lies before its children
            nodes.remove(latest := max(nodes))
            nodes.add(trace.nodes.item(latest, traced.PARENT))
        earlier, self._shared = self._shared, nodes.pop()
        words = trace.nodes[path_since(trace, self._shared, {earlier})[0]]
        frames = words[:, traced.BEGIN].tolist(), words[:, traced.END].tolist()
        return list(zip(spelled(trace, words[:, traced.LETTERS]), *frames, strict=True))

    def results(self) -> list[Found]:
        """After the last frames: each lane's paths. They share one trace, cut down to them."""
        beams, hypotheses, rows = self._beams, self._hypotheses, self._live_rows()
        bounds = starts_of(beams.lanes[:, kernels.COUNT])
        nodes = hypotheses.fields[rows, kernels.NODE]
        lm = self._scorer.finish(self._trace.nodes[nodes, traced.STATE])
        acoustic = hypotheses.scores[rows, kernels.ACOUSTIC]
        owners = rows // self._guide.size
        totals = acoustic + hypotheses.scores[rows, kernels.LANGUAGE]
        totals += beams.lm_weights[owners] * self._guide.factors.lm * lm
        losses = np.maximum.reduceat(totals, bounds[:-1])[owners] - totals
        near = np.flatnonzero(losses <= self._guide.lattice_beam)
        nodes = self._compact(nodes[near], losses[near], np.empty(0, np.int64))[0][nodes[near]]
        nodes_used, letters_used = self._trace.used
        trace = Trace(
            self._trace.nodes[:nodes_used].copy(),
            self._trace.scores[:nodes_used].copy(),
            self._trace.letters[:letters_used].copy(),
            self._trace.used,
        )
        columns: tuple[Any, ...] = nodes, acoustic[near], lm[near], totals[near]
        cuts = np.searchsorted(near, bounds).tolist()
        own = zip(beams.lanes[:, kernels.FRAME].tolist(), beams.lm_weights.tolist(), strict=True)
        return [
            Found(trace, n, frames - 1, weight, *(it[cuts[n] : cuts[n + 1]] for it in columns))
            for n, (frames, weight) in enumerate(own)
        ]

    def _run(self) -> None:
        nodes, words = self._questions.nodes, self._questions.words
        while True:
            self._search = self._search or bound(
                kernels.search, self._guide, self._frames, self._beams, self._trace, self._questions
            )
            asked, full = self._search()
            if asked:
                if self._ids_of:
                    self._name_words(nodes[:asked], words[:asked])
                self._answer()
            if full:
                self._make_room(asked)
                self._search = None
            elif not asked:
                return

    def _name_words(self, nodes: I32, words: I32) -> None:
        assert self._model and self._ids_of and self._spelled is not None
        trace = self._trace
        own = self._spelled.ids(spelled(trace, trace.nodes[nodes, traced.LETTERS]), add=True)
        words[:] = self._ids_of(self._spelled)[own]
        lacking = len(self._guide.lexicon.unigrams) > 0 and self._model.lacks(words)
        trace.nodes[nodes, traced.WORD] = np.where(lacking, UNKNOWN, words)

    def _live_rows(self) -> I32:
        counts = self._beams.lanes[:, kernels.COUNT]
        return np.flatnonzero(np.arange(self._guide.size) < counts[:, np.newaxis]).astype("i4")

    def _make_room(self, asked: int) -> None:
        """Drop what no hypothesis can reach. Half stays free, so that time stays linear."""
        fields, rows = self._hypotheses.fields, self._live_rows()
        nodes, letters = fields[rows, kernels.NODE], fields[rows, kernels.LETTERS]
        new_nodes, new_letters = self._compact(nodes, np.zeros(len(rows)), letters[letters != NONE])
        fields[rows, kernels.NODE] = new_nodes[nodes]
        fields[rows, kernels.LETTERS] = new_letters[letters]
        self._questions.nodes[:asked] = new_nodes[self._questions.nodes[:asked]]
        self._text_ends, self._shared = {NONE: 0}, int(new_nodes[self._shared])
        trace = self._trace
        sizes = 2 * (trace.used + self._beams.lanes[:, kernels.COUNT].max() * self._guide.room)
        self._trace = Trace(
            grown(trace.nodes, sizes[0]),
            grown(trace.scores, sizes[0]),
            grown(trace.letters, sizes[1]),
            trace.used,
        )

    def _compact(self, nodes: np.ndarray, losses: F64, letters: np.ndarray) -> tuple[I32, I32]:
        """Keep the paths to `nodes`, and `letters`. Returns new numbers, which keep NONE."""
        trace = self._trace
        all_losses = np.full(trace.used[0], np.inf)
        np.minimum.at(all_losses, nodes, losses)
        new_nodes, new_letters = (np.full(size + 1, NONE, np.int32) for size in trace.used)
        new_letters[letters] = 0
        traced.compact(trace, all_losses, self._guide.lattice_beam, new_nodes, new_letters)
        return new_nodes, new_letters


class _NoModel(Scorer):
    def start(self) -> int:
        return 0

    def advance(self, states: I32, words: I32) -> tuple[F64, I32]:
        return np.zeros(len(states)), np.zeros_like(states)

    def finish(self, states: I32) -> F64:
        return np.zeros(len(states))
