"""Runs a command, and measures it. This process stays small, because a child's peak memory starts at ours."""

import json
import os
import platform
import re
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

NPB = (sys.executable, "-m", "kaldi_npb")
# Neither side should be held back by overrides of OpenBLAS's choice of kernels, or by having no bytecode.
_HANDICAPS = ("OPENBLAS_", "PYTHONDONTWRITEBYTECODE")
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith(_HANDICAPS)}
ENVIRONMENT |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float  # of all its processes
    megabytes: float  # the peak of its largest process
    output: str

    @property
    def found(self) -> dict[str, Any]:
        """What a probe printed."""
        return json.loads(self.output)


def measure(*command: object, folder: Path | None = None) -> Run:
    words = list(map(str, command))
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as messages:
        started = time.perf_counter()
        process = subprocess.Popen(words, cwd=folder, env=ENVIRONMENT, stdout=output, stderr=messages)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, status
        output.seek(0)
        messages.seek(0)
        if status:
            sys.exit(f"{(output.read() + messages.read())[-3000:]}\nThis failed: {shlex.join(words)}")
        return Run(seconds, usage.ru_utime + usage.ru_stime, megabytes(usage), output.read())


def megabytes(usage: Any) -> float:
    """The peak memory in a result of `os.wait4`."""
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def quickest(*command: object, repeats: int = 2) -> Run:
    """The first run also fills the caches."""
    return min(measure(*command) for _ in range(repeats))


def probe(name: str, *arguments: object) -> Run:
    """Runs a function of probes.py in a process of its own."""
    return measure(sys.executable, Path(__file__).with_name("probes.py"), name, *arguments)


def machine() -> str:
    path = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", path.read_text()) if path.exists() else None
    processor = named[1] if named else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}."
