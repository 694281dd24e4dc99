"""JSON Lines and TSV, as people write them."""

import csv
import json
import logging
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rescore.base.errors import RescoreError
from rescore.formats.nbest import jsonl, tsv
from rescore.io.source import Block, Source
from tests.formats.nbest.helpers import clean_rows, list_format, list_writer, read, rows

EXPECTED = [("u", "a é", {"acoustic": -1.5}), ("u", "", {"acoustic": -2.0})]
JSON_FORMS = [
    '{"id":"u","text":"a é","score":-1.5}\n\n{"score": -2, "text": "", "id": "u"}',
    '{"utt_id":"u","id":0,"hyp":"a \\u00e9","x":-1.5}\n{"utt_id":"u","id":1,"hyp":"","x":-2}',
    '{"key":"u","words":["a","é"],"logp":-1.5}\n{"key":"u","words":[],"logp":-2}',
    '{"id":"u","text":"<s> a\\té </s>","cost":1.5,"q":1}\n{"id":"u","text":"","cost":2,"q":2}',
    '{"id":"u","text":"a é","scores":{"am":-1.5}}\n{"id":"u","text":"","scores":{"am":-2}}',
    '{"id":"u","text":"a é","score":"tensor(-1.5)"}\n{"id":"u","text":"","score":"-2"}',
    '{"id":"u","hypotheses":[{"id":7,"text":"a é","score":-1.5},{"text":"","score":-2}]}',
    '{"id":"u","out":[{"transcript":"a é","s":-1.5},{"transcript":"","s":-2}]}',
    '{"cut_id":"u","hyps":["a é",""],"scores":[-1.5,-2],"ref":"a","duration":3.5}',
    '{"id":"u","text":["a é",""],"sum_logprob":[-1.5,-2],"avg_logprob":[-0.5,-2]}',
    '{"audio_filepath":"u","text":"said","pred_text":"a é","nbest":[["a é",-1.5],["",-2]]}',
    '{"id":"u","text":"a é","sum_logprob":-1.5,"no_speech_prob":0.1,"temperature":0}\n'
    '{"id":"u","text":"","sum_logprob":-2,"no_speech_prob":0.2,"temperature":0.2}',
]
OTHER_FORMS = [
    '[\n {"id": "u", "text": "a é", "score": -1.5},\n {"id": "u", "text": "", "score": -2}\n]',
    '{"u": [{"text": "a é", "score": -1.5}, {"text": "", "score": -2}]}',
    '{\n "u": [\n  ["a é", -1.5],\n  ["", -2]\n ]\n}',
    "id\ttext\tscore\nu\ta é\t-1.5\nu\t\t-2",
    "Utt ID\trank\tAM score\tHypothesis\nu\t1\t-1.5\ta  é\n\nu\t2\t-2",
    "\tid\ttext\twhisper\tspeaker\n0\tu\ta é\t-1.5\t7\n1\tu\t\t-2\t7",
    '"id"\t"text"\t"score"\n"u"\t"a é"\t-1.5\n"id"\t"text"\t"score"\n"u"\t""\t-2',
    "u\ta é\t-1.5\nu\t\t-2",
    'id,text,score,note\nu,"a\né",-1.5,"x, ""y"""\n,,,\nu,"",-2,\nTotal,,-3.5,',
    'Run 3; "first\n\n;;;\n;ID;Text;Score\n;;;nats\n;u;a é;\u22121,5\n;u;;-2\n;;Sum;-3,5',
    'id, text, score\nu, "a é", "(1,50)"\nu, , 2-',
    "u;a é;-1,500\nu;;-2",
    "u\t1\t-1.5\ta é\nu\t2\t-2\t",
]


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "lists").write_bytes(text.encode(encoding))
        return tmp_path / "lists"

    return write


@pytest.mark.parametrize("text", JSON_FORMS + OTHER_FORMS)
def test_usual_forms_give_the_same_lists(file, text, caplog):
    assert clean_rows(file(text)) == EXPECTED
    assert clean_rows(file(text.replace("\n", "\r\n"), "utf-16")) == EXPECTED
    assert not [record for record in caplog.records if record.levelno > logging.INFO]


@pytest.mark.parametrize(
    "text",
    ["u1 a b\nu2 c", "u1\ta b\nu2\tc", "<eps>\t0\na\t1", "u \n0\t1\t5\t1,2,\n1\n", "{ a / b } (u)"],
)
def test_other_files_are_not_taken_for_lists(text):
    assert list_format(text.encode()) is None


@pytest.mark.parametrize(
    ("names", "scores", "weights", "warning"),
    [
        ("am_score lm_score", {"acoustic": -1, "lm": -2}, {}, ""),
        ("acoustic total", {"acoustic": -1}, {}, ""),
        ("ctc attention", {"ctc": -1, "attention": -2}, {}, ""),
        ("score lm", {"acoustic": -1, "lm": -2}, {}, "is taken to include"),
        ("score ctc", {"acoustic": -1, "ctc": -2}, {"ctc": 0}, "taken to include 'ctc'"),
        ("rank duration", {"acoustic": 0}, {}, "no field is a score"),
    ],
)
def test_several_scores(file, caplog, names, scores, weights, warning):
    header = "\t".join(["id", "text", *names.split()])
    (lists,), _ = read(file(f"{header}\nu\ta\t-1\t-2\nu\tb\t-3\t-5"))
    assert (rows([lists])[0][2], lists.weights.columns) == (scores, weights)
    warnings = "".join(r.message for r in caplog.records if r.levelno > logging.INFO)
    assert warning in warnings
    assert bool(warning) == bool(warnings)


def test_a_further_score_above_zero_gets_a_warning(file, caplog):
    read(file("id\ttext\tam\tlm\nu\ta\t-1\t0.9\nu\tb\t-2\t0.1"))
    assert "give its logarithm" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u\ta b\t-1\t-2", "no header row"),
        ("a b\t-1\na c\t-2\na d\t-1", "there are no ids"),
        (
            'id,text,score\nu,a,"-1,234"',
            "line 2: the comma in '-1,234' may mark decimals or thousands",
        ),
        ('id,text,score\nu,"a,-1\n\nv,b",-2', "line 2: a quote here is closed only in a later"),
        ('id;score;text\nt;0;c\nu;-1,5;"a\nv;-2;b"', "line 3: a quote here is closed only"),
        ("id,hyp,text,score\nu,,a,-1\nu,,b,-2", "'hyp' is empty in every hypothesis"),
        ("id\twhat\tscore\nu\ta\t-1", "Name that field 'text'"),
        ("id\ttext\tam\tac_score\nu\ta\t-1\t-2", "both 'am' and 'ac_score'"),
        ("id\ttext\ttext\nu\ta\tb", "'text' twice"),
        ('{"text": "a", "score": -1}', "Name that field 'id'"),
        ("{'id': 'u', 'text': 'a'}", "line 1: this is not JSON"),
    ],
)
def test_what_is_ambiguous_is_said(file, text, message):
    with pytest.raises(RescoreError, match=message):
        read(file(text))


@pytest.mark.parametrize(
    "scores", ["-1,234.5;-1,000", "-1.234,5;-1.000", "-1 234,5;-1'000", "(1234.5);\u22121e3"]
)
def test_a_columns_numbers_tell_its_decimal_mark(file, scores):
    table = "id\ttext\tscore\n" + "".join(f"u\ta\t{score}\n" for score in scores.split(";"))
    assert [row[2]["acoustic"] for row in clean_rows(file(table))] == [-1234.5, -1000]


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_cells_are_those_of_the_csv_module(tmp_path, monkeypatch, delimiter, quoting):
    monkeypatch.setattr(tsv, "BLOCK_BYTES", 500)
    rng = random.Random(0)
    texts = ["".join(rng.choices('ab ,;"\n', k=rng.randrange(9))) for _ in range(6000)]
    with (tmp_path / "t").open("w", newline="") as stream:
        table = [(f"u{n}", text, -n) for n, text in enumerate(texts)]
        writer = csv.writer(stream, delimiter=delimiter, quoting=quoting)
        writer.writerows([("id", "text", "score"), *table, ("last", "a", "?")])
    blocks, (error,) = read(tmp_path / "t")
    assert rows(blocks) == [
        (key, " ".join(text.split()), {"acoustic": n}) for key, text, n in table
    ]
    assert error.line == len(texts) + "".join(texts).count("\n") + 2


def test_a_comma_without_quotes_is_not_lost(file):
    (lists,), (error,) = read(file("id,score,text\nu,-1,yes, we do\nv,-1,no"))
    assert (lists.keys, error.line, error.cause) == (["v"], 2, "this row has more than 3 cells")


@pytest.mark.parametrize("form", ["tsv", "jsonl"])
def test_a_bad_score_costs_its_utterance_and_no_other(file, form, caplog):
    table = [("u", -1), ("u", float("-inf")), ("v", -1), ("v", float("nan")), ("v", -2), ("w", -3)]
    if form == "tsv":
        lines = ["id\ttext\tscore", *(f"{key}\ta\t{score}" for key, score in table)]
    else:
        lines = ["", *(json.dumps({"id": k, "text": "a", "score": s}) for k, s in table)]
    blocks, (error,) = read(file("\n".join(lines)))
    assert rows(blocks) == [("u", "a", {"acoustic": -1}), ("w", "a", {"acoustic": -3})]
    assert (error.line, error.utterance) == (5, "v")
    assert "left out 1 hypothesis" in caplog.text


def test_other_fields_are_kept(file, tmp_path):
    record = {"audio_filepath": "a b", "text": "said", "pred_text": "heard", "score": -1.5}
    record |= {"duration": 2.5, "tokens": [1, {"é": None}]}
    (lists,), _ = read(file(json.dumps(record)))
    for form in ("jsonl", "tsv"):
        with list_writer(tmp_path / form, form) as write:
            write(lists)
        assert clean_rows(tmp_path / form) == [("a_b", "heard", {"acoustic": -1.5})]
    kept = {name: record[name] for name in ("text", "duration", "tokens")}
    found = json.loads((tmp_path / "jsonl").read_text())
    assert found == {"id": "a_b", "pred_text": "heard", "acoustic": -1.5, **kept}
    assert (tmp_path / "tsv").read_text().endswith('\tsaid\t2.5\t[1, {"é": null}]\n')


@pytest.mark.parametrize(("form", "delimiter"), [("tsv", "\t"), ("csv", ",")])
def test_a_spreadsheet_sees_no_formula(file, tmp_path, form, delimiter):
    texts = ["=1+1", "+a", "-a", "@a", "'=a", "'em", '"a" b', '"=a"', '"', "a,=b"]
    lines = [json.dumps({"id": text[0], "text": text, "score": -1, "x": text}) for text in texts]
    (lists,), _ = read(file("\n".join(lines)))
    with list_writer(tmp_path / "out.tsv", form) as write:
        write(lists)
    table = list(csv.reader((tmp_path / "out.tsv").read_text().splitlines(), delimiter=delimiter))
    assert [row[1].lstrip("'") for row in table[1:]] == [text.lstrip("'") for text in texts]
    assert not any(cell[0] in "=+-@" for row in table for cell in row if cell != "-1")
    (again,), _ = read(tmp_path / "out.tsv")
    assert (rows([again]), list(again.details)) == (rows([lists]), list(lists.details))


def both_ways(first, text):
    source = Source("lists")
    layout, example, _ = jsonl.sampled(source, Block(first.encode() + b"\n", 1))
    block = Block(text.encode() + b"\n", 1)

    def plain(found):
        scores = {name: column.tolist() for name, column in found.scores.items()}
        kept = [fields or {} for fields in found.details or [{}] * len(found)]
        return found.keys.strings(), found.texts.strings(), scores, kept, list(found.faults)

    decoded = jsonl.decoded_rows(layout, layout.decoder(example), block)
    return decoded and plain(decoded), plain(jsonl.parsed_rows(source, layout, block))


def test_the_typed_decoder_takes_the_usual_forms():
    results = [both_ways(text, text) for text in JSON_FORMS]
    assert [n for n, (decoded, parsed) in enumerate(results) if decoded != parsed] == [2, 5]
    assert results[2][0] is results[5][0] is None


@pytest.mark.parametrize("text", JSON_FORMS)
@given(
    st.lists(
        st.tuples(st.integers(0, 200), st.integers(0, 2), st.text('"\\{}[],: 0-e.u', max_size=2)),
        max_size=2,
    )
)
def test_the_typed_decoder_agrees_with_the_parser_or_declines(text, edits):
    damaged = text
    for place, cut, new in edits:
        place %= len(damaged)
        damaged = damaged[:place] + new + damaged[place + cut :]
    decoded, parsed = both_ways(text, damaged)
    assert not decoded or decoded == parsed
