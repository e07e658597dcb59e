"""The one model type, which every learner returns and every exporter, decoder and plot takes.

The kinds of index:

- A *phone* is a lang's phone id. Phone 0 is `<eps>`, which as a neighbour means the utterance's edge.
- A *unit* is one HMM. It serves one line of Kaldi's `phones/sets.int`, so all word positions of a phone.
- A *state* is an emitting state of a unit, from 0. The entry and exit states have no index.
- A *pdf* is a mixture of Gaussians: a row of a unit's `weights`. Without a tree, state s has row s.
- The model numbers its states, and its pdfs, unit after unit.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.hmm.tree import Tree, asks_about_neighbours

PARTS = 4  # into which a boundary model cuts a phone; silence uses only the first


@dataclass(frozen=True, eq=False)
class Gaussians:
    means: Floats  # (gaussians, dimension)
    covariances: Floats  # (gaussians, dimension) if diagonal, else (gaussians, dimension, dimension)

    def __len__(self) -> int:
        return len(self.means)

    @property
    def full(self) -> bool:
        return self.covariances.ndim == 3

    @property
    def variances(self) -> Floats:
        """(gaussians, dimension), for either kind of covariance."""
        return np.diagonal(self.covariances, axis1=1, axis2=2) if self.full else self.covariances

    def take(self, index: Ints) -> Gaussians:
        return Gaussians(self.means[index], self.covariances[index])


@dataclass(frozen=True, eq=False)
class UnitPrior:
    """The prior under which a unit was learned, which later stages of training go on using."""

    mean_frames: float  # the weight of the centre's mean in each Gaussian's mean
    covariance_frames: float  # the weight of the centre's covariance in each Gaussian's covariance
    weight_concentration: float  # of each pdf's weights about the pool's own
    arc_concentration: float  # of each state's arcs
    tempering: float  # how much one frame counts
    centre: Gaussians  # one Gaussian


@dataclass(frozen=True, eq=False)
class Unit:
    """An HMM with non-emitting entry and exit states, whose pdfs draw on one pool of Gaussians."""

    entry: Floats  # (states,), sums to one
    transitions: Floats  # (states, states); a row and its `exit` sum to one
    exit: Floats  # (states,)
    weights: Floats  # (pdfs, gaussians); each row sums to one
    gaussians: Gaussians
    occupancy: Floats  # (pdfs,) training frames
    tree: Tree | None = None
    prior: UnitPrior | None = None

    @property
    def states(self) -> int:
        return len(self.entry)

    @property
    def pdfs(self) -> int:
        return len(self.weights)

    @property
    def arcs(self) -> int:
        """Self-loops, entries and exits included."""
        return sum(int(np.count_nonzero(part)) for part in (self.entry, self.transitions, self.exit))

    @property
    def shortest_path(self) -> int:
        """The fewest frames from entry to exit, or 0 if there is no such path."""
        reached = np.flatnonzero(self.entry)
        for frames in range(1, self.states + 1):
            if (self.exit[reached] > 0).any():
                return frames
            reached = np.flatnonzero(self.transitions[reached].any(axis=0))
        return 0


@dataclass(frozen=True, eq=False)
class BoundaryModel:
    """A second, small model of each unit, with which alignment refines its boundaries."""

    gaussians: Gaussians  # (units * PARTS) diagonal, of raw features and their slopes
    log_duration: float  # the mean log of a phone's frames, over all phones


@dataclass(frozen=True, eq=False)
class AcousticModel:
    units: dict[str, Unit]
    phones: tuple[str, ...]  # names by phone id, without disambiguation symbols
    unit_phones: dict[str, tuple[int, ...]]  # the phones that each unit serves
    pipeline: Pipeline
    method: str = ""
    # Training counts, which are the class priors in classification.
    word_counts: dict[str, int] = field(default_factory=dict)
    unit_counts: dict[str, int] = field(default_factory=dict)
    # Whether each phone's state 0 emits in every export, as Kaldi's phone lattices need.
    emitting_start: bool = field(default=False, kw_only=True)
    # (states, states) over the whole model: having left its unit from state i for the unit of state j,
    # the probability of entering at j. It takes the place of `entry`, except at an utterance's start.
    crossings: Floats | None = None
    # (pdfs,) the id that each pdf had in an imported Kaldi model, which exports keep.
    kaldi_pdfs: Ints | None = None
    # Each unit's pool estimated again on frames without fMLLR, Gaussian for Gaussian: Kaldi's final.alimdl.
    alignment_gaussians: dict[str, Gaussians] | None = None
    # That model's own `weights`, if they differ, as in an imported one. They have zeros in the same places.
    alignment_weights: dict[str, Floats] | None = None
    boundary_model: BoundaryModel | None = None

    def with_units(self, units: dict[str, Unit]) -> AcousticModel:
        """This model with some units replaced, less what depended on their numbering."""
        return replace(self._with_one_model(self.units | units), crossings=None, kaldi_pdfs=None)

    def _with_one_model(self, units: dict[str, Unit]) -> AcousticModel:
        return replace(self, units=units, alignment_gaussians=None, alignment_weights=None)

    @property
    def speaker_adapted(self) -> bool:
        """Whether the Gaussians expect frames that each speaker's fMLLR transform has been applied to."""
        return self.alignment_gaussians is not None

    @property
    def alignment_model(self) -> AcousticModel:
        """The model for frames without fMLLR, which is this one unless it is speaker-adapted."""
        return self._alignment_model or self

    @cached_property
    def _alignment_model(self) -> AcousticModel | None:
        if (pools := self.alignment_gaussians) is None:
            return None
        weights = self.alignment_weights or {name: unit.weights for name, unit in self.units.items()}
        return self._with_one_model(
            {
                name: replace(unit, gaussians=pools[name], weights=weights[name])
                for name, unit in self.units.items()
            }
        )

    @cached_property
    def first_states(self) -> Ints:
        """(units + 1,) where each unit's states start in the model's numbering."""
        return np.cumsum([0] + [unit.states for unit in self.units.values()])

    @cached_property
    def first_pdfs(self) -> Ints:
        """(units + 1,) where each unit's pdfs start in the model's numbering."""
        return np.cumsum([0] + [unit.pdfs for unit in self.units.values()])

    @cached_property
    def unit_of_phone(self) -> Ints:
        """(phones,) each phone's place in `units`, or -1."""
        places = np.full(len(self.phones), -1, np.int32)
        for place, name in enumerate(self.units):
            places[list(self.unit_phones[name])] = place
        return places

    @cached_property
    def uses_context(self) -> bool:
        return any(unit.tree is not None and asks_about_neighbours(unit.tree) for unit in self.units.values())

    @property
    def states(self) -> int:
        return int(self.first_states[-1])

    @property
    def pdfs(self) -> int:
        return int(self.first_pdfs[-1])

    @property
    def gaussians(self) -> int:
        """Distinct Gaussians: one that several pdfs share counts once."""
        return sum(len(unit.gaussians) for unit in self.units.values())
