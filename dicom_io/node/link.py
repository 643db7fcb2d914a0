"""An established association, as the services use it: messages in, messages out."""

import queue
import time
from collections import deque
from dataclasses import dataclass
from io import BytesIO
from typing import Any

from pydicom import Dataset
from pynetdicom import dsutils
from pynetdicom.pdu_primitives import P_DATA
from pynetdicom.presentation import PresentationContext

from ..archive.errors import RefusedError
from ..part10.elements import Element, Encoding, encode, text_element
from .internals import TunedAssociation


class AssociationEndedError(ConnectionError):
    """The peer released or aborted the association, or went away."""

    def __init__(self) -> None:
        super().__init__("the peer ended the association")


@dataclass(frozen=True)
class Message:
    primitive: Any  # one of pynetdicom.dimse_primitives
    context: PresentationContext


class Link:
    """Used by one thread. Whatever ends the association, its methods raise ConnectionError."""

    def __init__(self, association: TunedAssociation, title: str, idle_seconds: float) -> None:
        self.title = title  # the peer's
        self.contexts = {context.context_id: context for context in association.accepted_contexts}
        self._association = association
        self._idle_seconds = idle_seconds
        self._deferred: deque[Message] = deque()
        self._last_id = 0
        self._busy_until = time.monotonic()
        self._open = True

    def receive(self, patience: float | None = None) -> Message | None:
        """The peer's next request; None if there is none within `patience` seconds."""
        return self._deferred.popleft() if self._deferred else self._next(patience)

    def send(self, primitive: Any, context: PresentationContext) -> None:
        if not self._open or self._association.ended.is_set():
            raise AssociationEndedError
        assert context.context_id
        self._association.dimse.send_msg(primitive, context.context_id)
        self._association.flush()
        self.keep_alive()

    def keep_alive(self) -> None:
        """Start the idle time afresh."""
        self._busy_until = time.monotonic()

    def respond(self, request: Message, status: int, comment: str = "", **fields: object) -> None:
        asked = request.primitive
        response = type(asked)()
        response.MessageIDBeingRespondedTo = asked.MessageID
        response.Status = status
        for name in ("SOPClassUID", "SOPInstanceUID"):
            if uid := getattr(asked, f"Affected{name}", None) or getattr(asked, f"Requested{name}", None):
                setattr(response, f"Affected{name}", uid)
        if comment:  # an LO in the default repertoire
            response.ErrorComment = "".join(c if " " <= c <= "~" and c != "\\" else "?" for c in comment[:64])
        for name, value in fields.items():
            setattr(response, name, value)
        self.send(response, request.context)

    def acknowledge(self, request: Message) -> None:
        """`respond` with Success to a C-STORE (PS3.7 table 9.3-2), without the cost of a Dataset."""
        asked = request.primitive
        numbers = {0x0100: 0x8001, 0x0120: asked.MessageID, 0x0800: 0x0101, 0x0900: 0}
        fields = [
            text_element(0x0002, b"UI", asked.AffectedSOPClassUID),
            *(Element(tag, b"US", value.to_bytes(2, "little")) for tag, value in numbers.items()),
            text_element(0x1000, b"UI", asked.AffectedSOPInstanceUID),
        ]
        body = encode(fields, Encoding.IMPLICIT)
        command = encode([Element(0, b"UL", len(body).to_bytes(4, "little"))], Encoding.IMPLICIT) + body
        if not self._open or len(command) + 6 > self._association.dimse.maximum_pdu_size:
            self.respond(request, 0)
            return
        whole = P_DATA()
        whole.presentation_data_value_list.append((request.context.context_id or 0, b"\3" + command))
        self._association.dul.send_pdu(whole)
        self.keep_alive()

    def request(self, primitive: Any, context: PresentationContext) -> Any:
        """Send a request and return its response."""
        self._last_id = primitive.MessageID = self._last_id % 0xFFFF + 1
        self.send(primitive, context)
        while (message := self._next(None)) and message.primitive.MessageIDBeingRespondedTo is None:
            if len(self._deferred) > 1:
                raise ConnectionError("the peer sends requests without waiting for answers")
            self._deferred.append(message)
        response = message.primitive if message else None
        if type(response) is not type(primitive) or not getattr(response, "is_valid_response", False):
            self._open = False
            raise ConnectionError("the peer's answer does not fit the request")
        return response

    def cancelled(self, request: Message) -> bool:
        return request.primitive.MessageID in self._association.dimse.cancel_req

    def close(self, *, release: bool = False) -> None:
        """Grant the peer's release or, if asked, seek one; otherwise abort."""
        association = self._association
        if not association.ended.is_set():
            if association.acse.is_release_requested():
                association.acse.send_release(is_response=True)
            elif release and self._open:
                association.acse.send_release(is_response=False)
                association.ended.wait(self._idle_seconds)
            else:
                association.acse.send_abort(0)
        self._open = False
        association.stop_provider()

    def _next(self, patience: float | None) -> Message | None:
        association = self._association
        while self._open:
            try:
                context_id, primitive = association.dimse.msg_queue.get(timeout=patience or 1)
            except queue.Empty:
                quiet = time.monotonic() - max(self._busy_until, association.wire.last_active)
                if quiet > self._idle_seconds:
                    self._open = False
                    raise ConnectionError(f"nothing was heard for {self._idle_seconds:g} s") from None
                if patience:
                    return None
                continue
            if context_id not in self.contexts or primitive is None:
                self._open = False
            elif hasattr(primitive, "MessageID"):  # not a C-CANCEL of something long finished
                return Message(primitive, self.contexts[context_id])
        raise AssociationEndedError


def encoded(dataset: Dataset, context: PresentationContext) -> BytesIO:
    syntax = context.transfer_syntax[0]
    data = dsutils.encode(dataset, syntax.is_implicit_VR, syntax.is_little_endian)
    if data is None:
        raise RefusedError("the answer cannot be encoded")
    return BytesIO(data)


def decoded(data: BytesIO | None, context: PresentationContext) -> Dataset:
    syntax = context.transfer_syntax[0]
    try:
        dataset = dsutils.decode(data or BytesIO(), syntax.is_implicit_VR, syntax.is_little_endian)
        dataset.decode()
    except Exception as error:  # pydicom raises many kinds, and their text may hold a name
        raise RefusedError("the request's data set cannot be read") from error
    return dataset
