"""Export and import of a speaker-adapted system: final.mdl, final.alimdl and trans.N."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kaldi_npb.arrays import normalised
from kaldi_npb.corpus.kaldi.archives import read_ark, read_int_vectors
from kaldi_npb.hmm.model import Gaussians, UnitPrior
from kaldi_npb.hmm.store import load_model
from kaldi_npb.kaldi.model.gmms import read_gmms
from kaldi_npb.kaldi.model.transition_table import read_table
from kaldi_npb.kaldi.speaker_transforms import write_transforms
from kaldi_npb.kaldi.streams import Reader
from tests.kaldi.samples import random_model, write_exp


def adapted_model(lang, context):
    """Its alignment model has means greater by one, and twice the variances."""
    model = random_model(lang, 1, context)
    units = {}
    for name, unit in model.units.items():
        units[name] = replace(unit, prior=UnitPrior(1, 1, 1, 1, 1, unit.gaussians.take([0])))
    pools = {
        name: Gaussians(unit.gaussians.means + 1, 2 * unit.gaussians.covariances)
        for name, unit in units.items()
    }
    return replace(model, units=units, alignment_gaussians=pools)


def write_adapted(folder, model, lang):
    utterances = write_exp(folder, model, lang)[0]
    write_transforms(folder, utterances, {"s0": np.full((3, 4), 2.0), "s2": np.full((3, 4), 3.0)}, 2)


def mixtures_in(path):
    source = Reader(path)
    read_table(source)
    return read_gmms(source)


@pytest.mark.parametrize("context", [False, True])
@pytest.mark.parametrize("options", [[], ["--emitting-start", "--min-weight", 0.3, "--min-arc", 0.3]])
def test_the_two_exported_models_match_gaussian_for_gaussian(run, tmp_path, lang, context, options):
    write_adapted(tmp_path / "first", adapted_model(lang, context), lang)
    run("export", tmp_path / "first", tmp_path / "exp", *options)
    pairs = zip(
        *(mixtures_in(tmp_path / "exp" / name) for name in ("final.mdl", "final.alimdl")), strict=True
    )
    for gmm, twin in pairs:
        assert_array_equal(twin.weights, gmm.weights)
        assert_allclose(twin.means, gmm.means + 1, atol=1e-4)
        assert_allclose(twin.variances, 2 * gmm.variances, rtol=1e-5)
    assert load_model(tmp_path / "exp").speaker_adapted
    assert (tmp_path / "exp/trans.2").read_bytes() == (tmp_path / "first/trans.2").read_bytes()


def test_each_speakers_transform_lies_beside_its_alignments(tmp_path, lang):
    write_adapted(tmp_path, adapted_model(lang, False), lang)
    expected = {"s0": np.full((3, 4), 2), "s1": np.eye(3, 4), "s2": np.full((3, 4), 3)}
    for job in (1, 2):
        transforms = dict(read_ark(tmp_path / f"trans.{job}"))
        assert set(transforms) == {name[:2] for name, _ in read_int_vectors(tmp_path / f"ali.{job}.gz")}
        for speaker, transform in transforms.items():
            assert_array_equal(transform, expected.pop(speaker))
    assert not expected


def test_import_keeps_both_models_with_their_own_weights_and_the_transforms(run, tmp_path, lang):
    model, theirs, ours = adapted_model(lang, True), tmp_path / "theirs", tmp_path / "ours"
    weights = {name: normalised(unit.weights**2) for name, unit in model.units.items()}
    write_adapted(theirs, replace(model, alignment_weights=weights), lang)
    run("import", theirs, tmp_path / "imported", "--lang", theirs / "lang")
    run("export", tmp_path / "imported", ours)
    for name in ("final.mdl", "final.alimdl"):
        for found, expected in zip(mixtures_in(ours / name), mixtures_in(theirs / name), strict=True):
            rows = [np.column_stack(gmm)[gmm.means[:, 0].argsort()] for gmm in (found, expected)]
            assert_allclose(*rows, rtol=1e-5)
    assert (ours / "trans.1").read_bytes() == (theirs / "trans.1").read_bytes()
    assert "adaptation  fmllr" in run("info", ours).output


def test_an_alignment_model_of_another_system_is_refused(run, tmp_path, lang, exp):
    write_exp(tmp_path / "other", random_model(lang, 2), lang)
    shutil.copyfile(tmp_path / "other/final.mdl", exp / "final.alimdl")
    result = run("import", exp, tmp_path / "ours", "--lang", exp / "lang", fails=True)
    assert "final.alimdl: has other pdfs" in result.output
