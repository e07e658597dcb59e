import runpy

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaldi_npb.corpus.labels.boundaries import score_boundaries
from tests.corpus.samples import textgrid

REFERENCE = [(0, 1, "sil"), (1, 2, "a"), (2, 3, "b"), (3, 4, "c"), (4, 5, "d")]
FOUND = [(1.01, 1.98, "A"), (2.05, 3.2, "b,"), (4, 5.004, "d")]
# The errors are 10, -20, 50, 200, 0 and 4 ms, and c is not found.
SCORE = """words: 8 boundaries, 25.0% unaligned
  error: mean 47.3 ms, median 15.0 ms, bias +7.0 ms
  within 10 ms 37.5%, 20 ms 50.0%, 50 ms 62.5%, 100 ms 62.5%
"""


def write_ctm(path, recordings):
    rows = ((key, *label) for key, labels in recordings.items() for label in labels)
    path.write_text("".join(f"{key} 1 {start} {end - start:.3f} {name}\n" for key, start, end, name in rows))
    return path


def write(folder, labels, as_ctm):
    (folder / "ann").mkdir(parents=True)
    if as_ctm:
        return write_ctm(folder / "words.ctm", {"take_1": labels})
    (folder / "ann/take 1.TextGrid").write_text(textgrid({"Ann - words": labels}), "utf-16")
    return folder


@pytest.mark.parametrize("forms", [(True, True), (True, False), (False, True), (False, False)])
def test_ctm_and_textgrids_give_the_score_worked_out_by_hand(run, tmp_path, forms):
    sides = write(tmp_path / "a", REFERENCE, forms[0]), write(tmp_path / "b", FOUND, forms[1])
    assert run("score-alignment", *sides).stdout == SCORE


def test_a_missing_recording_is_named_and_other_data_is_an_error(run, tmp_path):
    reference = write_ctm(tmp_path / "a.ctm", {"one": REFERENCE, "two": REFERENCE})
    output = run("score-alignment", reference, write_ctm(tmp_path / "b.ctm", {"one": REFERENCE})).output
    assert "lacks 1 of the reference's recordings: two" in output and "50.0% unaligned" in output
    other = write_ctm(tmp_path / "c.ctm", {"three": REFERENCE})
    assert "has none of the labels" in run("score-alignment", reference, other, fails=True).output


steps = st.lists(st.tuples(st.integers(1, 80), st.sampled_from(["a", "b", "c", "SIL", "spn"])), max_size=8)


@given(st.lists(st.tuples(steps, steps), min_size=1, max_size=3))
def test_the_score_is_that_of_the_reference_scorer(shared, tmp_path_factory, recordings):
    folder, paths = tmp_path_factory.mktemp("score"), []
    for side in (0, 1):
        labels = {key: [(0, 0.1, "first")] for key in range(len(recordings))}
        for own, both in zip(labels.values(), recordings, strict=True):
            for length, name in both[side]:
                own.append((own[-1][1], round(own[-1][1] + length / 1000, 3), name))
        paths.append(write_ctm(folder / f"{side}.ctm", labels))
    scorer = runpy.run_path(str(shared / "tools/boundaries.py"))
    expected = scorer["summary"](scorer["errors"](*paths))
    (score,) = score_boundaries(*paths, None).values()
    names = ("count", "unaligned", "mean", "median", "bias", "within10", "within20", "within50", "within100")
    assert [*score[:-1], *score.within] == pytest.approx([expected[name] for name in names], abs=1e-6)
