import inspect
import pickle

import numpy as np
import pytest
from hmmlearn.hmm import GaussianHMM
from scipy.special import logsumexp
from scipy.stats import norm
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import kaldi_npb
from kaldi_npb import DHDPHMM, HDPHMM, BaumWelchHMM, BayesNetHMM, InputError, VariationalHMM
from kaldi_npb.api.estimator import Estimator
from kaldi_npb.methods.table import METHODS

PUBLIC = [getattr(kaldi_npb, name) for name in kaldi_npb.__all__]
ESTIMATORS = [each for each in PUBLIC if inspect.isclass(each) and issubclass(each, Estimator)]
MEANS = np.array([[0.0, 0], [5, 0], [0, 5], [5, 5]])


def source(states):
    hmm = GaussianHMM(states)
    hmm.n_features, hmm.startprob_ = 2, np.full(states, 1 / states)
    hmm.transmat_ = 0.85 * np.eye(states) + 0.15 / states
    hmm.means_, hmm.covars_ = MEANS[:states], np.ones((states, 2))
    return hmm


def ramps(count, seed, order=(0, 1, 2)):
    """Sequences that pass once through three states."""
    rng = np.random.default_rng(seed)
    states = [np.repeat(order, rng.integers(4, 9, 3)) for _ in range(count)]
    return rng.normal(MEANS[np.concatenate(states)]), [len(each) for each in states]


@pytest.fixture(scope="module")
def fitted():
    return HDPHMM().fit(source(3).sample(1500, random_state=0)[0] * [1e3, 1e-3] + [1e6, 0])


def test_each_method_has_one_estimator():
    assert sorted(each._method for each in ESTIMATORS) == sorted(METHODS)


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_every_estimator_clones_fits_scores_samples_and_reloads(kind, tmp_path):
    (X, lengths), test = ramps(40, 0), ramps(10, 1)
    original = kind(max_states=12, max_gaussians=48, random_state=3)
    model = clone(original).fit(X, lengths)
    assert model.get_params() == original.get_params()
    assert not hasattr(original, "n_components_")
    assert model.n_components_ <= 12
    assert model.score(*test) > model.score(*ramps(10, 1, (2, 1, 0))) + 20
    assert model.score(*test) / len(test[0]) > -4  # the source's own is about -3.2
    assert np.allclose(model.predict_proba(*test).sum(axis=1), 1)
    assert model.sample(7)[0].shape == (7, 2)

    model.save(tmp_path / "model.npb")
    for again in (
        kind.load(tmp_path / "model.npb"),
        pickle.loads(pickle.dumps(model)),
        original.fit(X, lengths),
    ):
        assert again.get_params() == model.get_params()
        assert again.score(*test) == pytest.approx(model.score(*test))


@pytest.mark.parametrize("kind", [DHDPHMM, HDPHMM, VariationalHMM])
@pytest.mark.parametrize("states", [2, 4])
def test_the_states_of_a_known_hmm_are_found(kind, states):
    truth = source(states)
    model = kind().fit(truth.sample(1500, random_state=1)[0])
    assert model.n_components_ == states
    order = np.linalg.norm(model.weights_ @ model.means_ - truth.means_[:, None], axis=2).argmin(axis=1)
    assert np.allclose((model.weights_ @ model.means_)[order], truth.means_, atol=0.2)
    assert np.allclose(model.transmat_[np.ix_(order, order)], truth.transmat_, atol=0.06)


def test_inference_equals_hmmlearns_on_any_scale(fitted):
    class Peer(GaussianHMM):
        def _compute_log_likelihood(self, X):
            each = norm.logpdf(X[:, None], fitted.means_, np.sqrt(fitted.covars_)).sum(axis=2)
            return logsumexp(each[:, None], b=fitted.weights_, axis=2)

    peer = Peer(fitted.n_components_)
    peer.startprob_, peer.transmat_ = fitted.startprob_, fitted.transmat_
    peer.means_, peer.covars_ = np.zeros((peer.n_components, 2)), np.ones((peer.n_components, 2))
    X, lengths = source(3).sample(200, random_state=5)[0] * [1e3, 1e-3] + [1e6, 0], [120, 1, 79]
    assert fitted.score(X, lengths) == pytest.approx(peer.score(X, lengths), abs=0.01)
    assert fitted.decode(X, lengths)[0] == pytest.approx(peer.decode(X, lengths)[0], abs=0.01)
    assert (fitted.predict(X, lengths) == peer.predict(X, lengths)).all()
    assert np.allclose(fitted.predict_proba(X, lengths), peer.predict_proba(X, lengths), atol=1e-3)


def test_samples_follow_the_model():
    rng = np.random.default_rng(0)
    X = source(2).sample(1500, random_state=0)[0] @ [[1, 0.8], [0, 0.6]] * 10
    model = HDPHMM(covariance="full").fit(X)
    frames, states = model.sample(20_000, rng)
    steps = np.histogram2d(states[:-1], states[1:], model.n_components_)[0]
    assert np.allclose(steps / steps.sum(axis=1, keepdims=True), model.transmat_, atol=0.02)
    assert np.allclose(frames[states == 0].mean(axis=0), model.weights_[0] @ model.means_, atol=0.5)
    assert np.allclose(np.cov(frames[states == 0].T), [[100, 80], [80, 100]], atol=15)


def test_a_grid_search_prefers_room_for_the_true_states():
    X = source(3).sample(900, random_state=0)[0]
    assert GridSearchCV(VariationalHMM(), {"max_states": [1, 6]}, cv=2).fit(X).best_params_ == {
        "max_states": 6
    }


@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.parametrize(
    ("X", "lengths"),
    [([[1.0]], None), (np.ones((30, 2)), [10] * 3), (np.eye(6), [1] * 6), (np.eye(9), [1, 8])],
)
def test_scant_or_constant_data_gives_a_model_that_scores_it(kind, X, lengths):
    assert np.isfinite(kind().fit(X, lengths).score(X, lengths))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: HDPHMM(n_components=3), "n_components is no parameter of HDPHMM"),
        (lambda _: HDPHMM(sweeps=0).fit([[1]]), "sweeps is 0.\nIt must be at least 1"),
        (lambda _: HDPHMM(sweeps=2.5).fit([[1]]), "of type int"),
        (lambda _: HDPHMM(random_state="a").fit([[1]]), "random_state is 'a'"),
        (lambda _: HDPHMM().score([[1]]), "Call fit first"),
        (lambda _: HDPHMM().fit([1, 2, 3]), "reshape"),
        (lambda _: HDPHMM().fit([np.ones((2, 1)), np.ones((3, 1))]), "np.concatenate"),
        (lambda _: HDPHMM().fit([[1], [np.nan]]), r"X\[1, 0\] is nan"),
        (lambda _: HDPHMM().fit([[1], [2]], [3]), "add up to 3, but X has 2"),
        (lambda _: HDPHMM().fit([[1], [2]], [2, 0]), "above zero"),
        (lambda _: BayesNetHMM(network="gender-pitch").fit([[1]]), "no gender"),
        (lambda model: model.score([[1]]), "has 1 features, but the model was fitted to 2"),
        (lambda model: model.sample(0), "n_samples is 0"),
    ],
)
def test_bad_input_is_explained(fitted, call, message):
    with pytest.raises(InputError, match=message):
        call(fitted)


def test_load_refuses_what_its_class_did_not_save(fitted, trained, tmp_path):
    fitted.save(tmp_path / "model.npb")
    (tmp_path / "cut.npb").write_bytes((tmp_path / "model.npb").read_bytes()[:500])
    for path, message in [
        (tmp_path / "model.npb", "did not write"),
        (trained / "final.npb", "did not write"),
        (tmp_path / "cut.npb", "not a whole"),
        (tmp_path / "absent.npb", "no such file"),
    ]:
        with pytest.raises(InputError, match=message):
            BaumWelchHMM.load(path)
