"""What the models that hold other models share: loading them, and checking ids."""

from typing import Any

from rescore.base.arrays import I32
from rescore.formats.rlm import Record, damaged
from rescore.lm.model import Model


def stored_parts(record: Record, count: int | None = None) -> list[Model]:
    """The models inside `record`: `count` of them, or at least one."""
    from rescore.lm.files import model_from_record

    if not record.parts or count not in (None, len(record.parts)):
        raise damaged(record.file, "a model inside it is missing")
    return [model_from_record(part) for part in record.parts]


def stored_training(record: Record) -> dict[str, Any]:
    training = record.fields.get("training")
    if not isinstance(training, dict):
        raise damaged(record.file, "its header makes no sense")
    return training


def check_words(words: I32, vocabulary_size: int) -> None:
    """Refuse ids that would index from the end of a table whose last row serves UNKNOWN."""
    if len(words) and not -1 <= words.min() <= words.max() < vocabulary_size:
        raise IndexError("a word is not one of this model's")
