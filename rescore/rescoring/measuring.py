"""The error rates of a run: before rescoring, after it, and of the oracle."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rescore.base.errors import muted
from rescore.core.columns import under_lm_weight
from rescore.core.hypotheses import NO_WORD, Item, Lattice
from rescore.rescoring.decide.decisions import Decision
from rescore.rescoring.pipeline import Pipeline
from rescore.rescoring.references import ReferenceTable
from rescore.rescoring.score.columns import without_fillers
from rescore.rescoring.score.scoring import Scoring
from rescore.rescoring.selection import best_words
from rescore.rescoring.stream import Notes, Step, Undecided, run
from rescore.rescoring.weights import first_pass_weights
from rescore.rescoring.write.results import Rescored
from rescore.text.characters import characters_apart

_FIRST_PASS, _ORACLE = "first pass", "oracle"


@dataclass(frozen=True)
class Measurer:
    """Steps that only look on. `lossy` says that a step between them drops hypotheses."""

    references: ReferenceTable
    pipeline: Pipeline
    scoring: Scoring
    lossy: bool = True

    def before(self) -> Step:
        """For the input as it is read. It notes the input's own choices, in words."""

        def decided(batch: list[Any], _: Notes) -> list[Step]:
            in_words: list[Step]
            if ctc := self.pipeline.ctc:
                in_words = ctc.greedy().steps
            else:
                in_words = [
                    *self.scoring.reading_steps(),
                    partial(without_fillers, self.scoring.models),
                ]
                in_words += filter(None, [self.scoring.joiner(batch)])
            return [partial(self._note_first_pass, in_words)]

        return Undecided(decided)

    def after(self, decisions: list[Decision], notes: Notes) -> list[Decision]:
        for decision in decisions if self.lossy else ():
            self._note_oracle(decision.item, notes)
        return decisions

    def first_pass(self, notes: Notes) -> dict[str, bytes]:
        """Each utterance's line."""
        blocks = ((keys, lines.splitlines(keepends=True)) for keys, lines, _ in notes[_FIRST_PASS])
        return {key: line for keys, lines in blocks for key, line in zip(keys, lines, strict=True)}

    def complete(
        self,
        result: Rescored,
        done: list[tuple[list[str], bytes]],
        notes: Notes,
        name: str | None,
        unhelped: Mapping[str, str] | None = None,
    ) -> None:
        """`done` has the keys and the chosen words of each item that was written. `unhelped` has a
        network's own texts, if the input holds only what a search found with our help."""
        references, before, oracles = self.references, self.first_pass(notes), dict(notes[_ORACLE])
        before |= {key: f"{text}\n".encode() for key, text in (unhelped or {}).items()}
        keys = [key for block, _ in done for key in block]
        result.after = references.score(keys, [lines for _, lines in done], name)
        with muted():  # the same warnings again
            result.before = references.score(keys, [before[key] for key in keys], name)
        hits, word_arcs = map(sum, zip(*(oracles[block[0]] for block, _ in done), strict=True))
        result.oracle_errors = references.oracle_errors(hits, [result.after])
        said = result.after.words
        if references.rules.measure == "CER":  # the arcs are still words
            said = len(characters_apart(" ".join(references.transcripts.texts().values())).split())
        result.density = word_arcs / max(said, 1) if word_arcs else None
        if unhelped:
            result._first_pass = "by the network alone"
        elif not any(has_lm for _, _, has_lm in notes[_FIRST_PASS]):
            result._first_pass = "greedy" if self.pipeline.ctc else "by acoustic scores alone"

    def _note_first_pass(self, in_words: list[Step], batch: list[Any], notes: Notes) -> list[Any]:
        # What fails here fails again in the steps that follow, and is reported there.
        for item in run(in_words, batch, Notes(list))[0]:
            best = best_words(item, first_pass_weights(self.scoring.weights, item))
            has_lm = bool(under_lm_weight(item.scores))
            notes[_FIRST_PASS].append((item.keys, item.vocabulary.decode(best), has_lm))
            if not self.lossy:  # the input is smaller than what rescoring makes of it
                self._note_oracle(item, notes)
        return batch

    def _note_oracle(self, item: Item, notes: Notes) -> None:
        word_arcs = np.count_nonzero(item.words != NO_WORD) if isinstance(item, Lattice) else 0
        notes[_ORACLE].append((item.keys[0], (self.references.oracle_hits(item), int(word_arcs))))
