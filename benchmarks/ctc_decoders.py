"""Decode emissions as a user of each decoder would, and time the decoding apart.

    python ctc_decoders.py DECODER FOLDER vocab.json MODEL WORDS > hypotheses
    python ctc_decoders.py DECODER FILE.npz tokenizer.json MODEL WORDS > hypotheses

The first has characters and the second pieces, for which flashlight has no lexicon here. The model
is in lower case, and WORDS lists its words for the peers. Each decoder has about the weights that
suit the dev set of `earnings`, but on pieces ours has its defaults.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

Decode = Callable[[list[Any]], list[str]]


def ours(tokens: list[str], model: str, _: list[str]) -> Decode:
    import rescore

    weights = {"lm_weight": 0.87, "word_penalty": 0.7} if "|" in tokens else {}
    decoder = rescore.CtcDecoder(tokens, model, jobs=1, **weights)
    decoder.decode(np.eye(len(tokens)))  # loads the kernels, which is start-up
    return decoder.decode_batch


def pyctcdecode(tokens: list[str], model: str, words: list[str]) -> Decode:
    from pyctcdecode import build_ctcdecoder

    decoder = build_ctcdecoder(tokens, model, words, alpha=0.7 if "|" in tokens else 0.2, beta=0.0)
    return lambda arrays: [decoder.decode(array, beam_width=100) for array in arrays]


def flashlight(tokens: list[str], model: str, words: list[str]) -> Decode:
    from flashlight.lib.text import decoder as fl
    from flashlight.lib.text.decoder.kenlm import KenLM
    from flashlight.lib.text.dictionary import Dictionary

    ids = {token: number for number, token in enumerate(tokens)}
    words = [word for word in words if set(word) <= set(ids)]
    lm, trie = KenLM(model, Dictionary([*words, "<unk>"])), fl.Trie(len(tokens), ids["|"])
    for number, word in enumerate(words):
        trie.insert([ids[it] for it in word + "|"], number, lm.score(lm.start(False), number)[1])
    trie.smear(fl.SmearingMode.MAX)
    options = fl.LexiconDecoderOptions(
        beam_size=100,
        beam_size_token=len(tokens),
        beam_threshold=25,
        lm_weight=2.0,
        word_score=-1.0,
        unk_score=-np.inf,
        sil_score=0.0,
        log_add=False,
        criterion_type=fl.CriterionType.CTC,
    )
    decoder = fl.LexiconDecoder(options, trie, lm, ids["|"], ids["<pad>"], len(words), [], False)

    def decode(array: Any) -> str:
        best = decoder.decode(array.ctypes.data, *array.shape)[0]
        return " ".join(words[number] for number in best.words if number >= 0)

    return lambda arrays: list(map(decode, arrays))


def main(name: str, emissions: str, vocabulary: str, model: str, words: str) -> None:
    tokens = json.loads(Path(vocabulary).read_text("utf-8"))
    if "model" in tokens:  # the blank is an added token
        added = (it["content"] for it in tokens["added_tokens"])
        tokens = dict.fromkeys([*tokens["model"]["vocab"], *added])
    decode = globals()[name]([it.lower() for it in tokens], model, Path(words).read_text().split())
    files = sorted(Path(emissions).glob("*.npy"))
    stored = {file.stem: np.load(file) for file in files} or np.load(emissions)
    arrays = [array.astype(np.float32) for array in stored.values()]
    started = time.process_time()
    texts = decode(arrays)
    print(f"decoding took {time.process_time() - started:.4f} CPU seconds", file=sys.stderr)
    sys.stdout.writelines(f"{key} {text}\n" for key, text in zip(stored, texts, strict=True))


if __name__ == "__main__":
    main(*sys.argv[1:])
