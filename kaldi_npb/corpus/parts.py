"""Work on a corpus in parts, whose audio or features each worker reads for itself."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

from kaldi_npb.arrays import Seconds
from kaldi_npb.corpus.features import Part, split_corpus
from kaldi_npb.corpus.raw import report_notes
from kaldi_npb.corpus.streams import Location
from kaldi_npb.corpus.utterances import Corpus, Utterance
from kaldi_npb.errors import InputError
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.progress import Progress
from kaldi_npb.workers import Threads, Workers

Result = TypeVar("Result")


class _Done(NamedTuple):
    results: list[Any]
    skipped: dict[str, str]
    recording_lengths: dict[str, Seconds]
    notes: Counter[str]


def map_parts(
    function: Callable[[Part, Any], list[Result]],
    corpus: Corpus,
    pipeline: Pipeline,
    workers: Workers,
    size: int,
    doing: str,
    extra: Callable[[Sequence[Utterance]], Any] = lambda utterances: None,
) -> Iterator[Result]:
    """The results of `function(part, extra(part.utterances))` for parts of about `size` utterances, in order.

    What a part skips goes to `corpus.skipped`. A part that a cluster's worker cannot read is done here.
    """
    parts, remote = split_corpus(corpus, pipeline, size), not isinstance(workers, Threads)
    if isinstance(workers, Threads) and len(parts) < workers.threads:
        for part in parts:
            part.jobs = workers.threads
    items = ((part, extra(part.utterances), _files_seen(part) if remote else None) for part in parts)
    notes, progress = Counter[str](), Progress(len(corpus.utterances))
    for part, done in zip(parts, workers.map(_attempt, items, function), strict=True):
        results, skipped, lengths, own_notes = done or _do(function, part, extra(part.utterances))
        corpus.skipped |= skipped
        corpus.recording_lengths |= lengths
        notes += own_notes
        progress.advance(len(part.utterances), doing)
        yield from results
    report_notes(corpus, notes, len(corpus.utterances))


def _do(function: Callable[[Part, Any], list[Any]], part: Part, extra: Any) -> _Done:
    return _Done(function(part, extra), part.corpus.skipped, part.corpus.recording_lengths, part.notes)


def _attempt(item: tuple[Part, Any, bool | None], function: Callable[[Part, Any], list[Any]]) -> _Done | None:
    part, extra, seen = item
    if seen is None:
        return _do(function, part, extra)
    try:
        return _do(function, part, extra) if _files_seen(part) == seen else None
    except InputError:  # perhaps only this machine lacks a file or a program
        return None


def _files_seen(part: Part) -> bool:
    """Whether this machine has any of the part's audio files. Missing ones raise no error."""
    sources = (each.audio for each in part.utterances if not each.features)
    return any(isinstance(each, Location) and os.path.exists(each.name) for each in sources)
