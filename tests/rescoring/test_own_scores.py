"""The default weights of inputs that bring language model scores of their own."""

import json
import math

import pytest

import rescore
from rescore import steps

TEXTS = ["the cat sat", "the cat sat down", "a cat sat", "the cap sat"]
AM, LM = [-1.0, -0.5, -1.5, -0.2], [-12.0, -16.0, -10.5, -18.0]
TOTALS = [am + 0.3 * lm - 0.15 * len(it.split()) for am, lm, it in zip(AM, LM, TEXTS, strict=True)]


@pytest.fixture(scope="module")
def model():
    return rescore.train(sentences=TEXTS, order=2)


def hypotheses(**fields):
    names = ["text", *fields]
    return [dict(zip(names, row, strict=True)) for row in zip(TEXTS, *fields.values(), strict=True)]


def totals_of(ranking):
    return [it.total for it in sorted(ranking, key=lambda it: it.index)]


@pytest.fixture(params=["call", "file"])
def totals(request, tmp_path):
    def ranked(rows, lm=None, **options):
        if request.param == "call":
            return totals_of(rescore.Rescorer(lm, **options).rank(rows))
        lines = (json.dumps({"id": "u", **row}) for row in rows)
        (tmp_path / "lists.jsonl").write_text("\n".join(lines))
        return totals_of(
            rescore.rescore_nbest(tmp_path / "lists.jsonl", lm, **options).rankings["u"]
        )

    return ranked


@pytest.mark.parametrize("parts", [{"lm": LM}, {"graph": LM}, {"lm": LM, "graph": LM, "ctc": AM}])
def test_the_parts_of_a_total_do_not_count_twice(totals, model, parts):
    rows = hypotheses(score=TOTALS, **parts)
    assert totals(rows) == pytest.approx(TOTALS)
    assert totals(rows, model) == pytest.approx(totals(hypotheses(score=TOTALS), model))


def test_a_part_counts_if_it_is_asked_for(totals):
    rows = hypotheses(score=AM, lm=LM)
    summed = pytest.approx([am + lm for am, lm in zip(AM, LM, strict=True)])
    for options in ({"plain": True}, {"lm_weight": 1}, {"weights": rescore.Weights(1, 0)}):
        assert totals(rows, **options) == summed
    decisions = steps.decide(steps.score(steps.read({"u": rows}), None, plain=True))
    assert totals_of(steps.write(decisions).rankings["u"]) == summed


def test_a_model_counts_on_lists_that_were_written_without_one(model, tmp_path):
    rescore.rescore_nbest({"u": hypotheses(score=TOTALS, lm=LM)}, output=tmp_path / "out.jsonl")
    assert rescore.rescore_nbest(tmp_path / "out.jsonl", model).weights.lm_weight == 0.08


def test_a_total_shows_the_weights_of_its_parts(totals, model):
    rows = hypotheses(am=AM, lm=LM, total=TOTALS)
    assert totals(rows) == pytest.approx(TOTALS)
    assert totals(hypotheses(am=AM, lm=LM, cost=[-it for it in TOTALS])) == pytest.approx(TOTALS)
    assert totals(rows, model) == totals(rows, model, lm_weight=0.3, word_penalty=0.5)
    assert totals(rows, plain=True) == totals(rows, lm_weight=1)
    unrelated = hypotheses(am=AM, lm=LM, total=[-9, -2, -30, -4])
    assert totals(unrelated) == totals(unrelated, lm_weight=0.08)


@pytest.mark.parametrize("odd", [-30, None, -math.inf])
@pytest.mark.parametrize("form", ["memory", "jsonl", "tsv"])
def test_an_odd_total_costs_no_hypothesis_and_changes_no_weight(odd, form, tmp_path):
    lists = {f"u{n}": hypotheses(am=AM, lm=LM, total=TOTALS) for n in range(9)}
    lists["u3"][1]["total"] = odd
    rows = [{"id": key, **row} for key in lists for row in lists[key]]
    table = [rows[0], *(["" if it is None else str(it) for it in row.values()] for row in rows)]
    if form != "memory":
        lines = map(json.dumps, rows) if form == "jsonl" else map("\t".join, table)
        (lists := tmp_path / f"lists.{form}").write_text("\n".join(lines))
    rankings = rescore.rescore_nbest(lists).rankings
    assert totals_of(rankings["u0"]) == totals_of(rankings["u3"]) == pytest.approx(TOTALS)


@pytest.mark.parametrize(
    ("scale", "name", "weight"), [(1, "lm", 0.08), (1, "graph", 1), (-50, "lm", 1), (900, "lm", 10)]
)
def test_an_end_to_end_recognisers_own_lm_has_a_small_weight(totals, scale, name, weight):
    rows = hypotheses(am=[scale * it for it in AM], **{name: LM})
    assert totals(rows) == totals(rows, lm_weight=weight)


def test_a_new_model_does_not_take_pyctcdecodes_weight_of_one(totals, model):
    rows = hypotheses(logit_score=AM, lm_score=TOTALS)
    assert totals(rows) == pytest.approx(TOTALS)
    assert totals(rows, model) == totals(rows, model, lm_weight=0.25)
    before = rescore.rescore_nbest({"u": rows}, model, ref={"u": TEXTS[0]}).before
    assert (before.errors, TOTALS.index(max(TOTALS))) == (0, 0)


@pytest.mark.parametrize("way", ["convert", "read"])
def test_pyctcdecodes_weights_last_through_another_form(model, tmp_path, way):
    lists = {"u": hypotheses(logit_score=AM, lm_score=TOTALS)}
    rescore.convert(lists, tmp_path / "out.jsonl")
    other = tmp_path / "out.jsonl" if way == "convert" else dict(rescore.read(lists))
    for lm in None, model:
        direct, passed = (rescore.rescore_nbest(it, lm).rankings["u"] for it in (lists, other))
        assert [it.total for it in passed] == pytest.approx([it.total for it in direct], abs=1e-3)


def test_decide_infers_no_penalty_beside_a_given_weight(totals):
    rows = hypotheses(am=AM, lm=LM, total=TOTALS)
    decisions = steps.decide(steps.read({"u": rows}), lm_weight=2)
    assert totals_of(steps.write(decisions).rankings["u"]) == totals(rows, lm_weight=2)


# The words are as likely as each other, and the lexicon makes "cap" dear.
KALDIS = """VERSION=1.1
UTTERANCE=u
N=2\tL=2
I=0\tt=0.00
I=1\tt=0.50
J=0\tS=0\tE=1\tW=cat\tv=0.000000\ta=5.000000\tl=-3.000000
J=1\tS=0\tE=1\tW=cap\tv=0.000000\ta=6.000000\tl=-9.000000
"""


def test_part_of_kaldis_graph_cost_stays_if_no_old_model_is_named(tmp_path):
    model = rescore.train(sentences=["cat", "cap"], order=1)
    kaldis, htks = tmp_path / "u.slf", tmp_path / "htk" / "u.slf"
    kaldis.write_text(KALDIS)
    htks.parent.mkdir()
    htks.write_text(KALDIS.replace("1.1", "1.0"))
    rescore.convert(kaldis, tmp_path / "copy.slf")
    rescore.convert(kaldis, tmp_path / "u.ark")
    rescore.convert(tmp_path / "u.ark", tmp_path / "back.slf")
    tuned = rescore.tune(kaldis, model, ref={"u": "cat"}, lm_weight_range=(10, 10))

    for file in (kaldis, tmp_path / "copy.slf", tmp_path / "back.slf"):
        result = rescore.rescore_lattices(file, model)
        assert (result.best["u"], result.weights.lm_weight) == ("cat", 10)
        assert (result.weights.columns["graph"], result.weights.columns["lm"]) == (0.333, 0.667)
    for options in ({"nbest": 2}, {"weights": tuned}):
        assert rescore.rescore_lattices(kaldis, model, **options).best["u"] == "cat"
    for options in ({"plain": True}, {"weights": rescore.Weights(10, 0, {"lm": 1})}):
        assert rescore.rescore_lattices(kaldis, model, **options).best["u"] == "cap"
    assert rescore.rescore_lattices(htks, model).best["u"] == "cap"
    exact = rescore.tune(kaldis, model, ref={"u": "cat"}, old_lm=model)
    with pytest.raises(rescore.RescoreError, match="a weight for the column 'graph'"):
        rescore.rescore_lattices(kaldis, model, weights=exact)


@pytest.mark.parametrize(
    ("shares", "tokens"), [([0.5, 0.3, 0.1, 0.1], 1), ([0.9, 0.8, 0.7, 0.6], 5.45)]
)
def test_probabilities_become_log_probabilities(totals, model, shares, tokens, caplog):
    logs = hypotheses(score=[tokens * math.log(it) for it in shares])
    assert totals(hypotheses(confidence=shares), model) == pytest.approx(totals(logs, model))
    assert "above 0" not in caplog.text


def test_a_list_without_scores_goes_by_its_order(model, tmp_path):
    (tmp_path / "lists.jsonl").write_text(json.dumps({"id": "u", "hypotheses": TEXTS}))
    found = rescore.rescore_nbest(tmp_path / "lists.jsonl", model).rankings["u"]
    ranked = rescore.Rescorer(model).rank(hypotheses(score=[0, -1, -2, -3]))
    assert totals_of(found) == pytest.approx(totals_of(ranked))
    assert rescore.Rescorer(model).rank(dict(rescore.read(tmp_path / "lists.jsonl"))["u"]) == ranked
