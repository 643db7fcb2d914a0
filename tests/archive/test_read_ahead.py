"""The one mechanism by which instances leave: in order, on several threads, and never far ahead."""

import threading
import time
from collections import Counter
from contextlib import contextmanager

import pytest

from dicom_io.archive import compressor, read_ahead
from dicom_io.archive.compressor import Compressor
from dicom_io.archive.read_ahead import Job
from medcodec import MedcodecError
from support.archive_life import fill, pack
from support.archives import add, embedded
from support.instances import instance
from support.servers import wait_for


@pytest.fixture
def backend(tmp_path):
    with embedded(tmp_path) as made:
        yield made


@pytest.fixture(autouse=True)
def four_cores(monkeypatch):
    monkeypatch.setattr(read_ahead, "cores", lambda: 4)


class Opener:
    def __init__(self, work=lambda number: None):
        self.work, self.began, self.open, self.threads = work, [], set(), {}

    @contextmanager
    def __call__(self, number, threads):
        self.began.append(number)
        self.threads[number] = threads
        self.work(number)
        self.open.add(number)
        try:
            yield -number
        finally:
            self.open.remove(number)


def jobs(count, size=1, run=lambda number: None):
    return (Job(number, size, run(number)) for number in range(count))


def test_results_and_errors_come_in_order_from_all_cores_at_once():
    together, found = threading.Barrier(4, timeout=60), []

    def work(number):
        if number < 4:
            together.wait()
        time.sleep(number * 7 % 5 / 1000)
        if number % 9 == 5:
            raise MedcodecError(str(number))

    with read_ahead.read_ahead(opener := Opener(work), jobs(40)) as ahead:
        for number, result in ahead:
            try:
                found.append(result())
                assert min(opener.open.copy()) == number
            except MedcodecError as error:
                found.append(str(error))
    assert found == [str(number) if number % 9 == 5 else -number for number in range(40)]
    assert not opener.open


@pytest.mark.parametrize(("size", "most"), [(1, 9), (read_ahead.AHEAD_BYTES // 2, 2), (10**12, 1)])
def test_a_slow_reader_has_few_waiting_and_one_that_leaves_has_none(size, most):
    with read_ahead.read_ahead(opener := Opener(), jobs(10**9, size)) as ahead:
        next(ahead)[1]()
        read_ahead.give_way(0, 60)
        assert opener.open == set(range(most))
        assert opener.threads[0] == max(4 // most, 1)  # a large instance gets the cores to itself
    assert not opener.open


def test_what_is_still_being_opened_when_the_reader_leaves_is_closed_later():
    left = threading.Event()
    with read_ahead.read_ahead(opener := Opener(lambda number: left.wait(60)), jobs(20)) as ahead:
        next(ahead)
    left.set()
    read_ahead.give_way(0, 60)
    assert (sorted(opener.began), opener.open) == ([0, 1, 2, 3], set())


def test_a_run_stays_on_one_thread_while_other_threads_take_later_runs():
    together = threading.Barrier(3, timeout=60)
    opener = Opener(lambda number: together.wait())
    with read_ahead.read_ahead(opener, jobs(15, run=lambda number: number // 5)) as ahead:
        assert [result() for _, result in ahead] == [-number for number in range(15)]
    assert [number % 5 for number in opener.began] == sorted(number % 5 for number in range(15))


def test_readers_share_the_cores_and_none_starves():
    free = threading.Event()
    with read_ahead.read_ahead(Opener(lambda number: free.wait(60)), jobs(20)) as busy:
        next(busy)
        with read_ahead.read_ahead(opener := Opener(), jobs(20)) as other:
            assert [result() for _, result in other] == [-number for number in range(20)]
        free.set()
    assert opener.began == list(range(20))


def test_the_backlog_waits_while_a_retrieval_restores(archive, monkeypatch):
    monkeypatch.setattr(compressor, "_GIVE_WAY_SECONDS", 600)
    claims, claim, free = [], archive.index.claim, threading.Event()
    monkeypatch.setattr(archive.index, "claim", lambda *given: claims.append(free.is_set()) or claim(*given))
    held = add(archive, instance(1))
    with read_ahead.read_ahead(Opener(lambda number: free.wait(60)), jobs(1)) as ahead:
        next(ahead)
        with Compressor(archive, "fast", 1):
            time.sleep(0.2)
            free.set()
            wait_for(lambda: archive.index.get(held.key).method == "fast")
    assert all(claims)


def test_packed_instances_that_share_a_block_are_one_run(archive):
    fill(archive, 3), fill(archive, 2, study=2), pack(archive), fill(archive, 1, study=3)
    runs = Counter(job.run for job in archive.jobs_for(archive.index.everything()))
    assert (runs.pop(None), sorted(runs.values())) == (1, [2, 3])
