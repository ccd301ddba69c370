#!/usr/bin/env bash
# Makes everything in this folder with Kaldi, from the synthetic speech of tests/tones.py.
# It needs Kaldi's programs on the PATH, and KALDI_ROOT for its scripts.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export LC_ALL=C
ln -s "$KALDI_ROOT"/egs/wsj/s5/{steps,utils} .
export PATH=$PWD/utils:$PATH
touch path.sh

mkdir conf
printf -- '--%s\n' sample-frequency=8000 num-ceps=6 use-energy=false dither=0 > conf/mfcc.conf
python "$here/../../tones.py" 0.04
for name in train test noisy; do
  utils/utt2spk_to_spk2utt.pl data/$name/utt2spk > data/$name/spk2utt
  steps/make_mfcc.sh --nj 1 --compress false data/$name
  steps/compute_cmvn_stats.sh data/$name
done

mkdir data/dict
printf '%s\n' '!SIL sil' '<UNK> sil' 'ONE a b' 'THREE d a c' 'TWO c d' > data/dict/lexicon.txt
printf '%s\n' a b c d > data/dict/nonsilence_phones.txt
echo sil | tee data/dict/silence_phones.txt > data/dict/optional_silence.txt
utils/prepare_lang.sh --position-dependent-phones false data/dict '<UNK>' data/local data/lang
printf '%s\n' '0 0 ONE ONE 1.1' '0 0 TWO TWO 1.1' '0 0 THREE THREE 1.1' 0 |
  fstcompile --{i,o}symbols=data/lang/words.txt | fstarcsort > data/lang/G.fst

brief=(--num-iters 6 --max-iter-inc 3 --realign-iters '2 4')
steps/train_mono.sh --nj 1 --totgauss 30 "${brief[@]}" --realign-iters '1 2 3 4 5' data/train data/lang exp/mono
steps/train_deltas.sh "${brief[@]}" 20 36 data/train data/lang exp/mono exp/deltas
steps/train_lda_mllt.sh "${brief[@]}" --mllt-iters 2 --dim 8 --cmvn-opts --norm-vars=true \
  --splice-opts '--left-context=3 --right-context=2' 20 36 data/train data/lang exp/deltas exp/lda
steps/train_sat.sh "${brief[@]}" --fmllr-iters 2 20 36 data/train data/lang exp/lda exp/sat

# What Kaldi makes of the test speech, for the tests to compare with.
mkdir answers
for name in test noisy; do
  copy-feats scp:data/$name/feats.scp ark:answers/$name.ark
  cp data/$name/text answers/$name.text
done
for system in deltas lda sat; do
  dir=exp/$system
  model=$dir/final.mdl
  [ $system = sat ] && model=$dir/final.alimdl
  utils/mkgraph.sh data/lang $dir $dir/graph
  steps/decode.sh --nj 1 --skip-scoring true --model $model $dir/graph data/noisy $dir/decode
  for setting in 12:0 40:3; do
    lattice-scale --inv-acoustic-scale=${setting%:*} "ark:gunzip -c $dir/decode/lat.1.gz |" ark:- |
      lattice-add-penalty --word-ins-penalty=${setting#*:} ark:- ark:- | lattice-best-path ark:- ark,t:- |
      utils/int2sym.pl -f 2- data/lang/words.txt > answers/$system.heard-${setting/:/-}
  done
  [ $system = sat ] && continue
  steps/align_si.sh --nj 1 data/test data/lang $dir $dir/ali
  copy-int-vector "ark:gunzip -c $dir/ali/ali.1.gz |" ark,t:answers/$system.ali
  ali-to-pdf $model ark:answers/$system.ali ark,t:answers/$system.pdf
  apply-cmvn $(cat $dir/cmvn_opts) --utt2spk=ark:data/test/utt2spk scp:data/test/{cmvn,feats}.scp ark:- |
    if [ $system = deltas ]; then
      add-deltas ark:- ark:-
    else
      splice-feats $(cat $dir/splice_opts) ark:- ark:- | transform-feats $dir/final.mat ark:- ark:-
    fi | gmm-compute-likes $model ark:- ark:answers/$system.likes
done

# The same in text, a topology whose self-loops have pdfs of their own, and models that are no GMMs.
mkdir exp/text other
cp exp/lda/{cmvn,splice}_opts exp/text
gmm-copy --binary=false exp/lda/final.mdl exp/text/final.mdl
copy-matrix --binary=false exp/lda/final.mat exp/text/final.mat
copy-vector --binary=false exp/lda/final.occs exp/text/final.occs
python steps/nnet3/chain/gen_topo.py 2:3:4:5 1 > topo
gmm-init-mono topo 2 other/tuples.mdl tree
gmm-copy --binary=false other/tuples.mdl other/tuples-text.mdl
for model in exp/lda/final.mdl other/tuples.mdl; do
  count=$(gmm-info $model | awk '/transition-ids/ { print $NF }')
  echo "$(basename "$model" .mdl)" $(seq "$count") | ali-to-pdf $model ark:- ark,t:- >> answers/every-transition.pdf
done
printf '%s\n' 'input-node name=input dim=2' 'output-node name=output input=input' > config
nnet3-init config raw
nnet3-am-init exp/lda/final.mdl raw other/nnet3.mdl
nnet3-am-init --binary=false other/tuples.mdl raw other/chain.mdl
echo 'AffineComponent input-dim=2 output-dim=10' | nnet-init - - | nnet-am-init other/tuples.mdl - other/nnet2.mdl
copy-transition-model exp/lda/final.mdl other/nnet1.mdl

shopt -s nullglob
rm -rf "$here"/{answers,conf,data,exp,other}
cp -rL --parents answers conf other data/lang/{L.fst,oov.int,phones.txt,words.txt,phones/disambig.int} \
  exp/*/graph/{HCLG.fst,words.txt} exp/{deltas,lda,sat}/{phones.txt,tree} exp/{deltas,lda,sat,text}/{final.*,*_opts} "$here"
