"""Where to cut a long recording and its transcript, so that each piece can be aligned by itself."""

from collections.abc import Sequence

import numpy as np
import scipy

from kaldi_npb.arrays import Bools, Floats, Ints, spread, starts_of
from kaldi_npb.graph.transcripts import ANY_SPEECH
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.scoring import model_mixtures
from kaldi_npb.kaldi.lang.directory import Lang
from kaldi_npb.kernels.anchors import match_phones
from kaldi_npb.kernels.mixtures import pdf_log_likelihoods
from kaldi_npb.search.tolerant.background import Background

LONG_FRAMES = 3000  # a shorter utterance stays whole
PIECE_FRAMES = 1000
_MOST_WORDS = 300  # in a piece, before even an unsure cut is made
_CHUNK = 4  # frames, of which every other one is scored
_HELD = 16  # frames of a phone, after which a held note would match it again and again
_SHARPNESS = 0.8  # the scale of their mean log-likelihood
_MISHEARD = 0.15  # the chance that a chunk says nothing of the written one
_GAP_COST = 15.0
_CHANCE_CHUNKS = 1000  # on which a chance match is scored
_ABOVE_CHANCE = 0.15  # what a match must gain on each chunk
_UNKNOWN_PHONES = 5  # taken for a word of any speech
_SURE = 0.5  # the confidence of the words on both sides of a cut
_SURE_PHONES = 15  # on each side, with no gap among them and no word left out


def rough_cuts(
    model: AcousticModel, lang: Lang, words: Sequence[int], frames: Floats, background: Background, start: int
) -> Ints:
    """(cuts, 2) frames and numbers of words, for the utterance whose `frames` begin at `start`.

    They come from a coarse match of the sounds to the phones, and may be a word out.
    """
    ages = spread(np.diff(background.path.cut(start, start + len(frames)).bounds))[1]
    heard = np.flatnonzero(~background.silent[start : start + len(frames)] & (ages < _HELD))
    chunks = heard[: len(heard) // _CHUNK * _CHUNK].reshape(-1, _CHUNK)
    spellings = [
        [-1] * _UNKNOWN_PHONES
        if word == ANY_SPEECH
        else [
            model.unit_of_phone[p]
            for p in lang.pronunciations[word][0].phones
            if p not in lang.silence_phones
        ]
        for word in words
    ]
    written = np.array([unit for spelling in spellings for unit in spelling], np.int64)
    if len(chunks) < 2 or not len(written):
        return np.zeros((0, 2), int)
    starts, ends = chunks[:, 0], chunks[:, -1] + 1
    middles = (ends[:-1] + starts[1:]) // 2
    if not len(chosen := _best_of_each_piece(middles, starts[1:] - ends[:-1])):
        return np.zeros((0, 2), int)
    used, apart = _match(_unit_odds(model, frames, chunks[:, ::2]), written, chosen + 1).T
    first_phones = starts_of([len(spelling) for spelling in spellings])
    places = np.searchsorted((first_phones[:-1] + first_phones[1:]) / 2, used)
    # Beside a gap, the match may have run on by chance.
    sure = np.convolve(apart, np.ones(3))[1:-1] == 0
    return _sure_or_needed(np.column_stack([middles[chosen], places]), sure, len(words))


def exact_cuts(alignment: Alignment, confidences: Floats, rough: Ints) -> Ints:
    """(cuts, 2) between words that one utterance's alignment is sure of, and away from the cuts it had."""
    spoken = np.flatnonzero(alignment.positions >= 0)
    gaps = np.cumsum((alignment.phones == 0) & (alignment.positions < 0))[spoken]
    places = alignment.positions[spoken]
    ends, starts = alignment.bounds[spoken[:-1] + 1], alignment.bounds[spoken[1:]]
    middles, trusted = (ends + starts) // 2, confidences[places] >= _SURE
    # A few words may fit by chance anywhere, but a long run of them does not.
    broken = (np.diff(places) > 1) | (np.diff(gaps) > 0)
    unbroken = (
        np.convolve(np.append(broken, False), np.ones(2 * _SURE_PHONES + 1))[_SURE_PHONES:][: len(broken)]
        == 0
    )
    usable = np.flatnonzero((np.diff(places) == 1) & unbroken & trusted[:-1] & trusted[1:])
    usable = usable[~np.isin(places[usable + 1], rough[:, 1:] + np.arange(-1, 2))]
    chosen = usable[_best_of_each_piece(middles[usable], (starts - ends)[usable])]
    cuts = np.concatenate([np.column_stack([middles[chosen], places[chosen + 1]]), rough])
    order = np.lexsort(cuts.T[::-1])
    return _sure_or_needed(cuts[order], order < len(chosen), len(confidences))


def _best_of_each_piece(frames: Ints, pauses: Ints) -> Ints:
    """Of these rising places to cut at, the longest pause in each stretch of `PIECE_FRAMES`."""
    pieces, offsets = np.divmod(frames + PIECE_FRAMES // 2, PIECE_FRAMES)
    merits = np.minimum(pauses, 50) - np.abs(offsets / PIECE_FRAMES - 0.5) * 40
    order = np.lexsort([-merits, pieces])
    best = order[np.unique(pieces[order], return_index=True)[1]]
    return best[pieces[best] > 0]


def _sure_or_needed(cuts: Ints, sure: Bools, words: int) -> Ints:
    """The sure cuts, and enough of the others to keep the search of each piece small."""
    next_sure = np.minimum.accumulate(np.where(sure, cuts[:, 1], words)[::-1])[::-1]
    kept, last = [], 0
    for index, place in enumerate(cuts[:, 1].tolist()):
        if sure[index] or min(place - last, next_sure[index] - place) > _MOST_WORDS // 2:
            kept.append(index)
            last = place
    return cuts[kept]


def _match(odds: Floats, written: Ints, checkpoints: Ints) -> Ints:
    """See `match_phones`. A weak model gains little even on the right words, so a gap scores only a little
    more than the transcript does when it is read backwards.
    """
    sample = odds[len(odds) // 4 :][:_CHANCE_CHUNKS]
    backwards = np.resize(written[::-1], len(sample))
    chance = match_phones(sample, backwards, checkpoints[:0], np.inf)[1] / len(sample)
    return match_phones(odds - np.float32(chance + _ABOVE_CHANCE), written, checkpoints, _GAP_COST)[0]


def _unit_odds(model: AcousticModel, frames: Floats, rows: Ints) -> Floats:
    """(chunks, units + 1) log odds against chance. The last column, of zeros, is for unknown phones."""
    parts = []
    for block in np.array_split(rows, len(rows) // 1000 + 1):
        scores = pdf_log_likelihoods(frames[block.ravel()], model_mixtures(model))
        best = np.maximum.reduceat(scores, model.first_pdfs[:-1], axis=1)
        parts.append(scipy.special.softmax(_SHARPNESS * best.reshape(*block.shape, -1).mean(axis=1), axis=1))
    posteriors = np.concatenate(parts)
    odds = np.log((1 - _MISHEARD) * posteriors / (posteriors.mean(axis=0) + 1e-6) + _MISHEARD)
    return np.pad(odds, ((0, 0), (0, 1))).astype(np.float32)
