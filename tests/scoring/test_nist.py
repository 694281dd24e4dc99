"""Agreement with sclite."""

import random

import pytest

import rescore
from rescore.scoring import alignment
from tests.oracles.alignment import sclite_edits

CASELESS = {"normalise": "case"}
OPTIONAL = {"optional_words": True, "fragments": True}


def edits(result):
    return {key: "".join(step[2] for step in steps) for key, steps in result.alignments().items()}


@pytest.mark.parametrize(
    ("reference", "hypothesis", "options", "expected"),
    [
        ("csrnab.ref", "csrnab.hyp", CASELESS, (1406, 131, 12, 26)),
        ("tests.ref", "tests.hyp", CASELESS, (266, 79, 48, 40)),
        ("tests.ref", "tests.hyp", CASELESS | OPTIONAL, (266, 75, 13, 33)),
        ("lvc_ref.stm", "lvc_hyp.ctm", CASELESS, (1779, 540, 226, 171)),
        ("lvc_refe.stm", "lvc_hyp.ctm", CASELESS, (1672, 503, 212, 165)),
        ("test.turkish.ref", "test.turkish.hyp", {}, (14, 0, 7, 7)),
        ("test.ukranian.ref", "test.ukranian.hyp", {}, (66, 13, 0, 2)),
    ],
)
def test_counts_on_nists_files(data, reference, hypothesis, options, expected):
    folder = data / "formats" / "nist"
    result = rescore.wer(folder / reference, folder / hypothesis, style="nist", **options)
    assert (result.words, result.substitutions, result.deletions, result.insertions) == expected
    assert result.missing == result.extra == 0


def marked_up(rng, depth=0):
    words = []
    for _ in range(rng.randint(1, 2 if depth else 7)):
        if depth < 2 and rng.random() < 0.2:
            branches = [
                "@" if rng.random() < 0.25 else marked_up(rng, depth + 1)
                for _ in range(rng.randint(2, 3))
            ]
            words.append("{ " + " / ".join(branches) + " }")
        else:
            words.append(rng.choice(["a", "b", "c", "ab", "a", "b", "(a)", "(b)", "a-", "-b"]))
    return " ".join(words)


@pytest.mark.parametrize(("flags", "options"), [([], {}), (["-D", "-F"], OPTIONAL)])
@pytest.mark.parametrize("block", [256, 1])
def test_random_alternations_align_as_in_sclite(tmp_path, monkeypatch, flags, options, block):
    monkeypatch.setattr(alignment, "_LEAST_BLOCK", block)
    rng = random.Random(1)
    files = tmp_path / "ref.trn", tmp_path / "hyp.trn"
    for file in files:
        file.write_text("".join(f"{marked_up(rng)} (s-{line})\n" for line in range(400)))
    assert edits(rescore.wer(*files, style="nist", **options)) == sclite_edits(*files, *flags)


def test_random_words_fall_into_sclites_segments(tmp_path):
    rng = random.Random(2)
    stm, ctm = [], []
    for recording in range(10, 40):
        time = 0
        for segment in range(6):
            begin, time = time + rng.choice([0, 0, 30]), time + rng.randrange(40, 160, 10)
            words = " ".join(rng.choices("abc", k=rng.randrange(5)))
            words = "IGNORE_TIME_SEGMENT_IN_SCORING" if segment == recording % 9 else words
            stm.append(f"r{recording} A s{recording} {begin / 100} {time / 100} <O> {words}\n")
        for begin in range(0, time + 50, 20):
            place = f"r{recording} A {begin / 100} {rng.choice([0.1, 0.2])}"
            lines = [f"{place} {rng.choice('abc')}\n"]
            if rng.random() < 0.1:
                first, middle, last = (
                    f"r{recording} A * * <ALT{mark}>\n" for mark in ("_BEGIN", "", "_END")
                )
                lines = [first, *lines, middle, f"{place} c\n", last]
            ctm += lines
    files = tmp_path / "ref.stm", tmp_path / "hyp.ctm"
    for file, lines in zip(files, (stm, ctm), strict=True):
        file.write_text("".join(lines))
    ours = edits(rescore.wer(*files, style="nist"))
    assert list(ours.values()) == list(sclite_edits(*files).values())
