"""The restore record: how the original was encoded, and its digest. docs/dicom.md gives the format."""

import zlib
from dataclasses import dataclass, field

import xxhash

from dicom_io.frames.streams import STREAM_HEADER
from dicom_io.part10 import spans
from dicom_io.part10.elements import Element, Encoding, encode, find, merged, text_element, text_of, without
from dicom_io.part10.walker import Walker
from medcodec import wire
from medcodec.errors import CorruptStreamError, UnsupportedError

VERSION = 1
GROUP = 0x7FED  # after Pixel Data, so that a file can be written in one pass
CREATOR = "MEDCODEC"
MAX_BODY = 64 << 20
MAX_ZEROS = 1 << 30
_SLOTS = range(GROUP << 16 | 0x10, GROUP << 16 | 0x100)


@dataclass(frozen=True)
class Recipe:
    """How to write one frame of a compressed original again from its pixels."""

    fragment_lengths: list[int]
    steps: bytes


@dataclass(frozen=True)
class Record:
    digest: bytes  # SHA-256 of the original
    fingerprint: bytes  # of the streams that this record belongs to
    syntax: str
    encoding: Encoding
    transcoded: bool = False  # the "original" is the uncompressed form of a file that was given
    prefix_length: int = 132
    meta_length_error: int | None = 0
    meta_added: list[int] = field(default_factory=list)  # tags that the original lacked
    meta_replaced: list[Element] = field(default_factory=list)  # its syntax, and the software that wrote it
    trailing_zeros: int = 0
    pixel_vr: bytes = b""
    spare_bits: int = 0
    padding: bytes = b""
    extended_tables: list[Element] = field(default_factory=list)
    basic_table: bytes = b""
    recipes: list[Recipe] = field(default_factory=list)
    deflate: bytes = b""

    def write(self) -> bytes:
        length_error = 0 if self.meta_length_error is None else self.meta_length_error % 2**32 + 1
        numbers = [self.encoding, self.transcoded, self.prefix_length, length_error, self.trailing_zeros]
        parts = [wire.numbers([*numbers, self.spare_bits]), _counted(self.meta_added)]
        parts += map(
            wire.sized, [self.syntax.encode(), encode(self.meta_replaced), self.pixel_vr, self.padding]
        )
        parts += map(wire.sized, [encode(self.extended_tables), self.basic_table, self.deflate])
        parts += (_counted(recipe.fragment_lengths) + wire.sized(recipe.steps) for recipe in self.recipes)
        body = b"".join(parts)
        if len(body) > MAX_BODY or self.trailing_zeros > MAX_ZEROS:
            raise UnsupportedError(f"its restore record would be past the limit of {MAX_BODY:,} bytes")
        data = bytes([VERSION]) + self.digest + self.fingerprint + zlib.compress(body)
        return data + b"\0" * (len(data) % 2)


def read_record(data: bytes) -> Record:
    if data[0] != VERSION:
        raise UnsupportedError(
            f"its restore record has version {data[0]}: it is damaged, or upgrade medcodec"
        )
    try:
        inflater = zlib.decompressobj()
        body = wire.Reader(inflater.decompress(data[41:], MAX_BODY + 1))
        if not inflater.eof:
            raise CorruptStreamError
        return _read_body(data[1:33], data[33:41], body)
    except (zlib.error, ValueError):
        raise CorruptStreamError(
            "its restore record is damaged; `--to explicit` still gives the image"
        ) from None


def fingerprint(streams: list[spans.Blob]) -> bytes:
    """A stream's first bytes hold a checksum of pixels, so they tell it from another, and cheaply."""
    return xxhash.xxh3_64_digest(b"".join(bytes(stream[:STREAM_HEADER]) for stream in streams))


def attach(elements: list[Element], record: Record) -> list[Element]:
    """Add the record in a private block above any that are there, such as one left by an earlier trip."""
    used = [e.tag & 0xFFFF for e in elements if e.tag >> 16 == GROUP]
    slot = max([_SLOTS.start] + [(GROUP << 16 | (n if n < 0x100 else n >> 8)) + 1 for n in used])
    if slot not in _SLOTS:
        raise UnsupportedError(f"private group {GROUP:04X} has no free block for the restore record")
    return merged(
        elements, [text_element(slot, b"LO", CREATOR), Element(_first_tag(slot), b"OB", record.write())]
    )


def detach(elements: list[Element]) -> tuple[list[Element], bytes]:
    """The elements without our last private block, and the record in it, which may be empty."""
    slots = [e.tag for e in elements if e.tag in _SLOTS and text_of(e) == CREATOR]
    if not slots:
        return elements, b""
    found = find(elements, _first_tag(slots[-1]))
    return without(elements, [slots[-1], _first_tag(slots[-1])]), spans.in_memory(
        found.value
    ) if found else b""


def _first_tag(slot: int) -> int:
    return GROUP << 16 | (slot & 0xFF) << 8


def _counted(numbers: list[int]) -> bytes:
    return wire.numbers([len(numbers), *numbers])


def _read_body(digest: bytes, streams: bytes, body: wire.Reader) -> Record:
    def counted() -> list[int]:
        return [body.number(2**32 - 1) for _ in range(body.number(body.remaining))]

    def sized() -> bytes:
        return bytes(body.sized())

    record = Record(  # the arguments are in the order in which they are stored
        digest,
        streams,
        encoding=Encoding(body.number()),
        transcoded=bool(body.number(1)),
        prefix_length=body.number(132),
        meta_length_error=error - 1 if (error := body.number(2**32)) else None,
        trailing_zeros=body.number(MAX_ZEROS),
        spare_bits=body.number(127),
        meta_added=counted(),
        syntax=sized().decode(),
        meta_replaced=Walker(sized()).elements(Encoding.EXPLICIT),
        pixel_vr=sized(),
        padding=sized(),
        extended_tables=Walker(sized()).elements(Encoding.EXPLICIT),
        basic_table=sized(),
        deflate=sized(),
    )
    while body.remaining:
        record.recipes.append(Recipe(counted(), sized()))
    return record
