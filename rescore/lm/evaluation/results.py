"""What a perplexity run finds for one model, and the ways to print it."""

import math
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from rescore.base.arrays import F64, I64
from rescore.base.bootstrap import CONFIDENCE
from rescore.base.version import VERSION
from rescore.formats.arpa.rows import LN_10


def perplexity_of(log_probability: float, tokens: int) -> float:
    """NaN if there are no tokens."""
    if tokens <= 0:
        return math.nan
    exponent = -log_probability / tokens
    return math.exp(exponent) if exponent < math.log(sys.float_info.max) else math.inf


@dataclass(frozen=True)
class Difference:
    """The first model's perplexity minus this one's, on shared tokens, with a 95% interval."""

    gain: float
    """Above 0 if this model is better, as in `compare`."""
    low: float
    high: float
    p_value: float
    """Two-sided, and never 0."""
    resamples: int
    seed: int
    sentences_per_unit: int


@dataclass(frozen=True, eq=False)
class Perplexity:
    """A model's fit to a text. Tokens are its known words and one `</s>` for each sentence."""

    model: str
    case: str
    words: int
    """All the words of the text, without sentence markers."""
    oovs: int
    """Words that the model does not know, or that the text itself marks as unknown."""
    perplexity_with_oovs: float
    """With unknown words scored as `<unk>`; NaN if there are some and the model has no `<unk>`."""
    zero_probabilities: int
    """Tokens whose log10 probability is −99 or less. They count as they are scored."""
    zero_log_probability: float = field(repr=False)
    hits: list[int] | None
    """How many tokens an n-gram of order 1, 2… predicted. For back-off models only."""
    shared_tokens: int
    """Tokens that all the models of the run know."""
    shared_perplexity: float
    difference: Difference | None
    """From the run's first model. None for that model, and for a text of one sentence."""
    sentence_scores: F64 = field(repr=False)
    """The natural log-probability of each sentence's tokens."""
    sentence_tokens: I64 = field(repr=False)

    @property
    def sentences(self) -> int:
        return len(self.sentence_scores)

    @property
    def tokens(self) -> int:
        return self.words - self.oovs + self.sentences

    @property
    def log_probability(self) -> float:
        """Of all tokens, as a natural logarithm."""
        return float(self.sentence_scores.sum())

    @property
    def perplexity(self) -> float:
        """With `</s>` counted and unknown words skipped."""
        return perplexity_of(self.log_probability, self.tokens)

    @property
    def oov_rate(self) -> float:
        """In percent of the words."""
        return 100 * self.oovs / self.words

    @property
    def hit_rates(self) -> list[float] | None:
        """`hits` in percent of the tokens."""
        return None if self.hits is None else [100 * count / self.tokens for count in self.hits]

    def __str__(self) -> str:
        return (
            f"{self.model}: perplexity {self.perplexity:.3f} on {self.tokens:,} tokens, "
            f"{self.oovs:,} unknown ({self.oov_rate:.2f}% of words)"
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "perplexity": self.perplexity,
            "tokens": self.tokens,
            "oovs": self.oovs,
            "oov_rate": self.oov_rate,
            "sentences": self.sentences,
            "words": self.words,
            "log10_probability": self.log_probability / LN_10,
            "perplexity_with_oovs": self.perplexity_with_oovs,
            "zero_probabilities": self.zero_probabilities,
            "hits": self.hits,
            "hit_rates": self.hit_rates,
            "shared_perplexity": self.shared_perplexity,
            "shared_tokens": self.shared_tokens,
            "difference": self.difference and asdict(self.difference),
            "case": self.case,
            "version": VERSION,
        }


def side_by_side(results: Sequence[Perplexity]) -> str:
    first = results[0]
    shared = any(result.tokens != result.shared_tokens for result in results)
    rows = [["model", "perplexity", "tokens", "unknown words", *["shared"] * shared]]
    hits = ["hits by order, %" if any(result.hits for result in results) else ""]
    for result in results:
        unknown = f"{result.oovs:,} ({result.oov_rate:.2f}%)"
        rows.append([result.model, f"{result.perplexity:.3f}", f"{result.tokens:,}", unknown])
        rows[-1] += [f"{result.shared_perplexity:.3f}"] * shared
        rates = enumerate(result.hit_rates or [], 1)
        hits.append("  ".join(f"{order}: {rate:4.1f}" for order, rate in rates))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), last]).rstrip()
        for (name, *cells), last in zip(rows, hits, strict=True)
    ]
    lines += [
        "",
        f"Sentences: {first.sentences:,}. Words: {first.words:,}. "
        "</s> is counted and unknown words are skipped.",
    ]
    if shared:
        lines.append(f"Shared: perplexity on the {first.shared_tokens:,} tokens that all know.")
    return "\n".join(lines + [_verdict(result, first) for result in results if result.difference])


def _verdict(result: Perplexity, first: Perplexity) -> str:
    gap = result.difference
    assert gap is not None
    if gap.low <= 0 <= gap.high or not gap.p_value <= 1 - CONFIDENCE:
        verdict = "cannot be told from"
    else:
        verdict = "is better than" if gap.gain > 0 else "is worse than"
    return (
        f"{result.model} {verdict} {first.model}: gain {gap.gain:+.3f}, "
        f"{CONFIDENCE:.0%} interval {gap.low:+.3f} to {gap.high:+.3f}, p = {gap.p_value:.2g} "
        f"(paired bootstrap in runs of {gap.sentences_per_unit:,}, {gap.resamples:,} resamples, "
        f"seed {gap.seed})"
    )


def srilm_summary(result: Perplexity, text: str) -> str:
    """As `ngram -ppl`, which leaves tokens of probability zero out."""
    score = result.log_probability - result.zero_log_probability
    tokens = result.tokens - result.zero_probabilities
    with_ends, without = (
        perplexity_of(score, size) for size in (tokens, tokens - result.sentences)
    )
    return (
        f"file {text}: {result.sentences} sentences, {result.words} words, {result.oovs} OOVs\n"
        f"{result.zero_probabilities} zeroprobs, logprob= {score / LN_10:.7g} "
        + f"ppl= {with_ends:.7g} ppl1= {without:.7g}".replace("nan", "undefined")
    )


def kenlm_summary(result: Perplexity) -> str:
    """As `query -v summary`, whose tokens include unknown words."""
    return (
        f"Perplexity including OOVs:\t{result.perplexity_with_oovs}\n"
        f"Perplexity excluding OOVs:\t{result.perplexity}\n"
        f"OOVs:\t{result.oovs}\n"
        f"Tokens:\t{result.tokens + result.oovs}"
    )
