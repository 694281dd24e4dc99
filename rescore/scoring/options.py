"""The options of every command that counts errors."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from rescore.base.errors import UsageError
from rescore.base.options import option
from rescore.formats.hotwords import Phrases, PhrasesById
from rescore.io.source import PathLike

Table: TypeAlias = PathLike | Mapping[str, str]
"""A file with a key at the start of each line, or a mapping."""


@dataclass(frozen=True)
class Normalisation:
    """How both sides are rewritten before errors are counted."""

    normalise: str | Iterable[str] = option(
        (),
        "Respell both sides for scoring. Any of: whisper, leaderboard, whisper-basic, noises, "
        "fillers, nfc, nfkc, apostrophes, turkish-case, ascii-case, case, hyphens, punctuation.",
        flags="--normalise --normalize",
        multiple=True,
        metavar="RULES",
    )
    word_map: Table | None = option(
        None, "Lines of `word replacement...`, for both sides.", metavar="FILE"
    )
    glm: PathLike | None = option(
        None, "NIST's rule file, applied as csrfilt.sh does.", metavar="FILE"
    )
    merge_compounds: bool = option(False, '"white paper" matches "whitepaper", as in kaldialign.')
    cer: bool = option(False, "Score characters, without spaces.")
    mer: bool = option(False, "Score Chinese and Japanese by character, the rest by word.")


@dataclass(frozen=True)
class HotwordLists:
    hotwords: Phrases | None = option(
        None, "Also count the errors on these phrases, one to a line.", metavar="FILE"
    )
    hotwords_by_id: PhrasesById | None = option(
        None, "On each line an utterance id and its phrases, separated by tabs.", metavar="FILE"
    )


@dataclass(frozen=True)
class Resampling:
    resample: str | None = option(
        None,
        "What the bootstrap draws.  [default: speakers, if there are three or more]",
        choices=["utterance", "speaker"],
    )
    resamples: int = option(10_000, "How often it draws.", metavar="N")
    seed: int = option(0, "For the bootstrap.", least=0, metavar="N")

    def __post_init__(self) -> None:
        if not 100 <= self.resamples <= 10_000_000:
            cause = f"the resamples are {self.resamples}"
            raise UsageError(cause, "Give 100 to 10,000,000 resamples.")
