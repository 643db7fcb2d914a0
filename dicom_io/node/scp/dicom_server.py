"""The DICOM listener: admits associations, and dispatches their requests to the services."""

import logging
import socket
import socketserver
import ssl
import threading
import time
import traceback
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

from dicom_io.archive.archive import Archive
from dicom_io.archive.audit import Caller
from dicom_io.errors import cause_of
from dicom_io.net import status
from dicom_io.net.acse import REQUEST_SECONDS, RejectedError, Rejection, Requestor, accept
from dicom_io.net.address import address_text, listening_address
from dicom_io.net.association import Association
from dicom_io.net.dimse import C_ECHO, C_FIND, C_GET, C_MOVE, C_STORE, N_ACTION, Message
from dicom_io.net.transport import AssociationEndedError, Transport
from dicom_io.node.scp.c_find import find
from dicom_io.node.scp.c_move_get import retrieve
from dicom_io.node.scp.c_store import store
from dicom_io.node.scp.commitment import Commitments, Transaction
from dicom_io.node.scp.contexts import choose, operation_of
from dicom_io.node.settings import Settings, SettingsError
from medcodec.errors import MedcodecError

_POLL_SECONDS = 0.2  # between checks of whether a report is due, or the node is stopping


_SPARE_CONNECTIONS = 64  # besides associations: those being negotiated, or turned away

# The right that each request needs. One that is not here, C-ECHO aside, is refused.
_RIGHTS = {C_STORE: "store", N_ACTION: "store", C_FIND: "query", C_GET: "retrieve", C_MOVE: "retrieve"}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Services:
    """What all of a node's associations share."""

    settings: Settings
    archive: Archive
    requestor: Requestor
    commitments: Commitments
    stopping: threading.Event


def serve_association(association: Association, services: Services, caller: Caller) -> None:
    """Returns when the node stops, and raises ConnectionError when the association ends."""
    pending: list[Transaction] = []
    try:
        while not services.stopping.is_set():
            if not (request := association.receive(_POLL_SECONDS)):
                services.commitments.send_reports(association, pending)
            elif request.operation != operation_of(request.context.sop_class):
                association.respond(request, status.UNRECOGNISED_OPERATION)
            elif request.names_another_class:
                cause = "its SOP class is not that of its presentation context"
                log.error("refused a request from %s: %s", association.title, cause)
                association.respond(request, status.CLASS_NOT_SUPPORTED, cause)
            elif request.operation == C_ECHO:
                association.respond(request, status.SUCCESS)
            elif (right := _RIGHTS.get(request.operation, "unknown")) not in caller.rights:
                cause = f"it lacks the right to {right}"
                log.warning("refused a request from %s: %s", association.title, cause)
                services.archive.audit.refuse(caller, right, "not authorized")
                association.respond(
                    request, status.NOT_AUTHORIZED, f"{caller.name} lacks the right to {right}"
                )
            elif request.operation == N_ACTION:
                pending += services.commitments.begin(association, request)
            else:
                _serve(association, request, services, caller)
    finally:
        services.commitments.end(association, pending)


def _serve(association: Association, request: Message, services: Services, caller: Caller) -> None:
    archive, settings = services.archive, services.settings
    if request.operation == C_STORE:
        store(association, request, archive, caller)
    elif request.operation == C_FIND:
        find(association, request, archive, settings.aet, caller)
    else:
        retrieve(association, request, archive, settings.peers, services.requestor, caller)


class DicomServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 128

    def __init__(self, services: Services, tls: ssl.SSLContext | None) -> None:
        self._services, self._tls = services, tls
        settings = services.settings
        self._slots = threading.Semaphore(settings.max_associations)
        self._connections: set[socket.socket] = set()
        try:
            self.address_family, address = listening_address(settings.host, settings.port)
            super().__init__(address, socketserver.BaseRequestHandler)
        except (OSError, UnicodeError) as error:
            where, cause = address_text(settings.host, settings.port), cause_of(error)
            raise SettingsError(
                f"cannot listen on {where}: {cause}; choose another --host or --port"
            ) from None

    def wait_for_associations(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while self._connections and time.monotonic() < deadline:
            time.sleep(0.02)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        settings, host = self._services.settings, client_address[0]
        if len(self._connections) >= settings.max_associations + _SPARE_CONNECTIONS:
            log.warning("closed a connection from %s: too many are open", host)
            return False
        self._connections.add(request)
        return True

    def finish_request(self, request: Any, client_address: Any) -> None:
        host = client_address[0]
        try:
            request.settimeout(min(REQUEST_SECONDS, self._services.settings.idle_seconds))
            with self._tls.wrap_socket(request, server_side=True) if self._tls else request as connection:
                self._associate(Transport(connection, self._services.settings.idle_seconds), host)
        except AssociationEndedError:
            pass
        except RejectedError as error:
            log.warning("%s, at %s", error, host)
        except (OSError, MedcodecError) as error:
            log.warning("ended the connection from %s: %s", host, error)
        except Exception as error:  # its text is left out, since it could quote a patient's name
            where = " < ".join(
                f"{at.name}:{at.lineno}" for at in traceback.extract_tb(error.__traceback__)[::-1]
            )
            log.error("ended the connection from %s: unexpected %s in %s", host, type(error).__name__, where)
        finally:
            self._connections.discard(request)

    def _associate(self, transport: Transport, host: str) -> None:
        settings, audit = self._services.settings, self._services.archive.audit

        def admit(calling: str, called: str) -> Rejection | None:
            if settings.rights_of(calling, host) is None:
                audit.refuse(Caller(calling, host), "connect", "not in allow")
                return Rejection.UNKNOWN_CALLER
            if settings.require_called_aet and called != settings.aet:
                audit.refuse(Caller(calling, host), "connect", "wrong called AE title")
                return Rejection.WRONG_CALLED_TITLE
            if not self._slots.acquire(blocking=False):
                return Rejection.TOO_MANY_ASSOCIATIONS
            slot.callback(self._slots.release)
            return None

        # The slot is freed before a release is granted, so that the caller can come straight back.
        with ExitStack() as ending, ExitStack() as slot:
            association = ending.enter_context(closing(accept(transport, admit, choose)))
            log.info("accepted %s at %s", association.title, host)
            rights = settings.rights_of(association.title, host) or frozenset()
            serve_association(association, self._services, Caller(association.title, host, rights))
