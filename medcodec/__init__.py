"""Lossless compression of medical images: arrays to bytes and back, bit for bit."""

from typing import Any

from numpy.typing import NDArray

from medcodec import methods
from medcodec.codec import DEFAULT_METHOD, decode, encode, info
from medcodec.errors import CorruptStreamError, MedcodecError, UnsupportedError
from medcodec.header import StreamInfo
from medcodec.wire import Data

__all__ = [
    "DEFAULT_METHOD",
    "CorruptStreamError",
    "MedcodecError",
    "StreamInfo",
    "UnsupportedError",
    "decode",
    "encode",
    "info",
    "methods",
    "preview",
]


def preview(data: Data, max_side: int = 256) -> NDArray[Any]:
    """A reduced image of a stream, no longer than `max_side` pixels either way."""
    from medcodec import previews  # loaded here to keep `import medcodec` quick

    return previews.preview(data, max_side)
