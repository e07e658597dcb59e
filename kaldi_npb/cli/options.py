"""Arguments and options that several commands share."""

from pathlib import Path

import click

from kaldi_npb.errors import InputError
from kaldi_npb.parallel import available_cores

PATH = click.Path(path_type=Path)


def check_output(out: Path) -> None:
    """Refuses, before any work, a folder in which results would replace the user's transcripts."""
    if out.is_file() or any((out / name).exists() for name in ("wav.scp", "feats.scp")):
        raise InputError(f"{out}: is a file or a data directory.\nName a new directory for the results.")


jobs = click.option(
    "--nj", type=click.IntRange(1), default=available_cores, show_default="all cores", help="Parallel jobs."
)
no_commands = click.option(
    "--no-commands", is_flag=True, help="Refuse piped commands in scp files and manifests."
)
