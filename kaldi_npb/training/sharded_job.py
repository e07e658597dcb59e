"""The job that stages are given: maps over shards on disk, and sums of their results."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from kaldi_npb.arrays import Floats
from kaldi_npb.corpus.utterances import Corpus
from kaldi_npb.graph.transcripts import word_loop_graph
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.occupancy import Occupancy
from kaldi_npb.hmm.scoring import model_mixtures
from kaldi_npb.kaldi.lang.directory import Lang
from kaldi_npb.kernels.mixtures import Mixtures
from kaldi_npb.parallel import thread_map
from kaldi_npb.search.align import align_segments, align_transcripts, boosted
from kaldi_npb.search.decoder import Decoder
from kaldi_npb.search.error_rate import count_errors
from kaldi_npb.search.forward_backward import pdf_posteriors
from kaldi_npb.stages.job import LEAST_POSTERIOR, Item, Result, Shard
from kaldi_npb.training.shard_files import ShardFiles
from kaldi_npb.workers import Workers

_SAMPLE_FRAMES = 60_000  # that `error_rate` decodes
_LM_WEIGHT = 12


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
    copies: dict[str, str] = field(default_factory=dict)  # see `Sharded`; `corpus` lacks them
    repeats: float = 1.0
    # The ids of each long utterance's pieces, or none if they leave some of it out.
    pieces: dict[str, list[str]] = field(default_factory=dict)
    generation: int = 0  # of the present alignment
    frames: int = field(init=False)
    speakers: int = field(init=False)

    def __post_init__(self) -> None:
        self.frames = sum(shard.frames for shard in self.shards)
        self.speakers = len({utterance.speaker for utterance in self.corpus.utterances})

    def align(self, model: AcousticModel, fixed_boundaries: bool = False) -> None:
        if fixed_boundaries or self.fixed_boundaries:
            self.revise(_within_segments, model)
        else:
            self.revise(_align, model, self.boosts)

    def forward_backward(
        self,
        model: AcousticModel,
        scale: float,
        mixtures: Sequence[Mixtures] = (),
        sampled: bool = True,
        stride: int = 1,
    ) -> None:
        mixtures = [boosted(model, each, self.boosts) for each in mixtures or [model_mixtures(model)]]
        self._advance("occupancy", _occupancy, model, scale, mixtures, sampled, stride, self.generation)

    def adapt(self, function: Callable[..., Floats], model: AcousticModel, *arguments: Any) -> None:
        self._advance("transforms", function, model, *arguments)

    def revise(self, function: Callable[..., Alignment], model: AcousticModel, *arguments: Any) -> None:
        self._advance("alignment", function, model, *arguments)

    def each(
        self, function: Callable[..., Result], model: AcousticModel, *arguments: Any
    ) -> Iterator[Result]:
        task = self.generation, self.fixed_boundaries, function, model, *arguments
        return self.workers.map(_apply, self.shards, *task)

    def total(self, function: Callable[..., Result], model: AcousticModel, *arguments: Any) -> Result:
        task = self.generation, self.fixed_boundaries, function, model, *arguments
        return self.workers.total(_apply, self.shards, *task)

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

    def _advance(self, part: str, *call: Any) -> None:
        """Makes the next generation, in which this part of each `ShardState` is the result of a call."""
        self.workers.total(_replace, self.shards, part, self.generation, self.fixed_boundaries, *call)
        self.generation += 1


def _apply(
    files: ShardFiles,
    generation: int,
    fixed_boundaries: bool,
    function: Callable[..., Any],
    model: AcousticModel,
    *arguments: Any,
) -> Any:
    return function(files.load(model.pipeline, generation, fixed_boundaries), model, *arguments)


def _replace(files: ShardFiles, part: str, generation: int, *task: Any) -> None:
    changes: dict[str, Any] = {"occupancy": None} if part == "alignment" else {}
    changes[part] = _apply(files, generation, *task)
    files.write_state(files.state(generation)._replace(**changes), generation + 1)


def _align(shard: Shard, model: AcousticModel, boosts: dict[str, float]) -> Alignment:
    return align_transcripts(model, *shard.graph(), shard.frames, shard.bounds, boosts=boosts)


def _occupancy(
    shard: Shard,
    model: AcousticModel,
    scale: float,
    mixtures: Sequence[Mixtures],
    sampled: bool,
    stride: int,
    turn: int,
) -> Occupancy:
    network, bounds = shard.paths(model)
    # Shuffled, lest the stride keep step with a list of words that each speaker reads.
    order = np.random.default_rng(shard.number).permutation(len(bounds) - 1)
    own, chosen = (
        mixtures[shard.fold % len(mixtures)],
        np.sort(order[(turn + shard.number) % stride :: stride]),
    )
    find = partial(pdf_posteriors, model, network, own, shard.frames, bounds, scale, chosen=chosen)
    return find().sampled(model, stride > 1) if sampled else find(LEAST_POSTERIOR)


def _within_segments(shard: Shard, model: AcousticModel) -> Alignment:
    return align_segments(model, shard.alignment, shard.frames, shard.bounds)


def _sample(shard: Shard, model: AcousticModel, stride: int) -> dict[str, Floats]:
    bounds = shard.bounds
    return {
        shard.ids[i]: shard.frames[bounds[i] : bounds[i + 1]].copy() for i in range(0, len(shard.ids), stride)
    }
