"""Scoring whole sentences through the batched interface: all first words, all second words…"""

import numpy as np

from rescore.base.arrays import F64, I64, ranges
from rescore.formats.vocabulary import Sentences
from rescore.lm.model import Scorer

_PIECE = 64
_SIDE_BY_SIDE = 8192


def token_starts(sentences: Sentences) -> I64:
    """Where each sentence's scores start in `Model.token_scores`, and then their number."""
    return sentences.starts + np.arange(len(sentences.starts))


def score_in_step(scorer: Scorer, sentences: Sentences, history_length: int | None) -> F64:
    """See `Model.token_scores`.

    A step costs the same however few sentences are left in it. So where history is limited, a
    long sentence is cut into pieces, each led in by enough words to reach the right state.
    """
    lengths = sentences.lengths
    step = int(lengths.max(initial=0)) + 1 if history_length is None else _PIECE + history_length
    pieces = np.maximum(1, -(-lengths // step))
    owners = np.repeat(np.arange(sentences.size), pieces)
    offsets = ranges(np.zeros_like(pieces), pieces) * step
    lead = np.minimum(offsets, history_length or 0)
    begins = sentences.starts[owners] + offsets - lead
    sizes = np.minimum(lengths[owners] - offsets, step) + lead

    # The scores of words that lead a piece in go to a spare last cell.
    scores = np.empty(len(sentences.words) + sentences.size + 1)
    last_states = np.empty(len(owners), np.int32)
    for first in range(0, len(owners), _SIDE_BY_SIDE):
        group = first + np.argsort(-sizes[first : first + _SIDE_BY_SIDE], kind="stable")
        positions, cells, leads = begins[group], begins[group] + owners[group], lead[group]
        states = np.full(len(group), scorer.start(), np.int32)
        unfinished = np.searchsorted(-sizes[group], -np.arange(sizes[group[0]]))
        for place, count in enumerate(unfinished.tolist()):
            words = sentences.words[place:].take(positions[:count])
            values, states[:count] = scorer.advance(states[:count], words)
            if place < (history_length or 0):
                scores[np.where(leads[:count] > place, -1, cells[:count] + place)] = values
            else:
                scores[place:][cells[:count]] = values
        last_states[group] = states
    scores[token_starts(sentences)[1:] - 1] = scorer.finish(last_states[np.cumsum(pieces) - 1])
    return scores[:-1]
