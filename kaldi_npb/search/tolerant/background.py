"""The background model: a free loop over the units, which explains any sound without a transcript."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Bools, Floats, Ints, spread
from kaldi_npb.graph.context import without_context
from kaldi_npb.graph.states import Expansion, expand_states
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import AcousticModel, Unit
from kaldi_npb.hmm.network import PhoneGraph
from kaldi_npb.hmm.scoring import aligned_pdfs, model_mixtures, once_each
from kaldi_npb.hmm.tree import Position, Question, Tree
from kaldi_npb.kernels.mixtures import member_log_likelihoods
from kaldi_npb.search.align import ACOUSTIC_SCALE, best_paths

PHONE_COST = 3.0  # of each phone of the loop, beside log-likelihoods at the acoustic scale
# A free loop fits even the right words better than they do themselves, by up to this much a frame. Only the
# start of a phone has the margin, or a word would gain by stretching over a held note.
MARGIN = 4.0
_MARGIN_FRAMES = 30
_BEAM = 1e6  # in sound unlike any speech, a pruned loop would fit worse than some word does


class Background(NamedTuple):
    path: Alignment  # the loop's best
    log_likelihoods: Floats  # (frames,) along that path
    silent: Bools  # (frames,) whether the path is in a unit of silence

    def scores(self) -> Floats:
        """(frames,) the log-likelihoods less the margin and each phone's cost, which its frames share."""
        lengths = np.diff(self.path.bounds)
        segments, ages = spread(lengths)
        margins = MARGIN * ((ages < _MARGIN_FRAMES) & ~self.silent)
        return self.log_likelihoods - PHONE_COST / ACOUSTIC_SCALE / lengths[segments] - margins


def background_of(model: AcousticModel, silence: frozenset[int], frames: Floats, bounds: Ints) -> Background:
    """The loop's best path through utterances that lie end to end between `bounds`."""
    plain = context_free(model)
    loop, mixtures = _loop(plain), model_mixtures(plain)
    # Never in blocks: the loop would fit badly at each cut, and words would be drawn there.
    path = best_paths(loop._replace(roots=0 * bounds[1:]), mixtures, frames, bounds, _BEAM)
    pdfs = np.maximum(aligned_pdfs(plain, path, bounds), 0)
    log_likelihoods = member_log_likelihoods(frames, np.arange(len(frames)), pdfs, mixtures)
    silent = np.isin(path.phones, [0, *silence])
    return Background(path, log_likelihoods, np.repeat(silent, np.diff(path.bounds)))


def context_free(model: AcousticModel) -> AcousticModel:
    """The model with one pdf for each state: the sum of all that its tree may choose."""
    return _without_trees(model) or model


@once_each
def _without_trees(model: AcousticModel) -> AcousticModel | None:
    units = {name: _pooled(unit, unit.tree) for name, unit in model.units.items() if unit.tree is not None}
    return model.with_units(units) if units else None


def _pooled(unit: Unit, tree: Tree) -> Unit:
    leaves = [sorted(_leaves(tree, state)) for state in range(unit.states)]
    weights, occupancy = (
        np.array([values[rows].sum(axis=0) for rows in leaves]) for values in (unit.weights, unit.occupancy)
    )
    return replace(unit, weights=weights, occupancy=occupancy, tree=None)


def _leaves(tree: Tree, state: int) -> set[int]:
    leaves, pending = set(), [tree]
    while pending:
        node = pending.pop()
        if not isinstance(node, Question):
            leaves.add(node)
        elif node.position == Position.STATE:
            pending.append(node.yes if state in node.values else node.no)
        else:
            pending += [node.yes, node.no]
    return leaves


@once_each
def _loop(model: AcousticModel) -> Expansion:
    phones = np.array([own[0] for own in model.unit_phones.values()])
    nodes = 0 * phones
    graph = PhoneGraph(nodes, nodes, phones, nodes, np.full(len(phones), PHONE_COST), np.zeros(1))
    return expand_states(without_context(graph, np.zeros(1, int)), model, free_entry=True)
