import numpy as np
import pytest

from rescore.lattice.disambiguation import disambiguate, is_deterministic
from tests.oracles.lattices import paths, random_lattice


@pytest.mark.parametrize("words", ["a", "ab", "abcd"])
def test_each_word_sequence_keeps_exactly_its_best_path(words):
    rng = np.random.default_rng(0)
    for _ in range(80):
        lattice = random_lattice(rng, words, columns=("acoustic",))
        best = {}
        for path in paths(lattice):
            best[path.words] = max(best.get(path.words, -np.inf), path.scores["acoustic"])
        if is_deterministic(lattice):
            assert len(best) == len(paths(lattice))
        result = disambiguate(lattice, lattice.scores["acoustic"], 10_000)
        assert sorted(path.words for path in paths(result)) == sorted(best)
        known = {tuple(lattice.origins[list(path.arcs)]) for path in paths(lattice)}
        for path in paths(result):
            assert path.scores["acoustic"] == pytest.approx(best[path.words], abs=0.01)
            assert tuple(result.origins[list(path.arcs)]) in known


def test_gives_up_at_the_limit():
    lattice = random_lattice(np.random.default_rng(1), "ab", states=60)
    assert disambiguate(lattice, lattice.scores["acoustic"], lattice.arcs + 1) is None
