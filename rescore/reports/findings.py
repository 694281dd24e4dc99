"""What a report found, with cross-entropy by how often a word occurs, as in Teh (2006)."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rescore.core.token_batches import token_starts
from rescore.core.vocabulary import Sentences, Vocabulary
from rescore.formats.corpus.text import encode_corpus, read_corpus
from rescore.io.source import PathLike, Source
from rescore.lm.evaluation.perplexity import perplexity
from rescore.lm.evaluation.tokens import score_tokens
from rescore.lm.lookup import CASES, WordLookup
from rescore.reports.runs import Run
from rescore.reports.tables import system_table
from rescore.scoring.comparison import Comparison
from rescore.scoring.counts import percent
from rescore.scoring.options import Resampling
from rescore.scoring.settings import WerSettings
from rescore.scoring.summaries import text_table


class ByFrequency(NamedTuple):
    """Over the words that all models know. Band b is the counts from `least[b]` to twice that."""

    counted_in: str
    least: list[int]
    tokens: list[int]
    bits: list[list[float]]
    """For each model, the mean cross-entropy in each band."""


def measure_text(
    runs: list[Run],
    text: PathLike | list[list[str]],
    training: list[PathLike],
    case: str,
    settings: WerSettings,
    resampling: Resampling,
) -> ByFrequency:
    """Fill in each run's perplexity, and count words in `training`, or without it in `text`."""
    models = [run.applied for run in runs if run.applied]
    encoding, jobs = settings.encoding, settings.jobs
    draws: dict[str, Any] = {"seed": resampling.seed, "resamples": resampling.resamples}
    results = perplexity(text, *models, case=case, encoding=encoding, jobs=jobs, **draws)
    for run, result in zip(runs, results, strict=True):
        run.perplexity = result
    written, words = Vocabulary(), Vocabulary()
    if isinstance(text, list):
        blocks = encode_corpus(text, written, add=True)
    else:
        blocks = read_corpus([Source(text, encoding)], written, add=True, jobs=jobs)
    sentences = Sentences.joined(list(blocks))
    sources = [Source(path, encoding) for path in training]
    ids = words.ids(list(map(CASES[case], written.words())), add=True)[sentences.words]
    counts = np.zeros(len(words), np.int64) if training else np.bincount(ids)
    for block in read_corpus(sources, words, add=False, jobs=jobs):
        counts += np.bincount(block.words[block.words >= 0], minlength=len(words))

    looked_up = (WordLookup(model, case)(written)[sentences.words] for model in models)
    scored = list(map(score_tokens, models, (sentences._replace(words=it) for it in looked_up)))
    ends = token_starts(sentences)[1:] - 1
    shared = np.delete(np.logical_and.reduce([tokens.known for tokens in scored]), ends)
    _, digits = np.frexp(counts[ids[shared]])
    used, bands, sizes = np.unique(digits, return_inverse=True, return_counts=True)
    bits = [
        (np.bincount(bands, np.delete(tokens.scores, ends)[shared]) / sizes / -np.log(2)).tolist()
        for tokens in scored
    ]
    least = [2**digit // 2 for digit in used.tolist()]
    counted_in = "the training text" if training else "the text itself"
    return ByFrequency(counted_in, least, sizes.tolist(), bits)


@dataclass(frozen=True)
class Report:
    """The first system is the baseline, and the others are the models in the order given."""

    comparison: Comparison
    oracle_errors: int
    warnings: list[str]
    settings: dict[str, Any]
    _runs: list[Run] = field(repr=False)
    _by_frequency: ByFrequency = field(repr=False)

    @property
    def failures(self) -> list[str]:
        """One for each utterance or file that could not be used."""
        return list(dict.fromkeys(failure for run in self._runs for failure in run.failures))

    @property
    def oracle_wer(self) -> float:
        return percent(self.oracle_errors, next(iter(self.comparison.systems.values())).words)

    def to_json(self) -> dict[str, Any]:
        result = self.comparison.to_json()
        for system, run in zip(result["systems"], self._runs, strict=True):
            perplexity = run.perplexity.to_json() if run.perplexity else {}
            system |= {
                "perplexity": perplexity.get("perplexity"),
                "shared_perplexity": perplexity.get("shared_perplexity"),
                "oov_rate": perplexity.get("oov_rate"),
                "perplexity_difference": perplexity.get("difference"),
                "dev_wer": run.weights and run.weights.tuning["wer"],
                "weights": run.weights and run.weights.to_json(),
                "beamed": run.beamed,
                "bytes": run.size,
                "load_seconds": run.load_seconds,
                "tune_seconds": run.tune_seconds,
                "test_seconds": run.test_seconds,
            }
        return result | {
            "oracle": {"wer": self.oracle_wer, "errors": self.oracle_errors},
            "by_frequency": self._by_frequency._asdict(),
            "failed": self.failures,
            "warnings": self.warnings,
            "settings": self.settings | result["settings"],
        }

    def __str__(self) -> str:
        table, comparison = system_table(self.to_json()), self.comparison
        systems = text_table([table.head, *table.rows])
        return "\n".join([systems, "", *comparison.notes, comparison.verdict])
