"""Time-aligned labels for a corpus, from CTM, TextGrids, TIMIT files or lhotse alignments."""

import bisect
import math
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path, PurePath

from kaldi_npb.arrays import Seconds
from kaldi_npb.corpus.audio.samples import audio_info
from kaldi_npb.corpus.kaldi.data_dir import optional_table
from kaldi_npb.corpus.labels.files import Label, checked_label, file_stem, read_ctm, read_textgrid, read_timit
from kaldi_npb.corpus.lhotse.cuts import supervisions_of
from kaldi_npb.corpus.lhotse.manifests import (
    id_of,
    is_manifest,
    kind_of,
    only_set,
    read_records,
    well_formed,
    words_of,
)
from kaldi_npb.corpus.streams import Location
from kaldi_npb.corpus.text.lines import parse_seconds, read_text
from kaldi_npb.corpus.utterances import Corpus, Utterance
from kaldi_npb.errors import InputError, log, some_of

__all__ = ["Label", "Labels", "read_labels"]

Labels = dict[str, list[Label]]  # by utterance id
_TIMIT_RATE = 16000
_STRAY = 0.1  # seconds that a supervision's labels may reach outside it
_TIERS = ("phone", "word", "state")


def read_labels(path: Path, corpus: Corpus, tier: str = "phone") -> Labels:
    """Each utterance's labels in time order, timed from its start. Utterances that have none are absent.

    `path` is a file or a folder. `tier` is "phone", "word", or the name of a tier.
    """
    labels = {name: found for name, found in _read(path, corpus, tier) if found}
    if not labels:
        raise InputError(
            f"{path}: has no {tier} labels for any utterance of {corpus.path}.\n"
            f"Labels must go by the id of an utterance or recording, such as {corpus.utterances[0].id}, "
            "or by the name of its audio file."
        )
    return labels


def _read(path: Path, corpus: Corpus, tier: str) -> Iterator[tuple[str, list[Label]]]:
    files = files_in(path) if path.is_dir() else [path]
    suffixes = {file: PurePath(file.name.lower().removesuffix(".gz")).suffix for file in files}
    if grids := [file for file in files if suffixes[file] == ".textgrid"]:
        return _from_textgrids(grids, corpus, tier)
    wanted = (".wrd" if tier == "word" else ".phn",) if path.is_dir() else (".wrd", ".phn")
    if timit := [file for file in files if suffixes[file] in wanted]:
        return _from_timit(timit, corpus)
    if not path.is_dir():
        start = read_text(path).lstrip()[:40]
        if "ooTextFile" in start:
            return _from_textgrids([path], corpus, tier)
        return _from_lhotse(path, corpus, tier) if start.startswith(("{", "[")) else _from_ctm(path, corpus)
    if ctms := {file.name: file for file in files if suffixes[file] == ".ctm" and file.parent == path}:
        return _from_ctm(ctms[_choose_tier(list(ctms), tier, str(path))], corpus)
    if any(map(is_manifest, files)):
        return _from_lhotse(only_set(path), corpus, tier)
    raise InputError(
        f"{path}: holds no labels.\nGive CTM, TextGrids, TIMIT {wanted[0]} files or lhotse cuts."
    )


def files_in(folder: Path) -> list[Path]:
    paths = (Path(parent, name) for parent, _, names in os.walk(folder) for name in names)
    return sorted(path for path in paths if not path.name.startswith("."))


def _choose_tier(names: list[str], tier: str, place: str, speaker: str = "") -> str:
    others = [other for other in _TIERS if other != tier]
    for fitting in (
        [name for name in names if name.casefold() in (tier.casefold(), f"{tier}s", f"{tier}s.ctm")],
        [name for name in names if name == f"{speaker} - {tier}s"],  # as the Montreal Forced Aligner writes
        [name for name in names if tier in name.casefold()],
        [name for name in names if len(names) == 1 and not any(other in name.casefold() for other in others)],
    ):
        if len(fitting) == 1:
            return fitting[0]
    raise InputError(
        f"{place}: cannot tell which holds the {tier} labels among: {some_of(names) or 'nothing'}.\n"
        f'Name it "{tier}s".'
    )


class _Timeline:
    """The labels of an utterance or of a whole recording."""

    def __init__(self, labels: Iterable[Label]) -> None:
        self._labels = sorted((label for label in labels if label.end > label.start), key=_middle)

    def within(self, start: Seconds, duration: Seconds | None) -> list[Label]:
        """Those that lie mostly inside a span, trimmed to it and timed from its start."""
        length = math.inf if duration is None else duration
        first, last = (
            bisect.bisect_left(self._labels, time, key=_middle) for time in (start, start + length)
        )
        return [
            Label(name, round(max(begin - start, 0.0), 7), round(min(end - start, length), 7))
            for name, begin, end in self._labels[first:last]
        ]

    def of(self, utterance: Utterance, is_recording: bool) -> list[Label]:
        return self.within(utterance.offset, utterance.duration) if is_recording else self.within(0.0, None)


def _middle(label: Label) -> Seconds:
    return (label.start + label.end) / 2


def _from_ctm(path: Path, corpus: Corpus) -> Iterator[tuple[str, list[Label]]]:
    timelines = {
        key: {name: _Timeline(channels[name]) for name in sorted(channels)}
        for key, channels in read_ctm(path).items()
    }
    sides = optional_table(corpus.path / "reco2file_and_channel") if corpus.path.is_dir() else {}
    for utterance in corpus.utterances:
        is_recording = utterance.id not in timelines
        file, side, *_ = *sides.get(utterance.recording, (0, ""))[1].split(), "", ""
        if is_recording and side in timelines.get(file, ()):
            yield utterance.id, timelines[file][side].of(utterance, True)
        elif channels := timelines.get(utterance.recording if is_recording else utterance.id):
            # Channels go by 0 and 1, 1 and 2, or A and B, so only their order is certain.
            place = min(utterance.recording_channel or utterance.channel or 0, len(channels) - 1)
            yield utterance.id, list(channels.values())[place].of(utterance, is_recording)


def _from_textgrids(files: list[Path], corpus: Corpus, tier: str) -> Iterator[tuple[str, list[Label]]]:
    for file, matches in _match_files(files, corpus).items():
        timelines = {name: _Timeline(labels) for name, labels in read_textgrid(file).items()}
        for utterance, is_recording in matches:
            name = _choose_tier(list(timelines), tier, str(file), utterance.speaker)
            yield utterance.id, timelines[name].of(utterance, is_recording)


def _from_timit(files: list[Path], corpus: Corpus) -> Iterator[tuple[str, list[Label]]]:
    for file, matches in _match_files(files, corpus).items():
        rate, first = corpus.sample_rate or _TIMIT_RATE, matches[0][0]
        with suppress(InputError):  # features may have outlived their audio
            if (first.audio and not first.features) or (
                isinstance(first.audio, Location) and not first.audio.is_command
            ):
                rate = audio_info(first).rate
        timeline = _Timeline(read_timit(file, rate))
        for utterance, is_recording in matches:
            yield utterance.id, timeline.of(utterance, is_recording)


def _from_lhotse(path: Path, corpus: Corpus, tier: str) -> Iterator[tuple[str, list[Label]]]:
    records = read_records(path)
    are_cuts, wanted = kind_of(records) == "cuts", {utterance.id for utterance in corpus.utterances}
    strays = set()
    for place, record in records:
        with well_formed(place):
            for supervision, start in supervisions_of(record) if are_cuts else [(record, record["start"])]:
                name, tiers = id_of(supervision["id"]), supervision.get("alignment")
                if name in wanted and tiers:
                    items = tiers[_choose_tier(list(tiers), tier, place)]
                    labels = [label for item in items if (label := _lhotse_label(item, place)).name]
                    first, length = (parse_seconds(time, place) for time in (start, supervision["duration"]))
                    if any(
                        each.start < first - _STRAY or each.end > first + length + _STRAY for each in labels
                    ):
                        strays.add(name)
                    else:
                        yield name, _Timeline(labels).within(first, length)
    if strays:
        log.warning(
            f"{path}: the labels of {len(strays)} supervision(s) reach outside them, and are left out: "
            f"{some_of(sorted(strays))}\nTime them from the recording's start. lhotse does not move "
            "them when it saves a cut's audio or stores a padded cut's features, so give the earlier cuts."
        )


def _lhotse_label(item: list | dict, place: str) -> Label:
    symbol, *times = (
        [item[key] for key in ("symbol", "start", "duration")] if isinstance(item, dict) else item[:3]
    )
    start, duration = (parse_seconds(time, place) for time in times)
    return checked_label(" ".join(words_of(symbol)), start, start + duration, place)


def _match_files(files: list[Path], corpus: Corpus) -> dict[Path, list[tuple[Utterance, bool]]]:
    """The utterances that each file labels, and whether it spans their whole recording."""
    named: dict[str, set[Path]] = defaultdict(set)
    for file in files:
        bare = PurePath(unicodedata.normalize("NFC", os.path.abspath(file)).removesuffix(".gz"))
        for key in (f"={bare.stem}", *_path_keys(bare)):
            named[key].add(file)

    # Each claim is a key, and whether it names the recording. A loose key serves only if it fits one owner:
    # TIMIT has an SA1 for every speaker.
    claims, owners = {}, defaultdict(set)
    for utterance in corpus.utterances:
        own = [(f"={file_stem(utterance.id)}", False), (f"={utterance.id}", False)]
        own += [(f"={file_stem(utterance.recording)}", True), (_loose(utterance.id), False)]
        own += [(key, True) for key in (_loose(utterance.recording), *_audio_keys(utterance))]
        claims[utterance.id] = own
        for key, is_recording in own:
            owners[key, is_recording].add(utterance.recording if is_recording else utterance.id)

    matches = defaultdict(list)
    for utterance in corpus.utterances:
        for key, is_recording in claims[utterance.id]:
            if len(named.get(key, ())) == len(owners[key, is_recording]) == 1:
                matches[min(named[key])].append((utterance, is_recording))
                break
    return matches


def _audio_keys(utterance: Utterance) -> list[str]:
    if not isinstance(utterance.audio, Location):
        return []
    names = [utterance.audio.name]
    if utterance.audio.is_command:
        names = re.findall(r"(?i)(?<![^\s'\"])[^\s'\"]+\.(?:wav|sph|flac)\b", utterance.audio.name)[:1]
    return [key for name in names for key in _path_keys(PurePath(name))]


def _path_keys(path: PurePath) -> list[str]:
    """For TRAIN/DR1/FCJF0/SA1.PHN: train-dr1-fcjf0-sa1, dr1-fcjf0-sa1, fcjf0-sa1 and sa1."""
    parts = [*path.parent.parts, path.stem]
    return [_loose("-".join(parts[-count:])) for count in (4, 3, 2, 1)]


def _loose(name: str) -> str:
    return re.sub("[_/]", "-", name.casefold())
