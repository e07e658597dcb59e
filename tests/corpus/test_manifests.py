import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from kaldi_npb.corpus.audio.samples import load_audio
from kaldi_npb.corpus.features import load_raw
from kaldi_npb.corpus.read import read_corpus
from kaldi_npb.errors import InputError
from tests.corpus import samples
from tests.corpus.samples import RATE, contents, noise, write_manifest


@pytest.fixture
def cut(segmented_dir):
    return samples.cut(segmented_dir / "tape.wav")


@pytest.fixture
def cuts(lhotse, cut):
    return lhotse.CutSet.from_dicts([cut])


def with_features(cut, store, path, key):
    sizes = {"num_frames": 100, "num_features": 4, "frame_shift": 0.01, "sampling_rate": RATE}
    storage = {"storage_type": store, "storage_path": str(path), "storage_key": key}
    return cut | {"features": {"type": "kaldi", "start": 0, "duration": 1.0, **sizes, **storage}}


@pytest.mark.parametrize("suffix", ["jsonl", "jsonl.gz", "json"])
def test_cuts_equal_the_kaldi_directory_bit_for_bit(segmented_dir, cut, tmp_path, suffix):
    path = write_manifest(tmp_path / f"m/train.{suffix}", [cut])
    assert contents(path) == contents(path.parent) == contents(segmented_dir)
    assert [utterance.offset for utterance in read_corpus(path).utterances] == [0.1, 0.45, 0.7]


@pytest.mark.parametrize("given", ["x_recordings_train.jsonl", "x_supervisions_train.jsonl.gz", "."])
def test_recordings_and_supervisions_find_each_other(segmented_dir, tmp_path, given):
    write_manifest(tmp_path / "x_recordings_train.jsonl", [samples.recording("segmented/tape.wav")])
    write_manifest(tmp_path / "x_supervisions_train.jsonl.gz", samples.supervisions())
    if given != ".":
        write_manifest(tmp_path / "x_recordings_test.jsonl", [])
        write_manifest(tmp_path / "x_supervisions_test.jsonl", [])
    assert contents(tmp_path / given) == contents(segmented_dir)


def test_a_folder_of_several_sets_is_not_joined(cut, tmp_path):
    for part in ("train", "test"):
        write_manifest(tmp_path / f"cuts_{part}.jsonl", [cut])
    with pytest.raises(InputError, match=r"cuts_test\.jsonl, cuts_train\.jsonl"):
        read_corpus(tmp_path)


def test_recordings_alone_are_utterances_without_words(cut, tmp_path):
    (utterance,) = read_corpus(write_manifest(tmp_path / "recordings.jsonl", [cut["recording"]])).utterances
    assert (utterance.id, utterance.words) == ("tape", None)
    assert_array_equal(load_audio(utterance)[0], noise(1.0))


def test_the_same_supervision_twice_names_both_lines(cut, tmp_path):
    with pytest.raises(InputError, match=r"cuts.jsonl:2: .*cuts.jsonl:1"):
        read_corpus(write_manifest(tmp_path / "cuts.jsonl", [cut, cut]))


@pytest.mark.parametrize("files", [1, 2])
def test_the_manifest_names_the_channel(cut, tmp_path, files):
    soundfile.write(tmp_path / "b.wav", np.c_[noise(1.0, 4), noise(1.0, 5)][:, files - 1 :], RATE)
    sources = cut["recording"]["sources"]
    sources[files - 1 :] = [{"type": "file", "channels": [0, 1][files - 1 :], "source": "b.wav"}]
    cut["supervisions"][0]["channel"], cut["channel"], cut["type"] = 1, [0, 1], "MultiCut"
    utterance = read_corpus(write_manifest(tmp_path / "cuts.jsonl", [cut])).utterances[0]
    assert_array_equal(load_audio(utterance)[0], noise(1.0, 5)[1600:6400])


@pytest.mark.parametrize(
    "change",
    [
        lambda cuts: cuts,
        lambda cuts: cuts.trim_to_supervisions(keep_overlapping=False),
        lambda cuts: cuts.pad(duration=2.0, direction="both"),
        lambda cuts: cuts.cut_into_windows(0.5),
        lambda cuts: cuts.map(lambda cut: cut.move_to_memory(audio_format="wav")),
    ],
    ids=["plain", "trimmed", "padded", "windows", "in memory"],
)
def test_what_lhotse_makes_of_the_cuts_still_equals_the_kaldi_directory(segmented_dir, cuts, change):
    assert contents(change(cuts).to_eager()) == contents(segmented_dir)


def test_mixed_and_perturbed_cuts_sound_as_lhotse_plays_them(lhotse, cuts, tmp_path):
    soundfile.write(tmp_path / "hum.wav", noise(0.3, 7), RATE)
    mixed = cuts[0].mix(lhotse.Recording.from_file(tmp_path / "hum.wav").to_cut(), offset_other_by=0.3, snr=5)
    for cut in (mixed, cuts[0].perturb_speed(1.1), cuts[0].perturb_volume(0.5)):
        lhotse.CutSet([cut]).to_file(tmp_path / "cuts.jsonl")
        utterances = read_corpus(tmp_path / "cuts.jsonl").utterances
        for utterance, supervision in zip(utterances, cut.supervisions, strict=True):
            if cut is mixed:  # its gain depends on the whole of it
                expected = cut.load_audio()[
                    0, round(supervision.start * RATE) : round(supervision.end * RATE)
                ]
            else:
                expected = cut.truncate(offset=supervision.start, duration=supervision.duration).load_audio()[
                    0
                ]
            assert_allclose(load_audio(utterance)[0], 32768 * expected, atol=1e-2)


def test_stored_features_are_the_rows_that_lhotse_loads(lhotse, cuts, tmp_path):
    stored = cuts.compute_and_store_features(
        lhotse.Mfcc(), tmp_path / "f", storage_type=lhotse.NumpyFilesWriter
    )
    for data in (stored, stored.drop_recordings(), stored.pad(duration=1.5, direction="left")):
        trimmed = stored.trim_to_supervisions(keep_overlapping=False)
        for utterance, cut in zip(read_corpus(data).utterances, trimmed, strict=True):
            assert_array_equal(load_raw(utterance), cut.load_features())


@pytest.mark.parametrize(("path", "key"), [("feats.ark:6", "unused"), ("feats.scp", "ann-1")])
def test_features_in_kaldi_archives_are_read(cut, tmp_path, path, key):
    matrix = np.arange(400.0).reshape(100, 4)
    samples.features_dir(tmp_path, {"ann-1": matrix})
    corpus = read_corpus(write_manifest(tmp_path / "cuts.jsonl", [with_features(cut, "kaldiio", path, key)]))
    assert_array_equal(load_raw(corpus.utterances[1]), matrix[45:70])


def test_pickled_features_are_refused(cut, tmp_path):
    path = write_manifest(tmp_path / "cuts.jsonl", [with_features(cut, "memory_raw", "", "x")])
    with pytest.raises(InputError, match="pickles"):
        read_corpus(path)
    np.save(tmp_path / "objects.npy", np.array([[{}]]), allow_pickle=True)
    write_manifest(path, [with_features(cut, "numpy_files", tmp_path, "objects.npy")])
    with pytest.raises(InputError, match="not a plain NumPy array"):
        contents(path)


def test_commands_run_unless_turned_off_wherever_they_hide(segmented_dir, cut, tmp_path):
    plain = samples.cut(segmented_dir / "tape.wav")
    cut["recording"]["sources"][0] |= {"type": "command", "source": f"cat {segmented_dir}/tape.wav"}
    assert contents(write_manifest(tmp_path / "cuts.jsonl", [cut])) == contents(segmented_dir)
    reverberation = {"name": "ReverbWithImpulseResponse", "kwargs": {"rir": cut["recording"]}}
    for record in (
        cut,
        {"id": "mix", "type": "MixedCut", "tracks": [{"cut": cut, "type": "MonoCut"}]},
        plain | {"recording": plain["recording"] | {"transforms": [reverberation]}},
        with_features(plain, "kaldiio", "cat feats.ark |", "a"),
        plain | {"recording": samples.recording("a; b.opus") | {"transforms": [{"name": "Volume"}]}},
    ):
        with pytest.raises(InputError, match="turned off"):
            read_corpus(write_manifest(tmp_path / "cuts.jsonl", [record]), allow_commands=False)


@pytest.mark.parametrize("source", ["", "a\0.wav", "\ud800.wav", 7])
def test_a_source_that_can_name_no_file_is_an_error(cut, tmp_path, source):
    cut["recording"]["sources"][0]["source"] = source
    with pytest.raises(InputError, match=r"cuts\.jsonl:1|utterance ann-1"):
        contents(write_manifest(tmp_path / "cuts.jsonl", [cut]))


def test_audio_that_is_not_local_is_refused(cut, tmp_path):
    cut["recording"]["sources"][0]["type"] = "url"
    with pytest.raises(InputError, match="local files"):
        read_corpus(write_manifest(tmp_path / "cuts.jsonl", [cut]))
