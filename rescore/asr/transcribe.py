"""From audio to words: a network, and then the steps that follow any other input."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from rescore.asr.options import AsrOptions
from rescore.asr.resuming import Store, stamp
from rescore.base.errors import import_failure
from rescore.base.options import check_options, refuse_empty, settings_from
from rescore.base.progress import progress
from rescore.formats.transcripts.subtitles import subtitle_writer, words_of_ctm
from rescore.io.output import refuse_overwriting
from rescore.io.source import PathLike
from rescore.rescoring.decide.decisions import Decision, decision
from rescore.rescoring.measuring import Measurer
from rescore.rescoring.options import (
    DecideSettings,
    ModelNames,
    References,
    SearchedModelOptions,
    WeightOptions,
    WriteSettings,
    as_list,
)
from rescore.rescoring.pipeline import Pipeline
from rescore.rescoring.write.results import Rescored
from rescore.rescoring.write.writing import output_files, write
from rescore.scoring.options import Normalisation


def transcribe(
    audio: PathLike | Iterable[PathLike],
    asr: PathLike,
    lm: ModelNames = None,
    *,
    ref: References | None = None,
    **options: Any,
) -> Rescored:
    """Transcribe files or folders with the network `asr`: a name on the hub, or a folder.

    The options are the flags of `rescore transcribe`. A file that cannot be read is logged and
    put in `failures`. With `ref`, `before` has the network's errors without our help.
    """
    kinds = AsrOptions, SearchedModelOptions, WeightOptions, WriteSettings, Normalisation
    check_options({it: options[it] for it in options if it != "encoding"}, *kinds)
    refuse_empty(asr=asr, ref=ref)
    try:
        from rescore.asr.audio import recordings, seconds_in
        from rescore.asr.networks import Ctc
        from rescore.asr.recognising import Recogniser, open_network
    except (ImportError, OSError) as error:
        raise import_failure(error, "asr", "transcribing") from None
    own, writing = settings_from(options, AsrOptions), settings_from(options, WriteSettings)
    files = recordings([audio] if isinstance(audio, str | os.PathLike) else audio)
    named = ("hotwords", "hotwords_by_id", "weights", "word_map", "glm")
    read = [*files.values(), *as_list(lm), ref, *map(options.get, named)]
    outputs = [*output_files(writing), own.subtitles]
    refuse_overwriting(outputs, read)

    network = open_network(os.fspath(asr), own.device, own.language)
    options |= {"jobs": 1}  # the network has the cores
    if isinstance(network, Ctc):
        options |= network.search_options() | {"beam_size": own.beams}
    pipeline = Pipeline.of(options)
    references = None if ref is None else pipeline.references(ref, options)
    scoring = pipeline.load(lm := pipeline.models(lm))
    settings: list[object] = [stamp(asr), own.language]
    if not pipeline.ctc:  # the search is part of what is kept
        glossary = scoring.hotwords and replace(scoring.hotwords, by_id={})
        settings += own.beams, bool(references), glossary, scoring.weights, scoring.setting()
        settings += (stamp(it.model.file or os.urandom(8).hex()) for it in scoring.models)
    store = Store.beside(outputs, *settings)
    recogniser = Recogniser(network, scoring, store, own.beams, bool(references))
    deciding = DecideSettings(times=bool(writing.needs_times or own.subtitles))

    with ExitStack() as stack:
        seconds = sum(map(seconds_in, files.values()))
        advance = stack.enter_context(progress("transcribing", seconds or None))
        stream: Any = pipeline.read(recogniser.items(files, advance), lm)
        stream.inputs.other_files += read
        measurer = Measurer(references, pipeline, scoring) if references else None
        stream = stream.then(measurer.before()) if measurer else stream
        stream = pipeline.scored(stream, scoring).map(partial(decision, settings=deciding))
        stream = stream.then(measurer.after) if measurer else stream
        if own.subtitles:
            writer = stack.enter_context(subtitle_writer(Path(own.subtitles, "{id}.srt")))
            stream = stream.continued(_subtitled(stream, writer))
        done: list[tuple[list[str], bytes]] = []
        result = write(stream, writing, done)
    store.remove()
    if measurer:
        measurer.complete(result, done, stream.notes, None, recogniser.unhelped)
    result.spelling = scoring.spellings
    return result


def _subtitled(decisions: Iterable[Decision], write_cues: Any) -> Iterator[Decision]:
    for it in decisions:
        for key, lines in zip(it.keys, it.ctm, strict=True):
            write_cues(key, *words_of_ctm(lines))
        yield it
