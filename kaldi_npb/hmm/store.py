"""`final.npb`: a zip of a JSON description and plain arrays. docs/formats.md describes it."""

import io
import json
import lzma
import math
import tokenize
import zipfile
import zlib
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_npb.errors import InputError
from kaldi_npb.files import replacing
from kaldi_npb.hmm.checks import PRIOR_NUMBERS, model_problem
from kaldi_npb.hmm.model import AcousticModel, BoundaryModel, Gaussians, Unit, UnitPrior
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.hmm.tree import Position, Question, Tree, nodes_of

FORMAT_VERSION = 2
MAX_BYTES = 2**33
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, tokenize.TokenError, EOFError, OSError),
    *(ValueError, LookupError, TypeError, AttributeError, OverflowError, RuntimeError),
)


def model_path(exp: Path) -> Path:
    """`final.npb` in an experiment directory, or `exp` itself if that is a file."""
    return exp if exp.is_file() else exp / "final.npb"


def save_model(model: AcousticModel, path: Path) -> None:
    """The same model always gives the same bytes."""
    arrays: dict[str, Any] = {
        "transform": model.pipeline.transform,
        "crossings": model.crossings,
        "kaldi_pdfs": model.kaldi_pdfs,
    }
    if boundaries := model.boundary_model:
        arrays |= _gaussian_arrays("boundary_", boundaries.gaussians)
        arrays["boundary_log_duration"] = np.array([boundaries.log_duration])
    optional = [name for name, array in arrays.items() if array is not None]
    units = []
    for index, (name, unit) in enumerate(model.units.items()):
        tree = None if unit.tree is None else [_plain_node(node) for node in nodes_of(unit.tree)]
        phones = [int(phone) for phone in model.unit_phones[name]]
        units.append({"name": name, "phones": phones, "tree": tree, "prior": _plain_prior(unit.prior)})
        members = np.flatnonzero(unit.weights)
        parts: dict[str, Any] = {
            "entry": unit.entry,
            "transitions": unit.transitions,
            "exit": unit.exit,
            "members": members,
            "weights": unit.weights.ravel()[members],
            **_gaussian_arrays("", unit.gaussians),
            "occupancy": unit.occupancy,
        }
        if model.alignment_gaussians is not None:
            parts |= _gaussian_arrays("alignment_", model.alignment_gaussians[name])
            if model.alignment_weights is not None:
                parts["alignment_weights"] = model.alignment_weights[name].ravel()[members]
        if unit.prior is not None:
            parts |= _gaussian_arrays("prior_", unit.prior.centre)
        arrays |= {f"units/{index}/{part}": array for part, array in parts.items()}
    settings = [item.name for item in fields(Pipeline) if item.name != "transform"]
    description = {
        "format": "kaldi-npb model",
        "version": FORMAT_VERSION,
        "method": model.method,
        "speaker_adapted": model.speaker_adapted,
        "has_alignment_weights": model.speaker_adapted and model.alignment_weights is not None,
        "phones": model.phones,
        "pipeline": {name: getattr(model.pipeline, name) for name in settings},
        "units": units,
        "word_counts": model.word_counts,
        "unit_counts": model.unit_counts,
        "optional_arrays": optional,
        **({"emitting_start": True} if model.emitting_start else {}),
    }
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr(zipfile.ZipInfo("model.json"), json.dumps(description, default=lambda x: x.item()))
        for name, array in arrays.items():
            if array is not None:
                content = io.BytesIO()
                np.save(content, np.ascontiguousarray(array), allow_pickle=False)
                archive.writestr(zipfile.ZipInfo(f"{name}.npy"), content.getvalue())


def _gaussian_arrays(prefix: str, gaussians: Gaussians) -> dict[str, Any]:
    return {f"{prefix}means": gaussians.means, f"{prefix}covariances": gaussians.covariances}


def _plain_prior(prior: UnitPrior | None) -> dict[str, Any] | None:
    if prior is None:
        return None
    return {name: float(getattr(prior, name)) for name in PRIOR_NUMBERS}


def as_stored(model: AcousticModel) -> AcousticModel:
    """The model with the number types and memory layout that saving and loading it would give."""
    plain = np.ascontiguousarray

    def plain_pool(gaussians: Gaussians) -> Gaussians:
        return Gaussians(plain(gaussians.means), plain(gaussians.covariances))

    def stored_prior(prior: UnitPrior) -> UnitPrior:
        numbers = {name: float(getattr(prior, name)) for name in PRIOR_NUMBERS}
        return UnitPrior(**numbers, centre=plain_pool(prior.centre))

    units = {
        name: Unit(
            plain(unit.entry),
            plain(unit.transitions),
            plain(unit.exit),
            plain(unit.weights, float),
            plain_pool(unit.gaussians),
            plain(unit.occupancy),
            unit.tree,
            unit.prior and stored_prior(unit.prior),
        )
        for name, unit in model.units.items()
    }
    transform = model.pipeline.transform
    pipeline = model.pipeline if transform is None else replace(model.pipeline, transform=plain(transform))
    crossings = None if model.crossings is None else plain(model.crossings)
    pools = model.alignment_gaussians
    pools = None if pools is None else {name: plain_pool(pools[name]) for name in units}
    return replace(model, units=units, pipeline=pipeline, crossings=crossings, alignment_gaussians=pools)


def load_model(path: Path) -> AcousticModel:
    """Reads `final.npb`, given the file or its experiment directory."""
    path = Path(path)
    path = path if path.suffix == ".npb" and not path.is_dir() else model_path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file.\nMake it with `kaldi-npb train` or `kaldi-npb import`.")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(item.file_size for item in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it claims more than {MAX_BYTES} bytes")
            description = json.loads(archive.read("model.json"))
            if description["version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path}: has format version {description['version']}, and this release reads up to "
                    f"{FORMAT_VERSION}.\nUpgrade kaldi-npb."
                )
            model = _read_model(archive, description)
        problem = model_problem(model)
    except InputError:
        raise
    except _DAMAGE as error:
        problem = f"{type(error).__name__}: {error}"
    if problem:
        raise InputError(
            f"{path}: is not a whole kaldi-npb model ({problem}).\nCopy it again, or train again."
        )
    return model


def _read_model(archive: zipfile.ZipFile, description: dict[str, Any]) -> AcousticModel:
    present = set(archive.namelist())
    # The zip's directory has no checksum, so damage to it could otherwise hide an array.
    required = description.get("optional_arrays", ())

    def optional(name: str) -> Any:
        return _read_array(archive, name) if name in required or f"{name}.npy" in present else None

    entries = description["units"]
    settings = description["pipeline"] | {"splice": tuple(description["pipeline"]["splice"])}
    units = {entry["name"]: _read_unit(archive, index, entry) for index, entry in enumerate(entries)}
    prefixes = {name: f"units/{index}/alignment_" for index, name in enumerate(units)}
    pools = weights = None
    if description["version"] > 1 and description["speaker_adapted"]:
        pools = {name: _read_gaussians(archive, prefix) for name, prefix in prefixes.items()}
    if description.get("has_alignment_weights"):
        weights = {name: np.zeros_like(unit.weights) for name, unit in units.items()}
        for name, prefix in prefixes.items():
            weights[name][units[name].weights != 0] = _read_array(archive, f"{prefix}weights")
    boundaries = None
    if (log_duration := optional("boundary_log_duration")) is not None:
        boundaries = BoundaryModel(_read_gaussians(archive, "boundary_"), log_duration.item())
    return AcousticModel(
        units=units,
        phones=tuple(description["phones"]),
        unit_phones={entry["name"]: tuple(entry["phones"]) for entry in entries},
        pipeline=Pipeline(**settings, transform=optional("transform")),
        method=description["method"],
        word_counts=description["word_counts"],
        unit_counts=description["unit_counts"],
        emitting_start=bool(description.get("emitting_start")),
        crossings=optional("crossings"),
        kaldi_pdfs=optional("kaldi_pdfs"),
        alignment_gaussians=pools,
        alignment_weights=weights,
        boundary_model=boundaries,
    )


def _read_unit(archive: zipfile.ZipFile, index: int, entry: dict[str, Any]) -> Unit:
    def part(name: str) -> Any:
        return _read_array(archive, f"units/{index}/{name}")

    gaussians, occupancy = _read_gaussians(archive, f"units/{index}/"), part("occupancy")
    if 8 * len(occupancy) * len(gaussians) > MAX_BYTES:
        raise ValueError(f"unit {index} claims too many weights")
    weights = np.zeros((len(occupancy), len(gaussians)))
    weights.ravel()[part("members")] = part("weights")
    tree = None if entry["tree"] is None else _tree_from(entry["tree"])
    prior = None
    if (numbers := entry.get("prior")) is not None:
        prior = UnitPrior(
            **{name: float(numbers[name]) for name in PRIOR_NUMBERS},
            centre=_read_gaussians(archive, f"units/{index}/prior_"),
        )
    return Unit(part("entry"), part("transitions"), part("exit"), weights, gaussians, occupancy, tree, prior)


def _read_gaussians(archive: zipfile.ZipFile, prefix: str) -> Gaussians:
    return Gaussians(_read_array(archive, f"{prefix}means"), _read_array(archive, f"{prefix}covariances"))


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    # Not np.load, which would allocate whatever size a damaged header claims.
    content = io.BytesIO(archive.read(f"{name}.npy"))
    np.lib.format.read_magic(content)
    shape, _, kind = np.lib.format.read_array_header_1_0(content)
    data = content.read()
    if kind.kind not in "fiu" or math.prod(shape) * kind.itemsize != len(data):
        raise ValueError(f"{name} is not an array of numbers")
    return np.frombuffer(data, kind).reshape(shape).copy()


def _plain_node(node: Tree) -> Any:
    return [node.position.name.lower(), sorted(node.values)] if isinstance(node, Question) else node


def _tree_from(nodes: list[Any]) -> Tree:
    branches: list[Tree] = []
    for node in reversed(nodes):
        if isinstance(node, list):
            values = frozenset(int(value) for value in node[1])
            branches.append(Question(Position[str(node[0]).upper()], values, branches.pop(), branches.pop()))
        else:
            branches.append(int(node))
    (tree,) = branches
    return tree
