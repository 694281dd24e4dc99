"""The benchmarks' inputs, each made on first need and kept in the work folder until its last."""

import re
import shlex
import shutil
import sys
from pathlib import Path

from benchmarks.measure import run_once

HERE = Path(__file__).parent
PYTHON = shlex.quote(sys.executable)
GENERATE = f"{PYTHON} {shlex.quote(str(HERE / 'generate.py'))}"
CALLS = f"{PYTHON} {shlex.quote(str(HERE / 'calls.py'))}"
PEER_SCRIPT = f"{PYTHON} {shlex.quote(str(HERE / 'peer_scripts.py'))}"
CTC_DECODERS = f"{PYTHON} {shlex.quote(str(HERE / 'ctc_decoders.py'))}"
_DEV = "--dev data/text/librispeech/dev.txt"

# A name in braces, here and in the jobs, is an input. Its command writes to $OUT, and has the
# name's number in $N. `data` links to the reference data.
RECIPES = {
    r"books\.txt": "xzcat data/text/books/part-*.txt.xz > $OUT",
    r"part-1\.txt": "xzcat data/text/books/part-1.txt.xz > $OUT",
    r"words-(\d+)\.txt": GENERATE + " remapped_text {books.txt} $N > $OUT",
    r"lmplz-(\d+)\.arpa": "lmplz -o $N -S 8G -T . --text {books.txt} --arpa $OUT",
    r"lmplz-(\d+)\.rlm": "rescore compile {lmplz-$N.arpa} -o $OUT",
    r"lmplz-(\d+)\.probing": "build_binary {lmplz-$N.arpa} $OUT",
    r"mkn-(\d+)\.rlm": "rescore train {books.txt} --order $N -o $OUT",
    r"text-(\d+)\.arpa": "rescore train {words-$N.txt} --order 4 -o $OUT",
    r"mid\.rlm": "rescore compile data/kaldi/mid.arpa.gz -o $OUT",
    r"mid\.arpa": "zcat data/kaldi/mid.arpa.gz > $OUT",
    r"mid\.words": r"sed -n '/^.1-grams/,/^.2-grams/p' {mid.arpa} | cut -sf 2 > $OUT",
    r"frames-(\d+)\.npy": GENERATE + " long_emissions data/ctc/earnings/test $N > $OUT",
    r"mid\.probing": "build_binary data/kaldi/mid.arpa.gz $OUT",
    r"part-1\.arpa": "rescore train {part-1.txt} --order 5 -o $OUT",
    r"small\.rlm": "rescore compile {part-1.arpa} -o $OUT --bits 8",
    r"small\.trie": "build_binary -q 8 -b 8 -a 22 trie {part-1.arpa} $OUT",
    r"part-2\.txt": "xzcat data/text/books/part-2.txt.xz > $OUT",
    r"copies-(\d+)": "mkdir $OUT; echo 2 > $OUT/num_jobs; for job in 1 2; do "
    f"{GENERATE} lattice_copies data/kaldi/decode_test/lat.$job.gz $N "
    "| gzip > $OUT/lat.$job.gz; done",
    r"slf-(\d+)": GENERATE + " file_copies data/sphinx/test/lattices $N $OUT",
    r"emissions-(\d+)": GENERATE + " file_copies data/ctc/earnings/test $N $OUT",
    r"lists-(\d+)\.tsv": GENERATE + " hypotheses data/espnet/test_clean $N > $OUT",
    r"lists-(\d+)\.jsonl": GENERATE + " json_lines {lists-$N.tsv} > $OUT",
    r"ref-(\d+)\.txt": GENERATE + " transcripts data/espnet/ref/test_clean.txt $N > $OUT",
    r"hyp-(\d+)\.txt": GENERATE + " transcripts data/espnet/expected/test_clean.txt $N > $OUT",
    r"(\w+-\d+)\.trn": r"sed -E 's/^(\S+) (.*)/\2 (\1)/' {$N.txt} > $OUT",
    r"heard-(.+)\.ctm": GENERATE + " normalised_ctm data/consultations/test/$N > $OUT",
    r"dense-(\d+)\.slf": GENERATE + " dense_lattices {part-1.txt} $N 5 > $OUT",
    r"denser-(\d+)\.slf": GENERATE + " dense_lattices {part-1.txt} $N 50 > $OUT",
    r"(\w+-\d+)\.mlf": GENERATE + " master_labels {$N.txt} > $OUT",
    r"lines-(\d+)\.txt": "head -n $N {part-2.txt} > $OUT",
    r"survey-(mkn|hpylm|classes|phrases|distance)\.rlm": (
        "rescore train {lines-50000.txt} --method $N -o $OUT"
    ),
    r"survey-best\.rlm": f"rescore train {{lines-50000.txt}} --method best {_DEV} -o $OUT",
    r"survey-adapted\.rlm": (
        f"rescore train data/text/earnings/train.txt --adapt {{survey-mkn.rlm}} {_DEV} -o $OUT"
    ),
    r"survey-mixed\.rlm": f"rescore mix {{survey-mkn.rlm}} {{mid.rlm}} {_DEV} -o $OUT",
    r"survey-8-bit\.rlm": "rescore compile {survey-mkn.rlm} --bits 8 -o $OUT",
    r"one-lattice": "mkdir $OUT; set -- data/sphinx/dev/lattices/*; cp $1 $OUT",
    r"some-audio": "mkdir $OUT; cp data/audio/other/dev/other-00* $OUT",
    r"pieces\.npy": GENERATE + " first_array data/parakeet/other.dev.npz > $OUT",
    r"sphinx\.scp": "ls data/sphinx/dev/lattices | cut -d . -f 1 > $OUT",
    r"sphinx\.dict": r"zcat data/sphinx/dev/lattices/* | grep -oP 'W=\K\S+' | sort -u > $OUT",
    r"recipe": "mkdir -p $OUT/local; cd $OUT; touch path.sh cmd.sh; "
    'ln -s "$KALDI_ROOT"/egs/wsj/s5/steps "$KALDI_ROOT"/egs/wsj/s5/utils .; '
    "ln -s ../steps/scoring/score_kaldi_wer.sh local/score.sh; cp -rL ../data/kaldi/. .; "
    "chmod -R u+w .; echo 'export PATH=$PWD/utils:$PWD/utils/parallel:$PATH' > path.sh",
}
_INPUT = re.compile(r"\{([\w.-]+)\}")
_OUTPUT = re.compile(r"(ours|peer)\..*|draft-.*")


def with_inputs(command: str, folder: Path) -> str:
    """`command` without the braces round its inputs, once they all exist."""
    return _INPUT.sub(lambda name: _made(name[1], folder), command)


def remove_unless_needed(folder: Path, commands: list[str]) -> None:
    """Free the disk of the jobs' outputs, and of the inputs that none of `commands` needs."""
    needed = _INPUT.findall(" ".join(commands))
    for name in needed:  # which grows by what the missing ones are made from
        if not (folder / name).exists():
            needed += _INPUT.findall(_recipe(name))
    for path in folder.iterdir():
        if _OUTPUT.fullmatch(path.name) or (_recipe(path.name) and path.name not in needed):
            shutil.rmtree(path) if path.is_dir() else path.unlink()


def _recipe(name: str) -> str:
    for pattern, recipe in RECIPES.items():
        if match := re.fullmatch(pattern, name):
            return recipe.replace("$N", match[1] if match.groups() else "")
    return ""


def _made(name: str, folder: Path) -> str:
    if not (folder / name).exists():
        print(f"making {name}", file=sys.stderr)
        recipe = with_inputs(_recipe(name), folder)
        run_once(f"OUT=draft-{name}; rm -rf $OUT; ({recipe}); mv $OUT {name}", folder)
    return name
