"""Slow, obvious versions of the exchange objective and of scoring with phrases."""

import math
from collections import Counter
from itertools import pairwise

from tests.lm.conformance import walk


def class_objective(sentences, class_of):
    """Σ N(g,g')·ln N(g,g') − 2·Σ N(g)·ln N(g), leaving out the markers' own terms."""
    rows = [[int(class_of[word]) for word in sentence] for sentence in sentences]
    pairs = Counter(pair for row in rows for pair in pairwise(["<s>", *row, "</s>"]))
    sizes = Counter(group for row in rows for group in row)
    return sum(n * math.log(n) for n in pairs.values()) - 2 * sum(
        n * math.log(n) for n in sizes.values()
    )


def unigram_likelihood(tokens):
    return sum(n * math.log(n / len(tokens)) for n in Counter(tokens).values())


def parses(words, token_of):
    """Every way to write `words` as tokens. `token_of` maps each phrase to its token."""
    if not words:
        yield []
    for length in range(1, len(words) + 1):
        token = words[0] if length == 1 else token_of.get(tuple(words[:length]))
        if token is not None:
            yield from ([token, *rest] for rest in parses(words[length:], token_of))


def phrase_tokens(table):
    first = len(table.first) - 1
    return {
        tuple(row[:length]): first + index
        for index, (row, length) in enumerate(zip(table.words.tolist(), table.lengths, strict=True))
    }


def summed_over_parses(model, words):
    """A sentence's log-probability under a phrase model."""
    scorer = model.inner.scorer()
    ways = parses(words, phrase_tokens(model.table))
    return math.log(sum(math.exp(sum(walk(scorer, tokens)[0])) for tokens in ways))
