#!/usr/bin/env bash
# Stands in for steps/train_mono.sh: learns each phone's topology and Gaussians with kaldi-npb.
# Later stages must use <exp-dir>/lang, which holds the learned topo.

# Begin configuration section.
nj=4
cmd=run.pl
config=
stage=-4           # Above -3, go on from the checkpoint of an earlier run.
boost_silence=
norm_vars=false
cmvn_opts=
delta_opts=
preset=            # recognize: all stages, as train_npb_sat.sh runs them
method=
seed=
context=           # none or triphone
transform=         # lda-mllt
adapt=             # fmllr
discriminative=    # mmi
alignments=        # Start from these instead of a flat start.
npb_opts=          # Any other options of kaldi-npb train.
num_threads=       # Threads to use, and slots to ask of the queue; by default nj.
emitting_start=true  # lmrescore.sh and align_fmllr_lats.sh go wrong without it.
guard_lang=false   # Make Kaldi's scripts refuse every lang that has not adopted the topology.
# End configuration section.

# kaldi-npb install-steps fills this in. It serves when kaldi-npb is not on the PATH.
installed_command=

# Options of train_mono.sh, train_deltas.sh, train_lda_mllt.sh and train_sat.sh that kaldi-npb settles.
unused="scale_opts num_iters max_iter_inc initial_beam regular_beam beam retry_beam totgauss careful"
unused="$unused realign_iters power cluster_thresh context_opts splice_opts mllt_iters dim randprune"
unused="$unused fmllr_update_type fmllr_iters silence_weight tree_stats_opts cluster_phones_opts"
unused="$unused compile_questions_opts"
for name in $unused; do printf -v "$name" %s ""; done

help_message="Usage: $0 [options] <data-dir> <lang-dir> <exp-dir>
 e.g.: $0 data/train data/lang exp/mono
Later stages must use <exp-dir>/lang in place of <lang-dir>.
Main options (for others, see the top of the script):
  --config <config-file>     # config containing options
  --nj <nj>                  # the number of alignment files, and by default of threads
  --num-threads <n>          # use at most this many threads
  --cmd <cmd>                # how to run the job: run.pl, queue.pl <queue opts>, ...
  --stage <stage>            # above -3, resume an earlier run
  --cmvn-opts <opts>         # options of apply-cmvn
  --boost-silence <factor>   # favour silence in alignment
  --npb-opts <opts>          # more options for kaldi-npb train"

echo "$0 $*"

fail() { echo "$0: $*" >&2; exit 1; }

[ -f utils/parse_options.sh ] || fail "run this from a recipe's directory, the one that holds utils/."
if [ -f path.sh ]; then . ./path.sh; fi
. utils/parse_options.sh || exit 1

[ $# -eq 3 ] || { echo "$help_message" >&2; exit 1; }
data=$1
lang=$2
dir=$3

for name in $unused; do
  [ -z "${!name}" ] || echo "$0: note: --${name//_/-} has no effect on kaldi-npb."
done
[[ $stage =~ ^-?[0-9]+$ ]] || fail "--stage must be a whole number, not '$stage'."
[[ $nj =~ ^[1-9][0-9]*$ ]] || fail "--nj must be a whole number above 0, not '$nj'."
[[ ${num_threads:=$nj} =~ ^[1-9][0-9]*$ ]] || fail "--num-threads must be a whole number above 0, not '$num_threads'."
npb=$(command -v kaldi-npb || command -v "$installed_command") ||
  fail "kaldi-npb is not on the PATH. Install it, and add its directory to the PATH in path.sh."

$norm_vars && cmvn_opts="--norm-vars=true $cmvn_opts"
options=(--lang "$lang" --nj "$nj" --num-threads "$num_threads")
$emitting_start && options+=(--emitting-start)
for name in boost_silence cmvn_opts delta_opts preset method seed context transform adapt discriminative \
  alignments; do
  [ -z "${!name}" ] || options+=("--${name//_/-}" "${!name}")
done
[ "$stage" -gt -3 ] || options+=(--restart)

mkdir -p "$dir/log" || exit 1
echo "$0: training; progress is in $dir/log/train_npb.log"
if ! $cmd --num-threads "$num_threads" "$dir/log/train_npb.log" \
  "$npb" train "$data" "$dir" "${options[@]}" $npb_opts; then
  grep -v '^#' "$dir/log/train_npb.log" | tail -n 8 >&2
  fail "training failed; see $dir/log/train_npb.log"
fi

# The aligners read these graphs when they are given --use-graphs true.
jobs=$(cat "$dir/num_jobs") || exit 1
echo "$0: compiling training graphs"
utils/split_data.sh "$data" "$jobs" &&
  $cmd --max-jobs-run "$num_threads" "JOB=1:$jobs" "$dir/log/compile_graphs.JOB.log" \
    compile-train-graphs --read-disambig-syms="$dir/lang/phones/disambig.int" \
    "$dir/tree" "$dir/final.mdl" "$dir/lang/L.fst" \
    "ark:utils/sym2int.pl --map-oov $(cat "$dir/lang/oov.int") -f 2- $dir/lang/words.txt < $data/split$jobs/JOB/text |" \
    "ark:| gzip -c > $dir/fsts.JOB.gz" ||
  fail "the model in $dir is whole, but its training graphs failed; see $dir/log/compile_graphs.1.log"

if $guard_lang; then
  # Kaldi's scripts compare a lang's phones.txt with the model's byte for byte, but never their topologies.
  # One more tab in the <eps> line changes no id, and makes them refuse every lang but the new one.
  awk '$2 == "0" { sub(/[ \t]/, "\t&") } { print }' "$dir/lang/phones.txt" > "$dir/phones.txt.tmp" &&
    cp "$dir/phones.txt.tmp" "$dir/lang/phones.txt" && mv "$dir/phones.txt.tmp" "$dir/phones.txt" || exit 1
fi

aligner=align_si.sh
[ -f "$dir/final.alimdl" ] && aligner=align_fmllr.sh
cat <<END
$0: Done training in $dir
**
** The topology has changed. From here on, use $dir/lang in place of $lang:
**   steps/$aligner $data $dir/lang $dir ${dir%/}_ali
END
if $guard_lang; then
  echo "** With the old lang, Kaldi stops and says that the phone symbol tables are not compatible."
else
  echo "** With the old lang, train_deltas.sh and its like go back to Kaldi's topology, and say so only in a log."
fi
echo "** For a lang that a later stage makes anew, run: $(dirname "$0")/adopt_npb_topo.sh $dir <that-lang>"
echo "**"
