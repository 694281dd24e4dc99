"""The tables of Kaldi's `nbest-to-linear`, keyed `utterance-N`: words, ali, lmwt and acwt."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from rescore.base.arrays import I32
from rescore.base.errors import RescoreError, log, quoted
from rescore.core.columns import ACOUSTIC, GRAPH, LM, model_columns
from rescore.core.hypotheses import NO_WORD, NbestLists
from rescore.core.vocabulary import Sentences, Vocabulary
from rescore.formats.kaldi.lattices import KALDI_WEIGHTS
from rescore.formats.kaldi.symbols import GrowingSymbols, SymbolTable, find_symbols, read_symbols
from rescore.formats.nbest.details import Alignment, LazyDetails
from rescore.formats.nbest.grouping import ListItems
from rescore.formats.nbest.keyed_tables import Entries, Table, table_file
from rescore.formats.nbest.lattice_lists import alignment_of, own_labels
from rescore.formats.nbest.rows import Rows, lists_from_rows
from rescore.formats.nbest.writing import (
    acoustic_scores,
    key_cells,
    lm_scores,
    ranks,
    text_cells,
    weighted_sum,
)
from rescore.formats.tables.cells import Cells, paste
from rescore.io.folders import whole_folder
from rescore.io.source import Source
from rescore.io.writers import Writer

_BATCH_ROWS = 8000
_WORDS = ("words_text", "words", "trans", "tra", "text")
_ACOUSTIC = ("acwt", "ac_cost", "acoustic_cost")
_WITHOUT_LM, _WITH_LM = "lmwt.nolm", "lmwt.withlm"
_GRAPH = (_WITH_LM, "lmwt", "lm_cost", "graph_cost")
_LABEL = re.compile(r"[0-9]{1,9}")


def table_folders(folder: Path) -> list[Path]:
    """The folder itself, or the `archives.JOB` that `rnnlmrescore.sh` leaves in it."""
    jobs = [job for job in folder.glob("archives.*") if _LABEL.fullmatch(job.suffix[1:])]
    candidates = [folder, *sorted(jobs, key=lambda job: int(job.suffix[1:]))]
    found = [job for job in candidates if table_file(job, _WORDS) and table_file(job, _ACOUSTIC)]
    return [folder] if folder in found else candidates[1:] if found else []


def table_files(folder: Path) -> list[Path]:
    names = (*_WORDS, *_ACOUSTIC, *_GRAPH, _WITHOUT_LM, "ali")
    files = (table_file(job, [name]) for job in table_folders(folder) for name in names)
    return list(filter(None, files))


def read_kaldi_linear(
    folder: Path, symbols: SymbolTable | None, encoding: str | None, jobs: int | None
) -> ListItems:
    """Without `symbols` or a words.txt nearby, integer words stay digits."""
    folders = table_folders(folder) or [folder]
    words = _table(folders[0], _WORDS, encoding)
    sample = " ".join(words.peek(_BATCH_ROWS).values.strings()).split()
    spelled = Path(words.source.name).name.startswith(("words_text", "text"))
    labelled = not spelled and all(map(_LABEL.fullmatch, sample))
    batches = (rows for job in folders for rows in _job_rows(job, encoding))
    items = lists_from_rows(batches, folder, jobs=jobs, non_words=["0" if labelled else "<eps>"])
    if labelled and symbols is None and (file := find_symbols(folder)):
        symbols = read_symbols(Source(file, encoding))
    return _spelled(items, symbols, words.source) if labelled and symbols else items


def _table(folder: Path, names: tuple[str, ...], encoding: str | None) -> Table:
    if (file := table_file(folder, names)) is None:
        raise RescoreError(
            f"no table is named {' or '.join(names)}",
            "Give the folder that nbest-to-linear wrote to.",
            file=folder,
        )
    return Table(Source(file, encoding), floats=names != _WORDS)


def _job_rows(folder: Path, encoding: str | None) -> Iterator[Rows]:
    words = _table(folder, _WORDS, encoding)
    costs = {ACOUSTIC: _table(folder, _ACOUSTIC, encoding)}
    # With both of rnnlmrescore.sh's tables, their difference is the old LM's score.
    if table_file(folder, [_WITHOUT_LM]):
        costs[GRAPH] = _table(folder, (_WITHOUT_LM,), encoding)
        costs[LM] = _table(folder, (_WITH_LM, _WITHOUT_LM), encoding)
    else:
        costs[GRAPH] = _table(folder, _GRAPH, encoding)
    alignments = Table(Source(file)) if (file := table_file(folder, ["ali"])) else None
    ranked = _are_ranked(words.peek(_BATCH_ROWS), words.source)
    while len((entries := words.read(_BATCH_ROWS)).keys):
        keys = entries.keys.cut_rank()[0] if ranked else entries.keys
        read = {name: table.scores(entries.keys, keys, -1) for name, table in costs.items()}
        scores = {name: column for name, (column, _) in read.items()}
        if LM in scores:
            with np.errstate(all="ignore"):
                scores[LM] = scores[LM] - scores[GRAPH]
        details = None
        if alignments:
            cells, _ = alignments.find(entries.keys)
            details = LazyDetails.of(partial(_alignment, cells), len(keys))
        faults = [fault for _, faults in read.values() for fault in faults]
        yield Rows(keys, entries.values, scores, KALDI_WEIGHTS, details, faults)
    yield Rows.failed(*costs[ACOUSTIC].left_over("the table of words lacks it, or it is repeated"))


def _are_ranked(entries: Entries, source: Source) -> bool:
    suffixes = entries.keys.cut_rank()[1].strings()
    if "-1" in suffixes and 2 * suffixes.count("") < len(suffixes):
        return True
    if suffixes:
        log.warning(f"{source}: the keys do not end in -1, -2…, so each is a whole utterance")
    return False


def _alignment(cells: Cells, row: int) -> Alignment:
    return Alignment(cells.string(row))


def _spelled(items: ListItems, symbols: SymbolTable, file: Source) -> ListItems:
    """Lists of digits as lists of words."""
    labels: list[int] = []
    for lists in items:
        if isinstance(lists, NbestLists):
            for digits in lists.vocabulary.words()[len(labels) :]:
                if not _LABEL.fullmatch(digits):
                    raise file.error(
                        f"{quoted(digits)} stands among integer labels", "Write the table again."
                    )
                labels.append(int(digits))
            words = symbols.words_of(np.array(labels, np.int32)[lists.sentences.words], file)
            sentences = Sentences(words, lists.sentences.starts).keeping(words != NO_WORD)
            lists = replace(lists, vocabulary=symbols.vocabulary, sentences=sentences)
        yield lists


@contextmanager
def kaldi_linear_writer(target: str, symbols: SymbolTable | None) -> Iterator[Writer[NbestLists]]:
    """Without `symbols`, words that are not labels are numbered, and listed in words.txt."""
    numbered = GrowingSymbols()
    kinds: set[tuple[str, ...]] = set()

    def encode(lists: NbestLists) -> tuple[NbestLists, Cells, dict[str, Cells]]:
        keys = Cells.pasted(key_cells(lists), b"-", Cells.of_numbers(ranks(lists)), b" ")
        costs = {"acwt": acoustic_scores(lists), "lmwt": lm_scores(lists)}
        if models := model_columns(lists.scores):
            without = costs["lmwt"] - weighted_sum(lists, models)
            costs |= {_WITH_LM: costs["lmwt"], _WITHOUT_LM: without}
        tables = {name: Cells.of_numbers(-scores) for name, scores in costs.items()}
        rows = [alignment_of(details) for details in lists.details or ()]
        tables["ali"] = _integers(Sentences.of(rows)) if rows else Cells.repeated(b"", len(keys))
        return replace(lists, details=None), keys, tables

    def write(encoded: tuple[NbestLists, Cells, dict[str, Cells]]) -> None:
        lists, keys, tables = encoded
        words, starts = lists.sentences
        if symbols is None and (labels := own_labels(lists.vocabulary)) is not None:
            tables["words"] = _integers(Sentences(labels[words], starts))
        else:
            labels = (symbols or numbered).labels_of(lists.vocabulary, words)
            tables |= {"words": _integers(Sentences(labels, starts)), _WORDS[0]: text_cells(lists)}
        kinds.add(tuple(tables))
        if len(kinds) > 1:
            raise RescoreError(
                "the lists do not all have the same kinds of scores and words",
                "Write each input to a folder of its own.",
                file=target,
            )
        for name, values in tables.items():
            with (folder / name).open("ab") as stream:
                stream.write(paste(keys, values, b"\n"))

    with whole_folder(target, "|".join([_WORDS[0], _WITH_LM, _WITHOUT_LM])) as folder:
        yield Writer(encode, write)
        if len(numbered.vocabulary):
            with (folder / "words.txt").open("wb") as stream:
                numbered.write(stream)


def _integers(rows: Sentences) -> Cells:
    distinct, places = np.unique(rows.words, return_inverse=True)
    ids: I32 = places.astype(np.int32)
    return Cells.lines(Vocabulary(map(str, distinct.tolist())).decode(Sentences(ids, rows.starts)))
