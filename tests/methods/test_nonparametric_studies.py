"""The scripts that measure the papers' claims still run, and measure what they say."""

import runpy
import sys
from functools import partial
from pathlib import Path

import pytest

from egs.synthetic.sources import five_states
from kaldi_npb.methods.options import VariationalOptions
from kaldi_npb.methods.variational import fit_unit


def test_a_synthetic_study_tells_the_right_size_from_a_wrong_one(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    from egs.synthetic.run import by_em, study

    fits = {
        "EM": partial(by_em, states=8, members=1, left_to_right=False),
        "VB": partial(
            fit_unit, options=VariationalOptions(structure="ergodic", frame_weight=1, branch_weight=1)
        ),
    }
    study("Five", five_states(), 50, 20, fits, 1, tmp_path / "five.png")
    em, bayes = capsys.readouterr().out.splitlines()[-2:]
    assert (em.count("0/1"), bayes.count("1/1")) == (2, 2)
    assert (tmp_path / "five.png").read_bytes().startswith(b"\x89PNG")


def test_the_tool_classifies_well_separated_phones(spoken, held_out, trained, monkeypatch, capsys):
    arguments = ["tool", spoken.data, held_out.data, spoken.lexicon, trained, "--studies", "amounts"]
    monkeypatch.setattr(sys, "argv", list(map(str, arguments)))
    runpy.run_path(str(Path(__file__).parents[2] / "tools/harati_picone.py"), run_name="__main__")
    rows = [line.split(" | ") for line in capsys.readouterr().out.splitlines() if line.startswith("| 100%")]
    assert [float(row[2]) < 3 for row in rows] == [True, True]
