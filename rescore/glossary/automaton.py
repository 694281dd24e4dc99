"""Finding every occurrence of many phrases in one pass, overlapping ones included.

This is Aho and Corasick's (1975) automaton. It reads characters, so that a search can follow it
while a word is being spelled. Lists and lattices give it a word's characters at once.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rescore.base.arrays import F64, I32, I64, Out, code_points
from rescore.base.kernels import inlined, kernel
from rescore.core.prefix_tree import NONE, ROOT, SPACE, PrefixTree, child_of, follow, tree_of
from rescore.core.vocabulary import Sentences
from rescore.glossary.terms import matching_form
from rescore.text.characters import characters_apart

_LOW = (1 << 32) - 1


class PhraseTree(NamedTuple):
    """An automaton over text with a space before and after each word."""

    tree: PrefixTree
    fallbacks: I32
    earned: F64
    """The bonus of the phrases that end at each node."""
    promised: F64
    """A bonus in proportion to how much of an unfinished phrase has been spelled."""
    start: int
    """The node after a space."""
    strongest: float
    """The most that a word of any phrase earns, without its sign."""


class Automata(NamedTuple):
    """The phrases of all utterances, and beside them one's own, which are quick to build.

    They act as the automaton of both lists would. A state has the own node in its upper half.
    """

    common: PhraseTree
    own: PhraseTree

    @classmethod
    def of(cls, bonuses: Mapping[str, float]) -> "Automata":
        return cls(phrase_tree(bonuses), phrase_tree({}))

    def with_own(self, bonuses: Mapping[str, float]) -> "Automata":
        return self._replace(own=phrase_tree(bonuses, self.common))

    @property
    def start(self) -> int:
        return self.common.start | self.own.start << 32

    @property
    def strongest(self) -> float:
        return max(self.common.strongest, self.own.strongest)

    def has(self, state: int) -> bool:
        return state & _LOW < len(self.common.earned) and 0 <= state >> 32 < len(self.own.earned)


@inlined
def after(phrases: Automata, state: int, character: int) -> tuple[int, float]:
    """The next state, and the bonus of the phrases that end there."""
    common, own = phrases
    node = follow(common.tree, common.fallbacks, state & _LOW, character)
    earned = common.earned[np.uint64(node)]
    if len(own.earned) == 1:
        return node, earned
    other = follow(own.tree, own.fallbacks, state >> 32, character)
    return int(node) | int(other) << 32, earned + own.earned[np.uint64(other)]


@inlined
def promised_at(phrases: Automata, state: int) -> float:
    common = phrases.common.promised[np.uint64(state & _LOW)]
    return float(max(common, phrases.own.promised[np.uint64(state >> 32)]))


def phrase_tree(bonuses: Mapping[str, float], beside: PhraseTree | None = None) -> PhraseTree:
    """From patterns as `Bonus.patterns` gives them. Where `beside` has one too, this tree earns
    the difference, so that both together give its bonus here."""
    phrases = sorted(filter(None, bonuses))
    tree, depths, (firsts, _) = tree_of(phrases)
    own = np.array([*map(bonuses.__getitem__, phrases), 0.0])
    earned, paid = own[tree.entries], np.zeros(len(depths))
    if beside:
        find_paid(tree, beside, np.empty(len(depths), np.int32), paid)
    depths += np.array([it[0] != " " for it in [*phrases, " "]])[firsts]
    fallbacks, promised = np.zeros(len(earned), np.int32), np.zeros(len(earned))
    link_phrases(tree, depths, paid, fallbacks, earned, promised)
    first = tree.characters[: tree.first_child[ROOT + 1]]  # the root and its children
    words = [it.count(" ", 1, -1) + 1 for it in [*phrases, ""]]
    strongest = float(np.abs(own / words).max())
    return PhraseTree(tree, fallbacks, earned, promised, int((first == SPACE).argmax()), strongest)


def word_tree(bonuses: Mapping[str, float], beside: PhraseTree | None = None) -> PhraseTree:
    """For `spelled_words`, in which Chinese and Japanese characters stand apart."""
    if not "".join(bonuses).isascii():
        bonuses = {
            " " * (it[0] == " ") + " ".join([*characters_apart(it).split(), ""]): bonus
            for it, bonus in bonuses.items()
        }
    return phrase_tree(bonuses, beside)


def spelled_words(words: list[str]) -> Sentences:
    """For each word, the characters of its matching form and a space."""
    text = matching_form("\n".join([*words, ""]))
    if not text.isascii():
        text = "\n".join(" ".join(it.split()) for it in characters_apart(text).split("\n"))
    points = code_points(text)
    starts = np.append(0, np.flatnonzero(points == ord("\n")) + 1)
    return Sentences(code_points(text.replace("\n", " ")), starts)


@kernel
def read_words(
    phrases: PhraseTree,
    table: Sentences,
    words: I32,
    starts: I64,
    states: Out[I32],
    bonuses: Out[F64],
) -> None:
    """Take each state through its row of `words`, and add up the bonuses on the way."""
    tree = phrases.tree
    for row in range(len(states)):
        node = int(states[row])
        for word in words[starts[row] : starts[row + 1]]:
            for place in range(table.starts[word], table.starts[word + 1]):
                node = follow(tree, phrases.fallbacks, node, table.words[place])
                bonuses[row] += phrases.earned[node]
        # Forgetting what no phrase goes on from lets a lattice's paths merge.
        while node != ROOT and tree.first_child[node] == tree.first_child[node + 1]:
            node = int(phrases.fallbacks[node])
        states[row] = node


@kernel
def find_paid(tree: PrefixTree, other: PhraseTree, twins: Out[I32], paid: Out[F64]) -> None:
    """What `other` gives for each phrase of `tree`. `twins` are its nodes for the same text."""
    twins[ROOT] = ROOT
    for node in range(len(twins)):
        twin = twins[node]
        if twin != NONE and tree.entries[node] != NONE and other.tree.entries[twin] != NONE:
            paid[node] = other.earned[twin] - other.earned[other.fallbacks[twin]]
        for child in range(tree.first_child[node], tree.first_child[node + 1]):
            character = tree.characters[child]
            twins[child] = NONE if twin == NONE else child_of(other.tree, twin, character)


@kernel
def link_phrases(
    tree: PrefixTree,
    depths: I32,
    paid: F64,
    fallbacks: Out[I32],
    earned: Out[F64],
    promised: Out[F64],
) -> None:
    """Complete a `PhraseTree`. `earned` has each phrase's own bonus, and the rest are zeros.

    `depths` count a space before each phrase, even before one that needs none.
    """
    # First, the highest bonus for each character of the phrases that go on from a node.
    for node in range(len(earned) - 1, -1, -1):
        for child in range(tree.first_child[node], tree.first_child[node + 1]):
            rate = earned[child] / max(depths[child] - 2, 1)
            promised[node] = max(promised[node], promised[child], rate)
    promised[ROOT] = 0.0
    for node in range(len(earned)):
        for child in range(tree.first_child[node], tree.first_child[node + 1]):
            if node != ROOT:
                fallbacks[child] = follow(tree, fallbacks, fallbacks[node], tree.characters[child])
            earned[child] += earned[fallbacks[child]] - paid[child]
            promised[child] = max(promised[child] * (depths[child] - 1), promised[fallbacks[child]])
