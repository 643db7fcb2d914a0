"""`dask scheduler` and `dask worker` processes, with every port of theirs on 127.0.0.1."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .servers import HOST, wait_for

DASK = Path(sys.executable).with_name("dask")
LOCAL = ["--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"]


class DaskCluster:
    def __init__(self, stack, environment):
        self._stack = stack
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dask-")))
        self._environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | environment
        self._log, contact = self._folder / "log", self._folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", 0, "--scheduler-file", contact)

        def address():
            assert self.scheduler.poll() is None, self._log.read_text()
            with suppress(OSError, ValueError):
                return json.loads(contact.read_text())["address"]

        self.address = wait_for(address)

    def add_workers(self, count, restarted=False):
        """Each has one thread. Returns their processes, once the scheduler has them all."""
        joined = self._joined()
        options = [
            "--nthreads",
            1,
            "--local-directory",
            self._folder,
            "--nanny" if restarted else "--no-nanny",
        ]
        workers = [self._start("worker", self.address, *options) for _ in range(count)]
        wait_for(lambda: self._joined() >= joined + count or any(each.poll() for each in workers))
        assert not any(each.poll() for each in workers), self._log.read_text()
        return workers

    def _joined(self):
        return self._log.read_text().count("Starting worker compute stream")

    def _start(self, *arguments):
        with self._log.open("a") as log:
            process = subprocess.Popen(
                [DASK, *map(str, arguments), *LOCAL],
                cwd=self._folder,
                env=self._environment,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self._stack.callback(_end, process)
        return process


def _end(process):
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGKILL)  # a nanny's worker too
    process.wait()


@contextmanager
def dask_cluster(**environment):
    """A scheduler with no workers yet. They will have the environment as it is now."""
    with ExitStack() as stack:
        yield DaskCluster(stack, environment)
