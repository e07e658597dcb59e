"""Any method goes with any later stage."""

import json

import numpy as np
import pytest

from kaldi_npb.cli.train import command
from kaldi_npb.hmm.store import load_model
from kaldi_npb.methods.table import METHODS
from kaldi_npb.training.plan import plan
from kaldi_npb.training.settings import Settings
from tests.speech import error_of

QUICK = {
    "dhdphmm": ("--sweeps", 6),
    "hdphmm": ("--sweeps", 6),
    "variational": ("--updates", 4),
    "split-merge": ("--rounds", 1),
    "flatten-prune": ("--gaussians", 2, "--prune-threshold", 0.05),
}


def stages_of(exp):
    history = json.loads((exp / "training.json").read_text())["history"]
    return [each["stage"] for each in history if each["round"] == 0]


@pytest.mark.parametrize("method", METHODS)
def test_every_later_stage_follows_every_method(run, spoken, held_out, tmp_path, method):
    options = ("--method", method, *QUICK.get(method, ()), "--preset", "recognize", "--nj", 1)
    run("train", spoken.data, tmp_path, "--lang", spoken.lexicon, *options)
    assert {"LDA", "MLLT", "fMLLR", "tree", "MMI"} <= set(stages_of(tmp_path))
    assert {"final.mat", "final.alimdl", "trans.1"} <= {path.name for path in tmp_path.iterdir()}
    assert error_of(run("decode", tmp_path, held_out.data, tmp_path / "out").stdout) < 5


@pytest.mark.parametrize(
    ("method", "options"),
    [("dhdphmm", ("--covariance", "full", "--sweeps", 6)), ("split-merge", ("--rounds", 1))],
)
def test_mmi_moves_the_means_and_keeps_all_else_that_the_method_learned(
    run, spoken, tmp_path, method, options
):
    for kind in ("none", "mmi"):
        flags = ("--lang", spoken.lexicon, "--method", method, *options, "--discriminative", kind, "--nj", 1)
        run("train", spoken.data, tmp_path / kind, *flags)
    before, after = load_model(tmp_path / "none"), load_model(tmp_path / "mmi")
    np.testing.assert_array_equal(after.crossings, before.crossings)
    pairs = list(zip(before.units.values(), after.units.values(), strict=True))
    assert all(
        np.array_equal(a.weights, b.weights) and a.gaussians.full == b.gaussians.full for a, b in pairs
    )
    assert any(not np.allclose(a.gaussians.means, b.gaussians.means) for a, b in pairs)


@pytest.mark.parametrize(
    ("given", "has_mmi"),
    [
        ({}, True),
        ({"discriminative": "none"}, False),
        ({"adapt": "fmllr"}, True),
        ({"context": "triphone"}, False),
        ({"method": "baum-welch"}, False),
        ({"preset": "recognize"}, True),
        ({"preset": "recognize", "discriminative": "none"}, False),
    ],
)
def test_a_flag_overrules_the_preset_and_the_defaults(given, has_mmi):
    assert ("MMI" in [stage.name for stage in plan(Settings(**given))]) == has_mmi


def test_the_help_fits_a_screen_and_a_methods_help_has_the_rest(run):
    short = run("train", "--help").stdout
    assert len(short.splitlines()) <= 32
    longer = "".join(run("train", "--method", method, "--help").stdout for method in METHODS)
    assert all(each.opts[0] in short + longer for each in command.params[2:])
    assert "--sweeps" not in run("train", "--method=grow", "--help").stdout
