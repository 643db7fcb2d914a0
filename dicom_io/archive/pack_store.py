"""The packs in the object store, which `Objects` reads when a key has no loose object.

A pack lies in its study's folder, and holds the files that arrived. It never changes: a new one, under a new
name, is stored before the old one goes. So a reader that misses a pack finds its successor by looking again.
"""

import hashlib
import os
import shutil
import threading
from collections.abc import Collection, Hashable, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from dicom_io.archive import keys
from dicom_io.archive.errors import DamagedError, UnavailableError
from dicom_io.archive.model import PACKED, Report
from dicom_io.archive.scratch import Scratch
from dicom_io.archive.stores import Store
from dicom_io.packs.cache import BlockCache
from dicom_io.storage.ranges import range_file
from medcodec.errors import CorruptStreamError, MedcodecError, UnsupportedError

if TYPE_CHECKING:  # imported late, for the sake of the workers that only compress
    from dicom_io.packs.reader import Pack

_CACHE_BYTES = 256 << 20
_MAX_OPEN = 32
_IN_MEMORY = 32 << 20  # a larger file is streamed past the cache
_LOOKS = 20
_RESTLESS = "its pack keeps being replaced; try again"

# These belong to the process, since a worker is given a new PackStore with each job.
_blocks = BlockCache(_CACHE_BYTES)
_open: dict[tuple[str, str], "Pack"] = {}  # by store and name; none holds a file open
_lock = threading.Lock()


@dataclass(frozen=True)
class PackStore:
    store: Store
    scratch: Scratch

    def of_study(self, study: str) -> tuple[dict[str, "Pack"], list[str]]:
        """Its packs by name, the newest first, and the names of those that are too damaged to open."""
        for _ in range(_LOOKS):
            packs, broken = {}, []
            with suppress(FileNotFoundError):
                for name, size in sorted(self.store.sizes(study), reverse=True):
                    if keys.is_pack(name):
                        try:
                            packs[name] = self._opened(name, size)
                        except (CorruptStreamError, UnsupportedError):
                            broken.append(name)
                return packs, broken
        raise UnavailableError(_RESTLESS)

    def members(self, study: str) -> dict[str, Report]:
        """How each packed object of a study is stored, in the order in which they are best read."""
        return {
            key: _report(key, pack)
            for pack in reversed(self.of_study(study)[0].values())
            for key in keys_in(study, pack)
        }

    def find(self, key: str) -> Report | None:
        return next((_report(key, pack) for pack in self._holding(key)), None)

    def read(self, key: str, target: Path) -> Report | None:
        """Write the file that arrived. None if no pack holds it."""
        for _ in range(_LOOKS):
            damage = None
            with suppress(FileNotFoundError):
                for pack in self._holding(key):
                    try:
                        return _read(pack, key, target)
                    except CorruptStreamError as error:
                        damage = error
                if not damage:
                    return None
                forget()  # the pack may be put back from a backup
                raise DamagedError(f"its pack cannot restore it: {damage}")
        raise UnavailableError(_RESTLESS)

    def read_if_open(self, key: str, target: Path) -> Report | None:
        """`read` from a pack in use, which spares a retrieval two requests to S3 for each instance."""
        for pack in self._open_holding(key):
            with suppress(FileNotFoundError, CorruptStreamError):
                return _read(pack, key, target)
        return None

    def block_of(self, key: str) -> Hashable:
        """Names the block that an object's content starts in. None if that cannot be told."""
        with suppress(MedcodecError, OSError):  # reading it will name the fault
            for pack in self._open_holding(key) or self._holding(key):
                items = pack.record(pack.index.numbers[keys.name_of(key)]).items
                return next(((pack.label, block) for block, _ in items), None)
        return None

    def forget_removed(self) -> None:
        """Drop what this process remembers of packs that are gone, since it may have been deleted."""
        with _lock:
            names = [name for store, name in _open if store == str(self.store)]
        if not all(map(self.store.holds, names)):
            forget()

    def unpack(self, name: str, wanted: Collection[str], folder: Path, threads: int) -> Iterator[str]:
        """Write those of these objects that the pack can restore into the folder, and yield their keys."""
        from dicom_io.packs.extract import extract
        from dicom_io.packs.reader import Pack

        with self.scratch.file() as path:
            self.store.get(name, path)
            with path.open("rb") as file:
                pack, study = Pack(file), keys.study_of(name)
                numbers = [pack.index.numbers[keys.name_of(k)] for k in keys_in(study, pack) if k in wanted]
                with closing(extract(pack, numbers, threads)) as extracted:
                    for each in extracted:
                        key = keys.member_key(study, each.entry.name)
                        if each.file and not each.error and each.digest.hex() == keys.digest_of(key):
                            each.file.seek(0)
                            with (folder / each.entry.name).open("wb") as target:
                                shutil.copyfileobj(each.file, target)
                            yield key

    def write(self, held: Iterable[str], folder: Path, target: Path, method: str, threads: int) -> None:
        """Pack these objects' files from the folder, and prove that each restores to its key's digest."""
        from dicom_io.packs.reader import Pack
        from dicom_io.packs.sources import Source
        from dicom_io.packs.writer import Contents, write_pack

        digests = {keys.name_of(key): bytes.fromhex(keys.digest_of(key)) for key in sorted(held)}
        sources = [Source(name, folder / name, (folder / name).stat().st_size) for name in digests]
        with target.open("x+b") as file:
            for _, result in write_pack(Contents(sources, method=method), file, threads, folder):
                if isinstance(result, Exception):
                    raise result
            index = Pack(file).index  # the writer has restored every file to the digests that this sums up
        if sorted(index.names) != sorted(digests) or (
            index.digest != hashlib.sha256(b"".join(map(digests.__getitem__, index.names))).digest()
        ):
            raise MedcodecError("its pack does not give back the bytes that arrived")

    def put(self, study: str, file: Path) -> None:
        """Store a new pack durably, and read it back."""
        name, digest = keys.new_pack(study), file_digest(file)
        self.store.put(name, file)
        with self.scratch.file() as copy:
            self.store.get(name, copy)
            drop_from_page_cache(copy)
            if file_digest(copy) != digest:
                self.store.delete(name)
                raise UnavailableError("its pack did not read back as it was written; check the storage")

    def names(self) -> Iterator[str]:
        return filter(keys.is_pack, self.store.keys())

    def mend(self, name: str) -> bool:
        """Read all of a pack, and return whether it had to be mended. Raises DamagedError if it cannot be."""
        from dicom_io.packs.reader import Pack

        with self.scratch.file() as path, self.scratch.file() as mended:
            self.store.get(name, path)
            drop_from_page_cache(path)
            try:
                with path.open("rb") as file:
                    if not (pack := Pack(file)).envelope.damage():
                        return False
                    with mended.open("x+b") as target:
                        pack.write_mended(target)
                        written = Pack(target).envelope
                        if written.anchor != pack.envelope.anchor or written.damage():
                            raise CorruptStreamError("its mended copy does not verify")
            except (CorruptStreamError, UnsupportedError) as error:
                raise DamagedError(f"the pack is damaged past repair: {error}") from None
            self.store.replace(name, mended)
        forget()
        return True

    def _open_holding(self, key: str) -> list["Pack"]:
        with _lock:
            candidates = [*_open.items()]
        return [
            pack
            for (store, name), pack in candidates
            if store == str(self.store) and keys.study_of(name) == keys.study_of(key) and _holds(pack, key)
        ]

    def _holding(self, key: str) -> list["Pack"]:
        """A listing is no snapshot, and may show neither a pack nor its successor, so a miss needs two."""
        seen = None
        for _ in range(_LOOKS):
            packs, _broken = self.of_study(keys.study_of(key))
            if (found := [pack for pack in packs.values() if _holds(pack, key)]) or packs.keys() == seen:
                return found
            seen = packs.keys()
        raise UnavailableError(_RESTLESS)

    def _opened(self, name: str, size: int) -> "Pack":
        from dicom_io.packs.reader import Pack

        pack = _open.get((str(self.store), name))
        if pack is None or pack.envelope.size != size:
            self.store.read(name, 0, min(size, 1))  # a pack that has just gone is listed as empty
            pack = Pack(range_file(partial(self.store.read, name), size), name, _blocks)
            with _lock:
                if len(_open) >= _MAX_OPEN:  # its blocks too, or nothing would tell when to forget them
                    _open.clear()
                    _blocks.clear()
                _open[str(self.store), name] = pack
        return pack


def forget() -> None:
    with _lock:
        _open.clear()
        _blocks.clear()


def keys_in(study: str, pack: "Pack") -> list[str]:
    return [key for name in pack.index.names if keys.is_key(key := keys.member_key(study, name))]


def drop_from_page_cache(path: Path) -> None:
    """Have the next read come from the disk, not from the page cache."""
    if hasattr(os, "posix_fadvise"):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _holds(pack: "Pack", key: str) -> bool:
    return keys.name_of(key) in pack.index.numbers


def _report(key: str, pack: "Pack") -> Report:
    return Report(key, pack.share(keys.name_of(key)), PACKED + pack.index.method)


def _read(pack: "Pack", key: str, target: Path) -> Report:
    from dicom_io.packs.extract import extract

    name = keys.name_of(key)
    target.unlink(missing_ok=True)  # never write through a link to an object
    if pack.entry(name).size <= _IN_MEMORY:
        target.write_bytes(pack.read(name))
    else:
        with target.open("xb") as file, closing(extract(pack, [pack.index.numbers[name]])) as extracted:
            found = next(extracted)
            if found.error or not found.file:
                raise found.error or CorruptStreamError("it is not there")
            found.file.seek(0)
            shutil.copyfileobj(found.file, file)
    return _report(key, pack)


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
