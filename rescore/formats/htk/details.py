"""From a network of nodes and links to a Lattice, and all that is kept for writing it back."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from rescore.base.arrays import F64, I32, Bools
from rescore.core.columns import GRAPH_AS_LM, LM
from rescore.core.hypotheses import NO_WORD, ArcDetails, Lattice
from rescore.core.vocabulary import Vocabulary
from rescore.formats.htk.header import SILENCE_COUNT, WORD_COUNT, Header
from rescore.formats.htk.network import (
    Network,
    NetworkBuilder,
    Records,
    labelled,
    null_links,
    null_nodes,
)
from rescore.formats.htk.strings import FILLER, SILENCES


@dataclass(frozen=True, eq=False)
class SlfDetails(ArcDetails):
    """Row i is `links[i]`. Some rows stand for no line of the file, such as the last of a path."""

    header: Header
    nodes: Records
    links: Records
    spellings: bytes
    """A line for each word, quoted and escaped as in the file."""
    names: list[str]
    """What each spelling means. Unlike the lattice's vocabulary, it has markers and silence."""
    spoken: Bools
    """Which spellings are words to the lattice."""
    others: bytes
    """A line for each node and link: its further fields, each after a tab."""
    words_on_links: bool
    timed: bool

    def times(self) -> tuple[F64, F64] | None:
        times = self.nodes["time"]
        return (times[self.links["source"]], times[self.links["target"]]) if self.timed else None


def lattice_of(
    header: Header,
    network: Network,
    builder: NetworkBuilder,
    encoding: str | None,
    non_words: frozenset[str],
) -> Lattice:
    """The lattice, as yet without a key."""
    spellings, dialect = builder.spellings.lines(), header.dialect
    names = builder.names(dialect, encoding)
    spoken = np.zeros(len(names), np.bool_)  # a sub-lattice's name is on no node or link
    spoken[network.nodes["spelling"]] = spoken[network.links["spelling"]] = True
    spoken &= np.array([name not in non_words for name in names])
    vocabulary = Vocabulary()
    word_of = np.full(len(names), NO_WORD, np.int32)
    word_of[spoken] = vocabulary.ids(list(compress(names, spoken)), add=True)

    untimed = np.isnan(network.nodes["time"])
    network.nodes["time"][untimed] = 0
    finalised = _with_final_links_sphinx if dialect.words_begin_at_nodes else _with_final_links
    network, targets = finalised(network, word_of)
    links, weights = network.links, header.weights()
    words = word_of[links["spelling"]]
    lm = GRAPH_AS_LM if header.holds_graph else LM
    scores = {lm if name == LM else name: column for name, column in network.scores.items()}
    if WORD_COUNT in weights.columns:
        scores[WORD_COUNT] = (words != NO_WORD).astype(np.float64)
    if SILENCE_COUNT in weights.columns:
        silent = np.array([name in SILENCES for name in names], np.float64)
        scores[SILENCE_COUNT] = silent[links["spelling"]]
    factors = {name: weight for name, weight in weights.columns.items() if name in scores}
    details = SlfDetails(
        header,
        network.nodes,
        links,
        spellings,
        names,
        spoken,
        b"".join(builder.others),
        words_on_links=builder.words_on_links,
        timed=not untimed.all(),
    )
    lattice = Lattice.from_arcs(
        "",
        vocabulary,
        states=len(network.nodes),
        start=network.start,
        sources=np.ascontiguousarray(links["source"]),
        targets=targets,
        words=words,
        scores=scores,
        details=details,
        weights=replace(weights, columns=factors),
    )
    if dialect.words_begin_at_nodes and (b"[" in spellings or b"++" in spellings):
        fillers = [word for word, name in enumerate(vocabulary.words()) if FILLER.fullmatch(name)]
        return replace(lattice, fillers=fillers)
    return lattice


def _with_final_links(network: Network, word_of: I32) -> tuple[Network, I32]:
    """Give the first node's word a link, and end every path with a link that has no word.

    Returns the arcs' targets too, in which those last links lead past the last node.
    """
    first = network.nodes[network.start]
    if word_of[first["spelling"]] != NO_WORD:
        start = len(network.nodes)
        link = labelled(null_links(start, network.start), first)
        network = replace(network.extended(null_nodes(np.zeros(1)), link), start=start)
    links, end = network.links, network.end
    spoken = word_of[links["spelling"][links["target"] == end]] != NO_WORD
    if spoken.any() or not len(spoken) or (links["source"] == end).any():
        network = _with_sink(network, null_links(end, len(network.nodes)))
    targets = network.links["target"]
    return network, np.where(targets == network.end, np.int32(len(network.nodes)), targets)


def _with_final_links_sphinx(network: Network, word_of: I32) -> tuple[Network, I32]:
    """The same where a node's word is on the links that leave it, so the last node's is on none."""
    last = network.nodes[network.end]
    if word_of[last["spelling"]] != NO_WORD:
        network = _with_sink(network, labelled(null_links(network.end, len(network.nodes)), last))
    link = labelled(null_links(network.end, network.end), network.nodes[network.end])
    network = network.extended(network.nodes[:0], link)
    targets = network.links["target"].copy()
    targets[-1] = len(network.nodes)
    return network, targets


def _with_sink(network: Network, link: Records) -> Network:
    sink = null_nodes(network.nodes["time"][[network.end]])
    return replace(network.extended(sink, link), end=len(network.nodes))
