"""Trains the context mapping function of `ctw` by simulated annealing (Ekstrand, algorithm 4.1).

    python training/ctw.py CORPUS/series medcodec/methods/ctw-2.bin

A mapping is part of the format. Never overwrite one: write the next number, and raise `ctw.MAPPING`.
"""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pydicom
from numpy.typing import NDArray

from medcodec._native import papers
from medcodec.methods.coding import Ints
from medcodec.methods.neighbours import Predictor

Words = NDArray[np.uint64]
Rule = tuple[int, int, int, int]  # three input bits' numbers, and a truth table
TOP = 255
CROP = 64
CONTEXT_BITS = 64
HOT, COLD = 3e-3, 1e-5  # the C of eq. 4.15 at the first and the last step, in bits a sample


def crops(series: Path, count: int, random: np.random.Generator) -> Iterator[Ints]:
    """Eight-bit crops of every series. Deep images are cut at random depths, for smooth and noisy planes."""
    for folder in sorted(path for path in series.iterdir() if path.is_dir()):
        files = sorted(folder.iterdir())
        dataset = pydicom.dcmread(files[len(files) // 2])
        pixels = dataset.pixel_array
        if dataset.SamplesPerPixel > 1:
            pixels = pixels[..., 1]
        frame = pixels[len(pixels) // 2] if pixels.ndim > 2 else pixels
        if frame.dtype.kind == "f" or min(frame.shape) < CROP:
            continue
        for _ in range(count):
            y, x = (random.integers(side - CROP + 1) for side in frame.shape)
            crop = frame[y : y + CROP, x : x + CROP].astype(np.int64) - int(frame.min())
            crop >>= random.integers(max(int(np.ptp(crop)).bit_length() - 8, 0) + 2)
            if crop.max() > TOP:
                crop += TOP // 2 - int(np.median(crop))
            if np.ptp(crop):
                yield np.ascontiguousarray(crop.clip(0, TOP), np.int32)


def observations(planes: list[Ints]) -> Iterator[tuple[Words, NDArray[np.bool_]]]:
    """The contexts and the bits that each tree codes, in the order of native/papers/weighting.hpp."""
    around = np.zeros((len(planes), CROP, CROP), np.uint64)
    for bits, plane in zip(around, planes, strict=True):
        papers.neighbour_bits(bits, plane, TOP)
    errors = np.array([plane - Predictor.GAP.predict(plane, TOP) for plane in planes])
    sizes = np.abs(errors)
    reached = np.array([(1 << size.bit_length()) - 1 for size in range(TOP + 1)], np.uint64)
    for k in range(papers.MAGNITUDE_BITS):
        known = sizes >> k + 1 << k + 1
        for chosen in (known == 0, known > 0)[: 1 if k == papers.MAGNITUDE_BITS - 1 else 2]:
            yield (around | reached[known])[chosen], sizes[chosen] >> k & 1 > 0
    yield (around | reached[sizes])[sizes > 0], errors[sizes > 0] < 0


def pseudo_length(zeros: int, ones: int) -> float:
    """Eq. 4.13."""
    total = zeros + ones
    return sum(n * math.log2(total / n) for n in (zeros, ones) if n) + math.log2(max(total, 1)) / 2


class Node:
    """The samples that reach a node, with each context bit packed along them."""

    def __init__(self, contexts: Words, bits: NDArray[np.bool_]) -> None:
        self.size = len(bits)
        inputs = [(contexts >> np.uint64(n)).astype(np.uint8) & 1 > 0 for n in range(CONTEXT_BITS)]
        self.inputs = [_packed(column) for column in inputs]
        self.outcomes = np.stack([_packed(~bits), _packed(bits)])

    def evaluate(self, inputs: list[int]) -> tuple[float, int]:
        """The rate and the truth table at their best, which is a cut through the cells sorted by chance."""
        parts = self.outcomes
        for number in inputs:
            ones = parts & self.inputs[number]
            parts = np.concatenate([parts ^ ones, ones])
        counts = np.bitwise_count(parts).sum(axis=1, dtype=np.int64).reshape(8, 2)
        cells = np.argsort((counts[:, 1] + 0.5) / (counts.sum(axis=1) + 1), kind="stable")
        sums = counts[cells].cumsum(axis=0).tolist()
        lengths = [
            pseudo_length(a, b) + pseudo_length(sums[-1][0] - a, sums[-1][1] - b) for a, b in sums[:-1]
        ]
        cut = int(np.argmin(lengths))
        return lengths[cut] / self.size, int((1 << cells[cut + 1 :]).sum())

    def anneal(self, steps: int, random: np.random.Generator) -> Rule:
        inputs = random.choice(CONTEXT_BITS, 3).tolist()
        rate, best = math.inf, (math.inf, (0, 0, 0, 0))
        for heat in np.geomspace(HOT, COLD, steps):
            trial = inputs.copy()
            trial[random.integers(3)] = int(random.integers(CONTEXT_BITS))
            trial_rate, table = self.evaluate(trial)
            if trial_rate - rate <= heat * random.random():
                inputs, rate = trial, trial_rate
                best = min(best, (rate, (inputs[0], inputs[1], inputs[2], table)))
        return best[1]


def train_tree(contexts: Words, bits: NDArray[np.bool_], steps: int, random: np.random.Generator) -> bytes:
    """Rules breadth first, one depth after another."""
    reaching, rules = [np.arange(len(bits))], bytearray()
    for number in range((1 << papers.WEIGHTING_DEPTH) - 1):
        samples, rule = reaching[number], (0, 0, 0, 0)
        if 8 < np.count_nonzero(bits[samples]) < len(samples) - 8:
            rule = Node(contexts[samples], bits[samples]).anneal(steps, random)
        cells = sum((contexts[samples] >> np.uint64(rule[i])).astype(np.uint8) % 2 << i for i in range(3))
        answers = np.uint8(rule[3]) >> cells & 1 > 0
        reaching += [samples[~answers], samples[answers]]
        rules += bytes(rule)
    return bytes(rules)


def train(planes: list[Ints], steps: int, random: np.random.Generator) -> bytes:
    return b"".join(train_tree(contexts, bits, steps, random) for contexts, bits in observations(planes))


def _packed(bits: NDArray[np.bool_]) -> Words:
    return np.packbits(np.pad(bits, (0, -len(bits) % 64))).view(np.uint64)


def main() -> None:
    parser = argparse.ArgumentParser(description="Train a context mapping function for ctw.")
    parser.add_argument("series", type=Path, help="a folder with a folder of DICOM files for each series")
    parser.add_argument("output", type=Path)
    parser.add_argument("--crops", type=int, default=10, help="from each series")
    parser.add_argument("--steps", type=int, default=400, help="of annealing, for each rule")
    arguments = parser.parse_args()
    if arguments.output.exists():
        parser.error(f"{arguments.output} exists, and streams may depend on it; choose a new name")
    random = np.random.default_rng(0)
    planes = list(crops(arguments.series, arguments.crops, random))
    arguments.output.write_bytes(train(planes, arguments.steps, random))
    print(f"trained on {len(planes)} crops of {CROP}x{CROP}")


if __name__ == "__main__":
    main()
