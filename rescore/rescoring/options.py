"""The options of the steps. Each is a keyword of the public functions, and a flag."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from rescore.base.common_options import common
from rescore.base.errors import UsageError
from rescore.base.options import option, refuse_empty
from rescore.core.weights import Weights
from rescore.formats.hotwords import Phrases, PhrasesById
from rescore.formats.registry import format_names
from rescore.formats.transcripts.subtitles import subtitle_format
from rescore.io.source import PathLike
from rescore.lm.model import Model

NBEST = 100

InputNames: TypeAlias = PathLike | Iterable[Any]
"""Files, lists or emissions in memory by id, or what a step yields."""
ModelNames: TypeAlias = Model | PathLike | Sequence[Model | PathLike] | None
References: TypeAlias = PathLike | Mapping[str, str]
TokenNames: TypeAlias = PathLike | Sequence[str] | Mapping[str, int]


@dataclass(frozen=True)
class CtcOptions:
    tokens: TokenNames | None = option(
        None,
        "A CTC network's vocab.json, tokens.txt, SentencePiece model or model folder.",
        metavar="FILE",
    )
    blank: str | int | None = option(
        None, "Or first, last or its column.  [default: inferred]", metavar="TOKEN"
    )
    word_delimiter: str | None = option(
        None,
        "Or ▁, Ġ, ##, @@, </w>, or none if each token is a word.  [default: inferred]",
        metavar="TOKEN",
    )
    search_beam: float | None = option(
        None, "Drop hypotheses this far behind the best.  [default: up to 10]", metavar="NATS"
    )
    beam_size: int | None = option(
        None,
        "Keep at most so many hypotheses.  [default: 64, or 256 for a model of pieces]",
        metavar="N",
    )


@dataclass(frozen=True)
class CutOptions:
    nbest: int | None = option(
        None, "Take only the N best distinct word sequences of each input.", least=1, metavar="N"
    )


@dataclass(frozen=True)
class WeightOptions:
    lm_weight: float | None = option(
        None,
        "A path costs acoustic + W·(graph + lm + P·words).  [default: stated or inferred]",
        metavar="W",
    )
    word_penalty: float | None = option(None, "[default: the input's own]", metavar="P")
    column_weight: Mapping[str, float] | None = option(
        None, "A factor for one score column.", multiple=True, metavar="NAME=X"
    )
    weights: Weights | PathLike | None = option(
        None, "Weights from `rescore tune`. Other flags override them.", metavar="FILE"
    )

    def chosen(self) -> Weights:
        weights = self.weights or Weights()
        if not isinstance(weights, Weights):
            weights = Weights.load(weights)
        return Weights(
            lm_weight=weights.lm_weight if self.lm_weight is None else self.lm_weight,
            word_penalty=weights.word_penalty if self.word_penalty is None else self.word_penalty,
            columns={**weights.columns, **(self.column_weight or {})},
            mbr_scale=weights.mbr_scale,
            tuning=weights.tuning,
        )


@dataclass(frozen=True)
class SearchedModelOptions:
    """Those of `ScoreSettings` that a CTC search takes too."""

    hotwords: Phrases | None = option(
        None, "A glossary: a term on each line, a table, or a JSON list.", metavar="FILE"
    )
    hotwords_by_id: PhrasesById | None = option(
        None, "On each line an utterance id and its phrases, parted by tabs.", metavar="FILE"
    )
    case: str = common("case")
    lm_normalise: str | Sequence[str] = common("lm_normalise")
    tokenizer: PathLike | None = common("tokenizer")

    @property
    def has_hotwords(self) -> bool:
        return self.hotwords is not None or self.hotwords_by_id is not None


@dataclass(frozen=True)
class ScoreSettings(SearchedModelOptions):
    plain: bool = option(
        False,
        "The bare formula on the words as they stand: no inferred spelling, columns or weights.",
    )
    old_lm: Model | PathLike | None = option(
        None, "The model to take out of the graph cost.", metavar="MODEL"
    )
    add_lm: bool = option(False, "Keep the input's own LM scores as well.")
    unk_spelling: bool = option(
        False, "Price unknown words by their letters, even with --plain or --weights."
    )
    join_pieces: bool | None = option(
        None,
        "Join the input's subword pieces into words.  [default: if a model takes words]",
        flags="--join-pieces/--keep-pieces",
    )
    max_arcs: int = common("max_arcs")
    nbest: int = NBEST
    """The paths of a lattice that a model gets to see if it cannot merge them."""
    weights: object = None
    words: PathLike | None = None
    encoding: str | None = None
    jobs: int | None = None


@dataclass(frozen=True)
class DecideSettings:
    mbr: bool = option(False, "Choose the words with the fewest expected errors.")
    posterior_scale: float | None = option(
        None,
        "For --mbr, --ctm and --beam.  [default: as tuned, or 1/W, at most 1]",
        above=0,
        metavar="X",
    )
    beam: float | None = option(
        None,
        "Prune what is further than this from the best path, in Kaldi's units: totals / W.",
        least=0,
        metavar="B",
    )
    times: bool = False


@dataclass(frozen=True)
class WriteSettings:
    best: PathLike | None = option(
        None, "Write the best words: Kaldi text, .trn, .mlf, .srt or .vtt.", metavar="HYP"
    )
    output: PathLike | None = option(
        None, "Write the rescored lattices or lists.", flags="-o --output", metavar="OUTPUT"
    )
    output_format: str | None = option(
        None,
        lambda: f"{', '.join(format_names(written=True))}.  [default: by name, or the input's]",
        flags="--to --output-format",
        metavar="FORMAT",
    )
    keep: int | None = option(None, "Write only the N best after rescoring.", least=1, metavar="N")
    ctm: PathLike | None = option(
        None, "Write the best words' times and confidences.", metavar="FILE"
    )
    rankings: bool = option(True)
    """False leaves them out of the result, so that memory does not grow with the input."""

    def __post_init__(self) -> None:
        idle = {"--keep": self.keep and not self.holds_rankings, "--to": self.output_format}
        for flag, given in idle.items():
            if given and not self.output:
                raise UsageError(f"{flag} has nothing to act on", "Name an output with -o.")

    @property
    def needs_times(self) -> bool:
        return bool(self.ctm or subtitle_format(self.best))

    @property
    def holds_rankings(self) -> bool:
        return self.rankings and not self.best


def as_list(models: ModelNames) -> list[Model | PathLike]:
    listed = [models] if isinstance(models, Model | str | os.PathLike) else list(models or ())
    for model in listed:
        refuse_empty(lm=model)
    return listed
