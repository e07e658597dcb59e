"""Reading a Kaldi data directory."""

import re
import sys
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

from kaldi_npb.arrays import Seconds
from kaldi_npb.corpus import limits
from kaldi_npb.corpus.streams import Locator
from kaldi_npb.corpus.text.lines import collecting, parse_seconds, read_lines, read_table, read_text
from kaldi_npb.corpus.utterances import Corpus, Utterance
from kaldi_npb.errors import InputError, log, some_of

Value = TypeVar("Value")
Table = dict[str, tuple[int, str]]
GENDERS = {"m": "m", "male": "m", "f": "f", "female": "f"}
KALDI_SAMPLE_RATE = 16000  # its programs' default


class Segment(NamedTuple):
    recording: str
    start: Seconds = 0.0
    duration: Seconds | None = None
    channel: int | None = None


def is_data_dir(folder: Path) -> bool:
    return any((folder / name).exists() for name in ("feats.scp", "wav.scp"))


def read_data_dir(folder: Path, allow_commands: bool = True, problems: list[str] | None = None) -> Corpus:
    """Given `problems`, faulty lines and files are listed there and left out, instead of raising."""
    stored = (folder / "feats.scp").exists()
    listing = next(name for name in ("feats.scp", "segments", "wav.scp") if (folder / name).exists())
    names = ["text", "feats.scp", "segments", "wav.scp", "utt2spk", "spk2gender"] + stored * ["cmvn.scp"]
    tables = {name: optional_table(folder / name, problems) for name in names}
    if stored and not allow_commands:  # the features make these commands needless, so they do no harm
        tables["wav.scp"] = {key: row for key, row in tables["wav.scp"].items() if not row[1].endswith("|")}

    def parsed(name: str, parse: Callable[[str, str], Value]) -> dict[str, Value]:
        values, path = {}, folder / name
        for key, (line, rest) in tables[name].items():
            with collecting(problems):
                if rest or not name.endswith(".scp"):
                    values[key] = parse(rest, f"{path}:{line}")
        return values

    locate = Locator(folder, allow_commands).locate
    features, audio = parsed("feats.scp", locate), parsed("wav.scp", locate)
    segments = parsed("segments", _parse_segment)
    speakers = _all_speakers(folder, parsed("utt2spk", _parse_speaker), list(tables[listing]), problems)

    utterances, skipped = [], {}
    for key in sorted({*tables[listing], *tables["text"], *speakers}):
        segment = segments.get(key, Segment(key))
        if key not in tables[listing]:
            skipped[key] = f"not in {listing}"
        elif stored and key not in features:
            skipped[key] = "no features in feats.scp"
        elif not stored and segment.recording not in audio:
            skipped[key] = "no audio in wav.scp"
        elif not stored and segment.duration is not None and segment.duration <= 0:
            skipped[key] = "its segment does not end after its start"
        else:
            source = "text" if key in tables["text"] else listing
            line, rest = tables[source][key]
            utterances.append(
                Utterance(
                    id=key,
                    speaker=speakers[key],
                    words=tuple(map(sys.intern, rest.split())) if source == "text" else None,
                    origin=f"{folder / source}:{line}",
                    gender=GENDERS.get(tables["spk2gender"].get(speakers[key], (0, ""))[1].lower()),
                    recording=segment.recording,
                    offset=segment.start,
                    duration=segment.duration,
                    channel=segment.channel,
                    audio=audio.get(segment.recording),
                    features=features.get(key),
                )
            )
    corpus = Corpus(folder, utterances, skipped)
    corpus.absent = [Utterance(key, speakers[key]) for key in skipped if key in tables["utt2spk"]]
    _warn_of_decomposed_ids(folder / "utt2spk")
    if stored:  # statistics and settings that outlived their features describe nothing
        corpus.cmvn = parsed("cmvn.scp", locate)
        with collecting(problems):
            shift, rate = _stated_frame_shift(folder), _stated_sample_rate(folder)
            # make_mfcc.sh states the shift that was asked for, but frames lie whole samples apart.
            corpus.frame_shift = int(shift * rate + 0.01) / rate if shift and rate else shift
            corpus.sample_rate = rate
    return corpus


def optional_table(path: Path, problems: list[str] | None = None) -> Table:
    with collecting(problems):
        if path.exists() or path.is_symlink():
            return read_table(path, problems)
    return {}


def _warn_of_decomposed_ids(path: Path) -> None:
    if path.is_file() and not unicodedata.is_normalized("NFC", _plain_utf8(path)):
        log.warning(
            "%s has ids with decomposed accents. Output has them composed, and Kaldi compares bytes, "
            "so give Kaldi a copy of the data that `kaldi-npb features DATA COPY` wrote.",
            path,
        )


def _plain_utf8(path: Path) -> str:
    """Empty for a file that Kaldi could not read anyway."""
    with suppress(OSError, UnicodeError):
        if path.stat().st_size <= limits.MAX_TEXT_BYTES:
            return path.read_text("utf-8")
    return ""


def _parse_segment(rest: str, place: str) -> Segment:
    """A line of `segments`, after its utterance id."""
    fields = rest.split()
    if len(fields) not in (3, 4) or not all(re.fullmatch("[0-9]{1,4}", field) for field in fields[3:]):
        raise InputError(f"{place}: this is not a segment.\nWrite: UTTERANCE RECORDING START END [CHANNEL]")
    start, end = (parse_seconds(field, place) for field in fields[1:3])
    if start < 0:
        raise InputError(f"{place}: the segment starts at {fields[1]}.\nGive a start of 0 or more.")
    duration = None if end == -1 else round(end - start, 9)
    return Segment(fields[0], start, duration, int(fields[3]) if fields[3:] else None)


def _parse_speaker(rest: str, place: str) -> str:
    """A line of `utt2spk`, after its utterance id."""
    if len(rest.split()) != 1:
        raise InputError(f"{place}: needs two fields.\nWrite: UTTERANCE SPEAKER, with no space in either.")
    return sys.intern(rest)  # like words, speakers recur, and copies would fill a third of the list


def _stated_frame_shift(folder: Path) -> Seconds | None:
    path = folder / "frame_shift"
    if not path.exists():
        return None
    return checked_frame_shift(parse_seconds(read_text(path).strip(), f"{path}:1"), f"{path}:1")


def checked_frame_shift(shift: Seconds, place: str) -> Seconds:
    if not 0.001 <= shift <= 1:
        raise InputError(f"{place}: the frame shift is {shift:g}.\nGive it in seconds, from 0.001 to 1.")
    return shift


def _stated_sample_rate(folder: Path) -> int | None:
    """The rate in the copy of its configuration that make_mfcc.sh leaves."""
    path = folder / "conf" / "mfcc.conf"
    for number, line in read_lines(path) if path.exists() else ():
        if stated := re.match(r"--sample[-_]frequency=([0-9]{1,9})", line):
            return checked_sample_rate(int(stated[1]), f"{path}:{number}")
    return KALDI_SAMPLE_RATE if path.exists() else None


def checked_sample_rate(rate: int, place: str) -> int:
    if not limits.MIN_SAMPLE_RATE <= rate <= limits.MAX_SAMPLE_RATE:
        raise InputError(
            f"{place}: the sample rate is {rate:,} Hz.\n"
            f"Use audio at {limits.MIN_SAMPLE_RATE:,} to {limits.MAX_SAMPLE_RATE:,} Hz."
        )
    return rate


def _all_speakers(
    folder: Path, speakers: dict[str, str], keys: list[str], problems: list[str] | None
) -> dict[str, str]:
    """Completes utt2spk, so that every key has a speaker."""
    path = folder / "utt2spk"
    if not speakers:
        groups = optional_table(folder / "spk2utt", problems)
        speakers = {key: speaker for speaker, (_, rest) in groups.items() for key in rest.split()}
    unknown = sorted(key for key in keys if key not in speakers)
    if unknown and speakers:
        log.info(
            "%s lacks %d utterances, so each is its own speaker: %s", path, len(unknown), some_of(unknown)
        )
    elif unknown:
        log.info("%s has no utt2spk or spk2utt, so each utterance is its own speaker.", folder)
    return speakers | {key: key for key in unknown}
