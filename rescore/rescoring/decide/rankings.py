"""Hypotheses as plain Python data, best first."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from operator import attrgetter
from typing import Any

from rescore.core.hypotheses import Item, NbestLists
from rescore.rescoring.selection import as_lists, totals

_TOTAL = attrgetter("total")


@dataclass(slots=True)
class Ranked:
    text: str
    index: int
    """Its place in the list as that was given, from 0."""
    total: float
    """The weighted sum of `scores`, less the word penalty. Higher is better."""
    scores: dict[str, float]
    """By column: natural logarithms, before any weight."""
    fields: dict[str, Any]
    """What else the hypothesis came with."""


def rankings(item: Item, count: int, texts: list[str] | None = None) -> Iterator[list[Ranked]]:
    """Each utterance's list, or a lattice's `count` best word sequences. Ties keep their order.

    `texts` stand in for those of lists.
    """
    lists = as_lists(item, count)
    first, sums = lists.first_hypothesis.tolist(), totals(lists).tolist()
    scores: list[dict[str, float]] = [{} for _ in sums]
    for name, column in zip(map(str, lists.scores), lists.scores.values(), strict=True):
        for own, score in zip(scores, column.tolist()):  # noqa: B905 (`strict` is slow)
            own[name] = score
    if lists.indices is None:
        indices = [place for begin, end in pairwise(first) for place in range(end - begin)]
    else:
        indices = lists.indices.tolist()
    fields = [it if isinstance(it, dict) else {} for it in lists.details or [None] * len(sums)]
    ranked = list(map(Ranked, texts or lists.texts(), indices, sums, scores, fields))
    for begin, end in pairwise(first):
        yield sorted(ranked[begin:end], key=_TOTAL, reverse=True)


class Rankings(Mapping[str, list[Ranked]]):
    """By utterance. They stay arrays until the first is asked for."""

    def __init__(self) -> None:
        self.blocks: list[NbestLists] = []

    @cached_property
    def _made(self) -> dict[str, list[Ranked]]:
        pairs = (zip(lists.keys, rankings(lists, 0), strict=True) for lists in self.blocks)
        return {key: ranking for block in pairs for key, ranking in block}

    def __getitem__(self, key: str) -> list[Ranked]:
        return self._made[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._made)

    def __len__(self) -> int:
        return len(self._made)
