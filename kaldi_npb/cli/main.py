"""The `kaldi-npb` command: finds subcommands, and turns errors into messages."""

import atexit
import gc
import importlib
import logging
import os
import sys

import click

from kaldi_npb import __version__
from kaldi_npb.errors import InputError, log

# Each module has a `command`, and imports its heavy dependencies inside it so that --help is instant.
MODULES = {
    "align": "align",
    "classify": "classify",
    "convert": "convert",
    "decode": "decode",
    "demo": "demo",
    "discover": "discover",
    "export": "export",
    "features": "features",
    "import": "import_",
    "info": "info",
    "install-steps": "install_steps",
    "loglikes": "loglikes",
    "report": "report",
    "score-alignment": "score_alignment",
    "train": "train",
    "validate": "validate",
}


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in MODULES:
            return None
        return importlib.import_module(f"kaldi_npb.cli.{MODULES[cmd_name]}").command

    def invoke(self, ctx: click.Context) -> object:
        handler = logging.StreamHandler(sys.stderr)
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise click.ClickException(str(error)) from None
        except BrokenPipeError:
            raise  # click ends quietly when the reader has gone
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            fix = "Check the path, its permissions and the free space, then run the command again."
            raise click.ClickException(f"{place}{error.strerror or error}.\n{fix}") from None
        finally:
            log.removeHandler(handler)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, prog_name="kaldi-npb")
def cli() -> None:
    """Learn the topology and size of HMM acoustic models, for Kaldi and lhotse."""


def main() -> None:
    # Our threads do the parallel work, so BLAS need not start its own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Sweeping numba's many objects, as they load and again at exit, took a third of a short command's time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # Once glibc has freed a block of this size, it keeps smaller ones for reuse. Otherwise it asks the
    # system for the pages of each temporary array, which doubles the time of MFCCs.
    bytes(2**24)
    cli(prog_name="kaldi-npb")
