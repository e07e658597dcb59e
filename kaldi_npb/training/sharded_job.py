"""The job that methods are given: maps over shards on disk, and sums of their results."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np

from kaldi_npb.arrays import Floats, Ints, spread
from kaldi_npb.corpus.utterances import Corpus
from kaldi_npb.graph.context import Network, network_for
from kaldi_npb.graph.transcripts import word_loop_graph
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.network import PhoneGraph
from kaldi_npb.hmm.scoring import model_mixtures
from kaldi_npb.kaldi.lang.directory import Lang
from kaldi_npb.kernels.mixtures import Mixtures
from kaldi_npb.parallel import thread_map
from kaldi_npb.search.align import align_segments, align_transcripts, boosted, segment_network
from kaldi_npb.search.decoder import Decoder
from kaldi_npb.search.error_rate import count_errors
from kaldi_npb.search.forward_backward import pdf_posteriors
from kaldi_npb.stages.job import Item, Result, Shard
from kaldi_npb.training.shard_files import ShardFiles
from kaldi_npb.training.workers import Workers

_SAMPLE_FRAMES = 60_000  # that `error_rate` decodes
_LM_WEIGHT = 12
_LEAST_DISPUTED = 0.01  # of a frame
_PIECE_FRAMES = 2000  # a rival visits every state at every frame, so long utterances are cut


@dataclass(eq=False)
class ShardedJob:
    """See `stages.job.Job` for what each method does."""

    corpus: Corpus
    lang: Lang
    transcripts: dict[str, tuple[int, ...]]
    shards: list[ShardFiles]
    workers: Workers
    threads: int
    seed: int
    fixed_boundaries: bool = False
    boosts: dict[str, float] = field(default_factory=dict)
    generation: int = 0  # of the present alignment
    frames: int = field(init=False)

    def __post_init__(self) -> None:
        self.frames = sum(shard.frames for shard in self.shards)

    def align(self, model: AcousticModel, fixed_boundaries: bool = False) -> None:
        if fixed_boundaries or self.fixed_boundaries:
            self.revise(_within_segments, model)
        else:
            self._next_generation(_align, model, self.boosts)

    def weigh(self, model: AcousticModel, scale: float, mixtures: Sequence[Mixtures]) -> None:
        mixtures = [boosted(model, each, self.boosts) for each in mixtures]
        self._next_generation(_weigh, model, scale, mixtures, self.fixed_boundaries)

    def against(
        self, function: Callable[..., Result], model: AcousticModel, rivals: PhoneGraph, scale: float
    ) -> Result:
        task = model, function, rivals, scale, self.fixed_boundaries
        return reduce(add, self.workers.map(_against, self.shards, self.generation, *task))

    def revise(self, function: Callable[..., Alignment], model: AcousticModel, *arguments: Any) -> None:
        self._next_generation(_revise, model, function, arguments)

    def each(
        self, function: Callable[..., Result], model: AcousticModel, *arguments: Any
    ) -> Iterator[Result]:
        return self.workers.map(_apply, self.shards, self.generation, model, function, arguments)

    def total(self, function: Callable[..., Result], model: AcousticModel, *arguments: Any) -> Result:
        return reduce(add, self.each(function, model, *arguments))

    def in_parallel(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        return list(thread_map(function, items, self.threads))

    def error_rate(self, model: AcousticModel) -> float:
        decoder, stride = Decoder(model, self._word_loop), math.ceil(self.frames / _SAMPLE_FRAMES)

        def decode(sample: dict[str, Floats]) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
            paths = decoder.decode(list(sample.values()), [_LM_WEIGHT])
            return [(self.transcripts[name], words) for name, (words,) in zip(sample, paths, strict=True)]

        pairs = self.in_parallel(decode, self.each(_sample, model, stride))
        return count_errors(pair for part in pairs for pair in part).percent

    def rng(self, *keys: int | str) -> np.random.Generator:
        digest = hashlib.sha256("\0".join(map(str, (self.seed, *keys))).encode()).digest()
        return np.random.default_rng(int.from_bytes(digest))

    @cached_property
    def _word_loop(self) -> Any:
        return word_loop_graph(
            self.lang, sorted({word for each in self.transcripts.values() for word in each})
        )

    def _next_generation(self, task: Callable[..., None], model: AcousticModel, *arguments: Any) -> None:
        for _ in self.workers.map(task, self.shards, self.generation, model, *arguments):
            pass
        self.generation += 1


def add(left: Any, right: Any) -> Any:
    if isinstance(left, dict):
        return left | {key: add(left[key], part) if key in left else part for key, part in right.items()}
    if isinstance(left, tuple):
        return getattr(left, "_make", tuple)(map(add, left, right))
    return left + right


def _apply(
    files: ShardFiles, generation: int, model: AcousticModel, function: Callable[..., Any], arguments: tuple
) -> Any:
    return function(files.load(model.pipeline, generation), model, *arguments)


def _revise(files: ShardFiles, generation: int, *task: Any) -> None:
    files.write_alignment(_apply(files, generation, *task), generation + 1)


def _align(files: ShardFiles, generation: int, model: AcousticModel, boosts: dict[str, float]) -> None:
    shard = files.load(model.pipeline, generation)
    alignment = align_transcripts(model, *files.graph(), shard.frames, shard.bounds, boosts=boosts)
    files.write_alignment(alignment, generation + 1)


def _weigh(
    files: ShardFiles,
    generation: int,
    model: AcousticModel,
    scale: float,
    mixtures: Sequence[Mixtures],
    fixed_boundaries: bool,
) -> None:
    shard = files.load(model.pipeline, generation)
    network, bounds = _own_paths(files, shard, model, fixed_boundaries)
    occupancy = pdf_posteriors(
        model, network, mixtures[shard.fold % len(mixtures)], shard.frames, bounds, scale
    )
    files.write_alignment(shard.alignment, generation + 1, occupancy)


def _against(
    files: ShardFiles,
    generation: int,
    model: AcousticModel,
    function: Callable[..., Any],
    rivals: PhoneGraph,
    scale: float,
    fixed_boundaries: bool,
) -> Any:
    shard, mixtures = files.load(model.pipeline, generation), model_mixtures(model)
    pieces = np.union1d(shard.bounds, _cuts(shard.bounds))
    sides = [
        _own_paths(files, shard, model, fixed_boundaries),
        (network_for(model, rivals, np.zeros(len(pieces) - 1, np.int64)), pieces),
    ]
    own, rival = (
        pdf_posteriors(model, network, mixtures, shard.frames, bounds, scale, _LEAST_DISPUTED)
        for network, bounds in sides
    )
    return function(shard, model, own, rival)


def _cuts(bounds: Ints) -> Ints:
    utterances, places = spread(np.diff(bounds) // _PIECE_FRAMES)
    return bounds[utterances] + places * _PIECE_FRAMES


def _own_paths(
    files: ShardFiles, shard: Shard, model: AcousticModel, fixed_boundaries: bool
) -> tuple[Network, Ints]:
    if fixed_boundaries:
        return segment_network(shard.alignment, shard.bounds), shard.alignment.bounds
    return network_for(model, *files.graph()), shard.bounds


def _within_segments(shard: Shard, model: AcousticModel) -> Alignment:
    return align_segments(model, shard.alignment, shard.frames, shard.bounds)


def _sample(shard: Shard, model: AcousticModel, stride: int) -> dict[str, Floats]:
    bounds = shard.bounds
    return {
        shard.ids[i]: shard.frames[bounds[i] : bounds[i + 1]].copy() for i in range(0, len(shard.ids), stride)
    }
