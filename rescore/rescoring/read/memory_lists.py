"""N-best lists that a program hands over as dictionaries.

One short list is read in plain Python, because arrays would cost more than its scoring does.
"""

import math
from array import array
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, chain, groupby, islice
from operator import add
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rescore.base.arrays import I64
from rescore.base.errors import RescoreError, quoted, warn_once
from rescore.core.columns import ACOUSTIC
from rescore.core.hypotheses import NbestLists
from rescore.core.vocabulary import SENTENCE_END, SENTENCE_START, Vocabulary, split_words
from rescore.core.weights import Weights
from rescore.formats.nbest.fields import (
    LARGEST_SCORE,
    SAMPLE_ROWS,
    Layout,
    as_number,
    is_score_value,
    layout_of,
    layout_of_records,
    token_count,
)
from rescore.formats.nbest.json_records import SCORES, as_record, as_text
from rescore.formats.nbest.rows import usual_form

ListsInMemory: TypeAlias = Mapping[str, Sequence[Mapping[str, Any]]]
"""For each utterance its hypotheses, with fields as in JSON."""
_BLOCK_UTTERANCES = 500
_MARKERS = SENTENCE_START, SENTENCE_END
_REMEDY = 'Give each as {"text": "some words", "score": -3.2}.'


class PlainList(NamedTuple):
    """One utterance's hypotheses, checked."""

    layout: Layout
    records: Sequence[Mapping[str, Any]]
    """As they were given; `layout.own_fields` takes one."""
    texts: list[str]
    """In their usual form, without sentence markers, line breaks or zero bytes."""
    scores: dict[str, list[float]]
    """By column: finite natural logarithms."""
    own_weights: dict[str, float]
    """The layout's `list_weights`."""

    @property
    def weights(self) -> Weights:
        return self.layout.weights(self.records[0])

    def as_written(self, indices: I64 | None) -> list[str]:
        """The texts, or those with `indices`."""
        given = [record[self.layout.text] for record in self.records]
        texts = [it if isinstance(it, str) else self.texts[row] for row, it in enumerate(given)]
        return texts if indices is None else [texts[index] for index in indices.tolist()]


def read_list(
    hypotheses: Sequence[Any], weighted: frozenset[str] = frozenset(), layout: Layout | None = None
) -> PlainList:
    """`weighted` are the columns to which the user gave a weight. A fault is raised."""
    if not len(hypotheses):
        raise RescoreError("there are no hypotheses", _REMEDY)
    records = _as_records(hypotheses)
    layout = layout or _layout(records, weighted)
    texts = _texts(records, layout.text)
    scores: dict[str, list[float]] = {}
    for field, column, factor in layout.terms:
        values = _numbers(records, field)
        values = values if factor == 1 else [factor * value for value in values]
        scores[column] = list(map(add, scores[column], values)) if column in scores else values
    if not scores:
        raise RescoreError("a hypothesis has no finite 'score'", _REMEDY)
    if layout.are_means:
        means = scores[ACOUSTIC]
        tokens = token_count(texts[means.index(max(means))])
        scores[ACOUSTIC] = [mean * tokens for mean in means]
    own = {name: _numbers(records[:1], name)[0] for name in layout.list_weights}
    return PlainList(layout, records, texts, scores, own)


def lists_from_memory(
    lists: ListsInMemory, weighted: frozenset[str] = frozenset()
) -> Iterator[NbestLists | RescoreError]:
    """As in a file, the first hypotheses show the layout of all."""
    sample = list(map(as_record, islice(chain.from_iterable(lists.values()), SAMPLE_ROWS)))
    layout = layout_of_records(sample or [{"text": ""}], weighted)
    weights = layout.weights(sample[0] if sample else {})
    values = {name: [as_number(record.get(name)) for record in sample] for name in layout.signs}
    for warning in layout.warnings(values) if layout.terms else ():
        warn_once("%s", warning)
    vocabulary, utterances = Vocabulary(), iter(lists.items())
    while block := list(islice(utterances, _BLOCK_UTTERANCES)):
        usable = {}
        for key, hypotheses in block:
            try:
                usable[str(key)] = read_list(hypotheses, layout=layout)
            except RescoreError as error:
                error.utterance = str(key)
                yield error
        for own, alike in groupby(usable.items(), lambda it: it[1].own_weights):
            yield as_arrays(dict(alike), vocabulary, weights.changed(**own))


def as_arrays(
    lists: Mapping[str, PlainList], vocabulary: Vocabulary, weights: Weights
) -> NbestLists:
    """For lists that have one layout. Their words are added to `vocabulary`."""
    parts = list(lists.values())
    layout, records = parts[0].layout, [record for part in parts for record in part.records]
    text = "".join("\n".join(part.texts) + "\n" for part in parts)
    lists_read = NbestLists(
        list(lists),
        vocabulary,
        np.array([0, *accumulate([len(part.texts) for part in parts])]),
        vocabulary.encode(text.encode(), add=True),
        {name: np.array([x for it in parts for x in it.scores[name]]) for name in parts[0].scores},
        list(map(layout.own_fields, records)),
        weights,
        weights_stated=layout.states_weights,
        were_means=layout.are_means,
    )
    if len(layout.terms) == 1:
        return lists_read
    total = layout.total and np.array([as_number(it.get(layout.total.field)) for it in records])
    implied = layout.implied(lists_read.scores, total, lists_read.sentences.lengths)
    return lists_read.changed(implied=implied)


def _as_records(hypotheses: Sequence[Any]) -> Sequence[Mapping[str, Any]]:
    if set(map(type, hypotheses)) == {dict} and SCORES not in hypotheses[0]:
        return hypotheses
    return list(map(as_record, hypotheses))


def _layout(records: Sequence[Mapping[str, Any]], weighted: frozenset[str]) -> Layout:
    """Hypotheses are nearly always alike, and then the first can stand for all."""
    first = records[0]
    is_alike = sum(map(len, records)) == len(first) * len(records)
    numbers = []
    for name, value in first.items():
        if value is None or (isinstance(value, float) and math.isnan(value)):
            is_alike = False
        elif type(value) in (float, int) or is_score_value(name, value):
            numbers.append(name)
    if is_alike:
        return layout_of(tuple(first), tuple(numbers), weighted)
    return layout_of_records(records, weighted)


def _texts(records: Sequence[Mapping[str, Any]], field: str) -> list[str]:
    texts: list[Any] = [record.get(field) for record in records]
    try:
        joined = " ".join(texts)
        joined.encode()
        is_usual = "\n" not in joined and "\0" not in joined and "s>" not in joined
        if is_usual and usual_form(joined) is joined:
            return texts
    except (TypeError, UnicodeEncodeError):
        pass
    return [_checked_text(text, field) for text in texts]


def _checked_text(value: object, field: str) -> str:
    if (text := as_text(value)) is None:
        found = "a zero byte or half a surrogate pair" if isinstance(value, str) else "no text"
        raise RescoreError(f"a hypothesis has {found} in {quoted(field)}", _REMEDY)
    return " ".join(word for word in split_words(usual_form(text)) if word not in _MARKERS)


def _numbers(records: Sequence[Mapping[str, Any]], field: str) -> list[float]:
    given: list[Any] = [record.get(field) for record in records]
    try:
        values = array("d", given).tolist()
    except (TypeError, ValueError, OverflowError):
        values = list(map(as_number, given))
    if not sum(map(abs, values)) < LARGEST_SCORE:
        raise RescoreError(f"a hypothesis has no finite {quoted(field)}", _REMEDY)
    return values
