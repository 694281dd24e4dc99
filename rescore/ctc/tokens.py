"""What each column of the emissions adds to the text: a tokeniser's conventions, in one place."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rescore.base.arrays import I32
from rescore.base.errors import RescoreError, UsageError, counted, log, quoted
from rescore.core.emissions import TokenList
from rescore.ctc.frames import JUDGED_FRAMES, as_frames, kind_of, likeliest_column
from rescore.text.characters import is_unspaced

NO_DELIMITER = "none"
_BLANK = re.compile(r"|[<\[](blk|blank|ctc_blank|ctc|pad|eps|epsilon|b)[>\]]", re.IGNORECASE)
_SPECIAL = re.compile(r"|(?!</w>)<.+>|\[.+\]|#\d+|▁?⁇▁?")
_BYTE = re.compile(r"<0x([0-9A-F]{2})>")
_DELIMITERS = (" ", "<space>", "<SPACE>", "|")
_BETWEEN = "between words"

# Byte-level BPE writes each byte as a printable character. These tables lead back to the bytes.
_MOVED = [*range(33), *range(127, 161), 173]
_GPT2_BYTES = {0x100 + place: byte for place, byte in enumerate(_MOVED)}
_STABLE = [point for point in range(0x100, 0x1A7) if unicodedata.is_normalized("NFKC", chr(point))]
_ICEFALL_BYTES = dict(zip([*_STABLE, ord("▁")], [*range(32), *range(127, 256), 32], strict=True))


def _from_bytes(table: dict[int, int], name: str) -> str:
    """A part of a character is kept as Python keeps undecodable bytes."""
    return name.translate(table).encode("latin-1", "replace").decode(errors="surrogateescape")


_MARKS: dict[str, tuple[str, Callable[[str], str]]] = {
    "▁": ("▁", lambda name: name.replace("▁", " ")),
    "Ġ": ("^Ġ.", partial(_from_bytes, _GPT2_BYTES)),
    "##": ("^##.", lambda name: name[2:] if re.match("##.", name) else " " + name),
    "@@": ("@@$", lambda name: name[:-2] if name.endswith("@@") else name + " "),
    "</w>": ("</w>$", lambda name: name.replace("</w>", " ")),
}
"""For each way to mark pieces: the pattern of a token that shows it, and a token's text."""


@dataclass(frozen=True, init=False, eq=False)
class Tokens:
    listed: TokenList
    texts: list[str]
    """Each token's characters, with a space wherever a word ends."""
    boundaries: str
    """How words are separated, in words for the user."""
    case: str | None
    """The one case that the tokens have, if so."""
    has_marks: bool
    """They write digits, or punctuation other than an apostrophe."""
    has_bytes: bool
    is_decomposed: bool
    """Accents, or the jamo of Korean syllables, are tokens of their own."""
    may_lack_spaces: bool
    """The script has no spaces, and the user has not said how words are separated. Networks for
    such scripts often list a delimiter that they never write."""
    parts_characters: bool
    """Chinese and Japanese characters may get spaces that no delimiter stands for."""
    _blank: int | str | None
    """Its column, `first` or `last`, or None if only the numbers can tell."""
    _is_blank_given: bool
    _numbers: I32

    def __init__(
        self, listed: TokenList, blank: str | int | None = None, word_delimiter: str | None = None
    ) -> None:
        plain = [name for name in listed.names if not _SPECIAL.fullmatch(name)]
        if not plain or re.search("[\ud800-\udfff]", "".join(plain)):
            cause = "a token is not valid Unicode" if plain else "no token writes a letter"
            raise RescoreError(cause, "Check the tokens.", file=listed.file)
        unspaced = 2 * sum(is_unspaced(name[-1]) for name in plain) >= len(plain)
        boundaries, text_of = _word_rule(listed, plain, word_delimiter, unspaced)
        texts = [re.sub(r"[\t-\r]", " ", text_of(name)) for name in listed.names]
        if isinstance(column := _declared_blank(listed, blank), int):
            texts[column] = ""
        letters = "".join(texts)
        lower, upper = letters == letters.lower(), letters == letters.upper()
        vars(self).update(
            listed=listed,
            texts=texts,
            boundaries=boundaries,
            case=None if lower == upper else "lower" if lower else "upper",
            has_marks=any(unicodedata.category(it)[0] in "NPS" for it in set(letters) - {"'"}),
            has_bytes=bool(re.search("[\udc80-\udcff]", letters)),
            is_decomposed=bool(re.search("[\u0300-\u036f\u1100-\u11ff]", letters))
            and all(map(partial(unicodedata.is_normalized, "NFD"), letters)),
            may_lack_spaces=unspaced and not word_delimiter,
            parts_characters=not (word_delimiter or boundaries.endswith(_BETWEEN)),
            _blank=column,
            _is_blank_given=blank is not None,
            _numbers=np.array([n if text else -1 for n, text in enumerate(texts)], np.int32),
        )

    @property
    def are_pieces(self) -> bool:
        """Whether most tokens have several characters."""
        return 2 * sum(len(text.strip()) > 1 for text in self.texts) > len(self.texts)

    def __str__(self) -> str:
        blank = "inferred in each call" if self._blank is None else f"in column {self._blank}"
        return f"{counted(len(self.texts), 'token')}, {self.boundaries}, the blank {blank}"

    def columns(self, arrays: Sequence[NDArray[Any]], *, final: bool = True) -> tuple[I32, int]:
        """Each column's token, or −1 if it writes nothing, and the blank's column.

        A blank that is not declared is the likeliest in `arrays`, which have one width. Unless
        they are `final`, more frames may follow, so their numbers are no reason to refuse them.
        """
        count, width, blank = len(self.texts), arrays[0].shape[1], self._blank
        named = blank if isinstance(blank, int) else None
        edges = [0] if blank == "first" else [width - 1] if blank == "last" else [width - 1, 0]
        if width == count + 1 and named is None:
            column = likeliest_column(arrays, edges)
            return np.insert(self._numbers, column, -1), column
        # NeMo adds a column for the blank, even to tokens that have a <pad>.
        may_be_added = width == count + 1 and not self._is_blank_given
        if may_be_added and (not final or likeliest_column(arrays, [count, named or 0]) == count):
            return np.insert(self._numbers, count, -1), count
        # Tokenisers and Kaldi's lists go on with symbols that the network has no output for.
        if width > count or (self._numbers[width:] >= 0).any() or (named or 0) >= width:
            raise self._width_error(arrays[0].shape)
        numbers = self._numbers[:width].copy()
        if named is None:
            silent = [] if blank else np.flatnonzero(numbers < 0).tolist()
            written = [it for it in edges if not blank and re.search(r"[^\W_]|^ $", self.texts[it])]
            others = [it for it in edges if not (silent and it in written)]
            named = likeliest_column(arrays, silent + others)
            if named in written and final:
                raise RescoreError(
                    f"none of the {count} tokens is a blank, and the array has no column more",
                    "Name the blank with --blank.",
                )
        numbers[named] = -1
        return numbers, named

    def settled(self, arrays: Iterable[Any], *, say: bool = False) -> I32 | None:
        """`columns` for many utterances, from their first frames. Bad arrays are passed over."""
        sample: list[NDArray[Any]] = []
        for array in arrays:
            with suppress(RescoreError):
                frames = as_frames(array)[: JUDGED_FRAMES - sum(map(len, sample))]
                if len(frames) and frames.shape[1] == (sample or [frames])[0].shape[1]:
                    self.columns([frames], final=False)
                    sample.append(frames)
            if sum(map(len, sample)) == JUDGED_FRAMES:
                break
        try:
            columns, blank = self.columns(sample or [np.empty((0, 0))])
        except RescoreError:
            return None  # each utterance then gets its own error
        if say:
            kind, width = kind_of(sample[0]), counted(len(columns), "token")
            log.info(
                "emissions: %s of %s, %s, the blank in column %d",
                kind,
                width,
                self.boundaries,
                blank,
            )
        return columns

    def _width_error(self, shape: tuple[int, ...]) -> RescoreError:
        count = len(self.texts)
        cause = f"the array is {shape[0]} × {shape[1]}, but there are {counted(count, 'token')}"
        if self._numbers.max() < shape[0] <= count + 1:
            remedy = "Give frames × tokens, as in array.T."
            return RescoreError(f"{cause}, so it seems to be transposed", remedy)
        return RescoreError(
            f"{cause} in {self.listed.file or 'the list'}",
            "Give the tokens of the network that wrote it: its width must be their number, or "
            "one more for an unlisted blank.",
        )


def _declared_blank(listed: TokenList, blank: str | int | None) -> int | str | None:
    names = listed.names
    if blank is None:
        found = (place for place, name in enumerate(names) if _BLANK.fullmatch(name))
        return names.index(listed.blank) if listed.blank in names else next(found, None)
    if blank in ("first", "last"):
        return blank
    if blank in names:
        return names.index(blank)
    if str(blank).isdecimal() and int(blank) <= len(names):
        return {0: "first", len(names): "last"}.get(int(blank), int(blank))  # may be unlisted
    raise UsageError(
        f"the blank {quoted(str(blank))} is not among the {len(names)} tokens",
        "Give first, last, a token or the number of its column.",
        file=listed.file,
    )


def _word_rule(
    listed: TokenList, plain: list[str], delimiter: str | None, unspaced: bool
) -> tuple[str, Callable[[str], str]]:
    """How words are separated, for the user, and a function from a token to its text."""
    names, letters = listed.names, set("".join(plain))
    shown = {it: len(re.findall(_MARKS[it][0], "\n".join(plain), re.MULTILINE)) for it in _MARKS}
    shown["Ġ"] += letters.issuperset(map(chr, _GPT2_BYTES)) and not shown["▁"]
    marks = sorted(filter(shown.get, shown), key=lambda mark: -shown[mark])
    stated = [it for it in (listed.word_delimiter, *marks, *_DELIMITERS) if it in names + marks]
    chosen = delimiter or next(iter(stated), NO_DELIMITER if unspaced else "")
    if not chosen:
        raise UsageError(
            "the tokens show no way to separate words: no |, space, ▁ or ##",
            "Name the token between words with --word-delimiter, or give "
            f"--word-delimiter {NO_DELIMITER} if each token is a word.",
            file=listed.file,
        )
    if chosen != NO_DELIMITER and not any(chosen in name for name in names):
        raise UsageError(
            f"no token holds the word delimiter {quoted(chosen)}",
            f"Give a token, {', '.join(_MARKS)} or {NO_DELIMITER}.",
            file=listed.file,
        )
    # Only icefall has nothing but its stand-ins for bytes, and among them letters such as ƌ.
    beyond = {ord(it) for it in letters if not it.isascii()}
    in_bytes = beyond <= _ICEFALL_BYTES.keys() and not beyond.isdisjoint(range(0x180, 0x1A7))

    def text_of(name: str) -> str:
        if name == chosen != NO_DELIMITER:
            return " "
        if chosen == NO_DELIMITER and name in (*_DELIMITERS, "▁"):
            return " "
        if byte := _BYTE.fullmatch(name):
            return _from_bytes({}, chr(int(byte[1], 16)))
        if _SPECIAL.fullmatch(name):
            return ""
        if chosen not in _MARKS:
            return name + " " if chosen == NO_DELIMITER else name.replace(chosen, " ")
        # Beside pieces, a Chinese character has no mark of its own to end a word.
        if len(name) == 1 and unicodedata.name(name, "").startswith("CJK UNIFIED"):
            return f" {name} "
        return _from_bytes(_ICEFALL_BYTES, name) if in_bytes else _MARKS[chosen][1](name)

    if chosen in _MARKS:
        return f"pieces{' of bytes' * (in_bytes or chosen == 'Ġ')} marked with {chosen}", text_of
    return "a word each" if chosen == NO_DELIMITER else f"{quoted(chosen)} {_BETWEEN}", text_of
