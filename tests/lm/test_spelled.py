"""A model with a spelling is compared with a plain one on text that was spelled beforehand."""

import json
import pickle
import shutil
import struct
import tarfile

import numpy as np
import pytest
import sentencepiece
import tokenizers

import rescore
from rescore.base.arrays import row_sums
from rescore.core.token_batches import token_starts
from rescore.core.vocabulary import Sentences, Vocabulary
from rescore.text.spelling import matching_case
from rescore.text.spoken import spoken
from tests.conftest import ROOT
from tests.lm.conformance import walk

SAMPLE = ROOT / "recipes" / "sample"
FIXTURES = ROOT / "tests" / "fixtures"
WRITTEN = [
    "It cost $3.50, Dr. Lee.",
    "— We paid $5 million for No. 7 St. James St.",
    "No. It cost $5 $6 billion, or $5",
    "We sail now!",
]
LINES = (SAMPLE / "dev.txt").read_text().splitlines()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tokenisers")
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(LINES), model_prefix=folder / "sp", vocab_size=120, minloglevel=2
    )
    # Written out, since the library's versions train a tokeniser by different calls.
    letters = [chr(code) for code in [*range(33, 127), *range(161, 173), *range(174, 324)]]
    merges = ["Ġ t", "h e", "Ġt he", "Ġ a", "i n", "e r", "Ġ s", "o n"]
    pieces = [*letters, *(merge.replace(" ", "") for merge in merges)]
    bpe = {"type": "BPE", "dropout": None, "merges": merges}
    bpe["vocab"] = {piece: id_ for id_, piece in enumerate(pieces)}
    in_bytes = {"type": "ByteLevel", "add_prefix_space": False, "trim_offsets": True}
    settings = {"version": "1.0", "added_tokens": [], "pre_tokenizer": in_bytes, "model": bpe}
    (folder / "tokenizer.json").write_text(json.dumps(settings))
    return folder


def pieces_of(folder):
    model = sentencepiece.SentencePieceProcessor(model_file=str(folder / "sp.model"))
    return lambda line: [model.id_to_piece(id_) for id_ in model.encode(line)]


def jsonl(path, *texts):
    rows = [{"id": "u", "text": text, "score": -0.1 * rank - 5} for rank, text in enumerate(texts)]
    path.write_text("".join(f"{json.dumps(row)}\n" for row in rows))
    return path


@pytest.mark.parametrize("kind", ["words", "chars", "sentencepiece", "hf"])
def test_scores_are_those_of_text_that_was_spelled_by_hand(kind, folder, tmp_path):
    bpe = tokenizers.Tokenizer.from_file(str(folder / "tokenizer.json"))
    bpe = bpe.compile() if hasattr(bpe, "compile") else bpe
    tokenizer, cut = {
        "words": (None, str.split),
        "chars": ("chars", lambda line: list(line.replace(" ", "▁"))),
        "sentencepiece": (shutil.copy(folder / "sp.model", tmp_path), pieces_of(folder)),
        "hf": (f"hf:{folder}", lambda line: list(map(bpe.id_to_token, bpe.encode(line).ids))),
    }[kind]
    text = [*WRITTEN[:2], "?", *LINES[:100]]
    plain = rescore.train(sentences=[cut(spoken(line)) for line in text], order=4)
    trained = rescore.train(sentences=text, order=4, normalise="spoken", tokenizer=tokenizer)
    trained.save(tmp_path / "m.rlm")
    (tmp_path / "sp.model").unlink(missing_ok=True)
    model = rescore.load_model(tmp_path / "m.rlm")

    tests = [*WRITTEN, *LINES[100:110]]
    for line in [*tests, "", "…"]:
        expected = plain.log_probability(" ".join(cut(spoken(line))))
        assert model.log_probability(line) == pytest.approx(expected)
        words = Vocabulary(line.split())
        steps, _ = walk(model.scorer(), model.word_ids(words)[words.ids(line.split())])
        assert sum(steps) == pytest.approx(expected)
    (ours,) = rescore.perplexity(tests, model)
    (theirs,) = rescore.perplexity([cut(spoken(line)) for line in tests], plain)
    assert (ours.words, ours.oovs, ours.hits) == (theirs.words, theirs.oovs, theirs.hits)
    assert ours.perplexity == pytest.approx(theirs.perplexity)


@pytest.mark.parametrize("tokenizer", [None, "chars", "sp.model", "tokenizer.json"])
@pytest.mark.parametrize("rules", ["spoken", "case,punctuation"])
def test_short_texts_score_as_arrays_do_and_leave_nothing(rules, tokenizer, folder):
    tokenizer = folder / tokenizer if "." in (tokenizer or "") else tokenizer
    model = rescore.train(sentences=WRITTEN + LINES[:30], normalise=rules, tokenizer=tokenizer)
    pool = [*" ".join(WRITTEN).split(), "<unk>", "</s>", "\u200b", "a\xa0b", "ж", "x" * 70, "\t"]
    rng = np.random.default_rng(0)
    lines = [*WRITTEN, *(" ".join(rng.choice(pool, size)) for size in [*range(9)] * 40)]
    run, words = model.for_run(), Vocabulary()
    ids, starts = words.encode("\n".join([*lines, ""]).encode(), add=True)
    text = Sentences(run.word_ids(words)[ids], starts)
    totals = row_sums(run.token_scores(text), token_starts(text))
    expected = pytest.approx(totals), text.lengths.tolist(), run.lacks(text.words).sum()
    assert model.sentence_scores(lines) == expected
    assert pickle.loads(pickle.dumps(model)).sentence_scores(lines) == expected
    assert pickle.loads(pickle.dumps(run)).token_scores(text) == pytest.approx(
        run.token_scores(text)
    )
    assert sum(score for _, score in model.word_scores(lines[0])) == pytest.approx(totals[0])
    rescore.perplexity(lines, model)
    assert len(model.vocabulary) == 3


def test_a_stored_spelling_opens_with_the_same_scores():
    model = rescore.load_model(FIXTURES / "spelled-v2.rlm")
    assert model.log_probability("It cost $5 million, Dr. Lee.") == pytest.approx(-69.09709)


def test_only_a_file_with_a_spelling_has_the_new_version(tmp_path):
    for normalise, version in (("", 1), ("case", 2)):
        rescore.train(sentences=WRITTEN, normalise=normalise).save(tmp_path / "m.rlm")
        assert struct.unpack_from("<I", (tmp_path / "m.rlm").read_bytes(), 8) == (version,)


def test_outputs_keep_the_text_and_models_may_differ_in_spelling(cli, tmp_path):
    (text := tmp_path / "text").write_text("\n".join([*WRITTEN, *LINES[:50]]))
    cli("train", text, "--normalise", "spoken", "-o", tmp_path / "words.rlm")
    run = cli("train", text, "--tokenizer", "chars", "--order", 5, "-o", tmp_path / "chars.rlm")
    assert " tokens: " in run.err
    lists = jsonl(tmp_path / "l.jsonl", "It cost $3.15, Dr. Li.", WRITTEN[0])
    models = ["--lm", tmp_path / "words.rlm", "--lm", tmp_path / "chars.rlm"]
    run = cli("nbest", lists, *models, "--best", tmp_path / "best", "-o", "-")
    assert (tmp_path / "best").read_text() == f"u {WRITTEN[0]}\n"
    first = json.loads(run.out.splitlines()[0])
    assert first["text"] == WRITTEN[0]
    chars = rescore.load_model(tmp_path / "chars.rlm")
    assert first["lm2"] == pytest.approx(chars.log_probability(WRITTEN[0]), abs=1e-4)
    assert "spellings differ" in cli("ppl", text, *models).err
    refused = cli("mix", *models[1::2], "--weights", "1,1", "-o", tmp_path / "m.rlm", status=2)
    assert "one --lm for each" in refused.err


def test_mixing_pruning_and_compiling_keep_the_spelling(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "raw").write_text("\n".join(WRITTEN))
    (tmp_path / "said").write_text("\n".join(map(spoken, WRITTEN)))
    cli("train", SAMPLE / "dev.txt", "-o", "general.rlm")
    cli("train", "raw", "--normalise", "spoken", "-o", "own.rlm")
    run = cli("train", "raw", "--normalise", "spoken", "-o", "own.arpa")
    assert "Use this one with --lm-normalise spoken" in run.err
    cli("compile", "own.arpa", "--lm-normalise", "spoken", "-o", "compiled.rlm")
    cli("prune", "own.rlm", "--threshold", 0, "-o", "pruned.rlm")
    cli("mix", "general.rlm", "own.rlm", "--dev", "raw", "-o", "mixed.rlm")
    cli("mix", "general.rlm", "own.arpa", "--dev", "said", "-o", "plain.rlm")
    for spelled, plain in ("compiled", "own.arpa"), ("pruned", "own.arpa"), ("mixed", "plain.rlm"):
        score = rescore.load_model(f"{spelled}.rlm").log_probability(WRITTEN[1])
        expected = rescore.load_model(plain).log_probability(spoken(WRITTEN[1]))
        assert score == pytest.approx(expected, abs=1e-3)
    assert "normalise: spoken" in cli("info", "mixed.rlm").out


@pytest.mark.parametrize("space", ["<space>", "|", ""])
def test_flags_follow_the_case_and_the_notation_of_the_model(space, tmp_path):
    def cut(line):
        return " ".join(char if char != " " else space for char in spoken(line).upper())

    plain = rescore.train(sentences=map(cut, WRITTEN))
    plain.save(tmp_path / "m.rlm")
    model = rescore.load_model(tmp_path / "m.rlm", lm_normalise="spoken", tokenizer="chars")
    assert model.log_probability(WRITTEN[1]) == pytest.approx(
        plain.log_probability(cut(WRITTEN[1]))
    )


def test_a_nemo_model_spells_ids_as_characters(cli, folder, tmp_path):
    processor = sentencepiece.SentencePieceProcessor(model_file=str(folder / "sp.model"))
    coded = [" ".join(chr(100 + id_) for id_ in processor.encode(line)) for line in LINES]
    plain = rescore.train(sentences=coded, order=4)
    plain.save(arpa := tmp_path / "nemo.arpa")
    with tarfile.open(tmp_path / "asr.nemo", "w") as archive:
        archive.add(folder / "sp.model", "./0a1b_tokenizer.model")
    for tokenizer in (folder / "sp.model", tmp_path / "asr.nemo"):
        score = rescore.load_model(arpa, tokenizer=tokenizer).log_probability(LINES[0])
        assert score == pytest.approx(plain.log_probability(coded[0]), abs=1e-3)
    assert "a NeMo model" in cli("nbest", jsonl(tmp_path / "l.jsonl", *LINES[:3]), "--lm", arpa).err


@pytest.mark.parametrize(
    ("trained_on", "text", "remedy"),
    [
        (spoken, "IT COST THREE DOLLARS", "--case lower "),
        (spoken, "It cost $3.50, Dr. Lee.", "--lm-normalise spoken "),
        (lambda line: " ".join(spoken(line)), "we sail now", "--tokenizer chars "),
        (lambda line: " ▁".join(["", *line.split()]), "we sail now", "subword pieces"),
        (spoken, "<UNK> <UNK> we", "Check that"),
    ],
)
def test_the_warning_names_the_remedy_that_works(trained_on, text, remedy, cli, tmp_path):
    rescore.train(sentences=map(trained_on, WRITTEN)).save(model := tmp_path / "m.rlm")
    (tmp_path / "text").write_text(text)
    assert remedy in cli("nbest", jsonl(tmp_path / "l.jsonl", text), "--lm", model, "--plain").err
    assert remedy in cli("ppl", tmp_path / "text", "--lm", model).err


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--normalise", "shouted"], 2, "no normalisation for a model"),
        (["--tokenizer", "absent.model"], 2, "no such tokeniser"),
        (["--tokenizer", SAMPLE / "dev.txt"], 1, "this is no tokeniser"),
        (["--tokenizer", SAMPLE], 2, "the folder has no"),
    ],
)
def test_a_wrong_spelling_is_refused(flags, status, message, cli, tmp_path):
    run = cli("train", SAMPLE / "dev.txt", *flags, "-o", tmp_path / "m.rlm", status=status)
    assert message in run.err


def test_lattices_score_as_their_lists_do(folder):
    model = rescore.train(sentences=LINES, order=5, tokenizer=folder / "sp.model")
    inputs = sorted((SAMPLE / "dev" / "lattices").iterdir())[:4]
    result = rescore.rescore_lattices(inputs, model, lm_weight=10, keep=3)
    for ranking in result.rankings.values():
        expected = [model.log_probability(each.text) for each in ranking]
        assert [each.scores["lm"] for each in ranking] == pytest.approx(expected)


@pytest.mark.parametrize("form", ["jsonl", "slf"])
def test_pieces_are_joined_for_a_word_model_only(form, cli, folder, tmp_path):
    cut = pieces_of(folder)
    right, wrong = LINES[0], " ".join(np.roll(LINES[0].split(), 1))
    texts = [" ".join(cut(line)) for line in (wrong, right)]
    inputs = jsonl(tmp_path / "l.jsonl", *texts)
    if form == "slf":
        cli("convert", inputs, "-o", inputs := tmp_path / "lattices", "--to", "slf")
    rescore.train(sentences=LINES).save(words := tmp_path / "words.rlm")
    rescore.train(sentences=map(cut, LINES)).save(pieces := tmp_path / "pieces.rlm")
    (ref := tmp_path / "ref").write_text(f"u {right}\n")

    assert cli("lattice", inputs, "--lm", pieces, "--best", "-").out == f"u {texts[1]}\n"
    assert cli("lattice", inputs, "--join-pieces", "--best", "-").out == f"u {wrong}\n"
    result = rescore.rescore_lattices(inputs, [words, pieces], ref=ref)
    assert (result.before.errors, result.after.errors, result.oracle_errors) == (2, 0, 0)
    assert result.best == {"u": right}
    scores = result.rankings["u"][0].scores
    assert scores["lm1"] == pytest.approx(rescore.load_model(words).log_probability(right))
    assert scores["lm2"] == pytest.approx(rescore.load_model(pieces).log_probability(texts[1]))
    assert rescore.tune(inputs, words, ref=ref).tuning["errors"] == 0


@pytest.mark.parametrize("name", ["sp.model", "tokenizer.json"])
def test_a_stored_model_does_not_tell_where_it_was_made(name, folder, tmp_path):
    model = rescore.train(sentences=LINES[:20], tokenizer=folder / name)
    model.training["parts"] = [{"adapt": str(folder / "general.rlm")}]
    model.save(tmp_path / "m.rlm")
    assert folder.name.encode() not in (tmp_path / "m.rlm").read_bytes()
    stored = rescore.load_model(tmp_path / "m.rlm")
    assert (stored.summary()["tokenizer"], stored.spelling) == (name, model.spelling)


def test_a_failure_of_the_library_is_not_blamed_on_the_file(folder, tmp_path, monkeypatch):
    rescore.train(sentences=LINES[:20], tokenizer=folder).save(tmp_path / "m.rlm")
    monkeypatch.setattr(tokenizers, "Tokenizer", object)
    with pytest.raises(rescore.RescoreError, match=r"tokenizers \S+ failed on this tokeniser"):
        rescore.load_model(tmp_path / "m.rlm")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("ppl text --lm m.rlm --words text", "--words serves only"),
        ("info m.rlm --words text", "--words serves only"),
        ("compile m.rlm -o n.rlm --words text", "--words serves only"),
        ("ppl text --lm m.rlm --seed 0", "--seed serves only"),
        ("ppl text --lm m.rlm --tokenizer chars", "cannot replace"),
        ("compile m.rlm -o n.rlm --lm-normalise spoken", "cannot replace"),
        ("compile m.rlm -o n.arpa --lm-normalise case", "only an .rlm file"),
    ],
)
def test_a_flag_without_effect_is_refused(command, message, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "text").write_text(WRITTEN[0])
    rescore.train(sentences=WRITTEN, normalise="case").save("m.rlm")
    assert message in cli(*command.split(), status=2).err


@pytest.mark.parametrize(
    ("words", "listed", "case"),
    [
        ("WE SAIL", "we sail", "lower"),
        ("We sail", "we sail", "lower"),
        ("we sail", "WE SAIL", "upper"),
        ("WE SAIL", "We sail", "lower"),
        ("we sail", "We sail", "keep"),
        ("WE SAIL", "WE SAIL", "keep"),
        ("我 们", "we sail", "keep"),
        ("WE SAIL", "我 们", "keep"),
    ],
)
def test_a_mismatch_of_case(words, listed, case):
    assert matching_case(words.split(), listed.split()) == case
