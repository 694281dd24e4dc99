"""From an array as the user has it to each frame's likely tokens, with log-probabilities."""

from collections.abc import Sequence
from operator import eq
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rescore.base.arrays import F32, I32, I64, U32, Matrix, Out, starts_of
from rescore.base.errors import RescoreError
from rescore.base.instructions import WINDOW, lowest_bit, mask_between
from rescore.base.kernels import inlined, kernel

BLANK, LAST_FRAME = 0, 1
"""A search's first two tokens. The second is a space, in a frame of its own after the rest."""
JUDGED_FRAMES = 2000
"""What must be told from the numbers is told from so many frames at the start."""
_BLOCK_CELLS = 1 << 18
_PADDING = (0, -100, -np.inf, np.inf)
_NEARLY = 0.03
_SIGN, _INFINITY = 1 << 31, 0xFF << 23
"""Bits of a float32."""
with np.errstate(invalid="ignore"):  # some are NaN
    _HALVES = np.arange(1 << 16, dtype=np.uint16).view(np.float16).astype(np.float32)


class Shortlists(NamedTuple):
    """Row r has the likely tokens `starts[r] : starts[r + 1]` of one frame, the best first."""

    starts: I64
    tokens: I32
    scores: F32


NO_FRAMES = Shortlists(np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0, np.float32))


@kernel
def shortlist(
    frames: Matrix[F32],
    bits: U32,
    beam: float,
    columns: I32,
    most: int,
    starts: Out[I64],
    tokens: Out[I32],
    scores: Out[F32],
) -> int:
    """Make `Shortlists`: each frame's `most` best columns within `beam` of its best.

    Returns the number of frames done, as it stops at one that holds NaN or has no finite best.
    `bits` are those of `frames`, since loops over whole numbers are vectorised.
    """
    starts[0], width = 0, frames.shape[1]
    for frame in range(len(frames)):
        peak = _peak(bits[frame * width : (frame + 1) * width])
        if not np.isfinite(peak):
            return frame
        first, count, floor = starts[frame], 0, np.float32(peak - np.float32(beam))
        for begin in range(0, width, 64):
            # A float reaches a negative floor if its bits are no higher.
            highest = max(int(np.float32(floor).view(np.uint32)), _SIGN)
            reached = 0
            for part in range(0, 64, WINDOW // 4):
                reached |= mask_between(bits, frame * width + begin + part, 0, highest) << part
            if width - begin < 64:
                reached &= ~(-1 << width - begin)
            while reached:
                column = begin + lowest_bit(reached)
                reached &= reached - 1
                score = frames[np.uint64(frame), np.uint64(column)]
                if score < floor or (count == most and score == floor):
                    continue
                count = min(count + 1, most)
                place = first + count - 1
                while place > first and scores[np.uint64(place - 1)] < score:
                    old, new = np.uint64(place - 1), np.uint64(place)
                    tokens[new], scores[new] = tokens[old], scores[old]
                    place -= 1
                token = columns[np.uint64(column)]
                tokens[place], scores[place] = BLANK if token < 0 else LAST_FRAME + 1 + token, score
                if count == most:
                    floor = scores[first + most - 1]
        starts[frame + 1] = first + count
    return len(frames)


@inlined
def _peak(bits: U32) -> Any:
    """The highest of the floats that have these bits, or NaN if any is."""
    best, largest = np.uint32(_SIGN - 1 + _SIGN), np.uint32(0)
    for place in range(np.uint64(len(bits))):
        best = min(best, _falling(bits[place]))
        largest = max(largest, np.uint32(bits[place] & (_SIGN - 1)))
    return np.uint32(largest if largest > _INFINITY else _falling(best)).view(np.float32)


@inlined
def _falling(bits: Any) -> Any:
    """Bits that fall as their float rises, and back."""
    return np.uint32(bits if bits >= _SIGN else bits ^ (_SIGN - 1))


@kernel
def look_up(table: F32, places: NDArray[np.uint16], values: Out[F32]) -> None:
    for place in range(np.uint64(len(places))):
        values[place] = table[places[place]]


def as_array(array: Any) -> NDArray[Any]:
    """A numpy array, also from a torch tensor on any device."""
    array = getattr(array, "logits", array)  # what a network of transformers returns
    if hasattr(array, "detach"):
        array = array.detach().cpu()
        array = (array.float() if "bfloat" in str(array.dtype) else array).numpy()
    try:
        return np.asarray(array)
    except ValueError:
        raise RescoreError("the rows differ in length", "Give frames × tokens.") from None


def as_frames(array: Any) -> NDArray[Any]:
    return without_padding(as_matrix(array))


def as_matrix(array: Any) -> NDArray[Any]:
    """Frames × tokens, without a batch axis of one."""
    frames = as_array(array)
    if frames.ndim == 3 and 1 in frames.shape[:2]:
        frames = frames[0] if len(frames) == 1 else frames[:, 0]
    if frames.ndim != 2 or not frames.shape[1]:
        raise RescoreError(
            f"the array's shape is {frames.shape}",
            "Give frames × tokens for one utterance, or use decode_batch in Python."
            if frames.ndim > 2
            else "Give an array of frames × tokens, with every token's score.",
        )
    if frames.dtype.kind not in "fi":
        raise RescoreError(
            f"the array holds {frames.dtype}, not floats",
            "Give the network's logits, log-probabilities or probabilities.",
        )
    return frames


def without_padding(frames: NDArray[Any]) -> NDArray[Any]:
    end = len(frames)
    while end and frames[end - 1, 0] in _PADDING and (frames[end - 1] == frames[end - 1, 0]).all():
        end -= 1
    return frames[:end]


def kind_of(frames: NDArray[Any]) -> str:
    """Judged by a few frames. Probabilities may have lost their small values."""
    judged = frames[:JUDGED_FRAMES]
    sample = judged[:: len(judged) // 4 + 1].astype(np.promote_types(frames.dtype, np.float32))
    lows, highs = sample.min(axis=1).tolist(), sample.max(axis=1).tolist()
    if any(map(eq, lows, highs)):  # one value throughout shows nothing
        sample = sample[np.not_equal(lows, highs)]
        if not len(sample):
            sample = judged[(judged != judged[:, :1]).any(axis=1)][:1].astype(np.float64)
        lows, highs = [sample.min(initial=np.inf)], [sample.max(initial=-np.inf)]
    low, high = min(lows, default=np.inf), max(highs, default=-np.inf)
    if 0 <= low <= high < 1 + _NEARLY:
        return "probabilities"
    if high < _NEARLY and all(abs(it - 1) < _NEARLY for it in np.exp(sample).sum(1).tolist()):
        return "log-probabilities"
    if low > -_NEARLY and abs(np.exp(-sample).sum(axis=1).max() - 1) < _NEARLY:
        return "negated log-probabilities"
    return "logits"


def likeliest_column(arrays: Sequence[NDArray[Any]], columns: list[int]) -> int:
    """The one of `columns` that beats the others in most frames. The first wins a tie."""
    wins = np.zeros(len(columns))
    for frames in arrays if len(columns) > 1 else ():
        sign = -1.0 if kind_of(frames).startswith("negated") else 1.0
        scores = sign * frames[:JUDGED_FRAMES, columns].astype(np.float32)
        wins += (scores == scores.max(axis=1, keepdims=True)).sum(axis=0)
    return columns[wins.argmax()]


def shortlists(frames: NDArray[Any], kind: str, columns: I32, beam: float, most: int) -> Shortlists:
    """Each frame's `most` best columns within `beam` of its best. See `Tokens.columns`."""
    step, parts = max(1, _BLOCK_CELLS // frames.shape[1]), []
    for first in range(0, len(frames), step):
        block = _log_probabilities(frames[first : first + step], kind)
        bits, starts = block.ravel().view(np.uint32), np.empty(len(block) + 1, np.int64)
        cells = len(block) * most
        tokens, scores = np.empty(cells, np.int32), np.empty(cells, np.float32)
        done = shortlist(block, bits, beam, columns, most, starts, tokens, scores)
        if done < len(block):
            row = frames[first + done] if kind == "logits" else block[done]
            fault = "NaN" if np.isnan(row).any() else "an infinite best score"
            raise RescoreError(
                f"frame {first + done} holds {fault}",
                "Run the network on this utterance again, in float32.",
            )
        parts.append(Shortlists(starts, tokens[: starts[-1]].copy(), scores[: starts[-1]].copy()))
    return joined(parts)


def joined(parts: Sequence[Shortlists]) -> Shortlists:
    if len(parts) == 1:
        return parts[0]
    return Shortlists(
        starts_of(np.concatenate([part.starts[1:] - part.starts[:-1] for part in parts])),
        np.concatenate([part.tokens for part in parts]),
        np.concatenate([part.scores for part in parts]),
    )


def _as_float32(frames: NDArray[Any]) -> F32:
    """numpy takes several times as long for float16, in which emissions are mostly stored."""
    if frames.dtype != np.float16:
        return np.ascontiguousarray(frames, np.float32)
    block = np.empty(frames.shape, np.float32)
    look_up(_HALVES, frames.ravel().view(np.uint16), block.ravel())
    return block


def _log_probabilities(frames: NDArray[Any], kind: str) -> F32:
    with np.errstate(all="ignore"):
        block = _as_float32(frames)
        if kind == "probabilities":
            block = np.log(block + ~block.any(axis=1, keepdims=True))  # all 0: all alike
        elif kind.startswith("negated"):
            block = -block
        elif kind == "logits":
            block = block - block.max(axis=1, keepdims=True)
            block -= np.log(np.exp(block).sum(axis=1, keepdims=True))
    return block
