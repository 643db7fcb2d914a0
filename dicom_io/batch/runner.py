"""Carries out a plan: workers prepare drafts while threads here wait for the disk and publish them."""

import contextlib
import stat
from collections import deque
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path

from dicom_io.batch import drafts
from dicom_io.batch.actions import Action
from dicom_io.batch.jobs import Job, commit, prepare
from dicom_io.batch.plan import Plan
from dicom_io.batch.pool import attempt, run_each
from dicom_io.results import Result

COMMITTERS = 8  # flushes that overlap share one journal commit
MAX_UNPUBLISHED = 64


def carry_out(
    plan: Plan, action: Action, cores: int, overwrite: bool = False
) -> Generator[tuple[Job, Result | Exception]]:
    """Yield each job as it ends. However the run stops, it leaves whole files and no drafts."""
    threads = max(cores // max(len(plan.pairs), 1), 1)
    jobs = [Job(source, target, action, overwrite, threads) for source, target in plan.pairs]
    folders = {job.target.parent for job in jobs}
    for folder, source in plan.folders.items():
        _mirror(source, folder)
    for folder in folders:
        drafts.sweep(folder)
    pending: deque[tuple[Job, Future[Result | Exception]]] = deque()
    try:
        with (
            ThreadPoolExecutor(COMMITTERS) as disk,
            contextlib.closing(run_each(prepare, jobs, cores)) as ready,
        ):
            for job, prepared in ready:
                if isinstance(prepared, Exception):
                    yield job, prepared
                else:
                    pending.append((job, disk.submit(attempt, partial(commit, job), prepared)))
                while pending and (pending[0][1].done() or len(pending) > MAX_UNPUBLISHED):
                    job, future = pending.popleft()
                    yield job, future.result()
            yield from ((job, future.result()) for job, future in pending)
    finally:
        for folder in folders:
            drafts.sweep(folder)
        drafts.flush_folders(folders | set(plan.folders))


def _mirror(source: Path, folder: Path) -> None:
    """A private folder stays private, since names may identify patients. Its files report any failure."""
    with contextlib.suppress(OSError):
        folder.mkdir(stat.S_IMODE(source.stat().st_mode) & 0o777 | 0o700, parents=True, exist_ok=True)
