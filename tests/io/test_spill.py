import numpy as np
import pytest

from rescore.base.errors import RescoreError
from rescore.core.vocabulary import Vocabulary
from rescore.io.spill import SpillStore, read_ahead


def test_objects_may_outgrow_their_room():
    store = SpillStore(growth=2)
    for size in (0, 10, 30, 5000):
        for key in range(5):
            store.put(key, {"values": np.full(size, key)})
        for key in range(5):
            assert store.take(key)["values"].tolist() == [key] * size


def test_all_is_read_first_and_shared_objects_keep_their_identity():
    shared = Vocabulary(["a"])
    blocks = iter([(number, shared) for number in range(20)])
    for expected, (number, found) in enumerate(read_ahead(blocks, (Vocabulary,))):
        assert next(blocks, None) is None
        assert number == expected and found is shared
    assert expected == 19


def test_no_room_is_a_message(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "missing"))
    with pytest.raises(RescoreError, match="TMPDIR"):
        list(read_ahead(range(20)))
