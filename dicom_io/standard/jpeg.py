"""Takes JPEG Lossless and JPEG-LS frames apart, and writes them again.

The steps hold the frame with its entropy-coded segments cut out. Writers pad the end of a segment in
their own ways, so each also has the few bytes by which its end differs from ours.
"""

import re
from collections.abc import Iterator

import numpy as np

from dicom_io.errors import NotReproducibleError
from dicom_io.layout import Block, Layout, sign_extended
from dicom_io.standard.markers import Markers
from medcodec import wire
from medcodec._native import standard as native
from medcodec.errors import UnsupportedError

MAX_PATCH = 64
_SEGMENT_END = {False: re.compile(rb"\xff[^\x00]|\Z"), True: re.compile(rb"\xff[\x80-\xff]|\Z")}


def decode(data: bytes, layout: Layout) -> Block:
    samples, markers = _blank(layout)
    for _ in _decode_segments(data, samples, markers):
        pass
    return _as_frame(samples, markers, layout)[0]


def dissect(data: bytes, layout: Layout) -> tuple[Block, bytes]:
    samples, markers = _blank(layout)
    steps, end = [], 0
    for start, stop in _decode_segments(data, samples, markers):
        theirs, ours = data[start:stop], _encode_segment(samples, markers)
        common = max(min(len(theirs), len(ours)) - MAX_PATCH, 0)
        if theirs[:common] != ours[:common] or len(ours) - common > 2 * MAX_PATCH:
            raise NotReproducibleError("its JPEG scans are not coded as the standard says")
        while common < len(ours) and theirs[common : common + 1] == ours[common : common + 1]:
            common += 1
        steps += [wire.sized(data[end:start]), wire.number(len(ours) - common), wire.sized(theirs[common:])]
        end = stop
    frame, depth = _as_frame(samples, markers, layout)
    return frame, b"".join([wire.number(depth), *steps, data[end:]])


def rebuild(frame: Block, steps: bytes) -> bytes:
    reader, parts = wire.Reader(steps), list[wire.Data]()
    samples = np.atleast_3d(frame).astype(np.uint16) & np.uint16((1 << reader.number(16)) - 1)
    markers = Markers((frame.shape[0], frame.shape[1], samples.shape[2]))
    while not markers.is_complete:
        head = bytes(reader.sized())
        markers.read(head, 0)
        segment = _encode_segment(samples, markers)
        parts += [head, segment[: len(segment) - reader.number(len(segment))], reader.sized()]
    return b"".join([*parts, reader.rest()])


def _blank(layout: Layout) -> tuple[Block, Markers]:
    if layout.bits not in (8, 16):
        raise UnsupportedError(f"cannot read JPEG frames with {layout.bits} bits allocated")
    shape = (layout.rows, layout.columns, layout.samples)
    return np.empty(shape, np.uint16), Markers(shape)


def _decode_segments(data: bytes, samples: Block, markers: Markers) -> Iterator[tuple[int, int]]:
    """Decode each segment into `samples`, and yield where it was."""
    stop = 0
    while not markers.is_complete:
        start = markers.read(data, stop)
        stop = next(_SEGMENT_END[markers.is_ls].finditer(data, start)).start()
        part = np.empty((*samples[markers.rows].shape[:2], len(markers.components)), np.uint16)
        segment = np.frombuffer(data, np.uint8)[start:stop]
        if markers.is_ls:
            native.decode_ls(segment, part, markers.precision, markers.selection, markers.presets)
        else:
            native.decode_jpeg(
                segment, part, markers.precision - markers.shift, markers.selection, markers.tables
            )
        samples[markers.rows, :, markers.components] = part << markers.shift
        yield start, stop


def _encode_segment(samples: Block, markers: Markers) -> bytes:
    part = np.ascontiguousarray(samples[markers.rows, :, markers.components] >> markers.shift)
    if markers.is_ls:
        return native.encode_ls(part, markers.precision, markers.selection, markers.presets)
    return native.encode_jpeg(part, markers.precision - markers.shift, markers.selection, markers.tables)


def _as_frame(samples: Block, markers: Markers, layout: Layout) -> tuple[Block, int]:
    """The frame as native Pixel Data would hold it, and how many of its low bits the scans held."""
    used = int(samples.max()).bit_length()
    if used > layout.bits:
        raise UnsupportedError(f"a JPEG frame has {used}-bit samples, but Bits Allocated is {layout.bits}")
    frame, depth = samples.astype(layout.dtype).reshape(layout.shape), markers.precision
    has_sign_bit = layout.kind == "i" and (markers.is_ls or depth >= layout.bits_stored)
    if has_sign_bit and used <= depth < layout.bits:
        return sign_extended(frame, depth), depth
    return frame, layout.bits
