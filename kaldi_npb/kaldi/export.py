"""Writes a model as a Kaldi experiment directory."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np

from kaldi_npb.errors import log
from kaldi_npb.hmm.model import AcousticModel, Gaussians
from kaldi_npb.kaldi.feature_options import write_pipeline
from kaldi_npb.kaldi.lang.directory import Lang, write_lang
from kaldi_npb.kaldi.model.gmms import gmms_of, pdf_columns, write_gmms
from kaldi_npb.kaldi.model.reshape import ExportOptions, reshape
from kaldi_npb.kaldi.model.topology import write_topology
from kaldi_npb.kaldi.model.transition_table import write_table
from kaldi_npb.kaldi.model.transitions import DEFAULT_EXPORT, TransitionModel
from kaldi_npb.kaldi.model.tree_file import write_tree
from kaldi_npb.kaldi.streams import Writer

__all__ = ["ExportOptions", "exported_model", "pdf_columns", "write_experiment"]


def exported_model(
    model: AcousticModel, options: ExportOptions = DEFAULT_EXPORT, diagonal: bool = True
) -> AcousticModel:
    """The model as Kaldi will hold it; `kaldi_pdfs` has its pdfs' ids.

    With `diagonal` false it keeps full covariances, for scores that reach Kaldi as log-likelihoods.
    """
    model = reshape(model, options)[0]
    if not diagonal:
        return model
    units = {name: replace(unit, gaussians=_diagonal(unit.gaussians)) for name, unit in model.units.items()}
    pools = model.alignment_gaussians and {
        name: _diagonal(each) for name, each in model.alignment_gaussians.items()
    }
    return replace(model, units=units, alignment_gaussians=pools)


def _diagonal(gaussians: Gaussians) -> Gaussians:
    return Gaussians(gaussians.means, gaussians.variances)


def write_experiment(
    model: AcousticModel, lang: Lang, folder: Path, options: ExportOptions = DEFAULT_EXPORT
) -> None:
    """Writes all that Kaldi's scripts read but the alignments. Use `staging.staged` to get `folder`."""
    if model.crossings is not None:
        log.info(
            "Kaldi has no transitions between phones' states, so final.mdl drops these crossings and holds "
            "their average, each phone's entry probabilities. `kaldi-npb decode --as-exported` does likewise."
        )
    if any(unit.gaussians.full for unit in model.units.values()):
        log.info(
            "Kaldi's Gaussians are diagonal, so final.mdl holds the variances alone. "
            "`kaldi-npb loglikes` gives the full model's scores to latgen-faster-mapped."
        )
    transitions = TransitionModel(model, options)
    model = transitions.model
    write_lang(lang, folder / "lang")
    shutil.copyfile(folder / "lang/phones.txt", folder / "phones.txt")

    out = Writer()
    write_topology(transitions.table.topology, out)
    out.save(folder / "topo")
    out.save(folder / "lang/topo")

    twin = {"final.alimdl": model.alignment_model} if model.speaker_adapted else {}
    for name, each in (twin | {"final.mdl": model}).items():
        out = Writer(options.binary)
        write_table(transitions.table, out)
        write_gmms(gmms_of(each), out)
        out.save(folder / name)

    assert model.kaldi_pdfs is not None
    out = Writer()
    out.array(
        np.bincount(model.kaldi_pdfs, np.concatenate([unit.occupancy for unit in model.units.values()]))
    )
    out.save(folder / "final.occs")

    write_tree(transitions.tree, folder / "tree", options.binary)
    write_pipeline(model.pipeline, folder, options.binary)
