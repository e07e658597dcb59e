"""Where tasks on shards run: on this machine's threads, or on a Dask cluster that shares the work folder."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any, Protocol

from kaldi_npb import __version__
from kaldi_npb.errors import InputError, import_extra, log
from kaldi_npb.parallel import in_order, one_blas_thread, thread_map, usable_threads
from kaldi_npb.training.shard_files import ShardFiles

_TASKS_AHEAD = 3  # for each thread of the cluster; it bounds the results that wait to be added


class Workers(Protocol):
    def map(self, task: Callable[..., Any], shards: Sequence[ShardFiles], *arguments: Any) -> Iterator[Any]:
        """`task(shard, *arguments)` for each shard, in order."""


@contextmanager
def open_workers(scheduler: str | None, jobs: int) -> Iterator[Workers]:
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
        yield Cluster(client)
    finally:
        client.close()


class Threads:
    def __init__(self, threads: int) -> None:
        self._threads = threads

    def map(self, task: Callable[..., Any], shards: Sequence[ShardFiles], *arguments: Any) -> Iterator[Any]:
        return thread_map(lambda shard: task(shard, *arguments), shards, self._threads)


class Cluster:
    """While the workers stay the same, each shard goes to the same one, whose file cache then holds it.

    Dask runs a lost worker's tasks again elsewhere, which is safe because a task's files are written whole.
    """

    def __init__(self, client: Any) -> None:
        self._client = client

    def map(self, task: Callable[..., Any], shards: Sequence[ShardFiles], *arguments: Any) -> Iterator[Any]:
        import cloudpickle
        import dask

        content = cloudpickle.dumps((task, arguments))
        with self._failures_explained():
            threads = self._threads()
            # Each worker fetches this once. Unlike scattered data, a task survives the loss of workers.
            with dask.config.set({"distributed.admin.large-graph-warning-threshold": 2**62}):
                parcel = self._client.submit(bytes, content, pure=False)

            def submit(shard: ShardFiles) -> Any:
                owner = threads[shard.number % len(threads)]
                return self._client.submit(
                    _run, shard, parcel, __version__, pure=False, workers=[owner], allow_other_workers=True
                )

            yield from map(pickle.loads, in_order(submit, shards, _TASKS_AHEAD * len(threads)))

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


def _run(shard: ShardFiles, parcel: bytes, release: str) -> bytes:
    """On a worker. Results travel as bytes, because Dask would rebuild their containers and arrays."""
    if release != __version__:
        raise InputError(f"A worker has kaldi-npb {__version__}, not {release}.\nInstall the same on all.")
    if not shard.folder.is_dir():
        raise InputError(
            f"{shard.folder}: a worker cannot see this folder.\nPut EXP at a path that all machines share."
        )
    _limit_blas()
    task, arguments = _opened(parcel)
    return pickle.dumps(task(shard, *arguments))


_opened = lru_cache(2)(pickle.loads)  # so that a pass's tasks share one model, and what is derived from it
_limit_blas = cache(one_blas_thread)  # for the worker's life: lifting it would race with the other threads
