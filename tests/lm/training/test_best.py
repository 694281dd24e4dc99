import pytest

import rescore
from tests.lm.combined import texts
from tests.lm.conformance import check_conformance


def test_it_beats_the_trigram_and_conforms(tmp_path, cli):
    train, dev, test = (
        texts.write(tmp_path / f"{seed}.txt", texts.lines(300, seed)) for seed in range(3)
    )
    run = cli("train", train, "--method", "best", "--dev", dev, "-o", tmp_path / "best.rlm")
    assert "-gram of words" in run.err
    assert "warning" not in run.err
    model = rescore.load_model(tmp_path / "best.rlm")
    best, trigram = rescore.perplexity(test, model, rescore.train(train))
    assert best.perplexity < 0.9 * trigram.perplexity
    (on_dev,) = rescore.perplexity(dev, model)
    assert on_dev.perplexity == pytest.approx(model.training["dev_perplexity"])
    sentences = texts.rows(texts.encoded(model.vocabulary, texts.lines(5)))
    check_conformance(model, tmp_path, sentences=sentences)


@pytest.mark.parametrize(
    ("lines", "dev", "smoothing"),
    [(["a"], ["a"], None), (["a b c"] * 9, ["x y"], None), (texts.lines(40), ["a red"], "hpylm")],
)
def test_tiny_texts_give_a_true_distribution(lines, dev, smoothing):
    check_conformance(
        rescore.train(sentences=lines, dev_sentences=dev, method="best", smoothing=smoothing)
    )


def test_a_memory_limit_changes_nothing(tmp_path):
    options = {
        "sentences": texts.lines(300),
        "dev_sentences": texts.lines(100, 1),
        "method": "best",
    }
    rescore.train(**options).save(tmp_path / "free.rlm")
    rescore.train(**options, memory=1000).save(tmp_path / "spilled.rlm")
    assert (tmp_path / "free.rlm").read_bytes() == (tmp_path / "spilled.rlm").read_bytes()


def test_it_needs_dev_text():
    with pytest.raises(rescore.RescoreError, match="--dev"):
        rescore.train(sentences=["a b"], method="best")


def test_on_meetings_it_is_12_percent_below_the_trigram(data):
    ami = data / "text" / "ami"
    model = rescore.train(ami / "train.txt", dev=ami / "dev.txt", method="best")
    (result,) = rescore.perplexity(ami / "test.txt", model)
    assert result.tokens == 100_088
    assert result.perplexity < 0.88 * 78.135


def test_counts_cut_to_an_order_are_those_of_that_order():
    corpus = texts.corpus_of(texts.lines(50))
    cut, direct = corpus.counts(5).up_to(3), corpus.counts(3)
    assert cut.trie.level_sizes() == direct.trie.level_sizes()
    for ours, wanted in zip(
        (cut.counts, *cut.trie.links), (direct.counts, *direct.trie.links), strict=True
    ):
        assert ours.tolist() == wanted.tolist()
