"""Storage Commitment Push Model (PS3.4 annex J)."""

import logging
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from pydicom import Dataset
from pynetdicom.dimse_primitives import N_EVENT_REPORT
from pynetdicom.sop_class import StorageCommitmentPushModelInstance

from medcodec.errors import MedcodecError

from ..archive.archive import Archive
from ..archive.errors import RefusedError
from ..archive.matching import exact_query
from ..syntaxes import EXPLICIT, IMPLICIT
from . import status
from .associations import Dialler
from .contexts import COMMITMENT
from .link import Link, Message, decoded, encoded
from .settings import Peer

MAX_PENDING = 64
GRACE_SECONDS = 0.5  # a requester that is still there after this is taken to be waiting for the report
RETRY_SECONDS = (0, 1, 5, 30, 120, 600)
_REQUEST = 1  # the only Action Type ID

log = logging.getLogger(__name__)


@dataclass
class Transaction:
    """Verified on a thread of its own, so that the requester can go on or leave meanwhile."""

    uid: str
    requester: str
    references: list[tuple[str, str]]  # SOP class and instance
    began: float = field(default_factory=time.monotonic)
    report: Dataset | None = None
    delivered: bool = False
    left: threading.Event = field(default_factory=threading.Event)  # its association will do no more

    @property
    def due(self) -> bool:
        return self.report is not None and time.monotonic() > self.began + GRACE_SECONDS


class Commitments:
    def __init__(self, archive: Archive, peers: Mapping[str, Peer], dialler: Dialler) -> None:
        self._archive, self._peers, self._dialler = archive, peers, dialler
        self._threads: set[threading.Thread] = set()
        self._closing = threading.Event()

    def begin(self, link: Link, request: Message) -> Transaction | None:
        action = request.primitive
        if action.RequestedSOPInstanceUID != StorageCommitmentPushModelInstance:
            link.respond(request, status.NO_SUCH_INSTANCE)
        elif action.ActionTypeID != _REQUEST:
            link.respond(request, status.NO_SUCH_ACTION)
        elif len(self._threads) >= MAX_PENDING:
            link.respond(request, status.RESOURCE_LIMITATION, "too many commitments are under way")
        elif not (transaction := _read(request, link.title)):
            link.respond(
                request, status.INVALID_ARGUMENT, "needs a Transaction UID and a Referenced SOP Sequence"
            )
        else:
            link.respond(request, status.SUCCESS, ActionTypeID=_REQUEST)
            thread = threading.Thread(target=self._run, args=[transaction], daemon=True)
            self._threads.add(thread)
            thread.start()
            return transaction
        return None

    def close(self, timeout: float) -> None:
        """Give reports that are under way a last chance."""
        self._closing.set()
        deadline = time.monotonic() + timeout
        for thread in list(self._threads):
            thread.join(max(0, deadline - time.monotonic()))

    def _run(self, transaction: Transaction) -> None:
        try:
            transaction.report = self._verify(transaction)
            transaction.left.wait()
            if not transaction.delivered:
                self._call_back(transaction)
        finally:
            self._threads.discard(threading.current_thread())

    def _verify(self, transaction: Transaction) -> Dataset:
        report = Dataset()
        report.TransactionUID = transaction.uid
        report.RetrieveAETitle = self._dialler.title
        kept: list[Dataset] = []
        failed: list[Dataset] = []
        for sop_class, uid in transaction.references:
            item = Dataset()
            item.ReferencedSOPClassUID, item.ReferencedSOPInstanceUID = sop_class, uid
            if reason := self._failure(sop_class, uid):
                item.FailureReason = reason
            (failed if reason else kept).append(item)
        if kept:
            report.ReferencedSOPSequence = kept
        if failed:
            report.FailedSOPSequence = failed
        log.info("commitment %s: %d committed, %d not", transaction.uid, len(kept), len(failed))
        return report

    def _failure(self, sop_class: str, uid: str) -> int | None:
        try:
            held = self._archive.index.instances(exact_query({"SOPInstanceUID": uid}))
            if not (instances := [instance for instance in held if instance.sop_class == sop_class]):
                return status.CLASS_INSTANCE_CONFLICT if held else status.NO_SUCH_INSTANCE
            for instance in instances:
                self._archive.verify(instance)
        except (MedcodecError, OSError):
            return status.PROCESSING_FAILURE
        return None

    def _call_back(self, transaction: Transaction) -> None:
        if not (peer := self._peers.get(transaction.requester)):
            log.error("cannot report commitment %s: %s is not a peer", transaction.uid, transaction.requester)
            return
        for pause in RETRY_SECONDS:
            last = self._closing.wait(pause)
            try:
                proposal = (COMMITMENT, [EXPLICIT, IMPLICIT])
                with self._dialler.call(peer, [proposal], as_provider=True) as link:
                    deliver(link, transaction)
                return
            except ConnectionError as error:
                log.error("cannot report commitment %s: %s", transaction.uid, error)
            if last:
                return


def deliver(link: Link, transaction: Transaction) -> None:
    assert transaction.report
    contexts = [each for each in link.contexts.values() if each.abstract_syntax == COMMITMENT]
    if not contexts:
        raise ConnectionError(f"{link.title} does not take commitment reports")
    event = N_EVENT_REPORT()
    event.AffectedSOPClassUID = COMMITMENT
    event.AffectedSOPInstanceUID = StorageCommitmentPushModelInstance
    event.EventTypeID = 2 if "FailedSOPSequence" in transaction.report else 1
    event.EventInformation = encoded(transaction.report, contexts[0])
    transaction.delivered = link.request(event, contexts[0]).Status == status.SUCCESS
    if not transaction.delivered:
        log.warning("%s refused the report of commitment %s", link.title, transaction.uid)


def _read(request: Message, requester: str) -> Transaction | None:
    try:
        asked = decoded(request.primitive.ActionInformation, request.context)
        items = asked.ReferencedSOPSequence
        references = [(str(item.ReferencedSOPClassUID), str(item.ReferencedSOPInstanceUID)) for item in items]
        return (
            Transaction(str(asked.TransactionUID), requester, references)
            if items and asked.TransactionUID
            else None
        )
    except (RefusedError, AttributeError, TypeError):
        return None
