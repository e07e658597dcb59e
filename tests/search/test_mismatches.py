"""Alignment of transcripts that do not quite match, against the times at which the words were drawn."""

import csv

import numpy as np
import pytest

from tests import speech

PARTS = list(speech.draw(60, seed=3).values())


@pytest.fixture
def align(run, trained, tmp_path):
    def aligned(spoken):
        data = speech.write_speech(tmp_path / "data", {"s0-long": spoken}).data
        run("align", trained, data, tmp_path / "out", "--nj", 1)
        return speech.aligned_words(tmp_path / "out")

    return aligned


def untranscribed(out):
    rows = csv.DictReader((out / "review.csv").read_text("utf-8-sig").splitlines())
    return np.array([(row["start"], row["end"]) for row in rows if row["kind"] == "untranscribed"], float)


def without_words(frames):
    return speech.Spoken("s0", (), ["SIL"], np.array([0, len(frames)]), frames.astype(np.float32))


def test_a_long_recording_that_matches_has_no_marks(align, tmp_path):
    spoken = speech.joined(PARTS)
    times, _, marks = align(spoken)
    assert len(spoken.frames) > 6000 and not any(marks) and not len(untranscribed(tmp_path / "out"))
    assert np.abs(times - speech.word_times(spoken)).max() < 0.025


def test_a_word_that_the_transcript_lacks_is_listed_and_moves_no_other(align, tmp_path):
    spoken = speech.say(["KIT", "SEE", "TASK", "TEA", "KIT"], np.random.default_rng(0))
    times, _, marks = align(spoken._replace(words=("KIT", "SEE", "TEA", "KIT")))
    truth = speech.word_times(spoken)
    np.testing.assert_allclose(times, truth[[0, 1, 3, 4]], atol=0.025)
    np.testing.assert_allclose(untranscribed(tmp_path / "out"), truth[[2]], atol=0.025)
    assert not any(marks)


@pytest.mark.parametrize("count", [1, 150])
def test_words_that_were_never_said_are_unplaced(align, count):
    spoken, place = speech.joined(PARTS), 100
    extra = next(word for word in speech.LEXICON if word not in spoken.words[place - 1 : place + 1])
    words = spoken.words[:place] + (extra,) * count + spoken.words[place:]
    times, confidences, marks = align(spoken._replace(words=words))
    unsaid = np.arange(place, place + count)
    assert np.flatnonzero(marks == "unplaced").tolist() == unsaid.tolist() and not confidences[unsaid].any()
    np.testing.assert_allclose(np.delete(times, unsaid, axis=0), speech.word_times(spoken), atol=0.025)


@pytest.mark.parametrize("place", [0, 30, 60])
@pytest.mark.parametrize("kind", ["speech", "music"])
def test_a_minute_of_other_sound_is_listed_and_moves_hardly_a_word(align, tmp_path, kind, place):
    notes = np.random.default_rng(0).normal(2, 4, (120, speech.DIMENSION)).repeat(50, axis=0)
    other = speech.joined(list(speech.draw(45, seed=4).values())).frames if kind == "speech" else notes
    other = other + np.random.default_rng(1).normal(0, 0.1, other.shape)
    spoken = speech.joined([*PARTS[:place], without_words(other), *PARTS[place:]])
    times, _, _ = align(spoken)
    assert np.mean(np.abs(times - speech.word_times(spoken)) < 0.025) > 0.97
    assert np.diff(untranscribed(tmp_path / "out")).sum() > 0.8 * len(other) / 100


def test_wrong_words_have_the_lowest_confidences(align):
    spoken = speech.joined(PARTS[:20])
    wrong = np.arange(len(spoken.words)) % 10 == 5
    others = ["SEE" if word in ("TASK", "ASK") else "ASK" for word in spoken.words]
    _, confidences, marks = align(spoken._replace(words=tuple(np.where(wrong, others, spoken.words))))
    assert all(marks[wrong]) and np.mean(marks[~wrong] != "") < 0.05
    assert confidences[wrong].max() < np.quantile(confidences[~wrong], 0.1)


@pytest.mark.parametrize("said", [0, 1])
def test_a_long_recording_that_is_nearly_all_silence(align, said):
    silence = np.random.default_rng(0).normal([-15, 0, 0, 0, 0], 0.7, (4000, speech.DIMENSION))
    spoken = speech.joined([*PARTS[:said], without_words(silence)])
    times, _, marks = align(spoken._replace(words=PARTS[0].words))
    if said:
        np.testing.assert_allclose(times, speech.word_times(spoken), atol=0.025)
    else:
        assert all(marks)
