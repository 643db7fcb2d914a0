"""Decodes a block of `fast`, `balanced` or `max`, following docs/format-blocks.md."""

from itertools import islice

import numpy as np

from support.reference.basics import Reference, limit
from support.reference.container import DTYPES, bands, set_bits
from support.reference.engine import Code, Plane, decode_plane, model_for, new_network, scan, with_first_tap
from support.reference.fields import Fields


def decode(data, met=None):
    """The frames. The parts of the format that the block uses are added to the set `met`."""
    fields = Fields(data)
    version, method, flags = fields.take(3)
    assert version == 1
    dtype = np.dtype(DTYPES[flags & 15]).newbyteorder(">" if flags & 0x10 else "<")
    frames, rows, columns, down, across = (fields.number() for _ in range(5))
    words = np.empty((frames, 3 if flags & 0x20 else 1, rows, columns), f"<u{dtype.itemsize}")
    for band in bands(words, frames, down, across):
        Band(fields.segment(), method, set() if met is None else met).fill(band)
    assert not fields.take()
    if dtype.kind == "f":
        sign = 1 << 8 * dtype.itemsize - 1
        words[words >= sign] ^= sign - 1
    array = words.astype(words.dtype.newbyteorder(dtype.byteorder)).view(dtype)
    return list(array.transpose(0, 2, 3, 1) if flags & 0x20 else array[:, 0])


def stored_error(error):
    return (np.trunc(limit(error * 8, 32767) + np.float32(32768.5)) - 32768) / 8


class Band:
    def __init__(self, fields, method, met):
        self.fields, self.method, self.met = fields, method, met
        self.planes, self.errors, self.contexts, self.networks, self.code = [], {}, [], [], None

    def fill(self, words):
        self.shape, step = words.shape[2:], self.step(*words.shape[:2])
        count = self.fields.number()
        self.numbers = iter(list(islice(self.fields.segment().list(), count)))
        for frame in range(len(words)):
            words[frame] = step(frame)
        assert next(self.numbers, None) is None and not self.fields.take()
        assert self.code is None or self.code.is_used_up()

    def step(self, frames, channels):
        """A function that restores a frame's (channels, rows, columns)."""
        fields = self.fields
        self.met.add(f"step {(tag := fields.take(1)[0])}")
        if tag == 0:
            top, order = fields.number(), [1, 0, 2] if channels == 3 else [0]
            return lambda frame: np.array([self.plane(top) for _ in order], np.uint64)[order]
        if tag == 1:
            low, gap, child = (
                np.uint64(fields.number()),
                np.uint64(fields.number()),
                self.step(frames, channels),
            )
            return lambda frame: low + (words := child(frame)) + gap * (words != 0)
        if tag == 2:
            low, length = fields.number(), fields.number()
            values = np.uint64(low) + np.array(set_bits(fields.segment(), length), np.uint64)
            child = self.step(frames, channels)
            return lambda frame: values[child(frame)]
        if tag == 3:
            count = fields.number()
            changes = np.array(list(islice(fields.segment().signed_list(), channels * count))).reshape(
                -1, count
            )
            changes[1:] += changes[0]
            child = self.step(frames, 1)
            return lambda frame: changes.cumsum(1).astype(np.uint64)[:, child(frame)[0]]
        if tag == 4:
            bits, form = fields.number(), fields.number()
            high, low = self.step(frames, channels), self.step(frames, channels)
            return lambda frame: (
                (h := high(frame)) << bits | low(frame) ^ [0, 1 << bits - 1, h % 2 * ((1 << bits) - 1)][form]
            )
        if tag == 5:
            children = [self.step(1, channels) for _ in range(frames)]
            return lambda frame: children[frame](0)
        assert tag == 7
        bias, child = np.uint64(fields.number()), self.step(frames, 3)
        return lambda frame: (words := child(frame)) + (words[1] - bias) * np.uint64([1, 0, 1])[:, None, None]

    def take(self, count):
        return list(islice(self.numbers, count))

    def signed(self, count):
        return [-(value + 1) // 2 if value % 2 else value // 2 for value in self.take(count)]

    def reference(self, top):
        back, form = self.take(2)
        planes = self.planes[::-1][back:][: form // 2 + 1]
        self.met.add("weighted" if form % 2 else "mean" if form else "single")
        weights, divisor = (self.signed(len(planes)), 64) if form % 2 else ([1] * len(planes), len(planes))
        return ((sum(map(np.multiply, weights, planes)) + divisor // 2) // divisor).clip(0, top)

    def plane(self, top):
        self.met.add(f"kind {(kind := next(self.numbers))}")
        values = np.zeros(self.shape, np.int64)
        references = [self.reference(top) for _ in range(next(self.numbers))] if kind else []
        payload = self.fields.segment() if kind in (1, 2, 3) else None
        if kind == 0:
            values[:] = self.chained(top)
        elif kind == 1:
            values[:] = decode_plane(
                payload, self.shape, top, references, payload.number() if self.method > 1 else None
            )
        elif kind == 2:
            raw = np.frombuffer(payload.take(), "u1" if top < 256 else "<u2")
            values.flat = np.unpackbits(raw) if top == 1 else raw
        else:
            values[:] = payload.number() if kind == 3 else references[0]
        self.planes.append(values)
        return values

    def context(self):
        if (number := next(self.numbers)) == len(self.contexts):
            network, every, own_tiles, other_tiles, precision, size = self.take(6)
            references, residuals = ([taps + 1 for taps in self.take(next(self.numbers))] for _ in range(2))
            if network == len(self.networks):
                self.networks.append(new_network(next(self.numbers)))
                self.met.add(f"model {self.networks[-1].number}")
            taps = 12 * (size + 1)
            sent = np.zeros(taps - 1 + sum(references) + sum(residuals), np.int64)
            tiles, one = (4 * own_tiles, 4 * other_tiles), 2 ** (precision + 4)
            self.contexts.append(
                (self.networks[network], every, tiles, one, taps, references, residuals, sent)
            )
        return self.contexts[number]

    def chained(self, top):
        network, every, tile_taps, one, taps, reference_taps, residual_taps, sent = self.context()
        references = [self.reference(top) for _ in reference_taps]
        sources = [self.errors[len(self.planes) - 1 - back] for back in self.take(len(residual_taps))]
        self.met |= {f"references {len(references)}", f"residuals {len(sources)}"}
        flags = next(self.numbers)
        if flags & 2:
            sent += self.signed(len(sent))
        if flags & 4:
            assert self.code is None or self.code.is_used_up()
            self.code = Code(self.fields.segment())

        rest = iter(sent.tolist())
        plane = Plane(
            self.code, self.shape, top, flags & 1, [with_first_tap(rest, taps, one, one)], references
        )
        for count in reference_taps:
            plane.weights.append(with_first_tap(rest, count, 0, one))
            plane.offsets.append(next(rest) / one)
        plane.residual_weights = [[weight / one for weight in islice(rest, count)] for count in residual_taps]
        plane.residuals = [Reference(plane.cursor, residuals) for residuals, _ in sources]
        plane.magnitudes = Reference(plane.cursor, sources[0][1]) if sources else None
        plane.every, plane.tile_taps = every, tile_taps
        scan(plane, model := model_for(plane, network))

        error = model.maps["E"].values
        magnitudes = abs(error) * 0.25 + sources[0][1] * 0.75 if sources else abs(error)
        self.errors[len(self.planes)] = stored_error(error), stored_error(magnitudes)
        return plane.pixels.values
