import math
import random
import shutil
import struct
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from rescore.base.errors import RescoreError, UsageError
from rescore.core.hypotheses import NbestLists
from rescore.core.vocabulary import Sentences, Vocabulary
from rescore.core.weights import Weights
from rescore.formats.kaldi.lattices import read_kaldi_lattices
from rescore.formats.kaldi.symbols import SymbolTable, read_symbols
from rescore.formats.nbest import espnet, jsonl, kaldi_linear, keyed_tables, lattice_lists, tsv
from rescore.formats.nbest import rows as grouping
from rescore.formats.nbest.details import Alignment
from rescore.formats.nbest.lattice_lists import (
    alignment_of,
    group_linear_lattices,
    list_as_lattice,
    lists_from_paths,
)
from rescore.formats.nbest.writing import total_scores
from rescore.io import spill
from rescore.io.source import Source
from tests.formats.nbest.helpers import (
    LIST_FORMATS,
    clean_rows,
    folder_format,
    list_format,
    list_writer,
    read,
    rows,
    written,
)
from tests.oracles.lattices import paths, random_lattice

WORDS = ["a", "é", '"b"', "=c", "d\\", "7", "(e)", "\x01", "\u2028"]
SYMBOLS = SymbolTable(Vocabulary(WORDS), np.arange(1, 1 + len(WORDS), dtype=np.int32))


def random_lists(seed, keys=("a-1", "b/../c", "é")):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 5, len(keys))
    lengths = [0, *rng.integers(0, 5, sizes.sum() - 1)]
    return NbestLists(
        list(keys),
        Vocabulary(WORDS),
        np.cumsum([0, *sizes]),
        Sentences.of([rng.integers(len(WORDS), size=length) for length in lengths]),
        {name: -50 * rng.random(len(lengths)) for name in ("acoustic", "graph", "lm", "ctc")},
        weights=Weights(3, 0.5, {"ctc": 0.25}),
    )


def folded(form, text, scores):
    acoustic, lm = scores["acoustic"] + 0.25 * scores["ctc"], scores["graph"] + scores["lm"]
    total = acoustic + 3 * (lm - 0.5 * len(text.encode().split()))
    return {
        "espnet": {"acoustic": total},
        "kaldi-linear": {"acoustic": acoustic, "graph": scores["graph"], "lm": scores["lm"]},
        "kaldi-nbest": {"acoustic": acoustic, "graph": lm},
        "srilm": {"acoustic": acoustic, "lm": lm},
        "srilm1": {"acoustic": total},
        "srilm2": {"acoustic": acoustic, "lm": total - acoustic},
    }.get(form, scores)


def write(target, form, *blocks, symbols=None):
    with list_writer(target, form, symbols) as writer:
        for lists in blocks:
            writer(lists)
    return target


def assert_same(found, expected):
    assert [row[:2] for row in found] == [row[:2] for row in expected]
    assert [row[2] for row in found] == [pytest.approx(row[2], 1e-6) for row in expected]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", LIST_FORMATS)
def test_a_round_trip_folds_what_the_format_lacks(tmp_path, form, seed):
    blocks = [random_lists(seed, ["0"]), random_lists(seed + 10)]
    archive = form == "kaldi-nbest"
    symbols = SYMBOLS if archive or seed else None
    target = write(tmp_path / "out", form, *blocks, symbols=symbols)
    if not archive:
        found = folder_format(target) if target.is_dir() else list_format(target.read_bytes())
        assert found == form
    again, errors = read(target, form, symbols)
    assert errors == []
    assert_same(rows(again), [(k, text, folded(form, text, s)) for k, text, s in rows(blocks)])
    if form in ("jsonl", "tsv", "csv"):
        assert again[0].weights == blocks[0].weights
    twice = write(tmp_path / "twice", form, *again, symbols=symbols)
    assert_same(clean_rows(twice, form, symbols), rows(again))


@pytest.mark.parametrize("form", LIST_FORMATS)
def test_damaged_files_give_errors_or_lists(tmp_path, form):
    rng = random.Random(0)
    target = write(tmp_path / "out", form, random_lists(0), symbols=SYMBOLS)
    files = sorted(filter(lambda f: f.is_file(), tmp_path.rglob("*")))
    pieces = [
        b"",
        b"\n",
        b"\t",
        b" ",
        b'"',
        b"\xff",
        b"\0",
        b"-",
        b"e999",
        b"inf",
        b"[",
        b"{",
        b")",
    ]
    for _ in range(120):
        file = rng.choice(files)
        sound = text = file.read_bytes()
        for _ in range(rng.randint(1, 3)):
            place = rng.randint(0, len(text))
            text = text[:place] + rng.choice(pieces) + text[place + rng.choice([0, 1, 9, 999]) :]
        file.write_bytes(text)
        list_format(text)
        with suppress(RescoreError):
            for lists in read(target, form, SYMBOLS, jobs=1)[0]:
                assert all(np.isfinite(column).all() for column in lists.scores.values())
                assert np.diff(lists.first_hypothesis).min() > 0
                assert len(lists.first_hypothesis) == len(lists.keys) + 1
                write(tmp_path / "again", "jsonl", lists)
        file.write_bytes(sound)


@pytest.fixture
def small_blocks(monkeypatch):
    for module, name in [
        (grouping, "BLOCK_BYTES"),
        (tsv, "BLOCK_BYTES"),
        (jsonl, "BLOCK_BYTES"),
        (keyed_tables, "_READ_SIZE"),
    ]:
        monkeypatch.setattr(module, name, 20_000)
    monkeypatch.setattr(espnet, "_BATCH_ROWS", 900)


def table(tmp_path, pairs):
    lines = [f"utterance-{key}\tword{key} rank{rank}\t-{rank}\n" for key, rank in pairs]
    return written(tmp_path, {"t": "id\ttext\tscore\n" + "".join(lines)}) / "t"


@pytest.mark.parametrize(("begin", "end"), [(0, 2), (1, 3), (3, 4)])
def test_a_part_of_a_block_has_its_utterances_rows(begin, end):
    lists = random_lists(0, list("abcd"))
    places = np.arange(lists.sentences.size)
    lists = replace(lists, details=places.tolist(), indices=places)
    part, wanted = lists.part(begin, end), slice(*lists.first_hypothesis[[begin, end]])
    assert (part.keys, rows([part])) == (lists.keys[begin:end], rows([lists])[wanted])
    assert part.details == part.indices.tolist() == lists.details[wanted]


def test_blocks_hold_whole_lists_in_order(tmp_path, small_blocks, caplog):
    pairs = [(key, rank) for key in range(3000) for rank in range(3)]
    expected = [(f"utterance-{k}", f"word{k} rank{r}", {"acoustic": -r}) for k, r in pairs]
    blocks, _ = read(table(tmp_path, pairs), jobs=3)
    assert len(blocks) > 5
    assert len({id(lists.vocabulary) for lists in blocks}) == 1
    assert (rows(blocks), sum(len(lists.keys) for lists in blocks)) == (expected, 3000)
    assert clean_rows(write(tmp_path / "espnet", "espnet", *blocks)) == expected
    assert caplog.text == ""

    blocks, _ = read(table(tmp_path, sorted(pairs, key=lambda pair: pair[1])))
    assert (rows(blocks), sum(len(lists.keys) for lists in blocks)) == (expected, 3000)
    assert "not adjacent" in caplog.text


@pytest.mark.parametrize("form", ["jsonl", "tsv", "kaldi-linear", "kaldi-nbest"])
def test_a_stray_hypothesis_joins_its_list(tmp_path, monkeypatch, small_blocks, caplog, form):
    monkeypatch.setattr(spill, "HELD_BLOCKS", 1)
    monkeypatch.setattr(kaldi_linear, "_BATCH_ROWS", 300)
    monkeypatch.setattr(lattice_lists, "_BLOCK_LATTICES", 100)
    keys = [f"u{number}" for number in range(200 if form == "kaldi-nbest" else 1500)]
    blocks = [random_lists(0, keys), random_lists(1, ["u1", "new", "u150"])]
    for place, lists in enumerate(blocks):
        count = range(place * 10_000, place * 10_000 + lists.sentences.size)
        details = [Alignment(str(n + 1)) if "kaldi" in form else {"n": str(n)} for n in count]
        blocks[place] = replace(lists, details=details)
    found, errors = read(write(tmp_path / "out", form, *blocks, symbols=SYMBOLS), form, SYMBOLS)

    def described(blocks):
        details = [it for lists in blocks for it in lists.details]
        details = [it if isinstance(it, dict) else alignment_of(it).tolist() for it in details]
        return [(*row[:2], it) for row, it in zip(rows(blocks), details, strict=True)]

    order = {key: place for place, key in enumerate([*keys, "new"])}
    assert ([key for lists in found for key in lists.keys], errors) == (list(order), [])
    assert described(found) == sorted(described(blocks), key=lambda row: order[row[0]])
    assert len(found) > 2
    assert "'u1' are not adjacent" in caplog.text


def test_a_late_fault_costs_its_whole_utterance_in_a_pipe_too(tmp_path, small_blocks):
    file = table(tmp_path, [(key, rank) for key in range(3000) for rank in range(3)])
    late = "printf 'utterance-1\\ta\\tnan\\nutterance-2\\ta\\t-9\\n'"
    error, *blocks = tsv.read_tsv(Source(f"cat {file}; {late}", command=True), 2, None, frozenset())
    assert (error.utterance, error.line) == ("utterance-1", 9002)
    assert blocks[0].keys[:2] == ["utterance-0", "utterance-2"]
    assert np.diff(blocks[0].first_hypothesis)[:3].tolist() == [3, 4, 3]


def test_a_late_bad_byte_leaves_the_old_output(tmp_path, small_blocks, cli):
    file = table(tmp_path, [(key, 0) for key in range(9000)])
    written(tmp_path, {"t": file.read_bytes() + b"u\tcaf\xe9\t-1\n", "hyp": "old"})
    run = cli("nbest", file, "--best", tmp_path / "hyp", status=1)
    assert (tmp_path / "hyp").read_text() == "old"
    assert "line 9002: byte 0xE9" in run.err


ESPNET = {
    "logdir/output.2/1best_recog/text": "u a b\nv\n",
    "logdir/output.2/1best_recog/score": "u tensor(-1., device='cuda:0')\nv -2\n",
    "logdir/output.2/2best_recog/text": "v c\n",
    "logdir/output.2/2best_recog/score": "v tensor(-3.5)\n",
    "logdir/output.10/1best_recog/text": "w d\n",
    "logdir/output.10/1best_recog/score": "w tensor(-4)\n",
    "logdir/q/log": "",
    "text": "u a b\n",
}


def test_an_espnet_folder_at_each_level(tmp_path):
    written(tmp_path, ESPNET)
    plain = [("u", "a b", -1), ("v", "", -2), ("v", "c", -3.5), ("w", "d", -4)]
    expected = [(key, text, {"acoustic": score}) for key, text, score in plain]
    assert clean_rows(tmp_path) == clean_rows(tmp_path / "logdir") == expected
    assert clean_rows(tmp_path / "logdir" / "output.2") == expected[:3]
    with pytest.raises(UsageError, match="would be read as part of the new output"):
        write(tmp_path, "espnet", random_lists(0))
    assert clean_rows(tmp_path) == expected


@pytest.mark.parametrize(
    ("name", "text", "kept", "message"),
    [
        ("output.2/2best_recog/score", "", "uw", "utterance v: a hypothesis has no score"),
        ("output.2/2best_recog/text", "", "uw", "utterance v: this entry is left over"),
        ("keys.3.scp", "x x.wav\n", "uvw", "output.3: this job left no output"),
    ],
)
def test_an_unfinished_espnet_job_is_named(tmp_path, name, text, kept, message):
    (lists,), (error,) = read(written(tmp_path, {**ESPNET, f"logdir/{name}": text}))
    assert lists.keys == list(kept)
    assert message in str(error)


def test_kaldi_tables_under_the_names_of_rnnlmrescore(tmp_path):
    def binary(*values):
        return b"".join(b"u-%d \0B%s" % pair for pair in enumerate(values, 1))

    files = {
        "words": binary(struct.pack("<bibibi", 4, 2, 4, 1, 4, 2), struct.pack("<bi", 4, 0)),
        "acwt": binary(struct.pack("<bf", 4, 10), struct.pack("<bf", 4, 20)),
        "lmwt.nolm": "u-2 2 \nu-1 1 \n",
        "lmwt.withlm": "u-1 4 \nu-2 7 \n",
    }
    job = written(tmp_path / "archives.1", files)
    expected = [
        ("u", "a é", {"acoustic": -10, "graph": -1, "lm": -3}),
        ("u", "", {"acoustic": -20, "graph": -2, "lm": -5}),
    ]
    assert clean_rows(tmp_path, None, SYMBOLS) == expected
    assert clean_rows(job)[0][1] == "1 2"
    for cut in range(len(files["words"])):
        with suppress(RescoreError):
            _, errors = read(written(job, {"words": files["words"][:cut]}))
            assert errors
    with pytest.raises(RescoreError, match="no word for the label 99"):
        read(written(job, {"words": "u-1 99\nu-2\n"}), None, SYMBOLS)
    assert clean_rows(written(job, {"words_text": "u-1 a é\nu-2\n"})) == expected


def test_srilm_files(tmp_path):
    timed = (
        "NBestList2.0\n(-60) a ( st: 0.1 et: 0.3 g: -5 a: -20 ) ah ( st: 0.1 et: 0.3 g: 0 a: -20 )"
        " -pau- ( st: 0.3 et: 0.4 g: 0 a: -4 ) b ( st: 0.41 et: 0.5 g: -1 a: -30 )\n"
    )
    files = {"p.score": "-3 -1 2 <s> a b </s>\n-4 -2 0", "q.1": "NBestList1.0\n(-9) a", "r": timed}
    blocks, (error,) = read(written(tmp_path, {**files, "s.nbest": "NBestList1.0\n"}))
    ten, bytelog = math.log(10), 1024 / 10000.5
    expected = [
        ("p", "a b", {"acoustic": -3 * ten, "lm": -ten}),
        ("p", "", {"acoustic": -4 * ten, "lm": -2 * ten}),
        ("q.1", "a", {"acoustic": -9 * bytelog}),
        ("r", "a b", {"acoustic": -54 * bytelog, "lm": -6 * bytelog}),
    ]
    assert_same(rows(blocks), expected)
    assert (error.utterance, error.cause) == ("s", "the list is empty")
    assert write(tmp_path / "r.nbest", "srilm2", blocks[-1]).read_text() == timed
    with pytest.raises(UsageError, match="one utterance"):
        write(tmp_path / "all.nbest", "srilm", *blocks)


@pytest.mark.parametrize("seed", range(10))
def test_paths_become_lists_and_back(seed):
    lattice = random_lattice(np.random.default_rng(seed))
    every = paths(lattice)
    lists = lists_from_paths(lattice, Sentences.of([path.arcs for path in every]))
    assert_same(rows([lists]), [("utt", " ".join(path.words), path.scores) for path in every])
    lists = replace(lists, scores={**lists.scores, "lm": -1.0 - np.arange(len(every))})
    for details in (None, lists.details):
        chains = list_as_lattice(replace(lists, details=details), 0)
        found = [("utt", " ".join(path.words), path.scores) for path in paths(chains)]
        assert_same(found, rows([lists]))
    origins = [chains.origins[list(path.arcs)].tolist() for path in paths(chains)]
    assert origins == [lattice.origins[list(path.arcs)].tolist() for path in every]


def test_kaldis_own_lists_agree_and_keep_their_alignments(data, tmp_path):
    folder = data / "formats" / "kaldi"
    symbols = read_symbols(Source(data / "kaldi" / "lang_small" / "words.txt"))
    (linear,), _ = read(folder / "linear", None, symbols)
    (archive,), _ = read(folder / "nbest.ark", "kaldi-nbest", symbols)
    assert_same(rows([archive]), rows([linear]))
    totals = (linear.scores["acoustic"] + 13 * linear.scores["graph"]).reshape(3, 20)
    best = rows([linear.take(20 * np.arange(3) + totals.argmax(1))])
    assert [[key, *text.split()] for key, text, _ in best] == [
        line.split() for line in (folder / "best.txt").read_text().splitlines()
    ]

    # Without words.txt, labels pass through.
    (digits,), _ = read(shutil.copytree(folder / "linear", tmp_path / "copy"))
    (digits,), _ = read(write(tmp_path / "ark", "kaldi-nbest", digits), "kaldi-nbest")
    again = write(tmp_path / "linear", "kaldi-linear", digits)
    for name in ("words", "ali"):
        assert (again / name).read_text().split() == (folder / "linear" / name).read_text().split()
    chains = list_as_lattice(archive, 1)
    drawn = lists_from_paths(chains, Sentences.of([path.arcs for path in paths(chains)]))
    assert [alignment_of(details).tolist() for details in drawn.details] == [
        alignment_of(details).tolist() for details in linear.details[20:40]
    ]
    errors = list(
        group_linear_lattices(read_kaldi_lattices(Source(folder / "compact.ark"), None), "")
    )
    assert ["more than one path" in str(error) for error in errors] == [True] * 3


def test_espnets_own_lists_give_the_expected_words(data, cli):
    folder = data / "espnet"
    options = ["--case", "lower", "--lm-weight", 0.2, "--plain", "--best", "-"]
    run = cli("nbest", folder / "test_clean", "--lm", data / "kaldi" / "mid.arpa.gz", *options)
    expected = (folder / "expected" / "test_clean.txt").read_text()
    assert sorted(run.out.splitlines()) == sorted(expected.splitlines())


@pytest.mark.parametrize("columns", [{}, {"lm2": 0.2, "graph": 0.5, "acoustic": 0.1}])
@pytest.mark.parametrize("form", ["jsonl", "tsv", "espnet"])
def test_several_models_keep_their_shares_of_the_lm_weight(tmp_path, form, columns):
    lists = random_lists(0)
    scores = dict(zip(("acoustic", "graph", "lm1", "lm2"), lists.scores.values(), strict=True))
    lists = replace(lists, scores=scores, weights=Weights(3, 0, columns))
    factors = [0.1, 1.5, 1.5, 0.6] if columns else [1, 3, 1.5, 1.5]
    (again,), _ = read(write(tmp_path / "out", form, lists))
    assert total_scores(again) == pytest.approx(np.dot(factors, list(scores.values())))
    assert form == "espnet" or again.weights == lists.weights
