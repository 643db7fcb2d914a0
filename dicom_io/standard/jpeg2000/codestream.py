"""A codestream's structure (T.800 A.2 to A.4): its main header, its tile-parts, and what follows them."""

from dataclasses import dataclass, field

from dicom_io.errors import MalformedError
from dicom_io.limits import past_limit

SIZ, COD, COC, TLM, PLM, PLT, QCD, QCC = 0x51, 0x52, 0x53, 0x55, 0x57, 0x58, 0x5C, 0x5D
RGN, POC, PPM, PPT = 0x5E, 0x5F, 0x60, 0x61
MAX_SEGMENTS = 20_000  # marker segments in one frame
_OPENING, _SOT, _SOD, _EOC = b"\xff\x4f\xff\x51", b"\xff\x90\0\x0a", b"\xff\x93", b"\xff\xd9"


def require(holds: object) -> None:
    if not holds:
        raise MalformedError("a JPEG 2000 frame is cut short, or its markers are damaged")


@dataclass
class Header:
    raw: bytearray
    places: dict[int, list[slice]]  # of the marker segments' parameters, by marker

    def segments(self, marker: int) -> list[bytes]:
        return [bytes(self.raw[place]) for place in self.places.get(marker, ())]

    def series(self, marker: int) -> list[slice]:
        """The contents of segments that start with an index, such as Zppt, in its order."""
        places = sorted(self.places.get(marker, []), key=lambda place: self.raw[place.start : place.stop][:1])
        return [slice(min(place.start + 1, place.stop), place.stop) for place in places]

    def joined(self, marker: int) -> bytes:
        return b"".join(self.raw[place] for place in self.series(marker))


@dataclass
class TilePart:
    header: Header  # from SOT to SOD
    data: bytes = b""
    packed_headers: bytes = b""
    data_ends: list[int] = field(default_factory=list)  # 0, then where each packet ends

    @property
    def tile(self) -> int:
        return int.from_bytes(self.header.raw[4:6])

    @property
    def size(self) -> int:
        return len(self.header.raw) + len(self.data)


@dataclass
class Codestream:
    wrapper: bytearray  # the JP2 boxes before it
    main: Header
    parts: list[TilePart]
    trailer: bytes  # EOC, and any boxes or padding

    def __bytes__(self) -> bytes:
        parts = (piece for part in self.parts for piece in (part.header.raw, part.data))
        return b"".join([self.wrapper, self.main.raw, *parts, self.trailer])

    def tiles(self) -> dict[int, list[TilePart]]:
        """In the order of their first parts."""
        tiles: dict[int, list[TilePart]] = {}
        for part in self.parts:
            tiles.setdefault(part.tile, []).append(part)
        return tiles

    def packs_headers(self, parts: list[TilePart]) -> bool:
        return PPM in self.main.places or any(PPT in part.header.places for part in parts)


def parse(data: bytes, start: int, has_data: bool = True) -> Codestream:
    """Without `has_data`, each tile-part is a header alone, whatever its length says."""
    require(data.startswith(_OPENING, start))
    main, count = _header(data, start, start + 2, _SOT, MAX_SEGMENTS)
    position, parts = start + len(main.raw), []
    while data.startswith(_SOT, position):
        header, count = _header(data, position, position, _SOD, count)
        header.raw += _SOD
        first = end = position + len(header.raw)
        if has_data:
            size, last = int.from_bytes(header.raw[6:10]), len(data)
            if not size and (found := data.rfind(_EOC, first)) >= 0:  # it goes on to the end (A.4.2)
                last = found
            end = position + size if size else last
            require(first <= end <= len(data))
        parts.append(TilePart(header, data[first:end]))
        position = end
    if has_data:
        _find_packed_headers(main, parts)
    return Codestream(bytearray(data[:start]), main, parts, data[position:])


def _header(data: bytes, start: int, position: int, closing: bytes, most: int) -> tuple[Header, int]:
    """Also returns how many more segments the frame may have."""
    places: dict[int, list[slice]] = {}
    while not data.startswith(closing, position):
        end = position + 2 + int.from_bytes(data[position + 2 : position + 4])
        require(position + 4 <= end <= len(data) and data[position] == 0xFF)
        if (most := most - 1) < 0:
            raise past_limit("the number of markers in a JPEG 2000 frame", MAX_SEGMENTS)
        places.setdefault(data[position + 1], []).append(slice(position + 4 - start, end - start))
        position = end
    return Header(bytearray(data[start:position]), places), most


def _find_packed_headers(main: Header, parts: list[TilePart]) -> None:
    """A.7.4 and A.7.5."""
    packed, end = main.joined(PPM), 0
    for part in parts:
        start, end = end + 4, end + 4 + int.from_bytes(packed[end : end + 4])
        part.packed_headers = packed[start:end] if PPM in main.places else part.header.joined(PPT)
