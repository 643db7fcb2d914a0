"""Background compression: worker processes lease objects from the backlog, and replace them."""

import logging
import threading
import time
from contextlib import closing, suppress
from functools import partial

from dicom_io.archive.archive import Archive
from dicom_io.archive.model import Job, Report
from dicom_io.archive.monitoring import count_failure
from dicom_io.archive.read_ahead import give_way
from dicom_io.archive.workers import Worker, seconds_for
from medcodec.errors import MedcodecError

LEASE_SECONDS = 60
MAX_ATTEMPTS = 5  # after which an object that kills or hangs its worker stays as it arrived
_MAX_BATCH = 32
_BATCH_SECONDS = 0.25  # each batch costs two commits, and holds jobs that another worker might take
_GATHER_SECONDS = 0.05
_GIVE_WAY_SECONDS = 2  # to retrieval, before each batch, so that the backlog still moves under constant load
_POLL_SECONDS = 1.0  # other processes add to the backlog too


class Compressor:
    """Leaving the `with` block stops at once; unfinished jobs stay in the backlog. `drain` waits for them."""

    def __init__(self, archive: Archive, method: str, jobs: int, jpeg: bool = False) -> None:
        self._archive, self._method = archive, method
        self._compress_all = partial(archive.objects.compress_all, jpeg=jpeg)
        self._draining, self._stopping = threading.Event(), threading.Event()
        self._left = 0  # jobs that `drain` still waits for
        self._workers = [Worker() for _ in range(jobs)]
        self._threads = [
            threading.Thread(target=self._run, args=each, daemon=True) for each in enumerate(self._workers)
        ]
        self._lease_thread = threading.Thread(target=self._renew_leases, daemon=True)

    def __enter__(self) -> "Compressor":
        for thread in (*self._threads, self._lease_thread):
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        for worker in self._workers:
            worker.cancel()
        self.drain()
        self._lease_thread.join()
        self._renew(0)

    def drain(self, timeout: float | None = None) -> bool:
        """Let the workers finish the present backlog and stop. Returns whether they have stopped."""
        if not (self._draining.is_set() or self._stopping.is_set()):
            with suppress(MedcodecError):  # other nodes may go on adding to the backlog for ever
                self._left = self._archive.index.backlog()[0]
        self._draining.set()
        self._archive.arrived.set()
        for thread in self._threads:
            thread.join(timeout)
        return not any(thread.is_alive() for thread in self._threads)

    def _run(self, number: int, worker: Worker) -> None:
        count = 1
        with closing(worker):
            while not self._stopping.is_set():
                draining = self._draining.is_set()
                give_way(number, 0 if draining else _GIVE_WAY_SECONDS)  # one worker for each restoring thread
                self._archive.arrived.clear()
                began = time.monotonic()
                done = self._do_batch(worker, count)
                if draining:
                    self._left -= done
                    if not done or self._left <= 0:
                        return
                if done < count and not self._draining.is_set():  # we are keeping up: let a few gather
                    self._archive.arrived.wait(0 if done else _POLL_SECONDS)
                    self._draining.wait(_GATHER_SECONDS)
                if done:
                    each = (time.monotonic() - began) / done
                    count = max(1, min(_MAX_BATCH, 2 * count, int(_BATCH_SECONDS / each)))

    def _do_batch(self, worker: Worker, count: int) -> int:
        index, jobs, reports = self._archive.index, None, None
        while True:
            try:
                if jobs is None:
                    jobs = index.claim(self._archive.scratch.owner, count, LEASE_SECONDS)
                if reports is None:
                    reports = self._compress(worker, jobs) if jobs else []
                if reports:
                    index.finish(reports)
                return len(reports)
            except MedcodecError as error:
                count_failure("compress", "compression is held up: %s", error)
                if self._draining.wait(5 * _POLL_SECONDS):
                    return 0

    def _compress(self, worker: Worker, jobs: list[Job]) -> list[Report]:
        keys = [job.key for job in jobs]
        size = sum(instance.size for instance in map(self._archive.index.get, keys) if instance)
        seconds = seconds_for(size) * max(job.attempts for job in jobs)  # it may only have been slow
        try:
            reports = worker.call(self._compress_all, keys, self._method, seconds=seconds)
        except MedcodecError as error:
            if self._stopping.is_set():
                return []
            if len(jobs) > 1:  # retry each alone, so that only the faulty one fails
                return [report for job in jobs for report in self._compress(worker, [job])]
            if jobs[0].attempts >= MAX_ATTEMPTS:
                count_failure("compress", "object %s stays uncompressed: %s", jobs[0].key, error)
                return [Report(jobs[0].key)]
            reports = [Report(jobs[0].key, failure=str(error))]
        for report in reports:
            if report.damage and self._archive.index.get(report.key):  # with no row, it was deleted
                count_failure("compress", "object %s is damaged: %s", report.key, report.damage)
            elif report.failure:
                count_failure(
                    "compress",
                    "object %s will be compressed later: %s",
                    report.key,
                    report.failure,
                    level=logging.WARNING,
                )
        return reports

    def _renew_leases(self) -> None:
        while not self._stopping.wait(LEASE_SECONDS / 4):
            self._renew(LEASE_SECONDS)
            try:
                self._archive.recover()
            except (MedcodecError, OSError) as error:
                count_failure("compress", "cannot take over from processes that died: %s", error)

    def _renew(self, seconds: float) -> None:
        try:
            self._archive.index.renew(self._archive.scratch.owner, seconds)
        except MedcodecError as error:
            count_failure("compress", "cannot renew leases: %s", error)
