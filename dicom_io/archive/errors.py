"""The archive's exceptions. Each service turns them into DIMSE or HTTP statuses."""

from dicom_io.errors import cause_of
from medcodec.errors import MedcodecError


class RefusedError(MedcodecError):
    """The instance or query is malformed or past a limit. Sending it again will not help."""


class TooLargeError(RefusedError):
    """The instance is past the size limit."""


class NotAuthorizedError(RefusedError):
    """The sender lacks a right that the instance needs."""


class MismatchError(RefusedError):
    """The data set is not the instance that its request named."""


class UnavailableError(MedcodecError):
    """The store or the index cannot do its work now, as when a disk is full."""


class UncertainError(UnavailableError):
    """The index or the store was lost sight of during a change, which may yet take effect."""


class RemovedError(UnavailableError):
    """The key has a tombstone. The same file can be stored again, under a new key."""


class DamagedError(MedcodecError):
    """An object is missing, or no longer gives back the bytes that arrived."""


def too_large(limit: int) -> TooLargeError:
    return TooLargeError(f"larger than {limit // 10**6} MB, the node's max_instance_mb")


def unwritable(error: OSError) -> UnavailableError:
    return UnavailableError(f"cannot write to the storage: {cause_of(error)}")
