"""Converts an outgoing file, plain or compressed, to a transfer syntax that its receiver accepts."""

import logging
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from dicom_io import syntaxes
from dicom_io.archive.archive import Archive
from dicom_io.archive.model import Instance
from dicom_io.archive.objects import TARGETS
from dicom_io.archive.scratch import Scratch
from dicom_io.convert.compress import compress_stream
from dicom_io.convert.restore import Original
from dicom_io.convert.transcode import transcode
from dicom_io.part10 import spans
from dicom_io.part10.file import read_head, true_syntax
from dicom_io.part10.spans import File
from dicom_io.results import Outcome
from medcodec.errors import UnsupportedError

Warn = Callable[[str], None]  # is told why a restored file is not the original's bytes

log = logging.getLogger(__name__)


@contextmanager
def in_syntax(
    path: Path,
    uid: str,
    accepted: Collection[str],
    scratch: Scratch,
    warn: Warn | None = None,
    strict: bool = False,
    threads: int = 1,
) -> Iterator[tuple[Path, str]]:
    """Yields a file and its syntax. Raises UnsupportedError rather than lose anything."""
    with scratch.file() as converted:
        with path.open("rb") as source:
            if (syntax := _syntax_of(source)) not in accepted:
                with converted.open("x+b") as target:
                    if mismatch := _convert(source, syntax, accepted, target, strict, threads):
                        warn(mismatch) if warn else log.warning("%s: %s", uid, mismatch)
                    path, syntax = converted, _syntax_of(target)
        yield path, syntax


@contextmanager
def from_archive(
    archive: Archive, instance: Instance, accepted: Collection[str], threads: int
) -> Iterator[tuple[Path, str]]:
    """`in_syntax` for an instance, verified."""
    with (
        archive.file_for(instance, accepted, threads) as path,
        in_syntax(path, instance.uid, accepted, archive.scratch, threads=threads) as converted,
    ):
        yield converted


def _syntax_of(file: File) -> str:
    head = read_head(spans.view(file))
    return true_syntax(head.syntax, head.encoding)


def _convert(
    source: File, syntax: str, accepted: Collection[str], target: File, strict: bool, threads: int
) -> str:
    """Returns any mismatch."""
    if syntax == syntaxes.TRANSFER_SYNTAX:
        found = Original(spans.view(source), needs_record=False).record
        if found and true_syntax(found.syntax, found.encoding) in accepted:
            return transcode(source, target, strict=strict, threads=threads).note
    if wanted := next((each for each in TARGETS if each in accepted), None):
        return transcode(source, target, wanted, strict=strict, for_peer=True, threads=threads).note
    if (
        syntaxes.TRANSFER_SYNTAX in accepted
        and compress_stream(source, target, "fast").outcome is Outcome.COMPRESSED
    ):
        return ""
    raise UnsupportedError(f"the peer does not take {syntaxes.name_of(syntax)}, nor any lossless conversion")
