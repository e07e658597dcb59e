"""The scripts that measure the papers' claims still run, and measure what they say."""

import sys
from argparse import Namespace
from functools import partial

import numpy as np
import pytest
from scipy.stats import sem

from egs.synthetic.sources import five_states
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.methods.nonparametric.slot_stats import first_layout, first_stats
from kaldi_npb.methods.options import DhdphmmOptions, VariationalOptions
from kaldi_npb.methods.variational import fit_unit
from tests.speech import write_true_ctm
from tools import harati_picone as tool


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


@pytest.fixture
def rows_of(monkeypatch, capsys):
    """Runs the tool, and gives each model's error and Gaussians."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["tool", *map(str, arguments)])
        tool.main()
        rows = [line[2:].split(" | ") for line in capsys.readouterr().out.splitlines() if "±" in line]
        return {row[0]: (float(row[1].split()[0]), int(row[5])) for row in rows}

    return run


def test_each_model_classifies_well_separated_phones_on_its_own_alignment(spoken, held_out, trained, rows_of):
    rows = rows_of("aligned", spoken.data, held_out.data, spoken.lexicon, trained, "--studies", "full")
    errors, gaussians = zip(*rows.values(), strict=True)
    assert [error < 3 for error in errors] == [True] * 3
    assert abs(gaussians[2] - gaussians[0]) <= 5 * 3 / 2  # half a Gaussian in each state of five phones


def test_every_study_of_marked_boundaries_classifies_well_separated_phones(spoken, tmp_path, rows_of):
    ctm = write_true_ctm(tmp_path / "true.ctm", spoken.truth)
    studies = "--studies", "diagonal", "structures", "amounts", "paper"
    small = "--tested-folds", 1, "--sweeps", 4, "--caps", 6, 12, "--plain", 1, "--states", 4
    rows = rows_of("marked", spoken.data, ctm, *studies, *small)
    assert {"HDP-HMM", "DHDPHMM, ergodic", "DHDPHMM, 40%", "DHDPHMM, as in the paper"} <= set(rows)
    assert max(error for error, _ in rows.values()) < 5


def test_a_test_speaker_is_never_trained_on(spoken, tmp_path):
    """Each speaker has labels of their own, so only a leak could get one right."""
    truth = {
        name: each._replace(phones=[phone + each.speaker for phone in each.phones])
        for name, each in spoken.truth.items()
    }
    ctm = write_true_ctm(tmp_path / "own.ctm", truth)
    task = tool.Marked(Namespace(data=spoken.data, ctm=ctm, fewest=1, folds=2, tested_folds=None, seed=0))
    result = task.measure(tool.plain(1))
    assert (result.error, result.tested.sum()) == (100, sum(len(each.phones) for each in truth.values()))


@pytest.mark.parametrize("options", [tool.COMMON, tool.COMMON | tool.FULL])
def test_the_two_samplers_start_from_the_same_gaussians(options):
    frames = np.random.default_rng(0).normal(size=(2400, 3)).astype(np.float32)
    segments = Segments(frames, np.arange(0, 2401, 12), np.zeros(200, int))
    layouts = [first_layout(segments, DhdphmmOptions(**options), shared) for shared in (True, False)]
    shared, own = (first_stats(segments, each, False, np.random.default_rng(1)) for each in layouts)
    np.testing.assert_array_equal(shared.moments, own.moments)
    np.testing.assert_array_equal(shared.arcs, own.arcs)


def test_with_equal_speakers_the_standard_error_is_that_of_their_mean():
    wrong = np.array([10, 25, 18, 40])
    result = tool.Result(wrong, np.full(4, 100), np.zeros((1, 3)), 0)
    assert tool.standard_error(result.influences) == pytest.approx(sem(wrong))
