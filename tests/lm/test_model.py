import math

import pytest

import rescore

ARPA = """\\data\\
ngram 1=4
ngram 2=1
\\1-grams:
-99 <s> -0.5
-1 </s>
-2 <unk>
-0.25 yes
\\2-grams:
-0.125 <s> yes
\\end\\
"""


def test_a_model_lists_its_words_and_scores_each_word(tmp_path):
    (tmp_path / "model.arpa").write_text(ARPA)
    model = rescore.load_model(tmp_path / "model.arpa")
    model.words().clear()
    assert sorted(model.words()) == ["</s>", "<s>", "<unk>", "yes"]
    scores = [(word, score / math.log(10)) for word, score in model.word_scores("yes  no")]
    expected = [("yes", -0.125), ("no", -2), ("</s>", -1)]
    assert scores == [(word, pytest.approx(score)) for word, score in expected]
    assert model.log_probability("yes no") == pytest.approx(-3.125 * math.log(10))
