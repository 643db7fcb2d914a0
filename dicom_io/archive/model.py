"""The value types that pass between the archive, its index and the services."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

# Among an instance's attributes, this one is JSON: a list of items, each with some of these keys.
REQUESTS = "RequestAttributesSequence"
REQUEST_KEYS = ("ScheduledProcedureStepID", "RequestedProcedureID")

PACKED = "packed "  # starts the method of an object in a pack, before the pack's own

# Date and time pairs that a query may match as one range (PS3.4 C.2.2.2.5).
DATE_TIMES = {
    "StudyDateTime": ("StudyDate", "StudyTime"),
    "SeriesDateTime": ("SeriesDate", "SeriesTime"),
    "PerformedProcedureStepStartDateTime": (
        "PerformedProcedureStepStartDate",
        "PerformedProcedureStepStartTime",
    ),
}


class Level(IntEnum):
    """The levels of PS3.4 C.3, under the names that Query/Retrieve Level gives them."""

    PATIENT = 0
    STUDY = 1
    SERIES = 2
    IMAGE = 3


@dataclass(frozen=True)
class Instance:
    """One stored version of a SOP instance. `syntax` and `size` are those it arrived with."""

    key: str  # opaque outside keys.py
    uid: str
    sop_class: str
    syntax: str
    size: int
    stored_size: int
    method: str | None = None  # None while the object is the file that arrived
    current: bool = True  # False if another version under the same UIDs supersedes it
    damaged: bool = field(default=False, compare=False)  # as its last check found it

    @property
    def is_packed(self) -> bool:
        return (self.method or "").startswith(PACKED)


@dataclass(frozen=True)
class Entry:
    """All that the index learns from one object."""

    instance: Instance
    data_set_digest: str  # with the syntax and without the meta header, so that a resend is recognised
    attributes: Mapping[str, str]
    damage: str | None = None
    lossy: bool | None = None  # irreversible, or Lossy Image Compression is 01; None if that is not known
    irreversible: bool = False  # its own codestreams lose detail, whatever its transfer syntax says
    content: str | None = None  # see content.py; worked out only when versions have to be compared
    rejects: tuple[tuple[str, str], ...] = ()  # the series and instance UIDs that it hides


@dataclass(frozen=True, order=True)
class ConflictPatient:
    """One of the patients in a conflict."""

    patient_id: str
    issuer: str
    name: str
    birth_date: str
    studies: list[str]


@dataclass(frozen=True)
class Conflict:
    kind: str  # what the patients share: "study_uid", or "patient_id" with different birth dates
    patients: list[ConflictPatient]
    instances: list[dict[str, str]]  # the "series" and "instance" UIDs that several of them have


@dataclass(frozen=True)
class Job:
    """An object in the backlog, leased to one worker."""

    key: str
    attempts: int  # claims so far, this one included


@dataclass(frozen=True)
class Report:
    """The outcome of compressing, checking or copying one object."""

    key: str
    stored_size: int | None = None  # None when the object was left alone
    method: str | None = None
    damage: str | None = None
    failure: str | None = None  # a transient fault, such as a full disk


@dataclass(frozen=True)
class Totals:
    instances: int = 0
    size: int = 0
    stored_size: int = 0


@dataclass(frozen=True)
class Scrub:
    finished: str  # ISO 8601, UTC
    checked: int
    damaged: int


@dataclass(frozen=True)
class Stats:
    """`total` and its parts count every object, the superseded versions of an instance too."""

    patients: int
    studies: int
    series: int
    total: Totals
    by_modality: Mapping[str, Totals]
    by_method: Mapping[str, Totals]
    superseded: int
    damaged: int
    backlog: int
    last_scrub: Scrub | None
    conflicts: int = 0
    loose_studies: int = 0  # with objects that `pack` would take
    rejected: int = 0
