"""Measures Harati and Picone's claims by their task, the classification of phone segments.

The segments, for training and for testing, are those of a `baum-welch` alignment, less its silences.
Every model gets the same segments, and one chain. Times are CPU seconds on one thread.
"""

import argparse
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.random import Generator

import kaldi_npb
from kaldi_npb.estimate.gaussians import fit_gaussians, gaussian_of
from kaldi_npb.estimate.segments import Segments, join_segments
from kaldi_npb.estimate.shapes import chain, mix_up
from kaldi_npb.estimate.units import refine
from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit
from kaldi_npb.hmm.scoring import equal_states
from kaldi_npb.kernels.moments import labelled_moments
from kaldi_npb.methods.dhdphmm import fit_unit
from kaldi_npb.methods.options import DhdphmmOptions, HdphmmOptions
from kaldi_npb.parallel import one_blas_thread
from kaldi_npb.search.aligner import align_corpus
from kaldi_npb.search.classify import classify_segments
from kaldi_npb.search.experiment import open_experiment

Fit = Callable[..., Unit]  # takes the segments, `rng` and `overall`
COMMON = {"chains": 1, "shortest_path": 3}
SHARES = (0.2, 0.4, 1.0)  # of the training speakers
MIXTURES = (4, 8, 16, 32)  # Gaussians a state, among which the baseline gets its best
LEVELS = (5, 20, 50, 200)
POOL = 200  # the paper's L'


@dataclass(frozen=True)
class Task:
    aligner: AcousticModel
    train: dict[str, Segments]
    test: dict[str, Segments]
    seed: int

    def measure(self, fit: Fit, share: float = 1.0) -> tuple[float, str]:
        """The error in percent, and the cells of a table's row."""
        speakers = max(each.speakers.max() for each in self.train.values()) + 1
        taken = np.random.default_rng(self.seed).permutation(speakers) < share * speakers
        train = {name: each.take(np.flatnonzero(taken[each.speakers])) for name, each in self.train.items()}
        train = {name: each for name, each in train.items() if len(each)}
        overall, started = gaussian_of(join_segments(list(train.values())).frames), time.process_time()
        streams = iter(np.random.default_rng(self.seed).spawn(len(train)))
        units = {name: fit(each, rng=next(streams), overall=overall) for name, each in train.items()}
        seconds, counts = time.process_time() - started, {name: len(each) for name, each in train.items()}

        model, wrong = replace(self.aligner, units=units, unit_counts=counts), []
        for name, each in self.test.items():
            wrong += [
                found != name for found in classify_segments(model, np.split(each.frames, each.bounds[1:-1]))
            ]
        error = 100 * float(np.mean(wrong))
        return error, f"{error:.1f} | {model.states} | {model.gaussians} | {seconds:.0f}"


def segments_of(exp: Path, data: Path) -> dict[str, Segments]:
    (model, lang), corpus = open_experiment(exp), kaldi_npb.read_corpus(data)
    speakers = {name: number for number, name in enumerate(corpus.by_speaker())}
    frames, parts, phones = dict(kaldi_npb.read_features(data, model)), [], []
    for aligned in align_corpus(model, lang, corpus, 1, strict=True):
        utterance, alignment = aligned.utterance, aligned.alignment
        speaker = np.full(len(alignment.phones), speakers[utterance.speaker])
        parts.append(Segments(frames[utterance.id], alignment.bounds, speaker))
        phones.append(alignment.phones)
    everything, phone = join_segments(parts), np.concatenate(phones)
    units = np.where(np.isin(phone, list(lang.silence_phones)), -1, model.unit_of_phone[phone])
    places = {name: np.flatnonzero(units == place) for place, name in enumerate(model.units)}
    return {name: everything.take(index) for name, index in places.items() if len(index)}


def three_states(segments: Segments, rng: Generator, overall: Gaussians, gaussians: int) -> Unit:
    states = equal_states(segments.bounds, np.full(len(segments), 3))
    pool = fit_gaussians(labelled_moments(segments.frames, states, 3), np.arange(3), overall)
    unit = refine(chain(pool, segments.lengths.mean()), segments, overall, 4)
    for doubling in range(1, gaussians.bit_length()):
        unit = refine(mix_up(unit, 2**doubling, rng), segments, overall, 4)
    return unit


def sampler(method: str, **options: object) -> Fit:
    kind = DhdphmmOptions if method == "dhdphmm" else HdphmmOptions
    return partial(fit_unit, options=kind(**COMMON | options))


def table(*heads: str) -> None:
    print(f"\n| {' | '.join(heads)} |\n{'|---' * len(heads)}|")


def structures(task: Task) -> None:
    table("Method", "Structure", "Error %", "States", "Gaussians", "Seconds")
    for method, names in (
        ("hdphmm", ("ergodic", "lr")),
        ("dhdphmm", ("ergodic", "lr-strict", "lr-first", "lr-loops", "lr")),
    ):
        for name in names:
            print(f"| {method} | {name} | {task.measure(sampler(method, structure=name))[1]} |", flush=True)


def amounts(task: Task) -> None:
    table("Speakers", "Model", "Error %", "States", "Gaussians", "Seconds")
    for share in SHARES:
        baselines = {size: task.measure(partial(three_states, gaussians=size), share) for size in MIXTURES}
        best = min(baselines, key=baselines.__getitem__)
        print(f"| {share:.0%} | 3 states of {best} | {baselines[best][1]} |")
        print(f"| {share:.0%} | dhdphmm | {task.measure(sampler('dhdphmm'), share)[1]} |", flush=True)


def covariances(task: Task) -> None:
    print(f"\nWith {SHARES[1]:.0%} of the speakers:")
    table("Covariances", "Prior", "Error %", "States", "Gaussians", "Seconds")
    for covariance, prior in (("diagonal", 250), ("full", 0), ("full", 250)):
        cells = task.measure(sampler("dhdphmm", covariance=covariance, covariance_prior=prior), SHARES[1])[1]
        print(f"| {covariance} | {prior or 'default'} | {cells} |", flush=True)


def truncation(task: Task) -> None:
    name = sorted(task.train, key=lambda name: len(task.train[name].frames))[len(task.train) // 2]
    segments = task.train[name]
    print(f"\nThe phone {name}, with {len(segments.frames)} frames, at L' = {POOL}:")
    table("L", "Method", "States", "Gaussians", "Seconds")
    sampler("dhdphmm", sweeps=1)(segments, rng=np.random.default_rng(0))  # loads the kernels
    for method in ("dhdphmm", "hdphmm"):
        for level in LEVELS:
            fit = sampler(method, max_states=level, max_gaussians=POOL * (level if method == "hdphmm" else 1))
            started = time.process_time()
            unit = fit(segments, rng=np.random.default_rng(task.seed))
            seconds = time.process_time() - started
            print(
                f"| {level} | {method} | {unit.states} | {len(unit.gaussians)} | {seconds:.2f} |", flush=True
            )


def main() -> None:
    studies = {each.__name__: each for each in (structures, amounts, covariances, truncation)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train", type=Path, help="a data directory, such as egs/*/prepare.py makes")
    parser.add_argument("test", type=Path, help="another, with other speakers")
    parser.add_argument("lang", type=Path, help="a lang directory, dict directory or lexicon")
    parser.add_argument("exp", type=Path, help="the model that aligns; it is trained unless it is there")
    parser.add_argument("--studies", nargs="+", choices=studies, default=list(studies))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    exp = arguments.exp
    if not (exp / "final.npb").exists():
        kaldi_npb.train(arguments.train, exp, lang=arguments.lang, method="baum-welch", nj=1)
    with one_blas_thread():
        train, test = segments_of(exp, arguments.train), segments_of(exp, arguments.test)
        sizes = [sum(map(len, part.values())) for part in (train, test)]
        print("{} training segments and {} test segments.".format(*sizes))
        for name in arguments.studies:
            studies[name](Task(open_experiment(exp)[0], train, test, arguments.seed))


if __name__ == "__main__":
    try:
        main()
    except kaldi_npb.InputError as error:
        sys.exit(f"Error: {error}")
