import os
import shutil
import subprocess

import pytest

from tests.kaldi import samples


@pytest.fixture(scope="session")
def lang(tmp_path_factory):
    return samples.small_lang(tmp_path_factory.mktemp("lexicon"), position_dependent=True)


@pytest.fixture
def exp(tmp_path, lang):
    samples.write_exp(tmp_path / "exp", samples.random_model(lang, 1), lang)
    return tmp_path / "exp"


@pytest.fixture
def recipe(tmp_path, kaldi_scripts, kaldi):
    """Makes `tmp_path` a Kaldi recipe, and gives a function that runs shell commands in it."""
    for name in ("steps", "utils"):
        (tmp_path / name).symlink_to(kaldi_scripts / name)
    return kaldi


@pytest.fixture
def kaldi(tmp_path, kaldi_root):
    """A function that runs shell commands in `tmp_path`, with Kaldi's programs on the PATH."""
    folders = [tmp_path / "utils", kaldi_root / "tools/openfst/bin", *kaldi_root.glob("src/*bin")]
    (tmp_path / "path.sh").write_text(f'export PATH="{os.pathsep.join(map(str, folders))}:$PATH" LC_ALL=C\n')

    def shell(command, fails=False):
        arguments = [shutil.which("bash"), "-eo", "pipefail", "-c", f". ./path.sh; {command}"]
        job = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, errors="replace")
        assert (job.returncode != 0) == fails, job.stdout + job.stderr
        return job.stdout + job.stderr if fails else job.stdout

    return shell
