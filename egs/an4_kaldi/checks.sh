# Sourced by run.sh: `check`, and the figures that it checks. Kaldi's own programs read every result.

weight=12 scale=0.083333 failures=0

# check SCRIPT WHAT FIGURE RELATION BOUND: a line of RESULTS. The bound may be a sum, and ~ means within 0.3.
# A figure that is missing, because its command failed, fails the check.
check() {
  local verdict=ok condition="$3 $4 $5" number='-?[0-9][-+.e0-9]*'
  [ "$4" != "~" ] || condition="($3 - $5) ^ 2 <= 0.09"
  if ! [[ $3 =~ ^$number$ && $5 =~ ^$number ]] || ! awk "BEGIN { exit !($condition) }"; then
    verdict=FAILED failures=$((failures + 1))
  fi
  printf '%-6s %-30s %-45s %9s  %s\n' $verdict "$1" "$2" "$3" "$4 $5" >&3
}

percent() { awk -v part="$1" -v whole="$2" 'BEGIN { if (whole > 0) printf "%.2f\n", 100 * part / whole }'; }
of_utterances() { percent "$(wc -l)" "$(wc -l < data/train/text)"; }
lattices() { gunzip -c "$1"/lat.*.gz; }
phones() { gunzip -c "$1"/ali.*.gz | ali-to-phones "${@:2}" "$1/final.mdl" ark:- ark,t:-; }
count_words() { cut -d ' ' -f 2- "$1/text" | wc -w; }
count_word() { awk -v word="$1" '{ for (i = 2; i <= NF; i++) n += $i == word } END { print n + 0 }' "$2/text"; }
ctm_words() { awk '{ said[$1] = said[$1] " " $5 } END { for (name in said) print name said[name] }' "$1"; }
objectives() { sed -n 's/.*objf was \([^,]*\),.*/\1/p' "$1" | awk '{ printf "%.5f\n", $1 }'; }

aligned() { phones "$1" | of_utterances; }
with_lattice() { lattices "$1" | lattice-best-path ark:- ark,t:- | awk 'NF > 1' | of_utterances; }

# unlike TEXT TEXT: the word error of the second against the first. Rounding decides between O and OH, so they
# are one word. A missing utterance counts as deleted.
unlike() {
  one_oh() { awk '{ for (i = 2; i <= NF; i++) if ($i == "OH") $i = "O"; print }' "$1"; }
  compute-wer --text --mode=all ark:<(one_oh "$1") ark:<(one_oh "$2") | awk '/^%WER/ { print $2 }'
}
error() { unlike data/test/text "$1/text"; }

# same_phones ALI ALI: of the first one's frames, those to which the second gives the same phone.
same_phones() {
  awk 'FILENAME == ARGV[1] { frames += NF - 1; line[$1] = $0; next }
       { split(line[$1], first); for (i = 2; i <= NF; i++) same += $i == first[i] }
       END { printf "%.2f\n", 100 * same / frames }' <(phones "$1" --per-frame) <(phones "$2" --per-frame)
}
same_phone_strings() { comm -12 <(phones "$1" | sort) <(phones "$2" | sort) | of_utterances; }

# Where topologies differ, convert-ali draws random paths, and says so only in its log.
kept_paths() {
  local logs=("$1"/log/convert.*.log)
  percent "$(grep -L -i mismatch "${logs[@]}" | xargs -r grep -l 'failed for 0' | wc -l)" ${#logs[@]}
}

# pronounced COUNTS LEXICON: the spoken words that get_prons.sh counted with one of their own pronunciations.
pronounced() {
  percent "$(awk 'FILENAME == ARGV[1] { $1 = $1; known[" " $0]; next }
                  { count = $1; $1 = ""; if ($0 in known) sum += count } END { print sum }' "$2" "$1")" \
    "$(count_words data/train)"
}

# rare_word LEXICON: the word of six phones or more that the transcripts use least.
rare_word() {
  awk 'FILENAME == ARGV[1] { for (i = 2; i <= NF; i++) uses[$i]++; next }
       NF > 6 { print uses[$1] + 0, NF, $1 }' data/train/text "$1" | sort -k 1,1n -k 2,2nr | awk 'NR == 1 { print $3 }'
}

# flagged DIR CONDITION: of the transcripts that meet it, those in which find_bad_utts.sh found an error.
flagged() {
  awk "$2" data/true/text | utils/filter_scp.pl - "$1/edits.txt" |
    awk '{ bad += $2 > 0 } END { if (NR) printf "%.2f\n", 100 * bad / NR }'
}

# keep_variants LATS: of the utterances with a word of several pronunciations, those whose lattice has two of
# them over one frame.
keep_variants() {
  local kept candidates
  kept=$(lattices "$1" | lattice-align-words data/lang_nosp/phones/word_boundary.int "$1/final.mdl" ark:- ark:- |
    lattice-arc-post --min-post=0 --acoustic-scale=0.001 "$1/final.mdl" ark:- - |
    awk -F '\t' '$5 != 0 { for (t = $2; t < $2 + $3; t++) {
                             place = $1 " " $5 " " t
                             if (place in phones && phones[place] != $6) found[$1]
                             phones[place] = $6 } }
                 END { for (name in found) n++; print n + 0 }')
  candidates=$(awk 'FILENAME == ARGV[1] { ways[$1]++; next }
                    { for (i = 2; i <= NF; i++) if (ways[$i] > 1) { n++; break } }
                    END { print n }' data/local/an4/dict/lexicon.txt data/train/text)
  percent "$kept" "$candidates"
}
