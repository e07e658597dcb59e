"""The figures of one unit."""

import numpy as np

from kaldi_npb.arrays import Bools, Ints, Seconds
from kaldi_npb.hmm.model import Unit
from kaldi_npb.report.behaviour import arc_table, duration_probabilities, gaussian_use, visits
from kaldi_npb.report.charts import BOTTOM, HEIGHT, LEFT, RIGHT, TOP, WIDTH, Scale, chart, line
from kaldi_npb.report.markup import Markup, boxes, counted, figure, svg, tag, text, wide_svg
from kaldi_npb.report.topology import draw_topology

SHARE = 0.05  # of a Gaussian's frames, from which a state counts as using it
_MOST_BARS = 60


def unit_card(
    name: str, anchor: str, unit: Unit, durations: Ints | None, frame_shift: Seconds, warnings: list[str]
) -> Markup:
    """`durations` counts the training segments of each length in frames."""
    facts = [
        counted(unit.states, "state"),
        counted(len(unit.gaussians), "Gaussian"),
        counted(unit.arcs, "arc"),
    ]
    if unit.tree is not None:
        facts.insert(1, counted(unit.pdfs, "pdf"))
    if durations is not None:
        facts.append(counted(int(durations.sum()), "segment"))
    drawing = draw_topology(unit)
    caption = f"Topology, without its {counted(drawing.hidden_arcs, 'rarest arc')}"
    return tag(
        "article",
        tag(
            "header",
            tag("h3", name),
            tag("span", ", ".join(facts)),
            [tag("mark", warning) for warning in warnings],
            tag("a", "All units", href="#units"),
        ),
        figure(
            caption if drawing.hidden_arcs else "Topology",
            wide_svg(drawing.width, drawing.height, "Topology", drawing.shapes),
        ),
        tag("div", _hinton(unit), _durations(unit, durations, frame_shift), _sharing(unit), class_="figures"),
        id=anchor,
    )


def _hinton(unit: Unit) -> Markup:
    table = arc_table(unit)[:-1, 1:]
    cell = min(30, 190 / len(table))
    side, left, top = cell * len(table), 60, 18
    rows, columns = np.nonzero(table > (0.3 / cell) ** 2)  # smaller squares could not be seen
    sizes = 0.95 * cell * np.sqrt(table[rows, columns])
    squares = np.column_stack(
        [left + cell * (columns + 0.5) - sizes / 2, top + cell * (rows + 0.5) - sizes / 2, sizes, sizes]
    )
    loops = rows == columns + 1
    step = _label_step(cell, 17)
    shapes = [
        boxes("band", [(left, top, side, side)]),
        boxes("faint", squares[loops].tolist()),
        boxes("main", squares[~loops].tolist()),
        text("entry", left - 4, top + cell / 2 + 2, "end"),
        text("exit", left + side - min(cell / 2 + 9, cell), top - 5, "start"),
    ]
    for state in range(0, unit.states, step):
        if cell * (state + 1) >= 11:
            shapes.append(text(state, left - 4, top + cell * (state + 1.5) + 4, "end"))
        if cell * (unit.states - state) >= 14:
            shapes.append(text(state, left + cell * (state + 0.5), top - 5))
    return figure("Transitions, from row to column", svg(WIDTH, top + side + 4, "Hinton diagram", shapes))


def _durations(unit: Unit, counts: Ints | None, frame_shift: Seconds) -> Markup:
    mean, milliseconds = float(visits(unit)[0].sum()), 1000 * frame_shift
    caption = f"Lasts {mean * milliseconds:,.0f} ms on average"
    longest, observed = 3 * mean, np.zeros(1)
    if counts is not None and counts.any():
        observed = counts / counts.sum()
        longest = max(2 * mean, 1.2 * np.searchsorted(observed.cumsum(), 0.98))
        caption += f"; observed {observed @ np.arange(len(observed)) * milliseconds:,.0f} ms"
    longest = int(np.clip(longest, 6, 1000))
    width = -(-longest // _MOST_BARS)  # of a bar, in frames
    starts = np.arange(1, longest + 1, width)
    end = starts[-1] + width
    modelled = 100 * np.add.reduceat(duration_probabilities(unit, end - 1), starts)
    observed = 100 * np.add.reduceat(np.pad(observed, (0, end))[:end], starts)

    across = Scale(0, end * milliseconds, LEFT, RIGHT)
    up = Scale.around([0, modelled.max(), observed.max()], BOTTOM, TOP)
    xs, bar = across((starts + (width - 1) / 2) * milliseconds), 0.85 * width * (RIGHT - LEFT) / end
    bars = [(x - bar / 2, y, bar, BOTTOM - y) for x, y in zip(xs, up(observed), strict=True) if y < BOTTOM]
    marks = [
        boxes("faint", bars),
        line(xs, up(modelled), "line"),
        text("%", LEFT - 5, TOP - 6, "end"),
        text("— modelled", RIGHT, TOP - 5, "end", class_="main"),
        [boxes("faint", [(RIGHT - 145, TOP - 13, 8, 8)]), text("observed", RIGHT - 133, TOP - 5, "start")]
        if bars
        else None,
    ]
    return figure(caption, chart("Durations", across, up, "milliseconds", marks, finest=0.1))


def _sharing(unit: Unit) -> Markup:
    shares = gaussian_use(unit)
    used = (shares >= SHARE) | ((shares == shares.max(axis=0)) & (shares > 0))
    order = np.lexsort(
        [np.arange(unit.states) @ used / np.maximum(used.sum(axis=0), 1), shares.argmax(axis=0)]
    )
    used = used[:, order]
    shared = used.sum(axis=0) > 1
    across, down = (
        (RIGHT - LEFT) / used.shape[1],
        min(30, max(BOTTOM - TOP, min(6 * unit.states, 190)) / unit.states),
    )
    bottom = TOP + down * unit.states

    def marks(style: str, cells: Bools) -> Markup:
        rows, edges = np.nonzero(np.diff(cells, prepend=False, append=False))
        starts, widths = edges[::2], edges[1::2] - edges[::2]
        runs = [LEFT + across * starts, TOP + down * rows[::2], np.maximum(across * widths, 0.5)]
        return boxes(style, np.column_stack([*runs, np.full(len(starts), 0.9 * down)]).tolist())

    shapes = [
        boxes("band", [(LEFT, TOP, RIGHT - LEFT, bottom - TOP)]),
        marks("main", used & ~shared),
        marks("second", used & shared),
        text("state", LEFT - 4, TOP - 5, "end"),
        text("■ own", RIGHT - 62, TOP - 5, "end", class_="main"),
        text("■ shared", RIGHT, TOP - 5, "end", class_="second"),
        text("Gaussians, by their main state", (LEFT + RIGHT) / 2, bottom + 14),
        [
            text(state, LEFT - 4, TOP + down * (state + 0.5) + 4, "end")
            for state in range(0, unit.states, _label_step(down, 13))
        ],
    ]
    caption = f"States share {int(shared.sum()):,} of {counted(len(shared), 'Gaussian')}"
    return figure(caption, svg(WIDTH, bottom + HEIGHT - BOTTOM - 14, "Gaussians of each state", shapes))


def _label_step(pixels: float, room: float) -> int:
    """How many rows, of this many pixels each, lie from one label to the next."""
    return next((step for step in (1, 2, 5, 10, 20, 50) if step * pixels >= room), 100)
