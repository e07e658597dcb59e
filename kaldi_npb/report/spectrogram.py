"""An utterance's spectrogram, above the units and states that it was aligned to."""

import base64
import struct
import zlib

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.corpus.audio.mfcc import CEPSTRA
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.report.markup import Markup, boxes, figure, tag, text, wide_svg
from kaldi_npb.report.record import Example

_LEFT, _PICTURE, _NAMES, _STATES = 44, 130, 20, 70  # a margin, then the heights of the three strips
_BANDS, _LIFTER = 46, 22  # twice as many bands as Kaldi's, for a smoother picture; and Kaldi's lifter


def spectrogram(example: Example, pipeline: Pipeline) -> Markup:
    cepstral = example.features.shape[1] == CEPSTRA and not pipeline.normalise_variances
    values = log_mel_energies(example.features) if cepstral else example.features
    frames = len(values)
    step = float(np.clip(880 / frames, 3, 12))  # pixels to a frame
    xs = (_LEFT + step * example.bounds).tolist()
    top, bottom = _PICTURE + _NAMES + 4, _PICTURE + _NAMES + _STATES
    highest = int(example.states.max())
    level = min(14, (bottom - top - 14) / (highest + 1))

    picture = {"x": _LEFT, "y": 0, "width": step * frames, "height": _PICTURE, "preserveAspectRatio": "none"}
    shapes: list[object] = [tag("image", href=png_url(_greys(values)), **picture)]
    for place, (name, start, end) in enumerate(zip(example.units, xs, xs[1:], strict=False)):
        band = boxes("clear" if place % 2 else "band", [(start, _PICTURE, end - start, bottom - _PICTURE)])
        room = (end - start) / (8 * len(name) or 1)  # as a share of what the name needs
        squeeze = {"textLength": end - start - 1, "lengthAdjust": "spacingAndGlyphs"} if room < 1 else {}
        label = text(
            name if room > 0.5 else "", (start + end) / 2, _PICTURE + 14, "middle", class_="ink", **squeeze
        )
        shapes.append(tag("g", tag("title", name), band, label))
    runs = np.union1d(np.flatnonzero(np.diff(example.states)) + 1, example.bounds)
    heights = bottom - level * (example.states[runs[:-1]] + 1)
    steps = np.column_stack([_LEFT + step * runs[:-1], heights, step * np.diff(runs), 0 * heights + level])
    shapes += [
        boxes("main", steps.tolist()),
        boxes("second", [(x - 0.5, 0, 1, _PICTURE) for x in xs[1:-1]]),
        text("high" if cepstral else "last", _LEFT - 5, 11, "end"),
        text("low" if cepstral else "first", _LEFT - 5, _PICTURE - 3, "end"),
        text("unit", _LEFT - 5, _PICTURE + 14, "end"),
        text("state", _LEFT - 5, top + 6, "end"),
        [text(state, _LEFT - 5, bottom - level * (state + 0.5) + 4, "end") for state in sorted({0, highest})],
        [
            text(f"{t * pipeline.frame_shift:.3g} s", _LEFT + step * t, bottom + 14)
            for t in range(0, frames, 50)
        ],
    ]
    kind = "Mel spectrogram, rebuilt from the normalised MFCCs" if cepstral else "Features"
    picture_svg = wide_svg(xs[-1] + 16, bottom + 20, "Spectrogram and states", shapes)
    return figure(f"{kind} of {example.id}, with its units and states", picture_svg)


def log_mel_energies(cepstra: Floats) -> Floats:
    """(frames, bands) up to a factor: undoes the lifter, then takes the inverse DCT."""
    orders = np.arange(CEPSTRA)
    scales = np.where(orders, 1, 0.5**0.5) / (1 + _LIFTER / 2 * np.sin(np.pi * orders / _LIFTER))
    return cepstra * scales @ np.cos(np.pi / _BANDS * np.outer(orders, np.arange(_BANDS) + 0.5))


def _greys(values: Floats) -> Ints:
    """(rows, frames) with the first column at the bottom. Loud is dark."""
    low, high = np.percentile(values, [5, 99.5])
    return (255 * np.clip((high - values.T[::-1]) / max(high - low, 1e-9), 0, 1)).astype(np.uint8)


def png_url(greys: Ints) -> str:
    """A data URL. Each row of a PNG starts with the byte of its filter, here none."""
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", greys.shape[1], len(greys), 8, 0, 0, 0, 0),
        b"IDAT" + zlib.compress(np.pad(greys, ((0, 0), (1, 0))).tobytes()),
        b"IEND",
    ]
    body = b"".join(struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    return "data:image/png;base64," + base64.b64encode(b"\x89PNG\r\n\x1a\n" + body).decode()
