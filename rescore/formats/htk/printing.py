"""A lattice as SLF text, in the dialect that it came in or in HTK's own."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rescore.base.arrays import F64, I32, I64, Bytes, Matrix, Out, as_bytes, starts_of
from rescore.base.kernels import inlined, kernel
from rescore.base.text_kernels import NEWLINE, NUMBER_WIDTH, write_float, write_integer
from rescore.core.columns import ACOUSTIC, GRAPH, LM
from rescore.core.hypotheses import NO_WORD, Lattice
from rescore.core.vocabulary import Sentences
from rescore.formats.htk.details import SlfDetails
from rescore.formats.htk.header import (
    HOLDS_GRAPH,
    NAMED_BY_HEADER,
    SHAPE_FIELDS,
    SILENCE_COUNT,
    WORD_COUNT,
    Dialect,
    Header,
)
from rescore.formats.htk.network import (
    NO_VARIANT,
    NULL_SPELLING,
    Network,
    Records,
    labelled,
    null_links,
    null_nodes,
)
from rescore.formats.htk.strings import FILLER, NULL, as_text, escaped

_DIGITS = 12
_LM_DIGITS = 9
_HTK_HEADER = ("VERSION", "UTTERANCE", "lmname", "vocab", "hmms", "base", "tscale")
_ALIGNMENT = re.compile(rb"\t(?:d|div)=[^\t\n]*")
# HTK goes by a field's first letter, and would take these for its own.
_MISTAKEN_FIELD = re.compile(rb"\t(?!div=)[aldrvtsSEWL]\w+=[^\t\n]*")
# How a column is printed. A positive value is a number of significant digits.
INTEGER, LINE = 0, -1


@dataclass(frozen=True)
class HtkStyle:
    """HTK's own dialect, with the fields that `letters` names as the -q flag of its tools does."""

    letters: str = "tvaldmnr"
    lm_name: str | None = None
    reshape: Callable[[Network], Network] | None = None
    """A last change to the nodes and links, which may leave them no lattice."""


class _Column(NamedTuple):
    name: str
    values: NDArray[Any]
    style: int
    lines: bytes = b""
    """The text whose line numbers the values are, if the style is LINE."""


def slf_text(lattice: Lattice, *, named: bool = False, style: HtkStyle | None = None) -> bytes:
    """The text of one lattice. `named` makes its header tell its key, as its file's name cannot."""
    details, links = details_of(lattice)
    if style:
        details = _in_htk_dialect(details, style)
    header, dialect = details.header, details.header.dialect
    scores, scale_fields = _printed_scores(lattice, header)
    network = network_of(
        lattice,
        scores,
        details.nodes,
        links,
        words_begin_at_nodes=dialect.words_begin_at_nodes,
        variants_on_nodes=not details.words_on_links,
    )
    if style and style.reshape:
        network = style.reshape(network)
    fields = {"VERSION": b"1.0"} | ({} if dialect is Dialect.POCKETSPHINX else {"UTTERANCE": b""})
    fields |= header.fields | {name: b"%.12g" % (it + 0.0) for name, it in scale_fields.items()}
    if named or fields.get("UTTERANCE") == b"":
        fields["UTTERANCE"] = escaped(lattice.key.encode())
    holds_graph = header.holds_graph if header.fields else GRAPH in lattice.scores and not style
    preamble = header.preamble.replace(NAMED_BY_HEADER, b"").replace(HOLDS_GRAPH, b"")
    preamble += HOLDS_GRAPH * holds_graph + NAMED_BY_HEADER * named
    text = [preamble, _header_lines(header, fields, network)]
    binary = bool(style and "B" in style.letters)
    for columns in _columns(network, details):
        if style:
            columns = [it for it in columns if it.name not in set("tvalr") - set(style.letters)]
        text.append(_rows(columns, binary=binary))
    return b"".join(text if binary else map(as_text, text))


def _in_htk_dialect(details: SlfDetails, style: HtkStyle) -> SlfDetails:
    given = details.header.fields
    fields = {name: given[name] for name in _HTK_HEADER if name in given}
    if style.lm_name:
        fields["lmname"] = escaped(style.lm_name.encode(errors="replace"))
    if fields.get("base") == b"e":
        del fields["base"]
    spellings = details.spellings
    if details.header.dialect is not Dialect.HTK or re.search(rb"(?m)^['\"]", spellings):
        spellings = escaped("\n".join([*details.names, ""]).encode())
        spellings = re.sub(rb"(?m)^\n", b"!NULL\n", spellings)

    def alignment(found: re.Match[bytes]) -> bytes:
        if "d" not in style.letters:
            return b""
        kept = (rb"\1" if "m" in style.letters else b"") + (rb"\2" if "n" in style.letters else b"")
        return re.sub(rb"(,[^,:]*)(,[^,:]*)?", kept, found[0])

    others = _MISTAKEN_FIELD.sub(b"", details.others)
    if not set("dmn") <= set(style.letters):
        others = _ALIGNMENT.sub(alignment, others)
    return replace(
        details,
        header=Header(fields),
        spellings=spellings,
        others=others,
        words_on_links="A" in style.letters,
    )


def _printed_scores(lattice: Lattice, header: Header) -> tuple[dict[str, F64], dict[str, float]]:
    """The columns that have a field, and the header's scales. Together they keep paths' scores.

    `l` holds graph and lm. A column for which SLF has no field goes into `a`, with its weight.
    """
    weights, columns = lattice.weights, dict(lattice.scores)
    factors = {name: weights.columns.get(name, 1.0) for name in (ACOUSTIC, *columns)}
    penalty = -weights.lm_scale * weights.word_cost
    if columns.pop(WORD_COUNT, None) is not None:
        penalty += factors[WORD_COUNT]
    fields = {"lmscale": weights.lm_scale, "wdpenalty": penalty / header.nats_per_penalty()}
    if "silpenalty" in header.fields and columns.pop(SILENCE_COUNT, None) is not None:
        fields["silpenalty"] = factors[SILENCE_COUNT]
    if GRAPH in columns:
        columns[LM] = columns.pop(GRAPH) + columns.get(LM, 0.0)
    columns.setdefault(ACOUSTIC, np.zeros(lattice.arcs))
    scores = {it.column: columns.pop(it.column) for it in header.scores() if it.column in columns}
    if columns and not factors[ACOUSTIC]:
        scores[ACOUSTIC], factors[ACOUSTIC] = np.zeros(lattice.arcs), 1.0
    for name, column in columns.items():
        scores[ACOUSTIC] = scores[ACOUSTIC] + factors[name] / factors[ACOUSTIC] * column
    for score in header.scores():
        weighted = score.column in scores and score.column != LM
        if weighted and (factors[score.column] != 1 or score.scale in header.fields):
            fields[score.scale] = factors[score.column]
    return scores, fields


def _header_lines(header: Header, fields: dict[str, bytes], network: Network) -> bytes:
    lines = [
        b"%s=%s\n" % (name.encode(), value)
        for name, value in fields.items()
        if name not in SHAPE_FIELDS and value
    ]
    for name, node in (("start", network.start), ("end", network.end)):
        if name in fields:
            lines.append(b"%s=%d\n" % (name.encode(), node))
    size = b"NODES=%d\tLINKS=%d\n" if "NODES" in fields else b"N=%d\tL=%d\n"
    if header.sizes_on_two_lines:
        size = size.replace(b"\t", b"\n")
    return b"".join(lines) + size % (len(network.nodes), len(network.links))


def _columns(network: Network, details: SlfDetails) -> tuple[list[_Column], list[_Column]]:
    """The fields of the nodes, and of the links."""
    header, nodes, links = details.header, network.nodes, network.links

    def word(records: Records) -> list[_Column]:
        variants = np.where(records["variant"] == NO_VARIANT, np.nan, records["variant"])
        if header.dialect is Dialect.RASR:
            variants[records["spelling"] == NULL_SPELLING] = -1
        return [
            _Column("W", records["spelling"], LINE, details.spellings),
            _Column("v", variants, INTEGER),
        ]

    on_nodes = [_Column("I", np.arange(len(nodes)), INTEGER)]
    if details.timed:
        on_nodes.append(_Column("t", nodes["time"] / (header.number("tscale", 1) or 1), _DIGITS))
    on_links = [
        _Column("J", np.arange(len(links)), INTEGER),
        _Column("S", links["source"], INTEGER),
        _Column("E", links["target"], INTEGER),
    ]
    if details.words_on_links:
        on_links += word(links)
    else:
        on_nodes += word(nodes)
    unit = header.nats_per_unit()
    for score in header.scores():
        if (column := network.scores.get(score.column)) is not None:
            values = np.exp(column.clip(-700, 700)) if unit is None else column / unit
            digits = _LM_DIGITS if score.column == LM else _DIGITS
            on_links.append(_Column(score.names[0], values, digits))
    on_nodes.append(_Column("", nodes["others"], LINE, details.others))
    on_links.append(_Column("", links["others"], LINE, details.others))
    return on_nodes, on_links


def _rows(columns: list[_Column], *, binary: bool) -> bytes:
    prefixes = [
        f"\t{it.name}{'~' if binary and it.style != LINE else '='}" if it.name else ""
        for it in columns
    ]
    texts = ["\n".join([*prefixes, ""]).lstrip("\t").encode(), *(it.lines for it in columns)]
    letters = as_bytes(b"".join(texts))
    starts = np.append(0, np.flatnonzero(letters == ord("\n")) + 1)
    first_lines = np.searchsorted(starts, np.cumsum([len(text) for text in texts]))
    values = np.array([it.values for it in columns], np.float64)
    size = values.size * (NUMBER_WIDTH + 4)
    for row, column, first in zip(values, columns, first_lines, strict=False):
        if column.style == LINE:
            row += first
            size += int(np.diff(starts)[column.values + first].sum())
    packed = np.empty((len(columns) if binary else 0, 4 * values.shape[1]), np.uint8)
    for bits, row, column in zip(packed, values, columns, strict=False):
        kind = ">i4" if column.style == INTEGER else ">f4"
        bits[:] = np.nan_to_num(row).clip(-3e38, 3e38).astype(kind).view(np.uint8)
    text = np.empty(size, np.uint8)
    styles = np.array([it.style for it in columns], np.int32)
    length = print_rows(values, styles, TextLines(letters, starts), packed, text)
    return text[:length].tobytes()


class TextLines(NamedTuple):
    """Line i is `text[starts[i] : starts[i + 1] − 1]`."""

    text: Bytes
    starts: I64


@inlined
def _copy(lines: TextLines, line: int, text: Out[Bytes], position: int) -> int:
    for letter in range(lines.starts[line], lines.starts[line + 1] - 1):
        text[position] = lines.text[letter]
        position += 1
    return position


@kernel
def print_rows(
    values: Matrix[F64], styles: I32, lines: TextLines, binary: Matrix[Bytes], text: Out[Bytes]
) -> int:
    """Print a line for each row of `values[column, row]`, and return the length of the text.

    Line c of `lines` leads column c. A NaN is left out. If `binary` has rows, its four bytes for
    each value replace the numbers.
    """
    position = 0
    for row in range(values.shape[1]):
        for column in range(len(values)):
            value = values[column, row]
            if math.isnan(value):
                continue
            position = _copy(lines, column, text, position)
            if styles[column] == LINE:
                position = _copy(lines, int(value), text, position)
            elif len(binary):
                for place in range(4):
                    text[position + place] = binary[column, 4 * row + place]
                position += 4
            elif styles[column] == INTEGER:
                position = write_integer(text, position, int(value))
            else:
                position = write_float(text, position, value, styles[column])
        text[position] = NEWLINE
        position += 1
    return position


def details_of(lattice: Lattice) -> tuple[SlfDetails, Records]:
    """The lattice's details, made up if it came from another format, and each arc's link."""
    details = lattice.details
    if isinstance(details, SlfDetails):
        links = details.links[lattice.origins]
        if lattice.fillers:  # those that have become silence
            fillers = np.array([bool(FILLER.fullmatch(name)) for name in details.names])
            links["spelling"][fillers[links["spelling"]] & (lattice.words == NO_WORD)] = (
                NULL_SPELLING
            )
        if np.array_equal(details.spoken[links["spelling"]], lattice.words != NO_WORD):
            return details, links
    used, spelling = np.unique(np.append(lattice.words, NO_WORD), return_inverse=True)
    one_a_line = Sentences(used[1:].astype(np.int32), np.arange(len(used)))
    words = NULL.encode() + b"\n" + lattice.vocabulary.decode(one_a_line)
    links = null_links(lattice.sources(), lattice.targets)
    links["spelling"] = spelling[:-1]
    nodes = null_nodes(np.zeros(lattice.states))
    if details and (times := lattice.times()):
        details.warn_of_assumption()
        nodes["time"][0] = times[0][0]
        np.maximum.at(nodes["time"], lattice.targets, times[1])
    names = words.decode().split("\n")[:-1]
    details = SlfDetails(
        Header(),
        nodes,
        links,
        escaped(words),
        names,
        spoken=used != NO_WORD,
        others=b"\n",
        words_on_links=False,
        timed=bool(details and times),
    )
    return details, links


def network_of(
    lattice: Lattice,
    scores: dict[str, F64],
    nodes: Records,
    links: Records,
    *,
    words_begin_at_nodes: bool,
    variants_on_nodes: bool,
) -> Network:
    """Number nodes in topological order, given each arc's link between the file's `nodes`.

    A node holds the word of the arcs that enter it, or in PocketSphinx's dialect of those that
    leave it. Where these differ, each gets a node of its own, which a !NULL link joins to the
    state's. That adds a link for each word, where copying the state would multiply them.
    """
    sources, targets, states = lattice.sources(), lattice.targets, lattice.states
    sink_node = nodes[links["target"][-1]]
    if words_begin_at_nodes:
        sources, targets, kept, scores = _without_last_arcs(sources, targets, states, scores)
        links, states = links[kept], int(targets.max()) + 1
    near, owners = ("source", sources) if words_begin_at_nodes else ("target", targets)

    # A state takes the word of one of its arcs. It is split if their words or times differ.
    representative = np.zeros(states, np.int64)
    representative[owners] = np.arange(len(owners))
    keys = [links[near], links["spelling"], *([links["variant"]] if variants_on_nodes else [])]
    split = np.zeros(states, np.bool_)
    for key in keys:
        split[owners[key != key[representative][owners]]] = True
    moved = np.flatnonzero(split[owners])
    moved = moved[np.lexsort([key[moved] for key in (*keys, owners)])]
    opens = np.zeros(len(moved), np.bool_)
    for key in (*keys, owners):
        opens |= np.diff(key[moved], prepend=NO_VARIANT - 1) != 0
    first_arcs = moved[opens]

    extra = starts_of(np.bincount(owners[first_arcs], minlength=states))
    state_node = np.arange(states) + (extra[:-1] if words_begin_at_nodes else extra[1:])
    word_node = owners[first_arcs] + np.arange(len(first_arcs)) + words_begin_at_nodes
    new_nodes = np.empty(states + len(first_arcs), nodes.dtype)
    for places, arcs in ((state_node, representative), (word_node, first_arcs)):
        new_nodes[places] = labelled(nodes[links[near][arcs]], links[arcs])
    new_nodes[state_node[split]] = null_nodes(new_nodes["time"][state_node[split]])
    if words_begin_at_nodes:
        new_nodes[-1] = sink_node
    else:
        new_nodes[0] = nodes[links["source"][0]]

    links = links.copy()
    links["source"], links["target"] = state_node[sources], state_node[targets]
    links[near][moved] = word_node[np.cumsum(opens) - 1]
    connectors = null_links(word_node, word_node)
    connectors[near] = state_node[owners[first_arcs]]
    network = Network(new_nodes, links, scores, 0, len(new_nodes) - 1)
    return network.extended(nodes[:0], connectors) if len(connectors) else network


def _without_last_arcs(
    sources: I32, targets: I32, states: int, scores: dict[str, F64]
) -> tuple[I32, I32, I32, dict[str, F64]]:
    """Merge into the final state each state whose one arc ends the sentence.

    PocketSphinx's last node is the sentence's end itself, so the arc's scores move to the links
    before it. Returns the sources, targets, indices and scores of the arcs that stay.
    """
    final = states - 1
    alone = np.bincount(sources, minlength=states)[sources] == 1
    last = (targets == final) & alone & (sources > 0)
    merged = np.zeros(states, np.bool_)
    merged[sources[last]] = True
    kept = np.flatnonzero(~last).astype(np.int32)
    new_scores = {}
    for name, column in scores.items():
        onward = np.zeros(states)
        onward[sources[last]] = column[last]
        new_scores[name] = column[kept] + onward[targets[kept]]
    number = np.cumsum(~merged, dtype=np.int32) - 1
    number[merged] = number[final]
    return number[sources[kept]], number[targets[kept]], kept, new_scores
