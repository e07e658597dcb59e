"""Grows one state's tree for as long as speakers who were held out of its estimates gain by it."""

from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Bools, Floats, Ints
from kaldi_npb.estimate.gaussians import sum_rows
from kaldi_npb.hmm.tree import Position, Question, Tree
from kaldi_npb.kernels.moments import unpack

_PULL = 10.0  # frames with which a branch is drawn towards its parent
_FEWEST_FRAMES = 100  # in a leaf
_SHORTLIST = 4  # questions about each position that are tried on held-out folds
_DEEPEST = 100


class Contexts(NamedTuple):
    phones: Ints  # (contexts, 3) left, centre and right
    moments: Floats  # (contexts, folds, terms)

    def take(self, chosen: Bools) -> "Contexts":
        return Contexts(self.phones[chosen], self.moments[chosen])


def grow_tree(
    contexts: Contexts, questions: Bools, cost: float, first: int, depth: int = 0
) -> tuple[Tree, int]:
    """A tree whose leaves count from `first`, and the number after its last. A split must gain `cost`."""
    gain, position, question = _best_split(contexts, questions)
    if gain <= cost or depth == _DEEPEST:
        return first, first + 1
    says_yes = question[contexts.phones[:, position]]
    yes, middle = grow_tree(contexts.take(says_yes), questions, cost, first, depth + 1)
    no, last = grow_tree(contexts.take(~says_yes), questions, cost, middle, depth + 1)
    return Question(position, frozenset(np.flatnonzero(question).tolist()), yes, no), last


def _best_split(contexts: Contexts, questions: Bools) -> tuple[float, Position, Bools]:
    best, whole = (-np.inf, Position.LEFT, questions[0]), contexts.moments.sum(axis=0)
    total = whole.sum(axis=0)
    if total[0] < 2 * _FEWEST_FRAMES:
        return best
    prior = _PULL * total / total[0]
    for position in (Position.LEFT, Position.CENTRE, Position.RIGHT):
        phones, places = np.unique(contexts.phones[:, position], return_inverse=True)
        if len(phones) < 2:
            continue
        by_phone, answers = (
            sum_rows(contexts.moments, places, len(phones)),
            questions[:, phones].astype(float),
        )
        yes = answers @ by_phone.sum(axis=1)
        usable = np.flatnonzero(np.minimum(yes[:, 0], total[0] - yes[:, 0]) >= _FEWEST_FRAMES)
        if not len(usable):
            continue
        fits = sum(_log_likelihood(side, side + prior) for side in (yes[usable], total - yes[usable]))
        shortlist = usable[np.argsort(-fits, kind="stable")[:_SHORTLIST]]
        yes = np.tensordot(answers[shortlist], by_phone, 1)
        gains = _held_out(yes, prior) + _held_out(whole - yes, prior) - _held_out(whole[None], prior)
        if gains.max() > best[0]:
            best = float(gains.max()), position, questions[shortlist[gains.argmax()]]
    return best


def _held_out(moments: Floats, prior: Floats) -> Floats:
    """(candidates,) from (candidates, folds, terms): each fold under the Gaussian of the others."""
    others = moments.sum(axis=1, keepdims=True) - moments + prior
    scores = _log_likelihood(moments.reshape(-1, len(prior)), others.reshape(-1, len(prior)))
    return scores.reshape(len(moments), -1).sum(axis=1)


def _log_likelihood(scored: Floats, fitted: Floats) -> Floats:
    """Of the frames in each row of `scored` under the Gaussian of that row of `fitted`, less a constant."""
    dimension = scored.shape[1] // 2
    (counts, sums, squares), (_, means, powers) = (
        unpack(scored, dimension),
        unpack(fitted / fitted[:, :1], dimension),
    )
    variances = np.maximum(powers - means**2, 1e-6 * powers + 1e-10)
    errors = squares - means * (2 * sums - counts[:, None] * means)
    return -0.5 * (counts * np.log(variances).sum(axis=1) + (errors / variances).sum(axis=1))
