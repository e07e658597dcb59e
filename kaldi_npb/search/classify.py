"""One word for an utterance, or one unit for a segment. There is always an answer."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from kaldi_npb.arrays import Floats, Ints, normalised, starts_of
from kaldi_npb.graph.transcripts import one_word_graph
from kaldi_npb.hmm.model import AcousticModel, Unit
from kaldi_npb.hmm.scoring import once_each, state_log_likelihoods, unit_arcs
from kaldi_npb.hmm.tree import Question, nodes_of
from kaldi_npb.kaldi.lang.directory import Lang
from kaldi_npb.kaldi.model.unit_trees import narrowed
from kaldi_npb.kernels.trellis import segment_log_likelihoods
from kaldi_npb.search.decoder import Decoder

_BEAM = 1e5  # nats, which prunes nothing that could win
_MAX_ACTIVE = 2**30
_WEIGHT = 10.0  # of priors and durations against the frames, as in Kaldi's alignment


class WordClassifier:
    """Picks the word of the best path. Its prior is its count in training, plus one."""

    def __init__(self, model: AcousticModel, lang: Lang) -> None:
        words = lang.real_words
        counts = np.array([model.word_counts.get(lang.words[word], 0) + 1.0 for word in words])
        graph = one_word_graph(lang, dict(zip(words, -np.log(normalised(counts)), strict=True)))
        self.decoder = Decoder(model, graph, _BEAM, _MAX_ACTIVE)
        self._names, self._commonest = lang.words, words[int(counts.argmax())]
        frames = np.array([unit.shortest_path for unit in model.units.values()])[model.unit_of_phone]
        self._least = _enough_for_half(
            [min(frames[list(each.phones)].sum() for each in lang.pronunciations[word]) for word in words]
        )

    def __call__(self, utterances: Sequence[Floats]) -> list[str]:
        """Each utterance is (frames, dimension), by the model's pipeline."""
        paths = self.decoder.decode([_stretched(frames, self._least) for frames in utterances], [_WEIGHT])
        return [self._names[words[0] if words else self._commonest] for (words,) in paths]


def segment_scores(model: AcousticModel, segments: Sequence[Floats]) -> Floats:
    """(segments, units) the log of each unit's prior times its likelihood over all paths.

    A segment's neighbours are unknown, so a state with a tree mixes its pdfs by their use in training.
    """
    units = list(_without_context(model).values())
    least = _enough_for_half([unit.shortest_path for unit in units])
    parts = [_stretched(frames, least) for frames in segments]
    frames, bounds = np.concatenate(parts), starts_of([len(part) for part in parts])
    scores = np.column_stack(
        [
            segment_log_likelihoods(state_log_likelihoods(unit, frames), unit_arcs(unit), bounds)
            for unit in units
        ]
    )
    return scores + _log_priors(model)


def classify_segments(
    model: AcousticModel, segments: Sequence[Floats], excluded: Collection[str] = ()
) -> list[str]:
    """The name of the likeliest unit for each segment of (frames, dimension)."""
    if not segments:
        return []
    names = list(model.units)
    allowed = np.flatnonzero([name not in excluded for name in names])
    scores = segment_scores(model, segments)[:, allowed]
    scores[~np.isfinite(scores).any(axis=1)] = _log_priors(model)[allowed]
    return [names[place] for place in allowed[scores.argmax(axis=1)]]


def _log_priors(model: AcousticModel) -> Floats:
    """Equal for an imported model, which has no counts."""
    counts = np.array([model.unit_counts.get(name, 0) for name in model.units], float)
    with np.errstate(divide="ignore"):
        return np.log(normalised(counts if counts.any() else counts + 1))


def _enough_for_half(shortest_paths: Sequence[int] | Ints) -> int:
    """Fewer frames than this would leave the choice to the few classes that are short enough."""
    return max(int(sorted(shortest_paths)[len(shortest_paths) // 2]), 1)


def _stretched(frames: Floats, least: int) -> Floats:
    return frames if len(frames) >= least else frames[np.arange(least) * len(frames) // least]


@once_each
def _without_context(model: AcousticModel) -> dict[str, Unit]:
    return {name: _untied(unit, frozenset(model.unit_phones[name])) for name, unit in model.units.items()}


def _untied(unit: Unit, phones: frozenset[int]) -> Unit:
    if unit.tree is None:
        return unit
    shares = np.zeros((unit.states, unit.pdfs))
    for state in range(unit.states):
        nodes = nodes_of(narrowed(unit.tree, phones, {state: state}))
        leaves = [node for node in nodes if not isinstance(node, Question)]
        shares[state, leaves] = unit.occupancy[leaves] + 1e-3
    return replace(unit, weights=normalised(shares) @ unit.weights, occupancy=shares.sum(axis=1), tree=None)
