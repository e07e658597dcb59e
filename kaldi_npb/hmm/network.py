"""Graphs of phones: what a transcript or a language model allows, before any HMM is put in."""

from dataclasses import dataclass

from kaldi_npb.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class PhoneGraph:
    """A weighted graph that starts at node 0. Arcs without a phone form no cycle."""

    sources: Ints  # (arcs,)
    targets: Ints  # (arcs,)
    phones: Ints  # (arcs,) 0 where the arc reads no phone
    words: Ints  # (arcs,) 0 where the arc writes no word
    costs: Floats  # (arcs,) minus log probabilities
    final_costs: Floats  # (nodes,) infinite where a path may not end
