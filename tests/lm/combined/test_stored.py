"""Files of earlier releases keep their scores, and damaged ones are refused."""

import contextlib
import copy
from pathlib import Path

import numpy as np
import pytest

import rescore
from rescore.formats.rlm.container import read_rlm
from rescore.io.source import Source
from rescore.lm.storage.files import model_from_record
from tests.lm.combined import texts

FIXTURES = Path(__file__).parents[2] / "fixtures"
SCORES = {
    "classes-v1": [-1.5008, -0.7803, -1.4989, -2.1158, -1.6877, -3.1157, -1.4333],
    "phrases-v1": [-1.4643, -1.2685, -0.5534, -2.2542, -0.7986, -4.6697, -1.5488],
    "distance-v1": [-1.0707, -0.9179, -0.8187, -1.9015, -0.8187, -4.4933, -1.4743],
    "log-linear-v1": [-1.7905, -0.8251, -0.7872, -2.0904, -1.4276, -23.8284, -0.5731],
    "log-linear-v3": [-0.7884, -0.8382, -0.4561, -1.6107, -0.9774, -23.1592, -0.2569],
    "mixture-v1": [-1.7341, -1.8839, -1.4978, -0.6318, -0.57, -3.9011, -1.6103],
    "packed-v1": [-0.9955, -5.0827, -5.7674, -4.9689, -4.2865, -5.6621, -2.2482],
    "packed-mixture-v1": [-1.9837, -1.4434, -1.3036, -1.339, -1.1325, -4.8174, -1.1863],
}


def scores(model):
    return model.token_scores(texts.encoded(model.vocabulary, ["a cat sat on the yak"]))


@pytest.mark.parametrize("kind", SCORES)
def test_a_stored_model_keeps_its_scores(kind):
    model = rescore.load_model(FIXTURES / f"{kind}.rlm")
    assert model.summary()["kind"] == kind[:-3].removeprefix("packed-")
    assert scores(model) == pytest.approx(SCORES[kind], abs=1e-4)


def damage(record, rng):
    """Spoil one thing in a record, as only a file too large for its checksums to be read can be."""
    choice = rng.integers(len(record.arrays) + 2)
    if choice == len(record.arrays):
        record.parts = record.parts[1:]
    elif choice > len(record.arrays):
        record.fields[rng.choice(list(record.fields))] = [None, [3, 3], [], "x"][rng.integers(4)]
    else:
        name = list(record.arrays)[choice]
        array = record.arrays[name].copy()
        values = [-9, -1, 0, 3, 2**31 - 1] if array.dtype != np.uint8 else [10, 97, 255]
        array.flat[rng.integers(array.size)] = rng.choice(values)
        record.arrays[name] = array[:-1] if rng.random() < 0.2 else array


@pytest.mark.parametrize("kind", SCORES)
def test_a_damaged_record_gives_scores_or_a_clear_error(kind):
    rng, whole = np.random.default_rng(0), read_rlm(Source(FIXTURES / f"{kind}.rlm"))
    for _ in range(80):
        record = copy.deepcopy(whole)
        damage(record, rng)
        with contextlib.suppress(rescore.RescoreError), np.errstate(all="ignore"):
            assert len(scores(model_from_record(record))) == 7
