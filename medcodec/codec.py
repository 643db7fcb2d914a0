"""Encodes and decodes streams: a header, then each band with the checksum of its samples."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from medcodec import DEFAULT_METHOD, samples
from medcodec.container import varints
from medcodec.container.bands import Band, Grid, Shape, choose_grid
from medcodec.container.header import Header, StreamInfo, check_size, read_header
from medcodec.errors import CorruptStreamError, NoSuchFrameError, UnsupportedError
from medcodec.methods import registry
from medcodec.methods.base import Method
from medcodec.samples import Stack
from medcodec.threads import ordered_map
from medcodec.transforms import analysis, step_reader

CHECKSUM_BYTES = 8


@dataclass(frozen=True)
class StoredBand:
    number: int
    place: Band
    checksum: memoryview
    body: memoryview


def encode(
    array: NDArray[Any],
    method: str = DEFAULT_METHOD,
    threads: int | None = None,
    *,
    colour: bool | None = None,
) -> bytes:
    """Compress an image or a stack of images without loss.

    The array is (rows, columns) or (rows, columns, 3), with or without frames in front. A last axis of 3
    is taken as colour unless `colour` is False. `method` is a name, or a name with options such as
    "gct-w:parent=true". `threads` defaults to every core, and never changes the bytes.
    """
    array = np.asarray(array)
    colour = samples.is_colour(array, colour)
    stack = samples.as_stack(array, colour)
    shape = Shape(*stack.shape)
    check_size(shape, array.dtype)
    grid = choose_grid(shape, array.itemsize)

    def encode_with(coder: Method) -> bytes:
        header = Header(registry.name_of_method(coder), array.dtype, shape, array.ndim - colour == 3, grid)
        return _encode_stream(stack, header, grid, coder, threads)

    return min(map(encode_with, registry.candidates(method, stack)), key=len)


def decode(data: varints.Data, threads: int | None = None, *, frame: int | None = None) -> NDArray[Any]:
    """Restore the array, with its shape, dtype and bits; or just one `frame` of it.

    The result is checked against the stream's checksums, and CorruptStreamError is raised on any damage.
    """
    header, bands = _read_stream(data)
    about, first = header.info, 0
    shape = about.shape
    if frame is not None:
        if not -about.frames <= frame < about.frames:
            raise NoSuchFrameError(f"there is no frame {frame}: the stream has {about.frames}")
        first, shape = frame % about.frames, shape[header.volume :]
        bands = [band for band in bands if band.place.frames.start <= first < band.place.frames.stop]

    def place(band: StoredBand, _threads: int) -> NDArray[Any]:
        restored = _decode_band(header, band, stack.dtype.newbyteorder("<"))
        if (
            header.grid
            and not about.colour
            and (restored.shape, restored.dtype) == (stack.shape, array.dtype)
        ):
            return restored.reshape(shape)  # one band is all of it, as is usual, and is spared a copy
        if frame is None:
            stack[band.place] = restored
        else:
            stack[0, :, band.place.rows, band.place.columns] = restored[first - band.place.frames.start]
        return array

    try:
        array = np.empty(shape, header.dtype)
        stack = samples.as_stack(array, about.colour)
        return list(ordered_map(place, bands, threads, len(bands)))[-1]
    except MemoryError:
        raise UnsupportedError(f"no memory for an array of shape {shape}; decode a frame at a time") from None


def info(data: varints.Data) -> StreamInfo:
    """The shape, dtype and method of a stream. Its first 64 bytes are enough."""
    return read_header(varints.Reader(data)).info


def _read_stream(data: varints.Data) -> tuple[Header, list[StoredBand]]:
    reader = varints.Reader(data)
    header = read_header(reader)
    if header.grid is None:
        whole = Band(*(slice(0, side) for side in header.shape))
        size = math.prod(header.shape) * header.dtype.itemsize
        bands = [StoredBand(0, whole, reader.take(CHECKSUM_BYTES), reader.take(size))]
    elif header.grid.count * CHECKSUM_BYTES > reader.remaining:
        raise CorruptStreamError("the stream is cut short")
    else:
        bands = [
            StoredBand(number, place, reader.take(CHECKSUM_BYTES), reader.sized())
            for number, place in enumerate(header.grid)
        ]
    if reader.remaining > 1 or any(reader.rest()):  # DICOM pads values to an even length
        raise CorruptStreamError("the stream is followed by other data")
    return header, bands


def _encode_stream(stack: Stack, header: Header, grid: Grid, method: Method, threads: int | None) -> bytes:
    def encode_band(job: tuple[int, Band], _threads: int) -> bytes:
        number, band = job
        values = samples.packed(stack[band])
        checksum = _checksum(values, number)
        if header.dtype.kind == "f":
            values = samples.order_floats(values)
        return checksum + varints.sized(analysis.choose_steps(values, method).write())

    parts = [header.write(), *ordered_map(encode_band, enumerate(grid), threads, grid.count)]
    raw_header = replace(header, grid=None).write()
    if sum(map(len, parts)) >= len(raw_header) + CHECKSUM_BYTES + stack.nbytes:
        parts.clear()
        values = samples.packed(stack)
        return b"".join([raw_header, _checksum(values, 0), values.data])
    return b"".join(parts)


def _decode_band(header: Header, band: StoredBand, dtype: np.dtype[Any]) -> Stack:
    shape = band.place.shape
    if header.grid is None:
        values = np.frombuffer(band.body, dtype).reshape(shape)
    else:
        step = step_reader.read_band(band.body, shape)
        words = step.restore(registry.class_of(header.method), np.dtype(f"u{max(dtype.itemsize, 2)}"))
        values = words.astype(f"<u{dtype.itemsize}", order="C", copy=False).view(dtype)
        if header.dtype.kind == "f":
            values = samples.order_floats(values)
    if _checksum(values, band.number) != band.checksum:
        raise CorruptStreamError("the stream is damaged: the decoded pixels do not match their checksum")
    return values


def _checksum(values: Stack, band_number: int) -> bytes:
    """Seeded with the band's number, so that bands which changed places are caught."""
    return xxhash.xxh3_64_digest(values.data, band_number)
