"""Bringing each utterance's hypotheses together, wherever they stand in the input."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import compress
from typing import Any, TypeAlias

import numpy as np

from rescore.base.arrays import I64, ranges, starts_of
from rescore.base.errors import RescoreError, counted, log, quoted
from rescore.core.hypotheses import NbestLists
from rescore.core.seen_keys import SeenKeys
from rescore.core.vocabulary import Sentences, Vocabulary
from rescore.formats.nbest.details import LazyDetails
from rescore.io.spill import read_ahead

ListItems: TypeAlias = Iterator[NbestLists | RescoreError]


def whole_lists(items: Iterable[NbestLists | RescoreError], file: object) -> ListItems:
    """From blocks in which a key may come again, and a score may be −∞, to proper lists.

    The last line may belong to the first list, so nothing is passed on before the input's end.
    An utterance that an error names is left out whole: its best may be the row that was lost.
    """
    return _Grouping(file).lists(items)


def kind_of(item: Any) -> str:
    """What rows, lists or lattices must share to be put in one block."""
    return repr((id(getattr(item, "vocabulary", None)), list(item.scores), item.weights))


class _Grouping:
    """A run is some adjacent rows with one key. Blocks wait on disk until the input ends, while
    the runs that repeat an earlier key are kept in memory, to be joined to that key's first run."""

    def __init__(self, file: object) -> None:
        self._file = file
        self._faults: dict[object, RescoreError] = {}
        self._seen = SeenKeys()
        self._repeats: dict[str, list[NbestLists]] = {}
        self._unjoined: dict[str, tuple[NbestLists, dict[str, list[int]]]] = {}
        self._impossible = 0

    def lists(self, items: Iterable[NbestLists | RescoreError]) -> ListItems:
        blocks = read_ahead(self._first_runs(items), (Vocabulary,))
        block = next(blocks, None)
        yield from self._faults.values()
        if not (block or self._faults):
            yield RescoreError("there are no hypotheses", "Check the path.", file=self._file)
        while block:
            yield from self._joined(*block)
            block = next(blocks, None)
        for _, runs in self._unjoined.values():
            for key in runs:
                yield self._fault(
                    key, "two lists with different scores have this id", "Rename one."
                )
        if self._impossible:
            impossible = counted(self._impossible, "hypothesis", "hypotheses")
            log.warning(f"{self._file}: left out {impossible} with a score of minus infinity")

    def _first_runs(
        self, items: Iterable[NbestLists | RescoreError]
    ) -> Iterator[tuple[NbestLists, list[int]]]:
        """Each block that has a new key, and which of its runs do not."""
        last = scattered = None
        for item in items:
            if isinstance(item, RescoreError):
                self._faults.setdefault(item.utterance or id(item), item)
                continue
            if repeats := self._seen.add(item.keys):
                self._repeats.setdefault(kind_of(item), []).append(_runs(item, repeats))
                apart = (item.keys[run] for run in repeats if run or item.keys[0] != last)
                scattered = scattered or next(apart, None)
            last = item.keys[-1]
            if len(repeats) < len(item.keys):
                yield item, repeats
        if scattered:
            log.warning(
                f"{self._file}: the hypotheses of {quoted(scattered)} are not adjacent; "
                "all with one id are taken as one list"
            )
        while self._repeats:
            kind, parts = self._repeats.popitem()
            repeated, runs = self._unjoined.setdefault(kind, (_stacked(parts), {}))
            for run, key in enumerate(repeated.keys):
                runs.setdefault(key, []).append(run)

    def _joined(self, block: NbestLists, repeats: list[int]) -> ListItems:
        """The lists that begin in `block`, without faulty ones and impossible hypotheses."""
        keys, owners = block.keys, np.arange(len(block.keys))
        first = np.ones(len(keys), np.bool_)
        first[repeats] = False
        repeated, runs = self._unjoined.get(kind_of(block), (block, {}))
        joining = [u for u in compress(range(len(keys)), map(runs.__contains__, keys)) if first[u]]
        if joining:
            their_runs = [runs.pop(keys[utterance]) for utterance in joining]
            owners = np.append(owners, np.repeat(joining, list(map(len, their_runs))))
            block = _stacked([block, _runs(repeated, [run for some in their_runs for run in some])])
        possible = np.logical_and.reduce([np.isfinite(column) for column in block.scores.values()])
        only_edges = repeats in ([], [0]) and joining in ([], [len(keys) - 1])
        if only_edges and possible.all() and not self._faults:  # as in most files: no row moves
            starts = np.append(block.first_hypothesis[: len(keys)], block.sentences.size)
            lists = block.changed(keys=keys, first_hypothesis=starts, indices=None)
            yield lists.part(len(repeats), len(keys))
            return
        usable = (
            first & np.array([key not in self._faults for key in keys]) if self._faults else first
        )
        owners = np.repeat(owners, np.diff(block.first_hypothesis))
        self._impossible += int(np.count_nonzero(usable[owners] & ~possible))
        rows = np.flatnonzero(usable[owners] & possible)
        sizes = np.bincount(owners[rows], minlength=len(keys))
        for key in compress(keys, usable & (sizes == 0)):
            yield self._fault(
                key, "every hypothesis has a score of minus infinity", "Decode it again."
            )
        if len(rows):
            rows = rows[np.argsort(owners[rows], kind="stable")]
            yield _regrouped(block, rows, list(compress(keys, sizes.tolist())), sizes[sizes > 0])

    def _fault(self, key: str, cause: str, remedy: str) -> RescoreError:
        return RescoreError(cause, remedy, file=self._file, utterance=key)


def _runs(lists: NbestLists, runs: list[int]) -> NbestLists:
    sizes = np.diff(lists.first_hypothesis)[runs]
    rows = ranges(lists.first_hypothesis[runs], sizes)
    taken = _regrouped(lists, rows, [lists.keys[run] for run in runs], sizes)
    if taken.details and 4 * len(rows) < lists.sentences.size:
        # The lazy details of a few rows would keep their whole block's text in memory.
        return replace(taken, details=LazyDetails.of(list(taken.details).__getitem__, len(rows)))
    return taken


def _regrouped(lists: NbestLists, rows: I64, keys: list[str], sizes: I64) -> NbestLists:
    return replace(lists.take(rows), keys=keys, first_hypothesis=starts_of(sizes), indices=None)


def _stacked(parts: list[NbestLists]) -> NbestLists:
    return replace(
        parts[0],
        keys=[key for part in parts for key in part.keys],
        first_hypothesis=starts_of(np.concatenate([np.diff(p.first_hypothesis) for p in parts])),
        sentences=Sentences.joined([part.sentences for part in parts]),
        scores={name: np.concatenate([p.scores[name] for p in parts]) for name in parts[0].scores},
        details=LazyDetails.stacked([(part.details, part.sentences.size) for part in parts]),
    )
