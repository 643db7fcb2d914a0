"""Wrote tests/archive/frozen_2: an archive in every state that release 2 can leave one in.

Every later release must open it, and `frozen`, which release 1 wrote. Never write either again: for a new
format, freeze another beside them with `PYTHONPATH=tests python -m support.frozen_archive FOLDER`.
"""

import itertools
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from pydicom import Dataset, uid

from dicom_io.archive.keys import is_key, study_of
from dicom_io.archive.model import Report, Scrub
from dicom_io.archive.packer import Packer
from dicom_io.s3 import open_store
from support.archive_life import delete, faults, note, send
from support.archives import add, compress_backlog, embedded, execute, let_time_pass, object_bytes, shared
from support.instances import file_bytes, files_under, instance
from support.postgres import postgres_program
from support.raw_dicom import round_trip


def _originals():
    request = Dataset()
    request.ScheduledProcedureStepID, request.RequestedProcedureID = "S1", "R1"
    first = {
        "SpecificCharacterSet": "ISO_IR 192",
        "PatientName": "Prüfling^Alpha=試験^甲",
        "StudyTime": "0930",
    }
    first |= {
        "AccessionNumber": "A1",
        "TimezoneOffsetFromUTC": "+0100",
        "RequestAttributesSequence": [request],
    }
    report = {"SOPClassUID": uid.BasicTextSRStorage, "Modality": "SR", "PixelData": None, "Rows": None}
    nowhere = {"SOPClassUID": uid.ColorPaletteStorage}
    nowhere |= {"StudyInstanceUID": None, "SeriesInstanceUID": None, "PatientID": None, "PixelData": None}
    cases = {
        "compressed": first | {"number": 1},
        "superseded": first | {"number": 2, "ImageComments": "wrong"},
        "superseding": first | {"number": 2, "syntax": uid.ImplicitVRLittleEndian},
        "kept": first | report | {"series": 2},
        "in-no-study": nowhere | {"study": 9},
        "same-uid-elsewhere": {"study": 2, "number": 9, "SOPInstanceUID": instance().SOPInstanceUID},
        "sent-compressed": {"study": 2, "number": 1},
        "missing": {"study": 2, "number": 2},
        "packed": {"study": 4, "number": 1},
        "packed-and-rejected": {"study": 4, "number": 2},
        "packed-and-deleted": {"study": 4, "number": 3},
        "leased": {"study": 3, "number": 1},
        "waiting": {"study": 3, "number": 2},
        "unindexed": {"study": 3, "number": 3},
    }
    files = {name: file_bytes(instance(side=40, **changes)) for name, changes in cases.items()}
    rejecting = note(instance(2, study=4), study=4)
    return {"note": file_bytes(rejecting)} | files | {"sent-compressed": round_trip(files["sent-compressed"])}


def _fill(archive, files):
    """Ends as a node does that is killed while it erases, compresses, indexes and receives."""
    times = (datetime(2025, 1, 1) + timedelta(seconds=second) for second in itertools.count())
    with mock.patch("dicom_io.archive.keys.datetime", SimpleNamespace(now=lambda _: next(times))):
        rejecting, *settled, leased, waiting, unindexed = files.values()
        *_, missing, _, _, deleted = [add(archive, data) for data in settled]
        send(archive, rejecting)
        compress_backlog(archive, "balanced")
        assert not faults(Packer(archive).repack(study_of(deleted.key), "balanced", with_loose=True))
        with mock.patch.object(Packer, "erase", return_value=[]):
            delete(archive, SOPInstanceUID=deleted.uid)
        archive.objects.store.delete(missing.key)
        archive.index.record([Report(missing.key, damage="its object is missing")])
        archive.index.record_scrub(Scrub("2025-01-02T00:00:00Z", len(settled), 1))
        add(archive, leased), add(archive, waiting)
        archive.index.claim(archive.scratch.owner, 1, 0)
        with mock.patch.object(archive.index, "add", side_effect=SystemExit), suppress(SystemExit):
            add(archive, unindexed)
        archive.scratch.new_path().write_bytes(waiting[:200])
    loose = {key: object_bytes(archive, key) for key in filter(is_key, archive.objects.store.keys())}
    return loose, {key: archive.objects.inspect(key).method for key, _ in archive.objects.listing()}


def _dump(url):
    """With no schema named, and nothing that only psql or one version of the server reads."""
    schema = url.rpartition("%3D")[2]
    command = [postgres_program("pg_dump"), "--inserts", "--no-owner", "--schema", schema, url]
    text = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    text = re.sub(r"(?m)^(--|\\|SET |SELECT pg_catalog.set_config|CREATE SCHEMA).*\n", "", text)
    return re.sub(r"\n+", "\n", text.replace(f"{schema}.", "")).lstrip()


def freeze(folder):
    files = _originals()
    (folder / "originals").mkdir(parents=True)
    for name, data in files.items():
        (folder / "originals" / f"{name}.dcm").write_bytes(data)
    with embedded(folder) as backend, backend.open() as archive:
        objects = _fill(archive, files)
    with tempfile.TemporaryDirectory() as work, shared(Path(work)) as backend, backend.open() as archive:
        assert _fill(archive, files) == objects  # so the folder's objects serve for the bucket too
        dump = _dump(backend.where["database"]).replace(backend.where["storage"], "s3://frozen/archive")
    (folder / "postgresql.sql").write_text(dump)


def thaw(folder, backend):
    if "database" not in backend.where:
        shutil.copytree(folder / "storage", backend.where["storage"])
        return
    dump = (folder / "postgresql.sql").read_text()
    execute(backend, dump.replace("s3://frozen/archive", backend.where["storage"]))
    let_time_pass(backend, 10**10)
    bucket = open_store(backend.where["storage"], 60, 60)
    for path in files_under(folder / "storage/objects"):
        bucket.put(path.relative_to(folder / "storage").as_posix(), path)


if __name__ == "__main__":
    freeze(Path(sys.argv[1]).absolute())
