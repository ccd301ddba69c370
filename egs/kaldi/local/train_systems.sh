#!/usr/bin/env bash
# Trains exp/tri1 (deltas) and exp/tri2b (LDA+MLLT) on data/train with Kaldi's own scripts, as mini_librispeech does.
# Run it in a folder that has steps, utils, conf, data/train and data/local/dict. A finished step is not repeated.
set -euo pipefail
export LC_ALL=C PATH=$PWD/utils:$PATH
jobs=$1
states=1200 gaussians=7000

if [ ! -f data/lang/G.fst ]; then
  utils/prepare_lang.sh --position-dependent-phones false data/local/dict '<UNK>' data/local/lang data/lang
  python utils/lang/make_kn_lm.py -ngram-order 2 -text data/local/dict/sentences.txt -lm data/local/bigram.arpa
  arpa2fst --disambig-symbol='#0' --read-symbol-table=data/lang/words.txt data/local/bigram.arpa data/lang/G.fst
fi

if [ ! -f exp/mono/final.mdl ]; then
  utils/subset_data_dir.sh --shortest data/train 250 data/train_short
  steps/train_mono.sh --boost-silence 1.25 --nj "$jobs" data/train_short data/lang exp/mono
fi

if [ ! -f exp/tri1/graph/HCLG.fst ]; then
  steps/align_si.sh --boost-silence 1.25 --nj "$jobs" data/train data/lang exp/mono exp/mono_ali
  steps/train_deltas.sh --boost-silence 1.25 $states $gaussians data/train data/lang exp/mono_ali exp/tri1
  utils/mkgraph.sh data/lang exp/tri1 exp/tri1/graph
fi

if [ ! -f exp/tri2b/graph/HCLG.fst ]; then
  steps/train_lda_mllt.sh --splice-opts '--left-context=3 --right-context=3' \
    $states $gaussians data/train data/lang exp/tri1 exp/tri2b
  utils/mkgraph.sh data/lang exp/tri2b exp/tri2b/graph
fi
