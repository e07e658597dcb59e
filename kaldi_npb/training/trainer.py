"""The whole of `train`: prepare the data, run a method, and write the experiment directory."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_npb import __version__
from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.corpus.utterances import Corpus, report_skipped
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.store import save_model
from kaldi_npb.kaldi.alignments import write_alignments
from kaldi_npb.kaldi.export import write_experiment
from kaldi_npb.kaldi.speaker_transforms import write_transforms
from kaldi_npb.kaldi.staging import staged
from kaldi_npb.parallel import one_blas_thread
from kaldi_npb.search.aligner import TOO_SHORT
from kaldi_npb.stages.segments import duration_counts
from kaldi_npb.training.checkpoint import (
    Checkpoint,
    drop_checkpoint,
    load_checkpoint,
    stored_digest,
    work_folder,
)
from kaldi_npb.training.folds import FOLDS
from kaldi_npb.training.loop import run_stages
from kaldi_npb.training.plan import plan
from kaldi_npb.training.preparation import prepare
from kaldi_npb.training.record import describe_run, write_record
from kaldi_npb.training.settings import CHOICES, Settings
from kaldi_npb.training.sharded_job import ShardedJob
from kaldi_npb.training.sharding import DIGEST_PREFIX
from kaldi_npb.training.upgrade import upgraded
from kaldi_npb.workers import Workers, open_workers


def train_corpus(corpus: Corpus, exp: Path, settings: Settings) -> AcousticModel:
    """Runs the stages that `settings` ask for, or goes on with them, and writes the directory `exp`."""
    stages = plan(settings)
    with (
        work_folder(exp) as work,
        open_workers(settings.scheduler, settings.nj, work) as workers,
        one_blas_thread(),
    ):
        if settings.restart:
            drop_checkpoint(work)
        job, model, state = _start(corpus, settings, [stage.name for stage in stages], work, workers)
        model = run_stages(plan(settings, True) if state.method_first else stages, job, model, state, work)

        options = settings.options() if settings.context == "none" else settings.stage_options()
        durations = _align_finally(job, model)
        alignments = _FinalAlignments(job)
        corpus.skipped |= dict.fromkeys(alignments.failed, TOO_SHORT)
        report_skipped(corpus.skipped, corpus.total, corpus.path)
        model = replace(
            model, unit_counts=dict(zip(model.units, durations.sum(axis=1).tolist(), strict=True))
        )
        model = replace(model, emitting_start=settings.emitting_start)
        archives = settings.archives or settings.nj
        with staged(exp) as folder:
            save_model(model, folder / "final.npb")
            write_experiment(model, job.lang, folder)
            write_alignments(folder, model, corpus.utterances + corpus.absent, alignments, archives)
            if model.speaker_adapted:
                write_transforms(
                    folder, corpus.utterances + corpus.absent, _transforms(job, corpus), archives
                )
            write_record(
                describe_run(job, model, options, state, durations) | {"release": __version__}, folder
            )
    return model


def _start(
    corpus: Corpus, settings: Settings, stages: list[str], work: Path, workers: Workers
) -> tuple[ShardedJob, AcousticModel, Checkpoint]:
    """From the checkpoint, if there is one that fits. One of release 0.1.0 needs that release's shards."""
    former = not (stored_digest(work) or DIGEST_PREFIX).startswith(DIGEST_PREFIX)
    job, blank, digest = prepare(corpus, settings, work, workers, former)
    identity = _identity(settings, digest) | {"stages": stages}
    if stopped := load_checkpoint(work, identity, job.shards, partial(upgraded, settings, identity)):
        return job, stopped[1], stopped[0]
    return _start(corpus, settings, stages, work, workers) if former else (job, blank, Checkpoint(identity))


def _align_finally(job: ShardedJob, model: AcousticModel) -> Ints:
    """Leaves whole paths through the lexicon, as Kaldi's later stages need. Returns `duration_counts`."""
    given = duration_counts(job, model) if job.fixed_boundaries else None
    job.fixed_boundaries = False
    job.align(model)
    return duration_counts(job, model) if given is None else given


def _transforms(job: ShardedJob, corpus: Corpus) -> dict[str, Floats]:
    """Each speaker's fMLLR transform, from the shard that has most of their frames."""
    speaker_of = {utterance.id: utterance.speaker for utterance in corpus.utterances}
    found: list[tuple[float, str, Floats]] = []
    for shard in job.shards:
        (speakers, bounds), transforms, ids = (
            shard.utterances(),
            shard.state(job.generation).transforms,
            shard.ids(),
        )
        assert transforms is not None
        _, examples, places = np.unique(speakers, return_index=True, return_inverse=True)
        names = [speaker_of[ids[example]] for example in examples]
        found += zip(np.bincount(places, np.diff(bounds)), names, transforms, strict=True)
    own = {name: transform for _, name, transform in sorted(found, key=lambda each: each[0])}
    return {speaker_of[copy]: own[speaker_of[name]] for copy, name in job.copies.items()} | own


def _identity(settings: Settings, digest: str) -> dict[str, Any]:
    """All that the model depends on. The digest covers the data, the lexicon and the first segments."""
    names = ("method", "seed", *CHOICES, "fixed_boundaries", "delta_opts", "boost_silence")
    identity = {name: getattr(settings, name) for name in names}
    identity |= asdict(settings.stage_options()) | asdict(settings.options())
    # As a checkpoint will give it back: tuples become lists, and paths text.
    return json.loads(json.dumps(identity | {"data": digest}, default=str))


class _FinalAlignments(Mapping[str, Alignment]):
    """Each utterance's alignment, read from its shard when asked for."""

    def __init__(self, job: ShardedJob) -> None:
        self._read = lru_cache(2 * FOLDS)(lambda number: job.shards[number].alignment(job.generation))
        self._spans: dict[str, tuple[int, int, int]] = {}
        self.failed: list[str] = []
        for shard in job.shards:
            bounds, states = shard.bounds().tolist(), self._read(shard.number).states
            for name, start, end in zip(shard.ids(), bounds, bounds[1:], strict=False):
                if states[start] >= 0:
                    self._spans[name] = (shard.number, start, end)
                else:
                    self.failed.append(name)
        self.failed += [copy for copy, name in job.copies.items() if name not in self._spans]
        self._spans |= {copy: self._spans[name] for copy, name in job.copies.items() if name in self._spans}

    def __getitem__(self, name: str) -> Alignment:
        number, start, end = self._spans[name]
        return self._read(number).cut(start, end)

    def __iter__(self) -> Iterator[str]:
        return iter(self._spans)

    def __len__(self) -> int:
        return len(self._spans)
