"""`kaldi-npb discover`."""

from pathlib import Path

import click

from kaldi_npb.cli.options import PATH, check_output, jobs, no_commands


@click.command("discover")
@click.argument("data", type=PATH)
@click.argument("exp", type=PATH)
@click.option("--max-units", type=click.IntRange(2, 1000), default=150, help="The most units there may be.")
@click.option("--reference", type=PATH, help="Phone labels to score against, in any form that train reads.")
@jobs
@click.option("--seed", type=int, default=0, help="The same seed gives the same units.")
@no_commands
def command(
    data: Path, exp: Path, max_units: int, reference: Path | None, nj: int, seed: int, no_commands: bool
) -> None:
    """Find units in speech that has no transcripts.

    EXP gets the same files as from train, with each unit as a word. EXP/units.ctm has the units' times, and
    EXP/text their transcripts.
    """
    from kaldi_npb.corpus.read import read_corpus
    from kaldi_npb.report.page import write_report
    from kaldi_npb.search.label_agreement import agreement, read_reference
    from kaldi_npb.training.discovery import discover

    check_output(exp)
    corpus = read_corpus(data, not no_commands)
    phones = read_reference(reference, corpus) if reference else None
    model, units = discover(corpus, exp, max_units, seed, nj)
    write_report(exp)
    click.echo(f"{exp}: {len(model.units)} units, {model.states} states, {model.gaussians} Gaussians")
    if phones:
        click.echo(agreement(phones, units))
