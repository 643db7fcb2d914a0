"""C-STORE as its user: for C-MOVE, C-GET and `medcodec send`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from pydicom.uid import UID
from pynetdicom.dimse_primitives import C_STORE
from pynetdicom.presentation import PresentationContext

from medcodec.errors import UnsupportedError

from ..archive.scratch import Scratch
from ..syntaxes import EXPLICIT, IMPLICIT
from .associations import MAX_CONTEXTS, Proposal
from .converting import in_syntax
from .internals import attach_file
from .link import Link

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


def contexts_for(link: Link, sop_class: str) -> dict[str, PresentationContext]:
    """By transfer syntax, the contexts in which we may send a class."""
    usable = (each for each in link.contexts.values() if each.abstract_syntax == sop_class and each.as_scu)
    return {context.transfer_syntax[0]: context for context in usable}


def send_file(
    link: Link, path: Path, sop_class: str, uid: str, scratch: Scratch, originator: Originator | None = None
) -> tuple[int, str]:
    """Return the peer's status and comment. Raises UnsupportedError if it takes no suitable syntax."""
    contexts = contexts_for(link, sop_class)
    if not contexts:
        raise UnsupportedError(f"{link.title} does not take the SOP class {sop_class} in any syntax offered")
    request = C_STORE()
    request.AffectedSOPClassUID, request.AffectedSOPInstanceUID = UID(sop_class), UID(uid)
    request.Priority = 0
    if originator:
        request.MoveOriginatorApplicationEntityTitle = originator.title
        request.MoveOriginatorMessageID = originator.message_id
    with in_syntax(path, contexts, scratch) as (ready, syntax, start):
        attach_file(request, ready, start)
        response = link.request(request, contexts[syntax])
    return int(response.Status), str(response.ErrorComment or "")
