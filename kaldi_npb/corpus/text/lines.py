"""The one place where text comes in: compression, encodings, line ends and spaces."""

import codecs
import gzip
import math
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kaldi_npb.arrays import Seconds
from kaldi_npb.corpus import limits
from kaldi_npb.errors import InputError

GZIP_MAGIC = b"\x1f\x8b"
GZIP_ERRORS = (gzip.BadGzipFile, EOFError, zlib.error)

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Which of the first four bytes are zero when a file without a mark begins with ASCII.
_ZEROS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}


def read_text(path: Path) -> str:
    """A file's text, composed (NFC), with plain line feeds and no byte-order marks."""
    text = _decode(_read_bytes(path), path)
    # Joining files with `cat` leaves marks in the middle, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}:{line}: holds a zero byte, so it is binary or damaged.\nGive a text file.")
    return unicodedata.normalize("NFC", text)


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """The number and the stripped text of each line that is not blank."""
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if line := line.strip():
            yield number, line


def read_fields(path: Path) -> Iterator[tuple[int, list[str]]]:
    """The number and the fields of each line that is not blank. Any Unicode space parts fields."""
    for number, line in read_lines(path):
        yield number, line.split()


@contextmanager
def collecting(problems: list[str] | None) -> Iterator[None]:
    """Adds the block's InputError to `problems` and goes on. Without a list, the error is raised."""
    try:
        yield
    except InputError as error:
        if problems is None:
            raise
        problems.append(str(error))


def read_table(path: Path, problems: list[str] | None = None) -> dict[str, tuple[int, str]]:
    """Each line's first field, mapped to the line's number and the rest of it (which may be empty)."""
    table: dict[str, tuple[int, str]] = {}
    for number, line in read_lines(path):
        key, *rest = line.split(maxsplit=1)
        if key not in table:
            table[key] = number, "".join(rest)
            continue
        with collecting(problems):
            raise InputError(
                f'{path}:{number}: "{key}" is already on line {table[key][0]}.\n'
                "Remove one of the two lines, or give it another id."
            )
    return table


def parse_seconds(field: object, place: str) -> Seconds:
    """A time from a file. A decimal comma is read as a point unless it could part thousands."""
    text = str(field).replace("\u2212", "-")
    if not re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text):
        text = text.replace(",", ".")
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not abs(seconds) <= limits.MAX_SECONDS:
        raise InputError(
            f'{place}: "{field}" is not a time.\n'
            f"Write seconds with a decimal point, such as 1.25, up to {limits.MAX_SECONDS:,.0f}."
        )
    return seconds


def _read_bytes(path: Path) -> bytes:
    try:
        with open(path, "rb") as file:
            packed = file.peek(2)[:2] == GZIP_MAGIC
            stream = gzip.GzipFile(fileobj=file) if packed else file
            size = 0 if packed else Path(path).stat().st_size
            blocks: list[bytes] = []
            total = 0
            while max(size, total) <= limits.MAX_TEXT_BYTES:
                if not (block := stream.read(2**20)):
                    return b"".join(blocks)
                blocks.append(block)
                total += len(block)
    except GZIP_ERRORS as error:
        raise InputError(f"{path}: the gzip data is damaged ({error}).\nCopy or make it again.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: {cause}.\nGive the path of a text file that you can read.") from None
    raise InputError(f"{path}: holds over {limits.MAX_TEXT_BYTES:,} bytes of text, the limit.\nSplit it.")


def _decode(content: bytes, path: Path) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    zeros = tuple(byte == 0 for byte in content[:4])
    encoding = marked or _ZEROS.get(zeros, "utf-8")  # type: ignore[arg-type]
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        if encoding != "utf-8":
            cause = f"is not valid {encoding.upper()}, as its start suggests.\nSave it again as UTF-8."
        elif b"\0" in content:
            cause = "is binary or damaged.\nGive a text file in UTF-8."
        else:
            # The same bytes are valid in many code pages, so none is ever certain.
            guess = _likely_encoding(content)
            cause = (
                f"byte 0x{content[error.start]:02X} is not UTF-8. The file is in a legacy encoding, "
                f"perhaps {guess}.\nConvert it: iconv -f {guess.split()[0]} -t UTF-8 FILE"
            )
        raise InputError(f"{path}:{line}: {cause}") from None


def _likely_encoding(content: bytes) -> str:
    """Accented Latin letters stand alone among ASCII; other scripts come in runs."""
    runs = re.findall(rb"[\x80-\xff]+", content[: 2**24])
    if sum(map(len, runs)) <= 1.5 * len(runs):
        return "WINDOWS-1252 (Latin-1)"
    return "GB18030 (or Shift_JIS, Windows-1251, Windows-1256, Latin-1)"
