"""A model in HTK's text form: `hmmdefs`, and `hmmlist` with the names of its HMMs."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kaldi_npb.arrays import Floats
from kaldi_npb.files import write_text
from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit
from kaldi_npb.kaldi.model.reshape import arc_matrix
from kaldi_npb.kaldi.model.unit_trees import pdfs_by_phone


def write_htk(model: AcousticModel, folder: Path) -> None:
    """Gaussians are `~m` macros, so states go on sharing them. Full covariances stay full."""
    size = model.pipeline.dimension
    kind = "FULLC" if any(unit.gaussians.full for unit in model.units.values()) else "DIAGC"
    lines = ["~o", f"<STREAMINFO> 1 {size}", f"<VECSIZE> {size}<NULLD><USER><{kind}>"]
    names = []
    for place, (name, unit) in enumerate(model.units.items()):
        lines += _gaussians(unit.gaussians, f"g{place}_")
        groups = pdfs_by_phone(model, name)
        for pdfs, phones in groups.items():
            for each in [name] if len(groups) == 1 else [model.phones[phone] for phone in phones]:
                names.append(_quoted(each))
                lines += [f"~h {names[-1]}", *_hmm(unit, pdfs, f"g{place}_")]
    write_text(folder / "hmmdefs", "\n".join(lines) + "\n")
    write_text(folder / "hmmlist", "\n".join(names) + "\n")


def _gaussians(gaussians: Gaussians, prefix: str) -> Iterator[str]:
    for number, (mean, covariance) in enumerate(zip(gaussians.means, gaussians.covariances, strict=True)):
        yield from (f'~m "{prefix}{number}"', f"<MEAN> {len(mean)}", _numbers(mean))
        if gaussians.full:
            yield f"<INVCOVAR> {len(mean)}"
            yield from (_numbers(row[start:]) for start, row in enumerate(np.linalg.inv(covariance)))
        else:
            yield from (f"<VARIANCE> {len(mean)}", _numbers(covariance))


def _hmm(unit: Unit, pdfs: tuple[int, ...], prefix: str) -> Iterator[str]:
    yield from ("<BEGINHMM>", f"<NUMSTATES> {unit.states + 2}")
    for state, pdf in enumerate(pdfs, 2):  # HTK counts from 1, which is the entry state
        used = np.flatnonzero(unit.weights[pdf])
        yield from (f"<STATE> {state}", f"<NUMMIXES> {len(used)}")
        for place, number in enumerate(used, 1):
            yield from (f"<MIXTURE> {place} {unit.weights[pdf, number]:.7e}", f'~m "{prefix}{number}"')
    yield from (f"<TRANSP> {unit.states + 2}", *map(_numbers, arc_matrix(unit)), "<ENDHMM>")


def _numbers(values: Floats) -> str:
    return " %.7e" * len(values) % tuple(values.tolist())


def _quoted(name: str) -> str:
    """HTK reads a backslash and three octal digits as any byte."""
    plain = set(range(33, 127)) - set(b"\"'\\")
    return '"' + "".join(chr(byte) if byte in plain else f"\\{byte:03o}" for byte in name.encode()) + '"'
