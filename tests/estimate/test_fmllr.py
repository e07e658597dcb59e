import subprocess
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from kaldi_npb.corpus.kaldi.archives import write_matrices
from kaldi_npb.estimate.fmllr import (
    accumulate_fmllr,
    apply_fmllr,
    best_offsets,
    estimate_fmllr,
    fmllr_prior,
    identity_transform,
    log_determinant,
    silence_weights,
    speaker_transform,
)
from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit
from kaldi_npb.hmm.occupancy import Occupancy
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.hmm.scoring import aligned_moments
from kaldi_npb.kaldi.model.gmms import gmms_of, write_gmms
from kaldi_npb.kaldi.model.transition_table import write_table
from kaldi_npb.kaldi.model.transitions import TransitionModel
from kaldi_npb.kaldi.streams import Reader, Writer


def mixture_model(rng, dimension, full=False, gaussians=4):
    """Two units of three states. With one Gaussian, each state has its own; else they share the pool."""
    size = gaussians if gaussians > 1 else 3

    def unit():
        covariances = rng.uniform(0.5, 2, (size, dimension))
        if full:
            factors = rng.normal(size=(size, dimension, dimension))
            covariances = factors @ factors.transpose(0, 2, 1) / dimension + 0.2 * np.eye(dimension)
        pool = Gaussians(rng.normal(0, 2, (size, dimension)), covariances)
        weights = rng.dirichlet(np.full(size, 3), 3) if gaussians > 1 else np.eye(3)
        arcs = (np.eye(3) + np.eye(3, k=1)) / 2
        return Unit(np.eye(3)[0], arcs, np.array([0, 0, 0.5]), weights, pool, np.full(3, 100.0))

    units, pipeline = {"sil": unit(), "a": unit()}, Pipeline(dimension, delta_order=0)
    return AcousticModel(units, ("<eps>", "sil", "a"), {"sil": (1,), "a": (2,)}, pipeline)


def covariance_of(pool, gaussian):
    return pool.covariances[gaussian] if pool.full else np.diag(pool.covariances[gaussian])


def speaker(rng, model, count):
    """Frames, their pdfs, and the transform that makes them the model's own."""
    pdfs, dimension = rng.integers(model.pdfs, size=count), model.pipeline.dimension
    frames = np.empty((count, dimension))
    for place, unit in enumerate(model.units.values()):
        for state, weights in enumerate(unit.weights):
            rows = np.flatnonzero(pdfs == 3 * place + state)
            drawn = rng.choice(len(weights), len(rows), p=weights)
            for gaussian, mean in enumerate(unit.gaussians.means):
                chosen = rows[drawn == gaussian]
                covariance = covariance_of(unit.gaussians, gaussian)
                frames[chosen] = rng.multivariate_normal(mean, covariance, len(chosen))
    truth = identity_transform(dimension) + rng.normal(0, 0.3 / dimension**0.5, (dimension, dimension + 1))
    return np.linalg.solve(truth[:, :-1], (frames - truth[:, -1]).T).T.astype(np.float32), pdfs, truth


def hard(pdfs):
    return Occupancy(np.arange(len(pdfs)), pdfs, np.ones(len(pdfs), np.float32), np.zeros(0))


@pytest.mark.parametrize("full", [False, True])
def test_the_estimate_is_the_maximum_that_a_general_optimiser_finds(full):
    rng = np.random.default_rng(0)
    model = mixture_model(rng, 3, full, gaussians=1)
    frames, pdfs, _ = speaker(rng, model, 200)
    pools = [unit.gaussians for unit in model.units.values()]
    densities = [
        multivariate_normal(pool.means[i], covariance_of(pool, i)) for pool in pools for i in range(3)
    ]

    def cost(values):
        transform = values.reshape(3, 4)
        moved = frames @ transform[:, :3].T + transform[:, 3]
        total = sum(density.logpdf(moved[pdfs == pdf]).sum() for pdf, density in enumerate(densities))
        return -total / len(frames) - log_determinant(transform)

    best = minimize(cost, np.eye(3, 4).ravel()).x.reshape(3, 4)
    stats = accumulate_fmllr(model, frames, hard(pdfs))
    np.testing.assert_allclose(estimate_fmllr(stats), best, atol=1e-3)
    np.testing.assert_allclose(best_offsets(stats, best * [1, 1, 1, 0]), best[:, 3], atol=1e-3)


@pytest.mark.parametrize("full", [False, True])
def test_loose_offsets_undo_a_shift_of_one_short_utterance(full):
    rng = np.random.default_rng(0)
    model = mixture_model(rng, 10, full, gaussians=1)
    frames, pdfs, truth = speaker(rng, model, 150)
    true = apply_fmllr(truth, frames)
    left = []
    for loose in (False, True):
        transform = speaker_transform(model, true + 1, pdfs, np.ones(model.pdfs), loose_offsets=loose)
        left.append(np.abs((apply_fmllr(transform, true + 1) - true).mean(axis=0)).mean())
    assert left[1] < left[0] / 3


@pytest.mark.parametrize("full", [False, True])
def test_em_over_mixtures_recovers_a_known_transform(full):
    rng = np.random.default_rng(1)
    model, transform = mixture_model(rng, 5, full), None
    frames, pdfs, truth = speaker(rng, model, 8000)
    for _ in range(6):
        transform = estimate_fmllr(accumulate_fmllr(model, frames, hard(pdfs), None, transform), transform)
    np.testing.assert_allclose(transform, truth, atol=0.04)
    np.testing.assert_allclose(apply_fmllr(truth, frames[:1])[0], truth @ np.r_[frames[0], 1], atol=1e-5)


def test_statistics_add_up_and_leave_out_what_has_no_weight():
    rng = np.random.default_rng(2)
    model = mixture_model(rng, 4)
    frames, pdfs, _ = speaker(rng, model, 700)
    whole = accumulate_fmllr(model, frames, hard(pdfs), silence_weights(model, frozenset({1})))
    frames, pdfs = frames[pdfs >= 3], pdfs[pdfs >= 3]
    parts = [accumulate_fmllr(model, frames[rows], hard(pdfs[rows])) for rows in (slice(90), slice(90, None))]
    assert whole.count == pytest.approx(len(frames), rel=1e-4)
    np.testing.assert_allclose((parts[0] + parts[1]).linear, whole.linear, atol=1e-2)
    np.testing.assert_allclose((parts[0] + parts[1]).quadratic, whole.quadratic, atol=1e-2)


@pytest.mark.parametrize("full", [False, True])
def test_the_prior_alone_gives_the_identity(full):
    rng = np.random.default_rng(3)
    model = mixture_model(rng, 6, full)
    start = identity_transform(6) + rng.normal(0, 0.05, (6, 7))
    np.testing.assert_allclose(estimate_fmllr(fmllr_prior(model), start, 200), np.eye(6, 7), atol=1e-3)


def test_with_few_frames_map_fits_new_frames_better_than_the_identity_or_maximum_likelihood():
    rng = np.random.default_rng(4)
    model = mixture_model(rng, 20)
    frames, pdfs, _ = speaker(rng, model, 1000)
    stats = accumulate_fmllr(model, frames[:40], hard(pdfs[:40]))
    found = estimate_fmllr(stats + fmllr_prior(model)), np.eye(20, 21), estimate_fmllr(stats)
    fits = [
        aligned_moments(model, apply_fmllr(each, frames[40:]), pdfs[40:])[1].mean() + log_determinant(each)
        for each in found
    ]
    assert fits[0] > max(fits[1:])


@pytest.mark.parametrize("count", [0, 3, 500])
def test_frames_that_settle_no_transform_give_the_identity(count):
    model = mixture_model(np.random.default_rng(5), 4)
    stats = accumulate_fmllr(model, np.ones((count, 4), np.float32), hard(np.zeros(count, int)))
    np.testing.assert_array_equal(estimate_fmllr(stats), np.eye(4, 5))


@pytest.mark.parametrize("adapted", [False, True])
def test_transforms_agree_with_gmm_est_fmllr_on_the_same_posteriors(tmp_path, kaldi_root, adapted):
    rng = np.random.default_rng(6)
    model = twin = mixture_model(rng, 39)
    frames, pdfs, _ = speaker(rng, model, 1500)
    if adapted:
        pools = {name: unit.gaussians for name, unit in model.units.items()}
        pools = {name: Gaussians(0.5 * pool.means, 9 * pool.covariances) for name, pool in pools.items()}
        model = replace(model, alignment_gaussians=pools)
        twin = model.alignment_model
    for name, each in (("final.mdl", model), ("final.alimdl", twin)):
        transitions, out = TransitionModel(each), Writer()
        write_table(transitions.table, out)
        write_gmms(gmms_of(transitions.model), out)
        out.save(tmp_path / name)
    ids = dict(zip(transitions.table.tuples[:, 2], transitions.table.first_ids, strict=False))
    visits = np.column_stack([pdfs, rng.integers(6, size=1500)])
    shares = rng.dirichlet([9, 1], 1500).astype(np.float32)
    posts = (f"[ {ids[a]} {x} {ids[b]} {y} ]" for (a, b), (x, y) in zip(visits, shares, strict=True))
    (tmp_path / "post").write_text(f"u {' '.join(posts)}\n")
    write_matrices(f"ark:{tmp_path}/feats", [("u", frames)])

    def kaldi(program, *arguments):
        command = [kaldi_root / "src/gmmbin" / program, *arguments]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)

    if adapted:
        kaldi("gmm-post-to-gpost", "--rand-prune=0", "final.alimdl", "ark:feats", "ark:post", "ark:gpost")
        kaldi("gmm-est-fmllr-gpost", "final.mdl", "ark:feats", "ark:gpost", "ark,t:trans")
    else:
        kaldi("gmm-est-fmllr", "final.mdl", "ark:feats", "ark:post", "ark,t:trans")
    source = Reader(tmp_path / "trans")
    source.expect("u")
    occupancy = Occupancy(np.arange(1500).repeat(2), visits.ravel(), shares.ravel(), np.zeros(0))
    ours = estimate_fmllr(accumulate_fmllr(model, frames, occupancy))
    assert np.abs(ours - np.eye(39, 40)).max() > 0.1
    np.testing.assert_allclose(ours, source.matrix(), atol=2e-3)
