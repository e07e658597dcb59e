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
from kaldi_npb.errors import log
from kaldi_npb.hmm.alignment import Alignment, join_alignments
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
    work_folder,
)
from kaldi_npb.training.folds import FOLDS
from kaldi_npb.training.long.cutting import cut_job, has_long_utterances
from kaldi_npb.training.loop import run_stages
from kaldi_npb.training.plan import plan
from kaldi_npb.training.preparation import prepare
from kaldi_npb.training.record import describe_run, write_record
from kaldi_npb.training.settings import CHOICES, Settings
from kaldi_npb.training.sharded_job import ShardedJob
from kaldi_npb.training.upgrade import former_settings, upgraded
from kaldi_npb.workers import Workers, open_workers

_SPEAKER_FRAMES = 1000


def train_corpus(corpus: Corpus, exp: Path, settings: Settings) -> AcousticModel:
    """Runs the stages that `settings` ask for, or goes on with them, and writes the directory `exp`."""
    plan(settings)  # refuses what it can before any data is read
    with (
        work_folder(exp) as work,
        open_workers(settings.scheduler, settings.nj, work) as workers,
        one_blas_thread(),
    ):
        if settings.restart:
            drop_checkpoint(work)
        settings, job, model, state = _start(corpus, settings, work, workers)
        model = run_stages(plan(settings, state.method_first), job, model, state, work)

        options = settings.options() if settings.context == "none" else settings.stage_options()
        durations = _align_finally(job, model)
        alignments = _FinalAlignments(job, corpus)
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
    corpus: Corpus, settings: Settings, work: Path, workers: Workers
) -> tuple[Settings, ShardedJob, AcousticModel, Checkpoint]:
    """From the checkpoint, if there is one that fits. The settings are those that the run will follow."""
    if former := former_settings(settings, work):
        job, _, digest = prepare(corpus, former, work, workers, as_first_release=True)
        identity = _identity(former, digest)
        if stopped := load_checkpoint(work, identity, job.shards, partial(upgraded, former, identity)):
            return former, job, stopped[1], stopped[0]
    job, blank, digest = prepare(corpus, settings, work, workers)
    if not (settings.alignments or settings.start_from) and has_long_utterances(job):
        job, digest = cut_job(job, blank, work)
    if settings.adapt != "none" and not _speakers_say_enough(job):
        log.warning(
            f"{corpus.path}: most of it is by speakers with under {_SPEAKER_FRAMES} frames each, too few to "
            "train transforms on, so the model will not be speaker-adapted. If it lacks speaker labels, "
            "give them in utt2spk, or give each speaker a folder."
        )
        settings = replace(settings, adapt="none")
    identity = _identity(settings, digest)
    state, model = load_checkpoint(work, identity, job.shards) or (Checkpoint(identity), blank)
    return settings, job, model, state


def _speakers_say_enough(job: ShardedJob) -> bool:
    """A transform for each short utterance would learn its words, and raise the error on new ones."""
    speakers, bounds = zip(*(shard.utterances() for shard in job.shards), strict=True)
    frames = np.bincount(np.concatenate(speakers), np.concatenate([np.diff(each) for each in bounds]))
    return bool(2 * frames[frames >= _SPEAKER_FRAMES].sum() >= job.frames)


def _align_finally(job: ShardedJob, model: AcousticModel) -> Ints:
    """Leaves whole paths through the lexicon, as Kaldi's later stages need. Returns `duration_counts`."""
    given = duration_counts(job, model) if job.fixed_boundaries else None
    job.fixed_boundaries = False
    job.align(model)
    return duration_counts(job, model) if given is None else given


def _transforms(job: ShardedJob, corpus: Corpus) -> dict[str, Floats]:
    """Each speaker's fMLLR transform, from the shard that has most of their frames."""
    speaker_of = {utterance.id: utterance.speaker for utterance in corpus.utterances + job.corpus.utterances}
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
    copied = {speaker_of[copy]: speaker_of[name] for copy, name in job.copies.items()}
    return {speaker: own[original] for speaker, original in copied.items() if original in own} | own


def _identity(settings: Settings, digest: str) -> dict[str, Any]:
    """All that the model depends on. The digest covers the data, the lexicon and the first segments."""
    names = ("method", "seed", *CHOICES, "fixed_boundaries", "delta_opts", "boost_silence")
    identity = {name: getattr(settings, name) for name in names}
    identity |= asdict(settings.stage_options()) | asdict(settings.options())
    identity["stages"] = [stage.name for stage in plan(settings)]
    # As a checkpoint will give it back: tuples become lists, and paths text.
    return json.loads(json.dumps(identity | {"data": digest}, default=str))


class _FinalAlignments(Mapping[str, Alignment]):
    """Each utterance's alignment, read from its shard when asked for."""

    def __init__(self, job: ShardedJob, corpus: Corpus) -> None:
        self._read = lru_cache(2 * FOLDS)(lambda number: job.shards[number].alignment(job.generation))
        spans, failed = {}, set()
        for shard in job.shards:
            bounds, states = shard.bounds().tolist(), self._read(shard.number).states
            for name, start, end in zip(shard.ids(), bounds, bounds[1:], strict=False):
                if states[start] >= 0:
                    spans[name] = [(shard.number, start, end)]
                else:
                    failed.add(name)
        for name, pieces in job.pieces.items():
            own = [job.copies.get(piece, piece) for piece in pieces]
            if own and all(piece in spans for piece in own):
                spans[name] = [spans[piece][0] for piece in own]
        failed |= {copy for copy, name in job.copies.items() if name in failed}
        self.failed = [utterance.id for utterance in corpus.utterances if utterance.id in failed]
        self._spans = spans | {copy: spans[name] for copy, name in job.copies.items() if name in spans}

    def __getitem__(self, name: str) -> Alignment:
        parts = [self._read(number).cut(start, end) for number, start, end in self._spans[name]]
        return join_alignments(parts) if parts[1:] else parts[0]

    def __iter__(self) -> Iterator[str]:
        return iter(self._spans)

    def __len__(self) -> int:
        return len(self._spans)
