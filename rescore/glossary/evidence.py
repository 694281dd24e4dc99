"""What speaks for and against replacing some words by a term, as parts of the log-odds.

docs/hotwords.md says how the constants were fitted.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from rapidfuzz.distance.Levenshtein import distance

from rescore.glossary.common_words import COMMON_WORDS
from rescore.glossary.language import KNOWN_COST, Language
from rescore.glossary.sounds import LIKE, sound_distance
from rescore.glossary.terms import letters_of

_HEARD, _BEYOND, _CONTEXT, _FURTHER_WORD = 0.42, 0.24, 0.55, -1.8
"""For each nat that the replaced words cost, up to _UNSEEN and beyond, and for each that the
term's words which were heard right cost, up to _MOST_CONTEXT."""
_UNSEEN, _MOST_CONTEXT = 21.0, 15.0
_LETTERS, _SOUNDS, _SOUND = -4.4, -12.5, -0.4
"""For the shares of the replaced words that differ, and for each edit of a sound."""
_GUESSED_SOUND, _GUESSED, _GUESSED_COST = -2.5, 0.6, 12.5
"""Where only letters say how a word sounds and how rare it is: the most for an edit, what makes up
for that, and the most that a term is taken to cost."""
_RARE, _MISSPELLED = 15.0, 2.0
"""A rare word is taken for a misspelling of one that sounds alike and costs that much less."""
_RARE_NAME = 22.0
"""The cost of a name that few could be mistaken for, which "Joan Smith" is not."""
_SHORT_WORD, _LONG_WORD = 8, 11
"""In letters. A recogniser may hit on a short word by chance, and few long ones are a letter
from another."""
_ENDINGS = "s", "es", "ed", "ing", "ly", "ation"
_SHORTEST = 3
_DIGITS, _ELISION = re.compile(r"\d"), re.compile(r"(?:[cdjlmnst]|qu|[a-z]{1,2}ll)'(?=\w{3})")


class Form(NamedTuple):
    """One way in which a term may be said."""

    term: str
    written: str
    said: str
    is_given: bool = False


class Evidence(NamedTuple):
    distance: float
    rarity: float
    keeps_possessive: bool
    elided: int
    """The characters of "l'" or the like before the term, which stay too."""
    cost: float = _UNSEEN
    """Of the words that are put in."""
    is_ending: bool = False
    """The words are the term itself, with another ending or in another style."""
    is_word: bool = False
    """A correctly spelled word would become another."""
    before: int = 0
    behind: int = 0
    """The words at each end that were heard right."""


@lru_cache(1 << 14)
def evidence(
    run: tuple[str, ...], form: Form, language: Language, is_name: bool
) -> Evidence | None:
    """For words in matching form, which may be a name that the term is too.

    None if there is nothing to weigh.
    """
    said, term = form.said.split(), form.term.split()
    possessive = run[-1].endswith("'s") and not form.said.rstrip("'").endswith("s")
    heard = [*run[:-1], run[-1][:-2]] if possessive else list(run)
    elided = found.end() if "'" not in said[0][:3] and (found := _ELISION.match(heard[0])) else 0
    heard[0] = heard[0][elided:]
    if heard == term:  # only its capitals may be amiss, as those of "apple" are not
        is_rare = language.knows_words and min(map(language.cost, term)) >= KNOWN_COST
        is_amiss = (is_rare and form.written.istitle()) or re.search("[a-z][A-Z]", form.written)
        return Evidence(0.0, _HEARD * _UNSEEN, possessive, elided) if is_amiss else None
    if form.is_given and heard == said:
        return Evidence(0.0, _HEARD * _UNSEEN, possessive, elided)

    ours, theirs = _letters(heard), _letters(said)
    edits = distance(ours, theirs)
    # An outer word that brings them no nearer is a neighbour, or a part that was not said.
    for words, other in (heard, theirs), (said, ours):
        for rest in (words[1:], words[:-1]) if len(words) > 1 else ():
            if distance(_letters(rest), other) <= edits:
                return None
    before = _shared(heard, term)
    behind = _shared(heard[before:][::-1], term[before:][::-1])
    old, new = heard[before : len(heard) - behind], term[before : len(term) - behind]
    if not (old and new) or len(theirs) < _SHORTEST:
        return None
    if (number := _DIGITS.findall(ours)) and _DIGITS.findall(form.term) not in ([], number):
        return None

    lost, put = _letters(old), _letters(new)
    sounds = ["".join(map(language.sound, it)) for it in (heard, said, old, new)]
    unlike = sound_distance(sounds[0], sounds[1])
    each = _SOUNDS / max(len(sounds[2]), len(sounds[3]), 1) + _SOUND
    apart = unlike * (each if language.knows_words else min(each, _GUESSED_SOUND))
    apart += _LETTERS * edits / max(len(lost), len(put), 1)
    cost, new_cost = sum(map(language.cost, old)), sum(map(language.cost, new))
    context = sum(map(language.cost, [*heard[:before], *heard[len(heard) - behind :]]))
    rarity = _HEARD * min(cost, _UNSEEN) + _BEYOND * max(cost - _UNSEEN, 0)
    rarity += _FURTHER_WORD * (len(old) - 1 + "".join(old).count("-"))
    rarity += _CONTEXT * min(context, _MOST_CONTEXT)

    is_ending = (edits > 0 or len(heard) == 1) and _is_other_form(old, new, form, language)
    is_word = len(old) == 1 and edits > 0
    is_alike = unlike <= 2 * LIKE
    if language.knows_words:
        is_word &= cost < KNOWN_COST
        is_alike &= len(sounds[0]) == len(sounds[1])
        if is_alike and max(cost, new_cost) > _RARE:  # another spelling of a name, or a slip
            is_word &= not is_name and cost < new_cost + _MISSPELLED
        # After "Zimmer", even "bomb" may stand for the rest of a name.
        if context and context + new_cost > _RARE_NAME:
            is_word &= new_cost < KNOWN_COST and not (is_name and len(lost) <= _SHORT_WORD)
    else:
        is_ending |= edits > 0 and max(len(ours), len(theirs)) - _shared(ours, theirs) <= 2
        # Any short one may be a word, as "dedication" is beside "medication".
        is_long = len(lost) > (_SHORT_WORD if is_alike or not lost.isascii() else _LONG_WORD)
        is_word &= not ((is_alike or edits == 1) and (is_long or context > 0))
        rarity, new_cost = rarity + _GUESSED, min(new_cost, _GUESSED_COST)
    return Evidence(apart, rarity, possessive, elided, new_cost, is_ending, is_word, before, behind)


def _is_other_form(old: list[str], new: list[str], form: Form, language: Language) -> bool:
    lost, put, first = _letters(old), _letters(new), old[0]
    if lost == put:  # the recogniser's grammar, or its style
        return len(new) == 1 and ("'" in first or ("-" in first and not is_settled(form, language)))
    # A word that holds the term is another one, as "esomeprazole" is.
    if form.term in first.split("-") or put in first[2:]:
        return True
    if first.startswith(put) and lost != put + "e":
        return True
    # "digitalize the" is not "digitalization".
    is_stem = len(old) > len(new) == 1 and len(first) > 4 and put.startswith(first[:-1])
    if is_stem and old[-1] in COMMON_WORDS and language.cost(put) < KNOWN_COST:
        return True
    return _adds_ending(lost, put) or _adds_ending(put, lost)


def is_settled(form: Form, language: Language) -> bool:
    """Whether a term's spaces and hyphens are the usual ones, as those of "hayfever" are not."""
    return not form.written.islower() or (language.knows_words and language.cost(form.term) < _RARE)


def _letters(words: Sequence[str]) -> str:
    return letters_of("".join(words))


def _adds_ending(one: str, other: str) -> bool:
    return one.endswith(_ENDINGS) and any(
        one.endswith(it)
        and not other.endswith(it)
        and distance(one[: -len(it)], other) < distance(one, other)
        for it in _ENDINGS
    )


def _shared(first: Sequence[str], second: Sequence[str]) -> int:
    """The length of their common beginning."""
    pairs = enumerate(zip(first, second, strict=False))
    return next((place for place, (a, b) in pairs if a != b), min(len(first), len(second)))
