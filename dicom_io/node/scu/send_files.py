"""Sends a user's files to a peer."""

import tempfile
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from dicom_io.archive.attributes import attributes_of, identity_of
from dicom_io.archive.input_files import Found, files_in
from dicom_io.archive.read_ahead import Job, read_ahead
from dicom_io.archive.scratch import Scratch
from dicom_io.convert.restore import restore
from dicom_io.errors import NotDicomError, cause_of
from dicom_io.net import status
from dicom_io.net.acse import Requestor
from dicom_io.net.address import Peer
from dicom_io.net.association import Association
from dicom_io.node.scu.storescu import contexts_for, plan, send_file
from dicom_io.node.transfer_syntax import in_syntax
from dicom_io.part10 import spans
from dicom_io.part10.file import read_file
from dicom_io.syntaxes import TRANSFER_SYNTAX
from medcodec.errors import MedcodecError

_BATCH = 5_000  # files looked at before an association is opened for them
_BATCH_BYTES = 256 << 20  # of files out of packs, which wait in the temporary folder
_EXPANSION = 4  # that a file may be expected to grow by when it is restored

Sent = tuple[Path, str, str]  # the outcome, and what the user should be told


class _File(NamedTuple):
    found: Found
    path: Path  # where its bytes are
    sop_class: str
    uid: str
    syntax: str  # the original's
    size: int


def push(paths: Iterable[Path], peer: Peer, requestor: Requestor, strict: bool = False) -> Iterator[Sent]:
    """Raises ConnectionError if the peer cannot be reached."""
    listed = files_in(paths)
    while True:
        # If the peer leaves, a thread may still be restoring into the folder. It removes its own file.
        with tempfile.TemporaryDirectory(prefix="medcodec-", ignore_cleanup_errors=True) as folder:
            if not (looked := list(_batch(listed, Path(folder)))):
                return
            yield from (each for each in looked if not isinstance(each, _File))
            files = (each for each in looked if isinstance(each, _File))
            for proposals, members in plan(files, lambda file: (file.sop_class, file.syntax)):
                waiting = deque(members)
                while waiting:  # a peer that aborts over one file is called again for the rest
                    with requestor.associate(peer, proposals) as association:
                        yield from _send_all(association, waiting, Scratch(Path(folder)), strict)


def _batch(listed: Iterator[Found], folder: Path) -> Iterator[_File | Sent]:
    room = _BATCH_BYTES
    for number, found in enumerate(listed, 1):
        if found.fault:
            yield found.path, "failed", found.fault
        elif found.member:
            with (path := folder / f"packed-{number}").open("xb") as copy:
                room -= spans.write(copy, [spans.view(found.member)])
            yield _look_at(found, path)
        else:
            yield _look_at(found, found.path)
        if number == _BATCH or room <= 0:
            return


def _look_at(found: Found, path: Path) -> _File | Sent:
    try:
        with path.open("rb") as opened:
            file = read_file(spans.view(opened))
            if file.is_dicomdir:
                return found.path, "skipped", ""
            sop_class, uid = identity_of(attributes_of(file))
            return _File(
                found,
                path,
                sop_class,
                uid,
                restore(opened).syntax if file.syntax == TRANSFER_SYNTAX else file.syntax,
                len(spans.view(opened)),
            )
    except NotDicomError:
        return found.path, "skipped", ""
    except (MedcodecError, OSError) as error:
        return found.path, "failed", cause_of(error)


def _send_all(
    association: Association, waiting: deque[_File], scratch: Scratch, strict: bool
) -> Iterator[Sent]:
    """Takes each file out of `waiting` as its turn comes."""

    @contextmanager
    def restore(file: _File, threads: int) -> Iterator[tuple[Path, str, list[str]]]:
        notes, accepted = [file.found.note] * bool(file.found.note), contexts_for(association, file.sop_class)
        with in_syntax(file.path, file.uid, accepted, scratch, notes.append, strict, threads) as (
            path,
            syntax,
        ):
            yield path, syntax, notes

    with read_ahead(restore, [Job(file, file.size * _EXPANSION) for file in waiting]) as ahead:
        for file, restored in ahead:
            name = waiting.popleft().found.path
            try:
                path, syntax, notes = restored()
                result, comment = send_file(association, path, syntax, file.sop_class, file.uid, scratch)
            except (MedcodecError, OSError) as error:
                yield name, "failed", cause_of(error)
                if isinstance(error, ConnectionError):
                    return
            else:
                if result:
                    notes.insert(0, f"{association.title} answered {result:04X} {comment}".strip())
                yield name, "sent" if not result or status.is_warning(result) else "failed", "; ".join(notes)
