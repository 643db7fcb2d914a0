"""Row differences through zlib."""

import zlib
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from medcodec.errors import CorruptStreamError
from medcodec.methods.base import Plane, Values


@dataclass(frozen=True)
class Fast:
    depth: ClassVar[int] = 16

    def encode(self, values: Values, plane: Plane) -> bytes:
        change = np.diff(values.ravel(), prepend=np.uint16(0)) + np.uint16(128)
        return zlib.compress(change.view(np.uint8).reshape(-1, 2).T.tobytes(), 1)

    @staticmethod
    def decode(data: memoryview, plane: Plane) -> Values:
        try:
            parts = np.frombuffer(zlib.decompress(data), np.uint8).reshape(2, -1).T.copy()
            return np.cumsum(parts.view(np.uint16) - np.uint16(128), dtype=np.uint16).reshape(plane.shape)
        except (zlib.error, ValueError) as error:
            raise CorruptStreamError(str(error)) from None
