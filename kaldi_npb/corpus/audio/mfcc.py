"""MFCCs as Kaldi's compute-mfcc-feats gives them with --use-energy=false --dither=0."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kaldi_npb.arrays import Floats, Seconds

CEPSTRA = 13
FRAME_SHIFT: Seconds = 0.01
_FRAME_LENGTH_MS = 25
_MEL_BINS = 23
_LOWEST_FREQUENCY = 20
_LIFTER = 22
_PREEMPHASIS = np.float32(0.97)
_ENERGY_FLOOR = np.finfo(np.float32).eps
_BLOCK_FRAMES = 256  # small enough to stay in the processor's cache


class _Tables(NamedTuple):
    window: Floats  # (samples in a frame,)
    fft_size: int
    filters: Floats  # (fft_size / 2 + 1, mel bins)
    cosines: Floats  # (mel bins, cepstra), liftered


def mfcc(samples: Floats, sample_rate: int, frame_shift: Seconds = FRAME_SHIFT) -> Floats:
    """(frames, 13) float32, from samples on the scale of 16-bit integers. Only whole frames count."""
    from scipy.fft import rfft  # slow to import, and not needed for stored features

    window, fft_size, filters, cosines = _tables(sample_rate)
    if len(samples) < len(window):
        return np.zeros((0, CEPSTRA), np.float32)
    frames = sliding_window_view(samples.astype(np.float32, copy=False), len(window))[
        :: hop(sample_rate, frame_shift)
    ]
    cepstra = np.empty((len(frames), CEPSTRA), np.float32)
    padded = np.zeros((min(len(frames), _BLOCK_FRAMES), fft_size), np.float32)
    for first in range(0, len(frames), _BLOCK_FRAMES):
        block = frames[first : first + _BLOCK_FRAMES]
        centred = block - block.mean(axis=1, keepdims=True)
        # The window is zero at a frame's first sample, so that one needs no predecessor.
        emphasised = padded[: len(block), 1 : len(window)]
        np.multiply(centred[:, :-1], -_PREEMPHASIS, out=emphasised)
        emphasised += centred[:, 1:]
        emphasised *= window[1:]
        spectrum = rfft(padded[: len(block)])
        power = np.square(spectrum.real) + np.square(spectrum.imag)
        cepstra[first : first + _BLOCK_FRAMES] = np.log(np.maximum(power @ filters, _ENERGY_FLOOR)) @ cosines
    return cepstra


def hop(sample_rate: int, frame_shift: Seconds) -> int:
    """The samples between frames. Kaldi rounds down."""
    return int(round(sample_rate * frame_shift, 4))


@cache
def _tables(sample_rate: int) -> _Tables:
    length = int(sample_rate * 0.001 * _FRAME_LENGTH_MS)  # Kaldi's rounding: a sample short at 8,200 Hz
    fft_size = 1 << (length - 1).bit_length()
    povey_window = np.hanning(length) ** 0.85

    corners = np.linspace(_mel(_LOWEST_FREQUENCY), _mel(sample_rate / 2), _MEL_BINS + 2)
    mels = _mel(np.fft.rfftfreq(fft_size, 1 / sample_rate))[:, None]
    triangles = np.maximum(0, 1 - np.abs(mels - corners[1:-1]) / (corners[1] - corners[0]))
    triangles[-1] = 0  # Kaldi leaves out the Nyquist frequency

    orders = np.arange(CEPSTRA)
    cosines = np.sqrt(2 / _MEL_BINS) * np.cos(
        np.pi / _MEL_BINS * np.outer(np.arange(_MEL_BINS) + 0.5, orders)
    )
    cosines[:, 0] = np.sqrt(1 / _MEL_BINS)
    cosines *= 1 + _LIFTER / 2 * np.sin(np.pi * orders / _LIFTER)
    return _Tables(povey_window.astype("f4"), fft_size, triangles.astype("f4"), cosines.astype("f4"))


def _mel(frequency: float | Floats) -> Floats:
    return 1127 * np.log1p(np.asarray(frequency) / 700)
