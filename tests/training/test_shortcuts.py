"""The ways in which training does less work on ample data, against doing all of it."""

from dataclasses import replace

import numpy as np
import pytest

from kaldi_npb.corpus.read import read_corpus
from kaldi_npb.estimate.shapes import chain
from kaldi_npb.hmm.model import AcousticModel, Gaussians
from kaldi_npb.hmm.occupancy import Occupancy
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.hmm.store import load_model
from kaldi_npb.stages import flat_start, lda_mllt, mmi
from kaldi_npb.stages.chains import silence_pdfs
from kaldi_npb.training.preparation import prepare
from kaldi_npb.training.settings import Settings
from kaldi_npb.workers import Threads
from tests.speech import error_of


@pytest.fixture
def job(spoken, tmp_path):
    return prepare(read_corpus(spoken.data), Settings(lang=spoken.lexicon), tmp_path, Threads(1))[0]


def frame_shares(job, model):
    def shares(shard, model):
        rows, _, values, _ = shard.occupancy(model)
        return np.bincount(rows, values, len(shard.frames))

    return np.concatenate(list(job.each(shares, model)))


def test_subsets_in_turn_cover_every_frame_once(job, trained):
    model, parts = load_model(trained), []
    job.forward_backward(model, 0.2, sampled=False)
    whole = frame_shares(job, model)
    for _ in range(3):
        job.forward_backward(model, 0.2, sampled=False, stride=3)
        parts.append(frame_shares(job, model))
    assert all(0.2 < part.sum() / whole.sum() < 0.5 for part in parts)
    np.testing.assert_allclose(sum(parts), whole, atol=1e-4)


def test_a_subset_is_not_thinned_by_the_counts_of_a_huge_corpus(job, trained):
    model = load_model(trained)
    model = model.with_units({n: replace(u, occupancy=1e4 * u.occupancy) for n, u in model.units.items()})
    job.forward_backward(model, 0.2, stride=2)
    assert np.count_nonzero(frame_shares(job, model)) > 0.3 * job.frames


def test_sampling_keeps_each_pdfs_sums_with_fewer_items():
    rng, frames = np.random.default_rng(0), np.array([300.0, 5000, 30_000])
    unit = replace(chain(Gaussians(np.zeros((3, 1)), np.ones((3, 1))), 9), occupancy=frames)
    model = AcousticModel({"a": unit}, ("<eps>", "a"), {"a": (1,)}, Pipeline(1, delta_order=0))
    pdfs = np.repeat(np.arange(3), 2 * frames.astype(int))
    whole = Occupancy(np.arange(len(pdfs)), pdfs, rng.uniform(0.05, 1, len(pdfs)).astype("f4"), np.zeros(0))
    sample = whole.sampled(model)
    np.testing.assert_allclose(np.bincount(sample.pdfs, sample.shares), np.bincount(pdfs, whole.shares), 0.1)
    scarce, *ample = np.bincount(sample.pdfs)
    assert scarce == 600 and max(ample) < 800


def test_a_soft_start_on_subsets_still_finds_the_phones(
    run, spoken, held_out, baseline, tmp_path, monkeypatch
):
    monkeypatch.setattr(flat_start, "_UNIT_FRAMES", 100)
    run("train", spoken.data, tmp_path, *baseline)
    assert error_of(run("decode", tmp_path, held_out.data, tmp_path / "out").stdout) < 5


@pytest.mark.parametrize(("ample_frames", "rounds"), [(0, 2), (10**9, 4)])
def test_both_schedules_of_mmi_part_two_phones_that_were_made_alike(
    job, trained, monkeypatch, ample_frames, rounds
):
    monkeypatch.setattr(mmi, "_AMPLE_FRAMES", ample_frames)
    model = load_model(trained)
    job.align(model)
    true, other = model.units["a"], model.units["i"]
    twin = replace(other, gaussians=Gaussians(other.gaussians.means + 0.3, other.gaussians.covariances))
    model = model.with_units({"a": twin})
    centre = true.gaussians.means.mean(axis=0)
    before, done = np.linalg.norm(twin.gaussians.means.mean(axis=0) - centre), 0
    for done in range(1, mmi.mmi().rounds + 1):
        model, _, settled, _ = mmi.mmi().step(job, model, done - 1)
        if settled:
            break
    assert done == rounds
    assert np.linalg.norm(model.units["a"].gaussians.means.mean(axis=0) - centre) < 0.9 * before


def test_mmi_scores_speech_and_only_the_edges_of_pauses(job, trained, monkeypatch):
    model = load_model(trained)
    job.align(model)
    speech, graph = ~silence_pdfs(job, model), mmi.denominator_graph(job.total(mmi._pdf_pairs, model))
    spoken_frames = job.total(lambda shard, model: speech[shard.occupancy(model).pdfs].sum(), model)
    scored = []
    for edge in (2, 1000):
        monkeypatch.setattr(mmi, "_PAUSE_EDGE", edge)
        scored.append(job.total(mmi.mmi_stats, model, graph, speech).frames)
    assert spoken_frames < scored[0] < scored[1] == job.frames


@pytest.mark.parametrize(("hours", "side"), [(0, 3), (0.7, 3), (1.5, 5), (3, 7), (1000, 7)])
def test_a_larger_corpus_splices_more_frames(hours, side):
    assert lda_mllt.spliced_frames(360_000 * hours) == side
