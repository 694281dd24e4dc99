import json
from pathlib import Path

import pytest

import rescore

TERMS = [
    "TeamViewer",
    "paracetamol",
    "Mike Foliano",
    "hyperthyroidism",
    "antibiotic",
    "Coca-Cola",
    "Apple",
    "kettle",
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("terms.txt").write_text("\n".join(TERMS))


def corrected(text, terms=TERMS, **options):
    return rescore.correct({"u": text}, terms, **options).texts["u"]


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("We use Team Viewer, and more.", "We use TeamViewer, and more."),
        ("It is team viewer's year.", "It is TeamViewer's year."),
        ("We use team-viewer too.", "We use TeamViewer too."),
        ("I like teamviewer.", "I like TeamViewer."),
        ("Parasetamol is what I take", "Paracetamol is what I take"),
        ("i take a parasetamol a day", "i take a paracetamol a day"),
        ("WE HAVE COCA COLA", "WE HAVE COCA-COLA"),
        ("Over to (Mike Foleano) now.", "Over to (Mike Foliano) now."),
    ],
)
def test_a_term_replaces_its_own_words_and_no_more(either, text, right):
    assert corrected(text) == right


@pytest.mark.parametrize(
    "text",
    [
        "She has hypothyroidism now.",
        "Take the antibiotics with an apple.",
        "Over to Foliano and to Mike now.",
        "It is a good team. Viewer numbers are up.",
        "It is all paracetamoly and antibiotic-free.",
        "We keep cattle on the farm.",
        "",
    ],
)
def test_what_may_be_right_stays(either, text):
    assert corrected(text) == text


@pytest.mark.parametrize(
    ("other", "term"),
    [
        ("hypotension", "hypertension"),
        ("afferent", "efferent"),
        ("esomeprazole", "omeprazole"),
        ("primary hypothyroidism", "Primary Hyperthyroidism"),
        ("lower lip", "Lower Limb"),
        ("John Smith", "Joan Smith"),
        ("digitalize the", "digitalization"),
        ("GAAP", "Gap"),
        ("AFM14", "AFM13"),
    ],
)
def test_another_word_stays_however_often_the_term_is_said(extra, other, term):
    text = f"It is {term} again. " * 30 + f"And then there is {other} as well."
    assert corrected(text, [term]) == text


def test_a_word_one_letter_from_a_term_stays(either):
    text = "Their dedication to selling is a threat."
    assert corrected(text, ["medication", "swelling", "throat"]) == text


def test_a_short_word_gives_way_to_the_rest_of_a_rare_name(extra):
    assert corrected("Over to Randy Dirt.", ["Randy Dearth"]) == "Over to Randy Dearth."
    assert corrected("It is all randy dirt.", ["Randy Dearth"]) == "It is all randy dirt."


def test_a_listed_word_that_was_heard_stays(either):
    assert corrected("I have hay fever", ["fever", "hayfever"]) == "I have hay fever"


def test_a_usual_compound_is_joined(extra):
    text, terms = "I take pain killers, or pain-killers", ["pain", "painkillers"]
    assert corrected(text, terms) == "I take painkillers, or painkillers"
    assert corrected("It is health care", ["health care", "healthcare"]) == "It is health care"


def test_sounds_find_what_letters_do_not(extra):
    assert corrected("I took some pyritin for it", ["Piriton"]) == "I took some Piriton for it"


def test_a_term_replaces_the_way_it_is_said(extra):
    terms = ["Q4", "AT&T", "Needham & Company"]
    text = "In q four, AT and T met Needham and Company."
    assert corrected(text, terms) == "In Q4, AT&T met Needham & Company."


def test_an_elided_word_stays(either):
    text = "Je prends de l’ibuprophène et d'Teamviewer"
    assert corrected(text, ["ibuprofène", *TERMS]) == "Je prends de l’ibuprofène et d'TeamViewer"


def test_any_alphabet(either):
    assert corrected("πήρα ιβουπροφένη", ["ιβουπροφαίνη"]) == "πήρα ιβουπροφαίνη"
    assert corrected("я принял парацитамол утром", ["парацетамол"]) == "я принял парацетамол утром"
    assert corrected("нет парацетамола дома", ["парацетамол"]) == "нет парацетамола дома"


def test_a_given_spoken_form_is_replaced(either):
    Path("terms.tsv").write_text("term\tspoken\nQiagen\tkaya gen\n")
    assert corrected("We met Kaya Gen today.", "terms.tsv") == "We met Qiagen today."


def test_a_term_that_the_recording_has_is_likelier(extra):
    terms, text = ["Tallgrass", *(f"filler{n}" for n in range(200))], "Now we turn to top grass."
    assert corrected(text, terms) == text
    assert corrected("It is Tallgrass. " * 9 + text, terms).endswith("to Tallgrass.")
    assert corrected("It is Tallgras or Tolgrass. " * 5 + text, terms).endswith("to Tallgrass.")
    assert corrected(text * 30, terms) == text * 30


FILES = {
    "a.txt": "\ufeffWe  use\t{},  so\r\n\r\nthat is café",
    "keyed.txt": "teamviewer1 We use {} too\nteamviewer2\n",
    "a.trn": "We use {} too (team_viewer)\n",
    "a.stm": ";; team viewer\nteamviewer A x 0.0 1.5 <o,f0> We use {} too\n",
    "a.srt": "1\r\n00:00:01,000 --> 00:00:02,000\r\nWe use\r\n<i>{}</i> as a team\r\n\r\n"
    "2\r\n00:00:02,000 --> 00:00:03,000\r\nviewer\r\n",
    "a.vtt": "WEBVTT\n\nNOTE team viewer\n\n00:01.000 --> 00:02.000\n<v Team Viewer>We use {}\n",
    "a.json": '{"segments": [{"start": 0, "text": " We \\u00e9\\ud83d\\ude00 use \\"{}\\""}]}',
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_every_other_byte_stays(cli, name, encoding):
    text = FILES[name] if encoding == "utf-8" else FILES[name].lstrip("\ufeff")
    old, new = (text.replace("{}", it).encode(encoding) for it in ("team viewer", "TeamViewer"))
    Path(name).write_bytes(old)
    cli("correct", name, "--hotwords", "terms.txt", "-o", f"new-{name}")
    assert Path(f"new-{name}").read_bytes() == new


def test_a_folder_gives_a_folder_and_a_table_of_changes(cli):
    head = "token|speaker|ts|endTs|punctuation|case|tags\nWe|1|0|1|||\nuse|1|1|2|||\n"
    Path("in").mkdir()
    Path("in/a.nlp").write_text(head + "team|1|2|3|||\nviewer|1|3|4|.||\nNow|1|5|6|||\n")
    Path("in/b.txt").write_bytes("Café\n=We use team viewer here".encode("cp1252"))
    flags = "--hotwords", "terms.txt", "--encoding", "cp1252", "--changes", "c.tsv", "--json"
    run = cli("correct", "in", "-o", "out", *flags)
    assert Path("out/a.nlp").read_text() == head + "TeamViewer|1|2|4|.||\nNow|1|5|6|||\n"
    assert Path("out/b.txt").read_bytes() == "Café\n=We use TeamViewer here".encode("cp1252")
    names, first, second = (it.split("\t") for it in Path("c.tsv").read_text().splitlines())
    assert names == ["file", "line", "old", "new", "confidence", "before", "after"]
    assert first[1:4] + first[5:] == ["4", "team viewer", "TeamViewer", "We use", "Now"]
    assert 0.5 < float(second[4]) == json.loads(run.out)["changes"][1]["confidence"]


def test_each_id_may_have_its_own_list():
    Path("hyp").write_text("u1 we use team viewer\nu2 we use team viewer\n")
    result = rescore.correct("hyp", hotwords_by_id={"u2": ["TeamViewer"]})
    assert result.texts == {"hyp": "u1 we use team viewer\nu2 we use teamviewer\n"}


def test_a_model_has_its_say():
    def confidence(sentence):
        model = rescore.train(sentences=[sentence] * 3 + ["a b"])
        changes = rescore.correct({"u": "we use team viewer"}, TERMS, lm=model).changes
        return changes[0].confidence if changes else 0

    assert confidence("we use teamviewer") > confidence("we use team viewer")


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("a.txt --hotwords terms.txt -o a.txt", 2, "also an input"),
        (". --hotwords terms.txt -o .", 2, "also an input"),
        ("a.txt --hotwords terms.txt", 2, "there is no output"),
        ("a.txt -o b.txt", 2, "there is no glossary"),
        ("a.ctm --hotwords terms.txt -o b", 1, "the format ctm cannot be corrected"),
        ("latin.txt --hotwords terms.txt -o b", 1, "line 2: this is not UTF-8"),
    ],
)
def test_a_slip_gets_a_message(cli, line, status, message):
    Path("a.txt").write_text("team viewer")
    Path("a.ctm").write_text("a 1 0.5 0.5 team\n")
    Path("latin.txt").write_bytes(b"a\ncaf\xe9\n")
    assert message in cli("correct", *line.split(), status=status).err
    assert Path("a.txt").read_text() == "team viewer"
