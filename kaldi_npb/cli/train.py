"""`kaldi-npb train`."""

from dataclasses import Field, fields
from pathlib import Path
from typing import Any

import click

from kaldi_npb.cli.options import PATH, check_output, emitting_start, jobs, no_commands
from kaldi_npb.methods.options import StageOptions, flag_of
from kaldi_npb.methods.table import DEFAULT_METHOD, METHODS
from kaldi_npb.training.settings import CHOICES, PRESETS, Settings

_GROUPS = {
    "What to train": ("lang", "oov", "preset", "method"),
    "Stages, after any method": tuple(CHOICES),
    "Where to start": ("alignments", "start_from", "fixed_boundaries"),
    "How to run": ("nj", "scheduler", "seed", "restart"),
}


def _option_fields(method: str) -> dict[str, Field[Any]]:
    return {item.name: item for kind in (StageOptions, METHODS[method].options) for item in fields(kind)}


def _method_flags() -> list[click.Parameter]:
    """One flag for each name among the methods' options."""
    items = {name: item for method in METHODS for name, item in _option_fields(method).items()}
    return [
        click.Option([flag_of(name)], type=click.Choice(item.metadata["choices"]))
        if item.metadata["choices"]
        else click.Option([flag_of(name)], type=type(item.default))
        for name, item in items.items()
    ]


class _GroupedHelp(click.Command):
    """Shows what everyone needs, or with `--method M`, that method's options and the rare ones."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        words = [word for each in args for word in each.split("=", 1)]
        ctx.meta["method"] = words[words.index("--method") + 1] if "--method" in words[:-1] else None
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows = {each.name: row for each in self.params if (row := each.get_help_record(ctx))}
        if (method := ctx.meta.get("method")) not in METHODS:
            for title, names in _GROUPS.items():
                with formatter.section(title):
                    formatter.write_dl([rows[name] for name in names], col_max=28)
            formatter.write_paragraph()
            formatter.write_text(f"Methods: {', '.join(METHODS)}. `--method M --help` shows more options.")
            return
        with formatter.section(f"Options of --method {method}"):
            texts = {
                n: f"{f.metadata['help']}  [default: {f.default}]" for n, f in _option_fields(method).items()
            }
            formatter.write_dl([(rows[name][0], text) for name, text in texts.items()])
        with formatter.section("Rarer options, of any method"):
            shown = {name for names in _GROUPS.values() for name in names}
            formatter.write_dl([row for name, row in rows.items() if row[1] and name not in shown])


def _stage(name: str, help: str) -> Any:
    return click.option(flag_of(name), type=click.Choice(CHOICES[name]), help=help)


@click.command("train", cls=_GroupedHelp)
@click.argument("data", type=PATH)
@click.argument("exp", type=PATH)
@click.option("--lang", type=PATH, help="A lexicon, dict, lang or `letters`.")
@click.option("--oov", metavar="WORD", help="Stands for words that the lexicon lacks.")
@click.option(
    "--preset",
    type=click.Choice(list(PRESETS)),
    metavar="[recognize|align]",
    help="The stages that are best for that job.",
)
@click.option(
    "--method",
    type=click.Choice(list(METHODS)),
    metavar="M",
    help=f"How sizes are learned; by default {DEFAULT_METHOD}.",
)
@_stage("context", "Trees over the neighbouring phones.")
@_stage("transform", "LDA and MLLT on spliced frames.")
@_stage("adapt", "Speaker-adapted training.")
@_stage("discriminative", "MMI, which the default has.")
@click.option("--alignments", type=PATH, help="Kaldi alignments, CTM, TextGrid, .phn or lhotse.")
@click.option("--start-from", type=PATH, help="The alignments that a trained EXP gives.")
@click.option("--fixed-boundaries", is_flag=True, help="Never move those segments.")
@jobs
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler, whose workers must see EXP.")
@click.option("--seed", type=int, default=0, help="One seed gives one model.")
@click.option("--restart", is_flag=True, help="Ignore the checkpoint of a run that stopped.")
@click.option("--position-dependent-phones", is_flag=True, help="Mark word positions in a lang made here.")
@click.option("--cmvn-opts", default="", help="Options of Kaldi's apply-cmvn.")
@click.option("--delta-opts", default="", help="Options of Kaldi's add-deltas.")
@click.option(
    "--boost-silence", type=click.FloatRange(0.01, 100), default=1.0, help="Favour silence when aligning."
)
@emitting_start
@click.option(
    "--num-threads", type=click.IntRange(1), help="Threads, if --nj is only to count the alignment files."
)
@no_commands
def command(data: Path, exp: Path, no_commands: bool, num_threads: int | None, **flags: Any) -> None:
    """Learn a model from DATA, and write the Kaldi experiment directory EXP."""
    check_output(exp)
    if num_threads:
        flags |= {"nj": num_threads, "archives": flags["nj"]}
    given = {name: value for name, value in flags.items() if value is not None}
    general = {item.name: given.pop(item.name) for item in fields(Settings) if item.name in given}
    settings = Settings(**general, method_options=given)

    from kaldi_npb.corpus.read import read_corpus
    from kaldi_npb.kaldi.recipes import note_on_stock_scripts
    from kaldi_npb.report.page import write_report
    from kaldi_npb.training.trainer import train_corpus

    corpus = read_corpus(data, not no_commands)
    model = train_corpus(corpus, exp, settings)
    write_report(exp)
    if not corpus.tree:
        note_on_stock_scripts(exp)
    click.echo(f"{exp}: {len(model.units)} units, {model.states} states, {model.gaussians} Gaussians")


command.params += _method_flags()
