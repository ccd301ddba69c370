#!/usr/bin/env bash
# Scores a decoding folder at one language-model weight, so that no weight is chosen on a test set.
set -euo pipefail
weight=$1 data=$2 graph=$3 dir=$4

gunzip -c "$dir"/lat.*.gz | lattice-scale --inv-acoustic-scale="$weight" ark:- ark:- |
  lattice-best-path ark:- ark,t:- | utils/int2sym.pl -f 2- "$graph/words.txt" | sed 's/<UNK>//g' > "$dir/hypotheses"
compute-wer --text --mode=all "ark:$data/text" "ark:$dir/hypotheses" > "$dir/wer.part"
mv "$dir/wer.part" "$dir/wer"
