"""The default method, on data drawn from models whose sizes are known."""

import numpy as np
import pytest

from kaldi_npb.arrays import starts_of
from kaldi_npb.estimate.gmms import gmms_of
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.hmm.checks import model_problem, unit_problem
from kaldi_npb.hmm.scoring import state_log_likelihoods
from kaldi_npb.hmm.store import load_model
from kaldi_npb.kernels.mixtures import pdf_log_likelihoods
from kaldi_npb.methods import baum_welch
from kaldi_npb.methods.grow import fit_unit
from kaldi_npb.methods.options import BaumWelchOptions, GrowOptions
from tests import speech


def drawn(rng, sizes, count=120):
    """Sequences through a chain whose states have these numbers of Gaussians."""
    centres = [rng.normal(0, 8, 6) + rng.normal(0, 3, (size, 6)) for size in sizes]
    parts = []
    for _ in range(count):
        means = [own[rng.integers(len(own), size=rng.integers(4, 12))] for own in centres]
        parts.append(rng.normal(np.concatenate(means)))
    bounds = starts_of([len(part) for part in parts])
    return Segments(np.float32(np.concatenate(parts)), bounds, np.arange(count) % 6)


@pytest.mark.parametrize("cap", [10, 40])
@pytest.mark.parametrize("states", [2, 5])
def test_it_finds_the_number_of_states_whatever_the_cap(states, cap):
    found = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        unit = fit_unit(drawn(rng, [1] * states, 60), GrowOptions(max_states=cap), rng)
        assert unit_problem(unit, 6) is None
        found.append((unit.states, len(unit.gaussians)))
    assert found.count((states, states)) >= 9, found


def test_only_the_states_that_are_mixtures_get_more_gaussians():
    rng = np.random.default_rng(0)
    unit = fit_unit(drawn(rng, [1, 4, 1, 2]), GrowOptions(max_states=4), rng)
    first, second, third, fourth = np.count_nonzero(unit.weights, axis=1)
    assert first == third == 1 and 4 <= second <= 8 and 2 <= fourth <= 4  # a mixture grows by doubling


def test_a_bank_scores_as_the_unit_that_it_came_from():
    rng = np.random.default_rng(0)
    segments = drawn(rng, [2, 2], 30)
    unit = baum_welch.fit_unit(segments, BaumWelchOptions(states=2, gaussians=2), rng)
    assert (unit.states, len(unit.gaussians)) == (2, 4)
    found = pdf_log_likelihoods(segments.frames, gmms_of([unit]).mixtures())
    np.testing.assert_allclose(found, state_log_likelihoods(unit, segments.frames), rtol=1e-4)


def test_from_transcripts_it_finds_three_states_and_decodes_new_speakers(run, spoken, held_out, tmp_path):
    run("train", spoken.data, tmp_path / "exp", "--lang", spoken.lexicon, "--delta-opts=--delta-order=0")
    model = load_model(tmp_path / "exp/final.npb")
    assert model_problem(model) is None
    assert {unit.states for unit in model.units.values()} == {3}
    assert "%WER 0.00" in run("decode", tmp_path / "exp", held_out.data, tmp_path / "out").stdout


@pytest.mark.parametrize("cap", [1, 2, 5])
def test_no_unit_passes_its_caps(run, spoken, tmp_path, cap):
    caps = ("--max-states", cap, "--max-gaussians", cap, "--gaussian-cost", 0)
    run("train", spoken.data, tmp_path / "exp", "--lang", spoken.lexicon, *caps)
    for unit in load_model(tmp_path / "exp/final.npb").units.values():
        assert unit.states <= cap and len(unit.gaussians) <= cap


@pytest.mark.parametrize("options", [(), ("--context", "triphone", "--transform", "lda-mllt")])
def test_two_utterances_and_an_unheard_phone_still_give_a_model(run, tmp_path, options):
    tiny = speech.write_speech(tmp_path / "data", speech.draw(2, speakers=1))
    with open(tiny.lexicon, "a") as file:
        file.write("ZOO z u\n")
    run("train", tiny.data, tmp_path / "exp", "--lang", tiny.lexicon, *options)
    assert model_problem(load_model(tmp_path / "exp/final.npb")) is None
    run("align", tmp_path / "exp", tiny.data, tmp_path / "ali")
