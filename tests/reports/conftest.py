"""A report on a few lists, whose words and names would do harm if they were not kept as text."""

import json
import random
from types import SimpleNamespace

import pytest

import rescore

WORDS = ["=1+1", "<script>", "50%_&", "</script><img/src=x>", "@home", "a", "b", "c"]
NAMES = ["<script>alert(1)</script>", "=1+1 50%_& $x$ \\input{a}|[--"]


def sentence(rng):
    first = rng.randrange(len(WORDS))
    return [WORDS[(first + step) % len(WORDS)] for step in range(rng.randint(3, 6))]


def write_set(folder, name, rng):
    references, hypotheses = [], []
    for number in range(40):
        key, said = f"s{number % 8}-{name}<b>{number}", sentence(rng)
        references.append(f"{key} {' '.join(said)}\n")
        for rank in range(4):
            heard = [rng.choice(WORDS) if rank and rng.random() < 0.4 else word for word in said]
            row = {"utt": key, "text": " ".join(heard), "acoustic": -rng.random() * 5}
            hypotheses.append(json.dumps(row) + "\n")
    (folder / f"{name}.txt").write_text("".join(references))
    (folder / f"{name}.jsonl").write_text("".join(hypotheses))
    return {name: folder / f"{name}.jsonl", f"{name}_ref": folder / f"{name}.txt"}


@pytest.fixture(scope="session")
def made(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("report"), random.Random(0)
    text = folder / "train.txt"
    text.write_text("".join(" ".join(sentence(rng)) + "\n" for _ in range(200)))
    models = [folder / "one.arpa", folder / "two.rlm"]
    for order, path in enumerate(models, 1):
        rescore.train(text, order=order).save(path)
    inputs = write_set(folder, "dev", rng) | write_set(folder, "test", rng)
    out = folder / "out"
    report = rescore.report(models, name=NAMES, train_text=text, output=out, **inputs)
    return SimpleNamespace(report=report, out=out, models=models, inputs=inputs, text=text)
