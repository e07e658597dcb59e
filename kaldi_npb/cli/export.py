"""kaldi-npb export"""

from pathlib import Path
from typing import Literal

import click

from kaldi_npb.cli import options


def _probability(ctx: click.Context, parameter: click.Parameter, value: float) -> float:
    if not 0 <= value < 1:  # unlike click's ranges, this refuses NaN
        raise click.BadParameter(f"{value} is not at least 0 and below 1.")
    return value


@click.command("export")
@click.argument("exp", type=options.PATH)
@click.argument("out", type=options.PATH)
@options.emitting_start
@click.option(
    "--min-weight", default=1e-5, callback=_probability, help="Drop lighter Gaussians from each pdf."
)
@click.option(
    "--min-arc", default=0.0, callback=_probability, help="Drop less likely arcs, and stranded states."
)
@click.option("--binary", is_flag=True, help="Write final.mdl, tree and final.mat in Kaldi's binary form.")
@click.option(
    "--fst",
    type=click.Choice(["set", "units"]),
    help="Also write OpenFst transducers from pdfs to phones: H.fst, or one for each unit in unit_fsts/.",
)
@click.option("--htk", is_flag=True, help="Also write HTK's hmmdefs and hmmlist.")
def command(
    exp: Path,
    out: Path,
    emitting_start: bool,
    min_weight: float,
    min_arc: float,
    binary: bool,
    fst: Literal["set", "units"] | None,
    htk: bool,
) -> None:
    """Write a model's Kaldi files again, with other options.

    OUT becomes a whole experiment directory. It gets EXP's alignments if they still fit.
    """
    from kaldi_npb.kaldi.conversions import export_experiment
    from kaldi_npb.kaldi.export import ExportOptions
    from kaldi_npb.kaldi.recipes import note_on_stock_scripts

    export_experiment(exp, out, ExportOptions(emitting_start, min_weight, min_arc, binary), fst, htk)
    note_on_stock_scripts(out)
    click.echo(out)
