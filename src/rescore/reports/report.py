"""From several models to one page: tune on dev, rescore test, test the differences."""

import logging
import os
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from rescore.base.errors import UsageError, counted, log
from rescore.formats.output import refuse_overwriting
from rescore.formats.shares import under_lm_weight
from rescore.formats.source import PathLike, Source
from rescore.formats.transcripts import read_transcripts
from rescore.lm.files import model_file
from rescore.lm.model import Model
from rescore.lm.perplexity import perplexity
from rescore.reports.comparison import compare
from rescore.reports.files import report_files, write_report
from rescore.reports.findings import Report
from rescore.reports.frequency import ByFrequency, by_frequency
from rescore.reports.runs import Run, decode
from rescore.rescoring.columns import model_paths, open_for_rescoring
from rescore.rescoring.inputs import Inputs
from rescore.rescoring.options import (
    InputNames,
    ModelNames,
    References,
    ScoringOptions,
    as_list,
    check_options,
)
from rescore.rescoring.references import ReferenceTable
from rescore.scoring.comparison import RESAMPLES, check_resampling, distinct
from rescore.scoring.speakers import find_speakers
from rescore.tuning.tune import tune

FIRST_PASS = "first pass"
ACOUSTIC_ONLY = "no language model"


def report(
    lm: ModelNames,
    *,
    dev: InputNames,
    dev_ref: References,
    test: InputNames,
    test_ref: References,
    output: PathLike | None = None,
    name: Sequence[str] | None = None,
    baseline: PathLike | None = None,
    text: PathLike | None = None,
    train_text: PathLike | Sequence[PathLike] = (),
    grid: bool = False,
    utt2spk: PathLike | Mapping[str, str] | None = None,
    resample: str = "utterance",
    resamples: int = RESAMPLES,
    seed: int = 0,
    **options: Unpack[ScoringOptions],
) -> Report:
    """Tune each model by itself on `dev`, rescore `test` with it, and compare all with a baseline.

    `output` is the page's name or a folder; the tables go beside the page. `baseline` is the
    recogniser's own transcript of `test`; by default the input's own scores choose one.
    Perplexity is of `text`, by default the test references, and `train_text` gives the words'
    frequencies. The other options are those of `tune` and `compare`.
    """
    check_options(options, ScoringOptions)
    check_resampling(resample, resamples, seed)
    models = as_list(lm)
    training = [train_text] if isinstance(train_text, str | os.PathLike) else list(train_text)
    labels = _labels(models, name)
    dev, test = (_repeatable(inputs) for inputs in (dev, test))
    given: dict[str, Any] = {"lm": models, "dev": dev, "dev_ref": dev_ref}
    given |= {"test": test, "test_ref": test_ref}
    given |= {"baseline": baseline, "text": text, "train_text": training, "utt2spk": utt2spk}
    _refuse_streams(list(given.values()))
    encoding, paths = options.get("encoding"), model_paths(models, options)
    opened = [Inputs(inputs, options, paths) for inputs in (dev, test)]
    if output:
        read = [*given.values(), *training, *paths, *opened[0].files(), *opened[1].files()]
        refuse_overwriting(report_files(output, labels), read)
    # A wrong file should not have to wait for the tuning.
    references, dev_references = (ReferenceTable(ref, encoding) for ref in (test_ref, dev_ref))
    find_speakers(references.transcripts.keys, utt2spk, None, None, encoding)
    own_best = baseline and read_transcripts(Source(baseline, encoding)).texts()
    for path in filter(None, [text, *training]):
        Source(path, encoding).head()
    settings = {name: _stated(value) for name, value in (given | options).items() if value}
    settings["search"] = "Kaldi's grid" if grid else "line search"

    with _recorded_warnings() as warnings:
        if shared := references.rows.keys() & dev_references.rows.keys():
            log.warning(
                "dev and test share %s. If they are the same speech, the test figures flatter.",
                counted(len(shared), "utterance id"),
            )
        runs = [_loaded(*named, options) for named in zip(labels, models, strict=True)]
        if old := options.get("old_lm"):
            options["old_lm"] = open_for_rescoring(old, options, old=True)
        if symbols := opened[1].symbols or opened[0].symbols:
            options["words"] = symbols.file
        runs.insert(0, _baseline(opened[1], dev, dev_ref, grid, options, tuned=not baseline))
        decode(runs[0], test, {**options, "old_lm": None}, [], references)
        if baseline:
            runs[0] = replace(runs[0], name=FIRST_PASS, best=own_best or {}, test_seconds=None)
        for run, label in zip(runs, distinct(run.name for run in runs), strict=True):
            run.name = label
        for place, run in enumerate(runs[1:], 1):
            _tune(run, dev, dev_ref, grid, options)
            decode(run, test, options, [earlier.best for earlier in runs[:place]])
        frequency = _measure_text(runs[1:], text, training, references, options, seed, resamples)
        comparison = compare(
            test_ref,
            *(run.best for run in runs),
            name=[run.name for run in runs],
            resample=resample,
            resamples=resamples,
            seed=seed,
            utt2spk=utt2spk,
            encoding=encoding,
        )
    oracle_errors = len(references.transcripts.sentences.words) - runs[0].oracle_hits
    result = Report(comparison, oracle_errors, list(warnings), settings, runs, frequency)
    if output:
        write_report(result, output)
    return result


def _labels(models: list[Model | PathLike], names: Sequence[str] | None) -> list[str]:
    """The names given, or else the files' names, with their folders if those are needed."""
    if not models:
        raise UsageError("no model was given", "Name each with --lm.")
    if names and len(names) != len(models):
        raise UsageError(
            f"there are {counted(len(models), 'model')} and {counted(len(names), 'name')}",
            "Name all of them or none.",
        )
    files = [
        os.fspath((model.file or f"model {number}") if isinstance(model, Model) else model)
        for number, model in enumerate(models, 1)
    ]
    short = [Path(file).name for file in files]
    return list(names or (short if len(set(short)) == len(short) else files))


def _repeatable(inputs: InputNames) -> InputNames:
    return inputs if isinstance(inputs, str | os.PathLike | Mapping) else list(inputs)


def _refuse_streams(names: list[Any]) -> None:
    for name in names:
        if isinstance(name, list):
            _refuse_streams(name)
        elif isinstance(name, str | os.PathLike) and _is_pipe(name):
            raise UsageError(
                "a report reads its input once for each model, and a pipe cannot be read again",
                "Save it to a file.",
                file=name,
            )


def _is_pipe(name: PathLike) -> bool:
    if os.fspath(name).rpartition(":")[2] == "-":
        return True
    try:
        return Path(name).is_fifo() or Path(name).is_char_device()
    except OSError:  # an rspecifier may be too long for a file name
        return False


def _stated(value: Any) -> Any:
    """A setting as JSON data."""
    if isinstance(value, list):
        return list(map(_stated, value))
    if isinstance(value, Model | Mapping):
        return getattr(value, "file", None) or "in memory"
    return os.fspath(value) if isinstance(value, os.PathLike) else value


@contextmanager
def _recorded_warnings() -> Iterator[dict[str, None]]:
    """Keep the warnings for the page, and let each message through only once."""
    warnings: dict[str, None] = {}
    seen: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if message in seen:
            return False
        seen.add(message)
        if record.levelno >= logging.WARNING:
            warnings[message] = None
        return True

    log.addFilter(is_new)
    try:
        yield warnings
    finally:
        log.removeFilter(is_new)


@contextmanager
def _warnings_about(name: str) -> Iterator[None]:
    def name_it(record: logging.LogRecord) -> bool:
        if record.levelno == logging.WARNING:
            record.msg, record.args = f"{name}, on dev: {record.getMessage()}", None
        return True

    log.filters.insert(0, name_it)
    try:
        yield
    finally:
        log.removeFilter(name_it)


def _loaded(name: str, model: Model | PathLike, options: ScoringOptions) -> Run:
    started = time.perf_counter()
    run = Run(name, open_for_rescoring(model, options))
    if not isinstance(model, Model):
        run.load_seconds = time.perf_counter() - started
    if run.model and run.model.file and (file := Path(model_file(run.model.file))).is_file():
        run.size = file.stat().st_size
    return run


def _baseline(
    test: Inputs,
    dev: InputNames,
    dev_ref: References,
    grid: bool,
    options: ScoringOptions,
    *,
    tuned: bool,
) -> Run:
    """The input's own scores, tuned like the models if they hold a language model."""
    first = next(iter(test))
    if not under_lm_weight(first.scores):
        return Run(ACOUSTIC_ONLY if test.format == "slf" else FIRST_PASS)
    run = Run(FIRST_PASS)
    if tuned:
        _tune(run, dev, dev_ref, grid, {**options, "old_lm": None})
    return run


def _tune(run: Run, dev: InputNames, ref: References, grid: bool, options: ScoringOptions) -> None:
    started = time.perf_counter()
    with _warnings_about(run.name):
        run.weights = tune(dev, run.model, ref=ref, grid=grid, **options)
    run.tune_seconds = time.perf_counter() - started
    run.failures += run.weights.tuning["failed"]
    log.info("%s: dev WER %.2f at %s", run.name, run.weights.tuning["wer"], run.weights)


def _measure_text(
    runs: list[Run],
    text: PathLike | None,
    training: list[PathLike],
    references: ReferenceTable,
    options: ScoringOptions,
    seed: int,
    resamples: int,
) -> ByFrequency:
    """Fill in each run's perplexity, and break it down."""
    models = [run.model for run in runs if run.model]
    case, encoding, jobs = options.get("case", "keep"), options.get("encoding"), options.get("jobs")
    with tempfile.TemporaryDirectory() as folder:
        if text is None:
            text, said = Path(folder) / "test references", references.transcripts
            text.write_bytes(said.vocabulary.decode(said.sentences))
        results = perplexity(
            text, *models, case=case, seed=seed, resamples=resamples, encoding=encoding, jobs=jobs
        )
        for run, result in zip(runs, results, strict=True):
            run.perplexity = result
        sources = [Source(path, encoding) for path in training]
        return by_frequency(Source(text, encoding), sources, models, case, jobs)
