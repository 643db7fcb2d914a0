"""Serves the requests of one association, one after another."""

import threading
from dataclasses import dataclass

from pynetdicom.dimse_primitives import C_ECHO, C_FIND, C_STORE, N_ACTION

from ..archive.archive import Archive
from . import status
from .associations import Dialler
from .commitment import Commitments, Transaction, deliver
from .contexts import operation_of
from .finding import find
from .link import Link, Message
from .retrieving import retrieve
from .settings import Settings
from .storing import Receiver

_LOOK_SECONDS = 0.2  # between looks at whether a report is due, or the node is stopping


@dataclass(frozen=True)
class Services:
    """What all of a node's associations share."""

    settings: Settings
    archive: Archive
    dialler: Dialler
    commitments: Commitments
    stopping: threading.Event


def serve_association(link: Link, receiver: Receiver, services: Services) -> None:
    """Returns when the node stops, and raises ConnectionError when the association ends."""
    pending: list[Transaction] = []
    try:
        while receiver.busy or not services.stopping.is_set():
            if request := link.receive(_LOOK_SECONDS):
                pending += filter(None, [_serve(link, request, receiver, services)])
            elif due := next((transaction for transaction in pending if transaction.due), None):
                deliver(link, due)
                pending.remove(due)
                due.left.set()
            elif pending:
                link.keep_alive()  # it is the peer who waits for us
    finally:
        for transaction in pending:
            transaction.left.set()


def _serve(link: Link, request: Message, receiver: Receiver, services: Services) -> Transaction | None:
    primitive, settings = request.primitive, services.settings
    if not primitive.is_valid_request:
        raise ConnectionError(f"it sent a {primitive.msg_type} that is no valid request")
    if isinstance(primitive, C_STORE):
        receiver.store(link, request)
    elif type(primitive) is not operation_of(request.context.abstract_syntax or ""):
        link.respond(request, status.UNRECOGNISED_OPERATION)
    elif isinstance(primitive, C_ECHO):
        link.respond(request, status.SUCCESS)
    elif isinstance(primitive, C_FIND):
        find(link, request, services.archive.index, settings.aet)
    elif isinstance(primitive, N_ACTION):
        return services.commitments.begin(link, request)
    else:
        retrieve(link, request, services.archive, settings.peers, services.dialler)
    return None
