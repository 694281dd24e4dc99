"""From what the user named to one stream of lattices or lists."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain, groupby, islice
from pathlib import Path
from typing import NamedTuple, TypeAlias

from rescore.base.errors import MismatchError, RescoreError, UsageError, counted, log
from rescore.base.threads import ordered_map
from rescore.formats.compression import without_compression_suffix
from rescore.formats.htk.slf import is_slf, read_slf
from rescore.formats.hypotheses import Lattice, NbestLists
from rescore.formats.kaldi import lattices as kaldi
from rescore.formats.kaldi.details import FRAME_SHIFT
from rescore.formats.kaldi.specifiers import files_named, is_specifier
from rescore.formats.kaldi.symbols import SymbolTable, find_symbols, read_symbols
from rescore.formats.nbest.files import LIST_FORMATS, folder_format, list_format, read_lists
from rescore.formats.nbest.lattice_lists import group_linear_lattices
from rescore.formats.seen_keys import SeenKeys
from rescore.formats.source import PathLike, Source
from rescore.rescoring.memory_lists import lists_from_memory
from rescore.rescoring.options import InputNames, ReadingOptions

Item: TypeAlias = Lattice | NbestLists
INPUT_FORMATS = ("kaldi", "slf", *LIST_FORMATS)
_LATTICE_SUFFIXES = (".slf", ".lat", ".htk", ".ark")
_KNOWN = "Give Kaldi or HTK lattices or N-best lists, or name the format with --from."
_PEEKED = 8


class _Part(NamedTuple):
    place: Source | Path | str
    """A file, a folder of lists, or an rspecifier."""
    format: str | None
    """None for a file of a folder or a list, which is looked at only when its turn comes."""


class Inputs:
    """Inputs that can be streamed once. What cannot be read is logged and kept in `failures`.

    `models` are the paths near which Kaldi's words.txt may be, if it is not near the input.
    """

    def __init__(
        self, names: InputNames, options: ReadingOptions, models: Sequence[object] = ()
    ) -> None:
        self.failures: list[RescoreError] = []
        self._options = options
        self._models = models
        self._forced = options.get("input_format")
        if self._forced not in (None, *INPUT_FORMATS):
            raise UsageError(
                f"{self._forced!r} is not a format", f"Choose from {', '.join(INPUT_FORMATS)}."
            )
        self._in_memory = names if isinstance(names, Mapping) else None
        self.names: list[PathLike] = []
        if not isinstance(names, Mapping):
            self.names = [names] if isinstance(names, str | os.PathLike) else list(names)
            if not self.names:
                raise UsageError("there is no input", "Name lattices or lists.")
        self._parts = [part for name in self.names for part in self._parts_of(name)]

    @cached_property
    def format(self) -> str:
        """The format of the first file. An archive of Kaldi's shows it only when it is read."""
        holds_lists = any(isinstance(item, NbestLists) for item in self._started[0])
        return (
            "kaldi-nbest" if holds_lists and self._first_format == "kaldi" else self._first_format
        )

    @cached_property
    def _started(self) -> tuple[list[Item | RescoreError], Iterator[Item | RescoreError]]:
        stream = self._stream()
        return list(islice(stream, 1)), stream

    @cached_property
    def _first_format(self) -> str:
        for part in self._parts:
            try:
                return part.format or self._recognised(part.place)
            except RescoreError:
                continue
        return "jsonl"

    def files(self) -> list[object]:
        """What no output may replace."""
        files: list[object] = [*self.names, self._options.get("words")]
        for place, _ in self._parts:
            files += files_named(place) if isinstance(place, str) else [str(place)]
        return files

    @cached_property
    def symbols(self) -> SymbolTable | None:
        words = self._options.get("words")
        if words is None and self._first_format.startswith("kaldi"):
            paths = [name for name in (*self.files(), *self._models) if _is_path(name)]
            near = (Path(str(name)) for name in [*paths[:2], *paths[-len(self._models) :]])
            words = next(filter(None, map(find_symbols, near)), None)
            if words:
                log.info("words: %s", words)
        return read_symbols(self._source(words)) if words else None

    def __iter__(self) -> Iterator[Item]:
        seen, repeats, example = SeenKeys(), 0, ""
        for item in chain(*self._started):
            if isinstance(item, RescoreError):
                self.fail(item)
                continue
            if repeated := seen.add([item.key] if isinstance(item, Lattice) else item.keys):
                repeats, example = repeats + len(repeated), example or repeated[0]
            yield item
        if repeats:
            log.warning(
                "the input repeats %s, such as %s. Check that no file is given twice.",
                counted(repeats, "utterance id"),
                example,
            )
        if not seen:
            file = self.names[0] if len(self.names) == 1 else None
            raise RescoreError("no utterance could be read", _KNOWN, file=file)

    def fail(self, error: RescoreError) -> None:
        log.error("%s", error)
        self.failures.append(error)

    def _stream(self) -> Iterator[Item | RescoreError]:
        if self._in_memory is not None:
            yield from lists_from_memory(self._in_memory)
        self.symbols  # noqa: B018 (read once, before threads share it)
        for many_small, parts in groupby(self._parts, _is_small_file):
            if many_small:
                jobs = self._options.get("jobs")
                read = ordered_map(lambda part: list(self._read(part)), parts, jobs)
                yield from chain.from_iterable(read)
            else:
                yield from chain.from_iterable(map(self._read, parts))

    def _read(self, part: _Part) -> Iterator[Item | RescoreError]:
        """A file that breaks off is one failure; what came before and other files still count."""
        try:
            yield from self._items(part.place, part.format or self._recognised(part.place))
        except RescoreError as error:
            if isinstance(error, UsageError | MismatchError):
                raise
            yield error

    def _items(self, place: Source | Path | str, form: str) -> Iterator[Item | RescoreError]:
        options = self._options
        if form in ("kaldi", "kaldi-nbest") and not isinstance(place, Path):
            lattices = kaldi.read_kaldi_lattices(
                place,
                self.symbols,
                word_aligned=options.get("word_aligned", False),
                frame_shift=options.get("frame_shift") or FRAME_SHIFT,
            )
            first = list(islice(lattices, 1))
            if form == "kaldi" and not self._forced and _are_ranked_paths(first):
                first += islice(lattices, _PEEKED)
                if _are_ranked_paths(first):
                    log.info("%s is read as N-best lists; --from kaldi keeps them apart", place)
                    form = "kaldi-nbest"
            stream = chain(first, lattices)
            return stream if form == "kaldi" else group_linear_lattices(stream)
        assert not isinstance(place, str)
        if form == "slf" and isinstance(place, Source):
            return read_slf(place)
        encoding, jobs = options.get("encoding"), options.get("jobs")
        return read_lists(place, form, self.symbols, encoding=encoding, jobs=jobs)

    def _source(self, path: PathLike) -> Source:
        return Source(path, self._options.get("encoding"))

    def _parts_of(self, name: PathLike) -> list[_Part]:
        if isinstance(name, str) and is_specifier(name) and not os.path.lexists(name):
            return [_Part(name, "kaldi-nbest" if self._forced == "kaldi-nbest" else "kaldi")]
        if name != "-" and os.path.isdir(name):  # noqa: PTH112
            return self._folder_parts(Path(name))
        source = self._source(name)
        if listed := _listed_files(source):
            return [_Part(self._source(path), self._forced) for path in listed]
        try:
            return [_Part(source, self._recognised(source))]
        except RescoreError:
            # Among several files, one that is empty or damaged must not hold up the rest.
            if len(self.names) == 1 or not source.path:
                raise
            return [_Part(source, None)]

    def _folder_parts(self, folder: Path) -> list[_Part]:
        if self._forced in (None, "kaldi", "kaldi-nbest") and (
            archives := kaldi.decode_folder_archives(folder)
        ):
            return [_Part(self._source(path), self._forced or "kaldi") for path in archives]
        files = [path for path in _visible_files(folder, "*") if _is_named_as_lattice(path)]
        may_be_lists = not files and self._forced not in ("kaldi", "kaldi-nbest", "slf")
        if may_be_lists and (form := self._forced or folder_format(folder)):
            return [_Part(folder, form)]
        files = (
            files
            or [path for path in _visible_files(folder, "**/*") if _is_named_as_lattice(path)]
            or _visible_files(folder, "*")
        )
        if not files:
            raise RescoreError("this folder has no lattices and no lists", _KNOWN, file=folder)
        return [_Part(self._source(path), self._forced) for path in files]

    def _recognised(self, source: Source | Path | str) -> str:
        assert isinstance(source, Source)
        if self._forced:
            source.head()
            return self._forced
        if kaldi.is_kaldi_lattice(source.head()):
            return "kaldi"
        text = source.text_head()
        if not text.strip():
            raise source.error("the file is empty", "Decode it again, or leave it out.")
        if is_slf(text):
            return "slf"
        if form := list_format(text):
            return form
        if kaldi.is_scp(text):
            return "kaldi"
        raise source.error("this is no lattice and no N-best list that we know", _KNOWN)


def _is_path(name: object) -> bool:
    return isinstance(name, str | os.PathLike) and os.path.exists(name)  # noqa: PTH110


def _is_small_file(part: _Part) -> bool:
    path = part.place.path if isinstance(part.place, Source) else None
    return part.format in (None, "slf") and path is not None and path.stat().st_size < 1 << 20


def _visible_files(folder: Path, pattern: str) -> list[Path]:
    return sorted(
        path
        for path in folder.glob(pattern)
        if not path.is_dir()
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )


def _is_named_as_lattice(path: Path) -> bool:
    return without_compression_suffix(path.name).lower().endswith(_LATTICE_SUFFIXES)


def _listed_files(source: Source) -> list[Path]:
    """The files that `source` lists, one a line; nothing if its first line is no file's path.

    A relative path counts from the working folder, or else from the list's.
    """

    def located(line: str) -> Path:
        path = Path(line.strip('"')).absolute()
        beside = source.path and source.path.parent.absolute() / line.strip('"')
        return beside if beside and not _is_path(path) and _is_path(beside) else path

    first = source.text_head().lstrip().partition(b"\n")[0].strip()
    if not 0 < len(first) < 4096 or b"\0" in first:
        return []
    if not os.path.isfile(located(first.decode(source.encoding or "utf-8", "replace"))):  # noqa: PTH113
        return []
    return [located(line) for _, line in source.lines()]


def _are_ranked_paths(items: Sequence[Lattice | RescoreError]) -> bool:
    """Whether these are `lattice-to-nbest`'s paths utt-1, utt-2…, not utterances named so."""
    previous: tuple[str, int, float] | None = None
    for item in items:
        if not isinstance(item, Lattice) or item.arcs != item.states - 1:
            return False
        name, times = re.fullmatch(r"(.+)-([1-9]\d{0,8})", item.key), item.times()
        if not name:
            return False
        utterance, rank, duration = name[1], int(name[2]), float(times[1][-1]) if times else 0.0
        if rank > 1 and previous != (utterance, rank - 1, duration):
            return False
        previous = utterance, rank, duration
    return bool(items)
