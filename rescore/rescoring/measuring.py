"""The error rates of a run: before rescoring, after it, and of the oracle."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rescore.base.errors import muted
from rescore.base.processes import in_parent, inherit
from rescore.core.columns import under_lm_weight
from rescore.core.hypotheses import NO_WORD, Item, Lattice
from rescore.core.weights import Weights
from rescore.rescoring.decide.decisions import Decision
from rescore.rescoring.references import ReferenceTable
from rescore.rescoring.selection import best_words
from rescore.rescoring.weights import first_pass_weights
from rescore.rescoring.write.results import Rescored
from rescore.text.characters import characters_apart


class Measurer:
    """Two steps that only look on. `lossy` says that a step between them drops hypotheses."""

    def __init__(
        self, references: ReferenceTable, weights: Weights, *, lossy: bool, greedy: bool = False
    ) -> None:
        self.references = references
        self._weights = weights
        self._lossy = lossy
        self._had_lm = False
        self._first_pass = "greedy" if greedy else "by acoustic scores alone"
        # By an item's first key, because threads come in any order.
        self._before: dict[str, bytes] = {}
        self._oracles: dict[str, tuple[int, int]] = {}
        inherit(self)

    def before(self, given: Item, in_words: Callable[[Any], Item]) -> Item:
        item = in_words(given)
        first_pass = best_words(item, first_pass_weights(self._weights, item))
        has_lm = bool(under_lm_weight(item.scores))
        self._note_first_pass(item.keys[0], item.vocabulary.decode(first_pass), has_lm)
        if not self._lossy:  # the input is smaller than what rescoring makes of it
            self._search(item)
        return given

    def after(self, decision: Decision) -> Decision:
        if self._lossy:
            self._search(decision.item)
        return decision

    def complete(
        self, result: Rescored, done: list[tuple[list[str], bytes]], name: str | None
    ) -> None:
        """`done` has the keys and the chosen words of each item that was written."""
        keys = [key for block, _ in done for key in block]
        firsts = [block[0] for block, _ in done]
        result.after = self.references.score(keys, [lines for _, lines in done], name)
        with muted():  # the same warnings again
            result.before = self.references.score(keys, [self._before[key] for key in firsts], name)
        hits, word_arcs = map(sum, zip(*(self._oracles[key] for key in firsts), strict=True))
        result.oracle_errors = self.references.oracle_errors(hits, [result.after])
        said = result.after.words
        if self.references.rules.measure == "CER":  # the arcs are still words
            texts = self.references.transcripts.texts().values()
            said = len(characters_apart(" ".join(texts)).split())
        result.density = word_arcs / max(said, 1) if word_arcs else None
        result._first_pass = "" if self._had_lm else self._first_pass

    def _search(self, item: Item) -> None:
        word_arcs = np.count_nonzero(item.words != NO_WORD) if isinstance(item, Lattice) else 0
        self._note_oracle(item.keys[0], self.references.oracle_hits(item), int(word_arcs))

    @in_parent
    def _note_first_pass(self, key: str, lines: bytes, has_lm: bool) -> None:
        self._before[key] = lines
        self._had_lm |= has_lm

    @in_parent
    def _note_oracle(self, key: str, hits: int, word_arcs: int) -> None:
        self._oracles[key] = hits, word_arcs
