"""C-MOVE and C-GET (PS3.4 C.4.2 and C.4.3), with the counts of their C-STORE sub-operations."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path

from dicom_io.archive.archive import Archive
from dicom_io.archive.attributes import PERSON_KEYS, UNIQUE_KEYS
from dicom_io.archive.audit import Caller
from dicom_io.archive.errors import RefusedError, TooLargeError, UnavailableError
from dicom_io.archive.matching import Query, exact_query
from dicom_io.archive.model import Instance, Level
from dicom_io.archive.monitoring import count_failure
from dicom_io.archive.read_ahead import read_ahead
from dicom_io.net import status
from dicom_io.net.acse import Requestor
from dicom_io.net.address import Peer
from dicom_io.net.association import Association
from dicom_io.net.dimse import C_MOVE, Message
from dicom_io.node.scp.contexts import STUDY_ROOT
from dicom_io.node.scp.identifiers import Identifier, read_identifier, write_values
from dicom_io.node.scu.storescu import Originator, contexts_for, plan, send_file
from dicom_io.node.transfer_syntax import from_archive
from medcodec.errors import MedcodecError

MAX_COUNT = 0xFFFF  # the counts are 16-bit
_MAX_ABORTS = 3  # in a row, after which a move's remaining instances fail


log = logging.getLogger(__name__)


class RequesterGoneError(Exception):
    """The requester's association ended. A ConnectionError would be taken for the destination's."""


@dataclass
class Suboperations:
    association: Association
    request: Message
    remaining: int
    completed: int = 0
    warned: int = 0
    failed: list[str] = field(default_factory=list)

    def count(self, instance: Instance, result: int) -> None:
        self.remaining -= 1
        if result == status.SUCCESS:
            self.completed += 1
        elif status.is_warning(result):
            self.warned += 1
        else:
            self.failed.append(instance.uid)

    def respond(self, code: int, comment: str = "") -> None:
        counts = {"Completed": self.completed, "Warning": self.warned, "Failed": len(self.failed)}
        if code in (status.PENDING, status.CANCELLED):
            counts["Remaining"] = self.remaining
        fields = {f"NumberOf{name}Suboperations": count for name, count in counts.items()}
        data = None
        if self.failed and code != status.PENDING:  # PS3.4 C.4.2.1.4.2
            failed = {"FailedSOPInstanceUIDList": "\\".join(self.failed)}
            data = write_values(failed, self.request.context.encoding)
        try:
            self.association.respond(self.request, code, comment, data, **fields)
        except ConnectionError as error:
            raise RequesterGoneError from error

    def final_status(self) -> int:
        if self.remaining:
            return status.CANCELLED
        if self.failed and not (self.completed or self.warned):
            return status.ALL_FAILED
        return status.SOME_FAILED if self.failed or self.warned else status.SUCCESS


def retrieve(
    association: Association,
    request: Message,
    archive: Archive,
    peers: Mapping[str, Peer],
    requestor: Requestor,
    caller: Caller,
) -> None:
    destination = None
    if request.operation == C_MOVE:
        title = request.command.get("MoveDestination", "")
        if not (destination := peers.get(title)):
            count_failure(
                "retrieve",
                "%s asked for a move to %s, which is not among the peers",
                association.title,
                title,
            )
            archive.audit.refuse(caller, "retrieve", f"C-MOVE to {title}, which is not a peer")
            association.respond(
                request, status.UNKNOWN_DESTINATION, f"{title} is not among this node's peers"
            )
            return
    try:
        query = _wanted(read_identifier(association, request), request.context.sop_class in STUDY_ROOT)
        if len(instances := archive.index.instances(query)) > MAX_COUNT:
            raise TooLargeError(f"over {MAX_COUNT} instances match; retrieve them in parts")
        studies, how = archive.index.studies(query), f"C-MOVE to {destination}" if destination else "C-GET"
        archive.audit.record(caller, "retrieve", studies, how, merge=query.level > Level.STUDY)
    except (RefusedError, UnavailableError) as error:
        count_failure("retrieve", "refused a retrieval from %s: %s", association.title, error)
        short = isinstance(error, UnavailableError | TooLargeError)
        code = status.CANNOT_COUNT_MATCHES if short else status.DOES_NOT_MATCH_CLASS
        association.respond(request, code, str(error))
        return
    progress = Suboperations(association, request, len(instances))
    try:
        comment = ""
        if destination:
            comment = _move(progress, instances, archive, destination, requestor)
        else:
            _send_all(progress, instances, archive, association, None)
        progress.respond(progress.final_status(), comment)
    except RequesterGoneError:
        raise ConnectionError("it left during a retrieval") from None
    sent = progress.completed + progress.warned
    log.info(
        "sent %d of %d to %s for %s",
        sent,
        len(instances),
        destination or association.title,
        association.title,
    )


def _wanted(asked: Identifier, study_root: bool) -> Query:
    level, keys = asked.level, asked.keys
    # Only unique keys select (PS3.4 C.4.2.2.1): viewers send back whole answers, stale values and all.
    selecting = [
        UNIQUE_KEYS[each] for each in Level if (Level.STUDY if study_root else Level.PATIENT) <= each <= level
    ]
    selecting += ["IssuerOfPatientID"] * (level is Level.PATIENT)
    given = {keyword: keys[keyword] for keyword in selecting if keys.get(keyword, "").strip("* ")}
    if UNIQUE_KEYS[level] not in given:
        raise RefusedError(f"a retrieval at {level.name} level needs a {UNIQUE_KEYS[level]}")
    # The patient's other keys only choose among patients who share the unique ones.
    patient = {keyword: keys[keyword].replace("\0", "") for keyword in PERSON_KEYS if keys.get(keyword)}
    return replace(exact_query(given, limit=MAX_COUNT + 1), level=level, preferred=patient)


def _move(
    progress: Suboperations, instances: list[Instance], archive: Archive, peer: Peer, requestor: Requestor
) -> str:
    """Returns a comment for the final response."""
    comment = ""
    originator = Originator(progress.association.title, progress.request.command["MessageID"])
    for proposals, batch in plan(instances, lambda instance: (instance.sop_class, instance.syntax)):
        aborts = 0
        while batch and not progress.association.cancelled(progress.request):
            before, reached = progress.remaining, False
            try:
                with requestor.associate(peer, proposals) as association:
                    reached = True
                    _send_all(progress, batch, archive, association, originator)
                break
            except ConnectionError as error:
                count_failure("retrieve", "the move to %s broke off: %s", peer, comment := str(error))
            # A peer that aborts over one instance is called again for the rest.
            done = before - progress.remaining
            aborts = 1 if done else aborts + 1
            end = done + 1 if reached and aborts < _MAX_ABORTS else len(batch)
            for instance in batch[done:end]:
                progress.count(instance, status.PROCESSING_FAILURE)
            batch = batch[end:]
    return comment


def _send_all(
    progress: Suboperations,
    instances: Sequence[Instance],
    archive: Archive,
    association: Association,
    originator: Originator | None,
) -> None:
    def restore(instance: Instance, threads: int) -> AbstractContextManager[tuple[Path, str]]:
        return from_archive(archive, instance, contexts_for(association, instance.sop_class), threads)

    with read_ahead(restore, archive.jobs_for(instances)) as ahead:
        for instance, restored in ahead:
            if progress.association.cancelled(progress.request):
                return
            title, uid = association.title, instance.uid
            try:
                result, _ = send_file(
                    association, *restored(), instance.sop_class, uid, archive.scratch, originator
                )
                if result != status.SUCCESS:
                    count_failure(
                        "retrieve", "%s answered %04X for %s", title, result, uid, level=logging.WARNING
                    )
            except ConnectionError:
                raise
            except (MedcodecError, OSError) as error:
                count_failure("retrieve", "cannot send %s to %s: %s", uid, title, error)
                result = status.PROCESSING_FAILURE
            progress.count(instance, result)
            if progress.remaining:
                progress.respond(status.PENDING)
