"""Measures Harati and Picone's claims by their task, the classification of phone segments.

`marked` takes the boundaries that people marked, and tests each speaker on models of the others.
`aligned` lets each model align the training and the test data for itself.
Standard errors are over test speakers. Times are the CPU seconds of fitting, on one thread.
"""

import argparse
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

import kaldi_npb
from kaldi_npb.arrays import Floats, Ints, starts_of
from kaldi_npb.corpus.features import detect_pipeline, load_frames
from kaldi_npb.corpus.labels.files import read_ctm
from kaldi_npb.estimate.gaussians import as_full, gaussian_of
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.units import refine
from kaldi_npb.graph.transcripts import transcript_graphs
from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit
from kaldi_npb.hmm.network import PhoneGraph
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.kaldi.lang.transcripts import encode_transcripts
from kaldi_npb.methods import baum_welch, dhdphmm
from kaldi_npb.methods.nonparametric.finishing import unit_of
from kaldi_npb.methods.nonparametric.gaussian_prior import empirical_prior, prior_strength, unit_prior
from kaldi_npb.methods.nonparametric.slot_stats import first_layout, first_stats
from kaldi_npb.methods.options import BaumWelchOptions, DhdphmmOptions, HdphmmOptions
from kaldi_npb.parallel import one_blas_thread
from kaldi_npb.search.align import align_transcripts
from kaldi_npb.search.classify import classify_segments
from kaldi_npb.search.experiment import open_experiment

Fit = Callable[..., Unit]  # takes the segments, `rng` and `overall`
Phones = dict[str, Segments]

SHORTEST = 3  # frames; shorter segments are stretched, so that every model has a path for each
FIRST_CENTRE = 0.0125  # seconds, the middle of the first frame
REALIGNED_STEPS = 2  # of EM, on a model's own alignment
STRONG = 172  # frames, which in 39 dimensions are the paper's 250 degrees of freedom
# No decoder pays for branches. With eight Gaussians or more for each state, both samplers start alike.
COMMON = {"shortest_path": SHORTEST, "branch_weight": 1, "max_states": 12, "max_gaussians": 240}
COMMON |= {"frame_weight": 0.75, "sweeps": 14, "burn_in": 0.86, "merge_every": 2, "em_steps": 6}
FULL = {"covariance": "full", "covariance_prior": STRONG, "max_gaussians": 96}
PAPER = FULL | {"burn_in": 0.5, "frame_weight": 1, "merge_every": 0, "shortest_path": 1, "prune_below": 0}


class Result(NamedTuple):
    wrong: Ints  # (speakers,) segments
    tested: Ints  # (speakers,) segments
    sizes: Floats  # (folds, 3) states, arcs and Gaussians
    seconds: float

    @property
    def error(self) -> float:
        return 100 * self.wrong.sum() / self.tested.sum()

    @property
    def gaussians(self) -> float:
        return self.sizes[:, 2].mean()

    @property
    def influences(self) -> Floats:
        """(speakers tested,) each one's share of the error's deviation, in points."""
        return ((100 * self.wrong - self.error * self.tested) / self.tested.sum())[self.tested > 0]


def standard_error(influences: Floats) -> float:
    return float(np.sqrt((influences**2).sum() * len(influences) / max(len(influences) - 1, 1)))


def phones_of(spans: list[tuple[str, int, Floats]]) -> Phones:
    """Groups segments, each given as its phone, its speaker and its frames."""
    groups, phones = defaultdict(list), {}
    for phone, speaker, frames in spans:
        length = max(len(frames), SHORTEST)
        groups[phone].append((speaker, frames[np.arange(length) * len(frames) // length]))
    for phone in sorted(groups):
        speakers, parts = zip(*groups[phone], strict=True)
        phones[phone] = Segments(np.concatenate(parts), starts_of(list(map(len, parts))), np.array(speakers))
    return phones


def of_speakers(phones: Phones, speakers: Ints) -> Phones:
    parts = {name: own.take(np.flatnonzero(np.isin(own.speakers, speakers))) for name, own in phones.items()}
    return {name: own for name, own in parts.items() if len(own)}


def overall_of(phones: Phones) -> Gaussians:
    return gaussian_of(np.concatenate([own.frames for own in phones.values()]))


def fit_phones(fit: Fit, train: Phones, seed: int) -> tuple[dict[str, Unit], float]:
    """Each phone's unit, and the seconds that they took."""
    overall, started = overall_of(train), time.process_time()
    streams = iter(np.random.default_rng(seed).spawn(len(train)))
    units = {name: fit(own, rng=next(streams), overall=overall) for name, own in train.items()}
    return units, time.process_time() - started


def score(units: dict[str, Unit], train: Phones, test: Phones, speakers: int, seconds: float) -> Result:
    """Classifies by likelihood times each phone's share of the training segments, as the paper does."""
    counts = {name: len(own) for name, own in train.items()}
    model = AcousticModel(units, (), dict.fromkeys(units, ()), Pipeline(0, None, 0.01), unit_counts=counts)
    wrong, tested = np.zeros((2, speakers), int)
    for name, own in test.items():
        found = np.array(classify_segments(model, np.split(own.frames, own.bounds[1:-1])))
        np.add.at(wrong, own.speakers, found != name)
        np.add.at(tested, own.speakers, 1)
    sizes = [model.states, sum(unit.arcs for unit in units.values()), model.gaussians]
    return Result(wrong, tested, np.array([sizes]), seconds)


class Marked:
    """Cross-validation over speakers, on the segments of a CTM."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        corpus, labels = kaldi_npb.read_corpus(arguments.data), read_ctm(arguments.ctm)
        pipeline, speakers, spans = detect_pipeline(corpus), list(corpus.by_speaker()), []
        for utterance, frames in load_frames(corpus, pipeline):
            centres = FIRST_CENTRE + pipeline.frame_shift * np.arange(len(frames))
            for name, start, end in chain(*labels.get(utterance.id, {}).values()):
                first, last = np.searchsorted(centres, [start, end])
                first = min(first, len(frames) - 1)
                spans.append((name, speakers.index(utterance.speaker), frames[first : max(last, first + 1)]))
        counts = Counter(name for name, _, _ in spans)
        self.phones = phones_of([span for span in spans if counts[span[0]] >= arguments.fewest])
        if not self.phones or len(speakers) < arguments.folds:
            raise kaldi_npb.InputError(
                f"{arguments.ctm}: needs {arguments.folds} speakers of {arguments.data}, and a phone with "
                f"{arguments.fewest} segments.\nCheck its utterance ids, or lower --folds or --fewest."
            )
        self.order = np.random.default_rng(0).permutation(len(speakers))
        self.folds, self.tested_folds, self.seed = arguments.folds, arguments.tested_folds, arguments.seed
        print(f"{describe(self.phones)}, from {len(speakers)} speakers in {self.folds} folds.")

    def measure(self, fit: Fit, share: float = 1.0) -> Result:
        """`share` is of each fold's training speakers."""
        results = []
        for fold in range(self.folds)[: self.tested_folds]:
            held_out = self.order[fold :: self.folds]
            others = np.random.default_rng(fold).permutation(np.setdiff1d(self.order, held_out))
            train = of_speakers(self.phones, others[: max(round(share * len(others)), 1)])
            units, seconds = fit_phones(fit, train, self.seed)
            results.append(score(units, train, of_speakers(self.phones, held_out), len(self.order), seconds))
        wrong, tested, sizes, times = zip(*results, strict=True)
        return Result(sum(wrong), sum(tested), np.vstack(sizes), sum(times))


class Speaker(NamedTuple):
    """One speaker's utterances, as `align_transcripts` takes them."""

    graph: PhoneGraph
    roots: Ints
    frames: Floats
    bounds: Ints


class Aligned:
    """A model learns from a first alignment, is refined on its own, and classifies its own test segments."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        if not (arguments.exp / "final.npb").exists():
            kaldi_npb.train(arguments.train, arguments.exp, lang=arguments.lang, method="baum-welch", nj=1)
        self.first, self.lang = open_experiment(arguments.exp)
        self.train, self.test = self.read(arguments.train), self.read(arguments.test)
        self.phones, self.seed = self.segments({}, self.train), arguments.seed
        print(f"{describe(self.phones)}, from {len(self.train)} training speakers.")

    def read(self, data: Path) -> list[Speaker]:
        corpus, speakers = kaldi_npb.read_corpus(data), []
        words = encode_transcripts(self.lang, corpus.utterances)
        for _, own in groupby(load_frames(corpus, self.first.pipeline), lambda pair: pair[0].speaker):
            utterances, parts = zip(*own, strict=True)
            graph, roots = transcript_graphs(self.lang, [words[each.id] for each in utterances])
            speakers.append(Speaker(graph, roots, np.concatenate(parts), starts_of(list(map(len, parts)))))
        return speakers

    def segments(self, units: dict[str, Unit], speakers: list[Speaker]) -> Phones:
        """The phones but for silence, as the first model aligns them once it has these units."""
        model = self.first.with_units(units)
        if any(unit.gaussians.full for unit in units.values()):
            model = model.with_units(
                {name: replace(unit, gaussians=as_full(unit.gaussians)) for name, unit in model.units.items()}
            )
        names, spans = list(model.units), []
        for number, speaker in enumerate(speakers):
            alignment = align_transcripts(model, *speaker, free_entry=True)
            parts = np.split(speaker.frames, alignment.bounds[1:-1])
            spans += [
                (names[model.unit_of_phone[phone]], number, frames)
                for phone, position, frames in zip(alignment.phones, alignment.positions, parts, strict=True)
                if position >= 0 and phone not in self.lang.silence_phones
            ]
        return phones_of(spans)

    def measure(self, fit: Fit) -> Result:
        units, seconds = fit_phones(fit, self.phones, self.seed)
        train, overall = self.segments(units, self.train), overall_of(self.phones)
        units |= {name: refine(units[name], train[name], overall, REALIGNED_STEPS) for name in units}
        return score(units, train, self.segments(units, self.test), len(self.test), seconds)


def describe(phones: Phones) -> str:
    segments, frames = sum(map(len, phones.values())), sum(len(own.frames) for own in phones.values())
    return f"{len(phones)} phones, {segments} segments and {frames} frames"


def sampler(kind: type[DhdphmmOptions] = DhdphmmOptions, **options: Any) -> Fit:
    return partial(dhdphmm.fit_unit, options=kind(**COMMON | options))


def by_em(segments: Segments, rng: Generator, overall: Gaussians, options: HdphmmOptions) -> Unit:
    """An HMM of a fixed size with the samplers' start and Gaussian prior, and a step of EM for each sweep."""
    full, strength = options.covariance == "full", prior_strength(options, segments.frames.shape[1])
    layout = first_layout(segments, options, shared=False)
    prior = unit_prior(empirical_prior(segments.frames, overall, strength, full), options.frame_weight, 1, 1)
    unit = unit_of(first_stats(segments, layout, full, rng), layout, overall, prior)
    return refine(unit, segments, overall, options.sweeps + options.em_steps)


def fixed(states: int, gaussians: int, **options: Any) -> Fit:
    """Three states make a chain, and more may be skipped. `gaussians` is for each state."""
    sizes = {"max_states": states, "max_gaussians": states * gaussians}
    return partial(by_em, options=HdphmmOptions(**COMMON | options | sizes))


def plain(gaussians: int) -> Fit:
    """The paper's baseline: three states of diagonal Gaussians, grown by splitting with next to no prior."""
    return partial(baum_welch.fit_unit, options=BaumWelchOptions(states=3, gaussians=gaussians))


@dataclass
class Table:
    """Prints results as they come. Each is also set against the first, speaker by speaker."""

    task: Marked | Aligned
    title: str
    first: Result | None = None

    def add(self, name: str, fit: Fit, **how: float) -> Result:
        result = self.task.measure(fit, **how)
        if self.first is None:
            self.first, difference = result, ""
            print(f"\n{self.title}, on {result.tested.sum()} test segments:\n")
            print("| Model | Error % | Less the first | States | Arcs | Gaussians | Seconds |")
            print("|---" * 7 + "|")
        else:
            spread = standard_error(result.influences - self.first.influences)
            difference = f"{result.error - self.first.error:+.1f} ± {spread:.1f}"
        error = f"{result.error:.1f} ± {standard_error(result.influences):.1f}"
        sizes = [f"{size:.0f}" for size in (*result.sizes.mean(axis=0), result.seconds)]
        print(f"| {' | '.join([name, error, difference, *sizes])} |", flush=True)
        return result

    def matched(self, states: int, scale: float = 1) -> int:
        """The Gaussians in each state that give a fixed HMM `scale` times as many as the first model has."""
        assert self.first is not None
        return max(round(scale * self.first.gaussians / len(self.task.phones) / states), 1)


def cross(task: Marked | Aligned, arguments: argparse.Namespace, title: str, **options: Any) -> None:
    """The two samplers, and fixed HMMs of about the DHDPHMM's size."""
    table = Table(task, title)
    table.add("DHDPHMM", sampler(**options))
    table.add("HDP-HMM", sampler(HdphmmOptions, **options))
    for size in sorted({table.matched(3, scale) for scale in arguments.scales}):
        table.add(f"3 states of {size}", fixed(3, size, **options))
    for states in arguments.states:
        size = table.matched(states)
        table.add(f"{states} states of {size}, with skips", fixed(states, size, **options))
    for size in arguments.plain if "covariance" not in options else ():
        table.add(f"3 states of {size}, no prior", plain(size))


def structures(task: Marked, arguments: argparse.Namespace) -> None:
    table, options = Table(task, "Structures"), FULL if arguments.full else {}
    for structure in ("lr", "ergodic", "lr-strict"):
        table.add(f"DHDPHMM, {structure}", sampler(structure=structure, **options))


def amounts(task: Marked, arguments: argparse.Namespace) -> None:
    table, options = Table(task, "Shares of the training speakers"), FULL if arguments.full else {}
    for size in arguments.plain:
        for share in (1.0, 0.4):
            table.add(f"3 states of {size}, no prior, {share:.0%}", plain(size), share=share)
    for share in (1.0, 0.4, 0.2):
        table.add(f"DHDPHMM, {share:.0%}", sampler(**options), share=share)


def paper(task: Marked, arguments: argparse.Namespace) -> None:
    table, exact = Table(task, "The paper's settings"), {"frame_weight": 1}
    sizes = dict(zip(("max_states", "max_gaussians"), arguments.caps, strict=True))
    table.add("DHDPHMM, as in the paper", sampler(**PAPER | sizes, sweeps=arguments.sweeps))
    table.add("DHDPHMM, full, 14 sweeps with merges", sampler(**FULL))
    for size in sorted({table.matched(3, scale) for scale in arguments.scales}):
        table.add(f"3 states of {size}, full", fixed(3, size, **FULL | exact))
    for size in arguments.plain:
        table.add(f"3 states of {size}, diagonal, no prior", plain(size))


CROSSES = {
    "diagonal": partial(cross, title="Diagonal covariances"),
    "full": partial(cross, title="Full covariances", **FULL),
}
STUDIES = CROSSES | {"structures": structures, "amounts": amounts, "paper": paper}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    marked, aligned = commands.add_parser("marked"), commands.add_parser("aligned")
    marked.add_argument("data", type=Path, help="a data directory, or a folder of recordings")
    marked.add_argument("ctm", type=Path, help="the times of its phones")
    marked.add_argument("--folds", type=int, default=4, choices=range(2, 101), metavar="N")
    marked.add_argument("--tested-folds", type=int, choices=range(1, 101), metavar="N", help="default: all")
    marked.add_argument("--fewest", type=int, default=100, help="phones with fewer segments are left out")
    marked.add_argument("--sweeps", type=int, default=400, help="of the study `paper`")
    marked.add_argument("--caps", type=int, nargs=2, default=[200, 200], help="its states and Gaussians")
    marked.add_argument("--full", action="store_true", help="covariances, in `structures` and `amounts`")
    aligned.add_argument("train", type=Path, help="a data directory, such as egs/*/prepare.py makes")
    aligned.add_argument("test", type=Path, help="another, with other speakers")
    aligned.add_argument("lang", type=Path, help="a lang directory, dict directory or lexicon")
    aligned.add_argument("exp", type=Path, help="the model that aligns first; trained unless it is there")
    for command, task, studies in ((marked, Marked, STUDIES), (aligned, Aligned, CROSSES)):
        command.set_defaults(task=task)
        command.add_argument("--studies", nargs="+", choices=studies, default=list(CROSSES))
        command.add_argument(
            "--scales", nargs="+", type=float, default=[1], help="fixed HMMs' sizes, over the DHDPHMM's"
        )
        command.add_argument("--states", nargs="+", type=int, default=[], help="of fixed HMMs with skips")
        command.add_argument(
            "--plain", nargs="+", type=int, default=[], help="Gaussians a state, of HMMs with no prior"
        )
        command.add_argument("--seed", type=int, default=0)
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    with one_blas_thread():
        task = arguments.task(arguments)
        for name in arguments.studies:
            STUDIES[name](task, arguments)


if __name__ == "__main__":
    try:
        main()
    except kaldi_npb.InputError as error:
        sys.exit(f"Error: {error}")
