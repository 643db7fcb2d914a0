"""A study or a series as a zip of the files that arrived."""

import re
import time
import zipfile
from collections.abc import Sequence

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from dicom_io.archive.archive import Archive
from dicom_io.archive.model import Instance
from dicom_io.archive.read_ahead import read_ahead
from dicom_io.errors import naming
from dicom_io.node.web.responses import Chunks, Stream
from dicom_io.node.web.service import WebService
from dicom_io.part10.spans import CHUNK


class _ZipBuffer:
    """Takes what `zipfile` writes. It cannot seek, so each checksum follows its file."""

    def __init__(self) -> None:
        self._held: list[bytes] = []

    def write(self, data: bytes) -> int:
        self._held.append(data)
        return len(data)

    def flush(self) -> None:
        pass

    def close(self) -> None:
        pass

    def drain(self) -> bytes:
        held, self._held = self._held, []
        return b"".join(held)


def download(service: WebService, request: Request) -> Response:
    names = {name: uid for name, uid in request.query_params.items() if name in ("study", "series")}
    if "study" not in names:
        raise HTTPException(400, "name a study, and perhaps a series: download?study=UID&series=UID")
    name = _file_name(names.get("series", names["study"]))
    headers = {"Content-Disposition": f'attachment; filename="{name}.zip"'}
    return Stream(_zipped(service.archive, service.instances(names)), "application/zip", headers)


def _zipped(archive: Archive, instances: Sequence[Instance]) -> Chunks:
    buffer = _ZipBuffer()
    with (
        zipfile.ZipFile(buffer, "w") as bundle,
        read_ahead(archive.original, archive.jobs_for(instances)) as ahead,
    ):
        for number, (instance, restored) in enumerate(ahead, 1):
            entry = zipfile.ZipInfo(f"{number:05}-{_file_name(instance.uid)}.dcm", time.localtime()[:6])
            entry.file_size = instance.size  # which decides whether it needs 64-bit lengths
            with naming(instance.uid), restored().open("rb") as source, bundle.open(entry, "w") as target:
                while chunk := source.read(CHUNK):
                    target.write(chunk)
                    yield buffer.drain()
    yield buffer.drain()


def _file_name(uid: str) -> str:
    return re.sub(r"[^0-9A-Za-z.]|^\.", "_", uid[:64])
