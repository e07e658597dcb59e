"""A real scheduler and two worker processes, all on the loopback address."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info

from kaldi_npb.errors import InputError
from kaldi_npb.training import loop
from kaldi_npb.training.shard_files import ShardFiles
from kaldi_npb.workers import open_workers

distributed = pytest.importorskip("distributed")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The scheduler's address, and its process followed by the workers'."""
    folder, processes = tmp_path_factory.mktemp("cluster"), []
    settings = {"DASK_DISTRIBUTED__SCHEDULER__WORK_STEALING": "False", "OPENBLAS_NUM_THREADS": "2"}
    environment = os.environ | settings | {"PYTHONPATH": str(Path(__file__).parents[2])}
    with ExitStack() as stack:
        log = stack.enter_context(open(folder / "log", "w"))
        worker = ["worker", "--no-nanny", "--nthreads", "1", "--local-directory", folder]
        for command in (["scheduler", "--port", "0"], worker, worker):
            arguments = [
                sys.executable,
                "-m",
                "dask",
                *command,
                *LOOPBACK,
                "--scheduler-file",
                folder / "address",
            ]
            processes.append(stack.enter_context(subprocess.Popen(arguments, env=environment, stderr=log)))
            stack.callback(processes[-1].kill)
        address = wait_for_address(folder, processes[0])
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes


def wait_for_address(folder, scheduler):
    for _ in range(1200):
        try:
            return json.loads((folder / "address").read_text())["address"]
        except (OSError, ValueError):
            assert scheduler.poll() is None, (folder / "log").read_text()
            time.sleep(0.1)
    pytest.fail("The scheduler did not start.")


def shards_in(folder):
    return [ShardFiles(folder, number, 0, 1) for number in range(6)]


def where(shard, model):
    model.append(shard.number)
    return (
        os.getpid(),
        len(model),
        {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"},
    )


def test_shards_keep_their_workers_which_get_the_model_once_and_limit_blas(cluster, tmp_path):
    with open_workers(cluster[0], 1) as workers:
        first, second = (list(workers.map(where, shards_in(tmp_path), [turn])) for turn in range(2))
    pids, uses, threads = zip(*first, strict=True)
    assert pids == tuple(pid for pid, _, _ in second)
    assert set(pids) == {process.pid for process in cluster[1][1:]}
    assert sorted(uses) == [2, 2, 3, 3, 4, 4]  # each worker's one copy served its three shards
    assert set.union(*threads) == {1}


def test_a_folder_that_the_workers_lack_is_explained(cluster, tmp_path):
    with (
        open_workers(cluster[0], 1, tmp_path / "absent") as workers,
        pytest.raises(InputError, match="cannot see this folder"),
    ):
        list(workers.map(where, shards_in(tmp_path), []))


class Bracketed(str):
    """Its sum spells out the order of adding."""

    def __add__(self, other):
        return Bracketed(f"({self} {other})")


def bracketed(item):
    return {"tree": Bracketed(item), "processes": Adders()}


class Adders(frozenset):
    """Its sum names the processes that added."""

    def __add__(self, other):
        return Adders({*self, *other, os.getpid()})


@pytest.mark.parametrize("size", [1, 5, 77])
def test_workers_add_in_the_same_tree_as_threads_and_leave_no_adding_to_the_caller(cluster, size):
    def tree(items):
        half = len(items) // 2
        return f"({tree(items[:half])} {tree(items[half:])})" if half else str(items[0])

    for scheduler, jobs in ((None, 1), (None, 2), (cluster[0], 1)):
        with open_workers(scheduler, jobs) as workers:
            total = workers.total(bracketed, range(size))
        assert total["tree"] == tree(range(size))
    assert os.getpid() not in total["processes"]


def test_a_cluster_gives_the_local_model_of_the_default_method(cluster, run, spoken, tmp_path):
    for name, options in (("local", []), ("remote", ["--scheduler", cluster[0]])):
        run("train", spoken.data, tmp_path / name, "--lang", spoken.lexicon, *options)
    assert (tmp_path / "remote/final.npb").read_bytes() == (tmp_path / "local/final.npb").read_bytes()


def test_a_cluster_gives_the_local_speaker_adapted_model(cluster, run, spoken, baseline, tmp_path):
    for name, options in (("local", []), ("remote", ["--scheduler", cluster[0]])):
        run("train", spoken.data, tmp_path / name, *baseline, "--adapt", "fmllr", *options)
    for name in ("final.npb", "trans.1", "trans.2"):
        assert (tmp_path / "remote" / name).read_bytes() == (tmp_path / "local" / name).read_bytes()


@pytest.mark.parametrize(("command", "result"), [("align", "states.ctm"), ("decode", "text")])
def test_a_cluster_gives_the_local_results(
    cluster, run, spoken, trained, tmp_path, monkeypatch, command, result
):
    run(command, trained, spoken.data, tmp_path / "local")
    monkeypatch.setattr("kaldi_npb.search.batches._PART_UTTERANCES", 10)
    monkeypatch.setattr("kaldi_npb.search.output.spool._IN_MEMORY", 100)
    monkeypatch.setattr("kaldi_npb.corpus.raw._load", None)  # this process must read no features
    run(command, trained, spoken.data, tmp_path / "remote", "--scheduler", cluster[0])
    assert (tmp_path / "remote" / result).read_text() == (tmp_path / "local" / result).read_text()


def test_a_worker_killed_amid_a_pass_changes_nothing(
    cluster, run, spoken, baseline, trained, tmp_path, monkeypatch
):
    address, (_, victim, _) = cluster
    submit, tasks = distributed.Client.submit, []

    def submit_then_kill(*arguments, **options):
        tasks.append(future := submit(*arguments, **options))
        if len(tasks) == 75:
            victim.kill()
        return future

    monkeypatch.setattr(distributed.Client, "submit", submit_then_kill)
    run("train", spoken.data, tmp_path, *baseline, "--scheduler", address)
    assert victim.poll() is not None
    assert (tmp_path / "final.npb").read_bytes() == (trained / "final.npb").read_bytes()


def test_after_losing_the_scheduler_a_local_run_goes_on(
    cluster, run, spoken, baseline, trained, tmp_path, monkeypatch
):
    address, (scheduler, *_) = cluster
    monkeypatch.setattr(loop, "drop_outdated", lambda *_: (scheduler.kill(), scheduler.wait()))
    with pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "2s"}):
        result = run("train", spoken.data, tmp_path, *baseline, "--scheduler", address, fails=True)
    assert "lost the scheduler" in result.output
    assert "Going on" in run("train", spoken.data, tmp_path, *baseline).stderr
    assert (tmp_path / "final.npb").read_bytes() == (trained / "final.npb").read_bytes()


def test_an_address_where_nothing_listens_is_explained(run, spoken, tmp_path):
    config = pytest.importorskip("dask").config
    with socket.socket() as reserved, config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        result = run("train", spoken.data, tmp_path / "exp", "--scheduler", address, fails=True)
    assert "cannot connect" in result.output
