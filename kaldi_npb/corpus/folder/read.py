"""Reading a folder tree of recordings as a corpus."""

import os
import re
import unicodedata
from collections import Counter, defaultdict
from pathlib import Path

from kaldi_npb.corpus.folder.channels import with_channels
from kaldi_npb.corpus.folder.pairing import NO_TRANSCRIPT, Pair, has_audio, is_audio, pair_files
from kaldi_npb.corpus.folder.turns import Transcript, Turn, read_transcript
from kaldi_npb.corpus.lhotse.manifests import has_manifests
from kaldi_npb.corpus.streams import Location
from kaldi_npb.corpus.text.lines import collecting
from kaldi_npb.corpus.utterances import Corpus, FolderTree, Utterance
from kaldi_npb.errors import log, some_of

_MEDIA_FOLDER = re.compile(r"wavs?|audios?|sounds?|recordings?|clips|media|flac|mp3|videos?", re.IGNORECASE)
# "A" or "Speaker 1" is another person in each recording.
_ANONYMOUS = re.compile(r"[a-z]|(speaker|spkr?|sp?|tier|channel|ch)?[ _-]*(\d|0\d)|speaker[ _-]*[a-z]?", re.I)


def is_audio_folder(path: Path) -> bool:
    """Whether `path` is one recording, or a folder of them that no lhotse manifest describes."""
    if path.is_dir():
        return not has_manifests(path) and has_audio(path)
    return is_audio(path) and path.exists()


def read_audio_folder(path: Path, problems: list[str] | None = None) -> Corpus:
    """Given `problems`, faulty transcripts are listed there and left out, instead of raising."""
    root = path if path.is_dir() else path.parent
    pairs, unpaired = pair_files(path)
    if not any(pair.transcript for pair in pairs):  # audio to decode
        unpaired = {file: reason for file, reason in unpaired.items() if reason != NO_TRANSCRIPT}
    tree = FolderTree(unpaired={file.relative_to(root): reason for file, reason in unpaired.items()})
    utterances: list[Utterance] = []
    skipped: dict[str, str] = {}
    notes: dict[str, set[str]] = defaultdict(set)
    for pair, recording in zip(pairs, _recording_ids(pairs, root), strict=True):
        with collecting(problems):
            transcript = read_transcript(pair.transcript, pair.audio) if pair.transcript else Transcript([])
            notes["these tiers are read as speakers"] |= {turn.speaker for turn in transcript.turns} - {""}
            notes["these tiers are not read as speech"].update(transcript.unread_tiers)
            notes["these names before a colon are not read as words"].update(transcript.unread_names)
            tree.audio[recording] = pair.audio.relative_to(root)
            tree.transcripts.update([pair.transcript] if pair.transcript else [])
            own = []
            for utterance, tier in _utterances(pair, recording, transcript.turns or [Turn("")], root):
                if utterance.duration is not None and utterance.duration <= 0:
                    skipped[utterance.id] = "its interval has no length"
                else:
                    own.append(utterance)
                    tree.speaker_names[utterance.speaker] = tier
            utterances += with_channels(own)
    _report(path, tree, utterances, notes)
    return Corpus(path, utterances, skipped, tree=tree)


def _id(*parts: str) -> str:
    """A Kaldi key: composed UTF-8 without spaces, whatever bytes a file's name has."""
    text = os.fsencode("-".join(parts)).decode(errors="backslashreplace")
    return "_".join(unicodedata.normalize("NFC", text).split()) or "_"


def _recording_ids(pairs: list[Pair], root: Path) -> list[str]:
    """The files' names or, if two are the same, their paths."""
    names = [_id(pair.audio.stem) for pair in pairs]
    if len(set(names)) < len(names):
        names = [_id(*pair.audio.parent.relative_to(root).parts, pair.audio.stem) for pair in pairs]
    seen: Counter[str] = Counter()
    for place, name in enumerate(names):  # "a b" and "a_b" still give one id
        names[place] += "+" * seen[name]
        seen[name] += 1
    return names


def _utterances(pair: Pair, recording: str, turns: list[Turn], root: Path) -> list[tuple[Utterance, str]]:
    """Each turn's utterance, and its speaker's name as the transcript has it."""
    folders = [
        part for part in pair.audio.parent.relative_to(root).parts if not _MEDIA_FOLDER.fullmatch(part)
    ]
    audio, found = Location(os.path.abspath(pair.audio)), []
    is_alone = len({turn.speaker for turn in turns}) == 1
    for number, turn in enumerate(sorted(turns, key=lambda turn: (turn.start, turn.speaker)), 1):
        if not turn.speaker or (folders and is_alone and _ANONYMOUS.fullmatch(turn.speaker)):
            speaker = _id(*folders) if folders else recording
        else:
            speaker = (
                _id(recording, turn.speaker) if _ANONYMOUS.fullmatch(turn.speaker) else _id(turn.speaker)
            )
        where = f" at {turn.start:g} s" if turn.end is not None else ""
        utterance = Utterance(
            id=recording if len(turns) == 1 and not turn.start else f"{recording}@{number:04}",
            speaker=speaker,
            words=tuple(turn.text.split()) if pair.transcript else None,
            origin=f"{pair.transcript or pair.audio}{where}",
            recording=recording,
            offset=turn.start,
            duration=None if turn.end is None else round(turn.end - turn.start, 9),
            audio=audio,
        )
        found.append((utterance, speaker if speaker == _id(*folders) else turn.speaker or speaker))
    return found


def _report(path: Path, tree: FolderTree, utterances: list[Utterance], notes: dict[str, set[str]]) -> None:
    groups = defaultdict(list)
    for file, reason in tree.unpaired.items():
        groups[reason].append(str(file))
    if groups:
        lines = [f"  {reason} ({len(files)}): {some_of(files, 50)}" for reason, files in groups.items()]
        log.warning("%s", "\n".join([f"{path}: {len(tree.unpaired)} file(s) have no partner.", *lines]))
    if moved := sorted({each.recording for each in utterances if each.channel}):
        log.info("%s: each speaker is taken from their loudest channel in %s", path, some_of(moved))
    for note, names in notes.items():
        if names:
            log.info("%s: %s: %s", path, note, some_of(sorted(names)))
    if (alone := len({each.speaker for each in utterances if each.speaker == each.recording})) > 1:
        log.info(
            "%s: %d recordings lie in no speaker's subfolder, so each is its own speaker. "
            "Short recordings align better in a subfolder for each speaker.",
            path,
            alone,
        )
