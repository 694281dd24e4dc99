"""Lists and lattices with the habits of the tools that wrote them."""

import contextlib
import json
import math

import pytest

import rescore
from rescore.formats.htk.slf import read_slf
from rescore.io.source import Source
from tests.formats.nbest.helpers import written

UNIGRAMS = "-99 <s> -0.5\n-1 </s>\n-1 we -0.5\n-1 sail -0.5\n-1.5 sale\n-1 now -0.5\n-1.5 uh\n"
BIGRAMS = "-0.1 <s> we\n-0.1 we sail\n-0.1 sail now\n-0.1 now </s>\n"
NOISY = """VERSION=1.1
base=1.0001
lmscale=9.5
start=0
end=1
NODES=7 LINKS=7
I=0 t=0.0 W=!NULL
I=1 t=1.6 W=!NULL
I=2 t=0.1 W=we
I=3 t=0.4 W=sail
I=4 t=0.8 W=[NOISE]
I=5 t=0.8 W=uh
I=6 t=1.2 W=now
J=0 S=0 E=2 a=-100000
J=1 S=2 E=3 a=-100000
J=2 S=3 E=4 a=-100000
J=3 S=3 E=5 a=-100000
J=4 S=4 E=6 a=-100000
J=5 S=5 E=6 a=-600000
J=6 S=6 E=1 a=-100000
"""


def arpa(more=""):
    counts = f"ngram 1={7 + bool(more)}\nngram 2=4"
    return f"\\data\\\n{counts}\n\n\\1-grams:\n{UNIGRAMS}{more}\n\\2-grams:\n{BIGRAMS}\n\\end\\\n"


def jsonl(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(written(tmp_path, {"m.arpa": arpa(), "ref": "u we sail now\n"}))
    return tmp_path


@pytest.mark.parametrize("filler", ["[NOISE]", "++UM++"])
def test_a_sphinx_filler_is_silence_unless_the_model_lists_it(folder, filler):
    written(folder, {"u.slf": NOISY.replace("[NOISE]", filler), "n.arpa": arpa(f"-1 {filler}\n")})
    result = rescore.rescore_lattices("u.slf", "m.arpa", ref="ref", output="out.slf")
    (best,) = result.rankings["u"]
    assert (best.text, best.scores["lm"]) == ("we sail now", pytest.approx(-0.4 * math.log(10)))
    assert result.before.errors == 0
    assert rescore.rescore_lattices("out.slf").best == result.best
    assert "base=1.0001" in (folder / "out.slf").read_text()
    assert rescore.rescore_lattices("u.slf", "n.arpa").best == {"u": f"we sail {filler} now"}


def test_repeated_words_count_once_in_a_ranking_and_add_up_in_mbr(folder, cli):
    scores = [("a", -1.3), ("b", -1), ("a", -1.2), ("a", -1.4), ("c", -1.5)]
    written(
        folder, {"n": jsonl(*({"id": k, "text": t, "score": s} for k in "uv" for t, s in scores))}
    )
    lines = cli("nbest", "n", "--keep", 3, "-o", "-", "--to", "tsv").out.splitlines()
    assert lines[1:] == [f"{key}\t{row}" for key in "uv" for row in ("b\t-1", "a\t-1.2", "c\t-1.5")]
    assert cli("nbest", "n", "--mbr").out == "u a\nv a\n"


def test_pyctcdecodes_total_includes_its_logits(folder):
    beams = [("we sail now", -4, -7), ("we sale now", -2, -7.5)]
    rows = [{"id": "u", "text": t, "logit_score": a, "lm_score": total} for t, a, total in beams]
    written(folder, {"n": jsonl(*rows)})
    row = {"text": "we sale now", "acoustic": -2, "lm": -5.5}
    row |= {"lm_weight": 0.25, "lm_share": 4, "word_penalty": 0}
    assert dict(rescore.read("n"))["u"][1] == row
    assert rescore.rescore_nbest("n", "m.arpa", lm_weight=0.01, ref="ref").before.errors == 0


@pytest.mark.parametrize("name", ["out.jsonl", "out.tsv"])
def test_before_is_what_rescored_lists_rank_first(name):
    lists = {"u": [{"text": "we sale now", "score": -1}, {"text": "we sail now", "score": -2}]}
    rescore.rescore_nbest(lists, "m.arpa", lm_weight=0.01, output=name)
    again = rescore.rescore_nbest(name, "m.arpa", lm_weight=1, ref="ref")
    assert (again.before.errors, again.after.errors) == (1, 0)


WITHOUT_IDS = {
    "hyporadise": '[{"input": ["we sale now", "we sail now"], "output": "we sail now"}]',
    "mlm-scoring": '{"u": {"hyp_1": {"score": -1, "text": "we sale now"}, '
    '"hyp_2": {"score": -1.5, "text": "we sail now"}, "ref": "we sail now"}}',
    "nemo": "we sale now\t-1.0\nwe sail now\t-1.5\n",
    "vosk": '{\n"alternatives" : [{"confidence" : 212.5, "text" : "we sale now"},\n'
    '{"confidence" : 212.0, "text" : "we sail now"}]\n}',
}


@pytest.mark.parametrize("tool", WITHOUT_IDS)
def test_lists_without_ids(folder, tool):
    written(folder, {"u.json": WITHOUT_IDS[tool]})
    ref = "u.json" if tool in ("hyporadise", "mlm-scoring") else "ref"
    result = rescore.rescore_nbest("u.json", "m.arpa", lm_weight=1, ref=ref)
    assert (result.best, result.before.errors, result.after.errors) == ({"u": "we sail now"}, 1, 0)


def test_nemos_beams_are_cut_by_their_scores_or_by_a_manifest(folder, cli):
    def beams(*scores):
        written(folder, {"beams.tsv": "".join(f"w {n}\t{it}\n" for n, it in enumerate(scores))})

    segments = [{"audio_filepath": "a.wav", "offset": offset, "text": "w 0"} for offset in (0, 2.5)]
    written(folder, {"manifest": jsonl(*segments)})
    beams(-1, -2, -3, -4, -1, -2)
    assert cli("nbest", "beams.tsv").out == "beams-1 w 0\nbeams-2 w 2\nbeams-3 w 4\n"
    assert cli("nbest", "beams.tsv", "--ids", "manifest").out == "a.wav w 0\na.wav@2.5 w 4\n"
    beams(-1, -2, -3, -4)
    assert cli("nbest", "beams.tsv", "--ids", "manifest").out == "a.wav w 0\na.wav@2.5 w 2\n"
    beams(-1, -2, -3)
    assert "does not fit the 2 ids" in cli("nbest", "beams.tsv", "--ids", "manifest", status=1).err


TRANSDUCER = [
    [["put the kettle on", -2.4], ["put kettle on", -2.2], ["put the cattle on", -3.5]],
    [["shut the green door", -3.6], ["shut green door", -3.3], ["shot the green door", -4.1]],
]
ONE_RISE = [
    [["put the kettle on", -2.4], ["put the cattle on", -2.9], ["put kettle on", -2.5]],
    [["shut the green door", -3.6], ["shot the green door", -3.9], ["shot the queen door", -4.1]],
]


def nemos_files(folder, lists):
    records = [
        {"audio_filepath": key, "id": n, "text": it[0][0], "pred_text": it[0][0], "beams": it}
        for n, (key, it) in enumerate(zip("ab", lists, strict=True))
    ]
    beams = "".join(f"{text}\t{score}\n" for it in lists for text, score in it)
    written(folder, {"m.json": jsonl(*records), "beams.tsv": beams})


@pytest.mark.parametrize("lists", [TRANSDUCER, ONE_RISE])
@pytest.mark.parametrize("name", ["m.json", "beams.tsv"])
def test_a_transducers_first_beam_is_its_choice(folder, lists, name):
    nemos_files(folder, lists)
    result = rescore.rescore_nbest(name, ids="m.json", ref="m.json", output="out.jsonl")
    assert (result.before.errors, result.after.errors) == (0, 0)
    again = {key: [it["text"] for it in rows] for key, rows in rescore.read("out.jsonl")}
    assert {key: sorted(texts) for key, texts in again.items()} == {
        key: sorted(text for text, _ in it) for key, it in zip("ab", lists, strict=True)
    }


def test_beams_are_not_cut_where_the_texts_go_on(folder, cli):
    nemos_files(folder, ONE_RISE)
    assert "Name the manifest" in cli("nbest", "beams.tsv", status=1).err
    nemos_files(folder, [[*TRANSDUCER[0], ["put a kettle on", -3.6]], TRANSDUCER[1][:2]])
    assert "does not fit" in cli("nbest", "beams.tsv", "--ids", "m.json", status=1).err


def test_beams_need_no_spaces(folder, cli):
    written(folder, {"zh.tsv": "今天下雨\t-1.5\n今天下鱼\t-2.5\n明天晴\t-0.5\n明天情\t-3.5\n"})
    assert cli("nbest", "zh.tsv").out == "zh-1 今天下雨\nzh-2 明天晴\n"


def test_a_prediction_may_be_named_after_its_model(folder):
    written(folder, {"m": jsonl({"audio_filepath": "a", "text": "x", "pred_text_small": "y"})})
    assert rescore.rescore_nbest("m", output="out.tsv").best == {"a": "y"}
    assert rescore.rescore_nbest("out.tsv").best == {"a": "y"}


@pytest.mark.parametrize("scores", [{}, {"am_score": [-0.2, -0.3]}])
def test_hyporadise_may_have_ids(folder, scores):
    record = {"id": "a1", "input": ["we sale now", "we sail now"], "output": "we sail now"} | scores
    written(folder, {"all.json": json.dumps([record]), "lines": jsonl(record)})
    for name in ("all.json", "lines"):
        result = rescore.rescore_nbest(name, "m.arpa", lm_weight=1, ref="all.json")
        assert (result.best, result.before.errors) == ({"a1": "we sail now"}, 1)


@pytest.mark.parametrize(
    "output", ["--best a.ass", "--best a.CSV.gz", "-o a.vtt", "-o a.xlsx", "--ctm a.srt"]
)
def test_an_output_is_what_its_name_says(folder, cli, output):
    written(folder, {"u.slf": NOISY})
    assert "is not written as" in cli("lattice", "u.slf", *output.split(), status=2).err
    assert not list(folder.glob("a.*"))


@pytest.mark.parametrize("depth", [940, 980, 100_000])
def test_deep_nesting_gives_no_traceback(folder, depth):
    line = '{"id": "u", "text": "a", "score": -1, "x": %s}' % ("[" * depth + "]" * depth)
    first = '{"id": "v", "text": "a", "score": -1}\n'
    for text in (line, f"[{line}]", first * 300 + line):
        written(folder, {"lists": text})
        for output in ("out.jsonl", "out.tsv"):
            with contextlib.suppress(rescore.RescoreError):
                result = rescore.rescore_nbest("lists", output=output)
                assert result.failures or "[[[" in (folder / output).read_text()


def test_a_manifest_holds_lists_and_their_references(folder):
    nbest = [["we sale now", -1], ["we sail now", -1.5]]
    record = {"audio_filepath": "my a.wav", "text": "we sail now", "pred_text": "x", "nbest": nbest}
    written(folder, {"m.json": jsonl(record, record | {"offset": 2.5})})
    result = rescore.rescore_nbest("m.json", "m.arpa", ref="m.json")
    assert list(result.best) == ["my_a.wav", "my_a.wav@2.5"]
    assert (result.before.errors, result.after.errors) == (2, 0)


def test_owsms_task_tokens_are_no_words(folder):
    tables = {"score": "u -1", "text": "u <eng><asr> the cat", "text_nospecial": "u the cat"}
    written(folder / "logdir" / "output.1" / "1best_recog", tables)
    assert rescore.rescore_nbest(".").best == {"u": "the cat"}


@pytest.mark.parametrize(("scale", "best"), [("", "right"), ("ngscale=0\n", "wrong")])
def test_srilm_leaves_out_an_ngscale_of_1(folder, scale, best):
    links = "J=0 S=0 E=1 W=wrong a=-1 n=-9\nJ=1 S=0 E=1 W=right a=-2 n=-1\n"
    written(folder, {"u.slf": f"VERSION=1.1\nbase=10\ndir=f\n{scale}NODES=2 LINKS=2\n{links}"})
    assert rescore.rescore_lattices("u.slf").best == {"u": best}


def test_srilms_last_state_may_be_one_frame(folder):
    units = [("hi", 0.01, 0.09), ("ay-0", 0.01, 0.08), ("ay-2", 0.09, 0.09)]
    line = " ".join("{} ( st: {} et: {} g: 0 a: -5 )".format(*unit) for unit in units)
    written(folder, {"u.nbest": f"NBestList2.0\n(-5) {line}\n"})
    assert rescore.rescore_nbest("u.nbest").best == {"u": "hi"}


def test_timed_lists_are_as_srilm_wants_them(folder):
    """A word begins after the last one's end, and the total is the exact sum."""
    written(folder, {"u.slf": NOISY.replace("t=0.1 ", "t=0.0 ").replace("t=0.8", "t=0.4")})
    rescore.rescore_nbest("u.slf", "m.arpa", output="u.nbest", output_format="srilm2")
    total, *fields = (folder / "u.nbest").read_text().splitlines()[1].split()
    begins, ends, lm, acoustic = (list(map(float, fields[place::11])) for place in (3, 5, 7, 9))
    assert fields[::11] == ["<s>", "we", "sail", "now", "</s>"]
    assert (begins, ends) == ([0, 0.01, 0.4, 1.2, 1.6], [0, 0.39, 0.4, 1.59, 1.6])
    assert float(total[1:-1]) == sum(acoustic) + sum(lm)


@pytest.mark.parametrize("form", ["slf", "k2", "srilm", "kaldi"])
def test_no_file_of_an_earlier_run_stays_among_the_new(folder, cli, form):
    old = {"slf": "v.lat.gz", "k2": "v.fsa", "srilm": "v.nbest", "kaldi": "lat.2.gz"}[form]
    written(folder, {"u.slf": NOISY, "out/.notes": "mine"})
    for _ in range(2):
        cli("convert", "u.slf", "-o", "out", "--to", form)
    before = {file: file.read_bytes() for file in written(folder / "out", {old: "x"}).iterdir()}
    run = cli("convert", "u.slf", "-o", "out", "--to", form, "--lm-weight", 2, status=2)
    assert f"1 file from before, such as {old}" in run.err
    assert {file: file.read_bytes() for file in (folder / "out").iterdir()} == before


def test_lattices_that_break_off_are_more_than_one_failure(folder):
    lattices = "".join(
        NOISY.replace("base", f"UTTERANCE=u{n}\n#{'x' * 60_000}\nbase") for n in range(80)
    )
    written(folder, {"all.slf": lattices.encode() + b"# caf\xe9\n"})
    with pytest.raises(rescore.RescoreError, match="byte 0xE9"):
        list(read_slf(Source("all.slf")))
