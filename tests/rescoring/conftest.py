import json

import numpy as np
import pytest

from tests.oracles import backoff


@pytest.fixture
def models(tmp_path, monkeypatch):
    """Three random ARPA models over a, b and c in the working folder, and their tables."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    tables = {}
    for name, order in [("old.arpa", 2), ("new.arpa", 4), ("other.arpa", 3)]:
        tables[name] = backoff.random_table(rng, ["a", "b", "c", "<unk>"], order)
        backoff.model_of(tables[name]).save(name)
    return tables


def read_jsonl(path):
    return [json.loads(line) for line in path.read_text().splitlines()]
