from importlib import resources
from itertools import pairwise

import numpy as np

from support.reference.basics import HEAVY, LIGHT, cdf, curve, exp, floats, in_turn, limit
from support.reference.models import MODELS
from support.reference.tiles import Tiles


class Network:
    def __init__(self, number):
        self.number, self.model, self.tables, self.tiles = number, MODELS[number], {}, Tiles()
        file = resources.files("medcodec.methods.neural") / f"weights-{number}.bin"
        rest, self.layers = np.frombuffer(file.read_bytes(), "<f2").astype(np.float32), []
        for inputs, outputs in pairwise(self.model["layers"]):
            weights, rest = np.split(rest, [(inputs + 1) * outputs])
            self.layers.append(weights.reshape(-1, outputs))
        assert len(rest) == 0
        self.powers = [np.zeros_like(layer) for layer in self.layers]
        self.components = [LIGHT] * (self.model["components"] - 1) + [HEAVY]
        self.steps, self.updates, self.gradient_steps = 0, 0, []

    def forward(self, inputs):
        self.seen = [inputs]
        for layer in self.layers:
            outputs = in_turn(
                [np.repeat(layer[-1, :, None], 16, 1), *(self.seen[-1][:, None] * layer[:-1, :, None])]
            )
            self.seen.append(np.maximum(outputs, 0))
        return outputs

    def decode(self, plane, inputs, centre, unit, spikes):
        self.plane = plane
        components, inverse = len(self.components), 1 / unit
        self.inputs, outputs = inputs, self.forward(inputs)
        counts = [components, components, components + len(spikes) - 1, self.model["gates"]]
        shift, self.width, self.logit, gates, self.padding = np.split(outputs, np.cumsum(counts))
        self.place = limit(shift + in_turn(gates * inputs[: len(gates)]), 32)
        self.sharp = exp(limit(self.width, 10))
        self.share = np.vstack([floats(1), exp(limit(self.logit, 22))])
        self.share *= 1 / in_turn(self.share)
        slots = (self.share * (2**24 - 64 - plane.top)).astype(np.int64)

        def bounds(v):
            z = (np.array([[v - 0.5], [v + 0.5]]) - (centre + self.place * unit)) * (self.sharp * inverse)
            below, upto = sum(cdf(z[:, k], slots[k], fourth) for k, fourth in enumerate(self.components))
            below = below * (v > plane.floor) + (slots[components:] * (spikes < v)).sum(0)
            return below, upto * (v >= plane.floor) + (slots[components:] * (spikes <= v)).sum(0)

        v = plane.value(bounds)
        if plane.every and self.steps % plane.every == 0:
            lower = np.where(v <= plane.floor, -(2.0**20), (v - centre - 0.5) * inverse)
            upper = np.where(v == plane.top, 2.0**20, (v - centre + 0.5) * inverse)
            self.learn(self.gradient(lower, np.where(v < plane.floor, -(2.0**20), upper), spikes == v))
        self.steps += plane.every > 0
        return v

    def gradient(self, lower, upper, hits):
        f = np.array(self.components, np.float32)[:, None]
        z = limit((np.array([[lower], [upper]]) - self.place) * self.sharp, 64)
        x = abs(z)
        r = 1 / curve(x, f)
        t = (r * r) * (r * r) * 0.5
        step, tail = (z >= 0).astype(np.float32), np.where(z < 0, t, -t)
        density = t * 4 * ((x * (x * x * (4 * f) + 0.25) + 0.1875) * r)
        likelihood = np.vstack([(step[1] - step[0]) + (tail[1] - tail[0]), hits])
        inverse_likelihood = 1 / in_turn([floats(2**-24), *(self.share * likelihood)])
        responsibility = self.share[: len(f)] * inverse_likelihood
        shift = limit((density[1] - density[0]) * self.sharp * responsibility, 4)
        width = limit((density[0] * z[0] - density[1] * z[1]) * responsibility, 8)
        logit = (self.share * (1 - likelihood * inverse_likelihood))[1:]
        parts = [
            shift,
            np.where(abs(self.width) < 10, width, np.sign(self.width) * 2**-7),
            np.where(abs(self.logit) < 22, logit, np.sign(self.logit) * 2**-7),
            in_turn(shift) * self.inputs[: self.model["gates"]],
            self.padding * 0,
        ]
        return np.vstack(parts) * self.plane.cursor.live

    def learn(self, gradient):
        self.gradient_steps.append(self.products(gradient))
        if len(self.gradient_steps) < self.model["batch"]:
            return
        self.updates += 1
        u = np.float32(self.updates)
        self.update(self.model["rate"] * (1 + 2 / (1 + u * 2**-7)) * min(1, u * 0.25), max(1 / u, 2**-9))
        self.gradient_steps = []

    def products(self, gradient):
        """For each layer, the terms of its weights' `g`."""
        found = []
        for layer, inputs in zip(self.layers[::-1], self.seen[-2::-1], strict=True):
            found.insert(0, np.vstack([inputs, floats(1)]).T[:, :, None] * gradient.T[:, None])
            gradient = in_turn(gradient[:, None] * layer[:-1].T[:, :, None]) * (inputs > 0)
        return found

    def update(self, step_size, memory):
        for layer, power, *products in zip(self.layers, self.powers, *self.gradient_steps, strict=True):
            g = in_turn(np.concatenate([np.full_like(layer, 2**-40)[None], *products]))
            power += (g * g - power) * memory
            layer[:] = limit(layer - g * step_size / np.sqrt(power + 2**-10), 8)
