#!/usr/bin/env bash
# Gives a lang directory the topology that kaldi-npb learned. Recipes need this for a lang that they make
# after the first stage, such as one with pronunciation probabilities. The old files go to <lang-dir>/.backup.

set -eo pipefail

force=false
if [ "${1-}" = --force ]; then force=$2; shift 2 || true; fi
if [ $# -ne 2 ] || [[ ! $force =~ ^(true|false)$ ]]; then
  echo "Usage: $0 [--force true] <npb-exp-dir> <lang-dir>" >&2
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

# prepare_lang.sh's states loop with probability 0.75, and a learned topo has an entry for each phone.
# Any other, such as a chain model's, was made on purpose.
is_replaceable() {
  ! grep -q '<SelfLoopPdfClass>' "$1" &&
    { grep -qE '<Transition> [0-9]+ 0\.75 ' "$1" || [ "$(grep -c '<TopologyEntry>' "$1")" -gt 2 ]; }
}
refuse() { printf '%s\n' "$0: $1" "$2 To replace it anyway, pass --force true." >&2; exit 1; }
if ! $force && ! cmp -s "$learned/topo" "$lang/topo"; then
  is_replaceable "$lang/topo" ||
    refuse "$lang has a topology of its own, as a chain lang does." "Chain training needs that one, not the learned one."
  [ ! "$lang" -ef "$lang/../lang" ] || [ ! -f "$lang/../final.npb" ] ||
    refuse "$lang belongs to another model, which needs its topology." "Adopt a copy of it."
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
