"""Nodes that share S3 and PostgreSQL, while one or another of them fails."""

import signal
import subprocess
from contextlib import ExitStack

from pydicom.uid import CTImageStorage
from pynetdicom.sop_class import StudyRootQueryRetrieveInformationModelFind as FIND

from dicom_io.archive.compressor import LEASE_SECONDS
from support.archives import Backend, execute, let_time_pass, original_bytes, shared
from support.instances import ROOT, by_uid, data_set_bytes, file_bytes, instance, values, write_all
from support.nodes import QUICK, association, dcmtk, identifier, keys, node_process
from support.postgres import PASSWORD, postgres_server
from support.programs import program
from support.s3 import BUCKET, KEY_ID, SECRET, S3Server, environment_for
from support.servers import HOST, wait_for


def test_every_instance_that_a_killed_node_acknowledged_comes_from_the_other_compressed(tmp_path):
    sent = {str(path): each for path, each in _series(tmp_path, 4)}
    with shared(tmp_path) as backend, ExitStack() as stack:
        doomed = stack.enter_context(node_process(backend.but(scratch=tmp_path / "lost"), tmp_path / "log"))
        survivor = stack.enter_context(node_process(backend, tmp_path / "log"))
        archive = stack.enter_context(backend.open())
        (owner,) = (path.name for path in (tmp_path / "lost").glob("*/*"))

        def send(node, series):
            command = [program("storescu"), "-v", "-R", "+sd", HOST, str(node.port), tmp_path / str(series)]
            piped = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "env": QUICK}
            return stack.enter_context(subprocess.Popen(command, **piped))

        def frozen_with_a_lease():
            doomed.process.send_signal(signal.SIGSTOP)
            # Locked rows are those of a job that it is just finishing.
            held = f"SELECT id FROM backlog WHERE owner = '{owner}' FOR UPDATE SKIP LOCKED"
            return execute(backend, held).fetchall() or doomed.process.send_signal(signal.SIGCONT)

        senders = [send(doomed, 0), send(doomed, 1), *(send(survivor, series) for series in (1, 2, 3))]
        heard = ""
        while "(Success)" not in heard and (line := senders[0].stdout.readline()):
            heard += line
        wait_for(lambda: archive.index.stats().total.instances > 20 and frozen_with_a_lease())
        doomed.process.kill()
        outputs = [heard + senders[0].stdout.read(), *(each.stdout.read() for each in senders[1:])]
        parts = [part for output in outputs for part in output.split("Sending file: ")]
        acknowledged = [sent[part.split()[0]] for part in parts if "(Success)" in part]
        assert [each.wait() for each in senders[2:]] == [0, 0, 0]

        assert execute(backend, f"SELECT id FROM backlog WHERE owner = '{owner}'").fetchall()
        let_time_pass(backend, LEASE_SECONDS)
        wait_for(lambda: not archive.index.backlog()[0])
        (tmp_path / "out").mkdir()
        study = keys("STUDY", StudyInstanceUID=f"{ROOT}.1")
        dcmtk("getscu", survivor.port, "-S", "+B", "-od", tmp_path / "out", *study)
        back, stats = by_uid(tmp_path / "out"), archive.index.stats()
    assert [values(back[each.SOPInstanceUID]) for each in acknowledged] == [*map(values, acknowledged)]
    assert (list(stats.by_method), stats.total.instances) == (["fast"], len(back))


def _series(folder, count):
    for series in range(count):
        datasets = [instance(number, series=series) for number in range(30)]
        yield from zip(write_all(folder / str(series), datasets), datasets, strict=True)


def test_an_outage_gets_failure_statuses_and_the_node_recovers_by_itself(tmp_path):
    (tmp_path / "s3").mkdir()
    s3, datasets = S3Server(tmp_path / "s3"), [instance(number) for number in range(3)]
    with postgres_server() as postgres, environment_for(s3.port), ExitStack() as stack:
        where = {"storage": f"s3://{BUCKET}", "database": postgres.url, "scratch": str(tmp_path / "scratch")}
        backend = Backend(where, tmp_path / "scratch", None)
        up = {server: stack.enter_context(ExitStack()) for server in (s3, postgres)}
        for server in up:
            up[server].enter_context(server.running())
        running = stack.enter_context(node_process(backend, tmp_path / "log"))

        def statuses(dataset):
            with association(running.port, CTImageStorage, FIND) as made:
                stored = made.send_c_store(dataset).Status
                *_, (found, _) = made.send_c_find(identifier("STUDY", PatientID=""), FIND)
                return stored, found.Status

        assert statuses(datasets[0]) == (0, 0)
        for server, dataset, finding in ((s3, datasets[1], 0), (postgres, datasets[2], 0xA700)):
            up[server].close()
            assert statuses(dataset) == (0xA700, finding)
            up[server].enter_context(server.running())
            assert statuses(dataset) == (0, 0)

        with backend.open() as archive:
            wait_for(lambda: let_time_pass(backend, LEASE_SECONDS) or not archive.index.backlog()[0])
            held = list(archive.index.everything())
            assert [data_set_bytes(original_bytes(archive, each)) for each in held] == [
                data_set_bytes(file_bytes(each)) for each in datasets
            ]
            assert ({each.method for each in held}, archive.index.stats().damaged) == ({"fast"}, 0)
        up[postgres].close()
        running.process.send_signal(signal.SIGTERM)
        assert running.process.wait() == 0
        log = running.process.stdout.read() + running.log.read_text()
    assert "S3 cannot be reached" in log and f"postgresql://{HOST}:{postgres.port}" in log
    assert [text for text in (PASSWORD, SECRET, KEY_ID, "Traceback", "Testpatient") if text in log] == []
