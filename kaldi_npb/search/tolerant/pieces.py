"""The best path through pieces of transcript, where words may be left out and sound left without words."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from kaldi_npb.arrays import Bools, Floats, Ints, Seconds, spread, starts_of
from kaldi_npb.graph.tolerant import GAP_COST, tolerant_graphs
from kaldi_npb.hmm.alignment import Alignment, join_alignments
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.scoring import model_mixtures
from kaldi_npb.kaldi.lang.directory import Lang
from kaldi_npb.search.align import best_paths
from kaldi_npb.search.tolerant.background import Background

_BATCH_FRAMES = 8000
_BEAMS = 2.5  # of a strict search, since a gap starts far behind the best path
_UNPRUNED = 1e6
_LONG_GAP = 300  # frames
_MOST_GAP_COSTS = 5
_NOT_SPEECH = 5.0  # taken from the log-likelihood of `ANY_SPEECH` in each silent frame
_SHORTEST_GAP = 0.12  # seconds of sound; less is a click in a pause
_LONGEST_PAUSE = 2.0  # seconds within one gap


def align_pieces(
    model: AcousticModel,
    lang: Lang,
    words: Sequence[int],
    frames: Floats,
    background: Background,
    cuts: Ints,
    beam: float,
) -> Alignment:
    """`cuts` is (pieces + 1, 2): frames and numbers of words, ends included. Positions are places in `words`.

    Gaps and words of `ANY_SPEECH` are segments of phone 0. A word that was left out has no segment.
    """
    scores = background.scores()
    fillers = np.column_stack([scores, scores - _NOT_SPEECH * background.silent]).astype(np.float32)

    def search(cuts: Ints, beam: float, gap_cost: float = GAP_COST) -> list[Alignment]:
        start, end = cuts[[0, -1], 0]
        bounds = cuts[:, 0] - start
        graphs = tolerant_graphs(
            model, lang, [words[first:last] for first, last in pairwise(cuts[:, 1])], gap_cost
        )
        found = best_paths(graphs, model_mixtures(model), frames[start:end], bounds, beam, fillers[start:end])
        return [found.cut(*span) for span in pairwise(bounds)]

    parts: list[Alignment] = []
    firsts = np.unique(cuts[:-1, 0] // _BATCH_FRAMES, return_index=True)[1]
    for first, last in pairwise([*firsts, len(cuts) - 1]):
        for piece, part in enumerate(search(cuts[first : last + 1], _BEAMS * beam), first):
            (start, first_word), (_, last_word) = own = cuts[piece : piece + 2]
            # In a long gap, paths that match words by chance get ahead of the true one by more than any beam.
            placed = len(np.unique(part.positions[part.positions >= 0]))
            gaps = np.diff(part.bounds)[part.phones == len(model.phones)].sum()
            if placed < last_word - first_word or gaps:
                # The longer a gap, the better some word fits within it, so the more a second one must cost.
                part = search(own, _UNPRUNED, GAP_COST * np.clip(gaps / _LONG_GAP, 1, _MOST_GAP_COSTS))[0]
            part = _with_pauses(part, model, lang.optional_silence, background, start)
            parts.append(
                replace(part, positions=np.where(part.positions < 0, -1, part.positions + first_word))
            )
    return join_alignments(parts)


def _with_pauses(
    part: Alignment, model: AcousticModel, pause: int | None, background: Background, start: int
) -> Alignment:
    """Gives the fillers phone 0. What the background takes for silence at a gap's edges becomes a `pause`."""
    gap = len(model.phones)
    if (part.phones < gap).all():
        return part
    segments = spread(np.diff(part.bounds))[0]
    phones, states = part.phones[segments], part.states.copy()
    states[phones >= gap] = -1
    if pause is not None:
        last_state = np.diff(model.first_states)[model.unit_of_phone[pause]] - 1
        for segment in np.flatnonzero(part.phones == gap):
            rows = np.arange(*part.bounds[segment : segment + 2])
            rows = rows[_pauses(background.silent[start + rows], model.pipeline.frame_shift)]
            phones[rows], states[rows] = pause, np.clip(background.path.states[start + rows], 0, last_state)
    opens = np.flatnonzero(np.diff(segments, prepend=-1) | np.diff(phones, prepend=-1))
    phones[phones >= gap] = 0
    return Alignment(np.append(opens, len(phones)), phones[opens], part.positions[segments[opens]], states)


def _pauses(silent: Bools, frame_shift: Seconds) -> Bools:
    """Which frames of a gap lie outside its stretches of sound."""
    pauses, sound = np.ones(len(silent), bool), np.flatnonzero(~silent)
    for run in np.split(sound, 1 + np.flatnonzero(np.diff(sound) * frame_shift > _LONGEST_PAUSE)):
        if len(run) * frame_shift >= _SHORTEST_GAP:
            pauses[run[0] : run[-1] + 1] = False
    return pauses


def merge_wordless(alignment: Alignment) -> Alignment:
    """Joins neighbouring pauses, and neighbouring gaps, as cuts leave them within one utterance."""
    phones, positions = alignment.phones, alignment.positions
    opens = np.append(True, (phones[1:] != phones[:-1]) | (positions[1:] >= 0) | (positions[:-1] >= 0))
    lengths = np.add.reduceat(np.diff(alignment.bounds), np.flatnonzero(opens))
    return Alignment(starts_of(lengths), phones[opens], positions[opens], alignment.states)
