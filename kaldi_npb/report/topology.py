"""A unit's topology, drawn as a graph."""

import math
from typing import NamedTuple

import numpy as np

from kaldi_npb.hmm.model import Unit
from kaldi_npb.report.layout import Layout, lay_out
from kaldi_npb.report.markup import Markup, join, text

_ROW, _MARGIN = 66, 22
_RADIUS = 12
_HEAD = 7  # the length of an arrow's head


class Drawing(NamedTuple):
    width: float
    height: float
    shapes: Markup
    hidden_arcs: int


def draw_topology(unit: Unit) -> Drawing:
    """Points are complex numbers, with y downwards as the imaginary part."""
    layout = lay_out(unit)
    column = np.clip(1040 / layout.columns[-1], 42, 58)  # long chains close up
    points = _MARGIN + column * layout.columns + 1j * _ROW * layout.rows
    bends = _bends(layout)
    middles = [((points[a] + points[b]) / 2).imag + bend for (a, b), bend in bends.items()]
    top = min(-2.6 * _RADIUS, *middles) - 4
    bottom = max(points.imag.max() + 2.2 * _RADIUS, *middles) + 4
    nodes = (points - 1j * top).tolist()

    shapes = [_arrow(nodes[a], nodes[b], bend, layout.flows[a, b]) for (a, b), bend in bends.items()]
    passes = layout.flows.sum(axis=0) - layout.flows.diagonal()
    stays = unit.transitions.diagonal().tolist()
    shapes += [_state(s, nodes[s + 1], stays[s], passes[s + 1]) for s in range(unit.states)]
    shapes += [_end("entry", nodes[0]), _end("exit", nodes[-1])]
    hidden = unit.arcs - int(np.count_nonzero(stays)) - len(bends)
    return Drawing(nodes[-1].real + _MARGIN, bottom - top, join(shapes), hidden)


def _bends(layout: Layout) -> dict[tuple[int, int], float]:
    """How far each arc's middle is pushed down: skips pass below their row, and returns above it."""
    columns, rows, bends = layout.columns, layout.rows, {}
    sources, targets = np.nonzero(layout.drawn)
    spans = columns[targets] - columns[sources]
    shares = (columns - columns[sources, None]) / np.where(spans == 0, 1e-9, spans)[:, None]
    heights = rows[sources, None] + shares * (rows[targets] - rows[sources])[:, None]
    blocked = ((shares > 0.01) & (shares < 0.99) & (abs(heights - rows) < 0.25)).sum(axis=1)
    for a, b, span, in_the_way in zip(
        sources.tolist(), targets.tolist(), spans.tolist(), blocked, strict=True
    ):
        if span <= 0:
            bends[a, b] = -(12 + 22 * math.sqrt(max(-span - 1, 0)))
        else:
            bends[a, b] = (6 + 12 * math.sqrt(span)) if in_the_way else 0
    return bends


def _arrow(start: complex, end: complex, bend: float, flow: float) -> Markup:
    kind = "arc" if end.real > start.real else "arc back"
    control = (start + end) / 2 + 2j * bend + (1 if end.real == start.real else 0)
    leaving, arriving = ((control - point) / abs(control - point) for point in (start, end))
    start, tip = start + _RADIUS * leaving, end + _RADIUS * arriving
    strength = math.sqrt(min(flow, 1))
    base, wing = tip + _HEAD * arriving, 1j * (2.2 + 2 * strength) * arriving
    return Markup(
        f'<g class="{kind}" opacity="{0.4 + 0.6 * strength:.2f}"><title>{flow:.3g} times a pass</title>'
        f'<path fill="none" stroke-width="{0.5 + 2.5 * strength:.1f}" '
        f'd="M{_at(start)}Q{_at(control)} {_at(base)}"/>'
        f'<path stroke="none" d="M{_at(tip)}L{_at(base + wing)} {_at(base - wing)}z"/></g>'
    )


def _state(number: int, point: complex, stay: float, passes: float) -> Markup:
    loop = (
        f'<path class="loop" stroke-width="{0.5 + 2.5 * stay:.1f}" '
        f'd="M{_at(point - 5 - 11j)}c-11-23 21-23 10 0"/>'
    )
    return Markup(
        f"<g><title>State {number}: entered {passes:.2g} times a pass, stays with probability {stay:.2f}"
        f'</title>{loop if stay else ""}<circle class="state" cx="{point.real:.1f}" cy="{point.imag:.1f}" '
        f'r="{_RADIUS}"/>'
        f'<text class="number" x="{point.real:.1f}" y="{point.imag + 4:.1f}">{number}</text></g>'
    )


def _end(name: str, point: complex) -> Markup:
    dot = f'<circle class="{name}" cx="{point.real:.1f}" cy="{point.imag:.1f}" r="{_RADIUS - 3}"/>'
    return join(Markup(dot), text(name, point.real, point.imag - 15))


def _at(point: complex) -> str:
    return f"{point.real:.1f} {point.imag:.1f}"
