"""Widening, against data of known speakers and closed forms."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from kaldi_npb.estimate.gaussians import as_full
from kaldi_npb.estimate.shapes import chain
from kaldi_npb.hmm.model import AcousticModel, Gaussians
from kaldi_npb.hmm.occupancy import Occupancy
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.stages.widening import speaker_variances, widened


def test_the_variance_between_speakers_is_found_for_each_pdf_and_dimension():
    rng, spreads, count, length = np.random.default_rng(0), np.array([[2.0, 0], [0, 1]]), 400, 200
    pdfs, speakers = np.tile([0, 1], count * length // 2), np.repeat(np.arange(count), length)
    frames = rng.normal(rng.normal(5, spreads, (count, 2, 2))[speakers, pdfs])
    occupancy = Occupancy(np.arange(len(pdfs)), pdfs, np.ones(len(pdfs)), None)
    shard = SimpleNamespace(
        frames=frames,
        speakers=np.arange(count),
        bounds=length * np.arange(count + 1),
        occupancy=lambda model: occupancy,
    )
    job = SimpleNamespace(total=lambda function, *arguments: function(shard, *arguments))
    model = SimpleNamespace(states=2, first_states=[0, 2], units={"a": SimpleNamespace(states=2, tree=None)})
    np.testing.assert_allclose(speaker_variances(job, model), spreads**2, 0.2, 0.03)


@pytest.mark.parametrize("full", [False, True])
def test_a_shared_gaussian_widens_by_the_average_of_its_pdfs_weighted_by_its_frames_in_each(full):
    pool = Gaussians(np.zeros((3, 2)), np.ones((3, 2)))
    unit = replace(
        chain(pool.take([0, 1]), 6),
        weights=np.array([[0.5, 0.5, 0], [0, 0.25, 0.75]]),
        gaussians=as_full(pool) if full else pool,
        occupancy=np.array([600.0, 400]),
    )
    model = AcousticModel({"a": unit}, ("<eps>", "a"), {"a": (1,)}, Pipeline(2, delta_order=0))
    found = widened(model, np.array([[4.0, 0], [8, 2]])).units["a"].gaussians
    expected = Gaussians(pool.means, 1 + np.array([[4, 0], [5, 0.5], [8, 2]]))
    np.testing.assert_allclose(found.covariances, (as_full(expected) if full else expected).covariances, 1e-5)
