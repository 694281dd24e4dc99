"""What the named fields of a hypothesis mean, in JSON, in a table or in a dictionary.

`layout_of` is the one rule. It sees names and no values, so a list means the same however it
arrives, and whatever came before it.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from rescore.base.arrays import F64, I64
from rescore.base.errors import RescoreError, quoted
from rescore.core.columns import (
    ACOUSTIC,
    DROPPED,
    GRAPH,
    LM,
    stored_column,
    under_lm_weight,
)
from rescore.core.weights import Weights
from rescore.text.characters import characters_apart

SAMPLE_ROWS = 2000
"""So many first rows show which fields there are, and which of them hold numbers."""
LARGEST_SCORE = 1e100

# The earlier name wins: beside `utt_id`, `id` numbers hypotheses, and beside `pred_text`, `text`
# is the reference.
ID_NAMES = (
    *("utterance_id", "utt_id", "uttid", "utt", "cut_id", "segment_id", "seg_id", "sample_id"),
    *("utterance", "key", "id", "uid", "audio_id", "file_id", "recording_id", "audio_filepath"),
    *("audio_path", "audio_file", "audio", "wav", "file_name", "filename", "file", "path", "name"),
)
TEXT_NAMES = (
    *("pred_text", "hyp_text", "hypothesis", "hyp", "prediction", "pred", "text", "transcript"),
    *("transcription", "sentence", "words"),
)
WEIGHTED_TOTAL = "weighted_total"
LM_WEIGHT = "lm_weight"
WORD_PENALTY = "word_penalty"
_WRITTEN = LM_WEIGHT, WORD_PENALTY
_PARTS = {
    **dict.fromkeys(("acoustic", "am", "ac", "asr"), ACOUSTIC),
    **dict.fromkeys(("lm", "language", "language_model"), LM),
    "graph": GRAPH,
}
_MEASURE = r"(scores?|log_?p|log_?probs?|log_?probability|log_?likelihood|log_?like?|costs?|nll)"
_PART = re.compile(rf"(?:{_MEASURE}_)?(?P<part>.+?)(?:_?{_MEASURE})?")
_SUM = re.compile(rf"total|loss|((total|tot|sum|final|combined|beam|hyp)_)?{_MEASURE}")
_MEAN = re.compile(rf"(avg|average|mean|norm|normali[sz]ed|sequences?)_{_MEASURE}")
"""transformers' `sequences_scores` are divided by length, as Whisper's `avg_logprob` is."""
_CONFIDENCE = re.compile(r"conf(idence)?|prob(ability)?")
_SCORE_LIKE = re.compile(
    rf"{_MEASURE}|(^|_)(lm\d*|ctc|att|attention|decoder|pronunciation|loss)($|_)"
)
_COST = re.compile(r"(^|_)(costs?|nll|loss)($|_)")
_NO_SCORE = re.compile(
    r"|unnamed:.*|[ijkn]|beam|hyp|n_?best|position|order|temperature|compression_ratio"
    r"|(.*_)?(rank|index|idx|id|no|nr|num|number|count|len|length|size|start|begin|end|time|offset"
    r"|seek|duration|dur|wer|cer|errors|edits|speaker|spk|channel|rate|ref|reference|weight|scale)"
    r"|(num|n)_.*|nwords|words|tokens|frames|no_speech_prob"
)
_TOKENS_PER_WORD, _TOKENS_PER_SENTENCE = 1.15, 2
"""Whisper's, roughly, with its full stop and its end of text."""


class Term(NamedTuple):
    """A field times `factor` is added to `column`. Most columns have just one term."""

    field: str
    column: str
    factor: float = 1.0


_PYCTCDECODE = Term("logit_score", ACOUSTIC), Term("lm_score", LM), Term("logit_score", LM, -1.0)
"""Its `lm_score` is the total, with the LM's weight and bonus in it."""
_CTC_WEIGHTS = Weights(0.25, 0.0)
"""What is assumed to be in it: those that our own CTC search starts from."""
_ROUNDING = 0.02
"""In nats: how far a total may be from the sum of its parts, as they are printed."""


@dataclass(frozen=True)
class Layout:
    """The meaning of a hypothesis's fields. Those that are not `spent` are the user's own."""

    text: str
    terms: tuple[Term, ...]
    spent: frozenset[str]
    """The text, the scores, and the fields that a writer makes afresh."""
    weight_fields: tuple[str, ...] = ()
    """The fields that state the list's default weights."""
    in_total: tuple[str, ...] = ()
    """The scores that a total, which serves as `acoustic`, may already include."""
    are_means: bool = False
    """`acoustic` comes as a mean over tokens: multiply a list's by `token_count` of its best."""
    unused: tuple[str, ...] = ()
    """The numbers that are not scores."""
    list_weights: tuple[str, ...] = ()
    """The `weight_fields` that each list has for itself, as in what we write."""
    total: Term | None = None
    """A total beside `acoustic` and an LM's score. It is no column, but shows their weights."""

    @cached_property
    def signs(self) -> dict[str, float]:
        """Each score field once, with -1 if lower is better in it."""
        signs: dict[str, float] = {}
        for term in self.terms:
            signs.setdefault(term.field, term.factor)
        return signs

    @cached_property
    def needed(self) -> dict[str, float]:
        """`signs` for all the fields in which each hypothesis must have a number."""
        return self.signs | dict.fromkeys(self.list_weights, 1.0)

    @cached_property
    def numbers(self) -> list[str]:
        """The fields that are read from each hypothesis."""
        return [*self.needed, *([self.total.field] if self.total else [])]

    @property
    def states_weights(self) -> bool:
        """Whether the list says by which weights it is ranked."""
        return LM_WEIGHT in self.weight_fields or _PYCTCDECODE[-1] in self.terms

    def weights(self, first: Mapping[str, Any]) -> Weights:
        """The default weights of lists whose first hypothesis is `first`."""
        if not self.weight_fields:
            return self._usual_weights
        stated = {name: as_number(first.get(name)) for name in self.weight_fields}
        for name, weight in stated.items():
            if not abs(weight) < 1e30:
                remedy = "Give a finite number, or leave that field out."
                raise RescoreError(f"the first hypothesis has no usable {quoted(name)}", remedy)
        names = {column: weight_name(column) for _, column, _ in self.terms}
        columns = {column: stated[name] for column, name in names.items() if name in stated}
        columns = {**self._usual_weights.columns, **columns}
        weights = stated.get(LM_WEIGHT, 1.0), stated.get(WORD_PENALTY, 0.0), columns
        return Weights(*weights, assumed=not self.states_weights)

    @cached_property
    def _usual_weights(self) -> Weights:
        in_total = (c for name, c, _ in self.terms if name in self.in_total and name == c)
        unused = {name: 0.0 for name in in_total if not is_main_column(name)}
        return Weights(1.0, 0.0, unused, assumed=not self.states_weights)

    def implied(self, scores: Mapping[str, F64], total: F64 | None, words: I64) -> Weights | None:
        """`NbestLists.implied`, for hypotheses with the columns `scores`."""
        if self.weight_fields:
            return None
        if _PYCTCDECODE[-1] in self.terms:
            return _CTC_WEIGHTS
        if self.total is None or total is None:
            return Weights(0.0, 0.0) if self.in_total and under_lm_weight(scores) else None
        parts = np.column_stack([sum(scores[name] for name in under_lm_weight(scores)), -words])
        rest = self.total.factor * total - scores[ACOUSTIC]
        rows = np.flatnonzero(np.isfinite(rest) & (abs(total) < LARGEST_SCORE))
        for _ in range(2 if len(rows) else 0):
            found = np.linalg.lstsq(parts[rows], rest[rows])[0]
            misses = abs(parts[rows] @ found - rest[rows])
            weight, penalty = found.round(4).tolist()
            if weight > 0 and misses.max() < _ROUNDING:
                return Weights(weight, round(penalty / weight, 3) + 0.0)
            # A few odd totals are not to change the weights of the lists around them.
            rows = rows[misses.argsort()[: len(rows) - len(rows) // 10]]
        return None

    def own_fields(self, hypothesis: Mapping[str, Any]) -> dict[str, Any]:
        if self.spent.issuperset(hypothesis):  # the usual case, and quicker
            return {}
        return {name: value for name, value in hypothesis.items() if name not in self.spent}

    def notice(self) -> str:
        """What was chosen, if there was a choice."""
        columns = [term.column for term in self.terms]
        is_plain = len(columns) == 1 or all(map(is_main_column, self.signs))
        if is_plain and not (self.unused or self.are_means or -1 in self.signs.values()):
            return ""
        roles = [
            quoted(name) + " negated" * (factor < 0) + f" as {column}" * (name != column)
            for name, column, factor in self.terms
        ]
        notice = f"scores: {', '.join(roles) or 'none'}"
        notice += "; means are multiplied by length" * self.are_means
        return notice + (f"; not scores: {_listed(self.unused)}" if self.unused else "")

    def warnings(self, sample: Mapping[str, Sequence[float]]) -> list[str]:
        """What may be misread. `sample` has some values of each score field."""
        warnings = [] if self.terms else ["no field is a score, so only a list's order counts"]
        if self.in_total and not self.weight_fields:
            warnings.append(
                f"{quoted(self.terms[0].field)} is taken to include {_listed(self.in_total)}, "
                "which by default add nothing more. If it does not, name it 'acoustic'."
            )
        for name, sign in self.signs.items():
            lowest = min(sample[name], default=0)
            are_shares = len(self.terms) == 1 and max(sample[name], default=0) <= 1
            is_vosks = name == "confidence" and lowest > 1  # a log-likelihood
            is_declared = name in (ACOUSTIC, GRAPH) or weight_name(name) in self.weight_fields
            if lowest > 0 and sign > 0 and not (is_vosks or is_declared or are_shares):
                warnings.append(
                    f"{quoted(name)} is above 0, but is taken as a log-probability, where higher "
                    "is better. If it is a cost, end its name in '_cost'; if it is a probability, "
                    "give its logarithm."
                )
        return warnings


@lru_cache(256)
def layout_of(
    names: tuple[str, ...], numbers: tuple[str, ...], weighted: frozenset[str] = frozenset()
) -> Layout:
    """The layout of hypotheses with the fields `names`, of which `numbers` hold numbers.

    `weighted` are the columns to which the user gave a weight.
    """
    fields = [str(name) for name in names if isinstance(name, str)]
    text = text_name([name for name in fields if name not in numbers])
    text = text or required_name(fields, TEXT_NAMES)
    # `dropped` is our own column only where we wrote its weight.
    fields = [DROPPED if n == DROPPED and weight_name(DROPPED) in fields else n for n in fields]
    settings = {LM_WEIGHT, WORD_PENALTY, *map(weight_name, fields)}
    weight_fields = tuple(name for name in fields if name in settings)
    fields = [name for name in fields if name not in (text, WEIGHTED_TOTAL, *weight_fields)]
    numeric = [name for name in fields if name in numbers]

    stated = [name for name in fields if weight_name(name) in weight_fields]
    chosen = [n for n in fields if n in stated or (n in weighted and n in numbers)]
    chosen = [name for name in chosen if not is_main_column(name)]
    free = [name for name in fields if name not in chosen]
    terms: list[Term] = []
    if {"logit_score", "lm_score"} <= set(free) and not {ACOUSTIC, LM} & set(free):
        terms += _PYCTCDECODE
        free = [name for name in free if name not in ("logit_score", "lm_score")]
    # A field that is named as a score but is unreadable is an error, not an absent score.
    score_like = _matching(_SCORE_LIKE.search, free)
    named = [name for name in free if name in (*numbers, *score_like) or is_main_column(name)]
    columns = {} if terms else _known_parts(named)
    rest = [name for name in free if name in numbers and name not in columns]
    totals = [n for kind in (_SUM, _MEAN, _CONFIDENCE) for n in _matching(kind.fullmatch, rest)]
    rest = [name for name in rest if name not in totals and not _NO_SCORE.fullmatch(name_key(name))]
    others = [name for name in rest if name in score_like]

    total, in_total = None, []
    if not terms and ACOUSTIC not in columns.values():
        if totals:
            total, in_total = totals[0], [*columns, *others]
        elif others:
            total = others.pop() if len(others) == 1 and not chosen else None
        elif not stated:
            total = _unnamed_total(rest, free, needed=not chosen)
    columns = {total: ACOUSTIC, **columns} if total else columns
    columns |= {name: name for name in fields if name in others or name in chosen}
    # What we write has its weight beside it, and is a log-probability whatever its name.
    costs = [name for name in _matching(_COST.search, columns) if name not in stated]
    terms += [Term(n, column, -1.0 if n in costs else 1.0) for n, column in columns.items()]
    spent = frozenset([text, WEIGHTED_TOTAL, *weight_fields, *(term.field for term in terms)])
    return Layout(
        text,
        tuple(terms),
        spent,
        weight_fields,
        tuple(in_total),
        are_means=bool(total and _MEAN.fullmatch(name_key(total))),
        unused=tuple(name for name in numeric if name not in spent),
        list_weights=_WRITTEN if set(_WRITTEN) <= set(numbers) else (),
        total=None if total or weight_fields else _total_beside(totals, columns),
    )


def _total_beside(totals: list[str], columns: Mapping[str, str]) -> Term | None:
    sums = _matching(_SUM.fullmatch, totals)
    if not (sums and ACOUSTIC in columns.values() and under_lm_weight(columns.values())):
        return None
    return Term(sums[0], "", -1.0 if _COST.search(name_key(sums[0])) else 1.0)


def _known_parts(names: Sequence[str]) -> dict[str, str]:
    """The fields that name the acoustic, graph or LM score. The column's own name wins."""
    fields: dict[str, str] = {stored_column(name): name for name in names if is_main_column(name)}
    for name in names:
        found = _PART.fullmatch(name_key(name))
        column = _PARTS.get(found["part"]) if found else None
        if column and column not in fields:
            fields[column] = name
        elif column and fields[column] != column:
            raise RescoreError(
                f"both {quoted(fields[column])} and {quoted(name)} may be the {column} score",
                f"Name one of them '{column}'.",
            )
    return {name: column for column, name in fields.items()}


def _unnamed_total(numbers: list[str], names: list[str], *, needed: bool) -> str | None:
    """Where no number is named as a score: an unreadable total, or else the only number."""
    unreadable = _matching(_SUM.fullmatch, names) + _matching(_MEAN.fullmatch, names)
    if unreadable or len(numbers) == 1:
        return (unreadable or numbers)[0]
    if numbers and needed:
        raise RescoreError(
            f"any of {_listed(numbers)} may be the score",
            "Name the right one 'score', or give each score a weight with --column-weight.",
        )
    return None


def layout_of_records(records: Sequence[Mapping[str, Any]], weighted: frozenset[str]) -> Layout:
    """For hypotheses whose fields may differ. A field holds numbers if it mostly does."""
    names = tuple({name: None for record in records for name in record})
    counts = (sum(is_score_value(name, it.get(name)) for it in records) for name in names)
    numbers = (name for name, count in zip(names, counts, strict=True) if 2 * count > len(records))
    return layout_of(names, tuple(numbers), weighted)


def is_score_value(name: str, value: object) -> bool:
    """Whether `value` is a number. The text "42" is none."""
    if isinstance(value, str) and (name == "text" or name_key(str(name)) in TEXT_NAMES):
        return False
    return not math.isnan(as_number(value))


def as_number(value: Any) -> float:
    """NaN for what is no number. Text such as `-1.5` or `tensor(-1.5)` counts as one."""
    if isinstance(value, str):
        value = value.removeprefix("tensor(").removesuffix(")").partition(", ")[0]
    elif isinstance(value, bool | bytes) or getattr(value, "shape", None):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return LARGEST_SCORE
    except (TypeError, ValueError):
        return math.nan


def token_count(text: str) -> float:
    """About how many tokens a recogniser's mean score for `text` was taken over.

    One count serves a whole list, that of its best hypothesis. The means then have the size of
    sums and keep the recogniser's order, in which a hypothesis gains nothing by stopping early.
    """
    return _TOKENS_PER_WORD * len(characters_apart(text).split()) + _TOKENS_PER_SENTENCE


@lru_cache(1024)
def name_key(name: str) -> str:
    """`utt_id` for `Utt ID`, `utt-id` and `#utt_id`."""
    return re.sub(r"[ .-]+", "_", name.strip("# ").lower())


def find_name(names: Iterable[str], wanted: Sequence[str]) -> str | None:
    """The one of `names` that comes first in `wanted`."""
    found = {name_key(name): name for name in names}
    return next((found[name] for name in wanted if name in found), None)


def text_name(names: Sequence[str]) -> str | None:
    """NeMo can name a prediction after its model, `pred_text_small`, and appends the newest."""
    appended = [name for name in names if name.startswith("pred_text_")]
    if appended and TEXT_NAMES[0] not in names:
        return appended[-1]
    return find_name(names, TEXT_NAMES)


def required_name(names: Iterable[str], wanted: Sequence[str]) -> str:
    """`find_name` for ID_NAMES or TEXT_NAMES, where failure is an error."""
    names = list(names)
    if (name := find_name(names, wanted)) is None:
        what = "id" if wanted is ID_NAMES else "text"
        raise RescoreError(
            f"a hypothesis has no {what}: its fields are {_listed(names[:12]) or 'none'}",
            f"Name that field '{what}'.",
        )
    return name


def is_main_column(name: str) -> bool:
    return name == ACOUSTIC or bool(under_lm_weight([name]))


def weight_name(column: str) -> str:
    """The field for a column's own weight."""
    return f"{column}_share" if under_lm_weight([column]) else f"{column}_weight"


def _matching(test: Callable[[str], object], names: Iterable[str]) -> list[str]:
    return [name for name in names if test(name_key(name))]


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names))
