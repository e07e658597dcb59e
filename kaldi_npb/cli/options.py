"""Arguments and options that several commands share."""

from pathlib import Path

import click

from kaldi_npb.files import check_output as check_output
from kaldi_npb.parallel import available_cores

PATH = click.Path(path_type=Path)

jobs = click.option(
    "--nj", type=click.IntRange(1), default=available_cores, show_default="all cores", help="Parallel jobs."
)
scheduler = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="A Dask scheduler, whose workers read DATA's files and do the work.",
)
no_commands = click.option(
    "--no-commands", is_flag=True, help="Refuse piped commands in scp files and manifests."
)
emitting_start = click.option(
    "--emitting-start", is_flag=True, help="Make state 0 emit, as lmrescore.sh and align_fmllr_lats.sh need."
)
