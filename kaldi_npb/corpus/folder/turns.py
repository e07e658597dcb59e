"""Who says what, and when, in one transcript: plain text, a TextGrid or an ELAN file."""

import re
import unicodedata
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from kaldi_npb.arrays import Seconds
from kaldi_npb.corpus.labels.elan import read_elan
from kaldi_npb.corpus.labels.files import Label, checked_label, read_textgrid
from kaldi_npb.corpus.text.lines import parse_seconds, read_text
from kaldi_npb.errors import InputError

# Words in a tier's name that say what it holds. What remains of the name is the speaker's.
_SPEECH = r"utterances?|utt|sentences?|phrases?|ipus?|transcripts?|transcriptions?|te?xt|tx|ortho?|ort"
_SPEECH += r"|orthography|orthographic|speech|default"
_WORDS = r"words?|wrd"
_OTHER = (
    r"phones?|phonemes?|phon|phn|mau|kan|states?|syll|syllables?|tones?|notes?|comments?|translations?|ft"
)
_OTHER += r"|gloss|glosses|gls|pos|morphs?|morphemes?|gestures?|noises?|events?|confidences?|review|ref"
_OTHER += r"|vowels?|consonants?|stress|pitch|intonation|tobi|lemmas?|segnum"
_PAUSES = {"sil", "sp", "<sil>", "<p:>", "<eps>", "#", "_"}
_TIMED_LINE = re.compile(r"(\d+[.,]\d+)\s+(\d+[.,]\d\d+)(?:\s+(.*))?")
_WORD_GAP: Seconds = 1.0  # a pause that parts the words of a word tier into turns


class Turn(NamedTuple):
    text: str
    speaker: str = ""  # empty if the file names none
    start: Seconds = 0.0
    end: Seconds | None = None  # None for the whole recording


class Transcript(NamedTuple):
    turns: list[Turn]
    unread_tiers: tuple[str, ...] = ()
    unread_names: tuple[str, ...] = ()  # of speakers, at the heads of lines


def read_transcript(path: Path, audio: Path) -> Transcript:
    if path.suffix.lower() == ".eaf":
        return _from_tiers(read_elan(path, audio.name))
    if path.suffix.lower() != ".textgrid" and "ooTextFile" not in (text := read_text(path))[:40]:
        lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
        if labels := _timed_labels(lines, path):
            return _from_tiers([("words" if _are_words(labels) else "", "", labels)])
        return _from_plain_text([line for _, line in lines])
    return _from_tiers([(name, "", labels) for name, labels in read_textgrid(path).items()])


def _timed_labels(lines: list[tuple[int, str]], path: Path) -> list[Label]:
    """The labels of a file in which each line is two times in seconds and a text, as Audacity exports it."""
    lines = [(number, line) for number, line in lines if not line.startswith("\\")]  # a label's frequencies
    matches = {number: _TIMED_LINE.fullmatch(line) for number, line in lines}
    if 2 * sum(map(bool, matches.values())) < len(matches):
        return []
    labels = []
    for number, match in matches.items():
        if not match:
            raise InputError(
                f"{path}:{number}: lacks the times that other lines have.\nWrite: START END TEXT"
            )
        start, end = (parse_seconds(time, f"{path}:{number}") for time in match.groups()[:2])
        labels.append(checked_label(match[3] or "", start, end, f"{path}:{number}"))
    return labels


def _are_words(labels: list[Label]) -> bool:
    return all(len(label.name.split()) <= 1 for label in labels)


def _from_plain_text(lines: list[str]) -> Transcript:
    """One turn, without the times that HTK and TIMIT put before the text, or the names that head lines."""
    timed = [re.fullmatch(r"(\d+)\s+(\d{4,})\s+(.+)", line) for line in lines]
    if timed and all(timed) and (len(timed) > 1 or lines[0].startswith("0")):
        return Transcript([Turn(" ".join(each[3] for each in timed if each and each[3] not in _PAUSES))])
    heads = [re.match(r"([^\W\d_][\w.]*(?: [\w.]+)?):\s", line) for line in lines]
    names = [head[1] for head in heads if head and head[1][0].isupper()]
    if 2 * len(names) > len(lines) and (len(set(names)) < len(names) or len(names) == len(lines) > 1):
        lines = [line[head.end() :] if head else line for line, head in zip(lines, heads, strict=True)]
        return Transcript([Turn(" ".join(lines))], unread_names=tuple(head[1] for head in heads if head))
    return Transcript([Turn(" ".join(lines))])


def _from_tiers(tiers: list[tuple[str, str, list[Label]]]) -> Transcript:
    """Takes each speaker's tier of utterances, or else of words. A tier is a name, a speaker and labels."""
    by_speaker: dict[str, list[tuple[int, str, list[Label]]]] = defaultdict(list)
    unread = []
    for name, participant, labels in tiers:
        if not (labels := [label for label in labels if label.name and label.name not in _PAUSES]):
            continue
        if _role(_OTHER).search(name):
            unread.append(name)
        else:
            speaker = participant or _role(f"{_SPEECH}|{_WORDS}").sub("", name).replace("()", "").strip(
                " -_@.:"
            )
            rank = 2 if _role(_WORDS).search(name) else 0 if _role(_SPEECH).search(name) else 1
            by_speaker[speaker].append((rank, name, labels))
    turns = []
    for speaker, own in by_speaker.items():
        (rank, _, labels), *others = sorted(own, key=lambda tier: tier[0])
        unread += [name for _, name, _ in others]
        if rank == 2 and _are_words(labels):
            labels = _joined_words(labels)
        turns += [
            Turn(unicodedata.normalize("NFC", text), speaker, max(start, 0.0), end)
            for text, start, end in labels
        ]
    return Transcript(turns, tuple(unread))


def _role(names: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])(?:{names})(?![^\W\d_])", re.IGNORECASE)


def _joined_words(words: list[Label]) -> list[Label]:
    """Runs of words with a margin, so that aligning them again is free to move their boundaries."""
    runs: list[list[Label]] = []
    for word in sorted(words, key=lambda word: word.start):
        if not runs or word.start - runs[-1][-1].end >= _WORD_GAP:
            runs.append([])
        runs[-1].append(word)
    margin = _WORD_GAP / 4
    return [
        Label(" ".join(word.name for word in run), run[0].start - margin, run[-1].end + margin)
        for run in runs
    ]
