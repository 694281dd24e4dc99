import pytest

import rescore
from tests.lm.combined import texts
from tests.lm.conformance import check_conformance, walk

LINES = texts.lines(150)


@pytest.mark.parametrize("distances", [(3, 1), (3, 2), (2,), (4, 2, 1)])
@pytest.mark.parametrize("smoothing", ["mkn", "gpld", "hpylm"])
def test_scores_are_the_inner_models_on_the_distant_words(tmp_path, distances, smoothing):
    model = rescore.train(
        sentences=LINES,
        dev_sentences=texts.lines(30, 2),
        method="distance",
        distances=distances,
        smoothing=smoothing,
    )
    sentences = texts.rows(texts.encoded(model.vocabulary, texts.lines(4, 1)))
    for sentence in sentences:
        tokens = [model.start_word] * 4 + sentence + [model.end_word]
        events = [[tokens[at - back] for back in (*distances, 0)] for at in range(4, len(tokens))]
        expected = [walk(model.inner.scorer(), event)[0][-2] for event in events]
        assert walk(model.scorer(), sentence)[0] == pytest.approx(expected)
    check_conformance(model, tmp_path, sentences=sentences)


def test_it_learns_agreement_across_a_word():
    model = rescore.train(sentences=LINES, method="distance", distances=[2])
    agreeing, clashing = (
        model.token_scores(texts.encoded(model.vocabulary, [line]))[2]
        for line in ("two red cats", "a red cats")
    )
    assert agreeing > clashing + 2


def test_a_state_forgets_a_pair_that_was_never_seen():
    model = rescore.train(sentences=LINES, method="distance", distances=[3, 1])
    scorer = model.scorer()

    def state(line):
        return walk(scorer, model.vocabulary.ids(line.split()))[1][-1]

    assert state("day red cat") == state("often red cat") != state("a red cat")


@pytest.mark.parametrize("distances", [[1, 1], [0, 2], [99]])
def test_bad_distances_are_refused(distances):
    with pytest.raises(rescore.RescoreError, match="--distances"):
        rescore.train(sentences=LINES, method="distance", distances=distances)
