# Sourced by each run.sh with its arguments. Results go to standard output, and progress to standard error.

set -euo pipefail
recipe=$(cd "$(dirname "$0")" && pwd)

usage() {
  cat >&2 <<END
Usage: $0 [options] CORPUS > RESULTS
  --work DIR        where data/ and exp/ go; by default $recipe
  --stage N         skip the stages before N
  --nj N            parallel jobs; by default all cores
  --methods "A B"   by default the fixed-size baseline and the default method
END
  exit 1
}

work=$recipe stage=0 nj=$(getconf _NPROCESSORS_ONLN) methods=
while [ $# -gt 1 ]; do
  case $1 in
    --work | --stage | --nj | --methods) printf -v "${1#--}" %s "$2" ;;
    *) usage ;;
  esac
  shift 2
done
[[ $# -eq 1 && $1 != -* && $stage =~ ^[0-9]+$ ]] || usage
corpus=$1 data=$work/data exp=$work/exp

if ! python3 -I -c 'import kaldi_npb' 2>/dev/null; then
  . "$recipe/../../tools/environment.sh"
  use_environment demo --editable '.[demo]'
fi
default_method=$(python3 -c 'from kaldi_npb.methods.table import DEFAULT_METHOD; print(DEFAULT_METHOD)')
: "${methods:=baum-welch $default_method}"

npb() { python3 -m kaldi_npb "$@" --nj "$nj" >&2; }

# train DATA EXP [options]: also notes the time that it took.
train() {
  local started=$SECONDS
  npb train "$@"
  echo $((SECONDS - started)) > "$2/seconds"
}

# result EXP WER_FILE NAME: one line of RESULTS.
result() {
  local line size
  line=$(cat "$2")
  size=$(python3 -m kaldi_npb info "$1" --json |
    python3 -c 'import json, sys; print("{states} states, {gaussians} Gaussians".format(**json.load(sys.stdin)))')
  echo "$line $3: $size, trained in $(cat "$1/seconds") s"
}
