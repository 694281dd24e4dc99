"""Score columns: natural logarithms, higher is better, unscaled until weights are applied."""

from collections.abc import Iterable
from enum import Enum
from typing import Self


class Role(Enum):
    ACOUSTIC = "acoustic"
    """Counts as it is, times its own factor."""
    GRAPH = "graph"
    """Counts times the LM weight, and stays when a new model comes."""
    MODEL = "model"
    """One language model's score: counts times the LM weight, and a new model replaces it."""
    CORRECTION = "correction"
    """Mends a model's score, as for words that it lacks. It has a factor of its own, counts
    times the LM weight, and goes when the model goes."""


class Column(str):
    """A column's name, which carries its role."""

    role: Role

    def __new__(cls, name: str, role: Role | str = Role.ACOUSTIC) -> Self:
        column = super().__new__(cls, name)
        column.role = Role(role)
        return column


class _GraphAsModel(Column):
    pass


ACOUSTIC: str = Column("acoustic")
"""The acoustic score, or the total where a format has only that."""
GRAPH: str = Column("graph", Role.GRAPH)
"""A score in which a language model is mixed with other things, as in Kaldi."""
LM: str = Column("lm", Role.MODEL)
GRAPH_AS_LM: str = _GraphAsModel("lm", Role.MODEL)
"""`lm` in a format that has no other place for Kaldi's graph cost."""
UNK_WORDS: str = Column("unk_words", Role.CORRECTION)
UNK_SPELLING: str = Column("unk_spelling", Role.CORRECTION)
DROPPED: str = Column("dropped", Role.CORRECTION)
"""Minus the words, after the first, by which a hypothesis is shorter than the recogniser's best."""
WORD_COUNT = "#words"
"""The name under which weights treat the number of words as one more column."""
# An enumeration is slow to look its members up.
_ACOUSTIC, _MODEL, _CORRECTION = Role.ACOUSTIC, Role.MODEL, Role.CORRECTION


def stored_column(name: str) -> Column:
    """For readers. Files hold only names, so `graph`, `unk_…`, `lm`, `lm1`… are reserved."""
    if isinstance(name, Column):
        return name
    if name in (UNK_WORDS, UNK_SPELLING):
        return Column(name, Role.CORRECTION)
    if name.rstrip("0123456789") == LM:
        return Column(name, Role.MODEL)
    return Column(name, Role.GRAPH if name == GRAPH else Role.ACOUSTIC)


def role_of(name: str) -> Role:
    """A plain string means what it would in a file."""
    return name.role if isinstance(name, Column) else stored_column(name).role


def has_graph_as_lm(names: Iterable[str]) -> bool:
    return any(isinstance(name, _GraphAsModel) for name in names)


def model_columns(names: Iterable[str]) -> list[str]:
    return [name for name in names if role_of(name) is _MODEL]


def model_parts(names: Iterable[str]) -> list[str]:
    """The columns that together are the language models' score."""
    return [name for name in names if role_of(name) in (_MODEL, _CORRECTION)]


def under_lm_weight(names: Iterable[str]) -> list[str]:
    return [name for name in names if role_of(name) is not _ACOUSTIC]
