"""Finds the elements, items and fragments in encoded bytes (PS3.5 7.1, 7.5 and A.4)."""

import struct
from collections.abc import Callable, Iterator

from dicom_io.errors import MalformedError
from dicom_io.part10 import tags
from dicom_io.part10.elements import LONG_VRS, SHORT_VRS, UNDEFINED, VRS, Element, Encoding, inner_encoding
from dicom_io.part10.spans import Blob
from medcodec.errors import UnsupportedError

MAX_DEPTH = 64  # sequences within sequences
MAX_ELEMENTS = 100_000  # in one data set or item
MAX_ITEMS = 2_000_000  # in one sequence, or fragments in Pixel Data
SMALL_VALUE = 4096  # longer values of a large file stay on the disk

_BARE = {e: struct.Struct(">HHI" if e is Encoding.BIG_ENDIAN else "<HHI") for e in Encoding}
_WITH_VR = {e: struct.Struct(">HH2sH" if e is Encoding.BIG_ENDIAN else "<HH2sH") for e in Encoding}


class Walker:
    """A position in encoded bytes. Sequences of defined length are stepped over, unread."""

    def __init__(self, data: Blob, position: int = 0, depth: int = 0) -> None:
        self.data, self.position, self._depth, self._size = data, position, depth, len(data)

    def peek(self, count: int) -> bytes:
        return bytes(self.data[self.position : self.position + count])

    def elements(self, encoding: Encoding, stop: Callable[[bytes], bool] | None = None) -> list[Element]:
        """Read to the end, or until `stop` accepts the next eight bytes."""
        found: list[Element] = []
        data, implicit = self.data if isinstance(self.data, bytes) else b"", encoding is Encoding.IMPLICIT
        unpack = (_BARE if implicit else _WITH_VR)[encoding].unpack
        short_vrs = (b"",) if implicit else SHORT_VRS
        while self.position < self._size:
            here = self.position
            start = data[here : here + 8] if data else self.peek(8)
            if stop and stop(start):
                break
            if len(found) == MAX_ELEMENTS:
                raise UnsupportedError(f"a data set has more than {MAX_ELEMENTS:,} attributes, the limit")
            if data and len(start) == 8:  # a short cut for the usual element
                if implicit:
                    (group, number, length), vr = unpack(start), b""
                else:
                    group, number, vr, length = unpack(start)
                end = here + 8 + length
                if vr in short_vrs and group != 0xFFFE and end <= self._size and length != UNDEFINED:
                    found.append(Element(group << 16 | number, vr, data[here + 8 : end]))
                    self.position = end
                    continue
            found.append(self._element(start, encoding))
        return found

    def items(self, encoding: Encoding) -> Iterator[tuple[Blob, bool]]:
        """Each item's content and whether its length is undefined, up to a delimiter or the end."""
        if self._depth >= MAX_DEPTH:
            raise UnsupportedError(f"sequences are nested more than {MAX_DEPTH} deep, the limit")
        for _ in range(MAX_ITEMS):
            if self.position == self._size:
                return
            tag, length = self._bare(encoding)
            if tag == tags.SEQUENCE_END:
                return
            if tag != tags.ITEM:
                raise MalformedError(f"found {tags.text(tag)} where an item should be")
            self.position += 8
            if length != UNDEFINED:
                yield self._take(length, tag), False
            else:
                yield self._open_item(encoding), True
        raise UnsupportedError(f"an attribute has more than {MAX_ITEMS:,} items, the limit")

    def _element(self, start: bytes, encoding: Encoding) -> Element:
        if len(start) < 8:
            raise MalformedError("the file is cut short")
        self.position += 8
        if encoding is Encoding.IMPLICIT:
            group, number, length = _BARE[encoding].unpack(start)
            vr = b""
        else:
            group, number, vr, length = _WITH_VR[encoding].unpack(start)
        tag = group << 16 | number
        if group == 0xFFFE or (vr and vr not in VRS):
            raise MalformedError(f"{tags.text(tag)} is not a valid attribute")
        if vr in LONG_VRS:
            length = _BARE[encoding].unpack(start[:4] + bytes(self._take(4, tag)))[2]
        if length == UNDEFINED:
            return Element(tag, vr, self._open_sequence(inner_encoding(vr, encoding)), True)
        value = self._take(length, tag)
        return Element(tag, vr, bytes(value) if length <= SMALL_VALUE else value)

    def _open_sequence(self, encoding: Encoding) -> Blob:
        inner = Walker(self.data, self.position, self._depth + 1)
        for _ in inner.items(encoding):
            pass
        return self._close(inner.position)

    def _open_item(self, encoding: Encoding) -> Blob:
        end = _BARE[encoding].pack(0xFFFE, tags.ITEM_END & 0xFFFF, 0)[:4]
        inner = Walker(self.data, self.position, self._depth)
        inner.elements(item_encoding(self.peek(8), encoding), lambda start: start[:4] == end)
        return self._close(inner.position)

    def _close(self, delimiter: int) -> Blob:
        if delimiter + 8 > self._size:
            raise MalformedError("the file is cut short")
        content, self.position = self.data[self.position : delimiter], delimiter + 8
        return content

    def _bare(self, encoding: Encoding) -> tuple[int, int]:
        if len(start := self.peek(8)) < 8:
            raise MalformedError("the file is cut short")
        group, number, length = _BARE[encoding].unpack(start)
        return group << 16 | number, length

    def _take(self, length: int, tag: int) -> Blob:
        start, left = self.position, self._size - self.position
        if length > left:
            name = "Pixel Data" if tag == tags.PIXELS else tags.text(tag)
            raise MalformedError(f"{name} is cut short: it declares {length:,} bytes, and {left:,} are left")
        self.position += length
        return self.data[start : self.position]


def item_encoding(start: bytes, encoding: Encoding) -> Encoding:
    """Some writers leave the items of private sequences in implicit VR."""
    is_bare = encoding is Encoding.EXPLICIT and len(start) >= 8 and start[4:6] not in VRS
    return Encoding.IMPLICIT if is_bare else encoding
