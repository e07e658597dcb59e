"""`kaldi-npb train`."""

from dataclasses import Field, fields
from pathlib import Path
from typing import Any

import click

from kaldi_npb.cli.options import PATH, check_output, jobs, no_commands
from kaldi_npb.methods.options import flag_of
from kaldi_npb.methods.table import DEFAULT_METHOD, METHODS
from kaldi_npb.training.settings import CONTEXTS, TRANSFORMS, Settings


def _method_flags() -> list[click.Parameter]:
    """One flag for each name among the methods' options."""
    owners: dict[str, dict[str, Field[Any]]] = {}
    for method, entry in METHODS.items():
        for item in fields(entry.options):
            owners.setdefault(item.name, {})[method] = item
    flags: list[click.Parameter] = []
    for name, items in owners.items():
        first = next(iter(items.values()))
        choices = list(
            dict.fromkeys(choice for item in items.values() for choice in item.metadata["choices"])
        )
        defaults = ", ".join(f"{method}: {item.default}" for method, item in items.items())
        kind = click.Choice(choices) if choices else type(first.default)
        flags.append(click.Option([flag_of(name)], type=kind, help=f"{first.metadata['help']}  [{defaults}]"))
    return flags


@click.command("train")
@click.argument("data", type=PATH)
@click.argument("exp", type=PATH)
@click.option(
    "--lang", type=PATH, help="A lang directory, dict directory or lexicon. Else each word is a unit."
)
@click.option("--method", type=click.Choice(list(METHODS)), default=DEFAULT_METHOD, help="How to learn.")
@jobs
@click.option("--seed", type=int, default=0, help="The same seed gives the same model.")
@click.option("--context", type=click.Choice(CONTEXTS), default="none", help="Let pdfs depend on neighbours.")
@click.option("--transform", type=click.Choice(TRANSFORMS), default="none", help="Learn a final.mat.")
@click.option("--alignments", type=PATH, help="Start from Kaldi alignments, CTM, TextGrid, .phn or lhotse.")
@click.option(
    "--start-from", type=PATH, help="Start from the alignments that this trained or imported EXP gives."
)
@click.option("--fixed-boundaries", is_flag=True, help="Never move the segments that training starts from.")
@click.option("--oov", help="The word that stands for those that the lexicon lacks.")
@click.option("--position-dependent-phones", is_flag=True, help="Mark word positions in a lang made here.")
@click.option("--cmvn-opts", default="", help="Options of Kaldi's apply-cmvn.")
@click.option("--delta-opts", default="", help="Options of Kaldi's add-deltas.")
@click.option(
    "--boost-silence", type=click.FloatRange(0.01, 100), default=1.0, help="Favour silence when aligning."
)
@click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers, which must see EXP."
)
@click.option("--restart", is_flag=True, help="Ignore the checkpoint of a run that stopped.")
@no_commands
def command(data: Path, exp: Path, no_commands: bool, **given: Any) -> None:
    """Learn a model from DATA, and write the Kaldi experiment directory EXP."""
    check_output(exp)
    general = {item.name: given.pop(item.name) for item in fields(Settings) if item.name in given}
    settings = Settings(
        **general, method_options={k: value for k, value in given.items() if value is not None}
    )

    from kaldi_npb.corpus.read import read_corpus
    from kaldi_npb.report.page import write_report
    from kaldi_npb.training.trainer import train_corpus

    model = train_corpus(read_corpus(data, not no_commands), exp, settings)
    write_report(exp)
    click.echo(f"{exp}: {len(model.units)} units, {model.states} states, {model.gaussians} Gaussians")


command.params += _method_flags()
