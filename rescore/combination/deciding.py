"""From the systems' lattices for an utterance to the words of least Bayes risk."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rescore.base.arrays import F64, I32, starts_of
from rescore.base.errors import log
from rescore.combination.systems import BEAM, Candidate, Hypothesis, Row, key_of
from rescore.core.columns import ACOUSTIC
from rescore.core.hypotheses import NO_WORD, ArcTimes, Lattice
from rescore.core.vocabulary import Sentences, Vocabulary
from rescore.lattice import mbr
from rescore.lattice.mbr import Decoding
from rescore.lattice.paths import best_path, path_scores
from rescore.lattice.pruning import prune
from rescore.lm.lookup import CASES

NULL_CONFIDENCE = 0.7
_MARKS = '.,;:?!"“”«»¿¡…。、，？！'
_FEW_MARKS, _MANY_MARKS = 0.01, 0.03
"""Shares of the words: a lexicon's abbreviations, and what written sentences have."""
_UNSEEN = [f" {number}" for number in range(4)]
"""Stand-ins for the words that a hypothesis's confidence leaves room for. No word has a space."""


@dataclass(frozen=True)
class Balance:
    """How much each system counts. A scale of None is the one that a lattice's weights imply."""

    weights: tuple[float, ...]
    scales: tuple[float | None, ...]
    null_confidence: float = NULL_CONFIDENCE
    word_bonus: float = 0.0
    """Added to a path's log-posterior for each word: systems that disagree lean to no word."""


def choose(candidates: Row, balance: Balance, recase: Callable[[str], str]) -> Hypothesis:
    present = [system for system, candidate in enumerate(candidates) if candidate]
    present = [system for system in present if balance.weights[system]] or present[:1]
    weights = np.array([balance.weights[system] or 1.0 for system in present])
    offered = [it for system in present if (it := candidates[system])]
    vocabulary = Vocabulary(_UNSEEN)

    def ids(words: list[str]) -> I32:
        return vocabulary.ids(list(map(recase, words)), add=True)

    lattices = [
        _with_alternatives(it, _numbered(it, ids), vocabulary)
        if isinstance(it, Hypothesis)
        else replace(
            _posteriors(it, balance.scales[system], balance.word_bonus, ids), vocabulary=vocabulary
        )
        for system, it in zip(present, offered, strict=True)
    ]
    # Each was pruned by its own best path: a system that is sure would prune away the others.
    joint = union(lattices, weights)
    decoding = mbr.decode(joint, joint.scores[ACOUSTIC], minimise_risk=True, beam=np.inf)
    decoding = Decoding._make(column[decoding.words >= len(_UNSEEN)] for column in decoding)
    words, (_, confidences, begins, ends) = _spelled(vocabulary, decoding.words), decoding
    channels = (it.channel for it in candidates if isinstance(it, Hypothesis) and it.channel)
    return Hypothesis(key_of(candidates), words, confidences, (begins, ends), next(channels, None))


def common_spelling(rows: Sequence[Row], case: str) -> Callable[[str], str]:
    """Words agree only if they are spelled alike, so where the systems in `rows` differ, all get
    the form of the first that has one case, and lose their punctuation if one has none."""
    systems = [
        [word for it in own if it for word in own_best(it, CASES[case]).words]
        for own in zip(*rows, strict=True)
    ]
    systems = [words for words in systems if words]
    cases = [_only_case(words) for words in systems]
    if len(set(cases)) > 1:
        case = next(it for it in cases if it != "keep")
        log.info("the systems differ in case, so all are put in %s case", case)
    marked = [sum(_bare(word) != word for word in words) / len(words) for words in systems]
    if not min(marked, default=1) < _FEW_MARKS < _MANY_MARKS < max(marked):
        return CASES[case]
    log.info("not all systems have punctuation, so it is dropped")
    return lambda word: CASES[case](_bare(word))


def _only_case(words: list[str]) -> str:
    """A lexicon may have a few words in another case, such as noises."""
    text = "".join(word for word in words if word[0] not in "<[!")
    return "lower" if text == text.lower() else "upper" if text == text.upper() else "keep"


def _bare(word: str) -> str:
    return word.strip(_MARKS) or word


def own_best(candidate: Candidate, recase: Callable[[str], str]) -> Hypothesis:
    if isinstance(candidate, Hypothesis):
        return replace(candidate, words=list(map(recase, candidate.words)))
    path = best_path(candidate, candidate.scores[ACOUSTIC]).words
    arcs, times = path[candidate.words[path] != NO_WORD], candidate.times()
    words = list(map(recase, _spelled(candidate.vocabulary, candidate.words[arcs])))
    return Hypothesis(candidate.key, words, times=times and (times[0][arcs], times[1][arcs]))


def _spelled(vocabulary: Vocabulary, words: I32) -> list[str]:
    return vocabulary.decode(Sentences(words, np.arange(len(words) + 1))).decode().split("\n")[:-1]


def _numbered(hypothesis: Hypothesis, ids: Callable[[list[str]], I32]) -> Decoding:
    zeros = np.zeros(len(hypothesis.words))
    confidences = zeros + 1 if hypothesis.confidences is None else hypothesis.confidences
    return Decoding(ids(hypothesis.words), confidences, *(hypothesis.times or (zeros, zeros)))


def _posteriors(
    lattice: Lattice, scale: float | None, bonus: float, ids: Callable[[list[str]], I32]
) -> Lattice:
    scores = lattice.scores[ACOUSTIC] * (scale or lattice.weights.posterior_scale)
    scores += bonus * (lattice.words != NO_WORD)
    lattice = prune(replace(lattice, scores={ACOUSTIC: scores}), scores, BEAM)
    used, places = np.unique(np.append(lattice.words, np.int32(NO_WORD)), return_inverse=True)
    table = np.append(np.int32(NO_WORD), ids(_spelled(lattice.vocabulary, used[1:])))
    return replace(lattice, words=table[places[:-1]])


def _with_alternatives(hypothesis: Hypothesis, said: Decoding, vocabulary: Vocabulary) -> Lattice:
    """Beside each word, no word and the unseen words share what its confidence leaves."""
    count, rivals = len(said.words), np.arange(NO_WORD, len(_UNSEEN), dtype=np.int32)
    words = np.column_stack([said.words, np.tile(rivals, (count, 1))])
    shares = np.repeat((1 - said.confidences[:, np.newaxis]) / len(rivals), words.shape[1], axis=1)
    shares[:, 0] = said.confidences
    sources = np.append(np.repeat(np.arange(count), words.shape[1]), count).astype(np.int32)
    with np.errstate(divide="ignore"):
        scores = np.append(np.log(shares), 0)
    times = (np.append(column, 0)[sources] for column in (said.begins, said.ends))
    return Lattice.from_arcs(
        hypothesis.key,
        vocabulary,
        states=count + 1,
        start=0,
        sources=sources,
        targets=sources + 1,
        words=np.append(words, np.int32(NO_WORD)),
        scores={ACOUSTIC: scores},
        details=ArcTimes(*times) if hypothesis.times else None,
    )


def union(lattices: Sequence[Lattice], shares: F64) -> Lattice:
    """The lattices have one vocabulary, and log-posteriors, but for a constant, as ACOUSTIC."""
    starts = (1 + starts_of([lattice.states - 1 for lattice in lattices])).astype(np.int32)
    final = starts[-1]
    sums = [path_scores(it, it.scores[ACOUSTIC], summed=True)[1][0] for it in lattices]
    sources, targets = [np.zeros(len(lattices), np.int32)], [starts[:-1]]
    for lattice, start in zip(lattices, starts, strict=False):
        sources.append(lattice.sources() + start)
        is_last = lattice.targets == lattice.states - 1
        targets.append(np.where(is_last, final, lattice.targets + start))
    scores = [np.log(shares / shares.sum()) - sums, *(it.scores[ACOUSTIC] for it in lattices)]
    joined = Lattice.from_arcs(
        lattices[0].key,
        lattices[0].vocabulary,
        states=int(final),
        start=0,
        sources=np.concatenate(sources),
        targets=np.concatenate(targets),
        words=np.concatenate([np.full_like(targets[0], NO_WORD), *(it.words for it in lattices)]),
        scores={ACOUSTIC: np.concatenate(scores)},
    )
    times = [np.array(known) for lattice in lattices if (known := lattice.times())]
    if len(times) < len(lattices):
        return joined
    return replace(joined, details=ArcTimes(*np.hstack([np.zeros((2, len(lattices))), *times])))
