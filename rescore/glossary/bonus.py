"""What a term earns each time that it occurs. docs/hotwords.md has the evidence."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from rescore.glossary.common_words import COMMON_WORDS
from rescore.glossary.terms import GLOSSARY, HOTWORDS, Glossary
from rescore.text.characters import is_unspaced

_WORD_BONUS = 8.0
_LEAST, _MOST = 0.5, 10.0
"""The first leaves a user's factor something to multiply, and the second is the search's beam."""
_LIKELIEST = 4.0
"""No bonus takes a term's cost below this, which is that of one word in fifty."""
_COMMON_COST = 6.0
_OTHER_FORM = 0.5
"""The share of the bonus for another form than the listed one, so that the listed one wins."""
_ELIDED_BEFORE = frozenset("aeiouyhàâéèêëîïôû")


@dataclass(frozen=True)
class Bonus:
    by_words: bool = False
    """Each word of a term earns 1, and the column's weight says what that is worth."""
    plain: bool = False
    """Terms match only as they are listed."""
    costs: Callable[[list[str]], list[float]] | None = None
    """A model's cost of each word without context, or infinity if it lacks the word."""

    @property
    def column(self) -> str:
        return HOTWORDS if self.by_words else GLOSSARY

    @property
    def weight(self) -> float:
        """The column's default."""
        return _WORD_BONUS if self.by_words else 1.0

    def of(self, factors: Mapping[str, float]) -> list[float]:
        """For each term of a list: more if it is long and rare, and less if the list is long."""
        if self.by_words:
            return [factor * (term.count(" ") + 1) for term, factor in factors.items()]
        words = " ".join(factors).split()
        costs = dict(zip(words, self.costs(words), strict=True)) if self.costs and words else {}
        for word in COMMON_WORDS.intersection(words):
            costs[word] = min(costs.get(word, math.inf), _COMMON_COST)
        shared, bonuses = math.log1p(len(factors) / 100), []
        for term, factor in factors.items():
            if " " in term:
                cost = sum(costs.get(word, math.inf) for word in term.split())
            else:
                cost = costs.get(term, math.inf)
            # A letter is about 2 nats of surprise.
            bonus = min(2 * letters_in(term) - 3, cost - _LIKELIEST, _MOST) - shared
            bonuses.append(factor * (max(bonus, _LEAST) if factor > 0 else _MOST))
        return bonuses

    def patterns(self, glossary: Glossary, factors: Mapping[str, float]) -> dict[str, float]:
        """What each string earns in text that has a space before and after every word."""
        listed, others = {}, {}
        for term, bonus in zip(factors, self.of(factors), strict=True):
            listed[f" {term} "] = bonus
            for form in () if self.plain else (term, *glossary.other_forms(term)):
                others[f" {form} "] = others[f" {form}'s "] = _OTHER_FORM * bonus
                if form[0] in _ELIDED_BEFORE and len(form) > 3:
                    others[f"'{form} "] = _OTHER_FORM * bonus
        # The listed form wins, also if it is the common list's and `factors` are another's.
        return {it: others[it] for it in others if it.strip() not in glossary.common} | listed


def letters_in(term: str) -> int:
    """With digits. A Chinese, Japanese or Korean character counts three."""
    if term.isascii():
        return len(term) if term.isalnum() else sum(map(str.isalnum, term))
    return sum(3 if is_unspaced(it) or "가" <= it <= "힣" else it not in " -'&./" for it in term)
