import os

import pytest

from kaldi_npb.kaldi.export import write_experiment
from kaldi_npb.kaldi.lang.directory import read_lang
from kaldi_npb.kaldi.staging import staged
from tests.kaldi.samples import random_model


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_new_model_replaces_the_old_ones_files_and_no_others(exp):
    (exp / "log").mkdir()
    (exp / "lang/tmp").mkdir()
    for name in ("log/a.log", "lang/lexicon.txt", "final.mat", "splice_opts", "trans.1"):
        (exp / name).write_text("old")
    before, lang = snapshot(exp), read_lang(exp / "lang")
    with staged(exp) as folder:
        write_experiment(random_model(lang, 2), lang, folder)
    after = snapshot(exp)
    gone = {"final.mat", "splice_opts", "trans.1", "ali.1.gz", "ali.2.gz", "num_jobs", "tmp"}
    assert {path.name for path in before.keys() ^ after.keys()} == gone
    changed = {path.name for path in after if after[path] != before[path]}
    assert changed == {"final.mdl", "final.occs", "tree", "topo"}


def test_a_failure_in_the_block_changes_nothing(exp, tmp_path):
    before = snapshot(tmp_path)
    for target in (exp, tmp_path / "new"):
        with pytest.raises(KeyboardInterrupt), staged(target) as folder:
            (folder / "final.mdl").write_text("new")
            raise KeyboardInterrupt
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("failing", [0, 3, 6])
def test_a_failure_while_moving_puts_the_old_files_back(exp, monkeypatch, failing):
    before, rename, calls = snapshot(exp), os.rename, iter(range(100))

    def unreliable(source, target):
        if next(calls) == failing:
            raise OSError("no space")
        rename(source, target)

    monkeypatch.setattr(os, "rename", unreliable)
    with pytest.raises(OSError, match="no space"), staged(exp) as folder:
        for name in ("final.mdl", "tree"):
            (folder / name).write_text("new")
    assert snapshot(exp) == before
