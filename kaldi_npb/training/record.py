"""`training.json`: how a run went, for `report` and for people."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_npb.arrays import Ints
from kaldi_npb.errors import log, some_of
from kaldi_npb.files import write_text
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.scoring import utterance_scores
from kaldi_npb.methods.options import Options
from kaldi_npb.stages.job import Shard
from kaldi_npb.training.checkpoint import Checkpoint
from kaldi_npb.training.sharded_job import ShardedJob

FORMAT_VERSION = 1
FEW_SEGMENTS = 10
_WORST = 20
_NEARLY = 0.95  # a unit at its cap may lose a few Gaussians in the last steps of EM


def describe_run(
    job: ShardedJob, model: AcousticModel, options: Options, state: Checkpoint, durations: Ints
) -> dict[str, Any]:
    """Also tells the user of units that had too little data, or that reached a cap."""
    scores = {name: score for part in job.each(_scores, model) for name, score in part.items()}
    scarce = [name for name, count in model.unit_counts.items() if count < FEW_SEGMENTS]
    capped = [
        name
        for name, unit in model.units.items()
        if unit.states >= options.max_states or len(unit.gaussians) >= _NEARLY * options.max_gaussians
    ]
    if scarce:
        log.warning(f"Too little data (under {FEW_SEGMENTS} segments) for {some_of(scarce, 30)}.")
    if capped:
        log.warning(f"--max-states or --max-gaussians was reached by {some_of(capped, 30)}.")
    return {
        "version": FORMAT_VERSION,
        "settings": state.settings,
        "utterances": len(scores),
        "frames": job.frames,
        "skipped": job.corpus.skipped,
        "copies": job.copies,
        "history": state.history,
        "findings": state.findings,
        "scarce_units": scarce,
        "capped_units": capped,
        "durations": {
            name: np.trim_zeros(counts, "b").tolist()
            for name, counts in zip(model.units, durations, strict=True)
        },
        "median_score": float(np.median(list(scores.values()) or [0])),
        "worst_utterances": dict(sorted(scores.items(), key=lambda pair: pair[1])[:_WORST]),
        "example": _example(job, model, scores),
    }


def write_record(record: dict[str, Any], folder: Path) -> None:
    write_text(folder / "training.json", json.dumps(record, ensure_ascii=False) + "\n")


def _scores(shard: Shard, model: AcousticModel) -> dict[str, float]:
    scores = utterance_scores(model, shard.frames, shard.alignment, shard.bounds)
    aligned = np.minimum.reduceat(shard.alignment.states, shard.bounds[:-1]) >= 0
    return {
        name: round(float(x), 3) for name, x, fits in zip(shard.ids, scores, aligned, strict=True) if fits
    }


def _example(job: ShardedJob, model: AcousticModel, scores: dict[str, float]) -> dict[str, Any] | None:
    """An utterance of about three seconds: its raw features and its states."""
    files = job.shards[0]
    ids, bounds = files.ids(), files.bounds()
    places = [place for place, name in enumerate(ids) if name in scores]
    if not places:
        return None
    place = min(places, key=lambda place: abs(bounds[place + 1] - bounds[place] - 300))
    alignment = files.alignment(job.generation).cut(bounds[place], bounds[place + 1])
    alignment = alignment.cut(0, alignment.bounds[np.searchsorted(alignment.bounds, 1000, side="right") - 1])
    names = list(model.units)
    return {
        "id": ids[place],
        "features": files.raw()[bounds[place] :][: len(alignment.states)].astype(float).round(1).tolist(),
        "bounds": alignment.bounds.tolist(),
        "units": [names[unit] for unit in model.unit_of_phone[alignment.phones]],
        "states": alignment.states.tolist(),
    }
