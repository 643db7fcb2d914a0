"""Opens associations in either direction."""

import socket
import ssl
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum

from pynetdicom import AE, build_context, build_role
from pynetdicom.association import ServiceUser
from pynetdicom.pdu_primitives import A_ASSOCIATE
from pynetdicom.transport import AddressInformation

from ..syntaxes import IMPLEMENTATION_CLASS, IMPLEMENTATION_VERSION
from .contexts import negotiate
from .internals import MAX_PDU, BodyOpener, TunedAssociation
from .link import Link
from .settings import Peer

MAX_CONTEXTS = 128  # PS3.8 9.3.2.2
REQUEST_SECONDS = 10  # how long a connection may take to ask for an association

Proposal = tuple[str, Sequence[str]]  # a SOP class and its transfer syntaxes


class Rejection(Enum):
    """Result, source and reason, from PS3.8 table 9-21."""

    UNKNOWN_CALLER = (1, 1, 3)
    WRONG_CALLED_TITLE = (1, 1, 7)
    TOO_MANY_ASSOCIATIONS = (2, 3, 2)


@dataclass(frozen=True)
class Dialler:
    """Who we are when we call a peer."""

    title: str
    timeout: float
    tls: ssl.SSLContext | None = None

    @contextmanager
    def call(self, peer: Peer, proposals: Sequence[Proposal], *, as_provider: bool = False) -> Iterator[Link]:
        """Raises ConnectionError when there is no association to be had. The link may have no contexts."""
        connection = self._connect(peer)
        association = _association("requestor", connection, self.title, self.timeout, None)
        association.acceptor.ae_title = peer.title
        contexts = [build_context(sop_class, list(syntaxes)) for sop_class, syntaxes in proposals]
        for number, context in enumerate(contexts):
            context.context_id = 2 * number + 1
        association.requestor.requested_contexts = contexts
        if as_provider:
            for sop_class, _ in proposals:
                association.requestor.add_negotiation_item(build_role(sop_class, scp_role=True))
        association.start_provider()
        try:
            association.acse.negotiate_association()
        except (ValueError, AttributeError, TypeError):
            association.is_established = False  # an answer that pynetdicom cannot make sense of
        link = Link(association, peer.title, self.timeout)
        finished = False
        try:
            if association.is_rejected and (answer := association.acceptor.primitive):
                raise ConnectionError(f"{peer} rejected the association: {answer.reason_str.lower()}")
            if not association.is_established and not association.rejected_contexts:
                raise ConnectionError(f"{peer} did not answer as a DICOM node; check its port, and TLS")
            yield link
            finished = True
        finally:
            link.close(release=finished)

    def _connect(self, peer: Peer) -> socket.socket:
        try:
            connection = socket.create_connection((peer.host, peer.port), self.timeout)
            if peer.tls:
                context = self.tls or ssl.create_default_context()
                return context.wrap_socket(connection, server_hostname=peer.host)
        except (OSError, UnicodeError) as error:
            raise ConnectionError(f"cannot reach {peer}: {getattr(error, 'strerror', '') or error}") from None
        return connection


def answer(
    connection: socket.socket,
    title: str,
    idle_seconds: float,
    *,
    admit: Callable[[str, str], Rejection | None],
    held: Callable[[str], set[str]],
    open_body: BodyOpener,
) -> Link | None:
    """Negotiate with a caller, whose calling and called titles go to `admit`."""
    connection.settimeout(idle_seconds)
    association = _association("acceptor", connection, title, idle_seconds, open_body)
    association.start_provider()
    try:
        request = association.dul.receive_pdu(wait=True, timeout=min(idle_seconds, REQUEST_SECONDS))
        if not isinstance(request, A_ASSOCIATE):
            return None
        association.requestor.primitive = request
        if rejection := admit(request.calling_ae_title, request.called_ae_title):
            association.acse.send_reject(*rejection.value)
            return None
        negotiate(association, held)
        return (
            Link(association, request.calling_ae_title, idle_seconds) if association.is_established else None
        )
    finally:
        if not association.is_established:
            association.stop_provider()


def _association(
    mode: str,
    connection: socket.socket,
    title: str,
    timeout: float,
    open_body: BodyOpener | None,
) -> TunedAssociation:
    ae = AE(title)
    ae.implementation_class_uid = IMPLEMENTATION_CLASS
    ae.acse_timeout = timeout
    association = TunedAssociation(ae, mode, connection, open_body)
    users: list[ServiceUser] = [association.requestor, association.acceptor]
    ours, theirs = users if association.is_requestor else reversed(users)
    ours.ae_title = title
    ours.maximum_length = MAX_PDU
    ours.implementation_version_name = IMPLEMENTATION_VERSION
    # pynetdicom needs addresses, but only for events that we do not bind.
    ours.address_info = theirs.address_info = AddressInformation("127.0.0.1", 0)
    return association
