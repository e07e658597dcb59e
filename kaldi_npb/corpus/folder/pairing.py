"""Finds the recordings in a folder tree, and the transcript that belongs to each."""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from kaldi_npb.corpus.audio.containers import CONTAINER_SUFFIXES

# Among files of one name, the earlier suffix is taken: lossless audio first, and last of the transcripts a
# TextGrid, which may be the output of an earlier run.
_LOSSLESS = (".wav", ".wave", ".flac", ".aif", ".aiff", ".aifc", ".sph", ".au", ".caf", ".w64", ".rf64")
AUDIO_SUFFIXES = (*_LOSSLESS, ".ogg", ".oga", ".opus", ".mp3", *CONTAINER_SUFFIXES)
TRANSCRIPT_SUFFIXES = (".lab", ".txt", ".eaf", ".textgrid")

NO_TRANSCRIPT = "audio without a transcript"
NO_AUDIO = "transcript without audio"
SECOND_AUDIO = "audio passed over for another of the same name"
SECOND_TRANSCRIPT = "transcript passed over for another of the same name"

_OUR_FOLDERS = {"final.npb", "review.html"}  # a model or results, which users may keep inside their corpus


class Pair(NamedTuple):
    audio: Path
    transcript: Path | None


def is_audio(path: Path) -> bool:
    return path.suffix.lower() in AUDIO_SUFFIXES


def has_audio(folder: Path) -> bool:
    return any(map(is_audio, visible_files(folder)))


def visible_files(folder: Path) -> Iterator[Path]:
    """The files of a tree in sorted order, without hidden ones. A linked folder is entered once."""
    seen: set[str] = set()
    for parent, folders, names in os.walk(folder, followlinks=True, onerror=_raise):
        real = os.path.realpath(parent)
        if real in seen or (seen and _OUR_FOLDERS.intersection(names)):
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        yield from (Path(parent, name) for name in sorted(names) if not name.startswith((".", "~$")))


def _raise(error: OSError) -> None:
    raise error


def pair_files(data: Path) -> tuple[list[Pair], dict[Path, str]]:
    """The recordings of a folder, or the one that `data` is, and why each other file has no partner."""
    if data.is_dir():
        files = list(visible_files(data))
    else:
        files = [data, *(path for path in data.parent.iterdir() if _name(path) == _name(data))]
        files = [path for path in dict.fromkeys(files) if path == data or not is_audio(path)]
    unpaired: dict[Path, str] = {}
    audio = _best_of_each_name(files, AUDIO_SUFFIXES, unpaired, SECOND_AUDIO)
    transcripts = _best_of_each_name(files, TRANSCRIPT_SUFFIXES, unpaired, SECOND_TRANSCRIPT)
    partners: dict[Path, Path] = {}
    # Trees that lie side by side pair too, as wav/anna/1.wav and txt/anna/1.txt. But a folder that has its
    # own partners is closed to others: anna/1.wav must not get bob/1.txt.
    apart = _in_other_folders(audio, transcripts, lambda path: path.parent)
    for key, sides in (
        (lambda path: (path.parent, path.stem), (audio, transcripts)),
        (lambda path: (path.parent, _name(path)), (audio, transcripts)),
        (lambda path: (path.parent.name, _name(path)), apart),
        (_name, _in_other_folders(*apart, lambda path: path.parent.name)),
    ):
        groups: dict[object, tuple[list[Path], list[Path]]] = defaultdict(lambda: ([], []))
        for side, paths in enumerate(sides):
            for path in paths:
                groups[key(path)][side].append(path)
        taken = set(partners.values())
        for sounds, texts in groups.values():
            if len(sounds) == len(texts) == 1 and sounds[0] not in partners and texts[0] not in taken:
                partners[sounds[0]] = texts[0]
    unpaired |= dict.fromkeys(set(audio) - partners.keys(), NO_TRANSCRIPT)
    unpaired |= dict.fromkeys(set(transcripts) - set(partners.values()), NO_AUDIO)
    return [Pair(path, partners.get(path)) for path in audio], dict(sorted(unpaired.items()))


def _in_other_folders(
    audio: list[Path], transcripts: list[Path], folder: Callable[[Path], object]
) -> tuple[list[Path], list[Path]]:
    """Those of each whose folder holds none with the name of one of the other."""
    both = {(folder(path), _name(path)) for path in audio} & {(folder(t), _name(t)) for t in transcripts}
    closed = {place for place, _ in both}
    return [a for a in audio if folder(a) not in closed], [t for t in transcripts if folder(t) not in closed]


def _best_of_each_name(
    files: list[Path], suffixes: tuple[str, ...], unpaired: dict[Path, str], reason: str
) -> list[Path]:
    best: dict[tuple[Path, str], Path] = {}
    fitting = [path for path in files if path.suffix.lower() in suffixes]
    for path in sorted(fitting, key=lambda path: suffixes.index(path.suffix.lower())):
        if best.setdefault((path.parent, path.stem), path) != path:
            unpaired[path] = reason
    return sorted(best.values())


def _name(path: Path) -> str:
    """A file's name, whatever its case, accents' form and suffixes: "Take1.wav.txt" gives "take1"."""
    stem = Path(path.stem)
    name = stem.stem if stem.suffix.lower() in AUDIO_SUFFIXES + TRANSCRIPT_SUFFIXES else path.stem
    return unicodedata.normalize("NFC", name).casefold().strip()
