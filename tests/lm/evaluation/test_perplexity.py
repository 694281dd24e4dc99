import csv
import json
import math

import numpy as np
import pytest

import rescore
from rescore.lm.evaluation.perplexity import paired_differences
from rescore.lm.model import Model
from tests.oracles import arpa, backoff
from tests.oracles.arpa import LN_10

RNG = np.random.default_rng(0)
TABLES = [
    arpa.smoothed_table(arpa.random_sentences(RNG, words, 200), order)
    for words, order in [("abcdef", 3), ("abcdeg", 2)]
]
TEXT = [*arpa.random_sentences(RNG, "abcdeabcdefgz", 60), list("abcz" * 80)]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("rescore.formats.corpus.text._BLOCK_SIZE", 100)
    monkeypatch.setattr("rescore.io.source.HEAD_SIZE", 100)
    for name, table in zip("AB", TABLES, strict=True):
        (tmp_path / name).write_text(arpa.text_of(table))
    (tmp_path / "text").write_text("".join(" ".join(line) + "\n" for line in TEXT))


def expected_scores(table, *others):
    return [
        score
        for line in TEXT
        for word, score in zip([*line, "</s>"], backoff.token_scores(table, line), strict=True)
        if all((word,) in known for known in (table, *others))
    ]


def read_table(text):
    return list(csv.DictReader(text.splitlines(), delimiter="\t"))


def test_each_model_has_its_own_figure_and_a_shared_one(cli):
    run = cli("ppl", "text", "--lm", "A", "--lm", "B", "--json")
    results = json.loads(run.out)
    assert "vocabularies differ" in run.err
    every_token = sum(map(len, TEXT)) + len(TEXT)
    for result, table in zip(results, TABLES, strict=True):
        own, shared = expected_scores(table), expected_scores(table, *TABLES)
        assert (result["tokens"], result["oovs"]) == (len(own), every_token - len(own))
        assert result["perplexity"] == pytest.approx(math.exp(-np.mean(own)))
        assert result["shared_tokens"] == len(shared) < len(own)
        assert result["shared_perplexity"] == pytest.approx(math.exp(-np.mean(shared)))
        assert sum(result["hits"]) == len(own)
    gap = results[1]["difference"]
    assert gap["low"] < gap["gain"] < gap["high"] and results[0]["difference"] is None
    first, second = (result["shared_perplexity"] for result in results)
    assert gap["gain"] == pytest.approx(first - second)
    assert f"{gap['low']:+.3f} to" in cli("ppl", "text", "--lm", "A", "--lm", "B").out


def test_neither_rounding_nor_a_few_sentences_earn_a_verdict(cli, tmp_path):
    lines = [f"a b{number % 7} c{number % 5}" for number in range(200)]
    (tmp_path / "long").write_text("\n".join(lines))
    for name, order in (("3.rlm", 3), ("3.arpa", 3), ("1.rlm", 1)):
        cli("train", tmp_path / "long", "--order", order, "-o", tmp_path / name)

    def verdict(sentences, other):
        models = ["--lm", tmp_path / "3.rlm", "--lm", tmp_path / other]
        text = "\n".join(lines[:sentences]).encode()
        return cli("ppl", "-", *models, "--resamples", 500, stdin=text).out.splitlines()[-1]

    assert "cannot be told" in verdict(200, "3.arpa") and "p = 1 " in verdict(200, "3.arpa")
    assert "cannot be told" in verdict(5, "1.rlm") and "p = 0.062" in verdict(5, "1.rlm")
    assert "is worse than" in verdict(6, "1.rlm")


def test_a_model_cannot_be_told_from_itself(cli):
    run = cli("ppl", "text", "--lm", "A", "--lm", "A")
    assert "A cannot be told from A" in run.out and "p = 1 " in run.out and "differ" not in run.err


def test_jobs_and_seed_decide_nothing_but_the_interval():
    runs = [
        rescore.perplexity("text", "A", "B", jobs=jobs, seed=seed)[1]
        for jobs, seed in [(1, 0), (3, 0), (1, 1)]
    ]
    assert runs[0].to_json() == runs[1].to_json() != runs[2].to_json()
    assert runs[0].perplexity == runs[2].perplexity


@pytest.mark.parametrize("affinity", [0, 0.1])
def test_intervals_cover_the_truth_as_often_as_they_claim(affinity):
    """With `affinity`, each model suits some of 40 documents better than the other does."""
    rng = np.random.default_rng(0)
    covered = 0
    for seed in range(300):
        tokens = rng.integers(2, 20, 1000)
        own = rng.normal(0, 0.1, (2, 1000)) + rng.normal(0, affinity, (2, 40)).repeat(25, axis=1)
        scores = -tokens * (4 + rng.normal(0, 0.5, 1000) + own)
        (gap,) = paired_differences(scores, tokens, seed=seed, resamples=400)
        covered += gap.low <= 0 <= gap.high
    assert 0.92 < covered / 300 < 0.98


def test_sentences_in_memory_score_as_their_file_does():
    (expected,) = rescore.perplexity("text", "A")
    for text in (TEXT, [" ".join(words) for words in TEXT], iter(TEXT)):
        assert rescore.perplexity(text, "A")[0].to_json() == expected.to_json()
    with pytest.raises((rescore.RescoreError, OSError), match="my text"):
        rescore.perplexity(["my text.txt"], "A")


def test_calls_in_a_loop_warn_once_of_each_model(caplog):
    for word in ("zz", "yy", "xx"):
        rescore.perplexity([[word], [word]], "A", "B")
    said = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert sum("are unknown" in message for message in said) == 2
    assert sum("cannot be trusted" in message for message in said) == 1


def test_gain_is_above_zero_when_the_second_is_better():
    first, second = rescore.perplexity("text", "B", "A")
    gain = second.to_json()["difference"]["gain"]
    assert gain == pytest.approx(first.shared_perplexity - second.shared_perplexity)
    assert rescore.compare(["a b"], ["a c"], ["a b"]).to_json()["pairs"][0]["gain"] == 50


def test_a_long_text_is_resampled_in_runs():
    rng = np.random.default_rng(0)
    scores = -rng.normal([[4], [3.9]], 1, (2, 12_000))
    (gap,) = paired_differences(scores, np.ones(12_000, np.int64), seed=0, resamples=500)
    error = math.hypot(math.exp(4), math.exp(3.9)) / math.sqrt(12_000)
    assert gap.sentences_per_unit == 600 and gap.p_value == 2 / 501
    assert gap.high - gap.low == pytest.approx(2 * 2.09 * error, rel=0.35)


def test_tables_of_words_and_sentences(cli, tmp_path):
    run = cli("ppl", "text", "--lm", "A", "--per-word", "-", "--per-sentence", "s.tsv")
    words, sentences = read_table(run.out), read_table((tmp_path / "s.tsv").read_text())
    assert [row["word"] for row in words] == [word for line in TEXT for word in [*line, "</s>"]]
    known = [float(row["log10"]) * LN_10 for row in words if row["oov"] == "0"]
    assert known == pytest.approx(expected_scores(TABLES[0]), abs=1e-5)
    assert [row["text"].split() for row in sentences] == TEXT
    for sentence in sentences:
        rows = [row for row in words if row["sentence"] == sentence["sentence"]]
        total = sum(float(row["log10"]) for row in rows if row["oov"] == "0")
        assert float(sentence["log10"]) == pytest.approx(total, abs=1e-3)
        tokens = ["<s>", *(row["word"] if row["oov"] == "0" else "<unk>" for row in rows)]
        for end, row in enumerate(rows, 2):
            listed = [
                k for k in (1, 2, 3) if k <= end and tuple(tokens[end - k : end]) in TABLES[0]
            ]
            assert int(row["order"]) == max(listed)


def test_keys_markers_and_case(cli, tmp_path):
    lines = [f"u{number} <s> {' '.join(line).upper()} </s>\n\n" for number, line in enumerate(TEXT)]
    (tmp_path / "keyed").write_text("".join(lines))
    assert "--case lower" in cli("ppl", "keyed", "--lm", "A", "--keyed").err
    (result,) = rescore.perplexity("keyed", "A", keyed=True, case="lower", per_sentence="s.tsv")
    assert result.perplexity == pytest.approx(math.exp(-np.mean(expected_scores(TABLES[0]))))
    keys = [row["sentence"] for row in read_table((tmp_path / "s.tsv").read_text())]
    assert keys == [f"u{number}" for number in range(len(TEXT))]


def test_words_stay_text_in_a_spreadsheet(cli):
    run = cli("ppl", "-", "--lm", "A", "--per-word", "-", stdin=b'=1+1 "a 50%s\n')
    assert [row["word"] for row in read_table(run.out)] == ["'=1+1", "'\"a", "50%s", "</s>"]


def test_srilms_and_kenlms_lines(cli, tmp_path):
    unigrams = "-99 <s>\n-1 </s>\n-2 <unk>\n-1 a\n-99 never\n"
    (tmp_path / "m").write_text(f"\\data\\\nngram 1=5\n\\1-grams:\n{unigrams}\\end\\\n")
    run = cli("ppl", "-", "--lm", "m", "--style", "srilm", stdin=b"a a never b <unk>\n")
    assert run.out == (
        "file -: 1 sentences, 5 words, 2 OOVs\n1 zeroprobs, logprob= -3 ppl= 10 ppl1= 31.62278\n"
    )
    assert "probability zero" in run.err
    run = cli("ppl", "-", "--lm", "m", "--style", "kenlm", stdin=b"a b <unk>\n")
    values = [float(line.split("\t")[1]) for line in run.out.splitlines()]
    assert values == pytest.approx([10**1.5, 10, 2, 4])


def test_any_model_serves():
    inner = rescore.load_model("A")

    class Wrapped(Model):
        def scorer(self):
            return inner

    plain, wrapped = rescore.perplexity("text", inner, Wrapped(inner.vocabulary))
    assert wrapped.perplexity == pytest.approx(plain.perplexity)
    assert (plain.model, wrapped.model, wrapped.hit_rates) == ("A", "model 2", None)


def test_refusals(cli, tmp_path):
    run = cli("ppl", "-", "--lm", "A", "--per-word", "out", stdin=b"\n \n", status=1)
    assert "no words" in run.err and not (tmp_path / "out").exists()
    assert "cannot be read" in cli("ppl", "absent", "--lm", "A", status=1).err
    assert "not a language model" in cli("ppl", "A", "--lm", "text", status=1).err
    cli("ppl", "text", "--lm", "A", "--per-word", "text", status=2)
    cli("ppl", "-", "--lm", "-", status=2)
    cli("ppl", "text", "--lm", "A", "--per-word", "-", "--json", status=2)


def test_real_models(data):
    models = [data / "kaldi" / name for name in ("small.arpa.gz", "mid.arpa.gz")]
    small, mid = rescore.perplexity(data / "text/librispeech/test.txt", *models, resamples=200)
    assert (round(small.perplexity, 3), small.oovs) == (324.654, 1627)
    assert (round(mid.perplexity, 3), mid.oovs) == (228.313, 1301)
    assert mid.difference.low > 0


@pytest.mark.parametrize(
    ("last_line", "expected"),
    [
        ("zz zz yy", "skips them (most often 'zz', 'yy')."),
        ("a’b", "U+2019. Replace it in the text, or give --lm-normalise apostrophes."),
        ("a\u00a0b", "U+00A0. Replace it in the text, or give --lm-normalise nfkc."),
    ],
)
def test_few_unknown_words_are_named_too(cli, tmp_path, last_line, expected):
    (tmp_path / "few").write_text("a b c\n" * 30 + last_line)
    assert expected in cli("ppl", "few", "--lm", "A").err


def test_no_change_of_case_is_suggested_for_the_unknown_word(cli, tmp_path):
    (tmp_path / "marked").write_text("a <UNK> <UNK> b\n")
    message = cli("ppl", "marked", "--lm", "A").err
    assert "'<UNK>'" in message and "--case" not in message


def test_keyed_warns_of_a_short_text_without_ids(cli, tmp_path):
    (tmp_path / "bare").write_text("a b c\na c\n")
    assert "drops each one's first word" in cli("ppl", "bare", "--lm", "A", "--keyed").err
