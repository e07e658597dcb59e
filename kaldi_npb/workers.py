"""Where tasks run: on this machine's threads, or on a Dask cluster. Either gives the same results."""

import itertools
import os
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from kaldi_npb import __version__
from kaldi_npb.errors import InputError, import_extra, log
from kaldi_npb.parallel import in_order, one_blas_thread, thread_map, usable_threads

Task = Callable[..., Any]
_TASKS_AHEAD = 3  # for each thread of the cluster; it bounds the results that wait to be used
_BRANCHES = 8  # at least this many for each thread, so that the last to end keeps none waiting for long


class Workers(Protocol):
    def map(self, task: Task, items: Iterable[Any], *arguments: Any) -> Iterator[Any]:
        """`task(item, *arguments)` for each item, in order."""

    def total(self, task: Task, items: Sequence[Any], *arguments: Any) -> Any:
        """The sum of `map`, by `add`, in a binary tree that depends on the number of items alone."""


def add(left: Any, right: Any) -> Any:
    """Numbers and arrays add; tuples and dicts add part by part; None adds nothing."""
    if left is None or right is None:
        return right if left is None else left
    if isinstance(left, dict):
        return left | {key: add(left.get(key), part) for key, part in right.items()}
    if isinstance(left, tuple):
        return getattr(left, "_make", tuple)(map(add, left, right))
    return left + right


def _branches(items: Sequence[Any], depth: int) -> list[Sequence[Any]]:
    """The subtrees that lie `depth` below the root of the tree over `items`, from left to right."""
    if not depth or len(items) == 1:
        return [items]
    middle = len(items) // 2
    return _branches(items[:middle], depth - 1) + _branches(items[middle:], depth - 1)


def _joined(sums: Iterator[Any], size: int, depth: int, join: Callable[[Any, Any], Any]) -> Any:
    """The root of the tree over `size` items, from the `sums` of its `_branches`."""
    if not depth or size == 1:
        return next(sums)
    return join(_joined(sums, size // 2, depth - 1, join), _joined(sums, size - size // 2, depth - 1, join))


def _sum_branch(items: Sequence[Any], task: Task, *arguments: Any) -> Any:
    return _joined((task(item, *arguments) for item in items), len(items), len(items), add)


def _depth_for(threads: int) -> int:
    return (_BRANCHES * threads - 1).bit_length()


@contextmanager
def open_workers(scheduler: str | None, jobs: int, folder: Path | None = None) -> Iterator[Workers]:
    """`jobs` threads, or else a scheduler's workers, all of which must see `folder`."""
    if scheduler is None:
        yield Threads(usable_threads(jobs))
        return
    distributed = import_extra("distributed", "cluster", "--scheduler")
    try:
        client = distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {scheduler}: cannot connect ({error}).\n"
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from None
    try:
        yield Cluster(client, folder)
    finally:
        client.close()


class Threads:
    def __init__(self, threads: int) -> None:
        self.threads = threads

    def map(self, task: Task, items: Iterable[Any], *arguments: Any) -> Iterator[Any]:
        return thread_map(lambda item: task(item, *arguments), items, self.threads)

    def total(self, task: Task, items: Sequence[Any], *arguments: Any) -> Any:
        # One item at a time: threads share memory, so larger branches would only hold more sums at once.
        with closing(thread_map(lambda item: task(item, *arguments), items, self.threads)) as results:
            return _joined(results, len(items), len(items), add)


class _Origin(NamedTuple):
    """What a worker must have in common with the process that sends it tasks."""

    directory: str  # the working one, from which commands in scp files run
    folder: Path | None


class Cluster:
    """While the workers stay the same, each item goes to the same one, whose file cache then holds its files.

    Dask runs a lost worker's tasks again elsewhere, which is safe because a task's files are written whole.
    """

    def __init__(self, client: Any, folder: Path | None) -> None:
        self._client, self._origin = client, _Origin(os.getcwd(), folder)

    def map(self, task: Task, items: Iterable[Any], *arguments: Any) -> Iterator[Any]:
        with self._failures_explained():
            threads = self._threads()
            submit = self._submitter(threads, task, arguments)
            yield from map(pickle.loads, in_order(submit, items, _TASKS_AHEAD * len(threads)))

    def total(self, task: Task, items: Sequence[Any], *arguments: Any) -> Any:
        """Each worker adds whole branches, and the workers join them. Only the root comes back."""
        with self._failures_explained():
            threads = self._threads()
            depth, submit = (
                _depth_for(len(threads)),
                self._submitter(threads, _sum_branch, (task, *arguments)),
            )
            join = partial(self._client.submit, _add_pickled, pure=False)
            root = _joined(map(submit, _branches(items, depth)), len(items), depth, join)
            return pickle.loads(root.result())

    def _submitter(self, threads: list[str], task: Task, arguments: tuple[Any, ...]) -> Callable[[Any], Any]:
        """A function that starts `task` on one more item, on the next of the `threads` in turn."""
        import cloudpickle
        import dask

        # Each worker fetches this once. Unlike scattered data, a task survives the loss of workers.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": 2**62}):
            parcel = self._client.submit(
                bytes, cloudpickle.dumps((self._origin, task, arguments)), pure=False
            )
        owners = itertools.cycle(threads)

        def submit(item: Any) -> Any:
            placing = {"workers": [next(owners)], "allow_other_workers": True}
            return self._client.submit(_run, pickle.dumps(item), parcel, __version__, pure=False, **placing)

        return submit

    def _threads(self) -> list[str]:
        """A worker's address for each thread, with the workers taking turns."""
        while not (counts := self._client.nthreads()):
            log.info("Waiting for a worker to join the scheduler.")
            self._client.wait_for_workers(1)
        return [name for _, name in sorted((turn, name) for name in counts for turn in range(counts[name]))]

    @contextmanager
    def _failures_explained(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            raise InputError(
                "--scheduler: one task's worker died several times.\n"
                "Read the workers' logs; if memory ran out, give them more, or fewer threads."
            ) from None
        except Exception as error:
            if self._client.status == "running" and not _is_lost_connection(error):
                raise
            raise InputError(
                f"--scheduler: lost the scheduler ({type(error).__name__}).\nStart it again."
            ) from None


def _is_lost_connection(error: Exception) -> bool:
    from concurrent.futures import CancelledError

    from distributed.comm import CommClosedError

    return isinstance(error, CancelledError | CommClosedError)


def _run(item: bytes, parcel: bytes, release: str) -> bytes:
    """On a worker. Values travel as bytes, because Dask would rebuild their containers and arrays."""
    if release != __version__:
        raise InputError(f"A worker has kaldi-npb {__version__}, not {release}.\nInstall the same on all.")
    origin, task, arguments = _opened(parcel)
    if origin.folder and not origin.folder.is_dir():
        raise InputError(
            f"{origin.folder}: a worker cannot see this folder.\nPut EXP at a path that all machines share."
        )
    with suppress(OSError):
        os.chdir(origin.directory)
    _limit_blas()
    return pickle.dumps(task(pickle.loads(item), *arguments))


def _add_pickled(left: bytes, right: bytes) -> bytes:
    return pickle.dumps(add(pickle.loads(left), pickle.loads(right)))


_opened = lru_cache(2)(pickle.loads)  # so that a pass's tasks share one model, and what is derived from it
_limit_blas = cache(one_blas_thread)  # for the worker's life: lifting it would race with the other threads
