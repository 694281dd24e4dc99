"""Running text, one sentence a line, and word lists."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from rescore.base.arrays import I64
from rescore.base.errors import RescoreError, log, quoted
from rescore.base.threads import ordered_map
from rescore.formats.source import Source
from rescore.formats.vocabulary import (
    SENTENCE_END,
    SENTENCE_START,
    UNKNOWN,
    Sentences,
    Spans,
    Vocabulary,
    split_text,
)

_BLOCK_SIZE = 1 << 20
_ARPA_HEADER = re.compile(rb"^\\data\\\s+ngram\s+1\s*=", re.MULTILINE)
_NOT_A_WORD = re.compile(rb"<eps>|#\d+")


def read_corpus(
    sources: Sequence[Source],
    vocabulary: Vocabulary,
    *,
    add: bool,
    keyed: bool = False,
    jobs: int | None = None,
) -> Iterator[Sentences]:
    """Blocks of sentences, without sentence markers, keys, and lines that hold nothing else.

    With `add`, new words are numbered in order of first sight, whatever the number of jobs.
    """
    texts = (text for source in sources for text in _checked_blocks(source, keyed))
    return _encoded(texts, vocabulary, add, keyed, jobs)


def encode_corpus(
    sentences: Iterable[str | Sequence[str]],
    vocabulary: Vocabulary,
    *,
    add: bool,
    keyed: bool = False,
) -> Iterator[Sentences]:
    """`read_corpus` for sentences in memory, each a string or a list of words."""

    def texts() -> Iterator[bytes]:
        lines = (_line_of(sentence, number) for number, sentence in enumerate(sentences, 1))
        while text := b"".join(islice(lines, 10_000)):
            yield text

    return _encoded(texts(), vocabulary, add, keyed, 1)


def read_word_list(source: Source) -> Vocabulary:
    """The first word of each line, so a words.txt or a lexicon serves; or all of a lone line.

    Kaldi's `<eps>` and disambiguation symbols are no words.
    """
    lines = [fields for line in source.text().split(b"\n") if (fields := line.split())]
    words = lines[0] if len(lines) == 1 else [fields[0] for fields in lines]
    words = [word for word in words if not _NOT_A_WORD.fullmatch(word)]
    if not words:
        raise source.error("the vocabulary is empty", "List one word a line.")
    return Vocabulary.from_spellings(b"\n".join([*words, b""]))


def _line_of(sentence: str | Sequence[str], number: int) -> bytes:
    try:
        line = (sentence if isinstance(sentence, str) else " ".join(sentence)).encode()
    except (TypeError, UnicodeError):
        line = b"\0"
    if b"\0" in line:
        raise RescoreError(
            f"sentence {number} is not text: {quoted(str(sentence))}",
            "Give each sentence as a string or a list of strings.",
        )
    return line.replace(b"\n", b" ") + b"\n"


def _checked_blocks(source: Source, keyed: bool) -> Iterator[bytes]:
    for text, line in source.blocks(_BLOCK_SIZE):
        if line == 1:
            head = text[:50_000]
            if _ARPA_HEADER.search(head):
                raise source.error(
                    "this is an ARPA model where running text is expected",
                    "Check the order of the arguments.",
                )
            if not keyed and _looks_keyed(head):
                log.warning(
                    "%s: each line seems to begin with an utterance id, which is read as a word. "
                    "If so, give --keyed.",
                    source,
                )
        yield text


def _looks_keyed(head: bytes) -> bool:
    firsts = [fields[0] for line in head.split(b"\n")[:-1] if (fields := line.split(None, 1))]
    distinct = len(set(firsts)) == len(firsts) >= 20
    return distinct and all(re.search(rb"\d", first) for first in firsts)


def _encoded(
    texts: Iterable[bytes], vocabulary: Vocabulary, add: bool, keyed: bool, jobs: int | None
) -> Iterator[Sentences]:
    markers = Vocabulary([SENTENCE_START, SENTENCE_END])

    def look_up(text: bytes) -> tuple[bytes, Sentences, I64, I64, I64]:
        begins, ends, starts = _words_of(text, markers, keyed)
        words = vocabulary.span_ids(text, begins, ends)
        new = np.flatnonzero(words == UNKNOWN) if add else np.empty(0, np.int64)
        return text, Sentences(words, starts), new, begins[new], ends[new]

    # Threads look words up. Only this one adds them, in order, so that ids do not depend on timing.
    for text, sentences, new, begins, ends in ordered_map(look_up, texts, jobs):
        if len(new):
            sentences.words[new] = vocabulary.span_ids(text, begins, ends, add=True)
        if sentences.size:
            yield sentences


def _words_of(text: bytes, markers: Vocabulary, keyed: bool) -> Spans:
    begins, ends, starts = split_text(text)
    marked = b"<" in text
    if keyed or marked:
        wanted = np.ones(len(begins), np.bool_)
        if marked:
            wanted = markers.span_ids(text, begins, ends) == UNKNOWN
        if keyed:
            wanted[starts[starts < len(wanted)]] = False
        starts = starts - np.searchsorted(np.flatnonzero(~wanted), starts)
        begins, ends = begins[wanted], ends[wanted]
    return Spans(begins, ends, starts[np.append(True, starts[1:] > starts[:-1])])
