"""What became of a file."""

from dataclasses import dataclass
from enum import StrEnum, auto


class Outcome(StrEnum):
    COMPRESSED = auto()
    RESTORED = auto()  # to the original's very bytes
    EDITED = auto()  # exact pixels under a header that is not the original's
    CONVERTED = auto()  # to a standard syntax that was asked for
    KEPT = auto()  # as it is, for a Reason
    PRESENT = auto()  # an earlier run wrote the target
    FAILED = auto()


class Reason(StrEnum):
    """Why a file was kept as it is."""

    NOT_DICOM = "not DICOM"
    NO_IMAGE = "no image"
    DICOMDIR = "DICOMDIR"
    ALREADY_OURS = "already compressed by medcodec"
    NOT_OURS = "not compressed by medcodec"
    LOSSY = "lossy or video"
    NEEDS_TRANSCODE = "JPEG 2000 or JPEG XL, which need --transcode"
    NOT_SMALLER = "would not shrink"
    NOT_REPRODUCIBLE = "could not be restored exactly"
    MALFORMED = "malformed"
    UNSUPPORTED = "unsupported format"
    LINKED = "a link"


@dataclass(frozen=True)
class Result:
    outcome: Outcome
    source_size: int
    target_size: int
    reason: Reason | None = None
    note: str = ""  # something the user should be told

    @classmethod
    def kept(cls, size: int, reason: Reason, note: str = "") -> "Result":
        return cls(Outcome.KEPT, size, size, reason, note)
