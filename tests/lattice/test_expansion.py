import numpy as np
import pytest

from rescore.lattice.expansion import expand, expand_in_beam
from rescore.lattice.paths import arc_totals
from tests.oracles import backoff
from tests.oracles.lattices import paths, random_lattice


def by_origins(lattice):
    return {tuple(lattice.origins[list(path.arcs)]): path for path in paths(lattice)}


def setting(seed, order, count, **shape):
    rng = np.random.default_rng(seed)
    table = backoff.random_table(rng, "abc", order, density=0.7)
    lattices = [random_lattice(rng, **shape) for _ in range(count)]
    model = backoff.model_of(table)
    return table, model, lattices, [model.word_ids(item.vocabulary) for item in lattices]


def assert_exact(expanded, lattice, table):
    originals = by_origins(lattice)
    for origins, path in by_origins(expanded).items():
        expected = sum(backoff.token_scores(table, path.words))
        assert path.words == originals[origins].words
        assert path.scores == pytest.approx({**originals[origins].scores, "lm": expected})


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_every_path_gets_the_score_that_it_gets_alone(order):
    table, model, lattices, ids = setting(order, order, 60)
    for lattice, expanded in zip(lattices, expand(lattices, ids, model, "lm", 10**6), strict=True):
        assert len(paths(expanded)) == len(paths(lattice))
        assert (expanded.targets > expanded.sources()).all()
        assert_exact(expanded, lattice, table)
        if order == 1:
            assert expanded.arcs == lattice.arcs


def test_only_lattices_beyond_the_limit_are_given_up():
    _, model, lattices, ids = setting(0, 4, 60)
    sizes = [expanded.arcs for expanded in expand(lattices, ids, model, "lm", 10**6)]
    limited = expand(lattices, ids, model, "lm", 15)
    assert [item and item.arcs for item in limited] == [n if n <= 15 else None for n in sizes]
    assert min(sizes) < 15 < max(sizes)


@pytest.mark.parametrize("width", [1, 2, 1000])
def test_a_beam_keeps_to_its_size_and_scores_exactly(width):
    table, model, lattices, ids = setting(1, 4, 20, states=9)
    weights = {"acoustic": 1, "lm": 2}
    best_kept = []
    for lattice, word_ids in zip(lattices, ids, strict=True):
        limit = width * lattice.arcs
        pruned = expand_in_beam(
            lattice, word_ids, model, "lm", limit, lattice.scores["acoustic"], 2
        )
        assert pruned.arcs <= limit
        assert_exact(pruned, lattice, table)
        (exact,) = expand([lattice], [word_ids], model, "lm", 10**6)
        best = [
            max(arc_totals(item, weights)[list(path.arcs)].sum() for path in paths(item))
            for item in (pruned, exact)
        ]
        best_kept.append(best[0] == pytest.approx(best[1]))
    assert np.mean(best_kept) >= {1: 0.5, 2: 0.85, 1000: 1}[width]
