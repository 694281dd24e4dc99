"""Several systems' lattices, lists or transcripts to one transcript with fewer errors."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice, tee
from typing import Any, TypeAlias

from rescore.base.errors import MismatchError, RescoreError, UsageError, counted, log, muted, quoted
from rescore.base.options import check_options, option, options_of, settings_from
from rescore.base.processes import forked_map, may_fork
from rescore.base.threads import ordered_map, thread_count
from rescore.combination import disputes, tuning
from rescore.combination.deciding import Balance, choose, common_spelling, own_best
from rescore.combination.election import Election
from rescore.combination.outputs import best_writer
from rescore.combination.references import References
from rescore.combination.systems import Hypothesis, Row, System, key_of, open_systems, side_by_side
from rescore.core.weights import Weights
from rescore.formats.hotwords import Phrases
from rescore.formats.registry import ReadSettings
from rescore.formats.transcripts.subtitles import subtitle_format
from rescore.io.output import open_output, refuse_misleading_name, refuse_overwriting
from rescore.io.source import PathLike
from rescore.lm.lookup import CASES
from rescore.lm.model import Model
from rescore.scoring.error_rate import ErrorRate
from rescore.scoring.options import Normalisation
from rescore.scoring.settings import WerSettings

_ForEach: TypeAlias = float | Sequence[float | None] | None
_SAMPLE = 50
"""Utterances whose words are compared."""
_ENOUGH_WORDS = 20
_BATCH = 16


@dataclass(kw_only=True)
class Combined:
    """What `combine` did. The last two fields need references."""

    systems: list[str]
    system_weights: list[float]
    posterior_scales: list[float | None]
    """None where a system's own weights set it, or it has one hypothesis."""
    utterances: int = 0
    failures: list[RescoreError] = field(default_factory=list)
    best: dict[str, str] = field(default_factory=dict)
    """Each utterance's words, unless they went to a file."""
    before: list[ErrorRate] = field(default_factory=list)
    """Of each system's best path."""
    after: ErrorRate | None = None

    def to_json(self) -> dict[str, Any]:
        result = {name: value for name, value in vars(self).items() if value}
        result["failed"] = list(map(str, result.pop("failures", ())))
        if self.after:
            result |= {
                "before": [it.to_json() for it in self.before],
                "after": self.after.to_json(),
            }
        return result

    def __str__(self) -> str:
        """The error rate of each system and of all together, in Kaldi's form."""
        rates = zip([*self.before, self.after], [*self.systems, "combined"], strict=False)
        return "\n".join(f"{str(rate).splitlines()[0]} {name}" for rate, name in rates if rate)


def numbers(text: str) -> list[float | None]:
    return [None if it == "own" else float(it) for it in text.replace(",", " ").split()]


_FOR_EACH: dict[str, Any] = {"type": numbers, "metavar": "X,X..."}
"""One number for all systems, or one for each. None, or `own`, leaves a system's own."""


@dataclass(frozen=True)
class CombineSettings:
    best: PathLike | None = option(
        None,
        "Write the words: Kaldi text, .trn, .mlf, .srt, .vtt, or a folder with a file for each.",
        flags="-o --best",
        metavar="HYP",
    )
    lm: Model | PathLike | None = option(None, "Settles close votes.", metavar="MODEL")
    hotwords: Phrases | None = option(None, "So do these terms, one to a line.", metavar="FILE")
    ctm: PathLike | None = option(None, "Write their times and confidences.", metavar="FILE")
    ref: PathLike | Mapping[str, str] | None = option(
        None, "Print each system's WER, and the combination's.", metavar="REF"
    )
    tune: PathLike | None = option(
        None, "Fit weights and scales to --ref, and write them.", metavar="FILE"
    )
    weights: PathLike | None = option(None, "What --tune wrote.", metavar="FILE")
    system_weights: _ForEach = option(
        None, "How much each counts.  [default: by agreement]", **_FOR_EACH
    )
    lm_weight: _ForEach = option(None, "For all, or for each: 13,own.  [default: own]", **_FOR_EACH)
    word_penalty: _ForEach = option(None, "Likewise.", **_FOR_EACH)
    posterior_scales: _ForEach = option(
        None, "Likewise.  [default: 1/W, at most 1]", flags="--posterior-scale", **_FOR_EACH
    )
    null_confidence: float | None = option(
        None, "In voting, the confidence of having no word.  [default: 0.7]", metavar="X"
    )
    case: str = option("keep", "Change the case of all systems' words.", choices=[*CASES])

    def each(self, name: str, count: int) -> list[float | None]:
        given = getattr(self, name)
        values = list(given) if isinstance(given, Iterable) else [given]
        if len(values) not in (1, count):
            cause = f"{name} has {counted(len(values), 'number')} for {count} systems"
            raise UsageError(cause, "Give one for each system, in their order.")
        return values * (count // len(values))


OPTIONS = CombineSettings, Normalisation, ReadSettings
NOT_OPTIONS = "input_format", "ids"


def combine(systems: Sequence[Any], **options: Any) -> Combined:
    """Choose the words with the fewest expected errors under all `systems` together.

    A system is the name of lattices, lists, a CTM file, a transcript or a folder of them; texts by
    id; or a stream from `rescore.steps`. The options are the flags of `rescore combine`.
    """
    check_options(options, *OPTIONS, without=NOT_OPTIONS)
    if isinstance(systems, str | os.PathLike) or len(systems) < 2:
        raise UsageError("there is only one system", "Give two or more.")
    settings, reading = (
        settings_from(options, CombineSettings),
        settings_from(options, ReadSettings),
    )
    balance, recase = _balance(settings, len(systems)), CASES[settings.case]
    weights = (settings.each(name, len(systems)) for name in ("lm_weight", "word_penalty"))
    opened = open_systems(systems, reading, [Weights(*own) for own in zip(*weights, strict=True)])
    written, references = [settings.best, settings.ctm, settings.tune], None
    read = [*(file for it in opened for file in it.files()), settings.ref, settings.weights]
    refuse_overwriting(written, [*read, *map(options.get, ("word_map", "glm", "lm", "hotwords"))])
    rules = WerSettings.of(options)
    if settings.ref is not None:
        references = References(settings.ref, rules, opened)
    times = bool(
        settings.ctm or subtitle_format(settings.best) or (references and references.by_time)
    )
    _refuse_unused(options, settings, opened, times=times)
    streams = [
        system.candidates(scale, slack=tuning.REACH if settings.tune else 1, times=times)
        for system, scale in zip(opened, balance.scales, strict=True)
    ]
    aligned = side_by_side(opened, streams)
    if any(system.inputs for system in opened):
        sample = list(islice(aligned, _SAMPLE))
        aligned, recase = chain(sample, aligned), common_spelling(sample, settings.case)
    rows: Iterable[Row] = _checked(aligned, opened, recase)
    decide: Callable[[Balance], Iterable[tuple[Row, Hypothesis]]]
    if any(system.inputs for system in opened):
        rows = list(rows) if settings.tune else rows
        # Work on lists is mostly in Python, where threads would queue. Lattices cost more to send.
        lists = all(it.inputs.format.holds == "lists" for it in opened if it.inputs)
        jobs = thread_count(reading.jobs)
        decide = partial(_by_risk, rows, recase, jobs, lists and jobs > 1 and may_fork())
    else:
        rows = list(rows)
        judge = disputes.load_judge(settings.lm, settings.hotwords, reading.encoding)
        election = Election(_voters(rows, balance), rules, judge, reading.jobs)
        if not settings.weights and settings.system_weights is None:
            balance = replace(balance, weights=election.trust)
        decide = partial(_by_votes, rows, election, recase)
    if settings.tune and references:
        balance = tuning.tuned(list(rows), balance, decide, references)
    result = Combined(
        systems=[system.name for system in opened],
        system_weights=[weight / sum(balance.weights) for weight in balance.weights],
        posterior_scales=list(balance.scales),
    )
    with ExitStack() as outputs:
        _write(decide(balance), opened, settings, outputs, result, references, recase)
        for inputs in filter(None, (system.inputs for system in opened)):
            inputs.refuse_replacing(written)
            result.failures += inputs.failures
        if settings.tune:
            tuning.save(balance, settings.tune, result.systems)
    return result


def _by_risk(
    rows: Iterable[Row], recase: Callable[[str], str], jobs: int, forks: bool, balance: Balance
) -> Iterator[tuple[Row, Hypothesis]]:
    def chosen(batch: list[Row]) -> list[Hypothesis]:
        return [choose(row, balance, recase) for row in batch]

    rows, pending = tee(rows)
    batches = iter(lambda: list(islice(pending, _BATCH if forks else 1)), [])
    first = map(chosen, islice(batches, 1))  # it loads the kernels before any worker is forked
    rest = (forked_map if forks else ordered_map)(chosen, batches, jobs)
    return zip(rows, chain.from_iterable(chain(first, rest)), strict=True)


def _by_votes(
    rows: list[Row], election: Election, recase: Callable[[str], str], balance: Balance
) -> Iterator[tuple[Row, Hypothesis]]:
    results = election.results(balance.weights, balance.null_confidence)
    return zip(rows, (own_best(it, recase) for it in results), strict=True)


def _voters(rows: list[Row], balance: Balance) -> list[list[Hypothesis | None]]:
    """A system of weight 0 takes part only where no other has the utterance."""
    voters = []
    for row in rows:
        counted = [it if weight else None for it, weight in zip(row, balance.weights, strict=True)]
        own = counted if any(counted) else row
        voters.append([it if isinstance(it, Hypothesis) else None for it in own])
    return voters


def _refuse_unused(
    options: Mapping[str, Any], settings: CombineSettings, systems: list[System], *, times: bool
) -> None:
    scored = [it.inputs is not None for it in systems]
    timing = ["final_mdl", "word_aligned", "frame_shift"]
    weights = ["lm_weight", "word_penalty", "posterior_scales"]
    votes = any(it.has_confidences for it in systems) and not any(scored)
    for_voting = () if any(scored) else ("normalise", "word_map")
    scoring = [name for name in options_of(Normalisation) if name not in for_voting]
    needs = [
        (["tune", *scoring], "references in --ref", settings.ref is not None),
        (["lm", "hotwords"], "transcripts, not lattices or lists to rescore", not any(scored)),
        (["words", *timing, *weights], "lattices or lists", any(scored)),
        (timing, "--ctm", times),
        (["null_confidence"], "a vote among CTM files with confidences", votes),
    ]
    for names, needed, present in needs:
        for name in () if present else names:
            given = options.get(name)
            if len(given) if isinstance(given, Sized) else given is not None and given is not False:
                flag = name.replace("_", "-").replace("scales", "scale")
                raise UsageError(f"--{flag} needs {needed}", "Give that, or leave it out.")
    for name in weights:
        if len(set(values := settings.each(name, len(systems)))) > 1:
            for system, value in zip(systems, values, strict=True):
                if value is not None and system.inputs is None:
                    cause = f"{name} is {value:g} for a system that has no scores"
                    raise UsageError(cause, "Give `own` in its place.", file=system.name)


def _balance(settings: CombineSettings, count: int) -> Balance:
    """What the options give, and for the rest what the weights file does."""
    usual = Balance((1.0,) * count, (None,) * count)
    usual = tuning.load(settings.weights, count) if settings.weights else usual

    def over(name: str, olds: Iterable[Any]) -> tuple[Any, ...]:
        pairs = zip(settings.each(name, count), olds, strict=True)
        return tuple(old if new is None else new for new, old in pairs)

    weights, scales = over("system_weights", usual.weights), over("posterior_scales", usual.scales)
    null = usual.null_confidence if settings.null_confidence is None else settings.null_confidence
    if not (all(0 <= it < 1e30 for it in weights) and any(weights)):
        raise UsageError(f"the system weights are {weights}", "Give numbers from 0 up, not all 0.")
    if not all(it is None or 0 < it < 1e30 for it in scales):
        raise UsageError(f"the posterior scales are {scales}", "Give numbers above 0.")
    if not 0 <= null <= 1:
        raise UsageError(f"the null confidence is {null}", "Give a number from 0 to 1.")
    return Balance(weights, scales, null, usual.word_bonus)


def _write(
    choices: Iterable[tuple[Row, Hypothesis]],
    systems: list[System],
    settings: CombineSettings,
    outputs: ExitStack,
    result: Combined,
    references: References | None,
    recase: Callable[[str], str],
) -> None:
    best = settings.best
    write_best = outputs.enter_context(best_writer(best, systems)) if best else None
    refuse_misleading_name(settings.ctm or "", "ctm", "Name it .ctm.")
    timed = outputs.enter_context(open_output(settings.ctm)) if settings.ctm else None
    before: list[dict[str, bytes]] = [{} for _ in result.systems]
    after = {}
    for row, chosen in choices:
        result.utterances += 1
        if write_best:
            write_best(chosen)
        else:
            result.best[chosen.key] = " ".join(chosen.words)
        if timed:
            timed.write(chosen.ctm())
        if references:
            after[chosen.key] = references.entry(chosen)
            for entries, candidate in zip(before, row, strict=True):
                if candidate:
                    own = replace(own_best(candidate, recase), channel=chosen.channel)
                    entries[chosen.key] = references.entry(own)
    if references:
        result.after = references.score(after)
        with muted():  # what a system lacks has been reported
            result.before = list(map(references.score, before))


def _checked(
    rows: Iterator[Row], systems: list[System], recase: Callable[[str], str]
) -> Iterator[Row]:
    """The same rows. After the last, warn of what keeps the systems from helping each other."""
    lacking: list[list[str]] = [[] for _ in systems]
    heard: list[set[str]] = [set() for _ in systems]
    examples: dict[int, str] = {}
    shared = 0
    for row in rows:
        shared += (several := len(row) - row.count(None) > 1)
        for place, candidate in enumerate(row):
            if candidate is None:
                lacking[place].append(key_of(row))
                continue
            examples.setdefault(place, f"{systems[place].name} has {quoted(candidate.key)}")
            if several and shared <= _SAMPLE:
                heard[place].update(own_best(candidate, recase).words)
        yield row
    if not shared:
        cause = f"the systems share no utterance id: {', and '.join(examples.values())}"
        raise MismatchError(cause, "Give outputs for the same utterances, under the same ids.")
    for number, (system, keys) in enumerate(zip(systems, lacking, strict=True)):
        if keys:
            log.warning(
                f"{system.name} lacks {counted(len(keys), 'utterance')}, such as {keys[0]}. "
                "They come from the other systems."
            )
        if number and any(it.inputs for it in systems):
            _compare_words(system.name, heard[number], set().union(*heard[:number]))


def _compare_words(name: str, words: set[str], others: set[str]) -> None:
    """For Bayes risk, where words count as they are spelled."""
    fewest = min(len(words), len(others))
    if fewest >= _ENOUGH_WORDS and 3 * len(words & others) < fewest:
        log.warning(f"{name} shares few words with the systems before it. Check their spelling.")
