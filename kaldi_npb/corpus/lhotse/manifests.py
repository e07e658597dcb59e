"""Finding and parsing lhotse manifests. They are plain JSON, so this needs neither lhotse nor torch."""

import json
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kaldi_npb.corpus.text.lines import collecting, read_text
from kaldi_npb.corpus.utterances import Record
from kaldi_npb.errors import InputError, some_of

Placed = tuple[str, Record]  # a record, after the file and line that hold it
SUFFIXES = (".jsonl", ".jsonl.gz", ".json", ".json.gz")
_GIVE_DATA = "Give a folder of audio, a Kaldi data directory (with wav.scp or feats.scp), or lhotse cuts."


def is_manifest(path: Path) -> bool:
    return path.name.lower().endswith(SUFFIXES) and not path.name.startswith(".")


def read_cuts(path: Path, problems: list[str] | None = None) -> list[Placed]:
    """The cuts of a manifest, or of the one set in a folder. Each recording becomes a cut."""
    if not path.exists():
        raise InputError(f"{path}: does not exist.\n{_GIVE_DATA}")
    if path.is_dir():
        path = only_set(path)
    records = read_records(path, problems)
    kind = kind_of(records)
    if kind == "cuts" or not records:
        return records
    if kind == "recordings":
        partner = _partner(path, "recordings", "supervisions")
        return _join(records, read_records(partner, problems) if partner else [])
    if kind == "supervisions":
        if partner := _partner(path, "supervisions", "recordings"):
            return _join(read_records(partner, problems), records)
        raise InputError(f"{path}: has supervisions, but no recordings manifest is beside it.\n{_GIVE_DATA}")
    raise InputError(f"{path}: holds no lhotse cuts, recordings or supervisions.\n{_GIVE_DATA}")


def read_records(path: Path, problems: list[str] | None = None) -> list[Placed]:
    """The objects of a file of JSON lines, or of one JSON list."""
    text = read_text(path)
    listed = text.lstrip().startswith("[")
    decoder, gap = json.JSONDecoder(), re.compile(r"[\s,]*")
    position = text.index("[") + 1 if listed else 0
    end = len(text.rstrip().removesuffix("]") if listed else text)
    if listed and end == len(text.rstrip()):
        raise InputError(f'{path}: the list has no closing "]", so it is cut short.\nMake it again.')
    records: list[Placed] = []
    line, counted = 1, 0
    while (position := gap.match(text, position).end()) < end:  # type: ignore[union-attr]
        line, counted = line + text.count("\n", counted, position), position
        start, position = position, end
        with collecting(problems):
            try:
                record, position = decoder.raw_decode(text, start)
            except (ValueError, RecursionError) as error:
                if records and not listed:  # the next line is a fresh start
                    position = text.find("\n", start) + 1 or end
                raise InputError(f"{path}:{line}: is not JSON ({error}).\n{_GIVE_DATA}") from None
            if not isinstance(record, dict):
                raise InputError(f"{path}:{line}: is not a lhotse record.\n{_GIVE_DATA}")
            records.append((f"{path}:{line}", record))
    return records


def kind_of(records: list[Placed]) -> str | None:
    first = records[0][1] if records else {}
    if str(first.get("type")).endswith("Cut"):
        return "cuts"
    if "sources" in first:
        return "recordings"
    return "supervisions" if "recording_id" in first and "storage_type" not in first else None


@contextmanager
def well_formed(place: str) -> Iterator[None]:
    """Turns the faults of a record with missing or mistyped fields into an error that says where it is."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError) as error:
        cause = f"lacks the field {error}" if isinstance(error, KeyError) else f"is malformed ({error})"
        raise InputError(f"{place}: the record {cause}.\nWrite the manifest again with lhotse.") from None


def words_of(text: object) -> tuple[str, ...]:
    """JSON can spell characters as escapes, which reading the file as text does not compose or check."""
    if isinstance(text, bool) or not isinstance(text, str | int) or "\0" in str(text):
        raise TypeError(f"{text!r} is not text")
    return tuple(unicodedata.normalize("NFC", str(text).encode().decode().replace("\ufeff", "")).split())


def id_of(name: object) -> str:
    """A lhotse id as a Kaldi key, which cannot hold spaces."""
    if not (words := words_of(name)):
        raise ValueError("an id is empty")
    return "_".join(words)


def _manifests_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if is_manifest(path) and path.is_file())


def has_manifests(folder: Path) -> bool:
    """Whether any JSON in the folder is lhotse's, by its usual name or else by its content."""
    return any(
        re.search(r"cuts|recordings|supervisions", path.name.lower())
        or any(_holds(path, kind) for kind in ("cuts", "recordings", "supervisions"))
        for path in _manifests_in(folder)
    )


def _holds(path: Path, kind: str) -> bool:
    try:
        return kind_of(read_records(path)) == kind
    except InputError:  # a folder may hold other JSON
        return False


def _of_kind(paths: list[Path], kind: str) -> list[Path]:
    """Goes by lhotse's usual names, and opens only files whose names say nothing."""
    named = [path for path in paths if kind[:-1] in path.name.lower()]
    unnamed = [path for path in paths if not re.search("cut|recording|supervision", path.name.lower())]
    return named or [path for path in unnamed if _holds(path, kind)]


def only_set(folder: Path) -> Path:
    paths = _manifests_in(folder)
    for kind in ("cuts", "supervisions", "recordings"):
        found = _of_kind(paths, kind)
        if len(found) == 1:
            return found[0]
        if found:  # joining them could mix a test set into training
            names = some_of([path.name for path in found])
            raise InputError(f"{folder}: has several manifests of {kind}: {names}.\nName the one to use.")
    raise InputError(f"{folder}: has no audio, wav.scp, feats.scp or lhotse manifest.\n{_GIVE_DATA}")


def _partner(path: Path, own: str, wanted: str) -> Path | None:
    others = [other for other in _manifests_in(path.parent) if other != path]
    found = _of_kind(others, wanted)
    stem = path.name.lower().split(".json")[0].replace(own[:-1], wanted[:-1])
    twins = [other for other in found if other.name.lower().split(".json")[0] == stem]
    if not twins and len(found) > 1:
        raise InputError(
            f"{path}: its {wanted} could be any of {some_of([other.name for other in found])}.\n"
            f'Name the two files alike, but for the words "{own}" and "{wanted}".'
        )
    return next(iter(twins or found), None)


def _join(recordings: list[Placed], supervisions: list[Placed]) -> list[Placed]:
    """One cut for each supervision or, if there are none, for each recording."""
    known: dict[str, Placed] = {}
    for place, recording in recordings:
        with well_formed(place):
            if (name := recording["id"]) in known:
                raise InputError(f'{place}: "{name}" is already at {known[name][0]}.\nRemove one of the two.')
            known[name] = place, recording
    cuts = []
    for place, supervision in supervisions:
        with well_formed(place):
            recording = known.get(supervision["recording_id"], ("", {}))[1]
            cuts.append((place, cut_of(supervision, recording)))
    for place, recording in [] if supervisions else recordings:
        with well_formed(place):
            whole = {"id": recording["id"], "start": 0, "duration": recording["duration"]}
            channel = recording["sources"][0]["channels"][0]
            cuts.append((place, cut_of(whole | {"channel": channel}, recording) | {"supervisions": []}))
    return cuts


def cut_of(supervision: Record, recording: Record) -> Record:
    """The cut that spans one supervision. `recording` may be empty."""
    channel = supervision.get("channel", 0)
    return {
        "id": supervision["id"],
        "start": supervision["start"],
        "duration": supervision["duration"],
        "channel": channel,
        "supervisions": [supervision | {"start": 0}],
        **({"recording": recording} if recording else {}),
        "type": "MultiCut" if isinstance(channel, list) else "MonoCut",
    }
