"""The main job on real speech: stock Kaldi takes over a model that default training made from AN4's audio."""

import subprocess
import sys
from pathlib import Path

from tests.speech import error_of


def test_kaldi_runs_unchanged_on_an_an4_model_and_errs_within_a_point_of_us(recipe, shared, run, tmp_path):
    data, exp = tmp_path / "data", tmp_path / "npb"
    script = Path(__file__).parents[2] / "egs/an4/prepare.py"
    subprocess.run([sys.executable, script, shared / "corpora/an4", data], check=True)
    run("train", data / "train", exp, "--lang", data / "dict", "--oov", "<UNK>")
    ours = run("decode", exp, data / "test", tmp_path / "ours", "--lm-weight", 12).stdout

    (tmp_path / "mfcc.conf").write_text("--use-energy=false\n--dither=0\n")
    for part in ("data/train", "data/test"):
        recipe(f"steps/make_mfcc.sh --nj 1 --mfcc-config mfcc.conf {part}")
        recipe(f"steps/compute_cmvn_stats.sh {part}")
    recipe("utils/mkgraph.sh npb/lang npb npb/graph")
    recipe("steps/decode.sh --skip-scoring true npb/graph data/test npb/decode")
    theirs = recipe(
        "gunzip -c npb/decode/lat.*.gz | lattice-best-path --lm-scale=12 ark:- ark,t:- | "
        "int2sym.pl -f 2- npb/lang/words.txt | compute-wer --text ark:data/test/text ark:-"
    )
    print(f"kaldi-npb: {ours}Kaldi: {theirs}")
    assert abs(error_of(theirs) - error_of(ours)) <= 1
    assert error_of(ours) < 15

    recipe("steps/align_si.sh data/train npb/lang npb exp/ali")
    recipe("steps/train_deltas.sh 1500 12000 data/train npb/lang exp/ali exp/tri1")
    assert (tmp_path / "exp/tri1/final.mdl").exists()
    logs = [path.read_text() for path in tmp_path.glob("exp/tri1/log/convert.*.log")]
    assert logs
    assert all("failed for 0" in log and "mismatch" not in log for log in logs)
