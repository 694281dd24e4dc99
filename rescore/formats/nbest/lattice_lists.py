"""Lists as paths of lattices and back, and Kaldi's archives of linear `utterance-N` lattices."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby
from typing import Any, cast

import numpy as np

from rescore.base.arrays import I32, row_sums, starts_of
from rescore.base.errors import RescoreError
from rescore.core.hypotheses import NO_WORD, Lattice, NbestLists
from rescore.core.vocabulary import Sentences, Vocabulary
from rescore.formats.kaldi.details import KaldiDetails, transition_ids, with_transition_ids
from rescore.formats.kaldi.lattice_writer import kaldi_lattice_writer
from rescore.formats.kaldi.symbols import SymbolTable
from rescore.formats.nbest.details import Alignment, LatticePath, LazyDetails
from rescore.formats.nbest.grouping import ListItems, whole_lists
from rescore.io.writers import Writer

_BLOCK_LATTICES = 500
_RANKED = re.compile(r"(.+)-[1-9][0-9]*")
_NO_IDS = np.empty(0, np.int32)
_END = np.array([NO_WORD], np.int32)


def lists_from_paths(lattice: Lattice, paths: Sentences) -> NbestLists:
    """One utterance's list. Each row of `paths` has the arcs from the start to the end."""
    arcs, starts = paths
    words = lattice.words.take(arcs)
    details = LazyDetails.of(lambda row: LatticePath(lattice, paths.row(row)), paths.size)
    return NbestLists(
        [lattice.key],
        lattice.vocabulary,
        np.array([0, paths.size], np.int64),
        Sentences(words, starts).keeping(words != NO_WORD),
        {name: row_sums(column.take(arcs), starts) for name, column in lattice.scores.items()},
        details,
        lattice.weights,
    )


def alignment_of(details: object) -> I32:
    """A hypothesis's transition-ids, if it has any."""
    if isinstance(details, LatticePath):
        return transition_ids(details.lattice, details.arcs).words
    if not isinstance(details, Alignment):
        return _NO_IDS
    try:
        return np.array(details.transition_ids.split(), np.int32)
    except (ValueError, OverflowError):
        raise RescoreError(
            "the ali table holds something that is no transition-id",
            "Write it again, or remove it.",
        ) from None


def own_labels(vocabulary: Vocabulary) -> I32 | None:
    """The words as Kaldi's labels, if they are those: they were read without a words.txt."""
    spellings = vocabulary.lines()
    if re.fullmatch(rb"(?:[0-9]{1,9}\n)++", spellings):
        return np.array(spellings.split(), np.int32)
    return None


def list_as_lattice(lists: NbestLists, utterance: int) -> Lattice:
    """A lattice with a path of its own for each hypothesis.

    A path that came from a lattice keeps its arcs, and its last arc takes any change of score.
    """
    first, last = lists.first_hypothesis[utterance : utterance + 2]
    return _lattice(lists, first, last, lists.keys[utterance])


def _chain(lists: NbestLists, hypothesis: int, details: object) -> tuple[I32, LatticePath | None]:
    """The words of a hypothesis's arcs, of which the last ends it, and the path that it was."""
    if isinstance(details, LatticePath) and details.lattice.vocabulary is lists.vocabulary:
        return details.lattice.words[details.arcs], details
    return np.concatenate([lists.sentences.row(hypothesis), _END]), None


def _lattice(lists: NbestLists, first: int, last: int, key: str) -> Lattice:
    details = [lists.details[it] if lists.details else None for it in range(first, last)]
    chains = [_chain(lists, *each) for each in enumerate(details, first)]
    words, starts = Sentences.of([words for words, _ in chains])
    paths = {chain: path for chain, (_, path) in enumerate(chains) if path}
    scores = {name: np.zeros(len(words)) for name in lists.scores}
    for name, column in scores.items():
        for chain, path in paths.items():
            if name in path.lattice.scores:
                column[starts[chain] : starts[chain + 1]] = path.lattice.scores[name][path.arcs]
        column[starts[1:] - 1] += lists.scores[name][first:last] - row_sums(column, starts)
    # Arc a leads to state a + 1, but a chain's first arc leaves state 0 and its last one ends.
    sources = np.arange(starts[-1], dtype=np.int32)
    targets = sources + 1
    sources[starts[:-1]], targets[starts[1:] - 1] = 0, starts[-1]
    lattice = Lattice.from_arcs(
        key,
        lists.vocabulary,
        states=int(starts[-1]),
        start=0,
        sources=sources,
        targets=targets,
        words=words,
        scores=scores,
        weights=lists.weights,
    )
    if len(paths) == len(chains) and all(it.lattice is paths[0].lattice for it in paths.values()):
        origins = paths[0].lattice.origins[np.concatenate([it.arcs for it in paths.values()])]
        return replace(lattice, origins=origins[lattice.origins], details=paths[0].lattice.details)
    if not any(isinstance(it, LatticePath | Alignment) for it in details):
        return lattice
    ids = Sentences.joined(
        [
            transition_ids(*path)
            if path
            else Sentences.of([alignment_of(each), *[_NO_IDS] * (len(row) - 1)])
            for (row, path), each in zip(chains, details, strict=True)
        ]
    )
    return with_transition_ids(lattice, ids) if len(ids.words) else lattice


def group_linear_lattices(items: Iterable[Lattice | RescoreError], file: object) -> ListItems:
    """Lists from lattices of one path each, keyed `utterance-N`."""
    return whole_lists(_as_runs(items), file)


def _as_runs(items: Iterable[Lattice | RescoreError]) -> ListItems:
    held: list[Lattice] = []
    for item in items:
        if isinstance(item, Lattice) and item.arcs >= item.states:
            item = RescoreError(
                "this lattice has more than one path, so it is no entry of a list",
                "Rescore it as a lattice, or draw lists with `rescore convert --nbest N`.",
                utterance=item.key,
            )
        if isinstance(item, RescoreError):
            item.utterance = item.utterance and _utterance(item.utterance)
            yield item
            continue
        if len(held) >= _BLOCK_LATTICES and _utterance(item.key) != _utterance(held[-1].key):
            yield _block(held)
            held = []
        held.append(item)
    if held:
        yield _block(held)


def _utterance(key: str) -> str:
    return ranked[1] if (ranked := _RANKED.fullmatch(key)) else key


def _block(lattices: list[Lattice]) -> NbestLists:
    runs = [(key, len(list(run))) for key, run in groupby(_utterance(it.key) for it in lattices)]
    paths = _PackedPaths(lattices)
    return NbestLists(
        [key for key, _ in runs],
        lattices[0].vocabulary,
        starts_of([size for _, size in runs]),
        paths.words.keeping(paths.words.words != NO_WORD),
        {name: row_sums(column, paths.words.starts) for name, column in paths.scores.items()},
        LazyDetails.of(paths, len(lattices)),
        lattices[0].weights,
    )


class _PackedPaths:
    """Kaldi's linear lattices in a few arrays, which are cheap to keep and to spool."""

    def __init__(self, lattices: list[Lattice]) -> None:
        self._first = first = lattices[0]
        self._keys = [it.key for it in lattices]
        self.words = Sentences.of([it.words for it in lattices])
        self.scores = {n: np.concatenate([it.scores[n] for it in lattices]) for n in first.scores}
        self._origins = Sentences.of([it.origins for it in lattices])
        self._details = {
            name: Sentences.of([getattr(it.details, name) for it in lattices])
            for name in ("pool", "begins", "counts", "labels")
        }

    def __call__(self, row: int) -> LatticePath:
        begin, end = self.words.starts[row : row + 2]
        states = np.arange(end - begin + 1, dtype=np.int32)
        lattice = replace(
            self._first,
            key=self._keys[row],
            first_arc=np.append(states, states[-1]),
            targets=states[1:],
            words=self.words.row(row),
            scores={name: column[begin:end] for name, column in self.scores.items()},
            origins=self._origins.row(row),
            details=None,
        )
        own: dict[str, Any] = {name: rows.row(row).copy() for name, rows in self._details.items()}
        details = replace(cast("KaldiDetails", self._first.details), original=lattice, **own)
        return LatticePath(replace(lattice, details=details), states[:-1])


@contextmanager
def kaldi_nbest_writer(target: str, symbols: SymbolTable | None) -> Iterator[Writer[NbestLists]]:
    def encode(lists: NbestLists) -> list[object]:
        labels = None if symbols else own_labels(lists.vocabulary)
        bounds = lists.first_hypothesis.tolist()
        lattices = (
            _lattice(lists, hypothesis, hypothesis + 1, f"{key}-{hypothesis - first + 1}")
            for key, first, last in zip(lists.keys, bounds, bounds[1:], strict=False)
            for hypothesis in range(first, last)
        )
        return [archive.encode(_labelled(lattice, labels)) for lattice in lattices]

    def write(entries: list[object]) -> None:
        for entry in entries:
            archive.write(entry)

    with kaldi_lattice_writer(target, symbols) as archive:
        yield Writer(encode, write)


def _labelled(lattice: Lattice, labels: I32 | None) -> Lattice:
    """A linear lattice whose words are written as the labels that they spell."""
    if labels is None:
        return lattice
    arcs = np.arange(lattice.arcs, dtype=np.int32)
    lattice = with_transition_ids(replace(lattice, origins=arcs), transition_ids(lattice, arcs))
    on_arcs = np.where(lattice.words == NO_WORD, np.int32(0), labels[lattice.words])
    return replace(lattice, details=replace(cast("KaldiDetails", lattice.details), labels=on_arcs))
