#!/usr/bin/env bash
# Stands in for train_mono.sh, train_deltas.sh, train_lda_mllt.sh, train_sat.sh and the alignments between
# them, with no size to choose. <exp-dir> serves as the last one's would, and as an alignment directory.
# It takes the options of train_npb.sh. Later stages must use <exp-dir>/lang, which holds the learned topo.

if [ $# -lt 3 ]; then
  echo "Usage: $0 [options] <data-dir> <lang-dir> <exp-dir>" >&2
  echo " e.g.: $0 --nj 8 data/train data/lang exp/tri3" >&2
  echo "For the options, see $(dirname "$0")/train_npb.sh --help" >&2
  exit 1
fi

exec "$(dirname "$0")/train_npb.sh" --preset recognize "$@"
