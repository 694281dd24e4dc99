"""Large inputs made from the real ones: `python generate.py NAME ARGUMENTS...`, to standard output.

It runs as a process of its own, because a child's peak memory starts at its parent's.
"""

import gzip
import io
import json
import random
import re
import sys
from collections import Counter
from collections.abc import Iterator
from itertools import count, islice, product
from pathlib import Path

import numpy as np


def lattice_copies(archive: str, copies: str) -> Iterator[bytes]:
    """A binary Kaldi archive several times over, under new keys."""
    data = gzip.decompress(Path(archive).read_bytes())
    for copy in range(int(copies)):
        yield re.sub(rb" \xd6\xfd\xb2\x7e", b"_%d\\g<0>" % copy, data)


def file_copies(folder: str, copies: str, target: str) -> list[bytes]:
    """Links in `target` to a folder's files, several times over under new names. Prints nothing."""
    Path(target).mkdir()
    for copy, file in product(range(int(copies)), Path(folder).resolve().iterdir()):
        Path(target, f"{copy}-{file.name}").symlink_to(file)
    return []


def _espnet_lists(folder: str) -> list[list[tuple[str, str]]]:
    lists: dict[str, list[tuple[str, str]]] = {}
    for rank in sorted(Path(folder).glob("logdir/output.*/*best_recog")):
        texts, scores = ((rank / name).read_text().splitlines() for name in ("text", "score"))
        for text, score in zip(texts, scores, strict=True):
            key, _, words = text.partition(" ")
            lists.setdefault(key, []).append((score.split("(")[1].rstrip(")"), words.lower()))
    return list(lists.values())


def hypotheses(folder: str, number: str) -> Iterator[bytes]:
    """ESPnet's lists as TSV, repeated under new ids."""
    lists = _espnet_lists(folder)
    rows = (
        f"u{key}\t{score}\t{text}\n".encode()
        for key in count()
        for score, text in lists[key % len(lists)]
    )
    yield b"id\tscore\ttext\n"
    yield from islice(rows, int(number))


def json_lines(table: str) -> Iterator[bytes]:
    """What `hypotheses` wrote, as one object a line."""
    with Path(table).open() as lines:
        for line in islice(lines, 1, None):
            key, score, text = line.rstrip("\n").split("\t")
            yield json.dumps({"id": key, "score": float(score), "text": text}).encode() + b"\n"


def transcripts(file: str, number: str) -> Iterator[bytes]:
    """A Kaldi text file, sorted and repeated under new ids."""
    texts = [line.partition(" ")[2] for line in sorted(Path(file).read_text().splitlines())]
    for key in range(int(number)):
        yield f"s_{key:07} {texts[key % len(texts)]}\n".encode()


def master_labels(file: str) -> Iterator[bytes]:
    """A Kaldi text file as an MLF."""
    yield b"#!MLF!#\n"
    for key, *words in map(str.split, Path(file).read_text().splitlines()):
        yield "\n".join([f'"*/{key}.lab"', *words, ".\n"]).encode()


def normalised_ctm(folder: str) -> Iterator[bytes]:
    """Three consultations of a folder, for `rover`. The times say nothing but the words' order."""
    from rescore.text.whisper import english

    for file in sorted(Path(folder).glob("*.txt"))[:3]:
        key = "_".join(file.stem.split("_")[:2])
        for place, word in enumerate(english(file.read_text()).split()):
            yield f"{key} A {place / 1000:.3f} 0.001 {word}\n".encode()


def remapped_text(file: str, words: str) -> Iterator[bytes]:
    """The text again and again, each time with its words swapped among those of like frequency.

    New n-grams then keep coming, faster than they would in more real text.
    """
    counts: Counter[bytes] = Counter()
    with Path(file).open("rb") as lines:
        for line in lines:
            counts.update(line.split())
    ranked = [word for word, _ in counts.most_common()]
    left = int(words)
    for copy in count():
        swapped = ranked.copy()
        for first in range(0, len(ranked) if copy else 0, 16):
            group = swapped[first : first + 16]
            random.Random(copy * len(ranked) + first).shuffle(group)
            swapped[first : first + 16] = group
        spelling = dict(zip(ranked, swapped, strict=True))
        with Path(file).open("rb") as lines:
            for line in lines:
                row = line.split()
                yield b" ".join(map(spelling.__getitem__, row)) + b"\n"
                if (left := left - len(row)) <= 0:
                    return


def dense_lattices(file: str, arcs: str, width: str) -> Iterator[bytes]:
    """One SLF lattice: `width` words a slot, from running text, so that long n-grams abound."""
    with Path(file).open() as lines:
        words = " ".join(islice(lines, 20_000)).split()
    rng, lanes = random.Random(0), int(width)
    slots = int(arcs) // lanes
    starts = [rng.randrange(len(words) - slots) for _ in range(lanes)]
    yield b"N=%d L=%d\n" % (slots + 1, lanes * slots)
    yield from (b"I=%d t=%.2f\n" % (node, 0.3 * node) for node in range(slots + 1))
    for link in range(lanes * slots):
        slot, lane = divmod(link, lanes)
        word = words[starts[lane] + slot].encode()
        yield b"J=%d S=%d E=%d W=%s a=%.2f\n" % (link, slot, slot + 1, word, -30 * rng.random())


def long_emissions(folder: str, frames: str) -> Iterator[bytes]:
    """One .npy file of the folder's utterances, over and over."""
    arrays = np.concatenate([np.load(file) for file in sorted(Path(folder).glob("*.npy"))])
    np.save(file := io.BytesIO(), np.resize(arrays, (int(frames), arrays.shape[1])))
    yield file.getvalue()


def first_array(archive: str) -> Iterator[bytes]:
    np.save(file := io.BytesIO(), next(iter(np.load(archive).values())))
    yield file.getvalue()


if __name__ == "__main__":
    sys.stdout.buffer.writelines(globals()[sys.argv[1]](*sys.argv[2:]))
