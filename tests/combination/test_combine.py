import json
import math
import pickle
import random
import shutil
import subprocess
from pathlib import Path

import pytest

import rescore
from rescore import steps
from rescore.base.errors import UsageError
from rescore.core.weights import FORMAT
from tests.formats.nbest.helpers import written


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def listed(*pairs, offset=0):
    return [{"text": text, "score": math.log(share) + offset} for text, share in pairs]


def ctm(key, *words, channel="A"):
    return "".join(f"{key} {channel} {at}.0 0.5 {word}\n" for at, word in enumerate(words))


A = {"u": listed(("we sale now", 0.55), ("we sail now", 0.45))}
B = {"u": listed(("we tail now", 0.6), ("we sail now", 0.4), offset=-500)}


def test_the_words_that_both_find_likely_win():
    assert rescore.combine([A, B]).best == {"u": "we sail now"}
    assert rescore.combine([A, B], normalise=[], cer=False).best == {"u": "we sail now"}
    assert rescore.combine([A, B], system_weights=[9, 1]).best == {"u": "we sale now"}
    assert rescore.combine([A, B], system_weights=[0, 1]).best == {"u": "we tail now"}
    assert rescore.combine([A, B], posterior_scales=[None, 20]).best == {"u": "we tail now"}


@pytest.mark.parametrize("form", ["slf", "kaldi", "k2", "jsonl", "csv", "espnet", "srilm"])
def test_a_system_may_come_in_any_format(cli, form):
    for name, lists in (("a", A), ("b", B)):
        Path(name).mkdir()
        rescore.convert(lists, f"{name}/out", output_format=form)
    weight = ["--lm-weight", 1] if form in ("kaldi", "srilm") else []
    assert cli("combine", "a/out", "b/out", *weight).out == "u we sail now\n"


def test_lattices_count_under_the_scales_that_they_carry():
    def lists(acoustic, lm):
        return {
            "u": [
                {"text": "a", "acoustic": 0, "lm": 0},
                {"text": "b", "acoustic": acoustic, "lm": lm},
            ]
        }

    rescore.convert(lists(-30, 2), "a.slf", lm_weight=20)  # b by 0.5 nats of posterior
    rescore.convert(lists(-1, 0), "b.slf", lm_weight=1)  # a by 1
    assert rescore.combine(["a.slf", "b.slf"]).best == {"u": "a"}
    assert rescore.combine(["a.slf", "b.slf"], lm_weight=[None, 5]).best == {"u": "b"}
    stream = steps.score(steps.read("b.slf"), None, lm_weight=5)
    assert rescore.combine(["a.slf", stream]).best == {"u": "b"}


def test_a_system_that_is_sure_does_not_prune_the_others_away():
    """Each path of the lattices is 2⁻⁴⁰ as likely as the transcript."""
    links = [
        f"J={2 * n + k} S={n} E={n + 1} W={'ab'[k]} a={-k / 9}" for n in range(40) for k in (0, 1)
    ]
    Path("u.slf").write_text("\n".join(["VERSION=1.0", "N=41 L=80", *links]))
    result = rescore.combine([{"u": "c " * 40}, "u.slf"], system_weights=[1, 3])
    assert result.best == {"u": " ".join("a" * 40)}


def test_transcripts_vote_and_fill_each_others_gaps(folder, cli):
    systems = {"a": "u a b c\nv x\n", "b.trn": "z (w)\na c d (u)\n", "c": "w z\nu e b c d\n"}
    written(folder, systems | {"ref": "u a b c d\nv x\nw z\n"})
    run = cli("combine", *systems, "--best", "-", "--ref", "ref")
    assert run.out == "u a b c d\nv x\nw z\n"
    assert "a lacks 1 utterance, such as w" in run.err
    assert "%WER 0.00 [ 0 / 6, 0 ins, 0 del, 0 sub ] combined" in run.err
    found = json.loads(cli("combine", *systems, "--ref", "ref", "--json").out)
    assert ([it["errors"] for it in found["before"]], found["best"]["v"]) == ([2, 2, 2], "x")


def test_confidences_decide_between_two(folder, cli):
    first, second = ctm("r", "we 1", "sale .4", "now .9", "uh .5"), ctm("r", "we .8", "sail .6")
    written(folder, {"a": first, "b": second.replace(" ", "\t")})
    assert cli("combine", "a", "b", "--ctm", "-").out == (
        "r A 0.00 0.50 we 0.90\nr A 1.00 0.50 sail 0.30\nr A 2.00 0.50 now 0.45\n"
    )
    assert cli("combine", "a", "b", "--null-confidence", 0.2).out == "r we sail now uh\n"
    lists = {"r": listed(("we sail now", 0.7), ("we sale now", 0.3))}
    assert rescore.combine(["a", lists]).best == {"r": "we sail now"}
    written(folder, {"a": ctm("r", "we 1", "sale .9", "now .9")})
    assert rescore.combine(["a", lists]).best == {"r": "we sale now"}


@pytest.mark.parametrize(
    "text", ["u a c", ctm("u", "a", "c"), '{"id": "u", "text": "a c", "score": 0}']
)
def test_a_system_may_come_through_a_pipe(folder, cli, text):
    written(folder, {"a": "u a b", "b": "u d c"})
    assert cli("combine", "a", "b", "-", stdin=text.encode()).out == "u a c\n"


def test_an_stm_reference_gets_the_words_by_their_times(folder, cli):
    systems = {"a": "we sale at dawn", "b": "we sail at down", "c": "we sail at dawn"}
    written(folder, {name: ctm("r", *text.split()) for name, text in systems.items()})
    written(folder, {"ref.stm": "r A s1 0.0 2.0 we sail\nr A s1 2.0 4.0 at dawn\n"})
    result = rescore.combine(["a", "b", "c"], ref="ref.stm", tune="w.json")
    assert [(it.errors, it.words) for it in result.before] == [(1, 4), (1, 4), (0, 4)]
    assert (result.after.errors, result.after.utterances) == (0, 2)
    nodes = [f"I={n} t={n}" for n in range(5)]
    links = [f"J={n} S={n} E={n + 1} W={word}" for n, word in enumerate(systems["b"].split())]
    Path("r.slf").write_text("\n".join(["VERSION=1.0", "N=5 L=4", *nodes, *links]))
    result = pickle.loads(pickle.dumps(rescore.combine(["a", "r.slf", "c"], ref="ref.stm")))
    assert [it.errors for it in (*result.before, result.after)] == [1, 1, 0, 0]


def test_stored_weights_keep_their_meaning(folder):
    columns = {"system1": 1, "system2": 2, "scale2": 20, "null_confidence": 0.7, "word_bonus": 0}
    stored = {"format": FORMAT, "version": 1, "lm_weight": None, "word_penalty": None}
    written(folder, {"w.json": json.dumps(stored | {"columns": columns})})
    result = rescore.combine([A, B], weights="w.json")
    assert (result.best["u"], result.system_weights) == ("we tail now", [1 / 3, 2 / 3])


def test_tuning_finds_the_better_system(cli):
    rng = random.Random(0)
    truth = {f"u{n}": rng.choice("abc") for n in range(30)}
    good = {key: listed((word, 0.6), ("x", 0.4)) for key, word in truth.items()}
    bad = {key: listed(("x", 0.95), (word, 0.05)) for key, word in truth.items()}
    bad["u0"] = good["u0"]
    assert rescore.combine([good, bad], ref=truth).after.errors == 29
    tuned = rescore.combine([good, bad], ref=truth, posterior_scales=[4, None], tune="w.json")
    assert (tuned.after.errors, tuned.system_weights[0] > 0.5) == (0, True)
    assert rescore.combine([good, bad], weights="w.json").best == truth
    with pytest.raises(UsageError, match="not for combining 3 systems"):
        rescore.combine([good, bad, bad], weights="w.json")
    with pytest.raises(rescore.RescoreError, match="nothing to tune"):
        rescore.combine([good, bad], ref=dict.fromkeys(truth, "A"), tune="other.json")
    assert not Path("other.json").exists()


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("a", 2, "only one system"),
        ("lists upper", 0, "all are put in lower case"),
        ("a lists --hotwords b", 2, "--hotwords needs transcripts"),
        ("a b --best out.srt", 2, "a transcript has no word times"),
        ("a other", 1, "share no utterance id: a has 'u', and other has 'v'"),
        ("a absent", 1, "absent: cannot be read"),
        ("a b --ctm out", 2, "a transcript has no word times"),
        ("a b --system-weights 1,2,3", 2, "3 numbers for 2 systems"),
        ("a b --system-weights 1,-1", 2, "from 0 up"),
        ("a b --tune out", 2, "needs references"),
        ("a either.ctm", 1, "either.ctm: alternations such as"),
        ("a b --cer", 2, "--cer needs references"),
        ("a b --lm-weight 0", 2, "--lm-weight needs lattices or lists"),
        ("a lists --lm-weight 2,3", 2, "lm_weight is 2 for a system that has no scores"),
        ("a lists --frame-shift 0.02", 2, "--frame-shift needs --ctm"),
        ("a b --null-confidence 0.2", 2, "needs a vote among CTM files"),
        ("a b --lm-weight x", 2, "Invalid value for '--lm-weight'"),
        ("a b --best b", 2, "also an input"),
    ],
)
def test_what_is_amiss_is_said(folder, cli, arguments, status, message):
    written(folder, {"a": "u a b", "b": "u a c", "upper": "u A C", "other": "v a", "out": "old"})
    written(folder, {"lists": '{"id": "u", "text": "a c", "score": 0}'})
    written(folder, {"either.ctm": ctm("u", "<ALT_BEGIN>", "a", "<ALT>", "b", "<ALT_END>")})
    assert message in cli("combine", *arguments.split(), status=status).err
    assert Path("out").read_text() == "old"


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["the bat sat", "THE CAT SAT", "The cat, sat."], "the cat sat"),
        (["The bat sat.", "THE CAT SAT", "the cat sat"], "THE CAT SAT"),
        (["The bat sat.", "The cat sat.", "The cat sat."], "The cat sat."),
    ],
)
def test_lists_agree_whatever_their_case_and_punctuation(texts, expected):
    result = rescore.combine([{"u": [{"text": text, "score": 0}]} for text in texts])
    assert result.best["u"] == expected


def noisy(rng, words, drops):
    """With few errors, so that the alignment is plain."""
    endings = ["", "x", "y", *[None] * drops]
    edits = [(n, word, "" if n % 4 else rng.choice(endings)) for n, word in enumerate(words)]
    return [(n, word + ending) for n, word, ending in edits if ending is not None]


@pytest.mark.skipif(not shutil.which("sctk"), reason="SCTK is not on PATH")
def test_votes_are_those_of_rover():
    rng, words = random.Random(0), [f"w{n}" for n in range(200)]
    for name in "abc":
        said = noisy(rng, words, drops=name == "b")
        lines = (f"r A {n / 4} 0.25 {word} {rng.random():.4f}\n" for n, word in said)
        Path(name).write_text("".join(lines))
    systems = [part for name in "abc" for part in ("-h", name, "ctm")]
    settings = ["-o", "rover", "-m", "avgconf", "-a", "0", "-c", "0.7"]
    subprocess.run(["sctk", "rover", *systems, *settings], check=True, capture_output=True)
    expected = [line.split()[4] for line in Path("rover").read_text().splitlines()]
    assert rescore.combine(["a", "b", "c"]).best["r"].split() == expected


@pytest.mark.skipif(not shutil.which("lattice-combine"), reason="Kaldi is not on PATH")
def test_words_are_those_of_kaldis_lattice_combine():
    rng, words = random.Random(0), [str(n) for n in range(1, 13)]
    Path("words.txt").write_text("<eps> 0\n" + "".join(f"{n} {n}\n" for n in range(1, 99)))

    def hypothesis():
        text = [str(rng.randint(20, 21) + n) if n % 3 == 1 else w for n, w in enumerate(words)]
        return {"text": " ".join(text), "score": -3 * rng.random()}

    for name in ("a.ark", "b.ark"):
        lists = {f"u{n:02}": [hypothesis() for _ in range(5)] for n in range(20)}
        rescore.convert(lists, name, output_format="kaldi", words="words.txt")
    pipe = "lattice-combine --lat-weights=0.6:0.4 ark:a.ark ark:b.ark ark:- | "
    pipe += "lattice-mbr-decode ark:- ark,t:-"
    lines = subprocess.run(pipe, shell=True, capture_output=True, text=True).stdout.splitlines()
    ours = rescore.combine(["a.ark", "b.ark"], lm_weight=1, system_weights=[0.6, 0.4])
    assert ours.best == dict(line.strip().split(" ", 1) for line in lines)


def test_two_recognisers_beat_the_better_one(data):
    kaldi, model = data / "kaldi", rescore.load_model(data / "kaldi" / "mid.arpa.gz")
    systems = [
        steps.score(
            steps.read(kaldi / "decode_test", words=kaldi / "lang_small" / "words.txt"),
            model,
            old_lm=kaldi / "lang_small" / "G.fst",
            lm_weight=14.5,
            word_penalty=0.5,
        ),
        steps.score(
            steps.read(data / "sphinx" / "test" / "lattices"), model, lm_weight=13, word_penalty=0.7
        ),
    ]
    assert rescore.combine(systems, ref=kaldi / "data" / "test" / "text").after.errors < 1287
