"""A shard's files in the work folder. Each is written once and whole, so a task may safely run twice."""

import hashlib
import json
from dataclasses import dataclass, fields
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.corpus.features import apply_pipeline
from kaldi_npb.estimate.fmllr import apply_fmllr
from kaldi_npb.files import replacing, write_text
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.network import PhoneGraph
from kaldi_npb.hmm.occupancy import Occupancy, aligned_occupancy
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.stages.job import Shard


class ShardState(NamedTuple):
    """What changes as training goes on. Its file has the arrays of the parts that are there, in order."""

    alignment: Alignment
    occupancy: Occupancy | None = None
    transforms: Floats | None = None  # see `Shard`


@dataclass(frozen=True)
class ShardFiles:
    folder: Path
    number: int
    fold: int
    frames: int

    def write(
        self, ids: list[str], speakers: Ints, bounds: Ints, raw: Floats, graph: PhoneGraph, roots: Ints
    ) -> None:
        """`raw` is normalised, but has no deltas yet."""
        write_text(self._path("ids.json"), json.dumps(ids))
        self._save("utterances", [speakers, bounds])
        self._save("raw", [raw])
        self._save("graph", [roots, *vars(graph).values()])

    def load(self, pipeline: Pipeline, generation: int, fixed_boundaries: bool = False) -> Shard:
        (speakers, bounds), (alignment, stored, transforms) = self.utterances(), self.state(generation)
        frames = self._frames(pipeline, bounds)
        if transforms is not None:
            owners = np.unique(speakers, return_inverse=True)[1]
            for first, last in pairwise(np.flatnonzero(np.diff(owners, prepend=-1, append=-1))):
                own = frames[bounds[first] : bounds[last]]
                own[:] = apply_fmllr(transforms[owners[first]], own)
        return Shard(
            self.number,
            self.fold,
            self.ids(),
            speakers,
            bounds,
            frames,
            alignment,
            occupancy=lambda model: stored or aligned_occupancy(model, alignment, bounds),
            graph=self.graph,
            fixed_boundaries=fixed_boundaries,
            unadapted=lambda pipeline: self._frames(pipeline, bounds),
            transforms=transforms,
        )

    def ids(self) -> list[str]:
        return json.loads(self._path("ids.json").read_bytes())

    def utterances(self) -> list[Ints]:
        """Their speakers and their bounds."""
        return self._load("utterances")

    def bounds(self) -> Ints:
        return self._load("utterances")[1]

    def raw(self) -> Floats:
        return self._load("raw")[0]

    def graph(self) -> tuple[PhoneGraph, Ints]:
        roots, *parts = self._load("graph")
        return PhoneGraph(*parts), roots

    def alignment(self, generation: int) -> Alignment:
        return self.state(generation).alignment

    def write_alignment(self, alignment: Alignment, generation: int) -> None:
        self.write_state(ShardState(alignment), generation)

    def state(self, generation: int) -> ShardState:
        parts, size = self._load(f"alignment-{generation}"), len(fields(Alignment))
        transforms = parts.pop() if (len(parts) - size) % len(Occupancy._fields) else None
        return ShardState(
            Alignment(*parts[:size]), Occupancy(*parts[size:]) if parts[size:] else None, transforms
        )

    def write_state(self, state: ShardState, generation: int) -> None:
        transforms = [] if state.transforms is None else [state.transforms]
        parts = [*vars(state.alignment).values(), *(state.occupancy or ()), *transforms]
        self._save(f"alignment-{generation}", parts)

    def _frames(self, pipeline: Pipeline, bounds: Ints) -> Floats:
        name = f"frames-{pipeline_key(pipeline)}"
        if self._path(name).exists():
            return self._load(name)[0]
        frames = np.concatenate(
            [apply_pipeline(part, pipeline) for part in np.split(self.raw(), bounds[1:-1])]
        )
        self._save(name, [frames])
        return frames

    def _path(self, name: str) -> Path:
        return self.folder / f"{self.number}.{name}"

    def _save(self, name: str, arrays: list[Any]) -> None:
        with replacing(self._path(name)) as temporary, open(temporary, "wb") as file:
            file.write(json.dumps([(array.dtype.str, array.shape) for array in arrays]).encode() + b"\n")
            for array in arrays:
                file.write(np.ascontiguousarray(array).data)

    def _load(self, name: str) -> list[Any]:
        with open(self._path(name), "rb") as file:
            arrays = [np.empty(shape, kind) for kind, shape in json.loads(file.readline())]
            if any(array.size and file.readinto(array.data) != array.nbytes for array in arrays):
                raise OSError(f"{file.name} is cut short")
        return arrays


def pipeline_key(pipeline: Pipeline) -> str:
    settings = {item.name: getattr(pipeline, item.name) for item in fields(pipeline)} | {"transform": b""}
    transform = b"" if pipeline.transform is None else pipeline.transform.tobytes()
    return hashlib.sha256(repr(settings).encode() + transform).hexdigest()[:16]


def drop_outdated(folder: Path, pipeline: Pipeline, generation: int) -> None:
    """Removes the frames of other pipelines, and the alignments before this generation."""
    key = pipeline_key(pipeline)
    for path in folder.iterdir():
        kind, _, version = path.suffix.partition("-")
        if (kind == ".frames" and version != key) or (kind == ".alignment" and int(version) < generation):
            path.unlink(missing_ok=True)
