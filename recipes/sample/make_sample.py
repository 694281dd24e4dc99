"""Make the sample again: python make_sample.py. Needs flite, pocketsphinx and rescore."""

import gzip
import random
import subprocess
import sys
import tempfile
import wave
from pathlib import Path

from pocketsphinx import Decoder, get_model_path
from sentences import expand

HERE = Path(__file__).parent
SEED = 1
TRAINING_SENTENCES = 5000
HELD_OUT_SENTENCES = 300
SPOKEN_SENTENCES = 32
VOICES = ("awb", "kal16", "rms", "slt")


def draw_texts() -> dict[str, list[str]]:
    """Training text, and dev and test sentences that stand nowhere else."""
    rng = random.Random(SEED)
    texts = {"train": [expand("SENTENCE", rng) for _ in range(TRAINING_SENTENCES)]}
    seen = set(texts["train"])
    for part in ("dev", "test"):
        texts[part] = []
        while len(texts[part]) < HELD_OUT_SENTENCES:
            if (sentence := expand("SENTENCE", rng)) not in seen:
                seen.add(sentence)
                texts[part].append(sentence)
    return texts


def decoder_for(words: set[str]) -> Decoder:
    """PocketSphinx with its general English models, and only `words` in its dictionary."""
    entries = Path(get_model_path("en-us/cmudict-en-us.dict")).read_text().splitlines(True)
    with tempfile.NamedTemporaryFile("w") as dictionary:
        dictionary.writelines(it for it in entries if it.split()[0].partition("(")[0] in words)
        dictionary.flush()
        return Decoder(dict=dictionary.name, loglevel="ERROR")


def recognise(decoder: Decoder, sentence: str, voice: str) -> tuple[str, bytes]:
    """The first pass's words and its lattice."""
    with tempfile.TemporaryDirectory() as scratch:
        audio, lattice = f"{scratch}/speech.wav", Path(scratch, "lattice.slf")
        subprocess.run(["flite", "-voice", voice, "-t", sentence, "-o", audio], check=True)
        with wave.open(audio) as speech:
            decoder.start_utt()
            decoder.process_raw(speech.readframes(speech.getnframes()), full_utt=True)
            decoder.end_utt()
        words = decoder.hyp().hypstr
        decoder.get_lattice().write_htk(str(lattice))
        return words, lattice.read_bytes()


def speak_and_decode(decoder: Decoder, sentences: list[str], folder: Path, first: int) -> None:
    (folder / "lattices").mkdir(parents=True, exist_ok=True)
    references, first_pass = [], []
    for index, sentence in enumerate(sentences):
        voice = VOICES[index * len(VOICES) // len(sentences)]
        key = f"{voice}-{first + index:03}"
        words, lattice = recognise(decoder, sentence, voice)
        (folder / "lattices" / f"{key}.slf.gz").write_bytes(gzip.compress(lattice, mtime=0))
        references.append(f"{key} {sentence}\n")
        first_pass.append(f"{key} {words}\n")
    (folder / "ref.txt").write_text("".join(references))
    (folder / "first-pass.txt").write_text("".join(first_pass))


def main() -> None:
    texts = draw_texts()
    for part, sentences in texts.items():
        (HERE / f"{part}.txt").write_text("".join(f"{sentence}\n" for sentence in sentences))
    decoder = decoder_for({word for sentence in texts["train"] for word in sentence.split()})
    for part, first in (("dev", 1), ("test", 101)):
        speak_and_decode(decoder, texts[part][:SPOKEN_SENTENCES], HERE / part, first)
    for part in ("dev", "test"):
        convert = ["convert", f"{part}/lattices", "-o", f"{part}/nbest.jsonl", "--nbest", "20"]
        subprocess.run([sys.executable, "-m", "rescore", *convert], cwd=HERE, check=True)


if __name__ == "__main__":
    main()
