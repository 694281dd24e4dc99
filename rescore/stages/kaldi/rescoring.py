"""The rescoring stage: `steps/lmrescore.sh` and `steps/lmrescore_const_arpa.sh`."""

import filecmp
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rescore.base.allocator import return_freed_memory
from rescore.base.common_options import MAX_ARCS
from rescore.base.errors import RescoreError, counted, log
from rescore.core.vocabulary import SENTENCE_END, SENTENCE_START, UNKNOWN
from rescore.formats.kaldi.folders import absolute
from rescore.formats.kaldi.symbols import BACK_OFF, find_symbols, read_symbols
from rescore.io.output import open_output, refuse_overwriting
from rescore.io.source import Source
from rescore.lm.model import Model
from rescore.lm.storage.files import model_file, open_model
from rescore.rescoring.write.output_formats import say_growth
from rescore.stages.kaldi.jobs import find_launcher, run_jobs
from rescore.stages.kaldi.plan import (
    Plan,
    Rescoring,
    checksum,
    file_identity,
    fingerprint,
    finished_jobs,
)
from rescore.stages.kaldi.sclite import score_by_sclite
from rescore.stages.kaldi.scoring import (
    Outcome,
    Scoring,
    archives_in,
    earlier_scores,
    reference_file,
    score_folder,
)
from rescore.stages.kaldi.scripts import RECIPE_SCORING, run_script

_CHEAPEST_ROUTE_MODES = (1, 2)
_TEXT_MODES = (None, 1)
_REBUILDING_MODE, _EXACT_MODE = 4, 5


def rescore_folder(
    old_lang: str,
    new_lang: str,
    data: str,
    in_dir: str,
    out_dir: str,
    *,
    scoring: Scoring | Sequence[str] | None,
    cmd: str | None,
    stage: int,
    mode: int | None,
    self_loop_scale: float,
    acoustic_scale: float,
    case: str,
    max_arcs: int | None,
    encoding: str | None,
    jobs: int | None,
) -> Outcome:
    """Rescore a decode folder into `out_dir`, and score that.

    `scoring` is our own, or the options for the recipe's `local/score.sh`, or None for none.
    """
    refuse_overwriting([out_dir], [in_dir, old_lang, new_lang, data])
    launcher = find_launcher(cmd, out_dir)
    if isinstance(scoring, Scoring):
        reference_file(data, scoring)
    input_words = _lattice_words(Path(old_lang), Path(in_dir))
    graph = (
        _graph_files(Path(new_lang), Path(in_dir), self_loop_scale)
        if mode == _REBUILDING_MODE
        else []
    )
    new_words = Path(new_lang) / "words.txt"
    words = new_words if graph else _output_words(input_words, Path(new_lang), encoding)
    outcome = Outcome()
    if stage <= 1:
        # Each model's name, and whether a G.fst goes by its cheapest route.
        models = [(_new_model(new_lang, old_lang, mode), mode in _CHEAPEST_ROUTE_MODES)]
        if not graph:
            models.insert(0, (str(model_file(old_lang, old=True)), mode != _EXACT_MODE))
        names = [name for name, _ in models]
        settings = case, max_arcs or MAX_ARCS, 1 / acoustic_scale, mode in _TEXT_MODES, graph
        beside = [find_symbols(Path(name)) for name in names if Path(name).is_file()]
        identity = fingerprint(
            [(file_identity(name), by_route) for name, by_route in models],
            [checksum(file) for file in (input_words, *beside) if file],
            graph and [self_loop_scale, *map(file_identity, graph)],
            settings,
        )
        plan = Plan(
            archives=archives_in(in_dir),
            folder=out_dir,
            words=str(words),
            encoding=encoding,
            rescoring=Rescoring(identity, str(input_words), *settings, self_loop_scale),
            grid=scoring.grid if isinstance(scoring, Scoring) and not scoring.grid.sclite else None,
        )
        outcome = _rescore(plan, models, launcher, jobs)
    if scoring is None or stage > 2:
        return outcome
    lang = new_lang if _has_words(Path(new_lang), words) else str(words.parent)
    if isinstance(scoring, Scoring):
        score = score_by_sclite if scoring.grid.sclite else score_folder
        scoring = replace(scoring, launcher=launcher, encoding=encoding, jobs=jobs)
        scored = score(
            data, lang if _has_words(Path(lang), words) else str(words), out_dir, scoring
        )
        return scored._replace(failures=outcome.failures + scored.failures)
    remedy = f"The lattices in {out_dir} are complete; mend the scoring and run the stage again."
    run_script([RECIPE_SCORING, "--cmd", cmd or "run.pl", *scoring, data, lang, out_dir], remedy)
    return outcome


def _rescore(
    plan: Plan, names: list[tuple[str, bool]], launcher: list[str] | None, threads: int | None
) -> Outcome:
    refuse_overwriting(map(plan.output, plan.jobs), plan.archives)
    done = finished_jobs(plan, plan.jobs)
    pending = len(done) < len(plan.jobs)
    # Models load before anything is removed, so that a wrong name costs no earlier result.
    models: list[Model] = []
    # A model needs most memory while it loads, so they load one by one, the larger, new one first.
    for name, by_route in reversed(names if pending else []):
        models.insert(0, open_model(name, encoding=plan.encoding, jobs=threads, old=by_route))
        return_freed_memory()
    _remove_stale(Path(plan.folder), {plan.output(job).name for job in done}, pending)
    with open_output(Path(plan.folder) / "num_jobs") as stream:
        stream.write(b"%d\n" % len(plan.jobs))
    if done:
        log.info("an earlier run did %d of %s", len(done), counted(len(plan.jobs), "job"))
    records = run_jobs(plan, done, launcher, threads, models)
    outcome = Outcome.of(records)
    if pruned := [key for record in records for key in record.fields["pruned"]]:
        log.warning(
            "%s had too many paths with the same words and were pruned first, such as %s. "
            "Raise --max-arcs to keep them whole.",
            *(counted(len(pruned), "lattice"), min(pruned)),
        )
    read, written = map(sum, zip(*(it.fields.get("arcs", (0, 0)) for it in records), strict=True))
    say_growth(read, written, "Kaldi's lattice-prune makes them smaller.")
    log.info("%s rescored into %s", counted(outcome.utterances, "lattice"), plan.folder)
    return outcome


def _remove_stale(folder: Path, current: set[str], changing: bool) -> None:
    """Kaldi's scoring takes every lat.*.gz that it finds, and `best_wer.sh` every wer_*."""
    stale = [file for file in folder.glob("lat.*.gz") if file.name not in current]
    if stale or changing:
        for file in (*stale, *earlier_scores(folder)):
            file.unlink()
        shutil.rmtree(folder / "scoring_kaldi", ignore_errors=True)


def _graph_files(lang: Path, in_dir: Path, self_loop_scale: float) -> list[str]:
    """What mode 4 makes graph costs from, if it is all there."""
    model_folder = absolute(in_dir).parent
    files = lang / "L_disambig.fst", model_folder / "final.mdl", lang / "phones/word_boundary.int"
    if missing := [file for file in (*files, lang / "words.txt") if not file.is_file()]:
        log.warning(
            "mode 4: there is no %s, so the lattices keep their own lexicon and transition costs, "
            "as in mode 3, and --self-loop-scale is not used",
            missing[0],
        )
        return []
    if (model_folder / "frame_subsampling_factor").exists() and self_loop_scale == 0.1:
        log.warning("%s looks like a chain model, which needs --self-loop-scale 1.0", model_folder)
    return list(map(str, files))


def _new_model(new_lang: str, old_lang: str, mode: int | None) -> str:
    """`lmrescore.sh`, which has modes, takes G.fst: unless that is the old one, copied along."""
    new, old = Path(new_lang) / "G.fst", Path(model_file(old_lang, old=True))
    if mode and new.is_file() and not (old.is_file() and filecmp.cmp(new, old, shallow=False)):
        return str(new)
    return str(model_file(new_lang))


def _lattice_words(old_lang: Path, in_dir: Path) -> Path:
    remedy = "Name the lang folder of the decoding."
    if not old_lang.exists():
        raise RescoreError("there is no such folder", remedy, file=old_lang)
    own, of_graph = find_symbols(old_lang), find_symbols(in_dir)
    if own and of_graph and not filecmp.cmp(own, of_graph, shallow=False):
        log.warning(
            "%s and %s differ. Check that %s is the old lang folder.", own, of_graph, old_lang
        )
    if not (words := own or of_graph):
        raise RescoreError("there is no words.txt", remedy, file=old_lang)
    return words


def _output_words(old: Path, new_lang: Path, encoding: str | None) -> Path:
    """Later stages read the lattices with the new lang folder's words, so they get its labels."""
    new = new_lang / "words.txt"
    if not new.is_file() or _has_words(new_lang, old):
        return old
    before, after = (read_symbols(Source(file, encoding)).vocabulary for file in (old, new))
    absent = {before[word] for word in (after.ids_of(before) == UNKNOWN).nonzero()[0].tolist()}
    if lacking := absent - {BACK_OFF, SENTENCE_START, SENTENCE_END}:
        log.warning(
            "%s lacks %s of %s, such as %r, so the new lattices keep the old labels: "
            "read them with the old lang folder",
            *(new, counted(len(lacking), "word"), old, min(lacking)),
        )
        return old
    log.info("the words' labels differ, so the new lattices have those of %s", new)
    return new


def _has_words(lang: Path, words: Path) -> bool:
    return (lang / "words.txt").is_file() and filecmp.cmp(lang / "words.txt", words, shallow=False)
