"""kaldi-npb features"""

from pathlib import Path

import click

from kaldi_npb.cli import options
from kaldi_npb.corpus.limits import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE


@click.command("features")
@click.argument("data", type=options.PATH)
@click.argument("out", type=options.PATH)
@click.option(
    "--sample-rate",
    type=click.IntRange(MIN_SAMPLE_RATE, MAX_SAMPLE_RATE),
    show_default="the commonest in DATA",
    help="Resample the audio to this rate, in Hz.",
)
@options.jobs
@options.no_commands
def command(data: Path, out: Path, sample_rate: int | None, nj: int, no_commands: bool) -> None:
    """Make a Kaldi data directory with MFCCs.

    OUT gets DATA's tables, raw MFCCs as make_mfcc.sh gives with --use-energy=false --dither=0, and each
    speaker's statistics. OUT may be DATA itself.
    """
    from kaldi_npb.corpus.convert import make_features
    from kaldi_npb.corpus.read import read_corpus

    count = make_features(read_corpus(data, not no_commands), out, sample_rate, nj)
    click.echo(f"{out}: MFCCs of {count} utterances")
