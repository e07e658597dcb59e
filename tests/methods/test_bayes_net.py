"""The HMM/BN's tables, its mixtures and its variables."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from kaldi_npb.estimate.gaussians import gaussian_of
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.shapes import chain
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.hmm.scoring import state_log_likelihoods
from kaldi_npb.hmm.store import load_model
from kaldi_npb.kaldi.export import write_experiment
from kaldi_npb.kaldi.importer import import_model
from kaldi_npb.kaldi.lang.directory import word_lang
from kaldi_npb.methods.bayes_net import fit_unit, variables
from kaldi_npb.methods.bayes_net.cases import add_cases, count_cases, marginalise, tie_rare, train_network
from kaldi_npb.methods.options import BayesNetOptions
from tests import speech

NO_CAPS = np.full(2, 1000)


def observed(rng, frames=1500):
    """Frames, and for each its state and two variables, which depend on those before them."""
    states = rng.integers(2, size=frames)
    second = (rng.random(frames) < 0.2 + 0.1 * states).astype(int)
    first = rng.binomial(2, 0.2 + 0.2 * states + 0.4 * second)
    means = np.column_stack([3 * states + second, 2 * first])
    return rng.normal(means).astype(np.float32), np.column_stack([states, first, second])


def through_kaldi_files(weights, gaussians, folder):
    """The unit with these mixtures that is read back from a final.mdl."""
    unit = replace(chain(gaussians.take(np.arange(2)), 6), weights=weights, gaussians=gaussians)
    lang, pipeline = word_lang(["a"]), Pipeline(2, delta_order=0)
    write_experiment(
        AcousticModel(dict.fromkeys(lang.units, unit), lang.phones, lang.units, pipeline), lang, folder
    )
    return import_model(folder, lang).units["a"]


@pytest.mark.parametrize(
    ("fewest", "size"), [(1, 100), (60, 100), (1, 3)], ids=["whole", "tied", "clustered"]
)
@pytest.mark.parametrize("even", [False, True], ids=["equation 11", "equation 9"])
def test_the_exported_mixture_equals_the_sum_over_the_hidden_variables(fewest, size, even, tmp_path):
    frames, keys = observed(rng := np.random.default_rng(0))
    cases = add_cases(count_cases(frames[:500], keys[:500]), count_cases(frames[500:], keys[500:]))
    network = train_network(cases, fewest, size, NO_CAPS, gaussian_of(frames), 2 if even else None)
    assert (len(network.gaussians) == 12) == (fewest == 1 and size == 100)

    points, expected = rng.normal(2, 2, (20, 2)).astype(np.float32), np.zeros((20, 2))
    ties = dict(zip(map(tuple, network.cases.keys.tolist()), network.ties, strict=True))
    of_frames = np.array([ties[tuple(key)] for key in keys.tolist()])
    for (state, first, second), tie in ties.items():
        in_state = keys[keys[:, 0] == state]
        chance = 0.5 if even else np.mean(in_state[:, 2] == second)
        chance *= np.mean(in_state[in_state[:, 2] == second, 1] == first)
        mean, deviation = frames[of_frames == tie].mean(axis=0), np.sqrt(network.gaussians.variances[tie])
        assert_allclose(deviation, frames[of_frames == tie].std(axis=0), rtol=0.25)  # it is smoothed
        expected[:, state] += chance * norm.pdf(points, mean, deviation).prod(axis=1)
    exported = through_kaldi_files(*marginalise(network, range(2)), tmp_path)
    assert_allclose(state_log_likelihoods(exported, points), np.log(expected), atol=2e-3)


def test_a_rare_case_is_tied_to_the_other_gender_first():
    counts = {(0, 0, 0): 70, (0, 0, 1): 60, (0, 1, 0): 150, (0, 1, 1): 120, (0, 2, 0): 300, (0, 2, 1): 5}
    keys = np.repeat([*counts, (1, 0, 0)], [*counts.values(), 2], axis=0)
    ties = tie_rare(count_cases(np.zeros((len(keys), 1)), keys), 100)
    assert [np.flatnonzero(ties == tie)[0] for tie in ties] == [0, 0, 2, 3, 4, 4, 6]


def test_clustering_spends_the_gaussians_where_the_cases_differ():
    rng = np.random.default_rng(0)
    keys = np.column_stack([rng.integers(2, size=3000), rng.integers(9, size=3000)])
    frames = rng.normal(10 * keys[:, :1] * (keys[:, 1:] % 3)).astype(np.float32)
    cases, overall = count_cases(frames, keys), gaussian_of(frames)
    weights, gaussians = marginalise(train_network(cases, 1, 2, NO_CAPS, overall), range(2))
    assert np.count_nonzero(weights, axis=1).tolist() == [1, 3]
    assert_allclose(np.sort(gaussians.means.ravel()), [0, 0, 10, 20], atol=0.2)
    capped = marginalise(train_network(cases, 1, 2, np.array([2, 2]), overall), range(2))[0]
    assert np.count_nonzero(capped, axis=1).tolist() == [2, 2]


@pytest.mark.parametrize(("stay", "found"), [(20, [-5, 5]), (1, [0, 0])])
def test_the_previous_frame_finds_only_the_modes_that_it_predicts(stay, found):
    rng = np.random.default_rng(0)
    frames = rng.normal(rng.choice([-5, 5], 4000 // stay).repeat(stay))[:, None].astype(np.float32)
    options = BayesNetOptions(states=1, gaussians=2, codebook=2)
    unit = fit_unit(Segments(frames, np.arange(0, 4001, 200), np.arange(20)), options, rng)
    assert_allclose(np.sort(unit.gaussians.means.ravel()), found, atol=0.5)


def test_a_codebook_finds_the_clusters_whatever_the_scale_of_each_column():
    rng = np.random.default_rng(0)
    truth = rng.integers(2, size=500)
    points = np.column_stack([rng.normal(truth, 0.05) / 1000, rng.normal(truth, 0.4), np.ones(500)])
    codes = variables.learn_codebook(points, 2, rng).codes(points)
    assert abs(np.mean(codes == truth) - 0.5) > 0.47


def test_pitch_is_tracked_at_each_frame_and_quantised_with_a_level_for_unvoiced():
    pytest.importorskip("parselmouth")
    hertz = np.repeat([120, 0, 240], 2400)
    track = variables.track_pitch(
        8000 * np.sin(2 * np.pi * np.cumsum(hertz) / 8000) * (hertz > 0), 8000, 0.01, 88
    )
    steady = np.r_[2:26, 32:56, 62:86]
    assert_allclose(track[steady], np.repeat([120, 0, 240], 24), atol=2)
    levels = variables.quantise_pitch({"u": track[steady]}, 3, np.random.default_rng(0)).values["u"]
    assert levels.tolist() in (np.repeat(order, 24).tolist() for order in ([1, 0, 2], [2, 0, 1]))
    assert variables.track_pitch(np.zeros(200), 8000, 0.01, 1).tolist() == [0]


@pytest.fixture
def train(run, spoken, tmp_path):
    def invoke(*options, data=spoken.data, fails=False):
        method = ("--lang", spoken.lexicon, "--method", "bayes-net")
        return run("train", data, tmp_path / "exp", *method, *options, fails=fails).output

    return invoke


@pytest.mark.parametrize("network", ["previous-frame", "previous-state"])
def test_networks_of_features_alone_train_and_decode(network, train, run, held_out, tmp_path):
    train("--network", network, "--gaussians", 2, "--codebook", 16)
    assert load_model(tmp_path / "exp").gaussians == 2 * 18
    assert speech.error_of(run("decode", tmp_path / "exp", held_out.data, tmp_path / "out").stdout) < 5


def test_gender_and_pitch_come_from_the_data_and_its_audio(train, tmp_path):
    pytest.importorskip("parselmouth")
    data = speech.write_speech(tmp_path / "data", speech.draw(12, speakers=2), audio=True).data
    assert "spk2gender" in train("--network", "gender-pitch", data=data, fails=True)
    speech.write_table(data / "spk2gender", {"s0": "m", "s1": "f"})
    train("--network", "gender-pitch", "--pitch-levels", 3, data=data)
    sizes = [np.count_nonzero(unit.weights, axis=1) for unit in load_model(tmp_path / "exp").units.values()]
    assert 2 < np.max(sizes) <= 2 * 3


def test_without_the_library_the_message_names_the_extra(train, monkeypatch):
    monkeypatch.setitem(sys.modules, "parselmouth", None)
    assert ".[pitch]" in train("--network", "gender-pitch", fails=True)


def test_own_variables_by_speaker_utterance_and_frame_index_the_gaussians(train, spoken, tmp_path):
    tables = {
        "spk2room": {f"s{number}": "hall" if number else "booth" for number in range(4)},
        "utt2day": dict.fromkeys(spoken.truth, "monday"),
        "halves": {name: f"[ {'a b ' * (len(each.frames) // 2)}]" for name, each in spoken.truth.items()},
    }
    for name, table in tables.items():
        speech.write_table(tmp_path / name, table)
    train("--network", "own", "--variables", ",".join(str(tmp_path / name) for name in tables))
    weights = load_model(tmp_path / "exp").units["t"].weights
    assert_allclose(
        np.sort(weights[weights > 0].reshape(3, 4)), [[1 / 8, 1 / 8, 3 / 8, 3 / 8]] * 3, atol=0.08
    )


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("s0 a\n", "has no line for s1-001"),
        ("s0 a\ns1\n", ':2: "s1" has no value'),
        ("s0 a\ns1 a\ns2 a\ns3 a b c\n", "has 3 values and"),
    ],
)
def test_a_faulty_variable_is_named(text, said, train, tmp_path):
    (path := tmp_path / "rooms").write_text(text)
    output = train("--network", "own", "--variables", path, fails=True)
    assert str(path) in output
    assert said in output
