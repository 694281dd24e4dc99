"""Finding word classes by the exchange algorithm (Martin et al.).

The objective is Σ N(g,g')·ln N(g,g') − 2·Σ N(g)·ln N(g), the log-likelihood of a class bigram up
to a constant. Each sentence marker keeps a class to itself.

Trying a word in every class exactly would take two logarithms for each class and each neighbouring
class. So all classes are first ranked in single precision by loops that vectorise, and only the
best few are then tried exactly. Every move that is made raises the objective by a known amount.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from rescore.base.arrays import F32, F64, I32, I64, U32, Matrix, Out, starts_of
from rescore.base.errors import UsageError
from rescore.base.kernels import inlined, kernel
from rescore.base.progress import progress
from rescore.lm.counting.counts import Counts
from rescore.lm.model import MARKERS
from rescore.lm.training.corpus import n_log_n

SHORTLIST = 3
_SMALLEST_GAIN = 1e-6
"""Above rounding error, so that no word moves back and forth."""
NO_CLASS = -1
_MOST_TOKENS = 2**31 - 1
_WORDS_AT_ONCE = 2048
"""Few enough for Ctrl-C to be answered soon."""


class Neighbours(NamedTuple):
    """Word w stands next to `words[starts[w] : starts[w + 1]]`, so many times each."""

    starts: I64
    words: I32
    counts: U32


class Side(NamedTuple):
    """The class bigram counts as seen from one side of a word, and room to describe that side."""

    pairs: Out[Matrix[I32]]
    """[the neighbour's class, the word's class]."""
    counts: Out[I32]
    """For each class, how often it is the word's neighbour. All 0 between words."""
    met: Out[I32]
    """The classes with a count."""


class Search(NamedTuple):
    class_of: Out[I32]
    sizes: Out[I32]
    """Tokens in each class that words can move to. The classes after these are fixed."""
    ranks: Out[F32]
    shortlist: Out[I32]
    entropies: F64
    """n·ln n for small n."""


@inlined
def _n_log_n(entropies: F64, count: Any) -> float:
    return float(entropies[count] if count < len(entropies) else count * math.log(count))


@inlined
def _growth(entropies: F64, count: Any, extra: Any) -> float:
    return _n_log_n(entropies, count + extra) - _n_log_n(entropies, count)


@inlined
def _rough_growth(count: Any, extra: Any) -> Any:
    """`_growth` / extra − 1 in bits, to about 0.01, without a branch or a call.

    It is log₂(count + a·extra), where a goes from 1/e to 1/2 as count / extra grows.
    """
    share = np.float32(0.22) * extra
    middle = count + extra * (np.float32(0.5) - np.float32(0.1321) * share / (count + share))
    bits = np.float32(middle).view(np.int32)
    fraction = np.float32(np.int32(bits & 0x7FFFFF)) * np.float32(2.0**-23)
    bend = np.float32(0.4380) + fraction * (np.float32(-0.2367) + fraction * np.float32(0.0803))
    exponent = np.float32(np.int32((bits >> 23) - 127))
    return exponent + fraction + fraction * (np.float32(1) - fraction) * bend


@inlined
def _rank(ranks: F32, counts: I32, extra: Any, weight: Any) -> None:
    for target in range(len(ranks)):
        ranks[target] += weight * _rough_growth(np.float32(counts[target]), extra)


@inlined
def _gather(neighbours: Neighbours, side: Side, class_of: I32, word: int) -> tuple[int, int]:
    """Describe one side of `word`. Returns the classes met, and how often it meets itself."""
    met = repeats = 0
    for entry in range(neighbours.starts[word], neighbours.starts[word + 1]):
        other = neighbours.words[entry]
        if other == word:
            repeats = int(np.int64(neighbours.counts[entry]))
            continue
        group = class_of[other]
        side.met[met] = group
        met += int(side.counts[group] == 0)
        side.counts[group] += neighbours.counts[entry]
    return met, repeats


@inlined
def _shift(side: Side, opposite: Side, met: int, target: int, repeats: int, sign: int) -> None:
    """Add one side of the word to the class `target`, or take it out."""
    side.pairs[target, target] += sign * repeats
    for index in range(met):
        group = side.met[index]
        side.pairs[group, target] += sign * side.counts[group]
        opposite.pairs[target, group] += sign * side.counts[group]


@inlined
def _side_gain(side: Side, opposite: Side, met: int, target: int, entropies: F64) -> float:
    gain = 0.0
    for index in range(met):
        group = side.met[index]
        if group != target:
            gain += _growth(entropies, opposite.pairs[target, group], side.counts[group])
    return gain


@inlined
def _rank_repeats(ranks: F32, left: Side, right: Side, repeats: int) -> None:
    for target in range(len(ranks)):
        within = left.pairs[target, target] + left.counts[target] + right.counts[target]
        extra = np.float32(repeats)
        ranks[target] += extra * _rough_growth(np.float32(within), extra)


@inlined
def _pick_highest(ranks: F32, shortlist: I32) -> None:
    """Put the classes with the highest ranks in the first SHORTLIST places."""
    lowest = np.float32(-np.inf)
    filled = 0
    for target in range(len(ranks)):
        if ranks[target] > lowest:
            place = min(filled, SHORTLIST - 1)
            while place and ranks[shortlist[place - 1]] < ranks[target]:
                shortlist[place] = shortlist[place - 1]
                place -= 1
            shortlist[place] = target
            filled += 1
            if filled >= SHORTLIST:
                lowest = ranks[shortlist[SHORTLIST - 1]]


@kernel
def exchange_words(
    words: I32,
    frequencies: U32,
    before: Neighbours,
    after: Neighbours,
    left: Side,
    right: Side,
    search: Search,
) -> float:
    """Move each of `words` to its best class. Returns the rise in the objective."""
    class_of, sizes, ranks, shortlist, entropies = search
    total = 0.0
    for word in words:
        home, frequency = class_of[word], int(np.int64(frequencies[word]))
        if sizes[home] == frequency:  # joining two classes never gains
            continue
        lefts, repeats = _gather(before, left, class_of, word)
        rights, repeats = _gather(after, right, class_of, word)
        _shift(left, right, lefts, home, repeats, -1)
        _shift(right, left, rights, home, repeats, -1)
        sizes[home] -= frequency

        for target in range(len(ranks)):
            ranks[target] = 0
        _rank(ranks, sizes, np.float32(frequency), np.float32(-2 * frequency))
        for index in range(lefts + rights):
            side = left if index < lefts else right
            group = side.met[index if index < lefts else index - lefts]
            extra = np.float32(side.counts[group])
            _rank(ranks, side.pairs[group], extra, extra)
        if repeats:
            _rank_repeats(ranks, left, right, repeats)
        ranks[home] = -np.inf
        for place in range(SHORTLIST):
            shortlist[place] = home
        _pick_highest(ranks, shortlist)

        best, best_gain, home_gain = home, 0.0, 0.0
        for place in range(-1, SHORTLIST):
            target = shortlist[place] if place >= 0 else home
            within = left.counts[target] + right.counts[target] + repeats
            gain = (
                _side_gain(left, right, lefts, target, entropies)
                + _side_gain(right, left, rights, target, entropies)
                + _growth(entropies, left.pairs[target, target], within)
                - 2 * _growth(entropies, sizes[target], frequency)
            )
            if place < 0:
                home_gain = gain
            elif gain - home_gain > best_gain + _SMALLEST_GAIN:
                best, best_gain = target, gain - home_gain
        total += best_gain

        class_of[word] = best
        sizes[best] += frequency
        _shift(left, right, lefts, best, repeats, 1)
        _shift(right, left, rights, best, repeats, 1)
        for index in range(lefts):
            left.counts[left.met[index]] = 0
        for index in range(rights):
            right.counts[right.met[index]] = 0
    return total


class Bigrams:
    """Each word's neighbours on both sides. Any number of searches can share them."""

    def __init__(self, firsts: I32, seconds: I32, numbers: U32, size: int, markers: I32) -> None:
        """So many `numbers` of each pair of `size` words, in the order of `firsts`."""
        self.tokens = int(numbers.sum(dtype=np.int64))
        if self.tokens > _MOST_TOKENS:
            raise UsageError(
                f"classes cannot be found on more than {_MOST_TOKENS:,} tokens",
                "Find them on a part of the text, and give them with --class-map.",
            )
        keys = seconds.astype(np.uint64) << np.uint64(32) | np.arange(len(seconds), dtype=np.uint64)
        keys.sort()
        by_second = keys.astype(np.uint32)
        self.after = Neighbours(starts_of(np.bincount(firsts, minlength=size)), seconds, numbers)
        self.before = Neighbours(
            starts_of(np.bincount(seconds, minlength=size)), firsts[by_second], numbers[by_second]
        )
        self.markers = markers
        self.frequencies = np.bincount(seconds, numbers, size).astype(np.uint32)
        self.frequencies[self.markers] = 0
        ranked = np.argsort(-self.frequencies.astype(np.int64), kind="stable")
        self.words = ranked[: np.count_nonzero(self.frequencies)].astype(np.int32)
        """The words of the text, most frequent first."""

    @classmethod
    def of(cls, counts: Counts) -> Self:
        trie, level = counts.trie, counts.trie.level(2)
        pairs = trie.parents(level) - 1, trie.words[level].copy(), counts.counts[level].copy()
        return cls(*pairs, len(counts.vocabulary), counts.vocabulary.ids(MARKERS))

    def pairs(self, class_of: I32, width: int) -> I32:
        """[first class, second class]."""
        starts, seconds, numbers = self.after
        cells = np.repeat(class_of * width, np.diff(starts)) + class_of[seconds]
        return np.bincount(cells, numbers, width * width).astype(np.int32).reshape(width, width)

    def in_classes(self, class_of: I32) -> Self:
        """The bigrams of the text in classes. Each marker has one to itself."""
        pairs = self.pairs(class_of, int(class_of.max()) + 1)
        firsts, seconds = np.array(pairs.nonzero(), np.int32, order="C")
        numbers = pairs[firsts, seconds].astype(np.uint32)
        return type(self)(firsts, seconds, numbers, len(pairs), class_of[self.markers])


class Exchange:
    """A search for `classes` classes. The most frequent words start alone, the rest together.

    Words that occur at most `rare` times stay where they start.
    """

    def __init__(self, bigrams: Bigrams, classes: int, rare: int = 0) -> None:
        self._bigrams = bigrams
        words = bigrams.words
        self._movable = words[bigrams.frequencies[words] > rare]
        classes = max(1, min(classes, len(words)))
        width = classes + len(bigrams.markers)
        class_of = np.full(len(bigrams.frequencies), NO_CLASS, np.int32)
        class_of[words] = np.minimum(np.arange(len(words)), classes - 1)
        class_of[bigrams.markers] = np.arange(classes, width)

        pairs = bigrams.pairs(class_of, width)
        sizes = np.bincount(class_of[words], bigrams.frequencies[words], classes).astype(np.int32)
        self._sides = [
            Side(matrix, np.zeros(width, np.int32), np.empty(width + 1, np.int32))
            for matrix in (pairs, pairs.T.copy())
        ]
        self._search = Search(
            class_of,
            sizes,
            np.empty(classes, np.float32),
            np.empty(SHORTLIST, np.int32),
            n_log_n(np.arange(1 << 14)),
        )

    @property
    def class_of(self) -> I32:
        """Each word's class, or NO_CLASS for a marker or a word that the text lacks."""
        return np.where(self._bigrams.frequencies > 0, self._search.class_of, np.int32(NO_CLASS))

    def sweep(self) -> float:
        """Offer every word a move. Returns the rise in the objective."""
        bigrams, (left, right) = self._bigrams, self._sides
        gain = 0.0
        for first in range(0, len(self._movable), _WORDS_AT_ONCE):
            words = self._movable[first : first + _WORDS_AT_ONCE]
            gain += exchange_words(
                words, bigrams.frequencies, bigrams.before, bigrams.after, left, right, self._search
            )
        return gain


def usual_classes(words: int) -> int:
    """A number of classes for a text: Martin et al. had 100 for 0.3M words and 2,000 for 240M."""
    return max(10, round(100 * math.pow(words / 300_000, 0.45)))


def find_classes(bigrams: Bigrams, classes: int, *, rare: int = 0, tolerance: float = 1e-4) -> I32:
    """`Exchange.class_of` once a pass gains no more than `tolerance` nats a token."""
    exchange = Exchange(bigrams, classes, rare)
    with progress(f"finding {classes:,} classes") as advance:
        while (gain := exchange.sweep() / bigrams.tokens) > tolerance:
            advance(note=f"passes; the last gained {gain:.3%}")
    return exchange.class_of
