"""Symbol tables (`phones.txt`, `words.txt`) and the files of ids beside them."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from kaldi_npb.corpus.text.lexicon import is_disambiguation
from kaldi_npb.corpus.text.lines import read_fields
from kaldi_npb.errors import InputError
from kaldi_npb.files import write_text

MAX_UNUSED_IDS = 100_000


def read_symbols(path: Path) -> tuple[str, ...]:
    """Names by id. An id that the table skips has the empty name."""
    names: dict[int, str] = {}
    for number, fields in read_fields(path):
        if len(fields) != 2:
            raise InputError(f"{path}:{number}: expected a symbol and its id.\nCorrect or remove the line.")
        symbol = parse_id(fields[1], f"{path}:{number}")
        if symbol in names:
            raise InputError(
                f'{path}:{number}: id {symbol} already belongs to "{names[symbol]}".\n'
                "Give each symbol its own id."
            )
        names[symbol] = fields[0]
    if 0 not in names or len(names) < 2:
        raise InputError(f'{path}: needs "<eps> 0" and at least one more symbol.\nMake the table again.')
    if max(names) > len(names) + MAX_UNUSED_IDS:
        raise InputError(f"{path}: id {max(names)} is far above the others.\nNumber the symbols from 0.")
    return tuple(names.get(symbol, "") for symbol in range(max(names) + 1))


def read_phones(path: Path) -> tuple[str, ...]:
    """The names in `phones.txt` by id, without disambiguation symbols."""
    names = ["" if is_disambiguation(name) else name for name in read_symbols(path)]
    while names and not names[-1]:
        names.pop()
    return tuple(names)


def write_symbols(names: Sequence[str], path: Path) -> None:
    write_rows(((name, symbol) for symbol, name in enumerate(names) if name), path)


def write_rows(rows: Iterable[Iterable[object]], path: Path) -> None:
    write_text(path, "".join(" ".join(map(str, row)) + "\n" for row in rows))


def parse_id(field: str, place: str) -> int:
    if not (field.isascii() and field.isdigit() and len(field) < 10):
        raise InputError(f'{place}: "{field}" is not an id.\nWrite a whole number from 0 to 999999999.')
    return int(field)


def parse_ids(fields: Sequence[str], names: Sequence[str], place: str) -> tuple[int, ...]:
    """Ids, each of which must be a symbol of `names` other than epsilon."""
    ids = tuple(parse_id(field, place) for field in fields)
    for symbol in ids:
        if not (0 < symbol < len(names) and names[symbol]):
            raise InputError(
                f"{place}: no phone or word has the id {symbol}.\nMake the lang directory again, as a whole."
            )
    return ids


def read_id_rows(path: Path, names: Sequence[str]) -> list[tuple[int, ...]]:
    """Each line's ids, or no rows if the file is missing."""
    if not path.exists():
        return []
    return [parse_ids(fields, names, f"{path}:{number}") for number, fields in read_fields(path)]
