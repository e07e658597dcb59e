"""Runs that release 0.1.0 began go on today.

checkpoints.zip holds what that release left in EXP/.work after some rounds on `speech.draw(24)`. The folder
`frames` has the files that are the same in all of them.
"""

import json
import shutil
import zipfile
from pathlib import Path

import pytest

from kaldi_npb.hmm.store import load_model
from kaldi_npb.training import loop, settings
from tests import speech
from tests.training.test_checkpoints import contents, failing_at

OPTIONS = {
    "default": (),
    "dhdphmm": ("--method", "dhdphmm", "--sweeps", 6),
    "triphone": ("--context", "triphone", "--transform", "lda-mllt"),
}


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stopped")
    with zipfile.ZipFile(Path(__file__).with_name("0.1.0") / "checkpoints.zip") as archive:
        archive.extractall(folder)
    for work in folder.glob("*/.work"):
        shutil.copytree(folder / "frames", work, dirs_exist_ok=True)
    return folder


@pytest.fixture
def resume(run, stopped, tmp_path):
    """Gives the command of a stopped run again, in `exp`. `change` is added to one feature."""

    def again(name, *options, exp=tmp_path / "exp", change=0.0, fails=False):
        truth = speech.draw(24)
        truth["s1-005"].frames[7, 2] += change
        spoken = speech.write_speech(tmp_path / "data", truth)
        if not exp.exists():
            shutil.copytree(stopped / name, exp)
        options = ("--lang", spoken.lexicon, "--nj", 1, *OPTIONS[name.split("-")[0]], *options)
        return run("train", spoken.data, exp, *options, fails=fails).output

    return again


@pytest.mark.parametrize(
    ("name", "next_stage"),
    [
        ("default-mixtures", "mixtures"),
        ("default-contrast", "MMI"),
        ("dhdphmm-start", "soft start"),
        ("dhdphmm-em", "EM"),
        ("triphone-context", "LDA"),
        ("triphone-mllt", "mixtures"),
    ],
)
def test_a_run_keeps_its_rounds_and_ends_with_a_good_model(
    run, resume, stopped, held_out, tmp_path, name, next_stage
):
    done = json.loads((stopped / name / ".work/checkpoint.json").read_text())["history"]
    assert f"after round {len(done)}." in resume(name)
    history = json.loads((tmp_path / "exp/training.json").read_text())["history"]
    assert history[: len(done)] == done
    assert history[len(done)]["stage"] == next_stage
    assert (tmp_path / "exp/final.mat").exists() == name.startswith("triphone")
    assert speech.error_of(run("decode", tmp_path / "exp", held_out.data, tmp_path / "out").stdout) < 5


def test_a_run_keeps_its_method_under_another_default_even_if_stopped_again(resume, tmp_path, monkeypatch):
    resume("default-mixtures", exp=tmp_path / "unbroken")
    monkeypatch.setattr(settings, "DEFAULT_METHOD", "baum-welch")
    with monkeypatch.context() as patch:
        patch.setattr(loop, "save_checkpoint", failing_at(loop.save_checkpoint, 2, KeyboardInterrupt()))
        resume("default-mixtures", fails=True)
    assert "Going on" in resume("default-mixtures")
    assert load_model(tmp_path / "exp").method == "grow"
    assert contents(tmp_path / "exp") == contents(tmp_path / "unbroken")


def test_features_that_differ_only_by_rounding_are_the_same_data(resume):
    assert "Going on" in resume("default-contrast", change=1e-3)


@pytest.mark.parametrize(
    ("options", "change", "named"),
    [((), 1.0, "data"), (("--sweeps", 4), 0, "sweeps"), (("--discriminative", "mmi"), 0, "discriminative")],
)
def test_other_data_or_options_start_over(resume, monkeypatch, options, change, named):
    monkeypatch.setattr(loop, "save_checkpoint", failing_at(loop.save_checkpoint, 1, KeyboardInterrupt()))
    output = resume("dhdphmm-em", *options, change=change, fails=True)
    assert f"had other {named}. Starting over" in output
