"""Cuts as lhotse's own operations leave them. Each channel holds a constant that tells it from the others."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

from kaldi_npb.corpus.audio.samples import load_audio
from kaldi_npb.corpus.convert import convert
from kaldi_npb.corpus.labels.read import Label, read_labels
from kaldi_npb.corpus.raw import load_raw, stream_raw
from kaldi_npb.corpus.read import read_corpus

RATE = 16000


@pytest.fixture
def make(lhotse, tmp_path):
    soundfile.write(tmp_path / "r.wav", np.zeros((6 * RATE, 3)) + np.array([0.1, 0.2, 0.3]), RATE)

    def make(start, duration, channel, *spans, recording=None, **fields):
        recording = recording or lhotse.Recording.from_file(tmp_path / "r.wav")
        supervisions = [
            lhotse.SupervisionSegment(name, "r", *span, channel, text="A", **fields) for name, *span in spans
        ]
        kind = lhotse.MultiCut if isinstance(channel, list) else lhotse.MonoCut
        return kind(f"{start}-{channel}", start, duration, channel, supervisions, recording=recording)

    return make


def heard(lhotse, cuts):
    sounds = (load_audio(each)[0] for each in read_corpus(lhotse.CutSet.from_cuts(cuts)).utterances)
    return [(len(sound) / RATE, round(float(sound.mean()) / 32768, 2)) for sound in sounds]


def test_the_audio_is_a_channel_that_the_cut_has(lhotse, make, tmp_path):
    second, whole = make(1, 2, 1, ("u", 0, 2)), make(0, 2, [0, 1, 2], ("u", 0, 2))
    for cut in (
        make(0, 2, [1, 2], ("u", 0, 2)),
        whole.with_channels([1, 2]),
        second.save_audio(tmp_path / "s.wav"),
    ):
        assert heard(lhotse, [cut]) == [(2, 0.2)]
    assert heard(lhotse, [second.mix(make(0, 2, 0), snr=20)]) == [(2, 0.22)]
    assert heard(lhotse, [second.append(make(3, 2, 1, ("v", 0, 2))).merge_supervisions()]) == [(4, 0.2)]


@pytest.mark.parametrize("direction", ["right", "both"])
def test_a_supervision_filled_over_padding_takes_no_neighbouring_audio(lhotse, make, direction):
    cut = make(1, 1, 0, ("u", 0, 1)).pad(4, direction=direction).fill_supervision()
    assert heard(lhotse, [cut]) == [(1, 0.1)]


def test_a_supervision_inside_another_counts_once(lhotse, make):
    assert heard(lhotse, make(0, 6, 0, ("a", 0, 4), ("b", 1, 1)).trim_to_supervisions()) == [
        (4, 0.1),
        (1, 0.1),
    ]


def test_stored_features_come_from_the_cut_that_has_them_all(lhotse, make, tmp_path):
    def stored(cuts):
        with lhotse.NumpyFilesWriter(tmp_path / "features") as writer:
            cuts = [cut.compute_and_store_features(lhotse.Mfcc(), writer) for cut in cuts]
        return read_corpus(lhotse.CutSet.from_cuts(cuts))

    trimmed = stored(make(0, 6, 0, ("a", 0, 3), ("b", 2.6, 0.8)).trim_to_supervisions())
    assert [len(load_raw(each)) for each in trimmed.utterances] == [300, 80]
    windows = stored(make(0, 6, 0, ("a", 1, 2.4)).cut_into_windows(3))
    assert not list(stream_raw(windows, windows.utterances, RATE, 0.01, 1)) and list(windows.skipped) == ["a"]


def test_labels_that_lhotse_left_at_their_old_times_are_left_out(lhotse, make, tmp_path, caplog):
    alignment = {"phone": [lhotse.supervision.AlignmentItem("x", 0.5, 2)]}
    good, stale = (make(0.5, 2, n, (name, 0, 2), alignment=alignment) for n, name in enumerate("ab"))
    lhotse.CutSet.from_cuts([good, stale.save_audio(tmp_path / "s.wav")]).to_file(
        path := tmp_path / "c.jsonl"
    )
    assert read_labels(path, read_corpus(path)) == {"a": [Label("x", 0, 2)]}
    assert "left out: b" in caplog.text


def test_a_ctm_goes_by_the_recordings_channels_when_each_has_a_file(lhotse, make, tmp_path):
    sources = [lhotse.AudioSource("file", [n], str(tmp_path / f"{n}.wav")) for n in range(2)]
    recording = lhotse.Recording("r", sources, RATE, 6 * RATE, 6.0)
    cuts = lhotse.CutSet.from_cuts(make(0, 2, n, (f"u{n}", 0, 2), recording=recording) for n in range(2))
    (tmp_path / "w.ctm").write_text("r 0 0 1 LEFT\nr 1 0 1 RIGHT\n")
    labels = read_labels(tmp_path / "w.ctm", read_corpus(cuts), "word")
    assert labels == {"u0": [Label("LEFT", 0, 1)], "u1": [Label("RIGHT", 0, 1)]}


def test_kaldi_gets_audio_of_one_channel(lhotse, make, tmp_path):
    convert(read_corpus(lhotse.CutSet.from_cuts([make(0, 6, 0, ("u", 0, 6))])), tmp_path / "out")
    _, file = (tmp_path / "out/wav.scp").read_text().strip().split(maxsplit=1)
    assert soundfile.info(Path(file)).channels == 1
