"""Lifting along rows and columns: the 5/3 wavelet, and adaptive lifting (Boulgouris, sec. VI)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from medcodec.methods.coding import Ints
from medcodec.methods.wavelets.pyramid import Floats, Level, Size, mirrored

Tap = Callable[[int], Ints]  # the samples that lie so many rows further down

# Halves of the (2,2), (4,2) and (6,2) predictors, in 128ths (eq. 35 to 37).
HALF_FILTERS = ((128, 0, 0), (144, -16, 0), (150, -25, 3))


@dataclass(frozen=True)
class Separable:
    predict: Callable[[Tap], Ints]
    choices: ClassVar[int] = 1

    def split(self, image: Ints) -> tuple[Ints, Level]:
        cells = image.copy()
        for lines in (cells, cells.T):
            lines[1::2] -= self.predict(_taps(lines, 1))
            lines[::2] += _update(_taps(lines, 0))
        low, *bands = (part.copy() for part in _quarters(cells))
        return low, Level(image.shape, bands)

    def merge(self, low: Ints, level: Level) -> Ints:
        cells = np.empty(level.size, np.int32)
        for part, band in zip(_quarters(cells), [low, *level.bands], strict=True):
            part[:] = band
        for lines in (cells.T, cells):
            lines[::2] -= _update(_taps(lines, 0))
            lines[1::2] += self.predict(_taps(lines, 1))
        return cells

    def band_sizes(self, size: Size) -> list[Size]:
        return [part.shape for part in _quarters(np.empty(size, np.int32))[1:]]

    def parents(self, level: Level, coarser: Level | None) -> Iterator[Ints]:
        for number, band in enumerate(level.bands):
            above = coarser.bands[number] if coarser else np.zeros((1, 1), np.int32)
            rows, columns = (
                np.minimum(np.arange(side) // 2, most - 1)
                for side, most in zip(band.shape, above.shape, strict=True)
            )
            yield above[np.ix_(rows, columns)]

    def response(self, down: Floats, across: Floats) -> Floats:
        cosines = np.cos([down, across])
        gain: Floats = np.prod(1 + cosines * (1 - cosines) / 2, axis=0)
        return gain


def _quarters(cells: Ints) -> list[Ints]:
    return [cells[::2, ::2], cells[::2, 1::2], cells[1::2, ::2], cells[1::2, 1::2]]


def _taps(lines: Ints, first: int) -> Tap:
    return lambda offset: lines[mirrored(np.arange(first, len(lines), 2) + offset, len(lines))]


def _update(tap: Tap) -> Ints:
    return (tap(-1) + tap(1) + 2) >> 2


def _average(tap: Tap) -> Ints:
    return (tap(-1) + tap(1)) >> 1


def _median_of_six(tap: Tap) -> Ints:
    sides = [[tap(way * distance).astype(np.int64) for distance in (1, 3, 5)] for way in (-1, 1)]
    guesses = [a * near + b * middle + c * far for near, middle, far in sides for a, b, c in HALF_FILTERS]
    ordered = np.sort(np.stack(guesses, axis=-1))
    median: Ints = ((ordered[..., 2] + ordered[..., 3] + 128) >> 8).astype(np.int32)
    return median


FIVE_THREE = Separable(_average)
ADAPTIVE = Separable(_median_of_six)
