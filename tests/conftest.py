import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from kaldi_npb.cli.main import cli

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """Real corpora and real Kaldi output, in a folder beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "kaldi").is_dir():
        pytest.skip("needs the reference data in ../shared")
    return folder


@pytest.fixture(scope="session")
def kaldi_root():
    if not os.environ.get("KALDI_ROOT"):
        pytest.skip("needs stock Kaldi: set KALDI_ROOT")
    return Path(os.environ["KALDI_ROOT"])


@pytest.fixture(scope="session")
def run():
    """Runs a kaldi-npb command in this process and checks that it succeeds, or with `fails` that it fails."""

    def invoke(*arguments, fails=False):
        result = CliRunner().invoke(cli, [str(argument) for argument in arguments], catch_exceptions=False)
        assert (result.exit_code != 0) == fails, result.output
        return result

    return invoke
