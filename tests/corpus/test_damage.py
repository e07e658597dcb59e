import json
import os
import subprocess
import sys


def test_thousands_of_damaged_files_give_a_clear_error_or_sound_values(tmp_path, pytestconfig):
    result = subprocess.run(
        [sys.executable, "-m", "tests.corpus.damage", tmp_path, "60"],
        cwd=pytestconfig.rootpath,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # each thread's buffers count against the memory cap
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    outcomes = json.loads(result.stdout)
    assert outcomes["read"] > 400 and outcomes["refused"] > 1000
