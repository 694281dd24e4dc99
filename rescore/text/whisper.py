"""The normalisers under which error rates of Whisper are published (Radford et al. 2023)."""

import re
from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import groupby
from typing import Any

from rescore.base.errors import RescoreError, quoted

_LATER_RULES = (r"\bkinda\b", r"\bsorta\b", r"\bdunno\b", r"\bcause\b")
"""The library added these to OpenAI's. The last makes "the cause" into "the because"."""
_ASIDES = (("<[", ">]", r"[<\[][^>\]]*[>\]]"), ("(", ")", r"\([^)]+\)"))
"""The brackets that open and close what both normalisers drop first, and its pattern."""
_BESIDE_NUMBERS = ("half", "st", "nd", "rd", "th")
"""Words that the number rules look for, beside those of their tables."""
_REMEMBERED = 1 << 16


class InPieces:
    """The library's English normaliser, several times as fast.

    Most words are *plain*: they occur in no rule, and only their spelling can change. No rule
    reaches across one, so the library sees just the runs between them, and each run once.
    """

    def __init__(self, normaliser: Any, patterns: Iterable[str] = ()) -> None:
        """`patterns` are those of rules that were added to `normaliser` outside its `replacers`."""
        from whisper_normalizer.english import EnglishNumberNormalizer

        self.normaliser = normaliser
        in_rules = re.findall(r"\\.|([a-z]+)", " ".join([*normaliser.replacers, *patterns]))
        self._ruled = {*in_rules, *EnglishNumberNormalizer().words, *_BESIDE_NUMBERS}
        self._spelled = lru_cache(_REMEMBERED)(self._spelling_if_plain)
        self._normalised = lru_cache(_REMEMBERED)(self._run)

    def __call__(self, line: str) -> str:
        text = re.sub(self.normaliser.ignore_patterns, "", _without_asides(line))
        # Dropped fillers leave runs of spaces, on which the library is quadratic. Its patterns
        # tell one space from two, but not two from more.
        words = re.sub(r"\s+'", "'", re.sub(r"\s{3,}", "  ", text)).split(" ")
        result, begin = [], 0
        for is_plain, group in groupby(map(self._spelled, words), bool):
            end = begin + len(spelled := list(group))
            try:
                result += (
                    spelled
                    if is_plain
                    else self._normalised(" ".join(words[begin:end]), begin > 0, end < len(words))
                )
            except (AssertionError, ValueError):  # as for a number of thousands of digits
                cause = f"Whisper's normaliser fails on {quoted(line)}"
                remedy = "Correct that line, or give --normalise whisper-basic."
                raise RescoreError(cause, remedy) from None
            begin = end
        return " ".join(result)

    def _spelling_if_plain(self, word: str) -> str:
        match = re.fullmatch(r"([a-z]{2,})[,.?!]?", word)
        if not match or match[1] in self._ruled:
            return ""
        return str(self.normaliser.standardize_spellings(match[1]))

    def _run(self, run: str, follows: bool, precedes: bool) -> list[str]:
        """Some rules differ at a line's ends, so a plain word stands in for each neighbour."""
        words: list[str] = self.normaliser("xx " * follows + run + " xx" * precedes).split()
        return words[follows : len(words) - precedes]


def english(line: str) -> str:
    return _english()(line)


def basic(line: str) -> str:
    from whisper_normalizer.basic import BasicTextNormalizer

    return str(BasicTextNormalizer()(_without_asides(line)))


def _without_asides(line: str) -> str:
    """The library's first steps, in linear time: it would search from each unclosed bracket."""
    line = line.lower()
    for openers, closers, aside in _ASIDES:
        end = max(map(line.rfind, closers)) + 1
        unclosed = str.maketrans(dict.fromkeys(openers, "{"))  # a mark like any other
        line = re.sub(aside, "", line[:end]) + line[end:].translate(unclosed)
    return line


@cache
def _english() -> InPieces:
    return InPieces(new_normaliser())


def new_normaliser() -> Any:
    """OpenAI's, for English."""
    from whisper_normalizer.english import EnglishTextNormalizer

    normaliser = EnglishTextNormalizer()
    for pattern in _LATER_RULES:
        normaliser.replacers.pop(pattern, None)
    return normaliser
