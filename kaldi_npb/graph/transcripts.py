"""The phone graphs that transcripts allow."""

import math
from collections.abc import Sequence

import numpy as np

from kaldi_npb.arrays import Ints, normalised
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.network import PhoneGraph
from kaldi_npb.kaldi.lang.directory import Lang

ANY_SPEECH = -1  # in a transcript, a word that matches any speech, but not silence


class GraphBuilder:
    """Collects arcs: each is a source, a target, a phone, a word and a cost."""

    def __init__(self, lang: Lang) -> None:
        self.lang = lang
        self.arcs: list[tuple[int, int, int, int, float]] = []
        self.finals: list[int] = []
        self.nodes = 0

    def node(self) -> int:
        self.nodes += 1
        return self.nodes - 1

    def pause(self, source: int) -> int:
        """Optional silence, and the node after it."""
        chance = self.lang.silence_probability
        if self.lang.optional_silence is None or chance <= 0:
            return source
        target = self.node()
        self.arcs.append((source, target, self.lang.optional_silence, 0, -math.log(chance)))
        if chance < 1:
            self.arcs.append((source, target, 0, 0, -math.log(1 - chance)))
        return target

    def word(
        self, source: int, target: int, word: int, label: int, cost: float = 0, once: bool = False
    ) -> None:
        """Every pronunciation, with `label` on each of its arcs, or `once` on its last."""
        for pronunciation in self.lang.pronunciations[word]:
            here, toll = source, cost - math.log(pronunciation.probability)
            for phone in pronunciation.phones[:-1]:
                self.arcs.append((here, (here := self.node()), phone, 0 if once else label, toll))
                toll = 0.0
            self.arcs.append((here, target, (pronunciation.phones or (0,))[-1], label, toll))

    def any_speech(self, source: int, target: int, label: int) -> None:
        """One or more phones that are not silence."""
        phones = [own[0] for own in self.lang.units.values() if own[0] not in self.lang.silence_phones]
        before, after = self.node(), self.node()
        self.arcs += [(before, after, phone, label, math.log(len(phones))) for phone in phones]
        self.arcs += [(source, before, 0, 0, 0.0), (after, before, 0, 0, 0.0), (after, target, 0, 0, 0.0)]

    def graph(self) -> PhoneGraph:
        table = np.array(self.arcs).reshape(-1, 5)
        sources, targets, phones, words = table[:, :4].T.astype(np.int64)
        final_costs = np.full(self.nodes, np.inf)
        final_costs[self.finals] = 0
        return PhoneGraph(sources, targets, phones, words, table[:, 4], final_costs)


def transcript_graphs(lang: Lang, transcripts: Sequence[Sequence[int]]) -> tuple[PhoneGraph, Ints]:
    """One graph for all, and each transcript's start node. An arc's word is its place, counted from 1."""
    builder, roots = GraphBuilder(lang), []
    for words in transcripts:
        roots.append(here := builder.node())
        for place, word in enumerate(words, 1):
            source, here = builder.pause(here), builder.node()
            if word == ANY_SPEECH:
                builder.any_speech(source, here, place)
            else:
                builder.word(source, here, word, place)
        builder.finals.append(builder.pause(here))
    return builder.graph(), np.array(roots)


def one_word_graph(lang: Lang, costs: dict[int, float]) -> PhoneGraph:
    """Any one of the words in `costs`, between optional silences."""
    builder = GraphBuilder(lang)
    before, after = builder.pause(builder.node()), builder.node()
    for word, cost in costs.items():
        builder.word(before, after, word, word, cost, once=True)
    builder.finals.append(builder.pause(after))
    return builder.graph()


def word_loop_graph(lang: Lang, words: Sequence[int]) -> PhoneGraph:
    """Any sequence of these words, all equally likely."""
    builder = GraphBuilder(lang)
    builder.finals.append(between := builder.pause(builder.node()))
    for word in words:
        builder.word(between, 0, word, word, math.log(len(words) + 1), once=True)
    return builder.graph()


def unit_loop_graph(model: AcousticModel) -> PhoneGraph:
    """Any sequence of the units, each as likely as in training. It writes no words."""
    counts = np.array([model.unit_counts.get(name, 0) + 1.0 for name in model.units])
    # Where phones mark their place in the word, those within it stand for the rest.
    phones = np.array(
        [
            next((phone for phone in own if model.phones[phone].endswith("_I")), own[0])
            for own in (model.unit_phones[name] for name in model.units)
        ]
    )
    return PhoneGraph(0 * phones, 0 * phones, phones, 0 * phones, -np.log(normalised(counts)), np.zeros(1))
