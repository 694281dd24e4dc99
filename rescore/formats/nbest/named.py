"""What the readers of JSON and of tables share: from fields with names to score columns."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from rescore.base.arrays import F64, rows_of
from rescore.base.errors import RescoreError, log, quoted
from rescore.base.threads import ordered_map, thread_count
from rescore.core.columns import ACOUSTIC
from rescore.core.hypotheses import NbestLists
from rescore.core.weights import Weights
from rescore.formats.nbest.fields import LARGEST_SCORE, Layout, token_count
from rescore.formats.nbest.grouping import ListItems
from rescore.formats.nbest.rows import Rows, lists_from_rows
from rescore.io.source import Block, Source


class Parser(NamedTuple):
    """What a reader has made of a file's first block."""

    layout: Layout
    sample: Mapping[str, F64]
    """The numbers in the first rows, by field."""
    rows: Callable[[Block], Rows]
    """The scores of these rows are named as the fields are, and have the fields' signs."""
    keyed: Callable[[Iterable[Rows]], Iterable[Rows]] = iter
    """Gives ids to rows that have none."""
    best_first: bool = False
    """The recogniser chose each list's first hypothesis, whatever the scores say."""


def opening_block(blocks: Iterator[Block]) -> Block | None:
    """Enough text to judge a file by: a last line without a newline comes in a block of its own."""
    first = next((block for block in blocks if not block.text.isspace()), None)
    return first and Block(first.text + next(blocks, Block(b"", 0)).text, first.line)


def read_named(
    source: Source, blocks: Iterator[Block], parser_for: Callable[[Block], Parser], jobs: int | None
) -> ListItems:
    if not (first := opening_block(blocks)):
        yield from lists_from_rows([], source, jobs=jobs)
        return
    try:
        layout, sample, parse, keyed, best_first = parser_for(first)
        weights = layout.weights({name: sample[name][0] for name in layout.weight_fields})
    except RescoreError as error:
        error.file = error.file or str(source)
        raise
    if layout.terms and (notice := layout.notice()):
        log.info(f"{source}: {notice}")
    for warning in layout.warnings({name: sample[name].tolist() for name in layout.signs}):
        log.warning(f"{source}: {warning}")
    # Looking words up is the other half of reading, and gets the other threads.
    batches = ordered_map(parse, chain([first], blocks), max(1, thread_count(jobs) // 2))
    if layout.total:
        batches = map(partial(_with_finite, layout.total.field), batches)
    for item in lists_from_rows(keyed(batches), source, jobs=jobs):
        if isinstance(item, RescoreError):
            yield item
        elif not len(item.vocabulary) and item.sentences.size > 1:
            remedy = "Check that this is the field with the words, and name that one 'text'."
            raise source.error(f"{quoted(layout.text)} is empty in every hypothesis", remedy)
        else:
            lists = _with_columns(item, layout, weights)
            lists = _with_first_on_top(lists) if best_first else lists
            own = [item.scores[name][item.first_hypothesis[:-1]] for name in layout.list_weights]
            yield from _by_weights(lists, *own) if own else [lists]


def _with_finite(total: str, rows: Rows) -> Rows:
    """A total is no score, so a hypothesis that lacks it must not be dropped as impossible."""
    np.nan_to_num(rows.scores[total], False, LARGEST_SCORE, LARGEST_SCORE, LARGEST_SCORE)
    return rows


def _by_weights(lists: NbestLists, lm_weights: F64, penalties: F64) -> Iterator[NbestLists]:
    """Each run of lists that have the same weights, with those."""
    differ = (np.diff(lm_weights) != 0) | (np.diff(penalties) != 0)
    cuts = [0, *(np.flatnonzero(differ) + 1).tolist(), len(lists.keys)]
    for begin, end in pairwise(cuts):
        own = lists.weights.changed(
            lm_weight=float(lm_weights[begin]), word_penalty=float(penalties[begin])
        )
        yield (lists.part(begin, end) if len(cuts) > 2 else lists).changed(weights=own)


def _with_first_on_top(lists: NbestLists) -> NbestLists:
    """NeMo's transducers rank by score per token, but write the sum, and not the tokens."""
    scores, firsts = lists.scores[ACOUSTIC].copy(), lists.first_hypothesis[:-1]
    scores[firsts] = np.maximum.reduceat(scores, firsts)
    return replace(lists, scores={**lists.scores, ACOUSTIC: scores})


def _with_columns(lists: NbestLists, layout: Layout, weights: Weights) -> NbestLists:
    columns = {} if layout.terms else {ACOUSTIC: np.zeros(lists.sentences.size)}
    for field, column, factor in layout.terms:
        columns[column] = columns.get(column, 0) + factor * lists.scores[field]
    if layout.are_means:
        owners = rows_of(lists.first_hypothesis)
        best = np.lexsort((-columns[ACOUSTIC], owners))[lists.first_hypothesis[:-1]]
        texts = lists.vocabulary.decode(lists.sentences.take(best)).decode().split("\n")
        columns[ACOUSTIC] *= np.array(list(map(token_count, texts)))[owners]
    stated, means = layout.states_weights, layout.are_means
    total = lists.scores[layout.total.field] if layout.total else None
    implied = layout.implied(columns, total, lists.sentences.lengths)
    lists = lists.changed(implied=implied, unscored=not layout.terms)
    return replace(lists, scores=columns, weights=weights, weights_stated=stated, were_means=means)
