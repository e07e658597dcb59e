"""How far an alignment's boundaries lie from those of a reference."""

import re
import statistics
import unicodedata
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from difflib import SequenceMatcher
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from kaldi_npb.arrays import Seconds
from kaldi_npb.corpus.labels.files import Label, read_ctm, read_textgrid
from kaldi_npb.corpus.labels.read import files_in
from kaldi_npb.corpus.text.spelling import folded
from kaldi_npb.errors import InputError, log, some_of

TOLERANCES = (10, 20, 50, 100)  # milliseconds
SILENCES = {"sil", "sp", "spn", "pau", "h#", "<eps>", "<sil>", "!sil", "<p:>"}
_MOST_MATCHED = 4000  # labels matched at once, which takes quadratic time

Speakers = dict[str, list[Label]]  # one recording's labels by speaker, who may have no name


class BoundaryScore(NamedTuple):
    """Errors are in milliseconds. An unaligned boundary misses every tolerance, and has no error."""

    boundaries: int
    unaligned: float  # per cent
    mean: float
    median: float
    bias: float  # the median of the signed errors; above zero is late
    within: tuple[float, ...]  # per cent, for each of `TOLERANCES`


def score_boundaries(reference: Path, found: Path, tier: str | None) -> dict[str, BoundaryScore]:
    """The score of `tier`, or else of the words and the phones as far as both sides have them."""
    for path in (reference, found):
        if not path.exists():
            raise InputError(f"{path}: does not exist.\nGive a CTM file, a TextGrid or a folder of them.")
    as_ctm = [not _textgrids(path) for path in (reference, found)]
    tiers = [tier] if tier else _tiers_to_score(reference, found)
    scores = {}
    for name in tiers:
        wanted, got = (_read(path, name, any(as_ctm)) for path in (reference, found))
        if wanted and got:
            scores[name] = _summary(_errors(wanted, got, found), reference, found)
    if not scores:
        raise InputError(
            f"{reference} and {found} have no tier of {' or '.join(tiers)} in common.\n"
            'Name the tiers "words" and "phones", or pass --tier.'
        )
    return scores


def _tiers_to_score(reference: Path, found: Path) -> list[str]:
    """A CTM file holds one tier, which its name tells, or else its labels."""
    files = [path for path in (reference, found) if path.is_file() and not _textgrids(path)]
    named = [tier for path in files for tier in ("words", "phones") if tier[:-1] in path.name.lower()]
    if named or len(files) != 1:
        return named[:1] or (["labels"] if files else ["words", "phones"])
    own, other = Counter(_names(_read(files[0], "", True))), found if files[0] == reference else reference
    return [
        max(("words", "phones"), key=lambda tier: (own & Counter(_names(_read(other, tier, True)))).total())
    ]


def _names(recordings: dict[tuple[str, ...], Speakers]) -> Iterator[str]:
    return (_key(label) for own in recordings.values() for labels in own.values() for label in labels)


def _textgrids(path: Path) -> list[Path]:
    return [
        file for file in (files_in(path) if path.is_dir() else [path]) if file.suffix.lower() == ".textgrid"
    ]


def _read(path: Path, tier: str, prefer_ctm: bool) -> dict[tuple[str, ...], Speakers]:
    """Labels by the parts of each recording's path, or by its id, without silence."""
    grids, ctm = _textgrids(path), path / f"{tier}.ctm" if path.is_dir() else path
    if grids and not (prefer_ctm and path.is_dir() and ctm.exists()):
        root = path if path.is_dir() else path.parent
        named = {file.relative_to(root).with_suffix("").parts: _tiers_named(file, tier) for file in grids}
        return {tuple(map(_id, parts)): own for parts, own in named.items() if own}
    if not ctm.exists():
        return {}
    channels = read_ctm(ctm).items()
    return {
        (key,): {"": _spoken([label for own in sides.values() for label in own])} for key, sides in channels
    }


def _id(name: str) -> str:
    return "_".join(unicodedata.normalize("NFC", unquote(name)).split())


def _tiers_named(path: Path, tier: str) -> Speakers:
    """The tier of that name, or one for each speaker: "Anna - words", "words@Anna"."""
    tiers = read_textgrid(path)
    pattern = re.compile(rf"(?<![^\W_]){re.escape(tier.removesuffix('s'))}(?:me)?s?(?![^\W_])", re.IGNORECASE)
    return {
        pattern.sub("", name).strip(" -_@:"): _spoken(own)
        for name, own in tiers.items()
        if pattern.search(name)
    }


def _spoken(labels: list[Label]) -> list[Label]:
    return sorted(
        (label for label in labels if label.name.lower() not in SILENCES), key=lambda label: label.start
    )


def _errors(
    reference: dict[tuple[str, ...], Speakers], found: dict[tuple[str, ...], Speakers], path: Path
) -> list[Seconds | None]:
    """Signed, at the start and the end of each reference label. Recordings pair by path, or else by name."""
    by_path = {"-".join(parts): own for parts, own in found.items()}
    counts = [Counter(parts[-1] for parts in side) for side in (reference, found)]
    by_name = {
        parts[-1]: own for parts, own in found.items() if counts[0][parts[-1]] == counts[1][parts[-1]] == 1
    }
    errors: list[Seconds | None] = []
    missing = []
    for parts, wanted in reference.items():
        if not (got := by_path.get("-".join(parts)) or by_name.get(parts[-1], {})):
            missing.append("/".join(parts))
        if not wanted.keys() <= got.keys():  # the speakers are named otherwise, or not at all
            wanted, got = ({"": _spoken([x for own in side.values() for x in own])} for side in (wanted, got))
        for speaker, labels in wanted.items():
            for label, partner in zip(labels, _partners(labels, got[speaker]), strict=True):
                errors += [partner.start - label.start, partner.end - label.end] if partner else [None, None]
    if 0 < len(missing) < len(reference):
        log.warning("%s lacks %d of the reference's recordings: %s", path, len(missing), some_of(missing))
    return errors


def _partners(wanted: list[Label], got: list[Label]) -> list[Label | None]:
    """As many labels pair in order, whatever their names. Otherwise the longest runs of equal names pair."""
    if len(wanted) == len(got):
        return list(got)
    partners: list[Label | None] = [None] * len(wanted)
    middles = [(label.start + label.end) / 2 for label in got]
    cuts = [
        (place, bisect_left(middles, wanted[place].start))
        for place in range(_MOST_MATCHED, len(wanted), _MOST_MATCHED)
    ]
    for (first, begin), (last, end) in pairwise([(0, 0), *cuts, (len(wanted), len(got))]):
        matcher = SequenceMatcher(
            None, list(map(_key, wanted[first:last])), list(map(_key, got[begin:end])), False
        )
        for own, other, size in matcher.get_matching_blocks():
            partners[first + own : first + own + size] = got[begin + other : begin + other + size]
    return partners


def _key(label: Label) -> str:
    """A name without its case, a word's punctuation or a phone's position in its word."""
    return folded(re.sub(r"(?<=.)_[BEIS]$", "", label.name)).strip('.,;!?"“”') or label.name


def _summary(errors: list[Seconds | None], reference: Path, found: Path) -> BoundaryScore:
    if not (known := [1000 * error for error in errors if error is not None]):
        raise InputError(
            f"{found}: has none of the labels in {reference}.\n"
            "Give both the same names for recordings, and the same tier."
        )
    sizes = list(map(abs, known))
    within = tuple(100 * sum(size <= limit + 1e-3 for size in sizes) / len(errors) for limit in TOLERANCES)
    middles = statistics.fmean(sizes), statistics.median(sizes), statistics.median(known)
    return BoundaryScore(len(errors), 100 - 100 * len(known) / len(errors), *middles, within)
