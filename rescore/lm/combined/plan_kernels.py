"""Handing the tokens of a short text to a model's part, and taking their scores back."""

import numpy as np

from rescore.base.arrays import F32, I32, I64, Out
from rescore.base.kernels import kernel
from rescore.lm.ngram.ngram_model import Tokens, add_up_sentences

NO_EXTRAS = np.empty(0, np.float32)


@kernel
def translate(size: I64, words: I32, ids: I32, translated: Out[I32]) -> None:
    """The last of `ids` is for UNKNOWN."""
    for token in range(size[0]):
        translated[token] = ids[words[token]]


@kernel
def list_events(
    tokens: Tokens, distances: I64, start_word: int, events: Out[I32], size: Out[I64]
) -> None:
    """For each token, the words at `distances` before it. Before a sentence all are `<s>`."""
    size[0] = len(distances) * tokens.size[0]
    for sentence in range(tokens.sentences[0]):
        first = tokens.starts[sentence]
        for token in range(first, tokens.starts[sentence + 1]):
            for column in range(len(distances)):
                place = token - distances[column]
                word = tokens.words[place] if place >= first else start_word
                events[len(distances) * token + column] = word


@kernel
def take_scores(inner: Tokens, width: int, extras: F32, tokens: Tokens) -> None:
    """Each token gets the results of the last of its `width` inner ones, and its word's extra."""
    for token in range(tokens.size[0]):
        last = width * token + width - 1
        extra = extras[tokens.words[token]] if len(extras) else 0.0
        tokens.scores[token] = inner.scores[last] + extra
        for row in range(len(tokens.trail)):
            tokens.trail[row, token] = inner.trail[row, last]
    add_up_sentences(tokens)
