"""SubRip (SRT) and WebVTT."""

import html
import io
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path
from textwrap import wrap

from rescore.base.errors import RescoreError, UsageError, quoted
from rescore.core.vocabulary import split_words
from rescore.formats.transcripts.passages import Passage
from rescore.io.compression import without_compression_suffix
from rescore.io.output import file_name_for, open_output, output_folder
from rescore.io.source import PathLike, Source

_SRT_MARKUP = re.compile(r"(?i)</?(?:[biusc]|font)(?:[ .][^<>]*)?>|\{\\[^{}]*\}")
_VTT_MARKUP = re.compile(r"<[^<>]*>")
_TIME = r"(?:\d\d?:)?\d\d:\d\d[.,]\d{2,3}"
_LINE = 42
"""Characters. With two lines to a cue, and the seconds below, it is what broadcasters ask for."""
_LONGEST_CUE, _PAUSE = 7.0, 1.0
_FEWEST_ROLLING = 3
"""Cues. In fewer, a speaker may well have said the same again."""


def read_srt(source: Source) -> list[Passage]:
    import pysubs2

    # The library takes a number at the end of a cue's text for that of the next cue.
    text = _text(source) + "\n0\n"
    cues = pysubs2.SSAFile.from_string(text, "srt", keep_html_tags=True)
    _check_count(source, text, len(cues), "00:01:02,500 --> 00:01:04,000")
    return _unrolled(
        Passage(_SRT_MARKUP.sub("", it.text).replace("\\N", "\n"), it.start / 1000, it.end / 1000)
        for it in cues
    )


def read_vtt(source: Source) -> list[Passage]:
    import webvtt

    if not (text := _text(source)).strip():
        return []
    try:
        cues = webvtt.from_buffer(io.StringIO(text.lstrip())).captions
    except (webvtt.errors.MalformedFileError, webvtt.errors.MalformedCaptionError) as error:
        remedy = "It begins with WEBVTT, and has times such as 01:02.500."
        raise source.error(f"this is not WebVTT ({error})", remedy) from None
    _check_count(source, text, len(cues), "01:02.500 --> 01:04.000")
    return _unrolled(
        Passage(
            html.unescape(_VTT_MARKUP.sub("", "\n".join(it.lines)).replace("&nbsp;", " ")),
            it.start_time.in_milliseconds() / 1000,
            it.end_time.in_milliseconds() / 1000,
        )
        for it in cues
    )


def _unrolled(cues: Iterable[Passage]) -> list[Passage]:
    """Each line once. Rolling captions begin most cues with the last lines of the cue before."""
    cues = list(cues)
    lines = [list(filter(None, map(split_words, it.text.split("\n")))) for it in cues]
    repeats = [
        next((n for n in range(min(len(old), len(new)), 0, -1) if old[-n:] == new[:n]), 0)
        for old, new in pairwise([[], *lines])
    ]
    # A recogniser's loop repeats whole cues, and adds no line to them.
    continued = sum(0 < count < len(own) for count, own in zip(repeats, lines, strict=True))
    rolls = continued >= max(len(cues) / 4, _FEWEST_ROLLING)
    return [
        cue._replace(text=" ".join(word for line in own[rolls * count :] for word in line))
        for cue, own, count in zip(cues, lines, repeats, strict=True)
    ]


def _text(source: Source) -> str:
    return re.sub(r"(?m)(?<![ \t\r])[ \t\r]+$", "", source.text().decode())


def _check_count(source: Source, text: str, cues: int, example: str) -> None:
    """The libraries pass over a cue whose times they cannot read, or take it for text."""
    lines = enumerate(text.split("\n"), 1)
    timings = [it for it in lines if re.match(r"\s*\d+:\S*\s*-+>", it[1])]
    if len(timings) != cues or (not cues and not re.match(r"\s*(?:WEBVTT|0\s*$)", text)):
        odd = (at for at, line in timings if not re.match(f"{_TIME} --> {_TIME}", line))
        cause, remedy = "a cue's times cannot be read", f"Write them as {example}."
        raise source.error(cause, remedy, line=next(odd, None))


def subtitle_format(path: PathLike | None) -> str | None:
    """`srt` or `vtt`, if that is what the name asks for."""
    suffix = Path(without_compression_suffix(os.fspath(path or ""))).suffix[1:].lower()
    return suffix if suffix in ("srt", "vtt") else None


def subtitle_text(
    words: Sequence[str], begins: Iterable[float], ends: Iterable[float], format: str = "srt"
) -> bytes:
    """One recording as `srt` or `vtt`, from its words and their times in seconds."""
    import webvtt

    def stamp(seconds: float) -> str:
        return str(webvtt.models.Timestamp.from_seconds(seconds))

    subtitles, stream = webvtt.WebVTT(), io.StringIO()
    for cue in _cues(words, begins, ends):
        text = html.escape(cue.text, quote=False) if format == "vtt" else cue.text
        lines = _lines(text.replace("-->", "->"))
        subtitles.captions.append(webvtt.Caption(stamp(cue.begin), stamp(cue.end), lines))
    if format == "vtt":
        subtitles.write(stream)
    else:  # the library would drop words such as <unk>
        for number, it in enumerate(subtitles.captions, 1):
            times = f"{it.start} --> {it.end}".replace(".", ",")
            print(number, times, *it.lines, "", sep="\n", file=stream)
    return stream.getvalue().encode()


def _lines(text: str) -> list[str]:
    return wrap(text, _LINE, break_long_words=False, break_on_hyphens=False)


def _cues(words: Sequence[str], begins: Iterable[float], ends: Iterable[float]) -> list[Passage]:
    """A cue ends with a sentence, at a pause, or when it is full. Cues do not overlap."""
    cues: list[Passage] = []
    for word, begin, end in zip(words, map(float, begins), map(float, ends), strict=True):
        if not (math.isfinite(begin + end) and max(begin, end) < 360_000):
            remedy = "Subtitles need times for every word, below 100 hours."
            raise RescoreError(f"the word {quoted(word)} has no usable times", remedy)
        if not (word := " ".join(word.split())):
            continue
        last = cues[-1] if cues else Passage("", 0.0, 0.0)
        begin = max(begin, last.end)
        end, text = max(end, begin + 0.001), f"{last.text} {word}"
        # A short sentence would flash by, and its full stop may be that of "Dr."
        ended = last.text.endswith(tuple(".?!。？！")) and len(last.text) > _LINE / 2
        full = end - last.begin > _LONGEST_CUE or (len(text) > _LINE and len(_lines(text)) > 2)
        if not cues or ended or full or begin - last.end > _PAUSE:
            cues.append(Passage(word, begin, end))
        else:
            cues[-1] = Passage(text, last.begin, end)
    return cues


SubtitleWriter = Callable[[str, Sequence[str], Iterable[float], Iterable[float]], None]
"""Takes a recording's id, its words, and their begins and ends."""


@contextmanager
def subtitle_writer(path: PathLike) -> Iterator[SubtitleWriter]:
    """Write one recording to `path` or, if its name has `{id}`, a file for each."""
    format, name, seen = subtitle_format(path) or "srt", Path(path).name, set[str]()
    several = "{id}" in name
    with ExitStack() as stack:
        if several:
            folder = stack.enter_context(output_folder(Path(path).parent))
        else:
            stream = stack.enter_context(open_output(path))

        def write(
            key: str, words: Sequence[str], begins: Iterable[float], ends: Iterable[float]
        ) -> None:
            if key in seen or (seen and not several):
                remedy = f"For a file each, name it 'FOLDER/{{id}}.{format}', with ids that differ."
                raise UsageError("subtitles hold one recording", remedy, file=path, utterance=key)
            seen.add(key)
            text = subtitle_text(words, begins, ends, format)
            if several:
                with open_output(folder / name.replace("{id}", file_name_for(key, ""))) as file:
                    file.write(text)
            else:
                stream.write(text)

        yield write


def words_of_ctm(lines: bytes) -> tuple[list[str], list[float], list[float]]:
    """The words, begins and ends in what `ctm_lines` wrote."""
    rows = [split_words(line) for line in lines.decode().split("\n")[:-1]]
    begins, ends = [float(it[2]) for it in rows], [float(it[2]) + float(it[3]) for it in rows]
    return [it[4] for it in rows], begins, ends
