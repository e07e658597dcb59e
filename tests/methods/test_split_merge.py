"""Splitting, merging and their E-step, against enumerated paths and known sources."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from kaldi_npb.arrays import normalised, starts_of
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.shapes import chain
from kaldi_npb.hmm.checks import unit_problem
from kaldi_npb.hmm.model import Gaussians, Unit
from kaldi_npb.hmm.store import load_model, save_model
from kaldi_npb.methods.options import SplitMergeOptions
from kaldi_npb.methods.split_merge import fit_unit
from kaldi_npb.methods.split_merge.em import Labelled, exact_merge_losses, expected_statistics
from kaldi_npb.methods.split_merge.substates import Substates, in_time_order, merge, split, without_rare_arcs
from kaldi_npb.methods.split_merge.trainer import Trainer, sequence_trainer
from kaldi_npb.methods.split_merge.training import begin, split_and_merge
from tests.speech import error_of

POWER = 0.3
SPOKEN = (0, 1, 0)


def random_substates(rng, crossed=True):
    """Two units of two states."""

    def unit():
        onward, pool = (
            rng.dirichlet(np.ones(3), 2),
            Gaussians(rng.normal(0, 1, (2, 1)), rng.uniform(1, 2, (2, 1))),
        )
        return Unit(rng.dirichlet([1, 1]), onward[:, :2], onward[:, 2], np.eye(2), pool, rng.uniform(1, 9, 2))

    crossings = rng.dirichlet([1, 1], (4, 2)).reshape(4, 4).astype(np.float32)
    return Substates([unit(), unit()], crossings if crossed else None)


def utterance(rng, slack=0):
    frames = rng.normal(0, 2, (6, 1)).astype(np.float32)
    return Labelled(frames, np.array([0, 2, 4, 6]), np.array(SPOKEN), np.array([0, 6]), slack)


def every_path(hmms, data):
    """Each path's flattened likelihood, its states in the model's numbering, and its two boundaries."""
    first = hmms.first_states
    for cuts in itertools.combinations(range(1, 6), 2):
        if max(abs(cuts[0] - 2), abs(cuts[1] - 4)) > data.slack:
            continue
        owners = np.repeat(SPOKEN, np.diff([0, *cuts, 6]))
        for states in itertools.product(*(range(hmms.units[owner].states) for owner in owners)):
            chance, numbers = 1.0, first[owners] + states
            for t, (owner, state) in enumerate(zip(owners, states, strict=True)):
                unit = hmms.units[owner]
                if t in cuts and hmms.crossings is not None:
                    chance *= float(hmms.crossings[numbers[t - 1], numbers[t]])
                else:
                    chance *= unit.entry[state] if t in (0, *cuts) else unit.transitions[states[t - 1], state]
                mean, variance = unit.gaussians.means[state, 0], unit.gaussians.variances[state, 0]
                density = np.exp(-((data.frames[t, 0] - mean) ** 2) / (2 * variance)) / np.sqrt(
                    2 * np.pi * variance
                )
                chance *= density**POWER * (unit.exit[state] if t + 1 in (*cuts, 6) else 1)
            yield chance, numbers, cuts


def log_likelihood(hmms, data):
    return np.log(sum(chance for chance, _, _ in every_path(hmms, data)))


@pytest.mark.parametrize("slack", [0, 1, 3])
@pytest.mark.parametrize("crossed", [False, True])
def test_expected_counts_equal_sums_over_all_paths_and_boundaries(slack, crossed):
    rng = np.random.default_rng(slack)
    hmms, data = random_substates(rng, crossed), utterance(rng, slack)
    paths = list(every_path(hmms, data))
    total, moments = sum(path[0] for path in paths), np.zeros((4, 3))
    within, across, (entries, exits) = np.zeros((4, 4)), np.zeros((4, 4)), np.zeros((2, 4))
    for chance, states, cuts in paths:
        np.add.at(moments, states, chance / total * data.frames ** np.arange(3))
        np.add.at(entries, states[[0, *cuts]], chance / total)
        np.add.at(exits, states[np.array([*cuts, 6]) - 1], chance / total)
        for t in range(1, 6):
            (across if t in cuts else within)[states[t - 1], states[t]] += chance / total

    found = expected_statistics(data, hmms, POWER)
    assert found.log_likelihood == pytest.approx(np.log(total), abs=1e-4)
    assert_allclose(found.moments, moments, atol=1e-4)
    assert_allclose([found.flows.entries, found.flows.exits], [entries, exits], atol=1e-5)
    assert_allclose(found.flows.arcs, np.append(within[:2, :2], within[2:, 2:]), atol=1e-5)
    assert_allclose(found.flows.crossings, across if crossed else np.zeros((0, 0)), atol=1e-5)


def test_the_exact_merge_loss_is_the_fall_in_the_sum_over_all_paths():
    rng = np.random.default_rng(0)
    hmms, data = random_substates(rng), utterance(rng, slack=1)
    falls = [log_likelihood(hmms, data) - log_likelihood(merge(hmms, np.array([s])), data) for s in (0, 2)]
    assert_allclose(exact_merge_losses(data, hmms, POWER, np.array([0, 2])), falls, atol=1e-4)


def test_the_estimated_merge_loss_is_the_papers_product_of_ratios():
    rng = np.random.default_rng(0)
    unit, frames = random_substates(rng).units[0], rng.normal(0, 2, (5, 1)).astype(np.float32)
    emitted = norm.pdf(frames, unit.gaussians.means.T, np.sqrt(unit.gaussians.variances.T)) ** POWER
    alphas, betas = [unit.entry * emitted[0]], [unit.exit]
    for t in range(1, 5):
        alphas.append(alphas[-1] @ unit.transitions * emitted[t])
        betas.insert(0, unit.transitions @ (emitted[-t] * betas[0]))
    ratios = np.sum(alphas, axis=1) * (betas @ normalised(unit.occupancy)) / (alphas[0] @ betas[0])
    data = Labelled(frames, np.array([0, 5]), np.array([0]), np.array([0]), 0)
    found = expected_statistics(data, Substates([unit], None), POWER, np.array([0])).flows.merge_losses
    assert found[0] == pytest.approx(-np.log(ratios).sum(), abs=1e-4)


def test_merging_undoes_a_split_but_for_its_noise():
    hmms = random_substates(rng := np.random.default_rng(0))
    again = merge(split(hmms, np.array([2, 1, 2, 2]), rng), np.array([0, 3, 5]))
    assert_allclose(again.crossings, hmms.crossings, atol=1e-6)
    for old, new in zip(hmms.units, again.units, strict=True):
        for name in ("entry", "transitions", "exit", "occupancy"):
            assert_allclose(getattr(new, name), getattr(old, name), atol=0.01)
        assert_allclose(new.gaussians.means, old.gaussians.means, atol=1e-9)


def test_time_order_turns_a_backward_chain_round_and_keeps_the_likelihood():
    hmms = random_substates(rng := np.random.default_rng(0))
    backward = {"entry": np.array([0, 1.0]), "transitions": np.tri(2) / 2, "exit": np.array([0.5, 0])}
    hmms.units[1] = replace(hmms.units[1], **backward)
    ordered, data = in_time_order(hmms), utterance(rng)
    assert ordered.units[1].entry.tolist() == [1, 0]
    assert log_likelihood(ordered, data) == pytest.approx(log_likelihood(hmms, data))


def test_pruning_drops_a_stranded_state_from_the_crossings_too():
    hmms = random_substates(np.random.default_rng(0))
    stranded = {"entry": np.array([0.001, 0.999]), "transitions": np.eye(2) / 2, "exit": np.full(2, 0.5)}
    hmms.units[0] = replace(hmms.units[0], **stranded)
    pruned = without_rare_arcs(hmms, 0.002)
    assert_allclose(pruned.units[0].gaussians.means, hmms.units[0].gaussians.means[1:])
    assert_allclose(pruned.crossings, np.column_stack([np.ones(3), hmms.crossings[1:, 2:]]), atol=1e-6)


def test_a_full_covariance_is_the_mode_under_its_inverse_wishart_prior():
    rng = np.random.default_rng(0)
    frames = rng.multivariate_normal([0, 0], [[2, 1.5], [1.5, 2]], 40).astype(np.float32)
    frames[20:] = frames[20:] * [1, -1] + 30
    overall = Gaussians(np.zeros((1, 2)), np.ones((1, 2)))
    start = chain(Gaussians(np.array([[0, 0], [30.0, 30]]), np.stack([np.eye(2)] * 2)), 40)
    trainer = sequence_trainer(Segments(frames, np.array([0, 40]), np.zeros(1, int)), 8.0, overall)
    (unit,) = trainer.train(Substates([start], None), 1, 1.0).units
    scatters = np.array([20 * np.cov(half.T, bias=True) for half in np.split(frames, 2)])
    centre, weight = (scatters.sum(axis=0) + 2 * np.eye(2)) / 40, 8 + 2
    assert_allclose(unit.gaussians.covariances, (scatters + weight * centre) / (20 + weight), atol=0.01)


@pytest.mark.parametrize("merge_loss", ["estimated", "exact"])
def test_the_split_that_the_data_needs_stays_and_the_other_is_merged(merge_loss):
    rng = np.random.default_rng(0)
    means = np.concatenate([np.repeat([-8, rng.choice([4, 10])], 8) for _ in range(60)])
    frames = rng.normal(means[:, None], 1, (len(means), 3)).astype(np.float32)
    options = SplitMergeOptions(states=2, rounds=1, merge_share=0.5, merge_loss=merge_loss, frame_weight=1)
    unit = fit_unit(Segments(frames, np.arange(61) * 16, np.arange(60)), options, rng)
    assert_allclose(np.sort(unit.gaussians.means.mean(axis=1)), [-8, 4, 10], atol=0.3)
    assert unit.entry.tolist() == [1, 0, 0]


def test_crossings_learn_that_a_unit_sounds_like_the_one_before_it():
    rng = np.random.default_rng(0)
    lefts = rng.integers(2, size=80)
    units, means = (
        np.column_stack([lefts, np.full(80, 2)]).ravel(),
        np.column_stack([lefts * 20, lefts * 6 + 7]),
    )
    frames = rng.normal(means.ravel().repeat(6)[:, None], 1, (960, 3)).astype(np.float32)
    data = Labelled(frames, starts_of(np.full(160, 6)), units, np.arange(81) * 12, 0)
    trainer = Trainer(lambda function, *arguments: function(data, *arguments), 2.0)
    options = SplitMergeOptions(merge_share=2 / 3, frame_weight=1)
    chains = [chain(Gaussians(np.full((1, 3), mean), np.ones((1, 3))), 6) for mean in (0.0, 20.0, 10.0)]
    hmms = split_and_merge(begin(chains, trainer, options), trainer, options, rng)
    assert [unit.states for unit in hmms.units] == [1, 1, 2]
    low, high = 2 + np.argsort(hmms.units[2].gaussians.means[:, 0])
    assert min(hmms.crossings[0, low], hmms.crossings[1, high]) > 0.9
    assert_allclose(hmms.units[2].entry, 0.5, atol=0.15)


@pytest.mark.parametrize(
    "changes", [{"splitting": "direct"}, {"covariance": "full"}, {"rounds": 0}, {"max_states": 5}]
)
def test_each_variant_gives_a_sound_unit_within_its_cap(changes):
    rng, lengths = np.random.default_rng(0), [3, 1, *[20] * 30]
    frames = rng.normal(0, 1, (sum(lengths), 2)).astype(np.float32)
    options = SplitMergeOptions(**{"states": 3, "rounds": 2} | changes)
    unit = fit_unit(Segments(frames, starts_of(lengths), np.arange(32)), options, rng)
    assert unit_problem(unit, 2) is None
    assert unit.shortest_path == 3
    assert min(options.rounds, 1) + 3 <= unit.states <= min(options.max_states, 3 * 2**options.rounds)
    assert unit.gaussians.full == (options.covariance == "full")


def test_it_trains_and_decodes_and_as_exported_leaves_out_the_crossings(run, spoken, held_out, tmp_path):
    exp, out = tmp_path / "exp", tmp_path / "out"
    result = run(
        "train", spoken.data, exp, "--lang", spoken.lexicon, "--method", "split-merge", "--rounds", 1
    )
    assert "drops these crossings" in result.output
    for decoder in ("viterbi", "variational"):
        assert error_of(run("decode", exp, held_out.data, out, "--decoder", decoder).stdout) < 5
    model = load_model(exp)
    assert json.loads((exp / "training.json").read_text())["history"][-1]["states"] == model.states > 18

    save_model(replace(model, crossings=0 * model.crossings), exp / "final.npb")
    assert error_of(run("decode", exp, held_out.data, out).stdout) > 90
    assert error_of(run("decode", exp, held_out.data, out, "--as-exported").stdout) < 5
