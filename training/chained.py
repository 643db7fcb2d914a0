"""Trains the weights of a model for blocks, on the planes that packing whole studies would code.

    python training/chained.py 10 weights.bin FOLDER... --leave-out NAME...

Each folder inside a FOLDER is a study or a series. Weights are part of the format, so never overwrite a
model's. The same files, options and NumPy give the same weights.
"""

import argparse
import sys
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from neural import OTHER_CONTENT, Floats, descend, first_weights
from numpy.typing import NDArray
from series import planes_of

from dicom_io.packs.geometry import FrameInfo, describe_frames
from dicom_io.packs.planner import plan_blocks
from dicom_io.part10.file import read_file
from dicom_io.pixels.image import read_image
from medcodec import MedcodecError, samples
from medcodec.blocks import Hint
from medcodec.blocks.band_encoder import BandEncoder
from medcodec.blocks.coder import band_samples
from medcodec.methods.engine import kernels
from medcodec.methods.neural import Balanced, models
from medcodec.methods.neural.content import Content
from medcodec.methods.neural.models import Design
from medcodec.samples import Stack

CROP = 128, 512  # of frames with more than twice as many rows
MOST_FRAMES = 32  # of a block
KEPT = 0.25  # the share of a block's steps that become examples
STREAM_SHARE = 6  # a model that also codes streams sees about one frame in this many as part of one
PASSES = 10  # over a round's examples


class Block(NamedTuple):
    stack: Stack
    hints: tuple[Hint, ...]


class Collector:
    """Takes the place of the engine's chain, and keeps training examples for one design."""

    def __init__(self, design: Design, random: np.random.Generator) -> None:
        self._design, self._random, self._chain = design, random, kernels().chain()
        self.suits: list[bool] = []  # whether the encoder would choose a chained model for each network
        self.examples: list[Floats] = []

    def add_network(self, chosen: object, _weights: Floats) -> None:
        self.suits.append(chosen is models.load(Balanced.block_numbers[Content.PLAIN])[0])
        self._chain.add_network(self._design.native(), first_weights(self._design, self._random))

    def encode(self, *plane: Any) -> None:
        self.keep(self._chain.collect(*plane))

    def keep(self, examples: Floats) -> None:
        self.examples.append(examples[self._random.random(len(examples)) < KEPT])

    def flush(self) -> bytes:
        return b""


def read_blocks(folder: Path) -> list[Block]:
    infos: list[FrameInfo] = []
    frames: list[NDArray[Any]] = []
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        try:
            image = read_image(read_file(path.read_bytes()))
            frames += [image.frames.block(index)[0] for index in range(len(image.frames))]
            infos += describe_frames(image)
        except MedcodecError as error:
            print(f"{path}: left out, {error}", file=sys.stderr)
    found = []
    for plan in plan_blocks(infos):
        members = [frames[index] for index in plan.frames[:MOST_FRAMES]]
        stack = np.concatenate([samples.as_stack(frame, frame.ndim == 3) for frame in members])
        found.append(Block(band_samples(stack, members[0].dtype), plan.hints[:MOST_FRAMES]))
    return found


def vary(stack: Stack, random: np.random.Generator) -> Stack:
    """A crop, flipped and turned at random, and now and then with less depth, as from a quieter scanner."""
    stack = stack[..., :: random.choice([1, -1]), :: random.choice([1, -1])]
    if random.random() < 0.35:
        stack = stack.swapaxes(2, 3)
    rows, columns = CROP[0] * (1 if stack.shape[2] > 2 * CROP[0] else 2), CROP[1]
    y, x = (
        random.integers(max(stack.shape[2] - rows, 0) + 1),
        random.integers(max(stack.shape[3] - columns, 0) + 1),
    )
    stack = stack[..., y : y + rows, x : x + columns]
    shift = int(random.integers(1, 4)) if random.random() < 0.1 and stack.itemsize > 1 else 0
    return samples.packed(stack >> shift)


def sample(design: Design, blocks: list[Block], random: np.random.Generator) -> Collector:
    stack, hints = blocks[random.integers(len(blocks))]
    collector = Collector(design, random)
    BandEncoder(Balanced(), cast(Any, collector)).encode(vary(stack, random), hints)
    if design.codes_streams:  # those of their planes that have references
        for values, plane in planes_of(vary(stack[: len(stack) // STREAM_SHARE + 2], random)):
            if plane.references:
                collector.keep(kernels().collect(values, plane.top, plane.references, design.native()))
    return collector


def train(design: Design, studies: list[list[Block]], steps: int, random: np.random.Generator) -> Floats:
    def share(blocks: list[Block]) -> float:
        """A whole study counts for more than a short series, and content for other models counts little."""
        suits = sample(design, blocks, random).suits
        size = min(max(sum(len(block.stack) for block in blocks) / 8, 1), 4)
        return size * (1 if any(suits) else OTHER_CONTENT / 2) * bool(suits)

    shares = np.array([share(blocks) for blocks in studies])
    if not shares.any():
        raise SystemExit("found no image to learn from; give folders with a folder for each study")

    def collect(total: int) -> Floats:
        parts = []
        for blocks, wanted in zip(studies, np.ceil(total * shares / shares.sum()).astype(int), strict=True):
            while wanted > 0:
                if found := sample(design, blocks, random).examples:
                    parts.append(random.permutation(np.concatenate(found))[:wanted])
                wanted -= max(sum(map(len, found)), 1)
        return np.concatenate(parts)

    return descend(design, collect, steps, PASSES, random)


def main() -> None:
    numbers = [number for number, design in models.DESIGNS.items() if design.chained]
    parser = argparse.ArgumentParser(description="Train the weights of a model for blocks.")
    parser.add_argument("model", type=int, choices=numbers, help="the number of the design")
    parser.add_argument("output", type=Path)
    parser.add_argument("folders", type=Path, nargs="+", help="each has a folder for each study")
    parser.add_argument("--leave-out", nargs="*", default=[], metavar="NAME", help="studies not to train on")
    parser.add_argument("--steps", type=int, default=6_000_000, help="of 16 pixels each")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.output.exists():
        parser.error(f"{arguments.output} exists, and packs may depend on it; choose a new name")
    paths = [path for folder in arguments.folders for path in sorted(folder.iterdir()) if path.is_dir()]
    if unknown := set(arguments.leave_out) - {path.name for path in paths}:
        parser.error(f"there is no study {', '.join(sorted(unknown))} to leave out")
    studies = [
        blocks for path in paths if path.name not in arguments.leave_out and (blocks := read_blocks(path))
    ]
    weights = train(
        models.DESIGNS[arguments.model], studies, arguments.steps, np.random.default_rng(arguments.seed)
    )
    arguments.output.write_bytes(weights.astype("<f2").tobytes())
    print(f"trained {len(weights)} weights on {len(studies)} studies")


if __name__ == "__main__":
    main()
