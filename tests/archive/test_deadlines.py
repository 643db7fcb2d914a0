"""A stuck worker loses its job. Here it waits on an object that is a named pipe, as on a dead disk."""

import os
import signal
from contextlib import closing
from pathlib import Path

import pytest

from dicom_io.archive import compressor, maintenance, workers
from dicom_io.archive.backends import open_archive
from dicom_io.archive.compressor import Compressor
from dicom_io.batch.pool import Worker, WorkerError
from support.archives import add, embedded
from support.instances import instance


@pytest.fixture
def backend(tmp_path):
    with embedded(tmp_path) as made:
        yield made


@pytest.fixture
def stored(backend, archive, monkeypatch):
    """The first is stuck, and so small that its deadline is short. The second has ten minutes."""
    stuck, sound = add(archive, instance(1, side=8)), add(archive, instance(2, side=256))
    path = Path(backend.where["storage"], "objects", stuck.key)
    path.unlink()
    os.mkfifo(path)
    for module in (workers, compressor):
        monkeypatch.setattr(module, "seconds_for", lambda size: 0.5 if size < 10_000 else 600)
    return stuck, sound


def test_the_backlog_goes_on_and_tries_it_again_later(archive, stored, caplog):
    with Compressor(archive, "fast", 1) as running:
        assert running.drain(300)
    assert [archive.index.get(each.key).method for each in stored] == [None, "fast"]
    assert archive.index.backlog()[0] == 1
    assert f"{stored[0].key} will be compressed later: its worker was stopped" in caplog.text


def test_after_its_last_attempt_it_leaves_the_backlog(archive, stored, monkeypatch):
    monkeypatch.setattr(compressor, "MAX_ATTEMPTS", 1)
    with Compressor(archive, "fast", 1) as running:
        assert running.drain(300)
    assert (archive.index.backlog()[0], archive.index.get(stored[0].key).damaged) == (0, False)


@pytest.mark.parametrize("command", ["scrub", "reindex", "recompress", "export", "migrate"])
def test_maintenance_names_it_as_a_failure_and_does_the_rest(archive, stored, tmp_path, command):
    with open_archive(tmp_path / "other", create=True) as other:
        reports = {
            "scrub": maintenance.scrub(archive, 1),
            "reindex": maintenance.reindex(archive, 1),
            "recompress": maintenance.recompress(archive, "fast", 1),
            "export": maintenance.export(archive, stored, tmp_path / "out", 1),
            "migrate": maintenance.migrate(archive, other, 1),
        }[command]
        found = [(each.key, "was stopped" in (each.failure or ""), each.damage) for each in reports]
    assert found == [(stored[0].key, True, None), (stored[1].key, False, None)]


def test_a_process_that_is_frozen_is_killed_and_replaced():
    with closing(Worker()) as worker:
        os.kill(frozen := worker.call(os.getpid), signal.SIGSTOP)
        os.waitid(os.P_PID, frozen, os.WSTOPPED)
        with pytest.raises(WorkerError, match="was stopped"):
            worker.call(os.getpid, seconds=0.1)
        assert not Path(f"/proc/{frozen}").exists()
        assert worker.call(abs, -1, seconds=workers.seconds_for(10**15)) == 1
