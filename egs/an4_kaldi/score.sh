#!/usr/bin/env bash
# The recipe's local/score.sh: writes the best paths to <decode-dir>/text, at the weight of the search.
set -euo pipefail
graph=${*: -2:1} dir=${*: -1}
gunzip -c "$dir"/lat.*.gz | lattice-best-path --lm-scale=12 ark:- ark,t:- |
  utils/int2sym.pl -f 2- "$graph/words.txt" > "$dir/text"
