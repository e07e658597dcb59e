"""What each release stored must open in every later one. Add a folder for a new format; never change one."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from kaldi_npb import DHDPHMM, read_features
from kaldi_npb.corpus.features import load_frames
from kaldi_npb.corpus.read import read_corpus
from kaldi_npb.graph.transcripts import word_loop_graph
from kaldi_npb.hmm.store import load_model
from kaldi_npb.kaldi.lang.directory import read_lang
from kaldi_npb.search.decoder import Decoder
from kaldi_npb.training.checkpoint import load_checkpoint
from kaldi_npb.training.shard_files import ShardFiles

FIRST = Path(__file__).with_name("0.1.0")


def test_the_first_releases_model_opens_whole():
    model, arrays = load_model(FIRST / "final.npb"), np.load(FIRST / "final.npb")
    assert (model.states, model.pdfs, model.gaussians, model.uses_context) == (34, 47, 52, True)
    assert model.word_counts == {"ASK": 44, "KIT": 43, "SEE": 33, "TASK": 46, "TEA": 34}
    np.testing.assert_array_equal(model.pipeline.transform, arrays["transform"])
    for place, unit in enumerate(model.units.values()):
        found = vars(unit) | vars(unit.gaussians) | {"weights": unit.weights[unit.weights > 0]}
        for name in ("entry", "transitions", "exit", "weights", "means", "covariances", "occupancy"):
            np.testing.assert_array_equal(found[name], arrays[f"units/{place}/{name}"])


def test_the_first_releases_model_still_decodes(held_out):
    model, lang = load_model(FIRST / "final.npb"), read_lang(held_out.lexicon)
    utterances, frames = zip(*load_frames(read_corpus(held_out.data), model.pipeline), strict=True)
    paths = Decoder(model, word_loop_graph(lang, lang.real_words)).decode(frames, [10])
    found = [tuple(lang.words[word] for word in words) for (words,) in paths]
    assert sum(words != each.words for words, each in zip(found, utterances, strict=True)) <= 1


def test_the_first_releases_checkpoint_opens(tmp_path):
    work = shutil.copytree(FIRST / "work", tmp_path / "work")
    settings, shard = (
        json.loads((work / "checkpoint.json").read_text())["settings"],
        ShardFiles(work, 0, 0, 0),
    )
    state, model = load_checkpoint(work, settings, [shard])
    assert (state.stage, state.round, len(state.history), model.states) == (0, 3, 3, 18)
    assert shard.alignment(state.generation).complete


@pytest.mark.parametrize("name", ["estimator.npb", "estimator.pickle"])
def test_the_first_releases_estimator_gives_what_it_gave(name):
    path, frames = FIRST / name, [[0, 0], [4, 0], [4, 1], [0, 4]]
    estimator = DHDPHMM.load(path) if path.suffix == ".npb" else pickle.loads(path.read_bytes())
    assert estimator.score(frames) == pytest.approx(-11.903174, abs=1e-4)
    assert estimator.predict(frames).tolist() == [0, 1, 1, 2]
    assert estimator.get_params().keys() == DHDPHMM().get_params().keys()


def test_a_corpus_pickled_with_the_first_releases_fields_is_still_read(held_out):
    corpus = read_corpus(held_out.data)
    for newer in ("tree", "recording_lengths", "notes"):
        delattr(corpus, newer)
    assert dict(read_features(pickle.loads(pickle.dumps(corpus)))).keys() == held_out.truth.keys()
