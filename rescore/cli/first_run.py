"""The kernels that a command needs whatever its input, which its first run compiles side by side.

Only speed depends on these lists. The slowest to compile come first.
"""

from collections.abc import Callable
from typing import Any

from rescore.base.jit.workers import compiling_ahead


def _in(module: str, kernels: str) -> list[str]:
    return [f"rescore.{module}_kernels:{name}" for name in kernels.split()]


_WORDS = [*_in("core.vocabulary", "add_spans find_spans"), *_in("base.bytes", "survey")]
_TEXT = [*_in("core.vocabulary", "split_lines"), *_WORDS]
_SPELLING = _in("core.vocabulary", "write_lines measure_lines")
_MODEL = [*_in("lm.ngram.trie", "match_queries"), *_in("lm.ngram.backoff", "_arrive")]
_COUNTING = [
    *_in("lm.counting.sorting", "sort_runs lay_out number_ngrams sort_by_word tally run_end"),
    *_in("lm.smoothing.recursion", "interpolate sum_contexts"),
    *_in("lm.memory.workspace", "gather scatter accumulate"),
]
_LATTICES = [
    *_MODEL,
    *_in("lattice.expansion", "merge index_graph list_queries assemble"),
    *_in("core.hypotheses", "sort_arcs"),
    *_in("lattice.path", "viterbi trace_back"),
    *_in("rescoring.score.coverage", "count_words"),
    *_in("core.seen_keys", "add_digests"),
    *_SPELLING,
    *_WORDS,
]
_LISTS = [
    *_in("lm.ngram.backoff", "score_tree"),
    *_in("lm.ngram.shared_scores", "find_queries sort_by_level sum_answers"),
    *_in("rescoring.score.coverage", "count_words"),
    *_SPELLING,
    *_TEXT,
]
_ERRORS = [*_in("scoring.alignment", "count_edits"), *_TEXT]
_ALIGNMENTS = [*_in("scoring.alignment", "trace_pairs"), *_ERRORS]
_TUNING = [*_in("tuning.envelope", "upper_envelopes"), *_LATTICES]

EXPECTED = {
    "train": [*_COUNTING, *_TEXT],
    "ppl": [*_MODEL, *_TEXT],
    "lattice": _LATTICES,
    "nbest": _LISTS,
    "ctc": [
        *_in("ctc.search", "search"),
        *_in("lm.ngram.backoff", "advance_in_place"),
        *_in("ctc.trace", "compact spell"),
        *_in("ctc.frames", "shortlist"),
        *_in("rescoring.score.coverage", "count_words"),
        *_in("ctc.prefix_tree", "grow_tree link_phrases sum_below"),
        *_in("core.hypotheses", "sort_arcs"),
        *_in("lattice.path", "viterbi trace_back"),
        *_MODEL,
        *_SPELLING,
        *_WORDS,
    ],
    "tune": [*_TUNING, *_ERRORS],
    "wer": _ERRORS,
    "compare": _ERRORS,
    "report": [*_TUNING, *_ALIGNMENTS],
    "kaldi": [*_in("formats.kaldi.lattice", "read_binary write_binary"), *_LATTICES, *_ALIGNMENTS],
    "htk": [*_in("formats.htk.scanner", "scan_lines"), *_LATTICES],
}


def run_expecting(name: str, command: Callable[..., Any], /, **options: Any) -> Any:
    with compiling_ahead(EXPECTED.get(name, ()), options.get("jobs")):
        return command(**options)
