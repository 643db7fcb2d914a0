"""An archive of the first release, with its index in SQLite and in PostgreSQL.

Every later release must pass these tests on the files in `frozen` as they are.
"""

from pathlib import Path

import pytest

from dicom_io.archive import maintenance
from dicom_io.archive.errors import DamagedError
from dicom_io.archive.matching import exact_query, parse_query
from dicom_io.archive.model import Level
from support.archives import add, compress_backlog, original_bytes
from support.frozen_archive import thaw
from support.instances import ROOT, file_bytes, files_under, instance
from support.raw_dicom import read
from support.web import serving

FROZEN = Path(__file__).with_name("frozen")
FILES = {path.stem: path.read_bytes() for path in files_under(FROZEN / "originals")}


@pytest.fixture(autouse=True)
def thawed(backend, no_workers):
    thaw(FROZEN, backend)


def by_name(archive):
    """Each instance, under the name of the file that it gives back."""
    names, found = {data: name for name, data in FILES.items()}, {}
    for each in archive.index.everything():
        try:
            found[names[original_bytes(archive, each)]] = each
        except DamagedError:
            found["missing"] = each
    return found


def test_every_original_comes_back_and_the_work_left_over_is_finished(backend, archive):
    held = by_name(archive)
    compressed = {"compressed", "superseded", "superseding", "same-uid-elsewhere", "missing"}
    assert held.keys() == FILES.keys() and backend.temporary_files() == []
    assert {name for name, each in held.items() if each.method == "fast"} == compressed
    assert [name for name, each in held.items() if not each.current] == ["superseded"]
    stats = archive.index.stats()
    assert (stats.backlog, stats.damaged, stats.last_scrub.finished) == (3, 1, "2025-01-02T00:00:00Z")
    compress_backlog(archive)
    after = {name for name, each in by_name(archive).items() if each.method}
    assert after == compressed | {"leased", "waiting", "unindexed"}
    reports = list(maintenance.scrub(archive, 1))
    assert [each.key for each in reports if each.damage or each.failure] == [held["missing"].key]
    assert (len(reports), maintenance.strays(archive)) == (len(FILES), [])


def test_it_answers_queries(backend, archive):
    expected = {
        "studies?StudyDate=20240115": ["1", "2", "3"],
        "studies?PatientName=PRÜF*&AccessionNumber=A1&StudyTime=09-10": ["1"],
        "studies?PatientName=試験^甲&ModalitiesInStudy=SR": ["1"],
        "series?PatientID=P1&SeriesNumber=02": ["1.2"],
        "series?00400275.00401001=R1&Modality=CT": ["1.1"],
        "instances?PatientID=P1": ["1.1.1", "1.1.2", "1.2.1"],
        f"instances?SOPInstanceUID={ROOT}.1.1.1": ["1.1.1", "1.1.1"],
    }
    tags = {"studies": "0020000D", "series": "0020000E", "instances": "00080018"}
    with serving(backend, archive) as web:
        for path, ends in expected.items():
            tag = tags[path.partition("?")[0]]
            assert [each[tag]["Value"][0] for each in web.get(path).json()] == [
                f"{ROOT}.{end}" for end in ends
            ]
        study = web.get("studies").json()[0]
    assert study["00100010"]["Value"] == [{"Alphabetic": "Prüfling^Alpha", "Ideographic": "試験^甲"}]
    assert (study["00201208"]["Value"], study["00080201"]["Value"]) == ([3], ["+0100"])


def test_it_knows_resends_and_takes_new_instances_and_versions(archive):
    held, before, resent = by_name(archive), archive.index.stats(), read(FILES["compressed"])
    resent.file_meta.SourceApplicationEntityTitle = "OTHER"
    assert add(archive, resent) == held["compressed"]
    files = [
        file_bytes(each)
        for each in (instance(4, study=3), instance(2, study=3), instance(study=4, PatientID="P3"))
    ]
    new = [add(archive, data) for data in files]
    assert [original_bytes(archive, each) for each in new] == files
    assert new[0].key.rpartition("/")[0] == held["waiting"].key.rpartition("/")[0]
    assert archive.index.instances(exact_query({"SOPInstanceUID": held["waiting"].uid})) == [new[1]]
    after = archive.index.stats()
    assert (after.patients, after.studies, after.series) == (
        before.patients,
        before.studies + 1,
        before.series + 1,
    )


def test_it_rebuilds_to_the_same_index(backend):
    def state(archive):
        compress_backlog(archive)
        found = [archive.index.find(parse_query(level, {})) for level in Level]
        attributes = [sorted(sorted(match.items()) for match in matches) for matches in found]
        return list(archive.index.everything()), attributes, archive.index.stats().by_modality

    with backend.open() as archive:
        add(archive, FILES["missing"])
        before = state(archive)
    backend.lose_index()
    with backend.open(reindexing=True) as archive:
        assert [each.damage or each.failure for each in maintenance.reindex(archive, 1)] == [None] * len(
            FILES
        )
        assert state(archive) == before
