"""Aligned utterances that go to a temporary file as they come, so that they need not fit in memory."""

import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.search.aligned import Aligned

_IN_MEMORY = 2**25  # bytes, about ten hours of speech


class Spool(Mapping[str, Aligned]):
    """By utterance id. The file has no name, so only what this process wrote is ever unpickled."""

    def __init__(self, aligned: Iterable[Aligned]) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._places: dict[str, tuple[int, int]] = {}
        self.scores: dict[str, float] = {}
        for each in aligned:
            self._places[each.utterance.id] = self._file.tell(), self._file.write(pickle.dumps(each))
            self.scores[each.utterance.id] = each.score

    def __getitem__(self, name: str) -> Aligned:
        start, size = self._places[name]
        self._file.seek(start)
        return pickle.loads(self._file.read(size))

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


@dataclass
class Paths(Mapping[str, Alignment]):
    """A spool's alignments alone."""

    spool: Spool

    def __getitem__(self, name: str) -> Alignment:
        return self.spool[name].alignment

    def __iter__(self) -> Iterator[str]:
        return iter(self.spool)

    def __len__(self) -> int:
        return len(self.spool)
