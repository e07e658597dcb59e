"""Tells the user how far long work has come, and how long is left."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from kaldi_npb.errors import log

_one_off_seconds = 0.0


def _working_time() -> float:
    return time.monotonic() - _one_off_seconds


@contextmanager
def one_off() -> Iterator[None]:
    """Work that will not recur, such as compiling, and so says nothing of the time left. It may nest."""
    global _one_off_seconds
    started = _working_time()
    try:
        yield
    finally:
        _one_off_seconds += _working_time() - started


class Progress:
    """Plain lines, which read as well in a recipe's log as in a terminal."""

    def __init__(self, total: float, every: float = 2.0) -> None:
        self._total, self._every, self._done = total, every, 0.0
        self._started = self._said = _working_time()

    def skip(self, amount: float) -> None:
        """Takes off work that turned out not to be needed."""
        self._total -= amount

    def advance(self, amount: float, text: str) -> None:
        self._done += amount
        now = _working_time()
        if now - self._said < self._every or not 0 < self._done < self._total:
            return
        self._said = now
        left = (now - self._started) * (self._total - self._done) / self._done
        log.info(f"[{100 * self._done / self._total:3.0f}%, about {_spoken(left)} left] {text}")


def _spoken(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
