"""How much work the encoder gives a plane of a block. None of this is part of the format."""

import math
from typing import NamedTuple

from medcodec.blocks.records import Context
from medcodec.blocks.references import Choice
from medcodec.methods.neural.models import Design

# By the size of the plane: stage 1's taps in it, in the first and the other references, and in residuals.
TAPS = [(12, 9, 5, 5), (24, 13, 9, 5), (36, 21, 9, 9), (48, 25, 9, 9), (60, 25, 9, 9)]
WIDE_TAPS = 49  # in another reconstruction of the same slice, which differs by a wide filter
SMALL, LARGE = 30_000, 100_000  # pixels
WEIGHT_BITS = 2  # what a change to the predictor must save, for each weight


class Fitting(NamedTuple):
    runs: int  # of 16 pixels
    rounds: int


def context_for(network: int, design: Design, pixels: int, choice: Choice) -> Context:
    # A predictor with references serves several planes as a rule, so it affords more weights.
    size = int(math.sqrt(pixels * (12 if choice.references else 1) / design.effort.pixels_per_step))
    taps, first, other, residual = TAPS[min(max(size, 1), len(TAPS)) - 1]
    is_max = design.every == 1
    taps = taps if is_max else min(taps, 48)
    if (is_max and pixels > SMALL) or (pixels > LARGE and choice.rule == "pair"):
        first = WIDE_TAPS
    tile_taps = (
        (12, 8) if pixels <= SMALL else (24, 12) if pixels <= LARGE else (48, 24) if is_max else (32, 16)
    )
    # After a large first plane the network has little left to learn.
    is_settled = pixels > LARGE and choice.references and not design.orders
    return Context(
        network,
        1 if is_max else (8 if design.quick else 4) if is_settled else 2,
        *(tile_taps if design.chained else (0, 0)),
        precision=8 if pixels > LARGE else 7 if pixels > 10_000 else 6,
        taps=taps,
        reference_taps=(first, other, other)[: len(choice.references)],
        residual_taps=(residual, 5)[: len(choice.residuals)],
    )


def fitting_for(design: Design, pixels: int, is_new: bool) -> Fitting:
    """A predictor that has seen other planes needs fewer samples of this one."""
    runs = max(design.effort.runs, pixels // 256)
    return Fitting(runs if is_new else runs // 4, design.effort.rounds)
