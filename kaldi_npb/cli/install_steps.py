"""kaldi-npb install-steps"""

from pathlib import Path

import click

from kaldi_npb.cli import options


@click.command("install-steps")
@click.argument("recipe", type=options.PATH)
@click.option("--follow-link", is_flag=True, help="Write into steps/ even if it is a link into Kaldi's tree.")
def command(recipe: Path, follow_link: bool) -> None:
    """Put train_npb.sh and its companions into a Kaldi recipe.

    They go to RECIPE/steps. Where that is a link, as in Kaldi's own recipes, they go to RECIPE/local, so
    that nothing outside RECIPE changes. Prints the path of each.
    """
    from kaldi_npb.kaldi.recipes import install_steps

    for path in install_steps(recipe, follow_link):
        click.echo(path)
