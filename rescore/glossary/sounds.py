"""An edit distance between strings of sounds, in which the errors that recognisers make are cheap.

Sounds are in the IPA, whose signs serve as well for the letters of a word that nobody pronounced.
"""

from functools import lru_cache

import numpy as np

from rescore.base.arrays import F64, I32, Out, code_points
from rescore.base.kernels import kernel

_VOWELS = "aeiouyæɐɑɒɔəɛɪʊʌ" + "аеёиоуыэюя" + "αεηιουωάέήίόύώ"
LIKE, _SAME_MANNER = 0.3, 0.7
_WEAK, _LOST = 0.5, 0.5
"""What a weak sound counts if it comes or goes, and the share of that or of 1 for one that goes."""
_SIGNS = 0x500


def _classes(groups: str) -> I32:
    """For each sign, the first of its group."""
    classes = np.arange(_SIGNS, dtype=np.int32)
    for group in groups.split():
        classes[code_points(group)] = ord(group[0])
    return classes


_LIKE = _classes(f"{_VOWELS} pb tdɾʔ kɡg fvθð sz ʃʒ mnŋ")
_MANNER = _classes("ptkbdɡgɾʔ fvθðszʃʒh lɹrwj")
_GAPS = np.ones(_SIGNS)
_GAPS[code_points(_VOWELS + "hjwɹʔ")] = _WEAK
_points = lru_cache(1 << 14)(code_points)


def sound_distance(heard: str, said: str) -> float:
    return weigh_edits(
        _points(heard), _points(said), _LIKE, _MANNER, _GAPS, np.empty(len(said) + 1)
    )


@kernel
def weigh_edits(heard: I32, said: I32, like: I32, manner: I32, gaps: F64, row: Out[F64]) -> float:
    row[0] = 0.0
    for place in range(len(said)):
        row[place + 1] = row[place] + _LOST * gaps[min(said[place], _SIGNS - 1)]
    for one in heard:
        added, before = gaps[min(one, _SIGNS - 1)], row[0]
        row[0] += added
        for place in range(len(said)):
            other, change = said[place], 1.0
            if one == other:
                change = 0.0
            elif max(one, other) < _SIGNS and like[one] == like[other]:
                change = LIKE
            elif max(one, other) < _SIGNS and manner[one] == manner[other]:
                change = _SAME_MANNER
            lost = row[place] + _LOST * gaps[min(other, _SIGNS - 1)]
            before, row[place + 1] = (
                row[place + 1],
                min(before + change, row[place + 1] + added, lost),
            )
    return float(row[len(said)])
