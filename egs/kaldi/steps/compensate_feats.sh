#!/usr/bin/env bash
# Makes a data directory whose features have been through a splice-lhotse model.
set -euo pipefail
export LC_ALL=C

nj=4
cmd=run.pl
compress=false

if [ -f path.sh ]; then set +u; . ./path.sh; set -u; fi
while [ $# -gt 1 ]; do
  case $1 in
    --nj) nj=$2 ;;
    --cmd) cmd=$2 ;;
    --compress) compress=$2 ;;
    *) break ;;
  esac
  shift 2
done

if [ $# -ne 3 ]; then
  echo "Usage: $0 [--nj 4] [--cmd run.pl] [--compress false] <model> <src-data-dir> <dest-data-dir>" >&2
  echo " e.g.: $0 --nj 8 exp/splice/final.safetensors data/test data/test_splice" >&2
  exit 1
fi
model=$1 src=$2 dest=$3
work=${dest%/}.work
for file in "$model" "$src/feats.scp" "$src/utt2spk"; do
  [ -f "$file" ] || { echo "$0: expected $file to exist" >&2; exit 1; }
done
[ ! "$src" -ef "$dest" ] || { echo "$0: the source and the destination must differ" >&2; exit 1; }

# Whole speakers go to each job, so that per-speaker stages see all of a speaker.
speakers=$(awk '{print $2}' "$src/utt2spk" | sort -u | wc -l)
nj=$((nj < speakers ? nj : speakers))
mkdir -p "$work/log"
awk -v nj="$nj" -v speakers="$speakers" -v work="$work" '
  NR == FNR { if (!($2 in job)) job[$2] = 1 + int(seen++ * nj / speakers); of[$1] = job[$2]; next }
  { print > (work "/in." ($1 in of ? of[$1] : 1) ".scp") }' "$src/utt2spk" "$src/feats.scp"

labels=(--utt2spk "$src/utt2spk")
[ ! -f "$src/utt2env" ] || labels+=(--utt2env "$src/utt2env")
$cmd JOB=1:"$nj" "$work/log/apply.JOB.log" \
  splice-lhotse apply "${labels[@]}" "$model" "scp:$work/in.JOB.scp" "ark,scp:$work/out.JOB.ark,$work/out.JOB.scp"

# The source's tables with the new features, copied into place with fresh CMVN statistics, or not at all.
rm -rf "$work/data" && mkdir "$work/data"
find -L "$src" -maxdepth 1 -type f ! -name '*.ark' ! -name '.*' -exec cp {} "$work/data/" \;
for job in $(seq "$nj"); do cat "$work/out.$job.scp"; done | sort > "$work/data/feats.scp"
flags=()
[ "$compress" != true ] || flags=(--compress)
splice-lhotse copy ${flags[@]+"${flags[@]}"} "$work/data" "$dest"
rm -rf "$work"/in.*.scp "$work"/out.* "$work/data"
echo "$0: wrote $dest; the logs are in $work/log"
