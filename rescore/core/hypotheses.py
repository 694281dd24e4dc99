"""What a recogniser wrote, whatever the file format: lattices and N-best lists."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rescore.base.arrays import F64, I32, I64, Bools, Matrix, Out, rows_of, starts_of
from rescore.base.errors import RescoreError, UsageError, warn_once
from rescore.base.interning import scramble
from rescore.base.kernels import helper, kernel
from rescore.core.vocabulary import Sentences, Vocabulary
from rescore.core.weights import Weights

NO_WORD = -1
LARGEST_LATTICE = 200_000_000
"""Readers refuse more states or arcs than this."""
CYCLE = -1
_NEW, _OPEN, _DEAD, _LIVE = range(4)


class ArcDetails(ABC):
    """All else that a file said of its arcs, such as transition-ids and unknown fields.

    Algorithms carry it along untouched. The format's own writer finds each arc's row in it
    through `Lattice.origins`.
    """

    assumption: str = ""
    """What the times rest on that no file has stated, as a warning for those who get them."""

    def warn_of_assumption(self) -> None:
        """To be called where times are written."""
        if self.assumption:
            warn_once("%s", self.assumption)

    @abstractmethod
    def times(self) -> tuple[F64, F64] | None:
        """When each row's arc begins and ends, in seconds, if the file tells."""

    def has_word_times(self) -> bool:
        """Whether those times are the times of the arcs' words."""
        return self.times() is not None

    def word_aligner(self) -> "Callable[[Lattice], Lattice] | None":
        """What gives the lattice such times, if it needs that and the format can."""
        return None


class _Scored:
    """What lattices and lists share. A row of their score columns is an arc, or a hypothesis.

    It is no ABC, since `isinstance` is slow for those.
    """

    scores: Mapping[str, F64]
    vocabulary: Vocabulary
    weights: Weights

    def _rows(self) -> Sentences:
        raise NotImplementedError

    def texts(self) -> list[str]:
        """The words of each row."""
        return self.vocabulary.decode(self._rows()).decode().split("\n")[:-1]

    def changed(self, **fields: Any) -> Self:
        """As `dataclasses.replace`, in a fifth of its time, which counts for a single list."""
        other = object.__new__(type(self))
        object.__setattr__(other, "__dict__", self.__dict__ | fields)
        return other

    def with_columns(self, columns: Mapping[str, F64], factors: Mapping[str, float] = {}) -> Self:
        """With further `columns`. `factors` are for those that the weights do not name."""
        weights = self.weights
        if not factors.keys() <= weights.columns.keys():
            weights = weights.changed(columns={**factors, **weights.columns})
        return self.changed(scores={**self.scores, **columns}, weights=weights)

    def with_scores(self, name: str, scores: ArrayLike) -> Self:
        """A copy with the column `name`: for each row a natural logarithm, higher for better."""
        column, rows = np.array(scores, np.float64), self._rows().size
        if column.shape != (rows,) or not np.isfinite(column).all():
            raise UsageError(f"the column {name!r} does not fit", f"Give {rows:,} finite numbers.")
        return self.with_columns({name: column})


@dataclass(frozen=True, eq=False)
class ArcTimes(ArcDetails):
    begins: F64
    ends: F64
    assumption: str = field(default="", kw_only=True)

    def times(self) -> tuple[F64, F64]:
        return self.begins, self.ends


@dataclass(frozen=True, eq=False)
class Lattice(_Scored):
    """An acyclic graph of word hypotheses for one utterance, with words on arcs.

    State s has the arcs `first_arc[s] : first_arc[s + 1]`, and every arc leads to a higher
    state. State 0 is the start, the last state is the only final one, and every state lies on
    a path between them. Arcs into the last state, and only these, end the sentence: they have
    NO_WORD and hold the final weights. Silence and sentence markers are NO_WORD too.
    """

    key: str
    vocabulary: Vocabulary
    first_arc: I32
    targets: I32
    words: I32
    scores: Mapping[str, F64]
    origins: I32
    """For each arc, its index among the arcs given to `from_arcs`."""
    details: ArcDetails | None = None
    weights: Weights = field(default_factory=Weights)
    """What the file or its format implies, until a step sets others."""
    fillers: Sequence[int] = ()
    """Words that stand for noise. They are silence to a model that does not list them."""

    @classmethod
    def from_arcs(
        cls,
        key: str,
        vocabulary: Vocabulary,
        *,
        states: int,
        start: int,
        sources: I32,
        targets: I32,
        words: I32,
        scores: Mapping[str, F64],
        details: ArcDetails | None = None,
        weights: Weights | None = None,
    ) -> Self:
        """Check, sort and trim arcs that come in any order.

        Each final weight is given as an arc with NO_WORD whose target is `states`. An arc with
        a score of −∞ is impossible and is dropped. Errors name the utterance but not the file.
        """

        def fault(cause: str, remedy: str = "Decode the utterance again.") -> RescoreError:
            return RescoreError(cause, remedy, utterance=key)

        if not 0 <= start < states or not len(sources):
            raise fault("the lattice is empty", "Decode it again, with a wider beam.")
        if min(sources.min(), targets.min()) < 0 or max(sources.max() + 1, targets.max()) > states:
            raise fault(f"an arc names a state outside 0 to {states - 1}")
        if words.min() < NO_WORD or words.max() >= len(vocabulary):
            raise fault("an arc has a word that is not in the vocabulary")
        possible = np.ones(len(sources), np.bool_)
        for name, column in scores.items():
            if not np.isfinite(column).all():
                if not (column < np.inf).all():
                    raise fault(f"an arc's {name} score is not a number or is infinitely good")
                possible &= np.isfinite(column)
        work = np.zeros((5, states + 2), np.int32)
        by_source, origins, new_targets = np.empty((3, len(sources)), np.int32)
        first_arc = np.empty(states + 2, np.int32)
        kept_states, kept_arcs = sort_arcs(
            start, sources, targets, possible, work, by_source, first_arc, origins, new_targets
        )
        if kept_states == CYCLE:
            raise fault("the lattice has a cycle", "Give an acyclic lattice, not a word network.")
        if kept_arcs == 0:
            raise fault("no path reaches a final state", "Decode it again, with a wider beam.")
        origins = origins[:kept_arcs]
        return cls(
            key,
            vocabulary,
            first_arc[: kept_states + 1],
            new_targets[:kept_arcs],
            words[origins],
            {name: column[origins] for name, column in scores.items()},
            origins,
            details,
            weights or Weights(),
        )

    def _rows(self) -> Sentences:
        return Sentences(self.words, np.arange(self.arcs + 1)).keeping(self.words != NO_WORD)

    @property
    def keys(self) -> list[str]:
        return [self.key]

    @property
    def states(self) -> int:
        return len(self.first_arc) - 1

    @property
    def arcs(self) -> int:
        return len(self.targets)

    def sources(self) -> I32:
        return rows_of(self.first_arc)

    def times(self) -> tuple[F64, F64] | None:
        """When each arc begins and ends, in seconds, if the file tells."""
        times = self.details.times() if self.details else None
        return (times[0][self.origins], times[1][self.origins]) if times else None

    def rebuilt(self, first_arc: I32, targets: I32, copied: I32) -> Self:
        """A lattice of another shape, whose arc i is a copy of our arc `copied[i]`."""
        return replace(
            self,
            first_arc=first_arc,
            targets=targets,
            words=self.words.take(copied),
            scores={name: column.take(copied) for name, column in self.scores.items()},
            origins=self.origins.take(copied),
        )


@dataclass(frozen=True, eq=False)
class NbestLists(_Scored):
    """The lists of several utterances side by side, so that kernels get many at once.

    Utterance u has the hypotheses `first_hypothesis[u] : first_hypothesis[u + 1]`, at least
    one, in the file's order. Every score is finite.
    """

    keys: list[str]
    vocabulary: Vocabulary
    first_hypothesis: I64
    sentences: Sentences
    scores: Mapping[str, F64]
    details: Sequence[object] | None = None
    """For each hypothesis, what else its file said; the format's own writer knows the type."""
    weights: Weights = field(default_factory=Weights)
    """What the file or its format implies, until a step sets others."""
    indices: I64 | None = None
    """Each hypothesis's place in its list as that was read, if a step has changed the order."""
    weights_stated: bool = False
    """The file gave the weights by which it ranks its hypotheses."""
    were_means: bool = False
    """The file named its scores as means over tokens, and its reader has made sums of them."""
    unscored: bool = False
    """The file has no scores, so only the order shows what the recogniser preferred."""
    implied: Weights | None = None
    """Those that give the total that the file has beside other scores. The LM weight is 0 if
    that total is itself the column `acoustic`."""

    def _rows(self) -> Sentences:
        return self.sentences

    def digests(self) -> I64:
        """A 64-bit hash of each hypothesis's utterance and words."""
        digests = rows_of(self.first_hypothesis).astype(np.int64)
        digest_rows(*self.sentences, digests)
        return digests

    def part(self, begin: int, end: int) -> Self:
        """The utterances `begin:end`, without a copy of their words."""
        first = self.first_hypothesis[begin : end + 1]
        rows, starts = slice(first[0], first[-1]), self.sentences.starts[first[0] : first[-1] + 1]
        return self.changed(
            keys=self.keys[begin:end],
            first_hypothesis=first - first[0],
            sentences=Sentences(self.sentences.words[starts[0] : starts[-1]], starts - starts[0]),
            scores={name: column[rows] for name, column in self.scores.items()},
            details=self.details and self.details[rows],
            indices=None if self.indices is None else self.indices[rows],
        )

    def take(self, hypotheses: I64) -> Self:
        """The given hypotheses: at least one of each utterance, utterance by utterance."""
        owners = rows_of(self.first_hypothesis)[hypotheses]
        places = hypotheses - self.first_hypothesis[owners]
        details: Any = self.details
        if isinstance(details, list):
            details = [details[index] for index in hypotheses.tolist()]
        elif details is not None:  # a lazy sequence, which takes an array of indices
            details = details[hypotheses]
        return replace(
            self,
            first_hypothesis=starts_of(np.bincount(owners, minlength=len(self.keys))),
            sentences=self.sentences.take(hypotheses),
            scores={name: column[hypotheses] for name, column in self.scores.items()},
            details=details,
            indices=places if self.indices is None else self.indices[hypotheses],
        )


Item: TypeAlias = Lattice | NbestLists
AnyItem = TypeVar("AnyItem", Lattice, NbestLists)


@helper
def _group_by_source(
    sources: I32, possible: Bools, first: Out[I32], cursor: Out[I32], by_source: Out[I32]
) -> None:
    for arc in range(len(sources)):
        if possible[arc]:
            first[sources[arc] + 1] += 1
    for state in range(1, len(first)):
        first[state] += first[state - 1]
        cursor[state] = first[state]
    for arc in range(len(sources)):
        if possible[arc]:
            by_source[cursor[sources[arc]]] = arc
            cursor[sources[arc]] += 1


@kernel
def sort_arcs(
    start: int,
    sources: I32,
    targets: I32,
    possible: Bools,
    work: Out[Matrix[I32]],
    by_source: Out[I32],
    first_arc: Out[I32],
    origins: Out[I32],
    new_targets: Out[I32],
) -> tuple[int, int]:
    """Keep the states that lie between the start and the final state, in topological order.

    `work` is five rows of zeros, one longer than the number of states with the final one.
    States that were in order stay so. Returns the numbers of states (or CYCLE) and arcs kept.
    """
    first, cursor, status, stack, order = work[0], work[1], work[2], work[3], work[4]
    final = len(first) - 2
    _group_by_source(sources, possible, first, cursor, by_source)

    # A depth-first search that takes each state's arcs from the last to the first.
    status[final] = _LIVE
    order[0] = final
    kept = 1
    in_order = True
    stack[0] = start
    status[start] = _OPEN
    depth = 0
    while depth >= 0:
        state = stack[depth]
        if cursor[state] > first[state]:
            cursor[state] -= 1
            target = targets[by_source[cursor[state]]]
            in_order &= target > state
            if status[target] == _OPEN:
                return CYCLE, 0
            if status[target] == _NEW:
                status[target] = _OPEN
                depth += 1
                stack[depth] = target
            continue
        depth -= 1
        status[state] = _DEAD
        for index in range(first[state], first[state + 1]):
            if status[targets[by_source[index]]] == _LIVE:
                status[state] = _LIVE
                order[kept] = state
                kept += 1
                break

    if in_order:
        place = kept
        for state in range(final + 1):
            if status[state] == _LIVE:
                place -= 1
                order[place] = state
    number = stack
    for place in range(kept):
        number[order[place]] = kept - 1 - place
    arcs = 0
    for new_state in range(kept):
        state = order[kept - 1 - new_state]
        first_arc[new_state] = arcs
        for index in range(first[state], first[state + 1]):
            arc = by_source[index]
            if status[targets[arc]] == _LIVE:
                origins[arcs] = arc
                new_targets[arcs] = number[targets[arc]]
                arcs += 1
    first_arc[kept] = arcs
    return kept, arcs


@kernel
def digest_rows(words: I32, starts: I64, digests: Out[I64]) -> None:
    """Mix each row's words into its digest."""
    for row in range(len(digests)):
        digest = scramble(int(digests[row]) + 1)
        for place in range(starts[row], starts[row + 1]):
            digest = scramble(digest ^ int(words[place]) + 1)
        digests[row] = digest
