"""kaldi-npb import"""

from pathlib import Path

import click

from kaldi_npb.cli import options
from kaldi_npb.corpus.limits import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE


@click.command("import")
@click.argument("kaldi_exp", type=options.PATH)
@click.argument("exp", type=options.PATH)
@click.option("--lang", type=options.PATH, required=True, help="The lang directory that it was trained with.")
@click.option(
    "--sample-rate",
    type=click.IntRange(MIN_SAMPLE_RATE, MAX_SAMPLE_RATE),
    help="The rate of its training audio, in Hz, which Kaldi does not record. Other audio is then resampled.",
)
def command(kaldi_exp: Path, exp: Path, lang: Path, sample_rate: int | None) -> None:
    """Read a stock Kaldi GMM system.

    KALDI_EXP holds final.mdl and tree, binary or text: monophones or triphones, on deltas or final.mat.
    With final.alimdl, the model is speaker-adapted.
    EXP gets the same files as from train.
    """
    from kaldi_npb.kaldi.conversions import import_experiment
    from kaldi_npb.kaldi.lang.directory import read_lang

    model = import_experiment(kaldi_exp, exp, read_lang(lang), sample_rate)
    click.echo(f"{exp}: {len(model.units)} units, {model.states} states, {model.gaussians} Gaussians")
