"""Copies of speech under other ids are no new evidence."""

import numpy as np
import pytest

from kaldi_npb.corpus.kaldi.archives import read_int_vectors
from kaldi_npb.corpus.read import read_corpus
from kaldi_npb.estimate.gaussians import gaussian_of
from kaldi_npb.estimate.gmms import Gmms
from kaldi_npb.estimate.growth import grow
from kaldi_npb.hmm.store import load_model
from kaldi_npb.methods.grow import _Frames
from kaldi_npb.training.folds import original_id
from kaldi_npb.training.preparation import prepare
from kaldi_npb.training.settings import Settings
from kaldi_npb.workers import Threads
from tests import speech


def with_versions(truth, renamers, noise=0.1):
    """`truth`, and a noisy copy for each renamer of ids and speakers. Also gives each id's original."""
    rng, more, sources = np.random.default_rng(0), dict(truth), {name: name for name in truth}
    for rename in renamers:
        for name, each in truth.items():
            frames = each.frames + rng.normal(0, noise, each.frames.shape).astype(np.float32)
            more[rename(name)] = each._replace(speaker=rename(each.speaker), frames=frames)
            sources[rename(name)] = name
    return more, sources


def folds_of(spoken, work):
    job = prepare(read_corpus(spoken.data), Settings(lang=spoken.lexicon), work, Threads(1))[0]
    return {name: shard.fold for shard in job.shards for name in shard.ids()}, job


@pytest.mark.parametrize(
    "name", ["sp0.9-x", "rev1-sp1.1-x", "x-sp0.9", "x-babble", "x_sp1.1_vp0.5_rvb", "x_ln-20.0"]
)
def test_a_perturbations_tags_come_off_an_id(name):
    assert original_id(name) == "x"


@pytest.mark.parametrize("name", ["sp01-001", "call_sp2", "reverend-1", "noise"])
def test_an_ordinary_id_stays(name):
    assert original_id(name) == name


@pytest.mark.parametrize("speakers", [7, 1, None])
@pytest.mark.parametrize("tags", [("sp0.9-{}", "sp1.1-{}"), ("{}_sp0.9", "{}_vp0.5"), ("a{}", "b{}")])
def test_versions_of_an_utterance_share_a_fold(tmp_path, tags, speakers):
    truth = speech.draw(20, speakers=speakers or 1)
    more, sources = with_versions(truth, [tag.format for tag in tags])
    spoken = speech.write_speech(tmp_path / "data", more)
    if tags[0] == "a{}":
        speech.write_table(spoken.data / "utt2uniq", sources)
    if speakers is None:
        (spoken.data / "utt2spk").unlink()
    folds, job = folds_of(spoken, tmp_path)
    assert folds == {name: folds[source] for name, source in sources.items()}
    assert (len(set(folds.values())), job.repeats) == (6, 3)
    if speakers == 7:
        assert len({(each.speaker, folds[name]) for name, each in truth.items()}) == 7


def test_one_file_that_all_speakers_share_does_not_make_them_one_voice(tmp_path):
    truth = speech.draw(24, speakers=6)
    truth |= {f"s{n}-jingle": truth["s0-000"]._replace(speaker=f"s{n}") for n in range(6)}
    folds, job = folds_of(speech.write_speech(tmp_path / "data", truth), tmp_path)
    assert job.copies == {f"s{n}-jingle": "s0-000" for n in range(6)}
    assert sorted({(name[:2], fold) for name, fold in folds.items()}) == [(f"s{n}", n) for n in range(6)]


def test_exact_copies_are_named_and_aligned_but_change_no_model(run, spoken, baseline, trained, tmp_path):
    more, sources = with_versions(spoken.truth, ["t{}".format, "u{}".format], noise=0)
    result = run("train", speech.write_speech(tmp_path / "data", more).data, tmp_path / "exp", *baseline)
    assert "96 of 144 utterances are exact copies of others: ts0-000 = s0-000" in result.stderr
    assert (tmp_path / "exp/final.npb").read_bytes() == (trained / "final.npb").read_bytes()
    found = {
        name: list(ids) for path in tmp_path.glob("exp/ali.*.gz") for name, ids in read_int_vectors(path)
    }
    assert found == {name: found[source] for name, source in sources.items()}


@pytest.mark.parametrize("copied", [True, False])
def test_growth_stops_where_the_held_out_frames_are_copies_of_the_training_ones(copied):
    rng = np.random.default_rng(0)
    causes = rng.normal(size=(4500, 10)) @ rng.normal(size=(10, 20))
    frames = np.float32(np.sin(causes / 3) + rng.normal(0, 0.3, causes.shape))  # smooth, as speech is
    frames = np.tile(frames[:300], (15, 1)) if copied else frames
    data = _Frames(frames, [1.0 * (np.arange(4500)[:, None] // 1500 == fold) for fold in range(3)])
    gmms, leaks = Gmms(np.zeros(1, int), np.array([4500.0]), gaussian_of(frames)), []
    for _ in range(8):
        found = grow(data, gmms, gmms.frames >= 30, 10, rng, watch=True)
        gmms = found.estimate.gmms()
        leaks.append(found.leaks)
    assert any(leaks) == copied
    assert 8 < len(gmms.pdfs) <= 64


def test_versions_that_are_known_as_such_add_few_gaussians(run, spoken, tmp_path):
    more, _ = with_versions(spoken.truth, [f"{{}}_vp0.{n}".format for n in range(1, 6)], noise=0.01)
    sizes = []
    for data in (spoken.data, speech.write_speech(tmp_path / "data", more).data):
        run("train", data, tmp_path / "exp", "--lang", spoken.lexicon, "--discriminative", "none")
        sizes.append(load_model(tmp_path / "exp/final.npb").gaussians)
    assert sizes[1] <= 2 * sizes[0]
