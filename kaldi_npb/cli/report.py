"""`kaldi-npb report`."""

from pathlib import Path

import click

from kaldi_npb.cli.options import PATH


@click.command("report")
@click.argument("exp", type=PATH)
@click.option(
    "--decode",
    "decodes",
    type=PATH,
    multiple=True,
    help="The output of a decode outside EXP. May be repeated.",
)
def command(exp: Path, decodes: tuple[Path, ...]) -> None:
    """Show what was learned, in EXP/report.html.

    The page includes the confusions of every decode in a folder of EXP.
    """
    from kaldi_npb.report.confusions import find_decodes
    from kaldi_npb.report.page import write_report

    folders = dict.fromkeys(folder.resolve() for folder in (*find_decodes(exp), *decodes))
    click.echo(write_report(exp, list(folders)))
