"""Pairs of equally good systems, for checking that each test keeps its level.

`python -m tests.scoring.simulation RUNS` prints the rates of false claims.
"""

import sys
from collections import Counter

import numpy as np

import rescore
from rescore.core.vocabulary import Sentences, Vocabulary
from rescore.formats.transcripts.files import Transcripts

WORDS = Vocabulary(map(str, range(200)))


def equal_systems(rng, speakers, affinity):
    """Speakers differ in difficulty and in how much they say. Half of the errors are common to
    both systems. With `affinity`, each system suits some speakers better than the other does."""
    owners = np.repeat(np.arange(speakers), rng.integers(3, 20, speakers))
    keys = [f"s{owner}-{row}" for row, owner in enumerate(owners)]
    lengths = rng.integers(2, 16, len(owners))
    starts = np.append(0, np.cumsum(lengths))
    said = rng.integers(0, 100, starts[-1]).astype(np.int32)
    difficulty = rng.uniform(0.02, 0.15, speakers)
    common = rng.random(len(said)) < difficulty[owners].repeat(lengths)
    sides = [Sentences(said, starts)]
    for _ in range(2):
        rates = difficulty * np.exp(affinity * rng.standard_normal(speakers))
        wrong = common | (rng.random(len(said)) < rates[owners].repeat(lengths))
        copies = np.where(wrong, rng.choice([0, 1, 1, 1, 2], len(said)), 1)
        heard = np.where(wrong, said + 100, said).repeat(copies)
        sides.append(Sentences(heard, np.append(0, np.cumsum(copies))[starts]))
    return [Transcripts(keys, WORDS, side) for side in sides]


def false_claims(runs, speakers=30, affinity=0.0, resample=None):
    """The share of runs in which each test, and the verdict, finds a difference at 0.05."""
    rng = np.random.default_rng(0)
    claims = Counter()
    for run in range(runs):
        systems = equal_systems(rng, speakers, affinity)
        (pair,) = rescore.compare(*systems, resample=resample, resamples=400, seed=run).pairs
        claims.update({test: int(p < 0.05) for test, p in pair.p_values.items()})
        claims["verdict"] += pair.significant
    return {test: count / runs for test, count in claims.items()}


if __name__ == "__main__":
    for case in [(30, 0), (30, 0.3), (30, 0.3, "utterance"), (10, 0.3), (6, 0.3), (4, 0.3)]:
        print(*case, false_claims(int(sys.argv[1]), *case))
