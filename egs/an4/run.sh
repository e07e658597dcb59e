#!/usr/bin/env bash
# Word recognition on AN4, from audio, with a uniform word loop. See ../README.md.
. "$(dirname "$0")/../common.sh" "$@"

if [ "$stage" -le 0 ]; then
  python3 "$recipe/prepare.py" "$corpus" "$data"
fi

if [ "$stage" -le 1 ]; then
  for method in $methods; do
    train "$data/train" "$exp/$method" --lang "$data/dict" --oov "<UNK>" --method "$method"
  done
fi

if [ "$stage" -le 2 ]; then
  for method in $methods; do
    npb decode "$exp/$method" "$data/test" "$exp/$method/decode" --lm "$data/lm.arpa" --lm-weight "$(seq -s, 7 25)"
  done
fi

echo "# egs/an4/run.sh --nj $nj. Word error on the test set, at the best language-model weight from 7 to 25."
for method in $methods; do
  result "$exp/$method" "$exp/$method/decode/wer" "$method"
done
