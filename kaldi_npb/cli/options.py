"""Arguments and options that several commands share."""

import os
from pathlib import Path

import click

PATH = click.Path(path_type=Path)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


jobs = click.option(
    "--nj", type=click.IntRange(1), default=available_cores, show_default="all cores", help="Parallel jobs."
)
no_commands = click.option(
    "--no-commands", is_flag=True, help="Refuse piped commands in scp files and manifests."
)
