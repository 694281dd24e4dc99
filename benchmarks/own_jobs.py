"""Our commands that are timed without a peer."""

from benchmarks.jobs import BEST_WORDS

_AMI = "data/text/ami"
_MID = "data/kaldi/mid.arpa.gz"
_TOKENS = "--tokens data/ctc/vocab.json --case lower"

# With one job and with two. Each writes ours.txt, which must be the same.
TWO_CORES = {
    "6,000 lattices in Kaldi archives": f"rescore lattice {{copies-40}} {BEST_WORDS} --jobs JOBS",
    "the Kaldi stage on them, without scoring": (
        "rm -rf ours.decode; rescore kaldi --jobs JOBS --skip-scoring true data/kaldi/lang_small "
        "data/kaldi/lang_mid data/kaldi/data/test {copies-40} ours.decode; "
        "cksum ours.decode/lat.*.gz > ours.txt"
    ),
    "6,000 SLF files": (
        "rescore lattice {slf-40} --lm {mid.rlm} --lm-weight 10 --best ours.txt --jobs JOBS"
    ),
    "6,700 files of CTC emissions": (
        f"rescore ctc {{emissions-100}} {_TOKENS} --lm {{mid.rlm}} --best ours.txt --jobs JOBS"
    ),
}

# At a usual size (which replaces SIZE) and at ten times that.
GROWTH = {
    "Kaldi lattices, copies of the test set": (f"rescore lattice {{copies-SIZE}} {BEST_WORDS}", 2),
    "one lattice of 50 words a slot, 5-gram, in the default beam, arcs": (
        "rescore lattice {denser-SIZE.slf} --lm {mkn-5.rlm} --best ours.txt",
        10_000,
    ),
    "one lattice of 5 words a slot, 5-gram, exactly, arcs": (
        "rescore lattice {dense-SIZE.slf} --lm {mkn-5.rlm} --max-arcs 100000000 --best ours.txt",
        10_000,
    ),
    "N-best lists, hypotheses": (
        "rescore-nbest {lists-SIZE.tsv} --lm {mid.rlm} --lm-weight 0.2 --best ours.txt",
        1_000_000,
    ),
    "one array of CTC emissions, up to an hour, frames": (
        f"rescore ctc {{frames-SIZE.npy}} {_TOKENS} --lm {{mid.rlm}} --ctm ours.ctm",
        18_000,
    ),
    "WER, utterances": ("rescore wer {ref-SIZE.txt} {hyp-SIZE.txt}", 100_000),
    "perplexity, words": ("rescore ppl {words-SIZE.txt} --lm {mid.rlm}", 5_000_000),
    "`mkn` trigram to ARPA, words": ("rescore train {words-SIZE.txt} -o ours.arpa", 5_000_000),
    "4-gram ARPA to `.rlm`, words": ("rescore compile {text-SIZE.arpa} -o ours.rlm", 1_000_000),
    "Pitman-Yor trigram, 100 sweeps, words": (
        "rescore train {words-SIZE.txt} --method hpylm -o ours.rlm",
        500_000,
    ),
}

# At the largest sizes.
SCALE = {
    "`mkn` trigram, 211M remapped words": "rescore train {words-211000000.txt} -o ours.rlm",
    "`mkn` 5-gram, 50M words, `--memory 2G`": (
        "rescore train {books.txt} --order 5 --memory 2G -o ours.arpa"
    ),
    "Pitman-Yor trigram, 50M words, 100 sweeps": (
        "rescore train {books.txt} --method hpylm -o ours.rlm"
    ),
    "Pitman-Yor trigram, 211M remapped words, 10 sweeps": (
        "rescore train {words-211000000.txt} --method hpylm --burn-in 0 --thin 1 -o ours.rlm"
    ),
    "`mkn` 5-gram, 10M words": "rescore train {part-1.txt} --order 5 -o ours.rlm",
    "1,000 classes, 10M words": (
        "rescore train {part-1.txt} --method classes --classes 1000 -o ours.rlm"
    ),
    "`--method best`, 10M words": (
        "rescore train {part-1.txt} --method best --dev data/text/librispeech/dev.txt -o ours.rlm"
    ),
}

# With an empty cache of kernels. Models are ARPA files, whose reader has to be compiled too.
FIRST_RUNS = {
    "`train` on AMI, then `lattice` on the PocketSphinx dev set": (
        f"rescore train {_AMI}/train.txt -o ours.rlm; "
        "rescore lattice data/sphinx/dev --lm ours.rlm --lm-weight 10 --best ours.txt"
    ),
    "`train --method hpylm`, AMI": f"rescore train {_AMI}/train.txt --method hpylm -o ours.rlm",
    "`nbest`, with references": (
        f"rescore nbest data/espnet/test_clean --lm {_MID} --case lower --lm-weight 0.2 "
        "--ref data/espnet/ref/test_clean.txt"
    ),
    "`ctc`": f"rescore ctc data/ctc/other/test {_TOKENS} --lm {_MID} --best ours.txt",
    "`correct`": "rescore correct data/calls/dev/google --hotwords data/calls/terms.txt --json",
    "`kaldi`": (
        "rm -rf ours.decode; rescore kaldi data/kaldi/lang_small data/kaldi/lang_mid "
        "data/kaldi/data/test data/kaldi/decode_test ours.decode"
    ),
    "`report`, with tuning": (
        f"rescore report --lm {_MID} --old-lm data/kaldi/lang_small/G.fst -o ours.html "
        "--dev data/kaldi/decode_dev --dev-ref data/kaldi/data/dev/text "
        "--test data/kaldi/decode_test --test-ref data/kaldi/data/test/text"
    ),
    "`warm-up`, which compiles all": "rescore warm-up",
}
