"""Every format of utterances: its name, how it is recognised, its reader and its writer.

A format's modules are imported only when it is met, because start-up time counts.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from rescore.base.common_options import common
from rescore.base.errors import UsageError
from rescore.base.options import option

if TYPE_CHECKING:
    from rescore.formats.kaldi.symbols import SymbolTable
    from rescore.io.source import PathLike, Source
    from rescore.io.writers import Writer


@dataclass(frozen=True)
class ReadSettings:
    words: "PathLike | None" = option(
        None, "The words.txt of Kaldi input.  [default: near the input]", metavar="FILE"
    )
    input_format: str | None = option(
        None,
        lambda: f"{', '.join(format_names())}.  [default: by content]",
        flags="--from --input-format",
        metavar="FORMAT",
    )
    final_mdl: "PathLike | None" = option(
        None, "For Kaldi's word times.  [default: near the input]", metavar="FILE"
    )
    word_aligned: bool = option(False, "Kaldi input has been word-aligned.")
    frame_shift: float | None = option(
        None, "The length of a frame.  [default: the model folder's]", above=0, metavar="SECONDS"
    )
    encoding: str | None = common("encoding")
    jobs: int | None = common("jobs")
    emissions: bool = False
    ids: "PathLike | None" = option(
        None, "A transcript or manifest that names lists without ids.", metavar="FILE"
    )
    weighted: frozenset[str] = frozenset()
    """The columns to which the user gave a weight. A number with such a name is a score."""

    @property
    def id_source(self) -> "Source | None":
        from rescore.io.source import Source

        return None if self.ids is None else Source(self.ids, self.encoding)


class Head(NamedTuple):
    """How a file begins: decompressed, and then also decoded to UTF-8."""

    data: bytes
    text: bytes


class Target(NamedTuple):
    name: str
    symbols: "SymbolTable | None" = None
    like_folder: bool = False
    """The input was a folder and `name` has no suffix, so a format with a choice makes one too."""


@dataclass(frozen=True, kw_only=True)
class Format:
    name: str
    holds: Literal["lattices", "lists", "emissions"]
    read: Callable[[Any, ReadSettings, "SymbolTable | None"], Iterator[Any]]
    """Yields utterances, and an error for each that is left out. Raises if it cannot go on."""
    write: Callable[[Target], AbstractContextManager["Writer[Any]"]] | None = None
    recognises: Callable[[Head], object] = lambda head: False
    resembles: Callable[[Head], object] = lambda head: False
    """A weaker sign, which counts only if no format recognises the file."""
    reads: tuple[Literal["file", "folder", "specifier"], ...] = ("file",)
    """What `read` takes: a `Source`, a folder's `Path`, or a Kaldi rspecifier."""
    files_in: Callable[[Path], list[Path]] = lambda folder: []
    """The files that make a folder one of this format, if it is one."""
    output_name: str | None = None
    """A pattern. An output that is named so gets this format."""
    for_lists: str | None = None
    """The format that stands in for this one where it would hold N-best lists."""
    lattice_suffixes: tuple[str, ...] = ()
    """In a folder, the files that are named so are read and the others are not."""
    one_utterance: bool = False
    """A file with such a name usually holds no more."""
    labels: Literal["never", "sometimes", "always"] = "never"
    """Whether words are numbers, which a words.txt spells."""
    named_columns: bool = False
    """It stores any score columns. Other formats get the models' columns folded into one."""
    implied_lm_weight: float | None = None
    """Of a format that keeps LM scores apart and stores no weights."""


def _in(module: str) -> Any:
    return import_module(f"rescore.formats.{module}")


def _srilm(name: str, **more: Any) -> Format:
    return Format(
        name=name,
        holds="lists",
        recognises=lambda head: _in("nbest.srilm").srilm_format(head.text) == name,
        reads=("file", "folder"),
        files_in=lambda folder: _in("nbest.srilm").files_in_format(folder, name),
        read=lambda place, how, _: _in("nbest.srilm").read_srilm(place, how.encoding, how.jobs),
        write=lambda to: _in("nbest.srilm").srilm_writer(to.name, name),
        **more,
    )


def _table(name: str, delimiter: str) -> Format:
    return Format(
        name=name,
        holds="lists",
        recognises=lambda head: _in("nbest.tsv").table_format(head.text) == name,
        read=lambda source, how, _: _in("nbest.tsv").read_tsv(
            source, how.jobs, how.id_source, how.weighted
        ),
        write=lambda to: _in("nbest.named_writers").tsv_writer(to.name, delimiter),
        output_name=rf".*\.{name}",
        named_columns=True,
    )


def _kaldi(name: str, *, text: bool = False, lists: bool = False, **more: Any) -> Format:
    """The three forms of archive differ only in how they are written and grouped."""
    return Format(
        name=name,
        holds="lists" if lists else "lattices",
        reads=("file", "specifier"),
        files_in=lambda folder: _in("kaldi.recognition").decode_folder_archives(folder),
        read=lambda place, how, symbols: _in("nbest.kaldi_archives").read_archive(
            place,
            symbols,
            as_lists=lists or (False if how.input_format else None),
            word_aligned=how.word_aligned,
            frame_shift=how.frame_shift,
            final_mdl=how.final_mdl,
        ),
        write=lambda to: (
            _in("nbest.lattice_lists").kaldi_nbest_writer(to.name, to.symbols)
            if lists
            else _in("nbest.kaldi_archives").archive_writer(*to, text=text)
        ),
        labels="always",
        implied_lm_weight=10,
        **more,
    )


def _arrays(name: str) -> Format:
    return Format(
        name=name,
        holds="emissions",
        recognises=lambda head: _in("emissions.recognition").array_format(head.data) == name,
        read=lambda source, how, _: _in("emissions.arrays").READERS[name](source),
        lattice_suffixes=(f".{name}",),
        one_utterance=name == "npy",
    )


# The first format that recognises a file has it, so the ones with a sure sign come first.
FORMATS = (
    _kaldi(
        "kaldi",
        recognises=lambda head: any(map(_in("kaldi.recognition").is_kaldi_lattice, head)),
        resembles=lambda head: _in("kaldi.recognition").is_scp(head.text),
        output_name=r".*\.ark(\.txt)?|lat\.\d+",
        for_lists="kaldi-nbest",
        lattice_suffixes=(".ark",),
    ),
    _kaldi("kaldi-text", text=True),
    Format(
        name="slf",
        holds="lattices",
        recognises=lambda head: _in("htk.recognition").is_slf(head.text),
        read=lambda source, how, _: _in("htk.slf").read_slf(source),
        write=lambda to: _in("htk.slf").slf_writer(to.name),
        output_name=r".*\.(slf|lat)",
        lattice_suffixes=(".slf", ".lat", ".htk"),
        one_utterance=True,
    ),
    Format(
        name="jsonl",
        holds="lists",
        recognises=lambda head: _in("nbest.recognition").is_json(head.text),
        read=lambda source, how, _: _in("nbest.jsonl").read_jsonl(
            source, how.jobs, how.id_source, how.weighted
        ),
        write=lambda to: _in("nbest.named_writers").jsonl_writer(to.name),
        output_name=r".*\.(jsonl?|ndjson)",
        named_columns=True,
    ),
    Format(
        name="k2",
        holds="lattices",
        recognises=lambda head: _in("k2").is_fsa(head.text),
        read=lambda source, how, symbols: _in("k2").read_fsa(source, symbols),
        write=lambda to: _in("k2").fsa_writer(to.name, to.symbols),
        lattice_suffixes=(".fsa",),
        one_utterance=True,
        labels="always",
    ),
    Format(
        name="espnet",
        holds="lists",
        reads=("folder",),
        files_in=lambda folder: _in("nbest.espnet").table_files(folder),
        read=lambda folder, how, _: _in("nbest.espnet").read_espnet(folder, how.encoding, how.jobs),
        write=lambda to: _in("nbest.espnet").espnet_writer(to.name),
    ),
    Format(
        name="kaldi-linear",
        holds="lists",
        reads=("folder",),
        files_in=lambda folder: _in("nbest.kaldi_linear").table_files(folder),
        read=lambda folder, how, symbols: _in("nbest.kaldi_linear").read_kaldi_linear(
            folder, symbols, how.encoding, how.jobs
        ),
        write=lambda to: _in("nbest.kaldi_linear").kaldi_linear_writer(to.name, to.symbols),
        labels="sometimes",
        implied_lm_weight=10,
    ),
    _kaldi("kaldi-nbest", lists=True),
    _srilm("srilm", output_name=r".*\.nbest", implied_lm_weight=8),
    _srilm("srilm1"),
    _srilm("srilm2"),
    _table("tsv", "\t"),
    _table("csv", ","),
    *map(_arrays, ("npy", "npz", "safetensors", "json-array")),
    Format(
        name="kaldi-matrix",
        holds="emissions",
        reads=("file", "specifier"),
        recognises=lambda head: _in("emissions.recognition").is_kaldi_matrix(head.data),
        resembles=lambda head: _in("kaldi.recognition").is_scp(head.text),
        read=lambda place, how, _: _in("emissions.kaldi").read_matrices(place),
        lattice_suffixes=(".ark",),
    ),
)


def format_names(*, written: bool = False) -> list[str]:
    return [form.name for form in FORMATS if form.write or not written]


def format_named(name: str, *, written: bool = False) -> Format:
    if name not in (names := format_names(written=written)):
        raise UsageError(f"{name!r} is not a format", f"Choose from {', '.join(names)}.")
    return next(form for form in FORMATS if form.name == name)


def formats_of(*, emissions: bool) -> list[Format]:
    """Those of emissions, or else those of lattices and lists."""
    return [form for form in FORMATS if (form.holds == "emissions") == emissions]


def recognised(head: Head, forms: Sequence[Format] = FORMATS) -> Format | None:
    found = next((form for form in forms if form.recognises(head)), None)
    return found or next((form for form in forms if form.resembles(head)), None)


def specifier_format(forms: Sequence[Format] = FORMATS) -> Format:
    return next(form for form in forms if "specifier" in form.reads)
