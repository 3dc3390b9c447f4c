"""A real Dask scheduler and worker processes on loopback, started as a user starts them."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import chroot_support  # first, since it prepares for Dask's import
from distributed import Client
from samples import ROOT

_PATIENCE = 120  # seconds
_ENVIRONMENT = dict(os.environ)  # before any private profile, so that compiled code is shared


def closed_address():
    """A loopback port that was open a moment ago, and on which nothing listens."""
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{listener.getsockname()[1]}"


class Cluster:
    """A context with a scheduler and some workers. It ends every process that it started."""

    def __init__(self, folder, workers=2):
        self.folder, self.address = Path(folder), closed_address()
        self.packages = self.folder / "packages"
        self.packages.mkdir()
        # Not a link: compiled code is found by the path of its source.
        (self.packages / "chronokrige.py").write_text(f"__path__ = [{str(ROOT)!r}]\n")
        self.processes, self.workers, self._first_workers = [], [], workers

    def __enter__(self):
        try:
            port = self.address.rpartition(":")[2]
            self.scheduler = self._start("scheduler", self.packages, "--port", port)
            for _ in range(self._first_workers):
                self.add_worker(wait=False)
            self.client = Client(self.address, timeout=_PATIENCE, set_as_default=False)
            self.await_workers()
        except BaseException:
            self._end_all()
            raise
        return self

    def __exit__(self, *error):
        try:
            self.client.close(timeout=2)
        finally:
            self._end_all()

    def add_worker(self, packages=None, wait=True):
        """Start a worker that finds its Python packages in a folder, by default this checkout."""
        options = [self.address, "--nthreads", "1", "--no-nanny", "--memory-limit", "0"]
        self.workers.append(self._start("worker", packages or self.packages, *options))
        if wait:
            self.await_workers()
        return self.workers[-1]

    def kill(self, worker):
        worker.send_signal(signal.SIGKILL)
        worker.wait()
        self.workers.remove(worker)

    def await_workers(self):
        deadline = time.monotonic() + _PATIENCE
        while len(self.client.nthreads()) != len(self.workers):
            assert time.monotonic() < deadline, (self.folder / "log.txt").read_text()
            time.sleep(0.05)

    def _start(self, role, packages, *options):
        command = [
            sys.executable,
            chroot_support.__file__,
            f"distributed.cli.dask_{role}",
            *options,
        ]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        environment = {**_ENVIRONMENT, "PYTHONPATH": str(packages)}
        environment["DASK_TEMPORARY_DIRECTORY"] = str(self.folder)
        with (self.folder / "log.txt").open("a") as log:
            process = subprocess.Popen(
                command, cwd=self.folder, env=environment, stdout=log, stderr=log
            )
        self.processes.append(process)
        return process

    def _end_all(self):
        for process in self.processes:
            with suppress(ProcessLookupError):
                process.kill()
            process.wait()
