import numpy as np
import pytest
from scipy.stats import multivariate_normal

from egs.synthetic.sources import draw, five_states, four_states, has_structure_of
from kaldi_npb.arrays import starts_of
from kaldi_npb.estimate.gaussians import gaussian_of
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.hmm.model import Gaussians, Unit
from kaldi_npb.methods.dhdphmm import fit_chains, fit_unit
from kaldi_npb.methods.dhdphmm.sampler import Assignments, Prior
from kaldi_npb.methods.dhdphmm.splitting import split_gaussians
from kaldi_npb.methods.nonparametric.finishing import with_geometric_exits
from kaldi_npb.methods.nonparametric.gaussian_prior import empirical_prior
from kaldi_npb.methods.nonparametric.layout import make_layout
from kaldi_npb.methods.nonparametric.slot_stats import first_layout, first_stats
from kaldi_npb.methods.options import DhdphmmOptions, HdphmmOptions

# The Python estimators' settings, since these sources' frames are independent and nothing decodes them.
THOROUGH = {"frame_weight": 1, "branch_weight": 1, "merge_every": 3, "chains": 2, "sweeps": 30}


def fitted(source, sequences, options, seed=0, longest=10**6):
    rng = np.random.default_rng(seed)
    return fit_unit(draw(source, sequences, rng, longest)[0], options, rng)


@pytest.mark.parametrize("cap", [10, 40])
def test_the_states_and_arcs_of_a_left_to_right_model_with_skips_are_recovered(cap):
    source, options = four_states(0.8), DhdphmmOptions(max_states=cap, max_gaussians=cap, **THOROUGH)
    units = [fitted(source, 150, options, seed) for seed in range(10)]
    assert sum(has_structure_of(unit, source) for unit in units) >= 9
    assert np.median([len(unit.gaussians) for unit in units]) == len(source.gaussians)


@pytest.mark.parametrize("cap", [10, 40])
@pytest.mark.parametrize("shared", [True, False])
def test_sampling_starts_at_the_caps(cap, shared):
    rng = np.random.default_rng(0)
    segments = draw(four_states(0.9), 300, rng)[0]
    layout = first_layout(segments, DhdphmmOptions(max_states=cap, max_gaussians=8 * cap), shared)
    stats = first_stats(segments, layout, False, rng)
    assert stats.members.any(axis=1).sum() == cap
    assert np.count_nonzero(stats.moments[:, 0]) > 0.95 * 8 * cap


def test_a_branch_that_the_decoder_would_pay_too_much_for_is_merged_away():
    """Half of the sequences lie a little to one side throughout, which two parallel states describe."""
    rng = np.random.default_rng(0)
    lengths = rng.geometric(0.25, 600)
    frames = rng.normal(2.5 * np.repeat(rng.integers(2, size=600), lengths))[:, None]
    segments = Segments(frames.astype(np.float32), starts_of(lengths), np.zeros(600, int))
    free, charged = (
        fit_unit(segments, DhdphmmOptions(frame_weight=1, branch_weight=weight), rng) for weight in (1, 10)
    )
    assert np.count_nonzero(free.entry) == 2
    assert np.count_nonzero(charged.entry) == 1


def test_a_gaussian_splits_only_if_it_holds_two():
    rng = np.random.default_rng(0)
    frames = rng.normal(np.repeat([0, 8, 30], [300, 300, 600])[:, None], size=(1200, 3)).astype(np.float32)
    segments = Segments(frames, starts_of([12] * 100), np.zeros(100, int))
    prior = Prior(make_layout("lr", 1, 5, True, 1), empirical_prior(frames, gaussian_of(frames), 0.1, False))
    drawn = Assignments(np.zeros(1200, int), np.repeat([0, 1], 600))
    assert sorted(split_gaussians(drawn, segments, prior, 1.0, rng).members[0]) == [0, 0, 300, 300, 600]


@pytest.mark.parametrize("covariance", ["diagonal", "full"])
def test_a_strong_prior_gives_every_gaussian_the_units_covariance_after_em(covariance):
    segments = draw(four_states(0.8), 150, np.random.default_rng(0))[0]
    options = DhdphmmOptions(covariance=covariance, covariance_prior=1e6, merge_every=0, max_gaussians=8)
    unit = fit_unit(segments, options, np.random.default_rng(0))
    assert np.allclose(unit.gaussians.variances, segments.frames.var(axis=0), rtol=0.05)
    assert unit.prior.covariance_frames > 1e6 and unit.prior.weight_concentration > 0


def test_only_the_doubly_hierarchical_model_shares_gaussians():
    pooled, apart = (
        fitted(four_states(0.8), 150, kind(**THOROUGH)) for kind in (DhdphmmOptions, HdphmmOptions)
    )
    assert np.count_nonzero(pooled.weights > 0.1, axis=0).tolist().count(2) == 3
    assert (np.count_nonzero(apart.weights, axis=0) == 1).all()


@pytest.mark.parametrize("exits", ["bayesian", "ml"])
def test_both_estimators_find_the_exit(exits):
    unit = fitted(four_states(0.8), 300, DhdphmmOptions(exits=exits, em_steps=0, **THOROUGH))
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
    unit = fitted(five_states(), 30, DhdphmmOptions(structure=structure, **THOROUGH), longest=30)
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
        fit_unit(segments, DhdphmmOptions(covariance=kind, **THOROUGH), rng) for kind in ("full", "diagonal")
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
