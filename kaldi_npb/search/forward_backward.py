"""Soft alignment: every path through a network counts, by its posterior probability."""

import numpy as np

from kaldi_npb.arrays import Floats, Ints, spread
from kaldi_npb.graph.context import Network
from kaldi_npb.graph.states import expand_states
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.occupancy import Occupancy, arc_tables
from kaldi_npb.kernels.mixtures import Mixtures
from kaldi_npb.kernels.occupancy import ForwardBackward
from kaldi_npb.kernels.search import Searches
from kaldi_npb.search.align import BEAM, RETRIES

_LEAST_SHARE = 0.05  # smaller ones cost as much to count, and change nothing


def pdf_posteriors(
    model: AcousticModel,
    network: Network,
    mixtures: Mixtures,
    frames: Floats,
    bounds: Ints,
    scale: float,
    least: float = _LEAST_SHARE,
    chosen: Ints | None = None,
) -> Occupancy:
    """The frames between two `bounds` start at one of the network's roots.

    Log-likelihoods come from `mixtures`, times `scale`. Frames that no path fits have no share in any pdf.
    Shares below `least` are left out, and so are all roots but any that are `chosen`.
    """
    expansion = expand_states(network, model)
    graph, tries = expansion.graph, []
    waiting = np.arange(len(bounds) - 1) if chosen is None else chosen
    forward_backward = ForwardBackward(graph)
    for multiple in RETRIES:
        scales = np.full(len(waiting), scale)
        searches = Searches(bounds[waiting], bounds[waiting + 1], expansion.roots[waiting], scales)
        tries.append(forward_backward(searches, frames, mixtures, multiple * BEAM, least))
        if not len(waiting := waiting[np.isinf(tries[-1].log_likelihoods)]):
            break
    rows, pdfs, shares = map(np.concatenate, zip(*(each[:3] for each in tries), strict=True))
    sources, targets = spread(np.diff(graph.first))[0], graph.targets
    units = np.maximum(expansion.units[sources], expansion.units[targets])
    counts = np.sum([each.arc_counts for each in tries], axis=0)
    arcs = arc_tables(model, units, expansion.states[sources], expansion.states[targets], counts)
    return Occupancy(rows, pdfs, shares, arcs)
