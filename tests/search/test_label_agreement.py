import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import normalized_mutual_info_score

from kaldi_npb.corpus.labels.read import Label
from kaldi_npb.search.label_agreement import agreement

FRAMES = st.lists(st.sampled_from("aaabbc"), min_size=30, max_size=30).map(np.array)


def starts(frames):
    return np.flatnonzero(frames[1:] != frames[:-1]) + 1


def labels(frames):
    bounds = [0, *starts(frames), len(frames)]
    return {"x": [Label(frames[a], a / 100, b / 100) for a, b in itertools.pairwise(bounds)]}


@given(FRAMES, FRAMES)
def test_scores_equal_scikit_learns_and_an_optimal_matching(truth, found):
    score = agreement(labels(truth), labels(found))
    near = abs(starts(truth)[:, None] - starts(found)) <= 2
    hits = near[linear_sum_assignment(near, maximize=True)].sum()
    assert score.information == pytest.approx(normalized_mutual_info_score(truth, found), abs=1e-6)
    assert score.f_score == pytest.approx(2 * hits / max(sum(near.shape), 1))
