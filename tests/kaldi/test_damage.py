import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's cap on memory")
def test_damaged_files_give_a_clear_error_or_valid_values(tmp_path):
    job = subprocess.run(
        [sys.executable, "-m", "tests.kaldi.damage", tmp_path, "115"],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert job.returncode == 0, job.stdout + job.stderr
    assert sum(int(line.split()[0]) for line in job.stdout.splitlines()) > 2000
