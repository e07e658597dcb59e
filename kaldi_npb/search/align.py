"""Forced alignment: the best path of states through what a transcript, or given segments, allow."""

from dataclasses import replace

import numpy as np

from kaldi_npb.arrays import Floats, Ints, spread
from kaldi_npb.graph.context import Network, network_for
from kaldi_npb.graph.states import Expansion, expand_states
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.network import PhoneGraph
from kaldi_npb.hmm.scoring import model_mixtures, segment_neighbours
from kaldi_npb.kernels.mixtures import Mixtures
from kaldi_npb.kernels.search import Searches, search

ACOUSTIC_SCALE = 0.1  # as in Kaldi's alignment
BEAM = 10.0
RETRIES = (1, 4, 40)  # multiples of the beam, for paths that miss the end
_MAX_ACTIVE = 20000


def align_transcripts(
    model: AcousticModel,
    graph: PhoneGraph,
    roots: Ints,
    frames: Floats,
    bounds: Ints,
    beam: float = BEAM,
    boosts: dict[str, float] | None = None,
    free_entry: bool = False,
) -> Alignment:
    """Aligns utterances that lie end to end between `bounds` to their `transcript_graphs`.

    `boosts` multiply the likelihoods of the units that they name. For `free_entry`, see `expand_states`.
    """
    expansion = expand_states(network_for(model, graph, roots), model, free_entry)
    return best_paths(expansion, boosted(model, model_mixtures(model), boosts or {}), frames, bounds, beam)


def align_segments(
    model: AcousticModel, alignment: Alignment, frames: Floats, utterance_bounds: Ints
) -> Alignment:
    """Finds the states again, and leaves the segments where they are."""
    network = segment_network(alignment, utterance_bounds)
    found = best_paths(
        expand_states(network, model), model_mixtures(model), frames, alignment.bounds, 4 * BEAM
    )
    return replace(alignment, states=found.states)


def segment_network(alignment: Alignment, utterance_bounds: Ints) -> Network:
    """A root and one arc for each segment."""
    roots = 2 * np.arange(len(alignment.phones))
    final_costs = np.tile([np.inf, 0], len(roots))
    graph = PhoneGraph(roots, roots + 1, alignment.phones, 0 * roots, np.zeros(len(roots)), final_costs)
    return Network(graph, roots, segment_neighbours(alignment, utterance_bounds))


def boosted(model: AcousticModel, mixtures: Mixtures, boosts: dict[str, float]) -> Mixtures:
    factors = np.log([boosts.get(name, 1.0) for name in model.units], dtype=np.float32)
    members = np.diff(mixtures.first[model.first_pdfs])
    return mixtures._replace(log_weights=mixtures.log_weights + np.repeat(factors, members))


def best_paths(
    expansion: Expansion,
    mixtures: Mixtures,
    frames: Floats,
    bounds: Ints,
    beam: float,
    given: Floats | None = None,
) -> Alignment:
    """The best path from each root through the frames between two `bounds`. For `given`, see `search`."""
    waiting = np.arange(len(bounds) - 1)
    steps = []
    for multiple in RETRIES:
        scales = np.full(len(waiting), ACOUSTIC_SCALE)
        searches = Searches(bounds[waiting], bounds[waiting + 1], expansion.roots[waiting], scales)
        traces = search(expansion.graph, searches, frames, mixtures, multiple * beam, _MAX_ACTIVE, given)
        kept = traces.complete[spread(np.diff(traces.first))[0]]
        arcs = traces.arcs[kept]
        states = expansion.states[expansion.graph.targets[arcs]]
        steps.append([traces.frames[kept], states, expansion.phones[arcs], expansion.words[arcs]])
        if not len(waiting := waiting[~traces.complete]):
            break
    steps.append([bounds[waiting], 0 * waiting - 1, 0 * waiting, 0 * waiting])
    table = np.concatenate(steps, axis=1)
    starts, states, phones, places = table[:, np.argsort(table[0], kind="stable")]
    opens = (phones > 0) | (states < 0)
    return Alignment(
        bounds=np.append(starts[opens], bounds[-1]),
        phones=phones[opens],
        positions=places[opens] - 1,
        states=np.repeat(states, np.diff(starts, append=bounds[-1])).astype(np.int32),
    )
