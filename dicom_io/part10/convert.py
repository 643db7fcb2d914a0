"""Moves elements between encodings. Order, padding and length styles survive, so it can be undone."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from dicom_io.errors import MalformedError
from dicom_io.part10 import dictionary, spans, tags
from dicom_io.part10.elements import LONG_VRS, Element, Encoding, encode, find, header
from dicom_io.part10.spans import Blob
from dicom_io.part10.walker import Walker, item_encoding

WORD_SIZES = {
    vr: size
    for size, vrs in {2: b"AT OW SS US", 4: b"FL OF OL SL UL", 8: b"FD OD OV SV UV"}.items()
    for vr in vrs.split()
}


def convert(elements: list[Element], source: Encoding, target: Encoding) -> list[Element]:
    return elements if source is target else _Conversion(source, target).data_set(elements)


def without_group_lengths(elements: list[Element]) -> list[Element]:
    """Group lengths are retired, and untrue once the encoding changes. Takes explicit VR little endian."""
    return _Conversion(Encoding.EXPLICIT, Encoding.EXPLICIT, drop_lengths=True).data_set(elements)


def swapped(data: bytes, size: int) -> bytes:
    """Reverse the bytes of each whole word."""
    if size == 1:
        return data
    count = len(data) // size
    return np.frombuffer(data, f"u{size}", count).byteswap().tobytes() + data[count * size :]


def swapped_chunks(chunks: Iterable[bytes], size: int) -> Iterator[bytes]:
    """The same, for words that may straddle chunks."""
    carry = b""
    for chunk in chunks:
        chunk = carry + chunk
        whole = len(chunk) - len(chunk) % size
        carry = chunk[whole:]
        yield swapped(chunk[:whole], size)
    yield carry


@dataclass(frozen=True)
class _Conversion:
    source: Encoding
    target: Encoding
    drop_lengths: bool = False
    signed: bool = False
    depth: int = 0

    def data_set(self, elements: list[Element]) -> list[Element]:
        sign = find(elements, tags.SIGNED)
        here = replace(self, signed=any(bytes(sign.value[:2]))) if sign else self
        return [here._element(e) for e in elements if e.tag & 0xFFFF or not self.drop_lengths]

    def _element(self, element: Element) -> Element:
        tag, vr, value, undefined = element
        vr = vr or self._guess(element)
        if vr == b"SQ":
            try:
                value = self._sequence(spans.in_memory(value))
            except MalformedError:
                if not element.vr:
                    vr = b"UN"
                elif self.source is not self.target:
                    raise
        elif vr in WORD_SIZES and (self.source is Encoding.BIG_ENDIAN) != (
            self.target is Encoding.BIG_ENDIAN
        ):
            value = swapped(spans.in_memory(value), WORD_SIZES[vr])
        return Element(tag, vr, value, undefined)

    def _guess(self, element: Element) -> bytes:
        if element.undefined:
            return b"OB" if element.tag == tags.PIXELS else b"SQ"
        vr, size = dictionary.vr_of(element.tag, self.signed), len(element.value)
        fits = (vr in LONG_VRS or size < 0x10000) and size % WORD_SIZES.get(vr, 1) == 0
        return vr if fits else b"UN"

    def _sequence(self, value: Blob) -> bytes:
        parts, depth = [], self.depth + 1
        walker = Walker(value, depth=depth)
        for content, undefined in walker.items(self.source):
            inner = replace(self, source=item_encoding(bytes(content[:8]), self.source), depth=depth)
            data = encode(inner.data_set(Walker(content, depth=depth).elements(inner.source)), self.target)
            parts += [header(tags.ITEM, b"", None if undefined else len(data), self.target), data]
            if undefined:
                parts.append(header(tags.ITEM_END, b"", 0, self.target))
        if walker.position < len(value):
            raise MalformedError("a sequence ends before its length")
        return b"".join(parts)
