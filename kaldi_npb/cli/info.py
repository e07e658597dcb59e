"""`kaldi-npb info`."""

import json
from pathlib import Path

import click

from kaldi_npb.cli.options import PATH

_SIZES = ("states", "pdfs", "gaussians", "arcs", "shortest_path", "frames")


@click.command("info")
@click.argument("exp", type=PATH)
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
def command(exp: Path, as_json: bool) -> None:
    """Print the sizes of a model and of its units."""
    from kaldi_npb.hmm.store import load_model
    from kaldi_npb.hmm.summary import summarise

    summary = summarise(load_model(exp))
    if as_json:
        click.echo(json.dumps(summary, indent=1))
        return
    units = summary.pop("units")
    for name, value in (summary | {"units": len(units)}).items():
        click.echo(f"{name:<12}{value}")
    # Names come last, because those in other scripts have no fixed width.
    click.echo("\n" + "  ".join(f"{size:>8}" for size in _SIZES) + "  unit")
    for name, unit in units.items():
        click.echo("  ".join(f"{unit[size]:>{max(len(size), 8)}}" for size in _SIZES) + f"  {name}")
