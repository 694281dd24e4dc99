"""Training a model from text."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

from rescore.base.errors import RescoreError, UsageError, counted, log, muted
from rescore.core.vocabulary import Sentences, Vocabulary
from rescore.io.output import refuse_overwriting
from rescore.io.source import PathLike, Source
from rescore.io.writable import check_writable
from rescore.lm.combined.merging import report_kept
from rescore.lm.counting.counts import check_order, write_count_file
from rescore.lm.model import Model
from rescore.lm.smoothing.held_out import held_out_slice
from rescore.lm.spelled import join_spelling
from rescore.lm.training.corpus import estimate, sampled_within_cutoffs
from rescore.lm.training.inputs import (
    Lines,
    Text,
    TextReader,
    checked_sources,
    in_one_spelling,
    listed_words,
    opened_models,
)
from rescore.lm.training.pruning import backoff_for, check_room, prune, smaller
from rescore.lm.training_options import (
    COMBINED_METHODS,
    Settings,
    as_tuple,
    parsed,
)
from rescore.text.spelling import Spelling

_OWN_MEMORY = 300 << 20
_MOST_COMPARED = 20
"""More paths than this are taken for the files of one corpus."""


def train(
    text: PathLike | Iterable[PathLike] | None = (),
    *,
    sentences: Lines | None = None,
    dev_sentences: Lines | None = None,
    **options: Any,
) -> Model:
    """Train a language model. `Model.save` writes it.

    `text`, `counts` (SRILM count files) and `dev` are each a path or several paths. `sentences`
    and `dev_sentences` are text in memory: strings, or lists of words. All that is given adds up.
    `adapt` is a general model, or several, to adapt to the text; `method` is then `gpld` unless
    given. `corpus` is several paths that are weighed by `dev`, where `text` is pooled. The
    `options` are the flags of `rescore train --help`. One that would be ignored is an
    error.
    """
    settings, given = parsed(options, Settings, *["dev"] * (dev_sentences is not None))
    if (settings.adapt or settings.corpus) and "method" not in given:
        settings = replace(settings, method="gpld")
    if settings.corpus and "order" not in given:
        settings = replace(settings, order=4)
    settings.check(given)
    has_dev, paths = "dev" in given, () if text is None else as_tuple(text)
    if not (paths or settings.corpus) and sentences is None:
        _check_counts_alone(settings, has_dev)
    texts, dev = (
        _texts(paths, sentences, settings, has_dev),
        Text(settings.dev, dev_sentences, settings),
    )
    count_files = checked_sources(settings.counts, settings.encoding)
    _check_run(settings, [source for each in texts for source in each.sources], dev)

    # The small inputs come first, so that a fault in one shows before the long read.
    generals, spelling = _general_models(settings)
    word_list = listed_words(settings.vocab, settings.encoding)
    held_out, dev_words = dev.whole(spelling)
    if has_dev and not held_out.size:
        raise dev.empty("dev")
    reader = TextReader(settings)
    ends = [0]
    for written in texts:
        reader.add_text(written.blocks(spelling, reader.vocabulary))
        ends.append(reader.sentences.size)
        if settings.corpus:
            if ends[-1] == ends[-2]:
                raise written.empty("training")
            written.sample.check_spelling(spelling, written.name)
    reader.add_counts(count_files)
    if not settings.corpus:
        name = ", ".join(filter(None, (each.name for each in texts))) or None
        if not reader.sentences.size and not count_files:
            raise RescoreError("the training text has no words", "Check the file.", file=name)
        texts[0].sample.check_spelling(spelling, name)
    corpora = None
    if settings.corpus or (len(texts) > 1 and reader.sentences.size):
        from rescore.lm.training.corpora import Corpora

        known = held_out._replace(words=reader.vocabulary.ids_of(dev_words)[held_out.words])
        names = [each.name or "the sentences" for each in texts]
        corpora = Corpora(names, reader.sentences, ends, known, len(reader.vocabulary))
        if not settings.corpus:
            corpora.advise_against_pooling()
            corpora = None
    if settings.add_dev:
        ids = reader.vocabulary.ids_of(dev_words, add=True)
        reader.add_text([Sentences(ids[held_out.words], held_out.starts)])
    corpus = reader.finish(word_list, held_out, dev_words, corpora.frequencies if corpora else None)
    check_room(len(corpus.vocabulary), settings.ngrams, "--vocab-size")
    facts = {"sentences": corpus.sentences.size, "words": len(corpus.sentences.words)}

    if corpora:
        model = corpora.train(generals, corpus, held_out, dev_words)
    elif generals:
        from rescore.lm.training.adaptation import train_adapted

        model = train_adapted(generals, corpus, held_out, dev_words)
    elif settings.method in COMBINED_METHODS:
        from rescore.lm.training.combined import train_combined

        model = train_combined(corpus)
    elif settings.scheduler is not None:
        from rescore.lm.pitman_yor.training import estimate_on_cluster

        count = cache(partial(corpus.counts, settings.order))
        model = estimate_on_cluster(
            corpus.sentences, corpus.vocabulary, settings, corpus.dev, count
        )
        model = sampled_within_cutoffs(model, count(), settings)
    else:
        ngrams, fitting, known_dev = corpus.counts(settings.order), settings, corpus.dev
        if settings.method == "gpld" and not has_dev and corpus.listed is None:
            known_dev, fitting = held_out_slice(corpus.sentences), replace(settings, add_dev=True)
        del reader, corpus  # frees the text's memory for the estimate
        if settings.write_counts is not None:
            write_count_file(ngrams, settings.write_counts, settings.jobs)
        model = estimate(ngrams, fitting, known_dev)
    model.training = {**settings.described(), **facts, **model.training}
    if settings.ngrams is not None:
        model = _of_size(model, settings, held_out, dev_words)
    unit = "token" if spelling.tokeniser else "word"
    source = counted(facts["words"], unit) if facts["words"] else "counts"
    sizes = " + ".join(f"{size:,}" for size in model.summary().get("ngrams") or ())
    log.info("trained %s on %s%s", settings.method, source, sizes and f": {sizes} n-grams")
    return join_spelling(model, spelling)


def _texts(
    paths: Sequence[PathLike], lines: Lines | None, settings: Settings, has_dev: bool
) -> list[Text]:
    """Each corpus, or if there are none, the texts that are worth comparing on dev text."""
    if settings.corpus:
        pooled = [Text(paths, lines, settings)] if paths or lines is not None else []
        return pooled + [Text([path], None, settings) for path in settings.corpus]
    mixes = settings.adapt or settings.method in COMBINED_METHODS
    if mixes or lines is not None or not (has_dev and 1 < len(paths) <= _MOST_COMPARED):
        return [Text(paths, lines, settings)]
    texts = [Text([path], None, settings) for path in paths]
    for text in texts:
        text.sample = texts[0].sample
    return texts


def _of_size(model: Model, settings: Settings, dev: Sentences, dev_words: Vocabulary) -> Model:
    whole = backoff_for(model, settings.ngrams, settings.jobs)
    small = smaller(whole, None, settings.ngrams, settings.jobs)
    small.training = {**model.training, "pruning": {"ngrams": settings.ngrams}}
    known = dev._replace(words=model.word_ids(dev_words)[dev.words])
    report_kept(model, small, known if dev.size else None)
    return small


def _check_counts_alone(settings: Settings, has_dev: bool) -> None:
    if not settings.counts:
        raise UsageError("there is nothing to train on", "Give text, or - for standard input.")
    if (settings.keyed or settings.keep_lines) and not has_dev:
        raise UsageError("--keyed and --keep-lines have no effect on counts", "Leave them out.")


def _check_run(settings: Settings, sources: list[Source], dev: Text) -> None:
    """Refuse, or warn of, what can be known before any text is read."""
    check_order(settings.order)
    if settings.checkpoint is not None:
        from rescore.lm.pitman_yor.checkpoints import check_resumable

        check_resumable(settings)
    inputs = [source.name for source in sources + dev.sources]
    inputs += [*settings.counts, *settings.vocab, *settings.adapt, settings.class_map or ""]
    if inputs.count("-") > 1:
        raise UsageError("standard input is named twice", "Give the other input as a file.")
    outputs = [settings.write_counts, settings.write_class_map]
    refuse_overwriting([*outputs, settings.checkpoint], filter(None, inputs))
    for output in filter(None, outputs):
        check_writable(output)
    if settings.memory is not None and settings.memory < _OWN_MEMORY:
        log.warning(
            "--memory is %s, less than the %d MB that the program itself may need, so it may "
            "not be kept. Write a size such as 2G.",
            counted(settings.memory, "byte"),
            _OWN_MEMORY >> 20,
        )
    training_files = {source.path.resolve() for source in sources if source.path}
    for source in dev.sources:
        if source.path and source.path.resolve() in training_files:
            log.warning(
                "%s is both training and dev text, so what is fitted to it will not suit new "
                "text. To count dev text as well, give only --dev and --add-dev for it.",
                source,
            )


def _general_models(settings: Settings) -> tuple[list[Model], Spelling]:
    """The models to adapt, if any, and the spelling of the new one."""
    spelling = Spelling.of(settings.normalise, settings.tokenizer)
    if not (models := opened_models(settings.adapt, None, settings)):
        return [], spelling
    if settings.vocab:
        for index, model in enumerate(models):
            with muted():  # the text may well supply the words that the general model lacks
                models[index] = prune(
                    model, vocab=settings.vocab, encoding=settings.encoding, jobs=settings.jobs
                )
    return in_one_spelling(models, spelling)
