#!/usr/bin/env bash
# Phone classification and recognition on TIMIT's core test set, as the papers measure them. See ../README.md.
. "$(dirname "$0")/../common.sh" "$@"

if [ "$stage" -le 0 ]; then
  python3 "$recipe/prepare.py" "$corpus" "$data"
fi
labelled=(--lang "$data/lang" --alignments "$data/train/phones.ctm")

if [ "$stage" -le 1 ]; then
  for method in $methods; do
    model=$exp/$method-segments
    train "$data/train" "$model" "${labelled[@]}" --fixed-boundaries --method "$method"
    npb classify "$model" "$data/test" "$model/test" --segments "$data/test/phones.ctm"
    python3 "$recipe/score.py" classify "$model/test" > "$model/test/wer_39"
  done
fi

if [ "$stage" -le 2 ]; then
  for method in $methods; do
    train "$data/train" "$exp/$method" "${labelled[@]}" --method "$method"
  done
fi

if [ "$stage" -le 3 ]; then
  for method in $methods; do
    model=$exp/$method
    npb decode "$model" "$data/dev" "$model/dev" --lm "$data/lm.arpa" --lm-weight "$(seq -s, 1 10)" 2>&1 |
      tee "$model/dev.log" >&2
    weight=$(sed -n 's/^Keeping weight \(.*\)\.$/\1/p' "$model/dev.log")
    npb decode "$model" "$data/test" "$model/test" --lm "$data/lm.arpa" --lm-weight "$weight"
    python3 "$recipe/score.py" decode "$model/test" > "$model/test/wer_39"
  done
fi

echo "# egs/timit/run.sh --nj $nj. Classification error on the core test set, in 39 phones."
for method in $methods; do
  result "$exp/$method-segments" "$exp/$method-segments/test/wer_39" "$method"
done
echo "# Phone error on the core test set, in 39 phones, at the bigram weight that is best on dev."
for method in $methods; do
  result "$exp/$method" "$exp/$method/test/wer_39" "$method"
done
