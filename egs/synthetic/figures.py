"""A study's observations, and a Hinton graph of each model's transitions."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from egs.synthetic.sources import in_order_of
from kaldi_npb.arrays import Floats, Ints, normalised
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.hmm.model import Unit


def draw_study(path: Path, segments: Segments, states: Ints, source: Unit, units: dict[str, Unit]) -> None:
    figure = Figure((2.6 * (len(units) + 1), 2.9), layout="constrained")
    first, *others = figure.subplots(1, len(units) + 1)
    first.scatter(*segments.frames.T, c=states, s=2, cmap="tab20", linewidths=0)
    first.set_title("observations, by true state", fontsize=10)
    for axes, (name, unit) in zip(others, units.items(), strict=True):
        order = in_order_of(unit, source)
        moves = unit.transitions[np.ix_(order, order)]
        _hinton(axes, moves)
        axes.set_title(f"{name}\n{unit.states} states, {len(unit.gaussians)} Gaussians", fontsize=10)
    figure.savefig(path, dpi=80)


def _hinton(axes: Axes, moves: Floats) -> None:
    """Self-loops are grey. A black square's area is its arc's share of the moves out of its row's state."""
    loops = np.diag(np.diag(moves))
    for areas, colour in ((loops, "0.75"), (normalised(moves - loops), "black")):
        for row, column in zip(*np.nonzero(areas), strict=True):
            side = 0.9 * np.sqrt(areas[row, column])
            axes.add_patch(Rectangle((column - side / 2, row - side / 2), side, side, facecolor=colour))
    edges = (-0.5, len(moves) - 0.5)
    axes.set(xlim=edges, ylim=edges[::-1], aspect="equal", xticks=[], yticks=[], xlabel="to", ylabel="from")
