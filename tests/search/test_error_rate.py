from functools import cache

from hypothesis import given
from hypothesis import strategies as st

from kaldi_npb.search.error_rate import Errors, count_errors, count_mismatches
from kaldi_npb.search.results import score

sentences = st.lists(st.sampled_from(["a", "b", "é", "*"]), max_size=6).map(tuple)


@cache
def distance(left, right):
    if not left or not right:
        return len(left) + len(right)
    swap = distance(left[1:], right[1:]) + (left[0] != right[0])
    return min(swap, distance(left[1:], right) + 1, distance(left, right[1:]) + 1)


@given(st.lists(st.tuples(sentences, sentences), max_size=4))
def test_errors_are_the_least_edits(pairs):
    errors = count_errors(pairs)
    assert errors.total == sum(distance(*pair) for pair in pairs)
    assert errors.insertions - errors.deletions == sum(len(found) - len(said) for said, found in pairs)
    assert errors.words == sum(len(said) for said, _ in pairs)


def test_the_line_is_kaldis():
    assert str(Errors(5, 9, 60, 773)) == "%WER 9.57 [ 74 / 773, 5 ins, 9 del, 60 sub ]"


def test_the_words_of_a_skipped_utterance_are_deleted():
    assert score({"u": ["a", "b"], "v": ["a"]}, {"v": ["a"]}) == Errors(0, 2, 0, 3)


def test_labels_of_segments_may_not_shift_to_fit():
    assert count_mismatches([("abcd", "bcda"), ("ab", "")]) == Errors(0, 2, 4, 6)
