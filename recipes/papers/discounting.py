"""How much each method takes from a trigram's count (Teh 2006; Huang and Renals 2010)."""

import math
import random
from collections import Counter, defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from lab import Facts, Lab, Recipe
from results import Plot, Result, table_of
from smoothing import METHODS

import rescore

COUNTS = range(1, 51)
TABULATED = (1, 2, 3, 5, 10, 20, 50)
MOST_TRIGRAMS = 2000
"""Of each count. More would not move the mean visibly."""


def discounts(lab: Lab) -> Result:
    """Discount against count."""
    curves = {}
    for name in lab.chosen({name: METHODS[name] for name in ("ikn", "mkn", "PLD3", "pld", "gpld")}):
        rule = lab.perplexity(METHODS[name])["training"]["rules"][-1]
        curves[name] = [rule_discount(rule, count) for count in COUNTS]
    if "hpylm" not in lab.without:
        recipe = {"method": "hpylm", "samples": 1}
        found = lab.remembered("discounts", recipe, lambda: measured_discounts(lab, recipe))
        curves["hpylm"] = [found.get(str(count), math.nan) for count in COUNTS]
    few = {name: [row[count - 1] for count in TABULATED] for name, row in curves.items()}
    return Result(
        "Discount against count",
        "What a trigram gives up. For `hpylm` it is the mean d·t of one sample. `gpld` also scales "
        "what each context passes down, which this leaves out.",
        "`pld` puts the power law c^d in place of the tables that `hpylm` samples (Huang and "
        "Renals 2010).",
        [table_of(Plot("count", "discount", TABULATED, few))],
        [Plot("trigram count", "discount", COUNTS, curves)],
    )


def rule_discount(rule: Facts, count: int) -> float:
    """From an entry of `Model.training["rules"]`."""
    amounts, cap = rule["discounts"], rule.get("cap", count)
    amount = amounts[min(count, len(amounts)) - 1] * min(count, cap) ** rule.get("growth", 0)
    return float(min(amount, count))


def measured_discounts(lab: Lab, recipe: Recipe) -> Facts:
    """The mean discount of each count, worked back from a trigram model's probabilities.

    P(w|u v) = (c − D) / (θ + total) + γ·P(w|v), and a word that never followed u v shows γ.
    """
    with TemporaryDirectory(dir=lab.cache) as folder:
        path = Path(folder, "counts")
        model = lab.model({**recipe, "write_counts": str(path)})
        totals, by_count = _trigrams(path, model.vocabulary.words()[model.unknown_word].encode())
    strength = model.training["trace"][-1]["strengths"][-1] if "trace" in model.training else 0
    found = {}
    for count, trigrams in by_count.items():
        trigrams = random.Random(0).sample(trigrams, min(len(trigrams), MOST_TRIGRAMS))
        words = [word.decode() for trigram in trigrams for word in trigram]
        u, v, w = model.vocabulary.ids(words).reshape(-1, 3).T
        # Nothing ever follows the end of a sentence, so it leaves v as the whole context.
        blank, unseen = np.full_like(u, model.end_word), np.full_like(u, model.unknown_word)
        gamma = _probabilities(model, u, v, unseen) / _probabilities(model, blank, v, unseen)
        own = _probabilities(model, u, v, w) - gamma * _probabilities(model, blank, v, w)
        total = np.array([totals[trigram[:2]] for trigram in trigrams])
        found[str(count)] = float(np.mean(count - own * (strength + total)))
    return found


def _trigrams(path: Path, unknown: bytes) -> tuple[Counter, dict[int, list[tuple[bytes, ...]]]]:
    """Each context's total, and by count the trigrams of words whose context lacks `unknown`."""
    totals, by_count, unusable = Counter(), defaultdict(list), set()
    with path.open("rb") as lines:
        for u, v, w, count in (row for row in map(bytes.split, lines) if len(row) == 4):
            totals[u, v] += int(count)
            if w == unknown:
                unusable.add((u, v))
            elif int(count) in COUNTS and u != b"<s>" and w != b"</s>":
                by_count[int(count)].append((u, v, w))
    usable = {c: [row for row in rows if row[:2] not in unusable] for c, rows in by_count.items()}
    return totals, {count: rows for count, rows in usable.items() if rows}


def _probabilities(model: rescore.Model, *columns: np.ndarray) -> np.ndarray:
    """Of the words in the last column, after those in the others."""
    scorer = model.scorer()
    states = np.full(len(columns[0]), scorer.start(), np.int32)
    for words in columns:
        scores, states = scorer.advance(states, np.ascontiguousarray(words))
    return np.exp(scores)
