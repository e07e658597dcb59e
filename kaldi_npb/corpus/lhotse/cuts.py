"""From lhotse cuts to utterances: one for each supervision, or for a cut that has none."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from kaldi_npb.arrays import Seconds
from kaldi_npb.corpus import limits
from kaldi_npb.corpus.kaldi.data_dir import GENDERS, Table, checked_frame_shift, checked_sample_rate
from kaldi_npb.corpus.lhotse.manifests import Placed, id_of, well_formed, words_of
from kaldi_npb.corpus.streams import Location, Locator
from kaldi_npb.corpus.text.lines import collecting, parse_seconds, read_table
from kaldi_npb.corpus.utterances import Corpus, CutSource, FeatureRows, Record, Utterance
from kaldi_npb.errors import InputError, log

# lhotse's stores that hold only numbers. Of the others, memory_raw unpickles and lilcom_url downloads.
_FILE_STORES = (
    "numpy_files",
    "lilcom_files",
    "lilcom_chunky",
    "numpy_hdf5",
    "lilcom_hdf5",
    "chunked_lilcom_hdf5",
)
_MEMORY_STORES = ("memory_lilcom", "memory_npy")
_EDGE_FRAMES = 4  # that windows and rounding can take from a supervision
# Kaldi's frames end a little before their audio does. A cut must end with them, so this keeps the rest.
AUDIO_DURATION = "audio_duration"


class Track(NamedTuple):
    cut: Record  # neither mixed nor padding
    start: Seconds  # within the outermost cut
    scaled: bool


def tracks_of(cut: Record, start: Seconds = 0.0, scaled: bool = False) -> Iterator[Track]:
    """The plain cuts inside a cut, which is itself one unless it is mixed or padding."""
    if cut["type"] == "MixedCut":
        for track in cut["tracks"]:
            inner = track["cut"]
            inner.setdefault("type", track.get("type"))
            changed = scaled or bool(cut.get("transforms")) or track.get("snr") is not None
            if not track.get("mute"):
                yield from tracks_of(inner, start + track.get("offset", 0.0), changed)
    elif cut["type"] in ("MonoCut", "MultiCut", "Cut"):
        yield Track(cut, start, scaled)
    elif cut["type"] != "PaddingCut":
        raise ValueError(f"{cut['type']!r} is not a kind of cut")


def supervisions_of(cut: Record) -> Iterator[tuple[Record, Seconds]]:
    """Each supervision and its start in the recording, which is where lhotse's alignments count from."""
    for track in tracks_of(cut):
        for supervision in track.cut.get("supervisions") or []:
            yield supervision, track.cut["start"] + _unpadded(cut, track, supervision)["start"]


def _unpadded(cut: Record, track: Track, supervision: Record) -> Record:
    """`fill_supervision` stretches a supervision over padding, which the recording does not hold."""
    if cut["type"] != "MixedCut" or len(list(tracks_of(cut))) > 1:
        return supervision
    if abs(track.start + supervision["start"]) + abs(supervision["duration"] - _duration(cut)) > 1e-3:
        return supervision
    return supervision | {"start": 0.0, "duration": track.cut["duration"]}


def _duration(cut: Record) -> Seconds:
    ends = [track.get("offset", 0.0) + _duration(track["cut"]) for track in cut.get("tracks", [])]
    return max(ends) if ends else cut["duration"]


def _channels(owner: Record) -> list[int]:
    channels = owner.get("channel", [])
    return channels if isinstance(channels, list) else [channels]


def _channel(cut: Record, supervision: Record) -> int:
    """lhotse loads the cut's channels, whatever the supervision names."""
    named, own = _channels(supervision), _channels(cut)
    return [*(each for each in named if each in own), *own, *named, 0][0]


def corpus_of_cuts(
    path: Path, cuts: list[Placed], allow_commands: bool, problems: list[str] | None = None
) -> Corpus:
    """Given `problems`, faulty cuts are listed there and left out, instead of raising."""
    reader = _CutReader(Locator(path if path.is_dir() else path.parent, allow_commands))
    found: dict[str, Utterance] = {}
    owners: dict[str, tuple[object, bool]] = {}  # each one's cut, and whether it lies inside that
    for place, cut in cuts:
        with collecting(problems), well_formed(place):
            for utterance, inside in reader.utterances(cut, place):
                earlier = found.setdefault(utterance.id, utterance)
                owner, was_inside = owners.setdefault(utterance.id, (cut.get("id"), inside))
                # Windows and trimmed cuts repeat each supervision that they overlap.
                overlap = owner != cut.get("id") and earlier.audio == utterance.audio
                repeated = _span(earlier) == _span(utterance) and (overlap or not (inside and was_inside))
                if earlier is not utterance and not repeated:
                    raise InputError(
                        f'{place}: "{utterance.id}" is already at {earlier.origin}.\n'
                        "Remove one of the two supervisions, or give it another id."
                    )
                if inside and not was_inside:  # only this cut is sure to have all its features
                    found[utterance.id], owners[utterance.id] = utterance, (cut.get("id"), inside)
    utterances, skipped = [], {}
    stored = all(utterance.features for utterance in found.values() if utterance.audio)
    if reader.settings and not stored:
        log.info("%s: only some cuts have stored features, so all are computed from the audio.", path)
    for utterance in found.values():
        if not (utterance.features if stored else utterance.audio):
            skipped[utterance.id] = "no recording or features in the manifest"
        elif utterance.offset < 0 or not utterance.duration or utterance.duration < 0:
            skipped[utterance.id] = "its supervision is empty, or starts before its recording"
        else:
            utterances.append(utterance if stored else replace(utterance, features=None))
    if not reader.has_speakers:
        log.info("%s names no speakers, so each utterance is its own speaker.", path)
    shifts = {shift for shift, _ in reader.settings if stored}
    rates = {rate for _, rate in reader.settings if stored}
    if len(shifts) > 1 or len(rates) > 1:
        raise InputError(
            f"{path}: its features mix frame shifts {sorted(shifts)} or sample rates {sorted(rates)}.\n"
            "Compute them again with one setting, or drop them from the cuts."
        )
    shift, rate = next(iter(shifts), None), next(iter(rates), None)
    return Corpus(path, utterances, skipped, {}, shift, rate, [cut for _, cut in cuts])


def _span(utterance: Utterance) -> tuple[object, ...]:
    return utterance.recording, round(utterance.offset, 4), utterance.duration, utterance.words


def _narrowed(cut: Record, start: Seconds, duration: Seconds) -> CutSource:
    """Spares lhotse loading a long cut whole for each of its supervisions."""
    return CutSource(
        cut | {"start": round(cut["start"] + start, 9), "duration": duration, "supervisions": []}, 0.0
    )


class _CutReader:
    def __init__(self, locator: Locator) -> None:
        self.locator = locator
        self.settings: set[tuple[Seconds, int]] = set()  # frame shifts and sample rates of stored features
        self.has_speakers = False
        self._indexes: dict[str, Table] = {}

    def utterances(self, cut: Record, place: str) -> Iterator[tuple[Utterance, bool]]:
        """Each with whether it lies inside its cut."""
        tracks = list(tracks_of(cut))
        files = self._check_sources(cut, place)
        supervised = [(track, entry) for track in tracks for entry in track.cut.get("supervisions") or []]
        for timed in [track.cut for track in tracks] + [entry for _, entry in supervised]:
            timed |= {key: parse_seconds(timed[key], place) for key in ("start", "duration")}
        if tracks and not supervised:
            first = tracks[0]
            end = max(track.start + track.cut["duration"] for track in tracks)
            supervised = [(first, {"id": cut["id"], "start": 0, "duration": end - first.start})]
        for track, stated in supervised:
            supervision = _unpadded(cut, track, stated)
            utterance = self._plain(track.cut, supervision, place)
            start = track.start + supervision["start"]
            end = start + supervision["duration"]
            heard = [t for t in tracks if t.start < end - 1e-6 and start + 1e-6 < t.start + t.cut["duration"]]
            if track.scaled or any(other is not track for other in heard):
                mix, channels = CutSource(cut, start), _channels(track.cut)
                utterance = replace(
                    utterance,
                    channel=channels.index(_channel(track.cut, supervision)) if channels else 0,
                    audio=mix if all(other.cut.get("recording") for other in tracks) else None,
                    features=mix if all(other.cut.get("features") for other in tracks) else None,
                )
            for file in files if isinstance(utterance.audio, CutSource) else ():
                # lhotse pastes file names into shell commands for ffmpeg and sph2pipe.
                if re.search(r"[;&|$`<>()'\n]", file):
                    self.locator.command(file, place)
            yield utterance, track.start - 1e-3 <= start and end <= track.start + track.cut["duration"] + 1e-3

    def _plain(self, cut: Record, supervision: Record, place: str) -> Utterance:
        name = id_of(supervision["id"])
        start, duration = supervision["start"], supervision["duration"]
        offset = round(cut["start"] + start, 9)
        channel, several = _channel(cut, supervision), len(_channels(supervision) or _channels(cut)) > 1
        recording, features = cut.get("recording"), cut.get("features")
        audio, index = self._audio(cut, channel, start, duration, place) if recording else (None, None)
        speaker, text = supervision.get("speaker"), supervision.get("text")
        self.has_speakers |= speaker not in (None, "")
        whole = (supervision.get("custom") or {}).get(AUDIO_DURATION, duration)
        return Utterance(
            id=name,
            speaker=name if speaker in (None, "") else id_of(speaker),
            words=None if text is None else words_of(text),
            origin=place,
            gender=GENDERS.get(str(supervision.get("gender")).lower()),
            recording=id_of(recording["id"] if recording else supervision.get("recording_id") or cut["id"]),
            offset=offset,
            duration=whole if 0 <= whole - duration <= 0.1 else duration,
            channel=None if several and not index else index,
            audio=audio,
            features=self._features(cut, start, duration, place) if features else None,
            recording_channel=channel,
        )

    def _audio(
        self, cut: Record, channel: int, start: Seconds, duration: Seconds, place: str
    ) -> tuple[Location | CutSource, int]:
        """The audio, and the channel's place within it."""
        recording = cut["recording"]
        source = next((source for source in recording["sources"] if channel in source["channels"]), None)
        if source is None:
            raise InputError(f"{place}: the recording has no channel {channel}.\nName one that it has.")
        if recording.get("transforms") or source["type"] == "memory" or source.get("video"):
            channels = cut.get("channel")
            within = min(duration, recording["duration"] - cut["start"] - start)
            return _narrowed(cut, start, within), channels.index(channel) if isinstance(channels, list) else 0
        return Location(source["source"], source["type"] == "command"), source["channels"].index(channel)

    def _features(
        self, cut: Record, start: Seconds, duration: Seconds, place: str
    ) -> FeatureRows | CutSource:
        features = cut["features"]
        shift = checked_frame_shift(features["frame_shift"], place)
        self.settings.add((shift, checked_sample_rate(int(features["sampling_rate"]), place)))
        # Features may end early only where the recording does.
        goes_on = cut["start"] + start + duration <= (cut.get("recording") or {}).get("duration", 0)
        slack = _EDGE_FRAMES * shift if goes_on else limits.MAX_OVERSHOOT
        path, key = features.get("storage_path"), features["storage_key"]
        if features["storage_type"] == "numpy_files" and not path.endswith(".tar"):
            location = Location(self.locator.path(os.path.join(path, key.lstrip("/"))))
        elif features["storage_type"] == "kaldiio" and path.endswith(".scp"):
            if path not in self._indexes:
                self._indexes[path] = read_table(Path(path))
            if key not in self._indexes[path]:
                raise InputError(f'{place}: "{key}" is not in {path}.\nCompute the features again.')
            line, entry = self._indexes[path][key]
            location = self.locator.locate(entry, f"{path}:{line}")
        elif features["storage_type"] == "kaldiio":
            location = self.locator.locate(path, place)
        elif 0 <= start <= cut["duration"] - duration:
            return _narrowed(cut, start, duration)
        else:
            return CutSource(cut, start, slack)
        first = frames_in(cut["start"] + start - features["start"], shift)
        return FeatureRows(location, first, frames_in(duration, shift), frames_in(slack, shift))

    def _check_sources(self, cut: Record, place: str) -> list[str]:
        """Refuses all that would unpickle, download or run unasked. Returns the audio paths, now absolute."""
        files = []
        for track in [*cut.get("tracks", []), *filter(None, [cut.get("snr_reference")])]:
            files += self._check_sources(track["cut"], place)
        for owner in (cut, cut.get("recording") or {}):
            for transform in owner.get("transforms") or []:  # reverberation brings a recording of its own
                if response := transform.get("kwargs", {}).get("rir"):
                    files += self._check_sources(
                        response if "type" in response else {"recording": response}, place
                    )
        for source in (cut.get("recording") or {}).get("sources", []):
            if source["type"] == "file":
                source["source"] = self.locator.path(source["source"])
                files.append(source["source"])
            elif source["type"] == "command":
                self.locator.command(source["source"], place)
            elif source["type"] != "memory":
                raise InputError(
                    f'{place}: audio of type "{source["type"]}" is not read.\n'
                    "Save it to local files first, with CutSet.save_audios."
                )
        if features := cut.get("features"):
            store = features["storage_type"]
            if store == "kaldiio":
                features["storage_path"] = str(self.locator.locate(features["storage_path"], place))
            elif store in _FILE_STORES:
                features["storage_path"] = self.locator.path(features["storage_path"])
            elif store not in _MEMORY_STORES:
                risk = "are Python pickles, which could run code, and " if store == "memory_raw" else ""
                raise InputError(
                    f'{place}: features stored as "{store}" {risk}are not read.\n'
                    "Store them in local files, with CutSet.copy_feats, or drop them from the cuts."
                )
        return files


def frames_in(duration: Seconds, frame_shift: Seconds) -> int:
    """Rounds half up, as lhotse does."""
    return int((round(duration / frame_shift, 6) + 0.5) // 1)
