"""Reading JSON Lines: one hypothesis a line, or one utterance with its list.

Python's parser defines the result. A typed decoder, which is several times as fast, takes the
blocks in which every line is built as the first one is.
"""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np

from rescore.base.arrays import I64, rows_of, starts_of
from rescore.base.errors import RescoreError, quoted
from rescore.core.columns import ACOUSTIC
from rescore.formats.nbest.details import LazyDetails
from rescore.formats.nbest.fields import (
    ID_NAMES,
    LARGEST_SCORE,
    SAMPLE_ROWS,
    Layout,
    as_number,
    find_name,
    layout_of_records,
    required_name,
)
from rescore.formats.nbest.grouping import ListItems
from rescore.formats.nbest.json_records import (
    DECODER,
    Entries,
    Record,
    Route,
    Shape,
    as_text,
    completed,
    is_incomplete,
    is_mapping,
    is_number,
    is_pair,
    records_in,
)
from rescore.formats.nbest.named import Parser, opening_block, read_named
from rescore.formats.nbest.rows import BLOCK_BYTES, Rows
from rescore.formats.nbest.without_ids import ids_for
from rescore.formats.tables.cells import Cells, filled_lines
from rescore.io.source import Block, Source

_BAD_JSON = (ValueError, RecursionError)
_NEMO_ID = "audio_filepath"
"""Segments of one file differ in their `offset`."""
_NOT_SPACE = re.compile(r"\S")
Column = tuple[list[Any], list[int] | None]
"""The values on a route, and how many of them each line has if the route passes a list."""


class ColumnDecoder:
    """Raises ValueError or RecursionError for text that does not fit."""

    def __init__(self, example: Record, routes: Sequence[Sequence[Route]]) -> None:
        """`routes` has the choices for each column. The first that `example` has is taken."""
        self._routes = [next((r for r in rs if _leads_to_value(example, r)), ()) for rs in routes]
        if not all(self._routes):
            raise ValueError("the example lacks a field")
        self._exact, self._lenient = (
            msgspec.json.Decoder(_type_of(example, self._routes, exact)) for exact in (True, False)
        )

    def decode(self, text: bytes) -> tuple[list[Column], bool]:
        """The columns, and whether there are other fields."""
        try:
            records, others = self._exact.decode_lines(text), False
        except msgspec.ValidationError:
            records, others = self._lenient.decode_lines(text), True
        return [_column(records, route) for route in self._routes], others


@dataclass(frozen=True)
class RecordLayout:
    """Where a line has its id and its hypotheses, and what their fields mean."""

    shape: Shape
    key: str
    fields: Layout
    is_nemos: bool = False

    def key_of(self, record: Record) -> str | None:
        key = record.get(self.key)
        if self.key == _NEMO_ID and isinstance(key, str) and record.get("offset"):
            key += f"@{record['offset']}"
        return as_text(str(key) if type(key) is int else key)

    def decoder(self, example: Record) -> ColumnDecoder | None:
        routes = map(self.shape.routes, [self.fields.text, *self.fields.numbers])
        with suppress(*_BAD_JSON):
            return ColumnDecoder(example, [[(self.key,)], *routes])
        return None

    def kept(self, entries: Entries) -> list[Record]:
        spent = self.fields.spent - {self.fields.text}
        shared = {n: it for n, it in entries.shared.items() if n != self.key and n not in spent}
        kept = [shared | self.fields.own_fields(hypothesis) for hypothesis in entries.hypotheses]
        if not self.shape.listed:
            del kept[0][self.key]
        return kept


def read_jsonl(
    source: Source, jobs: int | None, ids: Source | None, weighted: frozenset[str]
) -> ListItems:
    return read_named(source, _blocks(source, ids), partial(_parser, source, weighted), jobs)


def _blocks(source: Source, ids: Source | None) -> Iterator[Block]:
    blocks = source.blocks(BLOCK_BYTES)
    first = opening_block(blocks)
    if first and _is_document(first.text):
        yield from _document_blocks(source, b"".join(b.text for b in chain([first], blocks)), ids)
    elif first:
        yield from chain([first], blocks)


def _is_document(text: bytes) -> bool:
    """Whether this is what `json.dump` writes of a list or a mapping, or lists to be counted."""
    line = text.lstrip().partition(b"\n")[0].strip()
    with suppress(*_BAD_JSON):
        record = DECODER.decode(line.decode())
        return not isinstance(record, dict) or is_mapping(record) or is_incomplete(record)
    return line.startswith(b"[") or line.endswith((b"{", b"[", b","))


def _document_blocks(source: Source, data: bytes, ids: Source | None) -> Iterator[Block]:
    """The documents' records as JSON Lines. Line 0 stands for no line."""
    text, position = data.decode().rstrip(), 0
    records: list[Any] = []
    try:
        while start := _NOT_SPACE.search(text, position):
            document, position = DECODER.raw_decode(text, start.start())
            records += records_in(document)
        if records and is_incomplete(records[0]):
            has_ids = find_name(records[0], ID_NAMES)
            keys = [None] * len(records) if has_ids else ids_for(source, len(records), ids)
            records = list(map(completed, records, keys))
        lines = list(map(json.dumps, records))
    except _BAD_JSON as error:
        raise _not_json(source, error, getattr(error, "lineno", None)) from None
    for first in range(0, len(lines), SAMPLE_ROWS):
        yield Block("\n".join([*lines[first : first + SAMPLE_ROWS], ""]).encode(), 0)


def _not_json(source: Source, error: Exception, line: int | None) -> RescoreError:
    reason = getattr(error, "msg", "too deep or too long").lower()
    return source.error(f"this is not JSON ({reason})", "Write it with json.dumps.", line=line)


def _records(source: Source, block: Block) -> Iterator[tuple[int | None, Record | RescoreError]]:
    for number, line in enumerate(block.text.split(b"\n"), block.line):
        place = number if block.line else None
        if not line.strip():
            continue
        try:
            record = DECODER.decode(line.decode())
        except _BAD_JSON as error:
            record = _not_json(source, error, place)
        if not isinstance(record, dict | RescoreError):
            record = source.error("this is no JSON object", "Write one on each line.", line=place)
        yield place, record


def _parser(source: Source, weighted: frozenset[str], first: Block) -> Parser:
    layout, example, hypotheses = sampled(source, first, weighted)
    decoder = layout.decoder(example)
    names = (*layout.fields.signs, *layout.fields.weight_fields)
    return Parser(
        layout.fields,
        {name: np.array([as_number(it.get(name)) for it in hypotheses]) for name in names},
        lambda block: decoded_rows(layout, decoder, block) or parsed_rows(source, layout, block),
        best_first=layout.is_nemos and layout.shape.listed in ("beams", "nbest"),
    )


def sampled(
    source: Source, block: Block, weighted: frozenset[str] = frozenset()
) -> tuple[RecordLayout, Record, list[Record]]:
    """The layout, and the first record and the first hypotheses, which showed it."""
    parsed = [record for _, record in islice(_records(source, block), SAMPLE_ROWS // 10)]
    records = [record for record in parsed if isinstance(record, dict)]
    if not records:
        raise next(error for error in parsed if isinstance(error, RescoreError))
    shape, is_nemos = Shape.of(records[0]), _is_nemos(records[0])
    key = _NEMO_ID if is_nemos else required_name(records[0], ID_NAMES)
    hypotheses: list[Record] = []
    for record in records:
        with suppress(ValueError):
            hypotheses += shape.entries({n: it for n, it in record.items() if n != key}).hypotheses
    hypotheses = hypotheses[:SAMPLE_ROWS] or [{"text": ""}]
    layout = RecordLayout(shape, key, layout_of_records(hypotheses, weighted), is_nemos)
    return layout, records[0], hypotheses


def _is_nemos(record: Record) -> bool:
    """NeMo keeps a manifest's other fields, such as an `id`. So do we, but we add `acoustic`."""
    predicts = any(name.startswith("pred_text") for name in record)
    return _NEMO_ID in record and predicts and ACOUSTIC not in record


def parsed_rows(source: Source, layout: RecordLayout, block: Block) -> Rows:
    keys: list[str] = []
    texts: list[str] = []
    kept: list[Record] = []
    numbers: dict[str, list[float]] = {name: [] for name in layout.fields.numbers}
    faults = []
    for line, record in _records(source, block):
        if isinstance(record, RescoreError):
            faults.append(record)
            continue
        key = layout.key_of(record)
        try:
            if key is None:
                raise ValueError(f"there is no id in {quoted(layout.key)}")
            entries = layout.shape.entries(record)
            words = [_text(layout.fields, hypothesis) for hypothesis in entries.hypotheses]
            scores = {name: _numbers(layout.fields, name, entries.hypotheses) for name in numbers}
        except ValueError as error:
            remedy = "Give each line the fields of the first."
            faults.append(source.error(str(error), remedy, line=line, utterance=key))
            continue
        keys += [key] * len(words)
        texts += words
        kept += layout.kept(entries)
        for name, values in scores.items():
            numbers[name] += values
    columns = {name: np.array(values, np.float64) for name, values in numbers.items()}
    details = LazyDetails.of(kept.__getitem__, len(kept)) if any(kept) else None
    return Rows(Cells.of(keys), Cells.of(texts), columns, details=details, faults=faults)


def _text(layout: Layout, hypothesis: Record) -> str:
    if (text := as_text(hypothesis.get(layout.text))) is None:
        raise ValueError(f"a hypothesis has no text in {quoted(layout.text)}")
    return text


def _numbers(layout: Layout, name: str, hypotheses: list[Record]) -> list[float]:
    numbers = [as_number(hypothesis.get(name)) for hypothesis in hypotheses]
    if name not in layout.needed:
        return numbers
    impossible = -layout.needed[name] * np.inf
    if not all(abs(number) < LARGEST_SCORE or number == impossible for number in numbers):
        raise ValueError(f"a hypothesis has no usable number in {quoted(name)}")
    return numbers


def decoded_rows(layout: RecordLayout, decoder: ColumnDecoder | None, block: Block) -> Rows | None:
    """What `parsed_rows` gives, or None if the block has anything unusual."""
    if decoder is None or (layout.key == _NEMO_ID and b'"offset"' in block.text):
        return None
    lines, _ = filled_lines(*block)
    try:
        ((ids, id_sizes), (words, sizes), *columns), others = decoder.decode(block.text)
        if id_sizes or not 0 < len(ids) == len(lines):
            return None
        keys = Cells.of(ids if isinstance(ids[0], str) else [f"{key:d}" for key in ids])
        texts = Cells.of(words)
        numbers = [np.fromiter(values, np.float64, len(values)) for values, _ in columns]
    except (*_BAD_JSON, TypeError, OverflowError):
        return None
    if bool(sizes) != bool(layout.shape.listed) or any(found != sizes for _, found in columns):
        return None
    if 0 in (sizes or ()) or not all((abs(column) < LARGEST_SCORE).all() for column in numbers):
        return None
    starts = starts_of(sizes) if sizes else np.arange(len(keys) + 1)
    details = LazyDetails.of(_KeptFields(layout, lines, starts), len(texts)) if others else None
    scores = dict(zip(layout.fields.numbers, numbers, strict=True))
    return Rows(keys[rows_of(starts)] if sizes else keys, texts, scores, details=details)


@dataclass
class _KeptFields:
    """Parses a row's line when asked. Line i has the rows `starts[i] : starts[i + 1]`."""

    layout: RecordLayout
    lines: Cells
    starts: I64
    latest: tuple[int, list[Record]] = (0, [])

    def __call__(self, row: int) -> Record | None:
        first, kept = self.latest
        if not 0 <= row - first < len(kept):
            line = int(self.starts.searchsorted(row, "right")) - 1
            try:
                entries = self.layout.shape.entries(DECODER.decode(self.lines.string(line)))
            except _BAD_JSON:
                cause = "a field is nested too deeply to be kept"
                raise RescoreError(cause, "Remove it from the lists.") from None
            self.latest = first, kept = int(self.starts[line]), self.layout.kept(entries)
        return kept[row - first] if row - first < len(kept) else None


def _leads_to_value(value: Any, route: Route) -> bool:
    if isinstance(value, list) and value:
        value = value[0]
    if isinstance(value, list) and is_pair(value):
        return route in (("text",), ("score",))
    if isinstance(value, dict):
        return bool(route) and route[0] in value and _leads_to_value(value[route[0]], route[1:])
    return not route and (isinstance(value, str) or is_number(value))


def _type_of(value: Any, routes: list[Route], exact: bool) -> Any:
    """The type of `value`, as far as `routes` lead into it."""
    fields: dict[str, Any]
    if isinstance(value, dict):
        onward = {name: [route[1:] for route in routes if route[0] == name] for name in value}
        fields = {n: _type_of(value[n], rest, exact) for n, rest in onward.items() if rest}
    elif not isinstance(value, list):
        return str if isinstance(value, str) else int | float
    elif is_pair(value):
        fields = {"score" if is_number(v) else "text": _type_of(v, [], exact) for v in value}
    else:
        return list[_type_of(value[0], routes, exact)]  # type: ignore[misc]
    return msgspec.defstruct(
        "Record",
        [(_attribute(name), kind) for name, kind in fields.items()],
        rename={_attribute(name): name for name in fields},
        array_like=isinstance(value, list),
        forbid_unknown_fields=exact or isinstance(value, list),
        gc=False,
    )


def _attribute(name: str) -> str:
    return f"field_{name.encode().hex()}"


def _column(values: list[Any], route: Route) -> Column:
    sizes = None
    for name in route:
        values = list(map(attrgetter(_attribute(name)), values))
        if values and isinstance(values[0], list):
            if sizes:
                raise ValueError("a list holds lists")
            sizes, values = list(map(len, values)), list(chain.from_iterable(values))
    return values, sizes
