#!/usr/bin/env bash
# Stands in for steps/train_deltas.sh, without its two sizes: kaldi-npb learns the tree's and the mixtures'.
# It takes the options of train_npb.sh. With --transform lda-mllt it stands in for steps/train_lda_mllt.sh.
# Later stages must use <exp-dir>/lang, which holds the learned topo.

if [ $# -lt 4 ]; then
  echo "Usage: $0 [options] <data-dir> <lang-dir> <alignment-dir> <exp-dir>" >&2
  echo " e.g.: $0 data/train exp/mono/lang exp/mono_ali exp/tri1" >&2
  echo "For the options, see $(dirname "$0")/train_npb.sh --help" >&2
  exit 1
fi

options=()
while [ $# -gt 4 ]; do
  if [[ $1 == --* ]]; then
    options+=("$1" "$2")
  elif [[ $# -eq 6 && $1$2 =~ ^[0-9]+$ ]]; then
    echo "$0: note: the sizes $1 and $2 have no effect, since kaldi-npb learns them."
  else
    echo "$0: expected an option but got '$1'. Run it with no arguments for its usage." >&2
    exit 1
  fi
  shift 2
done
[ $# -eq 4 ] || { echo "$0: expected four directories after the options." >&2; exit 1; }
alidir=$3

for file in "$alidir"/{final.mdl,ali.1.gz,num_jobs}; do
  [ -f "$file" ] || { echo "$0: no such file $file" >&2; exit 1; }
done

exec "$(dirname "$0")/train_npb.sh" --context triphone --alignments "$alidir" --nj "$(cat "$alidir/num_jobs")" \
  "${options[@]}" "$1" "$2" "$4"
