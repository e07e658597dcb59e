import json
import os
import re
from html import unescape

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from kaldi_npb.cli.main import cli
from kaldi_npb.report.confusions import count_pairs
from tests.report.samples import HOSTILE, write_experiment


def words_on(exp):
    return unescape(re.sub(r"<style>.*</style>|<[^>]*>", "", (exp / "report.html").read_text(), flags=re.S))


def test_the_verdict_names_what_needs_attention(run, tmp_path):
    run("report", write_experiment(tmp_path, 3, capped_units=["u1", "u2"]))
    words = words_on(tmp_path)
    assert "Training levelled off." in words
    assert "2 units reached a cap: u1, u2." in words
    assert f"1 unit had too little data (under 10 segments): {HOSTILE}." in words
    assert f"1 utterance fitted poorly: {HOSTILE}." in words
    assert "the same number of states for 0 of 3 units, and numbers within one of each other for 3" in words
    assert "%WER 33.33 [ 1 / 3, 0 ins, 0 del, 1 sub ]" in words
    assert "<script" not in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(("settled", "answer"), [(False, "still moving"), (True, "Training settled.")])
def test_running_out_of_rounds_is_not_settling(run, tmp_path, settled, answer):
    last = {"stage": "grow", "log_likelihood": -90, "settled": settled, "states": 9, "gaussians": 9}
    run("report", write_experiment(tmp_path, 1, history=[last | {"log_likelihood": -91}, last]))
    assert answer in words_on(tmp_path)


def test_a_model_without_a_record_is_shown(run, tmp_path):
    (write_experiment(tmp_path, 5) / "training.json").unlink()
    run("report", tmp_path)
    assert "no training.json" in words_on(tmp_path)
    assert "2 states, 3 pdfs, 6 Gaussians, 5 arcs" in words_on(tmp_path)


def test_a_decode_elsewhere_is_shown_and_an_old_one_is_marked(run, tmp_path):
    exp = write_experiment(tmp_path / "exp", 1)
    elsewhere = (exp / "decode").rename(tmp_path / "elsewhere")
    run("report", exp)
    assert "%WER" not in words_on(exp)
    os.utime(elsewhere / "text", (0, 0))
    run("report", exp, "--decode", elsewhere)
    assert "%WER 33.33" in words_on(exp)
    assert "older than the model" in words_on(exp)
    assert "lacks the files text and reference" in run("report", exp, "--decode", tmp_path, fails=True).output


def test_labels_are_paired_in_step_and_words_by_their_edits():
    said, heard = {"a": ["x", "y", "z"], "skipped": ["x"]}, {"a": ["y", "z", "w"]}
    assert count_pairs(said, heard, False) == {("x", ""): 2, ("y", "y"): 1, ("z", "z"): 1, ("", "w"): 1}
    assert count_pairs(said, heard, True) == {("x", "y"): 1, ("y", "z"): 1, ("z", "w"): 1, ("x", ""): 1}


@given(st.data())
def test_a_damaged_record_gives_a_page_or_a_message(tmp_path_factory, data):
    exp = write_experiment(tmp_path_factory.mktemp("exp"), 1)
    part = record = json.loads((exp / "training.json").read_text())
    while True:
        key = data.draw(st.sampled_from(list(part) if isinstance(part, dict) else range(len(part))))
        if not (isinstance(part[key], dict | list) and part[key] and data.draw(st.booleans())):
            break
        part = part[key]
    part[key] = data.draw(st.sampled_from([None, -1, 0, "", "x", [], {}, [[1]], float("nan")]))
    (exp / "training.json").write_text(json.dumps(record))
    result = CliRunner().invoke(cli, ["report", str(exp)], catch_exceptions=False)
    assert ("training.json: " if result.exit_code else "report.html") in result.output
