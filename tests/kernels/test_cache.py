import importlib
import sys

import pytest
from numba.core import config

from kaldi_npb.kernels import cache

HELPER = """
from typing import NamedTuple
from kaldi_npb.kernels.compiled import kernel
FACTOR = 2
class Pair(NamedTuple):
    left: int
    right: int
@kernel
def scaled(x):
    return FACTOR * x
"""
CALLER = """
import cached_helper
from kaldi_npb.kernels.compiled import kernel
@kernel
def outer(pair):
    return cached_helper.scaled(pair.left) + 1
"""


@pytest.fixture
def install_and_run(tmp_path, monkeypatch):
    """Imports the two modules from a new folder. Gives the kernel's result, and whether it was compiled."""
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_cache_folder", cache._cache_folder.__wrapped__)

    def run(helper):
        folder = tmp_path / f"release-{len(list(tmp_path.glob('release-*')))}"
        folder.mkdir()
        (folder / "cached_helper.py").write_text(helper)
        (folder / "cached_caller.py").write_text(CALLER)
        monkeypatch.syspath_prepend(folder)
        caller = importlib.import_module("cached_caller")
        result = caller.outer(caller.cached_helper.Pair(left=10, right=100))
        del sys.modules["cached_helper"], sys.modules["cached_caller"]
        return result, bool(caller.outer.stats.cache_misses)

    return run


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("FACTOR * x", "FACTOR + x", 13),
        ("FACTOR = 2", "FACTOR = 3", 31),
        ("left: int\n    right: int", "right: int\n    left: int", 21),
    ],
)
def test_a_change_in_another_file_compiles_a_kernel_again(install_and_run, old, new, expected):
    assert install_and_run(HELPER) == (21, True)
    assert install_and_run(HELPER.replace(old, new)) == (expected, True)


def test_the_same_code_at_another_path_and_line_is_not_compiled_again(install_and_run):
    assert install_and_run(HELPER) == (21, True)
    assert install_and_run("# a comment\nUNUSED = 1\n" + HELPER) == (21, False)


def test_a_damaged_cache_is_replaced(install_and_run, tmp_path):
    install_and_run(HELPER)
    for path in tmp_path.glob("cache/**/*.nbc"):
        path.write_bytes(path.read_bytes()[:-100])
    assert install_and_run(HELPER) == (21, True)
    assert install_and_run(HELPER) == (21, False)
