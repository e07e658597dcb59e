"""A speaker-adapted model adapts by itself to speakers whose frames are mapped by a known matrix."""

import json

import numpy as np
import pytest
from scipy.linalg import expm

import kaldi_npb
from kaldi_npb.corpus.features import load_frames
from kaldi_npb.corpus.kaldi.archives import read_ark
from kaldi_npb.corpus.utterances import Utterance
from kaldi_npb.graph.transcripts import word_loop_graph
from kaldi_npb.search import batches, decoder
from kaldi_npb.search.experiment import open_experiment
from kaldi_npb.training import loop
from tests import speech
from tests.training.test_checkpoints import contents, failing_at

METHOD = ("--method", "baum-welch", "--gaussians", 1, "--discriminative", "mmi")
TURN = expm(np.pad(0.45 * (np.tri(4, k=-1) - np.tri(4, k=-1).T), (1, 0)))  # it leaves the loudness alone


def turned(truth):
    return {name: each._replace(frames=(each.frames @ TURN).astype("f4")) for name, each in truth.items()}


def unlabelled(truth):
    return {name: each._replace(speaker=name) for name, each in truth.items()}


@pytest.fixture(scope="module")
def options(spoken):
    return ("--lang", spoken.lexicon, *METHOD, "--adapt", "fmllr")


@pytest.fixture(scope="module")
def adapted(tmp_path_factory, run, spoken, options):
    exp = tmp_path_factory.mktemp("adapted")
    run("train", spoken.data, exp, *options, "--nj", 1)
    return exp


@pytest.fixture(scope="module")
def voices(tmp_path_factory):
    """Single words by two speakers, as they are and turned."""
    truth = speech.draw(120, seed=2, words=(1, 1), speakers=2)
    return [speech.write_speech(tmp_path_factory.mktemp("voice"), each) for each in (truth, turned(truth))]


def distance(first, second):
    return np.sqrt(np.mean(np.concatenate([(first[name] - second[name]) ** 2 for name in first])))


def test_read_features_undoes_most_of_a_speakers_map(adapted, voices):
    model = kaldi_npb.load_model(adapted)
    corpora = [kaldi_npb.read_corpus(voice.data) for voice in voices]
    before = [{each.id: frames for each, frames in load_frames(own, model.pipeline)} for own in corpora]
    after = [dict(kaldi_npb.read_features(own, model)) for own in corpora]
    assert distance(*after) < 0.3 * distance(*before)


def test_loglikes_are_those_of_the_adapted_frames(run, adapted, voices, tmp_path):
    best = []
    for voice in voices:
        run("loglikes", adapted, voice.data, f"ark:{tmp_path}/scores")
        best.append(np.concatenate([each.max(axis=1) for _, each in read_ark(tmp_path / "scores")]).mean())
    assert best[1] == pytest.approx(best[0], abs=1)


@pytest.mark.parametrize(
    "command", ["decode", "decode --decoder variational", "classify", "classify --segments"]
)
def test_a_turned_voice_has_far_fewer_errors_than_without_adaptation(
    run, adapted, voices, tmp_path, monkeypatch, command
):
    name, *flags = command.split()
    if flags == ["--segments"]:
        flags.append(speech.write_true_ctm(tmp_path / "ctm", voices[1].truth))

    def error():
        return speech.error_of(run(name, adapted, voices[1].data, tmp_path / "out", *flags).stdout)

    with_adaptation = error()
    monkeypatch.setattr("kaldi_npb.search.adaptation.apply_fmllr", lambda transform, frames: frames)
    assert with_adaptation < error() / 3


def test_jobs_and_batches_change_no_score(run, adapted, voices, tmp_path, monkeypatch):
    run("loglikes", adapted, voices[1].data, f"ark:{tmp_path}/one", "--nj", 1)
    monkeypatch.setattr(batches, "_BATCH_FRAMES", 100)
    run("loglikes", adapted, voices[1].data, f"ark:{tmp_path}/two", "--nj", 2)
    assert (tmp_path / "one").read_bytes() == (tmp_path / "two").read_bytes()


def test_much_speech_makes_several_groups_and_leaves_none_small(monkeypatch):
    monkeypatch.setattr(batches, "_GROUP_FRAMES", 30)
    pairs = [
        (Utterance(f"{n}", speaker), np.zeros((10, 1))) for n, speaker in enumerate(7 * "a" + "b" + 6 * "c")
    ]
    groups = ["".join(each.speaker for each, _ in group) for group in batches._speaker_groups(iter(pairs))]
    assert groups == ["aaa", "aaaa", "b", "ccc", "ccc"]


def test_a_speaker_of_one_word_or_of_one_frame_is_only_shifted(run, adapted, tmp_path):
    truth = unlabelled(speech.draw(10, seed=3, words=(1, 1)))
    truth["s0-000"] = truth["s0-000"]._replace(frames=truth["s0-000"].frames[:1])
    data, model = speech.write_speech(tmp_path / "data", truth).data, kaldi_npb.load_model(adapted)
    plain = {each.id: frames for each, frames in load_frames(kaldi_npb.read_corpus(data), model.pipeline)}
    found = dict(kaldi_npb.read_features(data, model))
    centred = [{name: each - each.mean(axis=0) for name, each in side.items()} for side in (found, plain)]
    assert distance(*centred) < 0.02
    run("decode", adapted, data, tmp_path / "out")
    assert speech.read_table(tmp_path / "out/text").keys() == truth.keys()


def test_training_without_speaker_labels_gives_the_unadapted_model_and_says_so(run, options, tmp_path):
    data = speech.write_speech(tmp_path / "data", unlabelled(speech.draw(8))).data
    assert "will not be speaker-adapted" in run("train", data, tmp_path / "asked", *options).stderr
    run("train", data, tmp_path / "plain", *options[:-1], "none")
    assert contents(tmp_path / "asked") == contents(tmp_path / "plain")


def test_stops_around_fmllr_and_other_jobs_change_no_byte(run, spoken, options, adapted, tmp_path):
    stages = [each["stage"] for each in json.loads((adapted / "training.json").read_text())["history"]]
    command, first = ("train", spoken.data, tmp_path, *options), stages.index("fMLLR")
    # Each of these runs does one more round, whose transforms and alignments no checkpoint names.
    for rounds in np.diff([0, first, first + 1, len(stages) - 1]):
        with pytest.MonkeyPatch.context() as patch:
            stop = failing_at(loop.save_checkpoint, rounds + 1, KeyboardInterrupt())
            patch.setattr(loop, "save_checkpoint", stop)
            run(*command, "--nj", 2, fails=True)
    assert f"after round {len(stages) - 1}." in run(*command, "--nj", 1).stderr
    assert contents(tmp_path) == contents(adapted)


def test_the_beam_widens_where_few_states_are_active(adapted, voices, monkeypatch):
    model, lang = open_experiment(adapted)
    graph, corpus = word_loop_graph(lang, lang.real_words), kaldi_npb.read_corpus(voices[1].data)
    frames = [frames for _, frames in load_frames(corpus, model.pipeline)]
    found = decoder.Decoder(model, graph, beam=2).decode(frames, [8])
    monkeypatch.setattr(decoder, "_MIN_ACTIVE", 0)
    narrow, wide = (decoder.Decoder(model, graph, beam).decode(frames, [8]) for beam in (2, 6))
    assert found == wide != narrow
