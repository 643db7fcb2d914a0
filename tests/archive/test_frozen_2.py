"""An archive of release 2, with a pack, a rejection, a deletion that was cut off and an audit trail.

Every later release must pass these tests on the files in `frozen_2` as they are.
"""

from pathlib import Path

import pytest

from dicom_io.archive import maintenance
from dicom_io.archive.packer import Packer
from support.archive_life import after_losing_the_index, contents, faults, served
from support.archives import add, compress_backlog
from support.frozen_archive import thaw
from support.instances import files_under

FROZEN = Path(__file__).with_name("frozen_2")
FILES = {path.stem: path.read_bytes() for path in files_under(FROZEN / "originals")}
NAMES = {data: name for name, data in FILES.items()}


@pytest.fixture(autouse=True)
def thawed(backend, no_workers):
    thaw(FROZEN, backend)


def test_every_original_comes_back_and_the_work_left_over_is_finished(backend, archive):
    stats = archive.index.stats()
    assert (stats.backlog, stats.damaged, stats.rejected, stats.superseded) == (3, 1, 1, 1)
    assert backend.temporary_files() == []
    (deleted,) = archive.index.pending_removals()
    add(archive, FILES["missing"])
    names = {key: NAMES[data] for key, data in contents(archive).items()}
    assert {*FILES} - {*names.values()} == {"packed-and-deleted"}
    assert {names[key] for key in names.keys() - served(archive)} == {"superseded", "packed-and-rejected"}
    packed = {names[each.key] for each in archive.index.everything() if each.is_packed}
    assert packed == {"packed", "packed-and-rejected", "note"}

    assert archive.objects.holds(deleted)
    assert Packer(archive).erase() == [] and not archive.objects.holds(deleted)
    compress_backlog(archive)
    assert faults(maintenance.scrub(archive, 1)) == []
    assert {key: NAMES[data] for key, data in contents(archive).items()} == names


def test_its_audit_trail_can_be_read(archive):
    found = [(each["operation"], each["patient"]) for each in archive.audit.find(caller="ADMIN")]
    assert found == [("reject", "P4"), ("store", "P4"), ("delete", "P4")]


def test_it_rebuilds_to_the_same_index(backend):
    with backend.open() as archive:
        add(archive, FILES["missing"])
        Packer(archive).erase()
        before = contents(archive), served(archive)
    assert after_losing_the_index(backend)[:2] == before
