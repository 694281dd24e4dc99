"""Every command and public function, with the cases that the survey sets beside its plainest one.

The inputs are others than those of the jobs that have a peer. A pair is a small and a large one.
"""

from collections.abc import Callable, Iterable, Mapping
from importlib import import_module
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

import rescore

Options = Mapping[str, Any]


class Survey(NamedTuple):
    command: str
    """What follows `rescore`, or nothing if the job is only for Python."""
    call: Callable[..., object] | None
    """It takes the inputs, and a case's options, which are the command's flags."""
    inputs: tuple[str, str]
    cases: Mapping[str, Options]
    """The first is the plainest."""
    always: Options = MappingProxyType({})
    needs: tuple[str, ...] = ()


KINDS = {
    **{it: f"{{survey-{it}.rlm}}" for it in ("mkn", "hpylm", "classes", "phrases", "distance")},
    **{it: f"{{survey-{it}.rlm}}" for it in ("best", "adapted", "mixed", "8-bit")},
    "KenLM's": "data/formats/kenlm/trie.bin",
    "G.carpa": "data/kaldi/lang_mid/G.carpa",
}
_MKN, _BEST = KINDS["mkn"], KINDS["best"]
_MODELS = {name: {"lm": file} for name, file in KINDS.items()}
_SOME_MODELS = {name: _MODELS[name] for name in ("mkn", "hpylm", "best", "adapted")}
_DEV = "data/text/librispeech/dev.txt"
_GLOSSARY = "data/calls/terms.txt"
_TERMS = {"a glossary": {"hotwords": _GLOSSARY}}
_TEXTS = ("{lines-300.txt}", "{lines-15000.txt}")
_SLF = ("{one-lattice}", "data/sphinx/dev/lattices")
_KALDI = ("data/formats/kaldi/compact.ark", "data/kaldi/decode_dev")
_KALDI_REF = "data/kaldi/data/dev/text"
_OLD = {"old_lm": "data/kaldi/lang_small/G.fst", "words": "data/kaldi/lang_small/words.txt"}
_LISTS = ("data/whisper/dev.jsonl", "data/espnet/dev_clean")
_LIST_REF = ("data/ctc/earnings/dev.ref.txt", "data/espnet/ref/dev_clean.txt")
_CALLS = "data/calls/dev"
_TALKS = "data/consultations/dev"
_HEARD = (f"{_TALKS}/qwen3", f"{_CALLS}/google")
_SCORED = (
    "data/kaldi/data/dev/text data/sphinx/dev/first-pass.txt",
    "{ref-50000.txt} {hyp-50000.txt}",
)
_COMPARED = (f"{_SCORED[0]} data/sphinx/dev/expected.txt", _SCORED[1] + " {ref-50000.txt}")
_STAGE = "data/kaldi/lang_small data/kaldi/lang_mid data/kaldi/data/dev data/kaldi/decode_dev"
_SENTENCES = ("{lines-1.txt}", "{lines-500.txt}")
_EMISSIONS = ("data/ctc/other/dev/other-000.npy", "data/ctc/other/dev")


def _both(inputs: str) -> tuple[str, str]:
    return inputs, inputs


def _switches(*names: str) -> dict[str, Options]:
    return {f"`--{name.replace('_', '-')}`": {name: True} for name in names}


def _saved(make: Callable[..., rescore.Model]) -> Callable[..., object]:
    return lambda *inputs, output, bits=None, **options: make(*inputs, **options).save(
        output, bits=bits
    )


def _lines(file: str) -> list[str]:
    return Path(file).read_text().splitlines()


def _arrays(path: str) -> Iterable[Any]:
    return map(np.load, sorted(Path(path).glob("*.npy")) or [path])


def _word_by_word(file: str, lm: rescore.Model) -> None:
    kenlm = import_module("rescore.kenlm")
    model, before, after = kenlm.Model(lm), kenlm.State(), kenlm.State()
    for line in _lines(file):
        model.BeginSentenceWrite(before)
        for word in line.split():
            model.BaseScore(before, word, after)
            before, after = after, before


def _rank(file: str, **options: Any) -> None:
    rank, lines = rescore.Rescorer(**options).rank, _lines(file)
    for first in range(0, len(lines), 10):
        rank([{"text": it, "score": -len(it) / 100} for it in lines[first : first + 10]])


def _stream(path: str, **options: Any) -> None:
    decoder = rescore.CtcDecoder(**options)
    for array in _arrays(path):
        stream = decoder.stream()
        for first in range(0, len(array), 25):
            stream.feed(array[first : first + 25])
        stream.finish()


def _ctc(tokens: str, inputs: tuple[str, str]) -> Survey:
    cases = {**_SOME_MODELS, "no model": {"lm": None}, **_TERMS, "`--ctm`": {"ctm": "ours.ctm"}}
    always = {"tokens": tokens, "lm": _MKN, "best": "ours.txt"}
    return Survey("ctc", rescore.rescore_lattices, inputs, cases, always)


_METHODS = ("pld", "wb", "gt", "hpylm", "hdlm", "classes", "phrases", "distance")
_DECISIONS = {
    **_switches("mbr"),
    "`--ctm`": {"ctm": "ours.ctm"},
    "written out": {"output": "ours.slf"},
}
_SCORINGS = {
    "words": {},
    **_switches("merge_compounds"),
    "`--normalise whisper`": {"normalise": "whisper"},
    "`--style nist`": {"style": "nist"},
}

SURVEYS = {
    "`train`": Survey(
        "train",
        _saved(rescore.train),
        _TEXTS,
        {
            "mkn": {},
            **{it: {"method": it} for it in _METHODS},
            **{it: {"method": it, "dev": _DEV} for it in ("gpld", "hpycv", "best")},
            "`--adapt`": {"adapt": _MKN, "dev": _DEV},
            "`--ngrams`": {"ngrams": 100_000},
            "`--normalise`": {"normalise": "spoken"},
            "`--memory`": {"memory": "300M"},
            "ARPA": {"output": "ours.arpa"},
        },
        {"output": "ours.rlm"},
    ),
    "`ppl`": Survey(
        "ppl",
        lambda text, lm, **options: rescore.perplexity(text, lm, **options),
        ("{lines-10.txt}", "{lines-15000.txt}"),
        {**_MODELS, "`--per-word`": {"lm": _MKN, "per_word": "ours.tsv"}},
    ),
    "`compile`": Survey(
        "compile",
        _saved(rescore.load_model),
        ("data/formats/arpa/kenlm.arpa", "data/kaldi/small.arpa.gz"),
        {
            ".rlm": {},
            "`--bits`": {"bits": 8},
            **{it: {"output": f"ours.{it}"} for it in ("arpa", "arpa.gz")},
        },
        {"output": "ours.rlm"},
    ),
    "`mix`": Survey(
        "mix",
        _saved(rescore.mix),
        (
            "data/formats/arpa/kenlm.arpa data/formats/arpa/cmu.arpa",
            f"{_MKN} data/kaldi/small.arpa.gz",
        ),
        {"weights": {}, **_switches("by_context", "merge")},
        {"dev": _DEV, "output": "ours.rlm"},
    ),
    "`prune`": Survey(
        "prune",
        _saved(rescore.prune),
        ("data/formats/arpa/kenlm.arpa", _MKN),
        {
            "`--threshold`": {"threshold": 1e-6},
            "`--ngrams`": {"ngrams": (10_000, 100_000)},
            "`--vocab`": {"vocab": "data/text/vocabulary-20k.txt"},
        },
        {"output": "ours.rlm"},
    ),
    "`sample`": Survey(
        "sample MODEL",
        lambda lm, sentences: rescore.sample(lm, sentences),
        _both(""),
        _MODELS,
        {"sentences": (1, 20)},
    ),
    "`info`, `load_model`": Survey(
        "info MODEL",
        lambda model: rescore.load_model(model),
        _both(""),
        {name: {"model": file} for name, file in KINDS.items()},
    ),
    "`lattice`, SLF": Survey(
        "lattice",
        rescore.rescore_lattices,
        _SLF,
        {**_MODELS, **_TERMS, **_DECISIONS, "`--ref`": {"ref": _KALDI_REF}},
        {"lm": _MKN, "best": "ours.txt"},
    ),
    "`lattice`, Kaldi": Survey(
        "lattice",
        rescore.rescore_lattices,
        _KALDI,
        {
            "mkn": {},
            "best": {"lm": _BEST},
            **_switches("mbr"),
            "`--nbest`": {"nbest": 100},
            "written out": {"output": "ark:ours.ark"},
        },
        {"lm": _MKN, **_OLD, "best": "ours.txt"},
    ),
    "`nbest`": Survey(
        "nbest",
        rescore.rescore_nbest,
        _LISTS,
        {
            "`--plain`": {"plain": True},
            **_MODELS,
            **_TERMS,
            **_switches("mbr"),
            "`--ref`": {"ref": _LIST_REF, "normalise": "whisper"},
            "written out": {"output": "ours.jsonl"},
        },
        {"lm": _MKN, "best": "ours.txt"},
    ),
    "`ctc`, characters": _ctc("data/ctc/vocab.json", _EMISSIONS),
    "`ctc`, pieces": _ctc("data/parakeet/model", ("{pieces.npy}", "data/parakeet/other.dev.npz")),
    "`correct`": Survey(
        "correct",
        rescore.correct,
        (f"{_CALLS}/google/4330115.nlp", f"{_CALLS}/google"),
        {
            "179 terms": {"hotwords": "data/consultations/terms.txt"},
            "1,782 terms": {},
            "`--lm`": {"lm": _MKN},
        },
        {"hotwords": _GLOSSARY, "changes": "ours.tsv"},
    ),
    "`tune`": Survey(
        "tune",
        rescore.tune,
        (_LISTS[0], _SLF[1]),
        {"mkn": {}, "best": {"lm": _BEST}, **_switches("grid", "mbr"), **_TERMS},
        {"lm": _MKN, "ref": (_LIST_REF[0], _KALDI_REF)},
    ),
    "`combine`": Survey(
        "combine",
        lambda *systems, **options: rescore.combine(systems, **options),
        (
            "data/sphinx/dev/first-pass.txt data/sphinx/dev/expected.txt",
            f"{_CALLS}/google {_CALLS}/espnet {_CALLS}/microsoft",
        ),
        {"a vote": {}, "`--lm`": {"lm": _MKN}, **_TERMS},
        {"best": "ours.txt"},
    ),
    "`convert`, `read`": Survey(
        "convert",
        rescore.convert,
        _KALDI,
        {
            "an archive": {"output": "ark:ours.ark"},
            "as text": {"output": "ark,t:ours.ark"},
            "`--beam`": {"output": "ark:ours.ark", "beam": 4},
            **{it: {"output": f"ours.{it}"} for it in ("slf", "jsonl")},
        },
        {"words": _OLD["words"]},
    ),
    "`wer`": Survey(
        "wer",
        rescore.wer,
        _SCORED,
        {**_SCORINGS, **_switches("cer"), **_TERMS},
    ),
    "`wer`, whole recordings": Survey(
        "wer",
        rescore.wer,
        (f"{_TALKS}/ref {_HEARD[0]}", f"{_CALLS}/ref {_HEARD[1]}"),
        _SCORINGS,
    ),
    "`compare`": Survey(
        "compare",
        rescore.compare,
        _COMPARED,
        {"the tests": {}, "`--normalise whisper`": {"normalise": "whisper"}},
    ),
    "`report`": Survey(
        "report",
        rescore.report,
        _both(""),
        {"mkn": {}, "best": {"lm": _BEST}},
        {
            "lm": _MKN,
            "dev": (_LISTS[0], _SLF[1]),
            "dev_ref": (_LIST_REF[0], _KALDI_REF),
            "test": ("data/whisper/test.jsonl", "data/sphinx/test/lattices"),
            "test_ref": ("data/ctc/earnings/test.ref.txt", "data/kaldi/data/test/text"),
            "output": "ours.html",
        },
    ),
    "`kaldi`, `kaldi-score`": Survey(
        "kaldi",
        None,
        _both(f"{_STAGE} ours.decode"),
        {
            "unscored": {"skip_scoring": "true"},
            "scored": {},
            "by MBR": {"scoring_opts": "--decode-mbr true"},
        },
    ),
    "`kaldi-lang`": Survey(
        "kaldi-lang MODEL",
        None,
        _both("data/kaldi/lang_small ours.lang"),
        {"mkn": {"lm": _MKN}, "hpylm": {"lm": KINDS["hpylm"]}},
    ),
    "`htk`": Survey(
        "htk -f -s 10 -X slf.gz -l * -i ours.mlf -n MODEL -L",
        None,
        _both(f"{_SLF[1]} -S {{sphinx.scp}} {{sphinx.dict}}"),
        _SOME_MODELS,
    ),
    "`hresults`": Survey(
        "hresults -I", None, _both("{ref-50000.mlf} /dev/null {hyp-50000.mlf}"), {"totals": {}}
    ),
    "`transcribe`": Survey(
        "transcribe",
        rescore.transcribe,
        ("data/audio/other/dev/other-000.flac", "{some-audio}"),
        {"whisper-tiny": {}, "both": {"lm": _MKN, "hotwords": _GLOSSARY}},
        {"asr": "openai/whisper-tiny", "best": "ours.txt"},
        ("module:transformers", "module:av"),
    ),
    "`log_probability`": Survey(
        "", lambda file, lm: list(map(lm.log_probability, _lines(file))), _SENTENCES, _MODELS
    ),
    "`word_scores`": Survey(
        "", lambda file, lm: list(map(lm.word_scores, _lines(file))), _SENTENCES, _MODELS
    ),
    "`kenlm.Model.BaseScore`": Survey(
        "", _word_by_word, ("{lines-1.txt}", "{lines-100.txt}"), _MODELS
    ),
    "`Rescorer.rank`": Survey(
        "", _rank, ("{lines-10.txt}", "{lines-1000.txt}"), {**_MODELS, **_TERMS}, {"lm": _MKN}
    ),
    "`CtcDecoder.stream`": Survey(
        "",
        _stream,
        _EMISSIONS,
        {**_SOME_MODELS, **_TERMS},
        {"tokens": "data/ctc/vocab.json", "lm": _MKN},
    ),
}
