"""The tree of reversible steps that leads from a band's samples to planes: its fields and its inverse.

`analysis` chooses the steps. Each restores unsigned words of the dtype asked for, and wraps on overflow.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from medcodec import _native
from medcodec.container import varints
from medcodec.container.bands import Shape
from medcodec.errors import CorruptStreamError
from medcodec.methods.base import Method
from medcodec.transforms import bitmaps
from medcodec.transforms.planes import Planes

MAX_TABLE = 2**16
INDEX = np.dtype(np.uint16)

Words = NDArray[Any]
Step: TypeAlias = "Planes | Offset | Ranks | Table | Split | PerFrame | Concatenated | ColourDifferences"
ReadChild = Callable[[Shape], Step]


@dataclass(frozen=True)
class Offset:
    """Adds `low` to every value, and `gap` to every value but zero, which is the padding."""

    tag: ClassVar[int] = 1
    low: int
    gap: int
    child: Step

    def write(self) -> bytes:
        return bytes([self.tag]) + varints.numbers([self.low, self.gap]) + self.child.write()

    @classmethod
    def read(cls, reader: varints.Reader, shape: Shape, child: ReadChild) -> Self:
        return cls(reader.number(), reader.number(), child(shape))

    def restore(self, method: type[Method], dtype: np.dtype[Any]) -> Words:
        return self.undo(self.child.restore(method, dtype))

    def undo(self, words: Words) -> Words:
        if self.gap:
            gaps = np.sign(words)
            words += np.multiply(gaps, _word(self.gap, words.dtype), out=gaps)
        words += _word(self.low, words.dtype)
        return words


@dataclass(frozen=True)
class Ranks:
    """Value n stands for the n-th value in use, counting up from `low`."""

    tag: ClassVar[int] = 2
    low: int
    used: bitmaps.Bitmap
    child: Step

    def write(self) -> bytes:
        fields = varints.numbers([self.low, len(self.used)]) + varints.sized(bitmaps.encode_bitmap(self.used))
        return bytes([self.tag]) + fields + self.child.write()

    @classmethod
    def read(cls, reader: varints.Reader, shape: Shape, child: ReadChild) -> Self:
        low, length = reader.number(), reader.number(MAX_TABLE, 1)
        return cls(low, bitmaps.decode_bitmap(reader.sized(), length), child(shape))

    def restore(self, method: type[Method], dtype: np.dtype[Any]) -> Words:
        return self.undo(self.child.restore(method, INDEX), dtype)

    def undo(self, ranks: Words, dtype: np.dtype[Any]) -> Words:
        return look_up(np.flatnonzero(self.used).astype(dtype) + _word(self.low, dtype), ranks)


@dataclass(frozen=True)
class Table:
    """A palette: each value of a one-channel child picks a column, which has a word for every channel."""

    tag: ClassVar[int] = 3
    entries: NDArray[np.uint64]  # (channels, count)
    child: Step

    def write(self) -> bytes:
        changes = np.diff(self.entries, prepend=np.uint64(0))
        changes[1:] -= changes[0]  # channels of a ramp rise together
        signed = changes.view(np.int64).ravel()
        packed = _native.pack_numbers((signed << 1 ^ signed >> 63).view(np.uint64))
        return (
            bytes([self.tag])
            + varints.number(self.entries.shape[1])
            + varints.sized(packed)
            + self.child.write()
        )

    @classmethod
    def read(cls, reader: varints.Reader, shape: Shape, child: ReadChild) -> Self:
        count = reader.number(MAX_TABLE, 1)
        folded = _native.unpack_numbers(reader.sized(), shape.channels * count)
        changes = (folded >> 1 ^ -(folded & 1)).reshape(shape.channels, count)
        changes[1:] += changes[0]
        return cls(np.cumsum(changes, axis=1), child(shape._replace(channels=1)))

    def restore(self, method: type[Method], dtype: np.dtype[Any]) -> Words:
        return self.undo(self.child.restore(method, INDEX), dtype)

    def undo(self, indices: Words, dtype: np.dtype[Any]) -> Words:
        return np.concatenate([look_up(row, indices) for row in self.entries.astype(dtype)], axis=1)


class LowPart(enum.IntEnum):
    PLAIN = 0
    SIGNED = 1  # its top bit is inverted, so that two's complement values are in order
    FOLDED = 2  # it is mirrored where the high part is odd, so that a slope has no jumps


@dataclass(frozen=True)
class Split:
    """Bit-plane partitioning: a value is its high part above `bits` bits of low part."""

    tag: ClassVar[int] = 4
    bits: int
    form: LowPart
    high: Step
    low: Step

    def write(self) -> bytes:
        return bytes([self.tag, self.bits, self.form]) + self.high.write() + self.low.write()

    @classmethod
    def read(cls, reader: varints.Reader, shape: Shape, child: ReadChild) -> Self:
        return cls(reader.number(63, 1), LowPart(reader.number(max(LowPart))), child(shape), child(shape))

    def restore(self, method: type[Method], dtype: np.dtype[Any]) -> Words:
        return self.undo(self.high.restore(method, dtype), self.low.restore(method, dtype))

    def undo(self, high: Words, low: Words) -> Words:
        if self.bits >= 8 * high.itemsize:
            raise CorruptStreamError("the stream is damaged: a split lies outside its samples")
        words: Words = high << self.bits | reform(low, high, self.bits, self.form)
        return words


@dataclass(frozen=True)
class PerFrame:
    """Each frame has steps of its own, and none refers to another."""

    tag: ClassVar[int] = 5
    children: tuple[Step, ...]

    def write(self) -> bytes:
        return bytes([self.tag]) + b"".join(child.write() for child in self.children)

    @classmethod
    def read(cls, reader: varints.Reader, shape: Shape, child: ReadChild) -> Self:
        return cls(tuple(child(shape._replace(frames=1)) for _ in range(shape.frames)))

    def restore(self, method: type[Method], dtype: np.dtype[Any]) -> Words:
        return np.concatenate([child.restore(method, dtype) for child in self.children])


@dataclass(frozen=True)
class Concatenated:
    """Tiny frames are coded as one tall frame, so that they share a plane's fixed costs."""

    tag: ClassVar[int] = 6
    shape: Shape
    child: Step

    def write(self) -> bytes:
        return bytes([self.tag]) + self.child.write()

    @classmethod
    def read(cls, reader: varints.Reader, shape: Shape, child: ReadChild) -> Self:
        return cls(shape, child(shape._replace(frames=1, rows=shape.frames * shape.rows)))

    def restore(self, method: type[Method], dtype: np.dtype[Any]) -> Words:
        frames, channels, rows, columns = self.shape
        return self.child.restore(method, dtype).reshape(channels, frames, rows, columns).swapaxes(0, 1)


@dataclass(frozen=True)
class ColourDifferences:
    """Channels 0 and 2 are coded as their difference from channel 1, plus `bias`. Only blocks have it."""

    tag: ClassVar[int] = 7
    bias: int
    child: Step

    def write(self) -> bytes:
        return bytes([self.tag]) + varints.number(self.bias) + self.child.write()

    @classmethod
    def read(cls, reader: varints.Reader, shape: Shape, child: ReadChild) -> Self:
        if shape.channels != 3:
            raise CorruptStreamError("the block is damaged: a grey image has colour differences")
        return cls(reader.number(0xFFFF), child(shape))

    def restore(self, method: type[Method], dtype: np.dtype[Any]) -> Words:
        return self.undo(self.child.restore(method, dtype))

    def undo(self, words: Words) -> Words:
        words[:, ::2] += words[:, 1:2] - _word(self.bias, words.dtype)
        return words


def reform(low: Words, high: Words, bits: int, form: LowPart) -> Words:
    """Put a low part into its stored form, or take it out again."""
    if form is LowPart.PLAIN:
        return low
    changed: Words = low ^ (1 << bits - 1 if form is LowPart.SIGNED else (high & 1) * ((1 << bits) - 1))
    return changed


def look_up(table: Words, indices: Words) -> Words:
    if indices.max() >= len(table):
        raise CorruptStreamError("the stream is damaged: a value lies outside its table")
    if table.dtype != INDEX:
        return table[indices]
    return _native.look_up(table, np.ascontiguousarray(indices).ravel()).reshape(indices.shape)


def _word(value: int, dtype: np.dtype[Any]) -> Any:
    return dtype.type(value % (1 << 8 * dtype.itemsize))
