"""M4A, video, and MP3 of unstated length."""

import sys
from fractions import Fraction

import numpy as np
import pytest

from kaldi_npb.corpus.audio.samples import load_audio
from kaldi_npb.corpus.read import read_corpus
from kaldi_npb.corpus.utterances import Skipped
from kaldi_npb.errors import InputError

av = pytest.importorskip("av")
RATE = 48000
# Silence, then noise from 0.5 s to 1.5 s, so that a bit rate which may vary does.
BURST = np.random.default_rng(0).normal(0, 0.1, 2 * RATE) * np.repeat([0, 1, 1, 0], RATE // 2)


def encode(path, codec, samples=BURST, video=False, delay=0, options=None, quality=None, kind=None):
    """`samples` go to the right channel alone. `delay` is the seconds by which they follow the picture."""
    with av.open(str(path), "w", kind, options=options) as container:
        track = codec and container.add_stream(codec, RATE, quality, layout="stereo")
        if video:
            picture = container.add_stream("mpeg4", 5, width=16, height=16)
            for frame in [*(av.VideoFrame(16, 16, "yuv420p") for _ in range(10)), None]:
                container.mux(picture.encode(frame))
        if track:
            sound = av.AudioFrame.from_ndarray(np.float32([0 * samples, samples]), "fltp", "stereo")
            sound.rate, sound.time_base, sound.pts = RATE, Fraction(1, RATE), delay * RATE
            container.mux([*track.encode(sound), *track.encode(None)])
    return path


def heard(path):
    """The recording's length, and the times at which its sound starts and ends."""
    samples, rate = load_audio(read_corpus(path).utterances[0])
    return len(samples) / rate, *np.flatnonzero(np.abs(samples) > 2000)[[0, -1]] / rate


@pytest.mark.parametrize(
    ("name", "codec", "more"),
    [
        ("a.m4a", "aac", {}),
        ("a.wav", "aac", {"kind": "mp4"}),
        ("a.MOV", "aac", {"video": True}),
        ("a.mkv", "flac", {"video": True}),
        ("a.webm", "libopus", {}),
        ("a.mp3", "libmp3lame", {}),
    ],
)
def test_sound_on_the_right_channel_keeps_its_times_in_every_container(tmp_path, name, codec, more):
    length, *span = heard(encode(tmp_path / name, codec, **more))
    assert span == pytest.approx([0.5, 1.5], abs=0.01) and length == pytest.approx(2, abs=0.03)


def test_a_track_that_starts_after_the_picture_is_timed_by_the_picture(tmp_path):
    path = encode(tmp_path / "a.mkv", "flac", video=True, delay=1)
    assert heard(path) == pytest.approx((3, 1.5, 2.5), abs=0.01)


@pytest.mark.parametrize("start", [0, RATE // 2])
def test_an_mp3_of_varying_bit_rate_without_a_header_has_its_true_length(tmp_path, start):
    quality = {"flags": "+qscale", "global_quality": "236"}
    path = encode(
        tmp_path / "a.mp3", "libmp3lame", BURST[start:], options={"write_xing": "0"}, quality=quality
    )
    assert heard(path)[0] == pytest.approx(2 - start / RATE, abs=0.06)


def test_mp3_files_that_were_joined_are_read_whole(tmp_path):
    path = encode(tmp_path / "a.mp3", "libmp3lame")
    path.write_bytes(2 * path.read_bytes())
    assert heard(path) == pytest.approx((4, 0.5, 3.5), abs=0.1)


def test_a_silent_film_is_skipped_and_a_damaged_file_is_named(tmp_path):
    with pytest.raises(Skipped, match="no sound track"):
        heard(encode(tmp_path / "a.mp4", None, video=True))
    path = encode(tmp_path / "b.m4a", "aac")
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match=r"b\.m4a, utterance b: cannot read the audio"):
        heard(path)


def test_without_pyav_the_error_names_the_extra(tmp_path, monkeypatch):
    path = encode(tmp_path / "a.m4a", "aac")
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(InputError, match='needs the "media" extra'):
        heard(path)
