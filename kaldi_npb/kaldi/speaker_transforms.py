"""`trans.N`: each speaker's fMLLR transform, beside the `ali.N.gz` that holds the speaker's utterances."""

import shutil
from collections.abc import Mapping, Sequence
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from kaldi_npb.arrays import Floats
from kaldi_npb.corpus.kaldi.archives import write_ark
from kaldi_npb.corpus.utterances import Utterance
from kaldi_npb.kaldi.alignments import split_by_speaker


def write_transforms(
    folder: Path, utterances: Sequence[Utterance], transforms: Mapping[str, Floats], jobs: int
) -> None:
    """`utterances` and `jobs` are those of `write_alignments`. `transforms` is by speaker, and not empty.

    A speaker that it lacks gets the identity, since Kaldi drops the utterances of a speaker with none.
    """
    identity = np.eye(*next(iter(transforms.values())).shape)
    speaker_of = {utterance.id: utterance.speaker for utterance in utterances}
    split = split_by_speaker(utterances, jobs)
    for number, names in enumerate(split, 1):
        speakers = sorted({speaker_of[name] for name in names})
        matrices = ((speaker, transforms.get(speaker, identity).astype(np.float32)) for speaker in speakers)
        write_ark(folder / f"trans.{number}", matrices)
    for stale in _transform_files(folder)[len(split) :]:
        stale.unlink()


def carry_transforms(source: Path, folder: Path) -> None:
    """Copies `trans.N`, and the `num_jobs` by which Kaldi's scripts find them."""
    paths = _transform_files(source)
    if paths and (source / "num_jobs").exists() and not (folder / "num_jobs").exists():
        paths.append(source / "num_jobs")
    for path in paths:
        shutil.copyfile(path, folder / path.name)


def _transform_files(folder: Path) -> list[Path]:
    return list(takewhile(Path.exists, (folder / f"trans.{number}" for number in count(1))))
