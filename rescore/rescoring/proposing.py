"""The transform that gives lists new hypotheses, in which a glossary's terms replace like words."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any

import numpy as np

from rescore.base.arrays import rows_of
from rescore.core.hypotheses import NbestLists
from rescore.core.vocabulary import Sentences
from rescore.glossary.candidates import CAUTION, Candidate, Terms, best_of
from rescore.glossary.language import language_of
from rescore.glossary.terms import EVIDENCE, Glossary
from rescore.glossary.words import case_of, in_case, words_in
from rescore.rescoring.selection import totals
from rescore.rescoring.stream import Notes

_PARENTS, _ALTERNATIVES = 3, 5


class ProposeTerms:
    """A step. A new hypothesis has the scores and the index of the one that it was made from."""

    def __init__(self, glossary: Glossary) -> None:
        self._glossary, self._common = glossary, Terms(glossary, glossary.common)

    def __call__(self, batch: list[Any], _: Notes) -> list[Any]:
        return list(map(self._extended, batch)) if isinstance(batch[0], NbestLists) else batch

    def _extended(self, lists: NbestLists) -> NbestLists:
        texts, scores = lists.texts(), totals(lists).tolist()
        new: list[tuple[int, str, list[Candidate]]] = []
        for key, (begin, end) in zip(
            lists.keys, pairwise(lists.first_hypothesis.tolist()), strict=True
        ):
            seen = set(texts[begin:end])
            parents = sorted(range(begin, end), key=scores.__getitem__, reverse=True)[:_PARENTS]
            for place, text, changes in self._proposals(key, [texts[it] for it in parents]):
                if text not in seen:
                    seen.add(text)
                    new.append((parents[place], text, changes))
        size, scale = len(texts), 1 / lists.weights.posterior_scale
        evidence = np.zeros((len(EVIDENCE), size + len(new)))
        if new:
            evidence.T[size:] = [np.sum([it[-4:] for it in changes], 0) for *_, changes in new]
            parents_of = np.array([*range(size), *(it[0] for it in new)])
            order = np.argsort(rows_of(lists.first_hypothesis)[parents_of], kind="stable")
            added = lists.vocabulary.encode("".join(it[1] + "\n" for it in new).encode(), add=True)
            sentences = Sentences.joined([lists.sentences, added]).take(order)
            lists, evidence = (
                replace(lists.take(parents_of[order]), sentences=sentences),
                evidence[:, order].copy(),
            )
        columns = dict(zip(EVIDENCE, evidence, strict=True))
        for name in columns.keys() & lists.scores.keys():  # from an earlier run
            columns[name] += lists.scores[name]
        factors = scale, scale, scale, scale * CAUTION
        return lists.with_columns(columns, dict(zip(EVIDENCE, factors, strict=True)))

    def _proposals(self, key: str, texts: list[str]) -> Iterator[tuple[int, str, list[Candidate]]]:
        """For each text: all its likely changes at once, and that with one change more or less."""
        rows = [list(words_in(it)) for it in texts]
        words, lists = list(chain.from_iterable(rows)), [self._common]
        if own := self._glossary.own(key):
            lists.append(Terms(self._glossary, own, own=True))
        language = language_of([it.form for it in words])
        found = [it for terms in lists for it in terms.candidates(words, language)]
        case, after = case_of(words) if found else "", 0
        for place, text in enumerate(texts) if found else ():
            first, after = after, after + len(rows[place])
            written = {
                it: in_case(it.written, words, it.first, case)
                for it in found
                if first <= it.first < after
            }
            spans = {it: slice(words[it.first].begin, words[it.after - 1].end) for it in written}
            offered = [it for it in written if written[it] != text[spans[it]]]
            likely = best_of(offered)
            offered.sort(key=lambda it: abs(it.log_odds - CAUTION * it.caution))
            for changes in [likely, *(_toggled(likely, it) for it in offered[:_ALTERNATIVES])]:
                changed = text
                for it in reversed(changes):
                    changed = changed[: spans[it].start] + written[it] + changed[spans[it].stop :]
                yield place, changed, changes


def _toggled(changes: list[Candidate], one: Candidate) -> list[Candidate]:
    apart = [it for it in changes if it.after <= one.first or one.after <= it.first]
    return apart if one in changes else sorted([*apart, one])
