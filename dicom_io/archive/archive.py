"""The archive as the services see it: durable ingest, verified reads, and recovery after a crash."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from dicom_io.archive.attributes import missing_uid
from dicom_io.archive.audit import AuditTrail, Caller
from dicom_io.archive.errors import (
    DamagedError,
    NotAuthorizedError,
    RefusedError,
    RemovedError,
    UnavailableError,
    UncertainError,
    unwritable,
)
from dicom_io.archive.index import Index
from dicom_io.archive.ingest import Limits, Upload, Validator, check_pixels, describe, describe_content
from dicom_io.archive.intent_log import IntentLog
from dicom_io.archive.keys import as_rejecting, following, is_rejecting
from dicom_io.archive.matching import exact_query
from dicom_io.archive.model import Entry, Instance, Report
from dicom_io.archive.objects import TARGETS, Objects
from dicom_io.archive.read_ahead import Job
from dicom_io.archive.rejection import rejected_by
from dicom_io.archive.scratch import Scratch, abandoned
from dicom_io.archive.stores import Store
from dicom_io.syntaxes import NATIVE, TRANSFER_SYNTAX
from medcodec.errors import MedcodecError

MAX_DELAY_SECONDS = 10  # that a full backlog holds back one answer: well inside a sender's timeout
_POLL_SECONDS = 0.2
_CATCH_UP_SECONDS = 2  # in each call of `recover`, which a serving node repeats

log = logging.getLogger(__name__)


class Archive:
    """Shared by threads. Other processes may have the same store and index open."""

    def __init__(
        self,
        store: Store,
        index: Index,
        scratch: Scratch,
        intents: IntentLog,
        audit: AuditTrail,
        limits: Limits,
    ) -> None:
        self.index, self.scratch, self.audit = index, scratch, audit
        self.objects = Objects(store, scratch)
        self.arrived = threading.Event()  # wakes the compressor
        self.on_commit: Callable[[float], None] = lambda seconds: None  # is given the duration of each
        self._intents, self._limits = intents, limits
        self._unthrottled_until = 0.0
        index.examine = self._examine

    def upload(self) -> Upload:
        """Somewhere to write a DICOM file, which then goes to `commit` or is discarded."""
        return Upload(self.scratch, self._limits)

    def commit(
        self, upload: Upload, validate: Validator | None = None, *, caller: Caller | None = None
    ) -> tuple[Instance, bool]:
        """Return, once it is on stable storage, the instance and whether it is new.

        `caller` is who sent it over the network, with their rights.
        """
        began = time.monotonic()
        try:
            upload.finish()
            entry = describe(upload.path, validate=validate)
            self._require_uids(entry)
            if entry.instance.syntax == TRANSFER_SYNTAX:
                check_pixels(upload.path, self._limits.instance)
            entry = self._with_rejections(entry, upload.path, caller)
            if caller:
                self.audit.record(caller, "store", [entry.attributes], merge=True)
            self._throttle()
            key = following(entry.instance.key, self.index.latest_key(entry.instance.key))
            with self._intent(key):
                self.objects.put(key, upload.path)
                result = self.register(replace(entry, instance=replace(entry.instance, key=key)))
        except OSError as error:
            raise unwritable(error) from error
        except MemoryError:
            raise UnavailableError("there is not enough memory to examine it") from None
        finally:
            upload.discard()
        self.on_commit(time.monotonic() - began)
        return result

    @contextmanager
    def original(self, instance: Instance, threads: int = 1) -> Iterator[Path]:
        """A scratch file that is, by its digest, the one that arrived. Raises DamagedError otherwise."""
        objects = replace(self.objects, threads=threads)
        with self._recording_damage(instance), objects.original(instance.key) as path:
            yield path

    @contextmanager
    def file_for(self, instance: Instance, accepted: Collection[str], threads: int = 1) -> Iterator[Path]:
        """A verified scratch file of the instance, in an accepted syntax or else the best to convert from."""
        key, target = instance.key, next((each for each in TARGETS if each in accepted), None)
        objects = replace(self.objects, threads=threads)
        if instance.syntax not in accepted and TRANSFER_SYNTAX in accepted:
            source = objects.verified(key)
        elif instance.syntax not in accepted and instance.syntax not in NATIVE and target:
            source = objects.original_or_converted(key, target)  # its codestreams would be thrown away
        else:
            source = objects.original(key)
        with self._recording_damage(instance), source as path:
            yield path

    def jobs_for(self, instances: Iterable[Instance]) -> Iterator[Job[Instance]]:
        """For `read_ahead`. Packed instances that share a block are a run."""
        packs = self.objects.packs
        return (
            Job(each, each.size, packs.block_of(each.key) if each.is_packed else None) for each in instances
        )

    def verify(self, instance: Instance) -> None:
        with self._recording_damage(instance), self.objects.verified(instance.key):
            pass

    def is_stable(self, key: str) -> bool:
        """Whether an object is in the store, and is not on its way in or out."""
        # In this order: an object is deleted before its intent is removed.
        return (
            not self._intents.anyone_has(key) and self.objects.holds(key) and not self.index.was_removed(key)
        )

    def study_lock(self, study: str) -> AbstractContextManager[object]:
        return self._intents.study_lock(study)

    def index_strays(self, study: str) -> bool:
        """Index a study's objects that have no row, and return whether there were any."""
        known = {each.key for each in self.index.versions_in(study)}
        strays = [key for key, _ in self.objects.listing(study) if key not in known and self.is_stable(key)]
        for key in strays:
            with suppress(DamagedError, RefusedError, RemovedError):
                self.index.add(self.objects.entry(key), allow_duplicate=True)
        return bool(strays)

    def require_index(self, name: object) -> None:
        """Refuse an empty index beside stored objects: the node would serve as if they did not exist."""
        if not self.index.is_empty():
            return
        # Ask the index again afterwards: another node may have just stored the first instance.
        if any(self.is_stable(key) for key, _ in self.objects.listing()) and self.index.is_empty():
            raise UnavailableError(f"{name} holds objects but no index; run `medcodec archive reindex`")

    def recover(self) -> None:
        """Take over from processes that died: index what they had stored, and free their jobs."""
        for scratch in abandoned(self.scratch.folder.parent):
            self._replay(self._intents.left_by(scratch))
            self.index.renew(scratch.owner, 0)
        self._replay(self._intents.overdue())
        with suppress(UnavailableError):  # the next call takes it up again
            self.objects.packs.forget_removed()
            self.index.catch_up(_CATCH_UP_SECONDS)

    def _with_rejections(self, entry: Entry, path: Path, caller: Caller | None) -> Entry:
        """A rejection note takes effect only from a caller with the right, and is refused from any other."""
        if (named := rejected_by(path, entry.attributes)) is None:
            return entry
        if not caller:
            log.warning(
                "rejection note %s hides nothing until a caller with the right sends it", entry.instance.uid
            )
            return entry
        if "reject" not in caller.rights:
            self.audit.refuse(caller, "reject", "no reject right", [entry.attributes])
            raise NotAuthorizedError("a rejection note needs the reject right")
        if not named:
            raise RefusedError("the rejection note names no instance of its own study")
        self.audit.record(
            caller, "reject", [entry.attributes], f"note {entry.instance.uid}, instances: {len(named)}"
        )
        return replace(
            entry, instance=replace(entry.instance, key=as_rejecting(entry.instance.key)), rejects=named
        )

    def _require_uids(self, entry: Entry) -> None:
        """Refuse an instance with no study or series UID, unless it repairs one that release 1 stored so."""
        if name := missing_uid(entry.attributes):
            held = self.index.find(exact_query({"SOPInstanceUID": entry.instance.uid}))
            if not any(missing_uid(each) == name for each in held):
                raise RefusedError(f"it needs one {name}, or no query could find it")

    def _examine(self, key: str) -> Entry | None:
        try:
            with self.objects.original(key) as path:
                return describe_content(path, key)
        except (DamagedError, RefusedError):
            return None
        except OSError as error:
            raise unwritable(error) from error

    def _replay(self, keys: Iterable[str]) -> None:
        for key in keys:
            if self.index.was_removed(key):
                self.objects.delete(key)
            elif not self.index.get(key):
                with suppress(DamagedError, RemovedError):  # it never reached the store, or has just left
                    if not (entry := self.objects.entry(key)).damage:
                        self.register(entry)
            self._intents.remove(key)

    def register(self, entry: Entry) -> tuple[Instance, bool]:
        """Index an object that is in the store, or delete it if the archive holds its data set already."""
        instance = entry.instance
        if duplicate := self.index.add(entry):
            with suppress(DamagedError):
                if duplicate.current and is_rejecting(duplicate.key) >= is_rejecting(instance.key):
                    self.verify(duplicate)
                    self.objects.delete(instance.key)
                    return duplicate, False
            if is_rejecting(duplicate.key) > is_rejecting(instance.key):  # its rejections must stay
                self.index.add(entry, allow_duplicate=True)
                return instance, True
            # It is damaged, superseded or a note without effect, and this one takes its place.
            with self._intent(duplicate.key):
                self.index.add(entry, allow_duplicate=True, replacing=duplicate.key)
                self.objects.delete(duplicate.key)
        self.arrived.set()
        return instance, True

    @contextmanager
    def _intent(self, key: str) -> Iterator[None]:
        """Log the key while its object may be in the store and not in the index. On a fault, roll back."""
        self._intents.add(key)
        try:
            yield
        except UncertainError:
            raise  # the intent stays logged for `recover`
        except (OSError, MedcodecError):
            # A commit that failed may yet have happened. If we cannot tell, the intent stays too.
            with suppress(OSError, MedcodecError):
                if not self.index.get(key):
                    self.objects.delete(key)
                self._intents.remove(key)
            raise
        with suppress(UnavailableError):  # the work is done, and a stale intent is harmless
            self._intents.remove(key)

    def _throttle(self) -> None:
        """Slow the sender down while the backlog is over its limit."""
        if self._limits.backlog is None or time.monotonic() < self._unthrottled_until:
            return
        deadline = time.monotonic() + MAX_DELAY_SECONDS
        while self.index.backlog()[1] > self._limits.backlog:
            if time.monotonic() > deadline:
                return
            time.sleep(_POLL_SECONDS)
        self._unthrottled_until = time.monotonic() + _POLL_SECONDS

    @contextmanager
    def _recording_damage(self, instance: Instance) -> Iterator[None]:
        try:
            yield
        except DamagedError as error:
            with suppress(UnavailableError):
                if self.index.was_removed(instance.key):
                    raise DamagedError("it has just been deleted or replaced") from None
            log.error("%s is damaged: %s (object %s)", instance.uid, error, instance.key)
            with suppress(MedcodecError):
                self.index.record([Report(instance.key, damage=str(error))])
            raise
