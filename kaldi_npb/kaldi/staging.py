"""Replaces the model in an experiment directory as a whole, or not at all."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kaldi_npb.errors import InputError

# Files that Kaldi's scripts would take as part of the new model if they stayed.
_OF_THE_OLD_MODEL = re.compile(
    r"(ali|fsts|lat)\.[0-9]+\.gz|trans\.[0-9]+|num_jobs|(splice|delta)_opts|final\.(mat|alimdl)|full\.mat"
    r"|H\.fst(\.txt)?|unit_fsts|hmmdefs|hmmlist|training\.json|report\.html|units\.ctm"
)
# What belongs to the old lang's words and phones. Anything else in it is the user's.
_OF_THE_OLD_LANG = re.compile(r"tmp|G\.(fst|carpa)|oov\.(txt|int)|(subword_separator|guessed_lexicon)\.txt")


@contextmanager
def staged(exp: Path) -> Iterator[Path]:
    """Yields an empty folder. If the block succeeds its entries move into `exp`, beside the user's files."""
    if exp.exists() and not exp.is_dir():
        raise InputError(f"{exp}: is a file.\nName a directory for the model.")
    existed = exp.exists()
    exp.mkdir(parents=True, exist_ok=True)
    work = Path(tempfile.mkdtemp(prefix=".staging-", dir=exp))
    new, old = work / "new", work / "old"
    new.mkdir()
    old.mkdir()
    try:
        yield new
        _swap(exp, new, old)
        shutil.rmtree(old, ignore_errors=True)
    finally:
        shutil.rmtree(new, ignore_errors=True)
        # `old` is not empty only if putting the earlier files back failed, and then it must stay.
        for folder in (old, work, *([] if existed else [exp])):
            with suppress(OSError):
                folder.rmdir()


def _swap(exp: Path, new: Path, old: Path) -> None:
    arriving = set(os.listdir(new))
    leaving = [
        name
        for name in os.listdir(exp)
        if name in arriving or ("final.mdl" in arriving and _OF_THE_OLD_MODEL.fullmatch(name))
    ]
    # The models leave first and arrive last, so being killed midway leaves none in a mixed folder.
    moves = [(exp / name, old / name) for name in sorted(leaving, key=lambda name: not _is_model(name))]
    moves += [(new / name, exp / name) for name in sorted(arriving, key=_is_model)]
    if "lang" in arriving and (exp / "lang").is_dir() and not (exp / "lang").is_symlink():
        users = set(os.listdir(exp / "lang")) - set(os.listdir(new / "lang"))
        moves += [
            (old / "lang" / name, exp / "lang" / name)
            for name in users
            if not _OF_THE_OLD_LANG.fullmatch(name)
        ]
    done = []
    try:
        for source, target in moves:
            os.rename(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            os.rename(target, source)
        raise


def _is_model(name: str) -> bool:
    return name in ("final.mdl", "final.npb")
