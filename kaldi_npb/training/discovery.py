"""The whole of `discover`: find units in a sample, transcribe the corpus with them, and train on that."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from kaldi_npb.arrays import Floats, Ints, Seconds, starts_of
from kaldi_npb.corpus.features import detect_pipeline, load_frames
from kaldi_npb.corpus.labels.read import Label, Labels
from kaldi_npb.corpus.labels.write import write_ctm
from kaldi_npb.corpus.utterances import Corpus, Utterance, report_skipped
from kaldi_npb.errors import InputError, log
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.files import write_text
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.methods.unit_loop import STATES, SWEEPS, Loop, best_states, sample_loops
from kaldi_npb.parallel import one_blas_thread, usable_threads
from kaldi_npb.progress import Progress
from kaldi_npb.search.aligner import align_corpus, phone_labels
from kaldi_npb.search.batches import map_batches
from kaldi_npb.search.experiment import open_experiment
from kaldi_npb.training.record import write_record
from kaldi_npb.training.settings import Settings
from kaldi_npb.training.trainer import train_corpus

SILENCE = "SIL"
SAMPLE_FRAMES = 60_000  # from which the units are found
_PIECE = 1000  # frames; longer utterances are sampled in pieces
_QUIET = 0.25  # the lowest share of the range of loudness
_GAUSSIANS = 4  # in each state of the final model


def discover(corpus: Corpus, exp: Path, max_units: int, seed: int, jobs: int) -> tuple[AcousticModel, Labels]:
    """Ignores any transcripts. Returns the model and each utterance's units."""
    pipeline, rng = detect_pipeline(corpus), np.random.default_rng(seed % 2**64)
    sample = draw_sample(corpus, pipeline, jobs, rng)
    loop, counts = _find_units(sample, max_units, rng)
    labels = transcribe(loop, name_units(loop, sample), corpus, pipeline, jobs)
    if not any(label.name != SILENCE for part in labels.values() for label in part):
        raise InputError(
            f"{corpus.path}: no unit but silence was found.\nCheck the audio, or give more of it."
        )

    unlabelled = [each.id for each in corpus.utterances if each.id not in labels]
    corpus.skipped |= {name: corpus.skipped.get(name, "shorter than a unit") for name in unlabelled}
    corpus.utterances = [replace(each, words=None) for each in corpus.utterances if each.id in labels]
    with tempfile.TemporaryDirectory(prefix="kaldi-npb-") as folder:
        write_ctm(ctm := Path(folder, "phones.ctm"), corpus, labels)
        options = {"states": STATES, "gaussians": _GAUSSIANS}
        train_corpus(
            corpus,
            exp,
            Settings(
                method="baum-welch", method_options=options, seed=seed, alignments=ctm, nj=jobs, restart=True
            ),
        )

    model, lang = open_experiment(exp)
    aligned = align_corpus(model, lang, corpus, jobs, strict=True)  # silent ones keep their first labels
    labels |= {each.utterance.id: phone_labels(each.alignment, model) for each in aligned}
    write_ctm(exp / "units.ctm", corpus, labels)
    write_text(
        exp / "text", "".join(" ".join([each.id, *(each.words or ())]) + "\n" for each in corpus.utterances)
    )
    record = json.loads((exp / "training.json").read_bytes())
    record["findings"]["discovery"] = {"units": counts, "max_units": max_units}
    write_record(record, exp)
    return model, labels


def draw_sample(corpus: Corpus, pipeline: Pipeline, jobs: int, rng: np.random.Generator) -> Segments:
    """Random utterances with about `SAMPLE_FRAMES` in all, in one pass and bounded memory."""
    kept: list[tuple[float, Floats]] = []
    size = 0
    for _, frames in load_frames(corpus, pipeline, usable_threads(jobs)):
        if len(frames) >= STATES:
            kept += [
                (rng.random(), piece.copy()) for piece in np.array_split(frames, -(-len(frames) // _PIECE))
            ]
            size += len(frames)
        if size > 2 * SAMPLE_FRAMES:
            kept = _lowest(kept)
            size = sum(len(piece) for _, piece in kept)
    if not kept:
        report_skipped(corpus.skipped, corpus.total, corpus.path)
        raise InputError(f"{corpus.path}: has no utterance of {STATES} frames or more.\nGive longer speech.")
    pieces = [piece for _, piece in _lowest(kept)]
    return Segments(
        np.concatenate(pieces), starts_of([len(piece) for piece in pieces]), np.zeros(len(pieces), int)
    )


def _lowest(pieces: list[tuple[float, Floats]]) -> list[tuple[float, Floats]]:
    pieces = sorted(pieces, key=lambda pair: pair[0])
    return pieces[: np.searchsorted(starts_of([len(piece) for _, piece in pieces]), SAMPLE_FRAMES)]


def _find_units(sample: Segments, max_units: int, rng: np.random.Generator) -> tuple[Loop, list[int]]:
    progress, counts = Progress(SWEEPS), []
    with one_blas_thread():
        for loop in sample_loops(sample, max_units, rng):
            counts.append(loop.used)
            progress.advance(1, f"finding units: {loop.used} in use")
    if loop.used == max_units:
        log.warning(f"All {max_units} units are in use. Raise --max-units to let the data choose.")
    return loop, counts


def name_units(loop: Loop, sample: Segments) -> list[str]:
    """Quiet units are all one silence. The others are numbered from the commonest."""
    with one_blas_thread():
        units, size = best_states(loop, sample.frames, sample.bounds) // STATES, len(loop.slots)
    frames = np.bincount(units, minlength=size)
    loudness = np.bincount(units, sample.frames[:, 0], size) / np.maximum(frames, 1)  # the first MFCC
    low, high = np.percentile(sample.frames[:, 0], [5, 95])
    order = np.argsort(-frames, kind="stable")
    sounds = order[loudness[order] >= low + _QUIET * (high - low)].tolist()
    names = {unit: f"u{place:0{len(str(len(sounds)))}}" for place, unit in enumerate(sounds, 1)}
    return [names.get(unit, SILENCE) for unit in range(size)]


def transcribe(loop: Loop, names: list[str], corpus: Corpus, pipeline: Pipeline, jobs: int) -> Labels:
    def label(utterances: list[Utterance], parts: list[Floats]) -> list[tuple[str, list[Label]]]:
        bounds = starts_of([len(part) for part in parts])
        paths = np.split(best_states(loop, np.concatenate(parts), bounds), bounds[1:-1])
        return [
            (each.id, _labels(states, names, pipeline.frame_shift))
            for each, states in zip(utterances, paths, strict=True)
            if states[0] >= 0
        ]

    return dict(map_batches(label, corpus, pipeline, jobs, "transcribing"))


def _labels(states: Ints, names: list[str], frame_shift: Seconds) -> list[Label]:
    starts = np.flatnonzero((states % STATES == 0) & (np.diff(states, prepend=-1) != 0))
    found = np.array(names)[states[starts] // STATES]
    silent = found == SILENCE
    new = np.append(True, ~(silent[1:] & silent[:-1]))
    times = (np.append(starts[new], len(states)) * frame_shift).tolist()
    return list(map(Label, found[new].tolist(), times, times[1:]))
