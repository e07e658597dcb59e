"""Loading the cuts that only lhotse can load."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from kaldi_npb.arrays import Floats, Seconds
from kaldi_npb.corpus import limits
from kaldi_npb.corpus.lhotse.cuts import tracks_of
from kaldi_npb.corpus.utterances import Record
from kaldi_npb.errors import InputError, import_extra


def cut_audio(cut: Record, place: str) -> tuple[Floats, int]:
    """A whole cut's samples within ±1, as (samples, channels), and their rate."""
    with _loaded(cut, place) as loaded:
        if loaded.num_samples > limits.MAX_SAMPLES:
            raise ValueError(f"it has over {limits.MAX_SAMPLES:,} samples, the limit")
        return np.asarray(loaded.load_audio(), np.float32).T, int(loaded.sampling_rate)


def cut_features(cut: Record, place: str) -> tuple[Floats, Seconds]:
    """A whole cut's stored features, as (frames, dimension), and their frame shift."""
    with _loaded(cut, place) as loaded:
        if loaded.num_frames > limits.MAX_FRAMES:
            raise ValueError(f"it has over {limits.MAX_FRAMES:,} frames, the limit")
        if any(track.cut["features"]["storage_type"] == "kaldiio" for track in tracks_of(cut)):
            # lhotse would open the archive itself, without our checks on commands and headers.
            raise ValueError("features in Kaldi archives cannot be mixed; drop them from the cuts")
        return np.asarray(loaded.load_features()), float(loaded.frame_shift)


@contextmanager
def _loaded(cut: Record, place: str) -> Iterator[Any]:
    module = import_extra("lhotse.cut.set", "lhotse", f"{place}: this cut")
    try:
        yield module.deserialize_cut(_without_custom(cut))
    except Exception as error:  # lhotse checks its input with assertions, and wraps what its backends raise
        cause = str(error).strip().split("\n")[0][:500] or type(error).__name__
        raise InputError(
            f"{place}: lhotse cannot load this cut: {cause}\nCheck it with `lhotse validate --read-data`."
        ) from None


def _without_custom(value: Any) -> Any:
    """A copy, since lhotse consumes what it parses. Custom fields go: they can hold pickled arrays."""
    if isinstance(value, dict):
        return {key: _without_custom(inner) for key, inner in value.items() if key != "custom"}
    return [_without_custom(inner) for inner in value] if isinstance(value, list) else value
