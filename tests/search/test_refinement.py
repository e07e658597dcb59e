"""`--preset align` on audio whose phones change between frames."""

import shutil
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import soundfile

from kaldi_npb.errors import InputError
from kaldi_npb.hmm.model import PARTS, BoundaryModel, Gaussians
from kaldi_npb.hmm.store import load_model, save_model
from kaldi_npb.search.boundaries.cues import Cues
from kaldi_npb.search.boundaries.refine import Stretch, refined
from tests import speech

_EARLY = 4  # ms cut from the start of the audio, which moves the changes off the 10 ms grid


@pytest.fixture(scope="module")
def exp(tmp_path_factory, run):
    folder = tmp_path_factory.mktemp("refinement")
    data, lexicon, _ = speech.write_speech(folder / "data", speech.draw(32), audio=True)
    run("train", data, folder / "exp", "--lang", lexicon, "--preset", "align", "--nj", 1)
    return folder / "exp"


def errors(run, exp, folder, spoken, samples, early=0):
    """Of the words' boundaries, in ms."""
    data = speech.write_speech(folder / "data", {"s0-0": spoken}, audio=True).data
    soundfile.write(data / "s0-0.wav", samples[early * speech.RATE // 1000 :], speech.RATE)
    run("align", exp, data, folder / "out", "--nj", 1)
    times, _, marks = speech.aligned_words(folder / "out")
    assert not any(marks)
    return 1000 * (times - speech.word_times(spoken)) + early


def test_refined_boundaries_are_nearer_the_truth_than_the_best_path(run, exp, tmp_path):
    spoken, plain = (
        speech.joined(list(speech.draw(8, seed=1).values())),
        shutil.copytree(exp, tmp_path / "exp"),
    )
    save_model(replace(load_model(exp), boundary_model=None), plain / "final.npb")
    fine, coarse = (
        errors(run, each, tmp_path, spoken, speech.sound_of(spoken), _EARLY) for each in (exp, plain)
    )
    assert np.abs(fine).mean() < min(10, 0.9 * np.abs(coarse).mean()) and abs(fine.mean()) < 4


def test_a_frame_halfway_between_two_phones_is_split():
    frames = np.repeat([0, 20, 40], [10, 1, 10]).astype(np.float32)[:, None]
    model = BoundaryModel(
        Gaussians(np.repeat([0.0, 40], PARTS)[:, None], np.ones((2 * PARTS, 1))), np.log(10)
    )
    stretch = Stretch(
        Cues(frames, np.zeros(22)),
        edges=np.array([0, 10.5, 21]),
        fixed=np.array([True, False, True]),
        pdfs=np.arange(2 * PARTS).reshape(2, PARTS),
        speech=np.ones(2, bool),
    )
    moments = np.zeros((2 * PARTS, 3))
    with mock.patch.object(Stretch, "moments", lambda *_: moments):  # leaves the means unadapted
        np.testing.assert_allclose(refined(stretch, model).edges, [0, 10.5, 21], atol=1e-3)
        early = refined(stretch._replace(edges=np.array([0.0, 4, 21])), model).edges
    assert 10 < early[1] < 11


def test_pauses_of_zeros_move_no_word(run, exp, tmp_path):
    parts = list(speech.draw(8, seed=1).values())
    pause = speech.Spoken("s0", (), ["SIL"], np.array([0, 500]), np.zeros((500, speech.DIMENSION)))
    spoken = speech.joined([each for part in parts for each in (pause, part)])
    zeros = np.zeros(5 * speech.RATE, np.int16)
    samples = np.concatenate([each for part in parts for each in (zeros, speech.sound_of(part))])
    assert np.abs(errors(run, exp, tmp_path, spoken, samples)).max() < 40


def test_a_boundary_model_of_the_wrong_size_is_refused(exp, tmp_path):
    model = load_model(exp)
    short = replace(model.boundary_model, gaussians=model.boundary_model.gaussians.take(np.arange(3)))
    save_model(replace(model, boundary_model=short), tmp_path / "final.npb")
    with pytest.raises(InputError, match="boundary model"):
        load_model(tmp_path)
