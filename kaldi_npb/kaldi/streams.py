"""Kaldi's way of writing objects: tokens, numbers, vectors and matrices, in binary or as text."""

import re
import struct
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from kaldi_npb.arrays import Floats
from kaldi_npb.corpus.text.lines import read_text
from kaldi_npb.errors import InputError
from kaldi_npb.files import write_bytes

BINARY_MARK = b"\0B"
MAX_BYTES = 2**32

_TOKEN = re.compile(rb"\s*(\S+)\s?")
_NUMBER = "%.9g"  # enough digits to give any float32 back exactly


class Writer:
    def __init__(self, binary: bool = False) -> None:
        self.binary = binary
        self._parts = [BINARY_MARK] if binary else []

    def tokens(self, *tokens: str) -> None:
        self._parts.append("".join(f"{token} " for token in tokens).encode())

    def newline(self) -> None:
        if not self.binary:
            self._parts.append(b"\n")

    def integers(self, *values: int) -> None:
        for value in values:
            self._parts.append(struct.pack("<bi", 4, value) if self.binary else b"%d " % value)

    def real(self, value: float) -> None:
        self._parts.append(
            struct.pack("<bf", 4, value) if self.binary else f"{np.float32(value)!s} ".encode()
        )

    def integer_vector(self, values: Iterable[int]) -> None:
        values = list(values)
        if self.binary:
            self._parts.append(struct.pack(f"<bi{len(values)}i", 4, len(values), *values))
        else:
            self.tokens("[", *map(str, values), "]\n")

    def array(self, values: ArrayLike) -> None:
        """A vector or a matrix."""
        values = np.asarray(values, "<f4")
        if self.binary:
            self.tokens("FV" if values.ndim == 1 else "FM")
            self.integers(*values.shape)
            self._parts.append(values.tobytes())
        else:
            row = f" {_NUMBER}" * values.shape[-1]
            layout = row if values.ndim == 1 else f"\n {row}" * len(values)
            self._parts.append(f" [{layout % tuple(values.ravel().tolist())} ]\n".encode())

    def save(self, path: Path) -> None:
        write_bytes(path, b"".join(self._parts))


class Reader:
    """Checks every size against what is left of the file, so a damaged one cannot claim much memory."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            if path.stat().st_size > MAX_BYTES:
                raise InputError(f"{path}: is over {MAX_BYTES:,} bytes, the limit.\nGive a smaller model.")
            self._content = path.read_bytes()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}.\nGive a whole Kaldi experiment directory.") from None
        self.binary = self._content.startswith(BINARY_MARK)
        if not self.binary:
            self._content = read_text(path).encode()
        self._position = len(BINARY_MARK) if self.binary else 0

    def error(
        self, cause: str, fix: str = "Copy the file again, or have Kaldi write it again."
    ) -> InputError:
        line = self._content.count(b"\n", 0, max(self._position - 1, 0)) + 1
        place = f"{self.path}, byte {self._position}" if self.binary else f"{self.path}:{line}"
        return InputError(f"{place}: {cause}.\n{fix}")

    def token(self) -> str:
        match = _TOKEN.match(self._content, self._position)
        if match is None:
            raise self.error("the file ends early")
        self._position = match.end()
        return match[1][:100].decode(errors="replace")

    def peek(self) -> str:
        position = self._position
        token = self.token()
        self._position = position
        return token

    def expect(self, *choices: str) -> str:
        token = self.token()
        if token not in choices:
            raise self.error(f"expected {' or '.join(choices)} but found {token[:30]!r}")
        return token

    def integer(self, low: int = 0, high: int = 2**31 - 1) -> int:
        if self.binary:
            size, value = struct.unpack("<bi", self._take(5))
            if abs(size) != 4:
                raise self.error("expected a whole number")
        elif re.fullmatch(r"[-+]?[0-9]+", token := self.token()):
            value = int(token)
        else:
            raise self.error(f"expected a whole number but found {token[:30]!r}")
        if not low <= value <= high:
            raise self.error(f"{value} is not between {low} and {high}")
        return value

    def count(self) -> int:
        """The size of something that follows, each element of which takes at least a byte."""
        return self.integer(0, len(self._content) - self._position)

    def real(self) -> float:
        if not self.binary:
            return float(self._parse([self.token().encode()])[0])
        size = self._take(1)[0]
        if size not in (4, 8):
            raise self.error("expected a number")
        return float(self._finite(np.frombuffer(self._take(size), f"<f{size}"))[0])

    def integer_vector(self) -> list[int]:
        if self.binary:
            return np.frombuffer(self._take(4 * self.count()), "<i4").tolist()
        self.expect("[")
        return self.integers_until("]")

    def integers_until(self, end: str) -> list[int]:
        values = []
        while self.peek() != end:
            values.append(self.integer(-1))
        self.token()
        return values

    def vector(self, finite: bool = True) -> Floats:
        if not self.binary:
            return self._parse(self._bracketed().split(), finite)
        size = 4 if self.expect("FV", "DV") == "FV" else 8
        values = np.frombuffer(self._take(size * self.count()), f"<f{size}")
        return self._finite(values) if finite else values

    def matrix(self) -> Floats:
        if self.binary:
            size = 4 if self.expect("FM", "DM") == "FM" else 8
            shape = self.count(), self.count()
            return self._finite(np.frombuffer(self._take(size * shape[0] * shape[1]), f"<f{size}")).reshape(
                shape
            )
        rows = [fields for line in self._bracketed().split(b"\n") if (fields := line.split())]
        if len({len(row) for row in rows}) != 1:
            raise self.error("a matrix is empty, or its rows differ in length")
        return self._parse([field for row in rows for field in row]).reshape(len(rows), -1)

    def _bracketed(self) -> bytes:
        self.expect("[")
        end = self._content.find(b"]", self._position)
        if end < 0:
            raise self.error("the file ends early")
        return self._take(end + 1 - self._position)[:-1]

    def _parse(self, fields: list[bytes], finite: bool = True) -> Floats:
        try:
            values = np.array(list(map(float, fields)))
        except ValueError:
            raise self.error("expected only numbers, with decimal points") from None
        # Kaldi holds these as float32, so text and binary copies of a model then agree.
        return self._finite(values).astype(np.float32).astype(np.float64) if finite else values

    def _finite(self, values: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            if not (np.abs(values) <= np.finfo(np.float32).max).all():
                raise self.error("a number is infinite or NaN")
        return values.astype(np.float64)

    def _take(self, size: int) -> bytes:
        if size > len(self._content) - self._position:
            raise self.error("the file ends early")
        self._position += size
        return self._content[self._position - size : self._position]
