import gzip
import io
import struct

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from kaldi_npb.corpus.audio.samples import load_audio
from kaldi_npb.corpus.features import detect_pipeline, load_frames
from kaldi_npb.corpus.read import read_corpus
from kaldi_npb.errors import InputError
from tests.corpus.samples import RATE, contents, noise, write_table

SAMPLES = noise(0.5)


def encoded(samples=SAMPLES, rate=RATE, kind="WAV", subtype="PCM_16"):
    buffer = io.BytesIO()
    soundfile.write(buffer, samples / 32768 if subtype == "FLOAT" else samples, rate, subtype, format=kind)
    return buffer.getvalue()


def heard(folder, content, entry="{}", name="a.wav", segment=None, rate=None):
    (folder / name).write_bytes(content)
    write_table(folder / "wav.scp", {"a": entry.format(folder / name)})
    if segment:
        write_table(folder / "segments", {"u": f"a {segment}"})
    return load_audio(read_corpus(folder).utterances[0], rate)[0]


@pytest.mark.parametrize("entry", ["{}", "cat '{}' |"])
@pytest.mark.parametrize(
    ("kind", "subtype"),
    [("WAV", "PCM_16"), ("WAV", "PCM_24"), ("WAV", "FLOAT"), ("FLAC", "PCM_16"), ("NIST", "PCM_16")],
)
def test_every_format_gives_the_same_samples(tmp_path, kind, subtype, entry):
    samples = heard(tmp_path, encoded(kind=kind, subtype=subtype), entry, "my take: [1].raw")
    assert_array_equal(samples, SAMPLES.astype("f4"), strict=True)


def test_a_decomposed_file_name_is_found(tmp_path):
    assert_array_equal(heard(tmp_path, encoded(), name="cafe\u0301.wav"), SAMPLES)


def test_audio_is_read_from_gzip_and_from_archives(tmp_path):
    assert_array_equal(heard(tmp_path, gzip.compress(encoded()), name="a.wav.gz"), SAMPLES)
    assert_array_equal(heard(tmp_path, b"a " + encoded() + b"b " + encoded(), "{}:2"), SAMPLES)


@pytest.mark.parametrize("length", [0, 100, 0x7FFFF000, 0xFFFFFFFF])
def test_a_piped_wav_with_a_false_length_is_read_whole(tmp_path, length):
    wav = bytearray(encoded())
    struct.pack_into("<I", wav, 4, length)
    struct.pack_into("<I", wav, 40, length)
    assert_array_equal(heard(tmp_path, wav, "cat {} |"), SAMPLES)
    if length != 100:  # the same output, saved to a file
        assert_array_equal(heard(tmp_path, wav), SAMPLES)


def test_a_piped_flac_with_no_length_is_read_whole(tmp_path):
    flac = bytearray(encoded(kind="FLAC"))
    flac[22:26] = bytes(4)  # the count of samples in STREAMINFO
    assert_array_equal(heard(tmp_path, flac, "cat {} |"), SAMPLES)


def test_tags_after_the_samples_are_not_audio(tmp_path):
    assert_array_equal(heard(tmp_path, encoded() + b"LIST\4\0\0\0INFO", "cat {} |"), SAMPLES)


def test_a_failing_command_is_an_error_with_its_output(tmp_path):
    with pytest.raises(InputError, match=r"utterance a: .* status 2\.\nbad disk"):
        heard(tmp_path, encoded(), "cat {}; printf 'bad %s' disk >&2; exit 2 |")


def test_a_recordings_command_runs_once_for_its_segments(segmented_dir):
    plain = contents(segmented_dir)
    write_table(segmented_dir / "wav.scp", {"tape": f"cd {segmented_dir}; echo >> runs; cat tape.wav |"})
    assert contents(segmented_dir, jobs=3) == plain
    assert (segmented_dir / "runs").read_text() == "\n"


def test_stereo_gives_channel_0_with_a_note_or_the_one_named(audio_dir, tmp_path, notes):
    mono = contents(audio_dir)
    soundfile.write(audio_dir / "ann-1.wav", np.c_[noise(0.3, 0), noise(0.3, 9)], RATE)
    assert contents(audio_dir) == mono
    assert "channel 0 of audio with several channels (1 of 3" in notes.text
    assert_array_equal(heard(tmp_path, encoded(np.c_[SAMPLES, -SAMPLES]), segment="0 -1 1"), -SAMPLES)
    with pytest.raises(InputError, match="no channel 1"):
        heard(tmp_path, encoded(), segment="0 -1 1")


def test_another_rate_is_resampled_with_a_note(audio_dir, tmp_path, notes):
    def tone(rate):
        return 8000 * np.sin(2 * np.pi * 440 * np.arange(rate // 2) / rate)

    resampled = heard(tmp_path, encoded(tone(44100).astype("i2"), 44100), rate=RATE)
    assert_allclose(resampled[200:-200], tone(RATE)[200:-200], atol=3)
    soundfile.write(audio_dir / "ann-1.wav", noise(0.3, rate=8000), 8000)
    assert detect_pipeline(read_corpus(audio_dir)).sample_rate == RATE
    assert {row[4] for row in contents(audio_dir)} == {(28, 39)}
    assert "resampled from 8000 Hz to 16000 Hz (1 of 3" in notes.text


@given(st.integers(0, 7000), st.integers(1, 1000))
def test_a_segment_holds_exactly_its_samples(tmp_path_factory, first, count):
    samples = heard(
        tmp_path_factory.mktemp("s"), encoded(), segment=f"{first / RATE:.5f} {(first + count) / RATE:.5f}"
    )
    assert_array_equal(samples, SAMPLES[first : first + count])


@pytest.mark.parametrize("end", [-1, 0.5, 1.0])
def test_a_segment_a_little_past_the_end_runs_to_it(tmp_path, end):
    assert_array_equal(heard(tmp_path, encoded(), segment=f"0.25 {end}"), SAMPLES[4000:])


@pytest.mark.parametrize(
    ("span", "reason"),
    [
        ("0.7 1.51", "past the end"),
        ("1.1 1.2", "past the end"),
        ("0.7 0.72", "one frame"),
        ("0.7 0.6", "after its start"),
    ],
)
def test_an_unusable_segment_is_skipped(segmented_dir, span, reason):
    write_table(
        segmented_dir / "segments", {"ann-1": "tape 0 0.3", "ann-2": "tape 0.3 -1", "bob-1": f"tape {span}"}
    )
    corpus = read_corpus(segmented_dir)
    assert len(list(load_frames(corpus, detect_pipeline(corpus)))) == 2
    assert list(corpus.skipped) == ["bob-1"] and reason in corpus.skipped["bob-1"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"not audio at all", "cannot read"),
        (encoded(rate=10), "10 Hz"),
        (encoded(np.full(9, np.nan), subtype="FLOAT"), "NaN"),
    ],
    ids=["text", "rate", "nan"],
)
def test_bad_audio_names_the_utterance(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"a.wav, utterance a: .*{cause}"):
        heard(tmp_path, content)
