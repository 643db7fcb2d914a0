"""A kill leaves the page cache alone, so it cannot show that Success waits for the disk. A trace can."""

import os
import re
import signal

from support.archives import embedded
from support.instances import by_uid, instance, values, write_all
from support.nodes import dcmtk, medcodec, node_process
from support.programs import program


def test_success_follows_the_syncs_and_decompress_recovers_the_study(tmp_path):
    datasets = [instance(number) for number in range(3)]
    calls = "trace=fsync,fdatasync,rename,renameat,renameat2,sendto"
    strace = [program("strace"), "-f", "--seccomp-bpf", "-y", "-o", tmp_path / "trace", "-e", calls]
    with embedded(tmp_path) as backend, node_process(backend, tmp_path / "log", before=strace) as running:
        (serving,) = running.children()
        try:
            dcmtk("storescu", running.port, files=write_all(tmp_path / "in", datasets))
        finally:
            os.kill(serving, signal.SIGTERM)
        assert running.process.wait() == 0
    steps = {
        "file": r"sync\(\d+<.*\.tmp>",
        "rename": r"rename.*\.tmp.*\.dcm",
        "folder": r"sync\(\d+<.*objects/\w+/\w+>",
        "index": r"sync\(\d+<.*index\.sqlite-wal>",
        "answer": r'sendto\(.*, "\\4\\0',
    }
    lines = (tmp_path / "trace").read_text().splitlines()
    seen = " ".join(name for line in lines for name, pattern in steps.items() if re.search(pattern, line))
    answered = seen.split("answer")[:-1]
    assert [bool(re.search("file.*rename.*folder.*index", part)) for part in answered] == [True] * 3

    synced, moved = set(), []
    for line in lines:  # the workers' swaps too
        if name := re.search(r"(\w+)\.tmp", line):
            moved.append(name[1] in synced) if "rename" in line else synced.add(name[1])
    assert moved == [True] * 6

    result = medcodec("decompress", tmp_path / "storage", "-o", tmp_path / "out", "--jobs", 1)
    assert result.exit_code == 0
    assert [*map(values, by_uid(tmp_path / "out").values())] == [*map(values, datasets)]
