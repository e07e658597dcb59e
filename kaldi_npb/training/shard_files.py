"""A shard's files in the work folder. Each is written once and whole, so a task may safely run twice."""

import hashlib
import json
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.corpus.features import apply_pipeline
from kaldi_npb.files import replacing, write_text
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.network import PhoneGraph
from kaldi_npb.hmm.occupancy import Occupancy, aligned_occupancy
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.stages.job import Shard

_ALIGNMENT_PARTS = len(fields(Alignment))  # in its file, an occupancy may follow them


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

    def load(self, pipeline: Pipeline, generation: int) -> Shard:
        speakers, bounds = self._load("utterances")
        frames, parts = self._frames(pipeline, bounds), self._load(f"alignment-{generation}")
        alignment, weighed = Alignment(*parts[:_ALIGNMENT_PARTS]), parts[_ALIGNMENT_PARTS:]

        def occupancy(model: AcousticModel) -> Occupancy:
            return Occupancy(*weighed) if weighed else aligned_occupancy(model, alignment, bounds)

        return Shard(self.number, self.fold, self.ids(), speakers, bounds, frames, alignment, occupancy)

    def ids(self) -> list[str]:
        return json.loads(self._path("ids.json").read_bytes())

    def bounds(self) -> Ints:
        return self._load("utterances")[1]

    def raw(self) -> Floats:
        return self._load("raw")[0]

    def graph(self) -> tuple[PhoneGraph, Ints]:
        roots, *parts = self._load("graph")
        return PhoneGraph(*parts), roots

    def alignment(self, generation: int) -> Alignment:
        return Alignment(*self._load(f"alignment-{generation}")[:_ALIGNMENT_PARTS])

    def write_alignment(
        self, alignment: Alignment, generation: int, occupancy: Occupancy | None = None
    ) -> None:
        self._save(f"alignment-{generation}", [*vars(alignment).values(), *(occupancy or ())])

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
    transform = b"" if pipeline.transform is None else pipeline.transform.tobytes()
    return hashlib.sha256(repr(asdict(pipeline) | {"transform": transform}).encode()).hexdigest()[:16]


def drop_outdated(folder: Path, pipeline: Pipeline, generation: int) -> None:
    """Removes the alignments and frames that no later round will read."""
    current = {f".alignment-{generation}", f".frames-{pipeline_key(pipeline)}"}
    for path in folder.iterdir():
        if path.suffix.startswith((".alignment-", ".frames-")) and path.suffix not in current:
            path.unlink(missing_ok=True)
