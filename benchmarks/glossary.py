"""What a glossary does to real transcripts and lists, and how fast near spellings are found.

python -m benchmarks.glossary DATA [dev|test]
"""

import logging
import lzma
import re
import sys
import time
from pathlib import Path
from timeit import repeat

import numpy as np
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cdist

import rescore
from rescore.formats.transcripts.files import read_transcripts
from rescore.glossary.near import NearIndex
from rescore.glossary.words import words_in
from rescore.io.source import Source

TERMS, WORDS, RUN = 10_000, 5_000, 4


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def recordings(folder: Path) -> dict[str, str]:
    """Systems add different suffixes to a recording's name."""
    texts = read_transcripts(Source(folder)).texts()
    return {re.sub(r"(?<=\d)_\D*$", "", key): text for key, text in texts.items()}


def print_corrections(data: Path, part: str) -> None:
    print_row("", "errors", "corrected", "on listed words", "corrected")
    print("|---|--:|--:|--:|--:|")
    for domain in ("consultations", "calls"):
        terms, sums = data / domain / "terms.txt", np.zeros((2, 2), int)
        references = recordings(data / domain / part / "ref")
        for system in sorted((data / domain / part).iterdir()):
            if system.name != "ref":
                before = recordings(system)
                both = before, rescore.correct(before, terms).texts
                rates = [
                    rescore.wer(references, it, normalise="whisper", hotwords=terms) for it in both
                ]
                counts = np.array(
                    [[it.errors for it in rates], [it.hotwords.errors for it in rates]]
                )
                print_row(f"{domain}, {system.name}", *counts.ravel())
                sums += counts
        print_row(f"**{domain}**", *sums.ravel())


def print_speed(data: Path) -> None:
    with lzma.open(data / "hotwords/dev_clean.tsv.xz", "rt") as lines:
        terms = list(dict.fromkeys(it for line in lines for it in line.split()[1:]))[:TERMS]
    text = " ".join(recordings(data / "calls/dev/microsoft").values())
    words = [it.letters[:-1] for it in words_in(text)][:WORDS]
    runs = ["".join(words[at : at + size]) for at in range(WORDS) for size in range(1, RUN + 1)]
    shares = np.full(WORDS, 0.5)

    def by_index() -> int:
        return sum(1 for _ in NearIndex(terms, RUN).find(" ".join(words) + ".", shares))

    def by_cdist() -> int:
        scorer, parts = Levenshtein.normalized_distance, range(0, len(runs), 1000)
        apart = (
            cdist(runs[at : at + 1000], terms, scorer=scorer, score_cutoff=0.5) for at in parts
        )
        return sum(np.count_nonzero(it <= 0.5) for it in apart)

    found, near = by_index(), by_cdist()
    ours, theirs = (
        min(repeat(it, timer=time.process_time, number=1)) for it in (by_index, by_cdist)
    )
    print(f"\n{TERMS:,} terms, {len(runs):,} runs of words: {ours:.3f} s for {found:,} pairs.")
    print(f"cdist: {theirs:.3f} s for {near:,} pairs, {theirs / ours:.1f} times as long.")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    logging.getLogger("rescore").setLevel(logging.ERROR)
    print_corrections(Path(sys.argv[1]), [*sys.argv, "test"][2])
    print_speed(Path(sys.argv[1]))
