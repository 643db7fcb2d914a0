"""A pyramid of any transform: a low-pass image, then the details of each level from the coarsest."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from medcodec.methods.coding import Ints

MAX_LEVELS = 12
Size = tuple[int, ...]
Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Level:
    size: Size  # of the image that it restores
    bands: list[Ints]
    choice: int = 0  # among the transform's filters


class Transform(Hashable, Protocol):
    """Halves an image of at least 2x2 each way. All but `response` is integer arithmetic."""

    @property
    def choices(self) -> int: ...

    def split(self, image: Ints) -> tuple[Ints, Level]: ...

    def merge(self, low: Ints, level: Level) -> Ints: ...

    def band_sizes(self, size: Size) -> list[Size]: ...

    def parents(self, level: Level, coarser: Level | None) -> Iterator[Ints]:
        """What stands above each band's cells. It may use the bands before, so take one at a time."""

    def response(self, down: Floats, across: Floats) -> Floats:
        """The frequency response of the nearest linear low-pass filter."""


def sizes_of(size: Size, levels: int) -> list[Size]:
    """From the low-pass image up to the whole. A small image has fewer levels than were asked for."""
    sizes = [size]
    while len(sizes) <= levels and min(sizes[0]) > 1:
        sizes.insert(0, tuple((side + 1) // 2 for side in sizes[0]))
    return sizes


def analyse(transform: Transform, image: Ints, levels: int) -> tuple[Ints, list[Level]]:
    found: list[Level] = []
    for _ in sizes_of(image.shape, levels)[1:]:
        image, level = transform.split(image)
        found.insert(0, level)
    return np.ascontiguousarray(image), found


def empty_level(transform: Transform, size: Size, choice: int = 0) -> Level:
    return Level(size, [np.zeros(band, np.int32) for band in transform.band_sizes(size)], choice)


def mirrored(places: NDArray[np.intp], length: int) -> NDArray[np.intp]:
    """Places reflected about the first and the last of at least two samples, which keeps their parity."""
    places = places % (2 * length - 2)
    return np.minimum(places, 2 * length - 2 - places)


def with_mirrored_margin(image: Ints, margin: int) -> Ints:
    rows, columns = (mirrored(np.arange(-margin, side + margin), side) for side in image.shape)
    return image[rows][:, columns]
