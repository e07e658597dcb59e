"""A corpus as every command sees it, whatever files it came from."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kaldi_npb.arrays import Seconds
from kaldi_npb.corpus import limits
from kaldi_npb.corpus.streams import Location
from kaldi_npb.errors import InputError, log, some_of

Record = dict[str, Any]  # a lhotse cut, recording or supervision, as its manifest spells it


class Skipped(InputError):
    """One utterance cannot be used, though the others may. `reason` is short, and the same for like cases."""

    def __init__(self, place: str, reason: str) -> None:
        super().__init__(place, reason)
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.args[0]}: {self.reason}.\nCorrect the entry, or remove it."


@dataclass(frozen=True)
class CutSource:
    """A cut that lhotse itself must load: mixed, transformed, in memory, or in one of its own stores."""

    cut: Record = field(hash=False, repr=False)
    start: Seconds  # of the utterance, within the cut
    slack: Seconds = limits.MAX_OVERSHOOT  # of stored features that may be missing at the end


@dataclass(frozen=True)
class FeatureRows:
    """The rows of a stored matrix that a lhotse supervision covers."""

    location: Location  # of an archive's entry or of a .npy file
    first: int
    count: int
    slack: int  # rows that may be missing at the end


@dataclass(frozen=True)
class Utterance:
    id: str
    speaker: str
    words: tuple[str, ...] | None = None  # None without a transcript
    origin: str = ""  # where the transcript is, or else the audio: "data/train/text:41"
    gender: str | None = None  # "m" or "f"
    recording: str = ""
    offset: Seconds = 0.0  # the start, within the recording
    duration: Seconds | None = None  # None runs to the recording's end
    channel: int | None = None  # within the audio file; None if the data names none
    audio: Location | CutSource | None = None
    features: Location | FeatureRows | CutSource | None = None  # stored raw features
    recording_channel: int | None = None  # lhotse's, whose recordings may have a file for each channel


@dataclass(eq=False)
class FolderTree:
    """Where the recordings of a folder lie, so that results can go in a tree like it."""

    audio: dict[str, Path] = field(default_factory=dict)  # by recording id, relative to the folder
    transcripts: set[Path] = field(default_factory=set)  # the files that were read
    speaker_names: dict[str, str] = field(default_factory=dict)  # by speaker id, as their tiers spell them
    unpaired: dict[Path, str] = field(default_factory=dict)  # files without a partner, and what they lack


@dataclass(eq=False)
class Corpus:
    path: Path
    utterances: list[Utterance]  # sorted by id, as LC_ALL=C sorts
    skipped: dict[str, str] = field(default_factory=dict)  # id to reason; loading frames adds to it
    cmvn: dict[str, Location] = field(default_factory=dict)  # each speaker's stored statistics
    frame_shift: Seconds | None = None  # of the stored features, if the data says
    sample_rate: int | None = None  # at which the stored features were made, if the data says
    cuts: list[Record] = field(default_factory=list, repr=False)  # if it came from lhotse
    absent: list[Utterance] = field(default_factory=list)  # in utt2spk, but skipped on reading
    tree: FolderTree | None = None  # if it came from a folder of recordings
    recording_lengths: dict[str, Seconds] = field(default_factory=dict)  # loading audio adds to it
    notes: Counter[str] | None = None  # if given, what was done to the audio is counted here, and not logged

    def __post_init__(self) -> None:
        # The order of code points is that of UTF-8 bytes.
        self.utterances = sorted(self.utterances, key=lambda utterance: utterance.id)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A corpus that release 0.1.0 pickled lacks the newer fields."""
        vars(self).update(vars(Corpus(state["path"], [])) | state)

    @property
    def total(self) -> int:
        """How many utterances the data names, whether skipped or not."""
        return len(self.skipped.keys() | {utterance.id for utterance in self.utterances})

    def drop_untranscribed(self) -> None:
        """Leaves out a folder's audio without a transcript, which reading has listed, unless all is such."""
        if self.tree and any(utterance.words is not None for utterance in self.utterances):
            self.utterances = [utterance for utterance in self.utterances if utterance.words is not None]

    def by_speaker(self) -> dict[str, list[Utterance]]:
        """Speakers in the order of their first utterances."""
        groups = defaultdict(list)
        for utterance in self.utterances:
            groups[utterance.speaker].append(utterance)
        return dict(groups)


def report_skipped(skipped: dict[str, str], total: int, path: Path) -> None:
    """Counts and lists the skipped utterances by reason, and refuses to go on if they are most of `total`."""
    if not skipped:
        return
    groups = defaultdict(list)
    for name, reason in sorted(skipped.items()):
        groups[reason].append(name)
    lines = [f"  {reason} ({len(names)}): {some_of(names, 50)}" for reason, names in groups.items()]
    if len(lines) > 50:
        lines[50:] = [f"  and {len(lines) - 50} more reasons"]
    summary = "\n".join([f"{path}: skipped {len(skipped)} of {total} utterances.", *lines])
    if 2 * len(skipped) > total:
        raise InputError(f"{summary}\nThat is most of them. Correct these entries, or remove them.")
    log.warning("%s", summary)
