"""Trains the weights of a `balanced` or `max` model for streams, with the engine's own learning rule.

    python training/neural.py FOLDER 9 weights.bin

Weights are part of the format. Never overwrite a model's: give new ones the next number in
medcodec/methods/neural/models.py. The same files, options and NumPy give the same weights.
"""

import argparse
import statistics
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from series import Coded, Series, find

from medcodec.methods.base import Plane
from medcodec.methods.engine import kernels
from medcodec.methods.neural import models
from medcodec.methods.neural.content import Content, classify
from medcodec.methods.neural.models import Design

Floats = NDArray[np.float32]

CROP = 192, 512
EXAMPLES = 120_000  # steps of 16 pixels, collected afresh for each round
PASSES = 3  # over a round's examples
OTHER_CONTENT = 0.15  # the share of a series that the model would not be chosen for, so that it stays general
BATCH = 16
RATE = 1e-3


def content_of_design(design: Design) -> Content:
    return Content.SCREEN if design.orders else Content.REFERENCED if design.referenced else Content.PLAIN


def planes_for(content: Content, series: Series) -> list[Coded]:
    if content is Content.PLAIN:
        return [coded for coded in series.alone if not coded.plane.references]
    referring = [coded for coded in series.stacked if coded.plane.references]
    return referring if content is Content.REFERENCED else series.alone + referring[::2]


def vary(coded: Coded, random: np.random.Generator) -> Coded:
    """A crop, flipped and turned at random, and now and then with less depth, as from a quieter scanner."""
    stack = np.stack([coded.values, *coded.plane.references])
    stack = stack[:, :: random.choice([1, -1]), :: random.choice([1, -1])]
    if random.random() < 0.35:
        stack = stack.swapaxes(1, 2)
    y, x = (
        random.integers(max(side - most, 0) + 1) for side, most in zip(stack.shape[1:], CROP, strict=True)
    )
    shift = int(random.integers(1, 4)) if random.random() < 0.1 and coded.plane.top > 255 else 0
    values, *references = np.ascontiguousarray(stack[:, y : y + CROP[0], x : x + CROP[1]] >> shift)
    return Coded(values, Plane(values.shape, coded.plane.top >> shift, tuple(references)))


def collect(design: Design, sources: list[list[Coded]], total: int, random: np.random.Generator) -> Floats:
    """As many examples from a series of small frames as from one of large frames."""
    content = content_of_design(design)
    shares = [1 if classify(*planes[len(planes) // 2]) is content else OTHER_CONTENT for planes in sources]
    parts = []
    for planes, share in zip(sources, shares, strict=True):
        wanted = int(total * share / sum(shares)) + 1
        while wanted:
            values, plane = vary(planes[random.integers(len(planes))], random)
            examples = kernels().collect(values, plane.top, plane.references, design.native())
            count = min(wanted, len(examples) // 2 + 1)
            parts.append(examples[random.permutation(len(examples))[:count]])
            wanted -= count
    return np.concatenate(parts)


def first_weights(design: Design, random: np.random.Generator) -> Floats:
    """Random layers. The last is small, and starts with components of unequal widths and unlikely spikes."""
    widths = kernels().widths(design.native())
    gains = [0.7, *[1.2] * (len(widths) - 3), 0.05]
    layers = [
        np.vstack([random.normal(0, gain / inputs**0.5, (inputs, outputs)), np.zeros(outputs)])
        for (inputs, outputs), gain in zip(pairwise(widths), gains, strict=True)
    ]
    components, spikes = design.components, 3 + design.referenced + len(design.orders)
    layers[-1][-1, components : 2 * components] = np.linspace(0.3, -0.3, components)
    layers[-1][-1, 3 * components - 1 :][:spikes] = -5
    return np.concatenate([layer.ravel() for layer in layers]).astype(np.float32)


def train(design: Design, series: list[Series], steps: int, random: np.random.Generator) -> Floats:
    sources = [planes for one in series if (planes := planes_for(content_of_design(design), one))]
    if not sources:
        raise SystemExit("found no image for this model to learn from; give a folder with more DICOM series")
    return descend(design, lambda count: collect(design, sources, count, random), steps, PASSES, random)


def descend(
    design: Design, collect: Callable[[int], Floats], steps: int, passes: int, random: np.random.Generator
) -> Floats:
    """Stochastic gradient descent from random weights. `collect` gives about that many new examples."""
    weights = first_weights(design, random)
    state = np.stack([weights, np.zeros_like(weights)])
    done = 0
    while done < steps:
        examples = collect(min(EXAMPLES, steps // passes))
        for _ in range(passes):
            order = random.permutation(len(examples)).astype(np.uint32)
            rate = RATE * max(1 - done / steps, 0.01)
            kernels().train(design.native(), state, examples, order, BATCH, rate, done // BATCH)
            done += len(order)
    return np.array(state[0].astype(np.float16), np.float32)


def validate(number: int, weights: Floats, series: list[Series]) -> None:
    """Prints the bits a pixel that the middle plane of each series takes, by real coding."""
    design, shipped = models.load(number)
    content, rows = content_of_design(models.DESIGNS[number]), []
    print(f"{'left out of training':40}{'new':>8}{'shipped':>8}")
    for one in series:
        if planes := [coded for coded in planes_for(content, one) if classify(*coded) is content]:
            values, plane = planes[len(planes) // 2]
            codes = [
                kernels().encode(values, plane.top, plane.references, design, w) for w in (weights, shipped)
            ]
            rows.append([8 * len(code) / values.size for code in codes])
            print(f"{one.name[:39]:40}" + "".join(f"{bits:8.4f}" for bits in rows[-1]))
    if not rows:
        print("none of them suits this model; try a larger --leave-out, or another --seed")
        return
    means = map(statistics.geometric_mean, zip(*rows, strict=True))
    print(f"{'geometric mean':40}" + "".join(f"{bits:8.4f}" for bits in means))


def main() -> None:
    numbers = [number for number, design in models.DESIGNS.items() if not design.chained]
    parser = argparse.ArgumentParser(description="Train the weights of a balanced or max model.")
    parser.add_argument("folder", type=Path, help="DICOM files, with a folder for each series")
    parser.add_argument("model", type=int, choices=numbers, help="the number of the design")
    parser.add_argument("output", type=Path)
    parser.add_argument("--steps", type=int, default=6_000_000, help="of 16 pixels each")
    parser.add_argument("--leave-out", type=float, default=0.25, help="the share of studies to validate on")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.output.exists():
        parser.error(f"{arguments.output} exists, and streams may depend on it; choose a new name")
    random = np.random.default_rng(arguments.seed)
    series = list(find(arguments.folder))
    studies = random.permutation(list(dict.fromkeys(one.study for one in series)))
    unseen = set(studies[: round(len(studies) * arguments.leave_out)])  # a study's series are much alike
    seen = [one for one in series if one.study not in unseen]
    weights = train(models.DESIGNS[arguments.model], seen, arguments.steps, random)
    arguments.output.write_bytes(weights.astype("<f2").tobytes())
    print(f"trained {len(weights)} weights on {len(seen)} series")
    if unseen:
        validate(arguments.model, weights, [one for one in series if one.study in unseen])


if __name__ == "__main__":
    main()
