"""Text as today's recognisers write it, and the warnings for text that would be misread."""

import json
import pickle
import random
import re
from pathlib import Path

import pytest
from whisper_normalizer.basic import BasicTextNormalizer

import rescore
from rescore.text import leaderboard, whisper
from tests.oracles.alignment import sclite_edits


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(**files):
    for name, text in files.items():
        Path(name.replace("_", ".")).write_text(text)


def counts(result):
    return result.errors, result.words


def test_whispers_normaliser_is_openais():
    said, heard = "it cost three dollars fifty cents doctor lee", "It cost $3.50, Dr. Lee."
    assert counts(rescore.wer([said], [heard], normalise="whisper")) == (0, 5)
    assert whisper.english("The cause: I dunno, kinda colourful.").split() == [
        *("the", "cause", "i", "dunno", "kinda", "colorful")
    ]
    assert rescore.wer(["¡Sí, dos!"], ["sí dos"], normalise="whisper-basic").errors == 0
    with pytest.raises(rescore.RescoreError, match="normaliser fails on '999"):
        whisper.english("9" * 5000)


@pytest.mark.parametrize(
    ("name", "expected"), [("dev", (188, 960, 139)), ("test", (237, 1226, 182))]
)
def test_published_counts_on_whispers_lists(data, name, expected):
    lists, ref = data / f"whisper/{name}.jsonl", data / f"ctc/earnings/{name}.ref.txt"
    result = rescore.rescore_nbest(lists, ref=ref, normalise="whisper")
    assert (*counts(result.before), result.oracle_errors) == expected


def test_mixed_units_are_sclites():
    rng, words = random.Random(0), ["我", "想喝", "茶tea", "tea", "お茶", "ok，好", "a-b"]
    for name in ("ref", "hyp"):
        lines = [f"{' '.join(rng.choices(words, k=4))} (s-{line})\n" for line in range(50)]
        Path(f"{name}.trn").write_text("".join(lines))
    result = rescore.wer("ref.trn", "hyp.trn", mer=True, style="nist")
    ours = {key: "".join(step[2] for step in steps) for key, steps in result.alignments().items()}
    assert ours == sclite_edits("ref.trn", "hyp.trn", "-e", "utf-8", "-c", "NOASCII")
    assert str(rescore.wer(["我想喝 café"], ["我想喝 차를"], mer=True)).startswith(
        "%MER 25.00 [ 1 / 4"
    )


LISTS = [("u1", "今天 天气 很 好", -2), ("u1", "今天 天启 狠好", -1.5)]
LISTS += [("u2", "我们 去 公园 散步", -2), ("u2", "我们 趣工院 散步", -1.5)]


@pytest.mark.parametrize("measure", ["cer", "mer"])
@pytest.mark.parametrize(("command", "inputs"), [("nbest", "lists.jsonl"), ("lattice", "slf")])
def test_rescoring_and_tuning_count_characters(cli, command, inputs, measure):
    rows = [json.dumps({"id": key, "text": text, "score": x}) + "\n" for key, text, x in LISTS]
    write(lists_jsonl="".join(rows), ref="u1 今天天气很好\nu2 我们去公园散步\n")
    write(train="今天 天气 很 好\n我们 去 公园 散步\n今天 我们 去 公园\n天气 很 好\n")
    rescore.train("train", order=2).save("m.rlm")
    cli("convert", "lists.jsonl", "-o", "slf", "--to", "slf")
    flags, name = [inputs, "--lm", "m.rlm", "--ref", "ref", f"--{measure}"], measure.upper()
    tuned = cli("tune", *flags, "-o", "weights.json")
    assert f"%{name} 0.00 [ 0 / 13 ]" in tuned.out + tuned.err
    run = cli(command, *flags, "--weights", "weights.json", "--best", "best")
    for line in (f"before %{name} 38.46 [ 5 / 13", f"after  %{name} 0.00", f"oracle %{name} 0.00"):
        assert line in run.out + run.err


@pytest.mark.parametrize("as_lattices", [False, True])
@pytest.mark.parametrize(
    ("reference", "options"),
    [
        ("it is twenty five (u)", {"normalise": "whisper"}),
        ("{ it's / it is } { @ / uh } 25 (u)", {}),
        ("IT IS 25 (u)", {"glm": "glm"}),
    ],
)
def test_tuning_and_the_oracle_count_as_wer_does(reference, options, as_lattices):
    write(ref_trn=reference + "\n", glm=";; c\n[IT'S] => [{IT IS / IT HAS}] / [ ] __ [ ]\n")
    texts = ["its to any five", "it's 25"]
    inputs = {"u": [{"text": text, "score": -1.0 - at} for at, text in enumerate(texts)]}
    if as_lattices:
        rescore.convert(inputs, "slf", output_format="slf")
        inputs = "slf"
    run = rescore.rescore_lattices if as_lattices else rescore.rescore_nbest
    result = run(inputs, ref="ref.trn", **options)
    first = rescore.wer("ref.trn", {"u": texts[0]}, **options)
    assert (result.after.errors, result.oracle_errors) == (first.errors, 0) and first.errors
    for penalty, errors in (0, first.errors), (5, 0):
        tuned = rescore.tune(inputs, ref="ref.trn", word_penalty_range=(penalty,) * 2, **options)
        assert tuned.tuning["errors"] == errors


@pytest.mark.parametrize(
    ("said", "heard", "options", "remedy"),
    [
        ("<s> we sail </s>", "we sail", {}, {"normalise": "noises"}),
        (
            "Işık İzmir ILIK",
            "ışık izmir ılık",
            {"normalise": "case"},
            {"normalise": "turkish-case"},
        ),
        ("it’s" + " so" * 200, "it's" + " so" * 200, {}, {"normalise": "apostrophes"}),
        ("今天天气很好", "今天 天气 很 好", {}, {"cer": True}),
    ],
)
def test_a_warning_names_the_remedy(caplog, said, heard, options, remedy):
    assert rescore.wer([said], [heard], **options).errors
    ((flag, value),) = remedy.items()
    assert f"--{flag} {value}".removesuffix("True") in caplog.text
    caplog.clear()
    assert rescore.wer([said], [heard], **remedy).errors == 0 and not caplog.text


def test_text_in_words_gets_no_hint(caplog):
    rescore.wer(["我们 去 公园 散步", "วันนี้ อากาศ ดี"], ["我们 去 公园", "อากาศ ดี"])
    assert not caplog.text


def test_sclite_folds_only_ascii(caplog):
    write(ref_trn="École Ab (s-1)\n", hyp_trn="école aB (s-1)\n")
    assert sclite_edits("ref.trn", "hyp.trn", "-e", "utf-8") == {"s-1": "SC"}
    assert rescore.wer("ref.trn", "hyp.trn", style="nist", normalise="case").errors == 0
    assert "not in sclite" in caplog.text and "--normalise ascii-case" in caplog.text
    assert rescore.wer("ref.trn", "hyp.trn", style="nist", normalise="ascii-case").errors == 1


def test_braces_inside_a_word_are_letters():
    result = rescore.wer(["on pré{f}ère {ça/ceci}"], ["on préfère ça"], style="nist")
    assert counts(result) == (1, 3)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        (["we sail (t-1)\nrow (t-2)\n", "we sail (t-1 -20311)\n (t-2 0)\n"], (1, 3)),
        (
            [
                "m 1 anna 0.00 2.00 we sail at dawn\nm 1 ben 1.50 4.00 they row home\n",
                "m 1 x 0.10 1 we sail\nm 1 x 1 1.9 at noon\nm 1 y 1.60 4.00 they row home\n",
            ],
            (1, 7),
        ),
        (["u-0:\tref=['A', \"B'S\"]\nu-0:\ttimestamp_ref=[0.1]\nu-0:\thyp=['A']\n"], (1, 2)),
        (["u-0:\tref=A B\nu-0:\thyp=\n"] * 2, (2, 2)),
        (["\nutt: u\nWER: 50.00 % N=2 C=1 S=1 D=0 I=0\nlab: 我 们\nrec: 我 门\n\n=====\n"], (1, 2)),
        (["u a b\n", "wav u\ncandidate -1.5 a c\ncandidate -2 a b\n"], (1, 2)),
        (['{"audio_filepath": "my a.wav", "text": "a b", "pred_text": "a"}\n'], (1, 2)),
        ([f'{{"audio_filepath": "a.wav", "text": "{text}"}}\n' for text in ("a b", "b")], (1, 2)),
    ],
    ids=["sphinx", "stm", "icefall", "icefall text", "wenet", "wenet lists", "nemo", "nemo twice"],
)
def test_other_toolkits_results(cli, files, expected):
    write(**dict(zip("ab", files, strict=False)))
    run = cli("wer", *"ab"[: len(files)], "--json")
    assert (json.loads(run.out)["errors"], json.loads(run.out)["words"]) == expected
    assert not run.err


@pytest.mark.parametrize(
    ("text", "status", "message"),
    [
        ("u a b\n", 2, "no hypothesis was given"),
        ('{"audio_filepath": "a.wav", "text": "a"}\n', 2, "no hypothesis was given"),
        (
            '{"audio_filepath": "a", "text": "", "pred_text": ""}\n[]\n',
            1,
            "line 2: this is no line",
        ),
        ("u:\tref=['A']\nu:\thyp=['A\n", 1, "line 2"),
        ("u:\tref=['A']\nu:\tref=['A']\n", 1, "the id 'u' repeats"),
    ],
)
def test_faults_in_result_files(cli, text, status, message):
    write(a=text)
    assert message in cli("wer", "a", status=status).err


def test_an_stm_that_is_cut_elsewhere_gets_a_warning(caplog):
    write(
        ref_stm="m 1 a 0.0 2.0 we sail\nm 1 a 2.0 4.0 home\n",
        hyp_stm="m 1 a 0.0 4.0 we sail home\n",
    )
    rescore.wer("ref.stm", "hyp.stm")
    assert "the reference is cut elsewhere" in caplog.text


def test_no_break_spaces_between_fields(caplog):
    write(ref="u a\nv b\n", hyp="u c\nv\u00a0b\n", map="c\u00a0a\n", spk="u\u00a0x\nv\u00a0y\n")
    speakers = rescore.wer("ref", "hyp", word_map="map", utt2spk="spk").by_speaker()
    assert {name: part.errors for name, part in speakers.items()} == {"x": 0, "y": 1}
    assert "An id holds the invisible character U+00A0" in caplog.text


WENET = "\nutt: u\nWER: 60.00 % N=5 C=3 S=1 D=1 I=1\n{}\n=====\n"
RESULTS = {
    "wenet underscores": WENET.format(
        "lab: PUT THE T_V_ ___ ON NOW \nrec: PUT A__ T_V_ BIG ON ___ \n"
    ),
    "wenet verbose": WENET.format(
        "lab(b'u'): PUT THE T_V_     ON NOW \nrec(b'u'): PUT A   T_V_ BIG ON     \n"
    ),
    "wenet wrapped": WENET.format(
        "lab: PUT THE T_V_ \nrec: PUT A   T_V_ \n\nlab:     ON NOW \nrec: BIG ON     \n"
    ),
    "icefall without ids": "ref=PUT THE T_V_ ON NOW\nhyp=['PUT', 'A', 'T_V_', 'BIG', 'ON']\n",
    "icefall errors": "%WER = 60.00\nErrors: 1 insertions\nSearch below for PER-UTT DETAILS:,\n\n"
    "PER-UTT DETAILS: corr or (ref->hyp)  \nu:\tPUT (THE->A) T_V_ (*->BIG) ON (NOW->*)\n\n"
    "SUBSTITUTIONS: count ref -> hyp\n1   THE -> A\n",
    "nemo appended": '{"audio_filepath": "u", "text": "PUT THE T_V_ ON NOW", '
    '"pred_text_small": "PUT A T_V_ BIG ON"}\n',
    "nemo canary": '{"audio_filepath": "u", "answer": "PUT THE T_V_ ON NOW", '
    '"pred_text": "PUT A T_V_ BIG ON"}\n',
}


@pytest.mark.parametrize("form", RESULTS)
def test_every_form_of_a_result_file_gives_its_words(cli, form):
    write(a=RESULTS[form])
    for result in (rescore.wer("a"), rescore.wer("a", "a")):
        (steps,) = result.alignments().values()
        sides = [" ".join(filter(None, side)) for side in zip(*steps, strict=True)]
        assert sides[:2] == ["PUT THE T_V_ ON NOW", "PUT A T_V_ BIG ON"]
    assert "[ 3 / 5," in cli("wer", "-", stdin=RESULTS[form].encode()).out


def test_a_list_of_wenet_with_no_candidate_is_an_empty_hypothesis():
    write(a="wav u\nwav v\ncandidate -1 b\n")
    result = rescore.wer({"u": "a", "v": "b"}, "a")
    assert (result.errors, result.missing) == (1, 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"audio_filepath": "u", "pred_text_a": "", "pred_text_b": ""}', "pred_text_a, pred_"),
        (
            '{"audio_filepath": "u", "text": ""}\n'
            '{"audio_filepath": "v", "text": "", "pred_text": ""}',
            "line 2: this line has a prediction",
        ),
        ('{"audio_filepath": "u", "text": ' + "[" * 200_000, "no line of a manifest"),
        ('[{"input": ' + "[" * 200_000, "not JSON"),
        ("u:\thyp=['a', " + "[" * 200_000, "cannot be read"),
        ("u:\thyp=['a', " + "-" * 200_000 + "1]", "cannot be read"),
    ],
    ids=["two predictions", "a late one", "deep manifest", "deep lists", "deep list", "deep sum"],
)
def test_a_hypothesis_that_is_unclear_or_nested_deeply_is_refused(cli, text, message):
    write(ref="u a\n", hyp=text)
    assert message in cli("wer", "ref", "hyp", status=1).err


@pytest.mark.parametrize(
    ("said", "heard", "errors"),
    [
        ("um 3,5 % gestiegen", "um 35 % gestiegen", 1),
        ("0,500 ٣٫٥ -5 .5", "0500 ٣٥ 5 5", 4),
        ("1,000, 1,00,000 (3,5). 2-3", "1000 100000 3,5 2 3", 0),
    ],
)
def test_dropping_punctuation_keeps_numbers_apart(said, heard, errors):
    assert rescore.wer([said], [heard], normalise="case,punctuation").errors == errors


@pytest.mark.parametrize("in_map", ["caf\u00e9", "cafe\u0301"])
@pytest.mark.parametrize("in_text", ["caf\u00e9", "cafe\u0301"])
def test_a_word_map_or_a_glm_matches_in_either_unicode_form(in_map, in_text):
    write(
        old=f"{in_map} inn\n",
        new=f"inn {in_map}\n",
        glm=f"* CASE_SENSITIVE = 'F'\n{in_map} => inn\n",
    )
    maps = "old", "new", {in_map: "inn"}
    for options in [*({"word_map": it} for it in maps), {"glm": "glm"}]:
        assert rescore.wer([f"the {in_text}"], ["the inn"], **options).errors == 0


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("wer a a --fragments --cer", 2, "--fragments needs whole words"),
        ("wer a a --fragments --normalise punctuation", 2, "--fragments needs whole words"),
        ("wer a a --optional-words --normalise whisper", 2, "drop the marks"),
        ("wer a.ctm a.ctm --header skip", 2, "--header is for"),
        ("wer a a --utt2spk absent", 1, "absent: cannot be read"),
        ("compare a a a --html - --json", 2, "share standard output"),
    ],
)
def test_a_flag_that_would_do_nothing_is_refused(cli, arguments, status, message):
    write(a="u a\n", a_ctm="u 1 0.0 0.5 a\n")
    assert message in cli(*arguments.split(), status=status).err


@pytest.mark.parametrize("text", [None, 3, "\ud800"], ids=["none", "number", "surrogate"])
def test_what_is_no_text_is_refused(text):
    with pytest.raises(rescore.RescoreError, match="not text"):
        rescore.wer({"u": "a"}, {"u": text})


def test_results_pickle_whole():
    write(glm="A => { A / B }\n")
    texts, options = (["a c d"], ["b c e"], ["c d"]), {"glm": "glm", "hotwords": ["d"]}
    rate, comparison = rescore.wer(*texts[:2], **options), rescore.compare(*texts, **options)
    for result in (rate, comparison):
        copy = pickle.loads(pickle.dumps(result))
        assert (str(copy), repr(copy.to_json())) == (str(result), repr(result.to_json()))
    assert pickle.loads(pickle.dumps(rate)).alignments() == rate.alignments()


def test_whispers_first_steps_are_taken_as_the_library_takes_them():
    rng = random.Random(0)
    pieces = [*"()[]<>  '", "uh", "I'd", "been", "1", "st", "Σ", "a", " uh uh "]
    for _ in range(1500):
        line = "".join(rng.choices(pieces, k=12))
        assert whisper.english(line).split() == whisper._english().normaliser(line).split()
        assert whisper.basic(line) == BasicTextNormalizer()(line)


@pytest.mark.parametrize("made", [whisper._english, leaderboard._normaliser])
def test_a_line_in_pieces_is_normalised_as_the_library_does_it_whole(made):
    rng, ours = random.Random(0), made()
    library = ours.normaliser
    ruled = [re.sub(r"\\b|[()|]", " ", pattern).strip() for pattern in library.replacers]
    numbers = "one two twenty hundred million second minus point double dollars cents per cent"
    marks = [*"$%.,'-€¢5b", "'s", "3.5", "0.50", "th", "and a half", "and", "a", "uh", "é", "\t"]
    plain = ["colour", "cat", "Sat,", "mat.", "ok", "all right", "e mail", "jon", "how", "xx"]
    for _ in range(3000):
        kinds = rng.choices([ruled, numbers.split(), marks, plain], [1, 3, 4, 4], k=8)
        line = "".join(rng.choice(it) + rng.choice(["", *" " * 6, "  "]) for it in kinds)
        assert ours(line).split() == library(line).split(), line
    line = " ".join(whisper.new_normaliser().standardize_spellings.mapping)
    assert ours(line).split() == library(line).split()


@pytest.mark.parametrize("run", ["(", "<", "uh ", "(a) "])
def test_whisper_takes_a_long_run(run):
    """In quadratic time this would take minutes."""
    assert whisper.english(f"we {run * 300_000} sail").split() == ["we", "sail"]
