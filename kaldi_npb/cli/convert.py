"""kaldi-npb convert"""

from pathlib import Path

import click

from kaldi_npb.cli import options


@click.command("convert")
@click.argument("data", type=options.PATH)
@click.argument("out", type=options.PATH)
@options.jobs
@options.no_commands
def command(data: Path, out: Path, nj: int, no_commands: bool) -> None:
    """Convert between Kaldi data and lhotse manifests.

    If DATA is a Kaldi data directory, the folder OUT gets cuts, recordings and supervisions. If DATA is
    lhotse manifests or a folder of recordings, OUT becomes a Kaldi data directory. Stored features are
    copied without loss.
    """
    from kaldi_npb.corpus.convert import convert
    from kaldi_npb.corpus.read import read_corpus

    corpus = read_corpus(data, not no_commands)
    count = convert(corpus, out, nj)
    kind = "a Kaldi data directory" if corpus.cuts or corpus.tree else "lhotse manifests"
    click.echo(f"{out}: {count} utterances as {kind}")
