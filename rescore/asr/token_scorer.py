"""What a glossary and a model of words add to each of a recogniser's tokens."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, Self, TypeAlias

import numpy as np

from rescore.asr.word_scores import Place, WordScores
from rescore.base.arrays import F32, F64, I32, I64, Matrix, Out, starts_of
from rescore.base.errors import UsageError
from rescore.base.kernels import inlined, kernel
from rescore.base.options import check_options
from rescore.core.columns import UNK_SPELLING
from rescore.core.prefix_tree import NONE, ROOT
from rescore.core.weights import Weights
from rescore.ctc.frames import as_array
from rescore.ctc.hotwords import Matching
from rescore.formats.hotwords import Phrases
from rescore.glossary.automaton import Automata, after, promised_at
from rescore.glossary.terms import GLOSSARY, Glossary
from rescore.rescoring.ctc_search import CtcSettings
from rescore.rescoring.last_list import LastList
from rescore.rescoring.options import ModelNames, SearchedModelOptions, WeightOptions
from rescore.rescoring.pipeline import Pipeline
from rescore.rescoring.score.scoring import Scoring

State: TypeAlias = tuple[tuple[int, ...], Place]
"""The walk through the terms, and where the model is."""
_NODE, _LETTERS, _LAST, _FIELDS = 0, 1, 2, 6
"""A walk has a state of the automata, and the number of letters so far. Then, for each of the last
two terms that it earned: the state at its last letter, and until which letter that is barred."""
_BARRED = 40
"""A network says a word again at little cost, so a bonus for that would pay for an endless loop."""
WEIGHTS = Weights(0.2, -5.0, {UNK_SPELLING: 0.25})
"""Each word gets back about what a word costs, or a search would gain by leaving words out. Such
a network spells well, so the letters of a word that the model lacks count for little."""
_TOKEN_BONUS = 3.0
"""The most that `generate` gets for each of a term's tokens. Unlike a transducer, it can write
words that no frame holds, so a term of one token must not earn more than such a word costs."""
_LONGEST_TOKEN = 20
_REACH, _MOST_TOKENS = 8.0, 8
"""The model is asked about so many of a step's tokens, at most so many nats behind the best."""
_SAMPLE = 32
"""The terms are followed for about its square of tokens, which a sample of the scores picks."""


class TokenScorer:
    """Scores text a token at a time: the terms' bonuses, and the weighted score of a model.

    `tokens` is a tokeniser of transformers or SentencePiece, or what `CtcDecoder` takes. The
    options are `hotwords`, the weights and the model's spelling, as for `rescore_nbest`.
    With a model it remembers words, so give each search and thread its own `for_search()`.
    """

    def __init__(self, tokens: Any, lm: ModelNames = None, **options: Any) -> None:
        check_options(options, SearchedModelOptions, WeightOptions, without=["hotwords_by_id"])
        self._prepare(tokens, Pipeline.of(options).load(lm), WEIGHTS)

    @classmethod
    def of(cls, tokens: Any, scoring: Scoring, defaults: Weights, *, with_model: bool) -> Self:
        """A model that cannot merge paths is too slow for a search, and is left to rescoring."""
        scorer = object.__new__(cls)
        scorer._prepare(tokens, scoring, defaults)
        quick = (it for it in scoring.models if with_model and it.model.merges_paths)
        scorer._model = next(quick, None)
        return scorer

    def _prepare(self, tokens: Any, scoring: Scoring, defaults: Weights) -> None:
        listed = CtcSettings.of({"tokens": tokens}).tokens
        self._end: int | None = getattr(tokens, "eos_token_id", None)
        self._texts = [*listed.texts, " ", ""]
        self._starts = starts_of(list(map(len, self._texts)))
        self._matching = Matching(listed, "".join(self._texts))
        prices = any(it.prices_unknown for it in scoring.models)
        idle = {UNK_SPELLING: not prices, GLOSSARY: not scoring.hotwords}
        columns = {name: it for name, it in defaults.columns.items() if not idle[name]}
        defaults = (defaults if scoring.models else Weights()).changed(columns=columns)
        self._bonus, self.weights = scoring.bonus, scoring.weights.over(defaults)
        self._model = next(iter(scoring.models), None)
        self._words: WordScores | None = None
        self._pieces: frozenset[str] = frozenset()
        """What the tokens write, if a term's bonus is limited by their number."""
        self._last_list: LastList[Self] = LastList()
        self._list(scoring.hotwords or Glossary())

    def _list(self, glossary: Glossary) -> Self:
        self._matching.name_unspellable(glossary)
        self._glossary = glossary
        self._phrases = Automata.of(self._patterns(glossary.common))
        self._limited: list[Self] = []
        """`for_generate()`, once it has been asked for. Copies share it."""
        return self

    def _patterns(self, factors: Mapping[str, float]) -> dict[str, float]:
        weight = self.weights.columns.get(self._bonus.column, self._bonus.weight)
        if self._pieces and not self._bonus.by_words:
            usual = self._bonus.of(dict.fromkeys(factors, 1.0))
            factors = {
                term: factor * min(1, _TOKEN_BONUS * _token_count(f" {term}", self._pieces) / bonus)
                if factor > 0
                else factor
                for (term, factor), bonus in zip(factors.items(), usual, strict=True)
            }
        patterns = self._matching.spelled(self._bonus.patterns(self._glossary, factors))
        return {pattern: weight * bonus for pattern, bonus in patterns.items()}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_words": None}

    def for_search(self, hotwords: Phrases | None = None) -> Self:
        """A light copy that remembers nothing. `hotwords` stand in for this scorer's own."""
        if hotwords is None:
            return copy(self)
        return copy(self._last_list(hotwords, copy(self)._list))

    def for_generate(self) -> Self:
        """With no term earning more than _TOKEN_BONUS for each of its tokens."""
        if self._pieces:
            return self
        if not self._limited:
            other = copy(self)
            other._pieces, other._last_list = frozenset(map(str.lower, self._texts)), LastList()
            self._limited.append(other._list(self._glossary))
        return self._limited[0]

    def for_utterance(self, key: str) -> Self:
        """With that id's own terms too."""
        other = copy(self)
        if own := self._glossary.own(key):
            other._phrases = self._phrases.with_own(self._patterns(own))
        return other

    @property
    def has_model(self) -> bool:
        return self._model is not None

    @property
    def helps(self) -> bool:
        return bool(self._model or self._phrases.strongest)

    def without_help(self) -> Self:
        other = copy(self)._list(Glossary())
        other._model = None
        return other

    def text(self, token: int) -> str:
        """What a token writes. The network may have more outputs than the tokeniser has names."""
        return self._texts[token] if token < len(self._texts) - 2 else ""

    def start(self) -> State:
        """The state before any token."""
        if self._model and not self._words:
            self._words = WordScores(self._model, self.weights)
        walk = self._phrases.start, *[0] * (_FIELDS - 1)
        return walk, self._words.start if self._words else (0, "")

    def advance(self, states: Sequence[State], tokens: Sequence[int]) -> tuple[F64, list[State]]:
        """What each token adds after its state, in nats, and the state after it."""
        ids = np.array(tokens, np.int64)
        if len(ids) != len(states) or ids.min(initial=0) < 0:
            raise UsageError("the tokens do not fit the states", "Give one token's id for each.")
        gains, walks = self._spelled(states, np.where(ids < len(self._texts) - 2, ids, -1))
        places = [place for _, place in states]
        if self._words:
            scores, places = self._words.advance(places, list(map(self.text, tokens)))
            gains += self.weights.lm_scale * scores
        return gains, list(zip(map(tuple, walks.tolist()), places, strict=True))

    def finish(self, states: Sequence[State]) -> F64:
        """What ending the text adds. An unfinished term gives back what it had earned."""
        gains, walks = self._spelled(states, np.full(len(states), -2))
        if self._words:
            gains += self.weights.lm_scale * self._words.finish([place for _, place in states])
        return gains - [promised_at(self._phrases, it) for it in walks[:, _NODE].tolist()]

    def gains(self, states: Sequence[State], logits: Any) -> Matrix[F32]:
        """`advance` for all tokens after each state. `logits` are the network's, a row for each.

        A token that is too unlikely to win gets a low guess, which spares nearly all the work.
        """
        logits = np.ascontiguousarray(as_array(logits), np.float32)
        if logits.ndim != 2 or len(logits) != len(states):
            raise UsageError("the logits do not fit the states", "Give a row for each.")
        floors = logits.max(axis=1) - np.float32(_REACH + self._phrases.strongest)
        if logits.shape[1] > _SAMPLE**2:  # where the network is lost, all tokens are that near
            floors = np.maximum(floors, np.partition(logits[:, ::_SAMPLE], -_SAMPLE)[:, -_SAMPLE])
        walks, walk = self._walks(states), np.empty(_FIELDS, np.int64)
        gains: Matrix[F32] = np.empty_like(logits)
        points, starts = self._matching.points, self._starts[:-2]
        spell_likely(self._phrases, points, starts, walks, logits, floors, walk, gains)
        if self._words:
            likely = [likeliest(row, _MOST_TOKENS, _REACH) for row in logits + gains]
            places = [state[1] for state, row in zip(states, likely, strict=True) for _ in row]
            texts = [self.text(token) for row in likely for token in row.tolist()]
            scores = self.weights.lm_scale * self._words.advance(places, texts)[0]
            own = np.split(scores, np.cumsum(list(map(len, likely))))
            for row, tokens, scores in zip(gains, likely, own, strict=False):
                row += (least := scores.min(initial=0))
                row[tokens] += scores - least
        return gains

    def logits_processor(self, eos_token_id: int | None = None) -> "TokenProcessor":
        """For transformers' `generate`. By default the text ends with the tokeniser's own mark."""
        if (end := self._end if eos_token_id is None else eos_token_id) is None:
            raise UsageError("these tokens do not say which ends the text", "Give eos_token_id.")
        return TokenProcessor(self.for_generate(), end)

    def _walks(self, states: Sequence[State]) -> I64:
        walks = [walk for walk, _ in states]
        if not all(self._phrases.has(walk[_NODE]) for walk in walks):
            raise UsageError("a state is another scorer's", "Begin with this one's start().")
        return np.array(walks, np.int64).reshape(len(states), _FIELDS)

    def _spelled(self, states: Sequence[State], tokens: I64) -> tuple[F64, I64]:
        gains, walks, tokens = np.empty(len(states)), self._walks(states), tokens % len(self._texts)
        spell_each(self._phrases, self._matching.points, self._starts, tokens, walks, gains)
        return gains, walks


class TokenProcessor:
    """A `LogitsProcessor`, for one `generate` at a time.

    A row that goes on from none of the last call's is a prompt: a new search, or a new segment.
    """

    def __init__(self, scorer: TokenScorer, end: int) -> None:
        self._scorer, self._end = scorer, end
        self._last: dict[bytes, tuple[State, F32]] = {}

    def __call__(self, input_ids: Any, scores: Any) -> Any:
        rows = as_array(input_ids)
        before = [it for row in rows if (it := self._last.get(row[:-1].tobytes()))]
        owed = np.zeros(len(rows))
        if len(before) < len(rows):
            self._scorer = self._scorer.for_search()
            states = [self._scorer.start()] * len(rows)
        else:
            tokens = rows[:, -1].tolist()
            owed, states = self._scorer.advance([state for state, _ in before], tokens)
            owed -= [given[token] for (_, given), token in zip(before, tokens, strict=True)]
        gains = self._scorer.gains(states, scores)
        gains[:, self._end] = self._scorer.finish(states)
        self._last = {row.tobytes(): (states[at], gains[at]) for at, row in enumerate(rows)}
        if abs(owed).max() > 1e-4:  # a token was chosen whose gain was only a guess
            gains = gains + owed.astype(np.float32)[:, np.newaxis]
        return scores + scores.new_tensor(gains)


def _token_count(text: str, pieces: frozenset[str]) -> int:
    """If each is as long as it can be. A character that no token writes counts as one."""
    count = begin = 0
    while begin < len(text):
        ends = range(min(len(text), begin + _LONGEST_TOKEN), begin, -1)
        count, begin = count + 1, next((it for it in ends if text[begin:it] in pieces), begin + 1)
    return count


def likeliest(scores: Any, count: int, reach: float) -> I64:
    """The places of the `count` best scores that are within `reach` of the best, best first."""
    near = np.flatnonzero(scores >= scores.max() - reach)
    return near[np.argsort(-scores[near], kind="stable")[:count]]


@inlined
def _spell(phrases: Automata, points: I32, begin: int, end: int, walk: Out[I64]) -> float:
    """Take `walk` through a token's letters. Returns the gain."""
    node = int(walk[_NODE])
    gain = -promised_at(phrases, node)
    for place in range(begin, end):
        if points[place] == NONE:
            continue
        before = node
        node, earned = after(phrases, node, points[place])
        walk[_LETTERS] += 1
        for last in range(_LAST, _FIELDS, 2):
            if node == walk[last] and walk[_LETTERS] < walk[last + 1]:
                node, earned = ROOT, 0.0
        gain += earned
        if earned > 0:
            walk[_LAST + 2], walk[_LAST + 3] = walk[_LAST], walk[_LAST + 1]
            walk[_LAST], walk[_LAST + 1] = before, walk[_LETTERS] + _BARRED
    walk[_NODE] = node
    return float(gain + promised_at(phrases, node))


@kernel
def spell_each(
    phrases: Automata,
    points: I32,
    starts: I64,
    tokens: I64,
    walks: Out[Matrix[I64]],
    gains: Out[F64],
) -> None:
    for row in range(len(tokens)):
        begin, end = starts[tokens[row]], starts[tokens[row] + 1]
        gains[row] = _spell(phrases, points, begin, end, walks[row])


@kernel
def spell_likely(
    phrases: Automata,
    points: I32,
    starts: I64,
    walks: Matrix[I64],
    logits: Matrix[F32],
    floors: F32,
    walk: Out[I64],
    gains: Out[Matrix[F32]],
) -> None:
    """A token below its row's floor counts as one that leaves the term. `walk` is scratch space."""
    named = min(len(starts) - 1, logits.shape[1])
    for row in range(len(walks)):
        leaving = -promised_at(phrases, walks[row, _NODE])
        for token in range(logits.shape[1]):
            gains[row, token] = leaving if token < named else 0.0
        for token in range(named):
            if logits[row, token] >= floors[row]:
                for field in range(_FIELDS):
                    walk[field] = walks[row, field]
                gains[row, token] = _spell(phrases, points, starts[token], starts[token + 1], walk)
