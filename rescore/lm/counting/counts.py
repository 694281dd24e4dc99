"""The one count structure, which every n-gram estimator starts from, and counting into it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from rescore.base.arrays import F64, I32, U32, starts_of
from rescore.base.errors import RescoreError, UsageError
from rescore.base.progress import progress
from rescore.core.vocabulary import SENTENCE_END, SENTENCE_START, Sentences, Vocabulary
from rescore.formats.corpus.count_files import ListedCounts, count_lines
from rescore.io.output import open_output
from rescore.io.source import PathLike
from rescore.lm.counting.sorting import NgramSorter, Rows, tally
from rescore.lm.memory.workspace import GrowingArray, Workspace, accumulate, pieces
from rescore.lm.model import MARKERS
from rescore.lm.ngram.trie import HIGHEST_ORDER, ROOT, NgramTrie

_HIGHEST_COUNT = 2**32 - 1


@dataclass(frozen=True, eq=False)
class Counts:
    """How often each n-gram occurs. The trie holds every prefix and every suffix of each.

    A sentence is counted between one `<s>` and one `</s>`. `<s>` is never predicted, so its
    unigram has count 0, as has a word of the vocabulary that the text lacks, and a node that is
    only there as a context.

    What a node's count exceeds the counts of the nodes that have it as their suffix by is its
    own: the events whose whole context it is. So top-order n-grams, and those that begin with
    `<s>`, keep their corpus counts under Kneser-Ney and its kin, and the rest get tables.
    """

    vocabulary: Vocabulary
    trie: NgramTrie
    counts: U32

    def up_to(self, order: int) -> "Counts":
        """Without the higher orders. The arrays are shared."""
        trie, top = self.trie, self.trie.level(order)
        links = trie.words[: top.stop], trie.first_child[: top.start + 1], trie.suffixes[: top.stop]
        shorter = NgramTrie(trie.level_starts[: order + 2], *links)
        return Counts(self.vocabulary, shorter, self.counts[: top.stop])


class SentenceStore:
    """Collects blocks of sentences in arrays of the workspace."""

    def __init__(self, workspace: Workspace) -> None:
        self._words, self._starts = (
            GrowingArray(workspace, np.int32),
            GrowingArray(workspace, np.int64),
        )
        self._starts.resized(1)

    @property
    def sentences(self) -> Sentences:
        return Sentences(self._words.array, self._starts.array)

    def add(self, block: Sentences) -> None:
        self._starts.append(block.starts[1:] + len(self._words.array))
        self._words.append(block.words)


def write_count_file(counts: Counts, path: PathLike, jobs: int | None = None) -> None:
    """Every n-gram that occurs, order by order."""
    trie = counts.trie
    start, end = 1 + counts.vocabulary.ids([SENTENCE_START, SENTENCE_END])

    def lines(order: int, part: slice) -> bytes:
        numbers = counts.counts[part].astype(np.int64)
        if part.start <= start < part.stop:
            numbers[start - part.start] = counts.counts[end]
        seen = np.flatnonzero(numbers)
        ngrams = trie.rows(part.start, part.stop)[seen]
        return count_lines(counts.vocabulary, ngrams, numbers[seen])

    with open_output(path) as stream:
        for order in range(1, trie.order + 1):
            stream.writelines(Workspace(jobs).map(partial(lines, order), pieces(trie.level(order))))


def count_ngrams(
    sentences: Sentences,
    vocabulary: Vocabulary,
    order: int,
    *,
    listed: ListedCounts | None = None,
    jobs: int | None = None,
    memory: int | None = None,
) -> Counts:
    """Count each sentence between `<s>` and `</s>`, and add what count files have `listed`.

    No word may be UNKNOWN. With `memory`, in bytes, the large arrays lie in temporary files.
    """
    check_order(order)
    text, workspace = Rows(sentences, *vocabulary.ids(MARKERS).tolist()), Workspace(jobs, memory)
    if min(text.opening, text.closing) < 0:
        raise ValueError("the vocabulary lacks a sentence marker")
    texts = [text] if listed is None else [text, Rows(listed.ngrams)]
    sorter = NgramSorter(texts, len(vocabulary), order, workspace)
    from_text, from_files = GrowingArray(workspace, np.uint32), GrowingArray(workspace, np.float64)
    with progress("counting", order) as advance:
        for length in range(1, order + 1):
            if length > 1:
                sorter.extend()
            if listed is not None:
                nodes_at, size = sorter.nodes_at(), sorter.trie.size
                tally(nodes_at[: text.positions], from_text.resized(size))
                _add_listed(listed, length, nodes_at[text.positions :], from_files.resized(size))
            advance()
    if listed is not None:
        _raise_to_extensions(sorter.trie, from_files.array, workspace)
        counts = from_files.array
        counts += from_text.array
        counts[[ROOT, 1 + text.opening]] = 0
        if counts.max() > _HIGHEST_COUNT:
            raise RescoreError(f"a count is above {_HIGHEST_COUNT:,}", "Scale the counts down.")
        sorter.occurrences[:] = counts
    sorter.occurrences[1 + text.opening] = 0
    return Counts(vocabulary, sorter.trie, sorter.occurrences)


def count_rows(
    rows: I32, vocabulary: Vocabulary, *, jobs: int | None = None, memory: int | None = None
) -> Counts:
    """Count events, each a row of context and then word. Negative ids pad a shorter context."""
    order, workspace = rows.shape[1], Workspace(jobs, memory)
    check_order(order)
    store, parts = SentenceStore(workspace), pieces(slice(0, len(rows)))
    for part in parts:
        present = np.logical_and.accumulate(rows[part, ::-1] >= 0, axis=1)[:, ::-1]
        store.add(Sentences(rows[part][present], starts_of(present.sum(axis=1))))
    sorter = NgramSorter([Rows(store.sentences)], len(vocabulary), order, workspace)
    starts, counts = store.sentences.starts, GrowingArray(workspace, np.uint32)
    for length in range(1, order + 1):
        if length > 1:
            sorter.extend()
        counts.resized(sorter.trie.size)
        for part in parts:
            long_enough = part.start + np.flatnonzero(starts[1:][part] - starts[part] >= length)
            tally(sorter.nodes_at()[starts[long_enough + 1] + long_enough - length], counts.array)
    return Counts(vocabulary, sorter.trie, counts.array)


def check_order(order: int) -> None:
    if not 1 <= order <= HIGHEST_ORDER:
        raise UsageError(f"--order cannot be {order}", f"Give 1 to {HIGHEST_ORDER}.")


def _add_listed(listed: ListedCounts, length: int, nodes_at: I32, counts: F64) -> None:
    starts = listed.ngrams.starts
    for part in pieces(slice(0, len(listed.counts))):
        rows = part.start + np.flatnonzero(starts[1:][part] - starts[part] == length)
        accumulate(counts, 0, nodes_at[starts[rows] + rows], listed.counts[rows])


def _raise_to_extensions(trie: NgramTrie, counts: F64, workspace: Workspace) -> None:
    """An n-gram occurs at least as often as those that end in it, whatever a file leaves out."""
    for order in range(trie.order, 1, -1):
        level = trie.level(order)
        for window in workspace.windows(trie.level(order - 1), 8):
            sums = np.zeros(window.stop - window.start)
            accumulate(sums, window.start, trie.suffixes[level], counts[level])
            np.maximum(counts[window], sums, out=counts[window])
