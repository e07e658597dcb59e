"""The command line that the tables of errors share."""

import argparse
from pathlib import Path
from typing import NamedTuple

from task import Task


class Corpora(NamedTuple):
    an4: Task
    speechocean: Task
    fsdd: Path
    fsdd_work: Path


def parser_for(name: str, description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=f"tools/{name}", description=description)
    for corpus in ("an4", "speechocean762", "fsdd"):
        parser.add_argument(corpus, type=Path, help=f"the folder that egs/{corpus}/prepare.py made")
    parser.add_argument(
        "--work", type=Path, default=Path("exp/bench"), help="keeps all models; empty it to measure anew"
    )
    return parser


def corpora_of(arguments: argparse.Namespace) -> Corpora:
    """Each task has the size at which `train_mono.sh` does best on it."""
    work = arguments.work.absolute()
    an4, speechocean = Task(arguments.an4, 4000, work), Task(arguments.speechocean762, 8000, work)
    return Corpora(an4, speechocean, arguments.fsdd.absolute(), work / "fsdd")
