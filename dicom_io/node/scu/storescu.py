"""The Storage SCU: sends C-STORE requests for C-MOVE, C-GET and `medcodec send`."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from dicom_io.archive.scratch import Scratch
from dicom_io.net.acse import MAX_CONTEXTS, Proposal
from dicom_io.net.association import Association
from dicom_io.net.dimse import C_STORE, Context
from dicom_io.part10 import spans
from dicom_io.part10.file import read_head
from dicom_io.part10.repair import mended_data_set
from dicom_io.part10.spans import Blob
from dicom_io.syntaxes import EXPLICIT, IMPLICIT
from medcodec.errors import UnsupportedError

T = TypeVar("T")


@dataclass(frozen=True)
class Originator:
    """Who asked for a C-MOVE, and in which message."""

    title: str
    message_id: int


def plan(items: Iterable[T], kind: Callable[[T], tuple[str, str]]) -> list[tuple[list[Proposal], list[T]]]:
    """Share items out among as few associations as their classes and syntaxes allow.

    Each syntax gets a context of its own, so that the peer cannot pick another in its place.
    """
    batches: list[tuple[dict[tuple[str, str], None], list[T]]] = []
    for item in items:
        sop_class, syntax = kind(item)
        usable = (each for each in (syntax, EXPLICIT, IMPLICIT) if len(each) <= 64 and each.isascii())
        pairs = dict.fromkeys((sop_class, each) for each in usable)
        batch = next((batch for batch in batches if len(batch[0] | pairs) <= MAX_CONTEXTS), None)
        if batch is None:
            batches.append(batch := ({}, []))
        batch[0].update(pairs)
        batch[1].append(item)
    return [([(sop_class, [syntax]) for sop_class, syntax in pairs], members) for pairs, members in batches]


def contexts_for(association: Association, sop_class: str) -> dict[str, Context]:
    """By transfer syntax, the contexts in which we may send a class. Raises UnsupportedError if none."""
    usable = (each for each in association.contexts.values() if each.sop_class == sop_class and each.as_user)
    if not (contexts := {each.syntax: each for each in usable}):
        raise UnsupportedError(
            f"{association.title} does not take the SOP class {sop_class} in any syntax offered"
        )
    return contexts


def send_file(
    association: Association,
    path: Path,
    syntax: str,
    sop_class: str,
    uid: str,
    scratch: Scratch,
    originator: Originator | None = None,
) -> tuple[int, str]:
    """Return the peer's status and comment. The file's syntax is one of `contexts_for`."""
    request = {
        "CommandField": C_STORE,
        "AffectedSOPClassUID": sop_class,
        "AffectedSOPInstanceUID": uid,
        "Priority": 0,
    }
    if originator:
        request["MoveOriginatorApplicationEntityTitle"] = originator.title
        request["MoveOriginatorMessageID"] = originator.message_id
    with path.open("rb") as file, _data_set(spans.load(file), scratch) as data_set:
        response = association.request(request, contexts_for(association, sop_class)[syntax], data_set)
    return response["Status"], response.get("ErrorComment", "")


@contextmanager
def _data_set(data: Blob, scratch: Scratch) -> Iterator[Blob]:
    """A file's data set as it goes on the network."""
    if not (mended := mended_data_set(data)):
        yield spans.uncopied(data)[read_head(data).dataset_offset :]
        return
    with scratch.file() as path, path.open("x+b") as file:
        spans.write(file, mended)
        yield spans.view(file)
