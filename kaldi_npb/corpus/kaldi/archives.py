"""Kaldi archives. The only module that uses kaldiio, which sees an entry only after it has been checked."""

import codecs
import io
import os
import re
import struct
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TypeVar

import numpy as np
from kaldiio import matio

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.corpus import limits
from kaldi_npb.corpus.streams import Location, Locator, Stream, reading, writing
from kaldi_npb.corpus.text.lines import read_text
from kaldi_npb.errors import InputError

Value = TypeVar("Value")

_BINARY = b"\0B"
_REMAKE = "Make the archive again, or check that its scp belongs to it."
# For each kind of entry: the layout of its header, and the bytes that a value takes.
_LAYOUTS = {
    b"FM ": ("<bibi", 4),
    b"DM ": ("<bibi", 8),
    b"FV ": ("<bi", 4),
    b"DV ": ("<bi", 8),
    b"CM ": ("<ffii", 1),
    b"CM2 ": ("<ffii", 2),
    b"CM3 ": ("<ffii", 1),
}
_SIZED_INT = np.dtype([("size", "i1"), ("value", "<i4")])  # Kaldi writes each integer's size before it
_RANGE_SLACK = 3  # rows by which Kaldi lets a range pass the end


def read_ark(path: Path | str) -> Iterator[tuple[str, Floats]]:
    """Each key and matrix (or vector) of an archive: binary or text, gzipped, or "command |"."""
    return _entries(path, _read_floats)


def read_int_vectors(path: Path | str) -> Iterator[tuple[str, Ints]]:
    """Each key and vector of an archive of integers, such as ali.1.gz."""
    return _entries(path, _read_ints)


def read_matrix(path: Path) -> Floats:
    """A file that holds one matrix or vector and no key, such as final.mat or final.occs."""
    return read_located(Location(str(path)), str(path))


def read_located(location: Location, place: str) -> Floats:
    """The matrix that an scp line points to. Errors start with `place`."""
    with reading(location, place) as stream:
        matrix = _read_floats(stream, place)
    return _cut(matrix, location.part, place) if location.part else matrix


def write_int_vectors(path: Path, items: Iterable[tuple[str, Ints]]) -> None:
    """Writes a binary archive, gzipped if the name ends in .gz."""
    with writing(os.path.abspath(path)) as stream:
        for key, values in items:
            sized = np.empty(len(values) + 1, _SIZED_INT)
            sized["size"] = 4
            sized["value"][0] = len(values)
            sized["value"][1:] = values
            stream.write(_key_bytes(key) + _BINARY + sized.tobytes())


def write_matrices(wspecifier: str, items: Iterable[tuple[str, Floats]]) -> None:
    """Writes to "ark:FILE", "ark,t:FILE" or "ark,scp:FILE,FILE". A FILE may be "-" or "| command"."""
    ark, scp, as_text = _parse_wspecifier(wspecifier)
    with ExitStack() as stack:
        # Opened first and so renamed last: an index never points into an archive that is not there.
        index = stack.enter_context(writing(scp)) if scp else None
        for key, offset in _write_entries(stack.enter_context(writing(ark)), items, as_text):
            if index:
                index.write(f"{key} {ark}:{offset}\n".encode())


def write_ark(path: Path, items: Iterable[tuple[str, Floats]]) -> dict[str, int]:
    """Writes a binary archive, and returns each key's offset for an scp."""
    with writing(os.path.abspath(path)) as stream:
        return dict(_write_entries(stream, items, as_text=False))


def _write_entries(
    stream: Stream, items: Iterable[tuple[str, Floats]], as_text: bool
) -> Iterator[tuple[str, int]]:
    position = 0
    for key, matrix in items:
        entry = io.BytesIO()
        offset = position + entry.write(_key_bytes(key))
        double = matrix.dtype == np.float64
        if as_text:
            matio.write_array_ascii(entry, matrix, ".17g" if double else ".9g")
        else:
            matio.write_array(entry, matrix if double else matrix.astype(np.float32, copy=False))
        position += stream.write(entry.getbuffer())
        yield key, offset


def _key_bytes(key: str) -> bytes:
    if key.split() != [key]:
        raise InputError(f'"{key}" cannot be a key in a Kaldi archive.\nGive it an id without spaces.')
    return f"{key} ".encode()


def _parse_wspecifier(wspecifier: str) -> tuple[str, str | None, bool]:
    prefix, _, target = wspecifier.partition(":")
    options = [option.strip() for option in prefix.split(",")]
    tables = [option for option in options if option not in ("t", "b", "f", "nf", "p")]
    ark, _, scp = (name.strip() for name in target.partition(","))
    if tables == ["ark"] and target.strip():
        return target.strip(), None, "t" in options
    if tables == ["ark", "scp"] and ark and scp and ark != "-" and not ark.startswith("|"):
        return ark, scp, "t" in options
    raise InputError(
        f'"{wspecifier}" is not a wspecifier that can be written.\n'
        'Use ark:FILE, ark,t:FILE, ark,scp:FILE.ark,FILE.scp, ark:- or "ark:| COMMAND".'
    )


def _entries(path: Path | str, read: Callable[[Stream, str], Value]) -> Iterator[tuple[str, Value]]:
    location = Locator(Path(), True).locate(path, path) if isinstance(path, str) else Location(str(path))
    with reading(location, str(path)) as stream:
        if stream.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) and not location.is_command:
            stream = io.BytesIO(read_text(Path(location.name)).encode())  # a text archive, saved on Windows
        stream.seek(location.offset)
        place = f"{path}, at its start"
        while key := _read_key(stream, place):
            yield key, read(stream, f"{path}, utterance {key}")
            place = f"{path}, after utterance {key}"


def _read_key(stream: Stream, place: str) -> str:
    """The next key, or "" at the archive's end."""
    key = bytearray()
    while (byte := stream.read(1)) and len(key) <= limits.MAX_KEY_BYTES:
        if not byte.isspace():
            key += byte
        elif key == "\ufeff".encode():
            key.clear()
        elif key:
            if byte in b"\r\n":  # an empty vector in text: leave its line end to be read
                stream.seek(-1, os.SEEK_CUR)
            break
    name = key.decode(errors="replace").removeprefix("\ufeff")
    if key and (not byte.isspace() or re.search("[\0-\x1f\ufffd]", name)):
        raise InputError(f"{place}: no key follows, so this is cut short or not a Kaldi archive.\n{_REMAKE}")
    return unicodedata.normalize("NFC", name)


def _read_exactly(stream: Stream, size: int, place: str) -> bytes:
    """Reads in blocks, so that a false header cannot claim more memory than the file holds."""
    blocks = []
    while size:
        if not (block := stream.read(min(size, 2**22))):
            raise InputError(f"{place}: the archive ends {size:,} bytes too soon.\n{_REMAKE}")
        blocks.append(block)
        size -= len(block)
    return b"".join(blocks)


def _check_size(rows: int, columns: int, place: str) -> None:
    fits = 0 <= rows <= limits.MAX_FRAMES and 0 <= columns <= limits.MAX_COLUMNS
    if not fits or rows * columns > limits.MAX_VALUES:
        raise InputError(
            f"{place}: the header claims {rows:,} by {columns:,} values. The limits are "
            f"{limits.MAX_FRAMES:,} rows, {limits.MAX_COLUMNS:,} columns and {limits.MAX_VALUES:,} values.\n"
            f"{_REMAKE}"
        )


def _read_floats(stream: Stream, place: str) -> Floats:
    first = _read_exactly(stream, 1, place)
    if first != _BINARY[:1]:
        return _read_text_floats(stream, first, place)
    start = first + _read_exactly(stream, 4, place)
    if start[2:] in (b"CM2", b"CM3"):
        start += _read_exactly(stream, 1, place)
    kind = start.removeprefix(_BINARY)
    if kind not in _LAYOUTS:
        raise _not_a_matrix(start, place)
    layout, width = _LAYOUTS[kind]
    header = _read_exactly(stream, struct.calcsize(layout), place)
    fields = struct.unpack(layout, header)
    if kind.startswith(b"CM"):
        rows, columns = fields[2:]
    elif set(fields[::2]) == {4}:
        rows, columns = (*fields[1::2], 1)[:2]
    else:
        raise _not_a_matrix(start + header, place)
    _check_size(rows, columns, place)
    if kind == b"CM " and not columns:
        # Kaldi writes an empty compressed matrix's header whole, with a format field that it omits otherwise.
        stream.read(4)
        return np.zeros((0, 0), np.float32)
    percentiles = 8 * columns if kind == b"CM " else 0
    body = _read_exactly(stream, percentiles + rows * columns * width, place)
    with np.errstate(all="ignore"):  # callers check that the values are finite, and name the utterance
        matrix = matio.read_matrix_or_vector(io.BytesIO(start + header + body))
    return np.array(matrix, order="C")


def _read_text_floats(stream: Stream, first: bytes, place: str) -> Floats:
    line = first + stream.readline(2**16)
    while not line.removeprefix("\ufeff".encode()).strip() and (more := stream.readline(2**16)):
        line = more
    line = line.removeprefix("\ufeff".encode()).lstrip()
    if not line.startswith(b"["):
        raise _not_a_matrix(line, place)
    body = bytearray(line := line[1:])
    while b"]" not in line:
        if not (line := stream.readline(2**20)) or len(body) > limits.MAX_TEXT_BYTES:
            raise InputError(f'{place}: the matrix has no closing "]", so it is cut short.\n{_REMAKE}')
        body += line
    numbers, _, rest = bytes(body).partition(b"]")
    if rest.strip():
        stream.seek(-len(rest), os.SEEK_CUR)
    lines = numbers.replace(b";", b"\n").splitlines()
    rows = [fields for line in lines if (fields := line.split())]
    try:
        matrix = np.array(rows, np.float64).reshape(len(rows), -1 if rows else 0)
    except ValueError:
        raise InputError(f"{place}: the matrix has uneven rows, or more than numbers.\n{_REMAKE}") from None
    # Kaldi starts a matrix's rows on a new line, and keeps a vector on the line of its bracket.
    return matrix[0] if len(lines) == len(rows) == 1 else matrix


def _not_a_matrix(start: bytes, place: str) -> InputError:
    if start.startswith(b"PKL"):
        return InputError(
            f"{place}: the entry is a Python pickle, which could run code and is never read.\n"
            "Write the archive as plain Kaldi matrices."
        )
    return InputError(f"{place}: no Kaldi matrix starts here, but {start[:12]!r}.\n{_REMAKE}")


def _read_ints(stream: Stream, place: str) -> Ints:
    wrong = InputError(f"{place}: this is not a vector of integers.\nGive an archive of alignments.")
    first = stream.read(1)
    if first != _BINARY[:1]:
        line = first if first == b"\n" else first + stream.readline(limits.MAX_TEXT_BYTES)
        try:
            return np.array(line.strip().removeprefix(b"[").removesuffix(b"]").split(), np.int32)
        except (ValueError, OverflowError):
            raise wrong from None
    mark, length = struct.unpack("<2si", _read_exactly(stream, 6, place))
    if mark != b"B\4":
        raise wrong
    _check_size(length, 1, place)
    sized = np.frombuffer(_read_exactly(stream, length * _SIZED_INT.itemsize, place), _SIZED_INT)
    if (sized["size"] != 4).any():
        raise wrong
    return sized["value"].astype(np.int32)


def _cut(matrix: Floats, part: str, place: str) -> Floats:
    """Applies a range such as "0:9,2:5", in which both ends are included."""
    wrong = InputError(
        f"{place}: the range [{part}] does not fit a matrix of shape {matrix.shape}.\n"
        "Write [FIRST:LAST] or [FIRST:LAST,FIRST:LAST], counting from 0."
    )
    spans = part.replace(" ", "").split(",")
    if len(spans) > matrix.ndim:
        raise wrong
    slices = []
    for span, size, slack in zip(spans, matrix.shape, (_RANGE_SLACK, 0), strict=False):
        ends = re.fullmatch(r"(\d{1,9}):(\d{1,9})", span)
        if span in ("", ":"):
            slices.append(slice(None))
        elif ends and int(ends[1]) <= int(ends[2]) < size + slack:
            slices.append(slice(int(ends[1]), int(ends[2]) + 1))
        else:
            raise wrong
    return matrix[tuple(slices)].copy()
