"""Giving lattices and lists the column of hot words."""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from weakref import WeakKeyDictionary

import numpy as np

from rescore.base.arrays import F64, I32, rows_of, starts_of
from rescore.base.errors import log
from rescore.base.processes import in_parent, inherit
from rescore.core.hypotheses import Lattice, NbestLists
from rescore.core.vocabulary import Sentences, Vocabulary
from rescore.core.weights import Weights
from rescore.lattice.automaton import PhraseAutomaton
from rescore.lattice.expansion import Scorer
from rescore.text.characters import characters_apart
from rescore.text.hotwords import HOTWORDS, Hotwords, matching_form
from rescore.text.respelling import respelled

Expand = Callable[[list[Lattice], list[I32], Scorer, str], list[Lattice]]
_BONUS = 8.0
_OWN = "#own"
HOTWORD_COLUMNS = (HOTWORDS, _OWN)


def with_default_bonus(weights: Weights) -> Weights:
    """A listed word makes a hypothesis e⁸ times as likely, unless `weights` say otherwise."""
    return replace(weights, columns={HOTWORDS: _BONUS / weights.posterior_scale, **weights.columns})


@dataclass(frozen=True)
class _ByWord:
    """The automaton as `expand` wants a model. It reads a word as that word's row of `table`."""

    automaton: PhraseAutomaton
    table: Sentences

    def start(self) -> int:
        return 0

    def advance(self, states: I32, words: I32) -> tuple[F64, I32]:
        return self.automaton.read(states, self.table.take(words))

    def finish(self, states: I32) -> F64:
        return np.zeros(len(states))


class HotwordScorer:
    """Chinese and Japanese match by characters, however they are parted. Threads share one."""

    def __init__(self, hotwords: Hotwords) -> None:
        self.listed = hotwords
        self._by_id = hotwords.by_id
        self._words = Vocabulary()
        self._tables: WeakKeyDictionary[Vocabulary, Sentences] = WeakKeyDictionary()
        self._lock = threading.Lock()
        self._any_listed = False
        self._common = self._automaton([hotwords.common])
        self._encoded(chain.from_iterable(self._by_id.values()))
        inherit(self)

    def scored_lists(self, lists: NbestLists) -> NbestLists:
        owners = rows_of(lists.first_hypothesis)
        words = respelled(lists.sentences, self._table(lists.vocabulary))
        bonuses, _ = self._common.read(np.zeros_like(owners), words)
        if self._by_id:
            bonuses += self._own(lists.keys).read(owners, words)[0]
        return replace(lists, scores={**lists.scores, HOTWORDS: bonuses})

    def scored_lattices(self, lattices: list[Lattice], expand: Expand) -> list[Lattice]:
        # One table for the batch, in which each vocabulary has a run of rows.
        tables = {lattice.vocabulary: self._table(lattice.vocabulary) for lattice in lattices}
        table = Sentences.joined([*tables.values()])
        cuts = starts_of([each.size for each in tables.values()])[1:-1]
        runs = dict(zip(tables, np.split(np.arange(table.size, dtype="i4"), cuts), strict=True))
        word_ids = [runs[lattice.vocabulary] for lattice in lattices]
        lattices = expand(lattices, word_ids, _ByWord(self._common, table), HOTWORDS)
        for place, ids in enumerate(word_ids) if self._by_id else ():
            own = _ByWord(self._own(lattices[place].keys), table)
            (lattice,) = expand([lattices[place]], [ids], own, _OWN)
            scores = dict(lattice.scores)
            scores[HOTWORDS] = scores[HOTWORDS] + scores.pop(_OWN)
            lattices[place] = replace(lattice, scores=scores)
        return lattices

    def warn(self) -> None:
        if self._by_id and not self._any_listed:
            log.warning(
                "no id of --hotwords-by-id, such as %r, is in the input. Check that both are of "
                "the same set.",
                next(iter(self._by_id)),
            )

    def has_own(self, keys: Sequence[str]) -> bool:
        """Whether any of these utterances has a list of its own."""
        if found := any(key in self._by_id for key in keys):
            self._note_listed()
        return found

    @in_parent
    def _note_listed(self) -> None:
        self._any_listed = True

    def _own(self, keys: Sequence[str]) -> PhraseAutomaton:
        self.has_own(keys)
        return self._automaton([dict.fromkeys(self._by_id.get(key, ()), 1.0) for key in keys])

    def _automaton(self, lists: Sequence[Mapping[str, float]]) -> PhraseAutomaton:
        bonuses = [it * (phrase.count(" ") + 1) for each in lists for phrase, it in each.items()]
        owners = np.repeat(np.arange(len(lists), dtype=np.int32), list(map(len, lists)))
        phrases = self._encoded(chain.from_iterable(lists))
        return PhraseAutomaton(phrases, np.array(bonuses, np.float64), owners, len(lists))

    def _encoded(self, phrases: Iterable[str]) -> Sentences:
        return self._words.encode(characters_apart("\n".join([*phrases, ""])).encode(), add=True)

    def _table(self, vocabulary: Vocabulary) -> Sentences:
        """A row of our ids, or UNKNOWN, for each word of `vocabulary`, which may have grown."""
        with self._lock:
            table = self._tables.get(vocabulary)
            done = table.size if table else 0
            if table is None or done < len(vocabulary):
                forms = characters_apart(matching_form(vocabulary.spellings(done).decode()))
                rows = self._words.encode(forms.encode())
                table = Sentences.joined([table, rows]) if table else rows
                self._tables[vocabulary] = table
            return table
