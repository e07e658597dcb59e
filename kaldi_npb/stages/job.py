"""What a method is, and what it is given.

A method is a list of stages. Between two rounds of a stage nothing lives on but the model and the
job's alignment, so training can be stopped and resumed after any round.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

from numpy.random import Generator

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.corpus.utterances import Corpus
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.network import PhoneGraph
from kaldi_npb.hmm.occupancy import Occupancy
from kaldi_npb.kaldi.lang.directory import Lang
from kaldi_npb.kernels.mixtures import Mixtures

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
    frames: Floats  # (frames, dimension) float32, by the pipeline of the model at hand
    alignment: Alignment
    occupancy: Callable[[AcousticModel], Occupancy]  # as `Job.weigh` last left it, or else by the alignment


class Job(Protocol):
    """The training data. Functions of a shard may run on other machines, so they must be importable."""

    corpus: Corpus
    lang: Lang
    seed: int
    frames: int  # how many the data has
    fixed_boundaries: bool  # whether `align` leaves the segments where they are

    def align(self, model: AcousticModel, fixed_boundaries: bool = False) -> None:
        """Aligns all shards again. The states of an alignment fit only the topologies that made it."""

    def weigh(self, model: AcousticModel, scale: float, mixtures: Sequence[Mixtures]) -> None:
        """Shares the frames among the pdfs over all paths, with log-likelihoods times `scale`.

        Fold f is scored by `mixtures[f % len(mixtures)]`. The result lasts until the alignment changes.
        """

    def against(
        self, function: Callable[..., Result], model: AcousticModel, rivals: PhoneGraph, scale: float
    ) -> Result:
        """The `total` of `function(shard, model, own, rival)`, for a model without context.

        The last two are occupancies as `weigh` finds them: by the transcripts, and by the graph `rivals`.
        """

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
