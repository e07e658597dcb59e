import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from kaldi_npb.cli.main import cli
from tests import speech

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
        pytest.skip("needs stock Kaldi: set KALDI_ROOT, which tools/install_kaldi makes")
    return Path(os.environ["KALDI_ROOT"])


@pytest.fixture(scope="session")
def kaldi_scripts(kaldi_root):
    """The folder that holds steps/ and utils/, which conda-forge's package lacks."""
    if not (kaldi_root / "egs/wsj/s5/steps").is_dir():
        pytest.skip("needs Kaldi's steps/ and utils/: run tools/install_kaldi --checkout")
    return kaldi_root / "egs/wsj/s5"


@pytest.fixture(scope="session")
def run():
    """Runs a kaldi-npb command in this process and checks that it succeeds, or with `fails` that it fails."""

    def invoke(*arguments, fails=False):
        result = CliRunner().invoke(cli, [str(argument) for argument in arguments], catch_exceptions=False)
        assert (result.exit_code != 0) == fails, result.output
        return result

    return invoke


@pytest.fixture(scope="session")
def spoken(tmp_path_factory):
    """A small training corpus; see speech.py."""
    return speech.write_speech(tmp_path_factory.mktemp("spoken"), speech.draw())


@pytest.fixture(scope="session")
def held_out(tmp_path_factory):
    return speech.write_speech(tmp_path_factory.mktemp("held-out"), speech.draw(20, seed=1, speakers=2))


@pytest.fixture(scope="session")
def baseline(spoken):
    """The options of `train` for a small fixed-size model of `spoken`."""
    return ("--lang", spoken.lexicon, "--method", "baum-welch", "--gaussians", 2, "--nj", 2)


@pytest.fixture(scope="session")
def trained(tmp_path_factory, run, spoken, baseline):
    """That model's experiment directory, which no test may change."""
    exp = tmp_path_factory.mktemp("trained") / "exp"
    run("train", spoken.data, exp, *baseline)
    return exp


@pytest.fixture(scope="session")
def folder_model(tmp_path_factory, run):
    """A model of the chords, trained from a folder of recordings, which no test may change."""
    folder = tmp_path_factory.mktemp("folder-model")
    speech.write_table(folder / "words.dic", speech.LEXICON)
    corpus = speech.write_folder(folder / "corpus", speech.draw(24, speakers=2))
    small = ("--method", "baum-welch", "--gaussians", 2, "--nj", 1)
    run("train", corpus, folder / "exp", "--lang", folder / "words.dic", *small)
    return folder / "exp"
