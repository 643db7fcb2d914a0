"""Where an instance's bytes lie: the one way from a key to the object store.

An object is the file that arrived, that file compressed, or a member of its study's pack. Callers give a key
and get a scratch file, so they know neither the object's place nor its form. None of this needs the index,
so it can run in a worker.
"""

import errno
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

from dicom_io import syntaxes
from dicom_io.archive.errors import DamagedError, UnavailableError
from dicom_io.archive.keys import digest_of, is_key, is_pack, name_of, study_of
from dicom_io.archive.model import Entry, Report
from dicom_io.archive.pack_store import PackStore, drop_from_page_cache, file_digest
from dicom_io.archive.scratch import Scratch
from dicom_io.archive.stores import Store
from dicom_io.archive.stores.permissions import Permissions
from dicom_io.convert.compress import compress_stream
from dicom_io.convert.restore import Original, restore
from dicom_io.convert.transcode import transcode
from dicom_io.errors import cause_of
from dicom_io.part10 import spans
from dicom_io.part10.file import is_ours, read_file
from dicom_io.pixels import read_image
from dicom_io.pixels.jpeg_groups import OurFrames
from dicom_io.results import Outcome
from medcodec.errors import MedcodecError

OBJECTS = "objects"  # the folder or prefix of the store, within the storage
# The syntaxes that an instance can be converted to, the most widely read first.
TARGETS = tuple(dict.fromkeys([syntaxes.EXPLICIT, syntaxes.IMPLICIT, *syntaxes.WAYS_OUT.values()]))

_PUTS_AT_ONCE = 2
_MISSING = "its object is missing"
_DIFFERS = "it does not give back the bytes that arrived"


@dataclass(frozen=True)
class Objects:
    store: Store
    scratch: Scratch
    threads: int = 1  # that restore one object

    @property
    def packs(self) -> PackStore:
        return PackStore(self.store, self.scratch)

    def put(self, key: str, file: Path) -> None:
        """Store a scratch file durably. It may be used up."""
        self.store.put(key, file)

    def delete(self, key: str) -> None:
        """If it is loose. A packed one goes when packer.py finds its tombstone."""
        self.store.delete(key)

    def delete_all(self, names: Sequence[str]) -> None:
        """Loose objects and whole packs, durably."""
        self.store.delete_all(names)
        self.packs.forget_removed()

    def holds(self, key: str) -> bool:
        return self.store.holds(key) or self.packs.find(key) is not None

    def listing(self, study: str = "") -> Iterator[tuple[str, int]]:
        """Every key or one study's, with the bytes that it takes in the store, in no set order."""
        for folder, group in groupby(self.store.sizes(study), lambda each: study_of(each[0])):
            sizes = dict(group)
            if any(map(is_pack, sizes)):
                sizes = {
                    key: each.stored_size or 0 for key, each in self.packs.members(folder).items()
                } | sizes
            yield from ((key, size) for key, size in sizes.items() if is_key(key))

    def loose_in(self, study: str) -> list[str]:
        return [key for key, _ in self.store.sizes(study) if is_key(key)]

    def build_pack(
        self,
        old: Sequence[str],
        kept: set[str],
        loose: Sequence[str],
        target: Path,
        method: str,
        threads: int,
    ) -> tuple[set[str], list[Report]]:
        """Write a verified pack of what is `kept` from the `old` packs, and of the `loose` objects.

        Returns the keys in it, and the damaged ones. If any that was to be kept is damaged, there is no pack.
        """
        held: set[str] = set()
        damaged = []
        with tempfile.TemporaryDirectory(dir=self.scratch.folder) as folder:
            for name in old:
                held.update(self.packs.unpack(name, kept - held, Path(folder), threads))
            for key in sorted({*loose} - held):
                try:
                    with self.original(key) as path:
                        shutil.copyfile(path, Path(folder, name_of(key)))
                    held.add(key)
                except DamagedError as error:
                    damaged.append(Report(key, damage=str(error)))
            if lost := sorted(kept - held):
                cause = "its pack cannot restore it, and stays as it is until it is sent again or deleted"
                return set(), damaged + [Report(key, damage=cause) for key in lost]
            if held:
                self.packs.write(held, Path(folder), target, method, threads)
        return held, damaged

    def location(self, key: str) -> str:
        """For messages: where in the storage an administrator finds the bytes."""
        return f"{OBJECTS}/{key}"

    def permissions(self) -> Permissions:
        return self.store.permissions()

    @contextmanager
    def fetched(self, key: str) -> Iterator[Path]:
        """The object as it is stored, unchecked. From a pack, that is the file that arrived."""
        with self.scratch.file() as path:
            if not self.packs.read_if_open(key, path):
                self._fetch(key, path)
            yield path

    def _fetch(self, key: str, path: Path) -> Report | None:
        """Returns its report if it is packed. Loose first, since that goes only once its pack is there."""
        path.unlink(missing_ok=True)
        try:
            self.store.get(key, path)
        except FileNotFoundError:
            if not self.scratch.folder.is_dir():
                raise
            if packed := self.packs.read(key, path):
                return packed
            raise DamagedError(_MISSING) from None
        return None

    @contextmanager
    def original(self, key: str) -> Iterator[Path]:
        """The file that arrived, checked against its digest."""
        with self.fetched(key) as stored, self._restored(key, stored) as path:
            yield path

    @contextmanager
    def original_or_converted(self, key: str, syntax: str) -> Iterator[Path]:
        """The instance in `syntax`, if it gets there without its original being written; else `original`."""
        with self.fetched(key) as stored, self.scratch.file() as converted:
            if _convert(key, stored, syntax, converted, self.threads):
                yield converted
            else:
                with self._restored(key, stored) as path:
                    yield path

    @contextmanager
    def unrestored(self, key: str) -> Iterator[Path]:
        """The object as it is stored: checked against its digest if plain, left to its checksums if not."""
        with self.fetched(key) as stored:
            with stored.open("rb") as file:
                if not (is_ours(spans.view(file)) or has_digest(stored, key)):
                    raise DamagedError(_DIFFERS)
            yield stored

    @contextmanager
    def verified(self, key: str) -> Iterator[Path]:
        """The object as it is stored, just read from the disk and found to restore to its digest."""
        with self.scratch.file() as stored:
            if not self._fetch(key, stored):
                drop_from_page_cache(stored)
            _check(key, stored, None)
            yield stored

    def inspect(self, key: str) -> Report:
        """`verified`, with the outcome as a report."""
        try:
            with self.scratch.file() as stored:
                if not (packed := self._fetch(key, stored)):
                    drop_from_page_cache(stored)
                compressed = _check(key, stored, None)
                return packed or Report(
                    key, stored.stat().st_size, _method_of(stored) if compressed else None
                )
        except DamagedError as error:
            return Report(key, damage=str(error))
        except (OSError, UnavailableError) as error:
            return Report(key, failure=cause_of(error))

    def compress(self, key: str, method: str, jpeg: bool = False) -> Report:
        return self.compress_all([key], method, jpeg)[0]

    def compress_all(self, keys: Iterable[str], method: str, jpeg: bool = False) -> list[Report]:
        """Replace objects, whichever method they have now. What cannot be made smaller stays as it is.

        DCT JPEG is recompressed only with `jpeg`.
        The next object is compressed while the previous one is being written to the disk or to S3.
        """
        with ExitStack() as files, ThreadPoolExecutor(_PUTS_AT_ONCE) as pool:
            swaps = []
            for key in keys:
                smaller = files.enter_context(self.scratch.file())
                swaps.append(pool.submit(self._swap, *self._prepare(key, method, jpeg, smaller)))
        return [swap.result() for swap in swaps]

    def entry(self, key: str) -> Entry:
        """What the index should hold. A damaged object has one too, if its attributes can still be read."""
        # Imported late, since it brings pydicom: a third of a compressing worker's memory.
        from dicom_io.archive.ingest import describe

        with self.scratch.file() as stored:
            packed = self._fetch(key, stored)
            try:
                with self._restored(key, stored) as original:
                    entry = describe(original, key)
                    method = None if original == stored else _method_of(stored)
            except DamagedError as damage:
                try:
                    return replace(describe(stored, key), data_set_digest="", damage=str(damage))
                except MedcodecError:
                    raise damage from None
            size = stored.stat().st_size
            if packed:
                size, method = packed.stored_size or 0, packed.method
            instance = replace(entry.instance, stored_size=size, method=method)
            return replace(entry, instance=instance)

    def _prepare(self, key: str, method: str, jpeg: bool, smaller: Path) -> tuple[Report, Path | None]:
        """The object's report, and the compressed file that is to replace it, if there is one."""
        try:
            with self.scratch.file() as stored:
                if packed := self._fetch(key, stored):
                    return packed, None
                if report := _compress(key, stored, method, jpeg, smaller):
                    return report, smaller
                with self._restored(key, stored) as source:
                    if source != stored and (report := _compress(key, source, method, jpeg, smaller)):
                        return report, smaller
                    kept = None if source == stored else _method_of(stored)
                    return Report(key, stored.stat().st_size, kept), None
        except DamagedError as error:
            return Report(key, damage=str(error)), None
        except (OSError, UnavailableError) as error:
            if getattr(error, "errno", None) == errno.EIO and (found := self.inspect(key)).damage:
                return found, None
            return Report(key, failure=cause_of(error)), None

    def _swap(self, report: Report, smaller: Path | None) -> Report:
        try:
            if smaller:
                self.store.replace(report.key, smaller)
        except (OSError, UnavailableError) as error:
            if isinstance(error, FileNotFoundError) and smaller and smaller.exists():
                return self.inspect(report.key)  # it has been packed, or is missing
            return Report(report.key, failure=cause_of(error))
        return report

    @contextmanager
    def _restored(self, key: str, stored: Path) -> Iterator[Path]:
        with self.scratch.file() as path:
            yield path if _check(key, stored, path, self.threads) else stored


def _compress(key: str, source: Path, method: str, jpeg: bool, smaller: Path) -> Report | None:
    """None unless the compressed form is smaller, and restores to the digest in the key."""
    with source.open("rb") as plain, smaller.open("w+b") as target:
        result = compress_stream(plain, target, method, jpeg=jpeg, digest=bytes.fromhex(digest_of(key)))
    if result.outcome is not Outcome.COMPRESSED:
        return None
    return Report(key, result.target_size, _method_of(smaller) if jpeg else method.partition(":")[0])


def _convert(key: str, stored: Path, syntax: str, converted: Path, threads: int) -> bool:
    """Whether it worked. `transcode` checks the file against its record, whose digest must be the key's."""
    with stored.open("rb") as source, suppress(MedcodecError, OSError):  # restoring will name the fault
        record = Original(spans.view(source)).record if is_ours(spans.view(source)) else None
        if record and record.digest.hex() == digest_of(key):
            with converted.open("x+b") as target:
                if not transcode(source, target, syntax, for_peer=True, threads=threads).mismatch:
                    return True
    converted.unlink(missing_ok=True)
    return False


def _check(key: str, stored: Path, target: Path | None, threads: int = 1) -> bool:
    """Raise DamagedError, or return whether the object is compressed. If so, `target` gets the original."""
    try:
        if has_digest(stored, key):
            return False
        digest = hashlib.sha256()
        with stored.open("rb") as file, (target or Path(os.devnull)).open("wb") as out:
            for chunk in restore(file, threads).chunks():
                digest.update(chunk)
                out.write(chunk)
    except MedcodecError as error:
        raise DamagedError(f"it cannot be restored: {error}") from None
    except OSError as error:
        if error.errno != errno.EIO:
            raise
        raise DamagedError("the disk cannot read it") from None
    if digest.hexdigest() != digest_of(key):
        raise DamagedError(_DIFFERS)
    return True


def _method_of(path: Path) -> str | None:
    with path.open("rb") as file:
        frames = read_image(read_file(spans.load(file))).frames
    return frames.method if isinstance(frames, OurFrames) else None


def has_digest(path: Path, key: str) -> bool:
    """Whether this is the very file that arrived under the key."""
    return file_digest(path) == digest_of(key)
