import re
from pathlib import Path

import numpy as np
import pytest

import kaldi_npb
from kaldi_npb import InputError
from tests import speech

SMALL = {"method": "baum-welch", "gaussians": 2}


def test_the_public_names_are_those_that_the_manual_gives():
    manual = (Path(__file__).parents[2] / "docs/python.md").read_text("utf-8")
    assert [name for name in kaldi_npb.__all__ if not re.search(rf"`{name}\b", manual)] == []
    assert all(getattr(kaldi_npb, name).__name__ == name for name in kaldi_npb.__all__)
    assert not hasattr(kaldi_npb, "Estimator")


def test_train_writes_what_the_command_writes(spoken, trained, tmp_path):
    model = kaldi_npb.train(str(spoken.data), str(tmp_path), lang=str(spoken.lexicon), **SMALL)
    assert (tmp_path / "final.npb").read_bytes() == (trained / "final.npb").read_bytes()
    assert (tmp_path / "report.html").exists()
    assert (trained / "report.html").exists()
    assert model.states == kaldi_npb.load_model(str(trained)).states


def test_a_cut_set_trains_the_same_model_as_its_data_directory(tmp_path):
    lhotse = pytest.importorskip("lhotse")
    data, lexicon, _ = speech.write_speech(tmp_path / "data", speech.draw(8), audio=True)
    kaldi_npb.write_manifests(data, tmp_path / "manifests")
    cuts = lhotse.CutSet.from_file(tmp_path / "manifests/cuts.jsonl.gz")
    for name, source in (("a", cuts), ("b", kaldi_npb.read_corpus(data))):
        kaldi_npb.train(source, tmp_path / name, lang=lexicon, **SMALL)
    assert (tmp_path / "a/final.mdl").read_bytes() == (tmp_path / "b/final.mdl").read_bytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "best"}, "method is best"),
        ({"sweeps": 3, "method": "baum-welch"}, "sweeps is no parameter of the baum-welch method"),
        ({"max_states": 0}, "^max_states is 0"),
        ({"nj": 0}, "nj is 0"),
        ({"lang": 3}, "of type Path"),
        ({"fixed_boundaries": True}, "Give alignments or start_from"),
    ],
)
def test_bad_options_are_refused_before_any_work(spoken, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        kaldi_npb.train(spoken.data, tmp_path / "exp", **options)
    assert not (tmp_path / "exp").exists()


def test_a_data_directory_is_never_taken_for_the_output(spoken):
    with pytest.raises(InputError, match="Name a new directory"):
        kaldi_npb.train(spoken.data, spoken.data)


def test_features_and_words_survive_every_writer(spoken, tmp_path):
    kaldi_npb.write_data_dir(spoken.data, tmp_path / "copy")
    kaldi_npb.write_manifests(tmp_path / "copy", tmp_path / "manifests")
    kaldi_npb.write_manifests(tmp_path / "manifests", tmp_path / "again")
    kaldi_npb.write_data_dir(tmp_path / "again", tmp_path / "back")
    corpus = kaldi_npb.read_corpus(tmp_path / "back")
    features = dict(kaldi_npb.read_features(corpus))
    assert [each.id for each in corpus.utterances] == list(spoken.truth)
    for each in corpus.utterances:
        assert (each.speaker, each.words) == spoken.truth[each.id][:2]
        assert (features[each.id] == spoken.truth[each.id].frames).all()


def test_a_models_frames_are_normalised_and_have_deltas(spoken, trained):
    features = dict(kaldi_npb.read_features(spoken.data, kaldi_npb.load_model(trained)))
    frames = np.concatenate([part for name, part in features.items() if name.startswith("s0")])
    assert frames.shape[1] == 3 * speech.DIMENSION
    assert np.allclose(frames[:, : speech.DIMENSION].mean(axis=0), 0, atol=1e-3)


def test_a_kaldi_model_is_read_and_written(run, trained, held_out, tmp_path):
    model, own = kaldi_npb.read_kaldi(trained, trained / "lang"), kaldi_npb.load_model(trained)
    assert all(
        np.allclose(model.units[name].transitions, own.units[name].transitions, atol=1e-5)
        for name in own.units
    )
    kaldi_npb.write_kaldi(model, tmp_path / "exp", trained / "lang")
    assert speech.error_of(run("decode", tmp_path / "exp", held_out.data, tmp_path / "out").stdout) < 5
    (tmp_path / "other.dic").write_text("ONE w n\n")
    with pytest.raises(InputError, match="other phones"):
        kaldi_npb.write_kaldi(model, tmp_path / "wrong", tmp_path / "other.dic")
