"""Real `dask scheduler` and `dask worker` processes, on loopback only."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, closing

import pytest

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Cluster:
    """Its processes run in a folder of their own, as they would on other machines."""

    def __init__(self, folder, workers):
        self.folder, self.processes, self.workers, self.client = folder, [], [], None
        try:
            self._start(workers)
        except BaseException:
            self.close()
            raise

    def _start(self, workers):
        from distributed import Client

        self.file = self.folder / "scheduler.json"
        self.scheduler = self._dask("scheduler", "--port", "0")
        deadline = time.monotonic() + 60
        while not (self.file.exists() and self.file.read_text().rstrip().endswith("}")):
            assert self.scheduler.poll() is None, (self.folder / "log").read_text()
            assert time.monotonic() < deadline
            time.sleep(0.02)
        self.address = json.loads(self.file.read_text())["address"]
        self.client = Client(self.address, set_as_default=False)
        self.add_workers(workers)

    def add_workers(self, count, **environment):
        options = ("--nthreads", "1", "--no-nanny", "--memory-limit", "0")
        new = [self._dask("worker", self.address, *options, **environment) for _ in range(count)]
        self.workers += new
        if new:
            self.client.wait_for_workers(sum(w.poll() is None for w in self.workers), timeout=60)
        return new

    def _dask(self, role, *arguments, **environment):
        if role == "scheduler":
            arguments += ("--scheduler-file", str(self.file))
        with (self.folder / "log").open("a") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", role, *arguments, *LOOPBACK],
                cwd=self.folder,
                env={**os.environ, "DASK_TEMPORARY_DIRECTORY": str(self.folder), **environment},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self.processes.append(process)
        return process

    def close(self):
        try:
            if self.client:
                self.client.close(timeout=5)
        finally:
            for process in self.processes:
                process.kill()
                process.wait()


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    with closing(Cluster(tmp_path_factory.mktemp("cluster"), workers=2)) as started:
        yield started


@pytest.fixture(scope="session")
def client(cluster):
    return cluster.client


@pytest.fixture
def start_cluster(tmp_path_factory):
    """Starts clusters that a test may break."""
    with ExitStack() as stack:
        yield lambda workers: stack.enter_context(
            closing(Cluster(tmp_path_factory.mktemp("cluster"), workers))
        )
