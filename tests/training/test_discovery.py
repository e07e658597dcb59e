import re
import shutil

import numpy as np
import pytest
from sklearn.metrics.cluster import contingency_matrix, normalized_mutual_info_score

from tests import speech


@pytest.fixture(scope="module")
def discovered(tmp_path_factory, run, spoken):
    folder = tmp_path_factory.mktemp("discovered")
    shutil.copytree(spoken.data, folder / "data", ignore=shutil.ignore_patterns("text"))
    reference = speech.write_true_ctm(folder / "phones.ctm", spoken.truth)
    result = run("discover", folder / "data", folder / "exp", "--max-units", 40, "--reference", reference)
    return folder / "exp", result.stdout


def test_the_phones_of_a_known_language_are_found(discovered, spoken):
    exp, output = discovered
    found = speech.frame_labels(exp / "units.ctm")
    units = np.concatenate([found[name] for name in spoken.truth])
    phones = np.concatenate([np.repeat(each.phones, np.diff(each.bounds)) for each in spoken.truth.values()])
    # Deltas reach into the neighbours, so a phone has a unit for each context, but units seldom mix phones.
    assert contingency_matrix(phones, units).max(axis=0).sum() > 0.85 * len(units)
    information = float(re.search(r"NMI (\S+), boundary F-score 0", output)[1])
    assert information == pytest.approx(normalized_mutual_info_score(phones, units), abs=1e-3)
    assert ((units == "SIL") == (phones == "SIL")).mean() > 0.95


def test_the_result_is_a_normal_experiment(discovered, run, tmp_path):
    exp = discovered[0]
    shutil.copytree(exp.parent / "data", tmp_path / "data")
    shutil.copyfile(exp / "text", tmp_path / "data/text")
    assert speech.error_of(run("decode", exp, tmp_path / "data", tmp_path / "out").stdout) < 15
    run("validate", exp)
    assert "The data chose" in (exp / "report.html").read_text("utf-8")


def test_transcripts_and_the_number_of_jobs_change_nothing(discovered, run, spoken, tmp_path):
    run("discover", spoken.data, tmp_path, "--max-units", 40, "--nj", 1)
    assert (tmp_path / "units.ctm").read_bytes() == (discovered[0] / "units.ctm").read_bytes()


def test_short_and_silent_utterances_are_told_apart(run, tmp_path):
    truth = speech.draw(12)
    first = truth["s0-000"]
    truth |= {"s0-short": first._replace(frames=first.frames[:2])}
    truth |= {"s0-silent": first._replace(frames=first.frames[: first.bounds[1]])}
    data = speech.write_speech(tmp_path / "data", truth).data
    result = run("discover", data, tmp_path / "exp", "--max-units", 3)
    assert "shorter than a unit (1): s0-short" in result.stderr
    assert "Raise --max-units" in result.stderr
    assert set(speech.frame_labels(tmp_path / "exp/units.ctm")["s0-silent"]) == {"SIL"}


def test_a_reference_of_other_utterances_is_refused_before_any_work(run, spoken, tmp_path):
    (tmp_path / "phones.ctm").write_text("other 1 0.0 0.1 a\n")
    result = run(
        "discover", spoken.data, tmp_path / "exp", "--reference", tmp_path / "phones.ctm", fails=True
    )
    assert "phones.ctm" in result.output
    assert not (tmp_path / "exp").exists()
