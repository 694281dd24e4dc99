"""Each job, its peer, and how to tell that both gave the same answer."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from benchmarks.inputs import CALLS, CTC_DECODERS, PEER_SCRIPT, PYTHON, with_inputs
from benchmarks.measure import run_once

Check = Callable[[str, str, Path], str]
"""From our output, the peer's and the work folder: how the answers compare, or an error."""


@dataclass(frozen=True)
class Job:
    title: str
    peer_name: str
    needs: tuple[str, ...]
    """Programs on PATH, `$VARIABLES` and `module:NAMES`."""
    ours: str
    peer: str
    check: Check


def same_number(ours: str, peers: str, tolerance: float = 0.0) -> Check:
    """The two patterns find the numbers in the outputs."""

    def check(our_output: str, peer_output: str, _: Path) -> str:
        found = (
            float(re.findall(*pair)[-1]) for pair in ((ours, our_output), (peers, peer_output))
        )
        first, second = found
        if abs(first - second) > tolerance * second:
            raise AssertionError(f"we give {first} and the peer {second}")
        return f"{first:.7g} and {second:.7g}"

    return check


def same_lines(_: str, __: str, folder: Path) -> str:
    """Of ours.txt and peer.txt. The peers sum in single precision, so near ties may differ."""
    ours, peers = (
        {hash(tuple(line.split())) for line in (folder / name).open()}
        for name in ("ours.txt", "peer.txt")
    )
    if len(ours) != len(peers) or len(ours - peers) > len(ours) / 100:
        raise AssertionError(f"{len(ours ^ peers)} lines differ")
    return f"{len(ours & peers):,} of {len(ours):,} equal"


def no_more_errors(_: str, __: str, folder: Path) -> str:
    """Of ours.ctm and peer.ctm, on the consultations."""
    # rover averages times, by which its words would be read out of order.
    command = "awk '{ $3 = NR; print }' %s.ctm | rescore wer {heard-ref.ctm} - --json"
    command = with_inputs(command, folder)
    outputs = (run_once(command % name, folder).output for name in ("ours", "peer"))
    ours, peers = (int(re.findall(r'"errors": (\d+)', it)[0]) for it in outputs)
    if ours > 1.01 * peers:
        raise AssertionError(f"we make {ours} errors and the peer {peers}")
    return f"{ours} and {peers} errors"


def same_grid(_: str, __: str, folder: Path) -> str:
    ours, peers = (
        [int(file.read_text().split("[")[1].split()[0]) for file in sorted(grid.glob("wer_*"))]
        for grid in (folder / "recipe/ours", folder / "recipe/peer")
    )
    gaps = [abs(first - second) for first, second in zip(ours, peers, strict=True)]
    if max(gaps) > 2:
        raise AssertionError(f"the grids differ: {ours} and {peers}")
    return f"{gaps.count(0)} of {len(gaps)} cells equal"


def same_perplexity(ours: str, peers: str) -> Check:
    """Of two model files, on the books' test text."""

    def check(_: str, __: str, folder: Path) -> str:
        text = "data/text/librispeech/test.txt"
        peer = f"query -v summary {peers} < {text}"
        if peers.endswith(".arpa"):  # KenLM takes minutes to load one
            peer = f"rescore ppl {text} --lm {peers} --json"
        outputs = (
            run_once(c, folder).output for c in (f"rescore ppl {text} --lm {ours} --json", peer)
        )
        pattern = _OUR_PERPLEXITY if peers.endswith(".arpa") else _KENLM_PERPLEXITY
        return same_number(_OUR_PERPLEXITY, pattern, 5e-4)(*outputs, folder)

    return check


def file_sizes(_: str, __: str, folder: Path) -> str:
    ours, peers = ((folder / f"small.{kind}").stat().st_size / 1e6 for kind in ("rlm", "trie"))
    return f"files of {ours:.0f} and {peers:.0f} MB"


def call_times(our_output: str, peer_output: str, folder: Path) -> str:
    same_number(r"cost (\S+)", r"cost (\S+)", 1e-6)(our_output, peer_output, folder)
    ours, peers = (float(output.split()[-1]) for output in (our_output, peer_output))
    return f"the same scores, in {ours:.1f} and {peers:.1f} µs a call"


def decoding_times(our_output: str, peer_output: str, folder: Path) -> str:
    """The errors, and the CPU time without start-up and loading."""
    wer = "rescore wer data/ctc/earnings/test.ref.txt "
    ours, peers = (
        int(re.findall(_ERRORS, run_once(wer + name, folder).output)[0])
        for name in ("ours.txt", "peer.txt")
    )
    if ours > peers:
        raise AssertionError(f"we make {ours} errors and the peer {peers}")
    own, other = (float(re.findall(r"took (\S+) CPU", it)[0]) for it in (our_output, peer_output))
    return f"{ours} and {peers} errors; decoding alone takes 1/{other / own:.0f} of the CPU time"


def _no_answer(*_: object) -> str:
    return ""


_OUR_PERPLEXITY = r'"perplexity": ([\d.]+)'
_KENLM_PERPLEXITY = r"excluding OOVs:\s+([\d.]+)"
_ERRORS = r"%WER \S+ \[ (\d+)"
_KALDI = ("lattice-lmrescore", "lattice-lmrescore-const-arpa", "lattice-best-path", "fstproject")
_SCRIPTS = (*_KALDI, "compute-wer", "$KALDI_ROOT")
_STAGE = "lang_small lang_mid data/test decode_test"
_LANG = "data/kaldi/lang_"
_VOTERS = [
    f"{{heard-{name}.ctm}}"
    for name in ("vibevoice", "parakeet-1.1b", "qwen3", "parakeet-v3", "whisper-turbo")
]
_EMISSIONS = {
    "characters": "data/ctc/earnings/test data/ctc/vocab.json",
    "pieces": "data/parakeet/earnings.test.npz data/parakeet/model/tokenizer.json",
}
_FIRST_LATTICE = "data/sphinx/test/lattices/1898-145715-0004.slf.gz"
BEST_WORDS = (
    f"--old-lm {_LANG}small/G.fst --lm {_LANG}mid/G.carpa --lm-weight 13 --word-penalty 0.5 "
    "--plain --best ours.txt"
)
_SPELL = f"awk 'NR == FNR {{ w[$2] = $1; next }} {{ for (i = 2; i <= NF; i++) $i = w[$i] }} 1' {_LANG}mid/words.txt"  # noqa: E501


def _kaldi_pipeline(folder: str) -> str:
    return f"""for job in 1 2; do
        lattice-lmrescore --lm-scale=-1 "ark:gunzip -c {folder}/lat.$job.gz |" \\
            "fstproject --project_type=output {_LANG}small/G.fst |" ark:- |
        lattice-lmrescore-const-arpa ark:- {_LANG}mid/G.carpa ark:- |
        lattice-scale --inv-acoustic-scale=13 ark:- ark:- |
        lattice-add-penalty --word-ins-penalty=0.5 ark:- ark:- |
        lattice-best-path ark:- ark,t:peer.$job 2> /dev/null &
    done; wait; {_SPELL} peer.1 peer.2 > peer.txt"""


def _training(order: int) -> Job:
    return Job(
        f"`mkn`, 50M words, text to ARPA, order {order}",
        "`lmplz`",
        ("lmplz",),
        f"rescore train {{books.txt}} --order {order} -o ours.arpa",
        f"lmplz -o {order} -S 8G -T . --text {{books.txt}} --arpa peer.arpa",
        same_perplexity("ours.arpa", "peer.arpa"),
    )


def _lists(form: str, file: str) -> Job:
    return Job(
        f"a million hypotheses as {form}",
        "a loop over `kenlm`",
        ("build_binary", "module:kenlm"),
        f"rescore-nbest {file} --lm {{mid.rlm}} --lm-weight 0.2 --plain --best ours.txt",
        f"{PEER_SCRIPT} kenlm_loop {{mid.probing}} {file} 0.2 > peer.txt",
        same_lines,
    )


def _calls(title: str, unit: str) -> Job:
    return Job(
        title,
        "`kenlm`'s `score`",
        ("build_binary", "module:kenlm"),
        f"{CALLS} rescore {unit} {{mid.rlm}} {{lists-50000.tsv}}",
        f"{CALLS} kenlm {unit} {{mid.probing}} {{lists-50000.tsv}}",
        call_times,
    )


def _ctc(peer: str, module: str, tokens: str = "characters") -> Job:
    given = _EMISSIONS[tokens] + " {mid.arpa} {mid.words}"
    return Job(
        f"CTC decoding of {tokens}, beside {peer}",
        peer,
        (f"module:{module}", "module:kenlm"),
        f"{CTC_DECODERS} ours {given} > ours.txt",
        f"{CTC_DECODERS} {module} {given} > peer.txt",
        decoding_times,
    )


JOBS = {
    "stage": Job(
        "Kaldi stage: rescore, write lattices, score the grid",
        "Kaldi's two scripts",
        _SCRIPTS,
        f"cd {{recipe}}; rm -rf ours local/score.sh; . ./path.sh; rescore kaldi {_STAGE} ours",
        "cd {recipe}; rm -rf peer; . ./path.sh; "
        f"steps/lmrescore_const_arpa.sh --skip-scoring true {_STAGE} peer; "
        "steps/scoring/score_kaldi_wer.sh data/test lang_mid peer",
        same_grid,
    ),
    "test-set": Job(
        "Kaldi test set to best words",
        "`lmrescore_const_arpa.sh` alone",
        _SCRIPTS,
        f"rescore lattice data/kaldi/decode_test {BEST_WORDS}",
        "cd {recipe}; rm -rf peer; . ./path.sh; "
        f"steps/lmrescore_const_arpa.sh --skip-scoring true {_STAGE} peer; "
        "cat expected/test/best.old-fst.txt > ../peer.txt",
        same_lines,
    ),
    "lattices": Job(
        "5 copies of it to best words",
        "Kaldi's pipeline",
        _KALDI,
        f"rescore lattice {{copies-5}} {BEST_WORDS}",
        _kaldi_pipeline("{copies-5}"),
        same_lines,
    ),
    "train-3": _training(3),
    "train-5": _training(5),
    "compile": Job(
        "ARPA to a compiled model, 63M n-grams",
        "`build_binary`",
        ("lmplz", "build_binary", "query"),
        "rescore compile {lmplz-4.arpa} -o lmplz-4.rlm",
        "build_binary {lmplz-4.arpa} lmplz-4.probing",
        same_perplexity("lmplz-4.rlm", "lmplz-4.probing"),
    ),
    "perplexity": Job(
        "perplexity of 10M words with it",
        "`query`",
        ("lmplz", "build_binary", "query"),
        "rescore ppl {part-1.txt} --lm {lmplz-4.rlm} --json",
        "query -v summary {lmplz-4.probing} < {part-1.txt}",
        same_number(_OUR_PERPLEXITY, _KENLM_PERPLEXITY, 5e-4),
    ),
    "small-compile": Job(
        "ARPA to a model of 8 bits, 24M n-grams",
        "`build_binary`'s quantised trie",
        ("build_binary",),
        "rescore compile {part-1.arpa} -o small.rlm --bits 8",
        "build_binary -q 8 -b 8 -a 22 trie {part-1.arpa} small.trie",
        file_sizes,
    ),
    "small-perplexity": Job(
        "perplexity of 10M words with the model of 8 bits",
        "`query` on that trie",
        ("build_binary", "query"),
        "rescore ppl {part-2.txt} --lm {small.rlm} --json",
        "query -v summary {small.trie} < {part-2.txt}",
        same_number(_OUR_PERPLEXITY, _KENLM_PERPLEXITY, 0.01),
    ),
    "sentence-calls": _calls("a million calls of `log_probability`", "sentences"),
    "list-calls": _calls("100,000 calls of `Rescorer.rank` on ten hypotheses", "lists"),
    "nbest": _lists("TSV", "{lists-1000000.tsv}"),
    "nbest-json": _lists("JSON Lines", "{lists-1000000.jsonl}"),
    "ctc": _ctc("pyctcdecode", "pyctcdecode"),
    "ctc-pieces": _ctc("pyctcdecode", "pyctcdecode", "pieces"),
    "ctc-flashlight": _ctc("flashlight-text", "flashlight"),
    "wer": Job(
        "WER of a million utterances",
        "`compute-wer`",
        ("compute-wer",),
        "rescore wer {ref-1000000.txt} {hyp-1000000.txt}",
        "compute-wer ark:{ref-1000000.txt} ark:{hyp-1000000.txt}",
        same_number(_ERRORS, _ERRORS),
    ),
    "jiwer": Job(
        "WER of 100,000 utterances",
        "jiwer",
        ("module:jiwer",),
        "rescore wer {ref-100000.txt} {hyp-100000.txt}",
        PEER_SCRIPT + " jiwer_errors {ref-100000.txt} {hyp-100000.txt}",
        same_number(_ERRORS, r"errors (\d+)"),
    ),
    "sclite": Job(
        "the same by NIST's rules",
        "sclite",
        ("sctk",),
        "rescore wer {ref-100000.trn} {hyp-100000.trn} --style nist --json",
        "sctk sclite -r {ref-100000.trn} -h {hyp-100000.trn} -i spu_id -f 0 -o rsum stdout",
        same_number(r'"errors": (\d+)', r"\| Sum .* (\d+) +\d+ +\|"),
    ),
    "rover": Job(
        "a vote among five systems on three consultations",
        "`rover`",
        ("sctk",),
        f"rescore combine {' '.join(_VOTERS)} --ctm ours.ctm",
        f"sctk rover -h {' ctm -h '.join(_VOTERS)} ctm -o peer.ctm -m meth1 -a 1 -c 0 -f 0",
        no_more_errors,
    ),
    "help": Job(
        "`rescore --help`",
        "`import numpy`",
        (),
        "rescore --help",
        f"{PYTHON} -c 'import numpy'",
        _no_answer,
    ),
    "start-up": Job(
        "one utterance with the 63M n-grams",
        "one cached numba call",
        ("lmplz",),
        f"rescore lattice {_FIRST_LATTICE} --lm {{lmplz-4.rlm}} --lm-weight 10",
        PEER_SCRIPT + " cached_kernel",
        _no_answer,
    ),
}
