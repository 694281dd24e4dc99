"""Reading lists from a table, as programs and spreadsheets save it: one hypothesis a line."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from rescore.base.arrays import F64, I64, ranges
from rescore.base.errors import counted, log, quoted
from rescore.formats.nbest.details import LazyDetails
from rescore.formats.nbest.fields import (
    ID_NAMES,
    SAMPLE_ROWS,
    TEXT_NAMES,
    Layout,
    find_name,
    layout_of,
    required_name,
)
from rescore.formats.nbest.grouping import ListItems
from rescore.formats.nbest.named import Parser, opening_block, read_named
from rescore.formats.nbest.recognition import first_lines
from rescore.formats.nbest.rows import BLOCK_BYTES, Rows, score_faults
from rescore.formats.nbest.without_ids import cut_into_lists
from rescore.formats.tables.cells import Cells, filled_lines
from rescore.formats.tables.delimited import (
    DELIMITERS,
    cells_of,
    decimal_marks,
    in_whole_rows,
    read_numbers,
    readings,
    rows_over_several_lines,
    tabbed,
)
from rescore.io.source import Block, Source
from rescore.io.spreadsheet import from_text

MOST_COLUMNS = 1000
_TITLE_LINES = 50
_NUMBER = re.compile(r"[-+]?inf|tensor\(.*\)", re.IGNORECASE)
_SUMMARY = re.compile(r"(((grand|sub) ?)?totals?|sum|mean|average|avg|count):?|```", re.IGNORECASE)


@dataclass(frozen=True)
class _Table:
    delimiter: str
    names: list[str]
    header: bytes | None
    key: str | None
    fields: Layout
    marks: Mapping[str, str | None]
    """Each column's decimal mark."""


def table_format(text_head: bytes) -> str | None:
    start = _start(text_head)
    return start and ("tsv" if start[0] == "\t" else "csv")


def _start(text_head: bytes) -> tuple[str, int] | None:
    """The delimiter, and the number of lines above a header with usual names or the first row."""
    if not (lines := first_lines(text_head)):
        return None
    for delimiter in DELIMITERS:
        if _is_header(cells_of(lines[0], delimiter)):
            return delimiter, 0
    for place, line in enumerate(text_head.split(b"\n", _TITLE_LINES)[:_TITLE_LINES]):
        for delimiter in DELIMITERS:
            if _is_header(cells_of(line[:4096], delimiter)) and not _are_rows(lines[:1], delimiter):
                return delimiter, place
    for delimiter in "\t;,":
        names = cells_of(lines[0], delimiter)
        named = find_name(names, (*ID_NAMES, *TEXT_NAMES)) and not any(map(_is_number, names))
        if (named and len(names) > 2) or _are_rows(lines[:8], delimiter, titled=True):
            return delimiter, 0
    return None


def _is_header(names: list[str]) -> bool:
    has_both = find_name(names, ID_NAMES) and find_name(names, TEXT_NAMES)
    return bool(has_both) and not any(map(_is_number, names))


def _are_rows(lines: list[bytes], delimiter: str, *, titled: bool = False) -> bool:
    """Whether `lines` hold words and a number. If `titled`, the first may be a header."""
    rows = [cells_of(line, delimiter) for line in lines]
    kinds = [list(map(_is_number, row[1:])) for row in rows]
    body = kinds[titled:] or kinds
    if len(rows[0]) == 2:  # NeMo's beams
        are_beams = any(" " in row[0] for row in rows) or all(row[-1][:1] == "-" for row in rows)
        return titled and delimiter == "\t" and are_beams and all(kind == [True] for kind in body)
    alike = len(rows[-1]) >= len(rows[0]) - 1 > 0 and " " not in rows[0][0] * (delimiter != "\t")
    return alike and all(map(any, body)) and not all(map(all, kinds))


def _is_number(cell: str) -> bool:
    return bool(readings(cell) or _NUMBER.fullmatch(cell))


def read_tsv(
    source: Source, jobs: int | None, ids: Source | None, weighted: frozenset[str]
) -> ListItems:
    delimiter, above = _start(source.text_head()) or ("\t", 0)
    parser_for = partial(_parser, source, delimiter, ids, weighted)
    return read_named(source, in_whole_rows(_blocks(source, above)), parser_for, jobs)


def _blocks(source: Source, above: int) -> Iterator[Block]:
    """The text without its first `above` lines."""
    blocks = source.blocks(BLOCK_BYTES)
    if above and (first := opening_block(blocks)):
        log.info(f"{source}: the header is on line {above + 1}; what is above it is left out")
        yield Block(first.text.split(b"\n", above + 1 - first.line)[-1], above + 1)
    yield from blocks


def _parser(
    source: Source, delimiter: str, ids: Source | None, weighted: frozenset[str], block: Block
) -> Parser:
    block = Block(tabbed(block.text, delimiter), block.line)
    lines = filled_lines(*block)[0][:SAMPLE_ROWS]
    first = "".join(lines[:1].strings())
    names = [from_text(name.strip()) for name in first.split("\t")]
    if not 2 <= len(names) <= MOST_COLUMNS:
        raise source.error(
            f"the first line does not have 2 to {MOST_COLUMNS} columns",
            "Separate the columns with tabs, commas or semicolons.",
        )
    header = None if any(map(_is_number, names)) else first.encode().strip()
    if header is None:
        names = _guessed_names(source, lines, len(names))
    elif twice := next((name for name in names if name and names.count(name) > 1), None):
        raise source.error(f"the header has {quoted(twice)} twice", "Rename one of them.")
    text = required_name(names, TEXT_NAMES)
    only_beams = len(names) - names.count("") == 2
    key = find_name(names, ID_NAMES) if only_beams else required_name(names, ID_NAMES)
    lines, places = _body(block, header)
    columns = _columns(lines[: SAMPLE_ROWS - bool(header)], names)
    rows = _hypothesis_rows(columns, key, text)
    others = {name: cells[rows] for name, cells in columns.items() if name not in (key, text)}
    found = {name: decimal_marks(cells) for name, cells in others.items()}
    usual = set().union(*found.values()) or ({","} if delimiter == ";" else set())
    marks = {name: _only(found[name] or usual) for name in others}
    sample = {name: read_numbers(cells, marks[name] or ".") for name, cells in others.items()}
    numbers = tuple(name for name, it in sample.items() if 2 * np.isnan(it).sum() < len(it))
    fields = layout_of((text, *others) if len(rows) else (text,), numbers, weighted)
    for name in fields.signs:
        unsure = np.isnan(read_numbers(others[name], marks[name])) & ~np.isnan(sample[name])
        for row in np.flatnonzero(unsure).tolist():
            raise source.error(
                f"the comma in {quoted(others[name].string(row))} may mark decimals or thousands",
                "Save the table with decimal points.",
                line=int(places[rows[row]]),
            )
    parse = partial(_rows, source, _Table(delimiter, names, header, key, fields, marks))
    if key is None:
        return Parser(
            fields, sample, parse, partial(cut_into_lists, source, ids, fields), not header
        )
    return Parser(fields, sample, parse)


def _only(marks: set[str]) -> str | None:
    return min(marks) if len(marks) == 1 else None


def _guessed_names(source: Source, lines: Cells, count: int) -> list[str]:
    """Without a header: the id, then the text, one score and perhaps a rank, in any order."""
    keys, *others = _columns(lines, list(map(str, range(count)))).values()
    names = ["id"]
    for cells in others:
        numbers = read_numbers(cells, _only(decimal_marks(cells)) or ".")
        if not cells.lengths.any():
            names.append("")
        elif 2 * np.isnan(numbers).sum() >= len(numbers):
            names.append("text")
        else:
            whole = (numbers >= 0).all() and (numbers == np.floor(numbers)).all()
            names.append("rank" if whole and _counts(numbers, keys.strings()) else "score")
    if names[1:] == ["score", *[""] * (count - 2)]:
        names[0] = "text"
    if len(set(names) - {""}) + names.count("") < count or not {"text", "score"} <= set(names):
        raise source.error(
            "there is no header row, and the columns are not just an id, a text and one score",
            "Add a first line that names them, such as: id, text, acoustic, lm.",
        )
    return names


def _counts(values: F64, keys: list[str]) -> bool:
    """Whether `values` number the hypotheses of each utterance, or are the same for them all."""
    starts = np.flatnonzero([True, *map(str.__ne__, keys, keys[1:])])
    sizes = np.diff(starts, append=len(values))
    with np.errstate(all="ignore"):
        steps = values - np.repeat(values[starts], sizes)
    counting = np.array_equal(steps, ranges(np.zeros_like(sizes), sizes))
    return bool(sizes.max() > 1 and (counting or not steps.any()))


def _columns(lines: Cells, names: list[str]) -> dict[str, Cells]:
    columns = zip(names, lines.cut_at_tabs(len(names)), strict=True)
    return {name: cells.rewritten(b"'", from_text) for name, cells in columns}


def _body(block: Block, header: bytes | None) -> tuple[Cells, I64]:
    """The lines that hold a hypothesis, and their numbers. Joined files have a header each."""
    lines = Cells.lines(block.text)
    trimmed, headers = lines.trimmed(), Cells.repeated(header or b"", len(lines))
    wanted = np.flatnonzero((trimmed.lengths > 0) & ~trimmed.equal_to(headers))
    return lines[wanted], wanted + block.line


def _hypothesis_rows(columns: Mapping[str, Cells], key: str | None, text: str) -> I64:
    """The rows but those of totals or units, which lack an id or a text."""
    rows = np.arange(len(columns[text]))
    if key is None:
        return rows
    lacking = np.flatnonzero((columns[key].lengths == 0) | (columns[text].lengths == 0))
    cells = zip(*(cells[lacking].strings() for cells in columns.values()), strict=True)
    named = (dict(zip(columns, row, strict=True)) for row in cells)
    return np.delete(rows, lacking[np.array([_is_summary(it, key, text) for it in named], bool)])


def _is_summary(row: dict[str, str], key: str, text: str) -> bool:
    label = row[key] or row[text] or next(iter(row.values()))
    return bool(_SUMMARY.fullmatch(label)) or not (row[key] or any(map(_is_number, row.values())))


def _refuse_stray_quotes(source: Source, table: _Table, block: Block) -> None:
    """A quote that opens one text and another that closes a later one look like one cell."""

    def is_row(line: bytes) -> bool:
        cells = cells_of(line, table.delimiter)
        named = dict(zip(table.names, cells, strict=False))
        scores = (named[name] for name in table.fields.signs)
        return len(cells) == len(table.names) and all(map(_is_number, scores))

    for line, first, last in rows_over_several_lines(block, table.delimiter):
        if is_row(first) and is_row(last):
            raise source.error(
                "a quote here is closed only in a later line, which looks like a row of its own",
                'If the quotes belong to the text, quote those cells and double their quotes: "".',
                line=line,
            )


def _rows(source: Source, layout: _Table, block: Block) -> Rows:
    lines, places = _body(Block(tabbed(block.text, layout.delimiter), block.line), layout.header)
    if b'"' in block.text and len(lines) < block.text.count(b"\n"):
        _refuse_stray_quotes(source, layout, block)
    # With tabs, the last column takes the rest of a line. A comma there may be the text's own.
    columns = _columns(lines, layout.names + ["\t"] * (layout.delimiter != "\t"))
    if len(rows := _hypothesis_rows(columns, layout.key, layout.fields.text)) < len(lines):
        first = np.delete(places, rows)[0]
        count = counted(len(lines) - len(rows), "row")
        log.info(f"{source}: left out {count} of totals or units, from line {first}")
        columns, places = {name: cells[rows] for name, cells in columns.items()}, places[rows]
    texts, nothing = columns.pop(layout.fields.text), Cells.repeated(b"", len(places))
    keys, surplus = columns.pop(layout.key or "\n", nothing), columns.pop("\t", nothing)
    faults = [
        source.error(
            f"this row has more than {len(layout.names)} cells",
            f"Put quotes around a cell that holds {layout.delimiter!r}.",
            line=int(places[row]),
            utterance=keys.string(row) or None,
        )
        for row in np.flatnonzero(surplus.lengths).tolist()
    ]
    scores = {
        name: read_numbers(columns[name], layout.marks[name]) for name in layout.fields.numbers
    }
    for name, sign in layout.fields.needed.items():
        faults += score_faults(name, sign * scores[name], columns[name], keys, source, places)
    kept = {
        name: cells
        for name, cells in columns.items()
        if name not in layout.fields.spent and (name or cells.lengths.any())
    }
    details = LazyDetails.of(partial(_fields, kept), len(keys)) if kept else None
    return Rows(keys, texts, scores, details=details, faults=faults)


def _fields(kept: Mapping[str, Cells], row: int) -> dict[str, object]:
    return {name: cells.string(row) for name, cells in kept.items()}
