"""What `dhdphmm`, `hdphmm` and `variational` share."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_t

from kaldi_npb.arrays import starts_of
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.stats import expected_stats
from kaldi_npb.hmm.store import load_model
from kaldi_npb.kernels.moments import labelled_moments
from kaldi_npb.methods import dhdphmm, variational
from kaldi_npb.methods.nonparametric.gaussian_prior import GaussianPrior, log_evidence
from kaldi_npb.methods.nonparametric.layout import make_layout, rearranged
from kaldi_npb.methods.options import STRUCTURES, DhdphmmOptions, HdphmmOptions, VariationalOptions
from tests.speech import error_of


@settings(max_examples=100)
@given(
    kind=st.sampled_from([DhdphmmOptions, HdphmmOptions, VariationalOptions]),
    lengths=st.lists(st.integers(0, 40), max_size=8),
    constant=st.booleans(),
    full=st.booleans(),
    shared=st.fixed_dictionaries(
        {
            "structure": st.sampled_from(STRUCTURES),
            "exits": st.sampled_from(["bayesian", "ml"]),
            "max_states": st.integers(1, 9),
            "max_gaussians": st.integers(1, 20),
            "shortest_path": st.integers(0, 5),
            "frame_weight": st.sampled_from([0.001, 0.5, 1]),
            "prune_below": st.sampled_from([0, 0.02, 1]),
            "merge_every": st.integers(0, 2),
            "branch_weight": st.sampled_from([1, 10]),
            "em_steps": st.integers(0, 1),
        }
    ),
)
def test_any_data_gives_a_proper_unit_within_the_caps_that_fits_every_segment(
    kind, lengths, constant, full, shared
):
    rng = np.random.default_rng(0)
    frames = rng.normal(9 * rng.integers(3, size=(sum(lengths), 1)), size=(sum(lengths), 2)) * (not constant)
    segments = Segments(frames.astype(np.float32), starts_of(lengths), np.zeros(len(lengths), int))
    if kind is VariationalOptions:
        unit = variational.fit_unit(segments, kind(updates=4, **shared), rng)
    else:
        options = kind(sweeps=5, burn_in=0.5, chains=1, covariance="full" if full else "diagonal", **shared)
        unit = dhdphmm.fit_unit(segments, options, rng)
    assert unit.states <= shared["max_states"]
    assert len(unit.gaussians) <= shared["max_gaussians"]
    sums = [unit.entry.sum(), *unit.weights.sum(axis=1), *(unit.transitions.sum(axis=1) + unit.exit)]
    assert np.allclose(sums, 1)
    assert unit.shortest_path > 0
    assert expected_stats(unit, segments).frames == pytest.approx(sum(lengths), rel=1e-3)


def test_the_evidence_of_one_frame_is_a_student_density():
    prior, frame = GaussianPrior(np.array([1.0, 2]), np.array([[3.0, 1], [1, 2]]), 6), np.array([[0.5, 4]])
    moments = labelled_moments(frame, np.zeros(1, int), 1, full=True)
    expected = multivariate_t(prior.mean, prior.scatter * 2 / 5, df=5).logpdf(frame[0])
    assert log_evidence(moments, prior)[0] == pytest.approx(expected)


@pytest.mark.parametrize("slots", [(0, 1, 2, 8), (0, 6, 7, 8)])
def test_states_move_to_the_band_that_their_arcs_need(slots):
    layout, arcs = make_layout("lr", 9, 1, True, states=3, shortest_path=3), np.zeros((10, 10))
    first, left, right, last = slots
    arcs[[9, first, first, left, right, last], [first, left, right, last, last, 9]] = 1
    order = np.append(rearranged(arcs, 0, layout), 9)
    assert sorted(order) == list(range(10))
    assert arcs[~layout.allowed].any()
    assert not arcs[np.ix_(order, order)][~layout.allowed].any()


@pytest.mark.parametrize("method", ["dhdphmm", "hdphmm", "variational"])
def test_training_from_transcripts_gives_ordered_units_that_decode(method, run, spoken, held_out, tmp_path):
    options = ("--lang", spoken.lexicon, "--method", method, "--delta-opts=--delta-order=0")
    run("train", spoken.data, tmp_path / "exp", *options)
    assert error_of(run("decode", tmp_path / "exp", held_out.data, tmp_path / "out").output) < 3
    units = load_model(tmp_path / "exp/final.npb").units
    for unit in units.values():
        assert not np.tril(unit.transitions, -1).any()
        assert unit.shortest_path >= 3
    assert np.median([unit.states for unit in units.values()]) <= 4  # the truth is three
    findings = json.loads((tmp_path / "exp/training.json").read_text())["findings"]
    assert findings["states_in_use" if method == "variational" else "chains"].keys() == units.keys()
