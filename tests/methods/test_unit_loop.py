import numpy as np
import pytest
from sklearn.metrics import normalized_mutual_info_score

from kaldi_npb.arrays import starts_of
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.methods.unit_loop import STATES, best_states, sample_loops
from tests import speech


@pytest.mark.parametrize("slots", [20, 60])
def test_most_of_the_room_stays_empty_and_the_units_follow_the_phones(slots):
    truth = list(speech.draw(30).values())
    frames, bounds = (
        np.concatenate([each.frames for each in truth]),
        starts_of([len(each.frames) for each in truth]),
    )
    *_, loop = sample_loops(
        Segments(frames, bounds, np.zeros(len(truth), int)), slots, np.random.default_rng(0)
    )
    phones = np.concatenate([np.repeat(each.phones, np.diff(each.bounds)) for each in truth])
    assert 6 <= loop.used <= 12  # there are six, and some units straddle two of them
    assert normalized_mutual_info_score(phones, best_states(loop, frames, bounds) // STATES) > 0.75
