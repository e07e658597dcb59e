import subprocess
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from kaldi_npb.corpus import features
from kaldi_npb.corpus.audio.mfcc import mfcc
from kaldi_npb.corpus.features import apply_pipeline, detect_pipeline, load_frames, load_raw, splice
from kaldi_npb.corpus.kaldi.archives import read_ark, read_matrix, write_matrices
from kaldi_npb.corpus.read import read_corpus
from kaldi_npb.errors import InputError
from kaldi_npb.hmm.pipeline import Pipeline
from tests.corpus import samples
from tests.corpus.samples import contents, noise, stored_matrices, write_table

STATIC = Pipeline(4, delta_order=0)


def frames_of(data, pipeline):
    return {utterance.id: frames for utterance, frames in load_frames(read_corpus(data), pipeline)}


def test_mfccs_match_kaldis(shared):
    utterances = {utterance.id: utterance for utterance in read_corpus(shared / "kaldi/data/test").utterances}
    for name, expected in read_ark(shared / "kaldi/features/mfcc.ark"):
        assert_allclose(load_raw(replace(utterances[name], features=None)), expected, atol=1e-3)


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 22050, 44100, 48000])
def test_mfccs_match_kaldi_native_fbank_at_every_rate(rate):
    fbank = pytest.importorskip("kaldi_native_fbank")
    audio = np.r_[noise(2.7, rate=rate) + 50, np.zeros(rate // 10)].astype("f4")  # ends in digital silence
    options = fbank.MfccOptions()
    options.use_energy, options.frame_opts.dither, options.frame_opts.samp_freq = False, 0, rate
    oracle = fbank.OnlineMfcc(options)
    oracle.accept_waveform(rate, audio.tolist())
    oracle.input_finished()
    assert_allclose(
        mfcc(audio, rate), [oracle.get_frame(n) for n in range(oracle.num_frames_ready)], atol=2e-3
    )


def test_a_frame_at_8200_hz_is_one_sample_short_as_in_kaldi():
    assert [len(mfcc(np.ones(samples, "f4"), 8200)) for samples in (203, 204)] == [0, 1]


@pytest.mark.parametrize("experiment", ["mono", "tri_lda"])
def test_frames_match_what_kaldis_gaussians_see(shared, experiment):
    folder = shared / "kaldi/exp" / experiment
    lda = (
        {"splice": (3, 3), "transform": read_matrix(folder / "final.mat")} if experiment == "tri_lda" else {}
    )
    ours = frames_of(shared / "kaldi/data/test", Pipeline(**lda))
    for name, expected in read_ark(folder / "input.ark"):
        assert_allclose(ours[name], expected, atol=1e-4, strict=True)


def test_variance_normalisation_and_third_deltas_match_kaldi(kaldi_root, features_dir):
    write_table(features_dir / "spk2utt", {"ann": "ann-1 ann-2", "bob": "bob-1"})
    tools = kaldi_root / "src/featbin"
    script = (
        f"{tools}/compute-cmvn-stats --spk2utt=ark:spk2utt scp:feats.scp ark:stats && "
        f"{tools}/apply-cmvn --norm-vars=true --utt2spk=ark:utt2spk ark:stats scp:feats.scp ark:- | "
        f"{tools}/add-deltas --delta-order=3 --delta-window=3 ark:- ark:expected"
    )
    subprocess.run(script, shell=True, cwd=features_dir, check=True, capture_output=True)
    ours = frames_of(features_dir, Pipeline(4, normalise_variances=True, delta_order=3, delta_window=3))
    for name, expected in read_ark(features_dir / "expected"):
        assert_allclose(ours.pop(name), expected, atol=1e-5)
    assert not ours


def test_deltas_of_a_parabola_are_its_derivatives():
    time = np.arange(20.0)[:, None]
    frames = apply_pipeline(time**2, Pipeline(1))
    assert_array_equal(frames[:, :1], time**2)
    assert_allclose(frames[4:-4, 1:], np.c_[2 * time, np.full(20, 2)][4:-4], atol=1e-4)


@given(st.integers(0, 6), st.integers(0, 3), st.integers(0, 3))
def test_splicing_repeats_the_ends(length, left, right):
    frames = np.arange(2.0 * length).reshape(length, 2)
    rows = [[min(max(t + k, 0), length - 1) for k in range(-left, right + 1)] for t in range(length)]
    assert splice(frames, left, right).tolist() == [frames[row].ravel().tolist() for row in rows]


def test_a_transforms_extra_column_is_an_offset():
    pipeline = Pipeline(1, splice=(1, 0), transform=np.array([[1.0, 10.0, 100.0]]))
    assert apply_pipeline(np.array([[1.0], [2.0]]), pipeline).tolist() == [[111], [121]]


def test_means_are_each_speakers_unless_cmvn_scp_gives_others(features_dir, notes):
    raw = stored_matrices()
    mean = np.r_[raw["ann-1"], raw["ann-2"]].mean(axis=0)
    assert_allclose(frames_of(features_dir, STATIC)["ann-2"], raw["ann-2"] - mean, atol=1e-5)
    stated = np.array([[2.0, 4, 6, 8, 2], [99, 99, 99, 99, 0]])
    write_matrices(f"ark,scp:{features_dir}/cmvn.ark,{features_dir}/cmvn.scp", [("ann", stated)])
    frames = frames_of(features_dir, STATIC)
    assert_allclose(frames["ann-2"], raw["ann-2"] - [1, 2, 3, 4], atol=1e-6)
    assert_allclose(frames["bob-1"].mean(axis=0), 0, atol=1e-5)
    assert "lacks bob" in notes.text
    assert_array_equal(frames_of(features_dir, replace(STATIC, normalise_means=False))["ann-2"], raw["ann-2"])


def test_a_constant_column_normalises_to_zero(tmp_path):
    folder = samples.features_dir(tmp_path, {"ann-1": np.full((9, 4), 0.1)})
    assert not frames_of(folder, replace(STATIC, normalise_variances=True))["ann-1"].any()


def test_jobs_change_nothing(audio_dir):
    assert contents(audio_dir, jobs=1) == contents(audio_dir, jobs=3)


def test_one_huge_speaker_streams_in_bounded_memory(tmp_path, monkeypatch):
    folder = samples.features_dir(tmp_path, {"a": np.random.default_rng(0).normal(size=(5000, 4))})
    write_table(folder / "feats.scp", {f"u{n}": "feats.ark:2" for n in range(100)})  # 8 MB in all
    write_table(folder / "utt2spk", {f"u{n}": "one" for n in range(100)})
    monkeypatch.setattr(features, "SPEAKER_MEMORY", 2**18)
    corpus = read_corpus(folder)
    tracemalloc.start()
    means = [frames.mean() for _, frames in load_frames(corpus, STATIC)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e6
    assert_allclose(means, np.zeros(100), atol=1e-6)


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (np.array([[0] * 4, [np.nan] * 4]), "frame 1"),
        (np.full((3, 4), -np.inf), "infinite"),
        (np.ones((3, 5)), "5 dimensions, not 4"),
    ],
)
def test_bad_features_name_the_utterance(tmp_path, matrix, cause):
    folder = samples.features_dir(tmp_path, stored_matrices() | {"ann-2": matrix})
    with pytest.raises(InputError, match=f"utterance ann-2: .*{cause}"):
        frames_of(folder, STATIC)


@pytest.mark.parametrize("entry", ["text:6", "feats.ark:9", "feats.ark:99999", "gone.ark:6"])
def test_an_offset_into_the_wrong_place_names_the_utterance(features_dir, entry):
    write_table(features_dir / "feats.scp", {"ann-2": entry})
    with pytest.raises(InputError, match="utterance ann-2"):
        frames_of(features_dir, STATIC)


def test_the_pipeline_takes_dimension_rate_and_shift_from_the_data(features_dir):
    def detected():
        pipeline = detect_pipeline(read_corpus(features_dir))
        return pipeline.raw_dimension, pipeline.sample_rate, pipeline.frame_shift

    assert detected() == (4, None, 0.01)
    soundfile.write(features_dir / "a.wav", noise(0.1), 22050)
    write_table(features_dir / "wav.scp", {"ann-1": "a.wav", "ann-2": "gone.wav"})
    assert detected() == (4, 22050, 220 / 22050)
    write_table(features_dir / "conf/mfcc.conf", {"--sample-frequency=8000": "# telephone"})
    (features_dir / "frame_shift").write_text("0.03\n")
    assert detected() == (4, 8000, 0.03)


def test_features_stored_at_another_rate_are_never_used_as_they_are(run, audio_dir, tmp_path, notes):
    run("features", audio_dir, tmp_path / "wide")
    narrow = Pipeline(sample_rate=8000)
    assert_array_equal(frames_of(tmp_path / "wide", narrow)["bob-1"], frames_of(audio_dir, narrow)["bob-1"])
    assert "computed again" in notes.text
    (tmp_path / "wide/wav.scp").unlink()
    with pytest.raises(InputError, match="16000 Hz audio, but the model's from 8000 Hz"):
        frames_of(tmp_path / "wide", narrow)
