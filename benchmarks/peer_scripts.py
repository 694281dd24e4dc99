"""What users would write around the peers' Python modules: `python peer_scripts.py NAME ...`."""

import json
import math
import sys
from pathlib import Path


def kenlm_loop(model_file: str, lists: str, weight: str) -> None:
    import kenlm

    score, scale = kenlm.Model(model_file).score, float(weight) * math.log(10)
    best: dict[str, tuple[float, str]] = {}
    with Path(lists).open() as lines:
        is_json = lists.endswith(".jsonl")
        if not is_json:
            next(lines)
        for line in lines:
            if is_json:
                row = json.loads(line)
                key, acoustic, text = row["id"], row["score"], row["text"]
            else:
                key, acoustic, text = line.rstrip("\n").split("\t")
            total = float(acoustic) + scale * score(text)
            if key not in best or total > best[key][0]:
                best[key] = total, text
    sys.stdout.writelines(f"{key} {text}\n" for key, (_, text) in best.items())


def jiwer_errors(*files: str) -> None:
    import jiwer

    texts = ([line.partition(" ")[2] for line in Path(f).read_text().splitlines()] for f in files)
    result = jiwer.process_words(*texts)
    print("errors", result.substitutions + result.deletions + result.insertions)


def cached_kernel() -> None:
    import numba

    numba.njit(cache=True)(_double)(1)


def _double(number: int) -> int:
    return 2 * number


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
