"""Kaldi's extended file names: paths, byte offsets, ranges and piped commands."""

import gzip
import os
import re
import subprocess
import sys
import tempfile
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from kaldi_npb.corpus import limits
from kaldi_npb.corpus.text.lines import GZIP_ERRORS, GZIP_MAGIC
from kaldi_npb.errors import InputError
from kaldi_npb.files import replacing

Stream = IO[bytes]


@dataclass(frozen=True)
class Location:
    """Where an scp line says that a matrix or a recording is."""

    name: str  # an absolute path, or a shell command
    is_command: bool = False
    offset: int = 0  # in bytes
    part: str = ""  # a range such as "0:9,2:5"

    def __str__(self) -> str:
        name = f"{self.name} |" if self.is_command else self.name
        return name + (f":{self.offset}" if self.offset else "") + (f"[{self.part}]" if self.part else "")


class Locator:
    """Parses the locations in the tables of one folder."""

    def __init__(self, folder: Path, allow_commands: bool) -> None:
        self._folders = [os.getcwd(), os.path.abspath(folder)]
        self._allow_commands = allow_commands
        self._found: dict[str, str] = {}

    def locate(self, entry: str, place: str) -> Location:
        part = ""
        if ranged := re.fullmatch(r"(.*)\[([\d:, -]*:[\d:, -]*)\]", entry):
            entry, part = ranged.groups()
        if entry.endswith("|"):
            return Location(self.command(entry[:-1].strip(), place), is_command=True, part=part)
        if positioned := re.fullmatch(r"(.+):([0-9]{1,18})", entry):
            return Location(self.path(positioned[1]), offset=int(positioned[2]), part=part)
        return Location(self.path(entry), part=part)

    def command(self, command: str, place: str) -> str:
        _check_spelling(command)
        if not self._allow_commands:
            raise InputError(
                f"{place}: has the command `{command}`, and commands are turned off.\n"
                "Name a file instead or, if you trust this data, leave out --no-commands."
            )
        return command

    def path(self, name: str) -> str:
        """Looks from the working directory, as Kaldi does, and then from the table's folder."""
        if name not in self._found:
            _check_spelling(name)
            # Text is composed on reading, but the name on disk may not be.
            spellings = [name, unicodedata.normalize("NFD", name), name.strip("\"'")]
            candidates = [os.path.join(folder, form) for form in spellings for folder in self._folders]
            self._found[name] = next(filter(os.path.exists, candidates), candidates[0])
        return self._found[name]


def _check_spelling(name: str) -> None:
    """A manifest's escapes can spell what no system call takes. Its reader adds the place to the error."""
    if b"\0" in os.fsencode(name):
        raise ValueError(f"{name!r} holds a zero byte")


@contextmanager
def reading(location: Location, place: str) -> Iterator[Stream]:
    """The bytes at a location, unzipped if need be. Failures become errors that start with `place`."""
    try:
        with _open(location, place) as file:
            packed = file.read(2) == GZIP_MAGIC
            file.seek(0)
            stream = cast(Stream, gzip.GzipFile(fileobj=file, mode="rb")) if packed else file
            stream.seek(location.offset)
            yield stream
    except GZIP_ERRORS as error:
        raise InputError(f"{place}: the gzip data is damaged ({error}).\nCopy or make it again.") from None
    except OSError as error:
        raise InputError(
            f"{place}: cannot read {location.name}: {error.strerror or error}.\n"
            "Check the path. A relative one counts from the working directory, then from its table's folder."
        ) from None


def _open(location: Location, place: str) -> Stream:
    return command_output(location.name, place) if location.is_command else open(location.name, "rb")


def command_output(command: str, place: str) -> Stream:
    """Runs a command to its end, so that a failure is known before any of its output is believed."""
    output = tempfile.SpooledTemporaryFile(2**26)  # noqa: SIM115
    try:
        with _running(command, place, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as process:
            while block := cast(Stream, process.stdout).read(2**20):
                output.write(block)
                if output.tell() > limits.MAX_PIPE_BYTES:
                    raise InputError(
                        f"{place}: `{command}` prints over {limits.MAX_PIPE_BYTES:,} bytes, the limit.\n"
                        "Write its output to a file, and name that."
                    )
    except BaseException:
        output.close()
        raise
    output.seek(0)
    return output


@contextmanager
def writing(name: str) -> Iterator[Stream]:
    """Standard output for "-", a command's input for "| command", else a file that appears once whole."""
    if name == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    elif name.startswith("|"):
        with _running(name[1:].strip(), "output", stdin=subprocess.PIPE, stdout=None) as process:
            yield cast(Stream, process.stdin)
    elif os.path.exists(name) and (not os.path.isfile(name) or name.startswith("/dev/")):
        with open(name, "wb") as device:  # renaming would replace the device or named pipe itself
            yield device
    else:
        with replacing(Path(name)) as temporary, open(temporary, "wb") as file:
            if name.endswith(".gz"):
                # With no name and no time in the header, equal content gives equal bytes.
                with gzip.GzipFile("", "wb", 6, file, mtime=0) as packed:
                    yield cast(Stream, packed)
            else:
                yield file


@contextmanager
def _running(command: str, place: str, stdin: int, stdout: int | None) -> Iterator[subprocess.Popen[bytes]]:
    with tempfile.TemporaryFile() as messages:
        process = subprocess.Popen(command, shell=True, stdin=stdin, stdout=stdout, stderr=messages)
        stopped_reading = False
        try:
            yield process
            if process.stdin:
                process.stdin.close()
        except BrokenPipeError:
            stopped_reading = True
        except BaseException:
            process.kill()
            raise
        finally:
            with suppress(BrokenPipeError):
                cast(Stream, process.stdin or process.stdout).close()
            status = process.wait()
        messages.seek(max(0, messages.seek(0, os.SEEK_END) - 2000))
        said = messages.read().decode(errors="replace").strip()
    if status or stopped_reading:
        cause = f"failed with status {status}" if status else "stopped reading early"
        raise InputError(f"{place}: `{command}` {cause}.\n{said}\nMake it work in a shell, then try again.")
    if said and process.stdin:
        print(said, file=sys.stderr)  # a decoder at the end of a pipe reports its results here
