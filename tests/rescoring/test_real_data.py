"""Real recogniser output against the results of Kaldi and of an independent implementation."""

import numpy as np
import pytest

import rescore
from rescore.formats.hotwords import read_hotwords

KALDI_WEIGHTS = {"lm_weight": 13, "word_penalty": 0.5}


@pytest.fixture(scope="module")
def mid(data):
    return rescore.load_model(data / "kaldi/mid.arpa.gz")


def transcript(path):
    return {key: " ".join(words) for key, *words in map(str.split, path.read_text().splitlines())}


def assert_equal_but_for_ties(expected_file, tmp_path, inputs, lm, tolerance=1e-6, **options):
    lists = tmp_path / "lists.jsonl"
    result = rescore.rescore_lattices(inputs, lm, output=lists, keep=8, plain=True, **options)
    expected = transcript(expected_file)
    assert result.best.keys() == expected.keys()
    for key, rows in rescore.read(lists):
        if result.best[key] != expected[key]:
            totals = {}
            for row in rows:
                cost = options.get("word_penalty", 0) * len(row["text"].split())
                graph = row.get("graph", 0) + row.get("lm", 0) - cost
                totals[row["text"]] = row["acoustic"] + options["lm_weight"] * graph
            assert totals[expected[key]] == pytest.approx(max(totals.values()), abs=tolerance)
    return result


# One test utterance has two paths 0.002 apart at a total of 167,943. Kaldi's script writes six
# digits and so picks the worse, for 1,668 errors; with binary lattices Kaldi gets 1,665 too.
@pytest.mark.parametrize(
    ("part", "old", "expected", "errors"),
    [
        ("dev", "lang_small/G.fst", "old-fst", (1161, 1027, 418)),
        ("test", "lang_small/G.fst", "old-fst", (1906, 1665, 630)),
        ("test", "small.arpa.gz", "old-arpa", (1906, 1665, 630)),
    ],
)
def test_kaldi(data, tmp_path, part, old, expected, errors):
    kaldi = data / "kaldi"
    result = assert_equal_but_for_ties(
        kaldi / f"expected/{part}/best.{expected}.txt",
        tmp_path,
        kaldi / f"decode_{part}",
        kaldi / "lang_mid/G.carpa",
        tolerance=0.005,
        old_lm=kaldi / old,
        ref=kaldi / f"data/{part}/text",
        **KALDI_WEIGHTS,
    )
    assert (result.before.errors, result.after.errors, result.oracle_errors) == errors


@pytest.mark.parametrize(("part", "errors"), [("dev", 1006), ("test", 1630)])
def test_bayes_risk_is_within_a_tenth_of_kaldis(data, mid, part, errors):
    kaldi = data / "kaldi"
    after = rescore.rescore_lattices(
        kaldi / f"decode_{part}",
        mid,
        old_lm=kaldi / "lang_small",
        ref=kaldi / f"data/{part}/text",
        mbr=True,
        plain=True,
        **KALDI_WEIGHTS,
    ).after
    assert after.wer == pytest.approx(100 * errors / after.words, abs=0.1)


@pytest.mark.parametrize(("part", "errors"), [("dev", 877), ("test", 1476)])
def test_pocketsphinx(data, mid, tmp_path, part, errors):
    folder, ref = data / "sphinx" / part, data / f"kaldi/data/{part}/text"
    result = assert_equal_but_for_ties(
        folder / "expected.txt", tmp_path, folder / "lattices", mid, lm_weight=8, ref=ref
    )
    assert (result.after.errors, result.beamed) == (errors, [])


@pytest.mark.parametrize(
    ("part", "errors"), [("dev_clean", (3329, 3244, 2197)), ("test_clean", (3376, 3239, 2195))]
)
def test_espnet(data, mid, part, errors):
    folder = data / "espnet"
    result = rescore.rescore_nbest(
        folder / part, mid, case="lower", lm_weight=0.2, plain=True, ref=folder / f"ref/{part}.txt"
    )
    assert result.best == transcript(folder / f"expected/{part}.txt")
    assert (result.before.errors, result.after.errors, result.oracle_errors) == errors


@pytest.mark.parametrize(
    "name",
    [
        *("compact.ark", "compact.scp", "compact.txt", "plain.ark.gz", "plain.txt.gz"),
        *("word-aligned.ark", "nbest.ark", "linear", "../slf/from-kaldi"),
    ],
)
def test_every_form_of_the_same_lattices(data, name):
    folder, words = data / "formats/kaldi", data / "kaldi/lang_small/words.txt"
    result = rescore.rescore_lattices(folder / name, words=words, lm_weight=13)
    assert result.best == transcript(folder / "best.txt")


def test_word_times_and_confidences_are_kaldis(data, tmp_path):
    folder, words = data / "formats/kaldi", data / "kaldi/lang_small/words.txt"
    ctm = tmp_path / "out.ctm"
    rescore.rescore_lattices(
        folder / "word-aligned.ark", words=words, lm_weight=13, word_aligned=True, ctm=ctm, mbr=True
    )
    ours, theirs = (np.loadtxt(file, str) for file in (ctm, folder / "word-aligned.ctm"))
    assert ours[:, [0, 4]].tolist() == theirs[:, [0, 4]].tolist()
    close = np.abs(ours[:, [2, 3, 5]].astype(float) - theirs[:, [2, 3, 5]].astype(float)) < 0.015
    assert close.mean() > 0.9  # equal alignments are chosen differently, which moves a few words


def test_another_lang_folders_words_are_noticed(data, mid, tmp_path, caplog):
    words = [line.split()[0] for line in (data / "kaldi/lang_small/words.txt").open()]
    words[2:-3] = reversed(words[2:-3])
    (tmp_path / "words.txt").write_text("".join(f"{w} {n}\n" for n, w in enumerate(words)))
    lattices = data / "formats/kaldi/compact.ark"
    rescore.rescore_lattices(lattices, mid, add_lm=True, words=tmp_path / "words.txt")
    assert "Check that words.txt" in caplog.text


def test_hot_words_help_and_a_wrong_list_does_no_harm(data, mid):
    pytest.importorskip("wordfreq")

    def errors(**options):
        inputs, ref = data / "espnet/test_clean", data / "espnet/ref/test_clean.txt"
        return rescore.rescore_nbest(inputs, mid, ref=ref, case="lower", **options).after.errors

    weights = rescore.tune(
        data / "espnet/dev_clean",
        mid,
        ref=data / "espnet/ref/dev_clean.txt",
        case="lower",
        hotwords_by_id=data / "hotwords/dev_clean.tsv.xz",
    )
    lists = read_hotwords(None, data / "hotwords/test_clean.tsv.xz").by_id
    said = transcript(data / "espnet/ref/test_clean.txt")
    unsaid = {key: set(words) - set(said[key].lower().split()) for key, words in lists.items()}
    assert errors(weights=weights, hotwords_by_id=lists) <= 2177
    assert errors(weights=weights, hotwords_by_id=unsaid) <= 1.01 * errors(weights=weights)


def test_lattices_with_nothing_tuned_come_within_2_percent_of_the_tuned_errors(data, mid):
    kaldi, ref = data / "kaldi", data / "kaldi/data/test/text"
    sphinx = rescore.rescore_lattices(data / "sphinx/test/lattices", mid, ref=ref)
    assert sphinx.after.errors <= 1.02 * 1476
    gmm = rescore.rescore_lattices(kaldi / "decode_test", mid, old_lm=kaldi / "lang_small", ref=ref)
    assert gmm.after.errors <= 1.02 * 1611


def test_lists_with_nothing_tuned_gain_from_the_right_text_and_lose_little_by_the_wrong(data, mid):
    def errors(lists, model, ref):
        result = rescore.rescore_nbest(data / lists, model, ref=data / ref, normalise="whisper")
        return result.after.errors / result.before.errors

    calls = rescore.train(data / "text/earnings/train.txt")
    whisper = "whisper/dev.jsonl", "ctc/earnings/dev.ref.txt"
    assert errors(whisper[0], calls, whisper[1]) < 0.96
    assert errors(whisper[0], mid, whisper[1]) < 1.02
    assert errors("espnet/dev_clean", calls, "espnet/ref/dev_clean.txt") < 1.02
