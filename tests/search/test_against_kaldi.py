"""Kaldi's own models, alignments, hypotheses and likelihoods on AN4."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kaldi_npb.corpus.kaldi.archives import read_ark, read_int_vectors
from kaldi_npb.corpus.labels.files import read_ctm
from kaldi_npb.search.error_rate import count_errors
from tests.speech import read_table

LANGS = {"mono": "lang", "irregular": "lang_irregular", "tri_lda": "lang_pos"}


@pytest.fixture(scope="module", params=LANGS)
def system(request, shared, run, tmp_path_factory):
    """Kaldi's directory, our import of it, and the test data."""
    theirs, ours = shared / "kaldi/exp" / request.param, tmp_path_factory.mktemp(request.param)
    run("import", theirs, ours, "--lang", shared / "kaldi/data" / LANGS[request.param])
    return theirs, ours, shared / "kaldi/data/test"


def agreement(expected, found):
    return np.concatenate([np.array(expected[name]) == found[name] for name in expected]).mean()


def share_of_time_alike(expected, found):
    """Of two CTM files. A stretch that `found` leaves without a phone counts as unlike."""
    theirs, ours = read_ctm(expected), read_ctm(found)
    pairs = (
        (a, b) for name in theirs for a in theirs[name]["1"] for b in ours[name]["1"] if a.name == b.name
    )
    alike = sum(max(min(a.end, b.end) - max(a.start, b.start), 0) for a, b in pairs)
    return alike / sum(own["1"][-1].end for own in theirs.values())


def test_phones_and_transition_ids_agree_on_98_percent_of_frames(system, run, tmp_path):
    theirs, ours, data = system
    run("align", ours, data, tmp_path, "--nj", 1)
    run("align", ours, data, tmp_path, "--nj", 1, "--format", "kaldi")
    assert share_of_time_alike(theirs / "phones.ctm", tmp_path / "phones.ctm") >= 0.98
    same_ids = agreement(*(dict(read_int_vectors(folder / "ali.1.gz")) for folder in (theirs, tmp_path)))
    # Importing triphones averages their transitions, which moves a few boundaries.
    assert same_ids >= (0.98 if theirs.name == "tri_lda" else 0.999)


def test_decoding_agrees_on_98_percent_of_words(system, run, tmp_path):
    theirs, ours, data = system
    run("decode", ours, data, tmp_path, "--lm-weight", 12)
    expected, found = read_table(theirs / "decode/text"), read_table(tmp_path / "text")
    assert count_errors((expected[name], found[name]) for name in expected).percent <= 2


def test_log_likelihoods_are_kaldis_column_for_column(system, run, tmp_path):
    theirs, ours, data = system
    run("loglikes", ours, data, f"ark:{tmp_path}/scores.ark")
    found = dict(read_ark(tmp_path / "scores.ark"))
    for name, expected in read_ark(theirs / "loglikes.ark"):
        assert_allclose(found[name], expected, rtol=1e-3)
