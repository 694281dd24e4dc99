"""How score columns add up to one total."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from rescore.base.errors import UsageError
from rescore.core.columns import ACOUSTIC, WORD_COUNT, model_columns, under_lm_weight
from rescore.io.json_text import read_json
from rescore.io.output import open_output
from rescore.io.source import PathLike, Source

FORMAT = "asr-rescore weights"
VERSION = 2


@dataclass(frozen=True)
class Weights:
    """A path costs `acoustic + lm_weight·(graph + lm + word_penalty·words)`, in nats.

    `columns` gives a column a further factor of its own. What is None or absent is taken from
    the input. `mbr_scale` is the posterior scale that `tune` found for Bayes risk, and `tuning`
    says how it found the weights.
    """

    lm_weight: float | None = None
    word_penalty: float | None = None
    columns: Mapping[str, float] = field(default_factory=dict)
    mbr_scale: float | None = field(default=None, kw_only=True)
    tuning: Mapping[str, Any] = field(default_factory=dict, compare=False, kw_only=True)
    assumed: bool = field(default=False, compare=False, kw_only=True, repr=False)
    """`lm_weight` is only a format's convention, so an utterance's scores may show a better one."""
    by_utterance: bool = field(default=False, compare=False, kw_only=True, repr=False)
    """`lm_weight` is one utterance's own, and the next will have another."""

    def __post_init__(self) -> None:
        given = {"lm_weight": self.lm_weight or 0, "word_penalty": self.word_penalty or 0}
        for name, value in (*given.items(), *self.columns.items()):
            if (
                isinstance(value, bool)
                or not isinstance(value, int | float)
                or not abs(value) < 1e30
            ):
                raise UsageError(f"{name} is {value!r}", "Give a finite number.")
        if self.mbr_scale is not None and not 0 < self.mbr_scale < 1e30:
            raise UsageError(f"mbr_scale is {self.mbr_scale!r}", "Give a number above 0.")

    @property
    def states_lm_weight(self) -> bool:
        return self.lm_weight is not None and not self.assumed

    def changed(self, **fields: Any) -> "Weights":
        """As `dataclasses.replace` without its checks, which would count for a single list."""
        other = object.__new__(Weights)
        object.__setattr__(other, "__dict__", self.__dict__ | fields)
        return other

    @property
    def lm_scale(self) -> float:
        """`lm_weight`, or 1 where nothing gave one."""
        return 1.0 if self.lm_weight is None else self.lm_weight

    @property
    def word_cost(self) -> float:
        """`word_penalty`, or 0 where nothing gave one."""
        return 0.0 if self.word_penalty is None else self.word_penalty

    @property
    def posterior_scale(self) -> float:
        """What turns totals into log-posteriors. By default Kaldi's 1 / LM weight, at most 1."""
        return self.mbr_scale or 1 / max(1.0, abs(self.lm_scale))

    def over(self, others: "Weights") -> "Weights":
        """These weights, completed by `others`."""
        return self.changed(
            lm_weight=others.lm_scale if self.lm_weight is None else self.lm_weight,
            word_penalty=others.word_cost if self.word_penalty is None else self.word_penalty,
            columns={**others.columns, **self.columns},
            mbr_scale=self.mbr_scale or others.mbr_scale,
            tuning={},
            assumed=self.lm_weight is None and not others.states_lm_weight,
            by_utterance=(others if self.lm_weight is None else self).by_utterance,
        )

    def factors(self, names: Iterable[str]) -> dict[str, float]:
        """Each column's own factor: by default 1, which several models divide equally."""
        names = list(names)
        models = model_columns(names)
        return {it: self.columns.get(it, 1 / len(models) if it in models else 1.0) for it in names}

    def multipliers(self, names: Iterable[str]) -> dict[str, float]:
        """What each column, and then WORD_COUNT, is multiplied by in a path's total."""
        factors, scale = self.factors(names), self.lm_scale
        for name in under_lm_weight(factors):
            factors[name] *= scale
        factors[WORD_COUNT] = -scale * self.word_cost
        return factors

    def to_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": VERSION,
            "lm_weight": self.lm_weight,
            "word_penalty": self.word_penalty,
            "columns": dict(self.columns),
            **({"posterior_scale": self.mbr_scale} if self.mbr_scale else {}),
            "tuning": dict(self.tuning),
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        columns, tuning = dict(data.get("columns", {})), dict(data.get("tuning", {}))
        if "summed" in columns:  # a column in which 0.2.0 turned means into sums
            columns[ACOUSTIC], tuning["sums"] = columns.pop("summed"), True
        weights = data["lm_weight"], data["word_penalty"], columns
        return cls(*weights, mbr_scale=data.get("posterior_scale"), tuning=tuning)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` or `rescore tune` wrote."""
        source, remedy = Source(path), "Give a file that `rescore tune` wrote."
        data = read_json(source, remedy)
        if not isinstance(data, dict) or data.get("format") != FORMAT:
            raise source.error("this is not a weights file", remedy)
        if (version := data.get("version")) not in range(1, VERSION + 1):
            cause = f"the file has version {version!r}, and this release reads up to {VERSION}"
            raise source.error(cause, "Upgrade asr-rescore.")
        try:
            return cls.from_json(data)
        except (KeyError, TypeError, ValueError, OverflowError, UsageError):
            raise source.error("a weight is missing or is not a number", remedy) from None

    def save(self, path: PathLike) -> None:
        with open_output(path) as stream:
            stream.write(json.dumps(self.to_json(), indent=2, ensure_ascii=False).encode() + b"\n")

    def __str__(self) -> str:
        parts = {"LM weight": self.lm_weight, "word penalty": self.word_penalty}
        parts |= {f"{name} ×": factor for name, factor in self.columns.items() if factor != 1}
        parts["posterior scale"] = self.mbr_scale
        return ", ".join(
            f"{name} {value:.4g}" for name, value in parts.items() if value is not None
        )
