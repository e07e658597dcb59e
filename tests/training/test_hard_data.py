"""Data that breaks trainers. Each case runs the default method."""

import json

import numpy as np
import pytest

from kaldi_npb.hmm.store import load_model
from tests import speech


@pytest.fixture
def train(run, tmp_path):
    """Trains on the utterances, checks that Kaldi's files hold a finite model, and gives the notes."""

    def check(truth, lexicon=speech.LEXICON, audio=False):
        corpus, exp = speech.write_speech(tmp_path / "data", truth, audio), tmp_path / "exp"
        speech.write_table(corpus.lexicon, lexicon or {})
        notes = run("train", corpus.data, exp, *(["--lang", corpus.lexicon] if lexicon else [])).stderr
        run("validate", exp)
        assert not {"nan", "inf", "-inf"} & set((exp / "final.mdl").read_text().split())
        return notes, json.loads((exp / "training.json").read_text("utf-8"))

    return check


def test_a_constant_column_does_no_harm(train, run, tmp_path):
    truth = speech.draw(24)
    for each in truth.values():
        each.frames[:, 2] = 7
    train(truth)
    assert speech.error_of(run("decode", tmp_path / "exp", tmp_path / "data", tmp_path / "out").stdout) < 5


def test_digital_silence_does_no_harm(train, run, tmp_path, monkeypatch):
    sound_of = speech.sound_of
    monkeypatch.setattr(speech, "sound_of", lambda each: np.pad(sound_of(each), speech.RATE // 2))
    train(speech.draw(24), audio=True)
    assert speech.error_of(run("decode", tmp_path / "exp", tmp_path / "data", tmp_path / "out").stdout) < 6


def test_features_that_are_all_zero_still_give_a_model(train):
    truth = {name: each._replace(frames=0 * each.frames) for name, each in speech.draw(6).items()}
    assert train(truth)[1]["utterances"] == 6


def test_units_seen_once_or_never_are_named(train):
    truth = speech.draw(24)
    truth["s0-000"] = truth["s0-000"]._replace(words=(*truth["s0-000"].words, "ONCE"))
    notes, record = train(truth, speech.LEXICON | {"ONCE": "once", "NEVER": "never"})
    assert {"once", "never"} <= set(record["scarce_units"]) <= {"once", "never", "SPN"}
    assert "Too little data" in notes


def test_a_single_utterance_gives_a_model(train):
    assert train(speech.draw(1))[1]["utterances"] == 1


def test_utterances_with_too_few_frames_or_no_words_are_skipped_and_listed(train):
    truth = speech.draw(24)
    truth["s0-000"] = truth["s0-000"]._replace(frames=truth["s0-000"].frames[:2])
    truth["s1-001"] = truth["s1-001"]._replace(words=("TASK",) * 9, frames=truth["s1-001"].frames[:36])
    truth["s2-002"] = truth["s2-002"]._replace(words=())
    notes, record = train(truth)
    assert set(record["skipped"]) == {"s0-000", "s1-001", "s2-002"}
    assert "skipped 3 of 24" in notes


@pytest.mark.parametrize("frames", [2, 8])
def test_it_is_an_error_if_no_utterance_fits_its_words(run, tmp_path, frames):
    truth = {n: e._replace(words=("TASK",) * 2, frames=e.frames[:frames]) for n, e in speech.draw(6).items()}
    corpus = speech.write_speech(tmp_path / "data", truth)
    result = run("train", corpus.data, tmp_path / "exp", "--lang", corpus.lexicon, fails=True)
    assert "too few frames for its words (6)" in result.output


def test_odd_unit_names_stay_text(train, run, tmp_path):
    odd = dict(zip(speech.LEXICON, ["t͡ʃ", "سلام", "../a/b", "<$(x)>", '"it\'s"'], strict=True))
    truth = speech.draw(60, words=(1, 1))
    train({name: each._replace(words=(odd[each.words[0]],)) for name, each in truth.items()}, lexicon=None)
    exp, data = tmp_path / "exp", tmp_path / "data"
    assert set(load_model(exp).units) == {"SIL", *odd.values()}
    assert all(name in run("info", exp).stdout for name in odd.values())
    run("classify", exp, data, tmp_path / "words")
    assert speech.read_table(tmp_path / "words/text") == speech.read_table(data / "text")
    run("align", exp, data, tmp_path / "grids", "--format", "textgrid")
    assert (
        speech.error_of(
            run("classify", exp, data, tmp_path / "units", "--segments", tmp_path / "grids").stdout
        )
        < 5
    )
