"""Ingest and retrieval by the node, beside Orthanc transcoding to JPEG-LS as it receives.

    python benchmarks/ingest.py FOLDER_OF_CT_SLICES

DCMTK's storescu sends the same slices to each over 127.0.0.1. Both sync to disk before they answer.
Then getscu fetches them as one study, uncompressed, once the stored files have left the page cache.
Needs Linux, DCMTK and Orthanc.
"""

import itertools
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

import click
import memory
import pydicom
from pydicom.uid import ExplicitVRLittleEndian, JPEGLSLossless, generate_uid

from dicom_io.archive.backends import open_archive
from dicom_io.archive.pack_store import drop_from_page_cache

HOST = "127.0.0.1"
ORTHANC = "Orthanc, JPEG-LS"
WARM_UP = 48  # slices, enough to start every worker
# Without TCP_NODELAY, DCMTK stalls on each message. PATH leaves out pynetdicom's own storescu.
ENVIRONMENT = os.environ | {"TCP_NODELAY": "1", "PATH": "/usr/local/bin:/usr/bin:/usr/sbin"}


@dataclass(frozen=True)
class Server:
    pid: int
    port: int
    settled: Callable[[int], bool]  # whether it holds that many instances, all compressed


@contextmanager
def started(command: list[str], port: int, log: Path) -> Iterator[int]:
    with log.open("w") as out, subprocess.Popen(command, env=ENVIRONMENT, stdout=out, stderr=out) as process:
        try:
            while subprocess.run(
                ["echoscu", HOST, str(port)], env=ENVIRONMENT, capture_output=True
            ).returncode:
                if process.poll() is not None:
                    sys.exit(log.read_text())
                time.sleep(0.1)
            yield process.pid
        finally:
            process.kill()


def free_port() -> int:
    with socket.create_server((HOST, 0)) as probe:
        return int(probe.getsockname()[1])


@contextmanager
def node(folder: Path, method: str) -> Iterator[Server]:
    port = free_port()
    serve = ["serve", "--storage", str(folder / "storage"), "--port", str(port), "--method", method]
    with (
        started([sys.executable, "-m", "medcodec.cli", *serve], port, folder / "log") as pid,
        open_archive(folder / "storage") as archive,
    ):
        index = archive.index
        yield Server(
            pid, port, lambda n: not index.backlog()[0] and index.stats().by_method[method].instances == n
        )


@contextmanager
def orthanc(folder: Path) -> Iterator[Server]:
    port, http_port = free_port(), free_port()
    config = {
        "StorageDirectory": str(folder / "db"),
        "DicomPort": port,
        "HttpPort": http_port,
        "RemoteAccessAllowed": False,
        "IngestTranscoding": JPEGLSLossless,
        "SyncStorageArea": True,
        "DicomAlwaysAllowGet": True,
    }
    (folder / "orthanc.json").write_text(json.dumps(config))

    def get(path: str) -> Any:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"http://{HOST}:{http_port}{path}"
        ) as reply:
            return json.load(reply)

    with started(["Orthanc", str(folder / "orthanc.json")], port, folder / "log") as pid:
        yield Server(pid, port, lambda count: bool(get("/statistics")["CountInstances"] == count))
        if get(f"/instances/{get('/instances')[0]}/metadata?expand")["TransferSyntax"] != JPEGLSLossless:
            sys.exit("Orthanc did not transcode these slices")


def copies(slices: list[Path], count: int, folder: Path) -> list[Path]:
    """One new study, of the slices over and over."""
    folder.mkdir()
    study, series = generate_uid(), generate_uid()
    for number, dataset in zip(range(count), itertools.cycle(map(pydicom.dcmread, slices))):
        dataset.StudyInstanceUID, dataset.SeriesInstanceUID = study, series
        dataset.SOPInstanceUID = generate_uid()
        dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        dataset.save_as(folder / f"{number:06}", enforce_file_format=True)
    return sorted(folder.iterdir())


def send(server: Server, files: list[Path], senders: int, held: int = 0) -> tuple[float, float]:
    """Seconds until the last file is acknowledged, and until the last is compressed."""
    began = time.perf_counter()
    command = ["storescu", "-R", HOST, str(server.port)]
    shares = filter(None, (files[first::senders] for first in range(senders)))
    running = [subprocess.Popen([*command, *share], env=ENVIRONMENT) for share in shares]
    if any([process.wait() for process in running]):  # noqa: C419
        sys.exit("a sender failed")
    acknowledged = time.perf_counter() - began
    while not server.settled(held + len(files)):
        time.sleep(0.02)
    return acknowledged, time.perf_counter() - began


def retrieve(server: Server, files: list[Path], folder: Path) -> float:
    """Seconds for a C-GET of the files' study. `folder` has the server's storage."""
    os.sync()
    for path in folder.rglob("*"):
        if path.is_file() and not path.name.startswith("index"):  # closing ours would release its locks
            with suppress(FileNotFoundError):
                drop_from_page_cache(path)
    (received := folder / "received").mkdir()
    keys = ["QueryRetrieveLevel=STUDY", f"StudyInstanceUID={pydicom.dcmread(files[0]).StudyInstanceUID}"]
    command = ["getscu", "-S", "-od", str(received), "-k", keys[0], "-k", keys[1], HOST, str(server.port)]
    began = time.perf_counter()
    subprocess.run(command, env=ENVIRONMENT, check=True)
    seconds = time.perf_counter() - began
    got, sent = (
        sorted(hash(pydicom.dcmread(path).PixelData) for path in each) for each in (received.iterdir(), files)
    )
    if got != sent:
        sys.exit("the study did not come back as it was sent")
    return seconds


def peak_memory(source: Path, megabytes: int, folder: Path) -> float:
    """The summed peaks of the node and its workers, in MB, over one instance of many frames."""
    dataset = pydicom.dcmread(source)
    dataset.NumberOfFrames = -(-megabytes * 10**6 // len(dataset.PixelData))
    dataset.PixelData *= int(dataset.NumberOfFrames)
    dataset.save_as(folder / "large")
    with node(folder, "fast") as server:
        send(server, [folder / "large"], 1)
        return memory.peak_with_children(server.pid) / 1e6


@click.command(help=__doc__)
@click.argument("source", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--slices", default=240, show_default=True)
@click.option("--senders", default=(1, 4), multiple=True, show_default=True, help="At once. May be repeated.")
@click.option("--repeats", default=3, show_default=True, help="The median is shown.")
@click.option("--large-mb", default=500, show_default=True, help="The instance for the memory test.")
def main(source: Path, slices: int, senders: tuple[int, ...], repeats: int, large_mb: int) -> None:
    with tempfile.TemporaryDirectory() as work:
        originals = sorted(path for path in source.iterdir() if path.is_file())
        warm_up, files = (
            copies(originals, WARM_UP, Path(work, "warm")),
            copies(originals, slices, Path(work, "in")),
        )
        print(f"{slices} slices of {files[0].stat().st_size / 1000:.0f} kB, on {os.cpu_count()} cores\n")
        rated = (f"{what} a second | Over Orthanc" for what in ("Acknowledged", "Compressed", "Retrieved"))
        print(f"| Senders | Server | {' | '.join(rated)} |")
        print("|--:|---|" + "--:|" * 6)
        for count in senders:
            times: dict[str, list[tuple[float, ...]]] = {ORTHANC: [], "fast": [], "balanced": []}
            for name in [*times] * repeats:
                with (
                    tempfile.TemporaryDirectory(dir=work) as folder,
                    orthanc(Path(folder)) if name == ORTHANC else node(Path(folder), name) as server,
                ):
                    send(server, warm_up, count)
                    os.sync()
                    ingest = send(server, files, count, WARM_UP)
                    times[name].append((*ingest, retrieve(server, files, Path(folder))))
            rates = {
                name: [slices / median(column) for column in zip(*runs, strict=True)]
                for name, runs in times.items()
            }
            for name, own in rates.items():
                cells = (
                    f"{rate:.0f} | {rate / theirs:.2f}"
                    for rate, theirs in zip(own, rates[ORTHANC], strict=True)
                )
                print(f"| {count} | {name} | {' | '.join(cells)} |", flush=True)
        peak = peak_memory(files[0], large_mb, Path(work))
        print(f"\nPeak memory over a {large_mb} MB instance: {peak:.0f} MB")


if __name__ == "__main__":
    main()
