"""Graphs of transcripts in which words may be left out, and sound may come that has no words."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kaldi_npb.graph.context import Network, network_for
from kaldi_npb.graph.states import Expansion, expand_states
from kaldi_npb.graph.transcripts import ANY_SPEECH, GraphBuilder
from kaldi_npb.hmm.model import AcousticModel, Unit
from kaldi_npb.hmm.scoring import once_each
from kaldi_npb.kaldi.lang.directory import Lang

# Costs, beside log-likelihoods at the acoustic scale.
GAP_COST = 6.0  # of a stretch that has no words
SKIP_COST = 10.0  # of a run of words that are left out
SWAP_COST = 5.0  # more for both at one place, so that a word which is said oddly keeps its times
_GUESS_COST = 3.0  # of taking any speech for a word whose pronunciation is a guess
_WORD_COST = 1.0  # of each further word in such a run
_MOST_WORD_COSTS = 20.0  # however long the run

_FILLER_STATES = 8  # the fewest frames of a gap, or of a word of any speech
_STAY = 0.9999


def tolerant_graphs(
    model: AcousticModel, lang: Lang, transcripts: Sequence[Sequence[int]], gap_cost: float = GAP_COST
) -> Expansion:
    """Like `transcript_graphs`, with the HMMs put in. Two phones and two pdfs follow the model's own.

    The first of each is a gap, which is any sound. The second is `ANY_SPEECH`. The search gives their scores.
    """
    gap, speech, skip = range(len(model.phones), len(model.phones) + 3)
    builder, roots = GraphBuilder(lang), []
    for words in transcripts:
        roots.append(here := builder.node())
        word_cost, skipping = min(_WORD_COST, _MOST_WORD_COSTS / max(len(words), 1)), None
        for place in range(len(words) + 1):
            paused, ready = builder.pause(here), builder.node()
            builder.arcs.append((paused, (in_gap := builder.node()), gap, 0, gap_cost))
            after_gap = builder.pause(in_gap)
            builder.arcs += [(paused, ready, 0, 0, 0.0), (after_gap, ready, 0, 0, 0.0)]
            if skipping is not None:
                builder.arcs.append((skipping, (landed := builder.node()), skip, 0, 0.0))
                builder.arcs.append((builder.pause(landed), ready, 0, 0, 0.0))
            if place == len(words):
                builder.finals.append(ready)
                break
            onward, here = builder.node(), builder.node()
            builder.arcs.append((paused, onward, skip, 0, SKIP_COST))
            builder.arcs.append((after_gap, onward, skip, 0, SKIP_COST + SWAP_COST))
            if skipping is not None:
                builder.arcs.append((skipping, onward, 0, 0, word_cost))
            skipping = onward
            if words[place] == ANY_SPEECH:
                builder.arcs.append((ready, here, speech, place + 1, 0.0))
            else:
                builder.word(ready, here, words[place], place + 1)
                if words[place] in lang.guessed:  # a wrong guess must not cost the word its times
                    builder.arcs.append((ready, here, speech, place + 1, _GUESS_COST))

    # A skip is a phone until contexts are known. As an empty arc it would make every word a neighbour of all.
    graph, starts, neighbours = network_for(model, builder.graph(), np.array(roots))
    graph = replace(graph, phones=np.where(graph.phones == skip, 0, graph.phones))
    neighbours = np.where(neighbours >= gap, lang.optional_silence or 0, neighbours)
    return expand_states(Network(graph, starts, neighbours), _with_fillers(model), free_entry=True)


@once_each
def _with_fillers(model: AcousticModel) -> AcousticModel:
    """Each filler is a chain whose states share one pdf. Its Gaussian is never scored."""
    first, last = np.eye(_FILLER_STATES)[[0, -1]]
    transitions = np.eye(_FILLER_STATES, k=1) + _STAY * np.diag(last)
    gaussian = next(iter(model.units.values())).gaussians.take(np.zeros(1, int))
    filler = Unit(first, transitions, (1 - _STAY) * last, np.ones((1, 1)), gaussian, np.ones(1), tree=0)
    names = (" gap", " speech")  # no phone's name has a space
    return replace(
        model.with_units(dict.fromkeys(names, filler)),
        phones=model.phones + names,
        unit_phones=model.unit_phones | {name: (len(model.phones) + n,) for n, name in enumerate(names)},
    )
