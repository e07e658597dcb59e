"""Where tasks on shards run."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

from kaldi_npb.parallel import thread_map
from kaldi_npb.training.shard_files import ShardFiles


class Workers(Protocol):
    def map(self, task: Callable[..., Any], shards: Sequence[ShardFiles], *arguments: Any) -> Iterator[Any]:
        """`task(shard, *arguments)` for each shard, in order."""


class Threads:
    def __init__(self, threads: int) -> None:
        self._threads = threads

    def map(self, task: Callable[..., Any], shards: Sequence[ShardFiles], *arguments: Any) -> Iterator[Any]:
        return thread_map(lambda shard: task(shard, *arguments), shards, self._threads)
