#!/bin/sh
# Rescore PocketSphinx's lattices with a model of your own text.
#
#   run.sh TEXT DEV TEST WORK_FOLDER
#
# DEV and TEST are folders that decode.py wrote, each with your references added as ref.txt.
# To try it without audio: run.sh ../sample/train.txt ../sample/dev ../sample/test exp
set -eu
if [ $# -ne 4 ]; then
    echo "usage: $0 TEXT DEV TEST WORK_FOLDER" >&2
    exit 2
fi
text=$1 dev=$2 test=$3 work=$4

rescore train "$text" -o "$work/model.rlm"

# The lattices hold no LM scores and no weights, so the weights must be found on dev data.
rescore tune "$dev/lattices" --lm "$work/model.rlm" --ref "$dev/ref.txt" -o "$work/weights.json"
rescore lattice "$test/lattices" --lm "$work/model.rlm" --weights "$work/weights.json" \
    --best "$work/rescored.txt"

# For the same reason the baseline is the decoder's own output, and not the lattices' best paths.
rescore compare "$test/ref.txt" "$test/first-pass.txt" "$work/rescored.txt"
