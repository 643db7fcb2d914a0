"""What is done to one object. None of it needs the index, so it can run in a worker process.

An object is either the file that arrived or that file compressed. Its key holds the digest that
settles whether it is sound.
"""

import errno
import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from medcodec.errors import MedcodecError

from ..compressing import compress_stream
from ..restoring import restore
from ..results import Outcome
from .arrivals import describe, method_of
from .errors import DamagedError, UnavailableError
from .keys import digest_of
from .model import Entry, Report
from .scratch import Scratch
from .store import Store


@dataclass(frozen=True)
class Objects:
    store: Store
    scratch: Scratch

    @contextmanager
    def fetched(self, key: str) -> Iterator[Path]:
        """The object as it is, sound or not."""
        with self.scratch.file() as path:
            try:
                self.store.get(key, path)
            except FileNotFoundError:
                if not self.scratch.folder.is_dir():
                    raise
                raise DamagedError("its object is missing") from None
            yield path

    @contextmanager
    def original(self, key: str) -> Iterator[Path]:
        with self.fetched(key) as stored, self._restored(key, stored) as path:
            yield path

    @contextmanager
    def verified(self, key: str) -> Iterator[Path]:
        with self.fetched(key) as stored:
            _forget(stored)
            _check(key, stored, None)
            yield stored

    def inspect(self, key: str) -> Report:
        try:
            with self.fetched(key) as stored:
                _forget(stored)
                compressed = _check(key, stored, None)
                return Report(key, stored.stat().st_size, method_of(stored) if compressed else None)
        except DamagedError as error:
            return Report(key, damage=str(error))
        except (OSError, UnavailableError) as error:
            return Report(key, failure=_cause(error))

    def compress(self, key: str, method: str) -> Report:
        """Replace an object, whichever method it has now. What cannot be made smaller stays as it is."""
        try:
            with self.fetched(key) as stored:
                if report := self._swap(key, stored, method):
                    return report
                with self._restored(key, stored) as source:
                    if source == stored:
                        return Report(key, stored.stat().st_size)
                    return self._swap(key, source, method) or Report(
                        key, stored.stat().st_size, method_of(stored)
                    )
        except DamagedError as error:
            return Report(key, damage=str(error))
        except (OSError, UnavailableError) as error:
            if getattr(error, "errno", None) == errno.EIO and (found := self.inspect(key)).damage:
                return found
            return Report(key, failure=_cause(error))

    def entry(self, key: str) -> Entry:
        """What the index should hold. A damaged object has one too, if its attributes can still be read."""
        with self.fetched(key) as stored:
            try:
                with self._restored(key, stored) as original:
                    entry = describe(original, key)
                    method = None if original == stored else method_of(stored)
            except DamagedError as damage:
                try:
                    return replace(describe(stored, key), fingerprint="", damage=str(damage))
                except MedcodecError:
                    raise damage from None
            instance = replace(entry.instance, stored_size=stored.stat().st_size, method=method)
            return replace(entry, instance=instance)

    def _swap(self, key: str, source: Path, method: str) -> Report | None:
        """Store `source` compressed, if that is smaller and restores to the digest in the key."""
        with self.scratch.file() as path:
            with source.open("rb") as plain, path.open("x+b") as packed:
                result = compress_stream(plain, packed, method, digest=bytes.fromhex(digest_of(key)))
            if result.outcome is not Outcome.COMPRESSED:
                return None
            self.store.put(key, path)
        return Report(key, result.target_size, method.partition(":")[0])

    @contextmanager
    def _restored(self, key: str, stored: Path) -> Iterator[Path]:
        with self.scratch.file() as path:
            yield path if _check(key, stored, path) else stored


def _check(key: str, stored: Path, target: Path | None) -> bool:
    """Raise DamagedError, or say whether the object had to be restored, which it is into `target`."""
    try:
        if file_digest(stored) == digest_of(key):
            return False
        digest = hashlib.sha256()
        with stored.open("rb") as file, (target or Path(os.devnull)).open("wb") as out:
            for chunk in restore(file).chunks():
                digest.update(chunk)
                out.write(chunk)
    except MedcodecError as error:
        raise DamagedError(f"it cannot be restored: {error}") from None
    except OSError as error:
        if error.errno != errno.EIO:
            raise
        raise DamagedError("the disk cannot read it") from None
    if digest.hexdigest() != digest_of(key):
        raise DamagedError("it does not give back the bytes that arrived")
    return True


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _forget(path: Path) -> None:
    """Have the next read come from the disk, not from the page cache."""
    if hasattr(os, "posix_fadvise"):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
