"""The five steps that the commands are made of: read, transform, score, decide and write.

Each takes what the one before gives, or any iterable of the same, and has the keywords of
`rescore_lattices` that concern it. Nothing runs until the last stream is iterated or written.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from rescore.base.errors import UsageError
from rescore.base.options import check_options, parse_options, settings_from
from rescore.core.emissions import Emissions
from rescore.core.hypotheses import Item, NbestLists
from rescore.formats.registry import ReadSettings
from rescore.rescoring.decide.decisions import Decision, decision
from rescore.rescoring.defaults import DefaultWeight
from rescore.rescoring.options import (
    CtcOptions,
    CutOptions,
    DecideSettings,
    InputNames,
    ModelNames,
    ScoreSettings,
    SearchedModelOptions,
    WeightOptions,
    WriteSettings,
    as_list,
)
from rescore.rescoring.pipeline import Pipeline
from rescore.rescoring.score.models import model_paths
from rescore.rescoring.stream import Stream, open_stream
from rescore.rescoring.weights import check_columns
from rescore.rescoring.write import writing
from rescore.rescoring.write.results import Rescored

__all__ = ["decide", "read", "score", "transform", "write"]


def read(inputs: InputNames, *, emissions: bool = False, **options: Any) -> Stream[Item]:
    """Lattices, or blocks of N-best lists; or `emissions`, for `transform` to search."""
    return open_stream(inputs, replace(parse_options(options, ReadSettings), emissions=emissions))


def transform(
    items: Iterable[Item],
    *,
    lm: ModelNames = None,
    frame_shift: float | None = None,
    **options: Any,
) -> Stream[Item]:
    """Change the hypotheses themselves. The weights say which are the `nbest` best.

    With `tokens`, search emissions with the model `lm`, and give lattices.
    """
    check_options(options, CtcOptions, CutOptions, WeightOptions, SearchedModelOptions)
    check_options({"frame_shift": frame_shift}, ReadSettings)
    pipeline = Pipeline.of({**options, "frame_shift": frame_shift})
    if len(as_list(lm)) > bool(pipeline.ctc):
        raise UsageError("transform takes one model, for a search", "Give others to score.")
    if pipeline.scoring.has_hotwords and not pipeline.ctc:
        raise UsageError("transform takes hot words for a search only", "Give them to score.")
    stream = open_stream(items, pipeline.reading)
    stream = pipeline.ctc.settled(stream) if pipeline.ctc else stream
    return pipeline.transformed(stream, pipeline.load(pipeline.models(lm)))


def score(items: Iterable[Item], lm: ModelNames, **options: Any) -> Stream[Item]:
    """Add a column for each model. The weights stay with the items, and guide any pruning."""
    check_options(options, ScoreSettings, WeightOptions)
    stream = _searched(items)
    how = stream.inputs.settings
    pipeline = Pipeline.of(
        {**options, "words": how.words, "encoding": how.encoding, "jobs": how.jobs}
    )
    stream.inputs.other_files += model_paths(lm, pipeline.scoring)
    scoring = pipeline.load(lm)
    defaults = scoring.reading_steps()
    return scoring.scored(stream.then(*defaults) if defaults else stream.map(_settled))


def _settled(item: Item) -> Item:
    """`decide` is to infer no weights where `score` was told not to."""
    item = item.changed(implied=None) if isinstance(item, NbestLists) else item
    return item.changed(weights=item.weights.changed(assumed=False))


def decide(items: Iterable[Item], *, times: bool = False, **options: Any) -> Stream[Decision]:
    """Weigh the columns and choose each utterance's words, with `times` if a CTM is wanted."""
    check_options(options, DecideSettings, WeightOptions)
    settings = replace(settings_from(options, DecideSettings), times=times)
    weights = settings_from(options, WeightOptions).chosen()

    def decided(item: Item) -> Decision:
        item = replace(item, weights=weights.over(item.weights))
        check_columns(item.weights, item.scores)
        return decision(item, settings)

    defaults = DefaultWeight(has_models=False, is_given=weights.lm_weight is not None)
    return _searched(items).then(defaults).map(decided)


def write(decisions: Iterable[Decision | Item], **options: Any) -> Rescored:
    """Run the steps and write what is asked for. What is undecided gets its best path."""
    settings = parse_options(options, WriteSettings)
    plainly = DecideSettings(times=settings.needs_times)

    def decided(element: Any) -> Decision:
        return element if isinstance(element, Decision) else decision(element, plainly)

    return writing.write(_searched(decisions).map(decided), settings)


def _searched(items: Iterable[Any]) -> Stream[Any]:
    def checked(element: Any) -> Any:
        if isinstance(element, Emissions):
            raise UsageError("emissions hold no words yet", "Search them with transform(tokens=…).")
        return element

    return read(items).map(checked)
