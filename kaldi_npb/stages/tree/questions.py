"""The sets of phones that a tree may ask about."""

from collections.abc import Iterable

import numpy as np

from kaldi_npb.arrays import Bools, Floats
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.kaldi.lang.directory import Lang


def question_table(model: AcousticModel, lang: Lang, profiles: Iterable[Floats]) -> Bools:
    """(questions, phones) the lang's own questions, and every cluster of units that sound alike.

    Each profile has a row for each unit. The utterance's edge, phone 0, goes with silence.
    """
    from scipy.cluster.hierarchy import linkage  # slow to import, and monophones do without it

    members = [frozenset(model.unit_phones[name]) for name in model.units]
    sets = {*members, lang.silence_phones, *lang.questions}
    for profile in profiles if len(members) > 2 else ():
        clusters = list(members)
        for first, second in linkage(profile, "ward")[:, :2].astype(int):
            clusters.append(clusters[first] | clusters[second])
        sets.update(clusters)
    table = np.zeros((len(sets) + 1, len(model.phones)), bool)
    for row, phones in zip(table, sorted(map(sorted, sets)), strict=False):
        row[phones] = True
        row[0] = lang.optional_silence in phones
    table[-1, 0] = True
    return table
