"""What a stage is, and what it is given.

A run is a list of stages. Between two rounds nothing lives on but the model and, in the job, the
alignment and the speakers' transforms, so training can be stopped and resumed after any round.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.random import Generator

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.corpus.utterances import Corpus
from kaldi_npb.graph.context import Network, network_for
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.network import PhoneGraph
from kaldi_npb.hmm.occupancy import Occupancy
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.kaldi.lang.directory import Lang
from kaldi_npb.kernels.mixtures import Mixtures
from kaldi_npb.search.align import segment_network

LEAST_POSTERIOR = 0.01

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Shard:
    """Utterances laid end to end, with their latest alignment."""

    number: int
    fold: int  # folds share no speaker, where the data has several
    ids: list[str]
    speakers: Ints  # (utterances,) numbered over the whole corpus
    bounds: Ints  # (utterances + 1,)
    frames: Floats  # (frames, dimension) float32, by the model's pipeline and then any fMLLR
    alignment: Alignment
    occupancy: Callable[[AcousticModel], Occupancy]  # of the last forward-backward, or else the alignment's
    graph: Callable[[], tuple[PhoneGraph, Ints]]  # the transcripts' graph, and each utterance's root
    fixed_boundaries: bool
    unadapted: Callable[[Pipeline], Floats]  # the frames by any pipeline, without fMLLR
    transforms: Floats | None  # (speakers, dimension, dimension + 1) fMLLR, as `np.unique(speakers)` orders

    def paths(self, model: AcousticModel) -> tuple[Network, Ints]:
        """The paths that training allows, and the bounds of the frames that start at each root."""
        if self.fixed_boundaries:
            return segment_network(self.alignment, self.bounds), self.alignment.bounds
        return network_for(model, *self.graph()), self.bounds


class Job(Protocol):
    """The training data. Functions of a shard may run on other machines, so they must be importable."""

    corpus: Corpus
    lang: Lang
    seed: int
    frames: int  # how many the data has
    speakers: int
    repeats: float  # how many perturbed versions of an utterance the data has, on average
    fixed_boundaries: bool  # whether `align` leaves the segments where they are

    def align(self, model: AcousticModel, fixed_boundaries: bool = False) -> None:
        """Aligns all shards again. The states of an alignment fit only the topologies that made it."""

    def forward_backward(
        self,
        model: AcousticModel,
        scale: float,
        mixtures: Sequence[Mixtures] = (),
        sampled: bool = True,
        stride: int = 1,
    ) -> None:
        """Finds each shard's occupancy at this acoustic scale. It lasts until the alignment changes.

        Fold f is scored by `mixtures[f % len(mixtures)]`, or if there are none, by the model's own.
        For `sampled`, see `Occupancy.sampled`. Without it, every posterior down to `LEAST_POSTERIOR` is kept.
        Only one utterance in `stride` has any, and each has its turn in `stride` calls.
        """

    def adapt(self, function: Callable[..., Floats], model: AcousticModel, *arguments: Any) -> None:
        """Replaces each shard's transforms by `function(shard, model, *arguments)`."""

    def revise(self, function: Callable[..., Alignment], model: AcousticModel, *arguments: Any) -> None:
        """Replaces each shard's alignment by `function(shard, model, *arguments)`."""

    def each(
        self, function: Callable[..., Result], model: AcousticModel, *arguments: Any
    ) -> Iterator[Result]:
        """`function(shard, model, *arguments)` for each shard, in order."""

    def total(self, function: Callable[..., Result], model: AcousticModel, *arguments: Any) -> Result:
        """The sum of `each`. Numbers and arrays add; tuples and dicts add part by part."""

    def in_parallel(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Maps on this machine's threads."""

    def error_rate(self, model: AcousticModel) -> float:
        """The word error in percent of decoding a fixed sample of the training data with a word loop."""

    def rng(self, *keys: int | str) -> Generator:
        """A random stream that depends on the seed and the keys alone."""


class Outcome(NamedTuple):
    model: AcousticModel
    log_likelihood: float  # of a frame, on average
    settled: bool = False  # the stage needs no more rounds
    findings: dict[str, Any] | None = None  # plain data to keep in training.json


class Stage(NamedTuple):
    name: str
    step: Callable[[Job, AcousticModel, int], Outcome]  # the last argument counts rounds from 0
    rounds: int  # at most
    cost: float = 1.0  # of a round, in alignments of the data; it only sets the time left that is shown


def speaker_rows(speakers: Ints, bounds: Ints) -> list[Ints]:
    """The frames of each of a shard's speakers, in the order of their numbers."""
    owners = np.repeat(speakers, np.diff(bounds))
    order = np.argsort(owners, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)
