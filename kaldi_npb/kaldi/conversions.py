"""One experiment directory from another: Kaldi's into ours, and ours again with other options."""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import Literal

from kaldi_npb.errors import InputError, log
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.store import load_model, save_model
from kaldi_npb.kaldi.alignments import archives_in, carry_alignments
from kaldi_npb.kaldi.export import ExportOptions, exported_model, write_experiment
from kaldi_npb.kaldi.htk import write_htk
from kaldi_npb.kaldi.importer import import_model
from kaldi_npb.kaldi.lang.directory import Lang, read_lang
from kaldi_npb.kaldi.model.topology import starts_emitting
from kaldi_npb.kaldi.model.transition_table import read_transitions
from kaldi_npb.kaldi.model.transitions import DEFAULT_EXPORT, TransitionModel
from kaldi_npb.kaldi.speaker_transforms import carry_transforms
from kaldi_npb.kaldi.staging import staged
from kaldi_npb.kaldi.transducers import write_transducers


def import_experiment(source: Path, exp: Path, lang: Lang, sample_rate: int | None = None) -> AcousticModel:
    if exp.resolve() == source.resolve():
        raise InputError(
            f"{exp}: is the system to import, which would be overwritten.\nName a new directory."
        )
    model = import_model(source, lang)
    model = replace(model, pipeline=replace(model.pipeline, sample_rate=sample_rate))
    table = read_transitions(source / "final.mdl")
    model = replace(model, emitting_start=starts_emitting(table.topology))
    with staged(exp) as folder:
        write_experiment(model, lang, folder)
        save_model(model, folder / "final.npb")
        if archives_in(source):
            carry_alignments(source, table, folder, TransitionModel(model))
        if model.speaker_adapted:
            carry_transforms(source, folder)
    return model


def export_experiment(
    exp: Path,
    out: Path,
    options: ExportOptions = DEFAULT_EXPORT,
    fst: Literal["set", "units"] | None = None,
    htk: bool = False,
) -> None:
    """`out` becomes a whole experiment directory, whose `final.npb` agrees with its Kaldi files."""
    model, lang = load_model(exp / "final.npb"), read_lang(exp / "lang")
    if lang.phones != model.phones:
        raise InputError(f"{exp / 'lang'}: has other phones than the model.\nRestore the model's own lang.")
    if model.emitting_start:  # it has that already, so asking again changes nothing
        options = replace(options, emitting_start=False)
    changes_model = replace(options, binary=False) != DEFAULT_EXPORT
    if changes_model and out.resolve() == exp.resolve():
        raise InputError(
            f"{out}: these options change the model, which would be lost.\nName a new directory."
        )
    exported = exported_model(model, options, diagonal=False)
    with staged(out) as folder:
        if fst:
            write_transducers(exported, folder, each_unit=fst == "units")
        if htk:
            write_htk(exported, folder)
        write_experiment(model, lang, folder, options)
        if changes_model:
            save_model(exported, folder / "final.npb")
            log.info(f"{out}: {exported.states} states and {exported.gaussians} distinct Gaussians.")
        else:
            for name in ("final.npb", "training.json"):
                if (exp / name).exists():
                    shutil.copyfile(exp / name, folder / name)
        carry_alignments(exp, TransitionModel(model), folder, TransitionModel(model, options))
        if model.speaker_adapted:
            carry_transforms(exp, folder)
