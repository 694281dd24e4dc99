import random
import re
from functools import cache
from itertools import product

import numpy as np
import pytest
from rapidfuzz.distance.Levenshtein import distance

from rescore.glossary.near import NearIndex
from rescore.glossary.sounds import sound_distance


def triples(letters):
    alike = re.sub(r"(.)\1+", r"\1", f" {letters.translate(str.maketrans('eic', 'aak'))} ")
    return [alike[place : place + 3] for place in range(len(alike) - 2)]


@pytest.mark.parametrize("alphabet", ["aeickt", "абв北"])
def test_every_run_that_shares_enough_is_found_with_its_distance(alphabet):
    rng = random.Random(1)
    terms = ["".join(rng.choices(alphabet, k=rng.randint(1, 14))) for _ in range(60)]
    words = ["".join(rng.choices(alphabet, k=rng.randint(1, 6))) for _ in range(150)]
    ends = [*rng.choices(" .", [5, 1], k=149), "."]
    shares = np.array(rng.choices([0.2, 0.4, 0.9], k=150))
    near, sharing = set(), set()
    for first, size, (number, term) in product(range(150), range(1, 4), enumerate(terms)):
        run = "".join(words[first : first + size])
        most = min(shares[first : first + size].max(), 0.5) * max(len(run), len(term))
        if "." not in ends[first : first + size - 1] and distance(run, term) <= most:
            near.add(row := (first, first + size, number, distance(run, term)))
            ours, theirs = triples(run), triples(term)
            if 10 * sum(it in theirs for it in ours) >= 3 * max(len(ours), len(theirs)):
                sharing.add(row)
    found = [*map(tuple, NearIndex(terms, 3).find("".join(map(str.__add__, words, ends)), shares))]
    assert len(found) == len(set(found)) > 100
    assert sharing <= set(found) <= near


def test_nothing_and_too_much():
    assert not list(NearIndex([]).find("a b.", np.ones(2)))
    found = NearIndex(["", "ab" * 40, "ab" * 31]).find(f"{'ab' * 99} {'ab' * 31}.", np.ones(2))
    assert list(found) == [[1, 2, 2, 0]]


@cache
def cheapest_edits(heard, said):
    def gap(sound):
        return 0.5 if sound in "aəh" else 1

    ways = [gap(heard[0]) + cheapest_edits(heard[1:], said)] if heard else []
    ways += [gap(said[0]) / 2 + cheapest_edits(heard, said[1:])] if said else []
    if heard and said:
        pair = "".join(sorted({heard[0], said[0]}))
        change = {"aə": 0.3, "dt": 0.3, "dk": 0.7, "kt": 0.7, "hs": 0.7}.get(pair, len(pair) - 1)
        ways.append(change + cheapest_edits(heard[1:], said[1:]))
    return min(ways, default=0)


def test_like_sounds_and_lost_ones_count_less():
    rng = random.Random(2)
    for _ in range(300):
        heard, said = ("".join(rng.choices("aətdkhs北", k=rng.randint(0, 7))) for _ in "ab")
        assert sound_distance(heard, said) == pytest.approx(cheapest_edits(heard, said))
