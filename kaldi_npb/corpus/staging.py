"""Adding a set of files to a folder only once all of them are written."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def staging(folder: Path, stale: Iterable[str] = ()) -> Iterator[Path]:
    """Yields an empty folder, whose files move to `folder` if the block succeeds.

    The files that they replace, and any named in `stale`, go to .backup, as with Kaldi's fix_data_dir.sh.
    """
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=".tmp-", dir=folder) as temporary:
            stage = Path(temporary)
            yield stage
            fresh = [path.relative_to(stage) for path in sorted(stage.rglob("*")) if path.is_file()]
            for name in {*fresh, *map(Path, stale)}:
                if (folder / name).is_file():
                    _move(folder / name, folder / ".backup" / name)
            for name in fresh:
                _move(stage / name, folder / name)
    except BaseException:
        if is_new:
            with suppress(OSError):
                folder.rmdir()
        raise


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    os.replace(source, target)
