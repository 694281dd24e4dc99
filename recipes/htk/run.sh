#!/bin/sh
# The last stages of an HTK recipe, on the synthetic sample: run.sh [WORK_FOLDER]
set -eu
sample=$(cd "$(dirname "$0")/../sample" && pwd)
mkdir -p "${1:-exp}"
cd "${1:-exp}"

# In a recipe of your own, these two lines are the whole change.
HLRescore() { rescore htk "$@"; }
HResults() { rescore hresults "$@"; }

# What the earlier stages would have left: a list of utterances, references and a word list.
awk '{ print $1 ".mfc" }' "$sample/test/ref.txt" > test.scp
awk 'BEGIN { print "#!MLF!#" }
     { print "\"*/" $1 ".lab\""; for (i = 2; i <= NF; i++) print $i; print "." }' \
    "$sample/test/ref.txt" > ref.mlf
{
    printf '%s\n' '!SENT_START []' '!SENT_END []'
    gzip -dc "$sample"/test/lattices/*.gz | awk '$3 ~ /^W=[^!]/ { print substr($3, 3) }' | sort -u
} > dict

rescore train "$sample/train.txt" -o trigram.rlm

# Apply the model and write pruned lattices. Then find their best paths, and score them.
HLRescore -n trigram.rlm -s 10 -u 100 -w -L "$sample/test/lattices" -X slf -l lattices \
    -S test.scp dict
HLRescore -f -s 10 -L lattices -X slf -l '*' -i best.mlf -S test.scp dict
HResults -I ref.mlf dict best.mlf
