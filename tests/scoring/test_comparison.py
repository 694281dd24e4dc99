import json
import math
import re
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

import rescore
from rescore.base import bootstrap
from rescore.formats.transcripts.files import Transcripts, read_transcripts, transcript_writer
from rescore.io.source import Source
from rescore.scoring import significance
from rescore.scoring.comparison import resampled_rates
from rescore.scoring.options import Resampling
from tests.oracles.alignment import sclite, sctk
from tests.scoring.simulation import equal_systems, false_claims

SYSTEMS = ["best.old-fst", "best.first-pass", "best.old-arpa", "mbr.old-fst"]


def sc_stats(folder, reference, *systems):
    """MAPSSWE's Z and segments, and the four p-values."""
    files = [folder / name for name in ("ref.trn", "a.trn", "b.trn")]
    for file, transcripts in zip(files, [reference, *systems], strict=True):
        with transcript_writer(file) as write:
            write(transcripts)
    sgml = "".join(sclite(files[0], file, "sgml") for file in files[1:]).encode()
    tests = ["mapsswe", "sign", "wilc", "mcn"]
    for report in ("-u", "-v"):  # together, they leave the details empty
        sctk("sc_stats", "-p", "-t", *tests, report, "-O", folder, "-n", "out", stdin=sgml)
    text = "".join((folder / f"out.stats.{part}").read_text() for part in ("mapsswe", "unified"))
    segments, z = re.search(r"# segs: *(\d+).*Z Stat: *(\S+)\)", text).groups()
    codes = {"mapsswe": "MP", "sign": "SI", "wilcoxon": "WI", "mcnemar": "MN"}
    p_values = {
        test: float(re.search(rf"\| +{code} +\|\|.*?(\d\.\d\d\d)", text)[1])
        for test, code in codes.items()
    }
    return float(z), int(segments), p_values


def assert_as_in_sc_stats(folder, reference, first, second):
    z, segments, p_values = sc_stats(folder, reference, first, second)
    result = rescore.compare(reference, first, second, resamples=100)
    (pair,) = result.to_json()["pairs"]
    assert pair["mapsswe"] == {"z": pytest.approx(z, abs=6e-4), "segments": segments}
    a, b = (system.by_utterance().values() for system in result.systems.values())
    discordant = sum(x.wrong_utterances != y.wrong_utterances for x, y in zip(a, b, strict=True))
    tosses = {"sign": result.speakers, "mcnemar": discordant}
    for test, expected in p_values.items():
        # Beyond 20 tosses sc_stats leaves the binomial distribution; see the test below.
        if tosses.get(test, 0) <= 20:
            # Its normal table has steps of 0.01 in Z, which are up to 0.008 in p.
            leeway = 0.0011 if test in tosses else 0.009
            assert pair["p_values"][test] == pytest.approx(expected, abs=leeway), test


def test_p_values_equal_sc_stats_on_real_systems(data, tmp_path):
    folder = data / "kaldi"
    reference = read_transcripts(Source(folder / "data/test/text"))
    systems = [read_transcripts(Source(folder / f"expected/test/{name}.txt")) for name in SYSTEMS]
    for pair in combinations(systems, 2):
        assert_as_in_sc_stats(tmp_path, reference, *pair)


@pytest.mark.parametrize("speakers", [3, 4, 5, 7, 12, 20, 31])
def test_p_values_equal_sc_stats_on_random_systems(tmp_path, speakers):
    assert_as_in_sc_stats(tmp_path, *equal_systems(np.random.default_rng(speakers), speakers, 0))


def test_sc_stats_finds_a_difference_in_21_even_tosses_and_we_do_not(tmp_path):
    sides = [
        Transcripts.of({f"s{n}-1": "b" if n % 2 == wrong else "a" for n in range(21)})
        for wrong in (None, 0, 1)
    ]
    assert sc_stats(tmp_path, *sides)[2]["mcnemar"] < 0.05
    p_values = rescore.compare(*sides).pairs[0].p_values
    assert p_values["mcnemar"] == p_values["sign"] == pytest.approx(1)


def test_real_systems_from_the_command(cli, data):
    folder = data / "kaldi"
    files = [folder / "data/test/text", *(folder / f"expected/test/{name}.txt" for name in SYSTEMS)]
    found = json.loads(cli("compare", *files, "--json").out)
    assert [system["errors"] for system in found["systems"]] == [1668, 1906, 1665, 1630]
    tests = [(round(abs(p["mapsswe"]["z"]), 3), p["mapsswe"]["segments"]) for p in found["pairs"]]
    assert tests[:3] == [(7.367, 644), (1.0, 594), (2.61, 596)]
    assert "Too few speakers (6)" in found["notes"][0]
    last = cli("compare", *files[:3]).out.splitlines()[-1]
    assert last.startswith(f"{files[1]} is better than {files[2]} by 4.48 points of WER (12.5%")
    assert "more than chance" in last


@pytest.mark.parametrize(
    ("speakers", "affinity", "tests"),
    [
        (30, 0, ["mapsswe", "bootstrap", "sign", "wilcoxon", "mcnemar", "verdict"]),
        (30, 0.3, ["bootstrap", "sign", "wilcoxon", "verdict"]),
        (5, 0.5, ["bootstrap", "verdict"]),
    ],
)
def test_each_test_keeps_its_level(speakers, affinity, tests):
    runs = 300
    rates = false_claims(runs, speakers, affinity)
    for test in tests:
        assert 0 < rates[test] < 0.05 + 2.5 * math.sqrt(0.05 * 0.95 / runs), test


def test_four_speakers_who_agree_get_students_p_value():
    errors = np.array([[11, 10], [12, 10], [14, 10], [30, 10]])
    (first, second), units = resampled_rates(errors, np.full((4, 2), 100), Resampling())
    expected = stats.ttest_rel(*errors.T).pvalue
    assert bootstrap.p_value(first - second, units) == pytest.approx(expected, rel=0.05)


def gain_of_one_speaker(pattern, speakers):
    keys = {pattern.format(n % speakers, n): n % speakers for n in range(40 * speakers)}
    worse = {key: "a b c" if speaker else "a x c" for key, speaker in keys.items()}
    return dict.fromkeys(keys, "a b c"), worse, dict.fromkeys(keys, "a b c")


@pytest.mark.parametrize(
    ("pattern", "drawn"),
    [
        ("s{}-{}", "the speakers"),
        ("AMI_ES200{}_{}", "8 groups of ids that begin alike, as with AMI_ES2000"),
        ("/test-clean/1{}/{}.wav", "8 groups of ids that begin alike, as with /test-clean/10"),
    ],
)
def test_a_gain_for_one_speaker_of_eight_is_not_claimed(pattern, drawn):
    result = rescore.compare(*gain_of_one_speaker(pattern, 8))
    assert not result.pairs[0].significant and result.settings["resample"] == "speaker"
    assert f"resamples of {drawn}," in str(result) and "bootstrap by speaker" in result.verdict


def test_utterances_are_drawn_where_speakers_cannot_be():
    two = rescore.compare(*gain_of_one_speaker("s{}-{}", 2))
    assert "more than chance for these 2 speakers (bootstrap by utterance" in two.verdict
    numbered = rescore.compare(*gain_of_one_speaker("utt-{1}", 8))
    assert "more than chance (bootstrap by utterance" in numbered.verdict


def test_tests_equal_scipys_where_nothing_ties():
    first, second = np.random.default_rng(0).uniform(0, 50, (2, 45))
    wins = int((first > second).sum())
    exact = pytest.approx(stats.binomtest(wins, 45).pvalue)
    assert significance.sign_test(first, second) == exact
    assert significance.mcnemar_test(first > second, first < second) == exact
    expected = stats.wilcoxon(first, second, method="approx", correction=False).pvalue
    assert significance.wilcoxon_test(first, second) == pytest.approx(expected)


def test_holm():
    adjusted = significance.holm([0.01, 0.04, 0.03, 0.005, 0.9])
    assert adjusted == pytest.approx([0.04, 0.09, 0.09, 0.025, 0.9])


def test_bootstrap_equals_drawing_units_one_by_one():
    rng = np.random.default_rng(0)
    words = rng.integers(5, 30, (500, 1)).repeat(2, axis=1)
    errors = rng.binomial(words, [0.2, 0.19])
    draws = rng.integers(500, size=(4000, 500))
    rates = 100 * errors[draws].sum(axis=1) / words[draws].sum(axis=1)
    (first, second), units = resampled_rates(errors, words, Resampling(resamples=4000, seed=1))
    ends = [0.025, 0.975]
    assert bootstrap.interval(first, units) == pytest.approx(
        np.quantile(rates[:, 0], ends), abs=0.08
    )
    expected = np.quantile(rates[:, 0] - rates[:, 1], ends)
    assert bootstrap.interval(first - second, units) == pytest.approx(expected, abs=0.1)


REFERENCE = {f"s{n % 3}-{n}": "a b c d" for n in range(60)}


def wrong_in(rows, text="a x c d"):
    return {key: text if n in rows else said for n, (key, said) in enumerate(REFERENCE.items())}


def test_identical_systems():
    result = rescore.compare(REFERENCE, wrong_in({1}), wrong_in({1}), name=["x", "x"])
    assert set(result.pairs[0].p_values.values()) == {1}
    assert result.verdict == "x and x #2 have the same WER, 0.42%: neither is better."
    assert "Too few speakers (3)" in str(result)


def test_a_small_gain_is_not_claimed():
    result = rescore.compare(REFERENCE, wrong_in({1, 2}), wrong_in({1}))
    assert "system 2 is better than system 1 by 0.42 points" in result.verdict
    assert "cannot be told from chance" in result.verdict


def test_five_segments_are_too_few_whatever_the_tests_estimate():
    result = rescore.compare(REFERENCE, wrong_in(range(12)), wrong_in(range(7)))
    p_values = result.pairs[0].p_values
    assert max(p_values["mapsswe"], p_values["bootstrap"]) < 0.05
    assert "cannot be told from chance, since they differ in only 5 segments" in result.verdict


def test_a_gain_in_every_segment_is_claimed_though_it_has_no_variance():
    result = rescore.compare(REFERENCE, REFERENCE, wrong_in(range(60)))
    assert result.pairs[0].significant
    assert 0 < result.pairs[0].p_values["bootstrap"] < 0.001
    assert "no variance" in result.notes[-1]


def test_one_speaker_gives_no_interval(cli, tmp_path):
    for name, text in {"r": "a b", "x": "a c", "y": "a b"}.items():
        (tmp_path / name).write_text(f"s-1 {text}\ns-2 {text}\n")
    files = [tmp_path / name for name in "rxy"]
    (pair,) = json.loads(cli("compare", *files, "--resample", "speaker", "--json").out)["pairs"]
    assert (pair["interval"], pair["significant"]) == ([None, None], False)
    assert "two systems" in cli("compare", *files[:2], status=2).err


def test_skipping_keeps_what_all_systems_have():
    first, second = dict(REFERENCE), dict(REFERENCE)
    del first["s0-0"], second["s1-1"]
    result = rescore.compare(REFERENCE, first, second, missing="skip")
    assert [system.utterances for system in result.systems.values()] == [58, 58]


def test_the_seed_decides_the_intervals():
    systems = equal_systems(np.random.default_rng(0), 10, 0)
    first, again, other = (rescore.compare(*systems, seed=n, resamples=200) for n in (0, 0, 1))
    assert first.intervals == again.intervals != other.intervals
