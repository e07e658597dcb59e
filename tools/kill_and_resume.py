"""Kills training at random moments, restarts it, and compares what it leaves with an unbroken run's.

Usage: python tools/kill_and_resume.py KILLS DATA [options of kaldi-npb train]
"""

import logging
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

from kaldi_npb.cli.main import cli


def train(data: str, exp: Path, options: list[str]) -> None:
    cli(["train", data, str(exp), *options], standalone_mode=False)


def finishes(seconds: float, data: str, exp: Path, options: list[str]) -> bool:
    """Trains in a fork, whose kernels are loaded already, so that the kills land in the work itself."""
    if not (child := os.fork()):
        status = 1
        try:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            train(data, exp, options)
            status = 0
        except BaseException:
            sys.excepthook(*sys.exc_info())
        finally:
            os._exit(status)
    deadline = time.monotonic() + seconds
    while not (ended := os.waitpid(child, os.WNOHANG))[0]:
        if time.monotonic() > deadline:
            os.kill(child, signal.SIGKILL)
        time.sleep(0.002)
    if os.waitstatus_to_exitcode(ended[1]) not in (0, -signal.SIGKILL):
        sys.exit("A restarted run failed.")
    return ended[1] == 0


def contents(exp: Path) -> dict[Path, bytes]:
    """All files but the two that record times."""
    timed = ("training.json", "report.html")
    files = (path for path in exp.rglob("*") if path.is_file() and path.name not in timed)
    return {path.relative_to(exp): path.read_bytes() for path in files}


def main(wanted: int, data: str, options: list[str]) -> None:
    logging.disable(logging.WARNING)
    rng = random.Random(0)
    with tempfile.TemporaryDirectory() as folder:
        unbroken, broken = Path(folder, "unbroken"), Path(folder, "broken")
        for _ in range(2):  # the first run loads the kernels
            started = time.monotonic()
            train(data, unbroken, options)
        whole, expected = time.monotonic() - started, contents(unbroken)
        kills = resumed = runs = 0
        while kills < wanted or broken.exists():
            resumed += (broken / ".work/checkpoint.json").exists()
            if not finishes(rng.uniform(0, whole) if kills < wanted else float("inf"), data, broken, options):
                kills += 1
                continue
            found, runs = contents(broken), runs + 1
            if differing := [name for name in expected | found if expected.get(name) != found.get(name)]:
                sys.exit(f"After {kills} kills these differ: {', '.join(map(str, differing))}")
            shutil.rmtree(broken)
    print(f"{kills} kills, {resumed} restarts from a checkpoint: all {runs} runs ended as the unbroken one.")


if __name__ == "__main__":
    if len(sys.argv) < 3 or not sys.argv[1].isdigit():
        sys.exit(__doc__)
    main(int(sys.argv[1]), sys.argv[2], sys.argv[3:])
