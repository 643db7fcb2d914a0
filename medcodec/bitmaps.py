"""Codes the bitmap of values in use, in whichever way is the smallest."""

import numpy as np
from numpy.typing import NDArray

from medcodec import _native
from medcodec.errors import CorruptStreamError

Bitmap = NDArray[np.bool_]
PLAIN, GAPS = range(2)


def encode_bitmap(used: Bitmap) -> bytes:
    """`used` starts and ends with True."""
    gaps = np.diff(np.flatnonzero(used)) - 1
    choices = [
        bytes([PLAIN]) + np.packbits(used).tobytes(),
        bytes([GAPS]) + _native.pack_numbers(np.append(len(gaps), gaps).astype(np.uint64)),
    ]
    return min(choices, key=len)


def decode_bitmap(data: memoryview, length: int) -> Bitmap:
    if len(data) > 1 and data[0] == PLAIN and len(data) == 1 + (length + 7) // 8:
        return np.unpackbits(np.frombuffer(data[1:], np.uint8), count=length).astype(bool)
    if len(data) > 1 and data[0] == GAPS:
        count = int(_native.unpack_numbers(data[1:], 1)[0])
        if count < length:
            gaps = np.minimum(_native.unpack_numbers(data[1:], count + 1)[1:], length)
            places = np.cumsum(gaps + 1)
            if places.max(initial=0) == length - 1:
                used = np.zeros(length, bool)
                used[0] = used[places] = True
                return used
    raise CorruptStreamError("the stream's bitmap of values in use is damaged")
