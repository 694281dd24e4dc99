"""Where a term may have been said though other words were written."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rescore.glossary.evidence import Form, evidence, is_settled
from rescore.glossary.language import ENGLISH, Language, has_extra
from rescore.glossary.near import NearIndex
from rescore.glossary.terms import AROUND, Glossary, letters_of, matching_form
from rescore.glossary.words import Word, case_of

_PRIOR, _OWN_PRIOR, _UNPROVEN = -3.0, -1.0, -2.6
"""A term in an utterance's own list is likelier than one in a list for all, though less so if
none of that list was heard, as it may then be the wrong list."""
_LENGTH, _PART, _LOWER_CASE = -0.3, -1.0, -0.5
"""For the logarithm of a common list's length, for one word of a name, and for a name where the
recogniser, which writes capitals, has none."""
FLOOR = -3.0
"""Log-odds from which a model, or tuned weights, can still bring a change about."""
CAUTION = 10.0
_CACHE, _MOST_COUNT, _CACHE_FLOOR = 2.8, 5, -5.0
"""The weight of a term's count in the recording, and the log-odds that it can make up for."""
_RARE_COST = 12.7
"""Three in a million words."""


class Candidate(NamedTuple):
    first: int
    after: int
    """The words that it replaces."""
    term: str
    written: str
    cost: float
    """Of the words that it puts in."""
    prior: float
    distance: float
    rarity: float
    caution: float
    """-1 if it would change an ending, or a word that is correctly spelled."""

    @property
    def log_odds(self) -> float:
        return self.prior + self.distance + self.rarity + CAUTION * self.caution


class Terms:
    """One list of a glossary, ready to be looked for. It is an utterance's `own`, or for all."""

    def __init__(
        self, glossary: Glossary, factors: Mapping[str, float], *, own: bool = False
    ) -> None:
        self._own = own
        base = _OWN_PRIOR if own else _PRIOR + _LENGTH * math.log1p(len(factors) / 100)
        forms: dict[Form, float] = {}
        for term, factor in factors.items():
            if factor > 0:
                prior = base + 2 * math.log(factor)
                for form in _forms(glossary, term):
                    if form.term == term or form.term not in factors:
                        forms[form] = prior + _PART * (form.term != term)
        self._forms = list(forms.items())
        longest = max((it.said.count(" ") + 1 for it in forms), default=0)
        self._index = NearIndex([letters_of(it.said) for it in forms], min(max(longest + 1, 4), 8))

    def candidates(
        self, words: Sequence[Word], language: Language, heard: Counter[str] | None = None
    ) -> Iterator[Candidate]:
        """Those that have a chance, caution aside. `heard` counts the terms that are there."""
        forms = [it.form for it in words]
        # The commoner a run's words, the nearer it must be to have a chance.
        shares = (np.array(list(map(language.cost, forms))) - (0 if self._own else 3)) / 16
        right: set[int] = set()
        runs: dict[tuple[int, int], list[tuple[int, int]]] = {}
        for first, after, number, edits in self._index.find(
            "".join([it.letters for it in words]), shares
        ):
            runs.setdefault((first, after), []).append((edits, number))
            if not edits and " ".join(forms[first:after]) == (term := self._forms[number][0].term):
                right.update(range(first, after))
                if heard is not None:
                    heard[term] += 1
        doubt, floor = 0.0, FLOOR if heard is None else _CACHE_FLOOR
        # Tuning sees only lists that fit, so it cannot learn what one that does not would cost.
        if self._own and not right:
            doubt, floor = _UNPROVEN, 0.0
        has_case = bool(runs) and not case_of(words)
        for (first, after), numbers in runs.items():
            run, is_ending = tuple(forms[first:after]), False
            may_be_name = not (has_case and case_of(words[first:after]) == "lower")
            for edits, number in sorted(numbers):
                form, prior = self._forms[number]
                is_name = may_be_name and not form.written.islower()
                prior += doubt + _LOWER_CASE * (not is_name and not form.written.islower())
                if not (it := evidence(run, form, language, is_name)):
                    continue
                # What is one term with another ending is not some term that is further off.
                is_ending |= it.is_ending
                changed = range(first + it.before, after - it.behind)
                is_free = right.isdisjoint(changed) or " ".join(run) == form.term
                # A listed word stays, unless it only joins another: "pain killers".
                if not (is_free or edits or right.issuperset(changed)):
                    is_free = is_settled(form, language)
                if is_free and prior + it.distance + it.rarity > floor:
                    caution = -float((it.is_word or is_ending) and not self._own)
                    written = words[first].written[: it.elided] + form.written
                    written += words[after - 1].written[-2:] * it.keeps_possessive
                    scores = prior, it.distance, it.rarity, caution
                    yield Candidate(first, after, form.term, written, it.cost, *scores)


def _forms(glossary: Glossary, term: str) -> Iterator[Form]:
    written, given = glossary.written.get(term, term), glossary.spoken.get(term, ())
    yield Form(term, written, term)
    for said in glossary.other_forms(term):
        if said in given or (letters_of(said) != letters_of(term) and "ı" not in said):
            yield Form(term, written, said, said in given)
    # A rare word of a name is often said by itself.
    for part in written.split() if " " in term and has_extra() else ():
        if len(form := matching_form(part)) > 4 and ENGLISH.cost(form) > _RARE_COST:
            yield Form(form, part.strip(AROUND), form)


def best_of(candidates: Iterable[Candidate], floor: float = 0.0) -> list[Candidate]:
    """The likeliest above `floor` that do not overlap, in the text's order."""
    taken: set[int] = set()
    chosen = []
    for it in sorted(candidates, key=lambda it: -it.log_odds):
        if it.log_odds > floor and taken.isdisjoint(places := range(it.first, it.after)):
            taken.update(places)
            chosen.append(it)
    return sorted(chosen)


def with_cache(
    candidates: list[Candidate], words: Sequence[Word], heard: Counter[str]
) -> list[Candidate]:
    """With a prior from the recording itself: most terms are not in it, and those that are recur.

    A candidate counts with its probability, but not for others of the same spelling, which are no
    further evidence.
    """

    def spelling(it: Candidate) -> tuple[str, str]:
        return it.term, "".join([word.letters[:-1] for word in words[it.first : it.after]])

    counts: dict[object, float] = dict(heard.items())
    for it in best_of(candidates, FLOOR):
        for key in it.term, spelling(it):
            counts[key] = counts.get(key, 0) + probability(it.log_odds)

    def gain(it: Candidate) -> float:
        count = min(counts.get(it.term, 0) - counts.get(spelling(it), 0), _MOST_COUNT)
        # Any recording may have a word that is commoner than one in a million.
        return _CACHE * math.log1p(count / (1 + 1e6 * math.exp(-it.cost)))

    return [it._replace(prior=it.prior + gain(it)) for it in candidates]


def probability(log_odds: float) -> float:
    return (1 + math.tanh(log_odds / 2)) / 2
