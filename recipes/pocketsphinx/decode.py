"""Decode 16 kHz, 16-bit, mono WAV files: python decode.py AUDIO_FOLDER OUTPUT_FOLDER.

It writes first-pass.txt and lattices/, with ids from the files' names.
"""

import sys
import wave
from pathlib import Path

from pocketsphinx import Decoder


def decode(audio_folder: Path, output: Path) -> None:
    files = sorted(audio_folder.glob("*.wav"))
    if not files:
        sys.exit(f"{audio_folder} has no .wav files")
    (output / "lattices").mkdir(parents=True, exist_ok=True)
    decoder = Decoder(loglevel="ERROR")
    lines = []
    for file in files:
        with wave.open(str(file)) as audio:
            if (audio.getnchannels(), audio.getsampwidth(), audio.getframerate()) != (1, 2, 16000):
                sys.exit(f"{file} is not 16 kHz, 16-bit and mono. Convert it, with sox for one.")
            decoder.start_utt()
            decoder.process_raw(audio.readframes(audio.getnframes()), full_utt=True)
            decoder.end_utt()
        best, lattice = decoder.hyp(), decoder.get_lattice()
        lines.append(f"{file.stem} {best.hypstr if best else ''}\n")
        if lattice:
            lattice.write_htk(str(output / "lattices" / f"{file.stem}.slf"))
        else:
            print(f"{file} gave no lattice, so its words will count as deleted", file=sys.stderr)
    (output / "first-pass.txt").write_text("".join(lines), encoding="utf-8")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    decode(Path(sys.argv[1]), Path(sys.argv[2]))
