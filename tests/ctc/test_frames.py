"""Each frame's likely tokens, against a stable sort."""

import numpy as np
import pytest

from rescore.base.errors import RescoreError
from rescore.ctc.frames import shortlists


@pytest.mark.parametrize("dtype", ["f2", "f4", ">f2", "f8"])
@pytest.mark.parametrize("width", [1, 15, 64, 65, 200])
def test_a_frame_keeps_its_best_tokens_within_the_beam(width, dtype):
    rng = np.random.default_rng(width)
    frames = rng.integers(-40, 1, (width, 30)).T / 4 + rng.choice([0, -50, 3, 20], (30, 1))
    frames[:, 1::7], frames[0, 0] = -np.inf, -0.0
    columns = np.arange(width, dtype=np.int32) - 1  # the first is the blank
    starts, tokens, scores = shortlists(frames.astype(dtype), "log-probabilities", columns, 3.0, 5)
    for row, begin, end in zip(frames, starts[:-1], starts[1:], strict=True):
        best = [it for it in np.argsort(-row, kind="stable")[:5] if row[it] >= row.max() - 3]
        assert tokens[begin:end].tolist() == [it and it + 1 for it in best]
        assert scores[begin:end].tolist() == row[best].tolist()


@pytest.mark.parametrize("kind", ["log-probabilities", "logits"])
@pytest.mark.parametrize("dtype", ["f2", "f4"])
@pytest.mark.parametrize(
    ("cells", "value", "fault"),
    [
        (69, np.nan, "NaN"),
        (3, -np.nan, "NaN"),
        (3, np.inf, "an infinite"),
        (slice(70), -np.inf, "an infinite"),
    ],
)
def test_a_frame_with_no_finite_best_score_is_refused(kind, dtype, cells, value, fault):
    frames = np.full((4, 70), -4, dtype)
    frames[2, cells] = value
    with pytest.raises(RescoreError, match=f"frame 2 holds {fault}"):
        shortlists(frames, kind, np.arange(70, dtype=np.int32), 10.0, 16)
