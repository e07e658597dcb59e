"""kaldi-npb validate"""

from pathlib import Path

import click

from kaldi_npb.cli import options
from kaldi_npb.errors import InputError


@click.command("validate")
@click.argument("path", type=options.PATH)
@click.option("--lang", type=options.PATH, help="Also check that this lang suits the data or the model.")
@options.no_commands
def command(path: Path, lang: Path | None, no_commands: bool) -> None:
    """Report every problem in data, a lang or a model.

    PATH is a folder of recordings, a data directory, lhotse manifests, a lang or dict directory, a lexicon,
    or an experiment directory. Fails if there is any problem.
    """
    from kaldi_npb.kaldi.recipes import note_on_stock_scripts
    from kaldi_npb.kaldi.validate import problems_in

    kind, problems = problems_in(path, lang, not no_commands)
    for problem in problems:
        click.echo(problem + "\n")
    if problems:
        raise InputError(f"{path}: {len(problems)} problem(s) in this {kind}.")
    if kind == "model":
        note_on_stock_scripts(path)
    click.echo(f"{path}: no problems in this {kind}")
