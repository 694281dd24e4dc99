"""A list means the same from JSON, from a table and from memory."""

import csv
import json
import unicodedata

import numpy as np
import pytest

import rescore
from rescore.formats.nbest.fields import layout_of


@pytest.fixture(params=["jsonl", "nested", "csv", "memory", "rank"])
def ranked(request, tmp_path):
    def rank(rows, lm=None, **options):
        if request.param == "rank":
            return rescore.Rescorer(lm, **options).rank(rows)
        lists = {"u": rows} if request.param == "memory" else tmp_path / "lists"
        keyed = [{"id": "u", **row} for row in rows]
        if request.param == "csv":
            with lists.open("w", newline="", encoding="utf-8") as stream:
                csv.writer(stream).writerows([keyed[0], *(row.values() for row in keyed)])
        elif request.param != "memory":
            records = keyed if request.param == "jsonl" else [{"id": "u", "hypotheses": rows}]
            lists.write_text("\n".join(map(json.dumps, records)))
        return rescore.rescore_nbest(lists, lm, **options).rankings["u"]

    return rank


def rows_of(texts=("a", "b"), **fields):
    return [
        {"text": text, **{name: values[row] for name, values in fields.items()}}
        for row, text in enumerate(texts)
    ]


@pytest.mark.parametrize(
    ("fields", "weights", "best", "total", "scores", "own"),
    [
        ({"cost": (1, 5)}, {}, "a", -1, {"acoustic": -1}, ""),
        ({"cost": (1, 5)}, {"cost": 2}, "a", -2, {"cost": -1}, ""),
        (
            {"am_score": (-1, -2), "lm_score": (-25, -5)},
            *({}, "b", -2.4, {"acoustic": -2, "lm": -5}, ""),
        ),
        (
            {"logit_score": (-4, -2), "lm_score": (-7, -7.5)},
            *({}, "a", -7, {"acoustic": -4, "lm": -3}, ""),
        ),
        ({"score": (-1, -1.5), "beam": (0, 1)}, {}, "a", -1, {"acoustic": -1}, "beam"),
        ({"whisper": (-1, -1.5), "beam": (0, 1)}, {}, "a", -1, {"acoustic": -1}, "beam"),
        ({"am": (-1, -2), "bonus": (0, 7)}, {}, "a", -1, {"acoustic": -1}, "bonus"),
        (
            {"score": (-1, -2), "bonus": (0, 1)},
            *({"bonus": 3}, "b", 1, {"acoustic": -2, "bonus": 1}, ""),
        ),
        (
            {"am": (-1, -2), "bonus": (0, 1), "bonus_weight": (3, 3)},
            *({}, "b", 1, {"acoustic": -2, "bonus": 1}, ""),
        ),
        ({"score": (-1, -2), "ctc": (-9, -1)}, {}, "a", -1, {"acoustic": -1, "ctc": -9}, ""),
        ({"score": ("-1", "tensor(-2.)")}, {}, "a", -1, {"acoustic": -1}, ""),
        ({"sequences_scores": (-2, -1)}, {}, "b", -3.15, {"acoustic": -3.15}, ""),
    ],
)
def test_one_rule_for_scores(ranked, fields, weights, best, total, scores, own):
    first, _ = ranked(rows_of(**fields), column_weight=weights)
    assert (first.text, list(first.fields)) == (best, own.split())
    assert (first.total, first.scores) == (pytest.approx(total), pytest.approx(scores))


def test_means_get_the_size_of_sums_and_keep_their_order(ranked):
    rows = rows_of(("Put the kettle.", "Put the kettle on."), avg_logprob=(-0.6, -0.55))
    first, second = ranked(rows)
    assert (first.index, first.total, second.total) == pytest.approx((1, -0.55 * 6.6, -0.6 * 6.6))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"x": (-1, -2), "y": (0, 1)}, "any of 'x', 'y' may be the score"),
        ({"score": (-1, -2), "lm_weight": (None, None)}, "no usable 'lm_weight'"),
    ],
)
def test_what_is_ambiguous_is_refused(ranked, fields, message, caplog):
    with pytest.raises(rescore.RescoreError) as raised:
        ranked(rows_of(**fields))
    assert message in f"{raised.value}{caplog.text}"


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace(" ", "\xa0"),
        lambda text: text.replace(" ", "\u3000", 1),
        lambda text: unicodedata.normalize("NFD", text),
        lambda text: f"<s> {text} </s>",
    ],
)
def test_the_form_of_a_text_does_not_change_its_score(ranked, saved):
    model = rescore.train(sentences=["un café noir", "un thé"], order=2)
    texts = ("un cave noir", "un café noir")
    clean, other = (
        [(it.index, it.total) for it in ranked(rows_of(them, score=(-1, -1.1)), model)]
        for them in (texts, map(saved, texts))
    )
    assert other == clean
    assert clean[0][0] == 1


@pytest.mark.parametrize(
    "row", [{"text": "a\ud800", "score": -1}, {"text": "a", "score": 10**400}, {"text": "a"}, None]
)
@pytest.mark.parametrize("place", [0, 1])
def test_a_bad_hypothesis_in_memory_is_named(row, place):
    rows = rows_of(score=(-1, -2))
    bad = [*rows[:place], row, *rows[place:]]
    with pytest.raises(rescore.RescoreError, match="a hypothesis has"):
        rescore.Rescorer().rank(bad)
    result = rescore.rescore_nbest({"u": bad, "v": rows})
    assert (result.best, [error.utterance for error in result.failures]) == ({"v": "a"}, ["u"])


def test_numbers_of_any_type_are_scores():
    rows = rows_of(score=np.array([-2, -1], np.float32), frames=np.zeros((2, 3)))
    assert rescore.Rescorer().rank(rows)[0].scores == {"acoustic": -1}


def test_what_read_gives_means_the_same_again(tmp_path):
    rows = rows_of(id="uu", am=(-1, -2), ctc_cost=(5, 1))
    (tmp_path / "lists").write_text("\n".join(map(json.dumps, rows)))
    first, _ = rescore.rescore_nbest(dict(rescore.read(tmp_path / "lists"))).rankings["u"]
    assert (first.text, first.total) == ("b", -3)


def test_a_layout_is_a_value():
    arguments = ("text", "cost", "beam"), ("cost", "beam")
    assert len({layout_of(*arguments), layout_of.__wrapped__(*arguments)}) == 1
