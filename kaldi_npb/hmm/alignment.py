"""Where an utterance's words, phones and states lie in time."""

from dataclasses import dataclass

from kaldi_npb.arrays import Ints


@dataclass(frozen=True, eq=False)
class Alignment:
    """An utterance cut into segments, each one passage through a unit."""

    bounds: Ints  # (segments + 1,) the first frame of each segment, then the number of frames
    phones: Ints  # (segments,) phone ids
    positions: Ints  # (segments,) the place in the transcript of the segment's word; -1 in optional silence
    states: Ints  # (frames,) the state within the segment's unit
    log_likelihood: float = 0.0  # of the frames under their pdfs
