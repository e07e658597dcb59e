"""Work that runs in a process of its own: `python probes.py FUNCTION ARGUMENT...` prints its result as JSON.

Imports are local, so that a peer's peak memory holds none of ours.
"""

import itertools
import json
import socket
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from contextlib import ExitStack, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

DIMENSION, STATES, MIXTURE = 39, 8, 8
SEGMENTS, SEGMENT_FRAMES = 200, 80
_LEAVING = 0.01  # hmmlearn's models never end, so ours may end anywhere, at one price
_HOUR = 360_000  # frames

Found = dict[str, float]


def matrix_product() -> Found:
    """The best of a few shapes."""
    speeds = []
    for rows, inner, columns in ((2048, 2048, 2048), (1024, 1024, 1024), (1024, 2 * DIMENSION + 1, 256)):
        left, right = np.ones((rows, inner), np.float32), np.ones((inner, columns), np.float32)
        out = left @ right
        speeds.append(2 * rows * inner * columns / _best(lambda a=left, b=right, c=out: np.dot(a, b, c)))
    return {"flops": max(speeds)}


def our_likelihoods() -> Found:
    """Only the matrix product's operations count, though the time includes mixing them into 128 pdfs."""
    from kaldi_npb.kernels.mixtures import make_mixtures, pdf_log_likelihoods
    from kaldi_npb.kernels.moments import natural_parameters

    rng = np.random.default_rng(0)
    frames = rng.normal(size=(20_000, DIMENSION)).astype(np.float32)
    parameters = natural_parameters(rng.normal(size=(1024, DIMENSION)), np.ones((1024, DIMENSION)))
    mixtures = make_mixtures(parameters, np.eye(1024 // MIXTURE).repeat(MIXTURE, axis=1) / MIXTURE)
    return {"flops": 2 * len(frames) * parameters.size / _best(lambda: pdf_log_likelihoods(frames, mixtures))}


def our_em() -> Found:
    from kaldi_npb.estimate.gaussians import gaussian_of
    from kaldi_npb.estimate.segments import Segments
    from kaldi_npb.estimate.stats import expected_stats
    from kaldi_npb.estimate.units import refine
    from kaldi_npb.hmm.model import Gaussians, Unit

    transitions, means, frames = _em_problem()
    pool = Gaussians(means.reshape(-1, DIMENSION), np.ones((STATES * MIXTURE, DIMENSION)))
    weights, exits = np.eye(STATES).repeat(MIXTURE, axis=1) / MIXTURE, np.full(STATES, _LEAVING)
    unit = Unit(np.eye(STATES)[0], (1 - _LEAVING) * transitions, exits, weights, pool, np.zeros(STATES))
    bounds = SEGMENT_FRAMES * np.arange(SEGMENTS + 1)
    segments, overall = Segments(frames, bounds, np.zeros(SEGMENTS, int)), gaussian_of(frames)
    price = SEGMENTS * (np.log(_LEAVING) + (SEGMENT_FRAMES - 1) * np.log1p(-_LEAVING))
    return {
        "log_likelihood": expected_stats(unit, segments).log_likelihood - price,
        "seconds": _best(lambda: refine(replace(unit), segments, overall, 1)),  # a copy has no cached terms
    }


def hmmlearn_em() -> Found:
    """Its `fit` always runs k-means first, so the iteration is timed by its two steps."""
    from hmmlearn.hmm import GMMHMM

    transitions, means, frames = _em_problem()
    model, frames = GMMHMM(STATES, MIXTURE, covariance_type="diag", n_iter=1), frames.astype(float)
    model.fit(frames[:2000])

    def iteration() -> float:
        model.startprob_, model.transmat_ = np.eye(STATES)[0], transitions
        model.weights_ = np.full((STATES, MIXTURE), 1 / MIXTURE)
        model.means_, model.covars_ = means, np.ones_like(means)
        statistics, log_likelihood = model._do_estep(frames, [SEGMENT_FRAMES] * SEGMENTS)
        model._do_mstep(statistics)
        return log_likelihood

    return {"log_likelihood": iteration(), "seconds": _best(iteration, 3)}


def one_pass(exp: str, data: str, jobs: str, scheduler: str | None = None) -> Found:
    """What training repeats: align every utterance, and gather its statistics."""
    from kaldi_npb.corpus.read import read_corpus
    from kaldi_npb.hmm.store import load_model
    from kaldi_npb.stages.passes import accumulate
    from kaldi_npb.training.preparation import prepare
    from kaldi_npb.training.settings import Settings
    from kaldi_npb.workers import open_workers

    model, settings = load_model(Path(exp)), Settings(lang=Path(exp, "lang"), nj=int(jobs))
    received = _count_received_bytes()
    with (
        tempfile.TemporaryDirectory(dir=Path(exp).parent) as work,
        open_workers(scheduler, int(jobs)) as workers,
    ):
        job = prepare(read_corpus(data), settings, Path(work), workers)[0]
        for _ in range(1 if scheduler else 2):  # the first loads the kernels and stores the frames
            received.clear()
            started = time.perf_counter()
            job.align(model)
            job.total(accumulate, model)
        return {
            "seconds": time.perf_counter() - started,
            "received_bytes": sum(received),
            "stored_bytes": sum(path.stat().st_size for path in Path(work).iterdir()),
        }


def command(*arguments: str) -> Found:
    """Runs kaldi-npb. The processor time of its main thread is work that no second core shares."""
    from kaldi_npb.cli.main import main

    received, sys.argv[1:] = _count_received_bytes(), arguments
    try:
        with redirect_stdout(sys.stderr):
            main()
    except SystemExit as end:
        if end.code:
            raise
    return {"serial_share": time.thread_time() / time.process_time(), "received_bytes": sum(received)}


def perturbed(data: str, out: str, count: str) -> None:
    """`count` versions of stored features, each at its own tempo and with its own noise."""
    from kaldi_npb.corpus.features import detect_pipeline, raw_frames
    from kaldi_npb.corpus.read import read_corpus

    corpus, rng = read_corpus(data), np.random.default_rng(0)

    def versions() -> Iterator[tuple[str, Any, np.ndarray]]:
        for tempo in np.linspace(0.9, 1.1, int(count)) if int(count) > 1 else [1.0]:
            for each, frames in raw_frames(corpus, detect_pipeline(corpus)):
                kept = frames[np.arange(0, len(frames), tempo).astype(int).clip(max=len(frames) - 1)]
                noise = 0.1 * frames.std(axis=0) * rng.standard_normal(kept.shape, np.float32)
                yield f"{{}}_tp{tempo:.4f}", each, kept + noise

    _write_versions(out, versions())


def three_speeds(data: str, out: str) -> None:
    """MFCCs of the audio at speeds 0.9, 1 and 1.1, with the ids of perturb_data_dir_speed_3way.sh."""
    import soxr

    from kaldi_npb.corpus.audio.mfcc import mfcc
    from kaldi_npb.corpus.audio.samples import load_audio
    from kaldi_npb.corpus.read import read_corpus

    def versions() -> Iterator[tuple[str, Any, np.ndarray]]:
        for each in read_corpus(data).utterances:
            samples, rate = load_audio(each)
            yield "{}", each, mfcc(samples, rate)
            for speed in (0.9, 1.1):
                yield f"sp{speed}-{{}}", each, mfcc(soxr.resample(samples, speed * rate, rate), rate)

    _write_versions(out, versions())


def features(data: str, out: str) -> None:
    """MFCCs of the audio, or else a copy of the stored features."""
    from kaldi_npb.corpus.convert import make_features, to_data_dir
    from kaldi_npb.corpus.read import read_corpus

    (to_data_dir if Path(data, "feats.scp").exists() else make_features)(read_corpus(data), Path(out))


def grammar(arpa: str, lang: str) -> None:
    import kaldilm

    kaldilm.arpa2fst(arpa, f"{lang}/G.fst", disambig_symbol="#0", read_symbol_table=f"{lang}/words.txt")


def one_hour(data: str, out: str) -> None:
    """Makes two data directories of the same frames: `whole` with one utterance, and `pieces`."""
    from kaldi_npb.corpus.features import detect_pipeline, load_frames
    from kaldi_npb.corpus.kaldi.data_dir_writer import write_data_dir
    from kaldi_npb.corpus.read import read_corpus
    from kaldi_npb.corpus.utterances import Corpus, Utterance

    corpus, pieces, size = read_corpus(data), [], 0
    for each, frames in itertools.cycle(load_frames(corpus, replace(detect_pipeline(corpus), delta_order=0))):
        pieces.append((Utterance(f"s-{len(pieces):06d}", "s", each.words), frames))
        if (size := size + len(frames)) >= _HOUR:
            break
    words = tuple(word for each, _ in pieces for word in each.words)
    whole = [(Utterance("s-all", "s", words), np.concatenate([frames for _, frames in pieces]))]
    for name, entries in (("whole", whole), ("pieces", pieces)):
        folder = Path(out, name)
        folder.mkdir(parents=True, exist_ok=True)
        write_data_dir(folder, Corpus(folder, [each for each, _ in entries]), entries, {})


def same_phones(*paths: str) -> Found:
    """The share of frames on which two CTM files agree."""
    tables = [np.loadtxt(path, str, comments=None) for path in paths]
    one, other = (rows[:, 4].repeat(np.rint(100 * rows[:, 3].astype(float)).astype(int)) for rows in tables)
    if len(one) != len(other):
        sys.exit("Some utterances did not align, so the frames cannot be compared.")
    return {"share": float(np.mean(one == other))}


def _write_versions(out: str, versions: Iterator[tuple[str, Any, np.ndarray]]) -> None:
    """Each is a pattern for the ids, an utterance and its new frames."""
    from kaldi_npb.corpus.kaldi.archives import write_matrices

    Path(out).mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        tables = [
            stack.enter_context(open(Path(out, name), "w")) for name in ("text", "utt2spk", "utt2num_frames")
        ]

        def entries() -> Iterator[tuple[str, np.ndarray]]:
            for pattern, each, frames in versions:
                values = " ".join(each.words), pattern.format(each.speaker), len(frames)
                for table, value in zip(tables, values, strict=True):
                    print(pattern.format(each.id), value, file=table)
                yield pattern.format(each.id), frames

        write_matrices(f"ark,scp:{out}/feats.ark,{out}/feats.scp", entries())


def _count_received_bytes() -> list[int]:
    """A list that gains the size of each read from a socket."""
    sizes, receive = [], socket.socket.recv_into

    def counted(*arguments: Any) -> int:
        sizes.append(size := receive(*arguments))
        return size

    socket.socket.recv_into = counted
    return sizes


def _em_problem() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A chain's transitions, its (states, mixture, dimension) means, and frames drawn along it."""
    rng = np.random.default_rng(0)
    transitions = 0.9 * np.eye(STATES) + 0.1 * np.eye(STATES, k=1)
    transitions[-1, -1] = 1
    means = rng.normal(0, 0.4, (STATES, MIXTURE, DIMENSION))
    states = np.tile(np.arange(SEGMENT_FRAMES) * STATES // SEGMENT_FRAMES, SEGMENTS)
    frames = rng.normal(means[states, rng.integers(MIXTURE, size=len(states))])
    return transitions, means, frames.astype(np.float32)


def _best(work: Callable[[], object], repeats: int = 8) -> float:
    """For work on one core, whose processor time is its time."""
    return min(timeit.repeat(work, timer=time.process_time, number=1, repeat=repeats))


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
