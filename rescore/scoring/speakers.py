"""Who spoke each utterance."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from rescore.base.arrays import I32
from rescore.base.errors import RescoreError
from rescore.core.vocabulary import Vocabulary, split_words
from rescore.io.source import PathLike, Source

_PREFIX = re.compile(r"[^-]+(?=-)|[^_]+(?=_)|.*")
_FIELD = re.compile(r"[^-_/@]*")
_FROM_IDS = "each id up to its first - or else _"


class Speakers(NamedTuple):
    names: list[str]
    of_utterance: I32
    origin: str
    """Where they were found, in words."""


def find_speakers(
    keys: list[str],
    utt2spk: PathLike | Mapping[str, str] | None,
    stated: list[str] | None,
    reference: str | None,
    encoding: str | None,
    *,
    whole: bool = False,
) -> Speakers:
    """Speakers from the first that serves: `utt2spk`, an stm, a data folder's utt2spk, the ids.

    Of `whole` recordings, each counts as a speaker of its own.
    """
    if utt2spk is not None:
        given = isinstance(utt2spk, Mapping)
        origin = "the given mapping" if given else str(utt2spk)
        table = utt2spk if isinstance(utt2spk, Mapping) else _read(Source(utt2spk, encoding))
        for key in keys:
            if key not in table:
                raise RescoreError("it has no speaker", "Add one.", file=origin, utterance=key)
        return _numbered([str(table[key]) for key in keys], origin)
    if stated:
        return _numbered(stated, "the stm")
    if reference and (beside := Path(reference).parent / "utt2spk").is_file():
        table = _read(Source(beside, encoding))
        if all(key in table for key in keys):
            return _numbered([table[key] for key in keys], str(beside))
    if whole:
        return _numbered(keys, "the recordings, one each")
    prefixes = [found[0] for found in map(_PREFIX.match, keys) if found]
    return _numbered(prefixes, _FROM_IDS)


def sources_of(keys: list[str], speakers: Speakers) -> Speakers:
    """The groups within which errors depend on each other: as a rule, the speakers.

    sclite's rule finds one speaker in ids that begin with a corpus's name or with a folder, as
    `AMI_ES2004a_0001` does. The first part in which they differ then shows the groups.
    """
    if len(speakers.names) > 1 or speakers.origin != _FROM_IDS:
        return speakers
    ends = zip(min(keys), max(keys), strict=False)
    shared = next((at for at, (low, high) in enumerate(ends) if low != high), len(min(keys)))
    starts = [key[: found.end()] for key in keys if (found := _FIELD.match(key, shared))]
    groups = _numbered(starts, f"ids that begin alike, as with {starts[0]}")
    return groups if len(groups.names) < len(keys) else speakers


def _read(source: Source) -> dict[str, str]:
    table: dict[str, str] = {}
    for number, line in source.lines():
        fields = split_words(line)
        fields = fields if len(fields) == 2 else line.split()  # at a no-break space too
        if len(fields) != 2 or table.setdefault(fields[0], fields[1]) != fields[1]:
            raise source.error(
                "this is not an utterance's one speaker",
                "Give one `utterance speaker` line for each utterance.",
                line=number,
            )
    return table


def _numbered(speakers: list[str], origin: str) -> Speakers:
    names = Vocabulary()
    ids = names.ids(speakers, add=True)
    return Speakers(names.words(), ids, origin)
