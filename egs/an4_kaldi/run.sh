#!/usr/bin/env bash
# A whole Kaldi recipe on AN4: train_npb_sat.sh, then the stock scripts that mini_librispeech, wsj and timit
# run on a GMM system, with a check of each result. See ../README.md.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)

usage() {
  cat >&2 <<END
Usage: KALDI_ROOT=... $0 [options] CORPUS > RESULTS
  --work DIR           where the recipe is laid out; by default $here/exp
  --speakers N         train on every Nth speaker only
  --stages "A B"       by default all: $all_stages
  --nj N               parallel jobs; by default 2
  --step-opts "..."    options of train_npb_sat.sh
END
  exit 1
}
fail() { printf '%s\n' "$@" >&2; exit 1; }

all_stages="data train decode rescore align prons retrain cleanup mmi chain"
work=$here/exp speakers=1 stages=$all_stages nj=2 step_opts=
while [ $# -gt 1 ]; do
  case $1 in
    --work | --speakers | --stages | --nj) printf -v "${1#--}" %s "$2" ;;
    --step-opts) step_opts=$2 ;;
    *) usage ;;
  esac
  shift 2
done
[[ $# -eq 1 && $1 != -* && $speakers =~ ^[1-9][0-9]*$ && $nj =~ ^[1-9][0-9]*$ ]] || usage
for stage in $stages; do [[ " $all_stages " == *" $stage "* ]] || usage; done
[ -d "$1" ] || fail "$1: is not a folder." "Give a clone of https://github.com/cmusphinx/an4."
[ -d "${KALDI_ROOT-}/egs/wsj/s5/steps" ] ||
  fail "KALDI_ROOT does not name a Kaldi with steps/ and utils/." "tools/install_kaldi --checkout makes one."
command -v kaldi-npb > /dev/null || fail "kaldi-npb is not on the PATH." "Install it with pip."
corpus=$(cd "$1" && pwd) kaldi=$(cd "$KALDI_ROOT" && pwd)

npb=exp/npb lang=exp/npb/lang

stage_data() {
  python3 "$here/../an4/prepare.py" "$corpus" data/local/an4
  awk -v n="$speakers" '(NR - 1) % n == 0 { print $1 }' data/local/an4/train/spk2utt > data/local/speakers
  utils/subset_data_dir.sh --spk-list data/local/speakers data/local/an4/train data/train
  utils/copy_data_dir.sh data/local/an4/test data/test
  printf '%s\n' --use-energy=false --dither=0 > conf/mfcc.conf
  for part in train test; do
    steps/make_mfcc.sh --nj "$nj" data/$part
    steps/compute_cmvn_stats.sh data/$part
  done

  utils/prepare_lang.sh data/local/an4/dict "<UNK>" data/local/tmp_nosp data/lang_nosp
  gzip < data/local/an4/lm.arpa > data/local/loop.gz
  cut -d ' ' -f 2- data/local/an4/train/text | python3 utils/lang/make_kn_lm.py -ngram-order 2 |
    gzip > data/local/bigram.gz
  for lm in loop bigram; do
    utils/format_lm.sh data/lang_nosp data/local/$lm.gz data/local/an4/dict/lexicon.txt data/lang_nosp_$lm
  done
  utils/build_const_arpa_lm.sh data/local/bigram.gz data/lang_nosp data/lang_nosp_const
}

stage_train() {
  local/train_npb_sat.sh --nj "$nj" $step_opts data/train data/lang_nosp $npb
  kaldi-npb validate $npb
  utils/validate_lang.pl $lang
  check train_npb_sat.sh "utterances aligned" "$(aligned $npb)" ">=" 99
}

stage_decode() {
  utils/mkgraph.sh data/lang_nosp_loop $npb $npb/graph
  steps/decode_fmllr.sh --nj "$nj" $npb/graph data/test $npb/decode
  check decode.sh "word error, unadapted" "$(error $npb/decode.si)" "<=" 30
  check decode_fmllr.sh "word error" "$(error $npb/decode)" "<" "$(error $npb/decode.si)"
  kaldi-npb decode $npb data/test $npb/ours --lm data/local/an4/lm.arpa --lm-weight $weight --nj "$nj"
  check decode_fmllr.sh "word error, against kaldi-npb decode's" "$(error $npb/decode)" "<=" "$(error $npb/ours) + 1"

  lattices $npb/decode | lattice-mbr-decode --acoustic-scale="$scale" ark:- ark,t:- |
    utils/int2sym.pl -f 2- $lang/words.txt > $npb/decode/mbr
  check score_mbr.sh "word error" "$(unlike data/test/text $npb/decode/mbr)" "<=" "$(error $npb/decode) + 1"
  steps/get_ctm.sh --min-lmwt $weight --max-lmwt $weight data/test $lang $npb/decode
  check get_ctm.sh "words unlike the best paths'" \
    "$(unlike $npb/decode/text <(ctm_words $npb/decode/score_$weight/test.ctm))" "<=" 0.2
}

stage_rescore() {
  for mode in 1 2 3 4 5; do
    steps/lmrescore.sh --mode $mode data/lang_nosp_{loop,loop} data/test $npb/{decode,same_$mode}
    check "lmrescore.sh --mode $mode" "word error, same grammar" \
      "$(error $npb/same_$mode)" "~" "$(error $npb/decode)"
  done

  # Mode 1 never looks at the model, so it tells what the other ways should find.
  steps/lmrescore.sh --mode 1 data/lang_nosp_{loop,bigram} data/test $npb/{decode,bigram_1}
  check "lmrescore.sh --mode 1" "words that a bigram changes" "$(unlike $npb/{decode,bigram_1}/text)" ">" 1
  steps/lmrescore.sh data/lang_nosp_{loop,bigram} data/test $npb/{decode,bigram_4}
  check "lmrescore.sh --mode 4" "words unlike mode 1's" "$(unlike $npb/bigram_{1,4}/text)" "<=" 1
  steps/lmrescore_const_arpa.sh data/lang_nosp_{loop,const} data/test $npb/{decode,bigram_const}
  check lmrescore_const_arpa.sh "words unlike mode 1's" "$(unlike $npb/bigram_{1,const}/text)" "<=" 1

  # decode_biglm.sh takes no speaker transforms, so it gets the unadapted model.
  mkdir -p exp/si
  cp $npb/{final.mat,splice_opts,cmvn_opts} exp/si
  cp $npb/final.alimdl exp/si/final.mdl
  steps/decode_biglm.sh --nj "$nj" $npb/graph data/lang_nosp_{loop,bigram}/G.fst data/test exp/si/biglm
  steps/lmrescore.sh --mode 1 data/lang_nosp_{loop,bigram} data/test $npb/decode.si exp/si/bigram
  check decode_biglm.sh "words unlike mode 1's" "$(unlike exp/si/{bigram,biglm}/text)" "<=" 3
}

stage_align() {
  steps/align_si.sh --nj "$nj" --use-graphs true --boost-silence 1.25 data/train $lang $npb exp/npb_si_ali
  check "align_si.sh --use-graphs true" "frames with our phone" "$(same_phones $npb exp/npb_si_ali)" ">=" 80
  steps/align_fmllr.sh --nj "$nj" data/train $lang $npb exp/npb_ali
  check align_fmllr.sh "frames with our phone" "$(same_phones $npb exp/npb_ali)" ">=" 90
  steps/get_train_ctm.sh data/train $lang $npb
  check get_train_ctm.sh "words unlike the transcripts'" \
    "$(unlike data/train/text <(ctm_words $npb/ctm))" "<=" 0.2
}

stage_prons() {
  steps/get_prons.sh data/train $lang $npb
  check get_prons.sh "words counted with a pronunciation of theirs" \
    "$(pronounced $npb/pron_counts_nowb.txt data/local/an4/dict/lexicon.txt)" ">=" 99
  utils/dict_dir_add_pronprobs.sh --max-normalize true data/local/an4/dict \
    $npb/{pron_counts_nowb,sil_counts_nowb,pron_bigram_counts_nowb}.txt data/local/dict
  utils/prepare_lang.sh data/local/dict "<UNK>" data/local/tmp data/lang
  local/adopt_npb_topo.sh $npb data/lang
  kaldi-npb validate $npb --lang data/lang
  utils/format_lm.sh data/lang data/local/loop.gz data/local/dict/lexicon.txt data/lang_loop

  steps/align_fmllr.sh --nj "$nj" data/train data/lang $npb exp/npb_sp_ali
  check "align_fmllr.sh, new lang" "frames with our phone" "$(same_phones $npb exp/npb_sp_ali)" ">=" 90
  utils/mkgraph.sh data/lang_loop $npb $npb/graph_sp
  steps/decode_fmllr.sh --nj "$nj" $npb/graph_sp data/test $npb/decode_sp
  check "decode_fmllr.sh, new lang" "word error" "$(error $npb/decode_sp)" "<=" "$(error $npb/decode) + 2"
}

# Kaldi's own trainers, on our topology and alignments. They are kept small and short.
stage_retrain() {
  local short=(--num-iters 12 --max-iter-inc 8 --realign-iters "5 10") sizes=(300 1500 data/train data/lang)
  steps/train_deltas.sh "${short[@]}" "${sizes[@]}" exp/npb_si_ali exp/deltas
  steps/train_lda_mllt.sh "${short[@]}" --mllt-iters "2 4" --splice-opts "--left-context=3 --right-context=3" \
    "${sizes[@]}" exp/npb_si_ali exp/lda_mllt
  steps/train_sat.sh "${short[@]}" --fmllr-iters "2 6" "${sizes[@]}" $npb exp/sat
  for name in deltas lda_mllt sat; do
    check train_$name.sh "jobs in which convert-ali kept our paths" "$(kept_paths exp/$name)" ">=" 100
    utils/mkgraph.sh data/lang_loop exp/$name exp/$name/graph
    local decoder=decode.sh
    [ $name != sat ] || decoder=decode_fmllr.sh
    steps/$decoder --nj "$nj" exp/$name/graph data/test exp/$name/decode
    check train_$name.sh "word error" "$(error exp/$name/decode)" "<=" 30
  done
}

# Every fifth transcript gains a rare word that was not spoken. Each utterance needs a graph, so few are used.
stage_cleanup() {
  local planted
  planted=$(rare_word data/local/an4/dict/lexicon.txt)
  utils/subset_data_dir.sh --first data/train 100 data/true
  utils/copy_data_dir.sh data/true data/flawed
  awk -v word="$planted" 'NR % 5 == 0 { $2 = $2 " " word } { print }' data/true/text > data/flawed/text
  steps/align_fmllr.sh --nj "$nj" data/flawed data/lang $npb exp/flawed_ali

  steps/cleanup/find_bad_utts.sh --nj "$nj" --top-n-words 10 data/flawed data/lang exp/flawed_ali exp/bad_utts
  check find_bad_utts.sh "flawed transcripts flagged" "$(flagged exp/bad_utts 'NR % 5 == 0')" ">=" 80
  check find_bad_utts.sh "true transcripts flagged" "$(flagged exp/bad_utts 'NR % 5 != 0')" "<=" 10

  steps/cleanup/clean_and_segment_data.sh --nj "$nj" --graph-opts "--top-n-words 10" \
    data/flawed data/lang exp/flawed_ali exp/cleanup data/cleaned
  check clean_and_segment_data.sh "false words kept" \
    "$(percent "$(count_word "$planted" data/cleaned)" "$(count_word "$planted" data/flawed)")" "<=" 20
  check clean_and_segment_data.sh "words kept" \
    "$(percent "$(count_words data/cleaned)" "$(count_words data/true)")" ">=" 80
}

stage_mmi() {
  steps/make_denlats.sh --nj "$nj" --transform-dir exp/npb_ali data/train $lang $npb exp/denlats
  check make_denlats.sh "utterances with a lattice" "$(with_lattice exp/denlats)" ">=" 99
  steps/train_mmi.sh --boost 0.1 --num-iters 2 data/train $lang exp/npb_ali exp/denlats exp/mmi | tee exp/mmi.log
  check train_mmi.sh "last objective" "$(objectives exp/mmi.log | tail -n 1)" ">" \
    "$(objectives exp/mmi.log | sed -n 1p)"
  steps/decode.sh --nj "$nj" --transform-dir $npb/decode $npb/graph data/test exp/mmi/decode
  check train_mmi.sh "word error" "$(error exp/mmi/decode)" "<=" "$(error $npb/decode) + 2"
}

stage_chain() {
  steps/align_fmllr_lats.sh --nj "$nj" data/train $lang $npb exp/lats
  check align_fmllr_lats.sh "utterances with a lattice" "$(with_lattice exp/lats)" ">=" 99
  check align_fmllr_lats.sh "utterances that keep a second pronunciation" "$(keep_variants exp/lats)" ">=" 10
  # The sharper a model is, the more pronunciations the usual beam prunes. A wide one must leave them.
  steps/align_fmllr_lats.sh --nj "$nj" --final-beam 100 data/train $lang $npb exp/wide_lats
  check align_fmllr_lats.sh "the same, with --final-beam 100" "$(keep_variants exp/wide_lats)" ">=" 75

  rm -rf data/lang_chain
  cp -r $lang data/lang_chain
  steps/nnet3/chain/gen_topo.py "$(cat $lang/phones/nonsilence.csl)" "$(cat $lang/phones/silence.csl)" \
    > data/lang_chain/topo
  steps/nnet3/chain/build_tree.sh --frame-subsampling-factor 3 \
    --context-opts "--context-width=2 --central-position=1" 300 data/train data/lang_chain exp/npb_ali exp/tree
  check build_tree.sh "utterances with the same phones" "$(same_phone_strings exp/npb_ali exp/tree)" ">=" 99

  # What get_egs.sh does with the tree and the lattices.
  lattices exp/lats | lattice-align-phones --replace-output-symbols=true exp/lats/final.mdl ark:- ark:- |
    chain-get-supervision --lattice-input=true --frame-subsampling-factor=3 --left-tolerance=5 \
      --right-tolerance=5 exp/tree/{tree,final.mdl} ark:- ark,scp:exp/tree/supervision.ark,exp/tree/supervision.scp
  check chain-get-supervision "utterances with supervision" "$(of_utterances < exp/tree/supervision.scp)" ">=" 99
}

mkdir -p "$work"/{conf,local,log}
cd "$work"
for name in steps utils; do ln -sfn "$kaldi/egs/wsj/s5/$name" $name; done
printf 'export PATH=%q:$PATH LC_ALL=C OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1\n' \
  "$(printf '%s:' "$PWD/utils" "$kaldi"/src/*bin)$kaldi/tools/openfst/bin" > path.sh
. ./path.sh
cp "$here/score.sh" local/
kaldi-npb install-steps . > log/install 2>&1
. "$here/checks.sh"

exec 3>&1
echo "# egs/an4_kaldi/run.sh --speakers $speakers${step_opts:+ --step-opts '$step_opts'}. Figures are percentages, but for MMI's objective."
trap '[ $? -eq 0 ] || { tail -n 20 "log/$stage"; echo "The stage $stage stopped; see $PWD/log/$stage"; } >&4' EXIT
exec 4>&2
for stage in $stages; do
  echo "Stage $stage" >&2
  "stage_$stage" > "log/$stage" 2>&1
done
trap - EXIT
[ "$failures" -eq 0 ] || fail "Checks that failed: $failures"
