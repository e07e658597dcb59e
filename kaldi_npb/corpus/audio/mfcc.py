"""MFCCs as Kaldi's compute-mfcc-feats gives them with --use-energy=false --dither=0."""

from functools import cache
from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Seconds

CEPSTRA = 13
FRAME_SHIFT: Seconds = 0.01
FRAME_LENGTH_MS = 25
_MEL_BINS = 23
_LOWEST_FREQUENCY = 20
_LIFTER = 22
_LEAK = 1 - np.float32(0.97)  # the share of a constant signal that pre-emphasis lets through
_ENERGY_FLOOR = np.finfo(np.float32).eps
_BLOCK_FRAMES = 384  # small enough to stay in the processor's cache


class _Tables(NamedTuple):
    length: int  # of a frame, in samples
    window: Floats  # (fft_size,)
    filters: Floats  # (fft_size / 2 + 1, mel bins)
    cosines: Floats  # (mel bins, cepstra), liftered


def mfcc(samples: Floats, sample_rate: int, frame_shift: Seconds = FRAME_SHIFT) -> Floats:
    """(frames, 13) float32, from samples on the scale of 16-bit integers. Only whole frames count."""
    length, window, filters, cosines = _tables(sample_rate)
    shift = hop(sample_rate, frame_shift)
    count = max(0, 1 + (len(samples) - length) // shift)
    samples, cepstra = np.ascontiguousarray(samples, np.float32), np.empty((count, CEPSTRA), np.float32)
    padded = np.zeros((min(count, _BLOCK_FRAMES), len(window)), np.float32)
    for first in range(0, count, _BLOCK_FRAMES):
        rows = min(_BLOCK_FRAMES, count - first)
        span = samples[first * shift : (first + rows - 1) * shift + length]
        # Frames overlap, so pre-emphasis comes first; what it leaves of each frame's mean then goes.
        # In this order of sums a constant signal gives exactly zero, as in Kaldi.
        emphasised = span[1:] - span[:-1]
        emphasised += _LEAK * span[:-1]
        offsets = _LEAK * (np.einsum("ij->i", _frames(span, rows, length, shift)) / np.float32(length))
        # The window is zero at a frame's first sample, so that one needs no predecessor.
        np.subtract(
            _frames(emphasised, rows, length - 1, shift), offsets[:, None], out=padded[:rows, 1:length]
        )
        padded[:rows] *= window
        spectrum = np.ascontiguousarray(np.fft.rfft(padded[:rows], norm="forward"), np.complex64)
        parts = spectrum.view(np.float32)
        np.square(parts, out=parts)
        energies = (parts[:, ::2] + parts[:, 1::2]) @ filters
        cepstra[first : first + rows] = np.log(np.maximum(energies, _ENERGY_FLOOR)) @ cosines
    return cepstra


def log_mel_energies(cepstra: Floats) -> Floats:
    """(frames, mel bins) the smooth spectra that these MFCCs stand for."""
    return cepstra @ np.linalg.pinv(_tables(16_000).cosines)  # they are the same at any rate


def _frames(signal: Floats, count: int, length: int, shift: int) -> Floats:
    """(count, length): a view of overlapping frames."""
    return np.ndarray((count, length), signal.dtype, signal, 0, (shift * signal.itemsize, signal.itemsize))


def hop(sample_rate: int, frame_shift: Seconds) -> int:
    """The samples between frames. Kaldi rounds down."""
    return int(round(sample_rate * frame_shift, 4))


@cache
def _tables(sample_rate: int) -> _Tables:
    length = int(sample_rate * 0.001 * FRAME_LENGTH_MS)  # Kaldi's rounding: a sample short at 8,200 Hz
    fft_size = 1 << (length - 1).bit_length()
    povey_window = np.pad(np.hanning(length) ** 0.85, (0, fft_size - length))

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
    # NumPy's FFT stays in single precision only if it scales its result, so the filters undo that.
    filters = fft_size**2 * triangles
    return _Tables(length, povey_window.astype("f4"), filters.astype("f4"), cosines.astype("f4"))


def _mel(frequency: float | Floats) -> Floats:
    return 1127 * np.log1p(np.asarray(frequency) / 700)
