"""The work folder of a run: its lock, and the state from which it goes on after a stop."""

import json
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from filelock import lock_descriptor

from kaldi_npb.errors import InputError, log
from kaldi_npb.files import write_text
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.store import load_model, save_model
from kaldi_npb.training.shard_files import ShardFiles

FORMAT_VERSION = 2
_STATE = "checkpoint.json"
_LOCK = "lock"
_STAGING = ".staging-*"  # as `kaldi.staging.staged` names its folders


@dataclass
class Checkpoint:
    settings: dict[str, Any]  # all that the result depends on
    stage: int = 0  # the next to run
    round: int = 0
    generation: int = 0  # of the alignment
    history: list[dict[str, Any]] = field(default_factory=list)  # one entry for each round done
    findings: dict[str, Any] = field(default_factory=dict)
    method_first: bool = False  # see `plan`


@contextmanager
def work_folder(exp: Path) -> Iterator[Path]:
    """Locks `exp` and yields its work folder, which stays only if the block fails after a checkpoint."""
    if exp.exists() and not exp.is_dir():
        raise InputError(f"{exp}: is a file.\nName a directory for the model.")
    existed, work = exp.exists(), exp.absolute() / ".work"
    work.mkdir(parents=True, exist_ok=True)
    ended = False
    try:
        with _locked(work / _LOCK, exp):
            try:
                _clear_leftovers(exp, work)
                yield work
                drop_checkpoint(work)
                for folder in exp.glob(_STAGING):
                    shutil.rmtree(folder, ignore_errors=True)
            finally:
                if ended := not (work / _STATE).exists():
                    shutil.rmtree(work, ignore_errors=True)
                else:
                    log.info(f"{exp}: has a checkpoint, from which the same command will go on.")
    finally:
        with suppress(OSError):
            if ended and os.name == "nt":  # Windows removes no file that is open
                (work / _LOCK).unlink()
                work.rmdir()
            if ended and not existed:
                exp.rmdir()


@contextmanager
def _locked(path: Path, exp: Path) -> Iterator[None]:
    """The system drops this lock when the process ends, however it ends."""
    with open(path, "ab") as lock:
        try:
            held = lock_descriptor(lock.fileno(), blocking=False)
            # A run that was just ending may have removed the file that was opened.
            held = held and os.path.samestat(os.fstat(lock.fileno()), os.stat(path))
        except FileNotFoundError:
            held = False
        except OSError:
            log.warning(f"{exp}: this file system has no locks, so see that no other run trains here.")
            held = True
        if not held:
            raise InputError(f"{exp}: another run is training here.\nWait for it, or name another directory.")
        yield


def _clear_leftovers(exp: Path, work: Path) -> None:
    """Removes what a killed run was writing, and its frames, which may be of other data."""
    for path in (*work.glob(".tmp-*"), *work.glob("*.frames-*")):
        path.unlink(missing_ok=True)
    # The rest of a staging folder may hold an earlier model, so it stays until a new one is in place.
    for folder in exp.glob(f"{_STAGING}/new"):
        shutil.rmtree(folder, ignore_errors=True)


def save_checkpoint(work: Path, checkpoint: Checkpoint, model: AcousticModel) -> None:
    """The state is written last, so it always names files that are whole."""
    path = _model_path(work, checkpoint)
    save_model(model, path)
    write_text(work / _STATE, json.dumps({"version": FORMAT_VERSION} | asdict(checkpoint)))
    for earlier in set(work.glob("*.npb")) - {path}:
        earlier.unlink()


def load_checkpoint(
    work: Path,
    settings: dict[str, Any],
    shards: Sequence[ShardFiles],
    upgrade: Callable[[Checkpoint], Checkpoint] = lambda checkpoint: checkpoint,
) -> tuple[Checkpoint, AcousticModel] | None:
    """Where a run with the same settings stopped, if one did. `upgrade` is given those of version 1."""
    if not (work / _STATE).exists():
        return None
    try:
        state = json.loads((work / _STATE).read_bytes())
        if (version := state.pop("version")) > FORMAT_VERSION:
            raise ValueError("a later release wrote it")
        checkpoint = upgrade(Checkpoint(**state)) if version == 1 else Checkpoint(**state)
        changed = sorted(key for key in settings if settings[key] != checkpoint.settings.get(key))
        if not changed:
            for shard in shards:
                shard.alignment(checkpoint.generation)
            return checkpoint, load_model(_model_path(work, checkpoint))
    except (ValueError, LookupError, TypeError, AttributeError, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{work}: the checkpoint is damaged ({cause}).\nTrain with --restart.") from None
    log.warning(f"{work.parent}: the run that stopped here had other {', '.join(changed)}. Starting over.")
    drop_checkpoint(work)
    return None


def stored_settings(work: Path) -> dict[str, Any]:
    """The checkpoint's settings, if there is a sound one."""
    with suppress(ValueError, LookupError, TypeError, OSError):
        return dict(json.loads((work / _STATE).read_bytes())["settings"])
    return {}


def drop_checkpoint(work: Path) -> None:
    (work / _STATE).unlink(missing_ok=True)


def _model_path(work: Path, checkpoint: Checkpoint) -> Path:
    return work / f"round-{len(checkpoint.history)}.npb"
