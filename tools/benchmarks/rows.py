"""The table's rows. Each measures both of its sides in the same run."""

import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from cluster import local_cluster
from ladder import LADDERS, lda_mllt
from task import JOBS, KALDI_ROOT, Task, hours_of
from timing import NPB, Run, measure, probe, quickest

_LM_WEIGHT = 10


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
    )
    return [_race(f"Default training on {task.name}, {JOBS} cores", ours, name, peer), cost]


def recognize(task: Task) -> list[Row]:
    if task.name not in LADDERS:
        return []
    task.warm_up("--preset", "recognize")
    ours = measure(*NPB, *task.training(task.train, "recognize", "--preset", "recognize", "--nj", JOBS))
    sizes = LADDERS[task.name].sizes
    size, script = "{} {}".format(*sizes[len(sizes) // 2]), f'steps/train_mono.sh --nj {JOBS} "$@" stages/0'
    for below, step in enumerate(("train_deltas.sh", lda_mllt(), "train_sat.sh")):
        script += f'; steps/align_si.sh --nj {JOBS} "$@" stages/{below} stages/{below}_ali'
        script += f'; steps/{step} {size} "$@" stages/{below}_ali stages/{below + 1}'
    peer = task.kaldi(f"rm -rf stages; {script}", task.train, task.kaldi_lang) if KALDI_ROOT else None
    name = f"Kaldi's stages from `train_mono.sh` to `train_sat.sh {size}`"
    return [_race(f"`--preset recognize` on {task.name}, {JOBS} cores", ours, name, peer)]


def first_run(task: Task) -> list[Row]:
    with tempfile.TemporaryDirectory() as cache:
        command = ("env", f"NUMBA_CACHE_DIR={cache}", *NPB, *task.training(task.few, "warm_up", "--nj", 1))
        first, second = measure(*command), measure(*command)
    extra = f"{_seconds(first.cpu_seconds - second.cpu_seconds)} more of processor time"
    against = f"the second: {_seconds(second.seconds)}"
    return [
        Row(
            "The first training, which compiles",
            _seconds(first.seconds),
            against,
            extra,
            _memory(first, second),
        )
    ]


def cores(task: Task) -> list[Row]:
    whole = task.train_ours(JOBS), task.train_ours(1)
    passes = [_as_reported(probe("one_pass", task.our_model, task.train, jobs)) for jobs in (JOBS, 1)]
    return [
        _race(f"Default training on {task.name}, {JOBS} cores", whole[0], "one core", whole[1]),
        Row("The share of its processor time on the main thread", f"{whole[0].found['serial_share']:.0%}"),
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


def traffic(task: Task) -> list[Row]:
    larger = _perturbed(task, 10)
    with local_cluster() as cluster:
        small, large = (
            probe("one_pass", task.our_model, data, JOBS, cluster.address).found
            for data in (task.train, larger)
        )
    hours, sizes = hours_of(larger), [each["received_bytes"] / 1e6 for each in (large, small)]
    shutil.rmtree(larger)
    return [
        Row(
            f"Bytes that reach `train` in a pass over {hours:.1f} h of {task.name}, from {JOBS} Dask workers",
            f"{sizes[0]:.2f} MB",
            f"{task.hours:.2f} h: {sizes[1]:.2f} MB",
            f"{sizes[0] / sizes[1]:.2f} times",
        ),
        Row("The work folder, for an hour of speech", f"{large['stored_bytes'] / hours / 1e6:.0f} MB"),
    ]


def scale(task: Task) -> list[Row]:
    versions, runs, hours = max(round(task.most_hours / task.hours / 10), 1), [], []
    task.warm_up()
    for count in (10 * versions, versions):
        hours.append(hours_of(data := _perturbed(task, count)))
        with local_cluster() as cluster:
            run = probe("command", *task.training(data, f"scale_{count}", "--scheduler", cluster.address))
        runs.append((run, run.cpu_seconds + cluster.cpu_seconds, cluster.megabytes))
        shutil.rmtree(data)

    def row(measure: str, values: list[float], unit: str) -> Row:
        large, small = (f"{value:.0f} {unit}" for value in values)
        return Row(measure, large, f"{hours[1]:.1f} h: {small}", f"{values[0] / values[1]:.2f} times")

    name = f"Training on {hours[0]:.1f} h of {task.name}, through {JOBS} Dask workers"
    return [
        row(name, [run.seconds for run, _, _ in runs], "s"),
        row("Its processor time in all", [seconds for _, seconds, _ in runs], "s"),
        row("Its processor time in `train`", [run.cpu_seconds for run, _, _ in runs], "s"),
        row("The bytes that reach `train`", [run.found["received_bytes"] / 1e6 for run, _, _ in runs], "MB"),
        row("The peak memory of `train`", [run.megabytes for run, _, _ in runs], "MB"),
        row("The peak memory of a worker", [megabytes for _, _, megabytes in runs], "MB"),
    ]


def speeds(task: Task) -> list[Row]:
    if not (task.corpus / "train/wav.scp").exists():
        return []
    probe("three_speeds", task.corpus / "train", data := task.folder / "data/speeds")
    measure(*NPB, *task.training(data, "speeds", "--nj", JOBS))
    sizes, cells = [], []
    for exp in (task.folder / "speeds", task.our_model):
        options = ("--lm", task.corpus / "lm.arpa", "--lm-weight", _LM_WEIGHT, "--nj", JOBS)
        decoded = measure(*NPB, "decode", exp, task.test, task.folder / "decode", *options)
        sizes.append(measure(*NPB, "info", exp, "--json").found["gaussians"])
        cells.append(f"{sizes[-1]:,}, {_error(decoded)}")
    ratio = f"{sizes[0] / sizes[1]:.2f} times"
    return [Row(f"Gaussians on {task.name} at three speeds", cells[0], f"at one: {cells[1]}", ratio)]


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
    row.__name__: row
    for row in (
        train,
        recognize,
        first_run,
        cores,
        decode,
        align,
        features,
        info,
        traffic,
        scale,
        speeds,
        hour,
    )
}


def _race(measure: str, ours: Run, name: str, peer: Run | None) -> Row:
    if peer is None:
        return Row(measure, _seconds(ours.seconds), "not run: set KALDI_ROOT", "", _memory(ours))
    ratio = f"{peer.seconds / ours.seconds:.3g} times as fast"
    if ours.cpu_seconds:
        ratio += f", {peer.cpu_seconds / ours.cpu_seconds:.3g} by processor time"
    return Row(
        measure, _seconds(ours.seconds), f"{name}: {_seconds(peer.seconds)}", ratio, _memory(ours, peer)
    )


def _perturbed(task: Task, versions: int) -> Path:
    probe("perturbed", task.train, data := task.folder / f"data/versions_{versions}", versions)
    return data


def _start_up(measure: str, *arguments: object) -> Row:
    ours, bare = quickest(*NPB, *arguments, repeats=5), quickest(sys.executable, "-c", "", repeats=5)
    ratio = f"{ours.seconds / bare.seconds:.1f} times as long"
    against = f"an empty Python: {_seconds(bare.seconds)}"
    return Row(measure, _seconds(ours.seconds), against, ratio, _memory(ours))


def _as_reported(run: Run) -> Run:
    """With the time of the probe's own work, which leaves out its setting up."""
    return run._replace(seconds=run.found["seconds"], cpu_seconds=0)


def _error(run: Run) -> str:
    return f"{run.output.split('%WER ')[1].split()[0]}% error"


def _seconds(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:.0f} s"


def _memory(*runs: Run) -> str:
    return " against ".join(f"{run.megabytes:.0f} MB" for run in runs)
