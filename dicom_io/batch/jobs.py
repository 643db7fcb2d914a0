"""The job for one file, in two halves: `prepare` computes and `commit` waits for the disk."""

import errno
import os
import stat
from dataclasses import dataclass, field, replace
from pathlib import Path

from dicom_io.batch import drafts
from dicom_io.batch.actions import Action, Compress
from dicom_io.part10 import spans
from dicom_io.part10.spans import File
from dicom_io.results import Outcome, Reason, Result
from medcodec.errors import MedcodecError


@dataclass(frozen=True)
class Job:
    source: Path
    target: Path  # the same path, to work in place
    action: Action
    overwrite: bool = False
    threads: int = 1
    owner: int = field(default_factory=os.getpid)

    @property
    def in_place(self) -> bool:
        return self.source == self.target


@dataclass(frozen=True)
class Prepared:
    result: Result
    draft: Path | None = None
    source_was: os.stat_result | None = None


def run(job: Job) -> Result:
    result = commit(job, prepare(job))
    drafts.flush_folders({job.target.parent})
    return result


def prepare(job: Job) -> Prepared:
    """Write and verify a draft. Nothing that was there is touched."""
    before = job.source.lstat() if job.in_place else job.source.stat()
    is_shared = before.st_nlink > 1 and isinstance(job.action, Compress)
    if job.in_place and (stat.S_ISLNK(before.st_mode) or is_shared):
        note = "it has other hard links, which would keep its space in use; kept as it is" * is_shared
        return Prepared(Result.kept(before.st_size * is_shared, Reason.LINKED, note))
    if not stat.S_ISREG(before.st_mode):
        raise OSError(
            errno.EISDIR if stat.S_ISDIR(before.st_mode) else errno.EINVAL, "not a file", str(job.source)
        )
    if job.target.is_dir():
        raise IsADirectoryError(errno.EISDIR, "it is a folder; name a file", str(job.target))
    with job.source.open("rb") as source:
        may_be_done = not (job.in_place or job.overwrite) and job.target.is_file()
        if may_be_done:
            with job.target.open("rb") as existing:
                if job.action.has_made(source, existing):
                    return Prepared(Result(Outcome.PRESENT, before.st_size, len(spans.view(existing))))
        draft = drafts.new_name(job.target, job.owner)
        try:
            result, is_needed = _write(job, source, draft, may_be_done)
        except BaseException:
            _discard(draft)
            raise
    if not is_needed:
        _discard(draft)
    return Prepared(result, draft if is_needed else None, before)


def commit(job: Job, prepared: Prepared) -> Result:
    if prepared.draft and prepared.source_was:
        try:
            drafts.copy_metadata(job.source, prepared.source_was, prepared.draft, with_owner=job.in_place)
            drafts.flush(prepared.draft)
            if _identity(job.source.stat()) != _identity(prepared.source_was):
                raise MedcodecError(
                    "it changed while we were working on it; run again when nothing is writing it"
                )
            drafts.publish(prepared.draft, job.target, job.overwrite or job.in_place)
        except BaseException:
            _discard(prepared.draft)
            raise
    return prepared.result


def _write(job: Job, source: File, draft: Path, may_be_done: bool) -> tuple[Result, bool]:
    """The result, and whether the draft is to become the target."""
    with drafts.create(draft) as target:
        result = job.action(source, target, job.threads)
        if result.outcome is Outcome.KEPT:
            if job.in_place:
                return result, False
            spans.write(target, [spans.view(source)])
        if may_be_done:
            with job.target.open("rb") as existing:
                if spans.same(spans.view(existing), spans.view(target)):
                    return replace(result, outcome=Outcome.PRESENT), False
    return result, True


def _discard(draft: Path) -> None:
    if draft.exists():
        draft.unlink()


def _identity(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_mtime_ns
