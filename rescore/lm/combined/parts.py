"""What the combined models share: stored classes, and handling ids."""

import numpy as np

from rescore.base.arrays import F32, I32
from rescore.base.interning import RowInterner
from rescore.formats.rlm.container import Record, damaged
from rescore.lm.model import Model
from rescore.lm.ngram.ngram_model import USUAL_BYTES, KernelModel


def stored_classes(record: Record, words: int, classes: int) -> tuple[I32, F32]:
    """`class_of` and `memberships`, as in `ClassModel`."""
    class_of = record.array("class_of", np.int32, words + 1).copy()
    memberships = record.array("memberships", np.float32, words + 1)
    if not (0 <= class_of.min() <= class_of.max() < classes and np.isfinite(memberships).all()):
        raise damaged(record.file, "its classes make no sense")
    return class_of, memberships


def longest_text_of(*parts: Model) -> int:
    """For a model whose plan holds those of `parts`."""
    planned = all(isinstance(part, KernelModel) and part.longest_text for part in parts)
    return USUAL_BYTES if planned else 0


def intern_rows(interner: RowInterner, rows: I32) -> tuple[I32, slice, I32]:
    """The rows' ids, the range of ids that are new, and the rows of those."""
    known = len(interner)
    ids = interner.ids(rows)
    new = slice(known, len(interner))
    return ids, new, interner.rows(np.arange(new.start, new.stop, dtype=np.int32))


def check_words(words: I32, vocabulary_size: int) -> None:
    """Refuse ids that would index from the end of a table whose last row serves UNKNOWN."""
    if len(words) and not -1 <= words.min() <= words.max() < vocabulary_size:
        raise IndexError("a word is not one of this model's")
