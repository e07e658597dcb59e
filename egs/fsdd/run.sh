#!/usr/bin/env bash
# Spoken digits as whole-word units: the official split, and each speaker left out in turn. See ../README.md.
. "$(dirname "$0")/../common.sh" "$@"

if [ "$stage" -le 0 ]; then
  python3 "$recipe/prepare.py" "$corpus" "$data"
fi
splits=$(cd "$data" && echo official held_out/*)

if [ "$stage" -le 1 ]; then
  for method in $methods; do
    for split in $splits; do
      train "$data/$split/train" "$exp/$method/$split" --method "$method"
    done
  done
fi

if [ "$stage" -le 2 ]; then
  for method in $methods; do
    for split in $splits; do
      npb classify "$exp/$method/$split" "$data/$split/test" "$exp/$method/$split/test"
    done
  done
fi

echo "# egs/fsdd/run.sh --nj $nj. Error on takes 0 to 4, and on each speaker when left out of training."
for method in $methods; do
  for split in $splits; do
    result "$exp/$method/$split" "$exp/$method/$split/test/wer" "$method, $split"
  done
  awk -v method="$method" '{ errors += $4; words += $6 }
    END { printf "%%WER %.2f [ %d / %d ] %s, all held-out speakers\n", 100 * errors / words, errors, words, method }
  ' "$exp/$method"/held_out/*/test/wer
done
