"""A pipeline as Kaldi's scripts read it: `cmvn_opts`, `delta_opts`, `splice_opts` and `final.mat`."""

import re
from dataclasses import replace
from pathlib import Path

from kaldi_npb.corpus.text.lines import read_text
from kaldi_npb.errors import InputError
from kaldi_npb.files import write_text
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.kaldi.streams import Reader, Writer

MAX_DELTA_ORDER, MAX_CONTEXT = 9, 99
KALDI_SPLICE = 4  # what splice-feats takes to each side when given no options

_TRUTHS = {"": True, "true": True, "t": True, "1": True, "false": False, "f": False, "0": False}
_IGNORED = {"print-args", "verbose"}


def with_kaldi_options(pipeline: Pipeline, cmvn_opts: str = "", delta_opts: str = "") -> Pipeline:
    """The pipeline as changed by the options of `apply-cmvn` and `add-deltas`."""
    return _with_deltas(_with_cmvn(pipeline, cmvn_opts, "--cmvn-opts"), delta_opts, "--delta-opts")


def write_pipeline(pipeline: Pipeline, folder: Path, binary: bool = False) -> None:
    cmvn = [] if pipeline.normalise_means else ["--norm-means=false"]
    cmvn += ["--norm-vars=true"] if pipeline.normalise_variances else []
    write_text(folder / "cmvn_opts", " ".join(cmvn) + "\n")
    if pipeline.transform is not None:
        left, right = pipeline.splice
        write_text(folder / "splice_opts", f"--left-context={left} --right-context={right}\n")
        out = Writer(binary)
        out.array(pipeline.transform)
        out.save(folder / "final.mat")
    elif (pipeline.delta_order, pipeline.delta_window) != (Pipeline.delta_order, Pipeline.delta_window):
        options = f"--delta-order={pipeline.delta_order} --delta-window={pipeline.delta_window}\n"
        write_text(folder / "delta_opts", options)


def read_pipeline(folder: Path, dimension: int) -> Pipeline:
    """The pipeline by which `decode.sh` would feed a model of this dimension."""

    def options(name: str) -> tuple[str, str]:
        return read_text(folder / name) if (folder / name).exists() else "", str(folder / name)

    pipeline = _with_cmvn(Pipeline(), *options("cmvn_opts"))
    path = folder / "final.mat"
    if not path.exists():
        pipeline = _with_deltas(pipeline, *options("delta_opts"))
        if dimension % (pipeline.delta_order + 1):
            raise InputError(
                f"{folder}: a model of dimension {dimension} cannot take deltas of order "
                f"{pipeline.delta_order}.\nRestore its final.mat or delta_opts."
            )
        return replace(pipeline, raw_dimension=dimension // (pipeline.delta_order + 1))
    text, place = options("splice_opts")
    given = _parse(text, ("left-context", "right-context"), place)
    left, right = (_whole(given, f"{side}-context", KALDI_SPLICE, 0, place) for side in ("left", "right"))
    transform = Reader(path).matrix()
    raw, offsets = divmod(transform.shape[1], left + 1 + right)
    if len(transform) != dimension or offsets > 1 or not raw:
        raise InputError(
            f"{path}: is {len(transform)} by {transform.shape[1]}, which does not take {left + 1 + right} "
            f"spliced frames to dimension {dimension}.\nRestore the model's own final.mat and splice_opts."
        )
    return replace(pipeline, raw_dimension=raw, splice=(left, right), transform=transform)


def _with_cmvn(pipeline: Pipeline, text: str, place: str) -> Pipeline:
    given = _parse(text, ("norm-means", "norm-vars"), place)
    if wrong := [name for name, value in given.items() if value.lower() not in _TRUTHS]:
        raise InputError(f"{place}: --{wrong[0]} is neither true nor false.\nWrite --{wrong[0]}=true.")
    truths = {name: _TRUTHS[value.lower()] for name, value in given.items()}
    means = truths.get("norm-means", pipeline.normalise_means)
    variances = truths.get("norm-vars", pipeline.normalise_variances)
    if variances and not means:
        raise InputError(f"{place}: Kaldi cannot normalise variances without means.\nUse --norm-means=true.")
    return replace(pipeline, normalise_means=means, normalise_variances=variances)


def _with_deltas(pipeline: Pipeline, text: str, place: str) -> Pipeline:
    given = _parse(text, ("delta-order", "delta-window"), place)
    order = _whole(given, "delta-order", pipeline.delta_order, 0, place, MAX_DELTA_ORDER)
    window = _whole(given, "delta-window", pipeline.delta_window, 1, place)
    return replace(pipeline, delta_order=order, delta_window=window)


def _parse(text: str, names: tuple[str, ...], place: str) -> dict[str, str]:
    given = {}
    for word in text.split():
        name, _, value = word.removeprefix("--").partition("=")
        name = name.lower().replace("_", "-")
        if not word.startswith("--") or name not in (*names, *_IGNORED):
            choices = " and ".join(f"--{name}=VALUE" for name in names)
            raise InputError(f'{place}: the option "{word}" is not supported.\nUse only {choices}.')
        if name in names:
            given[name] = value
    return given


def _whole(
    given: dict[str, str], name: str, default: int, low: int, place: str, high: int = MAX_CONTEXT
) -> int:
    value = given.get(name, str(default))
    if not (re.fullmatch("[0-9]{1,4}", value) and low <= int(value) <= high):
        raise InputError(f'{place}: --{name} is "{value}".\nGive a whole number from {low} to {high}.')
    return int(value)
