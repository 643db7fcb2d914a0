"""Scrub, reindex, recompress, export and migrate. All may run while a node serves the same archive.

Each yields a report for each object, so that its caller can show progress and faults at once.
"""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from itertools import islice
from pathlib import Path

from dicom_io.archive import workers
from dicom_io.archive.archive import Archive
from dicom_io.archive.errors import DamagedError, RefusedError, RemovedError, UnavailableError
from dicom_io.archive.keys import export_path, study_of
from dicom_io.archive.model import PACKED, Entry, Instance, Report, Scrub
from dicom_io.archive.objects import Objects, has_digest
from dicom_io.archive.packer import Packer, mend_packs
from dicom_io.archive.read_ahead import read_ahead
from dicom_io.archive.stores.permissions import Permissions
from dicom_io.archive.workers import in_workers
from dicom_io.batch.pool import unexpected
from dicom_io.errors import cause_of, is_disk_full
from dicom_io.pixels.jpeg_groups import JpegGroupFrames
from dicom_io.storage import atomic
from dicom_io.syntaxes import TRANSFER_SYNTAX
from medcodec.errors import MedcodecError

_BATCH = 64  # reports to a commit
_EXPANSION = 20  # allowed for in the deadline of an object whose original size is not known


class _DiskFullError(MedcodecError):
    pass


def scrub(archive: Archive, jobs: int) -> Iterator[Report]:
    """Read back and verify every object, and mend packs from their parity."""
    yield from mend_packs(archive)
    keys = ((instance.key, instance.size) for instance in archive.index.everything())
    checked = damaged = 0
    for batch in _batches(_reports(in_workers(archive.objects.inspect, keys, jobs))):
        reports = [report for report in batch if not _was_removed(archive, report)]
        archive.index.record(reports)
        checked += sum(not report.failure for report in reports)
        damaged += sum(bool(report.damage) for report in reports)
        yield from reports
    archive.index.record_scrub(Scrub(f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}", checked, damaged))


def strays(archive: Archive) -> list[str]:
    """The keys of objects that the index does not know."""
    unknown = (key for key, _ in archive.objects.listing() if not archive.index.get(key))
    return [key for key in unknown if archive.is_stable(key) and not archive.index.get(key)]


def reindex(archive: Archive, jobs: int) -> Iterator[Report]:
    """Index every object afresh. A row whose object is missing stays, as the record of that loss."""
    yield from mend_packs(archive)  # which names a pack that is too damaged to list its objects
    keys = ((key, size * _EXPANSION) for key, size in archive.objects.listing())
    for key, entry in in_workers(archive.objects.entry, keys, jobs):
        known = archive.index.get(key)
        if not (known or archive.is_stable(key)):  # a node is adding it, or dropping it as a resend
            archive.index.erase_again([key])  # or it was deleted
            continue
        if isinstance(entry, MedcodecError):
            report = _fault(key, entry)
            archive.index.record([report])
            yield report
            continue
        instance = entry.instance
        if entry.damage and known:  # the row knows more than the object still does
            archive.index.record([Report(key, damage=entry.damage)])
        else:
            try:
                archive.index.add(entry, allow_duplicate=True)
            except RemovedError:
                continue
        yield Report(key, instance.stored_size, instance.method, entry.damage)
    yield from Packer(archive, jobs).erase()


def recompress(archive: Archive, method: str, jobs: int, jpeg: bool = False) -> Iterator[Report]:
    """Skips objects that have the method, so that a rerun resumes, and JPEG that is recompressed already."""
    wanted = (each for each in archive.index.everything() if each.syntax != TRANSFER_SYNTAX)
    keys = (
        (instance.key, instance.size)
        for instance in wanted
        if instance.method not in (method, JpegGroupFrames.method) and not instance.is_packed
    )
    compress = partial(archive.objects.compress, method=method, jpeg=jpeg)
    for report in _reports(in_workers(compress, keys, jobs)):
        if not report.failure:
            archive.index.finish([report])
        if not _was_removed(archive, report):
            yield report
    packed = (
        each for each in archive.index.everything() if each.is_packed and each.method != PACKED + method
    )
    for study in sorted({study_of(each.key) for each in packed}):
        yield from Packer(archive, jobs).repack(study, method)


def export(archive: Archive, instances: Iterable[Instance], folder: Path, jobs: int) -> Iterator[Report]:
    """Write the files that arrived, named by their keys. Earlier versions go under `superseded`."""
    permissions = archive.objects.permissions()

    def write(instance: Instance, threads: int) -> AbstractContextManager[None]:
        _export(replace(archive.objects, threads=threads), folder, permissions, instance)
        return nullcontext()

    timed = (job._replace(seconds=workers.seconds_for(job.size)) for job in archive.jobs_for(instances))
    with read_ahead(write, timed, jobs) as ahead:
        for instance, written in ahead:
            try:
                written()
            except _DiskFullError:  # every other file would fail too
                raise
            except MedcodecError as error:
                yield _fault(instance.key, error)
            except Exception as error:
                yield _fault(instance.key, unexpected(error))
            else:
                yield Report(instance.key)


def _export(objects: Objects, folder: Path, permissions: Permissions, instance: Instance) -> None:
    target = folder / ("" if instance.current else "superseded") / export_path(instance.key)
    partial_file = target.with_name(f".{target.name}.part")
    try:
        if target.exists():
            if not has_digest(target, instance.key):
                raise RefusedError(f"{target} exists and holds something else; move it away")
            return
        with objects.original(instance.key) as original:
            permissions.make_folder(target.parent)
            try:
                permissions.make_file(partial_file)
                shutil.copyfile(original, partial_file)
                atomic.commit(partial_file, target)
            finally:
                partial_file.unlink(missing_ok=True)
    except OSError as error:
        if is_disk_full(error):
            raise _DiskFullError(f"{folder}: {error.strerror}; free some space and export again") from None
        raise RefusedError(f"{error.filename or target}: {error.strerror}") from None


def _was_removed(archive: Archive, report: Report) -> bool:
    """An object that a resend has replaced since it was listed is gone, and that is no damage."""
    return bool(report.damage) and not archive.index.get(report.key)


def _reports(results: Iterable[tuple[str, Report | MedcodecError]]) -> Iterator[Report]:
    return (_fault(key, result) if isinstance(result, MedcodecError) else result for key, result in results)


def _fault(key: str, error: MedcodecError) -> Report:
    return (
        Report(key, damage=str(error)) if isinstance(error, DamagedError) else Report(key, failure=str(error))
    )


def _batches(reports: Iterator[Report]) -> Iterator[list[Report]]:
    while batch := list(islice(reports, _BATCH)):
        yield batch


def migrate(source: Archive, target: Archive, jobs: int) -> Iterator[Report]:
    """Copy one archive into another, such as a folder into S3. The source is only read, and may be serving.

    Objects keep their keys and their bytes, and packed ones arrive loose. Those that the target has, or has
    removed, are skipped.
    """
    wanted = (
        (each, each.size)
        for each in source.index.everything()
        if not (target.index.get(each.key) or target.index.was_removed(each.key))
    )
    for instance, result in in_workers(partial(_copy, source.objects, target.objects), wanted, jobs):
        if isinstance(result, DamagedError):
            # One that a resend has replaced since it was listed is gone, and that is no damage.
            if latest := source.index.get(instance.key):
                _record_loss(source, target, latest, str(result))
                yield Report(instance.key, damage=str(result))
        elif isinstance(result, UnavailableError):
            raise UnavailableError(f"{result}; run the migration again to finish it")
        elif isinstance(result, MedcodecError):
            yield Report(instance.key, failure=str(result))
        else:
            target.register(result)
            yield Report(instance.key)


def _copy(source: Objects, target: Objects, instance: Instance) -> Entry:
    """The entry comes from the copy, read back from its new store and verified."""
    try:
        # A target that has lost its index may hold the only sound copy.
        if target.holds(instance.key) and (entry := _sound_entry(target, instance.key)):
            return entry
        with source.fetched(instance.key) as stored, target.scratch.file() as path:
            with stored.open("rb") as reading, path.open("wb") as writing:
                shutil.copyfileobj(reading, writing)
            target.put(instance.key, path)
        if entry := _sound_entry(target, instance.key):
            return entry
        with source.verified(instance.key):
            raise MedcodecError("its copy does not verify, though the original does")
    except OSError as error:
        raise MedcodecError(cause_of(error)) from None


def _sound_entry(objects: Objects, key: str) -> Entry | None:
    try:
        entry = objects.entry(key)
    except DamagedError:
        return None
    return None if entry.damage else entry


def _record_loss(source: Archive, target: Archive, instance: Instance, damage: str) -> None:
    """Without its row, an earlier version of the instance would be served in its place."""
    if entry := source.index.entry(instance.key):
        target.index.add(replace(entry, damage=damage), allow_duplicate=True)
