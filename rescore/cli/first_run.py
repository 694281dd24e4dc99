"""The kernels that a command needs whatever its input, which its first run compiles side by side.

Only speed depends on these lists. The slowest to compile come first. A kernel is named by its
package, without its module and a leading underscore.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rescore.base.jit.workers import compiling_ahead

_WORDS = "core:add_spans,find_spans base:survey"
_TEXT = f"core:split_lines {_WORDS}"
_WRITING = "core:write_lines,measure_lines"
_MODEL = "lm.ngram:advance_in_place"
_COUNTING = (
    "lm.counting:sort_runs,lay_out,number_ngrams,sort_by_word,tally,run_end "
    "lm.smoothing:interpolate,sum_contexts lm.memory:gather,scatter,accumulate"
)
_FACTS = "rescoring:count_words,sum_facts"
_BEST_PATH = f"core:sort_arcs lattice:viterbi,trace_back {_FACTS} {_WRITING} {_WORDS}"
_LATTICES = (
    f"{_MODEL} lattice:merge,index_graph,list_queries,assemble {_BEST_PATH} core:add_digests"
)
_CELLS = "formats.tables:read_numbers,split_cells,cut_columns,compare_cells,find_lines"
_LISTS = (
    "lm.ngram:advance_in_place,find_queries,sort_by_level,sum_answers "
    f"rescoring:judge_lists,count_dropped {_FACTS} core:add_digests base:copy_spans"
)
_CTC = (
    "ctc:search lm.ngram:advance_in_place ctc:compact,spell,shortlist,read_greedily "
    "core:grow_tree glossary:link_phrases"
)
_ERRORS = f"scoring:count_edits {_TEXT}"
_ALIGNMENTS = f"scoring:trace_pairs {_ERRORS}"
_TUNING = f"tuning:errors_of_best {_LATTICES}"

EXPECTED = {
    "train": f"{_COUNTING} {_TEXT} {_WRITING}",
    "ppl": f"{_MODEL} {_TEXT}",
    "lattice": _LATTICES,
    "nbest": f"{_LISTS} {_CELLS} {_WRITING} {_WORDS}",
    "ctc": f"{_CTC} lm.ngram:score_tokens,encode_lines {_BEST_PATH} core:add_digests",
    "tune": f"{_TUNING} {_ERRORS}",
    "wer": _ERRORS,
    "compare": _ERRORS,
    "report": f"lattice:fewest_errors,assign_rows {_TUNING} {_ALIGNMENTS} reports:follow_words",
    "kaldi": f"formats.kaldi:read_binary,write_binary {_LATTICES} {_ALIGNMENTS}",
    "htk": f"formats.htk:scan_lines {_LATTICES}",
}


def kernel_names() -> Iterator[str]:
    """Each as `module:kernel`. The source is searched, since some modules need extras to load."""
    package = Path(__file__).parents[1]
    for file in sorted(package.rglob("*.py")):
        module = ".".join(file.relative_to(package.parent).with_suffix("").parts)
        for name in re.findall(r"\n(?:@kernel\ndef |\w+ = kernel\()(\w+)", file.read_text("utf-8")):
            yield f"{module}:{name}"


def kernels_in(listed: str) -> Iterator[str]:
    """The full names. It is lazy, so that a run which compiles nothing does not look for them."""
    known = list(kernel_names())
    for package, names in (group.split(":") for group in listed.split()):
        for name in names.split(","):
            yield from filter(re.compile(rf"rescore\.{package}\..*:_?{name}").fullmatch, known)


def run_expecting(name: str, command: Callable[..., Any], /, **options: Any) -> Any:
    with compiling_ahead(kernels_in(EXPECTED.get(name, "")), options.get("jobs")):
        return command(**options)
