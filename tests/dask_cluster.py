"""A real scheduler and real workers on 127.0.0.1."""

import contextlib
import os
import socket
import subprocess
import sys
import time

import pytest


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self.start("scheduler", "--port", str(port))

    def start(self, role, *options, **environment):
        """In a folder of its own, so that it can find none of the client's files."""
        home = self.folder / f"{role}{len(self.processes)}"
        home.mkdir()
        command = [
            sys.executable,
            "-m",
            "dask",
            role,
            *options,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        env = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(home)} | environment
        self.processes.append(
            subprocess.Popen(command, cwd=home, env=env, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        )
        return self.processes[-1]

    def worker(self, **environment):
        return self.start("worker", self.address, "--nthreads", "1", "--no-nanny", **environment)

    def wait_until(self, is_busy):
        """Until some worker is computing chunks, or none is."""

        def computing(dask_worker):
            return any(task.key.startswith("ddproj-") and "job" not in task.key for task in dask_worker.state.executing)

        deadline = time.monotonic() + 120
        while any(self.client.run(computing, on_error="ignore").values()) != is_busy:
            assert time.monotonic() < deadline
            time.sleep(0.1)


@contextlib.contextmanager
def running_cluster(folder):
    distributed = pytest.importorskip("distributed")
    cluster = Cluster(folder)
    try:
        with distributed.Client(cluster.address, timeout=60) as cluster.client:
            yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()
