import errno
import itertools
import json
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from kaldi_npb.training import loop
from kaldi_npb.training.checkpoint import work_folder
from tests import speech


def contents(exp):
    """All but the work folder, and the record and the report, which hold times."""
    ignored = {".work", "training.json", "report.html"}
    files = (path for path in exp.rglob("*") if path.is_file() and not ignored & {*path.parts})
    return {path.relative_to(exp): path.read_bytes() for path in files}


def failing_at(function, call, error):
    calls = itertools.count(1)

    def wrapped(*arguments):
        if next(calls) == call:
            raise error
        return function(*arguments)

    return wrapped


@pytest.fixture
def stopped(run, spoken, baseline, tmp_path, monkeypatch):
    """An experiment directory in which Ctrl-C ended the fifth round."""
    with monkeypatch.context() as patch:
        patch.setattr(loop, "save_checkpoint", failing_at(loop.save_checkpoint, 5, KeyboardInterrupt()))
        result = run("train", spoken.data, tmp_path / "exp", *baseline, fails=True)
    assert "the same command will go on" in result.output
    return tmp_path / "exp"


def test_killed_at_twenty_random_moments_training_ends_as_if_unbroken(spoken, baseline, trained):
    tool = Path(__file__).parents[2] / "tools/kill_and_resume.py"
    job = subprocess.run(
        map(str, [sys.executable, tool, 20, spoken.data, *baseline]), capture_output=True, text=True
    )
    assert job.returncode == 0, job.stderr
    kills, _, resumed, *_ = job.stdout.splitlines()[-1].split()
    assert int(kills) == 20
    assert int(resumed) > 0


def test_after_ctrl_c_the_same_command_goes_on_even_in_another_place(run, spoken, baseline, trained, stopped):
    moved = stopped.rename(stopped.with_name("moved"))
    assert "after round 4" in run("train", spoken.data, moved, *baseline).stderr
    assert contents(moved) == contents(trained)


def test_a_full_disk_at_any_point_leaves_the_earlier_model_whole(
    run, spoken, baseline, trained, tmp_path, monkeypatch
):
    options, writes, replace = (*baseline, "--seed", 1), [], os.replace
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", lambda *paths: writes.append(replace(*paths)))
        run("train", spoken.data, tmp_path / "expected", *options)
    for call in (2, len(writes) // 2, len(writes) - 5, len(writes) - 1):  # the last write is the report
        exp = shutil.copytree(trained, tmp_path / f"{call}")
        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", failing_at(replace, call, OSError(errno.ENOSPC, "No space left")))
            assert "No space left" in run("train", spoken.data, exp, *options, fails=True).output
        assert contents(exp) == contents(trained)
        run("train", spoken.data, exp, *options)
        assert contents(exp) == contents(tmp_path / "expected")


def test_a_write_that_the_system_cuts_short_is_named(spoken, baseline, trained, tmp_path):
    exp, limits = shutil.copytree(trained, tmp_path / "exp"), resource.getrlimit(resource.RLIMIT_FSIZE)
    job = subprocess.run(
        map(str, [sys.executable, "-B", "-m", "kaldi_npb", "train", spoken.data, exp, *baseline]),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1])),
        capture_output=True,
        text=True,
    )
    assert job.stderr.startswith(f"Error: {exp}/.work/0.part: File too large")
    assert contents(exp) == contents(trained)
    assert not list(exp.glob(".*"))


def test_bad_input_leaves_the_earlier_model_whole(run, baseline, trained, tmp_path):
    truth = speech.draw(8)
    truth["s3-007"].frames[3, 1] = float("nan")
    exp, data = shutil.copytree(trained, tmp_path / "exp"), speech.write_speech(tmp_path / "data", truth).data
    assert "s3-007" in run("train", data, exp, *baseline, fails=True).output
    assert contents(exp) == contents(trained)
    assert not list(exp.glob(".*"))


def test_changed_options_are_noticed(run, spoken, baseline, stopped):
    assert (
        "had other seed. Starting over" in run("train", spoken.data, stopped, *baseline, "--seed", 3).stderr
    )


def test_changed_features_are_noticed_and_none_of_the_old_ones_is_used(run, baseline, stopped, tmp_path):
    truth = speech.draw()
    truth["s1-005"].frames[7, 2] += 1
    data = speech.write_speech(tmp_path / "data", truth).data
    assert "had other data. Starting over" in run("train", data, stopped, *baseline).stderr
    run("train", data, tmp_path / "fresh", *baseline)
    assert contents(stopped) == contents(tmp_path / "fresh")


@pytest.mark.parametrize("pattern", ["checkpoint.json", "round-*.npb", "0.alignment-*"])
def test_a_damaged_checkpoint_asks_for_a_restart(run, spoken, baseline, trained, stopped, pattern):
    for path in (stopped / ".work").glob(pattern):
        path.write_bytes(path.read_bytes()[:-9])
    assert "Train with --restart" in run("train", spoken.data, stopped, *baseline, fails=True).output
    assert "Going on" not in run("train", spoken.data, stopped, *baseline, "--restart").stderr
    assert contents(stopped) == contents(trained)


def test_a_later_releases_checkpoint_is_left_alone(run, spoken, baseline, stopped):
    path = stopped / ".work/checkpoint.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 99}))
    assert "a later release" in run("train", spoken.data, stopped, *baseline, fails=True).output
    assert path.exists()


def test_two_runs_cannot_share_one_exp(run, spoken, baseline, tmp_path):
    with work_folder(tmp_path / "exp") as work:
        (work / ".tmp-in-use").touch()
        assert "another run" in run("train", spoken.data, tmp_path / "exp", *baseline, fails=True).output
        assert (work / ".tmp-in-use").exists()


def test_what_a_killed_run_was_writing_is_cleared(run, spoken, baseline, trained, stopped):
    (stopped / ".staging-x/new").mkdir(parents=True)
    (stopped / ".staging-x/new/final.mdl").write_text("half")
    (stopped / ".work/.tmp-x-0.raw").write_text("half")
    run("train", spoken.data, stopped, *baseline)
    assert not list(stopped.glob(".*"))
    assert contents(stopped) == contents(trained)
