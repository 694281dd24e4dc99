"""The errors that a user gets with nothing tuned, beside those of the first pass."""

import logging
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np

import rescore

Texts = dict[str, str]
Recogniser = Callable[..., Texts]
Models = Mapping[str, rescore.Model]
Cells = Callable[[Path, Models], list[object]]

PARTS = ("dev", "test")
RECOGNISERS = (
    *("wav2vec2, other", "Parakeet, other", "wav2vec2, earnings", "Parakeet, earnings"),
    *("Whisper, earnings", "ESPnet, test-clean"),
)
TRAINED = {
    "calls": ("earnings/train.txt", None),
    "meetings": ("ami/train.txt", None),
    "20k": ("books/part-1.txt.xz", 20_000),
}
AVERAGED = ("books", "calls", "meetings")
HARMFUL_SHARE, HARMFUL_ERRORS = 0.02, 4
"""A cell is harmed if it is above its first pass by more than both."""


def models_in(work: Path, data: Path) -> Models:
    work.mkdir(parents=True, exist_ok=True)
    files = {name: work / f"{name}.rlm" for name in ("books", *TRAINED)}
    if not files["books"].exists():
        rescore.load_model(data / "kaldi/mid.arpa.gz").save(files["books"])
    for name, (text, size) in TRAINED.items():
        if not files[name].exists():
            model = rescore.train(data / "text" / text, method="mkn", order=3, vocab_size=size)
            model.save(files[name])
    return {name: rescore.load_model(file) for name, file in files.items()}


def keyed(*files: Path) -> Texts:
    lines = (line for file in files for line in file.read_text("utf-8").splitlines())
    return {key: text for key, _, text in (line.partition(" ") for line in lines)}


def errors(references: Texts, texts: Texts, normalise: str) -> int:
    return rescore.wer(references, texts, normalise=normalise).errors


def wav2vec2_emissions(data: Path, speech: str, *parts: str) -> dict[str, Any]:
    files = (file for part in parts for file in (data / "ctc" / speech / part).glob("*.npy"))
    return {file.stem: np.load(file) for file in sorted(files)}


def parakeet_emissions(data: Path, speech: str) -> dict[str, Any]:
    archives = (np.load(data / f"parakeet/{speech}.{part}.npz") for part in PARTS)
    return {key: array for archive in archives for key, array in archive.items()}


def decoded(tokens: Path, arrays: Mapping[str, Any], **options: Any) -> Texts:
    texts = rescore.CtcDecoder(tokens, **options).decode_batch(list(arrays.values()))
    return dict(zip(arrays, map(str, texts), strict=True))


def rescored(*inputs: Path, **options: Any) -> Texts:
    results = (rescore.rescore_nbest(each, **options) for each in inputs)
    return {key: text for result in results for key, text in result.best.items()}


def recogniser(data: Path, name: str) -> tuple[Texts, Recogniser]:
    """Its references, and what gives its texts from `lm` and `hotwords`."""
    network, speech = name.split(", ")
    if network == "ESPnet":
        lists = data / "espnet/test_clean"
        return keyed(data / "espnet/ref/test_clean.txt"), partial(rescored, lists)
    references = keyed(*(data / f"ctc/{speech}/{part}.ref.txt" for part in PARTS))
    if network == "Whisper":
        return references, partial(rescored, *(data / f"whisper/{it}.jsonl" for it in PARTS))
    if network == "Parakeet":
        tokens, arrays = data / "parakeet/model", parakeet_emissions(data, speech)
    else:
        tokens, arrays = data / "ctc/vocab.json", wav2vec2_emissions(data, speech, *PARTS)
    return references, partial(decoded, tokens, arrays)


def with_models(name: str, data: Path, models: Models) -> list[object]:
    glossary = data / "hotwords/earnings-glossary.txt"
    columns: dict[str, dict[str, Any]] = {name: {"lm": model} for name, model in models.items()}
    columns["glossary"] = {"hotwords": glossary}
    columns["both"] = {"lm": models["calls"], "hotwords": glossary}
    references, texts = recogniser(data, name)
    first = errors(references, texts(), "whisper")
    row = {it: errors(references, texts(**columns[it]), "whisper") for it in columns}
    limit = first + max(HARMFUL_SHARE * first, HARMFUL_ERRORS)
    cells = (f"**{it:,}**" if it > limit else it for it in row.values())
    return [first, *cells, f"{mean(1 - row[it] / first for it in AVERAGED):.1%}"]


def of_lattices(
    first_pass: str, lattices: str, old: str | None, data: Path, models: Models
) -> list[object]:
    options: dict[str, Any] = {"old_lm": data / old} if old else {}
    best = rescore.rescore_lattices(data / lattices, models["books"], **options).best
    references = keyed(data / "kaldi/data/test/text")
    return [*(errors(references, it, "case") for it in (keyed(data / first_pass), best)), "", ""]


def with_own_terms(network: str, data: Path, models: Models) -> list[object]:
    """Each utterance has a list of hot words."""
    references, texts = recogniser(data, "ESPnet, test-clean")
    terms = data / "hotwords/test_clean.tsv.xz"
    if network == "wav2vec2":
        references, terms = keyed(data / "ctc/other/test.ref.txt"), data / "hotwords/other.test.tsv"
        texts = partial(rescored, data / "ctc/other/test", tokens=data / "ctc/vocab.json")
    found = (
        texts(lm=lm, hotwords_by_id=it) for it in (None, terms) for lm in (None, models["books"])
    )
    return [errors(references, it, "case") for it in found]


def row(cells: Cells, folder: Path) -> list[str]:
    logging.getLogger("rescore").setLevel(logging.ERROR)
    found = cells(folder / "data", models_in(folder / "untuned", folder / "data"))
    return [f"{it:,}" if isinstance(it, int) else str(it) for it in found]


TABLES: dict[str, dict[str, Cells]] = {
    "errors | first pass | books | calls | meetings | 20k | glossary | both | gain": {
        name: partial(with_models, name) for name in RECOGNISERS
    },
    "errors | first pass | books | own hot words | both": {
        "PocketSphinx lattices": partial(
            of_lattices, "sphinx/test/first-pass.txt", "sphinx/test/lattices", None
        ),
        "Kaldi lattices": partial(
            of_lattices,
            "kaldi/expected/test/best.first-pass.txt",
            "kaldi/decode_test",
            "kaldi/lang_small/G.fst",
        ),
        "ESPnet, test-clean": partial(with_own_terms, "ESPnet"),
        "wav2vec2, other": partial(with_own_terms, "wav2vec2"),
    },
}
