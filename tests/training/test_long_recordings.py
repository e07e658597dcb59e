"""Training on recordings that nobody has cut up."""

import gzip

import kaldiio
import numpy as np
import pytest

from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.training.long.pieces import Piece, aligned_pieces
from tests import speech

PARTS = list(speech.draw(80, seed=3).values())


@pytest.fixture
def train(run, tmp_path):
    def trained(truth, **options):
        data, lexicon, _ = speech.write_speech(tmp_path / "data", truth)
        method = "--method", "baum-welch", "--gaussians", 1
        return run("train", data, tmp_path / "exp", "--lang", lexicon, *method, "--nj", 1, **options)

    return trained


def kaldi_lengths(exp):
    with gzip.open(exp / "ali.1.gz") as file:
        return {name: len(ids) for name, ids in kaldiio.load_ark(file)}


def share_right(run, held_out, folder):
    run("align", folder / "exp", held_out.data, folder / "out", "--nj", 1)
    return speech.share_right(folder / "out/phones.ctm", held_out.truth)


def test_one_long_recording_trains_a_model_and_gets_a_whole_alignment(train, run, held_out, tmp_path):
    spoken = speech.joined(PARTS)
    assert "into pieces" in train({"s0-long": spoken}).output
    assert kaldi_lengths(tmp_path / "exp") == {"s0-long": len(spoken.frames)}
    assert share_right(run, held_out, tmp_path) > 0.97


def test_untranscribed_speech_is_left_out_and_reported(train, run, held_out, tmp_path):
    other = speech.joined(list(speech.draw(40, seed=4).values()))._replace(words=())
    output = train({"s0-long": speech.joined([*PARTS[:40], other, *PARTS[40:]]), "s0-short": PARTS[0]}).output
    assert "Parts of s0-long are left out" in output
    assert kaldi_lengths(tmp_path / "exp") == {"s0-short": len(PARTS[0].frames)}
    assert share_right(run, held_out, tmp_path) > 0.97


def test_pieces_end_at_gaps_and_at_words_that_were_left_out():
    bounds = np.array([0, 20, 50, 80, 100, 900, 1400, 1430, 1460, 1470])
    phones, positions = np.array([1, 2, 3, 1, 0, 1, 2, 2, 1]), np.array([-1, 0, 1, -1, -1, -1, 2, 4, -1])
    pieces = aligned_pieces(Alignment(bounds, phones, positions, np.zeros(1470, int)))
    assert pieces == [Piece(0, 100, 0, 2), Piece(1100, 1430, 2, 3), Piece(1430, 1470, 4, 5)]


def test_a_transcript_of_other_audio_is_refused(train):
    spoken = speech.joined(PARTS)
    noise = np.random.default_rng(0).normal([-15, 0, 0, 0, 0], 1, (6000, speech.DIMENSION))
    frames = np.concatenate([spoken.frames[:300], np.float32(noise)])
    output = train({"s0-long": spoken._replace(frames=frames)}, fails=True).output
    assert "of s0-long could be found" in output
