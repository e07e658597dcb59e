"""Runs stages round by round, with a checkpoint after each."""

import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from copy import deepcopy
from pathlib import Path

from kaldi_npb.errors import log
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.store import as_stored
from kaldi_npb.progress import Progress
from kaldi_npb.stages.job import Stage
from kaldi_npb.training.checkpoint import Checkpoint, save_checkpoint
from kaldi_npb.training.shard_files import drop_outdated
from kaldi_npb.training.sharded_job import ShardedJob


def run_stages(
    stages: list[Stage], job: ShardedJob, model: AcousticModel, state: Checkpoint, work: Path
) -> AcousticModel:
    """Given more than one thread, each checkpoint is written while the next round runs."""
    saving: Future[None] | None = None
    saved_generation = state.generation
    with ThreadPoolExecutor(1) as writer:
        for latest in _rounds(stages, job, model, state):
            if saving:
                saving.result()
            drop_outdated(work, latest.pipeline, saved_generation)
            model, saved_generation = latest, state.generation
            if job.threads > 1:
                saving = writer.submit(save_checkpoint, work, deepcopy(state), model)
            else:
                save_checkpoint(work, state, model)
    if saving:
        saving.result()
    return model


def _rounds(
    stages: list[Stage], job: ShardedJob, model: AcousticModel, state: Checkpoint
) -> Iterator[AcousticModel]:
    """The model after each round, with `state` brought up to date."""
    job.generation = state.generation
    if state.history:
        log.info(f"Going on from the checkpoint after round {len(state.history)}.")
    left = stages[state.stage :]
    progress = Progress(
        sum(each.cost * each.rounds for each in left) - (left[0].cost * state.round if left else 0)
    )
    while state.stage < len(stages):
        stage, started = stages[state.stage], time.monotonic()
        outcome = stage.step(job, model, state.round)
        model = as_stored(outcome.model)  # so that a resumed run rounds as this one does
        state.findings |= outcome.findings or {}
        state.history.append(
            {
                "stage": stage.name,
                "round": state.round,
                "log_likelihood": float(outcome.log_likelihood),
                "settled": bool(outcome.settled),
                "states": model.states,
                "pdfs": model.pdfs,
                "gaussians": model.gaussians,
                "seconds": round(time.monotonic() - started, 3),
            }
        )
        state.round, state.generation = state.round + 1, job.generation
        progress.advance(
            stage.cost,
            f"{stage.name}, round {state.round}: log-likelihood {outcome.log_likelihood:.2f}, "
            f"{model.states} states, {model.gaussians} Gaussians",
        )
        if outcome.settled or state.round >= stage.rounds:
            progress.skip(stage.cost * (stage.rounds - state.round))
            state.stage, state.round = state.stage + 1, 0
        yield model
