"""Media types, and choosing among them (PS3.18 8.7)."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from starlette.exceptions import HTTPException
from starlette.requests import Request

from ... import syntaxes

MULTIPART = "multipart/related"
DICOM = "application/dicom"
JSON = "application/dicom+json"
XML = "application/dicom+xml"
OCTETS = "application/octet-stream"

# PS3.18 table 8.7.3-5, by the last number of 1.2.840.10008.1.2.4.
_CODECS = {
    "image/jpeg": range(50, 71),
    "image/jls": (80, 81),
    "image/jp2": (90, 91),
    "image/jpx": (92, 93),
    "video/mpeg": (100, 101),
    "video/mp4": range(102, 107),
    "video/h265": (107, 108),
    "image/jxl": (110, 111, 112),
    "image/jphc": (201, 202, 203),
}
_TYPES = {f"{syntaxes.IMPLICIT}.4.{number}": name for name, numbers in _CODECS.items() for number in numbers}
_TYPES |= {syntaxes.RLE: "image/dicom-rle", f"{syntaxes.IMPLICIT}.8.1": "application/x-deflate"}
_FORMER_NAMES = {
    "image/x-jls": "image/jls",
    "image/x-dicom-rle": "image/dicom-rle",
    "video/mpeg2": "video/mpeg",
}

# Clients leave out the quotes that a value with a slash should have.
_PARAMETER = re.compile(r';\s*([\w-]+)\s*=\s*(?:"([^"]*)"|([^;\s]*))')
_ENTRY = re.compile(r'(?:"[^"]*"|[^,"])+')


@dataclass(frozen=True)
class MediaType:
    name: str
    parameters: Mapping[str, str]

    @classmethod
    def parse(cls, text: str) -> "MediaType":
        parameters = {name.lower(): quoted or bare for name, quoted, bare in _PARAMETER.findall(text)}
        return cls(text.partition(";")[0].strip().lower(), parameters)

    @property
    def multipart(self) -> bool:
        return self.name in (MULTIPART, "multipart/*")

    @property
    def syntax(self) -> str | None:
        return self.parameters.get("transfer-syntax")

    @property
    def quality(self) -> float:
        try:
            return float(self.parameters.get("q", 1))
        except ValueError:
            return 1

    def covers(self, name: str) -> bool:
        """Whether this range takes the media type, as the body or as the parts of one."""
        own = self.parameters.get("type", "*/*").lower() if self.multipart else self.name
        return _FORMER_NAMES.get(own, own) in (name, "*/*", name.partition("/")[0] + "/*")


def accepted(request: Request) -> list[MediaType]:
    """What the client takes, the most wanted first. The `accept` parameter wins over the header."""
    # A plus sign that was not escaped has become a space.
    texts = [text.replace("dicom ", "dicom+") for text in request.query_params.getlist("accept")]
    text = ",".join(texts or request.headers.getlist("accept")).strip() or "*/*"
    ranges = [each for each in map(MediaType.parse, _ENTRY.findall(text)) if each.quality > 0]
    return sorted(ranges, key=lambda each: (-each.quality, each.name.count("*")))


def choose(request: Request, offered: Sequence[str]) -> tuple[str, MediaType]:
    """The best of the offered media types, and the range that asked for it."""
    for wanted in accepted(request):
        for name in offered:
            if wanted.covers(name):
                return name, wanted
    raise HTTPException(406, f"this comes as {' or '.join(offered)}; put one of them in Accept")


def type_of_frames(syntax: str) -> str:
    return _TYPES.get(syntax) or _TYPES.get(syntax.removesuffix(".1"), OCTETS)  # .1 is fragmentable video
