"""The time to read a study from an archive, packed over loose.

    python benchmarks/packed_retrieval.py FOLDER_OF_ONE_STUDY [--method M]

Every instance is read and verified in the order of a retrieval, with nothing cached. The network is left out,
since it is the same for both. The median of three is printed.
"""

import tempfile
import time
from pathlib import Path
from statistics import median

import click

from dicom_io.archive import pack_store
from dicom_io.archive.archive import Archive
from dicom_io.archive.backends import open_archive
from dicom_io.archive.compressor import Compressor
from dicom_io.archive.import_files import import_files
from dicom_io.archive.matching import exact_query
from dicom_io.archive.packer import Packer
from dicom_io.archive.read_ahead import read_ahead
from medcodec import DEFAULT_METHOD
from medcodec.threads import cores


def retrieve(archive: Archive) -> float:
    pack_store.forget()
    began = time.perf_counter()
    with read_ahead(archive.original, archive.jobs_for(archive.index.instances(exact_query({})))) as ahead:
        for _, restored in ahead:
            restored()
    return time.perf_counter() - began


def measure(name: str, archive: Archive) -> float:
    seconds, total = median(retrieve(archive) for _ in range(3)), archive.index.stats().total
    print(f"{name}: {total.instances} instances, {total.stored_size / 1e6:.2f} MB, {seconds:.2f} s")
    return seconds


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--method", default=DEFAULT_METHOD)
def main(folder: Path, method: str) -> None:
    with tempfile.TemporaryDirectory() as storage, open_archive(Path(storage), create=True) as archive:
        with Compressor(archive, method, cores()) as compressor:
            list(import_files(archive, [folder], Path(storage)))
            compressor.drain()
        loose = measure("loose", archive)
        for report in Packer(archive, cores()).pack(method):
            if cause := report.damage or report.failure:
                raise click.ClickException(cause)
        print(f"packed over loose: {measure('packed', archive) / loose:.2f}")


if __name__ == "__main__":
    main()
