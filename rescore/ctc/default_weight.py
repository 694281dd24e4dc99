"""The LM weight of an utterance for which the user gives none.

    W = SCALE · the network's doubt for a word / (the model's cost for a word)²

A network that is sure has a language model inside and needs little help, and a model to which the
greedy text is dear is of another domain. docs/ctc.md has the evidence.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Self

import numpy as np

from rescore.base.arrays import F64, I32, Out
from rescore.base.kernels import kernel
from rescore.core.prefix_tree import NONE, SPACE
from rescore.ctc.frames import BLANK, LAST_FRAME, Shortlists
from rescore.ctc.search_kernels import Guide, Spellings
from rescore.ctc.trace import as_words
from rescore.lm.letters import LetterModel
from rescore.lm.lookup import CASES
from rescore.lm.model import Model
from rescore.lm.unknown_words import SPELLING_WEIGHT, UNKNOWN_SCORE

SCALE = 90.0
"""The one fitted constant. It is on the low side of the optimum, since too much weight harms."""
MOST = 1.0
"""The model never outweighs the network."""
USUAL = 0.25
"""Where there is no model, or the utterance has not ended yet."""
_WORDS, _WORD_COST, _DOUBT = 2, 7.0, 0.15
"""Each utterance gets two imagined words, of a usual cost in nats and with this doubt between them.
That keeps the weight of a short or a certain one near the middle."""


@dataclass(frozen=True, eq=False)
class DefaultWeight:
    guide: Guide
    case: str
    likeness: I32
    """For each token, the first that the model cannot tell from it."""

    @classmethod
    def of(cls, guide: Guide, case: str) -> Self:
        starts, seen = guide.spellings.starts.tolist(), guide.spellings.looked_up.tolist()
        first: dict[tuple[int, ...], int] = {}
        texts = (filter(NONE.__ne__, seen[it]) for it in map(slice, starts, starts[1:]))
        likeness = [first.setdefault(tuple(text), token) for token, text in enumerate(texts)]
        return cls(guide, case, np.array(likeness, np.int32))

    def __call__(self, utterances: Sequence[Shortlists], model: Model | None) -> list[float]:
        """Without the `model`, as if each word had the usual cost."""
        doubts, texts, letters = zip(*map(self._read, utterances), strict=True)
        sizes = list(map(len, letters))
        costs = [_WORD_COST * (size + 1) for size in sizes]
        if model:
            words = as_words(np.concatenate(texts))
            costs = self._costs(model, words, sizes, np.concatenate(letters))
        return list(map(_weight, doubts, sizes, costs))

    def _read(self, frames: Shortlists) -> tuple[float, I32, F64]:
        guide, count = self.guide, len(frames.starts)
        longest = guide.room // guide.most_tokens
        text, letters = np.empty(count * longest, np.int32), np.empty(count * longest)
        doubt, size, words = read_greedily(
            frames, self.likeness, guide.spellings, guide.spelling, text, letters
        )
        return doubt, text[:size], letters[:words]

    def _costs(self, model: Model, words: list[str], sizes: list[int], letters: F64) -> list[float]:
        """Of each text, with unknown words at their default price."""
        words, bounds = list(map(CASES[self.case], words)), [0, *accumulate(sizes)]
        texts = list(map(slice, bounds, bounds[1:]))
        totals, _, unknown = model.sentence_scores([" ".join(words[it]) for it in texts])
        prices: list[float] = []
        if unknown and len(self.guide.lexicon.unigrams):
            lacking = model.lacks(model.vocabulary.ids(words, add=model.is_open))
            offset = UNKNOWN_SCORE - self.guide.factors.unknown_unigram
            prices = (lacking * (offset + SPELLING_WEIGHT * letters)).tolist()
        return [max(-total - sum(prices[it]), 0) for total, it in zip(totals, texts, strict=True)]


def _weight(doubt: float, words: int, cost: float) -> float:
    count = words + 1 + _WORDS  # the sentence's end has a cost too
    weight = SCALE * (doubt + _DOUBT) * count / (cost + _WORDS * _WORD_COST) ** 2
    return min(MOST, float(f"{weight:.2g}"))  # so few digits that any file holds them all


@kernel
def read_greedily(
    frames: Shortlists,
    likeness: I32,
    spellings: Spellings,
    model: LetterModel,
    text: Out[I32],
    letters: Out[F64],
) -> tuple[float, int, int]:
    """Write the greedy text with a space after each word, and the score of each word's letters.

    Returns the doubt, and the numbers of characters and words. The doubt adds up each frame's
    strongest rival, so a flat tail over many tokens is none. The best token of the frame before or
    after is no rival, as it mostly moves a boundary and changes no text.
    """
    starts, tokens, scores = frames
    doubt, score, state, last = 0.0, 0.0, model.start, BLANK
    size = begin = words = 0
    count = len(starts) - 1
    for frame in range(count + 1):
        best = LAST_FRAME
        if frame < count:
            best = tokens[starts[frame]]
            before = likeness[tokens[starts[max(frame - 1, 0)]]]
            after = likeness[tokens[starts[min(frame + 1, count - 1)]]]
            for place in range(starts[frame] + 1, starts[frame + 1]):
                rival = likeness[tokens[place]]
                if rival != likeness[best] and rival != before and rival != after:
                    doubt += math.exp(scores[place])
                    break
        if best == last:
            continue
        last = best
        for place in range(spellings.starts[best], spellings.starts[best + 1]):
            character = spellings.looked_up[place]
            if character == SPACE and size == begin:
                continue
            text[size] = spellings.written[place]
            size += 1
            if character != NONE:
                score += model.scores[state, spellings.symbols[place]]
                state = model.next_states[state, spellings.symbols[place]]
            if character == SPACE:
                letters[words], score, state = score, 0.0, model.start
                words, begin = words + 1, size
    return doubt, size, words
