"""Glossaries as people and other tools keep them, or as Python data."""

import json
import os
import re
from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

from rescore.base.errors import UsageError, log, quoted
from rescore.formats.tables.delimited import cells_of, tabbed
from rescore.glossary.terms import Glossary, matching_form
from rescore.io.source import PathLike, Source
from rescore.text.spoken import spoken

Phrases: TypeAlias = PathLike | Collection[str] | Mapping[str, float]
"""A file, or the terms, or the factor of each."""
PhrasesById: TypeAlias = PathLike | Mapping[str, Collection[str]]
_Row: TypeAlias = tuple[int | None, list[str]]

LARGEST_FACTOR = 1000
_LONGEST_TERM = 12
_FUNASR_WEIGHT, _SHERPA_SCORE = 20, 1.5
"""What is usual in those tools' files, and so counts as the factor 1."""
_TERM = re.compile(
    r"(?i)(hot.?|key.?)?(term|word|phrase|name)s?|text|content|value|entry|glossary|written( form)?"
)
_FACTOR = re.compile(r"(?i)factor|weight|boost")
_SPOKEN = re.compile(r"(?i)spoken.*|sounds.?like|said( as)?|pronunciations?|pronounced.*")
_NUMBER = r"[-+−]?\d+(?:[.,]\d+)?"
_SCORED = re.compile(rf"(.*[^\d\s]|.*\S(?=\s))\s*:\s*({_NUMBER})")
_WEIGHTED = re.compile(r"(.*\S)\s+(\d\d?|100)")
_SUSPECT = re.compile(r"\S[,;]\s*\S.*[,;]|(?:[,;=]| )\s*-?\d+\.\d+$|[,;=]\s*-?\d+$")


class _Entry(NamedTuple):
    written: str
    factor: float = 1.0
    spoken: Collection[str] = ()


def read_hotwords(
    common: Phrases | None, by_id: PhrasesById | None = None, encoding: str | None = None
) -> Glossary:
    """A term that is listed again counts once, with the last factor that was given for it."""

    def terms(phrases: Iterable[str]) -> list[str]:
        try:
            tidy = [
                " ".join(it.split()) for it in ([phrases] if isinstance(phrases, str) else phrases)
            ]
        except AttributeError:
            raise UsageError("a hot word is not text", "Give a list of strings.") from None
        forms = matching_form("\n".join(tidy)).split("\n") if tidy else []
        if forms != tidy:
            written.update(it for it in zip(forms, tidy, strict=True) if it[0] != it[1])
        return forms

    written: dict[str, str] = {}
    said: dict[str, list[str]] = {}
    entries: list[_Entry] = []
    if isinstance(common, str | os.PathLike):
        entries = _term_file(Source(common, encoding))
    elif isinstance(common, Mapping):
        entries = [_Entry(term, _checked(term, factor)) for term, factor in common.items()]
    elif common is not None:
        entries = list(map(_Entry, common))
    forms = terms(it.written for it in entries)
    factors = dict.fromkeys(filter(None, forms), 1.0)
    for form, entry in zip(forms, entries, strict=True):
        if form and entry.factor != 1:
            factors[form] = entry.factor
        if entry.spoken:
            said.setdefault(form, []).extend(
                matching_form(" ".join(it.split())) for it in entry.spoken
            )
    if isinstance(by_id, str | os.PathLike):
        by_id = _keyed_file(Source(by_id, encoding))
    lists = {
        str(key): [form for form in dict.fromkeys(terms(phrases)) if form and form not in factors]
        for key, phrases in (by_id or {}).items()
    }
    return Glossary(factors, lists, written, said)


def _checked(term: str, factor: object) -> float:
    if isinstance(factor, Real) and abs(float(factor)) <= LARGEST_FACTOR:
        return float(factor)
    cause = f"the factor of the hot word {quoted(term)} is {factor!r}"
    raise UsageError(cause, f"Give a number within ±{LARGEST_FACTOR}.")


def _term_file(source: Source) -> list[_Entry]:
    text = source.text()
    lines = _lines(text)
    if (data := _json(text.decode())) is not None:
        entries = _from_json(data, source)
    elif delimiter := _delimiter(source, [line for _, line in lines]):
        rows = [
            (n, [it.strip() for it in row.split("\t")])
            for n, row in _lines(tabbed(text, delimiter))
        ]
        entries = _from_table([it for it in rows if any(it[1])], source, strict=delimiter == "\t")
    else:
        entries = _from_lines([(n, cells_of(it.encode(), "\t")[0]) for n, it in lines], source)
    if not any(
        re.search(r"[^\W_]", it.written) and len(it.written.split()) <= _LONGEST_TERM
        for it in entries
    ):
        log.warning("%s lists no hot words that could match. Give each term a line.", source)
    return entries


def _lines(text: bytes) -> list[tuple[int, str]]:
    lines = enumerate(text.decode().split("\n"), 1)
    return [(n, line.rstrip()) for n, line in lines if line.strip() and not line.startswith("# ")]


def _json(text: str) -> Any:
    try:
        return json.loads(text) if text.lstrip().startswith(("[", "{")) else None
    except (ValueError, RecursionError):
        return None


def _from_json(data: Any, source: Source) -> list[_Entry]:
    if (
        isinstance(data, dict)
        and len(data) == 1
        and isinstance(inner := next(iter(data.values())), list)
    ):
        data = inner
    if isinstance(data, dict) and all(isinstance(it, int | float) for it in data.values()):
        return [_Entry(term, _factor(str(it), source, None)) for term, it in data.items()]
    if isinstance(data, list) and all(isinstance(it, str) for it in data):
        return list(map(_Entry, data))
    if isinstance(data, list) and all(isinstance(it, dict) for it in data):
        names = list(dict.fromkeys(name for it in data for name in it))
        cells = ([it.get(name) or "" for name in names] for it in data)
        rows = [
            [";".join(map(str, it)) if isinstance(it, list) else str(it) for it in row]
            for row in cells
        ]
        if any(map(_TERM.fullmatch, names)):
            return _from_table([(None, row) for row in (names, *rows)], source, strict=False)
    remedy = 'Give a list such as ["kettle"]. A list for each utterance goes in --hotwords-by-id.'
    raise source.error("this JSON is no list of terms", remedy)


def _delimiter(source: Source, lines: list[str]) -> str:
    """Of a table. In other files a comma belongs to its term."""
    if any("\t" in line.strip() for line in lines):
        return "\t"
    head = lines[0] if lines else ""
    mark = max(",;", key=head.count)
    has_header = mark in head and any(map(_TERM.fullmatch, cells_of(head.encode(), mark)))
    return mark if len(lines) > 1 and (has_header or ".csv" in source.name.lower()[-8:]) else ""


def _from_table(rows: list[_Row], source: Source, *, strict: bool) -> list[_Entry]:
    """With no header, further cells are factors or spoken forms, or else refused if `strict`."""
    head = rows[0][1] if rows else []
    named = [
        [n for n, it in enumerate(head) if kind.fullmatch(it)] for kind in (_TERM, _FACTOR, _SPOKEN)
    ]
    if named[0] and not any(re.fullmatch(_NUMBER, it) for it in head):
        entries = []
        for line, cells in rows[1:]:
            term, factor, said = (
                [cells[n] for n in it if cells[n:] and cells[n]]
                for it in (named[0][:1], *named[1:])
            )
            forms = [form for cell in said for form in re.split("[,;|]", cell) if form.strip()]
            entries += [_Entry(it, _factor([*factor, "1"][0], source, line), forms) for it in term]
        return entries
    entries, doubtful = [], None
    for line, cells in rows:
        written, *rest = filter(None, cells)
        factor = [it for it in rest if re.fullmatch(_NUMBER, it)]
        forms = [it for it in rest if it not in factor]
        doubtful = doubtful or (forms and (line, " ".join(rest)))
        entries.append(_Entry(written, _factor([*factor, "1"][0], source, line), forms))
    if not doubtful or _sound_alike(entries):
        return entries
    if not strict:
        return [it._replace(spoken=()) for it in entries]
    raise source.error(
        f"{quoted(doubtful[1])} after the tab is not a factor",
        "Name the columns in a first line: term, and perhaps factor and spoken. A list for each "
        "utterance goes in --hotwords-by-id.",
        line=doubtful[0],
    )


def _sound_alike(entries: list[_Entry]) -> bool:
    """Or else the further cells are categories, definitions, or the terms of an id."""
    from statistics import fmean

    from rapidfuzz.distance.Indel import normalized_similarity

    pairs = ((spoken(it.written), spoken(form)) for it in entries for form in it.spoken)
    return (
        fmean(normalized_similarity(*(it.replace(" ", "") for it in pair)) for pair in pairs) > 0.5
    )


def _from_lines(lines: list[tuple[int, str]], source: Source) -> list[_Entry]:
    texts = [text for _, text in lines]
    if len(texts) == 1 and len(parts := re.split("[,;，、]", texts[0])) > 2:
        return list(map(_Entry, parts))
    # FunASR: a weight after every term. Numbers that belong to names mostly tell them apart.
    weighted = [it for it in map(_WEIGHTED.fullmatch, texts) if it]
    if len({it[1] for it in weighted}) == len(texts) > 1 - (not "".join(texts).isascii()):
        log.info("%s: the number that ends each line is taken as FunASR's weight", source)
        return [_Entry(it[1], int(it[2]) / _FUNASR_WEIGHT) for it in weighted]
    # NeMo: the written form and its spellings, between underscores.
    spelled = [_Entry(first, 1.0, rest) for first, *rest in (text.split("_") for text in texts)]
    if spelled and all(it.spoken for it in spelled) and _sound_alike(spelled):
        return [it._replace(spoken=list(filter(str.strip, it.spoken))) for it in spelled]
    entries, suspects = [], []
    for line, text in lines:
        factor = 1.0
        if scored := _SCORED.fullmatch(text):  # sherpa-onnx
            text, factor = scored[1], _factor(scored[2], source, line) / _SHERPA_SCORE
        if "▁" in text:
            text = text.replace(" ", "").replace("▁", " ")
        suspects += [(line, text)] if _SUSPECT.search(text) else []
        entries.append(_Entry(text, factor))
    if suspects:
        log.warning(
            "%s, line %d: %s is taken as one phrase. Give each phrase a line, and a tab before "
            "its factor.",
            *(source, suspects[0][0], quoted(suspects[0][1])),
        )
    return entries


def _factor(cell: str, source: Source, line: int | None) -> float:
    if re.fullmatch(_NUMBER, cell):
        factor = float(cell.replace(",", ".").replace("−", "-"))
        if abs(factor) <= LARGEST_FACTOR:
            return factor
    remedy = f"Give a number within ±{LARGEST_FACTOR}."
    raise source.error(f"{quoted(cell)} is not a factor", remedy, line=line)


def _keyed_file(source: Source) -> Mapping[str, list[str]]:
    text = source.text()
    if isinstance(data := _json(text.decode()), dict):
        if not all(isinstance(it, list) for it in data.values()):
            raise source.error("this JSON has no list for each id", 'Give {"id": ["kettle"]}.')
        return data
    lists: dict[str, list[str]] = {}
    for line, row in _lines(tabbed(text, "\t")):
        key, *cells = map(str.strip, row.strip().split("\t"))
        if len(key.split()) > 1:
            remedy = "Part the id and each of its phrases by tabs."
            raise source.error(f"{quoted(key)} is not an utterance id", remedy, line=line)
        if cells and isinstance(data := _json(cells[-1]), list):
            cells = list(map(str, data))
        elif len(cells) == 1:
            cells = cells[0].split(",")
        lists.setdefault(key, []).extend(cells)
    if not any(lists.values()):
        log.warning("%s lists no hot words. Part each id from its phrases by tabs.", source)
    return lists
