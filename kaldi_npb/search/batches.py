"""Works through a corpus in batches of utterances, on several threads and in bounded memory."""

from collections.abc import Callable, Iterator
from typing import TypeVar

from kaldi_npb.arrays import Floats
from kaldi_npb.corpus.features import load_frames
from kaldi_npb.corpus.utterances import Corpus, Utterance
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.parallel import one_blas_thread, thread_map, usable_threads
from kaldi_npb.progress import Progress

Result = TypeVar("Result")
_BATCH_FRAMES = 8000


def map_batches(
    function: Callable[[list[Utterance], list[Floats]], list[Result]],
    corpus: Corpus,
    pipeline: Pipeline,
    jobs: int,
    doing: str,
) -> Iterator[Result]:
    """`function` gives one result for each utterance of a batch. Results come speaker by speaker."""
    threads, progress = usable_threads(jobs), Progress(len(corpus.utterances))
    with one_blas_thread():
        for results in thread_map(
            lambda batch: function(*batch), _batches(corpus, pipeline, threads), threads
        ):
            progress.advance(len(results), doing)
            yield from results


def _batches(
    corpus: Corpus, pipeline: Pipeline, threads: int
) -> Iterator[tuple[list[Utterance], list[Floats]]]:
    utterances, parts, size = [], [], 0
    for utterance, frames in load_frames(corpus, pipeline, threads):
        utterances.append(utterance)
        parts.append(frames)
        if (size := size + len(frames)) >= _BATCH_FRAMES:
            yield utterances, parts
            utterances, parts, size = [], [], 0
    if utterances:
        yield utterances, parts
