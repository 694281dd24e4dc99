"""Whether systems really differ: the tests of each pair, and what they found in words."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from rescore.base import bootstrap
from rescore.base.arrays import F64, I64
from rescore.base.errors import UsageError, counted
from rescore.scoring import significance
from rescore.scoring.advice import Advice, advise
from rescore.scoring.alignment import NIST
from rescore.scoring.counts import totals_by
from rescore.scoring.error_rate import ErrorRate
from rescore.scoring.options import Resampling
from rescore.scoring.pairing import Paired, Texts, pair_up
from rescore.scoring.scored import Scored
from rescore.scoring.settings import WerSettings
from rescore.scoring.significance import MatchedPairs
from rescore.scoring.speakers import Speakers, sources_of
from rescore.scoring.summaries import fraction_text, text_table

_ENOUGH_UNITS = 30
_ENOUGH_SEGMENTS = 50
_RESAMPLES_FOR_A_PAIR = 100
LEVEL = 0.05
FEWEST_UNITS = 6
"""Fewer units all point one way by chance more often than LEVEL, whatever a test estimates."""
TESTS = {
    "mapsswe": "MAPSSWE",
    "bootstrap": "bootstrap",
    "sign": "sign",
    "wilcoxon": "Wilcoxon",
    "mcnemar": "McNemar",
}
_TOO_FEW_TO_DRAW = 2
"""Effective speakers. So few can show next to nothing about others."""


def p_text(p_value: float) -> str:
    return "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def interval_text(interval: tuple[float, float], sign: str = "") -> str:
    low, high = interval
    return "unknown" if math.isnan(low) else f"{low + 0:{sign}.2f} to {high + 0:{sign}.2f}"


@dataclass(frozen=True)
class Pair:
    first: str
    second: str
    interval: tuple[float, float]
    """The 95% interval of `gain`, not corrected for the number of pairs."""
    p_values: dict[str, float]
    adjusted_p_values: dict[str, float]
    """By Holm's correction over all pairs, test by test."""
    _rates: tuple[float, float] = field(repr=False)
    _segments: MatchedPairs = field(repr=False)

    @property
    def gain(self) -> float:
        """The first system's error rate less the second's, in points."""
        return 0.0 if self.better is None else self._rates[0] - self._rates[1]

    @property
    def better(self) -> str | None:
        first, second = self._rates
        return None if first == second else self.first if first < second else self.second

    @property
    def significant(self) -> bool:
        """Whether MAPSSWE and the bootstrap both give an adjusted p below 0.05, and the
        systems differ in six segments or more."""
        enough = self.better is not None and self._segments.unequal >= FEWEST_UNITS
        return enough and max(self._deciding().values()) < LEVEL

    def to_json(self) -> dict[str, Any]:
        return {
            "first": self.first,
            "second": self.second,
            "better": self.better,
            "gain": self.gain,
            "interval": list(self.interval),
            "significant": self.significant,
            "p_values": self.p_values,
            "adjusted_p_values": self.adjusted_p_values,
            "mapsswe": {"z": self._segments.z, "segments": self._segments.segments},
        }

    def _deciding(self) -> dict[str, float]:
        tests = ["bootstrap"] if self._segments.uniform else ["mapsswe", "bootstrap"]
        return {test: self.adjusted_p_values[test] for test in tests}


@dataclass(frozen=True)
class Comparison:
    """`str()` gives the tables, the notes and the verdict."""

    systems: dict[str, ErrorRate]
    intervals: dict[str, tuple[float, float]]
    """The 95% interval of each system's error rate."""
    pairs: list[Pair]
    speakers: int
    notes: list[str]
    """Where a test's assumptions are not met."""
    settings: dict[str, Any]
    _scored: list[Scored] = field(repr=False, compare=False)
    _sources: Speakers = field(repr=False, compare=False)

    def pair(self, first: str, second: str) -> Pair:
        """The pair of two systems, named in either order."""
        return {frozenset((pair.first, pair.second)): pair for pair in self.pairs}[
            frozenset((first, second))
        ]

    def explain(self) -> dict[str, Advice]:
        """What to do next about each system, as from a result of `wer`."""
        return dict(zip(self.systems, self._advice, strict=True))

    @cached_property
    def _advice(self) -> list[Advice]:
        return advise(self._scored)

    @property
    def verdict(self) -> str:
        """Who is better, by how much, and whether that can be told from chance."""
        best, next_best, *others = sorted(self.systems, key=lambda name: self.systems[name].wer)
        sentence = self._sentence(self.pair(best, next_best))
        beaten = [name for name in others if self.pair(best, name).significant]
        if not others:
            return sentence
        unbeaten = [name for name in others if name not in beaten]
        clauses = [f"beats {_listed(beaten)} beyond chance"] if beaten else []
        clauses += [f"is not shown to beat {_listed(unbeaten)}"] if unbeaten else []
        return f"{best} {', and '.join(clauses)}. {sentence}"

    def to_json(self) -> dict[str, Any]:
        return {
            "systems": [
                {"name": name, **result.to_json(), "interval": list(self.intervals[name])}
                for name, result in self.systems.items()
            ],
            "pairs": [pair.to_json() for pair in self.pairs],
            "speakers": self.speakers,
            "notes": self.notes,
            "verdict": self.verdict,
            "settings": self.settings,
        }

    def __str__(self) -> str:
        settings = self._scored[0].paired.settings
        numbers = {name: number for number, name in enumerate(self.systems, 1)}
        systems = [["", "system", f"%{settings.measure}", "95% interval"]]
        systems[0] += ["errors", "words", "sub", "del", "ins"]
        systems[0] += (
            ["hot words", "other words", "precision", "recall", "F"] if settings.hotwords else []
        )
        for name, result in self.systems.items():
            edits = result.substitutions, result.deletions, result.insertions
            rate = f"{result.wer:.2f}", interval_text(self.intervals[name])
            counts = map(str, (result.errors, result.words, *edits))
            systems.append([str(numbers[name]), name, *rate, *counts])
            systems[-1] += map(str, result._scored.by_kind.values())
            if listed := result.hotwords:
                systems[-1] += map(fraction_text, (listed.precision, listed.recall, listed.f_score))
        pairs = [["pair", "gain", "95% interval", *TESTS.values()]]
        for pair in self.pairs:
            pairs.append([f"{numbers[pair.first]} - {numbers[pair.second]}"])
            pairs[-1] += [f"{pair.gain:+.2f}", interval_text(pair.interval, "+")]
            pairs[-1] += map(p_text, pair.adjusted_p_values.values())
        remarks = "\n".join([*self._method(), *self.notes])
        return "\n\n".join([text_table(systems, 2), text_table(pairs), remarks, self.verdict])

    @property
    def _drawn(self) -> str:
        if self.settings["resample"] == "utterance":
            return "the utterances"
        names, _, origin = self._sources
        is_speakers = origin == self.settings["speakers_from"]
        return "the speakers" if is_speakers else f"{len(names)} groups of {origin}"

    def _method(self) -> list[str]:
        settings, paired = self.settings, self._scored[0].paired
        corrected = f", with Holm's correction for {len(self.pairs)} pairs" * (len(self.pairs) > 1)
        changes = "; ".join([f"{settings['style']} style", *paired.settings.changes()])
        return [
            f"{counted(len(paired.scored), 'utterance')}, {counted(self.speakers, 'speaker')} "
            f"(from {settings['speakers_from']}). Scored with: {changes}.",
            f"P-values are two-sided{corrected}. The bootstrap has {settings['resamples']:,} "
            f"resamples of {self._drawn}, seed {settings['seed']}.",
        ]

    def _sentence(self, pair: Pair) -> str:
        measure = self._scored[0].paired.settings.measure
        low, high = sorted(pair._rates)
        if pair.better is None:
            return (
                f"{pair.first} and {pair.second} have the same {measure}, {low:.2f}%: "
                "neither is better."
            )
        worse = pair.second if pair.better == pair.first else pair.first
        interval = pair.interval if worse == pair.first else (-pair.interval[1], -pair.interval[0])
        deciding = pair._deciding()
        titles = {**TESTS, "bootstrap": f"bootstrap by {self.settings['resample']}"}
        evidence = ", ".join(f"{titles[test]} {_p_phrase(p)}" for test, p in deciding.items())
        by_speaker, sources = self.settings["resample"] == "speaker", len(self._sources.names)
        evidence += f", corrected for {len(self.pairs)} pairs" * (len(self.pairs) > 1)
        if not pair.significant:
            reason = ", since the tests disagree" * (min(deciding.values()) < LEVEL)
            if by_speaker and deciding.get("mapsswe", 1) < LEVEL:
                reason = f" for other speakers than these {sources}"
            if 0 < (unequal := pair._segments.unequal) < FEWEST_UNITS:
                reason = f", since they differ in only {counted(unequal, 'segment')}"
            outcome = f"but that cannot be told from chance{reason} ({evidence})"
        else:
            is_narrow = not by_speaker and 1 < sources < len(self._sources.of_utterance)
            scope = f" for these {sources} speakers" * is_narrow
            outcome = f"and that is more than chance{scope} ({evidence})"
        return (
            f"{pair.better} is better than {worse} by {high - low:.2f} points of {measure} "
            f"({1 - low / high:.1%} relative, 95% interval {interval_text(interval)}), {outcome}."
        )


def _p_phrase(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def given_names(name: str | Sequence[str] | None, count: int, noun: str) -> list[str]:
    """The values of `--name`: none, or one for each of `count` things."""
    names = [name] if isinstance(name, str) else list(name or ())
    if names and len(names) != count:
        raise UsageError(
            f"{counted(len(names), 'name')} cannot label {counted(count, noun)}",
            "Name all of them or none.",
        )
    return names


def distinct(names: Iterable[str]) -> list[str]:
    """`names`, with a number after any that repeats."""
    taken: dict[str, None] = {}
    for number, name in enumerate(names, 1):
        while name in taken:
            name = f"{name} #{number}"
        taken[name] = None
    return list(taken)


def compare_systems(
    reference: Texts, hypotheses: Mapping[str, Texts], settings: WerSettings, resampling: Resampling
) -> Comparison:
    """Score two or more systems, by name, and test each pair."""
    paired = pair_up(reference, hypotheses, settings)
    costs, speakers = settings.costs, paired.speakers
    scored = [Scored(paired, system, costs, aligns=costs == NIST) for system in paired.systems]
    tables = np.stack([system.table for system in scored], axis=1).astype(np.int64)
    sources = sources_of(paired.keys, speakers)
    grouped = np.stack([_totals(system, sources)[:, :4] for system in scored], axis=1)
    can_draw = bootstrap.effective_units(grouped[..., 0].mean(axis=1)) > _TOO_FEW_TO_DRAW
    by_default = "speaker" if can_draw and len(grouped) < len(tables) else "utterance"
    resample = resampling.resample or by_default
    resampling = replace(resampling, resample=resample)
    tables = grouped if resample == "speaker" else tables
    resampled, units = resampled_rates(tables[..., 1:].sum(axis=2), tables[..., 0], resampling)
    intervals = [bootstrap.interval(rates, units) for rates in resampled]
    results = list(map(ErrorRate.of, scored))

    # NIST's four tests are defined on sclite's alignment, whatever style the totals have.
    nist = scored
    if costs != NIST:
        nist = [Scored(paired, system, NIST, aligns=True) for system in paired.systems]
    rates = [_speaker_rates(system) for system in nist]
    names, pairs = list(hypotheses), []
    for a, b in combinations(range(len(scored)), 2):
        segments = significance.matched_pairs(nist[a].alignments, nist[b].alignments)
        p_values = {
            "mapsswe": segments.p_value,
            "bootstrap": bootstrap.p_value(resampled[a] - resampled[b], units),
            "sign": significance.sign_test(rates[a], rates[b]),
            "wilcoxon": significance.wilcoxon_test(rates[a], rates[b]),
            "mcnemar": significance.mcnemar_test(nist[a].errors > 0, nist[b].errors > 0),
        }
        both = results[a].wer, results[b].wer
        interval = bootstrap.interval(resampled[a] - resampled[b], units)
        pairs.append(Pair(names[a], names[b], interval, p_values, p_values, both, segments))
    adjusted = {test: significance.holm([pair.p_values[test] for pair in pairs]) for test in TESTS}
    pairs = [
        replace(pair, adjusted_p_values={test: adjusted[test][at] for test in TESTS})
        for at, pair in enumerate(pairs)
    ]
    return Comparison(
        systems=dict(zip(hypotheses, results, strict=True)),
        intervals={
            name: (0.0 if low < 0 else low, high)
            for name, (low, high) in zip(hypotheses, intervals, strict=True)
        },
        pairs=pairs,
        speakers=len(speakers.names),
        notes=_notes(paired, pairs, resample, resampling.resamples),
        settings=settings.to_json() | asdict(resampling) | {"speakers_from": speakers.origin},
        _scored=scored,
        _sources=sources,
    )


def resampled_rates(errors: I64, words: I64, resampling: Resampling) -> tuple[F64, float]:
    """From units × systems, each system's error rate and its resamples; and the effective units."""
    sums = bootstrap.resample(np.vstack([errors.T, words.T]), resampling.resamples, resampling.seed)
    error_sums, word_sums = np.split(sums, 2)
    units = bootstrap.effective_units(words.mean(axis=1))
    return 100 * error_sums / np.maximum(word_sums, 1), units


def _totals(system: Scored, speakers: Speakers) -> np.ndarray:
    return totals_by(system.table, speakers.of_utterance, len(speakers.names))


def _speaker_rates(system: Scored) -> F64:
    totals = _totals(system, system.paired.speakers)
    rates: F64 = totals[:, 1:4].sum(axis=1) / np.maximum(totals[:, 0], 1) * 100
    return rates


def _notes(paired: Paired, pairs: list[Pair], resample: str, resamples: int) -> list[str]:
    """Where a test's assumptions are not met."""
    notes = []
    speakers, utterances = len(paired.speakers.names), len(paired.scored)
    tests = "the sign and Wilcoxon tests"
    if speakers < _ENOUGH_UNITS:
        effect = (
            f"with fewer than {FEWEST_UNITS}, no gain can reach p < 0.05 by an exact test"
            if speakers < FEWEST_UNITS
            else f"with fewer than {_ENOUGH_UNITS}, real gains are missed and p-values are rough"
        )
        remedy = " If there are more, name them with --utt2spk." * (speakers == 1)
        notes.append(f"Too few speakers ({speakers}) for {tests}: {effect}.{remedy}")
    elif speakers == utterances:
        notes.append("Each utterance counts as a speaker. Name speakers with --utt2spk.")
    if utterances < _ENOUGH_UNITS and resample == "utterance":
        notes.append(
            f"Too few utterances ({utterances}) for the bootstrap, which wants {_ENOUGH_UNITS}."
        )
    fewest = min(pair._segments.segments for pair in pairs)
    if 0 < fewest < _ENOUGH_SEGMENTS:
        notes.append(f"Too few segments ({fewest}) for MAPSSWE, which wants {_ENOUGH_SEGMENTS}.")
    if resamples < (wanted := _RESAMPLES_FOR_A_PAIR * len(pairs)):
        notes.append(f"Too few resamples for so many pairs: give --resamples {wanted} or more.")
    if any(pair._segments.uniform for pair in pairs):
        notes.append(
            "Where all segments differ by the same amount, MAPSSWE has no variance to go by and "
            "gives p = 1; the bootstrap alone decides."
        )
    return notes
