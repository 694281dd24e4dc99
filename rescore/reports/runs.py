"""One system's way through the report: tuned on dev, and then run once on test."""

import time
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import isfinite
from pathlib import Path
from typing import Any

from rescore.base.errors import log, muted
from rescore.base.progress import progress
from rescore.core.hypotheses import Item
from rescore.core.weights import Weights
from rescore.ctc.forced import forced
from rescore.io.source import PathLike
from rescore.lm.evaluation.results import Perplexity
from rescore.lm.model import Model
from rescore.lm.storage.files import model_file
from rescore.reports.cautions import warnings_about
from rescore.reports.path_scores import part_names, weighted_parts
from rescore.rescoring.ctc_search import CtcSearch
from rescore.rescoring.options import InputNames, ScoreSettings
from rescore.rescoring.pipeline import Pipeline
from rescore.rescoring.read.inputs import Inputs
from rescore.rescoring.references import ReferenceTable
from rescore.rescoring.score.columns import BEAMED
from rescore.rescoring.score.models import open_for_rescoring
from rescore.rescoring.selection import best_words
from rescore.rescoring.stream import SECONDS
from rescore.tuning.prior import Limits
from rescore.tuning.tune import tuned

Rivals = Sequence[Mapping[str, str]]
"""The best words of the earlier systems."""


@dataclass
class Run:
    name: str
    model: Model | None = None
    weights: Weights | None = None
    """None if nothing was tuned."""
    case: str = "keep"
    """In which its model saw the words."""
    applied: Model | None = None
    """Its model, with the spelling that the run inferred for it."""
    best: dict[str, str] = field(default_factory=dict)
    parts: list[str] = field(default_factory=list)
    scores: dict[tuple[str, str | None], list[float]] = field(default_factory=dict)
    """By utterance and text: the `parts` of this system's choice and of its rivals'."""
    oracle_hits: int = 0
    failures: list[str] = field(default_factory=list)
    inputs: list[Inputs] = field(default_factory=list)
    """As they were read for this run."""
    beamed: int = 0
    perplexity: Perplexity | None = None
    size: int | None = None
    """Of the model's file, in bytes."""
    load_seconds: float | None = None
    tune_seconds: float | None = None
    test_seconds: float | None = None
    """Spent scoring and searching, summed over threads; reading is not in it."""


def decode(
    run: Run,
    test: InputNames,
    pipeline: Pipeline,
    rivals: Rivals,
    references: ReferenceTable | None = None,
) -> None:
    """Fill in `run`'s best words and scores, and with `references` its oracle."""
    pipeline = replace(pipeline, weights=run.weights or Weights())
    scoring = pipeline.load(run.model)
    if scoring.models:
        run.case, run.applied = scoring.models[0].case, scoring.models[0].as_applied
    stream = pipeline.scored(pipeline.read(test, None), scoring)
    with progress("utterances") as advance:
        for done in stream.map(partial(_choose, rivals, references)):
            run.best |= done.best
            run.scores |= done.scores
            run.oracle_hits += done.oracle_hits
            run.parts = done.parts
            advance(len(done.best))
    run.test_seconds = sum(stream.notes[SECONDS])
    run.inputs.append(stream.inputs)
    run.beamed = len(set(stream.notes[BEAMED]))
    run.failures += map(str, stream.failures)
    if not pipeline.ctc:
        return
    # A CTC search prunes most rivals' texts, so it is run again with only those to choose from.
    search = pipeline.ctc.search(scoring)
    for rival in rivals:
        emissions = pipeline.read(test, None).map(partial(_forced, search, rival))
        stream = pipeline.scored(emissions, scoring)
        with muted():
            for done in stream.map(partial(_choose, [run.best], None)):
                ((key, text),) = done.best.items()
                if parts := done.scores.get((key, text)):
                    run.scores.setdefault((key, rival.get(key)), parts)


def _choose(rivals: Rivals, references: ReferenceTable | None, item: Item) -> Run:
    """One item's share of a run."""
    keys, texts = item.keys, item.vocabulary.decode(best_words(item)).decode().split("\n")[:-1]
    done = Run("", best=dict(zip(keys, texts, strict=True)), parts=part_names(item))
    others = {tuple(map(rival.get, keys, texts)) for rival in rivals} - {tuple(texts)}
    for choice in (texts, *others) if others else ():
        lines = "".join(f"{text}\n" for text in choice).encode()
        parts = weighted_parts(item, item.vocabulary.encode(lines)).round(2).tolist()
        rows = zip(keys, choice, parts, strict=True)
        done.scores |= {(key, text): row for key, text, row in rows if isfinite(row[0])}
    done.oracle_hits = references.oracle_hits(item) if references else 0
    return done


def _forced(search: CtcSearch, texts: Mapping[str, str], whole: Any) -> Any:
    short, tokens = search.shortlisted(whole), search.searcher.tokens
    text = texts.get(whole.key, "")
    text = unicodedata.normalize("NFD", text) if tokens.is_decomposed else text
    frames = forced(short.array, ["", " ", *tokens.texts], text)
    return replace(short, array=frames or short.array)


def loaded(name: str, model: Model | PathLike, settings: ScoreSettings) -> Run:
    started = time.perf_counter()
    run = Run(name, open_for_rescoring(model, settings))
    if not isinstance(model, Model):
        run.load_seconds = time.perf_counter() - started
    if run.model and run.model.file and (file := Path(model_file(run.model.file))).is_file():
        run.size = file.stat().st_size
    return run


def tune_run(
    run: Run, dev: InputNames, references: ReferenceTable, pipeline: Pipeline, limits: Limits
) -> None:
    started = time.perf_counter()
    stream = pipeline.read(dev, None)
    run.inputs.append(stream.inputs)
    with warnings_about(run.name):
        run.weights = tuned(stream, pipeline.load(run.model), references, pipeline, limits)
    run.tune_seconds = time.perf_counter() - started
    run.failures += run.weights.tuning["failed"]
    found = run.weights.tuning
    log.info("%s: dev %s %.2f at %s", run.name, found["measure"], found["wer"], run.weights)
