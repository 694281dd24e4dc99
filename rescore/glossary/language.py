"""How rare a word is and how it sounds: by its letters, or for English by the extra `glossary`."""

import ctypes
import math
import os
import re
import threading
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from importlib.util import find_spec
from typing import NamedTuple

from rescore.base.errors import import_failure
from rescore.glossary.common_words import COMMON_WORDS
from rescore.glossary.terms import letters_of

KNOWN_COST = 17.5
"""Below this, in nats, a word is no mere misspelling."""
_UNSEEN, _EVERYDAY_COST, _FILLER_COST = 1e-9, 6.0, 3.0
_FILLERS = frozenset(["um", "uh", "er", "erm", "ah", "hmm", "mm", "yep"])
"""Written text, from which frequencies come, has few of them."""
_PLAINER = str.maketrans({"ɚ": "əɹ", "ɜ": "əɹ", "ᵻ": "ɪ"} | dict.fromkeys("ˈˌː \u0329"))
_CACHED = 1 << 16
_espeak_lock = threading.Lock()
"""eSpeak NG keeps its state in global variables."""
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_espeak_lock.acquire,
        after_in_parent=_espeak_lock.release,
        after_in_child=_espeak_lock.release,
    )


class Language(NamedTuple):
    """Words are in matching form."""

    cost: Callable[[str], float]
    """Minus the logarithm of its frequency."""
    sound: Callable[[str], str]
    knows_words: bool


@lru_cache(_CACHED)
def _cost_by_letters(word: str) -> float:
    if word in _FILLERS:
        return _FILLER_COST
    if word in COMMON_WORDS or word[:1].isdigit():
        return _EVERYDAY_COST
    return min(5.0 + len(word), KNOWN_COST)


@lru_cache(_CACHED)
def _sound_by_letters(word: str) -> str:
    letters = re.sub("c(?=[eiy])", "s", letters_of(word).replace("ph", "f").replace("x", "ks"))
    return re.sub(r"(.)\1+", r"\1", re.sub("[cq]", "k", letters))


@lru_cache(_CACHED)
def _english_cost(word: str) -> float:
    if word in _FILLERS:
        return _FILLER_COST
    if word.startswith("'"):
        return _EVERYDAY_COST
    parts = re.findall(r"\w+(?:'\w+)?", word.removesuffix("'s"))
    costs = (-math.log(_frequencies().get(it, _UNSEEN)) for it in parts if not it[0].isdigit())
    return sum(costs) or _EVERYDAY_COST


@lru_cache(_CACHED)
def _english_sound(word: str) -> str:
    text = ctypes.c_char_p(word.encode(errors="replace"))
    with _espeak_lock:
        sounds = _espeak().espeak_TextToPhonemes(ctypes.byref(text), 1, 2)  # UTF-8 in, IPA out
    return (sounds or b"").decode(errors="replace").translate(_PLAINER).replace("ɹɹ", "ɹ")


@cache
def _frequencies() -> dict[str, float]:
    try:
        from wordfreq import get_frequency_dict
    except Exception as error:
        raise import_failure(error, "glossary", "word frequencies") from None
    return dict(get_frequency_dict("en"))


@cache
def _espeak() -> ctypes.CDLL:
    try:
        import espeakng_loader

        library = ctypes.CDLL(espeakng_loader.get_library_path())
        # The flags ask for no audio device, and for no exit on failure.
        if (
            library.espeak_Initialize(2, 0, os.fsencode(espeakng_loader.get_data_path()), 0x8000)
            < 0
        ):
            raise OSError("eSpeak NG did not start")
        if library.espeak_SetVoiceByName(b"en-us"):
            raise OSError("eSpeak NG has no English voice")
    except Exception as error:
        raise import_failure(error, "glossary", "matching by sound") from None
    library.espeak_TextToPhonemes.restype = ctypes.c_char_p
    return library


BY_LETTERS = Language(_cost_by_letters, _sound_by_letters, knows_words=False)
ENGLISH = Language(_english_cost, _english_sound, knows_words=True)


@cache
def has_extra() -> bool:
    return all(map(find_spec, ("wordfreq", "espeakng_loader")))


def language_of(words: Sequence[str]) -> Language:
    """To an English word list, every word of another language would look misspelled."""
    if not has_extra():
        return BY_LETTERS
    # Three in four words of English speech are common ones.
    if 4 * sum(map(COMMON_WORDS.__contains__, words)) >= len(words):
        return ENGLISH
    return ENGLISH if all(_english_cost(it) < KNOWN_COST for it in words) else BY_LETTERS
