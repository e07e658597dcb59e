"""The table's rows. Each measures both of its sides in the same run."""

import shutil
import sys
from collections.abc import Callable
from typing import NamedTuple

from task import JOBS, KALDI_ROOT, Task
from timing import NPB, Run, probe, quickest

_LM_WEIGHT = 10
_COPIES = 10


class Row(NamedTuple):
    measure: str
    ours: str
    against: str = ""
    ratio: str = ""
    memory: str = ""


def likelihoods() -> list[Row]:
    ours, peer = probe("our_likelihoods"), probe("matrix_product")
    speeds = [run.found["flops"] / 1e9 for run in (ours, peer)]
    return [
        Row(
            "Log-likelihoods of 1,024 Gaussians in 39 dimensions, one core",
            f"{speeds[0]:.0f} GFLOP/s",
            f"float32 matrix product: {speeds[1]:.0f} GFLOP/s",
            f"{speeds[0] / speeds[1]:.0%} of it",
            _memory(ours, peer),
        )
    ]


def em() -> list[Row]:
    ours, peer = (_as_reported(probe(name)) for name in ("our_em", "hmmlearn_em"))
    found, expected = (run.found["log_likelihood"] for run in (ours, peer))
    if abs(found / expected - 1) > 1e-4:
        sys.exit(f"The two sides' models differ: their log-likelihoods are {found} and {expected}.")
    return [_race("One EM iteration, 8 states of 8 Gaussians, one core", ours, "hmmlearn's `GMMHMM`", peer)]


def start() -> list[Row]:
    return [_start_up("`kaldi-npb --help`", "--help")]


def train(task: Task) -> list[Row]:
    ours, peer = task.train_ours(JOBS), task.train_kaldi() if KALDI_ROOT else None
    name = f"`train_mono.sh --totgauss {task.gaussians}`"
    cost = Row(
        f"Its processor time for an hour of speech, of {task.hours:.2f} h",
        _seconds(ours.cpu_seconds / task.hours),
        f"the same: {_seconds(peer.cpu_seconds / task.hours)}" if peer else "",
        f"{peer.cpu_seconds / ours.cpu_seconds:.1f} times less" if peer else "",
    )
    return [_race(f"Default training on {task.name}, {JOBS} cores", ours, name, peer), cost]


def cores(task: Task) -> list[Row]:
    whole = task.train_ours(JOBS), task.train_ours(1)
    passes = [_as_reported(probe("one_pass", task.our_model, task.train, jobs)) for jobs in (JOBS, 1)]
    return [
        _race(f"Default training on {task.name}, {JOBS} cores", whole[0], "one core", whole[1]),
        _race(f"A pass over {task.name}, {JOBS} cores", passes[0], "one core", passes[1]),
    ]


def decode(task: Task) -> list[Row]:
    options = ("--lm", task.corpus / "lm.arpa", "--lm-weight", _LM_WEIGHT, "--nj", JOBS)
    ours = quickest(*NPB, "decode", task.shared_model, task.test, task.folder / "decode", *options)
    name, peer = "`mkgraph.sh` and `decode.sh`", None
    if KALDI_ROOT:
        places = task.kaldi_model, task.test
        task.kaldi('rm -rf lang/tmp "$1/graph" "$1/decode"', *places)
        # We find only the best path, so Kaldi gets a narrow lattice beam.
        peer = task.kaldi(
            f'utils/mkgraph.sh lang "$1" "$1/graph"; steps/decode.sh --nj {JOBS} --skip-scoring true '
            f'--acwt {1 / _LM_WEIGHT} --lattice-beam 1 "$1/graph" "$2" "$1/decode"',
            *places,
        )
        scored = task.kaldi(
            f'gunzip -c "$1"/decode/lat.*.gz | lattice-best-path --lm-scale={_LM_WEIGHT} ark:- ark,t:- | '
            'int2sym.pl -f 2- lang/words.txt | compute-wer --text --mode=all "ark:$2/text" ark:-',
            *places,
        )
        name += f", {_error(scored)}"
    return [_race(f"`decode` of {task.name}'s test set, {_error(ours)}", ours, name, peer)]


def align(task: Task) -> list[Row]:
    options = ("--format", "kaldi", "--nj", JOBS)
    ours = quickest(*NPB, "align", task.shared_model, task.train, task.folder / "ali", *options)
    script = f'steps/align_si.sh --nj {JOBS} "$1" lang "$2" kaldi_ali'
    peer = task.kaldi(script, task.train, task.kaldi_model) if KALDI_ROOT else None
    return [_race(f"`align` of {task.name}'s training set", ours, "`align_si.sh`", peer)]


def features(task: Task) -> list[Row]:
    if not (task.corpus / "train/wav.scp").exists():
        return []
    ours, peer = quickest(*NPB, "features", task.corpus / "train", task.folder / "mfcc", "--nj", JOBS), None
    if KALDI_ROOT:
        peer = task.kaldi(
            f"cp mfcc/conf/mfcc.conf .; steps/make_mfcc.sh --nj {JOBS} --mfcc-config mfcc.conf mfcc; "
            "steps/compute_cmvn_stats.sh mfcc"
        )
    name = "`make_mfcc.sh` and `compute_cmvn_stats.sh`"
    return [_race(f"`features` of {task.name}, {task.hours:.2f} h", ours, name, peer)]


def info(task: Task) -> list[Row]:
    return [_start_up(f"`kaldi-npb info` on {task.name}'s model", "info", task.our_model)]


def growth(task: Task) -> list[Row]:
    larger = task.folder / "data/copies"
    probe("copies", task.train, larger, _COPIES)
    small, large = (
        _as_reported(probe("one_pass", task.our_model, data, JOBS)) for data in (task.train, larger)
    )
    shutil.rmtree(larger)
    hours = _COPIES * task.hours
    return [
        Row(
            f"A pass over {_COPIES} copies of {task.name}, {hours:.1f} h",
            _seconds(large.seconds),
            f"one copy: {_seconds(small.seconds)}",
            f"{large.seconds / small.seconds:.1f} times as long",
            f"{_memory(large, small)}: {large.megabytes / small.megabytes:.2f} times",
        ),
        Row("Its processor time for an hour of speech", _seconds(large.found["cpu_seconds"] / hours)),
        Row("Reading an hour of features into shards", _seconds(large.found["reading_seconds"] / hours)),
        Row("The work folder, for an hour of speech", f"{large.found['bytes'] / hours / 1e6:.0f} MB"),
    ]


def hour(task: Task) -> list[Row]:
    folder = task.folder / "hour"
    probe("one_hour", task.train, folder)
    whole, pieces = (
        quickest(*NPB, "align", task.our_model, folder / name, folder / f"{name}_ali", "--nj", 1)
        for name in ("whole", "pieces")
    )
    same = probe("same_phones", folder / "whole_ali/phones.ctm", folder / "pieces_ali/phones.ctm").found
    return [
        Row(
            f"`align` of an hour of {task.name} in one piece; {same['share']:.1%} of frames keep their phone",
            _seconds(whole.seconds),
            f"as utterances: {_seconds(pieces.seconds)}",
            f"{whole.seconds / pieces.seconds:.1f} times as long",
            _memory(whole, pieces),
        )
    ]


PLAIN_ROWS: dict[str, Callable[[], list[Row]]] = {row.__name__: row for row in (likelihoods, em, start)}
CORPUS_ROWS: dict[str, Callable[[Task], list[Row]]] = {
    row.__name__: row for row in (train, cores, decode, align, features, info, growth, hour)
}


def _race(measure: str, ours: Run, name: str, peer: Run | None) -> Row:
    if peer is None:
        return Row(measure, _seconds(ours.seconds), "not run: set KALDI_ROOT", "", _memory(ours))
    ratio = f"{peer.seconds / ours.seconds:.3g} times as fast"
    return Row(
        measure, _seconds(ours.seconds), f"{name}: {_seconds(peer.seconds)}", ratio, _memory(ours, peer)
    )


def _start_up(measure: str, *arguments: object) -> Row:
    ours, bare = quickest(*NPB, *arguments, repeats=5), quickest(sys.executable, "-c", "", repeats=5)
    ratio = f"{ours.seconds / bare.seconds:.1f} times as long"
    against = f"an empty Python: {_seconds(bare.seconds)}"
    return Row(measure, _seconds(ours.seconds), against, ratio, _memory(ours))


def _as_reported(run: Run) -> Run:
    """With the time of the probe's own work, which leaves out its setting up."""
    return run._replace(seconds=run.found["seconds"])


def _error(run: Run) -> str:
    return f"{run.output.split('%WER ')[1].split()[0]}% error"


def _seconds(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:.0f} s"


def _memory(*runs: Run) -> str:
    return " against ".join(f"{run.megabytes:.0f} MB" for run in runs)
