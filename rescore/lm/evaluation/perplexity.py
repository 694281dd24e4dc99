"""The perplexity of one or more models on the same text."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rescore.base import bootstrap
from rescore.base.arrays import F64, I64
from rescore.base.errors import RescoreError, UsageError
from rescore.base.progress import progress
from rescore.base.threads import ordered_map
from rescore.core.vocabulary import UNKNOWN, Sentences, Vocabulary
from rescore.formats.corpus.text import encode_corpus, read_corpus
from rescore.io.mapping import mappings_checked
from rescore.io.output import open_output, refuse_overwriting
from rescore.io.source import PathLike, Source
from rescore.lm.evaluation.cautions import warn_about
from rescore.lm.evaluation.results import Difference, Perplexity, perplexity_of
from rescore.lm.evaluation.tables import Table
from rescore.lm.evaluation.tokens import Sums, TokenScores, score_tokens, sum_tokens
from rescore.lm.lookup import WordLookup
from rescore.lm.model import Model
from rescore.lm.spelled import check_spelling_applies, split_spelling, with_spelling
from rescore.lm.storage.files import check_words_apply, model_file, open_model
from rescore.text.spelling import Spelling

MOST_UNITS = 20
"""Text is resampled in so many runs, since a model that suits a sentence suits its neighbours."""
_ROUNDING = 1e-5
"""Perplexities this close, as a share, may be one model's in two file formats."""


class _Block(NamedTuple):
    sentences: Sentences
    word_counts: I64
    tokens: list[TokenScores]
    sums: list[Sums]


@mappings_checked()
def perplexity(
    text: PathLike | Iterable[PathLike | Sequence[str]],
    *models: Model | PathLike,
    case: str = "keep",
    lm_normalise: str | Sequence[str] = (),
    tokenizer: PathLike | None = None,
    keyed: bool = False,
    per_sentence: PathLike | None = None,
    per_word: PathLike | None = None,
    seed: int = 0,
    resamples: int = 10_000,
    words: PathLike | None = None,
    encoding: str | None = None,
    jobs: int | None = None,
) -> list[Perplexity]:
    """One result for each model on `text`: files with a sentence on each line, or sentences.

    A sentence is a string or a list of words. Strings that may all be file names are taken so.
    `case` changes words for look-up, and with `keyed` each line starts with an id.
    `per_sentence` and `per_word` name tables to write. Each model after the first is compared
    with the first by a paired bootstrap, from `seed` and `resamples`. `lm_normalise`,
    `tokenizer` and `words` are for `load_model`.
    """
    given: list[Any] = [text] if isinstance(text, str | os.PathLike) else list(text)
    paths = given if isinstance(text, str) or _are_files(given) else []
    if not models:
        raise UsageError("no model was given", "Name one with --lm.")
    if seed < 0 or resamples < 1:
        raise UsageError("the seed must be 0 or more, and the resamples 1 or more")
    model_files = [
        model.file if isinstance(model, Model) else model_file(model) for model in models
    ]
    if [*paths, *model_files].count("-") > 1 or per_sentence == per_word == "-":
        raise UsageError("a standard stream is used twice", "Give a file in one of the places.")
    refuse_overwriting([per_sentence, per_word], [*paths, *model_files, words])
    sources = [Source(path, encoding) for path in paths]
    for source in sources:
        source.head()  # A wrong path should not have to wait for the models.
    spelling = Spelling.of(lm_normalise, tokenizer)
    loaded = [open_model(model, words=words, encoding=encoding, jobs=jobs) for model in models]
    check_words_apply(words, loaded)
    check_spelling_applies(loaded, spelling)
    loaded = [with_spelling(model, spelling) for model in loaded]
    names = [model.file or f"model {number}" for number, model in enumerate(loaded, 1)]

    vocabulary = Vocabulary()
    keys: list[str] | None = [] if keyed and (per_sentence or per_word) else None
    corpus = read_corpus(sources, vocabulary, add=True, keyed=keyed, jobs=jobs, keys=keys)
    if not paths:
        corpus = encode_corpus(given, vocabulary, add=True, keyed=keyed, keys=keys)
    word_counts = np.zeros(0, np.int64)
    sums: list[list[Sums]] = []
    done = 0
    with ExitStack() as stack:
        advance = stack.enter_context(progress("scoring words"))
        sentence_table, word_table = (
            Table(stack.enter_context(open_output(path)), names, vocabulary) if path else None
            for path in (per_sentence, per_word)
        )
        for block in _scored_blocks(corpus, vocabulary, loaded, case, jobs):
            size = block.sentences.size
            if sentence_table or word_table:
                numbers = map(str, range(done + 1, done + size + 1))
                labels = list(numbers) if keys is None else keys[done : done + size]
                if sentence_table:
                    sentence_table.add_sentences(labels, block.sentences, block.sums)
                if word_table:
                    word_table.add_tokens(labels, block.sentences, block.tokens)
            block.word_counts[: len(word_counts)] += word_counts
            word_counts = block.word_counts
            sums.append(block.sums)
            done += size
            advance(len(block.sentences.words))
        if not sums:
            raise RescoreError(
                "the text has no words",
                "Give one sentence a line.",
                file=", ".join(map(str, sources)) or None,
            )

    by_model = list(zip(*sums, strict=True))
    tokens = np.concatenate([part.shared_tokens for part in by_model[0]])
    differences: list[Difference | None] = [None] * len(loaded)
    if len(loaded) > 1 and len(tokens) > 1:
        scores = np.array(
            [np.concatenate([part.shared_scores for part in row]) for row in by_model]
        )
        differences[1:] = paired_differences(scores, tokens, seed=seed, resamples=resamples)
    results = [
        _result(*about, case) for about in zip(loaded, names, by_model, differences, strict=True)
    ]
    warn_about(results, loaded, vocabulary, word_counts, once=not paths)
    return results


def _are_files(given: list[Any]) -> bool:
    if not all(isinstance(item, str) for item in given):
        return any(isinstance(item, os.PathLike) for item in given)
    # A mistyped file name must not pass for a sentence.
    return all(
        " " not in item or Path(item).suffix[1:].isalnum() or os.path.lexists(item)
        for item in given
    )


def _scored_blocks(
    corpus: Iterator[Sentences],
    vocabulary: Vocabulary,
    models: list[Model],
    case: str,
    jobs: int | None,
) -> Iterator[_Block]:
    models = [model.for_run() for model in models]
    lookups = [WordLookup(model, case) for model in models]

    def score(work: tuple[Sentences, int]) -> _Block:
        sentences, distinct_words = work
        tokens = [
            score_tokens(model, sentences._replace(words=lookup(vocabulary).take(sentences.words)))
            for model, lookup in zip(models, lookups, strict=True)
        ]
        shared = np.logical_and.reduce([scores.known for scores in tokens])
        sums = [
            sum_tokens(model, sentences, scores, shared)
            for model, scores in zip(models, tokens, strict=True)
        ]
        counts = np.bincount(sentences.words, minlength=distinct_words)
        return _Block(sentences, counts, tokens, sums)

    return ordered_map(score, ((sentences, len(vocabulary)) for sentences in corpus), jobs)


def paired_differences(scores: F64, tokens: I64, *, seed: int, resamples: int) -> list[Difference]:
    """Compare each later row of `scores` with the first. Sentence s has `tokens[s]` tokens."""
    run = -(-len(tokens) // MOST_UNITS)
    units = np.add.reduceat(np.vstack([tokens, scores]), np.arange(0, len(tokens), run), axis=1)
    sums = bootstrap.resample(units, resamples, seed)
    # All of n units agree by chance once in 2ⁿ⁻¹ times, which resampling them cannot see.
    least_p_value = 0.5 ** (units.shape[1] - 1)
    differences, worth = [], bootstrap.effective_units(units[0])
    with np.errstate(over="ignore", invalid="ignore"):
        first, *others = np.exp(-sums[1:] / sums[0])
        for other in others:
            gains = np.where(abs(other - first) < _ROUNDING * first, 0, first - other)
            p_value = max(bootstrap.p_value(gains, worth), least_p_value)
            test = *bootstrap.interval(gains, worth), p_value
            differences.append(Difference(float(gains[0]), *test, resamples, seed, run))
    return differences


def _result(
    model: Model,
    name: str,
    blocks: tuple[Sums, ...],
    difference: Difference | None,
    case: str,
) -> Perplexity:
    words = sum(int(block.sentence_words.sum()) for block in blocks)
    scores = np.concatenate([block.sentence_scores for block in blocks])
    tokens = np.concatenate([block.sentence_tokens for block in blocks])
    oovs = words + len(tokens) - int(tokens.sum())
    total = float(scores.sum()) + sum(block.unknown_score for block in blocks)
    floored = oovs and split_spelling(model)[0].unknown_word == UNKNOWN
    hits = [block.hits for block in blocks if block.hits is not None]
    shared_tokens = sum(int(block.shared_tokens.sum()) for block in blocks)
    shared_score = float(np.concatenate([block.shared_scores for block in blocks]).sum())
    return Perplexity(
        model=name,
        case=case,
        words=words,
        oovs=oovs,
        perplexity_with_oovs=math.nan if floored else perplexity_of(total, words + len(tokens)),
        zero_probabilities=sum(block.zeros for block in blocks),
        zero_log_probability=sum(block.zero_score for block in blocks),
        hits=np.sum(hits, axis=0).tolist() if hits else None,
        shared_tokens=shared_tokens,
        shared_perplexity=perplexity_of(shared_score, shared_tokens),
        difference=difference,
        sentence_scores=scores,
        sentence_tokens=tokens,
    )
