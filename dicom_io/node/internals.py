"""pynetdicom's association, fitted for an archive. Every use of its private names is here.

It keeps pynetdicom's PDUs, state machine, negotiation and messages. What changes is how bytes reach
them: large reads, threads that wait instead of polling each millisecond, data sets that stream to and
from files, and a bound on everything a peer can make us hold.
"""

import logging
import queue
import socket
import threading
from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import Any

from pydicom import Dataset
from pynetdicom import AE, _config
from pynetdicom.association import Association
from pynetdicom.dimse import DIMSEServiceProvider
from pynetdicom.dimse_messages import C_FIND_RQ, C_GET_RQ, C_MOVE_RQ, C_STORE_RQ
from pynetdicom.dimse_primitives import C_STORE
from pynetdicom.pdu_primitives import P_DATA
from pynetdicom.transport import T_CONNECT, AssociationSocket

from .wire import Wire

MAX_PDU = 1 << 20
_LARGEST_PDU = 8 << 20  # some senders pay no heed to the size we ask for
_LARGEST_MESSAGE = 16 << 20  # any but a C-STORE's data set; a commitment of 100,000 instances fits
_MAX_QUEUED = 8
_TICK = 0.1

# Given the calling title, the command and the transfer syntax: where a C-STORE's data set is to go.
BodyOpener = Callable[[str, Dataset, str], BytesIO]

log = logging.getLogger(__name__)


def attach_file(request: C_STORE, path: Path, start: int) -> None:
    """Have a request send a file's bytes from `start` on, untouched."""
    request._dataset_path = (path, start)


class TunedAssociation(Association):
    """Runs over a connected socket. Its owner reads `dimse.msg_queue`, where (None, None) marks the end."""

    def __init__(self, ae: AE, mode: str, connection: socket.socket, open_body: BodyOpener | None) -> None:
        _config.LOG_HANDLER_LEVEL = "none"  # those handlers describe every PDU, listened to or not
        super().__init__(ae, mode)
        self.dimse = _Dimse(self, open_body)
        self.wire = Wire(connection)
        self.set_socket(_Socket(self, self.wire))
        self.dul.to_provider_queue = self._outgoing = _Queue(self.wire.wake)
        self.dul.to_user_queue = _Queue(self._note_end)
        self.dul._run_loop_delay = 0
        self.dul.daemon = True
        self.dul.send_pdu = self._send_pdu  # type: ignore[method-assign]
        self.dul.run = self._run_provider  # type: ignore[method-assign]
        self.ended = threading.Event()

    def start_provider(self) -> None:
        self.dul.start()
        self._started_dul = True
        self._dul_ready.wait()

    def stop_provider(self) -> None:
        """Send what is still queued, if the peer will take it soon, and close the connection."""
        self.ended.wait(10 * _TICK)
        self.dul.kill_dul()
        self.wire.cut()
        self.dul.join()
        self.wire.close()

    def flush(self) -> None:
        """Wait until all has been sent. Only then does the provider read, and see a C-CANCEL."""
        self._outgoing.wait_until_below(1, self.ended)

    def _send_pdu(self, primitive: Any) -> None:
        if isinstance(primitive, P_DATA):
            self._outgoing.wait_until_below(_MAX_QUEUED, self.ended)
        self._outgoing.put(primitive)

    def _note_end(self) -> None:
        if self.dul.state_machine.current_state not in ("Sta2", "Sta5"):  # past negotiation
            self.dimse.msg_queue.put((None, None))

    def _run_provider(self) -> None:
        try:
            self.dul.run_reactor()
        except OSError:
            pass  # the peer has gone, or has stopped reading
        except Exception as error:  # its state machine raises on much that a peer can send
            log.warning("dropped a connection that broke the protocol (%s)", type(error).__name__)
        finally:
            self.wire.cut()
            self.ended.set()
            self.dul.to_user_queue.put(None)  # type: ignore[arg-type]
            self.dimse.msg_queue.put((None, None))

    def _serve_request(self, msg: Any, context_id: int) -> None:
        self.dimse.msg_queue.put((context_id, msg))


class _Queue(queue.Queue[Any]):
    """Tells of each item put in, and makes a writer of data wait for a slow reader."""

    def __init__(self, notify: Callable[[], None]) -> None:
        super().__init__()
        self._notify = notify

    def put(self, item: Any, block: bool = True, timeout: float | None = None) -> None:
        super().put(item)
        self._notify()

    def wait_until_below(self, count: int, ended: threading.Event) -> None:
        with self.not_full:
            while len(self.queue) >= count:
                if ended.is_set():
                    raise ConnectionError("the connection was closed")
                self.not_full.wait(_TICK)


class _Socket(AssociationSocket):
    def __init__(self, association: Association, wire: Wire) -> None:
        super().__init__(association, client_socket=wire.connection)
        if association.is_requestor:
            self.event_queue.get()  # "a peer has connected to us"
        self._wire = wire

    @property
    def _is_connected(self) -> bool:
        """pynetdicom would take a peer that rejects us and hangs up at once for one it never reached."""
        return True

    @_is_connected.setter
    def _is_connected(self, value: bool) -> None:
        pass

    def connect(self, primitive: T_CONNECT) -> None:
        primitive.result = "Evt2"  # "connected"
        self.provider_queue.put(primitive)

    @property
    def ready(self) -> bool:
        return self.socket is not None and self.event_queue.empty() and self._wire.wait(_TICK)

    def recv(self, nr_bytes: int) -> bytearray:
        if nr_bytes > _LARGEST_PDU:
            raise OSError(f"a PDU of {nr_bytes} bytes")
        return self._wire.read(nr_bytes)

    def send(self, bytestream: bytes) -> None:
        self._wire.write(bytestream)

    def _shutdown_socket(self) -> None:
        self._wire.cut()


class _Dimse(DIMSEServiceProvider):
    def __init__(self, association: TunedAssociation, open_body: BodyOpener | None) -> None:
        super().__init__(association)
        self._open_body = open_body
        self._held = 0

    @property
    def maximum_pdu_size(self) -> int:
        return min(super().maximum_pdu_size or MAX_PDU, MAX_PDU) & ~1

    def receive_primitive(self, primitive: P_DATA) -> None:
        # One fragment at a time, since a PDU may hold both a command and the start of its data set.
        for context_id, fragment in primitive.presentation_data_value_list:
            if self.message is None:
                self._held = 0
            if fragment[0] & 1 or not (self._open_body and isinstance(self.message, C_STORE_RQ)):
                self._held += len(fragment)
            if self._held > _LARGEST_MESSAGE or self.msg_queue.qsize() > _MAX_QUEUED:
                raise OverflowError
            single = P_DATA()
            single.presentation_data_value_list.append((context_id, fragment))
            super().receive_primitive(single)
            if fragment[0] & 3 == 3:  # the command is complete
                if isinstance(self.message, C_STORE_RQ) and self._open_body:
                    syntax = self.assoc._accepted_cx[context_id].transfer_syntax[0]
                    title = self.assoc.requestor.ae_title
                    self.message.data_set = self._open_body(title, self.message.command_set, syntax)
                elif isinstance(self.message, C_FIND_RQ | C_GET_RQ | C_MOVE_RQ):
                    self.cancel_req.clear()  # one that came late must not stop this request
