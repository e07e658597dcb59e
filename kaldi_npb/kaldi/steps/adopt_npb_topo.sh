#!/usr/bin/env bash
# Gives a lang directory the topology that kaldi-npb learned. Recipes need this for a lang that they make
# after the first stage, such as one with pronunciation probabilities. The old files go to <lang-dir>/.backup.

set -eo pipefail

if [ $# -ne 2 ]; then
  echo "Usage: $0 <npb-exp-dir> <lang-dir>" >&2
  echo " e.g.: $0 exp/mono data/lang_sp" >&2
  exit 1
fi
learned=$1/lang
lang=$2

for file in {"$learned","$lang"}/{topo,phones.txt}; do
  [ -f "$file" ] || { echo "$0: no such file $file" >&2; exit 1; }
done

real_phones() { awk '!/^#/ { print $1, $2 }' "$1/phones.txt"; }
if [ "$(real_phones "$learned")" != "$(real_phones "$lang")" ]; then
  echo "$0: $lang and $learned have different phones." >&2
  echo "Make it with utils/prepare_lang.sh --phone-symbol-table $learned/phones.txt" >&2
  exit 1
fi

# The lang keeps its own disambiguation symbols, whose number follows its lexicon.
{ awk '!/^#/' "$learned/phones.txt"; awk '/^#/' "$lang/phones.txt"; } > "$lang/phones.txt.tmp"
cp "$learned/topo" "$lang/topo.tmp"
mkdir -p "$lang/.backup"
for name in topo phones.txt; do
  cmp -s "$lang/$name" "$lang/$name.tmp" || cp "$lang/$name" "$lang/.backup/"
  mv "$lang/$name.tmp" "$lang/$name"
done
echo "$0: $lang now has the topology of $1"
