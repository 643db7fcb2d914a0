"""Association negotiation (PS3.8 7.1 and 9.3.2 to 9.3.4), as acceptor and as requestor.

pynetdicom encodes and decodes the A-ASSOCIATE PDUs.
"""

import math
import re
import socket
import ssl
import struct
import time
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from enum import Enum

from pydicom.uid import UID
from pynetdicom import build_context, build_role
from pynetdicom.pdu import A_ASSOCIATE_AC, A_ASSOCIATE_RJ, A_ASSOCIATE_RQ
from pynetdicom.pdu_primitives import (
    A_ASSOCIATE,
    ImplementationVersionNameNotification,
    SCP_SCU_RoleSelectionNegotiation,
)
from pynetdicom.presentation import PresentationContext, negotiate_as_requestor

from dicom_io.errors import cause_of
from dicom_io.net.address import Peer
from dicom_io.net.association import MAX_PDU, MIN_PDU, Association
from dicom_io.net.dimse import Context
from dicom_io.net.transport import (
    ABORT,
    ASSOCIATE_AC,
    ASSOCIATE_RJ,
    ASSOCIATE_RQ,
    PDU_HEADER,
    AbortReason,
    AssociationEndedError,
    ProtocolError,
    TooSlowError,
    Transport,
)
from dicom_io.syntaxes import IMPLEMENTATION_CLASS, IMPLEMENTATION_VERSION

REQUEST_SECONDS = 10  # how long a connection may take to ask for an association

Proposal = tuple[str, Sequence[str]]  # a SOP class and its transfer syntaxes

APPLICATION_CONTEXT = UID("1.2.840.10008.3.1.1.1")
MAX_CONTEXTS = 128  # PS3.8 9.3.2.2
MAX_ASSOCIATE_BYTES = 256 << 10  # that many contexts fit, each with every standard transfer syntax
MAX_SYNTAXES = 256  # in one context

Role = SCP_SCU_RoleSelectionNegotiation
Roles = dict[UID, tuple[bool | None, bool | None]]  # whether SCU, and whether SCP, by SOP class
AssociatePdu = A_ASSOCIATE_RQ | A_ASSOCIATE_AC | A_ASSOCIATE_RJ

_PDUS: dict[int, type[AssociatePdu]] = {
    ASSOCIATE_RQ: A_ASSOCIATE_RQ,
    ASSOCIATE_AC: A_ASSOCIATE_AC,
    ASSOCIATE_RJ: A_ASSOCIATE_RJ,
}
# Offsets in the body of an A-ASSOCIATE-RQ or -AC.
_CALLED, _CALLING, _ITEMS = slice(4, 20), slice(20, 36), 68
_TITLE = re.compile(rb"[ -\[\]-~]+")  # PS3.5 table 6.2-1
# The items that we act on: application context, presentation contexts, and user information.
# For each, where its sub-items start, and those that we act on: syntaxes, maximum length and roles.
_WANTED: dict[int, tuple[int, Container[int]] | None] = {
    0x10: None,
    0x20: (4, (0x30, 0x40)),
    0x21: (4, (0x40,)),
    0x50: (0, (0x51, 0x54)),
}


class Rejection(Enum):
    """Result, source and reason, from PS3.8 table 9-21."""

    UNKNOWN_APPLICATION_CONTEXT = (1, 1, 2)
    UNKNOWN_CALLER = (1, 1, 3)
    WRONG_CALLED_TITLE = (1, 1, 7)
    UNKNOWN_PROTOCOL_VERSION = (1, 2, 2)
    TOO_MANY_ASSOCIATIONS = (2, 3, 2)


Admit = Callable[[str, str], Rejection | None]  # given the calling and the called AE title
Choose = Callable[[list[PresentationContext], Roles], tuple[list[PresentationContext], list[Role]]]


class RejectedError(Exception):
    def __init__(self, calling: str, rejection: Rejection) -> None:
        super().__init__(f"rejected {calling}: {rejection.name.lower().replace('_', ' ')}")
        self.rejection = rejection


def accept(transport: Transport, admit: Admit, choose: Choose) -> Association:
    """Answer a caller's A-ASSOCIATE-RQ. If no association results, close the connection and raise."""
    try:
        return _accept(transport, admit, choose)
    except RejectedError as error:
        transport.close(ASSOCIATE_RJ, *error.rejection.value)
        raise
    except BaseException as error:
        # Before there is an association, even a bad PDU gets the service user's abort (PS3.8 AA-1).
        transport.close(None if isinstance(error, TooSlowError | AssociationEndedError) else ABORT)
        raise


def _accept(transport: Transport, admit: Admit, choose: Choose) -> Association:
    transport.deadline = time.monotonic() + REQUEST_SECONDS
    try:
        pdu, theirs = _read_associate(transport)
    except BadTitleError as error:
        rejection = Rejection.UNKNOWN_CALLER if error.is_calling else Rejection.WRONG_CALLED_TITLE
        raise RejectedError(f"a caller, as {error}", rejection) from None
    transport.deadline = math.inf
    if not isinstance(pdu, A_ASSOCIATE_RQ):
        raise ConnectionError("the peer did not ask for an association")
    calling, called = pdu.calling_ae_title, pdu.called_ae_title
    if not pdu.protocol_version & 1:  # the other bits are not to be tested (PS3.8 table 9-11)
        raise RejectedError(calling, Rejection.UNKNOWN_PROTOCOL_VERSION)
    if pdu.application_context_name != APPLICATION_CONTEXT:
        raise RejectedError(calling, Rejection.UNKNOWN_APPLICATION_CONTEXT)
    if len({context.context_id for context in pdu.presentation_context}) < len(pdu.presentation_context):
        raise ConnectionError(
            "the peer gave two contexts one number, so a data set's syntax would be in doubt"
        )
    if refusal := admit(calling, called):
        raise RejectedError(calling, refusal)
    with _malformed_on_error():
        results, roles = choose(theirs.presentation_context_definition_list, _roles_in(theirs))
        ours = _our_parameters(calling, called, roles)
        ours.presentation_context_definition_results_list = results
        acceptance = A_ASSOCIATE_AC(ours).encode()
    association = _established(transport, calling, results, theirs)
    transport.write(acceptance)
    return association


@dataclass(frozen=True)
class Requestor:
    """Requests associations with peers, under our AE title."""

    title: str
    timeout: float
    tls: ssl.SSLContext | None = None

    @contextmanager
    def associate(
        self, peer: Peer, proposals: Sequence[Proposal], *, as_provider: Container[str] = ()
    ) -> Iterator[Association]:
        """Raises ConnectionError if the peer is unreachable or rejects us. It may accept no context.

        `as_provider` has the SOP classes for which we ask to be the SCP.
        """
        transport = Transport(self._connect(peer), self.timeout)
        try:
            association = self._negotiate(transport, peer, proposals, as_provider)
        except BaseException as error:
            fault = error.__cause__ or error
            transport.close(ABORT, *(fault.abort_fields if isinstance(fault, ProtocolError) else ()))
            raise
        with closing(association):
            yield association
            association.release()

    def _connect(self, peer: Peer) -> socket.socket:
        try:
            connection = socket.create_connection((peer.host, peer.port), self.timeout)
            if peer.tls:
                context = self.tls or ssl.create_default_context()
                return context.wrap_socket(connection, server_hostname=peer.host)
        except (OSError, UnicodeError) as error:
            raise ConnectionError(f"cannot reach {peer}: {cause_of(error)}") from None
        return connection

    def _negotiate(
        self, transport: Transport, peer: Peer, proposals: Sequence[Proposal], as_provider: Container[str]
    ) -> Association:
        proposed = [build_context(sop_class, list(syntaxes)) for sop_class, syntaxes in proposals]
        for number, context in enumerate(proposed):
            context.context_id = 2 * number + 1
            provided = str(context.abstract_syntax) in as_provider
            context.scu_role, context.scp_role = (False, True) if provided else (None, None)
        roles = [
            build_role(sop_class, scp_role=True) for sop_class in dict(proposals) if sop_class in as_provider
        ]
        ours = _our_parameters(self.title, peer.title, roles)
        ours.presentation_context_definition_list = proposed
        transport.deadline = time.monotonic() + self.timeout
        try:
            transport.write(A_ASSOCIATE_RQ(ours).encode())
            pdu, theirs = _read_associate(transport)
        except ConnectionError as error:
            raise ConnectionError(
                f"{peer} did not answer as a DICOM node ({error}); check its port, and TLS"
            ) from error
        transport.deadline = math.inf
        if isinstance(pdu, A_ASSOCIATE_RJ):
            raise ConnectionError(f"{peer} rejected the association: {theirs.reason_str.lower()}")
        if not isinstance(pdu, A_ASSOCIATE_AC):
            raise ProtocolError(f"{peer} answered with a request of its own", AbortReason.UNEXPECTED_PDU)
        with _malformed_on_error():
            answers = theirs.presentation_context_definition_results_list
            results = negotiate_as_requestor(proposed, answers, _roles_in(theirs))
        # A peer may only choose among the syntaxes proposed (PS3.8 7.1.1.14).
        pairs = zip(results, proposed, strict=True)
        sound = [got for got, asked in pairs if {*got.transfer_syntax} <= {*asked.transfer_syntax}]
        return _established(transport, peer.title, sound, theirs)


class BadTitleError(ProtocolError):
    """A request has an AE title that is blank, or has characters that none may have."""

    def __init__(self, is_calling: bool) -> None:
        super().__init__(f"the {'calling' if is_calling else 'called'} AE title is not valid")
        self.is_calling = is_calling


def _read_associate(transport: Transport) -> tuple[AssociatePdu, A_ASSOCIATE]:
    """A request, an acceptance or a rejection. Raises ConnectionError for anything else."""
    kind, length = transport.next_pdu()
    if kind == ABORT:
        raise AssociationEndedError
    if kind not in _PDUS:
        raise ProtocolError("what the peer sent is not DICOM", AbortReason.for_pdu(kind))
    if length > MAX_ASSOCIATE_BYTES:
        raise ProtocolError(f"the peer's A-ASSOCIATE is larger than {MAX_ASSOCIATE_BYTES:,} bytes")
    body, pdu = bytearray(transport.read(length)), _PDUS[kind]()
    if kind != ASSOCIATE_RJ:
        if length < _ITEMS:
            raise ProtocolError("the peer's A-ASSOCIATE is cut short")
        body[_ITEMS:] = _wanted_items(bytes(body[_ITEMS:]))
        for place in (_CALLING, _CALLED):
            # Some old devices pad with NULs. An acceptance's titles are not to be tested (PS3.8 table 9-17).
            title = body[place].replace(b"\0", b" ").strip() if kind == ASSOCIATE_RQ else b"ANY"
            if not _TITLE.fullmatch(title):
                raise BadTitleError(place == _CALLING)
            body[place] = title.ljust(16)
    with _malformed_on_error():
        pdu.decode(PDU_HEADER.pack(kind, len(body)) + body)
        return pdu, pdu.to_primitive()


@contextmanager
def _malformed_on_error() -> Iterator[None]:
    """pynetdicom raises many kinds of exception on a malformed PDU."""
    try:
        yield
    except (AssertionError, AttributeError, LookupError, TypeError, ValueError, struct.error):
        raise ProtocolError("the peer's A-ASSOCIATE is malformed") from None


def _our_parameters(calling: str, called: str, roles: Iterable[Role]) -> A_ASSOCIATE:
    """Our side of an A-ASSOCIATE, without the presentation contexts."""
    ours, version = A_ASSOCIATE(), ImplementationVersionNameNotification()
    ours.application_context_name = APPLICATION_CONTEXT
    ours.calling_ae_title, ours.called_ae_title = calling, called
    ours.maximum_length_received = MAX_PDU
    ours.implementation_class_uid = UID(IMPLEMENTATION_CLASS)
    version.implementation_version_name = IMPLEMENTATION_VERSION
    ours.user_information = [*ours.user_information, *roles, version]
    return ours


def _roles_in(theirs: A_ASSOCIATE) -> Roles:
    roles = (item for item in theirs.user_information if isinstance(item, Role))
    return {role.sop_class_uid: (role.scu_role, role.scp_role) for role in roles if role.sop_class_uid}


def _established(
    transport: Transport, title: str, results: Sequence[PresentationContext], theirs: A_ASSOCIATE
) -> Association:
    if 0 < (max_pdu := theirs.maximum_length_received or 0) < MIN_PDU:
        raise ProtocolError(f"the peer takes PDUs of {max_pdu} bytes, which can hold nothing")
    accepted = [
        Context(each.context_id, str(each.abstract_syntax), str(each.transfer_syntax[0]), bool(each.as_scu))
        for each in results
        if each.result == 0 and each.context_id and each.transfer_syntax
    ]
    return Association(transport, title, accepted, max_pdu)


def _wanted_items(data: bytes) -> bytes:
    """Items of unknown types are to be skipped (PS3.8 9.3.1), and pynetdicom would fail on them."""
    kept = []
    for kind, value in _items(data, _WANTED, MAX_CONTEXTS + 2):
        if inner := _WANTED[kind]:
            start, kinds = inner
            value = value[:start] + b"".join(
                _item(*each) for each in _items(value[start:], kinds, MAX_SYNTAXES + 1)
            )
        kept.append(_item(kind, value))
    return b"".join(kept)


def _items(data: bytes, kinds: Container[int], limit: int) -> Iterator[tuple[int, bytes]]:
    end = 0
    while (start := end + 4) <= len(data):
        end = start + int.from_bytes(data[start - 2 : start], "big")
        if data[start - 4] in kinds:
            if (limit := limit - 1) < 0:
                raise ProtocolError("the peer's A-ASSOCIATE has too many contexts or transfer syntaxes")
            yield data[start - 4], data[start:end]
    if end != len(data):
        raise ProtocolError("the peer's A-ASSOCIATE is malformed")


def _item(kind: int, value: bytes) -> bytes:
    return struct.pack(">BxH", kind, len(value)) + value
