"""Trees and transforms, on data whose contexts and correlations are known."""

from dataclasses import replace

import numpy as np
import pytest

from kaldi_npb.estimate.mllt import semi_tied
from kaldi_npb.estimate.shapes import chain, without_light_weights
from kaldi_npb.estimate.units import context_weights
from kaldi_npb.hmm.model import Gaussians
from kaldi_npb.hmm.store import load_model
from kaldi_npb.hmm.tree import Position, Question, leaf_states, look_up
from kaldi_npb.kaldi.model.unit_trees import table_tree
from kaldi_npb.kernels.moments import labelled_moments
from kaldi_npb.stages.tree.splitting import Contexts, grow_tree
from tests import speech

PHONES = np.array([(left, 1, right) for left in range(6) for right in range(6)])
QUESTIONS = np.array([np.isin(np.arange(6), values) for values in ([0], [1], [1, 2], [3, 4], [2, 3, 5], [5])])


def tree_for(means, rng):
    """`means` is (contexts, folds, dimension)."""
    labels = np.repeat(np.arange(len(PHONES) * 3), 40)
    frames = rng.normal(means.reshape(-1, 4)[labels])
    moments = labelled_moments(frames, labels, len(PHONES) * 3).reshape(len(PHONES), 3, -1)
    return grow_tree(Contexts(PHONES, moments), QUESTIONS, 50, 0)


@pytest.mark.parametrize("seed", range(5))
def test_a_tree_has_a_leaf_for_each_true_class_of_contexts(seed):
    rng = np.random.default_rng(seed)
    classes = np.where(np.isin(PHONES[:, 0], [1, 2]), 0, 1 + np.isin(PHONES[:, 2], [3, 4]))
    tree, leaves = tree_for(np.tile(np.array([4, 0, -1])[classes, None, None], (1, 3, 4)), rng)
    assert leaves == 3 and (tree.position, tree.values) == (Position.LEFT, {1, 2})
    found = look_up(tree, np.column_stack([PHONES, 0 * classes]))
    assert len(set(zip(found, classes, strict=True))) == 3


def test_a_difference_that_only_one_fold_shows_makes_no_leaf():
    means = np.zeros((len(PHONES), 3, 4))
    means[np.isin(PHONES[:, 0], [1, 2]), 0] = 2
    assert tree_for(means, np.random.default_rng(0)) == (0, 1)


def test_mllt_undoes_a_rotation_that_all_classes_share():
    rng = np.random.default_rng(0)
    rotation, spreads = np.linalg.qr(rng.normal(size=(3, 3)))[0], np.exp(rng.normal(size=(8, 3)))
    covariances, turn = np.array([rotation * each @ rotation.T for each in spreads]), np.eye(3)
    for _ in range(30):
        turned = turn @ covariances @ turn.T
        precisions = 1 / np.diagonal(turned, axis1=1, axis2=2)
        turn = semi_tied(8e3, 1e3 * np.einsum("ci,cjk->ijk", precisions, turned)) @ turn
    undone = np.abs(turn @ rotation)
    np.testing.assert_allclose(np.sort(undone / undone.max(axis=1, keepdims=True))[:, :2], 0, atol=0.02)


def test_a_rare_context_falls_back_on_its_state_and_a_common_one_follows_its_frames():
    frames = np.array([[900.0, 100, 0], [0, 0, 0], [0, 1000, 0], [0, 0, 70]])
    allowed = np.array([[1, 1, 0], [1, 1, 0], [1, 1, 0], [0, 0, 1]], bool)
    weights = context_weights(frames, np.array([0, 0, 0, 1]), allowed)
    state = np.array([0.45, 0.55, 0])
    np.testing.assert_allclose(
        weights, [(frames[0] + 50 * state) / 1050, state, (frames[2] + 50 * state) / 1050, [0, 0, 1]]
    )


def test_each_leaf_knows_its_state():
    branches = [
        (0, Question(Position.LEFT, frozenset({1}), 0, 1)),
        (1, 2),
        (2, Question(Position.RIGHT, frozenset({2}), 3, 4)),
    ]
    assert leaf_states(table_tree(Position.STATE, branches)).tolist() == [0, 0, 1, 2, 2]


def test_a_pdf_loses_only_its_lightest_weights_and_the_pool_what_no_pdf_keeps():
    pool = Gaussians(np.arange(4.0)[:, None], np.ones((4, 1)))
    weights = np.array([[0.03, 0.9, 0.01, 0.06], [0.5, 0.48, 0.02, 0]])
    unit = without_light_weights(replace(chain(pool.take([0, 1]), 6), weights=weights, gaussians=pool), 0.05)
    np.testing.assert_allclose(unit.weights, [[0, 0.9 / 0.96, 0.06 / 0.96], [0.5 / 0.98, 0.48 / 0.98, 0]])
    assert unit.gaussians.means.ravel().tolist() == [0, 1, 3]


def coloured(truth):
    """The end of `s` sounds different before `k`."""
    for each in truth.values():
        for phone, following, end in zip(each.phones, each.phones[1:], each.bounds[1:], strict=False):
            each.frames[end - 4 : end, 1] += 5 * ((phone, following) == ("s", "k"))
    return truth


@pytest.mark.parametrize(("method", "transform"), [("dhdphmm", "none"), ("baum-welch", "lda-mllt")])
def test_training_learns_the_context_that_matters(run, tmp_path, method, transform):
    train = speech.write_speech(tmp_path / "train", coloured(speech.draw(120, speakers=6)))
    test = speech.write_speech(tmp_path / "test", coloured(speech.draw(20, seed=1)))
    options = ("--method", method, "--context", "triphone", "--transform", transform)
    run("train", train.data, tmp_path / "exp", "--lang", train.lexicon, *options)
    model = load_model(tmp_path / "exp/final.npb")

    def pdfs(triphone):
        unit, phones = model.units[triphone[1]], [model.phones.index(name) for name in triphone]
        return look_up(unit.tree, np.array([(*phones, state) for state in range(unit.states)])).tolist()

    # Spliced frames blur the boundary, so the coloured ones may then go to `k`.
    assert pdfs("ask") != pdfs("asi") or (transform != "none" and pdfs("ska") != pdfs("ika"))
    assert (tmp_path / "exp/final.mat").exists() == (transform != "none")
    assert float(run("decode", tmp_path / "exp", test.data, tmp_path / "out").stdout.split()[1]) < 2
