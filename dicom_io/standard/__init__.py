"""One frame in a standard lossless syntax.

JPEG Lossless, JPEG-LS and RLE have our own readers and writers, so that what `dissect` takes apart,
`rebuild` puts together byte for byte, whatever becomes of other libraries.
"""

from dicom_io import syntaxes
from dicom_io.layout import Block, Layout
from dicom_io.standard import jpeg, libraries, rle
from dicom_io.standard.libraries import require_libraries
from medcodec.errors import UnsupportedError

__all__ = ["decode", "dissect", "encode", "rebuild", "require_libraries"]


def dissect(syntax: str, data: bytes, layout: Layout) -> tuple[Block, bytes]:
    """The frame's pixels, and the steps that write `data` again from them."""
    return (rle.dissect if syntax == syntaxes.RLE else jpeg.dissect)(data, layout)


def rebuild(syntax: str, frame: Block, steps: bytes) -> bytes:
    return (rle.rebuild if syntax == syntaxes.RLE else jpeg.rebuild)(frame, steps)


def decode(syntax: str, data: bytes, layout: Layout) -> Block:
    if syntax in syntaxes.TRANSCODABLE:
        return libraries.decode(syntax, data, layout)
    return (rle.decode if syntax == syntaxes.RLE else jpeg.decode)(data, layout)


def encode(syntax: str, frame: Block, layout: Layout) -> bytes:
    if layout.kind == "f" or layout.bits not in ((8, 16, 32) if syntax == syntaxes.RLE else (8, 16)):
        kind = "floats" if layout.kind == "f" else "samples"
        raise UnsupportedError(f"{syntaxes.name_of(syntax)} cannot hold {layout.bits}-bit {kind}")
    return rle.encode(frame) if syntax == syntaxes.RLE else libraries.encode(syntax, frame, layout)
