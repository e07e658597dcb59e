"""Axes, and the charts that are drawn on them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from kaldi_npb.report.markup import Markup, boxes, join, svg, tag, text

WIDTH, HEIGHT = 300, 170
LEFT, RIGHT, TOP, BOTTOM = 44, 288, 16, 136  # the edges of the plotting area


@dataclass(frozen=True)
class Scale:
    """Maps values from `low` to `high` onto pixels from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float
    logarithmic: bool = False

    @classmethod
    def around(cls, values: Any, start: float, end: float, logarithmic: bool = False) -> "Scale":
        low, high = float(np.min(values)), float(np.max(values))
        if logarithmic:
            return cls(low / 1.6, high * 1.6, start, end, True)
        margin = 0.06 * (high - low) or 1.0
        return cls(low - margin if low else 0.0, high + margin, start, end)

    def __call__(self, values: Any) -> Any:
        warp = np.log if self.logarithmic else np.asarray
        share = (warp(values) - warp(self.low)) / (warp(self.high) - warp(self.low))
        return (self.start + share * (self.end - self.start)).tolist()

    def ticks(self, finest: float) -> list[float]:
        """A few round values within the range."""
        if self.logarithmic:
            leads = (1,) if self.high > 100 * self.low else (1, 2, 5)
            powers = range(math.ceil(math.log10(self.high)) + 1)
            return [
                x for power in powers for lead in leads if self.low <= (x := lead * 10**power) <= self.high
            ]
        rough = max((self.high - self.low) / 5, finest)
        power = 10 ** math.floor(math.log10(rough))
        step = next(lead * power for lead in (1, 2, 5, 10) if lead * power >= rough)
        return [step * i for i in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]


def chart(label: str, across: Scale, up: Scale, x_title: str, *marks: object, finest: float = 1) -> Markup:
    """`finest` is the smallest step between ticks on the upright axis."""
    xs, ys = across.ticks(1), up.ticks(finest)
    axes = [
        boxes("grid", [(LEFT, y, RIGHT - LEFT, 0.6) for y in up(ys)]),
        [text(_short(value), LEFT - 5, y + 4, "end") for value, y in zip(ys, up(ys), strict=True)],
        [text(_short(value), x, BOTTOM + 14) for value, x in zip(xs, across(xs), strict=True)],
        text(x_title, (LEFT + RIGHT) / 2, HEIGHT - 5),
    ]
    return svg(WIDTH, HEIGHT, label, axes, *marks)


def line(xs: Sequence[float], ys: Sequence[float], style: str) -> Markup:
    points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True))
    return tag("polyline", points=points, class_=style)


def history_chart(label: str, values: Sequence[float], stages: Sequence[str], finest: float = 1) -> Markup:
    """One value for each round. Every other stage is shaded, and named if there is room."""
    across, up = Scale(0.5, len(values) + 0.5, LEFT, RIGHT), Scale.around(values, BOTTOM, TOP)
    xs, ys = across(np.arange(len(values)) + 1), up(values)
    marks, first = [], 0
    for place, (stage, rounds) in enumerate(groupby(stages)):
        last = first + len(list(rounds))
        start, end = across([first + 0.5, last + 0.5])
        band = boxes("band" if place % 2 else "clear", [(start, TOP, end - start, BOTTOM - TOP)])
        name = text(stage, (start + end) / 2, TOP - 5) if 5.5 * len(stage) <= end - start else None
        marks.append(tag("g", tag("title", stage), band, name))
        first = last
    dots = boxes("main", [(x - 1.5, y - 1.5, 3, 3) for x, y in zip(xs, ys, strict=True)])
    return chart(label, across, up, "round", marks, line(xs, ys, "line"), dots, finest=finest)


def size_chart(label: str, frames: Sequence[float], sizes: Sequence[int], names: Sequence[str]) -> Markup:
    """A dot for each unit. The largest, and those with the most and the least data, are named."""
    amounts = np.maximum(frames, 1)
    across, up = Scale.around(amounts, LEFT, RIGHT, True), Scale.around([0, *sizes], BOTTOM, TOP)
    xs, ys = across(amounts), up(sizes)
    dots = [
        tag("circle", tag("title", f"{name}: {size}"), cx=x, cy=y, r=3, class_="dot")
        for name, size, x, y in zip(names, sizes, xs, ys, strict=True)
    ]
    named: list[int] = []
    for i in (int(np.argmax(sizes)), int(amounts.argmax()), int(amounts.argmin())):
        if all(abs(xs[i] - xs[j]) > 50 or abs(ys[i] - ys[j]) > 12 for j in named):
            named.append(i)
    labels = join(
        text(names[i][:12], xs[i], ys[i] - 7, "end" if xs[i] > WIDTH / 2 else "start") for i in named
    )
    return chart(label, across, up, "frames of training data", dots, labels)


def _short(value: float) -> str:
    for size, letter in ((1e6, "M"), (1e3, "k")):
        if abs(value) >= size and value % (size / 10) == 0:
            return f"{value / size:g}{letter}"
    return f"{value:g}"
