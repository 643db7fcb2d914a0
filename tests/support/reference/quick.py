"""The quick models of docs/format-quick.md."""

from collections import defaultdict

import numpy as np

from support.reference.basics import NE, NW, TAPS, Map, N, W, floats, in_turn, limit, log
from support.reference.network import Network
from support.reference.neural import Neural


def fixed(x, point):
    return (x * 2**point).astype(np.int64)


def short(n):
    return n.clip(-(2**15), 2**15 - 1)


def wrapped(n):
    return n.astype(np.int32).astype(np.int64)


class QuickNetwork(Network):
    def forward(self, inputs):
        def sums(layer, integers):
            return wrapped(fixed(layer[-1, :, None], 22) + fixed(layer[:-1], 11).T @ short(integers))

        self.hidden = sums(self.layers[0], fixed(inputs, 11))
        return sums(self.layers[1], np.maximum(self.hidden >> 11, 0)).astype(np.float32) * 2**-22

    def products(self, gradient):
        passed = in_turn(gradient[:, None] * self.layers[1][:-1].T[:, :, None]) * (self.hidden > 0)
        layers = [(fixed(self.inputs, 8), passed), (np.maximum(self.hidden, 0) >> 14, gradient)]
        return [np.vstack([short(x), [256] * 16]) @ short(fixed(g, 12)).T for x, g in layers]

    def update(self, step_size, memory):
        batch = zip(self.layers, self.powers, (2, 1), *self.gradient_steps, strict=True)
        for layer, power, speed, first, second in batch:
            g = wrapped(first + second).astype(np.float32) * 2**-20
            power += (g * g + 2**-10 - power) * memory
            root = (0x5F380000 - (power.view(np.int32) >> 1)).view(np.float32)
            layer[:] = limit(layer - g * (step_size * speed) * root, 8)


class LocalFilter:
    def __init__(self, cursor, maps, taps, guides):
        self.cursor, self.maps, self.taps, self.guides = cursor, maps, TAPS[:taps], guides
        speeds = [1] * 4 + [0.25] * 8 + [0.1] * (taps - 12) + [0.35] * len(guides)
        self.speeds = np.array(speeds, np.float32)[:, None]
        self.w = np.full((len(speeds), 16), 2**-40, np.float32)
        self.above = np.full((cursor.shape[1], len(speeds), 1), 2**-40, np.float32)

    def x(self, rows_up):
        taps = [self.maps["F"][up + rows_up, right] for up, right in self.taps]
        up = np.minimum(self.cursor.rows, rows_up)
        return np.array(taps + [self.maps[guide][up, 0] for guide in self.guides], np.float32)

    def output(self, x):
        return in_turn([in_turn((self.w * x)[rest::3][::-1]) for rest in (2, 1, 0)])

    def predict(self):
        above = self.above[min(self.cursor.time + 3, len(self.above) - 1)]
        self.w += (np.hstack([above, self.w[:, :-1]]) - self.w) * 0.25
        miss = self.maps["F"][N] - self.output(north := self.x(1))
        self.w += (
            limit(miss * (floats(self.maps["I"][N]) * 0.008), 1) * self.cursor.live * self.speeds * north
        )
        self.here = self.x(0)
        return self.output(self.here)

    def learn(self, error, importance):
        self.w = limit(self.w + error * importance * 0.03 * self.speeds * self.here, 2)
        if self.cursor.time >= 60:
            self.above[self.cursor.time - 60] = self.w[:, 15:]


class Quick(Neural):
    def __init__(self, plane, network):
        self.plane, self.network, self.model = plane, network, network.model
        self.maps = defaultdict(lambda: Map(plane.cursor))
        referenced = self.model["referenced"]
        self.filter = LocalFilter(plane.cursor, self.maps, *((12, ["G0", "G1"]) if referenced else (18, [])))
        self.tiles = network.tiles.begin(plane, self.maps["S"]) if referenced and plane.tile_taps[0] else None

    def ratio(self, x):
        return log((x + 0.125) * self.inverse)

    def first(self):
        plane = self.plane
        intra, inter, offsets, residuals = plane.stage_one_terms()
        if not self.model["referenced"]:
            return intra.clip(0, plane.top)
        self.inter = in_turn([floats(0), *inter, *residuals])
        self.stage_one = in_turn([intra, *offsets, self.inter]).clip(0, plane.top)
        tiled = self.tiles.predict() if self.tiles else floats(0)
        self.maps["G0"].put(limit(self.inter, self.unit * 4))
        self.maps["G1"].put(limit(tiled, self.unit * 4))
        return (self.stage_one + tiled).clip(0, plane.top)

    def decode(self, looked_flat):
        plane, p, e = self.plane, self.plane.pixels, self.maps["E"]
        along, down = abs(e[W]) + abs(e[0, -2]), abs(e[N]) + abs(e[2, 0])
        self.unit = (along + down + abs(e[NW]) + abs(e[NE])) * 0.04 + self.smoothed("Local") * 0.6 + 0.125
        self.inverse = 1 / self.unit
        first, correction = self.first(), self.filter.predict()
        self.centre = (first + correction).clip(0, plane.top)
        self.spikes = [floats(0), p[W], p[N]]
        levels = [along * 0.5, down * 0.5, self.maps["Local"][1, 3], self.smoothed("Broad")]
        levels += [
            in_turn([abs(p[a] - p[b]) for a, b in pairs]) * 0.25
            for pairs in (
                [(W, NW), (N, NW), (N, NE)],
                [((1, 2), NE), ((2, 1), NE), ((2, 0), N), ((0, -2), W)],
            )
        ]
        inputs = [
            *map(self.distance, [p[W], p[N], p[NE]]),
            self.relative(correction * 2),
            *(self.reference_inputs() if self.model["referenced"] else []),
            *map(self.relative, [e[W], e[N]]),
            self.maps["Column"][N],
            self.maps["Row"][W],
            log(self.unit) * 0.5 - 1,
            *map(self.ratio, levels),
            np.sum([p[W] == 0, p[N] == 0, p[NE] == 0], 0),
            log(self.centre * self.inverse + 1) * 0.5 - 2,
            2 if looked_flat else -2 * (plane.cursor.rows == 0),
        ]
        v = self.network.decode(
            plane, np.array(list(map(floats, inputs))), self.centre, self.unit, self.spikes
        )
        self.record(v, first)
        return v

    def reference_inputs(self):
        p, m = self.plane.pixels, self.plane.magnitudes
        inputs = [self.relative(self.inter)] + [0] * 7
        self.spikes.append(p[W])
        for r in self.plane.references[:1]:
            self.spikes[3] = h = r[0, 0]
            inputs[1:6] = [
                self.distance(h),
                self.distance(h + ((p[W] - r[W]) + (p[N] - r[N])) * 0.5),
                self.ratio((abs(p[W] - r[W]) + abs(p[N] - r[N])) * 0.5),
                floats(h == 0) * 2 - (h == r[W]) - (h == r[N]),
                self.ratio((abs(h * 2 - r[W] - r[0, 1]) + abs(h * 2 - r[N] - r[-1, 0])) * 0.25),
            ]
        if m:
            inputs[6] = self.ratio(m[0, 0] * 0.5 + (m[0, 1] + m[-1, 0]) * 0.25)
            inputs[7] = self.ratio((m[W] + m[N] + m[NW] + m[NE]) * 0.25)
        return inputs

    def record(self, v, first):
        plane, maps, error, square = self.plane, self.maps, v - self.centre, self.unit * self.unit
        counted = plane.cursor.live & (v >= plane.floor)
        power = in_turn([maps["F"][tap] * maps["F"][tap] for tap in TAPS[:4]])
        importance = 1 / (square + power * 0.048 + 0.33 + error * error * 0.03) * counted
        self.filter.learn(error, importance)
        if self.tiles and plane.cursor.time % 2 == 0:
            self.tiles.learn(error, 1 / (square + error * error * 0.125 + 0.25) * counted)
        if self.model["referenced"]:
            maps["S"].put(v - self.stage_one)
        own = limit(error * self.inverse, 3) * 0.125
        maps["F"].put(v - first)
        maps["E"].put(error)
        maps["I"].put(importance)
        self.follow("Local", abs(error), 0.25)
        self.follow("Broad", abs(error), 0.09375)
        maps["Column"].put(maps["Column"][N] * 0.96875 + own + 2**-40)
        maps["Row"].put(maps["Row"][W] * 0.953125 + own + 2**-40)
