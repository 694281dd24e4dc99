"""The native container, for models and checkpoints: a JSON header, then arrays to memory-map.

    magic (8 bytes) · version (uint32) · header CRC-32 (uint32) · header length (uint64) · header

All is little-endian. The header is a tree of records. Each array is given by its type, shape,
CRC-32 and offset, which counts from the first multiple of 64 after the header. Every array starts
at such a multiple. The version is 1, or 2 if the file holds a spelling or a mixture of different
vocabularies, or 3 if it holds a log-linear model with branches.

A record has a `kind`, `fields` (with `training`, how the model was made), `arrays`, and `parts`,
which are records. Kind `backoff` has these arrays, whose nodes lm/ngram/trie.py describes:

    spellings                     uint8    the words in UTF-8, each followed by a newline
    level_starts                  int64    each order's first node, then the number of nodes
    words, first_child, suffixes  int32    the trie's links
    log_probabilities             float32  natural logarithms; node 0 has the unknown words' floor
    backoffs                      float32  natural logarithms, for the nodes below the top order

So an n-gram takes 12 bytes on the top order and 20 below it. Kinds `packed` (a model of `--bits`)
and `kenlm` have `spellings` and their bytes in `data`. Their `counts` and `fields` say where each
order's bit fields are, in the layouts of core/packed_ngrams.py.
"""

import json
import math
import struct
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from isal.isal_zlib import crc32
from numpy.typing import DTypeLike, NDArray

from rescore.base.errors import RescoreError
from rescore.io.mapping import note_verified, was_verified, whole_content
from rescore.io.output import open_output
from rescore.io.source import PathLike, Source

MAGIC = b"\x89RLM\r\n\x1a\n"
VERSION = 3
"""The newest. A file has the lowest version whose readers understand all that it holds."""
VERIFIED_SIZE = 1 << 28
"""A file up to this size is verified whenever it is opened, and a larger one the first time."""
_PREFIX = struct.Struct("<8sIIQ")
_ALIGNMENT = 64
_TYPES = {"|b1", "|u1", "|i1", "<u2", "<i2", "<u4", "<i4", "<u8", "<i8", "<f2", "<f4", "<f8"}


@dataclass
class Record:
    """One stored thing: what `kind` it is, JSON `fields`, `arrays`, and the things it holds."""

    kind: str
    fields: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)
    parts: list["Record"] = field(default_factory=list)
    file: str | None = None
    version: int = 1

    def array(self, name: str, dtype: DTypeLike, *shape: int | None) -> NDArray[Any]:
        """An array of this type and shape (None: any length; by default one dimension)."""
        found = self.arrays.get(name)
        shape = shape or (None,)
        if (
            found is None
            or found.dtype != dtype
            or found.ndim != len(shape)
            or any(
                wanted not in (None, size) for wanted, size in zip(shape, found.shape, strict=True)
            )
        ):
            raise damaged(self.file, f"its array {name} is missing or has the wrong shape")
        return found


def damaged(file: object, cause: str) -> RescoreError:
    return RescoreError(f"the file is damaged: {cause}", "Copy or make it again.", file=file)


def write_rlm(path: PathLike, record: Record) -> None:
    contents: list[memoryview] = []
    size, version = 0, 1

    def describe(record: Record) -> dict[str, Any]:
        nonlocal size, version
        version = max(version, record.version)
        arrays = {}
        for name, array in record.arrays.items():
            content = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
            arrays[name] = {
                "type": array.dtype.str,
                "shape": array.shape,
                "offset": size,
                "crc32": crc32(content),
            }
            contents.append(content)
            size += _aligned(len(content))
        parts = [describe(part) for part in record.parts]
        return {"kind": record.kind, "fields": record.fields, "arrays": arrays, "parts": parts}

    header = json.dumps(describe(record)).encode()
    prefix = _PREFIX.pack(MAGIC, version, crc32(header), len(header))
    with open_output(path) as stream:
        for content in (memoryview(prefix + header), *contents):
            stream.write(content)
            stream.write(bytes(_aligned(len(content)) - len(content)))


def read_rlm(source: Source, *, verify: bool = False) -> Record:
    """Open a file. `verify` checks its arrays even if they have passed before."""
    whole = whole_content(source)
    data = memoryview(whole)
    if len(data) < _PREFIX.size or data[: len(MAGIC)] != MAGIC:
        raise source.error("this is not an .rlm file", "Check that it is the right file.")
    _, version, checksum, length = _PREFIX.unpack_from(data)
    if not 1 <= version <= VERSION:
        raise source.error(
            f"the file has format version {version}, and this release reads up to {VERSION}",
            "Upgrade asr-rescore.",
        )
    header = data[_PREFIX.size : _PREFIX.size + length]
    if len(header) != length or crc32(header) != checksum:
        raise damaged(source, "its header fails its checksum")
    body = data[_aligned(_PREFIX.size + length) :]
    verify = verify or len(data) <= VERIFIED_SIZE or not was_verified(whole)

    def array(name: str, entry: dict[str, Any]) -> NDArray[Any]:
        if entry["type"] not in _TYPES or entry["offset"] % _ALIGNMENT or entry["offset"] < 0:
            raise ValueError(name)
        size = math.prod(entry["shape"]) * np.dtype(entry["type"]).itemsize
        content = body[entry["offset"] : entry["offset"] + size]
        if len(content) != size:
            raise damaged(source, "it is cut short")
        if verify and crc32(content) != entry["crc32"]:
            raise damaged(source, f"its array {name} fails its checksum")
        return np.frombuffer(content, entry["type"]).reshape(entry["shape"])

    def record(entry: dict[str, Any]) -> Record:
        arrays = {name: array(name, about) for name, about in entry["arrays"].items()}
        parts = [record(part) for part in entry["parts"]]
        return Record(str(entry["kind"]), dict(entry["fields"]), arrays, parts, str(source))

    try:
        top = record(json.loads(bytes(header)))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise damaged(source, "its header makes no sense") from None
    if verify and len(data) > VERIFIED_SIZE:
        note_verified(whole)
    return top


def _aligned(size: int) -> int:
    return -(-size // _ALIGNMENT) * _ALIGNMENT
