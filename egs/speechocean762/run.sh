#!/usr/bin/env bash
# Phone recognition and classification on speechocean762. See ../README.md.
# CORPUS is the release, or a folder that prepare.py has made from it.
. "$(dirname "$0")/../common.sh" "$@"

if [ -f "$corpus/lm.arpa" ]; then
  data=$corpus
elif [ "$stage" -le 0 ]; then
  python3 "$recipe/prepare.py" "$corpus" "$data"
fi
lang=(--lang "$data/dict" --oov "<UNK>")

if [ "$stage" -le 1 ]; then
  for method in $(printf '%s\n' baum-welch $methods | sort -u); do
    train "$data/train" "$exp/$method" "${lang[@]}" --method "$method"
  done
fi

if [ "$stage" -le 2 ]; then
  for method in $methods; do
    npb decode "$exp/$method" "$data/dev" "$exp/$method/decode" --lm "$data/lm.arpa" --lm-weight "$(seq -s, 4 12)"
  done
fi

# The corpus has no phone times, so the baseline's alignment supplies the segments.
if [ "$stage" -le 3 ]; then
  for part in train dev; do
    npb align "$exp/baum-welch" "$data/$part" "$exp/segments/$part"
  done
  awk '$5 != "SIL"' "$exp/segments/dev/phones.ctm" > "$exp/segments/dev/speech.ctm"
fi

if [ "$stage" -le 4 ]; then
  for method in $methods; do
    train "$data/train" "$exp/$method-segments" "${lang[@]}" --method "$method" \
      --alignments "$exp/segments/train/phones.ctm" --fixed-boundaries
    npb classify "$exp/$method-segments" "$data/dev" "$exp/$method-segments/dev" \
      --segments "$exp/segments/dev/speech.ctm"
  done
fi

echo "# egs/speechocean762/run.sh --nj $nj. Phone error on dev, at the best bigram weight from 4 to 12."
for method in $methods; do
  result "$exp/$method" "$exp/$method/decode/wer" "$method"
done
echo "# Classification error on dev, without silence. The segments are model-labelled, by baum-welch."
for method in $methods; do
  result "$exp/$method-segments" "$exp/$method-segments/dev/wer" "$method"
done
