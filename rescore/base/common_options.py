"""Options that many commands have. They stand here so that a light command need not load the
classes of settings that take them over."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from rescore.base.options import option, options_of

MAX_ARCS = 2_000_000


@dataclass(init=False, repr=False, eq=False)
class CommonOptions:
    encoding: str | None = option(
        None, "Code page of text files that are not Unicode.", metavar="NAME"
    )
    jobs: int | None = option(
        None, "Cores to use.  [default: all]", flags="-j --jobs", least=1, metavar="N"
    )
    case: str = option(
        "keep",
        "Change the case of words for look-up in the model only.",
        choices=("keep", "lower", "upper"),
    )
    lm_normalise: str | Sequence[str] = option(
        (),
        "What a model sees, if its file does not say: spoken, case, punctuation, nfkc…",
        flags="--lm-normalise --lm-normalize",
        multiple=True,
        metavar="RULES",
    )
    tokenizer: str | os.PathLike[str] | None = option(
        None,
        "The model sees characters, or the pieces of a SentencePiece or Hugging Face tokeniser.",
        metavar="chars|FILE|hf:NAME",
    )
    max_arcs: int = option(
        MAX_ARCS, "Use a beam for a lattice that would grow beyond this.", least=1, metavar="N"
    )


def common(name: str) -> Any:
    """That option, as a field of another class."""
    declared, _ = options_of(CommonOptions)[name]
    return field(default=declared.default, metadata=declared.metadata)
