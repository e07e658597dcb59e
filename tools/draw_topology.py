"""Draws one unit of a trained model as an SVG file, such as docs/topology.svg."""

import argparse
from pathlib import Path

from kaldi_npb.files import write_text
from kaldi_npb.hmm.store import load_model
from kaldi_npb.report.markup import svg, tag
from kaldi_npb.report.page import stylesheet
from kaldi_npb.report.topology import draw_topology

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("exp", type=Path)
parser.add_argument("unit")
parser.add_argument("out", type=Path, nargs="?", default=Path(__file__).parents[1] / "docs/topology.svg")
arguments = parser.parse_args()

units = load_model(arguments.exp).units
if arguments.unit not in units:
    parser.error(f"the model's units are {', '.join(units)}")
width, height, shapes, hidden_arcs = draw_topology(units[arguments.unit])
paper = tag("rect", width=width, height=height, rx=6, style="fill:var(--paper)")
label, style = f"The learned topology of {arguments.unit}", tag("style", stylesheet("figures.css"))
size = {"xmlns": "http://www.w3.org/2000/svg", "width": 1.25 * width, "height": 1.25 * height}
write_text(arguments.out, svg(width, height, label, style, paper, shapes, **size) + "\n")
print(f"{arguments.out}: {units[arguments.unit].states} states; {hidden_arcs} rare arcs left out")
