"""Gives back the original of a compressed file, piece by piece."""

import hashlib
import itertools
from collections.abc import Iterable, Iterator

from dicom_io import assembly, record, standard, syntaxes
from dicom_io.frames.image import read_image
from dicom_io.frames.streams import StreamFrames
from dicom_io.part10 import fragments, spans
from dicom_io.part10.convert import convert
from dicom_io.part10.elements import Encoding, header, merged, pieces, without
from dicom_io.part10.file import full_prefix, is_ours, new_meta, read_file, read_head, write_head
from dicom_io.part10.spans import Blob, File
from dicom_io.record import Record
from dicom_io.results import Outcome, Reason, Result
from dicom_io.standard import deflate
from medcodec.errors import CorruptStreamError

_EDITED = "the header was edited or damaged after compression: the pixels are exact, but not the whole file"
_STRIPPED = "its restore record was removed: the pixels are exact, in explicit VR, but not the whole file"
_REPLACED = "its frames were replaced or reordered after compression: they are intact, but not the original's"


class Restored:
    """A file that is not ours, which restores to itself."""

    exact = True  # whether the bytes are the original's; known once `chunks` has run to its end
    note = ""  # why they are not

    def __init__(self, data: Blob) -> None:
        found = read_head(data)
        self.syntax, self.head = found.syntax, bytes(data[: found.dataset_offset])
        self._data = data

    def chunks(self, head: bool = True) -> Iterator[bytes]:
        """The whole file, or its data set alone."""
        return spans.chunks([self._data[0 if head else len(self.head) :]])


class Original(Restored):
    """The original of a file in our syntax. Without its record, that is explicit VR little endian."""

    def __init__(self, data: Blob, threads: int = 1) -> None:
        file = read_file(data)
        self.image, self._threads, self.exact = read_image(file), threads, False
        assert isinstance(self.image.frames, StreamFrames)
        self.frames = self.image.frames
        self._after, stored = record.detach(self.image.after)
        self.record = record.read_record(stored) if stored else None
        self.note = _EDITED if stored else _STRIPPED
        if self.record and self.record.fingerprint != record.fingerprint(self.frames.fragments):
            self.record, self.note = None, _REPLACED
        if found := self.record:
            prefix = full_prefix(file.prefix)
            meta = merged(without(file.meta, found.meta_added), found.meta_replaced)
            self.head = write_head(prefix[len(prefix) - found.prefix_length :], meta, found.meta_length_error)
        else:
            self.head = write_head(full_prefix(file.prefix), new_meta(file, syntaxes.EXPLICIT))
        self.syntax = found.syntax if found else syntaxes.EXPLICIT

    def chunks(self, head: bool = True) -> Iterator[bytes]:
        digest = hashlib.sha256(self.head)
        if head:
            yield self.head
        for chunk in self._data_set():
            digest.update(chunk)
            yield chunk
        if self.record and self.record.digest == digest.digest():
            self.exact, self.note = True, ""

    def _data_set(self) -> Iterable[bytes]:
        if not self.record:
            blocks = self.frames.blocks(self._threads)
            return spans.chunks(assembly.native_data_set(self.image, blocks, Encoding.EXPLICIT))
        chunks = spans.chunks(self._as_recorded(self.record))
        return [deflate.rebuild(chunks, self.record.deflate)] if self.record.deflate else chunks

    def _as_recorded(self, found: Record) -> Iterator[Blob]:
        encoding, blocks = found.encoding, self.frames.blocks(self._threads)
        before = self.image.before + found.extended_tables
        yield from pieces(convert(before, Encoding.EXPLICIT, encoding), encoding)
        if found.recipes:
            yield from self._encapsulated(found)
        else:
            yield from assembly.native_pixels(
                self.frames, blocks, encoding, found.pixel_vr, found.padding, found.spare_bits
            )
        yield from pieces(convert(self._after, Encoding.EXPLICIT, encoding), encoding)
        for start in range(0, found.trailing_zeros, spans.CHUNK):
            yield bytes(min(spans.CHUNK, found.trailing_zeros - start))

    def _encapsulated(self, found: Record) -> Iterator[bytes]:
        if len(found.recipes) != len(self.frames) or found.syntax not in syntaxes.REPRODUCIBLE:
            raise CorruptStreamError("its restore record does not fit its frames")
        yield header(self.image.pixels.tag, found.pixel_vr, None, found.encoding)
        yield fragments.item(found.basic_table)
        arrays = itertools.chain.from_iterable(self.frames.blocks(self._threads))
        for array, recipe in zip(arrays, found.recipes, strict=True):
            data, start = standard.rebuild(found.syntax, array, recipe.steps), 0
            if len(data) != sum(recipe.fragment_lengths):
                raise CorruptStreamError("its restore record does not fit its frames")
            for length in recipe.fragment_lengths:
                yield fragments.item(data[start : start + length])
                start += length
        yield fragments.CLOSING


def restore(source: File, threads: int = 1) -> Restored:
    """Read the header now; frames are decoded as `chunks` is drawn on, and damaged ones raise there."""
    data = spans.load(source)
    return Original(data, threads) if is_ours(data) else Restored(data)


def restore_stream(source: File, target: File | None, threads: int = 1) -> Result:
    """Write the original to `target`. For a file that is not ours, nothing is written."""
    data = spans.load(source)
    if not is_ours(data):
        return Result.kept(len(data), Reason.NOT_OURS)
    original = Original(data, threads)
    size = spans.write(target, original.chunks()) if target else sum(map(len, original.chunks()))
    return Result(Outcome.RESTORED if original.exact else Outcome.EDITED, len(data), size, note=original.note)


def verify_stream(source: File, threads: int = 1) -> Result:
    """What `restore_stream` would say, with nothing written."""
    return restore_stream(source, None, threads)
