"""Counting the words that a model lacks."""

from rescore.base.arrays import I32
from rescore.base.kernels import kernel
from rescore.formats.text_kernels import at


@kernel
def count_words(words: I32, model_ids: I32) -> tuple[int, int]:
    """How many of `words` have a place in `model_ids`, and how many of those are unknown there."""
    spoken = unknown = 0
    for index in range(len(words)):
        if 0 <= words[index] < len(model_ids):
            spoken += 1
            unknown += int(at(model_ids, words[index]) < 0)
    return spoken, unknown
