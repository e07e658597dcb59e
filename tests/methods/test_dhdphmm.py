import numpy as np
import pytest
from scipy.stats import multivariate_normal

from egs.synthetic.sources import draw, five_states, four_states, has_structure_of
from kaldi_npb.arrays import starts_of
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.hmm.model import Gaussians, Unit
from kaldi_npb.methods.dhdphmm import fit_chains, fit_unit
from kaldi_npb.methods.nonparametric.finishing import with_geometric_exits
from kaldi_npb.methods.options import DhdphmmOptions, HdphmmOptions


def fitted(source, sequences, options, seed=0, longest=10**6):
    rng = np.random.default_rng(seed)
    return fit_unit(draw(source, sequences, rng, longest)[0], options, rng)


@pytest.mark.parametrize("cap", [10, 40])
def test_the_states_and_arcs_of_a_left_to_right_model_with_skips_are_recovered(cap):
    source, options = four_states(0.8), DhdphmmOptions(max_states=cap, max_gaussians=cap)
    units = [fitted(source, 150, options, seed) for seed in range(10)]
    assert sum(has_structure_of(unit, source) for unit in units) >= 9
    assert np.median([len(unit.gaussians) for unit in units]) == len(source.gaussians)


def test_only_the_doubly_hierarchical_model_shares_gaussians():
    pooled, apart = (fitted(four_states(0.8), 150, kind()) for kind in (DhdphmmOptions, HdphmmOptions))
    assert np.count_nonzero(pooled.weights > 0.1, axis=0).tolist().count(2) == 3
    assert (np.count_nonzero(apart.weights, axis=0) == 1).all()


@pytest.mark.parametrize("exits", ["bayesian", "ml"])
def test_both_estimators_find_the_exit(exits):
    unit = fitted(four_states(0.8), 300, DhdphmmOptions(exits=exits, em_steps=0, chains=1))
    assert unit.exit[-1] == pytest.approx(0.2, abs=0.03)
    assert unit.exit[:2].sum() < 0.01  # the third state shares a Gaussian with the last


def test_the_geometric_exit_follows_equations_25_and_26():
    pool = Gaussians(np.array([[0.0], [9]]), np.ones((2, 1)))
    unit = Unit(
        np.eye(2)[0], np.array([[0.6, 0.2], [0, 0.5]]), np.array([0.2, 0.5]), np.eye(2), pool, np.ones(2)
    )
    frames = np.array([0, 9, 9, 9, 0, 0, 9, 9, 0, 0, 0, 0], np.float32)[:, None]
    found = with_geometric_exits(unit, Segments(frames, starts_of([4, 4, 4]), np.zeros(3, int)))
    assert found.exit == pytest.approx([0.75 / 4, 2 / 5])
    assert np.allclose(found.transitions, [[0.75 * 3 / 4, 0.25], [0, 3 / 5]])


@pytest.mark.parametrize("structure", ["lr", "lr-strict", "lr-first", "lr-loops", "ergodic"])
def test_each_structure_has_its_own_arcs_on_data_that_loops(structure):
    unit = fitted(five_states(), 30, DhdphmmOptions(structure=structure, chains=1), longest=30)
    sources, targets = np.nonzero(unit.transitions)
    steps, returns = set(targets - sources), set(targets[targets < sources])
    if structure == "lr-strict":
        assert steps == {0, 1}
        assert unit.entry[0] == 1
    elif structure == "lr":
        assert not returns
        assert max(steps) > 1
    elif structure == "lr-first":
        assert returns == {0}
    else:
        assert len(returns) > 1


def test_full_covariances_find_one_gaussian_where_diagonal_ones_need_several():
    rng, truth = np.random.default_rng(0), multivariate_normal([3, -2], [[1, 0.95], [0.95, 1]])
    segments = Segments(truth.rvs(1200, rng).astype(np.float32), starts_of([12] * 100), np.zeros(100, int))
    full, diagonal = (
        fit_unit(segments, DhdphmmOptions(covariance=kind), rng) for kind in ("full", "diagonal")
    )
    assert len(full.gaussians) == 1 < len(diagonal.gaussians)
    assert np.allclose(full.gaussians.covariances[0], truth.cov, atol=0.1)


def test_each_chain_is_reported_and_a_seed_repeats_them():
    segments, options = (
        draw(four_states(0.8), 30, np.random.default_rng(0))[0],
        DhdphmmOptions(chains=3, sweeps=6),
    )
    first, again = (fit_chains(segments, options, np.random.default_rng(1)) for _ in range(2))
    assert len({chain["log_likelihood"] for chain in first.findings["chains"]}) == 3
    assert first.findings == again.findings
    assert np.array_equal(first.unit.transitions, again.unit.transitions)
