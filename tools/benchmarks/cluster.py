"""A Dask scheduler and its workers on this machine's loopback address."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from task import JOBS
from timing import ENVIRONMENT, megabytes

_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@dataclass
class Cluster:
    """The figures are of all its processes, once they have ended."""

    address: str = ""
    cpu_seconds: float = 0.0
    megabytes: float = 0.0  # the peak of the largest


@contextmanager
def local_cluster() -> Iterator[Cluster]:
    cluster, processes = Cluster(), []
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "log"), "w") as log:
        note, worker = (
            Path(folder, "address"),
            ("worker", "--no-nanny", "--nthreads", "1", "--local-directory", folder),
        )
        try:
            for role in [("scheduler", "--port", "0"), *[worker] * JOBS]:
                command = [sys.executable, "-m", "dask", *role, *_LOOPBACK, "--scheduler-file", note]
                processes.append(subprocess.Popen(command, env=ENVIRONMENT, stderr=log))
            while (text := Path(log.name).read_text()).count("Registered to:") < JOBS:
                if any(process.poll() is not None for process in processes):
                    sys.exit(f"{text[-3000:]}\nDask did not start.")
                time.sleep(0.1)
            cluster.address = json.loads(note.read_text())["address"]
            yield cluster
        finally:
            for process in processes:
                if process.poll() is None:
                    process.kill()
                    _, process.returncode, usage = os.wait4(process.pid, 0)
                    cluster.cpu_seconds += usage.ru_utime + usage.ru_stime
                    cluster.megabytes = max(cluster.megabytes, megabytes(usage))
