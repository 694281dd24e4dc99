"""Prefix beam search (Hannun et al. 2014), for several utterances side by side, each in a lane.

A hypothesis is a text and the token that its alignments end in; those alignments are summed.

The kernel never calls a model. A word that ends gets its score without context as an estimate.
Every few letters a lane stops and asks for the true scores of the words that are still in its
beam. So any model can serve, in few and large batches, and most word ends are never asked about.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rescore.base.arrays import F64, I32, I64, Matrix, Out
from rescore.base.interning import scramble, slot_of
from rescore.base.kernels import inlined, kernel
from rescore.core.prefix_tree import NONE, ROOT, SPACE, Lexicon, child_of
from rescore.core.vocabulary import UNKNOWN
from rescore.ctc import trace as traced
from rescore.ctc.frames import BLANK, LAST_FRAME, Shortlists
from rescore.ctc.trace import Trace
from rescore.glossary.automaton import Automata, after, promised_at
from rescore.lm.letters import LetterModel

HISTORY, PREFIX, TOKEN, NODE, LETTERS, BRANCH, CONTEXT, PHRASE, BEGIN, END = range(FIELDS := 10)
"""Of a hypothesis. HISTORY and PREFIX are hashes of its whole words and of the unfinished one;
NODE and LETTERS are the same in the trace. BRANCH, CONTEXT and PHRASE are its states in the
lexicon, the spelling model and the hot words. BEGIN and END are the unfinished word's frames."""
TOTAL, ACOUSTIC, LANGUAGE, SPELLING, BONUS = range(SCORES := 5)
"""LANGUAGE is weighted, and covers the whole words. TOTAL adds a guess for the unfinished one,
which has earned SPELLING and BONUS so far."""
COUNT, FRAME, ROW, STOP, CLOCK = range(LANE_FIELDS := 5)
"""Of a lane. It has COUNT hypotheses, the best first, and is to search the rows ROW:STOP."""

_LETTER_TICKS, _TICKS_BETWEEN_QUESTIONS = 6, 56
_BINS = 64
_FEW = 8
"""So many hypotheses stay even if they cannot win, so that the lattice has alternatives."""
_LISTED_SPELLING = -6.0
"""The lowest spelling score of a hot word: a listed word is no misspelling."""


class Spellings(NamedTuple):
    """Token t adds the characters `starts[t] : starts[t + 1]` to the text. A space ends a word."""

    starts: I64
    written: I32
    looked_up: I32
    """As the model sees it, or NONE if it does not."""
    matched: I32
    """As in hot words, or NONE if those ignore it."""
    symbols: I32
    """As the spelling model numbers them."""


class Factors(NamedTuple):
    """What each score is multiplied by in a total. A `Guide` has those for an LM weight of 1."""

    lm: float
    word: float
    unknown: float
    spelling: float
    bonus: float
    unknown_unigram: float
    """No factor, but the model's score for an unknown word without context."""


class Guide(NamedTuple):
    """All that the search knows about words without asking the model."""

    spellings: Spellings
    lexicon: Lexicon
    spelling: LetterModel
    phrases: Automata
    factors: Factors
    beam: float
    lattice_beam: float
    most_promised: float
    """A phrase that may stay unfinished must not push its rivals out of the beam."""
    size: int
    most_tokens: int
    """Of a frame."""
    room: int
    """The most nodes and letters that a hypothesis may need in a frame."""


class Hypotheses(NamedTuple):
    fields: Out[Matrix[I64]]
    scores: Out[Matrix[F64]]


class Beams(NamedTuple):
    """Lane l has its hypotheses from row `l * size` on. The rows after all those are spare."""

    lanes: Out[Matrix[I64]]
    lm_weights: F64
    reaches: F64
    """How far behind a lane's hypothesis may be and still win. Under the beam, it also sets the
    share of `size` that the lane gets."""
    widths: Out[F64]
    """Each lane's beam, which is narrower while it is full."""
    hypotheses: Hypotheses
    openings: Out[F64]
    """For each of a frame's tokens that begins a word, the guess for that word. It is the same
    after any hypothesis, so once it is known, most need not try the token."""
    keys: Out[I64]
    slots: Out[I32]


class Questions(NamedTuple):
    """For `Scorer.advance`. The caller puts its results into `scores` and `states`."""

    size: Out[I64]
    nodes: Out[I32]
    states: Out[I32]
    words: Out[I32]
    scores: F64


_Rows = tuple[int, int, int]
"""Where a lane's hypotheses begin and end, and the first spare row."""


@kernel
def search(
    guide: Guide, frames: Shortlists, beams: Beams, trace: Trace, questions: Questions
) -> tuple[int, bool]:
    """Take the answers to the last questions, and run each lane until it has new ones.

    Returns the number of questions, and whether a lane stopped because the trace is full.
    """
    hypotheses, size = beams.hypotheses, guide.size
    spare = len(beams.lanes) * size
    _take_answers(guide.factors, beams.lm_weights, trace, questions)
    asked, full = 0, False
    for index in range(len(beams.lanes)):
        lane, first = beams.lanes[index], index * size
        while lane[CLOCK] >= _TICKS_BETWEEN_QUESTIONS or lane[ROW] < lane[STOP]:
            rows = first, first + lane[COUNT], spare
            nodes, letters = len(trace.nodes) - trace.used[0], len(trace.letters) - trace.used[1]
            if lane[COUNT] * guide.room > min(nodes, letters):
                full = True
                break
            if lane[CLOCK] < _TICKS_BETWEEN_QUESTIONS:
                candidates, best = _extend(guide, frames, beams, trace, index, rows)
                _tick(guide.spellings.starts, frames.tokens[frames.starts[lane[ROW]]], lane)
            else:
                # Until no estimate is left, as a hypothesis that has one could not be merged.
                if _update_totals(hypotheses, trace, rows):
                    asked = _ask(hypotheses.fields, trace.nodes, questions, rows, asked)
                    break
                crowded = 16 * lane[COUNT] > size
                candidates, best = _merge(beams, trace, rows, crowded, guide.lattice_beam)
                lane[CLOCK] = 0
            width, reach = beams.widths[index], beams.reaches[index]
            beams.widths[index] = min(guide.beam, width + 1.0)
            if candidates > size or (candidates > _FEW and reach < guide.beam):
                totals = hypotheses.scores[spare : spare + candidates]
                most = int(size * min(1.0, reach / guide.beam))
                for_few, for_all = _narrowed(totals, best, width, most, beams.slots)
                width = min(for_all, max(for_few, reach))
                beams.widths[index] = min(guide.beam, width + 0.5)
            lane[COUNT] = _keep(hypotheses, rows, candidates, best, width, size)
    questions.size[0] = asked
    return asked, full


@inlined
def _weighted(factors: Factors, weight: float) -> Factors:
    lm, word, unknown, spelling, bonus, unigram = factors
    return Factors(weight * lm, weight * word, weight * unknown, weight * spelling, bonus, unigram)


@inlined
def _tick(starts: I64, token: int, lane: Out[I64]) -> None:
    """Go to the next frame. The clock counts mostly letters, so it suits any frame rate."""
    letters = starts[token + 1] - starts[token]
    lane[CLOCK] += _TICKS_BETWEEN_QUESTIONS if token == LAST_FRAME else 1 + _LETTER_TICKS * letters
    lane[ROW] += 1
    lane[FRAME] += 1


@inlined
def _extend(
    guide: Guide, frames: Shortlists, beams: Beams, trace: Trace, index: int, rows: _Rows
) -> tuple[int, float]:
    """Make a lane's candidates in the spare rows. Returns their number and their best total."""
    fields, scores = hypotheses = beams.hypotheses
    lane, factors = beams.lanes[index], _weighted(guide.factors, beams.lm_weights[index])
    low, high = frames.starts[lane[ROW]], frames.starts[lane[ROW] + 1]
    slots = beams.slots[: _clear(beams.slots, lane[COUNT] * (high - low))]
    first, count = rows[2], 0
    best, width, openings = -np.inf, beams.widths[index], beams.openings
    for choice in range(high - low):
        openings[choice] = 0.0
    for old in range(np.uint64(rows[0]), np.uint64(rows[1])):
        for choice in range(np.uint64(low), np.uint64(high)):
            token, score = frames.tokens[choice], frames.scores[choice]
            margin, rank = scores[old, TOTAL] + score - (best - width), choice - np.uint64(low)
            if margin < 0:
                break
            adds = token != BLANK and token != fields[old, TOKEN]
            if adds and margin + openings[rank] < 0:
                continue
            new, nodes, letters = np.uint64(first + count), trace.used[0], trace.used[1]
            _copy(hypotheses, old, new)
            scores[new, TOTAL] += score
            scores[new, ACOUSTIC] += score
            if adds:
                step, floor = (index, lane[FRAME], token, score), best - width
                nodes, letters = _append(
                    guide, factors, fields[new], scores[new], trace, step, floor
                )
                if guide.spellings.looked_up[guide.spellings.starts[token]] == SPACE:
                    openings[rank] = scores[new, TOTAL] - scores[new, ACOUSTIC]
                    openings[rank] -= scores[new, LANGUAGE]
                if scores[new, TOTAL] < floor:
                    continue
            fields[new, TOKEN] = token
            if token != BLANK:
                fields[new, END] = lane[FRAME] + 1

            key = (fields[new, HISTORY] ^ fields[new, PREFIX] >> 1) + token
            slot = slot_of(slots, beams.keys, key)
            if slots[slot] < 0:
                slots[slot], beams.keys[count] = count, key
                count += 1
                kept = True
            else:
                same = np.uint64(first + slots[slot])
                kept, new = _add(hypotheses, new, same), same
            if kept:
                trace.used[0], trace.used[1] = nodes, letters
            best = max(best, scores[new, TOTAL])
    return count, best


@inlined
def _add(hypotheses: Hypotheses, new: Any, same: Any) -> bool:
    """Sum two sets of alignments. The likelier gives the times: returns whether that is `new`."""
    scores = hypotheses.scores
    lead = scores[new, ACOUSTIC] - scores[same, ACOUSTIC]
    if lead > 0:
        _copy(hypotheses, new, same)
    gain = math.log(1.0 + math.exp(-abs(lead)))
    scores[same, ACOUSTIC] += gain
    scores[same, TOTAL] += gain
    return bool(lead > 0)


@inlined
def _append(
    guide: Guide,
    factors: Factors,
    fields: Out[I64],
    scores: Out[F64],
    trace: Trace,
    step: tuple[int, int, int, float],
    floor: float,
) -> tuple[int, int]:
    """Add a token's characters to a hypothesis. Returns what the trace uses if it is kept.

    `step` is the lane, the frame, the token and its score. The work stops if the total falls
    below `floor`.
    """
    (index, frame, token, score), spellings, phrases = step, guide.spellings, guide.phrases
    nodes, letters = trace.used[0], trace.used[1]
    hot = len(phrases.common.earned) + len(phrases.own.earned) > 2
    for place in range(np.uint64(spellings.starts[token]), np.uint64(spellings.starts[token + 1])):
        character = spellings.looked_up[place]
        if character == SPACE and fields[LETTERS] == NONE:
            continue
        if character != NONE:
            context, symbol = np.uint64(fields[CONTEXT]), np.uint64(spellings.symbols[place])
            scores[SPELLING] += guide.spelling.scores[context, symbol]
            fields[CONTEXT] = guide.spelling.next_states[context, symbol]
        matched = spellings.matched[place]
        if hot and matched != NONE:
            fields[PHRASE], earned = after(phrases, fields[PHRASE], matched)
            scores[BONUS] += earned
        if character == SPACE:
            links, values = trace.nodes[nodes], trace.scores[nodes]
            links[traced.LANE], values[traced.ACOUSTIC] = index, scores[ACOUSTIC] - score
            links[traced.END] = max(fields[END], trace.nodes[fields[NODE], traced.END])
            values[traced.BONUS], scores[BONUS] = scores[BONUS], 0.0
            _end_word(factors, guide.lexicon, fields, scores, links, values)
            fields[NODE], fields[CONTEXT] = nodes, guide.spelling.start
            nodes += 1
        else:
            if fields[LETTERS] == NONE:
                fields[BEGIN] = frame
            if fields[BRANCH] != NONE and character != NONE:
                fields[BRANCH] = child_of(guide.lexicon.tree, fields[BRANCH], character)
            trace.letters[np.uint64(letters), traced.PREVIOUS] = fields[LETTERS]
            trace.letters[np.uint64(letters), traced.CHARACTER] = spellings.written[place]
            fields[LETTERS], fields[END] = letters, frame + 1
            fields[PREFIX] = scramble(fields[PREFIX] ^ spellings.written[place])
            letters += 1

        guess = 0.0
        promised = factors.bonus * promised_at(phrases, fields[PHRASE]) if hot else 0.0
        if fields[LETTERS] != NONE:
            guess = _unknown_estimate(factors, scores[SPELLING])
            if fields[BRANCH] != NONE:
                guess = max(guess, factors.lm * guide.lexicon.look_ahead[np.uint64(fields[BRANCH])])
            if promised > 0:
                listed = _unknown_estimate(factors, max(scores[SPELLING], _LISTED_SPELLING))
                promised += max(listed - guess, 0.0)
            guess += factors.word
        guess += min(promised, guide.most_promised) + factors.bonus * scores[BONUS]
        scores[TOTAL] = scores[ACOUSTIC] + scores[LANGUAGE] + guess
        if scores[TOTAL] < floor:  # most pieces are hopeless after a letter or two
            break
    return nodes, letters


@inlined
def _unknown_estimate(factors: Factors, spelling: float) -> float:
    return factors.lm * factors.unknown_unigram + factors.unknown + factors.spelling * spelling


@inlined
def _end_word(
    factors: Factors,
    lexicon: Lexicon,
    fields: Out[I64],
    scores: Out[F64],
    links: Out[I32],
    values: Out[F64],
) -> None:
    """Move a hypothesis's word into a node's `links` and `values`, with an estimate."""
    word = UNKNOWN if fields[BRANCH] == NONE else lexicon.tree.entries[fields[BRANCH]]
    spelling = scores[SPELLING]
    if values[traced.BONUS] > 0:
        spelling = max(spelling, _LISTED_SPELLING)
    estimate = factors.word + factors.bonus * values[traced.BONUS]
    if word == UNKNOWN:
        estimate += _unknown_estimate(factors, spelling)
    else:
        estimate += factors.lm * lexicon.unigrams[word]

    links[traced.PARENT], links[traced.OTHER] = fields[NODE], NONE
    links[traced.LETTERS], links[traced.WORD] = fields[LETTERS], word
    links[traced.STATUS], links[traced.BEGIN] = traced.ESTIMATED, fields[BEGIN]
    values[traced.LANGUAGE], values[traced.SPELLING] = estimate, spelling

    fields[HISTORY], fields[PREFIX] = scramble(fields[HISTORY] ^ fields[PREFIX] >> 2), 0
    fields[LETTERS], fields[BRANCH] = NONE, ROOT
    scores[LANGUAGE], scores[SPELLING] = scores[LANGUAGE] + estimate, 0.0


@inlined
def _narrowed(
    scores: Matrix[F64], best: float, width: float, size: int, bins: Out[I32]
) -> tuple[float, float]:
    """The beams within which about _FEW and `size` of these candidates lie, by a histogram."""
    for place in range(_BINS + 1):
        bins[place] = 0
    for row in range(len(scores)):
        bins[int(min((best - scores[row, TOTAL]) * (_BINS / width), _BINS))] += 1
    count = for_few = for_all = 0
    for place in range(_BINS):
        count += bins[place]
        for_few, for_all = for_few + (count <= _FEW), for_all + (count <= size)
    return width / _BINS * max(for_few, 1), width / _BINS * max(for_all, 1)


@inlined
def _keep(
    hypotheses: Hypotheses, rows: _Rows, candidates: int, best: float, width: float, size: int
) -> int:
    """Make the candidates within `width` the lane's hypotheses, and count them.

    The best goes first, so that the next frame has a tight threshold from its start.
    """
    count, found = 1, False
    for row in range(rows[2], rows[2] + candidates):
        total = hypotheses.scores[np.uint64(row), TOTAL]
        leads = total == best and not found
        if leads or (total >= best - width and count < size):
            _copy(hypotheses, row, rows[0] if leads else rows[0] + count)
            count += not leads
            found |= leads
    return count


@inlined
def _take_answers(unweighted: Factors, lm_weights: F64, trace: Trace, questions: Questions) -> None:
    for question in range(questions.size[0]):
        node, score = questions.nodes[question], questions.scores[question]
        links, values = trace.nodes[node], trace.scores[node]
        factors = _weighted(unweighted, lm_weights[links[traced.LANE]])
        language = factors.lm * score + factors.word + factors.bonus * values[traced.BONUS]
        if links[traced.WORD] == UNKNOWN:
            language += factors.unknown + factors.spelling * values[traced.SPELLING]
        links[traced.STATE], links[traced.STATUS] = questions.states[question], traced.SCORED
        values[traced.LANGUAGE] = trace.scores[links[traced.PARENT], traced.LANGUAGE] + language
        values[traced.LM] = score


@inlined
def _update_totals(hypotheses: Hypotheses, trace: Trace, rows: _Rows) -> int:
    """Put answers in the place of estimates. Returns the number of estimates that are left."""
    estimates = 0
    for row in range(rows[0], rows[1]):
        node, language = hypotheses.fields[row, NODE], 0.0
        while trace.nodes[node, traced.STATUS] != traced.SCORED:
            language += trace.scores[node, traced.LANGUAGE]
            node, estimates = trace.nodes[node, traced.PARENT], estimates + 1
        language += trace.scores[node, traced.LANGUAGE]
        hypotheses.scores[row, TOTAL] += language - hypotheses.scores[row, LANGUAGE]
        hypotheses.scores[row, LANGUAGE] = language
    return estimates


@inlined
def _ask(
    fields: Matrix[I64], nodes: Out[Matrix[I32]], questions: Questions, rows: _Rows, asked: int
) -> int:
    """Add a question for each hypothesis's first unscored word. Returns the number of questions."""
    for row in range(rows[0], rows[1]):
        node = fields[row, NODE]
        while nodes[node, traced.STATUS] == traced.ESTIMATED:
            parent = nodes[node, traced.PARENT]
            if nodes[parent, traced.STATUS] == traced.SCORED:
                questions.states[asked] = nodes[parent, traced.STATE]
                questions.words[asked] = nodes[node, traced.WORD]
                questions.nodes[asked] = node
                nodes[node, traced.STATUS] = traced.ASKED
                asked += 1
            node = parent
    return asked


@inlined
def _merge(
    beams: Beams, trace: Trace, rows: _Rows, crowded: bool, lattice_beam: float
) -> tuple[int, float]:
    """Of hypotheses with the same future, keep the best and join the others' histories to it.

    That frees room, but can split a text's alignments between two paths. So it waits until the
    beam is `crowded`, and a search with room for everything is exact. Returns as `_extend`.
    """
    fields, scores = hypotheses = beams.hypotheses
    slots = beams.slots[: _clear(beams.slots, rows[1] - rows[0])]
    kept, best = 0, -np.inf
    for row in range(rows[0], rows[1]):
        # What must stay apart gets a negative key, since the hash of state 0 can be a row's number.
        node, key = fields[row, NODE], -1 - row
        if crowded:
            key = scramble(fields[row, PREFIX] ^ trace.nodes[node, traced.STATE])
            key = scramble(key ^ fields[row, PHRASE]) ^ fields[row, TOKEN] << 32
        slot, winner = slot_of(slots, beams.keys, key), row
        best = max(best, scores[row, TOTAL])
        if slots[slot] < 0:
            slots[slot], beams.keys[kept] = kept, key
            kept += 1
        else:
            loser = rows[2] + slots[slot]
            if scores[loser, TOTAL] >= scores[winner, TOTAL]:
                winner, loser = loser, winner
            if scores[winner, TOTAL] - scores[loser, TOTAL] <= lattice_beam:
                _join(hypotheses, trace, winner, loser)
        _copy(hypotheses, winner, rows[2] + slots[slot])
    return kept, best


@inlined
def _join(hypotheses: Hypotheses, trace: Trace, winner: int, loser: int) -> None:
    """Give the winner a junction at which the loser's history comes in."""
    fields, scores = hypotheses
    parent, other, node = fields[winner, NODE], fields[loser, NODE], trace.used[0]
    links, values = trace.nodes[node], trace.scores[node]
    for field in range(traced.NODE_FIELDS):
        links[field] = trace.nodes[parent, field]
    links[traced.PARENT], links[traced.OTHER], links[traced.LETTERS] = parent, other, NONE
    links[traced.END] = max(links[traced.END], trace.nodes[other, traced.END])
    values[traced.ACOUSTIC] = trace.scores[parent, traced.ACOUSTIC]
    values[traced.LANGUAGE] = trace.scores[parent, traced.LANGUAGE]
    behind = scores[loser, ACOUSTIC] - scores[winner, ACOUSTIC]
    values[traced.DETOUR] = behind + values[traced.ACOUSTIC] - trace.scores[other, traced.ACOUSTIC]
    values[traced.LOSS] = scores[winner, TOTAL] - scores[loser, TOTAL]
    fields[winner, NODE] = node
    trace.used[0] += 1


@inlined
def _copy(hypotheses: Hypotheses, source: Any, target: Any) -> None:
    fields, scores = hypotheses
    for field in range(FIELDS):
        fields[np.uint64(target), field] = fields[np.uint64(source), field]
    for field in range(SCORES):
        scores[np.uint64(target), field] = scores[np.uint64(source), field]


@inlined
def _clear(slots: Out[I32], keys: int) -> int:
    """Empty a hash table for so many keys, and return its size."""
    size = 4
    while size < 2 * keys:
        size *= 2
    for slot in range(size):
        slots[slot] = -1
    return size
