"""Putting a glossary's terms right in finished transcripts."""

import csv
import io
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from rescore.base.errors import UsageError, log, quoted
from rescore.formats.hotwords import Phrases, PhrasesById, read_hotwords
from rescore.formats.transcripts.editing import Edit, Stretch, TranscriptText
from rescore.formats.transcripts.folders import recording_files, recording_key
from rescore.formats.transcripts.recognition import is_folder, transcript_format
from rescore.glossary.candidates import Candidate, Terms, best_of, probability, with_cache
from rescore.glossary.language import has_extra, language_of
from rescore.glossary.terms import Glossary
from rescore.glossary.words import Word, case_of, in_case, words_in
from rescore.io.output import open_output, output_folder, refuse_overwriting
from rescore.io.source import PathLike, Source
from rescore.io.spreadsheet import as_text
from rescore.rescoring.options import ModelNames, as_list
from rescore.rescoring.rescorer import Rescorer

_WINDOW = 20_000
"""Words that are judged together, which is about two hours of speech."""
_CONTEXT = 5
"""Words on each side of a change, for a model and for a person."""


class Change(NamedTuple):
    file: str
    """Or the id of a text in memory."""
    line: int
    old: str
    new: str
    confidence: float
    before: str
    after: str


@dataclass
class Corrected:
    texts: dict[str, str] = field(default_factory=dict)
    """By id or by file, unless they went to an output."""
    changes: list[Change] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        return {"changes": [it._asdict() for it in self.changes]}


def correct(
    transcripts: PathLike | Sequence[PathLike] | Mapping[str, str],
    hotwords: Phrases | None = None,
    *,
    hotwords_by_id: PhrasesById | None = None,
    lm: ModelNames = None,
    output: PathLike | None = None,
    changes: PathLike | None = None,
    encoding: str | None = None,
) -> Corrected:
    """Replace the words that are likely to be a term misheard, and change nothing else.

    `transcripts` are files, a folder, or texts by id. `output` is a file for one file, and
    otherwise a folder. `changes` gets a table of what was changed.
    """
    if hotwords is None and hotwords_by_id is None:
        raise UsageError("there is no glossary", "Give --hotwords.")
    glossary, result = read_hotwords(hotwords, hotwords_by_id, encoding), Corrected()
    if isinstance(transcripts, Mapping):
        if output is not None or not all(isinstance(it, str) for it in transcripts.values()):
            raise UsageError("texts in memory are strings, and have no output", "Read `texts`.")
        files, is_one = [], False
    else:
        names = [transcripts] if isinstance(transcripts, str | os.PathLike) else list(transcripts)
        sources = [Source(name, encoding) for name in names]
        files, is_one = list(_files(sources)), len(names) == 1 and not is_folder(sources[0])
        read = [*names, *(it.name for it, _ in files), hotwords, hotwords_by_id, *as_list(lm)]
        into = (
            []
            if output is None or is_one
            else [Path(output, Path(it.name).name) for it, _ in files]
        )
        refuse_overwriting([output, changes, *into], read)
    if not has_extra():
        log.info(
            "terms are matched by letters alone. The extra 'glossary' finds far more, more safely."
        )
    corrector = _Corrector(glossary, lm)
    for key, text in transcripts.items() if isinstance(transcripts, Mapping) else ():
        result.texts[key] = corrector.corrected(
            TranscriptText(text), str(key), str(key), result.changes
        )
    with ExitStack() as stack:
        table = stack.enter_context(open_output(changes)) if changes is not None else None
        folder = None if is_one or output is None else stack.enter_context(output_folder(output))
        for source, format in files:
            transcript = TranscriptText.read(source, format, glossary.by_id)
            text = corrector.corrected(
                transcript, recording_key(source), str(source), result.changes
            )
            if output is None:
                result.texts[str(source)] = text
                continue
            try:
                data = transcript.encoded(text)
            except UnicodeEncodeError as error:
                cause = f"its encoding lacks the {quoted(text[error.start])} of a term"
                raise source.error(cause, "Save it as UTF-8.") from None
            with open_output(folder / Path(source.name).name if folder else output) as stream:
                stream.write(data)
        if table:
            table.write(_table(result.changes, "," if ".csv" in str(changes).lower() else "\t"))
    if glossary.by_id and not corrector.met_id:
        log.warning(
            "no id of --hotwords-by-id, such as %r, is in the input.", next(iter(glossary.by_id))
        )
    return result


def _files(sources: list[Source]) -> Iterator[tuple[Source, str]]:
    for source in sources:
        if is_folder(source):
            yield from recording_files(source).values()
        else:
            yield source, transcript_format(source)


def _table(changes: list[Change], delimiter: str) -> bytes:
    rows = ([as_text(it) if isinstance(it, str) else it for it in change] for change in changes)
    csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator="\n").writerows(
        [Change._fields, *rows]
    )
    return text.getvalue().encode(errors="replace")


class _Corrector:
    def __init__(self, glossary: Glossary, lm: ModelNames) -> None:
        self._glossary, self._common = glossary, Terms(glossary, glossary.common)
        self._rescorer = Rescorer(lm) if as_list(lm) else None
        self.met_id = False

    def corrected(
        self, transcript: TranscriptText, key: str, name: str, changes: list[Change]
    ) -> str:
        """It adds to `changes`."""
        found = [
            it for window in _windows(transcript.stretches()) for it in self._edits(window, key)
        ]
        replacements = list(transcript.replacements(edit for edit, *_ in found))
        line, counted = 1, 0
        for (edit, confidence, before, after), (place, *_) in zip(found, replacements, strict=True):
            line, counted = line + transcript.text.count("\n", counted, place), place
            old = edit.stretch.text[edit.begin : edit.end]
            changes.append(Change(name, line, old, edit.new, round(confidence, 2), before, after))
        return transcript.replaced(replacements)

    def _edits(
        self, window: list[tuple[Stretch, Word]], key: str
    ) -> Iterator[tuple[Edit, float, str, str]]:
        """Each with its confidence, and the words before and after it."""

        def around(it: Candidate) -> tuple[str, str]:
            sides = (
                window[max(it.first - _CONTEXT, 0) : it.first],
                window[it.after : it.after + _CONTEXT],
            )
            own = window[it.first][0].key
            before, after = (
                " ".join(word.written for at, word in side if at.key == own) for side in sides
            )
            return before, after

        words, heard = [word for _, word in window], Counter[str]()
        language, case = language_of([it.form for it in words]), case_of(words)
        found = list(self._common.candidates(words, language, heard))
        found, first = with_cache(found, words, heard), 0
        for own_key, group in (
            groupby(window, lambda it: it[0].key or key) if self._glossary.by_id else ()
        ):
            some = [word for _, word in group]
            self.met_id |= own_key in self._glossary.by_id
            terms = Terms(self._glossary, self._glossary.own(own_key), own=True)
            found += (
                it._replace(first=first + it.first, after=first + it.after)
                for it in terms.candidates(some, language)
            )
            first += len(some)
        found = [
            it._replace(written=in_case(it.written, words, it.first, case))
            for it in found
            if not it.caution
        ]
        for place, it in enumerate(found) if self._rescorer else ():
            old, (before, after) = (
                " ".join(word.written for word in words[it.first : it.after]),
                around(it),
            )
            found[place] = it._replace(
                prior=it.prior + self._model_gain(before, old, it.written, after)
            )
        for it in best_of(found):
            stretch, begin, end = (
                window[it.first][0],
                words[it.first].begin,
                words[it.after - 1].end,
            )
            if stretch.text[begin:end] != it.written:
                yield Edit(stretch, begin, end, it.written), probability(it.log_odds), *around(it)

    def _model_gain(self, before: str, old: str, new: str, after: str) -> float:
        """As in a list of the two, under the default weights."""
        assert self._rescorer
        rows = [{"text": f"{before} {it} {after}", "score": -1.0} for it in (old, new)]
        totals = {it.index: it.total for it in self._rescorer.rank(rows)}
        return totals[1] - totals[0]


def _windows(stretches: Iterable[Stretch]) -> Iterator[list[tuple[Stretch, Word]]]:
    window: list[tuple[Stretch, Word]] = []
    for stretch in stretches:
        for word in words_in(stretch.text):
            window.append((stretch, word))
            # Text without punctuation has to be cut somewhere too.
            if len(window) >= _WINDOW * (1 + word.letters.endswith(" ")):
                yield window
                window = []
    if window:
        yield window
