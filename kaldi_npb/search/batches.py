"""Works through a corpus in batches of utterances, on several threads and in bounded memory."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import TypeVar

from kaldi_npb.arrays import Floats
from kaldi_npb.corpus.features import Frames, load_frames
from kaldi_npb.corpus.utterances import Corpus, Utterance
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.parallel import one_blas_thread, thread_map, usable_threads
from kaldi_npb.progress import Progress
from kaldi_npb.search.adaptation import Adapter

Result = TypeVar("Result")
Batch = list[tuple[Utterance, Floats]]
_BATCH_FRAMES = 8000
_GROUP_FRAMES = 30_000  # enough to adapt on


def map_batches(
    function: Callable[[list[Utterance], list[Floats]], list[Result]],
    corpus: Corpus,
    pipeline: Pipeline,
    jobs: int,
    doing: str,
    adapter: Adapter | None = None,
) -> Iterator[Result]:
    """`function` gives one result for each utterance of a batch. Results come speaker by speaker.

    With an `adapter`, it sees adapted frames.
    """

    def work(batch: Batch) -> list[Result]:
        utterances, parts = map(list, zip(*batch, strict=True))
        return function(utterances, adapter(utterances, parts) if adapter else parts)

    threads, progress = usable_threads(jobs), Progress(len(corpus.utterances))
    with one_blas_thread():
        pairs = load_frames(corpus, pipeline, threads)
        groups = _speaker_groups(pairs) if adapter else ([pair] for pair in pairs)
        for results in thread_map(work, _batches(groups), threads):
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
