"""Median lifting on the quincunx lattice: MINT-U (Boulgouris, sec. III and IV).

A level is two stages. The first predicts the cells whose row plus column is odd. The second does the same
to what is left, which is the same lattice turned by 45 degrees.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import ClassVar

import numpy as np

from medcodec.methods.coding import Ints
from medcodec.methods.neighbours import Place, shifted
from medcodec.methods.wavelets.pyramid import Floats, Level, Size, with_mirrored_margin

Tap = Callable[[int, int], Ints]

# One quadrant of eq. 23 and of eq. 25, in 1024ths: the taps at (0, 1), (1, 2) and (0, 3), and their mirrors.
FILTERS = ((634, -240, 118), (612, -101, 1))
MARGIN = 3


@dataclass(frozen=True)
class Stage:
    predicted: tuple[Place, ...]  # as first cells of lattices with a step of two
    kept: tuple[Place, ...]
    turned: bool

    def split(self, cells: Ints) -> int:
        """Lift in place with the filter that leaves the least squared error, and return its number."""
        trials = [cells.copy() for _ in FILTERS]
        for choice, trial in enumerate(trials):
            self._predict(trial, choice, -1)
        errors = [int(np.square(trial, dtype=np.int64).sum()) for trial in trials]
        choice = errors.index(min(errors))
        cells[:] = trials[choice]
        self._update(cells, 1)
        return choice

    def merge(self, cells: Ints, choice: int) -> None:
        self._update(cells, -1)
        self._predict(cells, choice, 1)

    def _predict(self, cells: Ints, choice: int, sign: int) -> None:
        near, middle, far = map(np.int64, FILTERS[choice])
        for part, tap in self._parts(cells, self.predicted):
            guesses = [
                near * (tap(y, 0) + tap(0, x))
                + middle * (tap(y, 2 * x) + tap(2 * y, x))
                + far * (tap(3 * y, 0) + tap(0, 3 * x))
                for y, x in product((-1, 1), repeat=2)
            ]
            middle_two = np.sum(guesses, axis=0) - np.min(guesses, axis=0) - np.max(guesses, axis=0)
            part += sign * ((middle_two + 1024) >> 11).astype(np.int32)

    def _update(self, cells: Ints, sign: int) -> None:
        for part, tap in self._parts(cells, self.kept):
            part += sign * ((tap(-1, 0) + tap(1, 0) + tap(0, -1) + tap(0, 1) + 4) >> 3)  # eq. 29

    def _parts(self, cells: Ints, firsts: tuple[Place, ...]) -> Iterator[tuple[Ints, Tap]]:
        padded = with_mirrored_margin(cells, MARGIN)
        for row, column in firsts:

            def tap(y: int, x: int, row: int = row, column: int = column) -> Ints:
                return shifted(padded, MARGIN, (y + x, y - x) if self.turned else (y, x))[row::2, column::2]

            yield cells[row::2, column::2], tap


UPRIGHT = Stage(((0, 1), (1, 0)), ((0, 0), (1, 1)), turned=False)
TURNED = Stage(((1, 1),), ((0, 0),), turned=True)


class Quincunx:
    """Its bands are the second stage's errors, and the first stage's where they lie in the image."""

    choices: ClassVar[int] = len(FILTERS) ** 2

    def split(self, image: Ints) -> tuple[Ints, Level]:
        cells = image.copy()
        choice = UPRIGHT.split(cells) * len(FILTERS) + TURNED.split(cells)
        low, diagonal = cells[::2, ::2].copy(), cells[1::2, 1::2].copy()
        cells[::2, ::2] = cells[1::2, 1::2] = 0
        return low, Level(image.shape, [diagonal, cells], choice)

    def merge(self, low: Ints, level: Level) -> Ints:
        cells = level.bands[1].copy()
        cells[::2, ::2], cells[1::2, 1::2] = low, level.bands[0]
        first, second = divmod(level.choice, len(FILTERS))
        TURNED.merge(cells, second)
        UPRIGHT.merge(cells, first)
        return cells

    def band_sizes(self, size: Size) -> list[Size]:
        return [(size[0] // 2, size[1] // 2), size]

    def parents(self, level: Level, coarser: Level | None) -> Iterator[Ints]:
        """The mean magnitude of the two nearest errors of the stage above."""
        above = np.zeros(level.size, np.int32)
        if coarser:
            above[::2, ::2] = np.abs(coarser.bands[1])
        yield _half_sum(above, [(-1, -1), (-1, 1), (1, -1), (1, 1)])[1::2, 1::2].copy()
        above[::2, ::2], above[1::2, 1::2] = 0, np.abs(level.bands[0])
        yield _half_sum(above, [(-1, 0), (1, 0), (0, -1), (0, 1)])

    def response(self, down: Floats, across: Floats) -> Floats:
        def stage(u: Floats, v: Floats) -> Floats:
            near, middle, _ = FILTERS[1]
            cross = np.cos(u) + np.cos(v)
            knights = np.cos(u) * np.cos(2 * v) + np.cos(2 * u) * np.cos(v)
            gain: Floats = 1 + cross / 4 * (1 - (near * cross + middle * knights) / (2 * near + 2 * middle))
            return gain

        return stage(down, across) * stage(down + across, down - across)


def _half_sum(cells: Ints, places: list[Place]) -> Ints:
    padded = with_mirrored_margin(cells, 1)
    total: Ints = np.sum([shifted(padded, 1, place) for place in places], axis=0, dtype=np.int32)
    return np.ascontiguousarray(total >> 1)


QUINCUNX = Quincunx()
