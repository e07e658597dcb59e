"""Models in the form that the kernels take."""

from collections.abc import Callable
from functools import wraps
from threading import RLock
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from kaldi_npb.arrays import Floats, Ints, spread
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import AcousticModel, Unit
from kaldi_npb.hmm.tree import Forest
from kaldi_npb.kernels.mixtures import (
    Mixtures,
    join_mixtures,
    make_mixtures,
    member_moments,
    pdf_log_likelihoods,
)
from kaldi_npb.kernels.moments import natural_parameters
from kaldi_npb.kernels.trellis import Arcs, make_arcs

Owner = TypeVar("Owner")
Result = TypeVar("Result")
_SCORED_FRAMES = 24  # of an utterance


def once_each(function: Callable[[Owner], Result]) -> Callable[[Owner], Result]:
    """Keeps the result for as long as its argument lives. Models never change, so it stays right."""
    results: WeakKeyDictionary[Owner, Result] = WeakKeyDictionary()
    lock = RLock()

    @wraps(function)
    def cached(owner: Owner) -> Result:
        with lock:
            if owner not in results:
                results[owner] = function(owner)
            return results[owner]

    return cached


@once_each
def unit_mixtures(unit: Unit) -> Mixtures:
    return make_mixtures(natural_parameters(unit.gaussians.means, unit.gaussians.covariances), unit.weights)


def unit_arcs(unit: Unit) -> Arcs:
    return make_arcs(unit.entry, unit.transitions, unit.exit)


def state_log_likelihoods(unit: Unit, frames: Floats) -> Floats:
    """(frames, states) for a unit without a tree."""
    return pdf_log_likelihoods(frames, unit_mixtures(unit))


@once_each
def model_mixtures(model: AcousticModel) -> Mixtures:
    return join_mixtures([unit_mixtures(unit) for unit in model.units.values()])


@once_each
def _forest(model: AcousticModel) -> tuple[Forest, Ints]:
    trees = [unit.tree for unit in model.units.values()]
    return Forest([tree or 0 for tree in trees]), np.array([tree is not None for tree in trees])


def pdfs_of(model: AcousticModel, events: Ints) -> Ints:
    """The model's pdf for each event: a row of left phone, phone, right phone and state."""
    forest, has_tree = _forest(model)
    units = model.unit_of_phone[events[:, 1]]
    rows = np.where(has_tree[units], forest.look_up(units, events), events[:, 3])
    return model.first_pdfs[units] + rows


def segment_neighbours(alignment: Alignment, utterance_bounds: Ints) -> Ints:
    """(segments, 2) the phones to the left and right of each segment, within its utterance."""
    inside = ~np.isin(alignment.bounds, utterance_bounds)
    phones = alignment.phones
    return np.column_stack([np.roll(phones, 1) * inside[:-1], np.roll(phones, -1) * inside[1:]])


def aligned_events(alignment: Alignment, utterance_bounds: Ints) -> tuple[Ints, Ints]:
    """The event (see `pdfs_of`) of each run of frames in one state, and the runs' bounds."""
    bounds, phones = alignment.bounds, alignment.phones
    lefts, rights = segment_neighbours(alignment, utterance_bounds).T
    changes = np.append(np.diff(alignment.states, prepend=-2) != 0, True)
    changes[bounds] = True
    runs = np.flatnonzero(changes)
    segments = np.searchsorted(bounds, runs[:-1], side="right") - 1
    columns = [lefts[segments], phones[segments], rights[segments], alignment.states[runs[:-1]]]
    return np.column_stack(columns), runs


def aligned_pdfs(model: AcousticModel, alignment: Alignment, utterance_bounds: Ints) -> Ints:
    """(frames,) the model's pdf for each frame, or -1 where the frame has no state."""
    events, runs = aligned_events(alignment, utterance_bounds)
    pdfs = np.full(len(events), -1)
    placed = events[:, 3] >= 0
    pdfs[placed] = pdfs_of(model, events[placed])
    return np.repeat(pdfs, np.diff(runs))


def aligned_moments(model: AcousticModel, frames: Floats, pdfs: Ints) -> tuple[Floats, Floats]:
    """The moments of every pdf's members, and each frame's log-likelihood: zero where its pdf is -1."""
    rows = np.flatnonzero(pdfs >= 0)
    log_likelihoods = np.zeros(len(frames))
    weights = np.ones(len(rows), np.float32)
    moments, log_likelihoods[rows] = member_moments(frames, rows, pdfs[rows], weights, model_mixtures(model))
    return moments, log_likelihoods


def equal_states(bounds: Ints, states: Ints) -> Ints:
    """(frames,) each segment cut evenly into its number of `states`."""
    lengths = np.diff(bounds)
    segments, places = spread(lengths)
    return (2 * places + 1) * states[segments] // (2 * lengths[segments])


def utterance_scores(model: AcousticModel, frames: Floats, alignment: Alignment, bounds: Ints) -> Floats:
    """(utterances,) how well each fits its alignment, in nats a frame: near 0 is good, far below is bad.

    It is the log-likelihood of the aligned pdfs less that of the best pdf of each frame, on a sample of
    frames. Noise lowers both, so what is left points at the transcript.
    """
    pdfs = aligned_pdfs(model, alignment, bounds)
    sizes = np.minimum(np.diff(bounds), _SCORED_FRAMES)
    utterances, places = spread(sizes)
    rows = bounds[utterances] + (2 * places + 1) * np.diff(bounds)[utterances] // (2 * sizes[utterances])
    log_likelihoods = pdf_log_likelihoods(frames[rows], model_mixtures(model))
    losses = log_likelihoods[np.arange(len(rows)), pdfs[rows]] - log_likelihoods.max(axis=1)
    return np.bincount(utterances, losses) / sizes
