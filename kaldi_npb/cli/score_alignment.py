"""`kaldi-npb score-alignment`."""

from pathlib import Path

import click

from kaldi_npb.cli.options import PATH


@click.command("score-alignment")
@click.argument("reference", type=PATH)
@click.argument("found", type=PATH)
@click.option("--tier", help="The tier to score. Else the words and the phones, as far as both have them.")
def command(reference: Path, found: Path, tier: str | None) -> None:
    """Compare an alignment's boundaries with a reference's.

    Each is a CTM file, a TextGrid, a folder of TextGrids, or the OUT of `align`. The start and the end of
    every reference label count, silence apart. One that FOUND lacks misses every tolerance.
    """
    from kaldi_npb.corpus.labels.boundaries import TOLERANCES, score_boundaries

    tier = {"word": "words", "phone": "phones"}.get(tier or "", tier)
    for name, score in score_boundaries(reference, found, tier).items():
        shares = ", ".join(
            f"{limit} ms {share:.1f}%" for limit, share in zip(TOLERANCES, score.within, strict=True)
        )
        click.echo(f"{name}: {score.boundaries} boundaries, {score.unaligned:.1f}% unaligned")
        click.echo(
            f"  error: mean {score.mean:.1f} ms, median {score.median:.1f} ms, bias {score.bias:+.1f} ms"
        )
        click.echo(f"  within {shares}")
