"""Works through a corpus in batches of utterances, on threads or a cluster, in bounded memory."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import TypeVar

from kaldi_npb.arrays import Floats
from kaldi_npb.corpus.features import Frames, Part, load_frames
from kaldi_npb.corpus.parts import map_parts
from kaldi_npb.corpus.utterances import Corpus, Utterance
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.parallel import one_blas_thread, thread_map, usable_threads
from kaldi_npb.progress import Progress
from kaldi_npb.search.adaptation import Adapter
from kaldi_npb.workers import open_workers

Item = TypeVar("Item")
Result = TypeVar("Result")
Batch = list[tuple[Utterance, Floats]]
_PART_UTTERANCES = 100
_BATCH_FRAMES = 8000
_GROUP_FRAMES = 30_000  # enough to adapt on


def map_batches(
    function: Callable[[list[Utterance], list[Floats]], list[Result]],
    corpus: Corpus,
    pipeline: Pipeline,
    jobs: int,
    doing: str,
    adapter: Adapter | None = None,
    scheduler: str | None = None,
) -> Iterator[Result]:
    """`function` gives one result for each utterance of a batch. Results come speaker by speaker.

    With an `adapter`, it sees adapted frames.
    """

    def work(batch: Batch) -> list[Result]:
        utterances, parts = map(list, zip(*batch, strict=True))
        return function(utterances, adapter(utterances, parts) if adapter else parts)

    def batches(corpus: Corpus, threads: int) -> Iterator[Batch]:
        pairs = load_frames(corpus, pipeline, threads)
        return _batches(_speaker_groups(pairs) if adapter else ([pair] for pair in pairs))

    return map_corpus(work, batches, corpus, pipeline, jobs, doing, scheduler)


def map_corpus(
    work: Callable[[Item], list[Result]],
    read: Callable[[Corpus, int], Iterable[Item]],
    corpus: Corpus,
    pipeline: Pipeline,
    jobs: int,
    doing: str,
    scheduler: str | None = None,
) -> Iterator[Result]:
    """The results of `work`, one for each utterance, on the items of `read(corpus, threads)`.

    With a `scheduler`, its workers each read and work on whole speakers.
    """

    def work_on_part(part: Part, _: None) -> list[Result]:
        return [result for item in read(part.as_corpus(), 1) for result in work(item)]

    threads, progress = usable_threads(jobs), Progress(len(corpus.utterances))
    with one_blas_thread():
        if scheduler:
            with open_workers(scheduler, jobs) as workers:
                yield from map_parts(work_on_part, corpus, pipeline, workers, _PART_UTTERANCES, doing)
            return
        for results in thread_map(work, read(corpus, threads), threads):
            progress.advance(len(results), doing)
            yield from results


def adapted_frames(corpus: Corpus, pipeline: Pipeline, adapter: Adapter) -> Frames:
    """Like `load_frames`, with each speaker's transform applied."""
    for group in _speaker_groups(load_frames(corpus, pipeline)):
        utterances, parts = zip(*group, strict=True)
        with one_blas_thread():
            adapted = adapter(utterances, parts)
        yield from zip(utterances, adapted, strict=True)


def _batches(groups: Iterable[Batch]) -> Iterator[Batch]:
    """Joins small groups, and splits none."""
    batch: Batch = []
    size = 0
    for group in groups:
        batch += group
        if (size := size + sum(len(frames) for _, frames in group)) >= _BATCH_FRAMES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _speaker_groups(pairs: Frames) -> Iterator[Batch]:
    """Each speaker's utterances. Much speech makes several groups, none of them too small to adapt on."""
    for _, own in groupby(pairs, lambda pair: pair[0].speaker):
        full: Batch = []
        rest: Batch = []
        size = 0
        for pair in own:
            rest.append(pair)
            if (size := size + len(pair[1])) >= _GROUP_FRAMES:
                if full:
                    yield full
                full, rest, size = rest, [], 0
        yield full + rest
