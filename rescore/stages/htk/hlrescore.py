"""HLRescore's job: prune, apply a language model, find best paths, prune again and write."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from rescore.base.common_options import MAX_ARCS
from rescore.base.errors import RescoreError, counted, log
from rescore.base.progress import progress
from rescore.base.threads import ordered_map
from rescore.core.hypotheses import Lattice
from rescore.core.weights import Weights
from rescore.formats.htk.dictionary import Dictionary
from rescore.formats.htk.mlf import Label, entry, label_lines, mlf_writer
from rescore.formats.htk.printing import slf_text
from rescore.formats.htk.slf import read_slf
from rescore.formats.htk.strings import without_context
from rescore.formats.registry import ReadSettings
from rescore.io.output import open_output, output_folder, refuse_overwriting
from rescore.io.source import Source
from rescore.lm.storage.files import open_model
from rescore.rescoring.options import ScoreSettings
from rescore.rescoring.score.scoring import Scoring
from rescore.rescoring.stream import Notes, open_stream
from rescore.rescoring.write.output_formats import say_growth
from rescore.stages.htk import operations
from rescore.stages.htk.boundaries import with_boundaries
from rescore.stages.htk.hlrescore_settings import HLRescoreSettings
from rescore.stages.htk.label_lattices import LabelLattices
from rescore.stages.htk.operations import Statistics

_ABSENT = "not in the dictionary"


class Outcome(NamedTuple):
    utterances: int
    failures: list[RescoreError]
    statistics: list[Statistics]


class _Result(NamedTuple):
    name: str
    labels: bytes
    lattice: bytes
    statistics: Statistics | None
    arcs: int


def hlrescore(
    settings: HLRescoreSettings,
    *,
    words: str | None,
    case: str,
    max_arcs: int | None,
    jobs: int | None,
) -> Outcome:
    """A lattice that cannot be used is logged and put in `failures`, and the others are done."""
    files = {name: settings.input_file(name) for name in settings.names}
    outputs = [settings.mlf] if settings.mlf else []
    for name in settings.names:
        outputs += [settings.label_file(name)] if settings.finds_best and not settings.mlf else []
        outputs += [settings.lattice_file(name)] if settings.writes else []
    others = [
        settings.dictionary,
        settings.lm,
        settings.network,
        *settings.line.texts("I"),
        words,
        *settings.line.inputs(),
    ]
    refuse_overwriting(outputs, [*files.values(), *others])

    if settings.lm:
        model = open_model(settings.lm, words=words, encoding=settings.line.encoding, jobs=jobs)
        model = with_boundaries(model, settings.lm_start, settings.lm_end)
        how = ScoreSettings(case=case, plain=True, max_arcs=max_arcs or MAX_ARCS)
        scoring = Scoring.load(model, how, Weights())
    job = _Job(settings, files)
    read = open_stream(ordered_map(job.read, settings.names, jobs), ReadSettings(jobs=jobs))
    stream = read.continued(read).then(job.note_absent, ending=job.warn_of_absent)
    if settings.lm:
        stream = stream.then(*scoring.steps(), ending=scoring.warn)

    utterances, arcs, statistics = 0, 0, []
    with ExitStack() as stack:
        write_entry = stack.enter_context(mlf_writer(settings.mlf)) if settings.mlf else None
        write_file = _file_writer(stack)
        advance = stack.enter_context(progress("lattices", len(settings.names)))
        for done in stream.map(job.finish):
            if settings.finds_best and write_entry:
                write_entry(entry(settings.label_file(done.name), done.labels))
            elif settings.finds_best:
                write_file(settings.label_file(done.name), done.labels)
            if settings.writes:
                write_file(settings.lattice_file(done.name), done.lattice)
                arcs += done.arcs
            statistics += [done.statistics] if done.statistics else []
            utterances += 1
            advance()
    say_growth(read.inputs.arcs, arcs, "-u makes them smaller.")
    return Outcome(utterances, read.failures, statistics)


def _file_writer(stack: ExitStack) -> Callable[[str, bytes], None]:
    """Its files take their places when `stack` closes well."""
    drafts: dict[Path, Path] = {}

    def write(name: str, text: bytes) -> None:
        path = Path(name)
        if path.parent not in drafts:
            drafts[path.parent] = stack.enter_context(output_folder(path.parent))
        with open_output(drafts[path.parent] / path.name) as stream:
            stream.write(text)

    return write


class _Job:
    """The steps that are HTK's own, for any thread. Between them, a lattice's key is its name."""

    def __init__(self, settings: HLRescoreSettings, files: dict[str, str]) -> None:
        self._settings = settings
        self._files = files
        self._encoding = settings.line.encoding
        self._dictionary = Dictionary(Source(settings.dictionary, self._encoding))
        self._labels = LabelLattices(settings) if settings.from_labels else None

    def read(self, name: str) -> Lattice | RescoreError:
        settings = self._settings
        try:
            file = self._files[name]
            lattice = self._labels.lattice(file) if self._labels else self._read_slf(name)
        except RescoreError as error:
            return error
        if "d" in settings.line:
            lattice = operations.with_pronunciation_scores(lattice, self._dictionary)
        lattice = operations.with_weights(replace(lattice, key=name), settings.weights)
        if settings.beam_before:
            lattice = operations.pruned(lattice, settings.beam_before)
        return lattice

    def _read_slf(self, name: str) -> Lattice:
        source = Source(self._files[name], self._encoding)
        lattice, *more = read_slf(source, Path(name).name, non_words=self._settings.non_words)
        if more:
            raise source.error(
                f"the file has {len(more) + 1} lattices",
                "Give each a file of its own: `rescore convert FILE -o FOLDER --to slf`.",
            )
        if isinstance(lattice, RescoreError):
            raise lattice
        return lattice

    def finish(self, lattice: Lattice) -> _Result:
        settings, labels = self._settings, b""
        if settings.finds_best:
            best = operations.best_labels(lattice, self._dictionary, rescored=bool(settings.lm))
            labels = label_lines(_formatted(best, settings.label_letters))
        if settings.beam_after:
            lattice = operations.pruned(lattice, settings.beam_after)
        return _Result(
            lattice.key,
            labels,
            slf_text(lattice, style=settings.style) if settings.writes else b"",
            operations.statistics(lattice) if settings.counts else None,
            lattice.arcs,
        )

    def note_absent(self, batch: list[Lattice], notes: Notes) -> list[Lattice]:
        words = {word for lattice in batch for word in lattice.vocabulary.words()}
        notes[_ABSENT] += (word for word in words if word not in self._dictionary)
        return batch

    def warn_of_absent(self, notes: Notes) -> None:
        if absent := set(notes[_ABSENT]):
            log.warning(
                "%s lacks %s of the lattices, such as %r. They stand for themselves.",
                *(self._settings.dictionary, counted(len(absent), "word"), min(absent)),
            )


def _formatted(labels: list[Label], letters: str) -> list[Label]:
    """The labels as -o asks. As in HTK, scores that are all zero are left out."""
    # HLRescore takes a frame to last a second.
    if "N" in letters:
        labels = [_by_the_second(label) for label in labels]
    if "C" in letters:
        labels = [
            it._replace(begin=(it.begin or 0) + 0.5, end=(it.end or 0) - 0.5) for it in labels
        ]
    if "S" in letters or not any(label.score for label in labels):
        labels = [label._replace(score=None) for label in labels]
    if "T" in letters:
        labels = [label._replace(begin=None) for label in labels]
    if "X" in letters:
        labels = [label._replace(word=without_context(label.word)) for label in labels]
    return labels


def _by_the_second(label: Label) -> Label:
    seconds = int((label.end or 0) - (label.begin or 0) + 0.4)
    return label._replace(score=(label.score or 0) / seconds if seconds > 0 else 0.0)
