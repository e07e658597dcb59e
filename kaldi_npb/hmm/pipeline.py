"""What turns raw features into the frames that a model's Gaussians see."""

from dataclasses import dataclass

from kaldi_npb.arrays import Floats, Seconds


@dataclass(frozen=True, eq=False)
class Pipeline:
    """Normalisation for each speaker, then deltas or, given a `transform`, splicing and that transform.

    These are the two orders that Kaldi's `decode.sh` knows.
    """

    raw_dimension: int = 13
    sample_rate: int | None = None  # None when the training audio's rate is unknown
    frame_shift: Seconds = 0.01
    normalise_means: bool = True
    normalise_variances: bool = False
    delta_order: int = 2
    delta_window: int = 2
    splice: tuple[int, int] = (0, 0)  # frames to the left and to the right
    transform: Floats | None = None  # Kaldi's final.mat: (dimension, spliced), or one more column of offsets

    @property
    def dimension(self) -> int:
        if self.transform is not None:
            return len(self.transform)
        return self.raw_dimension * (self.delta_order + 1)
