"""Folds for cross-validation. A voice stays in one fold, under whatever ids it recurs.

Sizes are chosen on held-out folds, so a copy in another fold would make overfitting look like gain.
"""

import re
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from kaldi_npb.arrays import Ints
from kaldi_npb.corpus.kaldi.data_dir import optional_table
from kaldi_npb.corpus.utterances import Corpus, Utterance

FOLDS = 6
FEWEST_VOICES = 3  # fewer cannot fill folds, so their utterances are dealt instead

# What Kaldi's scripts for speed, reverberation and noise add to an id, and what lhotse's methods do.
_KALDI_TAG = r"sp\d\.\d+|rev\d+|rvb\d+|reverb|noise|music|babble"
_LHOTSE_TAG = r"[st]p\d\.\d+|(?:vp|ln|cl)-?\d+\.\d+|rs\d{4,6}|rvb|wpe|nb_[a-z0-9]+"
_TAGS = re.compile(rf"^(?:(?:{_KALDI_TAG})[-_])+|(?:-(?:{_KALDI_TAG})|_(?:{_LHOTSE_TAG}))+$")


def original_id(name: str) -> str:
    """An utterance's or a speaker's id before perturbation: `sp0.9-ann` and `ann_sp0.9` were `ann`."""
    return _TAGS.sub("", name)


def originals(corpus: Corpus, utterances: Sequence[Utterance]) -> Ints:
    """(utterances,) a number that the perturbed copies of an utterance share, by their ids or by utt2uniq.

    Copies have the same words, which tells them from ids that only look like a perturbation's.
    """
    table = optional_table(corpus.path / "utt2uniq") if corpus.path.is_dir() else {}
    names = (table.get(each.id, (0, ""))[1] or each.id for each in utterances)
    return numbered((original_id(name), each.words) for name, each in zip(names, utterances, strict=True))


def voices(speakers: Ints, sources: Ints, twins: Ints) -> Ints:
    """(utterances,) numbers for the speakers, shared by those who have copies of each other's utterances.

    `sources` is from `originals`. `twins` has the place of the first utterance with the same frames. One
    stray file in common does not join two speakers, but half of what one of them says does.
    """
    size, repeats = speakers.max() + 1, twins != np.arange(len(twins))
    repeats &= (2 * np.bincount(speakers, repeats) >= np.bincount(speakers))[speakers]
    firsts = np.unique(sources, return_index=True)[1][sources]
    links = np.append(speakers, speakers[repeats]), speakers[np.append(firsts, twins[repeats])]
    graph = coo_array((np.ones(len(links[0]), bool), links), shape=(size, size))
    return connected_components(graph, directed=False)[1][speakers]


def deal(groups: Ints, lengths: Ints) -> Ints:
    """(utterances,) folds. Each group, as it first appears, goes whole to the fold with the fewest frames."""
    groups, totals = numbered(groups.tolist()), [0.0] * FOLDS
    folds = []
    for frames in np.bincount(groups, lengths).tolist():
        folds.append(fold := totals.index(min(totals)))
        totals[fold] += frames
    return np.array(folds, np.int64)[groups]


def numbered(keys: Iterable[Hashable]) -> Ints:
    """A number for each key, from 0, in the order in which they first appear."""
    numbers: dict[Hashable, int] = {}
    return np.fromiter((numbers.setdefault(key, len(numbers)) for key in keys), np.int64)
