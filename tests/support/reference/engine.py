from itertools import islice, product

import numpy as np

from support.reference.basics import (
    AROUND,
    HEAVY,
    LANES,
    NE,
    NW,
    TAPS,
    Cursor,
    Map,
    N,
    Reference,
    W,
    cdf,
    floats,
    in_turn,
)
from support.reference.models import MODELS, QUICK
from support.reference.network import Network
from support.reference.neural import Neural
from support.reference.quick import Quick, QuickNetwork

SLOTS = 2**24


class Code:
    """The lanes' states, and the words that are left."""

    def __init__(self, fields):
        self.states = np.array([fields.bits(fields.bits(5) + 24, 1) for _ in LANES])
        self.words = np.frombuffer(fields.take(), "<u4")

    def is_used_up(self):
        return len(self.words) == 0 and (self.states == SLOTS).all()

    def take(self, lanes, start, end):
        slots = self.states % SLOTS
        self.states[lanes] = ((end - start) * (self.states >> 24) + slots - start)[lanes]
        empty = self.states < SLOTS
        self.words, words = np.split(self.words, [len(self.words) - empty.sum()])
        self.states[empty] = self.states[empty] << 32 | words


class Plane:
    """`weights` has a list for the plane and for each reference. The rest is set only in a block."""

    def __init__(self, code, shape, top, floor, weights, references):
        self.code, self.top, self.floor, self.weights, self.cursor = code, top, floor, weights, Cursor(shape)
        self.pixels, self.states, self.take = Map(self.cursor), code.states, code.take
        self.references = [Reference(self.cursor, values) for values in references]
        self.odds, self.seen, self.flat_steps = [SLOTS // 2] * 3, [0] * 3, 0
        self.offsets, self.residuals, self.residual_weights = [], [], []
        self.magnitudes, self.tile_taps, self.every = None, (0, 0), 0

    def looks_flat(self):
        same = [self.pixels[tap] == self.pixels[W] for tap in (N, NW, NE, (0, -2), (2, 0), (1, 2))]
        same += [reference[0, 0] == reference[W] for reference in self.references]
        return np.array(same)[:, self.cursor.live].all()

    def is_flat(self):
        c = min(self.flat_steps, 2)
        flat = self.states[0] % SLOTS < self.odds[c]
        self.take(LANES == 0, *((0, self.odds[c]) if flat else (self.odds[c], SLOTS)))
        self.odds[c] += int(((SLOTS - 1024 if flat else 1024) - self.odds[c]) / (self.seen[c] + 2))
        self.seen[c] = min(self.seen[c] + 1, 254)
        return flat

    def stage_one_terms(self):
        terms = [self.pixels[tap] * weight for tap, weight in zip(TAPS, self.weights[0], strict=False)][::-1]
        offsets = zip(self.references, self.offsets, strict=False)
        return (
            in_turn(terms[::2]) + in_turn(terms[1::2]),
            list(map(filtered, self.references, self.weights[1:])),
            [(r[0, 0] - self.pixels[W]) * weight for r, weight in offsets],
            list(map(filtered, self.residuals, self.residual_weights)),
        )

    def stage_one(self):
        intra, inter, offsets, residuals = self.stage_one_terms()
        return in_turn([intra, *inter, *offsets, *residuals]).clip(0, self.top), inter

    def value(self, bounds):
        """Finds each lane's value a bit at a time. `bounds(v)` is `below` and `upto`."""
        v = np.zeros(16, np.int64)
        for bit in reversed(range(self.top.bit_length())):
            higher = v + (1 << bit)
            v = np.where(
                (higher <= self.top) & (bounds(floats(higher))[0] + higher <= self.states % SLOTS), higher, v
            )
        below, upto = bounds(floats(v))
        self.take(
            self.cursor.live, np.where(v == 0, 0, below + v), np.where(v == self.top, SLOTS, upto + v + 1)
        )
        return floats(v)


class Fast:
    def __init__(self, plane):
        self.plane, self.sizes = plane, Map(plane.cursor)

    def decode(self, looked_flat):
        plane, p, s = self.plane, self.plane.pixels, self.sizes
        edges = abs(p[N] - p[NE]) + abs(p[N] - p[NW]) + abs(p[W] - p[NW])
        usual = (s[1, 2] + s[NE]) * 0.15625 + s[N] * 0.1875 + s[W] * 0.5
        mean = np.where((edges == 0) & (not plane.references), p[W], plane.stage_one()[0])
        scale, slots = 1 / (usual + (edges * 0.03125 + 0.125)), SLOTS - plane.top - 1
        v = plane.value(lambda v: [cdf((v + half - mean) * scale, slots, HEAVY) for half in (-0.5, 0.5)])
        s.put((usual + 2**-20 + abs(v - mean)) * 0.5)
        return v


def filtered(values, weights):
    return in_turn([values[tap] * weight for tap, weight in zip(AROUND, weights, strict=False)])


def with_first_tap(sent, count, total, one):
    weights = list(islice(sent, count - 1))
    return [weight / one for weight in [total - sum(weights), *weights]]


def new_network(number):
    return (QuickNetwork if number in QUICK else Network)(number)


def model_for(plane, network):
    return (Quick if network.number in QUICK else Neural)(plane, network)


def decode_plane(fields, shape, top, references, number):
    taps = 12 * (fields.bits(3) + 1)
    floor, one, sent = fields.bits(1), 2 ** (fields.bits(3) + 4), fields.signed_list()
    counts = [(taps, one)] + [({12: 9, 24: 13}.get(taps, 21), 0)] * len(references)
    weights = [with_first_tap(sent, count, total, one) for count, total in counts]
    every = fields.bits(4) if number in QUICK else number and MODELS[number]["every"]
    plane = Plane(Code(fields), shape, top, floor, weights, references)
    plane.every = every
    model = model_for(plane, new_network(number)) if number else Fast(plane)
    scan(plane, model)
    assert plane.code.is_used_up()
    return plane.pixels.values


def scan(plane, model):
    shape = plane.cursor.shape
    for first_row, time in product(range(0, shape[0], 16), range(shape[1] + 60)):
        plane.cursor.move(first_row, time)
        if plane.cursor.live.any():
            looked_flat = plane.looks_flat()
            flat = looked_flat and plane.is_flat()
            plane.flat_steps = plane.flat_steps + 1 if flat else 0
            plane.pixels.put(plane.pixels[W] if flat else model.decode(looked_flat))
